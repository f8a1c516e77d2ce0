//! What format samples look like: for a file that names none, and as a check on one that does.
//!
//! A radio's values cluster around zero, with I and Q alike. Read in a wrong format they spread over
//! the whole range, cling to its ends, or differ between I and Q.

use std::collections::HashSet;
use std::io::{self, Read};

use super::clipping::{self, CLIPPED};
use super::encoding::{Encoding, Number};
use super::fit::Fit;
use super::input::Input;
use super::packed::Packing;
use crate::SampleFormat;

/// Whole samples of every format fit into a block.
const BLOCK_BYTES: usize = 48;
const EXCERPT_BYTES: usize = 512 * BLOCK_BYTES;
/// Less is too little to doubt a stated format by.
const LEAST_BYTES: usize = 64 * BLOCK_BYTES;
/// The most silence at the start of a pipe that is held while looking for samples.
const MAX_SILENT_BYTES: usize = 32 << 20;
/// The sizes that radios and simulations give floats.
const USUAL_FLOATS: std::ops::Range<f64> = 1e-12..1e12;
/// By how many bits for each byte a format must describe the bytes better than noise or a rival.
const MARGIN_BITS: f64 = 0.1;
/// A signal without noise may take no more values than this, and then its bytes can pass for anything.
const FEW_POINTS: usize = 9;

/// The first bytes that are not silence.
#[derive(Default)]
pub(super) struct Excerpt {
    bytes: Vec<u8>,
}

impl Excerpt {
    pub(super) fn add(&mut self, mut more: &[u8]) {
        while !self.is_full() && !more.is_empty() {
            let (part, rest) = more.split_at(more.len().min(BLOCK_BYTES - self.bytes.len() % BLOCK_BYTES));
            self.bytes.extend(part);
            more = rest;
            let whole = self.bytes.len().is_multiple_of(BLOCK_BYTES);
            if whole
                && self.bytes.last_chunk::<BLOCK_BYTES>().is_some_and(|it| it[2..] == it[..BLOCK_BYTES - 2])
            {
                self.bytes.truncate(self.bytes.len() - BLOCK_BYTES);
            }
        }
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes.len() == EXCERPT_BYTES
    }

    /// The format to use instead, if the bytes plainly contradict `stated`.
    pub(super) fn doubt(&self, stated: Encoding) -> Option<Encoding> {
        let (bytes, own) =
            (&self.bytes[..], Encoding::new(stated.number, true).with_order(stated.big_endian));
        let clipped = clipping::share(bytes, own) > CLIPPED;
        let points: HashSet<_> = bytes.chunks_exact(own.frame_bytes()).collect();
        if bytes.len() < LEAST_BYTES
            || clipped
            || points.len() <= FEW_POINTS
            || stated.number == Number::I24In32
        {
            return None;
        }
        // Integers that keep to one side of zero may pass for floats.
        let floats = floats(bytes, own.big_endian)
            .filter(|_| Fit::of(bytes, own).is_none() || own.number.bits() < 32 || has_both_signs(bytes));
        let likely = floats.or_else(|| packed(bytes)).or_else(|| {
            let (likely, fit) = integers(bytes).find(|(_, fit)| fit.like_a_radio)?;
            let bits = Fit::of(bytes, own).map_or(8.0, |own| own.bits);
            let sign_only = likely.number.bits() == own.number.bits() && likely.big_endian == own.big_endian;
            (fit.bits < bits - MARGIN_BITS && (!sign_only || fit.gathers_at_zero)).then_some(likely)
        })?;
        (likely != own)
            .then_some(Encoding { complex: stated.complex || likely.number == Number::I12, ..likely })
    }

    fn guess(&self) -> Option<Encoding> {
        floats(&self.bytes, false).or_else(|| packed(&self.bytes)).or_else(|| {
            let best = integers(&self.bytes)
                .find(|(_, fit)| fit.like_a_radio)
                .or_else(|| integers(&self.bytes).find(|(encoding, _)| encoding.is_native()));
            Some(best?.0)
        })
    }
}

