//! Correlation power by delay, summed over symbols and antennas along a drifting clock.

use rustfft::FftDirection;

use crate::C32;
use crate::signal::dsp::correlator::{Correlator, add_powers, pattern};
use crate::signal::dsp::fft::Transform;
use crate::signal::dsp::kernels::vectorized;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::{argmax, largest};
use crate::signal::dsp::tail::gamma_surprise;

/// The given clock may be exact, so another must do this many times better.
const DRIFT_ADVANTAGE: f32 = 1.12;
/// A transform spans this many symbols, so that little of it is overlap, unless it then leaves the cache.
const STRETCH_SYMBOLS: usize = 8;
const CACHED_TRANSFORM: usize = 4096;

/// The strongest cell at one frequency.
pub(super) struct Cell {
    /// In standard deviations above the mean.
    pub score: f32,
    pub index: usize,
    /// Cells per symbol.
    pub drift: f64,
    /// Every cell's power along that drift, less the mean.
    pub profile: Vec<f32>,
}

/// A buffer's spectra, from which any code's correlation power by delay follows. That is kept apart for
/// groups of symbols, so that it can be summed along a drifting clock.
pub(super) struct PowerMap {
    /// One spectrum for each stretch of symbols, sampling phase and antenna.
    spectra: Matrix,
    per_chip: usize,
    antennas: usize,
    length: usize,
    symbols: usize,
    group: usize,
    most_drift: i64,
}

/// The size of the transforms for a code of this length, and the symbols that one correlates in full.
fn stretch(length: usize) -> (usize, usize) {
    let size = (STRETCH_SYMBOLS * length).min(CACHED_TRANSFORM).max(2 * length - 1).next_power_of_two();
    (size, (size + 1) / length - 1)
}

/// The complex numbers in one stream's spectra.
pub(super) fn elements(length: usize, symbols: usize) -> usize {
    let (size, step) = stretch(length);
    symbols.div_ceil(step) * size
}

impl PowerMap {
    /// `streams` has a row of chips for each sampling phase and antenna, a symbol longer than `symbols`.
    /// The clock may be off by the share `slack`.
    pub fn new(streams: &Matrix, antennas: usize, length: usize, symbols: usize, slack: f64) -> Self {
        let ((size, step), per_chip) = (stretch(length), streams.count() / antennas);
        let mut forward = Transform::new(size, FftDirection::Forward);
        let mut spectra = Matrix::zeros(symbols.div_ceil(step) * streams.count(), size);
        for index in 0..spectra.count() {
            let chips = &streams.row(index % streams.count())[index / streams.count() * step * length..];
            let count = chips.len().min(size);
            spectra.row_mut(index)[..count].copy_from_slice(&chips[..count]);
            forward.run(spectra.row_mut(index));
        }
        let cells_per_symbol = slack * (length * per_chip) as f64;
        let group = (cells_per_symbol.recip() as usize).clamp(1, symbols);
        let most_drift = (cells_per_symbol * symbols as f64).round() as i64;
        Self { spectra, per_chip, antennas, length, symbols, group, most_drift }
    }

    /// The strongest cell among the first so many `delays`.
    pub fn best(&self, code: &[C32], delays: usize) -> Cell {
        let (powers, searched) = (self.group_powers(code), delays * self.per_chip);
        let along = |slip: i64| {
            let profile = self.sum_along(&powers, slip);
            Cell { score: largest(&profile[..searched]), index: 0, drift: self.drift(slip), profile }
        };
        let steady = along(0);
        let mean = steady.profile.iter().sum::<f32>() / steady.profile.len() as f32;
        let needed = mean + DRIFT_ADVANTAGE * (steady.score - mean);
        let slips = (1..=self.most_drift).flat_map(|slip| [slip, -slip]);
        let drifting = slips.map(along).max_by(|a, b| a.score.total_cmp(&b.score));
        let mut cell = drifting.filter(|cell| cell.score > needed).unwrap_or(steady);
        cell.index = argmax(cell.profile[..searched].iter().copied());
        cell.profile.iter_mut().for_each(|power| *power = *power / mean - 1.0);
        cell.score = (cell.profile[cell.index] * self.terms().sqrt()).max(0.0);
        cell
    }

