//! A message in the words of a short CCSDS LDPC code. Zeros fill the last word, and all are whitened.

use labrador_ldpc::LDPCCode;

use super::{pack, unpack};
use crate::settings::frame::FrameFormat;

const MAX_ITERATIONS: usize = 50;
/// The LLR of a bit that is certain. It keeps the decoder's sums finite.
const CERTAIN: f32 = 1000.0;

pub(super) fn encode(code: LDPCCode, format: &FrameFormat, message: &[u8]) -> Vec<u8> {
    let mut bits = Vec::new();
    for data in message.chunks(code.k()) {
        let mut word = pack(data);
        word.resize(code.n() / 8, 0);
        bits.extend(unpack(code.encode(&mut word)));
    }
    bits.iter().zip(whitening(format)).map(|(bit, added)| bit ^ added).collect()
}

/// The message's bits and the posterior LLRs of the channel bits, by self-corrected min-sum.
pub(super) fn decode(
    code: LDPCCode,
    format: &FrameFormat,
    llrs: &[f32],
    message_bits: usize,
) -> (Vec<u8>, Vec<f32>) {
    let whiten = |llrs: &[f32]| {
        let bounded = llrs.iter().map(|llr| if llr.is_nan() { 0.0 } else { llr.clamp(-CERTAIN, CERTAIN) });
        Vec::from_iter(bounded.zip(whitening(format)).map(|(llr, added)| if added == 1 { -llr } else { llr }))
    };
    let (mut llrs, mut message) = (whiten(llrs), Vec::new());
    let mut working = vec![0.0; code.decode_ms_working_len()];
    let (mut output, mut signs) = (vec![0; code.output_len()], vec![0; code.decode_ms_working_u8_len()]);
    for word in llrs.chunks_exact_mut(code.n()) {
        let data_bits = code.k().min(message_bits - message.len());
        word[data_bits..code.k()].fill(CERTAIN);
        code.decode_ms(word, &mut output, &mut working, &mut signs, MAX_ITERATIONS);
        message.extend(&unpack(&output)[..data_bits]);
        // The marginals follow the two messages of every edge.
        word.copy_from_slice(&working[2 * code.paritycheck_sum() as usize..][..code.n()]);
    }
    (message, whiten(&llrs))
}

fn whitening(format: &FrameFormat) -> impl Iterator<Item = u8> {
    format.whitening.iter().flat_map(|whitening| whitening.bits()).chain(std::iter::repeat(0))
}
