//! The lengths that follow from a frame format, and what listening for it costs.

use super::demodulator::TRAINING_SYMBOLS;
use super::search::Search;
use crate::settings::C32;
use crate::settings::config::{Modulation, SessionConfig, UserConfig};
use crate::settings::frame::FrameFormat;
use crate::signal::model::template::{Layout, Needs, delay_spread};

/// The symbols that a search advances by: half a frame, so that a frame fills the second hop if it starts in the first.
const HOPS: (usize, usize) = (32, 256);
/// Over so many chips, a clock that is 20 ppm off drifts by most of one. A hop may be twice as long, and the first
/// block of a frame that long, but with no more than these symbols.
const STEADY_CHIPS: usize = 1 << 15;
const STEADY_SYMBOLS: usize = 1024;
/// With joint detection, a place is searched again until so many frames later, and at most so many symbols.
const OPEN_FRAMES: usize = 2;
const MOST_OPEN_SYMBOLS: usize = 4096;
/// The symbols after a frame's last that its paths and its clock may reach into.
const SPILL: usize = 3;
/// The window's room while it grows, in its own lengths.
const WINDOWS: usize = 3;
/// The copies of a frame's received vectors that a fit holds at once.
const COPIES: usize = 5;
/// As samples for each symbol, the fingers, the projections and the decoder's paths that go with it.
const PER_SYMBOL: usize = 256;

/// In symbols.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    pub shortest: usize,
    pub longest: usize,
    pub hop: usize,
    /// What is demodulated before the clock is known.
    pub first_block: usize,
}

impl Sizes {
    pub fn new(format: &FrameFormat, modulation: Modulation, layout: &Layout) -> Self {
        let longest = format.symbols(format.payload_bytes(), modulation);
        let shortest = if format.allows(1) { format.symbols(1, modulation) } else { longest };
        let (sync, steady) = (format.sync_bits() / modulation.bits_per_symbol(), STEADY_CHIPS / layout.chips);
        Self {
            shortest,
            longest,
            hop: (shortest / 2).min(2 * steady).clamp(HOPS.0, HOPS.1).max(sync),
            first_block: steady.clamp(HOPS.0, STEADY_SYMBOLS).max(2 * sync).min(shortest),
        }
    }

    /// For users who share a window.
    pub fn merged(self, other: Self) -> Self {
        let (shortest, longest) = (self.shortest.min(other.shortest), self.longest.max(other.longest));
        Self { shortest, longest, hop: self.hop.max(other.hop), ..self }
    }

    /// From a hop's start, what searching it reads, and the frames of this `length` that start in it.
    pub fn ahead(self, length: usize) -> usize {
        Search::symbols(self.hop).max(self.hop + length + SPILL)
    }

    /// How far before the latest hop frames may still be found.
    pub fn open(self, joint: bool) -> usize {
        if joint { (OPEN_FRAMES * self.longest).min(MOST_OPEN_SYMBOLS).next_multiple_of(self.hop) } else { 0 }
    }
}

/// What listening for one user's frames takes; nothing if it has no format.
pub(crate) fn needs(config: &SessionConfig, user: &UserConfig) -> Needs {
    let Some(format) = &user.frame else { return Needs::default() };
    let layout = Layout::new(config, user);
    let sizes = Sizes::new(format, user.modulation, &layout);
    let (ahead, behind) = match format.is_endless() {
        true => (Search::symbols(HOPS.1) + super::endless::block_symbols(sizes), TRAINING_SYMBOLS),
        false => (sizes.ahead(sizes.longest), TRAINING_SYMBOLS + sizes.open(config.joint)),
    };
    let width = layout.symbol_width() + 2 * delay_spread(&layout, user.paths);
    let fitted = (ahead + TRAINING_SYMBOLS) * (COPIES * width * layout.antennas + PER_SYMBOL);
    let samples =
        WINDOWS * (ahead + behind) * layout.period * layout.antennas + fitted + 4 * layout.transform;
    let decoding = if format.is_endless() { sizes.longest } else { 0 };
    Needs {
        tape_chips: (ahead + SPILL) * layout.chips,
        held_chips: (ahead + behind + decoding) * layout.chips,
        bytes: (samples + decoding * PER_SYMBOL) * size_of::<C32>(),
    }
}