    /// The nats by which a cell with this score speaks against white noise, beyond what its choice among
    /// so many `delays` and the clocks accounts for.
    pub fn surprise_of(&self, score: f32, delays: usize) -> f32 {
        gamma_surprise(self.terms(), 1.0 + score / self.terms().sqrt()) - self.choice(delays)
    }

    /// The same for the strongest cell, or the strongest run of so many `paths`.
    pub fn surprise(&self, code: &[C32], delays: usize, paths: usize) -> f32 {
        let (powers, searched, paths) = (self.group_powers(code), delays * self.per_chip, paths.min(delays));
        let mean = powers.iter().sum::<f32>() / (self.length * self.per_chip) as f32;
        let (mut cell, mut run, mut runs) = (0.0_f32, 0.0_f32, vec![0.0; searched]);
        for slip in -self.most_drift..=self.most_drift {
            let profile = self.sum_along(&powers, slip);
            runs.fill(0.0);
            (0..paths).for_each(|path| add_rotated(&mut runs, &profile, path * self.per_chip));
            (cell, run) = (cell.max(largest(&profile[..searched])), run.max(largest(&runs)));
        }
        let spread = gamma_surprise(self.terms() * paths as f32, run / (mean * paths as f32));
        gamma_surprise(self.terms(), cell / mean).max(spread) - self.choice(delays)
    }

    /// The powers in one cell's sum.
    fn terms(&self) -> f32 {
        (self.symbols * self.antennas) as f32
    }

    /// ln of the cells to choose from.
    fn choice(&self, delays: usize) -> f32 {
        ((delays * self.per_chip) as f32 * (2 * self.most_drift + 1) as f32).ln()
    }

    /// The cells per symbol of a clock that slips by so many over the buffer.
    fn drift(&self, slip: i64) -> f64 {
        slip as f64 / self.symbols as f64
    }

    fn sum_along(&self, powers: &[f32], slip: i64) -> Vec<f32> {
        let mut profile = vec![0.0; self.length * self.per_chip];
        // profile[cell] = Σ P[group][cell + drift · time(group)]
        for (group, powers) in powers.chunks(profile.len()).enumerate() {
            let moved = (self.drift(slip) * (group as f64 + 0.5) * self.group as f64).round() as i64;
            add_rotated(&mut profile, powers, moved.rem_euclid(powers.len() as i64) as usize);
        }
        profile
    }

    fn group_powers(&self, code: &[C32]) -> Vec<f32> {
        let (cells, (size, step)) = (self.length * self.per_chip, stretch(self.length));
        let (pattern, mut correlator) = (pattern(code, size, 1.0), Correlator::new(size));
        let mut by_phase = vec![0.0; self.symbols.div_ceil(self.group) * cells];
        // P[group][delay] = Σ |IFFT(X · C*)[delay]|², over the group's symbols and antennas
        for (index, spectrum) in self.spectra.rows().iter().enumerate() {
            let (first, phase) =
                (index / self.antennas / self.per_chip * step, index / self.antennas % self.per_chip);
            let (symbols, correlation) =
                (first..self.symbols.min(first + step), correlator.run(spectrum, 0, &pattern));
            for (symbol, delays) in symbols.zip(correlation.chunks(self.length)) {
                add_powers(&mut by_phase[symbol / self.group * cells + phase * self.length..], delays);
            }
        }
        let mut powers = vec![0.0; by_phase.len()];
        for (powers, group) in powers.chunks_mut(cells).zip(by_phase.chunks(cells)) {
            for (phase, chips) in group.chunks(self.length).enumerate() {
                powers
                    .chunks_exact_mut(self.per_chip)
                    .zip(chips)
                    .for_each(|(cell, power)| cell[phase] = *power);
            }
        }
        powers
    }
}

/// sums[i] += powers[i + by], round the end.
fn add_rotated(sums: &mut [f32], powers: &[f32], by: usize) {
    let (late, early) = powers.split_at(by);
    let (front, back) = sums.split_at_mut(early.len().min(sums.len()));
    vectorized(
        #[inline(always)]
        || {
            front.iter_mut().zip(early).for_each(|(sum, power)| *sum += power);
            back.iter_mut().zip(late).for_each(|(sum, power)| *sum += power);
        },
    );
}
