//! The defaults, limits and memory that every symbol-by-symbol detector has.

use super::solver::Tuning;
use crate::settings::C32;
use crate::settings::config::{ConfigError, DetectorConfig, DetectorKind, Recursion};
use crate::signal::estimate::interference::dense::DENSE_LIMIT;
use crate::signal::model::geometry::Geometry;

/// The highest rank of any reduced-rank detector but `eig`.
const MAX_RANK: usize = 32;
/// The default memory: this many symbols for each chip of the window, and at least `SHORTEST_MEMORY`.
const MEMORY_PER_CHIP: f32 = 14.0;
const SHORTEST_MEMORY: f32 = 128.0;
const STEP_SIZE: f32 = 0.1;

/// The configured adaptation, with tuned values for the rest.
pub(crate) fn tuning(config: &DetectorConfig, window: usize) -> Tuning {
    let memory = (MEMORY_PER_CHIP * window as f32).max(SHORTEST_MEMORY);
    Tuning {
        recursion: if config.kind == DetectorKind::Lms { Recursion::Sg } else { config.recursion },
        step_size: config.step_size.unwrap_or(STEP_SIZE),
        forgetting_factor: config.forgetting_factor.unwrap_or(1.0 - memory.recip()),
        prior_symbols: 10.0,
        loading_symbols: 2.0,
    }
}

/// Refuses settings that no such detector can follow, or that would cost too much.
pub(crate) fn check(config: &DetectorConfig, window: usize, trained: bool) -> Result<(), ConfigError> {
    let kind = config.kind;
    let refuse = |field: &str, problem: String| Err(ConfigError::new(field, problem));
    if window > DENSE_LIMIT && kind != DetectorKind::Lms {
        let problem =
            format!("{kind} takes at most {DENSE_LIMIT} chips of code and paths, not {window}; use barc");
        return refuse("kind", problem);
    }
    match (trained, config.training_bits.is_empty()) {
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
    Ok(())
}

/// The complex numbers that blind channel estimation holds.
pub(crate) fn estimator_elements(geometry: Geometry) -> usize {
    let (window, taps) = (geometry.width(), geometry.paths * geometry.antennas);
    4 * window * window + 3 * taps * (window + taps)
}

/// The bytes of a detector whose matrices hold so many complex numbers.
pub(crate) fn bytes(elements: usize, geometry: Geometry) -> usize {
    (elements + 96 * (geometry.width() + 4)) * size_of::<C32>()
}
