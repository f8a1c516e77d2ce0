//! Picks each symbol's branch by its constant-modulus error, trying as many as the rule asks.

use crate::settings::C32;
use crate::settings::config::BranchRule;

/// The symbols over which the error's floor and the branches' use are averaged.
const MEMORY: f32 = 256.0;

#[derive(Clone, Debug)]
pub(super) struct Switch {
    rule: BranchRule,
    /// ρ, as a multiple of the floor.
    threshold: f32,
    /// The running mean of the chosen branch's cost. It stands for the MMSE, which a receiver lacks.
    floor: f32,
    /// The branches in the order in which they are tried, each with how often it is chosen.
    queue: Vec<(usize, f32)>,
    /// How many were tried for the latest symbol.
    tried: usize,
}

/// (|z|² − 1)².
pub(crate) fn modulus_cost(z: C32) -> f32 {
    (z.norm_sqr() - 1.0).powi(2)
}

impl Switch {
    pub fn new(rule: BranchRule, threshold: f32, branches: usize) -> Self {
        Self {
            rule,
            threshold,
            floor: 0.0,
            queue: (0..branches).map(|branch| (branch, 0.0)).collect(),
            tried: 0,
        }
    }

    /// The branch with the least cost among those tried, and its output.
    pub fn select(&mut self, mut output: impl FnMut(usize) -> C32) -> (usize, C32) {
        let enough = if self.rule == BranchRule::All { -1.0 } else { self.threshold * self.floor };
        let (mut best, mut chosen, mut least) = (0, C32::ZERO, f32::INFINITY);
        for (place, &(branch, _)) in self.queue.iter().enumerate() {
            let z = output(branch);
            self.tried = place + 1;
            if modulus_cost(z) < least {
                (best, chosen, least) = (place, z, modulus_cost(z));
                if least <= enough {
                    break;
                }
            }
        }
        self.floor += (least.min(1.0) - self.floor) / MEMORY;
        let branch = self.queue[best].0;
        if self.rule == BranchRule::SnbS {
            self.queue.iter_mut().for_each(|(_, uses)| *uses = *uses * (1.0 - 1.0 / MEMORY) + 1e-9);
            self.queue[best].1 += 1.0;
            let uses = self.queue[best].1;
            let place = self.queue[..best].partition_point(|&(_, other)| other >= uses);
            self.queue[place..=best].rotate_right(1);
        }
        (branch, chosen)
    }

    /// The branches tried for the latest symbol.
    pub fn tried(&self) -> impl ExactSizeIterator<Item = usize> {
        self.queue[..self.tried].iter().map(|&(branch, _)| branch)
    }
}
