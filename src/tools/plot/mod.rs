//! The picture of a run: each user's constellation, CM error, branches and channel, and its bursts.

mod bursts;
mod chart;
mod history;
pub(crate) mod spectrum;

pub(crate) use bursts::{BurstHistory, Waterfall};
use chart::{Area, FONT, INK, UNLOCKED, chart};
pub(crate) use history::History;
use history::Interval;
use plotters::prelude::*;

use crate::UserStats;
use crate::settings::text::printable;

const PANEL: (u32, u32) = (360, 360);

/// One user of the picture.
pub(crate) struct Row<'a> {
    pub label: &'a str,
    /// `None` for a user who gives only bursts.
    pub history: Option<&'a History>,
    pub bursts: &'a BurstHistory,
    pub stats: &'a UserStats,
}

/// Draws a row of panels for each user's continuous symbols. With a `waterfall`, that comes first, and each
/// user has a row for its bursts.
pub(crate) fn svg(rows: &[Row], waterfall: Option<&Waterfall>) -> anyhow::Result<String> {
    let mut svg = String::new();
    {
        let continuous = || rows.iter().filter_map(|row| Some((row, row.history?)));
        let count = continuous().count() + waterfall.map_or(0, |_| 1 + rows.len());
        let size = (4 * PANEL.0, PANEL.1 * count as u32);
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        let areas = page.split_evenly((count, 1));
        let (upper, lower) = areas.split_at(count - continuous().count());
        if let Some(waterfall) = waterfall {
            waterfall.draw(&upper[0], rows.iter().map(|row| row.bursts))?;
            for (user, (area, row)) in upper[1..].iter().zip(rows).enumerate() {
                let title = format!("{}: {} bursts", printable(row.label), row.stats.bursts);
                let panels = area
                    .titled(&title, (FONT, 22).into_font().color(&bursts::colour(user)))?
                    .split_evenly((1, 4));
                constellation(&panels[0], "Constellation", &row.bursts.symbols)?;
                waterfall.draw_figures(&panels[1..], row.bursts)?;
            }
        }
        for (area, (row, history)) in lower.iter().zip(continuous()) {
            let panels = area.titled(&title(row), (FONT, 22))?.split_evenly((1, 4));
            constellation(&panels[0], "Constellation (orange: unlocked)", history)?;
            let intervals = history.intervals();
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

fn constellation(area: &Area, title: &str, history: &History) -> anyhow::Result<()> {
    let mut chart = chart(area, title, ("I", -2.3..2.3), ("Q", -2.2..2.2))?;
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
        let row = Row {
            label: "<b>&\u{1}",
            history: Some(&History::default()),
            bursts: &BurstHistory::default(),
            stats: &UserStats::default(),
        };
        let waterfall = Waterfall::new(&crate::SessionConfig::new(Vec::new()), None);
        let svg = svg(&[row], Some(&waterfall)).unwrap();
        assert!(svg.contains("&lt;b&gt;&amp;") && !svg.contains('\u{1}'));
    }
}
