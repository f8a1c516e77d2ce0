//! The picture of an input: its spectrum and its spectrogram.

use std::ops::Range;

use plotters::prelude::*;

use super::chart::{Area, Chart, FONT, INK, UNLOCKED, chart};
use crate::settings::text::printable;
use crate::tools::survey::Spectrogram;

const SIZE: (u32, u32) = (1080, 800);
/// So many bins make one cell of the spectrogram.
const BINS_PER_CELL: usize = 4;
/// The most decibels that a picture spans, and the least.
const MAX_SPAN_DB: f64 = 80.0;
const LEAST_SPAN_DB: f64 = 12.0;
/// From the weakest cell to the strongest.
const COLOURS: [[f64; 3]; 4] =
    [[250.0, 250.0, 245.0], [140.0, 200.0, 205.0], [31.0, 95.0, 168.0], [20.0, 15.0, 60.0]];
const SHADES: f64 = 24.0;

/// How samples and their frequencies are labelled.
#[derive(Clone, Copy)]
pub(crate) struct Axes {
    pub sample_rate_hz: Option<f64>,
    /// Real samples have no negative frequencies of their own.
    pub real: bool,
}

impl Axes {
    /// Samples in one unit of time.
    pub(super) fn rate(self) -> f64 {
        self.sample_rate_hz.unwrap_or(1.0)
    }

    fn first_bin(self) -> usize {
        if self.real { Spectrogram::BINS / 2 } else { 0 }
    }

    fn frequency(self, bin: usize) -> f64 {
        (bin as f64 / Spectrogram::BINS as f64 - 0.5) * self.rate()
    }

    fn frequencies(self) -> (&'static str, Range<f64>) {
        let name = if self.sample_rate_hz.is_some() { "Frequency in Hz" } else { "Cycles per sample" };
        (name, self.frequency(self.first_bin())..self.frequency(Spectrogram::BINS))
    }
}

/// Draws the spectrum, with the `occupied` cycles per sample shaded, above the spectrogram.
pub(crate) fn svg(
    title: &str,
    powers: &Spectrogram,
    axes: Axes,
    occupied: Option<Range<f64>>,
) -> anyhow::Result<String> {
    let mut svg = String::new();
    {
        let page = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        page.fill(&WHITE)?;
        let (upper, lower) = page.titled(&printable(title), (FONT, 22))?.split_vertically(2 * SIZE.1 / 5);
        let levels: Vec<_> = powers.spectrum().into_iter().map(decibels).collect();
        let span = span(levels[axes.first_bin()..].iter().copied(), 0.0);
        let (bottom, top) = (span.start - 2.0, span.end + 2.0);
        let mut chart =
            chart(&upper, "Spectrum (shaded: occupied)", axes.frequencies(), ("dBFS in a bin", bottom..top))?;
        let shade = |band: Range<f64>| [(band.start * axes.rate(), bottom), (band.end * axes.rate(), top)];
        chart.draw_series(occupied.map(|band| Rectangle::new(shade(band), UNLOCKED.mix(0.15).filled())))?;
        let points = levels
            .iter()
            .enumerate()
            .skip(axes.first_bin())
            .map(|(bin, db)| (axes.frequency(bin), db.max(bottom)));
        chart.draw_series(LineSeries::new(points, INK))?;
        spectrogram(&lower, powers, axes)?;
        page.present()?;
    }
    Ok(svg)
}

/// Draws power over time and frequency. The chart is returned, to mark things on.
pub(super) fn spectrogram<'a, 'b>(
    area: &'b Area<'a>,
    powers: &Spectrogram,
    axes: Axes,
) -> anyhow::Result<Chart<'a, 'b>> {
    let cell = |bins: &[f64]| decibels(bins.iter().sum::<f64>() / bins.len() as f64);
    let cells = |row: Vec<f64>| row[axes.first_bin()..].chunks(BINS_PER_CELL).map(cell).collect::<Vec<_>>();
    let rows: Vec<_> = powers.rows().map(|(samples, row)| (samples, cells(row))).collect();
    let span = span(rows.iter().flat_map(|(_, cells)| cells).copied(), 0.05);
    let title = format!("Spectrogram (light: {:.0} dBFS, dark: {:.0})", span.start, span.end);
    let time = |sample: usize| sample as f64 / axes.rate();
    let times = (
        if axes.sample_rate_hz.is_some() { "Seconds" } else { "Sample" },
        0.0..time(powers.samples().max(1)),
    );
    let mut chart = chart(area, &title, times, axes.frequencies())?;
    for (samples, cells) in rows {
        let shade =
            |db: f64| ((db - span.start) / (span.end - span.start) * SHADES).round().clamp(0.0, SHADES);
        let mut bin = axes.first_bin();
        // Equal neighbours are drawn as one, to keep the file small.
        chart.draw_series(cells.chunk_by(|&a, &b| shade(a) == shade(b)).map(|run| {
            let start = axes.frequency(bin);
            bin += BINS_PER_CELL * run.len();
            let corners = [(time(samples.start), start), (time(samples.end), axes.frequency(bin))];
            Rectangle::new(corners, colour(shade(run[0]) / SHADES).filled())
        }))?;
    }
    Ok(chart)
}

fn decibels(power: f64) -> f64 {
    10.0 * power.clamp(1e-90, 1e90).log10()
}

/// The levels to show, leaving out this share of the lowest.
fn span(levels: impl Iterator<Item = f64>, left_out: f64) -> Range<f64> {
    let mut levels: Vec<_> = levels.filter(|db| db.is_finite()).collect();
    levels.sort_by(f64::total_cmp);
    let top = levels.last().copied().unwrap_or(0.0);
    // Exact silence would use up the scale.
    levels.retain(|db| *db > top - MAX_SPAN_DB);
    let bottom = levels.get((left_out * levels.len() as f64) as usize).copied().unwrap_or(top);
    bottom..top.max(bottom + LEAST_SPAN_DB)
}

/// For a level from 0 to 1.
fn colour(level: f64) -> RGBColor {
    let place = level * (COLOURS.len() - 1) as f64;
    let (low, high) = (COLOURS[place.floor() as usize], COLOURS[place.ceil() as usize]);
    let [r, g, b] = [0, 1, 2].map(|part| (low[part] + place.fract() * (high[part] - low[part])) as u8);
    RGBColor(r, g, b)
}
