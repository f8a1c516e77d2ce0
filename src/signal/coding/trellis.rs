//! The forward and the backward recursion, over G vectors of butterflies and N branches.
//!
//! A state is the last input bits, the newest lowest. Of 2H states, i and i + H both lead to 2i and 2i + 1.

use bytemuck::{cast_slice, cast_slice_mut};

use super::simd::{LANES, Simd, Vector};
use super::viterbi::Step;

const ZERO: Vector = [0; LANES];

/// One recursion, to be run at the code's size.
pub(super) trait Recursion {
    /// `signs` is +1 where a branch sends 0, else −1; by the new bit, the oldest bit, the branch and i.
    fn run<const G: usize, const N: usize>(self, simd: impl Simd, signs: &[[[Vector; G]; N]; 4]);

    /// Runs with the best instruction set.
    fn dispatch(self, memory: usize, signs: &[i16])
    where
        Self: Sized,
    {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = pulp::x86::V3::try_new() {
            return sized(self, simd, memory, signs);
        }
        sized(self, super::simd::Portable, memory, signs);
    }
}

pub(super) fn sized<R: Recursion, S: Simd>(recursion: R, simd: S, memory: usize, signs: &[i16]) {
    fn run<const G: usize, const N: usize>(recursion: impl Recursion, simd: impl Simd, signs: &[i16]) {
        let signs = cast_slice(signs)
            .as_chunks()
            .0
            .as_chunks()
            .0
            .try_into()
            .expect("a butterfly has four transitions");
        simd.run(
            #[inline(always)]
            || recursion.run::<G, N>(simd, signs),
        );
    }
    match (memory, signs.len() >> (memory + 1)) {
        (5, 2) => run::<1, 2>(recursion, simd, signs),
        (6, 2) => run::<2, 2>(recursion, simd, signs),
        (7, 2) => run::<4, 2>(recursion, simd, signs),
        (_, 2) => run::<8, 2>(recursion, simd, signs),
        (5, _) => run::<1, 4>(recursion, simd, signs),
        (6, _) => run::<2, 4>(recursion, simd, signs),
        (7, _) => run::<4, 4>(recursion, simd, signs),
        (_, _) => run::<8, 4>(recursion, simd, signs),
    }
}

/// One value for each state, row after row.
fn rows_mut<const G: usize>(values: &mut [i16]) -> &mut [[[Vector; G]; 2]] {
    cast_slice_mut(values).as_chunks_mut().0.as_chunks_mut().0
}

/// Add, compare and select: M′(2i + b) = max(M(i) + Σ ±LLR, M(i + H) + Σ ±LLR), modulo 2¹⁶.
pub(super) struct Forward<'a> {
    /// Every branch taps the newest and the oldest bit, so a butterfly has one sum and its opposite.
    pub antipodal: bool,
    pub steps: &'a [Step],
    pub metrics: &'a mut [i16],
    /// The second term less the first; by step, b and i.
    pub differences: &'a mut [i16],
}

impl Recursion for Forward<'_> {
    #[inline(always)]
    fn run<const G: usize, const N: usize>(self, simd: impl Simd, signs: &[[[Vector; G]; N]; 4]) {
        if self.antipodal {
            self.steps::<G, N, true>(simd, signs)
        } else {
            self.steps::<G, N, false>(simd, signs)
        }
    }
}

impl Forward<'_> {
    #[inline(always)]
    fn steps<const G: usize, const N: usize, const ANTIPODAL: bool>(
        self,
        simd: impl Simd,
        signs: &[[[Vector; G]; N]; 4],
    ) {
        let kept = &mut rows_mut::<G>(self.metrics)[0];
        let mut metrics = *kept;
        for (step, row) in self.steps.iter().zip(rows_mut::<G>(self.differences)) {
            let before = metrics;
            for g in 0..G {
                let mut sums = [ZERO; 4];
                for t in 0..if ANTIPODAL { 1 } else { 4 } {
                    for j in 0..N {
                        sums[t] = simd.add(sums[t], simd.mul(signs[t][j][g], [step[j]; LANES]));
                    }
                }
                if ANTIPODAL {
                    let opposite = simd.sub(ZERO, sums[0]);
                    sums = [sums[0], opposite, opposite, sums[0]];
                }
                let mut best = [ZERO; 2];
                for bit in 0..2 {
                    let lower = simd.add(before[0][g], sums[2 * bit]);
                    let upper = simd.add(before[1][g], sums[2 * bit + 1]);
                    let difference = simd.sub(upper, lower);
                    row[bit][g] = difference;
                    best[bit] = simd.add(lower, simd.max(difference, ZERO));
                }
                metrics.as_flattened_mut().as_chunks_mut().0[g] = simd.interleave(best);
            }
        }
        *kept = metrics;
    }
}

/// Max-log BCJR over the paths that end in state zero. With L(s) the loss of the best path through s
/// against the best of all, a transition into s loses L(s), plus the difference unless it is the survivor.
pub(super) struct Backward<'a> {
    pub differences: &'a [i16],
    /// For each branch, the least loss with a 1 less the least with a 0.
    pub posteriors: &'a mut [Step],
}

impl Recursion for Backward<'_> {
    #[inline(always)]
    fn run<const G: usize, const N: usize>(self, simd: impl Simd, signs: &[[[Vector; G]; N]; 4]) {
        const NEVER: Vector = [i16::MAX; LANES];
        let mut losses = [[NEVER; G]; 2];
        losses[0][0][0] = 0;
        let rows = cast_slice::<_, Vector>(self.differences).as_chunks::<G>().0.as_chunks::<2>().0;
        for (posteriors, row) in self.posteriors.iter_mut().zip(rows).rev() {
            let after = std::mem::replace(&mut losses, [[NEVER; G]; 2]);
            let (mut zeros, mut ones) = ([NEVER; N], [NEVER; N]);
            for g in 0..G {
                let into = simd.deinterleave(after.as_flattened().as_chunks().0[g]);
                for bit in 0..2 {
                    let differences = [row[bit][g], simd.sub(ZERO, row[bit][g])];
                    for oldest in 0..2 {
                        let loss = simd.saturating_add(into[bit], simd.max(differences[oldest], ZERO));
                        losses[oldest][g] = simd.min(losses[oldest][g], loss);
                        for j in 0..N {
                            let never_if_zero = simd.mul(signs[2 * bit + oldest][j][g], NEVER);
                            ones[j] = simd.min(ones[j], simd.max(loss, never_if_zero));
                            zeros[j] = simd.min(zeros[j], simd.max(loss, simd.sub(ZERO, never_if_zero)));
                        }
                    }
                }
            }
            for j in 0..N {
                posteriors[j] = simd.least(ones[j]) - simd.least(zeros[j]);
            }
        }
    }
}
