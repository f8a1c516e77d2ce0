//! Transforms and order statistics that the estimators share.

use rustfft::{FftDirection, FftPlanner};

use crate::C32;

/// Transforms of one size, of signals that are padded with zeros to it.
pub(super) struct Transform(std::sync::Arc<dyn rustfft::Fft<f32>>);

impl Transform {
    pub(super) fn new(size: usize, direction: FftDirection) -> Self {
        Self(FftPlanner::new().plan_fft(size, direction))
    }

    pub(super) fn forward(size: usize) -> Self {
        Self::new(size, FftDirection::Forward)
    }

    pub(super) fn of(&self, signal: impl IntoIterator<Item = C32>) -> Vec<C32> {
        let mut values = Vec::with_capacity(self.0.len());
        values.extend(signal);
        values.resize(self.0.len(), C32::ZERO);
        self.0.process(&mut values);
        values
    }

    pub(super) fn power(&self, signal: impl IntoIterator<Item = C32>) -> Vec<f32> {
        self.of(signal).iter().map(C32::norm_sqr).collect()
    }
}

/// The value that this share of the others lie below. There must be one.
pub(super) fn quantile(values: &[f32], share: f32) -> f32 {
    let at = (share * (values.len() - 1) as f32).round() as usize;
    *values.to_vec().select_nth_unstable_by(at, f32::total_cmp).1
}

/// Where the largest value of a range lies.
pub(super) fn peak(values: &[f32], range: std::ops::Range<usize>) -> usize {
    let start = range.start;
    range.filter(|&at| at < values.len()).max_by(|&a, &b| values[a].total_cmp(&values[b])).unwrap_or(start)
}

/// The top of the parabola through the magnitudes around a peak of power.
pub(super) fn refine(powers: &[f32], at: usize) -> f64 {
    let Some(&[before, top, after]) = powers.get(at.saturating_sub(1)..at + 2) else { return at as f64 };
    let [before, top, after] = [before, top, after].map(|power| f64::from(power).sqrt());
    let shift = (after - before) / (2.0 * (2.0 * top - before - after));
    at as f64 + if shift.abs() <= 0.5 { shift } else { 0.0 }
}

pub(super) fn mean(samples: impl ExactSizeIterator<Item = C32>) -> C32 {
    let count = samples.len().max(1) as f64;
    let (re, im) = samples.fold((0.0, 0.0), |(re, im), x| (re + f64::from(x.re), im + f64::from(x.im)));
    C32::new((re / count) as f32, (im / count) as f32)
}
