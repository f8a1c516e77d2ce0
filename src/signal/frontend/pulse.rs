//! The chip matched filter, tabulated for every fraction of a sample.

use std::f64::consts::PI;

use super::conditioner::decimation;
use super::spline::Spline;
use crate::settings::config::{FrontEndConfig, Pulse};
use crate::signal::dsp::polyphase::Polyphase;

/// Fractions of a sample. Rounding to one of them leaves an error near −50 dB at 2.4 samples per chip.
const PHASES: usize = 64;
/// The slope is the difference of two filters this many chips early and late.
const SLOPE_SPACING: f64 = 0.25;

pub(crate) struct MatchedFilter {
    pub(super) bank: Polyphase,
    /// The derivative of the output with respect to the sampling time, per chip.
    pub(super) slope_bank: Polyphase,
    spline: Option<Spline>,
    /// Nominal tape samples per chip.
    pub samples_per_chip: f64,
    pub(super) config: FrontEndConfig,
}

impl MatchedFilter {
    pub fn new(config: &FrontEndConfig) -> Self {
        let samples_per_chip = config.samples_per_chip() / decimation(config) as f64;
        let reach = match config.pulse {
            Pulse::Rrc => (1.4 / config.rolloff).clamp(3.0, 12.0) * samples_per_chip,
            Pulse::Rect => (0.5 + SLOPE_SPACING) * samples_per_chip + 1.0,
        };
        let pulse = |chips: f64| pulse(config, samples_per_chip, chips);
        let bank = |shape: &dyn Fn(f64) -> f64| {
            Polyphase::new(PHASES, reach, |samples| shape(samples / samples_per_chip) / samples_per_chip)
        };
        let slope = |t: f64| (pulse(t - SLOPE_SPACING) - pulse(t + SLOPE_SPACING)) / (2.0 * SLOPE_SPACING);
        let (bank, slope_bank) = (bank(&pulse), bank(&slope));
        let response = |samples: f64| pulse(samples / samples_per_chip) / samples_per_chip;
        let spline = match config.pulse {
            Pulse::Rrc => Spline::new(response, bank.reach(), (1.0 + config.rolloff) / 2.0, samples_per_chip),
            Pulse::Rect => None,
        };
        Self { bank, slope_bank, spline, samples_per_chip, config: *config }
    }

    /// The filter in two stages, unless the rates or several interleaved `antennas` rule that out.
    pub(super) fn spline(&self, antennas: usize) -> Option<&Spline> {
        self.spline.as_ref().filter(|_| antennas == 1)
    }

    /// Where a user with this centre frequency lies on the tape, in cycles per sample.
    pub fn centre(&self, centre_hz: Option<f64>) -> f64 {
        self.config.offset_hz(centre_hz) / self.config.chip_rate_hz / self.samples_per_chip
    }

    /// The samples that the filter reads on either side of a chip's centre.
    pub fn reach(&self) -> usize {
        self.spline.as_ref().map_or(self.bank.reach(), Spline::reach)
    }
}

/// The sender's pulse on the tape, so many `chips` from its centre.
pub(super) fn pulse(config: &FrontEndConfig, samples_per_chip: f64, chips: f64) -> f64 {
    match config.pulse {
        Pulse::Rrc => root_raised_cosine(chips, config.rolloff),
        // The share of a sample's interval that lies within the chip.
        Pulse::Rect => (0.5 + (0.5 - chips.abs()) * samples_per_chip).clamp(0.0, 1.0),
    }
}

/// How many input samples a chip's centre lies after the sample that starts the chip.
pub(crate) fn first_centre(config: &FrontEndConfig) -> f64 {
    match config.pulse {
        Pulse::Rrc => 0.0,
        Pulse::Rect => (config.samples_per_chip() - 1.0) / 2.0,
    }
}

/// The pulse at `t` chips from its centre, with unit energy per chip.
pub(crate) fn root_raised_cosine(t: f64, rolloff: f64) -> f64 {
    // The spectrum's flat part and its two cosine edges each give one sinc, so nothing divides by zero.
    let sinc = |x: f64| if x.abs() < 1e-9 { 1.0 } else { (PI * x).sin() / (PI * x) };
    let edge = |sign: f64| sinc(rolloff * t + sign / 4.0) * (PI * (t + sign / 4.0)).cos();
    (1.0 - rolloff) * sinc((1.0 - rolloff) * t) + rolloff * (edge(1.0) + edge(-1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_root_raised_cosines_make_a_nyquist_pulse() {
        for (rolloff, lag) in [(0.25, 0.0), (0.25, 1.0), (0.35, 0.0), (0.35, 2.0), (1.0, 0.0), (1.0, 1.0)] {
            let times = (-400..=400).map(|i| f64::from(i) / 8.0);
            let sum: f64 =
                times.map(|t| root_raised_cosine(t, rolloff) * root_raised_cosine(t - lag, rolloff)).sum();
            assert!((sum / 8.0 - f64::from(lag == 0.0)).abs() < 1e-4, "roll-off {rolloff}, lag {lag}");
        }
    }
}
