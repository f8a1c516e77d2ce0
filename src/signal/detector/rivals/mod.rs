//! The receivers that the paper compares BARC with.
//!
//! Each is a structure (which filters it can form) and a criterion (what they should output).

mod auxiliary;
mod joint;
mod subspace;
#[cfg(test)]
mod tests;

use auxiliary::Auxiliary;
use joint::Joint;
use subspace::{Span, Subspace};

use super::Effort;
use super::adaptive::blind::{Constrained, modulus_gain};
use super::adaptive::solver::Solver;
use super::adaptive::{Origin, rank, tuning};
use crate::signal::dsp::kernels::dot;
use crate::{C32, DetectorConfig, DetectorKind};

/// One term of a least-squares cost: the filter should turn x = `gain` · `window` into `target`.
pub(crate) struct Lesson<'a> {
    pub window: &'a [C32],
    pub gain: C32,
    pub target: C32,
    /// The p for which wᴴp = 1 must hold.
    pub constraint: Option<&'a [C32]>,
}

impl Lesson<'_> {
    fn write_input(&self, x: &mut [C32]) {
        x.iter_mut().zip(self.window).for_each(|(x, r)| *x = r * self.gain);
    }
}

/// A family of linear filters and a way to adapt within it.
pub(crate) trait Structure: Send {
    fn learn(&mut self, lesson: &Lesson);

    /// The equivalent full-length filter.
    fn weights(&self) -> &[C32];

    /// D, or 0 at full rank.
    fn rank(&self) -> usize;

    fn output(&self, window: &[C32]) -> C32 {
        dot(self.weights(), window)
    }
}

/// The structure of the configured rival.
pub(crate) fn structure(config: &DetectorConfig, origin: &Origin) -> Box<dyn Structure> {
    let (weights, window) = (&origin.weights, origin.weights.len());
    let (tuning, rank) = (tuning(config, window), rank(config, window));
    match config.kind {
        DetectorKind::Mswf | DetectorKind::MswfTrained => {
            Box::new(Subspace::new(Span::Krylov, weights, rank, tuning))
        }
        DetectorKind::Eig => Box::new(Subspace::new(Span::Eigenvectors, weights, rank, tuning)),
        DetectorKind::Jio => Box::new(Joint::new(weights, origin.basis, rank, tuning)),
        DetectorKind::Avf => Box::new(Auxiliary::new(weights, rank, tuning)),
        _ => Box::new(FullRank { solver: Solver::new(weights.clone(), 1.0, tuning), input: weights.clone() }),
    }
}

/// One weight per chip.
struct FullRank {
    solver: Solver,
    input: Vec<C32>,
}

impl Structure for FullRank {
    fn learn(&mut self, lesson: &Lesson) {
        lesson.write_input(&mut self.input);
        self.solver.update(&self.input, lesson.target, lesson.constraint);
    }

    fn weights(&self) -> &[C32] {
        &self.solver.weights
    }

    fn rank(&self) -> usize {
        0
    }
}

/// What a blind filter minimises, subject to wᴴp = 1.
#[derive(Clone, Copy)]
pub(crate) enum Criterion {
    /// E(|z|² − 1)².
    Modulus,
    /// E|z|².
    Variance,
}

impl Criterion {
    pub fn on(self, structure: Box<dyn Structure>) -> impl Constrained {
        BlindRival { criterion: self, structure }
    }
}

struct BlindRival {
    criterion: Criterion,
    structure: Box<dyn Structure>,
}

impl Constrained for BlindRival {
    fn step(&mut self, window: &[C32], signature: &[C32]) -> C32 {
        let z = self.structure.output(window);
        self.rehearse(window, signature, z);
        z
    }

    fn rehearse(&mut self, window: &[C32], signature: &[C32], symbol: C32) {
        let (gain, target) = match self.criterion {
            Criterion::Modulus => (modulus_gain(symbol), C32::ONE),
            Criterion::Variance => (C32::ONE, C32::ZERO),
        };
        self.structure.learn(&Lesson { window, gain, target, constraint: Some(signature) });
    }

    fn report(&mut self, weights: &mut [C32]) -> Effort {
        weights.copy_from_slice(self.structure.weights());
        Effort { rank: self.structure.rank(), ..Effort::default() }
    }
}
