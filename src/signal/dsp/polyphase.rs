//! A real filter, tabulated for every fraction of a sample.

use crate::settings::C32;

/// Four taps, each in both parts of a number. They lie within one cache line.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub(super) struct Quad(pub [C32; 4]);

/// The bank that `kernels::resample` takes.
pub(crate) struct Polyphase {
    /// One phase after another.
    pub(super) quads: Vec<Quad>,
    taps: usize,
    /// Turns a position's fraction into its phase.
    pub(super) shift: u32,
}

impl Polyphase {
    /// `phases` is a power of two. The `pulse` is asked at so many samples from its centre, for at least
    /// `reach` on either side.
    pub fn new(phases: usize, reach: f64, pulse: impl Fn(f64) -> f64) -> Self {
        let taps = ((2.0 * reach).ceil() as usize).next_multiple_of(4);
        let tap = |index: usize| {
            let fraction = ((index / taps) as f64 + 0.5) / phases as f64;
            let value = pulse((index % taps) as f64 - (taps / 2 - 1) as f64 - fraction) as f32;
            C32::new(value, value)
        };
        let quads = (0..phases * taps).step_by(4).map(|first| Quad(std::array::from_fn(|k| tap(first + k))));
        Self { quads: quads.collect(), taps, shift: u32::BITS - phases.ilog2() }
    }

    /// A multiple of four.
    pub fn taps(&self) -> usize {
        self.taps
    }

    /// The samples that it reads on either side of an output.
    pub fn reach(&self) -> usize {
        self.taps / 2
    }

    /// A position's first sample, and its phase.
    #[inline(always)]
    pub(super) fn locate(&self, position: u64) -> (usize, usize) {
        ((position >> 32) as usize, (position as u32 >> self.shift) as usize)
    }
}

/// Samples in the 32.32 fixed point of positions.
pub(crate) fn fixed(samples: f64) -> u64 {
    (samples * (1u64 << 32) as f64) as u64
}
