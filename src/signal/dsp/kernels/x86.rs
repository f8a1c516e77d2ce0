//! The kernels for AVX2 with FMA, and for AVX-512. Rows must be at least one vector wide: the last,
//! partial vector overlaps the one before.

use bytemuck::cast;
use pulp::Simd;
use pulp::x86::V3;

use super::wide::Wide;
use crate::settings::C32;
use crate::signal::dsp::polyphase::{Polyphase, Quad};
use crate::signal::dsp::rows::Rows;

pub(super) fn filter<S: Wide>(simd: S, rows: Rows, weights: &[C32], out: &mut [C32]) {
    simd.run(
        #[inline(always)]
        move || {
            let last = S::vectors(&weights[weights.len() - S::LANES..])[0];
            let tail = simd.without_first(S::LANES - weights.len() % S::LANES, last);
            let (groups, rest) = out.as_chunks_mut::<4>();
            for (group, out) in groups.iter_mut().enumerate() {
                *out = filter_rows::<S, 4>(simd, rows, 4 * group, weights, tail);
            }
            for (k, out) in rest.iter_mut().enumerate() {
                *out = filter_rows::<S, 1>(simd, rows, 4 * groups.len() + k, weights, tail)[0];
            }
        },
    );
}

/// Filters `R` rows at once, which shares each load of the weights.
#[inline(always)]
fn filter_rows<S: Wide, const R: usize>(
    simd: S,
    rows: Rows,
    first: usize,
    weights: &[C32],
    tail: S::f32s,
) -> [C32; 4] {
    let (head, mut whole) = (S::vectors(weights), [weights; R]);
    let mut vectors = [head; R];
    for k in 0..R {
        whole[k] = &rows.data()[(first + k) * rows.stride()..][..weights.len()];
        vectors[k] = &S::vectors(whole[k])[..head.len()];
    }
    let mut by_re = [simd.zero(); 4];
    let mut by_im = by_re;
    for (j, &w) in head.iter().enumerate() {
        let [re, im] = simd.parts(w);
        for k in 0..R {
            by_re[k] = simd.mul_add_f32s(vectors[k][j], re, by_re[k]);
            by_im[k] = simd.mul_add_f32s(vectors[k][j], im, by_im[k]);
        }
    }
    if !weights.len().is_multiple_of(S::LANES) {
        let [re, im] = simd.parts(tail);
        for k in 0..R {
            let last = S::vectors(&whole[k][weights.len() - S::LANES..])[0];
            by_re[k] = simd.mul_add_f32s(last, re, by_re[k]);
            by_im[k] = simd.mul_add_f32s(last, im, by_im[k]);
        }
    }
    for k in 0..R {
        by_re[k] = simd.total(by_re[k], by_im[k]);
    }
    simd.sum_each(by_re)
}

pub(super) fn dot<S: Wide>(simd: S, a: &[C32], b: &[C32]) -> C32 {
    simd.run(
        #[inline(always)]
        move || {
            // Four sums side by side, since one would mostly wait for itself.
            let (mut by_re, mut by_im) = ([simd.zero(); 4], [simd.zero(); 4]);
            let (b, last) = (&b[..a.len()], a.len() - S::LANES);
            let tail = simd.without_first(S::LANES - a.len() % S::LANES, S::vectors(&a[last..])[0]);
            let [re, im] = simd.parts(tail);
            [by_re[0], by_im[0]] =
                [simd.mul_f32s(S::vectors(&b[last..])[0], re), simd.mul_f32s(S::vectors(&b[last..])[0], im)];
            let ((a, a_rest), (b, b_rest)) = (S::vectors(a).as_chunks::<4>(), S::vectors(b).as_chunks::<4>());
            for (a, b) in a.iter().zip(b) {
                for k in 0..4 {
                    let [re, im] = simd.parts(a[k]);
                    (by_re[k], by_im[k]) =
                        (simd.mul_add_f32s(b[k], re, by_re[k]), simd.mul_add_f32s(b[k], im, by_im[k]));
                }
            }
            for (&a, &b) in a_rest.iter().zip(b_rest) {
                let [re, im] = simd.parts(a);
                (by_re[1], by_im[1]) =
                    (simd.mul_add_f32s(b, re, by_re[1]), simd.mul_add_f32s(b, im, by_im[1]));
            }
            let by_re = simd.add_f32s(simd.add_f32s(by_re[0], by_re[1]), simd.add_f32s(by_re[2], by_re[3]));
            let by_im = simd.add_f32s(simd.add_f32s(by_im[0], by_im[1]), simd.add_f32s(by_im[2], by_im[3]));
            simd.reduce_sum_c32s(cast(simd.total(by_re, by_im)))
        },
    )
}

