//! Whether a frame whose check holds is really in the samples, and whether a sync word is.
//!
//! Both tests use the information density i = Σ ln(2 P(bit | its LLR)). Whatever the LLRs are, random bits reach
//! i = x with a probability below e⁻ˣ.

use std::f32::consts::LN_2;

use crate::settings::frame::FrameFormat;
use crate::signal::coding::Decoded;

/// No LLR is believed beyond this, so that an impulse cannot rule a frame out.
const SUREST_LLR: f32 = 8.0;
/// In nats: something that is no frame is as near to any payload's code word with a probability below e⁻¹⁴.
const AGAINST_OTHER_SIGNALS: f32 = 14.0;
/// A format with few redundant bits cannot be that sure, and needs this share of what they could give.
const REDUNDANCY_SHARE: f32 = 0.5;
/// In nats. A path of the list that is further behind the likeliest is less likely to be right than to pass by chance.
const LARGEST_GAP: f32 = 20.0;
/// In nats, a sync word that data matches once in 10⁸ symbols.
const SURE_SYNC: f32 = 18.0;
/// But it takes the first of these shares of what its bits could give, and no more than the second.
const SURE_SYNC_SHARES: (f32, f32) = (0.55, 0.8);
/// The bits of a frame that can be decoded give more than the code's rate each. A sync word needs this share of that.
const PLAUSIBLE_SHARE: f32 = 0.5;

/// How well the samples show a sync word.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SyncMatch {
    Poor,
    Plausible,
    Sure,
}

/// For the `llrs` at the start of a frame.
pub(super) fn judge_sync(format: &FrameFormat, llrs: &[f32]) -> SyncMatch {
    let (most, bytes) = (LN_2 * format.sync_bits() as f32, format.payload_bytes());
    let sure = SURE_SYNC.clamp(SURE_SYNC_SHARES.0 * most, SURE_SYNC_SHARES.1 * most);
    let rate = format.data_bits(bytes) as f32 / format.coded_bits(bytes) as f32;
    match information_density(&format.sync_words[0], llrs) {
        density if density > sure => SyncMatch::Sure,
        density if density > PLAUSIBLE_SHARE * rate * most => SyncMatch::Plausible,
        _ => SyncMatch::Poor,
    }
}

/// Whether a frame whose check holds is near enough to the `llrs` that it was decoded from.
pub(super) fn is_credible(format: &FrameFormat, decoded: &Decoded, llrs: &[f32]) -> bool {
    // Reed–Solomon is sure by itself, and corrects errors that the LLRs would not allow.
    format.reed_solomon.is_some()
        || decoded.metric_gap < LARGEST_GAP
            && is_near(format, decoded.payload.len(), &decoded.channel_bits, llrs)
}

/// Whether the channel `bits` of a payload fit the `llrs` better than the best of all payloads would by chance.
pub(super) fn is_near(format: &FrameFormat, payload_bytes: usize, bits: &[u8], llrs: &[f32]) -> bool {
    let choices = LN_2 * format.data_bits(payload_bytes) as f32;
    let redundancy = LN_2 * bits.len() as f32 - choices;
    information_density(bits, llrs) - choices > AGAINST_OTHER_SIGNALS.min(REDUNDANCY_SHARE * redundancy)
}

fn information_density(bits: &[u8], llrs: &[f32]) -> f32 {
    let against = |(&bit, &llr): (&u8, &f32)| if bit == 0 { -llr } else { llr };
    bits.iter().zip(llrs).map(against).map(|x| LN_2 - x.clamp(-SUREST_LLR, SUREST_LLR).exp().ln_1p()).sum()
}
