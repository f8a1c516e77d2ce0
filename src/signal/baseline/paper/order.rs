//! Chooses D and I among the truncations of one extended pair of filters.

use super::bank::{Bank, reciprocal};
use super::pair::Order;
use super::switch::modulus_cost;
use crate::settings::C32;
use crate::settings::config::OrderSelection;

/// The stopping rule adds a dimension only if that removes this share of the cost.
const WORTHWHILE: f32 = 0.05;
/// One wild output must not rule an order out for long.
const COST_LIMIT: f32 = 9.0;

/// The paper's least order, D = 3 and I = 2, or `most` if that is less.
pub(super) fn least_order(most: Order) -> Order {
    Order { rank: most.rank.min(3), taps: most.taps.min(2) }
}

/// The orders from the least to `most`, growing D and I in turn.
pub(super) fn ladder(most: Order) -> impl Iterator<Item = Order> {
    let next = move |&Order { rank, taps }: &Order| match (most.rank - rank, most.taps - taps) {
        (0, 0) => None,
        (ranks_left, taps_left) if ranks_left >= taps_left => Some(Order { rank: rank + 1, taps }),
        _ => Some(Order { rank, taps: taps + 1 }),
    };
    std::iter::successors(Some(least_order(most)), next)
}

/// Adds a symbol to a running cost Σ αⁿ (|z|² − 1)².
pub(super) fn accumulate(cost: &mut f32, z: C32, alpha: f32) {
    *cost = alpha * *cost + modulus_cost(z).min(COST_LIMIT);
}

/// The running cost of every truncation.
#[derive(Clone, Debug)]
pub(super) struct Truncations {
    pub method: OrderSelection,
    most: Order,
    alpha: f32,
    /// By rank, then by taps.
    costs: Vec<f32>,
    /// For each number of taps, the output and the response to the signature up to some rank.
    sums: Vec<(C32, C32)>,
}

impl Truncations {
    pub fn new(method: OrderSelection, most: Order, alpha: f32) -> Self {
        Self {
            method,
            most,
            alpha,
            costs: vec![0.0; most.rank * most.taps],
            sums: vec![Default::default(); most.taps],
        }
    }

    /// Scores each truncation of `branch`, scaled to meet the constraint, on `window`.
    pub fn score(&mut self, bank: &Bank, branch: usize, window: &[C32], signature: &[C32]) {
        let pair = bank.pair(branch);
        self.sums.fill(Default::default());
        let rows = pair.reduced.weights.iter().zip(bank.patterns.get(branch));
        for ((w, &at), costs) in rows.zip(self.costs.chunks_mut(self.most.taps)) {
            let (mut output, mut response) = (C32::ZERO, C32::ZERO);
            for (((at, v), sum), cost) in
                (at..).zip(&pair.interpolator.weights).zip(&mut self.sums).zip(costs)
            {
                if at < window.len() {
                    output += (w * v).conj() * window[at];
                    response += (w * v).conj() * signature[at];
                }
                *sum = (sum.0 + output, sum.1 + response);
                accumulate(cost, sum.0 * reciprocal(sum.1), self.alpha);
            }
        }
    }

    pub fn cost(&self, order: Order) -> f32 {
        self.costs[(order.rank - 1) * self.most.taps + order.taps - 1]
    }

    pub fn choose(&self) -> Order {
        let (least, most) = (least_order(self.most), self.most);
        let cheaper = |a: &Order, b: &Order| self.cost(*a).total_cmp(&self.cost(*b));
        if self.method != OrderSelection::StoppingRule {
            let ranks = least.rank..=most.rank;
            let all = ranks.flat_map(|rank| (least.taps..=most.taps).map(move |taps| Order { rank, taps }));
            return all.min_by(cheaper).unwrap_or(most);
        }
        let grown = |&order: &Order| {
            let larger = [Order { rank: order.rank + 1, ..order }, Order { taps: order.taps + 1, ..order }];
            let allowed = larger.into_iter().filter(|next| next.rank <= most.rank && next.taps <= most.taps);
            allowed.min_by(cheaper).filter(|&next| self.cost(next) < (1.0 - WORTHWHILE) * self.cost(order))
        };
        std::iter::successors(Some(least), grown).last().unwrap_or(least)
    }
}
