//! The loops in which nearly all time is spent, with SIMD chosen at run time.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;

use std::sync::LazyLock;

use pulp::{Simd, WithSimd};

use super::polyphase::{Polyphase, Quad};
use super::rows::Rows;
use crate::C32;

static ARCH: LazyLock<pulp::Arch> = LazyLock::new(pulp::Arch::new);
#[cfg(target_arch = "x86_64")]
static AVX2: LazyLock<Option<pulp::x86::V3>> = LazyLock::new(pulp::x86::V3::try_new);

/// Runs `work` compiled for the best instruction set, so that its plain loops vectorise.
///
/// Mark the closure, and what it calls, `#[inline(always)]`.
#[inline(always)]
pub(crate) fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    ARCH.dispatch(work)
}

/// The same for work that names its vector operations.
#[inline(always)]
pub(crate) fn with_simd<W: WithSimd>(work: W) -> W::Output {
    ARCH.dispatch(work)
}

/// out[i] = weightsᴴ rows[i].
pub(crate) fn filter(rows: Rows, weights: &[C32], out: &mut [C32]) {
    assert!(weights.len() == rows.width() && out.len() == rows.count());
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = *AVX2 {
        return avx2::filter(simd, rows, weights, out);
    }
    portable::filter(rows, weights, out);
}

/// `filter`, into a new vector.
pub(crate) fn filtered(rows: Rows, weights: &[C32]) -> Vec<C32> {
    let mut out = vec![C32::ZERO; rows.count()];
    filter(rows, weights, &mut out);
    out
}

/// `correlate`, from zero.
pub(crate) fn correlated(rows: Rows, coefficients: &[C32]) -> Vec<C32> {
    let mut sum = vec![C32::ZERO; rows.width()];
    correlate(rows, coefficients, &mut sum);
    sum
}

/// sum += Σ rows[i] · conj(coefficients[i]).
pub(crate) fn correlate(rows: Rows, coefficients: &[C32], sum: &mut [C32]) {
    assert!(coefficients.len() == rows.count() && sum.len() == rows.width());
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = *AVX2 {
        return avx2::correlate(simd, rows, coefficients, sum);
    }
    portable::correlate(rows, coefficients, sum);
}

/// lower[j][i] += weight · Σ r[i] r[j]*, over the rows r, for every i ≤ j. Some i > j are added to as well.
pub(crate) fn add_outer(rows: Rows, weight: f32, lower: &mut [C32]) {
    assert!(lower.len() == rows.width() * rows.width());
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = AVX2.filter(|_| rows.width() >= 4) {
        return avx2::add_outer(simd, rows, weight, lower);
    }
    portable::add_outer(rows, weight, lower);
}

/// Filters `samples` at evenly spaced, fractional positions.
///
/// Positions count samples in 32.32 fixed point. The whole part picks the first sample and the
/// fraction picks a phase of the `bank`.
pub(crate) fn resample(samples: &[C32], bank: &Polyphase, start: u64, step: u64, out: &mut [C32]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = *AVX2 {
        return avx2::resample(simd, samples, bank, start, step, out);
    }
    portable::resample(samples, bank, start, step, out);
}

/// The samples and taps that `resample` multiplies at one position, for a bank of so many `quads` a phase.
#[inline(always)]
fn operands<'a>(
    samples: &'a [C32],
    bank: &'a Polyphase,
    quads: usize,
    position: u64,
) -> (&'a [[C32; 4]], &'a [Quad]) {
    let (first, phase) = bank.locate(position);
    (samples[first..first + 4 * quads].as_chunks().0, &bank.quads[phase * quads..(phase + 1) * quads])
}

/// out[i] = a[i] · b[i], for slices of one length.
pub(crate) fn multiply(a: &[C32], b: &[C32], out: &mut [C32]) {
    struct Multiply<'a>(&'a [C32], &'a [C32], &'a mut [C32]);

    impl WithSimd for Multiply<'_> {
        type Output = ();

        #[inline(always)]
        fn with_simd<S: Simd>(self, simd: S) {
            let ((a, a_rest), (b, b_rest)) = (S::as_simd_c32s(self.0), S::as_simd_c32s(self.1));
            let (out, rest) = S::as_mut_simd_c32s(self.2);
            out.iter_mut().zip(a).zip(b).for_each(|((out, &a), &b)| *out = simd.mul_e_c32s(a, b));
            rest.iter_mut().zip(a_rest).zip(b_rest).for_each(|((out, a), b)| *out = a * b);
        }
    }

    assert!(a.len() == out.len() && b.len() == out.len());
    with_simd(Multiply(a, b, out));
}

