//! Decimation patterns: which D of the M interpolated chips each branch keeps.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::settings::config::Decimation;

/// The most patterns that exhaustive decimation may have.
pub(super) const MAX_EXHAUSTIVE: usize = 10_000;

/// Each branch's offsets γ.
#[derive(Clone, Debug)]
pub(super) struct Patterns {
    offsets: Vec<usize>,
    rank: usize,
}

impl Patterns {
    pub fn new(scheme: Decimation, window: usize, rank: usize, branches: usize) -> Self {
        let factor = window / rank;
        let offsets = match scheme {
            // A pattern that would run off the window wraps round.
            Decimation::PreStored | Decimation::Uniform => {
                (0..branches).flat_map(|b| (0..rank).map(move |j| (j * factor + b) % window)).collect()
            }
            Decimation::Random => {
                let mut rng = ChaCha8Rng::seed_from_u64(0);
                (0..branches).flat_map(|_| rand::seq::index::sample(&mut rng, window, rank)).collect()
            }
            Decimation::Exhaustive => {
                let next = |pattern: &Vec<usize>| {
                    let j = (0..rank).rfind(|&j| pattern[j] < window - rank + j)?;
                    Some(pattern[..j].iter().copied().chain(pattern[j] + 1..).take(rank).collect())
                };
                std::iter::successors(Some((0..rank).collect()), next).flatten().collect()
            }
        };
        Self { offsets, rank }
    }

    pub fn count(&self) -> usize {
        self.offsets.len() / self.rank
    }

    #[inline(always)]
    pub fn get(&self, branch: usize) -> &[usize] {
        &self.offsets[branch * self.rank..][..self.rank]
    }
}

/// The binomial coefficient, or `None` above [`MAX_EXHAUSTIVE`].
pub(crate) fn exhaustive_count(window: usize, rank: usize) -> Option<usize> {
    let mut factors = 0..rank.min(window - rank);
    factors.try_fold(1, |count, k| {
        Some(usize::checked_mul(count, window - k)? / (k + 1)).filter(|&count| count <= MAX_EXHAUSTIVE)
    })
}
