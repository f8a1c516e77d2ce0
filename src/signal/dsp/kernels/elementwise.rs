//! The kernels that hardly work across a vector, and so are written once for vectors of any size.

use pulp::{Simd, WithSimd};

use crate::settings::C32;

pub(super) struct Multiply<'a>(pub &'a [C32], pub &'a [C32], pub &'a mut [C32]);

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

pub(super) struct Scaling<'a>(pub &'a mut [f32], pub f32);

impl WithSimd for Scaling<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let ((vectors, rest), factors) = (S::as_mut_simd_f32s(self.0), simd.splat_f32s(self.1));
        vectors.iter_mut().for_each(|x| *x = simd.mul_f32s(*x, factors));
        rest.iter_mut().for_each(|x| *x *= self.1);
    }
}

pub(super) struct Magnitudes<'a>(pub &'a [f32]);

impl WithSimd for Magnitudes<'_> {
    type Output = (f32, f32);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> (f32, f32) {
        let (whole, rest) = self.0.split_at(self.0.len() - self.0.len() % (2 * S::F32_LANES));
        let (mut sums, mut peaks) = ([simd.splat_f32s(0.0); 2], [simd.splat_f32s(0.0); 2]);
        for pair in S::as_simd_f32s(whole).0.as_chunks::<2>().0 {
            for k in 0..2 {
                let x = simd.abs_f32s(pair[k]);
                (sums[k], peaks[k]) = (simd.add_f32s(sums[k], x), simd.max_f32s(peaks[k], x));
            }
        }
        let sum = simd.reduce_sum_f32s(simd.add_f32s(sums[0], sums[1]));
        let peak = simd.reduce_max_f32s(simd.max_f32s(peaks[0], peaks[1]));
        rest.iter().fold((sum, peak), |(sum, peak), x| (sum + x.abs(), peak.max(x.abs())))
    }
}

pub(super) struct Spread<'a> {
    pub shape: &'a [C32],
    pub amplitudes: &'a [C32],
    pub gain: f32,
    pub stride: usize,
    pub sum: &'a mut [C32],
}

impl WithSimd for Spread<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (shape, shape_rest) = S::as_simd_c32s(self.shape);
        for (i, amplitude) in self.amplitudes.iter().enumerate() {
            let (sum, rest) = S::as_mut_simd_c32s(&mut self.sum[i * self.stride..][..self.shape.len()]);
            let amplitude = amplitude * self.gain;
            let a = simd.splat_c32s(amplitude);
            sum.iter_mut().zip(shape).for_each(|(x, &s)| *x = simd.mul_add_e_c32s(a, s, *x));
            rest.iter_mut().zip(shape_rest).for_each(|(x, s)| *x += amplitude * s);
        }
    }
}

/// Its `samples` and `out` are the parts of complex numbers.
pub(super) struct Convolve<'a> {
    pub samples: &'a [f32],
    pub taps: &'a [f32],
    pub out: &'a mut [f32],
}

impl WithSimd for Convolve<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (Self { samples, taps, out }, tile) = (self, TILE * S::F32_LANES);
        if out.len() < tile {
            let (mut padded, mut all) = (samples.to_vec(), vec![0.0; tile]);
            padded.resize(samples.len() + tile, 0.0);
            convolve_tile(simd, &padded, taps, &mut all);
            return out.copy_from_slice(&all[..out.len()]);
        }
        for first in (0..out.len()).step_by(tile) {
            // The last tile overlaps the one before.
            let first = first.min(out.len() - tile);
            convolve_tile(simd, &samples[first..], taps, &mut out[first..][..tile]);
        }
    }
}

/// The vectors of outputs that are summed side by side.
const TILE: usize = 10;

/// Taps that lie one vector apart meet the same vectors of samples, so up to three of them share each load.
#[inline(always)]
fn convolve_tile<S: Simd>(simd: S, samples: &[f32], taps: &[f32], out: &mut [f32]) {
    let (mut sums, apart) = ([simd.splat_f32s(0.0); TILE], (S::F32_LANES / 2).max(1));
    let group = if S::F32_LANES > 1 { 3 * apart } else { 1 };
    for (first, taps) in (0..).step_by(group).zip(taps.chunks(group)) {
        let at = |k: usize| S::as_simd_f32s(&samples[2 * (first + k)..]).0;
        let [ones, twos, threes] =
            [0, 1, 2].map(|others| taps.len().saturating_sub(others * apart).min(apart));
        for k in 0..threes {
            add_taps(simd, at(k), [taps[k], taps[k + apart], taps[k + 2 * apart]], &mut sums);
        }
        for k in threes..twos {
            add_taps(simd, at(k), [taps[k], taps[k + apart]], &mut sums);
        }
        let mut k = twos;
        while k < ones {
            add_taps(simd, at(k), [taps[k]], &mut sums);
            k += 1;
        }
    }
    S::as_mut_simd_f32s(out).0.copy_from_slice(&sums);
}

/// sums[j] += Σ taps[k] · x[j + k].
#[inline(always)]
fn add_taps<S: Simd, const TAPS: usize>(
    simd: S,
    x: &[S::f32s],
    taps: [f32; TAPS],
    sums: &mut [S::f32s; TILE],
) {
    let x = &x[..TILE + TAPS - 1];
    for j in 0..TILE {
        for k in 0..TAPS {
            sums[j] = simd.mul_add_e_f32s(x[j + k], simd.splat_f32s(taps[k]), sums[j]);
        }
    }
}
