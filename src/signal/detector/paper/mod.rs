//! BARC as published: each symbol's output is that of the branch with the least CM error.
//!
//! docs/paper.md lists the slips mended in the paper's equations, and how the scheme performs.

mod bank;
mod batch;
mod order;
mod pair;
mod patterns;
mod switch;
#[cfg(test)]
mod tests;

pub(crate) use bank::{Bank, reciprocal};
use batch::Batch;
use order::{Truncations, accumulate, ladder};
use pair::Order;
pub(crate) use patterns::exhaustive_count;
use patterns::{MAX_EXHAUSTIVE, Patterns};
use switch::Switch;
pub(crate) use switch::modulus_cost;

use super::Effort;
use super::adaptive::blind::Constrained;
use super::adaptive::tuning;
use crate::{C32, ConfigError, Decimation, DetectorConfig, FilterSharing, OrderSelection, Recursion};

const BRANCHES: usize = 16;
const SNB_THRESHOLD: f32 = 1.04;
const FIXED_ORDER: Order = Order { rank: 5, taps: 3 };
const EXTENDED_ORDER: Order = Order { rank: 6, taps: 6 };
/// The most filter pairs that one detector may adapt.
const MAX_PAIRS: usize = 256;

pub(crate) struct Paper {
    /// One, or with multiple filters one per order.
    models: Vec<Model>,
    /// The model whose output is used.
    active: usize,
    truncations: Option<Truncations>,
    batch: Option<Batch>,
    forgetting_factor: f32,
    signature: Vec<C32>,
    /// The symbols since the last report, and the branches tried for them.
    work: (usize, usize),
}

struct Model {
    bank: Bank,
    switch: Switch,
    cost: f32,
}

impl Paper {
    pub fn new(config: &DetectorConfig, signature: &[C32]) -> Self {
        let (window, threshold) = (signature.len(), config.snb_threshold.unwrap_or(SNB_THRESHOLD));
        let (most, alpha) = (order(config, window), tuning(config, window).forgetting_factor);
        let model = |order: Order| {
            let bank = bank_of(order, config, signature);
            Model { switch: Switch::new(config.branch_rule, threshold, bank.branches()), bank, cost: 0.0 }
        };
        let models: Vec<Model> = orders(config, window).into_iter().map(model).collect();
        let truncates =
            !matches!(config.order_selection, OrderSelection::Fixed | OrderSelection::MultipleFilters);
        Self {
            truncations: truncates.then(|| Truncations::new(config.order_selection, most, alpha)),
            batch: (config.recursion == Recursion::Batch)
                .then(|| Batch::new(window, most, models[0].bank.branches())),
            models,
            active: 0,
            forgetting_factor: alpha,
            signature: signature.to_vec(),
            work: (0, 0),
        }
    }

    /// The configured branches, for a caller that does its own switching.
    pub fn bank(config: &DetectorConfig, signature: &[C32]) -> Bank {
        bank_of(order(config, signature.len()), config, signature)
    }
}

impl Constrained for Paper {
    fn step(&mut self, window: &[C32], signature: &[C32]) -> C32 {
        let mut output = C32::ZERO;
        for (index, Model { bank, switch, cost }) in self.models.iter_mut().enumerate() {
            // Orders are scored on the last symbol's branch, which this symbol had no part in choosing.
            let scored = bank.held;
            bank.load(window, signature);
            let (branch, z) = switch.select(|branch| bank.output(branch, window, signature));
            accumulate(cost, z, self.forgetting_factor);
            if index == self.active {
                output = z;
                self.work = (self.work.0 + 1, self.work.1 + switch.tried().len());
            }
            let left_out = |t: &&mut Truncations| t.method == OrderSelection::CrossValidation;
            if let Some(truncations) = self.truncations.as_mut().filter(left_out) {
                truncations.score(bank, scored, window, signature);
            }
            match &mut self.batch {
                Some(batch) => batch.push(bank, window, signature),
                None if bank.is_shared() => bank.adapt(branch, window, signature),
                None => switch.tried().for_each(|branch| bank.adapt(branch, window, signature)),
            }
            bank.held = branch;
            if let Some(truncations) = &mut self.truncations {
                if !left_out(&truncations) {
                    truncations.score(
                        bank,
                        if bank.is_shared() { branch } else { scored },
                        window,
                        signature,
                    );
                }
                bank.order = truncations.choose();
            }
        }
        let cheaper = |&a: &usize, &b: &usize| self.models[a].cost.total_cmp(&self.models[b].cost);
        self.active = (0..self.models.len()).min_by(cheaper).unwrap_or(0);
        self.signature.copy_from_slice(signature);
        output
    }