pub(super) fn correlate<S: Wide>(simd: S, rows: Rows, coefficients: &[C32], sum: &mut [C32]) {
    simd.run(
        #[inline(always)]
        move || {
            let (width, mut at) = (sum.len(), 0);
            while width - at >= S::LANES {
                at += match (width - at) / S::LANES {
                    1 => correlate_tile::<S, 1>(simd, rows, at, 0, coefficients, sum),
                    2 => correlate_tile::<S, 2>(simd, rows, at, 0, coefficients, sum),
                    3 | 6 => correlate_tile::<S, 3>(simd, rows, at, 0, coefficients, sum),
                    4 | 7 | 8 => correlate_tile::<S, 4>(simd, rows, at, 0, coefficients, sum),
                    _ => correlate_tile::<S, 5>(simd, rows, at, 0, coefficients, sum),
                };
            }
            if at < width {
                correlate_tile::<S, 1>(
                    simd,
                    rows,
                    width - S::LANES,
                    at + S::LANES - width,
                    coefficients,
                    sum,
                );
            }
        },
    );
}

/// Accumulates `V` vectors from column `at` in registers, and adds all but the first `skip` columns to
/// `sum`. Returns the columns in the tile.
#[inline(always)]
fn correlate_tile<S: Wide, const V: usize>(
    simd: S,
    rows: Rows,
    at: usize,
    skip: usize,
    coefficients: &[C32],
    sum: &mut [C32],
) -> usize {
    let (mut by_re, mut start, width) = ([simd.zero(); V], at, V * S::LANES);
    let mut by_im = by_re;
    for coefficient in coefficients {
        let tile = S::vectors(&rows.data()[start..start + width]);
        let (re, im) = (simd.splat_f32s(coefficient.re), simd.splat_f32s(coefficient.im));
        for k in 0..V {
            by_re[k] = simd.mul_add_f32s(tile[k], re, by_re[k]);
            by_im[k] = simd.mul_add_f32s(tile[k], im, by_im[k]);
        }
        start += rows.stride();
    }
    let sum = S::vectors_mut(&mut sum[at..at + width]);
    for k in 0..V {
        sum[k] = simd.add_f32s(sum[k], simd.without_first(skip, simd.total(by_re[k], by_im[k])));
    }
    width
}

pub(super) fn add_outer<S: Wide>(simd: S, rows: Rows, weight: f32, lower: &mut [C32]) {
    // Two sums for each column and vector of a tile fill three quarters of the registers.
    let kernel = if S::REGISTER_COUNT < 32 { add_outer_with::<S, 3, 2> } else { add_outer_with::<S, 4, 3> };
    kernel(simd, rows, weight, lower);
}

/// In tiles of so many `COLUMNS`, of up to `V` vectors each.
fn add_outer_with<S: Wide, const COLUMNS: usize, const V: usize>(
    simd: S,
    rows: Rows,
    weight: f32,
    lower: &mut [C32],
) {
    simd.run(
        #[inline(always)]
        move || {
            let size = rows.width();
            for first in (0..size).step_by(COLUMNS) {
                // The last columns overlap those before, which then get no weight.
                let j = first.min(size - COLUMNS);
                let weights = std::array::from_fn(|k| if j + k < first { 0.0 } else { weight });
                let (columns, mut at) = (Columns::<COLUMNS> { rows, j, weights }, 0);
                let width = (j + COLUMNS).next_multiple_of(S::LANES).min(size);
                while at < width {
                    at += match (width - at) / S::LANES {
                        0 => columns.add::<S, 1>(simd, width - S::LANES, at + S::LANES - width, lower),
                        1 => columns.add::<S, 1>(simd, at, 0, lower),
                        2 | 4 => columns.add::<S, 2>(simd, at, 0, lower),
                        _ => columns.add::<S, V>(simd, at, 0, lower),
                    };
                }
            }
        },
    );
}

/// Those of a sum of outer products from column j on.
#[derive(Clone, Copy)]
struct Columns<'a, const COLUMNS: usize> {
    rows: Rows<'a>,
    j: usize,
    weights: [f32; COLUMNS],
}

