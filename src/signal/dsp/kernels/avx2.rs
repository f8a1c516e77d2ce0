//! The kernels for AVX2 with FMA. A vector holds four interleaved complex numbers.

use std::arch::x86_64::__m256;

use bytemuck::cast;
use pulp::x86::V3;

use crate::C32;
use crate::signal::dsp::polyphase::Polyphase;
use crate::signal::dsp::rows::Rows;

/// The `FnOnce` bound matters: any other closure is called through a shim that is not inlined, and
/// so is compiled without AVX2.
#[inline(always)]
fn with_avx2(simd: V3, work: impl FnOnce()) {
    simd.vectorize(work);
}

#[inline(always)]
fn swap_parts(simd: V3, v: __m256) -> __m256 {
    simd.avx._mm256_permute_ps::<0b1011_0001>(v)
}

/// (re, im) → (re, −im).
#[inline(always)]
fn conjugate(simd: V3, v: __m256) -> __m256 {
    simd.avx._mm256_xor_ps(v, cast([C32::new(0.0, -0.0); 4]))
}

/// Σ x c*, from Σ x Re(c) and Σ x Im(c), with zeros for the first `skip` numbers.
#[inline(always)]
fn total(simd: V3, by_re: __m256, by_im: __m256, skip: usize) -> __m256 {
    const MASKS: [u64; 8] = [0, 0, 0, 0, !0, !0, !0, !0];
    let total = simd.avx._mm256_add_ps(by_re, conjugate(simd, swap_parts(simd, by_im)));
    simd.avx._mm256_and_ps(total, cast(*MASKS[4 - skip..].first_chunk::<4>().expect("skip is at most 4")))
}

/// Sums each of four vectors' complex numbers.
#[inline(always)]
fn sum_each(simd: V3, v: [__m256; 4]) -> __m256 {
    let avx = simd.avx;
    let low = avx
        ._mm256_add_ps(avx._mm256_shuffle_ps::<0x44>(v[0], v[1]), avx._mm256_shuffle_ps::<0xEE>(v[0], v[1]));
    let high = avx
        ._mm256_add_ps(avx._mm256_shuffle_ps::<0x44>(v[2], v[3]), avx._mm256_shuffle_ps::<0xEE>(v[2], v[3]));
    avx._mm256_add_ps(avx._mm256_permute2f128_ps::<0x21>(low, high), avx._mm256_blend_ps::<0xF0>(low, high))
}

pub(super) fn filter(simd: V3, rows: Rows, weights: &[C32], out: &mut [C32]) {
    if weights.len() < 4 {
        return super::portable::filter(rows, weights, out);
    }
    with_avx2(
        simd,
        #[inline(always)]
        || {
            // The last, partial vector overlaps the one before, so its repeated weights are zeroed.
            let extra = weights.len() % 4;
            let mut tail = [C32::ZERO; 4];
            for k in 4 - extra..4 {
                tail[k] = weights[weights.len() - 4 + k];
            }
            let (groups, rest) = out.as_chunks_mut::<4>();
            for (group, out) in groups.iter_mut().enumerate() {
                *out = filter_rows::<4>(simd, rows, 4 * group, weights, cast(tail));
            }
            for (k, out) in rest.iter_mut().enumerate() {
                *out = filter_rows::<1>(simd, rows, 4 * groups.len() + k, weights, cast(tail))[0];
            }
        },
    );
}

/// Filters `R` rows at once, which shares each load of the weights.
#[inline(always)]
fn filter_rows<const R: usize>(
    simd: V3,
    rows: Rows,
    first: usize,
    weights: &[C32],
    tail: __m256,
) -> [C32; 4] {
    let (avx, fma) = (simd.avx, simd.fma);
    let head = weights.as_chunks::<4>().0;
    let mut vectors = [head; R];
    for (k, vectors) in vectors.iter_mut().enumerate() {
        *vectors = &rows.row(first + k).as_chunks::<4>().0[..head.len()];
    }
    let mut by_re = [avx._mm256_setzero_ps(); 4];
    let mut by_im = by_re;
    for (j, &w) in head.iter().enumerate() {
        let (re, im) = (avx._mm256_moveldup_ps(cast(w)), avx._mm256_movehdup_ps(cast(w)));
        for k in 0..R {
            by_re[k] = fma._mm256_fmadd_ps(cast(vectors[k][j]), re, by_re[k]);
            by_im[k] = fma._mm256_fmadd_ps(cast(vectors[k][j]), im, by_im[k]);
        }
    }
    if !weights.len().is_multiple_of(4) {
        let (re, im) = (avx._mm256_moveldup_ps(tail), avx._mm256_movehdup_ps(tail));
        for k in 0..R {
            let last = cast(*rows.row(first + k).last_chunk::<4>().expect("at least four weights"));
            by_re[k] = fma._mm256_fmadd_ps(last, re, by_re[k]);
            by_im[k] = fma._mm256_fmadd_ps(last, im, by_im[k]);
        }
    }
    for k in 0..R {
        by_re[k] = total(simd, by_re[k], by_im[k], 0);
    }
    cast(sum_each(simd, by_re))
}

