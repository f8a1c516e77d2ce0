//! The kernels on 128-bit vectors of two complex numbers: NEON on aarch64, and plain arrays elsewhere.

use bytemuck::cast;
use pulp::{Scalar128b, Simd};

use crate::settings::C32;
use crate::signal::dsp::polyphase::Polyphase;
use crate::signal::dsp::rows::Rows;

type Vector = [C32; 2];

/// Evaluates `$work` with `$simd` bound to the best 128-bit instruction set.
macro_rules! with_simd {
    (|$simd:ident| $work:expr) => {{
        #[cfg(target_arch = "aarch64")]
        if let Some($simd) = pulp::aarch64::Neon::try_new() {
            return $work;
        }
        let $simd = Scalar128b;
        $work
    }};
}

/// sum + a · b, part by part.
#[inline(always)]
fn multiply_add<S: Simd>(simd: S, a: Vector, b: Vector, sum: Vector) -> Vector {
    cast(simd.mul_add_e_f32s(cast(a), cast(b), cast(sum)))
}

pub(super) fn filter(rows: Rows, weights: &[C32], out: &mut [C32]) {
    let (groups, rest) = out.as_chunks_mut::<4>();
    for (group, out) in groups.iter_mut().enumerate() {
        *out = filter_rows(rows, 4 * group, weights);
    }
    for (k, out) in rest.iter_mut().enumerate() {
        [*out] = filter_rows(rows, 4 * groups.len() + k, weights);
    }
}

pub(super) fn dot(a: &[C32], b: &[C32]) -> C32 {
    filter_rows::<1>(Rows::new(b, 0, b.len(), 1), 0, a)[0]
}

/// Filters `R` rows at once, which shares each load of the weights.
#[inline(always)]
fn filter_rows<const R: usize>(rows: Rows, first: usize, weights: &[C32]) -> [C32; R] {
    let (head, odd) = weights.as_chunks::<2>();
    let rows: [&[C32]; R] = std::array::from_fn(|k| rows.row(first + k));
    let pairs = rows.map(|row| &row.as_chunks::<2>().0[..head.len()]);
    let (mut plain, mut crossed) = ([Vector::default(); R], [Vector::default(); R]);
    with_simd!(|simd| {
        // w* x = (Re w Re x + Im w Im x) + j (Re w Im x − Im w Re x)
        for (j, &w) in head.iter().enumerate() {
            let swapped = cast(simd.swap_re_im_c32s(cast(w)));
            for k in 0..R {
                plain[k] = multiply_add(simd, pairs[k][j], w, plain[k]);
                crossed[k] = multiply_add(simd, pairs[k][j], swapped, crossed[k]);
            }
        }
        std::array::from_fn(|k| {
            let [plain, crossed] = [plain[k], crossed[k]].map(|[a, b]| a + b);
            let last = odd.first().zip(rows[k].last()).map_or(C32::ZERO, |(w, x)| w.conj() * x);
            C32::new(plain.re + plain.im, crossed.im - crossed.re) + last
        })
    })
}

pub(super) fn correlate(rows: Rows, coefficients: &[C32], sum: &mut [C32]) {
    let width = sum.len();
    let (pairs, odd) = sum.as_chunks_mut::<2>();
    let (tiles, rest) = pairs.as_chunks_mut::<4>();
    for (tile, sum) in tiles.iter_mut().enumerate() {
        correlate_tile(rows, 8 * tile, coefficients, sum);
    }
    for (k, sum) in rest.iter_mut().enumerate() {
        correlate_tile(rows, 8 * tiles.len() + 2 * k, coefficients, std::array::from_mut(sum));
    }
    if let Some(sum) = odd.first_mut() {
        *sum += rows.iter().zip(coefficients).map(|(row, c)| row[width - 1] * c.conj()).sum::<C32>();
    }
}

/// Accumulates `V` vectors from column `at` in registers.
#[inline(always)]
fn correlate_tile<const V: usize>(rows: Rows, at: usize, coefficients: &[C32], sum: &mut [Vector; V]) {
    let (mut by_re, mut by_im) = (*sum, [Vector::default(); V]);
    with_simd!(|simd| {
        // x c* = Re(c) x − j Im(c) x
        for (index, c) in coefficients.iter().enumerate() {
            let tile = rows.data()[index * rows.stride() + at..][..2 * V].as_chunks::<2>().0;
            let (re, im) = (cast(simd.splat_f32s(c.re)), cast(simd.splat_f32s(c.im)));
            for k in 0..V {
                by_re[k] = multiply_add(simd, tile[k], re, by_re[k]);
                by_im[k] = multiply_add(simd, tile[k], im, by_im[k]);
            }
        }
        for (k, sum) in sum.iter_mut().enumerate() {
            let turned = simd.conj_c32s(simd.swap_re_im_c32s(cast(by_im[k])));
            *sum = cast(simd.add_c32s(cast(by_re[k]), turned));
        }
    })
}

pub(super) fn add_outer(rows: Rows, weight: f32, lower: &mut [C32]) {
    let mut column = vec![C32::ZERO; rows.count()];
    for j in 0..rows.width() {
        column.iter_mut().zip(rows.iter()).for_each(|(c, r)| *c = r[j] * weight);
        let width = (j + 1).next_multiple_of(2).min(rows.width());
        correlate(rows.columns(0, width), &column, &mut lower[j * rows.width()..][..width]);
    }
}

pub(super) fn resample(samples: &[C32], bank: &Polyphase, start: u64, step: u64, out: &mut [C32]) {
    with_simd!(|simd| {
        for (i, out) in out.iter_mut().enumerate() {
            let (samples, taps) = super::operands(samples, bank, start + i as u64 * step);
            let mut sums = [Vector::default(); 2];
            for (&x, h) in samples.iter().zip(taps) {
                let [x, h]: [[Vector; 2]; 2] = cast([x, h.0]);
                sums = [0, 1].map(|k| multiply_add(simd, x[k], h[k], sums[k]));
            }
            *out = (sums[0][0] + sums[1][0]) + (sums[0][1] + sums[1][1]);
        }
    })
}
