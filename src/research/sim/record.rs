//! A finite run that remembers the true channels.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::{Block, Scenario, Simulator, demodulate};
use crate::settings::C32;
use crate::settings::code::Code;
use crate::settings::config::ConfigError;
use crate::signal::dsp::kernels::{add_scaled, correlate, dot, energy, filter};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::model::geometry::Geometry;

/// The ideal receiver is redesigned whenever the Doppler has turned this many cycles.
const REDESIGN_CYCLES: f64 = 0.008;
/// Symbol periods simulated past the end, which complete the last windows.
const TAIL_SYMBOLS: usize = 2;

/// A run of a scenario, with the truth about user 0.
#[derive(Clone, Debug)]
pub struct Record {
    scenario: Scenario,
    /// Every user's code.
    pub codes: Vec<Code>,
    /// Each user's bits.
    pub bits: Vec<Vec<u8>>,
    /// The symbols that user 0 sent.
    pub symbols: Vec<C32>,
    samples: Vec<C32>,
    waveforms: Matrix,
    /// The conjugate gains of the waveforms, one row per symbol.
    gains: Matrix,
}

impl Record {
    /// Simulates `symbols` periods.
    pub fn new(scenario: &Scenario, symbols: usize) -> Result<Self, ConfigError> {
        let mut simulator = Simulator::new(scenario)?;
        let (mut block, mut sent) = (simulator.block(0), Vec::with_capacity(symbols));
        let mut gains = Matrix::zeros(symbols, simulator.gains.len());
        for index in 0..symbols {
            simulator.append_symbol(&mut block);
            sent.push(simulator.latest_symbol(0));
            gains.row_mut(index).iter_mut().zip(&simulator.gains).for_each(|(to, gain)| *to = gain.conj());
        }
        let Block { mut samples, bits } = block;
        samples.extend(simulator.block(TAIL_SYMBOLS).samples);
        let (scenario, codes) = (scenario.clone(), simulator.codes().to_vec());
        Ok(Self { scenario, codes, bits, symbols: sent, samples, waveforms: simulator.waveforms, gains })
    }

    /// One sample per chip and antenna of every symbol.
    pub fn samples(&self) -> &[C32] {
        &self.samples[..self.symbols.len() * self.scenario.stride()]
    }

