//! A structure that adapts without training.

use super::structure::{Lesson, Structure};
use crate::settings::C32;
use crate::signal::baseline::adaptive::blind::{Constrained, modulus_gain};
use crate::signal::detector::Effort;

/// What a blind filter minimises, subject to wᴴp = 1.
#[derive(Clone, Copy)]
pub(super) enum Cost {
    /// E(|z|² − 1)².
    Modulus,
    /// E|z|².
    Variance,
}

pub(super) struct Unsupervised {
    pub cost: Cost,
    pub structure: Box<dyn Structure>,
}

impl Constrained for Unsupervised {
    fn step(&mut self, window: &[C32], signature: &[C32]) -> C32 {
        let z = self.structure.output(window);
        self.rehearse(window, signature, z);
        z
    }

    fn rehearse(&mut self, window: &[C32], signature: &[C32], symbol: C32) {
        let (gain, target) = match self.cost {
            Cost::Modulus => (modulus_gain(symbol), C32::ONE),
            Cost::Variance => (C32::ONE, C32::ZERO),
        };
        self.structure.learn(&Lesson { window, gain, target, constraint: Some(signature) });
    }

    fn report(&mut self, weights: &mut [C32]) -> Effort {
        weights.copy_from_slice(self.structure.weights());
        Effort { rank: self.structure.rank(), ..Effort::default() }
    }
}
