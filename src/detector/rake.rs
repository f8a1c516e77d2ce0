//! The RAKE: a filter matched to the wanted user's channel, which ignores interference.

use super::{Detector, Feedback, Start};
use crate::dsp::kernels::{correlate, energy, filter, scale};
use crate::dsp::matrix::Matrix;
use crate::dsp::rows::Rows;
use crate::{C32, DetectorConfig};

pub(super) struct Rake {
    /// Orthonormal rows that span the code's delays.
    basis: Matrix,
    /// The running mean of r t*, with t the decided symbols.
    signature: Vec<C32>,
    overlaps: Vec<C32>,
    weights: Vec<C32>,
    /// The share of the mean that one symbol replaces.
    rate: f32,
}

impl Rake {
    pub fn new(config: &DetectorConfig, start: &Start) -> Self {
        let basis = start.signature.basis.clone();
        let mut rake = Self {
            signature: start.signature.constraints.combine(&start.fit.channel),
            overlaps: vec![C32::ZERO; basis.count()],
            weights: vec![C32::ZERO; basis.width()],
            rate: config.forgetting_factor.map_or(1.0 / 256.0, |factor| 1.0 - factor),
            basis,
        };
        rake.match_signature();
        rake
    }

    fn match_signature(&mut self) {
        filter(self.basis.rows(), &self.signature, &mut self.overlaps);
        let power = energy(&self.overlaps);
        if power.is_normal() {
            scale(&mut self.overlaps, power.recip());
            self.weights.fill(C32::ZERO);
            correlate(self.basis.rows(), &self.overlaps, &mut self.weights);
        }
    }
}

impl Detector for Rake {
    fn filter(&mut self, windows: Rows, outputs: &mut [C32]) {
        filter(windows, &self.weights, outputs);
    }

    fn adapt(&mut self, windows: Rows, feedback: &Feedback, _refined: &mut [C32]) -> bool {
        let count = windows.count();
        let share = 1.0 - (1.0 - self.rate).powi(count as i32);
        let targets = feedback.decided.symbols.map(|t| t * share / count as f32);
        scale(&mut self.signature, 1.0 - share);
        correlate(windows, &targets[..count], &mut self.signature);
        self.match_signature();
        false
    }

    fn weights(&self) -> &[C32] {
        &self.weights
    }
}
