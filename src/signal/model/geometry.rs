//! The shape of a user's received vectors.

use crate::settings::C32;
use crate::settings::config::UserConfig;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;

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
    /// On one antenna.
    pub fn of(user: &UserConfig) -> Self {
        Self { chips: user.code.chips().len(), paths: user.paths, antennas: 1 }
    }

    /// The channel's taps: Lp·A.
    pub fn taps(self) -> usize {
        self.paths * self.antennas
    }

    /// The elements that the windows of `symbols` symbols cover.
    pub fn elements(self, symbols: usize) -> usize {
        self.extent(symbols) * self.antennas
    }

    /// The code at each delay on each antenna, one tap per row: (C ⊗ I)ᵀ.
    pub fn delays(self, code: &[C32]) -> Matrix {
        Matrix::shifts(&interleaved(code, self.antennas), self.taps())
    }

    /// The power of each path, over all antennas.
    pub fn path_powers(self, taps: &[C32]) -> Vec<f32> {
        taps.chunks(self.antennas).map(|path| path.iter().map(C32::norm_sqr).sum()).collect()
    }

    /// The elements of one window: M·A, with M = N + Lp − 1.
    pub fn width(self) -> usize {
        self.elements(1)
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

/// A waveform as one of so many `antennas` hears it, with zeros in the others' places.
pub(crate) fn interleaved(waveform: &[C32], antennas: usize) -> Vec<C32> {
    let element = |i: usize| if i.is_multiple_of(antennas) { waveform[i / antennas] } else { C32::ZERO };
    (0..=(waveform.len() - 1) * antennas).map(element).collect()
}
