//! Steers a user's chip timing and clock within a window, with the front end.

use super::detect::{SlotChannel, filter_slots};
use crate::settings::C32;
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::timing::{TimingLine, steered};
use crate::signal::frontend::Timing;
use crate::signal::model::transmission::{SLOT, Transmission};

/// How sharply a chip's matched output falls off its peak, per chip squared.
const PEAK_CURVATURE: f32 = 3.6;
/// The taps take up about half of a timing error, so the steps are made longer by these factors.
const OFFSET_GAIN: f32 = 1.7;
const DRIFT_GAIN: f32 = 1.2;
/// A step is made only if it is this many times its own standard error, and is at most so many chips.
const TIMING_SIGNIFICANCE: f32 = 2.0;
const LONGEST_STEP: f32 = 0.4;
/// A timing error is left to the next window if it is under so many chips, which costs the user 0.01 dB,
/// and under the second figure over √SINR, which leaves a tenth of one symbol's noise uncancelled.
const TIMING_TOLERANCE: f32 = 0.04;
const LOUD_TIMING_TOLERANCE: f32 = 0.25;

/// What is known of the timing's error.
#[derive(Clone, Copy)]
pub(super) enum Sampling {
    Unknown,
    /// The timing has just been moved, and the taps have to follow before it is measured again.
    Moved,
    /// Too little to be worth a round. The next window starts from this better timing.
    Near(Timing),
}

/// A better timing than the `transmission` was cancelled with, from the derivatives (`slopes`) of the residual's
/// chips. Also says whether it is worth another round, at this `sinr`.
pub(super) fn retimed(
    slopes: Rows,
    channel: &SlotChannel,
    transmission: &Transmission,
    sinr: f32,
    nominal_step: f64,
) -> (Timing, bool) {
    let changes = filter_slots(slopes, |slot| channel.filter(slot));
    let pull = |(i, (change, a)): (usize, (&C32, &C32))| channel.sinr(i / SLOT) * (change * a.conj()).re;
    let stiffness = PEAK_CURVATURE * (0..changes.len()).map(|i| channel.sinr(i / SLOT)).sum::<f32>();
    let line = TimingLine::fit(changes.iter().zip(&transmission.amplitudes).enumerate().map(pull), stiffness);
    let step = |error: f32, deviation: f32, gain: f32| match error.abs() > TIMING_SIGNIFICANCE * deviation {
        true => (gain * error).clamp(-LONGEST_STEP, LONGEST_STEP),
        false => 0.0,
    };
    // In chips: at the window's middle, and from there to its end.
    let offset = step(line.offset, line.offset_deviation, OFFSET_GAIN);
    let drift = step(line.slope, line.slope_deviation, DRIFT_GAIN * changes.len() as f32 / 2.0);
    let stretch = 2.0 * f64::from(drift) / (changes.len() * transmission.chips) as f64;
    let tolerance = TIMING_TOLERANCE.min(LOUD_TIMING_TOLERANCE / sinr.sqrt());
    (
        steered(transmission.timing, (offset - drift).into(), stretch, nominal_step),
        offset.abs() + drift.abs() >= tolerance,
    )
}