/// The one complex format in which the input looks like a radio's output. It consumes nothing.
pub(super) fn from_input(input: &mut Input) -> io::Result<Option<Encoding>> {
    let (mut excerpt, mut seen, mut ended) = (Excerpt::default(), 0, false);
    if let Some(stored) = &input.stored {
        let (mut stream, mut block) = (stored.open_at(0)?, vec![0; EXCERPT_BYTES]);
        while !excerpt.is_full() && !ended {
            // An error comes again when the samples are read.
            let bytes = stream.read(&mut block).unwrap_or(0);
            excerpt.add(&block[..bytes]);
            ended = bytes == 0;
        }
    }
    while !excerpt.is_full() && !ended && seen < MAX_SILENT_BYTES {
        let wanted = seen + EXCERPT_BYTES.max(seen / 4);
        let bytes = input.stream.peek(wanted)?;
        excerpt.add(&bytes[seen..]);
        (seen, ended) = (bytes.len(), bytes.len() < wanted);
    }
    if excerpt.bytes.len() < BLOCK_BYTES && ended {
        let unsigned = matches!(input.stream.peek(1)?, [127 | 128]);
        return Ok(Some(if unsigned { SampleFormat::Cu8 } else { SampleFormat::Cf32 }.into()));
    }
    Ok(excerpt.guess())
}

fn packed(bytes: &[u8]) -> Option<Encoding> {
    Packing::of(bytes).map(|packing| Encoding::new(Number::Packed(packing), true))
}

/// Floats show in their exponents, which are of a usual size in both I and Q.
fn floats(bytes: &[u8], big_endian_first: bool) -> Option<Encoding> {
    let usual = |values: &mut dyn Iterator<Item = f64>| {
        let sizes: Vec<_> = values.filter(|value| *value != 0.0).map(f64::abs).collect();
        (!sizes.is_empty())
            .then(|| 10 * sizes.iter().filter(|it| USUAL_FLOATS.contains(it)).count() >= 9 * sizes.len())
    };
    let (words, long_words) = (bytes.as_chunks::<4>().0, bytes.as_chunks::<8>().0);
    [big_endian_first, !big_endian_first].into_iter().find_map(|big_endian| {
        let bits =
            |&word: &[u8; 4]| if big_endian { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) };
        let lane = |at, turn| {
            usual(
                &mut words
                    .iter()
                    .skip(at)
                    .step_by(2)
                    .map(|it| f32::from_bits(bits(it).rotate_left(turn)).into()),
            )
        };
        let long =
            |&word: &[u8; 8]| if big_endian { f64::from_be_bytes(word) } else { f64::from_le_bytes(word) };
        let number = match (lane(0, 0), lane(1, 0)) {
            // Integers of one size would pass for floats in either half of a word.
            _ if lane(0, 16) == Some(true) && lane(1, 16) == Some(true) => return None,
            (Some(true), Some(true)) => Number::F32,
            _ if usual(&mut long_words.iter().map(long))? => Number::F64,
            (Some(true), None) => Number::F32,
            _ => return None,
        };
        Some(Encoding::new(number, true).with_order(big_endian))
    })
}

/// Whether words of four bytes take either sign, in either order.
fn has_both_signs(bytes: &[u8]) -> bool {
    let words = bytes.as_chunks::<4>().0;
    let both = |top: usize| words.iter().any(|it| it[top] < 0x80) && words.iter().any(|it| it[top] >= 0x80);
    both(0) && both(3)
}

/// The integer formats that describe the bytes better than noise, the best first.
fn integers(bytes: &[u8]) -> impl Iterator<Item = (Encoding, Fit)> {
    // The rarer ones must fit better by a margin.
    let usual = ["cs16", "cs8", "cu8"].map(|name| (name, 0.0));
    let rare = ["cs16_be", "cu16", "cs12", "cs24", "cs32", "cs32_be"].map(|name| (name, MARGIN_BITS));
    let fit =
        |(name, handicap): (&str, f64)| {
            let encoding = name.parse().ok()?;
            let fit = Fit::of(bytes, encoding)?;
            (fit.bits + handicap < 8.0 - MARGIN_BITS || fit.gathers_at_zero && name.ends_with('8'))
                .then_some((fit.bits + handicap, encoding, fit))
        };
    let mut all: Vec<_> = usual.into_iter().chain(rare).filter_map(fit).collect();
    all.sort_by(|a, b| a.0.total_cmp(&b.0));
    all.into_iter().map(|(_, encoding, fit)| (encoding, fit))
}
