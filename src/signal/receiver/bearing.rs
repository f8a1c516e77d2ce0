//! Where a receiver holds its user to be, for joint detection to read and to correct.

use super::Receiver;
use crate::signal::frontend::Timing;

/// One symbol's timing and carrier, from which its neighbours' follow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bearing {
    /// The symbol's index.
    pub index: i64,
    pub timing: Timing,
    /// The carrier that `timing` leaves, in radians per symbol.
    pub frequency: f32,
}

impl Bearing {
    /// The same signal at another symbol, each of so many `chips`.
    pub fn at(self, index: i64, chips: usize) -> Self {
        Self { index, timing: self.timing.after(((index - self.index) * chips as i64) as f64), ..self }
    }
}

impl Receiver {
    /// Of the next symbol.
    pub fn bearing(&self) -> Bearing {
        let frequency = self.state.tracker().map_or(0.0, |tracker| tracker.demodulator.carrier.frequency());
        Bearing { index: self.cursor.index, timing: self.cursor.timing, frequency }
    }

    pub fn is_tracking(&self) -> bool {
        self.state.is_tracking()
    }

    /// Moves a receiver that has lost its user to where the user is known to be, by at most a quarter
    /// of a symbol, so that both keep counting the same symbols.
    pub fn guide(&mut self, known: Bearing) {
        let (chips, timing) = (self.plan.geometry.chips, self.cursor.timing);
        let late = (known.at(self.cursor.index, chips).timing.position - timing.position) / timing.step;
        let most = (chips / 4) as f64;
        if !self.is_tracking() && late.abs() >= most {
            self.cursor.timing = timing.after(most.copysign(late));
        }
    }
}
