//! What listening for bursts gives back, as plain values.

use crate::settings::C32;

/// One burst of one user, or a part of a long one.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Burst {
    /// The user's id.
    pub user: usize,
    /// The input sample at which the first symbol starts.
    pub sample_index: u64,
    /// The input sample at which the last symbol has ended.
    pub end_sample_index: u64,
    /// `sample_index` over the sample rate. Needs the front end.
    pub time_seconds: Option<f64>,
    /// The number of symbols.
    pub symbols: usize,
    /// One byte, 0 or 1, per bit. A differential burst's first symbol is zeros.
    pub bits: Vec<u8>,
    /// If asked for, each symbol after carrier recovery, near 1, j, −1 or −j.
    pub soft: Vec<C32>,
    /// If asked for, ln(P(0)/P(1)) for each bit.
    pub llrs: Vec<f32>,
    /// Signal to interference and noise ratio of the symbols.
    pub sinr_db: f64,
    /// The burst's own power in the input. 0 dB is an amplitude of 1, an integer format's full scale.
    pub level_db: f64,
    /// Carrier offset in cycles per symbol.
    pub carrier_offset_cycles_per_symbol: f64,
    /// Carrier offset from the centre frequency. Needs the front end.
    pub carrier_offset_hz: Option<f64>,
    /// Whether the bits are free of phase ambiguity: always for differential modulations, and for
    /// coherent ones if the sync word is in this part or an earlier one.
    pub phase_resolved: bool,
    /// The place in `bits` at which the sync word first starts.
    pub sync_word_bit: Option<usize>,
    /// Whether this goes on from the user's last part.
    pub continued: bool,
    /// Whether another part follows.
    pub unfinished: bool,
}

/// How far one user's bursts have been given.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BurstProgress {
    /// The user's id.
    pub user: usize,
    /// No symbol that starts before this input sample is still to come. Another session goes on from
    /// here with [`UserConfig::resume_bursts`](crate::UserConfig::resume_bursts).
    pub sample_index: u64,
}
