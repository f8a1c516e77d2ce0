//! The search for a long code's phase, carrier and clock: FFT correlation, summed in power over symbols.

use rustfft::FftDirection;

use super::buffer::{Buffer, Lead, modulated};
use super::clock::MAX_ERROR;
use super::space::{MAX_COMPONENTS, principal_components};
use crate::C32;
use crate::signal::dsp::fft::Transform;
use crate::signal::dsp::kernels::{add_scaled, dot, energy, filter, vectorized};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::{argmax, vertex};
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::Timing;

/// The symbols correlated.
pub(super) const SYMBOLS: usize = 48;
/// The symbols from which strong interference is learnt.
pub(super) const LEARNING_SYMBOLS: usize = 192;

impl Buffer<'_> {
    /// The likeliest delay, carrier and clock within `reach` cycles per symbol of `timing`.
    ///
    /// With `level`, much stronger users are first brought down; if there are none it finds nothing.
    pub(super) fn correlator_leads(&mut self, timing: Timing, reach: f64, level: bool) -> Vec<Lead> {
        let (code, filtered) = (self.code(), self.is_filtered());
        let (length, symbols) = (code.len(), self.symbols.min(SYMBOLS));
        let periods = if level { self.symbols.min(LEARNING_SYMBOLS) } else { symbols } + 1;
        let mut streams = Matrix::zeros(if filtered { 2 } else { 1 }, periods * length);
        for phase in 0..streams.count() {
            self.chipper.render(self.view, timing.after(0.5 * phase as f64), streams.row_mut(phase), None);
            if level && !level_interference(streams.row_mut(phase), length) {
                return Vec::new();
            }
        }
        let per_chip = streams.count();
        let cells = if self.user.acquire { length } else { self.geometry.paths.min(length) } * per_chip;
        let slack = if filtered { MAX_ERROR + self.clock_error(timing).abs() } else { 0.0 };
        let mut map = PowerMap::new(&streams, length, symbols, slack);
        let steps = (2.0 * reach - 0.5).ceil().max(0.0) as i32;
        let best_at = |step: i32| {
            let frequency = f64::from(step) / 2.0;
            (map.best(&modulated(code, frequency), cells), frequency)
        };
        let best = (-steps..=steps)
            .take_while(|_| !self.checkpoint.is_cancelled())
            .map(best_at)
            .max_by(|a, b| a.0.score.total_cmp(&b.0.score));
        let Some((cell, coarse)) = best.filter(|(cell, _)| cell.score > 4.0) else { return Vec::new() };

        // The carrier, finely, from the power along the path that was found.
        let power_at = |frequency: f64| -> f32 {
            let code = modulated(code, frequency);
            let at = |symbol: usize| {
                let place = (cell.index as f64 + cell.drift * symbol as f64).round() as i64;
                let start = (symbol * length) as i64 + place.div_euclid(per_chip as i64);
                let stream = streams.row(place.rem_euclid(per_chip as i64) as usize);
                Some(dot(&code, stream.get(usize::try_from(start).ok()?..)?.get(..length)?).norm_sqr())
            };
            (0..symbols).filter_map(at).sum()
        };
        let mut frequency = coarse;
        for _ in 0..if reach > 0.0 { 2 } else { 0 } {
            let [before, at, after] = [-0.3, 0.0, 0.3].map(|offset| power_at(frequency + offset).sqrt());
            frequency += 0.3 * f64::from(vertex(before, at, after));
        }
        let delay = match self.user.acquire {
            true => window_start(&cell, per_chip, self.geometry.paths),
            false => 0.0,
        };
        let timing = timing.after(delay).stretched(cell.drift / (per_chip * length) as f64);
        vec![Lead { score: cell.score, timing: timing.retuned(frequency / length as f64) }]
    }
}

/// The delay in chips of the window that holds the strongest path and the most power around it.
fn window_start(cell: &Cell, per_chip: usize, paths: usize) -> f64 {
    let size = cell.profile.len() as i64;
    let power = |cells: i64| cell.profile[(cell.index as i64 + cells).rem_euclid(size) as usize];
    let fraction = if per_chip > 1 { vertex(power(-1), power(0), power(1)) } else { 0.0 };
    let held = |lead: usize| {
        let taps = (0..paths as i64).map(|tap| power((tap - lead as i64) * per_chip as i64));
        // Paths that hardly stand out must not pull the strongest one off the centre.
        taps.map(|p| (p - 0.1 * power(0)).max(0.0)).sum::<f32>()
            - 1e-3 * power(0) * lead.abs_diff(paths / 2) as f32
    };
    (cell.index as f64 + f64::from(fraction)) / per_chip as f64 - argmax((0..paths).map(held)) as f64
}

