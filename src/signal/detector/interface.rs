//! What every detector takes and gives.

use strum::{Display, VariantArray};

use crate::settings::C32;
use crate::signal::acquire::Fit;
use crate::signal::dsp::rows::Rows;
use crate::signal::model::decided::Decided;
use crate::signal::model::signature::Signature;

/// What blind acquisition found. A detector may use all of it or start cold from the code alone.
pub(crate) struct Start<'a> {
    pub signature: &'a Signature,
    /// The buffer that acquisition worked on. Tracking begins at its first symbol.
    pub windows: Rows<'a>,
    /// The index of that symbol.
    pub first_index: u64,
    pub fit: &'a Fit,
}

/// The shared carrier loop's verdict on a block.
pub(crate) struct Feedback<'a> {
    /// What `filter` gave.
    pub outputs: &'a [C32],
    pub decided: &'a Decided,
}

/// The kind of filter that gives a user's symbols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, VariantArray)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum FilterKind {
    /// BARC's, whose branches adapt. Only this kind has a branch count of its own.
    Branches,
    /// One that BARC solves for whole: in fast fading, or on an acquisition buffer over which it drifts.
    Solved,
    /// Joint detection's, after the other users are cancelled. BARC goes on beside it, as its first stage.
    Joint,
    /// One that is fitted to each burst.
    Burst,
    /// That of a detector without branches, such as the RAKE.
    #[default]
    Other,
}

/// The work that a detector put into the latest block.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Effort {
    pub filter: FilterKind,
    /// The branches that adapted, on average over the block's symbols; 0 if none did.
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

    /// The radians per symbol of the carrier that the filter has been following itself, and now leaves to
    /// the carrier loop.
    fn take_rotation(&mut self) -> f32 {
        0.0
    }

    /// Whether it follows the user's channel through fades, so that a fall in the SINR is no fault of the filter.
    fn follows_fades(&self) -> bool {
        false
    }

    /// Whether it does, and foresaw that the user is faded now.
    fn is_in_fade(&self) -> bool {
        false
    }

    /// Whether it follows them so closely that a new fit, which also tracks backwards, would add next to nothing.
    fn keeps_up(&self) -> bool {
        false
    }

    /// Whether it still draws on outputs that it worked out from the acquisition buffer. They have the carrier
    /// that the buffer had, so the mixer must not be retuned meanwhile.
    fn is_replaying(&self) -> bool {
        false
    }

    /// Passes over symbols that are missing or silent.
    fn skip(&mut self, _symbols: usize) {}

    /// The equivalent full-length filter a, with z = aᴴr.
    fn weights(&self) -> &[C32];

    /// The latest block's work.
    fn effort(&self) -> Effort {
        Effort::default()
    }
}
