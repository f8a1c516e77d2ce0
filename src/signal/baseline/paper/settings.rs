//! `barc-paper`'s settings.

use super::bank::Bank;
use super::batch;
use super::order::ladder;
use super::pair::Order;
use super::patterns::{MAX_EXHAUSTIVE, Patterns, exhaustive_count};
use crate::settings::C32;
use crate::settings::config::{
    BranchRule, ConfigError, Decimation, DetectorConfig, FilterSharing, OrderSelection, Recursion, Setting,
};
use crate::signal::baseline::adaptive::settings;
use crate::signal::baseline::adaptive::solver::Tuning;
use crate::signal::model::geometry::Geometry;

const BRANCHES: usize = 16;
const SNB_THRESHOLD: f32 = 1.04;
const FIXED_ORDER: Order = Order { rank: 5, taps: 3 };
const EXTENDED_ORDER: Order = Order { rank: 6, taps: 6 };
/// The most filter pairs that one detector may adapt.
const MAX_PAIRS: usize = 256;

#[derive(Clone, Debug)]
pub(crate) struct PaperSettings {
    /// With order selection, the highest.
    pub(super) order: Order,
    pub(super) selection: OrderSelection,
    pub(super) rule: BranchRule,
    pub(super) threshold: f32,
    pub(super) tuning: Tuning,
    decimation: Decimation,
    branches: usize,
    sharing: FilterSharing,
}

impl PaperSettings {
    pub const IGNORED: &[Setting] = &[Setting::Target];

    pub fn new(config: &DetectorConfig, window: usize) -> Self {
        let usual =
            if config.order_selection == OrderSelection::Fixed { FIXED_ORDER } else { EXTENDED_ORDER };
        let order = Order {
            rank: config.rank.unwrap_or(usual.rank.min(window)),
            taps: config.interpolator_taps.unwrap_or(usual.taps.min(window)),
        };
        let branches = match config.decimation {
            Decimation::Uniform => 1,
            Decimation::Exhaustive => exhaustive_count(window, order.rank).unwrap_or(usize::MAX),
            Decimation::PreStored | Decimation::Random => config.max_branches.unwrap_or(BRANCHES.min(window)),
        };
        Self {
            order,
            selection: config.order_selection,
            rule: config.branch_rule,
            threshold: config.snb_threshold.unwrap_or(SNB_THRESHOLD),
            tuning: settings::tuning(config, window),
            decimation: config.decimation,
            branches,
            sharing: config.filter_sharing,
        }
    }

    /// The configured branches, for a caller that does its own switching.
    pub fn bank(&self, signature: &[C32]) -> Bank {
        self.bank_of(self.order, signature)
    }

    pub(super) fn bank_of(&self, order: Order, signature: &[C32]) -> Bank {
        let patterns = Patterns::new(self.decimation, signature.len(), order.rank, self.branches);
        Bank::new(patterns, order.taps, self.sharing, signature, self.tuning)
    }

    /// The orders that get filters of their own.
    pub(super) fn orders(&self) -> Vec<Order> {
        if self.selection == OrderSelection::MultipleFilters {
            ladder(self.order).collect()
        } else {
            vec![self.order]
        }
    }

    fn pairs(&self) -> usize {
        let each = if self.sharing == FilterSharing::Shared { 1 } else { self.branches };
        each.saturating_mul(self.orders().len())
    }

    /// Refuses what cannot be followed of the `config` that these settings came from.
    pub fn checked(self, config: &DetectorConfig, window: usize) -> Result<Self, ConfigError> {
        settings::check(config, window, false)?;
        let refuse = |field: &str, problem: String| Err(ConfigError::new(field, problem));
        let (rank, scheme) = (self.order.rank, config.decimation);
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
        if self.pairs() > MAX_PAIRS {
            let count = self.pairs();
            let problem = format!(
                "per-branch needs {count} filter pairs, over {MAX_PAIRS}; use shared, or fewer branches"
            );
            return refuse("filter_sharing", problem);
        }
        Ok(self)
    }

    pub fn memory_bytes(&self, geometry: Geometry) -> usize {
        let (window, Order { rank, taps }) = (geometry.width(), self.order);
        let pair = (rank + taps + 10).pow(2);
        let model = window + self.branches * (2 * rank + 3);
        let batched = self.tuning.recursion == Recursion::Batch;
        let batch = if batched { batch::SYMBOLS * (window + rank + taps + 1) } else { 0 };
        let filters = (self.pairs() + 2) * pair + self.orders().len() * model + batch;
        settings::bytes(filters + settings::estimator_elements(geometry), geometry)
    }
}
