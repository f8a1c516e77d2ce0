//! Finding the occupied band, and cutting it out for the other estimators.

use std::ops::Range;

use rustfft::FftDirection;

use super::STRETCH_SAMPLES;
use super::stats::{mean, quantile};
use crate::C32;
use crate::signal::dsp::fft::transformed;

const MAX_CELLS: usize = 4096;
/// So many bins of the transform, at least, make the power of one cell.
const LEAST_BINS_PER_CELL: usize = 64;
/// A median over this share of the spectrum, to either side, removes tones.
const MEDIAN_REACH: usize = 128;
/// The share of the spectrum that is taken to hold noise alone.
const FLOOR_QUANTILE: f32 = 0.1;
/// How many standard deviations above that floor noise reaches.
const FLOOR_DEVIATIONS: f32 = 5.0;
/// With less of the power than this above the floor, no band stands out.
const LEAST_EXCESS: f32 = 0.03;
/// The share of the power that lies outside the occupied band, on each side.
const TAIL: f32 = 0.005;
/// Whitening lifts nothing by more than this ratio of powers.
const MAX_LIFT: f32 = 100.0;
/// The weight of a cell at the floor, where a spread signal may lie unseen.
const FLOOR_WEIGHT: f32 = 0.3;
/// A cell this many times stronger than its surroundings holds a tone.
const TONE: f32 = 2.0;

/// The signal, whitened and without tones, at two or more samples for each cycle of its width. It lies in
/// the lower half of the spectrum, so that no product of two samples aliases.
pub(super) struct Band {
    pub samples: Vec<C32>,
    /// Of these samples, for each of the input's.
    pub rate: f64,
    /// The input's frequency that lies at zero here.
    pub start: f64,
    /// In the input's frequencies.
    pub occupied: Option<Range<f64>>,
    /// The occupied band, or else all of the input's, in the frequencies of these samples.
    pub inside: Range<f64>,
}

impl Band {
    /// `None` for silence.
    pub(super) fn of(samples: &[C32], real: bool) -> Option<Self> {
        let samples = &samples[..samples.len().min(STRETCH_SAMPLES)];
        let (size, offset) = (samples.len().next_power_of_two(), mean(samples.iter().copied()));
        let largest = samples.iter().map(|x| (x - offset).l1_norm()).fold(0.0, f32::max);
        let scale = Some(largest.recip() / size as f32).filter(|scale| scale.is_normal())?;
        let mut bins = transformed(samples.iter().map(|x| (x - offset) * scale), size, FftDirection::Forward);
        let lowest = if real { 0.0 } else { -0.5 };
        if real {
            bins.truncate(size / 2)
        } else {
            bins.rotate_left(size / 2)
        }

        let per_cell = (bins.len() / MAX_CELLS).max(LEAST_BINS_PER_CELL);
        let powers: Vec<f32> =
            bins.chunks(per_cell).map(|cell| cell.iter().map(C32::norm_sqr).sum()).collect();
        let (cells, reach) = (powers.len(), powers.len() / MEDIAN_REACH);
        let around = |at: usize| &powers[at.saturating_sub(reach)..(at + reach + 1).min(cells)];
        let smooth: Vec<_> = (0..cells).map(|at| quantile(around(at), 0.5)).collect();
        let floor = quantile(&smooth, FLOOR_QUANTILE);
        let deviation = (size as f32 / (samples.len() * per_cell * (2 * reach + 1)) as f32).sqrt();
        let occupied = occupied(&smooth, floor * (1.0 + FLOOR_DEVIATIONS * deviation));

        let inside = occupied.clone().unwrap_or(0..cells);
        let kept = inside.start.saturating_sub(inside.len() / 4)..(inside.end + inside.len() / 4).min(cells);
        let floor = floor.max(quantile(&smooth[kept.clone()], 0.75) / MAX_LIFT);
        // g = √(P − N) / P, which weights each frequency by how well it shows the signal's structure
        let gain = |at: usize| {
            let power = smooth[at].max(floor);
            let notch = if powers[at] > TONE * power { power / powers[at] } else { 1.0 };
            notch * (power - floor).max(FLOOR_WEIGHT * floor).sqrt() / power
        };
        let weighted = kept.clone().flat_map(|at| {
            let gain = gain(at);
            bins[at * per_cell..][..per_cell].iter().map(move |bin| bin * gain)
        });
        let new_size = 2 * (kept.len() * per_cell).next_power_of_two();
        let rate = new_size as f64 / size as f64;
        let mut resampled = transformed(weighted, new_size, FftDirection::Inverse);
        resampled.truncate(((samples.len() as f64 * rate) as usize).min(STRETCH_SAMPLES));
        let power = mean(resampled.iter().map(|x| x.norm_sqr().into())).re;
        let scale = Some(power.sqrt().recip()).filter(|scale| scale.is_normal())?;
        resampled.iter_mut().for_each(|x| *x *= scale);

        let frequency = |cell: usize| lowest + (cell * per_cell) as f64 / size as f64;
        let start = frequency(kept.start);
        Some(Self {
            samples: resampled,
            rate,
            start,
            occupied: occupied.map(|cells| frequency(cells.start)..frequency(cells.end)),
            inside: (frequency(inside.start) - start) / rate..(frequency(inside.end) - start) / rate,
        })
    }

    pub(super) fn width(&self) -> f64 {
        self.inside.end - self.inside.start
    }
}

/// The cells that hold all but the tails of the power above `floor`.
fn occupied(powers: &[f32], floor: f32) -> Option<Range<usize>> {
    let running = |sum: &mut f32, power: &f32| {
        *sum += (power - floor).max(0.0);
        Some(*sum)
    };
    let sums: Vec<f32> = powers.iter().scan(0.0, running).collect();
    let excess = *sums.last().filter(|&&excess| excess > LEAST_EXCESS * powers.iter().sum::<f32>())?;
    let reached = |share: f32| sums.partition_point(|&sum| sum < share * excess);
    Some(reached(TAIL)..reached(1.0 - TAIL) + 1)
}
