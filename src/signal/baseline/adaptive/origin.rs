//! Where a symbol-by-symbol detector starts from, and the scale at which it works.

use crate::settings::C32;
use crate::signal::detector::Start;
use crate::signal::dsp::kernels::{dot, energy, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::model::signature::Signature;

/// Where a detector starts from. The vectors are for input scaled to a power of 1 per chip.
pub(crate) struct Origin<'a> {
    /// Orthonormal rows that span the code's delays.
    pub basis: &'a Matrix,
    /// The first estimate of p.
    pub signature: Vec<C32>,
    /// The first filter.
    pub weights: Vec<C32>,
    pub scaler: Scaler,
    /// Acquisition's buffer and its decisions.
    buffer: Option<(Rows<'a>, &'a [C32])>,
    pub first_index: u64,
}

impl<'a> Origin<'a> {
    /// From what acquisition found.
    pub fn acquired(start: &Start<'a>) -> Self {
        let (fit, scaler) = (start.fit, Scaler::new(start.fit.statistics.power, start.windows.width()));
        let (mut signature, mut weights) =
            (start.signature.constraints.combine(&fit.channel), fit.weights.clone());
        scale(&mut signature, scaler.gain);
        scale(&mut weights, scaler.gain.recip());
        let buffer = Some((start.windows, &fit.recovered.symbols[..]));
        Self {
            basis: &start.signature.basis,
            signature,
            weights,
            scaler,
            buffer,
            first_index: start.first_index,
        }
    }

    /// From the code and the first received vector alone, as in the paper's learning curves.
    pub fn cold(code: &'a Signature, first: &[C32]) -> Self {
        let scaler = Scaler::new(energy(first) / first.len() as f32, first.len());
        // The guess: one path, with a tenth of the window's energy.
        let amplitude = (0.1 * first.len() as f32).sqrt();
        let along = |length: f32| code.constraints.row(0).iter().map(|chip| chip * length).collect();
        let (signature, weights) = (along(amplitude), along(amplitude.recip()));
        Self { basis: &code.basis, signature, weights, scaler, buffer: None, first_index: 0 }
    }

    /// The buffer from its last symbol to its first, so that a filter trained on it suits the first.
    pub fn rehearsal(&self) -> impl Iterator<Item = (&'a [C32], C32)> + use<'a> {
        self.buffer.into_iter().flat_map(|(windows, symbols)| {
            symbols.iter().enumerate().rev().map(move |(i, &symbol)| (windows.row(i), symbol))
        })
    }
}

/// Brings the input to a power near 1 per chip, so that nothing depends on its scale.
#[derive(Clone, Debug)]
pub(crate) struct Scaler {
    gain: f32,
    window: Vec<C32>,
}

impl Scaler {
    pub fn new(power: f32, width: usize) -> Self {
        let gain = if power.is_normal() { power.sqrt().recip() } else { 1.0 };
        Self { gain, window: vec![C32::ZERO; width] }
    }

    /// Gives `None` for a window 60 dB or more off the first level, from which nothing should be learnt.
    pub fn scaled(&mut self, window: &[C32]) -> Option<&[C32]> {
        self.window.iter_mut().zip(window).for_each(|(to, r)| *to = r * self.gain);
        let power = dot(&self.window, &self.window).re / window.len() as f32;
        (1e-6..1e6).contains(&power).then_some(&self.window)
    }

    pub fn latest(&self) -> &[C32] {
        &self.window
    }

    /// Makes a filter for scaled windows into one for the input.
    pub fn restore(&self, weights: &mut [C32]) {
        weights.iter_mut().for_each(|w| *w = finite(*w * self.gain));
    }
}

pub(crate) fn finite(z: C32) -> C32 {
    if z.is_finite() { z } else { C32::ZERO }
}
