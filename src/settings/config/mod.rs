//! What a session is asked to do. [`SessionConfig::validate`] judges it.

mod detector;
mod signal;
mod validate;
mod warnings;

pub(crate) use detector::Setting;
pub use detector::{
    BranchRule, Decimation, DetectorConfig, DetectorKind, FilterSharing, OrderSelection, Recursion, Target,
};
pub(crate) use signal::GRAY;
pub use signal::{FrontEndConfig, Modulation, Pulse, Reception, SampleFormat};
pub use validate::ConfigError;
pub(crate) use validate::{MAX_ANTENNAS, MAX_INDEX, MAX_SYNC_BITS};

use crate::Code;
use crate::settings::frame::FrameFormat;

/// One stream of samples and the users to detect in it.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SessionConfig {
    /// How the samples are packed.
    pub format: SampleFormat,
    /// Exchange I and Q, which mirrors the spectrum.
    pub swap_iq: bool,
    /// The coherent channels that are used together (A), 1 to 8. They are interleaved sample by
    /// sample, and sample indices count one for all of them.
    pub antennas: usize,
    /// Filtering and resampling. Without it the input is one sample per chip.
    pub front_end: Option<FrontEndConfig>,
    /// The users to detect; at least one.
    pub users: Vec<UserConfig>,
    /// Fill [`SymbolBatch::soft`](crate::SymbolBatch::soft).
    pub soft_symbols: bool,
    /// Fill [`SymbolBatch::llrs`](crate::SymbolBatch::llrs).
    pub llrs: bool,
    /// Detect the users together, by cancelling each from the others. Symbols come later, and a
    /// user's output then depends on who else is configured.
    pub joint: bool,
}

impl SessionConfig {
    /// Chip-rate cf32 input and hard bits.
    pub fn new(users: Vec<UserConfig>) -> Self {
        let format = SampleFormat::default();
        Self {
            format,
            swap_iq: false,
            antennas: 1,
            front_end: None,
            users,
            soft_symbols: false,
            llrs: false,
            joint: false,
        }
    }

    /// The size of one sample from every antenna.
    pub fn frame_bytes(&self) -> usize {
        self.format.bytes_per_sample() * self.antennas
    }

    /// At the nominal chip rate; 1 without the front end.
    pub(crate) fn samples_per_chip(&self) -> f64 {
        self.front_end.map_or(1.0, |front_end| front_end.samples_per_chip())
    }

    /// The nominal length of one of the user's symbols, with all its repeats.
    pub(crate) fn samples_per_symbol(&self, user: &UserConfig) -> f64 {
        (user.code.chips().len() * user.repeats) as f64 * self.samples_per_chip()
    }

    /// The front end, set to keep every user's band.
    pub(crate) fn shared_front_end(&self) -> Option<FrontEndConfig> {
        let front_end = self.front_end?;
        let offsets = self.users.iter().map(|user| front_end.offset_hz(user.center_frequency_hz).abs());
        Some(FrontEndConfig {
            widest_offset_hz: offsets.fold(front_end.widest_offset_hz, f64::max),
            ..front_end
        })
    }
}

/// One wanted user.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct UserConfig {
    /// The spreading code (N chips).
    pub code: Code,
    /// How bits map to symbols.
    pub modulation: Modulation,
    /// Upper bound on the channel's length in chips (Lp).
    pub paths: usize,
    /// The detector and its settings.
    pub detector: DetectorConfig,
    /// Search for the code phase. Otherwise the first sample starts a symbol.
    pub acquire: bool,
    /// How far to search for the carrier, either way. Needs the front end. An eighth of the symbol
    /// rate is always covered.
    pub max_carrier_offset_hz: f64,
    /// Where this user's signal lies in the input, if not at the front end's centre frequency.
    pub center_frequency_hz: Option<f64>,
    /// The periods of the code that one symbol lasts (R). Its edges are found blindly.
    pub repeats: usize,
    /// Bits (0 or 1) that the sender repeats, which resolve a coherent modulation's phase.
    pub sync_word: Vec<u8>,
    /// Symbols held back to acquire on. By default it follows from the code's length.
    pub acquisition_symbols: Option<usize>,
    /// Continue an earlier session's output from this point.
    pub resume: Option<ResumePoint>,
    /// Whether to give continuous symbols, bursts, both or only frames.
    pub reception: Reception,
    /// Continue an earlier session's bursts from this input sample, that of its last
    /// [`BurstProgress`](crate::BurstProgress).
    pub resume_bursts: Option<u64>,
    /// Give the frames of this format too. It has its own sync word.
    pub frame: Option<FrameFormat>,
    /// Continue an earlier session's frames from this input sample, that of its last
    /// [`FrameProgress`](crate::FrameProgress). Send samples from
    /// [`SessionConfig::acquisition_samples`] before it.
    pub resume_frames: Option<u64>,
}

impl UserConfig {
    /// DQPSK through the default detector, with up to 9 paths (fewer for a shorter code).
    pub fn new(code: Code) -> Self {
        Self {
            paths: code.chips().len().min(9),
            code,
            modulation: Modulation::default(),
            detector: DetectorConfig::default(),
            acquire: false,
            max_carrier_offset_hz: 0.0,
            center_frequency_hz: None,
            repeats: 1,
            sync_word: Vec::new(),
            acquisition_symbols: None,
            resume: None,
            reception: Reception::default(),
            resume_bursts: None,
            frame: None,
            resume_frames: None,
        }
    }

    /// Whether it is sought a whole symbol at a time, as bursts and frames are, and not only by periods of its code.
    pub(crate) fn is_listened_for(&self) -> bool {
        self.reception.has_bursts() || self.frame.is_some()
    }
}

/// Ties a user's symbol numbering to the sample numbering, so that another session can go on.
///
/// The new session calls the symbol that starts nearest `sample_index` by `symbol_index` and emits
/// nothing earlier. Send it samples from at least two symbols before that, or better from
/// [`SessionConfig::acquisition_samples`] before, so that the first symbol has its phase reference.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ResumePoint {
    /// The first symbol not yet emitted.
    pub symbol_index: u64,
    /// The input sample at which it starts.
    pub sample_index: u64,
}
