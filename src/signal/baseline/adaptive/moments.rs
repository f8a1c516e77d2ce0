//! Running second moments, and the normal equations that they give.

use super::solver::constrain;
use crate::settings::C32;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{correlate, filter, scale};
use crate::signal::dsp::matrix::Matrix;

/// R = Σ αⁿ x xᴴ and d = Σ αⁿ x t*, brought up to date a batch at a time.
#[derive(Clone, Debug)]
pub(crate) struct Moments {
    /// R, one column per row.
    pub covariance: Matrix,
    /// d.
    pub correlation: Vec<C32>,
    /// Σ αⁿ.
    pub mass: f32,
    alpha: f32,
    pending: Matrix,
    targets: Vec<C32>,
    /// αⁿ for each place in the batch.
    ages: Vec<f32>,
    column: Vec<C32>,
}

impl Moments {
    /// Starts from R = `prior` · I, with the d for which R⁻¹d is `weights`.
    pub fn new(weights: &[C32], prior: f32, alpha: f32, batch: usize) -> Self {
        let size = weights.len();
        Self {
            covariance: Matrix::from_fn(size, size, |i, j| (f32::from(i == j) * prior).into()),
            correlation: weights.iter().map(|w| w * prior).collect(),
            mass: 0.0,
            alpha,
            pending: Matrix::zeros(batch, size),
            targets: Vec::with_capacity(batch),
            ages: (0..batch as i32).rev().map(|age| alpha.powi(age)).collect(),
            column: vec![C32::ZERO; batch],
        }
    }

    /// Takes x = `gain` · `window`. Returns true if that completed a batch.
    pub fn push(&mut self, window: &[C32], gain: C32, target: C32) -> bool {
        let place = self.targets.len();
        self.pending.row_mut(place).iter_mut().zip(window).for_each(|(x, r)| *x = r * gain);
        self.targets.push(target * self.ages[place]);
        if self.targets.len() < self.ages.len() {
            return false;
        }
        let (batch, decay) = (self.pending.rows(), self.ages[0] * self.alpha);
        self.mass = decay * self.mass + self.ages.iter().sum::<f32>();
        scale(&mut self.correlation, decay);
        correlate(batch, &self.targets, &mut self.correlation);
        scale(self.covariance.data_mut(), decay);
        for j in 0..batch.width() {
            self.column
                .iter_mut()
                .zip(batch.iter())
                .zip(&self.ages)
                .for_each(|((c, x), age)| *c = x[j] * age);
            correlate(batch, &self.column, self.covariance.row_mut(j));
        }
        self.targets.clear();
        true
    }

    /// out = R x.
    pub fn apply(&self, x: &[C32], out: &mut [C32]) {
        self.covariance.project(x, out);
    }

    pub fn mean_diagonal(&self) -> f32 {
        let size = self.correlation.len();
        (0..size).map(|i| self.covariance.row(i)[i].re).sum::<f32>() / size as f32
    }
}

/// Solves R w = d, if need be subject to wᴴp = 1.
#[derive(Clone, Debug)]
pub(crate) struct Normal {
    /// R, for the caller to fill before `factor`.
    pub matrix: Hermitian,
    /// R⁻¹ = Σ row rowᴴ.
    pub whitener: Matrix,
    overlaps: Vec<C32>,
    direction: Vec<C32>,
}

impl Normal {
    pub fn new(size: usize) -> Self {
        let (overlaps, direction) = (vec![C32::ZERO; size], vec![C32::ZERO; size]);
        Self { matrix: Hermitian::zeros(size), whitener: Matrix::zeros(size, size), overlaps, direction }
    }

    /// Factors R + `loading` · I.
    pub fn factor(&mut self, loading: f32) {
        self.matrix.whiten_into(loading, &mut self.whitener, &mut self.overlaps);
    }

    /// Takes R from `moments` and factors it.
    pub fn factor_moments(&mut self, moments: &Moments, loading: f32) {
        self.matrix.fill(|i, j| moments.covariance.row(j)[i]);
        self.factor(loading);
    }

    /// w = R⁻¹(d − λp), with the λ that meets the constraint.
    pub fn solve(&mut self, correlation: &[C32], constraint: Option<&[C32]>, weights: &mut [C32]) {
        let mut invert = |x: &[C32], out: &mut [C32]| {
            filter(self.whitener.rows(), x, &mut self.overlaps);
            out.fill(C32::ZERO);
            correlate(self.whitener.rows(), &self.overlaps, out);
        };
        invert(correlation, weights);
        if let Some(p) = constraint {
            invert(p, &mut self.direction);
            constrain(weights, p, &self.direction);
        }
    }
}