    /// Every received vector r[i], for a receiver that allows for `paths` paths.
    pub(crate) fn windows(&self, paths: usize) -> Rows<'_> {
        let geometry = Geometry { chips: self.scenario.chips(), paths, antennas: self.scenario.antennas };
        geometry.windows(&self.samples, self.symbols.len())
    }

    /// User 0's effective signature p at symbol `index`, cut or padded to `width` chips.
    pub fn signature(&self, index: usize, width: usize) -> Vec<C32> {
        let mut signature = self.response(0, index);
        signature.resize(width, C32::ZERO);
        signature
    }

    /// The true signal to interference and noise ratio of `weights` for user 0 at symbol `index`.
    pub fn sinr(&self, index: usize, weights: &[C32]) -> f64 {
        let sources = self.sources(index, weights.len());
        let mut outputs = vec![C32::ZERO; sources.count()];
        filter(sources.rows(), weights, &mut outputs);
        let rest =
            f64::from(energy(&outputs[1..])) + self.scenario.noise_power() * f64::from(energy(weights));
        if rest > 0.0 { f64::from(outputs[0].norm_sqr()) / rest } else { 0.0 }
    }

    /// The ideal linear filter R⁻¹p for user 0 at symbol `index`, from every channel and the noise power.
    pub fn mmse_weights(&self, index: usize, width: usize) -> Vec<C32> {
        self.mmse_filters(0..1, index, width).remove(0)
    }

    /// The same for each of several `users`, who share the covariance.
    fn mmse_filters(&self, users: Range<usize>, index: usize, width: usize) -> Vec<Vec<C32>> {
        let sources = self.sources(index, width);
        let mut covariance = Matrix::zeros(width, width);
        let mut column = vec![C32::ZERO; sources.count()];
        // Any less noise would be lost to rounding.
        let noise = (self.scenario.noise_power() as f32).max(1e-6 * energy(sources.rows().data()));
        for j in 0..width {
            column.iter_mut().zip(sources.rows().iter()).for_each(|(to, source)| *to = source[j]);
            correlate(sources.rows(), &column, covariance.row_mut(j));
            covariance.row_mut(j)[j] += noise;
        }
        let factor = DMatrix::from_column_slice(width, width, covariance.rows().data()).cholesky();
        let solve = |user: usize| {
            let signature = sources.row(user * sources.count() / self.scenario.users);
            let solved = factor.as_ref().map(|factor| factor.solve(&DVector::from_column_slice(signature)));
            solved.map_or_else(|| signature.to_vec(), |weights| weights.data.into())
        };
        users.map(solve).collect()
    }

    /// The ideal linear receiver's outputs for user 0, in phase with the symbols sent.
    pub fn mmse_outputs(&self, paths: usize) -> Vec<C32> {
        self.mmse_outputs_of(0..1, paths).remove(0)
    }

    fn mmse_outputs_of(&self, users: Range<usize>, paths: usize) -> Vec<Vec<C32>> {
        let windows = self.windows(paths);
        let changing = !self.scenario.starts.is_empty();
        let step = (REDESIGN_CYCLES / self.scenario.doppler).clamp(1.0, if changing { 16.0 } else { 4096.0 })
            as usize;
        let mut outputs = vec![vec![C32::ZERO; windows.count()]; users.len()];
        for first in (0..windows.count()).step_by(step) {
            let count = step.min(windows.count() - first);
            let filters = self.mmse_filters(users.clone(), first + count / 2, windows.width());
            for ((user, weights), outputs) in users.clone().zip(filters).zip(&mut outputs) {
                filter(windows.slice(first, count), &weights, &mut outputs[first..][..count]);
                for (index, z) in (first..first + count).zip(&mut outputs[first..]) {
                    let mut signature = self.response(user, index);
                    signature.resize(weights.len(), C32::ZERO);
                    *z *= dot(&signature, &weights);
                }
            }
        }
        outputs
    }

    /// The ideal linear receiver's bits for user 0.
    pub fn mmse_bits(&self, paths: usize) -> Vec<u8> {
        demodulate(self.scenario.modulation, &self.mmse_outputs(paths))
    }

    /// The same for every user.
    pub fn mmse_bits_of_all(&self, paths: usize) -> Vec<Vec<u8>> {
        let outputs = self.mmse_outputs_of(0..self.scenario.users, paths);
        outputs.iter().map(|outputs| demodulate(self.scenario.modulation, outputs)).collect()
    }

    /// The waveform that a unit symbol of `user` leaves at symbol `index`.
    fn response(&self, user: usize, index: usize) -> Vec<C32> {
        let paths = self.scenario.path_powers_db.len() * self.scenario.antennas;
        let mut response = vec![C32::ZERO; self.waveforms.width()];
        let gains = &self.gains.row(index)[user * paths..][..paths];
        correlate(self.waveforms.rows().slice(user * paths, paths), gains, &mut response);
        response
    }

    /// The part of a window due to each symbol that reaches it. Row 0 is the wanted symbol's.
    fn sources(&self, index: usize, width: usize) -> Matrix {
        let (stride, span) = (self.scenario.stride(), self.waveforms.width());
        let (later, earlier) = (width.div_ceil(stride), (span - 1) / stride);
        let mut sources = Matrix::zeros(self.scenario.users * (later + earlier), width);
        for user in 0..self.scenario.users {
            let response = self.response(user, index);
            let offsets = (0..later).map(|k| (k * stride, 0)).chain((1..=earlier).map(|k| (0, k * stride)));
            for (row, (to, from)) in (user * (later + earlier)..).zip(offsets) {
                let length = (width - to).min(span - from);
                add_scaled(&mut sources.row_mut(row)[to..][..length], C32::ONE, &response[from..][..length]);
            }
        }
        sources
    }
}
