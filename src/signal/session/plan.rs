//! The sizes that follow from a configuration, and what they cost.

use crate::signal::acquire::{DENSE_LIMIT, MAX_COMPONENTS, search_bytes};
use crate::signal::detector;
use crate::signal::dsp::carrier::BLOCK;
use crate::signal::frontend::{decimation, first_centre};
use crate::{C32, SessionConfig, UserConfig};

/// The most samples unpacked before the users run, so that they are still in the cache.
pub(super) fn piece_samples(users: usize) -> usize {
    if users == 1 { 8192 } else { 32_768 }
}

/// One user's sizes.
pub(super) struct Plan {
    /// Chips per symbol (N).
    pub length: usize,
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
}

impl Plan {
    pub fn new(config: &SessionConfig, user: &UserConfig) -> Self {
        let length = user.code.chips().len();
        let window = length + user.paths - 1;
        let usual = (13 * window).clamp(256, 1024).min((1 << 18) / window).max(128) / BLOCK * BLOCK;
        let buffer = user.acquisition_symbols.unwrap_or(usual);
        let searches = user.acquire || config.front_end.is_some();
        let symbol_rate = config.front_end.map_or(1.0, |front_end| front_end.chip_rate_hz / length as f64);
        Self {
            length,
            block: if length > 256 { BLOCK / 2 } else { BLOCK },
            buffer,
            margin: if searches { length + 2 * user.paths + buffer * length / 2000 + 4 } else { 0 },
            searches,
            carrier_reach: user.max_carrier_offset_hz / symbol_rate,
        }
    }

    /// The most chips that the user needs on the tape at once.
    fn held_chips(&self, paths: usize) -> usize {
        (self.buffer + 1) * self.length + 5 * self.margin + paths + 32
    }
}

/// Relates positions on the tape to indices of input samples.
pub(super) struct Scale {
    /// The index of the sample at position 0.
    pub origin: u64,
    pub decimation: f64,
    /// Nominal input samples per chip.
    pub samples_per_chip: f64,
    pub sample_rate_hz: Option<f64>,
    /// How far a chip's centre lies after the sample with which it is said to start.
    centre: f64,
}

impl Scale {
    pub fn new(config: &SessionConfig) -> Self {
        let front_end = config.front_end.as_ref();
        Self {
            origin: 0,
            decimation: front_end.map_or(1, decimation) as f64,
            samples_per_chip: front_end.map_or(1.0, |front_end| front_end.samples_per_chip()),
            sample_rate_hz: front_end.map(|front_end| front_end.sample_rate_hz),
            centre: front_end.map_or(0.0, first_centre),
        }
    }

    /// The sample that starts the chip centred at `position`.
    pub fn sample_at(&self, position: f64) -> f64 {
        self.origin as f64 + (position * self.decimation - self.centre)
    }

    pub fn position_of(&self, sample: f64) -> f64 {
        (sample - self.origin as f64 + self.centre) / self.decimation
    }
}

impl SessionConfig {
    fn held_chips(&self) -> usize {
        self.users.iter().map(|user| Plan::new(self, user).held_chips(user.paths)).max().unwrap_or(0)
    }

    /// The most input samples that a user holds back while acquiring.
    pub fn acquisition_samples(&self) -> u64 {
        (self.held_chips() as f64 * Scale::new(self).samples_per_chip).ceil() as u64
    }

    /// An upper bound on the bytes that a session with this valid configuration uses, even while
    /// every user is acquiring, not counting its output.
    pub fn memory_bytes(&self) -> usize {
        let scale = Scale::new(self);
        let per_chip = scale.samples_per_chip / scale.decimation;
        let tape =
            (self.held_chips() as f64 * per_chip * 1.4) as usize + piece_samples(self.users.len()) * 9 / 8;
        let filters = self.front_end.map_or(0, |_| 32_768);
        let user_bytes = |user: &UserConfig| {
            let plan = Plan::new(self, user);
            let window = plan.length + user.paths - 1;
            let size = if window <= DENSE_LIMIT { window } else { user.paths + MAX_COMPONENTS };
            let fitting = 6 * size * window + (8 * user.paths + 16) * window + plan.buffer * (size + 24);
            let blocks = 3 * plan.block * plan.length + plan.buffer * plan.length;
            let search = if plan.searches { search_bytes(plan.length, user.paths, plan.buffer) } else { 0 };
            (fitting + blocks) * size_of::<C32>() + search + detector::memory_bytes(user, window)
        };
        (tape + filters) * size_of::<C32>() + self.users.iter().map(user_bytes).sum::<usize>()
    }
}