    fn report(&mut self, weights: &mut [C32]) -> Effort {
        let (bank, (symbols, tried)) = (&self.models[self.active].bank, std::mem::take(&mut self.work));
        bank.spread(&self.signature, weights);
        let branches = tried as f32 / symbols.max(1) as f32;
        Effort { branches, rank: bank.order.rank, interpolator_taps: bank.order.taps }
    }
}

/// The configured order; with order selection, the highest.
fn order(config: &DetectorConfig, window: usize) -> Order {
    let usual = if config.order_selection == OrderSelection::Fixed { FIXED_ORDER } else { EXTENDED_ORDER };
    Order {
        rank: config.rank.unwrap_or(usual.rank.min(window)),
        taps: config.interpolator_taps.unwrap_or(usual.taps.min(window)),
    }
}

/// The orders that get filters of their own.
fn orders(config: &DetectorConfig, window: usize) -> Vec<Order> {
    let most = order(config, window);
    if config.order_selection == OrderSelection::MultipleFilters {
        ladder(most).collect()
    } else {
        vec![most]
    }
}

fn branches(config: &DetectorConfig, window: usize) -> usize {
    match config.decimation {
        Decimation::Uniform => 1,
        Decimation::Exhaustive => exhaustive_count(window, order(config, window).rank).unwrap_or(usize::MAX),
        Decimation::PreStored | Decimation::Random => config.max_branches.unwrap_or(BRANCHES.min(window)),
    }
}

fn bank_of(order: Order, config: &DetectorConfig, signature: &[C32]) -> Bank {
    let window = signature.len();
    let patterns = Patterns::new(config.decimation, window, order.rank, branches(config, window));
    Bank::new(patterns, order.taps, config.filter_sharing, signature, tuning(config, window))
}

fn pairs(config: &DetectorConfig, window: usize) -> usize {
    let each = if config.filter_sharing == FilterSharing::Shared { 1 } else { branches(config, window) };
    each.saturating_mul(orders(config, window).len())
}

pub(crate) fn check(config: &DetectorConfig, window: usize) -> Result<(), ConfigError> {
    let refuse = |field: &str, problem: String| Err(ConfigError::new(field, problem));
    let (rank, scheme) = (order(config, window).rank, config.decimation);
    let selects_order = config.order_selection != OrderSelection::Fixed;
    match (scheme, config.max_branches) {
        (Decimation::PreStored, Some(count)) => ConfigError::check("max_branches", count, 1..=window)?,
        (Decimation::Uniform, Some(2..)) | (Decimation::Exhaustive, Some(_)) => {
            return refuse("max_branches", format!("{scheme} decimation sets its own; leave it out"));
        }
        _ => {}
    }
    if scheme == Decimation::Exhaustive && exhaustive_count(window, rank).is_none() {
        let problem = format!(
            "choosing {rank} of {window} chips makes over {MAX_EXHAUSTIVE} patterns; lower the rank, or use pre-stored"
        );
        return refuse("decimation", problem);
    }
    if selects_order && (scheme == Decimation::Exhaustive || config.recursion == Recursion::Batch) {
        return refuse(
            "order_selection",
            "exhaustive decimation and the batch design take only fixed".into(),
        );
    }
    if pairs(config, window) > MAX_PAIRS {
        let count = pairs(config, window);
        let problem =
            format!("per-branch needs {count} filter pairs, over {MAX_PAIRS}; use shared, or fewer branches");
        return refuse("filter_sharing", problem);
    }
    Ok(())
}

/// An upper bound on the memory held, in complex numbers.
pub(crate) fn memory_elements(config: &DetectorConfig, window: usize) -> usize {
    let Order { rank, taps } = order(config, window);
    let pair = (rank + taps + 10).pow(2);
    let model = window + branches(config, window) * (2 * rank + 3);
    let batch =
        if config.recursion == Recursion::Batch { batch::SYMBOLS * (window + rank + taps + 1) } else { 0 };
    (pairs(config, window) + 2) * pair + orders(config, window).len() * model + batch
}
