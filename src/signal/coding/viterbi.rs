//! Viterbi's algorithm in 16 bits, and the max-log BCJR from the same forward pass.
//!
//! The forward pass keeps, for each state and step, the difference between the two paths into it.
//! Its sign is the survivor, and its size is what lists and soft outputs need.

use std::hint::select_unpredictable;

use super::trellis::{Backward, Forward, Recursion};
use crate::settings::frame::{Convolutional, MAX_BRANCHES};

/// The quantised LLR of each branch.
pub(super) type Step = [i16; MAX_BRANCHES];

const LEVELS_PER_NAT: f32 = 8.0;
/// Metrics wrap round, so their differences must fit 16 bits. With four branches and a memory of 8 they
/// stay under 72 times this, plus `START_PENALTY`.
const MAX_LEVEL: f32 = 200.0;
/// How far behind the states start that the encoder is not in. No path can make that up.
const START_PENALTY: i16 = 16_384;
/// A path's metric is Σ ±level, and its log-likelihood Σ ±LLR / 2.
pub(super) const METRIC_PER_NAT: f32 = 2.0 * LEVELS_PER_NAT;
/// Shorter codes run as if they had this memory, so that their butterflies fill a vector.
const MIN_MEMORY: usize = 5;

#[inline(always)]
pub(super) fn quantize(llr: f32) -> i16 {
    /// Adding it leaves the nearest integer in the low bits. Unlike a cast, that vectorises.
    const ROUNDER: f32 = (3 << 22) as f32;
    let level = if llr.is_nan() { 0.0 } else { (llr * LEVELS_PER_NAT).clamp(-MAX_LEVEL, MAX_LEVEL) };
    (level + ROUNDER).to_bits() as i16
}

pub(super) struct Viterbi {
    pub memory: usize,
    antipodal: bool,
    /// The tables are laid out as the recursions say.
    signs: Vec<i16>,
    metrics: Vec<i16>,
    /// Only those of the first `steps` count.
    differences: Vec<i16>,
    steps: usize,
}

impl Viterbi {
    /// Starts in any state.
    pub(super) fn new(code: &Convolutional) -> Self {
        let (memory, branches) = (code.memory.max(MIN_MEMORY), code.branches().next_multiple_of(2));
        let half = 1 << (memory - 1);
        let mut signs = Vec::new();
        for (bit, oldest) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            for j in 0..branches {
                let output = |i: usize| code.outputs((oldest * half + i) << 1 | bit) >> j & 1;
                signs.extend((0..half).map(|i| 1 - 2 * i16::from(output(i))));
            }
        }
        let antipodal = [1, 1 << memory].iter().all(|&bit| code.outputs(bit) == code.all_branches());
        Self { memory, antipodal, signs, metrics: vec![0; 2 * half], differences: Vec::new(), steps: 0 }
    }

    /// Starts again, in state zero or in any.
    pub(super) fn restart(&mut self, from_zero: bool) {
        self.metrics.fill(if from_zero { -START_PENALTY } else { 0 });
        (self.metrics[0], self.steps) = (0, 0);
    }

    /// The steps that can be traced back.
    pub(super) fn steps(&self) -> usize {
        self.steps
    }

    /// Drops the oldest steps.
    pub(super) fn forget(&mut self, steps: usize) {
        self.differences.copy_within(steps << self.memory..self.steps << self.memory, 0);
        self.steps -= steps;
    }

    pub(super) fn advance(&mut self, steps: &[Step]) {
        let needed = (self.steps + steps.len()) << self.memory;
        self.differences.resize(needed.max(self.differences.len()), 0);
        let differences = &mut self.differences[self.steps << self.memory..];
        Forward { antipodal: self.antipodal, steps, metrics: &mut self.metrics, differences }
            .dispatch(self.memory, &self.signs);
        self.steps += steps.len();
    }

    pub(super) fn best_state(&self) -> usize {
        let lead = |state: &usize| self.metrics[*state].wrapping_sub(self.metrics[0]);
        (0..self.metrics.len()).rev().max_by_key(lead).unwrap_or(0)
    }

    /// Where a state's difference lies in its step's row.
    #[inline(always)]
    fn place(&self, state: usize) -> usize {
        (state & 1) << (self.memory - 1) | state >> 1
    }

    /// The state ahead of `step` on the survivor into `state`, and by how much the other path loses.
    #[inline(always)]
    pub(super) fn survivor(&self, step: usize, state: usize) -> (usize, u16) {
        let half = 1 << (self.memory - 1);
        let difference = self.differences[(step << self.memory) + self.place(state)];
        (state >> 1 | if difference > 0 { half } else { 0 }, difference.unsigned_abs())
    }

    /// The input bits of the survivor that ends in `state`.
    pub(super) fn trace_back(&self, state: usize) -> Vec<u8> {
        // It follows the state's place in a row, and loads both possible differences before it knows which.
        let (newest, half) = (self.memory - 1, 1 << (self.memory - 1));
        let (mut bits, mut places, mut is_upper) = (vec![0; self.steps], [self.place(state); 2], false);
        for (bit, row) in bits.iter_mut().zip(self.differences.chunks_exact(2 * half)).rev() {
            let place = select_unpredictable(is_upper, places[1], places[0]);
            let decisions = u8::from(row[places[0]] > 0) | u8::from(row[places[1]] > 0) << 1;
            is_upper = decisions >> u8::from(is_upper) & 1 == 1;
            *bit = (place >> newest) as u8;
            let lower = self.place(place & (half - 1));
            places = [lower, lower + half / 2];
        }
        bits
    }

    /// The posterior LLR of each step's branches as a metric, over the paths that end in state zero.
    pub(super) fn posteriors(&self) -> Vec<Step> {
        let mut posteriors = vec![Step::default(); self.steps];
        Backward { differences: &self.differences, posteriors: &mut posteriors }
            .dispatch(self.memory, &self.signs);
        posteriors
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::super::simd::Portable;
    use super::super::trellis::sized;
    use super::*;
    use crate::settings::frame::Fec;

    #[test]
    fn the_portable_recursions_match_the_fastest() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for name in ["conv:7,5", "conv:171,133", "conv:765,671,513,473"] {
            let Ok(Fec::Convolutional(code)) = name.parse() else { panic!("{name}") };
            let steps =
                Vec::from_iter((0..300).map(|_| [(); MAX_BRANCHES].map(|()| rng.random_range(-200..=200))));
            let mut viterbi = Viterbi::new(&code);
            viterbi.advance(&steps);
            let Viterbi { memory, signs, .. } = &viterbi;
            let (metrics, differences) = (&mut vec![0; 1 << memory], &mut vec![0; steps.len() << memory]);
            sized(
                Forward { antipodal: false, steps: &steps, metrics, differences },
                Portable,
                *memory,
                signs,
            );
            let posteriors = &mut vec![Step::default(); steps.len()];
            sized(Backward { differences, posteriors }, Portable, *memory, signs);
            assert!(*differences == viterbi.differences && *posteriors == viterbi.posteriors(), "{name}");
        }
    }
}
