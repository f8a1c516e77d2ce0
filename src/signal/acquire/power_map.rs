//! Correlation power by delay, summed over symbols and antennas along a drifting clock.

use rustfft::FftDirection;

use crate::C32;
use crate::signal::dsp::fft::Transform;
use crate::signal::dsp::kernels::vectorized;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::argmax;

/// The given clock may be exact, so another must do this many times better.
const DRIFT_ADVANTAGE: f32 = 1.12;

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

/// Correlation power by delay, kept apart for groups of symbols so that it can be summed along a
/// drifting clock.
pub(super) struct PowerMap {
    /// One spectrum per symbol, sampling phase and antenna, each of two periods.
    spectra: Matrix,
    per_chip: usize,
    antennas: usize,
    length: usize,
    group: usize,
    most_drift: i64,
    forward: Transform,
    inverse: Transform,
}

impl PowerMap {
    /// `streams` has a row of chips for each sampling phase and antenna.
    pub fn new(streams: &Matrix, antennas: usize, length: usize, symbols: usize, slack: f64) -> Self {
        let (size, per_chip) = ((2 * length - 1).next_power_of_two(), streams.count() / antennas);
        let mut forward = Transform::new(size, FftDirection::Forward);
        let mut spectra = Matrix::zeros(symbols * streams.count(), size);
        for index in 0..spectra.count() {
            let chips =
                &streams.row(index % streams.count())[index / streams.count() * length..][..2 * length - 1];
            spectra.row_mut(index)[..chips.len()].copy_from_slice(chips);
            forward.run(spectra.row_mut(index));
        }
        let cells_per_symbol = slack * (length * per_chip) as f64;
        let group = (cells_per_symbol.recip() as usize).clamp(1, symbols);
        let most_drift = (cells_per_symbol * symbols as f64).round() as i64;
        let inverse = Transform::new(size, FftDirection::Inverse);
        Self { spectra, per_chip, antennas, length, group, most_drift, forward, inverse }
    }

    pub fn best(&mut self, code: &[C32], searched: usize) -> Cell {
        let (cells, symbols) =
            (self.length * self.per_chip, self.spectra.count() / (self.per_chip * self.antennas));
        let powers = self.group_powers(code);
        // profile[cell] = Σ P[group][cell + drift · time(group)]
        let sum_along = |total_drift: i64| {
            let (drift, mut profile) = (total_drift as f64 / symbols as f64, vec![0.0; cells]);
            for (group, powers) in powers.chunks(cells).enumerate() {
                let moved = (drift * (group as f64 + 0.5) * self.group as f64).round() as i64;
                let (late, early) = powers.split_at(moved.rem_euclid(cells as i64) as usize);
                let (front, back) = profile.split_at_mut(early.len());
                front.iter_mut().zip(early).for_each(|(sum, power)| *sum += power);
                back.iter_mut().zip(late).for_each(|(sum, power)| *sum += power);
            }
            // Powers are not negative, so their bits order them, and that loop vectorises.
            let largest = vectorized(
                #[inline(always)]
                || profile[..searched].iter().fold(0, |largest, power: &f32| power.to_bits().max(largest)),
            );
            Cell { score: f32::from_bits(largest), index: 0, drift, profile }
        };
        let steady = sum_along(0);
        let mean = steady.profile.iter().sum::<f32>() / cells as f32;
        let needed = mean + DRIFT_ADVANTAGE * (steady.score - mean);
        let drifts = (1..=self.most_drift).flat_map(|drift| [drift, -drift]);
        let drifting = drifts.map(sum_along).max_by(|a, b| a.score.total_cmp(&b.score));
        let mut cell = drifting.filter(|cell| cell.score > needed).unwrap_or(steady);
        cell.index = argmax(cell.profile[..searched].iter().copied());
        cell.profile.iter_mut().for_each(|power| *power = *power / mean - 1.0);
        cell.score = (cell.profile[cell.index] * ((symbols * self.antennas) as f32).sqrt()).max(0.0);
        cell
    }

    fn group_powers(&mut self, code: &[C32]) -> Vec<f32> {
        let (cells, size) = (self.length * self.per_chip, self.spectra.width());
        let mut pattern = vec![C32::ZERO; size];
        pattern.iter_mut().zip(code).for_each(|(pattern, chip)| *pattern = chip / size as f32);
        self.forward.run(&mut pattern);
        let mut product = vec![C32::ZERO; size];
        let mut by_phase =
            vec![0.0; self.spectra.count().div_ceil(self.per_chip * self.antennas * self.group) * cells];
        // P[group][delay] = Σ |IFFT(X · C*)[delay]|², over the group's symbols and antennas
        for (index, spectrum) in self.spectra.rows().iter().enumerate() {
            let index = index / self.antennas;
            let (group, phase) = (index / self.per_chip / self.group, index % self.per_chip);
            let sums = &mut by_phase[group * cells + phase * self.length..][..self.length];
            vectorized(
                #[inline(always)]
                || {
                    product.iter_mut().zip(spectrum).zip(&pattern).for_each(|((y, x), c)| *y = x * c.conj());
                    self.inverse.run(&mut product);
                    sums.iter_mut().zip(&product).for_each(|(sum, y)| *sum += y.norm_sqr());
                },
            );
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
