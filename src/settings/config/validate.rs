//! The ranges within which the signal processing is sound.

use std::fmt::Display;
use std::ops::RangeInclusive;

use super::{DetectorConfig, FrontEndConfig, Reception, SessionConfig, UserConfig};
use crate::settings::code::LENGTHS;

const MAX_PATHS: usize = 64;
pub(crate) const MAX_ANTENNAS: usize = 8;
/// Paths times antennas. A search's time grows with its cube.
const MAX_TAPS: usize = 128;
const MAX_REPEATS: usize = 1024;
/// The most chip rates between a user's centre and the front end's. Its filter runs at the rate that spans both.
const MAX_OFFSET_CHIP_RATES: f64 = 48.0;
const MAX_SAMPLES_PER_CHIP: f64 = 65_536.0;
/// The widest carrier search, either way, in symbol rates.
const MAX_SEARCH_SYMBOL_RATES: f64 = 128.0;
pub(crate) const MAX_SYNC_BITS: usize = 256;
/// Chips times antennas. A frame that ends is held whole.
const MAX_FRAME_CHIPS: usize = 1 << 24;
const MAX_TRAINING_BITS: usize = 65_536;
/// Indices stay exact in an f64, with room to count on.
pub(crate) const MAX_INDEX: u64 = 1 << 52;

const NEEDS_RATES: &str = "hertz mean nothing without rates; give the sample rate and the chip rate too";

/// A setting that cannot work, and what would.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}: {problem}")]
#[non_exhaustive]
pub struct ConfigError {
    /// The setting's path, such as `users[0].paths`.
    pub field: String,
    /// What is wrong and how to mend it.
    pub problem: String,
}

impl ConfigError {
    pub(crate) fn new(field: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { field: field.into(), problem: problem.into() }
    }

    /// The same error, for a setting inside `parent`.
    pub(crate) fn within(self, parent: &str) -> Self {
        Self::new(format!("{parent}.{}", self.field), self.problem)
    }

    /// Refuses a `value` outside `range`, NaN included.
    pub(crate) fn check<T: PartialOrd + Display>(
        field: &str,
        value: T,
        range: RangeInclusive<T>,
    ) -> Result<(), Self> {
        if range.contains(&value) {
            return Ok(());
        }
        Err(Self::new(field, format!("{value} is out of range; use {} to {}", range.start(), range.end())))
    }
}

impl SessionConfig {
    /// Checks every setting against the range that holds whatever the detector.
    pub(crate) fn check_ranges(&self) -> Result<(), ConfigError> {
        if self.users.is_empty() {
            return Err(ConfigError::new("users", "is empty; give at least one user's code"));
        }
        if let Some(front_end) = &self.front_end {
            front_end.validate().map_err(|e| e.within("front_end"))?;
        }
        ConfigError::check("antennas", self.antennas, 1..=MAX_ANTENNAS)?;
        if self.swap_iq && self.format.is_real() {
            return Err(ConfigError::new(
                "swap_iq",
                "real samples have no Q; to mirror the spectrum, negate the centre frequency",
            ));
        }
        self.users.iter().enumerate().try_for_each(|(index, user)| {
            user.validate(self).map_err(|e| e.within(&format!("users[{index}]")))
        })
    }
}

impl FrontEndConfig {
    fn validate(&self) -> Result<(), ConfigError> {
        ConfigError::check("chip_rate_hz", self.chip_rate_hz, 1e-3..=1e12)?;
        if !(1.0..=MAX_SAMPLES_PER_CHIP).contains(&self.samples_per_chip()) {
            let problem = format!(
                "{} Hz does not suit a chip rate of {} Hz; use 1 to {MAX_SAMPLES_PER_CHIP} samples per chip",
                self.sample_rate_hz, self.chip_rate_hz
            );
            return Err(ConfigError::new("sample_rate_hz", problem));
        }
        ConfigError::check("rolloff", self.rolloff, 0.05..=1.0)?;
        let nyquist = self.sample_rate_hz / 2.0;
        ConfigError::check("center_frequency_hz", self.center_frequency_hz, -nyquist..=nyquist)
    }
}

impl UserConfig {
    fn validate(&self, session: &SessionConfig) -> Result<(), ConfigError> {
        let (chips, front_end) = (self.code.chips().len(), session.front_end.as_ref());
        ConfigError::check(
            "paths",
            self.paths,
            1..=MAX_PATHS.min(2 * chips + 1).min(MAX_TAPS / session.antennas),
        )?;
        self.validate_centre(front_end)?;
        self.validate_repeats()?;
        match front_end {
            Some(front_end) => {
                let searched = chips * if self.is_listened_for() { self.repeats } else { 1 };
                let widest = front_end.chip_rate_hz * (MAX_SEARCH_SYMBOL_RATES / searched as f64).min(0.5);
                ConfigError::check("max_carrier_offset_hz", self.max_carrier_offset_hz, 0.0..=widest)?;
            }
            None if self.max_carrier_offset_hz != 0.0 => {
                return Err(ConfigError::new("max_carrier_offset_hz", NEEDS_RATES));
            }
            None => {}
        }
        self.validate_sync_word()?;
        self.validate_frame(session.antennas)?;
        if let Some(symbols) = self.acquisition_symbols {
            ConfigError::check("acquisition_symbols", symbols, 32..=8192)?;
        }
        ConfigError::check("resume_bursts_sample_index", self.resume_bursts.unwrap_or(0), 0..=MAX_INDEX)?;
        if let Some(resume) = self.resume {
            ConfigError::check("resume.symbol_index", resume.symbol_index, 0..=MAX_INDEX)?;
            ConfigError::check("resume.sample_index", resume.sample_index, 0..=MAX_INDEX)?;
        }
        self.check_bits("detector.training_bits", &self.detector.training_bits, MAX_TRAINING_BITS)?;
        self.detector.validate(chips + self.paths - 1).map_err(|e| e.within("detector"))
    }

