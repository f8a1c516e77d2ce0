//! The detectors, behind one trait. Acquisition, carrier recovery and lock detection are shared
//! and live outside them.

use crate::dsp::matrix::Matrix;
use crate::dsp::rows::Rows;
use crate::{C32, ConfigError, Modulation, UserConfig};

/// What blind acquisition found. A detector may use all of it or start cold from the code alone.
pub(crate) struct Start<'a> {
    /// The code at each delay, one per row, of unit norm (Cᵀ).
    pub constraints: &'a Matrix,
    /// The buffer that acquisition worked on. Tracking begins at its first symbol.
    pub windows: Rows<'a>,
    /// The index of that symbol.
    pub first_index: u64,
    /// The fitted filter a, whose output aᴴr is near the unit circle.
    pub weights: &'a [C32],
    /// The channel h, at the input's scale and in phase with `weights`.
    pub channel: &'a [C32],
    /// The blind decisions on `windows`, with the carrier's phase still in them.
    pub targets: &'a [C32],
    /// The modulation.
    pub modulation: Modulation,
}

/// The shared carrier loop's verdict on a block.
pub(crate) struct Feedback<'a> {
    /// What `filter` gave.
    pub outputs: &'a [C32],
    /// The decided symbols, of unit modulus, turned back to the phase of `outputs`.
    pub decisions: &'a [C32],
}

/// The work that a detector put into the latest block.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Effort {
    /// Branches used, on average over the block's symbols.
    pub branches: f32,
    /// D, or 0.
    pub rank: usize,
    /// I, or 0.
    pub interpolator_taps: usize,
}

/// A linear detector that is tracking one user, a block of at most 32 received vectors at a time.
pub(crate) trait Detector: Send {
    /// Writes each symbol's output z, near the unit circle, from before adapting to that symbol.
    /// A detector that adapts symbol by symbol does so here.
    fn filter(&mut self, windows: Rows, outputs: &mut [C32]);

    /// Adapts to the block just filtered. Returns true if it wrote better outputs to `refined`.
    fn adapt(&mut self, _windows: Rows, _feedback: &Feedback, _refined: &mut [C32]) -> bool {
        false
    }

    /// Passes over symbols that are missing or silent.
    fn skip(&mut self, _symbols: usize) {}

    /// The equivalent full-length filter a, with z = aᴴr.
    fn weights(&self) -> &[C32];

    fn effort(&self) -> Effort {
        Effort::default()
    }
}

/// Refuses settings that the chosen detector cannot follow.
pub(crate) fn check(_user: &UserConfig) -> Result<(), ConfigError> {
    Ok(())
}
