//! The loops in which nearly all time is spent, with SIMD chosen at run time.

mod elementwise;
mod portable;
#[cfg(target_arch = "x86_64")]
mod wide;
#[cfg(target_arch = "x86_64")]
mod x86;

use std::sync::LazyLock;

use bytemuck::{cast, cast_slice, cast_slice_mut};
use elementwise::{Convolve, Magnitudes, Multiply, Scaling, Spread};
use pulp::WithSimd;
#[cfg(target_arch = "x86_64")]
use wide::Wide;

use super::polyphase::{Polyphase, Quad};
use super::rows::Rows;
use crate::settings::C32;

static ARCH: LazyLock<pulp::Arch> = LazyLock::new(pulp::Arch::new);

/// Rows take AVX-512 from this width on. Narrower ones would mostly fill its vectors with overlap.
#[cfg(target_arch = "x86_64")]
const WIDE_ROWS: usize = 16;

/// Evaluates `$wide` with the x86 vectors that suit rows of this `$width`, or `$portable` if there are none.
macro_rules! widest {
    ($width:expr, |$simd:ident| $wide:expr, $portable:expr) => {
        match *ARCH {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4($simd) if $width >= WIDE_ROWS => $wide,
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4(simd) if $width >= pulp::x86::V3::LANES => {
                let $simd = simd.avx2();
                $wide
            }
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3($simd) if $width >= pulp::x86::V3::LANES => $wide,
            _ => $portable,
        }
    };
}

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

/// Asks for `bytes` to be brought into the cache. Only x86 is told.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub(crate) fn prefetch(bytes: &[u8]) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        for line in bytes.as_chunks::<{ super::aligned::LINE_BYTES }>().0 {
            sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(line.as_ptr().cast());
        }
    }
}

/// The sum and the largest of the magnitudes.
pub(crate) fn magnitudes(values: &[f32]) -> (f32, f32) {
    with_simd(Magnitudes(values))
}

/// out[i] = weightsᴴ rows[i].
pub(crate) fn filter(rows: Rows, weights: &[C32], out: &mut [C32]) {
    assert!(weights.len() == rows.width() && out.len() == rows.count());
    widest!(rows.width(), |simd| x86::filter(simd, rows, weights, out), portable::filter(rows, weights, out));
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
    widest!(
        rows.width(),
        |simd| x86::correlate(simd, rows, coefficients, sum),
        portable::correlate(rows, coefficients, sum)
    );
}

/// lower[j][i] += weight · Σ r[i] r[j]*, over the rows r, for every i ≤ j. Some i > j are added to as well.
pub(crate) fn add_outer(rows: Rows, weight: f32, lower: &mut [C32]) {
    assert!(lower.len() == rows.width() * rows.width());
    widest!(
        rows.width(),
        |simd| x86::add_outer(simd, rows, weight, lower),
        portable::add_outer(rows, weight, lower)
    );
}

/// `resample` is slower on the outputs that lack this many spare samples after their own.
pub(crate) const RESAMPLING_SLACK: usize = 32;

/// Filters `samples` at evenly spaced, fractional positions.
///
/// Positions count samples in 32.32 fixed point. The whole part picks the first sample and the
/// fraction picks a phase of the `bank`.
pub(crate) fn resample(samples: &[C32], bank: &Polyphase, start: u64, step: u64, out: &mut [C32]) {
    // A phase's taps come in fours, which wider vectors would not fit.
    widest!(
        4,
        |simd| x86::resample(simd, samples, bank, start, step, out),
        portable::resample(samples, bank, start, step, out)
    );
}

/// The adjoint of `resample` with a `bank` of four taps: adds each of the `values` to the samples at its position.
pub(crate) fn scatter(values: &[C32], bank: &Polyphase, start: u64, step: u64, samples: &mut [C32]) {
    assert!(bank.taps() == 4);
    let (quads, shift) = (&bank.quads[..], bank.shift);
    vectorized(
        #[inline(always)]
        move || {
            // Every other value at a time, since a load that overlaps the last store has to wait for it.
            for first in 0..values.len().min(2) {
                let mut position = start + first as u64 * step;
                for value in values[first..].iter().step_by(2) {
                    let (at, phase) = ((position >> 32) as usize, (position as u32 >> shift) as usize);
                    let (taps, parts): ([f32; 8], [f32; 8]) = (cast(quads[phase].0), cast([*value; 4]));
                    let sums: &mut [f32] = cast_slice_mut(&mut samples[at..at + 4]);
                    let added: [f32; 8] = std::array::from_fn(|k| sums[k] + taps[k] * parts[k]);
                    sums.copy_from_slice(&added);
                    position += 2 * step;
                }
            }
        },
    );
}

/// The samples and taps that `resample` multiplies at one position.
#[inline(always)]
fn operands<'a>(samples: &'a [C32], bank: &'a Polyphase, position: u64) -> (&'a [[C32; 4]], &'a [Quad]) {
    let ((first, phase), quads) = (bank.locate(position), bank.taps() / 4);
    (samples[first..first + 4 * quads].as_chunks().0, &bank.quads[phase * quads..(phase + 1) * quads])
}

/// out[i] = a[i] · b[i], for slices of one length.
pub(crate) fn multiply(a: &[C32], b: &[C32], out: &mut [C32]) {
    assert!(a.len() == out.len() && b.len() == out.len());
    with_simd(Multiply(a, b, out));
}

/// sum[i · stride + k] += gain · amplitudes[i] · shape[k].
pub(crate) fn spread(shape: &[C32], amplitudes: &[C32], gain: f32, stride: usize, sum: &mut [C32]) {
    with_simd(Spread { shape, amplitudes, gain, stride, sum });
}

/// out[i] = Σ taps[k] · samples[i + k]. An output does not depend on its place in `out`.
pub(crate) fn convolve(samples: &[C32], taps: &[f32], out: &mut [C32]) {
    assert!(samples.len() + 1 == out.len() + taps.len());
    with_simd(Convolve { samples: cast_slice(samples), taps, out: cast_slice_mut(out) });
}

/// aᴴb.
pub(crate) fn dot(a: &[C32], b: &[C32]) -> C32 {
    assert!(a.len() == b.len());
    widest!(a.len(), |simd| x86::dot(simd, a, b), portable::dot(a, b))
}

/// aᴴa.
pub(crate) fn energy(a: &[C32]) -> f32 {
    dot(a, a).re
}

/// y += scale · x.
pub(crate) fn add_scaled(y: &mut [C32], scale: C32, x: &[C32]) {
    assert!(x.len() == y.len());
    spread(x, &[scale], 1.0, 0, y);
}

/// x *= factor.
pub(crate) fn scale(x: &mut [C32], factor: f32) {
    with_simd(Scaling(cast_slice_mut(x), factor));
}

/// out = factor · x.
pub(crate) fn scale_into(x: &[C32], factor: f32, out: &mut [C32]) {
    assert!(x.len() == out.len());
    let (x, out): (&[f32], &mut [f32]) = (cast_slice(x), cast_slice_mut(out));
    vectorized(
        #[inline(always)]
        || out.iter_mut().zip(x).for_each(|(out, x)| *out = factor * x),
    );
}

#[cfg(test)]
mod tests;
