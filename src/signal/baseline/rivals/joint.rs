//! JointlyOptimised iterative optimisation (JIO) of a projection and a reduced-rank filter.

use super::structure::{Lesson, Structure};
use crate::settings::C32;
use crate::signal::baseline::adaptive::solver::{Solver, Tuning};
use crate::signal::dsp::kernels::{add_scaled, energy, scale};
use crate::signal::dsp::matrix::Matrix;

/// z = w̄ᴴSᴴr, with S and w̄ adapted in turn.
///
/// For a given w̄ the cost depends on S only through a = S w̄. So S makes the least change that
/// takes `a` where a full-rank step would: S += Δa w̄ᴴ / w̄ᴴw̄.
pub(super) struct JointlyOptimised {
    /// S, one column per row.
    pub(super) projection: Matrix,
    /// Holds S w̄ between lessons.
    full: Solver,
    /// w̄.
    pub(super) reduced: Solver,
    change: Vec<C32>,
    input: Vec<C32>,
    reduced_input: Vec<C32>,
    reduced_constraint: Vec<C32>,
}

impl JointlyOptimised {
    /// S starts as the first filter and then the code's `delays`, which lets w̄ recombine the paths.
    pub fn new(weights: &[C32], delays: &Matrix, rank: usize, tuning: Tuning) -> Self {
        let width = weights.len();
        let mut projection = Matrix::from_fn(rank, width, |i, j| match i {
            0 => weights[j],
            i if i < delays.count() => delays.row(i)[j],
            i => f32::from(i == j).into(),
        });
        projection.orthonormalize();
        // Both steps correct the same error, so the second is kept small.
        let slower = Tuning { step_size: tuning.step_size * 0.1, ..tuning };
        Self {
            full: Solver::new(weights.to_vec(), 1.0, tuning),
            reduced: Solver::new(projection.projected(weights), 1.0, slower),
            projection,
            change: vec![C32::ZERO; width],
            input: vec![C32::ZERO; width],
            reduced_input: vec![C32::ZERO; rank],
            reduced_constraint: vec![C32::ZERO; rank],
        }
    }
}

impl Structure for JointlyOptimised {
    fn learn(&mut self, lesson: &Lesson) {
        lesson.write_input(&mut self.input);
        self.change.copy_from_slice(&self.full.weights);
        self.full.update(&self.input, lesson.target, lesson.constraint);
        self.change.iter_mut().zip(&self.full.weights).for_each(|(before, after)| *before = after - *before);
        let length = energy(&self.reduced.weights) + f32::MIN_POSITIVE;
        for (column, w) in self.reduced.weights.iter().enumerate() {
            add_scaled(self.projection.row_mut(column), w.conj() / length, &self.change);
        }

        self.projection.project(&self.input, &mut self.reduced_input);
        let constraint = lesson.constraint.map(|p| {
            self.projection.project(p, &mut self.reduced_constraint);
            &self.reduced_constraint[..]
        });
        self.reduced.update(&self.reduced_input, lesson.target, constraint);
        self.projection.combine_into(&self.reduced.weights, &mut self.full.weights);

        // Only the product of the two scales matters, and each would wander.
        let size = energy(self.projection.rows().data()) / self.rank() as f32;
        if size.is_normal() && !(0.25..=4.0).contains(&size) {
            scale(self.projection.data_mut(), size.sqrt().recip());
            scale(&mut self.reduced.weights, size.sqrt());
        }
    }

    fn weights(&self) -> &[C32] {
        &self.full.weights
    }

    fn rank(&self) -> usize {
        self.projection.count()
    }
}
