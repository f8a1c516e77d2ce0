//! One user's signal over a stretch of time, as the receivers know it.

use super::template::Layout;
use crate::settings::C32;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::frontend::Timing;

/// The symbols that share one channel and one noise level. At a Doppler of 2·10⁻³ cycles per symbol,
/// that leaves an error near −28 dB.
pub(crate) const SLOT: usize = 16;

/// One symbol's timing and carrier, from which its neighbours' follow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Alignment {
    /// The symbol's index.
    pub index: i64,
    pub timing: Timing,
    /// The carrier that `timing` leaves, in radians per symbol.
    pub frequency: f32,
}

impl Alignment {
    /// The same signal at another symbol, each of so many `chips`.
    pub fn at(self, index: i64, chips: usize) -> Self {
        Self { index, timing: self.timing.after(((index - self.index) * chips as i64) as f64), ..self }
    }
}

/// All that it takes to rebuild a burst, or a window of a continuous user: x = Σ a[i] s[i], with each symbol's
/// signature s = Ch at its own place.
#[derive(Clone)]
pub(crate) struct Transmission {
    /// Of the first symbol's window.
    pub timing: Timing,
    /// Chips per symbol.
    pub chips: usize,
    /// One row for each slot, or a single one for all.
    pub signatures: Matrix,
    /// Each symbol's expected value a, on the carrier that `timing` leaves.
    pub amplitudes: Vec<C32>,
}

impl Transmission {
    /// So many symbols on a `grid` of a window's samples, with one `signature` and none of them decided yet.
    pub fn undecided(layout: &Layout, grid: Grid, count: usize, signature: &[C32]) -> Self {
        let step = grid.period / layout.chips as f64;
        Self {
            timing: Timing { position: grid.origin, step, frequency: 0.0, phase: 0.0 },
            chips: layout.chips,
            signatures: Matrix::from_fn(1, signature.len(), |_, i| signature[i]),
            amplitudes: vec![C32::ZERO; count],
        }
    }

    pub fn signature(&self, slot: usize) -> &[C32] {
        self.signatures.row(slot.min(self.signatures.count() - 1))
    }

    /// Where its symbols' windows start.
    pub fn grid(&self) -> Grid {
        Grid { origin: self.timing.position, period: self.timing.step * self.chips as f64 }
    }

    /// Moves its symbols on to this `grid`. The carrier's phase goes with the first.
    pub fn move_to(&mut self, grid: Grid) {
        (self.timing.position, self.timing.step) = (grid.origin, grid.period / self.chips as f64);
    }
}

/// Evenly spaced symbols. Each is read from the nearest sample on.
#[derive(Clone, Copy)]
pub(crate) struct Grid {
    /// The position of symbol 0.
    pub origin: f64,
    /// Samples per symbol.
    pub period: f64,
}

impl Grid {
    pub fn new(start: i64, period: usize) -> Self {
        Self { origin: start as f64, period: period as f64 }
    }

    pub fn exactly(self, symbol: i64) -> f64 {
        self.origin + symbol as f64 * self.period
    }

    pub fn at(self, symbol: i64) -> i64 {
        (self.exactly(symbol) + 0.5).floor() as i64
    }

    /// The same grid, counted from this symbol.
    pub fn counted_from(self, symbol: i64) -> Self {
        Self { origin: self.exactly(symbol), ..self }
    }

    pub fn delayed(self, samples: i64) -> Self {
        Self { origin: self.origin + samples as f64, ..self }
    }
}