/// Scales the components that stand far above the noise down to just above it. Returns whether
/// there were any.
fn level_interference(chips: &mut [C32], length: usize) -> bool {
    let count = chips.len() / length;
    let periods = Rows::new(chips, length, length, count);
    let extra = (count / 4).min(MAX_COMPONENTS);
    let components = principal_components(periods, &Matrix::zeros(0, length), extra);
    let mut amounts = Matrix::zeros(extra, count);
    (0..extra).for_each(|k| filter(periods, components.row(k), amounts.row_mut(k)));
    let noise = (energy(chips) - energy(amounts.rows().data())).max(0.0)
        / ((count - extra) * (length - extra)) as f32;
    let ceiling = 2.0 * noise * ((count as f32).sqrt() + (length as f32).sqrt()).powi(2);
    let mut found = false;
    for (component, amounts) in components.rows().iter().zip(amounts.rows().iter()) {
        let keep = (ceiling / energy(amounts)).sqrt();
        if keep < 1.0 {
            found = true;
            for (period, amount) in chips.chunks_exact_mut(length).zip(amounts) {
                add_scaled(period, amount * (keep - 1.0), component);
            }
        }
    }
    found
}

/// The strongest cell at one frequency.
struct Cell {
    /// In standard deviations above the mean.
    score: f32,
    index: usize,
    /// Cells per symbol.
    drift: f64,
    /// Every cell's power along that drift, less the mean.
    profile: Vec<f32>,
}

/// Correlation power by delay, kept apart for groups of symbols so that it can be summed along a
/// drifting clock.
struct PowerMap {
    /// One spectrum per symbol and sampling phase, each of two periods.
    spectra: Matrix,
    per_chip: usize,
    length: usize,
    group: usize,
    most_drift: i64,
    forward: Transform,
    inverse: Transform,
}

impl PowerMap {
    fn new(streams: &Matrix, length: usize, symbols: usize, slack: f64) -> Self {
        let (size, per_chip) = ((2 * length - 1).next_power_of_two(), streams.count());
        let mut forward = Transform::new(size, FftDirection::Forward);
        let mut spectra = Matrix::zeros(symbols * per_chip, size);
        for index in 0..spectra.count() {
            let chips = &streams.row(index % per_chip)[index / per_chip * length..][..2 * length - 1];
            spectra.row_mut(index)[..chips.len()].copy_from_slice(chips);
            forward.run(spectra.row_mut(index));
        }
        let cells_per_symbol = slack * (length * per_chip) as f64;
        let group = (cells_per_symbol.recip() as usize).clamp(1, symbols);
        let most_drift = (cells_per_symbol * symbols as f64).round() as i64;
        let inverse = Transform::new(size, FftDirection::Inverse);
        Self { spectra, per_chip, length, group, most_drift, forward, inverse }
    }

    fn best(&mut self, code: &[C32], searched: usize) -> Cell {
        let (cells, symbols) = (self.length * self.per_chip, self.spectra.count() / self.per_chip);
        let powers = self.group_powers(code);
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
        // The given clock may be exact, so another has to do clearly better.
        let needed = mean + 1.12 * (steady.score - mean);
        let drifts = (1..=self.most_drift).flat_map(|drift| [drift, -drift]);
        let drifting = drifts.map(sum_along).max_by(|a, b| a.score.total_cmp(&b.score));
        let mut cell = drifting.filter(|cell| cell.score > needed).unwrap_or(steady);
        cell.index = argmax(cell.profile[..searched].iter().copied());
        cell.profile.iter_mut().for_each(|power| *power = *power / mean - 1.0);
        cell.score = (cell.profile[cell.index] * (symbols as f32).sqrt()).max(0.0);
        cell
    }

    fn group_powers(&mut self, code: &[C32]) -> Vec<f32> {
        let (cells, size) = (self.length * self.per_chip, self.spectra.width());
        let mut pattern = vec![C32::ZERO; size];
        pattern.iter_mut().zip(code).for_each(|(pattern, chip)| *pattern = chip / size as f32);
        self.forward.run(&mut pattern);
        let mut product = vec![C32::ZERO; size];
        let mut by_phase = vec![0.0; self.spectra.count().div_ceil(self.per_chip * self.group) * cells];
        for (index, spectrum) in self.spectra.rows().iter().enumerate() {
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
