//! The pictures of bursts: where they lie on the spectrogram, and what each was like.

use std::ops::Range;

use plotters::prelude::*;

use super::chart::{Area, INK, chart};
use super::history::{History, Thinned};
use super::spectrum::{Axes, spectrogram};
use crate::signal::frontend::unpack;
use crate::tools::survey::Spectrogram;
use crate::{Burst, C32, SessionConfig, SymbolBatch};

/// Past so many, every other burst is left out, or further gaps are ignored.
const MOST_KEPT: usize = 2048;
/// The users' frames, in turn. None is among the spectrogram's blues.
const COLOURS: [RGBColor; 5] = [
    RGBColor(0xE0, 0x4B, 0x2E),
    RGBColor(0xF2, 0xB1, 0x1B),
    RGBColor(0xD1, 0x3F, 0xC4),
    RGBColor(0x3F, 0xB9, 0x3F),
    RGBColor(0x8B, 0x5A, 0x2B),
];

/// The input's spectrogram, which runs on across gaps.
pub(crate) struct Waterfall {
    config: SessionConfig,
    axes: Axes,
    powers: Spectrogram,
    /// The index of the first sample of each unbroken run, and the samples before it.
    runs: Vec<(u64, u64)>,
    samples: u64,
}

/// Some of one user's bursts, evenly spread over all of them, and their symbols.
#[derive(Default)]
pub(crate) struct BurstHistory {
    /// Without their symbols.
    bursts: Thinned<Burst>,
    pub(super) symbols: History,
}

impl BurstHistory {
    pub(crate) fn add(&mut self, burst: &Burst) {
        let (soft, locked) = (burst.soft.clone(), vec![true; burst.symbols]);
        self.symbols.add_symbols(&SymbolBatch { soft, locked, ..SymbolBatch::default() });
        let bare = Burst { bits: Vec::new(), soft: Vec::new(), llrs: Vec::new(), ..burst.clone() };
        self.bursts.push(bare, MOST_KEPT);
    }
}

impl Waterfall {
    pub(crate) fn new(config: &SessionConfig, sample_rate_hz: Option<f64>) -> Self {
        let axes = Axes { sample_rate_hz, real: config.format.is_real() };
        Self { config: config.clone(), axes, powers: Spectrogram::new(), runs: Vec::new(), samples: 0 }
    }

    /// Takes whole samples, the first of which has this index.
    pub(crate) fn add(&mut self, sample_index: u64, bytes: &[u8]) {
        let mut samples = vec![C32::ZERO; bytes.len() / self.config.format.bytes_per_sample()];
        unpack(self.config.format, self.config.swap_iq, bytes, &mut samples);
        self.powers.add(&samples);
        let follows =
            self.runs.last().is_some_and(|(first, before)| first + (self.samples - before) == sample_index);
        if !follows && self.runs.len() < MOST_KEPT {
            self.runs.push((sample_index, self.samples));
        }
        self.samples += samples.len() as u64;
    }

    /// Where a sample lies on the time axis.
    fn time(&self, sample_index: u64) -> f64 {
        let run = self.runs.iter().rfind(|(first, _)| *first <= sample_index);
        run.map_or(0, |(first, before)| before + (sample_index - first)) as f64 / self.axes.rate()
    }

    /// The band of a burst, one chip rate wide.
    fn band(&self, burst: &Burst) -> Range<f64> {
        let (centre, width) = self.config.front_end.map_or((0.0, self.axes.rate()), |front_end| {
            let own = self.config.users.get(burst.user).and_then(|user| user.center_frequency_hz);
            (
                own.unwrap_or(front_end.center_frequency_hz) + burst.carrier_offset_hz.unwrap_or(0.0),
                front_end.chip_rate_hz,
            )
        });
        let centre = if self.axes.real { centre.abs() } else { centre };
        centre - width / 2.0..centre + width / 2.0
    }

    /// Draws the spectrogram with a frame around each burst.
    pub(super) fn draw<'a>(
        &self,
        area: &Area,
        users: impl Iterator<Item = &'a BurstHistory>,
    ) -> anyhow::Result<()> {
        let mut chart = spectrogram(area, &self.powers, self.axes)?;
        for (user, history) in users.enumerate() {
            chart.draw_series(history.bursts.kept.iter().map(|burst| {
                let (band, [start, end]) =
                    (self.band(burst), [burst.sample_index, burst.end_sample_index].map(|it| self.time(it)));
                Rectangle::new([(start, band.start), (end, band.end)], colour(user).stroke_width(2))
            }))?;
        }
        Ok(())
    }

    /// Draws the SINR, level and carrier of a user's bursts over time, in three panels.
    pub(super) fn draw_figures(&self, panels: &[Area], history: &BurstHistory) -> anyhow::Result<()> {
        let carrier =
            |burst: &Burst| burst.carrier_offset_hz.unwrap_or(burst.carrier_offset_cycles_per_symbol);
        type Figure = fn(&Burst) -> f64;
        let figures: [(_, _, Figure); 3] = [
            ("SINR", "dB", |burst| burst.sinr_db),
            ("Level", "dBFS", |burst| burst.level_db),
            (
                "Carrier offset",
                if self.config.front_end.is_some() { "Hz" } else { "Cycles per symbol" },
                carrier,
            ),
        ];
        let time = if self.axes.sample_rate_hz.is_some() { "Seconds" } else { "Sample" };
        for (area, (title, unit, value)) in panels.iter().zip(figures) {
            let points =
                history.bursts.kept.iter().map(|burst| (self.time(burst.sample_index), value(burst)));
            let points: Vec<_> = points.filter(|point| point.1.is_finite()).collect();
            let extreme =
                |pick: fn(f64, f64) -> f64| points.iter().map(|point| point.1).reduce(pick).unwrap_or(0.0);
            let (low, high) = (extreme(f64::min), extreme(f64::max));
            let margin = if high > low { (high - low) / 8.0 } else { 1.0 };
            let end = self.samples.max(1) as f64 / self.axes.rate();
            let mut chart = chart(area, title, (time, 0.0..end), (unit, low - margin..high + margin))?;
            chart.draw_series(points.into_iter().map(|point| Circle::new(point, 3, INK.filled())))?;
        }
        Ok(())
    }
}

/// The colour of a user's frames.
pub(super) fn colour(user: usize) -> RGBColor {
    COLOURS[user % COLOURS.len()]
}
