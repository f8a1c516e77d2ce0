//! Draws a figure: panels in rows, each with its key beneath it.

use plotters::coord::Shift;
use plotters::prelude::*;

use super::figure::{Curve, Figure, Panel, Point, Scale, rounded};

const WIDTH: u32 = 640;
const CHART_HEIGHT: u32 = 400;
const HEADING_HEIGHT: u32 = 78;
const KEY_LINE: u32 = 19;
const FONT: &str = "sans-serif";
const COLOURS: [u32; 16] = [
    0x000000, 0xD62728, 0x1F5FA8, 0x2CA02C, 0xFF8C1A, 0x9467BD, 0x17BECF, 0x8C564B, 0xE377C2, 0x7F7F7F,
    0xA8A818, 0x0B6E5F, 0x7A0C4B, 0x86A8F0, 0xE0B080, 0x70D890,
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

impl Figure {
    pub fn svg(&self) -> anyhow::Result<String> {
        let columns = if self.panels.len().is_multiple_of(3) { 3 } else { self.panels.len().min(2) };
        let rows = self.panels.len().div_ceil(columns);
        let key_lines = self.panels.iter().map(|panel| panel.curves.len()).max().unwrap_or(0) as u32;
        let height = HEADING_HEIGHT + rows as u32 * (CHART_HEIGHT + KEY_LINE * (key_lines + 1));
        let mut svg = String::new();
        {
            let width = (WIDTH * columns as u32).max(WIDTH * 3 / 2);
            let page = SVGBackend::with_string(&mut svg, (width, height)).into_drawing_area();
            page.fill(&WHITE)?;
            let (heading, body) = page.split_vertically(HEADING_HEIGHT);
            heading.draw_text(&self.title, &(FONT, 25).into_text_style(&page), (16, 10))?;
            let note = "Bars are 95% confidence intervals. Dashed curves are not blind receivers. A rate of zero is not drawn.";
            for (line, top) in [(&self.caption[..], 38), (note, 56)] {
                heading.draw_text(line, &(FONT, 15).into_text_style(&page), (16, top))?;
            }
            for (area, panel) in body.split_evenly((rows, columns)).iter().zip(&self.panels) {
                let (chart, key) = area.split_vertically(CHART_HEIGHT);
                draw_chart(&chart, panel, self.y_extent(panel))?;
                draw_key(&key, panel)?;
            }
            page.present()?;
        }
        Ok(svg)
    }

    /// Panels that show the same quantity share their range.
    fn y_extent(&self, panel: &Panel) -> (f64, f64) {
        let alike = self.panels.iter().filter(|other| other.y_label == panel.y_label);
        let points = alike.flat_map(|other| &other.curves).flat_map(|curve| shown(curve, panel.scale));
        extent(points.map(|point| point.y)).unwrap_or((0.1, 1.0))
    }
}

fn colour(index: usize) -> RGBColor {
    let [_, red, green, blue] = COLOURS[index % COLOURS.len()].to_be_bytes();
    RGBColor(red, green, blue)
}

/// The points that the scale can show.
fn shown(curve: &Curve, scale: Scale) -> impl Iterator<Item = &Point> {
    curve.points.iter().filter(move |point| scale == Scale::Linear || point.y > 0.0)
}

/// The least and greatest of `values`.
fn extent(values: impl Iterator<Item = f64>) -> Option<(f64, f64)> {
    values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

fn draw_chart(area: &Area, panel: &Panel, (least, most): (f64, f64)) -> anyhow::Result<()> {
    let (left, right) =
        extent(panel.curves.iter().flat_map(|curve| &curve.points).map(|p| p.x)).unwrap_or((0.0, 1.0));
    let side = if right > left { 0.03 * (right - left) } else { 1.0 };
    let area = area.titled(&panel.title, (FONT, 20))?;
    let mut builder = ChartBuilder::on(&area);
    builder
        .caption(&panel.scenario, (FONT, 16))
        .margin(6)
        .margin_right(24)
        .x_label_area_size(42)
        .y_label_area_size(72);
    let x = left - side..right + side;
    match panel.scale {
        Scale::Log => {
            draw_curves(builder.build_cartesian_2d(x, (least / 1.6..most * 1.4).log_scale())?, panel)
        }
        Scale::Linear => {
            let room = 0.06 * (most - least) + 1e-3;
            draw_curves(builder.build_cartesian_2d(x, least - room..most + room)?, panel)
        }
    }
}

fn draw_curves<Y>(
    mut chart: ChartContext<SVGBackend, Cartesian2d<plotters::coord::types::RangedCoordf64, Y>>,
    panel: &Panel,
) -> anyhow::Result<()>
where
    Y: Ranged<ValueType = f64> + plotters::coord::ranged1d::ValueFormatter<f64>,
{
    let range = chart.y_range();
    let tick = |value: &f64| rounded((value * 1e12).round() / 1e12);
    // A logarithmic grid has a line at every digit, and room to name only some.
    let named: &[char] = if range.end < 1e3 * range.start { &['1', '2', '5'] } else { &['1'] };
    let y_tick = |value: &f64| match panel.scale == Scale::Linear || format!("{value:.0e}").starts_with(named)
    {
        true => tick(value),
        false => String::new(),
    };
    chart
        .configure_mesh()
        .x_desc(panel.x_label)
        .y_desc(panel.y_label)
        .x_labels(9)
        .y_labels(if panel.scale == Scale::Log { 100 } else { 10 })
        .x_label_formatter(&tick)
        .y_label_formatter(&y_tick)
        .label_style((FONT, 15))
        .max_light_lines(0)
        .bold_line_style(BLACK.mix(0.07))
        .draw()?;
    for (index, curve) in panel.curves.iter().enumerate() {
        let (ink, points) = (colour(index), || shown(curve, panel.scale));
        let line: Vec<(f64, f64)> = points().map(|point| (point.x, point.y)).collect();
        if curve.knowledge.is_some() {
            chart.draw_series(DashedLineSeries::new(line, 7, 5, ink.stroke_width(2)))?;
        } else {
            chart.draw_series(LineSeries::new(line, ink.stroke_width(2)))?;
        }
        let bar = |p: &Point| {
            PathElement::new([(p.x, p.low.max(range.start)), (p.x, p.high.min(range.end))], ink.mix(0.7))
        };
        chart.draw_series(points().filter(|point| point.high > point.low).map(bar))?;
        chart.draw_series(points().map(|point| Circle::new((point.x, point.y), 2, ink.filled())))?;
    }
    Ok(())
}

fn draw_key(area: &Area, panel: &Panel) -> anyhow::Result<()> {
    for (index, curve) in panel.curves.iter().enumerate() {
        let top = (KEY_LINE * index as u32) as i32;
        let dashes: &[(i32, i32)] =
            if curve.knowledge.is_some() { &[(82, 90), (95, 103), (108, 116)] } else { &[(82, 116)] };
        for &(from, to) in dashes {
            area.draw(&PathElement::new([(from, top + 7), (to, top + 7)], colour(index).stroke_width(3)))?;
        }
        // SINR is plotted to weigh it against the branches used.
        let branches =
            curve.points.first().and_then(|point| point.branches).filter(|_| panel.scale == Scale::Linear);
        let branches = branches.map(|mean| format!(": B_avg {mean:.1}")).unwrap_or_default();
        let knowledge = curve.knowledge.as_ref().map(|what| format!(" [{what}]")).unwrap_or_default();
        area.draw_text(
            &format!("{}{knowledge}{branches}", curve.name),
            &(FONT, 16).into_text_style(area),
            (124, top),
        )?;
    }
    Ok(())
}
