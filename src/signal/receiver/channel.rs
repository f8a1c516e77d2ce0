//! Follows the wanted user's channel, to report it and to notice when a filter leaves that user.

use crate::C32;
use crate::signal::acquire::{Fit, Signature};
use crate::signal::dsp::carrier::Decided;
use crate::signal::dsp::kernels::{correlate, dot, energy};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;

pub(super) struct ChannelWatch {
    /// The running estimate of h.
    pub taps: Vec<C32>,
    estimator: Matrix,
    /// The share of the filter's output that the wanted code explains: at acquisition, and lately.
    first_share: f32,
    share: f32,
    first_edge: f32,
    signature: Vec<C32>,
    latest: Vec<C32>,
    response: Vec<C32>,
}

impl ChannelWatch {
    pub fn new(fit: &Fit, signature: &Signature) -> Self {
        let response = signature.constraints.projected(&fit.weights);
        let share = (dot(&response, &fit.channel).re / fit.recovered.quality).min(1.0);
        Self {
            taps: fit.channel.clone(),
            estimator: fit.channel_estimator.clone(),
            first_share: share,
            share,
            first_edge: edge_share(&fit.channel),
            signature: vec![C32::ZERO; fit.weights.len()],
            latest: response.clone(),
            response,
        }
    }

    pub fn observe(&mut self, windows: Rows, decided: &Decided, weights: &[C32], signature: &Signature) {
        self.signature.fill(C32::ZERO);
        correlate(windows, &decided.symbols[..windows.count()], &mut self.signature);
        self.estimator.project(&self.signature, &mut self.latest);
        signature.constraints.project(weights, &mut self.response);
        let share = (dot(&self.response, &self.latest) / dot(weights, &self.signature)).re;
        if share.is_finite() {
            self.share += 0.4 * (share.clamp(-1.0, 2.0) - self.share);
            let symbols = windows.count() as f32;
            self.taps
                .iter_mut()
                .zip(&self.latest)
                .for_each(|(tap, sum)| *tap += 0.25 * (sum / symbols - *tap));
        }
    }

    /// Whether the filter now follows some other user.
    pub fn is_captured(&self) -> bool {
        self.share < 0.5 * self.first_share
    }

    /// Whether the channel has slid to an end of the window.
    pub fn has_slid(&self) -> bool {
        edge_share(&self.taps) > self.first_edge + 0.3
    }
}

fn edge_share(taps: &[C32]) -> f32 {
    (taps[0].norm_sqr() + taps[taps.len() - 1].norm_sqr()) / energy(taps)
}
