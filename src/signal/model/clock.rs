//! How positions on the tape relate to the input's sample indices, and how the input ends.

use crate::settings::config::SessionConfig;
use crate::signal::frontend::{decimation, first_centre};

/// Relates positions on the tape to indices of input samples.
#[derive(Clone, Copy)]
pub(crate) struct SampleClock {
    /// The index of the sample at position 0.
    pub origin: u64,
    pub decimation: f64,
    /// Nominal input samples per chip.
    pub samples_per_chip: f64,
    pub sample_rate_hz: Option<f64>,
    /// How far a chip's centre lies after the sample with which it is said to start.
    centre: f64,
}

impl SampleClock {
    pub fn new(config: &SessionConfig) -> Self {
        let front_end = config.shared_front_end();
        let front_end = front_end.as_ref();
        Self {
            origin: 0,
            decimation: front_end.map_or(1, decimation) as f64,
            samples_per_chip: config.samples_per_chip(),
            sample_rate_hz: front_end.map(|front_end| front_end.sample_rate_hz),
            centre: front_end.map_or(0.0, first_centre),
        }
    }

    /// The sample that starts the chip centred at `position`.
    pub fn sample_at(&self, position: f64) -> f64 {
        self.origin as f64 + (position * self.decimation - self.centre)
    }

    pub fn position_of(&self, sample: f64) -> f64 {
        (sample - self.origin as f64 + self.centre) / self.decimation
    }
}

/// How the samples end.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum End {
    /// For good: the last symbols are detected from what there is of them.
    Finish,
    /// To go on elsewhere: only symbols that arrived whole are detected.
    Suspend,
}
