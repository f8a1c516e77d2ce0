//! What senders of frames send, and the receiver that is given their channel bits.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use super::{Bursting, Scenario};
use crate::settings::C32;
use crate::settings::config::{ConfigError, Modulation};
use crate::settings::frame::FrameFormat;
use crate::signal::coding::{BlockDecoder, Encoder};
use crate::signal::frame::Modulator;

/// Who sends frames. Each has its own start, channel, level and carrier, unless their code never ends.
#[derive(Clone, Debug, PartialEq)]
pub struct Framing {
    /// So many of the scenario's users, from the first on. The others never stop.
    pub senders: usize,
    /// How they build their frames.
    pub format: FrameFormat,
    /// What each sends, over and over; random payloads if there are none.
    pub payloads: Vec<Vec<u8>>,
    /// The share of the time that each sender is on.
    pub duty: f64,
    /// A frame is up to this much stronger than the scenario's Eb/N0 says.
    pub spread_db: f64,
}

impl Framing {
    /// The scenario with its Eb/N0 for channel bits, and bursts that come and go as these frames do.
    pub(super) fn plan(&self, scenario: &Scenario) -> Result<(Scenario, Bursting), ConfigError> {
        let &Self { senders, ref format, duty, spread_db, .. } = self;
        ConfigError::check("frame_senders", senders, 1..=scenario.users)?;
        ConfigError::check("frame_duty", duty, 1e-6..=1.0)?;
        ConfigError::check("frame_spread_db", spread_db, 0.0..=60.0)?;
        format.check_modulation(scenario.modulation)?;
        self.payloads.iter().try_for_each(|payload| channel_bits(format, payload).map(drop))?;
        let sizes = self.payloads.iter().map(Vec::len);
        let longest = sizes.clone().max().unwrap_or(format.payload_bytes());
        let shortest = sizes.min().unwrap_or(shortest_payload(format));
        let symbols = |bytes| format.symbols(bytes, scenario.modulation);
        let rate = format.checked_bits(longest) as f64 / format.coded_bits(longest) as f64;
        let ebn0_db = scenario.ebn0_db + 10.0 * rate.log10();
        let duty = if format.is_endless() { 1.0 } else { duty };
        Ok((
            Scenario { ebn0_db, sync_word: Vec::new(), ..scenario.clone() },
            Bursting { senders, symbols: symbols(shortest)..=symbols(longest), duty, spread_db },
        ))
    }
}

fn shortest_payload(format: &FrameFormat) -> usize {
    if format.allows(1) { 1 } else { format.payload_bytes() }
}

/// One sender's frames.
pub(super) struct FrameSource {
    format: FrameFormat,
    modulator: Modulator,
    payloads: std::iter::Cycle<std::vec::IntoIter<Vec<u8>>>,
    /// Those of the present frame.
    pub symbols: Vec<C32>,
}

impl FrameSource {
    pub fn new(Framing { format, payloads, .. }: &Framing, modulation: Modulation) -> Self {
        let (modulator, payloads) =
            (Modulator::new(format, modulation), payloads.clone().into_iter().cycle());
        Self { format: format.clone(), modulator, payloads, symbols: Vec::new() }
    }

    pub fn is_endless(&self) -> bool {
        self.format.is_endless()
    }

    /// Goes on to the next frame, and gives its payload.
    pub fn advance(&mut self, rng: &mut ChaCha8Rng) -> Vec<u8> {
        let payload = self.payloads.next().unwrap_or_else(|| {
            let bytes =
                rng.random_range(shortest_payload(&self.format) as u64..=self.format.payload_bytes() as u64);
            let mut payload = Vec::from_iter((0..bytes).map(|_| rng.random::<u8>()));
            payload[bytes as usize - 1] &= u8::MAX << (self.format.payload_bits.wrapping_neg() % 8);
            payload
        });
        self.symbols = self.modulator.symbols(&payload).expect("the plan has checked the payloads");
        payload
    }
}

/// The channel bits of a first frame, from its sync word on.
pub fn channel_bits(format: &FrameFormat, payload: &[u8]) -> Result<Vec<u8>, ConfigError> {
    Encoder::new(format).encode(payload)
}

/// The payloads whose check holds, from the LLRs of frames of the longest length that follow one another.
///
/// # Panics
///
/// If the format's code never ends.
pub fn ideal_payloads(format: &FrameFormat, llrs: &[f32]) -> Vec<Vec<u8>> {
    let (mut decoder, bytes) = (BlockDecoder::new(format), format.payload_bytes());
    let decode = |llrs: &[f32]| decoder.decode(&llrs[format.sync_bits()..], bytes, format.list_size);
    llrs.chunks_exact(format.sync_bits() + format.coded_bits(bytes))
        .filter_map(decode)
        .map(|it| it.payload)
        .collect()
}
