//! One vector's worth of complex numbers, with the parts apart, so that a product needs no shuffle.

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

use crate::settings::C32;

/// The real parts, and the imaginary parts. A strip is a slice of them, one for each row.
pub(super) type Tile<S> = [<S as Simd>::f32s; 2];

#[inline(always)]
pub(super) fn get<S: Simd>(tile: &Tile<S>, lane: usize) -> C32 {
    let parts: &[f32] = cast_slice(tile);
    C32::new(parts[lane], parts[S::F32_LANES + lane])
}

#[inline(always)]
fn set<S: Simd>(tile: &mut Tile<S>, lane: usize, value: C32) {
    let parts: &mut [f32] = cast_slice_mut(tile);
    (parts[lane], parts[S::F32_LANES + lane]) = (value.re, value.im);
}

#[inline(always)]
pub(super) fn set_all<S: Simd>(tile: &mut Tile<S>, values: &[C32]) {
    values.iter().enumerate().for_each(|(lane, value)| set::<S>(tile, lane, *value));
}

/// Puts the conjugates of `values` down one lane. Inlined, this would become scatters, which are slower.
#[inline(never)]
pub(super) fn write_lane<S: Simd>(strip: &mut [Tile<S>], lane: usize, values: &[C32]) {
    strip.iter_mut().zip(values).for_each(|(tile, value)| set::<S>(tile, lane, value.conj()));
}

/// The reverse.
#[inline(never)]
pub(super) fn read_lane<S: Simd>(strip: &[Tile<S>], lane: usize, values: &mut [C32]) {
    values.iter_mut().zip(strip).for_each(|(value, tile)| *value = get::<S>(tile, lane).conj());
}

/// sum − x c.
#[inline(always)]
pub(super) fn less<S: Simd>(simd: S, [re, im]: Tile<S>, x: Tile<S>, c: C32) -> Tile<S> {
    let (by_re, by_im) = (simd.splat_f32s(c.re), simd.splat_f32s(c.im));
    [
        simd.mul_add_e_f32s(x[1], by_im, simd.negate_mul_add_e_f32s(x[0], by_re, re)),
        simd.negate_mul_add_e_f32s(x[0], by_im, simd.negate_mul_add_e_f32s(x[1], by_re, im)),
    ]
}

#[inline(always)]
pub(super) fn times<S: Simd>(simd: S, [re, im]: Tile<S>, factor: f32) -> Tile<S> {
    [simd.mul_f32s(re, simd.splat_f32s(factor)), simd.mul_f32s(im, simd.splat_f32s(factor))]
}
