//! Steers a user's chip timing and clock within a window, with the front end.

use super::detect::{Channel, filter_slots};
use super::profile::SLOT;
use super::replica::Replica;
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::Timing;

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
const TIMING_TOLERANCE: f64 = 0.04;
const LOUD_TIMING_TOLERANCE: f64 = 0.25;
/// The furthest that a chip clock is steered from nominal.
const MAX_CLOCK_ERROR: f64 = 300e-6;

/// What is known of the timing's error, with the front end.
#[derive(Clone, Copy)]
pub(super) enum Sampling {
    Unknown,
    /// The timing has just been moved, and the taps have to follow before it is measured again.
    Moved,
    /// Too little to be worth a round. The next window starts from this better timing.
    Near(Timing),
}

/// How many chips later the user is than its replica, at the first symbol and at the last: a Newton step
/// on the residual's power, from the derivatives (`slopes`) of the residual's chips.
pub(super) fn timing_error(slopes: Rows, channel: &Channel, replica: &Replica) -> (f64, f64) {
    let (changes, count) = (filter_slots(slopes, |slot| channel.filter(slot)), slopes.count() as f32);
    let (mut offset, mut drift, mut scatter, mut stiffness) = (0.0, 0.0, 0.0, 0.0);
    for (i, (change, a)) in changes.iter().zip(&replica.amplitudes).enumerate() {
        let sinr = channel.sinr(i / SLOT);
        let pull = sinr * (change * a.conj()).re;
        (offset, drift) = (offset + pull, drift + pull * ((2 * i + 1) as f32 / count - 1.0));
        (scatter, stiffness) = (scatter + pull * pull, stiffness + PEAK_CURVATURE * sinr);
    }
    // Time runs from −1 to 1, so its mean square is a third.
    let step = |pull: f32, weight: f32, gain: f32| match pull.abs()
        > TIMING_SIGNIFICANCE * (scatter * weight).sqrt()
    {
        true => f64::from((gain * pull / (stiffness * weight)).clamp(-LONGEST_STEP, LONGEST_STEP)),
        false => 0.0,
    };
    let (offset, drift) = (step(offset, 1.0, OFFSET_GAIN), step(drift, 1.0 / 3.0, DRIFT_GAIN));
    (offset - drift, offset + drift)
}

/// Whether an error is too small to be worth another round.
pub(super) fn is_tolerable((first, last): (f64, f64), sinr: f32) -> bool {
    first.abs().max(last.abs()) < TIMING_TOLERANCE.min(LOUD_TIMING_TOLERANCE / f64::from(sinr.sqrt()))
}

/// The timing without the error that it has at the first and the last of so many `chips`.
pub(super) fn steer(timing: Timing, (first, last): (f64, f64), chips: usize, nominal_step: f64) -> Timing {
    let timing = timing.after(first).stretched((last - first) / chips as f64);
    let step =
        timing.step.clamp(nominal_step * (1.0 - MAX_CLOCK_ERROR), nominal_step * (1.0 + MAX_CLOCK_ERROR));
    Timing { step, ..timing }
}
