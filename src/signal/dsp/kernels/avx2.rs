//! The kernels for AVX2 with FMA. A vector holds four interleaved complex numbers.

use std::arch::x86_64::__m256;

use bytemuck::cast;
use pulp::x86::V3;

use crate::C32;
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
        by_re[k] = avx._mm256_add_ps(by_re[k], conjugate(simd, swap_parts(simd, by_im[k])));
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
                by_re[k] = avx._mm256_add_ps(by_re[k], conjugate(simd, swap_parts(simd, by_im[k])));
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
        let mut total: [C32; 4] =
            cast(avx._mm256_add_ps(by_re[k], conjugate(simd, swap_parts(simd, by_im[k]))));
        total[..skip].fill(C32::ZERO);
        *sum = cast(avx._mm256_add_ps(cast(*sum), cast(total)));
    }
    W
}

pub(super) fn add_outer(simd: V3, rows: Rows, weight: f32, lower: &mut [C32]) {
    with_avx2(
        simd,
        #[inline(always)]
        || {
            // The last, partial vector overlaps the one before, so what it repeats is left out.
            let (size, last) = (rows.width(), rows.width() - 4);
            for j in (0..size).step_by(4) {
                for i in (0..=j).step_by(4) {
                    let (at, skip) =
                        ([i.min(last), j.min(last)], [i.saturating_sub(last), j.saturating_sub(last)]);
                    let sums = outer_tile(simd, rows, at);
                    let mut weights = [C32::new(weight, weight); 4];
                    weights[..skip[0]].fill(C32::ZERO);
                    for (k, sum) in sums.into_iter().enumerate().skip(skip[1]) {
                        let to =
                            lower[(at[1] + k) * size + at[0]..].first_chunk_mut::<4>().expect("a whole tile");
                        *to = cast(simd.fma._mm256_fmadd_ps(sum, cast(weights), cast(*to)));
                    }
                }
            }
        },
    );
}

/// Σ r[i .. i + 4] r[j + k]* for k from 0 to 3.
#[inline(always)]
fn outer_tile(simd: V3, rows: Rows, [i, j]: [usize; 2]) -> [__m256; 4] {
    let (avx, fma) = (simd.avx, simd.fma);
    let mut by_re = [avx._mm256_setzero_ps(); 4];
    let mut by_im = by_re;
    let mut start = 0;
    for _ in 0..rows.count() {
        let row = &rows.data()[start..start + rows.width()];
        let x: __m256 = cast(row[i..i + 4].as_chunks::<4>().0[0]);
        for (k, c) in row[j..j + 4].iter().enumerate() {
            by_re[k] = fma._mm256_fmadd_ps(x, avx._mm256_set1_ps(c.re), by_re[k]);
            by_im[k] = fma._mm256_fmadd_ps(x, avx._mm256_set1_ps(c.im), by_im[k]);
        }
        start += rows.stride();
    }
    for k in 0..4 {
        by_re[k] = avx._mm256_add_ps(by_re[k], conjugate(simd, swap_parts(simd, by_im[k])));
    }
    by_re
}

pub(super) fn resample(simd: V3, samples: &[C32], bank: Rows, start: u64, step: u64, out: &mut [C32]) {
    // The usual lengths are unrolled.
    let kernel = match bank.width() {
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
    bank: Rows,
    start: u64,
    step: u64,
    out: &mut [C32],
) {
    with_avx2(
        simd,
        #[inline(always)]
        || {
            let bank = if TAPS == 0 { bank } else { Rows::new(bank.data(), TAPS, TAPS, bank.count()) };
            let (groups, rest) = out.as_chunks_mut::<4>();
            let mut position = start;
            for out in groups {
                *out = resample_at::<4>(simd, samples, bank, position, step);
                position += 4 * step;
            }
            for out in rest {
                *out = resample_at::<1>(simd, samples, bank, position, step)[0];
                position += step;
            }
        },
    );
}

/// `R` outputs at once, whose sums do not wait for each other.
#[inline(always)]
fn resample_at<const R: usize>(simd: V3, samples: &[C32], bank: Rows, position: u64, step: u64) -> [C32; 4] {
    let vectors = bank.width() / 4;
    let none: &[[C32; 4]] = &[];
    let mut pairs = [(none, none); R];
    for (k, pair) in pairs.iter_mut().enumerate() {
        let (x, h) = super::operands(samples, bank, position + k as u64 * step);
        *pair = (&x.as_chunks().0[..vectors], &h.as_chunks().0[..vectors]);
    }
    let mut sums = [simd.avx._mm256_setzero_ps(); 4];
    for j in 0..vectors {
        for (sum, (x, h)) in sums.iter_mut().zip(pairs) {
            *sum = simd.fma._mm256_fmadd_ps(cast(x[j]), cast(h[j]), *sum);
        }
    }
    cast(sum_each(simd, sums))
}
