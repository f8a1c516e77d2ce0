//! Least squares in the time u from a buffer's middle.

use super::kernels::correlated;
use super::rows::Rows;
use crate::settings::C32;

/// u for one of `count` symbols.
pub(crate) fn from_middle(index: usize, count: usize) -> f32 {
    index as f32 - (count - 1) as f32 / 2.0
}

/// Σ u², near enough.
pub(crate) fn spread(count: usize) -> f32 {
    (count as f32).powi(3) / 12.0
}

/// How much r c* changes per symbol: Σ u r c* / Σ u².
pub(crate) fn slope(rows: Rows, coefficients: &[C32]) -> Vec<C32> {
    let count = rows.count();
    let timed = coefficients.iter().enumerate().map(|(i, c)| c * from_middle(i, count) / spread(count));
    correlated(rows, &timed.collect::<Vec<_>>())
}
