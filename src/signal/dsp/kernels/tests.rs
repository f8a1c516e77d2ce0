//! Every instruction set that this machine has, against the plain sums.

use proptest::prelude::*;

use super::*;
use crate::signal::dsp::polyphase::fixed;

fn values(count: usize, seed: usize) -> Vec<C32> {
    (0..count).map(|i| C32::from_polar(1.0 + (i % 3) as f32, ((i + seed) * (i + 7) % 101) as f32)).collect()
}

fn close(got: &[C32], wanted: &[C32]) -> bool {
    got.iter().zip(wanted).all(|(a, b)| (a - b).norm() < 1e-3)
}

/// The kernel that is dispatched to, the portable one, and that for AVX2 if rows of this `$width` can take it.
macro_rules! each {
    ($name:ident($($argument:ident: $type:ty),*), $width:expr) => {{
        #[cfg_attr(not(target_arch = "x86_64"), expect(unused_mut))]
        let mut kernels: Vec<fn($($type),*) -> _> = vec![$name, portable::$name];
        #[cfg(target_arch = "x86_64")]
        if pulp::x86::V3::is_available() && $width >= pulp::x86::V3::LANES {
            kernels.push(|$($argument),*| x86::$name(pulp::x86::V3::try_new().unwrap(), $($argument),*));
        }
        kernels
    }};
}

/// Runs an elementwise kernel with the best vectors, with 128-bit ones or with none.
fn run(kind: usize, kernel: impl WithSimd<Output = ()>) {
    match kind {
        0 => with_simd(kernel),
        1 => kernel.with_simd(pulp::Scalar128b),
        _ => kernel.with_simd(pulp::Scalar),
    }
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
        for kernel in each!(filter(rows: Rows, weights: &[C32], out: &mut [C32]), width) {
            let mut out = vec![C32::ONE; count];
            kernel(rows, &weights, &mut out);
            prop_assert!(close(&out, &outputs));
        }
        for kernel in each!(correlate(rows: Rows, coefficients: &[C32], sum: &mut [C32]), width) {
            let mut sum = weights.clone();
            kernel(rows, &coefficients, &mut sum);
            prop_assert!(close(&sum, &sums));
        }
        for kernel in each!(add_outer(rows: Rows, weight: f32, lower: &mut [C32]), width) {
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
        for kernel in each!(dot(a: &[C32], b: &[C32]), length) {
            prop_assert!(close(&[kernel(&a, &b)], &[a.iter().zip(&b).map(|(a, b)| a.conj() * b).sum()]));
        }
        let parts = || a.iter().flat_map(|x| [x.re.abs(), x.im.abs()]);
        let (sum, peak) = magnitudes(bytemuck::cast_slice(&a));
        prop_assert!((sum - parts().sum::<f32>()).abs() < 1e-2 && peak == parts().fold(0.0, f32::max));
        let mut products = vec![C32::ONE; length];
        multiply(&a, &b, &mut products);
        prop_assert!(close(&products, &a.iter().zip(&b).map(|(a, b)| a * b).collect::<Vec<_>>()));
    }

    #[test]
    fn spreading_matches_the_plain_sum(kind in 0..3usize, width in 1..45usize, stride in 1..40usize, count in 1..6usize) {
        let (shape, amplitudes) = (values(width, 1), values(count, 2));
        let mut sum = values(count * stride + width, 3);
        let mut wanted = sum.clone();
        for (i, k) in (0..count).flat_map(|i| (0..width).map(move |k| (i, k))) {
            wanted[i * stride + k] -= 2.0 * amplitudes[i] * shape[k];
        }
        run(kind, Spread { shape: &shape, amplitudes: &amplitudes, gain: -2.0, stride, sum: &mut sum });
        prop_assert!(close(&sum, &wanted));
    }

    #[test]
    fn a_convolution_is_the_plain_sum_and_the_same_wherever_it_starts(
        kind in 0..3usize, length in 1..60usize, count in 1..300usize, skipped in 0..300usize,
    ) {
        let (samples, skipped) = (values(count + length - 1, 1), skipped % count);
        let taps: Vec<f32> = values(length, 2).iter().map(|tap| tap.re).collect();
        let from = |first: usize| {
            let mut out = vec![C32::ONE; count - first];
            run(kind, Convolve { samples: cast_slice(&samples[first..]), taps: &taps, out: cast_slice_mut(&mut out) });
            out
        };
        let wanted: Vec<C32> = samples.windows(length).map(|x| x.iter().zip(&taps).map(|(x, h)| x * h).sum()).collect();
        prop_assert!(close(&from(0), &wanted));
        prop_assert_eq!(&from(0)[skipped..], from(skipped));
    }

    #[test]
    fn scattering_is_the_adjoint_of_resampling(count in 0..30usize, start in 0.0..3.0f64, step in 0.3..5.0f64) {
        let (chips, samples) = (values(count, 1), values((start + count as f64 * step) as usize + 4, 2));
        let (bank, start, step) = (Polyphase::new(8, 2.0, |t| (1.0 + 3.7 * t).sin()), fixed(start), fixed(step));
        let (mut read, mut written) = (vec![C32::ZERO; count], vec![C32::ZERO; samples.len()]);
        resample(&samples, &bank, start, step, &mut read);
        scatter(&chips, &bank, start, step, &mut written);
        prop_assert!(close(&[dot(&chips, &read)], &[dot(&written, &samples)]));
    }

    #[test]
    fn every_resampler_matches_the_plain_sum(vectors in 1..9usize, spare in 0..50usize, count in 0..30usize, step in 0.3..14.0f64) {
        let (samples, taps) = (values((count as f64 * step) as usize + 4 * vectors + spare, 1), 4 * vectors);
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
