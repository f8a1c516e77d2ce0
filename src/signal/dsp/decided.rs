//! A block of decisions.

use std::f32::consts::FRAC_PI_4;

use super::follow::{quadrant, slice};
use crate::{C32, Modulation};

/// The most symbols in a block (T).
pub(crate) const BLOCK: usize = 32;

/// One number for each symbol of a block.
pub(crate) type Lanes = [f32; BLOCK];

/// Elements past the block's length, and silent symbols, are zero.
#[derive(Clone, Debug, Default)]
pub(crate) struct Decided {
    /// The outputs with the carrier removed, in the slicer's frame: for QPSK, near the diagonals.
    pub re: Lanes,
    pub im: Lanes,
    /// Each decision, in quarter turns.
    pub turns: [u8; BLOCK],
    /// The decided symbols, turned back to the phase of the outputs.
    pub symbols: [C32; BLOCK],
    /// Σ |z|².
    pub power: f32,
    /// Σ Re(z t*), with t the decided symbol.
    pub agreement: f32,
    /// Σ (|z|² − 1)².
    pub cm_error: f32,
    /// The symbols whose output is not exactly zero.
    pub live: usize,
    pub(super) phase: PhaseError,
}

/// What a block says about the carrier loop.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PhaseError {
    /// How far the block's phase was ahead of the loop's, in radians.
    pub radians: f32,
    /// The correlation of successive symbols' errors.
    pub correlation: f32,
    /// The gain with which the phase was followed symbol by symbol; 0 if it was not.
    pub symbol_gain: f32,
}

impl Decided {
    /// The decision on one `soft` symbol that has no carrier left.
    pub fn of_symbol(modulation: Modulation, soft: C32) -> Self {
        let (quadrature, mut decided) = (modulation.order() == 4, Self::default());
        let u = if quadrature { soft * C32::cis(FRAC_PI_4) } else { soft };
        (decided.re[0], decided.im[0], decided.live) = (u.re, u.im, usize::from(u != C32::ZERO));
        (decided.power, decided.agreement) = (u.norm_sqr(), (u * slice(u, quadrature).conj()).re);
        decided.read_turns(quadrature);
        decided
    }

    /// Sets `turns` from the signs of `re` and `im`.
    #[inline(always)]
    pub(super) fn read_turns(&mut self, quadrature: bool) {
        for i in 0..BLOCK {
            self.turns[i] = quadrant(C32::new(self.re[i], self.im[i]), quadrature);
        }
    }

    #[inline(always)]
    pub fn is_silent(&self, index: usize) -> bool {
        (self.re[index] == 0.0) & (self.im[index] == 0.0)
    }
}

/// A sum in an order that vectorises.
#[inline(always)]
pub(crate) fn sum(x: &Lanes) -> f32 {
    let s = fold(x);
    ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]))
}

#[inline(always)]
fn fold(x: &Lanes) -> [f32; 8] {
    let mut s = [0.0; 8];
    for k in 0..8 {
        s[k] = (x[k] + x[k + 8]) + (x[k + 16] + x[k + 24]);
    }
    s
}