/// aᴴb.
pub(crate) fn dot(a: &[C32], b: &[C32]) -> C32 {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = AVX2.filter(|_| a.len() >= avx2::LONG) {
        return avx2::long_dot(simd, a, b);
    }
    let mut out = [C32::ZERO];
    filter(Rows::new(b, 0, b.len(), 1), a, &mut out);
    out[0]
}

/// aᴴa.
pub(crate) fn energy(a: &[C32]) -> f32 {
    dot(a, a).re
}

/// y += scale · x.
pub(crate) fn add_scaled(y: &mut [C32], scale: C32, x: &[C32]) {
    correlate(Rows::new(x, 0, x.len(), 1), &[scale.conj()], y);
}

/// x *= factor.
#[inline(always)]
pub(crate) fn scale(x: &mut [C32], factor: f32) {
    vectorized(
        #[inline(always)]
        || bytemuck::cast_slice_mut::<C32, f32>(x).iter_mut().for_each(|x| *x *= factor),
    );
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::signal::dsp::polyphase::fixed;

    fn values(count: usize, seed: usize) -> Vec<C32> {
        (0..count)
            .map(|i| C32::from_polar(1.0 + (i % 3) as f32, ((i + seed) * (i + 7) % 101) as f32))
            .collect()
    }

    fn close(got: &[C32], wanted: &[C32]) -> bool {
        got.iter().zip(wanted).all(|(a, b)| (a - b).norm() < 1e-3)
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn every_path_matches_the_plain_sums(width in 0..70usize, count in 0..20usize, stride in 0..80usize) {
            let data = values(count * stride + width, 1);
            let rows = Rows::new(&data, stride, width, count);
            let (weights, coefficients) = (values(width, 2), values(count, 3));
            let outputs: Vec<C32> =
                rows.iter().map(|row| row.iter().zip(&weights).map(|(r, w)| w.conj() * r).sum()).collect();
            let sums: Vec<C32> = (0..width)
                .map(|j| weights[j] + rows.iter().zip(&coefficients).map(|(r, c)| r[j] * c.conj()).sum::<C32>())
                .collect();
            for kernel in [filter, portable::filter] {
                let mut out = vec![C32::ONE; count];
                kernel(rows, &weights, &mut out);
                prop_assert!(close(&out, &outputs));
            }
            for kernel in [correlate, portable::correlate] {
                let mut sum = weights.clone();
                kernel(rows, &coefficients, &mut sum);
                prop_assert!(close(&sum, &sums));
            }
            for kernel in [add_outer, portable::add_outer] {
                let mut lower = vec![C32::ONE; width * width];
                kernel(rows, 0.5, &mut lower);
                for j in 0..width {
                    let wanted: Vec<C32> =
                        (0..=j).map(|i| 1.0 + 0.5 * rows.iter().map(|r| r[i] * r[j].conj()).sum::<C32>()).collect();
                    prop_assert!(close(&lower[j * width..], &wanted));
                }
            }
        }

        #[test]
        fn products_of_any_length_match_the_plain_ones(length in 0..200usize) {
            let (a, b) = (values(length, 1), values(length, 2));
            prop_assert!(close(&[dot(&a, &b)], &[a.iter().zip(&b).map(|(a, b)| a.conj() * b).sum()]));
            let mut products = vec![C32::ONE; length];
            multiply(&a, &b, &mut products);
            prop_assert!(close(&products, &a.iter().zip(&b).map(|(a, b)| a * b).collect::<Vec<_>>()));
        }

        #[test]
        fn every_resampler_matches_the_plain_sum(vectors in 1..9usize, count in 0..20usize, step in 1.0..8.0f64) {
            let (samples, taps) = (values(200, 1), 4 * vectors);
            let pulse = |samples: f64| (1.0 + 3.7 * samples).sin();
            let (bank, step) = (Polyphase::new(8, 2.0 * vectors as f64, pulse), fixed(step));
            let tap = |at: f64, k: usize| pulse((k + 1) as f64 - (taps / 2) as f64 - ((at.fract() * 8.0).floor() + 0.5) / 8.0);
            let wanted: Vec<C32> = (0..count as u64)
                .map(|i| (i * step) as f64 / 2f64.powi(32))
                .map(|at| (0..taps).map(|k| samples[at as usize + k] * tap(at, k) as f32).sum())
                .collect();
            for kernel in [resample, portable::resample] {
                let mut out = vec![C32::ONE; count];
                kernel(&samples, &bank, 0, step, &mut out);
                prop_assert!(close(&out, &wanted));
            }
        }
    }
}
