//! The interpolator: a short filter over the whole of `a`, which follows its gain and timing.

use super::stage::{AdaptationRate, Gradient, Stage, best_order};
use crate::settings::C32;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{correlate, filter};
use crate::signal::dsp::lanes::BLOCK;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;

/// The weight that the earlier steps keep in the outputs' covariance: about four blocks' worth.
const FORGETTING: f32 = 0.75;
/// Its loading, as a share of its power, since the shifted filters' outputs can be nearly alike.
const LOADING: f32 = 0.05;

pub(super) struct Interpolator {
    pub stage: Stage,
    /// The taps in use (I).
    pub order: usize,
    /// Copies of the filter moved by 0, 1, −1, 2… chips.
    shifts: Matrix,
    outputs: Matrix,
    covariance: Hermitian,
    /// The sum of the weights of the blocks in `covariance`.
    mass: f32,
    whitener: Matrix,
    directions: Matrix,
}

impl Interpolator {
    pub fn new(taps: usize, width: usize) -> Self {
        Self {
            stage: Stage::new(taps, width),
            order: taps,
            shifts: Matrix::zeros(taps, width),
            outputs: Matrix::zeros(taps, BLOCK),
            covariance: Hermitian::zeros(taps),
            mass: 0.0,
            whitener: Matrix::zeros(taps, taps),
            directions: Matrix::zeros(taps, width),
        }
    }

    /// Whitens the shifted filters' outputs on `windows` and steps along them.
    pub fn step(
        &mut self,
        windows: Rows,
        adaptation: &AdaptationRate,
        gradient: &mut Gradient,
        weights: &mut [C32],
    ) {
        let (taps, width, count) = (self.shifts.count(), weights.len(), windows.count());
        for tap in 0..taps {
            let (by, row) = (tap.div_ceil(2), self.shifts.row_mut(tap));
            let (to, from) = if tap % 2 == 1 { (by, 0) } else { (0, by) };
            row[to..][..width - by].copy_from_slice(&weights[from..][..width - by]);
            filter(windows, row, &mut self.outputs.row_mut(tap)[..count]);
        }
        let scratch = &mut [C32::ZERO; 8];
        self.mass = FORGETTING * self.mass + 1.0;
        self.covariance.scale(1.0 - self.mass.recip());
        self.covariance.add_gram(
            self.outputs.rows().columns(0, count),
            (self.mass * count as f32).recip(),
            scratch,
        );
        self.covariance.whiten_into(LOADING * self.covariance.mean_diagonal(), &mut self.whitener, scratch);
        self.directions.data_mut().fill(C32::ZERO);
        for tap in 0..taps {
            correlate(self.shifts.rows(), self.whitener.row(tap), self.directions.row_mut(tap));
        }
        self.stage.step(self.directions.rows(), self.order, adaptation, gradient, weights);
    }

    pub fn select_order(&mut self) {
        self.order = best_order(self.stage.lags.iter().copied());
    }
}
