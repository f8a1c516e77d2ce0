//! A rival's settings, and the detector that they describe.

use super::auxiliary::Auxiliary;
use super::joint::JointlyOptimised;
use super::structure::{FullRank, Structure};
use super::subspace::{Span, Subspace};
use super::trained::Trained;
use super::unsupervised::{Cost, Unsupervised};
use crate::settings::config::{ConfigError, DetectorKind, Modulation, Recursion, Setting, UserConfig};
use crate::signal::baseline::adaptive::blind::Blind;
use crate::signal::baseline::adaptive::solver::Tuning;
use crate::signal::baseline::adaptive::{Origin, settings};
use crate::signal::detector::Detector;
use crate::signal::model::geometry::Geometry;

/// Which filters a rival can form.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Form {
    FullRank,
    Krylov,
    Eigenvectors,
    JointlyOptimised,
    Auxiliary,
}

/// What its filter should output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Criterion {
    Modulus,
    Variance,
    Training,
}

#[derive(Clone, Debug)]
pub(crate) struct RivalSettings {
    form: Form,
    criterion: Criterion,
    tuning: Tuning,
    rank: usize,
    modulation: Modulation,
    training_bits: Vec<u8>,
}

impl RivalSettings {
    pub const IGNORED: &[Setting] = &[Setting::Target, Setting::BranchRule, Setting::SnbThreshold];

    pub fn new(
        form: Form,
        criterion: Criterion,
        user: &UserConfig,
        window: usize,
    ) -> Result<Self, ConfigError> {
        let (config, kind) = (&user.detector, user.detector.kind);
        settings::check(config, window, criterion == Criterion::Training)?;
        let one_form = matches!(kind, DetectorKind::Avf | DetectorKind::Rls);
        if config.recursion == Recursion::Batch || (one_form && config.recursion == Recursion::Sg) {
            let forms = if one_form { "rls" } else { "rls or sg" };
            let problem = format!("{kind} has no {} form; use {forms}", config.recursion);
            return Err(ConfigError::new("recursion", problem));
        }
        let of_branches = [
            Setting::InterpolatorTaps,
            Setting::MaxBranches,
            Setting::OrderSelection,
            Setting::Decimation,
            Setting::FilterSharing,
        ];
        let foreign =
            |it: &Setting| of_branches.contains(it) || (*it, form) == (Setting::Rank, Form::FullRank);
        if let Some(setting) = config.changed().find(foreign) {
            let problem = format!("{kind} has no such setting; leave it out, or use barc-paper");
            return Err(ConfigError::new(setting.to_string(), problem));
        }
        let tuned_rank = match form {
            Form::Eigenvectors => 3 * window / 4,
            Form::JointlyOptimised => 4,
            Form::Auxiliary => 16,
            Form::Krylov => 12,
            Form::FullRank => window,
        };
        Ok(Self {
            form,
            criterion,
            tuning: settings::tuning(config, window),
            rank: config.rank.unwrap_or(tuned_rank.clamp(1, window)),
            modulation: user.modulation,
            training_bits: config.training_bits.clone(),
        })
    }

    pub fn build(&self, origin: &Origin) -> Box<dyn Detector> {
        let (weights, rank, tuning) = (&origin.weights, self.rank, self.tuning);
        let structure: Box<dyn Structure> = match self.form {
            Form::FullRank => Box::new(FullRank::new(weights, tuning)),
            Form::Krylov => Box::new(Subspace::new(Span::Krylov, weights, rank, tuning)),
            Form::Eigenvectors => Box::new(Subspace::new(Span::Eigenvectors, weights, rank, tuning)),
            Form::JointlyOptimised => Box::new(JointlyOptimised::new(weights, origin.basis, rank, tuning)),
            Form::Auxiliary => Box::new(Auxiliary::new(weights, rank, tuning)),
        };
        let cost = match self.criterion {
            Criterion::Modulus => Cost::Modulus,
            Criterion::Variance => Cost::Variance,
            Criterion::Training => {
                return Box::new(Trained::new(structure, self.modulation, &self.training_bits, origin));
            }
        };
        Box::new(Blind::new(Unsupervised { cost, structure }, origin))
    }

    pub fn memory_bytes(&self, geometry: Geometry) -> usize {
        let (window, trained) = (geometry.width(), self.criterion == Criterion::Training);
        let filter = match (self.form, self.tuning.recursion) {
            (Form::FullRank, Recursion::Sg) => 0,
            (Form::FullRank, _) => window * window,
            _ => window * window + 3 * self.rank * (window + self.rank),
        };
        let estimator = if trained { 0 } else { settings::estimator_elements(geometry) };
        settings::bytes(filter + estimator, geometry) + self.training_bits.len()
    }
}
