//! Chip timing from decisions. Each form takes the slope of a filter's output over the sampling time, which is the
//! early-minus-late discriminator with no spacing.
//!
//! The `dll` is for a user who is being tracked, since it adds no delay. The line fit is for a
//! whole block, as in acquisition, joint detection and bursts, since it has no time to settle and need not.

pub(crate) mod dll;

use std::f64::consts::TAU;

use crate::signal::dsp::trend::{from_middle, spread};
use crate::signal::frontend::Timing;

/// How far the chip clock may be steered from nominal. Sound from a sender at 1 m/s is 3,000 ppm off.
pub(crate) const MAX_CLOCK_ERROR: f64 = 4000e-6;
/// The carrier offset, in radians per symbol, above which the mixer takes it over.
const HAND_OVER: f32 = 0.03;

/// The timing so many chips `later`, with chips longer by the share `stretch`, as far as a clock may be off.
pub(crate) fn steered(timing: Timing, later: f64, stretch: f64, nominal_step: f64) -> Timing {
    let timing = timing.after(later).stretched(stretch);
    let step =
        timing.step.clamp(nominal_step * (1.0 - MAX_CLOCK_ERROR), nominal_step * (1.0 + MAX_CLOCK_ERROR));
    Timing { step, ..timing }
}

/// The timing whose mixer takes out a carrier of `frequency` radians per symbol too, if that has grown large.
pub(crate) fn handed_over(timing: Timing, frequency: f32, chips: usize) -> Option<Timing> {
    (frequency.abs() > HAND_OVER).then(|| timing.retuned(f64::from(frequency) / TAU / chips as f64))
}

/// A block's timing error as a line τ + τ̇·u, in the time u from its middle.
pub(crate) struct TimingLine {
    /// τ and τ̇, which is per symbol.
    pub offset: f32,
    pub slope: f32,
    /// Their standard errors.
    pub offset_deviation: f32,
    pub slope_deviation: f32,
}

impl TimingLine {
    /// A Gauss–Newton step. Each symbol's `pulls` is its error times its weight, and the weights add up to `stiffness`.
    pub fn fit(pulls: impl ExactSizeIterator<Item = f32>, stiffness: f32) -> Self {
        let (symbols, mut sum, mut moment, mut squares) = (pulls.len(), 0.0, 0.0, 0.0);
        let (count, spread) = (symbols as f32, spread(symbols));
        // τ = Σ p / Σ w and τ̇ = n Σ p·u / (Σ w · Σ u²)
        for (i, pull) in pulls.enumerate() {
            let late = pull * (count / stiffness);
            (sum, moment, squares) =
                (sum + late, moment + late * from_middle(i, symbols), squares + late * late);
        }
        let (offset, slope) = (sum / count, moment / spread);
        let variance = (squares - offset * sum - slope * moment).max(0.0) / (count - 2.0);
        Self {
            offset,
            slope,
            offset_deviation: (variance / count).sqrt(),
            slope_deviation: (variance / spread).sqrt(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_line_is_found_with_its_standard_errors() {
        let late = |i: usize| 0.2 - 0.01 * from_middle(i, 100) + [0.1, -0.1, -0.1, 0.1][i % 4];
        let line = TimingLine::fit((0..100).map(|i| 3.0 * late(i)), 300.0);
        assert!((line.offset - 0.2).abs() < 1e-4 && (line.slope + 0.01).abs() < 1e-5);
        assert!((line.offset_deviation / 0.01 - 1.0).abs() < 0.03, "{}", line.offset_deviation);
    }
}
