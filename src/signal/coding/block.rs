//! Decoding one frame from the LLRs of the channel bits that follow its uncoded sync word.

use super::convolutional::ConvolutionalCodec;
use super::encoder::{Encoder, InnerCode};
use super::list::{self, Place};
use super::message::MessageCodec;
use super::viterbi::{Step, Viterbi};
use super::{Decoded, can_tell, ldpc};
use crate::settings::frame::FrameFormat;

/// It keeps buffers between calls, and nothing else. LLRs past the frame's end are ignored.
pub(crate) struct BlockDecoder {
    encoder: Encoder,
    /// Made on first use.
    viterbi: Option<Viterbi>,
}

impl BlockDecoder {
    /// For a format that is not endless.
    pub(crate) fn new(format: &FrameFormat) -> Self {
        assert!(!format.is_endless(), "an endless code needs the stream decoder");
        Self { encoder: Encoder::new(format), viterbi: None }
    }

    /// The LLRs that `payload_bytes` needs: those of the shortest frame, or none without a length field.
    pub(crate) fn header_bits(&self) -> usize {
        let format = &self.encoder.message.format;
        if format.length_bits == 0 { 0 } else { format.coded_bits(1) }
    }

    /// The payload's length, unchecked as yet. `None` if the format allows no such length.
    pub(crate) fn payload_bytes(&mut self, llrs: &[f32]) -> Option<usize> {
        let llrs = llrs.get(..self.header_bits())?;
        let message = &self.encoder.message;
        let format = &message.format;
        let bits = match &self.encoder.inner {
            _ if llrs.is_empty() => Vec::new(),
            InnerCode::Convolutional(codec) => {
                let steps = codec.depuncture(llrs, 0, format.message_bits(1) + codec.code.memory, false);
                let viterbi = forward(&mut self.viterbi, codec, &steps);
                viterbi.trace_back(viterbi.best_state())
            }
            InnerCode::Ldpc(code) => ldpc::decode(*code, format, &llrs[..code.n()], code.k()).0,
        };
        message.payload_bytes(&message.unprecode(&bits, 0))
    }

    /// The frame, if the check holds on one of the `list_size` likeliest paths. The format's own list size
    /// caps that. `None` too if the LLRs end early.
    pub(crate) fn decode(&mut self, llrs: &[f32], payload_bytes: usize, list_size: usize) -> Option<Decoded> {
        let llrs = self.frame(llrs, payload_bytes)?;
        let Encoder { message, inner, .. } = &mut self.encoder;
        let (length, list_size) =
            (message.format.message_bits(payload_bytes), list_size.min(message.format.list_size));
        if !can_tell(llrs, message.format.data_bits(payload_bytes)) {
            return None;
        }
        let check = |message: &mut MessageCodec, bits: &[u8]| {
            message.check(message.unprecode(&bits[..length], 0), payload_bytes, 0)
        };
        let (checked, place) = match inner {
            InnerCode::Convolutional(codec) => {
                let viterbi = forward_to_zero(&mut self.viterbi, codec, llrs, length);
                list::search(viterbi, 0, 0, list_size, |bits| check(message, bits))?
            }
            InnerCode::Ldpc(code) => {
                let (bits, _) = ldpc::decode(*code, &message.format, llrs, length);
                (check(message, &bits)?, Place::default())
            }
        };
        let channel_bits = self.encoder.terminated(&checked.payload);
        Some(Decoded::new(checked, place, channel_bits, llrs))
    }

    /// The channel bits' LLRs given the inner code, whether or not the check holds. They include `llrs`.
    pub(crate) fn posteriors(&mut self, llrs: &[f32], payload_bytes: usize) -> Option<Vec<f32>> {
        let llrs = self.frame(llrs, payload_bytes)?;
        let format = &self.encoder.message.format;
        let length = format.message_bits(payload_bytes);
        Some(match &self.encoder.inner {
            InnerCode::Convolutional(codec) => {
                let steps = forward_to_zero(&mut self.viterbi, codec, llrs, length).posteriors();
                codec.puncture(&steps[..length + codec.code.memory])
            }
            InnerCode::Ldpc(code) => ldpc::decode(*code, format, llrs, length).1,
        })
    }

    fn frame<'a>(&self, llrs: &'a [f32], payload_bytes: usize) -> Option<&'a [f32]> {
        let format = &self.encoder.message.format;
        llrs.get(..format.allows(payload_bytes).then(|| format.coded_bits(payload_bytes))?)
    }
}

fn forward<'a>(
    viterbi: &'a mut Option<Viterbi>,
    codec: &ConvolutionalCodec,
    steps: &[Step],
) -> &'a mut Viterbi {
    let viterbi = viterbi.get_or_insert_with(|| Viterbi::new(&codec.code));
    viterbi.restart(true);
    viterbi.advance(steps);
    viterbi
}

/// Runs through the message and a tail as long as the trellis's memory, which may exceed the code's.
fn forward_to_zero<'a>(
    viterbi: &'a mut Option<Viterbi>,
    codec: &ConvolutionalCodec,
    llrs: &[f32],
    message_bits: usize,
) -> &'a Viterbi {
    let viterbi =
        forward(viterbi, codec, &codec.depuncture(llrs, 0, message_bits + codec.code.memory, false));
    viterbi.advance(&vec![Step::default(); viterbi.memory - codec.code.memory]);
    viterbi
}
