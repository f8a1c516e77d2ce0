//! The shape of a user's received vectors.

use super::rows::Rows;
use crate::{C32, UserConfig};

/// How a stream of chips is cut into one window for each symbol. Antennas are interleaved chip by chip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    /// Chips per symbol (N).
    pub chips: usize,
    /// The bound on the channel's length, in chips (Lp).
    pub paths: usize,
    /// Antennas (A).
    pub antennas: usize,
}

impl Geometry {
    pub fn of(user: &UserConfig) -> Self {
        Self { chips: user.code.chips().len(), paths: user.paths, antennas: 1 }
    }

    /// The elements of one window: M·A, with M = N + Lp − 1.
    pub fn width(self) -> usize {
        self.extent(1) * self.antennas
    }

    /// The chips that the windows of `symbols` symbols cover.
    pub fn extent(self, symbols: usize) -> usize {
        symbols * self.chips + self.paths - 1
    }

    /// The windows of the first `symbols` symbols.
    pub fn windows(self, chips: &[C32], symbols: usize) -> Rows<'_> {
        Rows::new(chips, self.chips * self.antennas, self.width(), symbols)
    }
}
