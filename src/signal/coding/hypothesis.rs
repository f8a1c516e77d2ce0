//! An endless code decoded under one guess at its phase and sign, and the sync words found in it.

use std::ops::Range;

use super::convolutional::ConvolutionalCodec;
use super::message::MessageCodec;
use super::number;
use super::viterbi::Viterbi;
use crate::settings::frame::{Convolutional, FrameFormat, Precoding};

/// A frame is tried where random bits would match a sync word as well this seldom, or it matches exactly.
const TRIED_CHANCE: f64 = 1e-4;
/// Below this chance a match is a sync word, whether or not its frame holds.
const CERTAIN_CHANCE: f64 = 2e-8;
/// Right after a frame, one bit in so many of the next sync word may be wrong.
const BITS_PER_FLYWHEEL_ERROR: usize = 4;
/// It bounds the work on input that is full of sync words.
const MAX_CANDIDATES: usize = 256;

/// A place where a frame may start.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    /// The step of the sync word's first bit.
    pub start: u64,
    pub word: usize,
    /// The decoded bits are the sender's, inverted.
    pub inverted: bool,
    /// The match is too good for chance, or lies where the last frame ended.
    pub certain: bool,
}

/// Compares decoded bits with the sync words.
pub(super) struct Correlator {
    words: Vec<u64>,
    bits: usize,
    /// Whether a hypothesis may hold the sender's bits inverted.
    either_sign: bool,
    tried_errors: u32,
    certain_errors: Option<u32>,
}

impl Correlator {
    pub(super) fn new(format: &FrameFormat, code: &Convolutional) -> Self {
        let (words, bits) =
            (Vec::from_iter(format.sync_words.iter().map(|it| number(it))), format.sync_bits());
        // P(at most e errors) = Σₖ C(n, k) / 2ⁿ, for each word and sign.
        let most_errors = |limit: f64| {
            let (mut term, mut chance) = (2.0 * words.len() as f64 / 2f64.powi(bits as i32), 0.0);
            let within = |&errors: &u32| {
                chance += term;
                term *= (bits as f64 - f64::from(errors)) / f64::from(errors + 1);
                chance <= limit
            };
            (0..).take_while(within).last()
        };
        Self {
            either_sign: code.is_transparent() && format.precoding == Precoding::None,
            tried_errors: most_errors(TRIED_CHANCE).unwrap_or(0),
            certain_errors: most_errors(CERTAIN_CHANCE),
            words,
            bits,
        }
    }

    /// The errors in the window's last bits as that word, and whether it is inverted.
    fn compare(&self, window: u64, word: usize) -> (u32, bool) {
        let errors = ((window ^ self.words[word]) << (u64::BITS as usize - self.bits)).count_ones();
        let inverted = self.either_sign && 2 * errors > self.bits as u32;
        (if inverted { self.bits as u32 - errors } else { errors }, inverted)
    }
}

pub(super) struct Hypothesis {
    /// Where its first step starts among the padded LLRs.
    pub offset: u64,
    pub negated: bool,
    viterbi: Viterbi,
    /// The encoder's input as decided, from step `first` on.
    bits: Vec<u8>,
    first: u64,
    /// The last bits, without precoding.
    window: u64,
    /// In the order of their starts.
    pub candidates: Vec<Candidate>,
}

impl Hypothesis {
    pub(super) fn new(code: &Convolutional, offset: u64, negated: bool) -> Self {
        let viterbi = Viterbi::new(code);
        Self { offset, negated, viterbi, bits: Vec::new(), first: 0, window: 0, candidates: Vec::new() }
    }

    /// The number of steps decided.
    pub(super) fn decided(&self) -> u64 {
        self.first + self.bits.len() as u64
    }

    pub(super) fn bits(&self, steps: Range<u64>) -> &[u8] {
        &self.bits[(steps.start - self.first) as usize..(steps.end - self.first) as usize]
    }

    /// The encoder's register ahead of a step.
    pub(super) fn register(&self, step: u64) -> usize {
        number(self.bits(step.saturating_sub(self.viterbi.memory as u64)..step)) as usize
    }

    /// Those steps' bits without precoding.
    pub(super) fn plain(&self, message: &MessageCodec, steps: Range<u64>) -> Vec<u8> {
        message.unprecode(self.bits(steps.clone()), self.register(steps.start) as u8 & 1)
    }

    /// Takes the LLRs of whole puncturing periods, and decides all but the last `depth` steps.
    pub(super) fn advance(&mut self, codec: &ConvolutionalCodec, llrs: &[f32], depth: usize) {
        let steps = llrs.len() / codec.period_bits() * codec.code.sent.len();
        self.viterbi.advance(&codec.depuncture(llrs, 0, steps, self.negated));
        let decided = self.viterbi.steps().saturating_sub(depth);
        self.bits.extend(&self.viterbi.trace_back(self.viterbi.best_state())[..decided]);
        self.viterbi.forget(decided);
    }

    /// Looks for sync words that end in the steps from `from` on.
    pub(super) fn search(&mut self, correlator: &Correlator, message: &MessageCodec, from: u64) {
        for (end, bit) in (from + 1..).zip(self.plain(message, from..self.decided())) {
            self.window = self.window << 1 | u64::from(bit);
            let Some(start) = end.checked_sub(correlator.bits as u64) else { continue };
            for word in 0..correlator.words.len() {
                let (errors, inverted) = correlator.compare(self.window, word);
                if errors <= correlator.tried_errors && self.candidates.len() < MAX_CANDIDATES {
                    let certain = Some(errors) <= correlator.certain_errors;
                    self.candidates.push(Candidate { start, word, inverted, certain });
                }
            }
        }
    }

    /// The frame that follows one which ends at step `end`, if its sync word is roughly there.
    pub(super) fn successor(
        &self,
        correlator: &Correlator,
        message: &MessageCodec,
        frame: Candidate,
        end: u64,
    ) -> Option<Candidate> {
        let word = (frame.word + 1) % correlator.words.len();
        let window = number(&self.plain(message, end..end + correlator.bits as u64));
        let (errors, inverted) = correlator.compare(window, word);
        let fits = errors as usize <= correlator.bits / BITS_PER_FLYWHEEL_ERROR;
        fits.then_some(Candidate { start: end, word, inverted, certain: true })
    }

    /// Adds a candidate in its place, instead of the same one if that is there.
    pub(super) fn expect(&mut self, frame: Candidate) {
        self.candidates.retain(|other| (other.start, other.word) != (frame.start, frame.word));
        self.candidates.insert(self.candidates.partition_point(|other| other.start < frame.start), frame);
    }

    /// Drops old bits, but for the last `kept` and the register ahead of them.
    pub(super) fn trim(&mut self, kept: usize) {
        let kept = kept + self.viterbi.memory;
        if self.bits.len() > 2 * kept {
            self.first += self.bits.drain(..self.bits.len() - kept).len() as u64;
        }
    }
}
