//! Correlation power by delay, summed over symbols and antennas along a drifting clock.

use std::ops::Range;

use rustfft::FftDirection;

use crate::settings::C32;
use crate::signal::dsp::aligned::Aligned;
use crate::signal::dsp::correlator::{Correlator, add_powers};
use crate::signal::dsp::fft::Transform;
use crate::signal::dsp::kernels::{magnitudes, vectorized};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::largest;
use crate::signal::dsp::tail::gamma_significance;

/// A transform spans this many symbols, so that little of it is overlap, unless it then leaves the cache.
const STRETCH_SYMBOLS: usize = 8;
const CACHED_TRANSFORM: usize = 4096;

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
    /// In cells per symbol, either way.
    most_drift: f64,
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
    /// `streams` has a row of chips for each of one or two sampling phases and each antenna, to a symbol past `symbols`.
    /// The clock may be off by the share `slack`.
    pub fn new(streams: &Matrix, antennas: usize, length: usize, symbols: Range<usize>, slack: f64) -> Self {
        let (first, symbols) = (symbols.start, symbols.len());
        let ((size, step), per_chip) = (stretch(length), streams.count() / antennas);
        let mut forward = Transform::new(size, FftDirection::Forward);
        let mut spectra = Matrix::zeros(symbols.div_ceil(step) * streams.count(), size);
        for index in 0..spectra.count() {
            let chips =
                &streams.row(index % streams.count())[(first + index / streams.count() * step) * length..];
            let count = chips.len().min(size);
            spectra.row_mut(index)[..count].copy_from_slice(&chips[..count]);
            forward.run(spectra.row_mut(index));
        }
        let most_drift = slack * (length * per_chip) as f64;
        let group = (most_drift.recip() as usize).clamp(1, symbols);
        Self { spectra, per_chip, antennas, length, symbols, group, most_drift }
    }

    /// Room in which codes are correlated with it, one after another.
    pub fn powers(&self) -> Powers<'_> {
        let (size, _) = stretch(self.length);
        let by_group = vec![0.0; self.symbols.div_ceil(self.group) * self.cells()];
        Powers {
            map: self,
            correlator: Correlator::new(size),
            pattern: Aligned::zeros(size),
            by_phase: by_group.clone(),
            by_group,
        }
    }

    /// The cells in a symbol.
    pub fn cells(&self) -> usize {
        self.length * self.per_chip
    }

    /// ln of the cells and clocks to choose from, over so many `symbols`.
    pub fn choice(&self, delays: usize, symbols: usize) -> f32 {
        ((delays * self.per_chip * self.drifts(symbols).count()) as f32).ln()
    }

    /// The clocks, in cells per symbol, that slip a whole number of cells over so many `symbols`.
    pub fn drifts(&self, symbols: usize) -> impl Iterator<Item = f64> + use<> {
        let most = (self.most_drift * symbols as f64).round() as i64;
        (-most..=most).map(move |slip| slip as f64 / symbols as f64)
    }
}

/// One code's correlation power in every cell, for each group of symbols.
pub(super) struct Powers<'a> {
    map: &'a PowerMap,
    correlator: Correlator,
    pattern: Aligned,
    /// Each group with a row of delays for each sampling phase, and the same in the order of its cells.
    by_phase: Vec<f32>,
    by_group: Vec<f32>,
}

impl Powers<'_> {
    /// Takes up this code, and gives the mean over the cells of the power that all symbols have there.
    pub fn correlate(&mut self, code: &[C32]) -> f32 {
        let &PowerMap { ref spectra, per_chip, antennas, length, symbols, group, .. } = self.map;
        let (cells, (_, step)) = (self.map.cells(), stretch(length));
        self.correlator.make_pattern(code, 1.0, &mut self.pattern);
        self.by_phase.fill(0.0);
        // P[group][delay] = Σ |IFFT(X · C*)[delay]|², over the group's symbols and antennas
        for (index, spectrum) in spectra.rows().iter().enumerate() {
            let (first, phase) = (index / antennas / per_chip * step, index / antennas % per_chip);
            let correlation = self.correlator.run(spectrum, 0, &self.pattern);
            for (symbol, delays) in (first..symbols.min(first + step)).zip(correlation.chunks(length)) {
                add_powers(&mut self.by_phase[symbol / group * cells + phase * length..], delays);
            }
        }
        if per_chip == 1 {
            std::mem::swap(&mut self.by_group, &mut self.by_phase);
        } else {
            for (cells, phases) in self.by_group.chunks_mut(cells).zip(self.by_phase.chunks(cells)) {
                let (on_chip, between) = phases.split_at(length);
                let pairs = cells.as_chunks_mut().0.iter_mut().zip(on_chip).zip(between);
                vectorized(
                    #[inline(always)]
                    || pairs.for_each(|((pair, &early), &late)| *pair = [early, late]),
                );
            }
        }
        magnitudes(&self.by_group).0 / cells as f32
    }

    /// profile[cell] = Σ P[group][cell + drift · time(group)]
    pub fn sum_along(&self, drift: f64, profile: &mut [f32]) {
        profile.fill(0.0);
        for (group, powers) in self.by_group.chunks(self.map.cells()).enumerate() {
            let moved = (drift * (group as f64 + 0.5) * self.map.group as f64).round() as i64;
            add_rotated(profile, powers, moved.rem_euclid(powers.len() as i64) as usize);
        }
    }

    /// The nats by which this code's strongest cell, or its strongest run of so many `paths`, speaks against
    /// white noise, beyond what its choice among so many `delays` and the clocks accounts for.
    pub fn significance(&mut self, code: &[C32], delays: usize, paths: usize) -> f32 {
        let (map, mean) = (self.map, self.correlate(code));
        let (searched, paths, terms) =
            (delays * map.per_chip, paths.min(delays), (map.symbols * map.antennas) as f32);
        let (mut cell, mut run) = (0.0_f32, 0.0_f32);
        let (mut profile, mut runs) = (vec![0.0; map.cells()], vec![0.0; searched]);
        for drift in map.drifts(map.symbols) {
            self.sum_along(drift, &mut profile);
            runs.fill(0.0);
            (0..paths).for_each(|path| add_rotated(&mut runs, &profile, path * map.per_chip));
            (cell, run) = (cell.max(largest(&profile[..searched])), run.max(largest(&runs)));
        }
        let spread = gamma_significance(terms * paths as f32, run / (mean * paths as f32));
        gamma_significance(terms, cell / mean).max(spread) - map.choice(delays, map.symbols)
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