    fn validate_centre(&self, front_end: Option<&FrontEndConfig>) -> Result<(), ConfigError> {
        let Some(centre) = self.center_frequency_hz else { return Ok(()) };
        let refuse = |problem: String| Err(ConfigError::new("center_frequency_hz", problem));
        let Some(front_end) = front_end else { return refuse(NEEDS_RATES.into()) };
        let nyquist = front_end.sample_rate_hz / 2.0;
        ConfigError::check("center_frequency_hz", centre, -nyquist..=nyquist)?;
        if front_end.offset_hz(Some(centre)).abs() > MAX_OFFSET_CHIP_RATES * front_end.chip_rate_hz {
            return refuse(format!(
                "lies over {MAX_OFFSET_CHIP_RATES} chip rates from the others' centre; receive it on its own"
            ));
        }
        Ok(())
    }

    fn validate_repeats(&self) -> Result<(), ConfigError> {
        ConfigError::check("repeats", self.repeats, 1..=MAX_REPEATS)?;
        let most = LENGTHS.end() / self.code.chips().len();
        let problem = if self.repeats > most && self.is_listened_for() {
            format!(
                "make a burst's or a frame's symbol longer than {} chips; use at most {most}",
                LENGTHS.end()
            )
        } else if self.repeats > 1 && !self.detector.training_bits.is_empty() {
            "does not work with training; write the code out that many times instead".into()
        } else {
            return Ok(());
        };
        Err(ConfigError::new("repeats", problem))
    }

    fn validate_sync_word(&self) -> Result<(), ConfigError> {
        if self.sync_word.is_empty() {
            return Ok(());
        }
        if self.modulation.is_differential() {
            let problem = format!("{} needs none; leave it out, or use qpsk or bpsk", self.modulation);
            return Err(ConfigError::new("sync_word", problem));
        }
        if self.sync_word.len() < 8 {
            return Err(ConfigError::new(
                "sync_word",
                "would match by chance; use at least 8 bits, better 32",
            ));
        }
        self.check_bits("sync_word", &self.sync_word, MAX_SYNC_BITS)
    }

    fn validate_frame(&self, antennas: usize) -> Result<(), ConfigError> {
        ConfigError::check("resume_frames_sample_index", self.resume_frames.unwrap_or(0), 0..=MAX_INDEX)?;
        let Some(format) = &self.frame else {
            let missing =
                ConfigError::new("frame", "is missing; give a format, or ask for symbols or bursts");
            return if self.reception == Reception::Frames { Err(missing) } else { Ok(()) };
        };
        format.check_modulation(self.modulation).map_err(|e| e.within("frame"))?;
        let symbols = format.symbols(format.payload_bytes(), self.modulation);
        let (chips, most) = (symbols * self.code.chips().len() * self.repeats, MAX_FRAME_CHIPS / antennas);
        if chips > most && !format.is_endless() {
            let problem = format!("make a frame of {chips} chips; use a shorter payload, for at most {most}");
            return Err(ConfigError::new("frame.payload_bytes", problem));
        }
        Ok(())
    }

    fn check_bits(&self, field: &str, bits: &[u8], most: usize) -> Result<(), ConfigError> {
        let problem = if bits.len() > most {
            format!("has {} bits; use at most {most}", bits.len())
        } else if let Some(at) = bits.iter().position(|&bit| bit > 1) {
            format!("bit {at} is {}; use only 0 and 1", bits[at])
        } else if !bits.len().is_multiple_of(self.modulation.bits_per_symbol()) {
            format!("has {} bits; {} needs an even number", bits.len(), self.modulation)
        } else {
            return Ok(());
        };
        Err(ConfigError::new(field, problem))
    }
}

impl DetectorConfig {
    fn validate(&self, window: usize) -> Result<(), ConfigError> {
        fn optional<T: PartialOrd + Display>(
            field: &str,
            value: Option<T>,
            range: RangeInclusive<T>,
        ) -> Result<(), ConfigError> {
            value.map_or(Ok(()), |value| ConfigError::check(field, value, range))
        }
        optional("snb_threshold", self.snb_threshold, 1.0..=10.0)?;
        optional("max_branches", self.max_branches, 1..=64)?;
        optional("rank", self.rank, 1..=window)?;
        optional("interpolator_taps", self.interpolator_taps, 1..=window.min(8))?;
        optional("step_size", self.step_size, 1e-6..=1.0)?;
        optional("forgetting_factor", self.forgetting_factor, 0.9..=1.0)
    }
}
