//! What a session gives back, as plain values.

use crate::signal::burst::{Burst, BurstProgress, Bursts};
use crate::signal::frame::{Frame, FrameProgress, Frames};
use crate::signal::output::SymbolBatch;

/// What one call produced.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Output {
    /// New symbols. Each user's batches are in order.
    pub batches: Vec<SymbolBatch>,
    /// Samples found missing just before the ones given.
    pub gap: Option<Gap>,
    /// Bursts that have ended, and parts of long ones. Each user's are in order.
    pub bursts: Vec<Burst>,
    /// For each user whose bursts have been searched further, how far.
    pub burst_progress: Vec<BurstProgress>,
    /// Frames whose check holds. Each user's are in the order of their starts.
    pub frames: Vec<Frame>,
    /// For each user whose frames have been searched further, how far.
    pub frame_progress: Vec<FrameProgress>,
}

impl Output {
    /// With all that the listeners have found since they were last asked.
    pub(super) fn new(
        batches: Vec<SymbolBatch>,
        gap: Option<Gap>,
        bursts: &mut Bursts,
        frames: &mut Frames,
    ) -> Self {
        let ((bursts, burst_progress), (frames, frame_progress)) = (bursts.take(), frames.take());
        Self { batches, gap, bursts, burst_progress, frames, frame_progress }
    }
}

/// Samples that never arrived.
///
/// A short gap's symbols are emitted, unlocked. After a long one (over 256 symbol periods or 2²⁰
/// samples) the symbol index jumps by the periods missed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gap {
    /// The first missing sample.
    pub sample_index: u64,
    /// How many are missing.
    pub samples: u64,
}

/// What the input has been like.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct InputStats {
    /// Whole samples received.
    pub samples: u64,
    /// The index that the next sample will have.
    pub next_sample_index: u64,
    /// Samples that were NaN or infinite and were replaced by zero.
    pub blanked_samples: u64,
    /// Impulses that were blanked: runs of samples far above those around them.
    pub impulses: u64,
    /// Gaps that sample indices revealed.
    pub gaps: u64,
    /// Samples missing in those gaps.
    pub missing_samples: u64,
    /// Bytes of an incomplete sample, waiting for the rest.
    pub pending_bytes: usize,
}
