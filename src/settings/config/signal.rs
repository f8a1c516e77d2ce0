//! How the signal was sent and sampled.

use strum::{Display, EnumString, VariantArray};

use crate::C32;

/// How samples are packed. Numbers are little-endian, I before Q.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
#[non_exhaustive]
pub enum SampleFormat {
    /// Complex, 32-bit float.
    #[default]
    Cf32,
    /// Complex, signed 16-bit.
    Cs16,
    /// Complex, signed 8-bit.
    Cs8,
    /// Complex, unsigned 8-bit centred on 127.5.
    Cu8,
    /// Real, 32-bit float.
    Rf32,
    /// Real, signed 16-bit.
    Rs16,
    /// Real, signed 8-bit.
    Rs8,
    /// Real, unsigned 8-bit centred on 127.5.
    Ru8,
}

impl SampleFormat {
    /// The size of one sample.
    pub fn bytes_per_sample(self) -> usize {
        match self {
            Self::Cf32 => 8,
            Self::Cs16 | Self::Rf32 => 4,
            Self::Cs8 | Self::Cu8 | Self::Rs16 => 2,
            Self::Rs8 | Self::Ru8 => 1,
        }
    }

    /// Whether a sample is one number rather than an I/Q pair.
    pub fn is_real(self) -> bool {
        matches!(self, Self::Rf32 | Self::Rs16 | Self::Rs8 | Self::Ru8)
    }
}

/// How bits map to symbols. Bit pairs 00, 01, 11, 10 stand for 0°, 90°, 180° and −90°, and a
/// single 1 for 180°: a turn from the last symbol if differential, otherwise the phase itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
#[non_exhaustive]
pub enum Modulation {
    /// Differential QPSK.
    #[default]
    Dqpsk,
    /// Differential BPSK.
    Dbpsk,
    /// Coherent QPSK; ambiguous by quarter turns without a sync word.
    Qpsk,
    /// Coherent BPSK; ambiguous in sign without a sync word.
    Bpsk,
}

/// The bits of each quarter turn; BPSK uses the first.
pub(crate) const GRAY: [[u8; 2]; 4] = [[0, 0], [0, 1], [1, 1], [1, 0]];

impl Modulation {
    /// 1 or 2.
    pub fn bits_per_symbol(self) -> usize {
        match self {
            Self::Dqpsk | Self::Qpsk => 2,
            Self::Dbpsk | Self::Bpsk => 1,
        }
    }

    /// Whether the data is in the change of phase.
    pub fn is_differential(self) -> bool {
        matches!(self, Self::Dqpsk | Self::Dbpsk)
    }

    /// The quarter turns that one symbol's bits stand for.
    pub(crate) fn quarter_turns(bits: &[u8]) -> u8 {
        2 * bits[0] + (bits[0] ^ bits[bits.len() - 1])
    }

    /// The constellation's point nearest to `output`, given any one `point` of it.
    pub(crate) fn nearest(self, output: C32, point: C32) -> C32 {
        let relative = output * point.conj();
        if self.order() == 4 && relative.im.abs() > relative.re.abs() {
            point * C32::new(0.0, relative.im.signum())
        } else {
            point * relative.re.signum()
        }
    }

    /// The number of points in the constellation.
    pub(crate) fn order(self) -> usize {
        1 << self.bits_per_symbol()
    }
}

/// Whether a user is taken to send all the time or in bursts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reception {
    /// Lock on to it, and give one symbol for every symbol period.
    #[default]
    Continuous,
    /// Listen for its bursts, and give only those.
    Bursts,
    /// Do both, independently.
    Both,
    /// Give only the frames of [`UserConfig::frame`](crate::UserConfig::frame).
    Frames,
}

impl Reception {
    pub(crate) fn is_continuous(self) -> bool {
        matches!(self, Self::Continuous | Self::Both)
    }

    pub(crate) fn has_bursts(self) -> bool {
        matches!(self, Self::Bursts | Self::Both)
    }
}

/// The sender's chip pulse.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
#[non_exhaustive]
pub enum Pulse {
    /// Root raised cosine.
    #[default]
    Rrc,
    /// Rectangular, one chip long.
    Rect,
}

/// Turns a radio's samples into chips.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FrontEndConfig {
    /// Input samples per second; at least the chip rate.
    pub sample_rate_hz: f64,
    /// Nominal chips per second.
    pub chip_rate_hz: f64,
    /// The pulse that the filter is matched to.
    pub pulse: Pulse,
    /// The root raised cosine's excess bandwidth, 0.05 to 1.
    pub rolloff: f64,
    /// Where the signal's centre lies in the input (its IF), after any I/Q swap. It is shifted to zero.
    pub center_frequency_hz: f64,
    /// Subtract the input's running mean.
    pub remove_dc: bool,
    /// The farthest that a user's own centre lies from that one.
    pub(crate) widest_offset_hz: f64,
}

impl FrontEndConfig {
    /// A root raised cosine of roll-off 0.35 at zero IF, with DC removal.
    pub fn new(sample_rate_hz: f64, chip_rate_hz: f64) -> Self {
        let pulse = Pulse::default();
        Self {
            sample_rate_hz,
            chip_rate_hz,
            pulse,
            rolloff: 0.35,
            center_frequency_hz: 0.0,
            remove_dc: true,
            widest_offset_hz: 0.0,
        }
    }

    /// How far a user's own centre lies above the front end's, the short way round the spectrum.
    pub(crate) fn offset_hz(&self, centre_hz: Option<f64>) -> f64 {
        let offset = centre_hz.map_or(0.0, |centre| centre - self.center_frequency_hz);
        offset - self.sample_rate_hz * (offset / self.sample_rate_hz).round()
    }

    pub(crate) fn samples_per_chip(&self) -> f64 {
        self.sample_rate_hz / self.chip_rate_hz
    }
}
