//! Decoding an endless code, whose sync words lie inside it.
//!
//! One Viterbi decoder runs for each phase of the puncturing period, and for each sign unless the code is
//! transparent. All run all the time, so a slip or a change of sign costs only the frame that it falls in.

use std::ops::Range;

use super::convolutional::ConvolutionalCodec;
use super::hypothesis::{Candidate, Correlator, Hypothesis};
use super::list::{self, Place};
use super::message::{Checked, MessageCodec};
use super::viterbi::Viterbi;
use super::{Decoded, can_tell};
use crate::settings::frame::{Fec, FrameFormat, Precoding};

/// The steps between decisions, rounded up to whole puncturing periods.
const BLOCK_STEPS: usize = 64;
/// The steps that a decision waits, for each bit of the code's memory.
const DEPTH_PER_MEMORY: usize = 10;
const PUNCTURED_DEPTH_PER_MEMORY: usize = 20;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct StreamFrame {
    /// The LLR at which the sync word starts, counted from the first one pushed.
    pub bit_index: u64,
    /// The LLRs' sign is opposite to the sender's. NRZ-M ahead of a transparent code hides that.
    pub inverted: bool,
    /// Its channel bits start with the sync word's, and have the LLRs' sign.
    pub decoded: Decoded,
}

/// Its output does not depend on how the LLRs are cut.
pub(crate) struct StreamDecoder {
    checker: Checker,
    hypotheses: Vec<Hypothesis>,
    block_steps: usize,
    depth: usize,
    /// The padded LLRs that the hypotheses have taken.
    taken: u64,
    /// The middle of the last frame given. A frame that starts earlier is no new one.
    given: u64,
    failed: u64,
}

/// What the hypotheses share.
struct Checker {
    message: MessageCodec,
    codec: ConvolutionalCodec,
    correlator: Correlator,
    /// For lists.
    viterbi: Viterbi,
    /// The LLRs from index `first` on. Zeros pad their start, so that each phase starts a whole period.
    llrs: Vec<f32>,
    first: u64,
}

impl StreamDecoder {
    /// For an endless format.
    pub(crate) fn new(format: &FrameFormat) -> Self {
        let (Fec::Convolutional(code), true) = (&format.fec, format.is_endless()) else {
            panic!("a code that ends needs the block decoder")
        };
        let codec = ConvolutionalCodec::new(code);
        let signs = if code.is_transparent() { &[false][..] } else { &[false, true] };
        let hypotheses = (0..codec.period_bits() as u64)
            .flat_map(|offset| signs.iter().map(move |&negated| Hypothesis::new(code, offset, negated)));
        Self {
            hypotheses: hypotheses.collect(),
            block_steps: BLOCK_STEPS.next_multiple_of(code.sent.len()),
            depth: code.memory
                * if code.is_punctured() { PUNCTURED_DEPTH_PER_MEMORY } else { DEPTH_PER_MEMORY },
            taken: 0,
            given: 0,
            failed: 0,
            checker: Checker {
                message: MessageCodec::new(format),
                correlator: Correlator::new(format, code),
                viterbi: Viterbi::new(code),
                llrs: vec![0.0; codec.period_bits() - 1],
                first: 0,
                codec,
            },
        }
    }

    /// The frames that these LLRs complete, in order.
    pub(crate) fn push(&mut self, llrs: &[f32]) -> Vec<StreamFrame> {
        let block_bits = self.checker.codec.code.channel_bits(self.block_steps as u64);
        let mut frames = Vec::new();
        for chunk in llrs.chunks(block_bits as usize) {
            self.checker.llrs.extend(chunk);
            if self.checker.end() >= self.taken + block_bits + self.checker.padding() {
                self.take_block(block_bits, &mut frames);
            }
        }
        frames
    }

    /// Ends the input, and gives the frames that were held back. Push nothing afterwards.
    pub(crate) fn finish(&mut self) -> Vec<StreamFrame> {
        self.push(&vec![0.0; self.delay_bits()])
    }

