//! Follows the wanted user's channel, to report it and to notice when a filter leaves that user.

use crate::settings::C32;
use crate::signal::acquire::Fit;
use crate::signal::dsp::kernels::{correlate, dot, energy};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::mean_power;
use crate::signal::model::decided::Decided;
use crate::signal::model::geometry::Geometry;
use crate::signal::model::signature::Signature;

/// The weights of the latest look in the running share and in the running taps.
const SHARE_SMOOTHING: f32 = 0.4;
const TAP_SMOOTHING: f32 = 0.25;
/// A filter is captured once the code explains under this much of what it first did.
const CAPTURED: f32 = 0.5;
/// A single strong interferer reaches this by chance in one look of 400.
const STRANGE: f32 = 6.0;
/// The share of the user's own signature that its model may miss.
const FLAW: f32 = 0.15;
/// The channel has slid once this much more of its power lies in the window's end taps.
const SLID: f32 = 0.3;

pub(super) struct ChannelMonitor {
    /// The running estimate of h.
    pub taps: Vec<C32>,
    pub geometry: Geometry,
    estimator: Matrix,
    /// The share of the filter's output that the wanted code explains: at acquisition, and lately.
    first_share: f32,
    share: f32,
    first_edge: f32,
    /// The part of mean(r t*) that the code does not explain, over what the user and chance put there.
    strangeness: f32,
    signature: Vec<C32>,
    latest: Vec<C32>,
    response: Vec<C32>,
}

impl ChannelMonitor {
    pub fn new(fit: &Fit, signature: &Signature) -> Self {
        let response = signature.constraints.projected(&fit.weights);
        let share = (dot(&response, &fit.channel).re / fit.recovered.quality).min(1.0);
        Self {
            taps: fit.channel.clone(),
            geometry: signature.geometry,
            estimator: fit.channel_estimator.clone(),
            first_share: share,
            share,
            strangeness: 0.0,
            first_edge: edge_share(signature.geometry, &fit.channel),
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
            self.share += SHARE_SMOOTHING * (share.clamp(-1.0, 2.0) - self.share);
            let symbols = windows.count() as f32;
            self.taps
                .iter_mut()
                .zip(&self.latest)
                .for_each(|(tap, sum)| *tap += TAP_SMOOTHING * (sum / symbols - *tap));
            // ‖p − Ch‖² / (flaw · ‖Ch‖² + Σ ‖r‖²), for the sum p over the block
            let total = energy(&self.signature);
            let own = signature.constraints.combine(&self.latest);
            let unexplained = total - 2.0 * dot(&own, &self.signature).re + energy(&own);
            self.strangeness = unexplained
                / (FLAW * symbols * symbols * energy(&self.taps)
                    + symbols * mean_power(windows.data(), 1.0) * windows.width() as f32);
        }
    }

    /// Whether the filter now follows some other user.
    pub fn is_captured(&self) -> bool {
        self.share < CAPTURED * self.first_share
    }

    /// Whether the decisions follow something that the code does not explain. A filter that passes
    /// a new signal as it is does not look captured.
    pub fn is_strange(&self) -> bool {
        self.strangeness > STRANGE
    }

    /// Whether the channel has slid to an end of the window.
    pub fn has_slid(&self) -> bool {
        edge_share(self.geometry, &self.taps) > self.first_edge + SLID
    }
}

fn edge_share(geometry: Geometry, taps: &[C32]) -> f32 {
    let powers = geometry.path_powers(taps);
    (powers[0] + powers[powers.len() - 1]) / energy(taps)
}
