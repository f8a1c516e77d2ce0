//! Each detector's tuned defaults, limits and memory.

use super::solver::Tuning;
use crate::signal::acquire::DENSE_LIMIT;
use crate::signal::detector::paper;
use crate::{
    C32, ConfigError, Decimation, DetectorConfig, DetectorKind, FilterSharing, OrderSelection, Recursion,
    UserConfig,
};

/// The highest rank of any reduced-rank detector but `eig`.
const MAX_RANK: usize = 32;

pub(crate) fn is_trained(kind: DetectorKind) -> bool {
    matches!(kind, DetectorKind::Avf | DetectorKind::Lms | DetectorKind::Rls | DetectorKind::MswfTrained)
}

/// The configured adaptation, with tuned values for the rest.
pub(crate) fn tuning(config: &DetectorConfig, window: usize) -> Tuning {
    let memory = 14.0 * window as f32;
    Tuning {
        recursion: if config.kind == DetectorKind::Lms { Recursion::Sg } else { config.recursion },
        step_size: config.step_size.unwrap_or(0.1),
        forgetting_factor: config.forgetting_factor.unwrap_or(1.0 - memory.max(128.0).recip()),
        prior_symbols: 10.0,
        loading_symbols: 2.0,
    }
}

/// A rival's rank D.
pub(crate) fn rank(config: &DetectorConfig, window: usize) -> usize {
    let tuned = match config.kind {
        DetectorKind::Eig => 3 * window / 4,
        DetectorKind::Jio => 4,
        DetectorKind::Avf => 16,
        _ => 12,
    };
    config.rank.unwrap_or(tuned.clamp(1, window))
}

/// Refuses settings that the detector cannot follow, or that would cost too much.
pub(crate) fn check(user: &UserConfig) -> Result<(), ConfigError> {
    let (config, kind) = (&user.detector, user.detector.kind);
    let window = user.code.chips().len() + user.paths - 1;
    let refuse = |field: &str, problem: String| Err(ConfigError::new(field, problem));
    if window > DENSE_LIMIT && kind != DetectorKind::Lms {
        let problem =
            format!("{kind} takes at most {DENSE_LIMIT} chips of code and paths, not {window}; use barc");
        return refuse("kind", problem);
    }
    match (is_trained(kind), config.training_bits.is_empty()) {
        (true, true) => {
            return refuse("training_bits", format!("{kind} is trained; give the first bits sent"));
        }
        (false, false) => {
            return refuse(
                "training_bits",
                format!("{kind} is blind; leave them out, or use a trained detector"),
            );
        }
        _ => {}
    }
    if let (Some(rank), false) = (config.rank, kind == DetectorKind::Eig) {
        ConfigError::check("rank", rank, 1..=MAX_RANK)?;
    }
    if let Some(factor) = config.forgetting_factor {
        // A memory shorter than the filter leaves it undetermined.
        ConfigError::check("forgetting_factor", factor, 1.0 - 1.0 / window as f32..=1.0)?;
    }
    if kind == DetectorKind::BarcPaper {
        return paper::check(config, window);
    }
    let full_rank =
        matches!(kind, DetectorKind::Ccm | DetectorKind::Cmv | DetectorKind::Lms | DetectorKind::Rls);
    let one_form = matches!(kind, DetectorKind::Avf | DetectorKind::Rls);
    if config.recursion == Recursion::Batch || (one_form && config.recursion == Recursion::Sg) {
        let forms = if one_form { "rls" } else { "rls or sg" };
        return refuse("recursion", format!("{kind} has no {} form; use {forms}", config.recursion));
    }
    let foreign = [
        ("rank", full_rank && config.rank.is_some()),
        ("interpolator_taps", config.interpolator_taps.is_some()),
        ("max_branches", config.max_branches.is_some()),
        ("order_selection", config.order_selection != OrderSelection::Fixed),
        ("decimation", config.decimation != Decimation::PreStored),
        ("filter_sharing", config.filter_sharing != FilterSharing::Shared),
    ];
    match foreign.into_iter().find(|(_, set)| *set) {
        Some((field, _)) => {
            refuse(field, format!("{kind} has no such setting; leave it out, or use barc-paper"))
        }
        None => Ok(()),
    }
}

/// An upper bound on the bytes that the detector holds.
pub(crate) fn memory_bytes(user: &UserConfig, window: usize) -> usize {
    let config = &user.detector;
    let (square, rank) = (window * window, rank(config, window));
    let estimator =
        if is_trained(config.kind) { 0 } else { 4 * square + 3 * user.paths * (window + user.paths) };
    let filter = match config.kind {
        DetectorKind::Lms => 0,
        DetectorKind::BarcPaper => paper::memory_elements(config, window),
        DetectorKind::Ccm | DetectorKind::Cmv | DetectorKind::Rls => square,
        _ => square + 3 * rank * (window + rank),
    };
    (estimator + filter + 96 * (window + 4)) * size_of::<C32>() + config.training_bits.len()
}
