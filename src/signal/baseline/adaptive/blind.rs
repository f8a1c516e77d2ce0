//! A constrained filter and its channel estimator, as a detector.

use super::channel::Channel;
use super::origin::{Origin, Scaler, finite};
use crate::settings::C32;
use crate::signal::detector::{Detector, Effort};
use crate::signal::dsp::kernels::dot;
use crate::signal::dsp::rows::Rows;

/// A filter that adapts blindly, subject to wᴴp = 1.
pub(crate) trait Constrained: Send {
    /// The output for `window`, from before adapting to it.
    fn step(&mut self, window: &[C32], signature: &[C32]) -> C32;

    /// Adapts to a window for which acquisition has decided `symbol`.
    fn rehearse(&mut self, window: &[C32], signature: &[C32], _symbol: C32) {
        self.step(window, signature);
    }

    /// Writes the equivalent full-length filter, and gives the work done since the last call.
    fn report(&mut self, weights: &mut [C32]) -> Effort;
}

pub(crate) struct Blind<F> {
    filter: F,
    channel: Channel,
    scaler: Scaler,
    weights: Vec<C32>,
    effort: Effort,
}

impl<F: Constrained> Blind<F> {
    pub fn new(filter: F, origin: &Origin) -> Self {
        let channel = Channel::new(origin.basis, origin.signature.clone());
        let (scaler, weights) = (origin.scaler.clone(), origin.weights.clone());
        let mut blind = Self { filter, channel, scaler, weights, effort: Effort::default() };
        for (window, symbol) in origin.rehearsal() {
            if let Some(window) = blind.scaler.scaled(window) {
                blind.filter.rehearse(window, &blind.channel.signature, symbol);
                blind.channel.prime(window);
            }
        }
        blind.publish();
        blind
    }

    fn publish(&mut self) {
        self.effort = self.filter.report(&mut self.weights);
        self.scaler.restore(&mut self.weights);
    }
}

impl<F: Constrained> Detector for Blind<F> {
    fn filter(&mut self, windows: Rows, outputs: &mut [C32]) {
        for (window, output) in windows.iter().zip(outputs) {
            *output = match self.scaler.scaled(window) {
                Some(window) => {
                    let z = finite(self.filter.step(window, &self.channel.signature));
                    self.channel.observe(window);
                    z
                }
                None => finite(dot(&self.weights, window)),
            };
        }
        self.publish();
    }

    fn weights(&self) -> &[C32] {
        &self.weights
    }

    fn effort(&self) -> Effort {
        self.effort
    }
}

/// The constant-modulus cost (|z|² − 1)² is least squares on x = z* r with the target 1. This is
/// that z*, limited so that one wild output cannot swamp the statistics.
pub(crate) fn modulus_gain(z: C32) -> C32 {
    const LIMIT: f32 = 4.0;
    z.conj() * (LIMIT / z.norm_sqr().sqrt()).min(1.0)
}