    /// The most LLRs that follow a frame's last before it is given.
    pub(crate) fn delay_bits(&self) -> usize {
        let Checker { codec, message, .. } = &self.checker;
        let steps = self.block_steps + self.depth + message.format.sync_bits();
        codec.code.channel_bits(steps as u64) as usize + 2 * codec.period_bits()
    }

    /// The sync words whose frame failed its check. Matches that chance could explain do not count, so
    /// words under 27 bits count only where a frame was due.
    pub(crate) fn failed_frames(&self) -> u64 {
        self.failed
    }

    fn take_block(&mut self, block_bits: u64, frames: &mut Vec<StreamFrame>) {
        let checker = &mut self.checker;
        let format = &checker.message.format;
        let kept = 2 * format.sync_bits() + format.message_bits(format.payload_bytes()) + self.block_steps;
        let mut found = Vec::new();
        for hypothesis in &mut self.hypotheses {
            let (from, start) = (hypothesis.decided(), self.taken + hypothesis.offset);
            hypothesis.advance(&checker.codec, checker.llrs(start..start + block_bits), self.depth);
            hypothesis.search(&checker.correlator, &checker.message, from);
            self.failed += checker.settle(hypothesis, &mut found);
            hypothesis.trim(kept);
        }
        self.taken += block_bits;
        let kept = checker.codec.code.channel_bits((kept + self.depth + self.block_steps) as u64) as usize;
        if checker.llrs.len() > 2 * kept {
            checker.first += checker.llrs.drain(..(self.taken - checker.first) as usize - kept).len() as u64;
        }
        found.sort_by_key(|frame| frame.bit_index);
        for frame in found {
            if frame.bit_index >= self.given {
                self.given = frame.bit_index + frame.decoded.channel_bits.len() as u64 / 2;
                frames.push(frame);
            }
        }
    }
}

impl Checker {
    fn padding(&self) -> u64 {
        self.codec.period_bits() as u64 - 1
    }

    fn end(&self) -> u64 {
        self.first + self.llrs.len() as u64
    }

    fn llrs(&self, range: Range<u64>) -> &[f32] {
        &self.llrs[(range.start - self.first) as usize..(range.end - self.first) as usize]
    }

    /// Where a hypothesis's steps lie among the padded LLRs.
    fn span(&self, hypothesis: &Hypothesis, steps: Range<u64>) -> Range<u64> {
        let index = |step| hypothesis.offset + self.codec.code.channel_bits(step);
        index(steps.start)..index(steps.end)
    }

    /// Checks the candidates that are decided up to the end of the next sync word. Returns how many failed.
    fn settle(&mut self, hypothesis: &mut Hypothesis, found: &mut Vec<StreamFrame>) -> u64 {
        let sync_bits = self.message.format.sync_bits() as u64;
        let (mut index, mut failed) = (0, 0);
        while let Some(&frame) = hypothesis.candidates.get(index) {
            let body = frame.start + sync_bits;
            let header = body..hypothesis.decided().min(body + self.message.format.length_bits as u64);
            let bytes =
                self.message.payload_bytes(&signed(hypothesis.plain(&self.message, header), frame.inverted));
            let end = body + self.message.format.message_bits(bytes.unwrap_or(1)) as u64;
            if hypothesis.decided() < end + sync_bits {
                index += 1;
                continue;
            }
            hypothesis.candidates.remove(index);
            let next = bytes.and_then(|_| hypothesis.successor(&self.correlator, &self.message, frame, end));
            let decoded = bytes.and_then(|bytes| self.decode(hypothesis, frame, bytes, end, next));
            let holds = decoded.is_some();
            failed += u64::from(!holds && frame.certain);
            found.extend(decoded);
            if holds {
                // The earlier ones would overlap this frame, and the others lie in it.
                hypothesis.candidates.retain(|other| other.start >= end);
                index = 0;
            }
            if let Some(next) = next.filter(|_| holds || frame.certain) {
                hypothesis.expect(next);
            }
        }
        failed
    }

