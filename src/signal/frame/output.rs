//! What listening for frames gives back, as plain values.

/// One frame of one user, whose check holds.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    /// The user's id.
    pub user: usize,
    /// The input sample at which the sync word starts.
    pub sample_index: u64,
    /// The input sample at which the last symbol has ended.
    pub end_sample_index: u64,
    /// `sample_index` over the sample rate. Needs the front end.
    pub time_seconds: Option<f64>,
    /// What was sent, without the length field and the check.
    pub payload: Vec<u8>,
    /// The frame's own power in the input. 0 dB is an amplitude of 1, an integer format's full scale.
    pub level_db: f64,
    /// Signal to interference and noise ratio of the symbols.
    pub sinr_db: f64,
    /// Carrier offset in cycles per symbol.
    pub carrier_offset_cycles_per_symbol: f64,
    /// Carrier offset from the centre frequency. Needs the front end.
    pub carrier_offset_hz: Option<f64>,
    /// The channel bits that arrived wrong and were corrected.
    pub corrected_errors: usize,
}

/// How far one user's frames have been given.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FrameProgress {
    /// The user's id.
    pub user: usize,
    /// Every frame that starts before this input sample has been given, and no other. Another session goes
    /// on from here with [`UserConfig::resume_frames`](crate::UserConfig::resume_frames).
    pub sample_index: u64,
}
