//! Filters within a subspace drawn from the covariance: the MSWF's and the eigenvectors'.

use super::structure::{Lesson, Structure};
use crate::settings::C32;
use crate::settings::config::Recursion;
use crate::signal::baseline::adaptive::moments::{Moments, Normal};
use crate::signal::baseline::adaptive::solver::{Solver, Tuning};
use crate::signal::dsp::kernels::dot;
use crate::signal::dsp::matrix::Matrix;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Span {
    /// p, Rp, R²p…, which is the multistage Wiener filter's. Without a constraint, d stands for p.
    Krylov,
    /// R's principal eigenvectors, followed by orthogonal iteration.
    Eigenvectors,
}

/// z = w̄ᴴSᴴr. S is renewed after each batch. RLS then solves for w̄; SG steps it every symbol.
pub(super) struct Subspace {
    span: Span,
    tuning: Tuning,
    moments: Moments,
    /// S, one orthonormal column per row.
    basis: Matrix,
    /// R S.
    images: Matrix,
    normal: Normal,
    /// w̄.
    reduced: Solver,
    weights: Vec<C32>,
    reduced_input: Vec<C32>,
    reduced_constraint: Vec<C32>,
    designed: bool,
}

impl Subspace {
    pub fn new(span: Span, weights: &[C32], rank: usize, tuning: Tuning) -> Self {
        let (width, zeros) = (weights.len(), vec![C32::ZERO; rank]);
        let period = if span == Span::Krylov { 8 } else { rank.max(16) };
        Self {
            span,
            tuning,
            moments: Moments::new(weights, tuning.prior_symbols, tuning.forgetting_factor, period),
            basis: Matrix::zeros(rank, width),
            images: Matrix::from_fn(rank, width, |i, j| f32::from(j == i * width / rank).into()),
            normal: Normal::new(rank),
            reduced: Solver::new(zeros.clone(), 1.0, Tuning { recursion: Recursion::Sg, ..tuning }),
            weights: weights.to_vec(),
            reduced_input: zeros.clone(),
            reduced_constraint: zeros,
            designed: false,
        }
    }

    fn renew_basis(&mut self, constraint: Option<&[C32]>) {
        let floor = 1e-4 * self.moments.mean_diagonal();
        for i in 0..self.rank() {
            let seed = match (self.span, i) {
                (Span::Krylov, 0) => constraint.unwrap_or(&self.moments.correlation),
                (Span::Krylov, _) => self.images.row(i - 1),
                (Span::Eigenvectors, _) => self.images.row(i),
            };
            self.basis.row_mut(i).copy_from_slice(seed);
            if self.span == Span::Eigenvectors {
                // A vector lost while R had too low a rank comes back from this.
                self.basis.row_mut(i)[i] += floor;
            }
            self.basis.orthonormalize_row(i, &mut self.reduced_input);
            self.moments.apply(self.basis.row(i), self.images.row_mut(i));
        }
    }
}

impl Structure for Subspace {
    fn learn(&mut self, lesson: &Lesson) {
        let least_squares = self.tuning.recursion == Recursion::Rls;
        if self.moments.push(lesson.window, lesson.gain, lesson.target) {
            self.renew_basis(lesson.constraint);
            self.basis.project(&self.weights, &mut self.reduced.weights);
            self.designed = true;
        } else if least_squares || !self.designed {
            return;
        }
        let constraint = lesson.constraint.map(|p| {
            self.basis.project(p, &mut self.reduced_constraint);
            &self.reduced_constraint[..]
        });
        if least_squares {
            self.normal.matrix.fill(|i, j| dot(self.basis.row(i), self.images.row(j)));
            self.normal.factor(self.tuning.loading_symbols);
            self.basis.project(&self.moments.correlation, &mut self.reduced_input);
            self.normal.solve(&self.reduced_input, constraint, &mut self.reduced.weights);
        } else {
            self.basis.project(lesson.window, &mut self.reduced_input);
            self.reduced_input.iter_mut().for_each(|x| *x *= lesson.gain);
            self.reduced.update(&self.reduced_input, lesson.target, constraint);
        }
        self.basis.combine_into(&self.reduced.weights, &mut self.weights);
    }

    fn weights(&self) -> &[C32] {
        &self.weights
    }

    fn rank(&self) -> usize {
        self.basis.count()
    }
}
