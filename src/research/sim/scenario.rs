//! What is simulated.

use crate::settings::code::{Code, LENGTHS};
use crate::settings::config::{ConfigError, MAX_ANTENNAS, Modulation};

/// Users, channels and noise. User 0 is the wanted one, and its mean energy per symbol is 1.
#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    /// The number of users (K).
    pub users: usize,
    /// Chips per period of the code (N), unless `codes` sets it.
    pub chips: usize,
    /// The periods that one symbol lasts (R).
    pub repeats: usize,
    /// The codes of the first users, equally long. The others get random ones.
    pub codes: Vec<Code>,
    /// The receiver's antennas (A). Each path has its own gain at each, and each has its own noise.
    pub antennas: usize,
    /// Every user's modulation.
    pub modulation: Modulation,
    /// User 0's mean energy per bit over the noise density, on each antenna.
    pub ebn0_db: f64,
    /// The paths' relative powers. Each path is one or two chips later than the last.
    pub path_powers_db: Vec<f64>,
    /// Clarke fading's Doppler frequency in cycles per symbol (f_D·T). At 0 the paths have fixed
    /// gains and random phases.
    pub doppler: f64,
    /// The standard deviation of the interferers' log-normal powers.
    pub power_spread_db: f64,
    /// Added to every interferer's power.
    pub near_far_db: f64,
    /// Each user's carrier offset lies within this, either way, in cycles per symbol.
    pub carrier_spread: f64,
    /// The symbols at which the first users start; `u64::MAX` for never. The others start at 0.
    pub starts: Vec<u64>,
    /// Bits that every user sends at the start of each frame.
    pub sync_word: Vec<u8>,
    /// The length of a frame.
    pub frame_symbols: u64,
    /// Fixes everything random. A user's code, channel and data do not depend on the other users.
    pub seed: u64,
}

impl Default for Scenario {
    /// The paper's uplink on static channels.
    fn default() -> Self {
        Self {
            users: 8,
            chips: 32,
            repeats: 1,
            codes: Vec::new(),
            antennas: 1,
            modulation: Modulation::default(),
            ebn0_db: 12.0,
            path_powers_db: vec![0.0, -3.0, -6.0],
            doppler: 0.0,
            power_spread_db: 1.5,
            near_far_db: 0.0,
            carrier_spread: 0.0,
            starts: Vec::new(),
            sync_word: Vec::new(),
            frame_symbols: 256,
            seed: 0,
        }
    }
}

impl Scenario {
    /// The codes' length.
    pub fn code_chips(&self) -> usize {
        self.codes.first().map_or(self.chips, |code| code.chips().len())
    }

    /// Chips per symbol, with all its repeats.
    pub fn chips(&self) -> usize {
        self.code_chips() * self.repeats
    }

    /// The samples of one symbol period, on all antennas together.
    pub fn stride(&self) -> usize {
        self.chips() * self.antennas
    }

    /// The longest that a channel can be, in chips.
    pub fn channel_chips(&self) -> usize {
        (2 * self.path_powers_db.len()).saturating_sub(1)
    }

    /// The noise's power per chip (N₀).
    pub fn noise_power(&self) -> f64 {
        power(-self.ebn0_db) / self.modulation.bits_per_symbol() as f64
    }

    /// Refuses what cannot be simulated.
    pub fn validate(&self) -> Result<(), ConfigError> {
        ConfigError::check("users", self.users, self.codes.len().max(1)..=256)?;
        ConfigError::check("chips", self.code_chips(), LENGTHS)?;
        ConfigError::check("repeats", self.repeats, 1..=LENGTHS.end() / self.code_chips())?;
        ConfigError::check("antennas", self.antennas, 1..=MAX_ANTENNAS)?;
        if self.codes.iter().any(|code| code.chips().len() != self.code_chips()) {
            return Err(ConfigError::new("codes", "differ in length; give codes of one length"));
        }
        ConfigError::check("ebn0_db", self.ebn0_db, -30.0..=100.0)?;
        ConfigError::check("number of paths", self.path_powers_db.len(), 1..=16)?;
        for &power_db in &self.path_powers_db {
            ConfigError::check("path_powers_db", power_db, -60.0..=60.0)?;
        }
        ConfigError::check("doppler", self.doppler, 0.0..=0.1)?;
        ConfigError::check("power_spread_db", self.power_spread_db, 0.0..=20.0)?;
        ConfigError::check("near_far_db", self.near_far_db, -60.0..=60.0)?;
        ConfigError::check("carrier_spread", self.carrier_spread, 0.0..=0.5)?;
        let sync_symbols = self.sync_word.len().div_ceil(self.modulation.bits_per_symbol()) as u64;
        ConfigError::check("frame_symbols", self.frame_symbols, sync_symbols.max(1)..=u64::MAX)?;
        self.sync_word.iter().try_for_each(|&bit| ConfigError::check("sync_word", bit, 0..=1))
    }
}

/// The power ratio of so many decibels.
pub(super) fn power(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}
