//! The default detector's settings.

use crate::settings::C32;
use crate::settings::config::{
    BranchRule, ConfigError, DetectorConfig, Modulation, OrderSelection, Recursion, Setting, Target,
};
use crate::signal::estimate::interference::dense::DENSE_LIMIT;
use crate::signal::estimate::interference::subspace::MAX_COMPONENTS;
use crate::signal::model::geometry::Geometry;

const BRANCHES: usize = 8;
const INTERPOLATOR_TAPS: usize = 3;
/// The paper's ρ.
const SNB_THRESHOLD: f32 = 1.04;
/// An upper bound on the window-long vectors that the interpolator and the steps keep.
const SPARE_VECTORS: usize = 36;

#[derive(Clone, Debug)]
pub(crate) struct BarcSettings {
    pub(super) modulation: Modulation,
    pub(super) recursion: Recursion,
    pub(super) target: Target,
    pub(super) rule: BranchRule,
    pub(super) threshold: f32,
    pub(super) max_branches: usize,
    /// Without one, the branches share all directions evenly.
    pub(super) rank: Option<usize>,
    pub(super) interpolator_taps: usize,
    pub(super) auto_rank: bool,
    pub(super) step_size: f32,
    /// Without one, the memory follows the channel.
    pub(super) forgetting_factor: Option<f32>,
}

impl BarcSettings {
    pub const IGNORED: &[Setting] = &[Setting::Decimation, Setting::FilterSharing, Setting::TrainingBits];

    pub fn new(config: &DetectorConfig, modulation: Modulation) -> Result<Self, ConfigError> {
        if config.recursion == Recursion::Batch {
            return Err(ConfigError::new(
                "recursion",
                "barc has no batch form; use rls or sg, or barc-paper",
            ));
        }
        if !matches!(config.order_selection, OrderSelection::Fixed | OrderSelection::AutoRank) {
            let problem =
                format!("barc has no {}; use fixed or auto-rank, or barc-paper", config.order_selection);
            return Err(ConfigError::new("order_selection", problem));
        }
        Ok(Self {
            modulation,
            recursion: config.recursion,
            target: config.target,
            rule: config.branch_rule,
            threshold: config.snb_threshold.unwrap_or(SNB_THRESHOLD),
            max_branches: config.max_branches.unwrap_or(BRANCHES),
            rank: config.rank,
            interpolator_taps: config.interpolator_taps.unwrap_or(INTERPOLATOR_TAPS),
            auto_rank: config.order_selection == OrderSelection::AutoRank,
            step_size: config.step_size.unwrap_or(1.0),
            forgetting_factor: config.forgetting_factor,
        })
    }

    /// Whether nothing asks for a particular rank, memory or recursion, so that in fast fading the filter
    /// may be solved for.
    pub(super) fn is_unconstrained(&self) -> bool {
        let adapts_freely = self.forgetting_factor.is_none() && self.rank.is_none() && !self.auto_rank;
        adapts_freely && self.recursion == Recursion::Rls && self.target == Target::Decision
    }

    pub fn memory_bytes(&self, geometry: Geometry) -> usize {
        let (window, taps) = (geometry.width(), geometry.paths * geometry.antennas);
        let (directions, matrices) =
            if window <= DENSE_LIMIT { (window, 6) } else { (taps + MAX_COMPONENTS, 1) };
        let patterns = self.rank.map_or(self.max_branches, |rank| directions.div_ceil(rank));
        (matrices * directions + patterns + 8 * taps + SPARE_VECTORS) * window * size_of::<C32>()
    }
}
