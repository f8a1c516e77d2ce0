//! A block of decisions.

use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::lanes::{BLOCK, Lanes};
use crate::signal::dsp::psk::levels;

/// Elements past the block's length, and silent symbols, are zero.
#[derive(Clone, Debug, Default)]
pub(crate) struct Decided {
    /// The outputs with the carrier removed, in the slicer's frame: for QPSK, near the diagonals.
    pub re: Lanes,
    pub im: Lanes,

    /// The decided symbols, turned back to the phase of the outputs.
    pub symbols: [C32; BLOCK],
    /// Σ |z|².
    pub power: f32,
    /// Σ Re(z t*), with t the decided symbol.
    pub agreement: f32,

    /// The symbols whose output is not exactly zero.
    pub live: usize,
    pub(crate) phase: PhaseError,
}

/// What a block says about the carrier loop.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PhaseError {
    /// How far the block's phase was ahead of the loop's, in radians.
    pub radians: f32,
    /// The correlation of successive symbols' errors.
    pub correlation: f32,
    /// The error across the decisions over that along them. Noise gives 1, and a phase that is off gives more.
    pub excess: f32,
    /// The gain with which the phase was followed symbol by symbol, and the frequency that this found; 0 if it was not.
    pub frequency: f32,
    pub symbol_gain: f32,
}

impl Decided {
    /// An output with the carrier removed: near 1, j, −1 or −j.
    #[inline(always)]
    pub fn soft(&self, modulation: Modulation, index: usize) -> C32 {
        C32::new(self.re[index], self.im[index]) * levels(modulation).conj()
    }

    #[inline(always)]
    pub fn is_silent(&self, index: usize) -> bool {
        (self.re[index] == 0.0) & (self.im[index] == 0.0)
    }
}
