//! BARC as published: each symbol's output is that of the branch with the least CM error.
//!
//! docs/paper.md lists the slips mended in the paper's equations, and how the scheme performs.

mod bank;
mod batch;
mod order;
mod pair;
mod patterns;
mod settings;
mod switch;
#[cfg(test)]
mod tests;

pub(crate) use bank::{Bank, reciprocal};
use batch::Batch;
use order::{Truncations, accumulate};
use pair::Order;
pub(crate) use patterns::exhaustive_count;
pub(crate) use settings::PaperSettings;
use switch::Switch;
pub(crate) use switch::modulus_cost;

use super::adaptive::blind::Constrained;
use crate::settings::C32;
use crate::settings::config::{OrderSelection, Recursion};
use crate::signal::detector::{Effort, FilterKind};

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
    pub fn new(settings: &PaperSettings, signature: &[C32]) -> Self {
        let (window, threshold) = (signature.len(), settings.threshold);
        let (most, alpha) = (settings.order, settings.tuning.forgetting_factor);
        let model = |order: Order| {
            let bank = settings.bank_of(order, signature);
            Model { switch: Switch::new(settings.rule, threshold, bank.branches()), bank, cost: 0.0 }
        };
        let models: Vec<Model> = settings.orders().into_iter().map(model).collect();
        let truncates =
            !matches!(settings.selection, OrderSelection::Fixed | OrderSelection::MultipleFilters);
        Self {
            truncations: truncates.then(|| Truncations::new(settings.selection, most, alpha)),
            batch: (settings.tuning.recursion == Recursion::Batch)
                .then(|| Batch::new(window, most, models[0].bank.branches())),
            models,
            active: 0,
            forgetting_factor: alpha,
            signature: signature.to_vec(),
            work: (0, 0),
        }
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
        Effort {
            filter: FilterKind::Branches,
            branches,
            rank: bank.order.rank,
            interpolator_taps: bank.order.taps,
        }
    }
}