impl<const COLUMNS: usize> Columns<'_, COLUMNS> {
    /// Adds Σ r[i] r[j]* for `V` vectors of i from `at` on, but the first `skip`. Returns the i in the tile.
    #[inline(always)]
    fn add<S: Wide, const V: usize>(&self, simd: S, at: usize, skip: usize, lower: &mut [C32]) -> usize {
        let (Self { rows, j, weights }, width) = (*self, V * S::LANES);
        let mut by_re = [[simd.zero(); V]; COLUMNS];
        let mut by_im = by_re;
        let mut start = 0;
        for _ in 0..rows.count() {
            let row = &rows.data()[start..start + rows.width()];
            let tile = S::vectors(&row[at..at + width]);
            for (k, c) in row[j..j + COLUMNS].iter().enumerate() {
                let (re, im) = (simd.splat_f32s(c.re), simd.splat_f32s(c.im));
                for v in 0..V {
                    by_re[k][v] = simd.mul_add_f32s(tile[v], re, by_re[k][v]);
                }
                for v in 0..V {
                    by_im[k][v] = simd.mul_add_f32s(tile[v], im, by_im[k][v]);
                }
            }
            start += rows.stride();
        }
        for k in 0..COLUMNS {
            let column = S::vectors_mut(&mut lower[(j + k) * rows.width() + at..][..width]);
            for v in 0..V {
                let total = simd.without_first(skip, simd.total(by_re[k][v], by_im[k][v]));
                column[v] = simd.mul_add_f32s(total, simd.splat_f32s(weights[k]), column[v]);
            }
        }
        width
    }
}

pub(super) fn resample(
    simd: impl Wide,
    samples: &[C32],
    bank: &Polyphase,
    start: u64,
    step: u64,
    out: &mut [C32],
) {
    // The usual lengths are unrolled.
    let kernel = match bank.taps() / 4 {
        1 => resample_fours::<1>,
        2 => resample_fours::<2>,
        3 => resample_fours::<3>,
        4 => resample_fours::<4>,
        5 => resample_fours::<5>,
        6 => resample_fours::<6>,
        8 => resample_fours::<8>,
        _ => resample_fours::<0>,
    };
    let (simd, position) = (simd.avx2(), |index: usize| start + index as u64 * step);
    let done = kernel(simd, samples, bank, start, step, out);
    simd.run(
        #[inline(always)]
        move || {
            for (first, out) in (done..).step_by(4).zip(out[done..].chunks_mut(4)) {
                let mut sums = [simd.zero(); 4];
                for (k, sum) in sums.iter_mut().enumerate().take(out.len()) {
                    let (x, h) = super::operands(samples, bank, position(first + k));
                    *sum = products(simd, x, h);
                }
                out.iter_mut().zip(simd.sum_each(sums)).for_each(|(out, sum)| *out = sum);
            }
        },
    );
}

/// Four outputs at a time, with one check of the bounds for all. Says how many outputs it could do so.
fn resample_fours<const QUADS: usize>(
    simd: V3,
    samples: &[C32],
    bank: &Polyphase,
    start: u64,
    step: u64,
    out: &mut [C32],
) -> usize {
    /// The four must start within this many samples.
    const SPAN: usize = super::RESAMPLING_SLACK;
    if QUADS == 0 || 3 * step >= (SPAN as u64 - 1) << 32 {
        return 0;
    }
    simd.run(
        #[inline(always)]
        move || {
            let (phases, shift) = (bank.quads.as_chunks::<QUADS>().0, bank.shift);
            let (Some(mask), mut position, mut done) = (phases.len().checked_sub(1), start, 0) else {
                return 0;
            };
            for out in out.as_chunks_mut::<4>().0 {
                let first = (position >> 32) as usize;
                let Some(near) = samples.get(first..first + SPAN + 4 * QUADS) else { break };
                let (mut sums, mut offset) = ([simd.zero(); 4], u64::from(position as u32));
                for sum in &mut sums {
                    let x = near[(offset >> 32) as usize % SPAN..][..4 * QUADS].as_chunks().0;
                    *sum = products(simd, x, &phases[(offset >> shift) as usize & mask]);
                    offset += step;
                }
                *out = simd.sum_each(sums);
                (position, done) = (position + 4 * step, done + 4);
            }
            done
        },
    )
}

/// One output, as four numbers to be summed.
#[inline(always)]
fn products(simd: V3, samples: &[[C32; 4]], taps: &[Quad]) -> pulp::f32x8 {
    let mut sum = simd.mul_f32s(cast(samples[0]), cast(taps[0].0));
    for j in 1..taps.len() {
        sum = simd.mul_add_f32s(cast(samples[j]), cast(taps[j].0), sum);
    }
    sum
}
