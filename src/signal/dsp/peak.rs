//! Where a sampled curve is highest.

use super::kernels::vectorized;

/// The largest magnitude; 0 if there is none.
#[inline(always)]
pub(crate) fn largest(values: &[f32]) -> f32 {
    // Magnitudes are ordered as their bits are, and that comparison vectorises.
    f32::from_bits(vectorized(
        #[inline(always)]
        || values.iter().fold(0, |largest, value| value.abs().to_bits().max(largest)),
    ))
}

/// The powers above `least`, with their indices. It is quick when they are few.
pub(crate) fn above(powers: &[f32], least: f32) -> impl Iterator<Item = (usize, f32)> {
    const STRETCH: usize = 64;
    let stretches = (0..).step_by(STRETCH).zip(powers.chunks(STRETCH));
    let high = stretches.filter(move |(_, stretch)| largest(stretch) > least);
    high.flat_map(|(first, stretch)| (first..).zip(stretch.iter().copied())).filter(move |it| it.1 > least)
}

/// The index of the largest value; 0 if there is none.
pub(crate) fn argmax(values: impl IntoIterator<Item = f32>) -> usize {
    let best = |best: (usize, f32), next: (usize, f32)| if next.1 > best.1 { next } else { best };
    values.into_iter().enumerate().fold((0, f32::NEG_INFINITY), best).0
}

/// Where a parabola through three evenly spaced values turns, in steps from the middle one (±½ at most).
pub(crate) fn vertex(before: f32, at: f32, after: f32) -> f32 {
    let offset = 0.5 * (before - after) / (before - 2.0 * at + after);
    if offset.is_finite() { offset.clamp(-0.5, 0.5) } else { 0.0 }
}