    fn decode(
        &mut self,
        hypothesis: &Hypothesis,
        frame: Candidate,
        payload_bytes: usize,
        end: u64,
        next: Option<Candidate>,
    ) -> Option<StreamFrame> {
        let (format, span) = (&self.message.format, self.span(hypothesis, frame.start..end));
        let body = frame.start + format.sync_bits() as u64..end;
        let data_bits = format.data_bits(payload_bytes);
        let plain = hypothesis.plain(&self.message, body.clone());
        let mut check =
            |inverted| self.message.check(signed(plain.clone(), inverted), payload_bytes, frame.word);
        // A whole Reed–Solomon word's inverse is one too, so a change of sign leaves the payload in doubt.
        if next.is_some_and(|next| next.inverted != frame.inverted) && check(!frame.inverted).is_some() {
            return None;
        }
        let (checked, place) = match check(frame.inverted) {
            Some(checked) => (checked, Place::default()),
            None => self.search_list(hypothesis, frame, payload_bytes, end)?,
        };
        if !can_tell(self.llrs(self.span(hypothesis, body)), data_bits) {
            return None;
        }
        let mut channel_bits = self.encode(hypothesis, frame, &checked.payload);
        let start = span.start.max(self.padding());
        channel_bits.drain(..(start - span.start) as usize);
        Some(StreamFrame {
            bit_index: start - self.padding(),
            inverted: frame.inverted != hypothesis.negated,
            decoded: Decoded::new(checked, place, channel_bits, self.llrs(start..span.end)),
        })
    }

    /// Only where a frame is certain, since each path is one more chance of a false one.
    fn search_list(
        &mut self,
        hypothesis: &Hypothesis,
        frame: Candidate,
        payload_bytes: usize,
        end: u64,
    ) -> Option<(Checked, Place)> {
        let (sync_bits, size) = (self.message.format.sync_bits(), self.message.format.list_size);
        if !frame.certain || size == 1 {
            return None;
        }
        let (length, stop) = ((end - frame.start) as usize, end + sync_bits as u64);
        let llrs = self.llrs(self.span(hypothesis, frame.start..stop));
        let steps = self.codec.depuncture(llrs, frame.start, length + sync_bits, hypothesis.negated);
        self.viterbi.restart(false);
        self.viterbi.advance(&steps);
        list::search(&self.viterbi, hypothesis.register(stop), sync_bits, size, |bits| {
            let plain = self.message.unprecode(&bits[sync_bits..length], bits[sync_bits - 1]);
            self.message.check(signed(plain, frame.inverted), payload_bytes, frame.word)
        })
    }

    /// The frame's channel bits, in the LLRs' sign. The register ahead of them is as the hypothesis decided.
    fn encode(&mut self, hypothesis: &Hypothesis, frame: Candidate, payload: &[u8]) -> Vec<u8> {
        let message = self.message.build(payload, frame.word);
        let mut bits = [&self.message.format.sync_words[frame.word][..], &message].concat();
        self.message.precode(&mut bits, 0);
        let mut inverted = frame.inverted;
        if self.message.format.precoding == Precoding::Nrzm {
            let decided = hypothesis.bits(frame.start..frame.start + bits.len() as u64);
            inverted = 2 * bits.iter().zip(decided).filter(|(a, b)| a != b).count() > bits.len();
        }
        let sent =
            self.codec.encode(&signed(bits, inverted), frame.start, &mut hypothesis.register(frame.start));
        signed(sent, hypothesis.negated)
    }
}

fn signed(mut bits: Vec<u8>, inverted: bool) -> Vec<u8> {
    bits.iter_mut().for_each(|bit| *bit ^= u8::from(inverted));
    bits
}
