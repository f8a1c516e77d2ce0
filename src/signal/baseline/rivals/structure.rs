//! A family of linear filters, apart from what they are asked to output.

use crate::settings::C32;
use crate::signal::baseline::adaptive::solver::{Solver, Tuning};
use crate::signal::dsp::kernels::dot;

/// One term of a least-squares cost: the filter should turn x = `gain` · `window` into `target`.
pub(crate) struct Lesson<'a> {
    pub window: &'a [C32],
    pub gain: C32,
    pub target: C32,
    /// The p for which wᴴp = 1 must hold.
    pub constraint: Option<&'a [C32]>,
}

impl Lesson<'_> {
    pub fn write_input(&self, x: &mut [C32]) {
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

pub(super) struct FullRank {
    solver: Solver,
    input: Vec<C32>,
}

impl FullRank {
    pub fn new(weights: &[C32], tuning: Tuning) -> Self {
        Self { solver: Solver::new(weights.to_vec(), 1.0, tuning), input: weights.to_vec() }
    }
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
