//! The decimation branches and their filters.

use super::pair::{Order, Pair};
use super::patterns::Patterns;
use crate::settings::C32;
use crate::settings::config::FilterSharing;
use crate::signal::baseline::adaptive::solver::Tuning;

/// Every branch of one model order.
#[derive(Clone, Debug)]
pub(crate) struct Bank {
    pub(super) patterns: Patterns,
    /// One for all branches, or one each.
    pub(super) pairs: Vec<Pair>,
    /// The order to which the filters are cut for the output.
    pub(super) order: Order,
    /// The branch adapted last. With shared filters the constraint holds for it alone.
    pub(super) held: usize,
    /// With shared filters, r_I for the loaded window.
    interpolated: Vec<C32>,
}

impl Bank {
    pub(super) fn new(
        patterns: Patterns,
        taps: usize,
        sharing: FilterSharing,
        p: &[C32],
        tuning: Tuning,
    ) -> Self {
        let count = if sharing == FilterSharing::Shared { 1 } else { patterns.count() };
        let pairs: Vec<Pair> = (0..count).map(|b| Pair::new(taps, patterns.get(b), p, tuning)).collect();
        Self { order: pairs[0].order(), pairs, patterns, held: 0, interpolated: p.to_vec() }
    }

    pub fn branches(&self) -> usize {
        self.patterns.count()
    }

    pub fn is_shared(&self) -> bool {
        self.pairs.len() == 1
    }

    pub(super) fn pair(&self, branch: usize) -> &Pair {
        &self.pairs[branch.min(self.pairs.len() - 1)]
    }

    /// Does the work on `window` that the branches share. Call it before `output`.
    pub fn load(&mut self, window: &[C32], signature: &[C32]) {
        if let [pair] = &self.pairs[..] {
            let (gain, taps) = (self.correction(self.held, signature), self.order.taps);
            self.interpolated
                .iter_mut()
                .enumerate()
                .for_each(|(at, x)| *x = gain * pair.interpolate(window, at, taps));
        }
    }

    /// z_b.
    #[inline]
    pub fn output(&self, branch: usize, window: &[C32], signature: &[C32]) -> C32 {
        let pattern = &self.patterns.get(branch)[..self.order.rank];
        match &self.pairs[..] {
            [pair] => pair
                .reduced
                .weights
                .iter()
                .zip(pattern)
                .map(|(w, &at)| w.conj() * self.interpolated[at])
                .sum(),
            pairs => pairs[branch].output(window, pattern, self.order) * self.correction(branch, signature),
        }
    }

    /// The branch's gain for the wanted signature, which the constraint sets to 1.
    pub fn response(&self, branch: usize, signature: &[C32]) -> C32 {
        self.pair(branch).output(signature, self.patterns.get(branch), self.order)
    }

    /// Restores the constraint for filters that are cut short.
    fn correction(&self, branch: usize, signature: &[C32]) -> C32 {
        if self.order == self.pairs[0].order() {
            C32::ONE
        } else {
            reciprocal(self.response(branch, signature))
        }
    }

    pub fn adapt(&mut self, branch: usize, window: &[C32], signature: &[C32]) {
        let pair = branch.min(self.pairs.len() - 1);
        self.pairs[pair].adapt(window, signature, self.patterns.get(branch));
    }

    /// Writes the held branch's full-length filter.
    pub(super) fn spread(&self, signature: &[C32], weights: &mut [C32]) {
        let gain = self.correction(self.held, signature);
        self.pair(self.held).spread(self.patterns.get(self.held), self.order, gain, weights);
    }
}

/// 1/z, kept finite.
pub(crate) fn reciprocal(z: C32) -> C32 {
    z.conj() / (z.norm_sqr() + 1e-6)
}
