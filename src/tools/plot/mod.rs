//! The picture of a run: each user's constellation, CM error, branches and channel.

mod history;

use std::ops::Range;

pub(crate) use history::History;
use history::Interval;
use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use crate::UserStats;
use crate::settings::text::printable;

const PANEL: (u32, u32) = (360, 360);
const INK: RGBColor = RGBColor(0x1F, 0x5F, 0xA8);
const UNLOCKED: RGBColor = RGBColor(0xE0, 0x8A, 0x2E);
const FONT: &str = "sans-serif";

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Chart<'a, 'b> = ChartContext<'b, SVGBackend<'a>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// One row of the picture.
pub(crate) struct Row<'a> {
    pub label: &'a str,
    pub history: &'a History,
    pub stats: &'a UserStats,
}

/// Draws one row of panels for each user.
pub(crate) fn svg(rows: &[Row]) -> anyhow::Result<String> {
    let mut svg = String::new();
    {
        let size = (4 * PANEL.0, PANEL.1 * rows.len() as u32);
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        for (area, row) in page.split_evenly((rows.len(), 1)).iter().zip(rows) {
            let panels = area.titled(&title(row), (FONT, 22))?.split_evenly((1, 4));
            constellation(&panels[0], row.history)?;
            let intervals = row.history.intervals();
            over_time(&panels[1], "CM error", &intervals, |interval| interval.cm_error)?;
            over_time(&panels[2], "Branches", &intervals, |interval| interval.branches)?;
            channel(&panels[3], row.stats)?;
        }
        page.present()?;
    }
    Ok(svg)
}

fn title(Row { label, stats, .. }: &Row) -> String {
    let sinr = stats.sinr_db.map(|db| format!(", SINR {db:.1} dB")).unwrap_or_default();
    let locked = 100.0 * stats.locked_fraction();
    format!("{}: {} symbols, {locked:.1}% locked{sinr}", printable(label), stats.symbols)
}

fn chart<'a, 'b>(
    area: &'b Area<'a>,
    title: &str,
    (x_name, x): (&str, Range<f64>),
    (y_name, y): (&str, Range<f64>),
) -> anyhow::Result<Chart<'a, 'b>> {
    let mut chart = ChartBuilder::on(area)
        .caption(title, (FONT, 17))
        .margin(8)
        .margin_right(22)
        .x_label_area_size(38)
        .y_label_area_size(54)
        .build_cartesian_2d(x, y)?;
    chart
        .configure_mesh()
        .x_desc(x_name)
        .y_desc(y_name)
        .x_labels(6)
        .y_labels(7)
        .x_label_formatter(&tick)
        .y_label_formatter(&tick)
        .label_style((FONT, 14))
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.1))
        .draw()?;
    Ok(chart)
}

fn tick(value: &f64) -> String {
    let units = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (unit, prefix) = units.into_iter().find(|&(unit, _)| *value >= unit).unwrap_or((1.0, ""));
    format!("{}{prefix}", (value / unit * 1e6).round() / 1e6 + 0.0)
}

fn constellation(area: &Area, history: &History) -> anyhow::Result<()> {
    let mut chart = chart(area, "Constellation (orange: unlocked)", ("I", -2.3..2.3), ("Q", -2.2..2.2))?;
    for (locked, colour) in [(false, UNLOCKED), (true, INK)] {
        let shown = history.symbols().filter(|(z, is)| *is == locked && z.re.abs() < 2.3 && z.im.abs() < 2.2);
        let style = colour.mix(0.35).filled();
        chart.draw_series(shown.map(|(z, _)| Circle::new((z.re.into(), z.im.into()), 2, style)))?;
    }
    Ok(())
}

fn over_time(
    area: &Area,
    title: &str,
    intervals: &[Interval],
    value: fn(&Interval) -> f64,
) -> anyhow::Result<()> {
    let end = intervals.last().map_or(1.0, |interval| interval.symbols.end);
    let highest = intervals.iter().map(value).filter(|value| value.is_finite()).fold(0.0, f64::max);
    let top = if highest > 0.0 { 1.15 * highest } else { 1.0 };
    let mut chart =
        chart(area, title, ("Symbol (shaded: unlocked)", 0.0..end), ("Mean while locked", 0.0..top))?;
    let shade = |interval: &Interval| {
        let corners = [(interval.symbols.start, 0.0), (interval.symbols.end, top)];
        Rectangle::new(corners, UNLOCKED.mix(0.3 * (1.0 - interval.locked_fraction)).filled())
    };
    chart.draw_series(intervals.iter().filter(|interval| interval.locked_fraction < 1.0).map(shade))?;
    for run in intervals.split(|interval| !value(interval).is_finite()) {
        let steps = run.iter().flat_map(|it| [(it.symbols.start, value(it)), (it.symbols.end, value(it))]);
        chart.draw_series(LineSeries::new(steps, INK))?;
    }
    Ok(())
}

fn channel(area: &Area, stats: &UserStats) -> anyhow::Result<()> {
    let title = if stats.channel.is_empty() { "Channel (no estimate)" } else { "Channel estimate" };
    let delays = -0.5..stats.channel.len().max(4) as f64 - 0.5;
    let mut chart = chart(area, title, ("Delay in chips", delays), ("Magnitude", 0.0..1.05))?;
    let bar = |(delay, tap): (u32, &crate::C32)| {
        Rectangle::new(
            [(f64::from(delay) - 0.3, 0.0), (f64::from(delay) + 0.3, tap.norm().into())],
            INK.filled(),
        )
    };
    chart.draw_series((0..).zip(&stats.channel).map(bar))?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_label_stays_text_and_an_empty_run_draws() {
        let row = Row { label: "<b>&\u{1}", history: &History::default(), stats: &UserStats::default() };
        let svg = svg(&[row]).unwrap();
        assert!(svg.contains("&lt;b&gt;&amp;") && !svg.contains('\u{1}'));
    }
}
