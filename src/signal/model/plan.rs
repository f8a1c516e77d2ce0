//! The sizes that follow from a configuration.

use super::geometry::Geometry;
use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::dsp::lanes::BLOCK;

/// An acquisition buffer holds this many symbols for each element of the window: enough for a fit
/// within about half a decibel of the best filter.
const SYMBOLS_PER_ELEMENT: usize = 13;
const USUAL_BUFFERS: (usize, usize) = (256, 1024);
/// The same for several antennas, and their longest. An array works at a lower SINR, where a fit loses more.
const ARRAY_BUFFER: (usize, usize) = (16, 2048);
/// A long code's buffer is cut down to this many chips, but not below `SHORTEST_BUFFER` symbols.
const BUFFER_CHIPS: usize = 1 << 18;
const SHORTEST_BUFFER: usize = 128;
/// Longer codes take half blocks, which stay in the cache between a block's two passes.
const WHOLE_BLOCK_CHIPS: usize = 256;
/// A clock may slip by one chip in this many, at twice the largest error that is followed.
const CHIPS_PER_SLIP: usize = 2000;

/// One user's sizes.
pub(crate) struct Plan {
    pub geometry: Geometry,
    /// Symbols per tracking block (T).
    pub block: usize,
    /// Symbols per acquisition buffer.
    pub buffer: usize,
    /// Chips around that buffer into which a search may move it.
    pub margin: usize,
    /// Whether timing or carrier has to be found.
    pub searches: bool,
    /// In cycles per symbol, either way.
    pub carrier_reach: f64,
    /// Periods of the code per symbol sent (R). Everything above counts each period as a symbol.
    pub repeats: usize,
}

impl Plan {
    pub fn new(config: &SessionConfig, user: &UserConfig) -> Self {
        let geometry = Geometry { antennas: config.antennas, ..Geometry::of(user) };
        let length = geometry.chips;
        let (per_element, longest) =
            if config.antennas > 1 { ARRAY_BUFFER } else { (SYMBOLS_PER_ELEMENT, USUAL_BUFFERS.1) };
        let wanted = (per_element * geometry.width()).clamp(USUAL_BUFFERS.0, longest);
        let usual = wanted.min(BUFFER_CHIPS / geometry.extent(1)).max(SHORTEST_BUFFER) / BLOCK * BLOCK;
        let buffer = user.acquisition_symbols.unwrap_or(usual);
        let searches = user.acquire || config.front_end.is_some();
        let symbol_rate = config.front_end.map_or(1.0, |front_end| front_end.chip_rate_hz / length as f64);
        Self {
            geometry,
            block: if length > WHOLE_BLOCK_CHIPS { BLOCK / 2 } else { BLOCK },
            buffer,
            margin: if searches { length + 2 * user.paths + buffer * length / CHIPS_PER_SLIP + 4 } else { 0 },
            searches,
            repeats: user.repeats,
            carrier_reach: user.max_carrier_offset_hz / symbol_rate,
        }
    }

    /// The most periods that wait to be summed, with the symbol before them.
    pub fn held_periods(&self) -> usize {
        if self.repeats > 1 { (REPEATS_LOOKAHEAD + 3) * self.repeats } else { 0 }
    }

    /// The most chips that the user needs on the tape at once.
    pub fn held_chips(&self) -> usize {
        self.geometry.extent(self.buffer + 1) + 5 * self.margin + 33
    }
}

/// The symbols seen past one of several periods before it is summed. If they hold no change, its edges do not matter.
pub(crate) const REPEATS_LOOKAHEAD: usize = 4;
