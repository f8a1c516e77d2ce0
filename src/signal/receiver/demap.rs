//! From decided phases to bits and their likelihoods.

use std::collections::VecDeque;

use crate::settings::config::GRAY;
use crate::signal::dsp::carrier::BLOCK;
use crate::{C32, Modulation};

/// Appends the bits of phases (or, if differential, of turns) given in quarter turns.
#[inline(always)]
pub(crate) fn push_bits(
    modulation: Modulation,
    turns: &[u8; BLOCK],
    range: std::ops::Range<usize>,
    bits: &mut Vec<u8>,
) {
    let mut block = [0u16; BLOCK];
    if modulation.order() == 4 {
        for (pair, &turn) in block.iter_mut().zip(turns) {
            let turn = u16::from(turn);
            *pair = ((turn >> 1 & 1) | ((turn ^ turn >> 1) & 1) << 8).to_le();
        }
        bits.extend_from_slice(bytemuck::cast_slice(&block[range]));
    } else {
        bits.extend(turns[range].iter().map(|turn| turn >> 1 & 1));
    }
}

/// Appends ln(P(0)/P(1)) for a symbol's bits, by the max-log rule. `scale` turns Re(z t*) into a
/// log-likelihood.
pub(crate) fn push_llrs(modulation: Modulation, previous: C32, symbol: C32, scale: f32, llrs: &mut Vec<f32>) {
    let fits = |z: C32| [z.re, z.im, -z.re, -z.im].map(|fit| fit * scale);
    let (before, now) = (fits(previous), fits(symbol));
    let phases = || (0..4).step_by(4 / modulation.order());
    let likelihood = |turn: usize| match modulation.is_differential() {
        true => phases().map(|from| before[from] + now[(from + turn) % 4]).fold(f32::MIN, f32::max),
        false => now[turn],
    };
    let best = |bit: usize, value: u8| {
        phases().filter(|&t| GRAY[t][bit] == value).map(likelihood).fold(f32::MIN, f32::max)
    };
    llrs.extend((0..modulation.bits_per_symbol()).map(|bit| best(bit, 0) - best(bit, 1)));
}

/// Limits the LLRs of a symbol that is noise with the chance `doubt`, and then wrong half the time.
pub(crate) fn limit_llrs(doubt: f32, llrs: &mut [f32]) {
    if doubt > 0.0 {
        let ceiling = (2.0 / doubt.min(1.0) - 1.0).ln();
        llrs.iter_mut().for_each(|llr| *llr = llr.clamp(-ceiling, ceiling));
    }
}

/// Looks for the sync word at every rotation of the constellation.
pub(crate) struct SyncSearch {
    /// In quarter turns.
    word: Vec<u8>,
    recent: VecDeque<u8>,
    modulation: Modulation,
}

impl SyncSearch {
    pub fn new(bits: &[u8], modulation: Modulation) -> Self {
        let word: Vec<u8> =
            bits.chunks(modulation.bits_per_symbol()).map(Modulation::quarter_turns).collect();
        Self { recent: VecDeque::with_capacity(word.len()), word, modulation }
    }

    pub fn clear(&mut self) {
        self.recent.clear();
    }

    /// Takes a decision. If it ends the word, gives the quarter turns that put decisions right.
    ///
    /// The first match may have one bit in 24 wrong. Overruling an earlier one takes an exact match of
    /// 32 bits or more, which data is unlikely to produce.
    pub fn push(&mut self, turn: u8, resolved: bool) -> Option<u8> {
        if self.recent.len() == self.word.len() {
            self.recent.pop_front();
        }
        self.recent.push_back(turn);
        let per_symbol = self.modulation.bits_per_symbol();
        let bits = self.word.len() * per_symbol;
        if self.recent.len() < self.word.len() || (resolved && bits < 32) {
            return None;
        }
        let allowed = if resolved { 0 } else { bits / 24 };
        let matches = |rotation: &u8| {
            let wrong_bits = self
                .recent
                .iter()
                .zip(&self.word)
                .map(|(got, sent)| [0, 1, per_symbol, 1][usize::from((got + rotation + 4 - sent) % 4)]);
            wrong_bits
                .into_iter()
                .try_fold(0, |sum, wrong| Some(sum + wrong).filter(|&sum| sum <= allowed))
                .is_some()
        };
        (0..4).step_by(4 / self.modulation.order()).find(matches)
    }
}