/// From this length on, one sum would mostly wait for itself.
pub(super) const LONG: usize = 64;

/// aᴴb, in four sums side by side.
pub(super) fn long_dot(simd: V3, a: &[C32], b: &[C32]) -> C32 {
    assert_eq!(a.len(), b.len());
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<16>(), b.as_chunks::<16>());
    let (mut sums, mut rest) = ([C32::ZERO; 4], [C32::ZERO]);
    filter(simd, Rows::new(b_rest, 0, b_rest.len(), 1), a_rest, &mut rest);
    with_avx2(
        simd,
        #[inline(always)]
        || {
            let (avx, fma) = (simd.avx, simd.fma);
            let mut by_re = [avx._mm256_setzero_ps(); 4];
            let mut by_im = by_re;
            for (&a, &b) in a.iter().zip(b) {
                let (a, b): ([__m256; 4], [__m256; 4]) = (cast(a), cast(b));
                for k in 0..4 {
                    by_re[k] = fma._mm256_fmadd_ps(b[k], avx._mm256_moveldup_ps(a[k]), by_re[k]);
                    by_im[k] = fma._mm256_fmadd_ps(b[k], avx._mm256_movehdup_ps(a[k]), by_im[k]);
                }
            }
            for k in 0..4 {
                by_re[k] = total(simd, by_re[k], by_im[k], 0);
            }
            sums = cast(sum_each(simd, by_re));
        },
    );
    (sums[0] + sums[1]) + (sums[2] + sums[3]) + rest[0]
}

pub(super) fn correlate(simd: V3, rows: Rows, coefficients: &[C32], sum: &mut [C32]) {
    if sum.len() < 4 {
        return super::portable::correlate(rows, coefficients, sum);
    }
    with_avx2(
        simd,
        #[inline(always)]
        || {
            let (width, mut at) = (sum.len(), 0);
            while width - at >= 4 {
                at += match (width - at) / 4 {
                    1 => correlate_tile::<1, 4>(simd, rows, at, 0, coefficients, sum),
                    2 => correlate_tile::<2, 8>(simd, rows, at, 0, coefficients, sum),
                    3 | 6 => correlate_tile::<3, 12>(simd, rows, at, 0, coefficients, sum),
                    4 | 7 | 8 => correlate_tile::<4, 16>(simd, rows, at, 0, coefficients, sum),
                    _ => correlate_tile::<5, 20>(simd, rows, at, 0, coefficients, sum),
                };
            }
            if at < width {
                correlate_tile::<1, 4>(simd, rows, width - 4, at + 4 - width, coefficients, sum);
            }
        },
    );
}

/// Accumulates `V` vectors (`W` columns) from column `at` in registers, and adds all but the first
/// `skip` columns to `sum`. Returns `W`.
#[inline(always)]
fn correlate_tile<const V: usize, const W: usize>(
    simd: V3,
    rows: Rows,
    at: usize,
    skip: usize,
    coefficients: &[C32],
    sum: &mut [C32],
) -> usize {
    let (avx, fma) = (simd.avx, simd.fma);
    let mut by_re = [avx._mm256_setzero_ps(); V];
    let mut by_im = by_re;
    let mut start = at;
    for coefficient in coefficients {
        let tile = rows.data()[start..start + W].as_chunks::<4>().0;
        let (re, im) = (avx._mm256_set1_ps(coefficient.re), avx._mm256_set1_ps(coefficient.im));
        for k in 0..V {
            by_re[k] = fma._mm256_fmadd_ps(cast(tile[k]), re, by_re[k]);
            by_im[k] = fma._mm256_fmadd_ps(cast(tile[k]), im, by_im[k]);
        }
        start += rows.stride();
    }
    for (k, sum) in sum[at..at + W].as_chunks_mut::<4>().0.iter_mut().enumerate() {
        *sum = cast(avx._mm256_add_ps(cast(*sum), total(simd, by_re[k], by_im[k], skip)));
    }
    W
}

