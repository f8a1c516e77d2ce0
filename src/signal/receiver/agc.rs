//! Follows steps in the radio's gain, so that the detector sees a steady input.

use crate::settings::C32;
use crate::signal::dsp::quantile::median;
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::{levelling_gains, mean_power, symbol_levels};

/// A block is levelled only if its power, or that of its last `TAIL` symbols, has moved by these ratios.
const BLOCK_CHANGE: f32 = 1.2;
const TAIL: usize = 4;
const TAIL_CHANGE: f32 = 1.6;
/// Levelling must leave under this share of the error in the outputs' modulus.
const CLEARLY_LESS: f32 = 0.65;
/// A rise in power by this ratio, which the outputs do not share, is a new signal.
const NEWCOMER: f32 = 1.5;
/// The windows of the acquisition buffer from which the usual power is first taken.
const LOOKS: usize = 64;
/// The weight of one block in the usual power.
const SMOOTHING: f32 = 0.4;

/// A change in the input's power may be the radio's gain or other signals. It is the gain if the
/// outputs changed with it.
pub(super) struct Agc {
    /// The input's power that the filter is used to.
    usual: f32,
}

impl Agc {
    pub fn new(windows: Rows) -> Self {
        let powers = windows.iter().step_by(windows.count().div_ceil(LOOKS)).map(|r| mean_power(r, 1.0));
        let usual = median(powers.filter(|&power| power > 0.0));
        Self { usual: if usual > 0.0 { usual } else { 1.0 } }
    }

    /// Takes in a block that the filter copes with.
    pub fn observe(&mut self, windows: Rows) {
        self.usual += SMOOTHING * (mean_power(windows.data(), 1.0) - self.usual);
    }

    /// Whether a signal has joined that is strong enough to capture the filter.
    pub fn has_risen(&self, windows: Rows) -> bool {
        mean_power(windows.data(), 1.0) > NEWCOMER * self.usual
    }

    /// Each symbol's gain that undoes a change, if there was one. The outputs should have this `power`.
    pub fn gains(&self, windows: Rows, outputs: &[C32], power: f32) -> Option<Vec<f32>> {
        let moved = |rows: Rows, change: f32| {
            !(change.recip()..change).contains(&(mean_power(rows.data(), 1.0) / self.usual))
        };
        let tail = TAIL.min(windows.count());
        if !moved(windows, BLOCK_CHANGE) && !moved(windows.slice(windows.count() - tail, tail), TAIL_CHANGE) {
            return None;
        }
        let gains = levelling_gains(&symbol_levels(windows), self.usual);
        // Σ min((g |z| / a − 1)², 1)
        let error = |z: &C32, gain: f32| (gain * (z.norm_sqr() / power).sqrt() - 1.0).powi(2).min(1.0);
        let before: f32 = outputs.iter().map(|z| error(z, 1.0)).sum();
        let after: f32 = outputs.iter().zip(&gains).map(|(z, &gain)| error(z, gain)).sum();
        (after < CLEARLY_LESS * before).then_some(gains)
    }
}
