//! A block's channel over time, from a RAKE finger on each of its paths.

use super::smoother::smooth_channel;
use super::tap_space::TapSpace;
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::kernels::{add_scaled, correlated, dot, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::model::transmission::SLOT;

/// The step μ of the decision-directed tracker. It lags by as many symbols as a slot has.
const TRACKING_STEP: f32 = 1.0 / SLOT as f32;

/// y[i] = Fᴴr[i] = b[i] t[i] + n[i], for the symbols b and the channel t, in white noise.
#[derive(Clone)]
pub(crate) struct Fingers {
    space: TapSpace,
    /// One row for each symbol, without the carrier.
    outputs: Matrix,
}

impl Fingers {
    /// From the received vectors, and the carrier's `turns` at each.
    pub fn new(space: TapSpace, rows: Rows, turns: &[C32]) -> Self {
        let mut outputs = space.filters.projected_each(rows);
        for (index, turn) in turns.iter().enumerate() {
            outputs.row_mut(index).iter_mut().for_each(|y| *y *= turn.conj());
        }
        Self { space, outputs }
    }

    /// The signature of a channel that holds still, from the first symbols' expected values and their `weights`.
    pub fn still_signature(&self, means: &[C32], weights: &[f32]) -> Matrix {
        let mean = self.mean(means, weights);
        self.space.signatures.combine_each(Rows::new(&mean, 0, mean.len(), 1))
    }

    /// One signature for each of their slots, unless `noise` of this power in a finger explains all changes.
    pub fn moving_signatures(&self, means: &[C32], weights: &[f32], noise: f32) -> Matrix {
        let (mean, heaviest) = (self.mean(means, weights), weights.iter().copied().fold(0.0, f32::max));
        let mut slots = Matrix::from_fn(means.len().div_ceil(SLOT), mean.len(), |_, tap| mean[tap]);
        // t[s] = t̄ + Σ w (y m* − t̄) / (SLOT · max w), so that a disturbed slot keeps nearer the mean.
        for (index, (m, weight)) in means.iter().zip(weights).enumerate() {
            let (slot, share) = (slots.row_mut(index / SLOT), weight / heaviest / SLOT as f32);
            add_scaled(slot, m.conj() * share, self.outputs.row(index));
            add_scaled(slot, C32::from(-share), &mean);
        }
        self.space.signatures.combine_each(smooth_channel(&slots, noise / SLOT as f32).slots.rows())
    }

    /// Every symbol, as decided by a tracker that follows the channel on from the `known` ones.
    pub fn track(&self, known: &[C32], modulation: Modulation) -> Vec<C32> {
        let mut channel = vec![C32::ZERO; self.outputs.width()];
        // t ← (1 − μ) t + μ y b*
        let step = |(index, y): (usize, &[C32])| {
            let symbol =
                known.get(index).copied().unwrap_or_else(|| modulation.nearest(dot(&channel, y), C32::ONE));
            scale(&mut channel, 1.0 - TRACKING_STEP);
            add_scaled(&mut channel, symbol.conj() * TRACKING_STEP, y);
            symbol
        };
        self.outputs.rows().iter().enumerate().map(step).collect()
    }

    /// t̄ = Σ w y m* / Σ w: a step of expectation maximisation, since each symbol has unit power.
    fn mean(&self, means: &[C32], weights: &[f32]) -> Vec<C32> {
        let total: f32 = weights.iter().sum();
        let shares: Vec<C32> = means.iter().zip(weights).map(|(m, weight)| m * (weight / total)).collect();
        correlated(self.outputs.rows().slice(0, means.len()), &shares)
    }
}