pub(super) fn add_outer(simd: V3, rows: Rows, weight: f32, lower: &mut [C32]) {
    with_avx2(
        simd,
        #[inline(always)]
        || {
            let size = rows.width();
            for first in (0..size).step_by(COLUMNS) {
                // The last columns overlap those before, which then get no weight.
                let j = first.min(size - COLUMNS);
                let weights = std::array::from_fn(|k| if j + k < first { 0.0 } else { weight });
                let (columns, mut at) = (Columns { rows, j, weights }, 0);
                let width = (j + COLUMNS).next_multiple_of(4).min(size);
                while width - at >= 8 {
                    at += outer_tile::<2, 8>(simd, columns, at, 0, lower);
                }
                while at < width {
                    let start = at.min(width - 4);
                    at += outer_tile::<1, 4>(simd, columns, start, at - start, lower);
                }
            }
        },
    );
}

/// The columns that are summed together: with two vectors each, their sums fill twelve registers.
const COLUMNS: usize = 3;

/// Those of a sum of outer products from column j on.
#[derive(Clone, Copy)]
struct Columns<'a> {
    rows: Rows<'a>,
    j: usize,
    weights: [f32; COLUMNS],
}

/// Adds Σ r[i] r[j]* to the columns, for the `W` values of i from `at` on but the first `skip`. Returns `W`.
#[inline(always)]
fn outer_tile<const V: usize, const W: usize>(
    simd: V3,
    Columns { rows, j, weights }: Columns,
    at: usize,
    skip: usize,
    lower: &mut [C32],
) -> usize {
    let (avx, fma) = (simd.avx, simd.fma);
    let mut by_re = [[avx._mm256_setzero_ps(); V]; COLUMNS];
    let mut by_im = by_re;
    let mut start = 0;
    for _ in 0..rows.count() {
        let row = &rows.data()[start..start + rows.width()];
        let tile = row[at..at + W].as_chunks::<4>().0;
        for (k, c) in row[j..j + COLUMNS].iter().enumerate() {
            let (re, im) = (avx._mm256_set1_ps(c.re), avx._mm256_set1_ps(c.im));
            for v in 0..V {
                by_re[k][v] = fma._mm256_fmadd_ps(cast(tile[v]), re, by_re[k][v]);
            }
            for v in 0..V {
                by_im[k][v] = fma._mm256_fmadd_ps(cast(tile[v]), im, by_im[k][v]);
            }
        }
        start += rows.stride();
    }
    for k in 0..COLUMNS {
        let column = lower[(j + k) * rows.width() + at..][..W].as_chunks_mut::<4>().0;
        for v in 0..V {
            let total = total(simd, by_re[k][v], by_im[k][v], skip);
            column[v] = cast(fma._mm256_fmadd_ps(total, avx._mm256_set1_ps(weights[k]), cast(column[v])));
        }
    }
    W
}

pub(super) fn resample(simd: V3, samples: &[C32], bank: &Polyphase, start: u64, step: u64, out: &mut [C32]) {
    // The usual lengths are unrolled.
    let kernel = match bank.taps() {
        8 => resample_with::<8>,
        12 => resample_with::<12>,
        16 => resample_with::<16>,
        20 => resample_with::<20>,
        24 => resample_with::<24>,
        32 => resample_with::<32>,
        _ => resample_with::<0>,
    };
    kernel(simd, samples, bank, start, step, out);
}

/// For so many `TAPS`, or any number if that is 0.
fn resample_with<const TAPS: usize>(
    simd: V3,
    samples: &[C32],
    bank: &Polyphase,
    start: u64,
    step: u64,
    out: &mut [C32],
) {
    with_avx2(
        simd,
        #[inline(always)]
        || {
            let quads = if TAPS == 0 { bank.taps() } else { TAPS } / 4;
            let ((groups, rest), mut position) = (out.as_chunks_mut::<4>(), start);
            let mut sums = [simd.avx._mm256_setzero_ps(); 4];
            for out in groups {
                for sum in &mut sums {
                    *sum = resample_at(simd, samples, bank, quads, position);
                    position += step;
                }
                *out = cast(sum_each(simd, sums));
            }
            for out in rest {
                sums[0] = resample_at(simd, samples, bank, quads, position);
                *out = cast::<_, [C32; 4]>(sum_each(simd, sums))[0];
                position += step;
            }
        },
    );
}

/// The output at one position, as four numbers to be summed.
#[inline(always)]
fn resample_at(simd: V3, samples: &[C32], bank: &Polyphase, quads: usize, position: u64) -> __m256 {
    let (x, h) = super::operands(samples, bank, quads, position);
    let mut sum = simd.avx._mm256_mul_ps(cast(x[0]), cast(h[0].0));
    for j in 1..quads {
        sum = simd.fma._mm256_fmadd_ps(cast(x[j]), cast(h[j].0), sum);
    }
    sum
}
