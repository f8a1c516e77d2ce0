//! Spectra and order statistics, in the forms that the estimators share.

use rustfft::FftDirection;

use crate::C32;
use crate::signal::dsp::fft::transformed;
use crate::signal::dsp::peak::{argmax, vertex};

/// The power spectrum of a signal, with zeros after it up to this `size`.
pub(super) fn power_spectrum(signal: impl IntoIterator<Item = C32>, size: usize) -> Vec<f32> {
    transformed(signal, size, FftDirection::Forward).iter().map(C32::norm_sqr).collect()
}

/// The value that this share of the others lie below. There must be one.
pub(super) fn quantile(values: &[f32], share: f32) -> f32 {
    let at = (share * (values.len() - 1) as f32).round() as usize;
    *values.to_vec().select_nth_unstable_by(at, f32::total_cmp).1
}

/// Where the largest value of a range lies.
pub(super) fn peak(values: &[f32], range: std::ops::Range<usize>) -> usize {
    range.start + argmax(values.iter().take(range.end).skip(range.start).copied())
}

/// The top of the parabola through the magnitudes around a peak of power.
pub(super) fn refine(powers: &[f32], at: usize) -> f64 {
    let Some(&[before, top, after]) = powers.get(at.saturating_sub(1)..at + 2) else { return at as f64 };
    // The largest value of a range may lie on the slope of a peak outside it.
    let shift = if top >= before.max(after) { vertex(before.sqrt(), top.sqrt(), after.sqrt()) } else { 0.0 };
    at as f64 + f64::from(shift)
}

pub(super) fn mean(samples: impl ExactSizeIterator<Item = C32>) -> C32 {
    let count = samples.len().max(1) as f64;
    let (re, im) = samples.fold((0.0, 0.0), |(re, im), x| (re + f64::from(x.re), im + f64::from(x.im)));
    C32::new((re / count) as f32, (im / count) as f32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peak_is_refined_and_a_slope_is_not() {
        let powers = [1.0, 9.0, 16.0, 16.0, 9.0];
        assert_eq!([1, 2].map(|at| refine(&powers, at)), [1.0, 2.5]);
    }
}
