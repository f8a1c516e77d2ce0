//! The RAKE: a filter matched to the wanted user's channel, which ignores interference.

use super::interface::{Detector, Feedback, Start};
use crate::settings::C32;
use crate::settings::config::{DetectorConfig, Setting};
use crate::signal::dsp::kernels::{correlate, energy, filter, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::model::geometry::Geometry;

/// The symbols over which the channel is averaged by default.
const MEMORY: f32 = 256.0;

#[derive(Clone, Debug)]
pub(crate) struct RakeSettings {
    /// The share of the channel's mean that one symbol replaces.
    rate: f32,
}

impl RakeSettings {
    pub const IGNORED: &[Setting] = &[
        Setting::Recursion,
        Setting::Target,
        Setting::BranchRule,
        Setting::SnbThreshold,
        Setting::Rank,
        Setting::InterpolatorTaps,
        Setting::MaxBranches,
        Setting::OrderSelection,
        Setting::Decimation,
        Setting::FilterSharing,
        Setting::StepSize,
        Setting::TrainingBits,
    ];

    pub fn new(config: &DetectorConfig) -> Self {
        Self { rate: config.forgetting_factor.map_or(MEMORY.recip(), |factor| 1.0 - factor) }
    }
}

pub(crate) fn memory_bytes(geometry: Geometry) -> usize {
    (2 * geometry.paths * geometry.antennas + 4) * geometry.width() * size_of::<C32>()
}

pub(crate) struct Rake {
    constraints: Matrix,
    /// Gives the channel from `signature`, free of the interference that doubtful decisions echo.
    estimator: Matrix,
    /// The running mean of r t*, with t the decided symbols.
    signature: Vec<C32>,
    channel: Vec<C32>,
    weights: Vec<C32>,
    rate: f32,
}

impl Rake {
    pub fn new(settings: &RakeSettings, start: &Start) -> Self {
        let constraints = start.signature.constraints.clone();
        let mut rake = Self {
            estimator: start.fit.channel_estimator.clone(),
            signature: constraints.combine(&start.fit.channel),
            channel: start.fit.channel.clone(),
            weights: vec![C32::ZERO; constraints.width()],
            rate: settings.rate,
            constraints,
        };
        rake.match_signature();
        rake
    }

    fn match_signature(&mut self) {
        filter(self.estimator.rows(), &self.signature, &mut self.channel);
        self.weights.fill(C32::ZERO);
        correlate(self.constraints.rows(), &self.channel, &mut self.weights);
        let power = energy(&self.weights);
        scale(&mut self.weights, power.recip());
    }
}

impl Detector for Rake {
    fn filter(&mut self, windows: Rows, outputs: &mut [C32]) {
        filter(windows, &self.weights, outputs);
    }

    fn adapt(&mut self, windows: Rows, feedback: &Feedback, _refined: &mut [C32]) -> bool {
        let count = windows.count();
        let share = 1.0 - (1.0 - self.rate).powi(count as i32);
        let targets = feedback.decided.symbols.map(|t| t * share / count as f32);
        scale(&mut self.signature, 1.0 - share);
        correlate(windows, &targets[..count], &mut self.signature);
        self.match_signature();
        false
    }

    fn weights(&self) -> &[C32] {
        &self.weights
    }
}
