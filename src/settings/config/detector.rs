//! The choice of detector and its settings.

use strum::{Display, EnumString, VariantArray};

/// A detector and its settings. `None` stands for the detector's own tuned value.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct DetectorConfig {
    /// Which detector.
    pub kind: DetectorKind,
    /// How the filters adapt.
    pub recursion: Recursion,
    /// What `barc` steers its output towards.
    pub target: Target,
    /// How many branches are used.
    pub branch_rule: BranchRule,
    /// SNB stops once the error is at most this many times its floor (ρ); 1.04 by default.
    pub snb_threshold: Option<f32>,
    /// The most branches (B).
    pub max_branches: Option<usize>,
    /// The reduced rank (D); with order selection, its upper bound.
    pub rank: Option<usize>,
    /// The interpolator's length (I); with order selection, its upper bound.
    pub interpolator_taps: Option<usize>,
    /// How D and I are chosen.
    pub order_selection: OrderSelection,
    /// `barc-paper`'s decimation patterns.
    pub decimation: Decimation,
    /// Whether `barc-paper`'s branches share one filter pair.
    pub filter_sharing: FilterSharing,
    /// The normalised step size (μ), above 0 and at most 1.
    pub step_size: Option<f32>,
    /// The forgetting factor per symbol (α), 0.9 to 1.
    pub forgetting_factor: Option<f32>,
    /// For trained detectors: the bits (0 or 1) sent from symbol 0 on, as the receiver outputs them.
    pub training_bits: Vec<u8>,
}

/// The fields of [`DetectorConfig`] that only some detectors read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Setting {
    Recursion,
    Target,
    BranchRule,
    SnbThreshold,
    Rank,
    InterpolatorTaps,
    MaxBranches,
    OrderSelection,
    Decimation,
    FilterSharing,
    StepSize,
    TrainingBits,
}

impl DetectorConfig {
    /// The settings that differ from their defaults.
    pub(crate) fn changed(&self) -> impl Iterator<Item = Setting> {
        let settings = [
            (Setting::Recursion, self.recursion != Recursion::default()),
            (Setting::Target, self.target != Target::default()),
            (Setting::BranchRule, self.branch_rule != BranchRule::default()),
            (Setting::SnbThreshold, self.snb_threshold.is_some()),
            (Setting::Rank, self.rank.is_some()),
            (Setting::InterpolatorTaps, self.interpolator_taps.is_some()),
            (Setting::MaxBranches, self.max_branches.is_some()),
            (Setting::OrderSelection, self.order_selection != OrderSelection::default()),
            (Setting::Decimation, self.decimation != Decimation::default()),
            (Setting::FilterSharing, self.filter_sharing != FilterSharing::default()),
            (Setting::StepSize, self.step_size.is_some()),
            (Setting::TrainingBits, !self.training_bits.is_empty()),
        ];
        settings.into_iter().filter_map(|(setting, changed)| changed.then_some(setting))
    }
}

/// The detectors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[non_exhaustive]
pub enum DetectorKind {
    /// BARC with accumulating branches.
    #[default]
    Barc,
    /// The matched filter for a blindly estimated channel.
    Rake,
    /// BARC as published, with competing branches.
    BarcPaper,
    /// Full-rank constrained constant modulus.
    Ccm,
    /// Full-rank constrained minimum variance.
    Cmv,
    /// Blind multistage Wiener filter.
    Mswf,
    /// Joint iterative optimisation of a projection and a reduced-rank filter.
    Jio,
    /// Projection on the principal eigenvectors.
    Eig,
    /// Trained auxiliary-vector filter.
    Avf,
    /// Trained full-rank least mean squares.
    Lms,
    /// Trained full-rank recursive least squares.
    Rls,
    /// Trained multistage Wiener filter.
    MswfTrained,
}

/// How filters adapt.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[non_exhaustive]
pub enum Recursion {
    /// Recursive least squares.
    #[default]
    Rls,
    /// Stochastic gradient.
    Sg,
    /// `barc-paper`'s alternating design on a batch of symbols.
    Batch,
}

/// What the filter's output z is steered towards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[non_exhaustive]
pub enum Target {
    /// The decided symbol.
    #[default]
    Decision,
    /// z/|z|.
    ConstantModulus,
}

/// How many branches are used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[non_exhaustive]
pub enum BranchRule {
    /// In turn, until the error is low enough.
    #[default]
    Snb,
    /// Most useful first, until the error is low enough.
    SnbS,
    /// Every branch, always.
    All,
}

/// How the rank and the interpolator's length are chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[non_exhaustive]
pub enum OrderSelection {
    /// As configured.
    #[default]
    Fixed,
    /// The best truncation of extended filters.
    AutoRank,
    /// The best of one filter pair per order.
    MultipleFilters,
    /// The order at which a further dimension adds too little.
    StoppingRule,
    /// The order with the least error on symbols left out.
    CrossValidation,
}

/// Which chips each branch keeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[non_exhaustive]
pub enum Decimation {
    /// Evenly spaced, each branch one chip later than the last.
    #[default]
    PreStored,
    /// One evenly spaced branch.
    Uniform,
    /// Drawn at random, from a fixed seed.
    Random,
    /// Every choice of D chips.
    Exhaustive,
}

/// Whether branches share their interpolator and reduced-rank filter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[non_exhaustive]
pub enum FilterSharing {
    /// One pair for all, as published.
    #[default]
    Shared,
    /// One pair each.
    PerBranch,
}
