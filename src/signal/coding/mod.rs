//! Payloads to channel bits and back: CRCs, whitening and error correction. It knows nothing of samples.
//!
//! A bit is a byte that holds 0 or 1. An LLR is ln(P(0)/P(1)), and 0 or NaN for a bit that is unknown.

mod block;
mod convolutional;
mod encoder;
mod hypothesis;
mod ldpc;
mod list;
mod message;
mod reed_solomon;
mod simd;
mod stream;
#[cfg(test)]
mod tests;
mod trellis;
mod viterbi;

pub(crate) use block::BlockDecoder;
pub(crate) use encoder::Encoder;
pub(crate) use stream::{StreamDecoder, StreamFrame};

use crate::signal::dsp::kernels::vectorized;

/// A frame whose check holds.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Decoded {
    pub payload: Vec<u8>,
    /// The payload encoded again: one bit for each of the frame's LLRs.
    pub channel_bits: Vec<u8>,
    /// The LLRs whose sign is against those bits.
    pub corrected_bits: usize,
    /// The bytes that Reed–Solomon changed.
    pub corrected_bytes: usize,
    /// The likelier paths that failed the check. Each try passes by chance once in 2^(the CRC's width).
    pub list_rank: usize,
    /// ln(P(the likeliest path)/P(this one)).
    pub metric_gap: f32,
}

impl Decoded {
    fn new(checked: message::Checked, place: list::Place, channel_bits: Vec<u8>, llrs: &[f32]) -> Self {
        let is_against = |(&bit, &llr): (&u8, &f32)| llr * (0.5 - f32::from(bit)) < 0.0;
        Self {
            payload: checked.payload,
            corrected_bits: count(channel_bits.iter().zip(llrs).map(is_against)),
            channel_bits,
            corrected_bytes: checked.corrected_bytes,
            list_rank: place.rank,
            metric_gap: place.gap,
        }
    }
}

/// Whether the LLRs can tell so many bits. Silence decodes to zeros, which many checks pass.
fn can_tell(llrs: &[f32], bits: usize) -> bool {
    count(llrs.iter().map(|&llr| viterbi::quantize(llr) != 0)) >= bits
}

/// How many are true, in a loop that vectorises.
fn count(flags: impl Iterator<Item = bool>) -> usize {
    vectorized(
        #[inline(always)]
        || flags.map(u32::from).sum::<u32>() as usize,
    )
}

/// High bits first. Zeros fill the last byte.
fn pack(bits: &[u8]) -> Vec<u8> {
    let (whole, rest) = bits.as_chunks::<8>();
    let last = (!rest.is_empty()).then(|| (number(rest) << (8 - rest.len())) as u8);
    // The product gathers each byte's low bit in the top byte.
    whole
        .iter()
        .map(|&bits| (u64::from_be_bytes(bits).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8)
        .chain(last)
        .collect()
}

fn unpack(bytes: &[u8]) -> Vec<u8> {
    Vec::from_iter(bytes.iter().map(|byte| [7, 6, 5, 4, 3, 2, 1, 0].map(|k| byte >> k & 1))).into_flattened()
}

/// The number that these bits spell, high bit first.
fn number(bits: &[u8]) -> u64 {
    bits.iter().fold(0, |number, &bit| number << 1 | u64::from(bit))
}
