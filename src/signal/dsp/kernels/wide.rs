//! What the x86 kernels need of AVX2 and of AVX-512. A vector holds interleaved complex numbers.

use std::arch::x86_64::{__m256, __m512};

use bytemuck::{cast, cast_slice, cast_slice_mut};
use pulp::Simd;
use pulp::x86::{V3, V4};

use crate::settings::C32;

pub(super) trait Wide: Simd {
    /// The complex numbers in a vector.
    const LANES: usize = Self::C32_LANES;

    /// AVX2, which either has.
    fn avx2(self) -> V3;

    /// Each number's real part twice, and its imaginary part twice.
    fn parts(self, v: Self::f32s) -> [Self::f32s; 2];

    /// Sums each of four vectors' numbers.
    fn sum_each(self, v: [Self::f32s; 4]) -> [C32; 4];

    /// The `FnOnce` bound matters: any other closure is called through a shim that is not inlined, and
    /// so is compiled without the instruction set.
    #[inline(always)]
    fn run<R>(self, work: impl FnOnce() -> R) -> R {
        Simd::vectorize(self, work)
    }

    #[inline(always)]
    fn zero(self) -> Self::f32s {
        self.splat_f32s(0.0)
    }

    /// The whole vectors of a slice.
    #[inline(always)]
    fn vectors(values: &[C32]) -> &[Self::f32s] {
        Self::as_simd_f32s(cast_slice(values)).0
    }

    #[inline(always)]
    fn vectors_mut(values: &mut [C32]) -> &mut [Self::f32s] {
        Self::as_mut_simd_f32s(cast_slice_mut(values)).0
    }

    /// Σ x c*, from Σ x Re(c) and Σ x Im(c).
    #[inline(always)]
    fn total(self, by_re: Self::f32s, by_im: Self::f32s) -> Self::f32s {
        let signs = self.splat_c32s(C32::new(1.0, -1.0));
        self.mul_add_f32s(cast(self.swap_re_im_c32s(cast(by_im))), cast(signs), by_re)
    }

    /// `v` with zeros for its first `skip` numbers.
    #[inline(always)]
    fn without_first(self, skip: usize, v: Self::f32s) -> Self::f32s {
        const MASKS: [[u32; 16]; 2] = [[0; 16], [!0; 16]];
        let mask = Self::as_simd_u32s(&MASKS.as_flattened()[16 - 2 * skip..][..2 * Self::LANES]).0[0];
        cast(self.and_u32s(cast(v), mask))
    }
}

impl Wide for V3 {
    #[inline(always)]
    fn avx2(self) -> V3 {
        self
    }

    #[inline(always)]
    fn parts(self, v: Self::f32s) -> [Self::f32s; 2] {
        cast([self.avx._mm256_moveldup_ps(cast(v)), self.avx._mm256_movehdup_ps(cast(v))])
    }

    #[inline(always)]
    fn sum_each(self, v: [Self::f32s; 4]) -> [C32; 4] {
        let (avx, v): (_, [__m256; 4]) = (self.avx, cast(v));
        let low = avx._mm256_add_ps(
            avx._mm256_shuffle_ps::<0x44>(v[0], v[1]),
            avx._mm256_shuffle_ps::<0xEE>(v[0], v[1]),
        );
        let high = avx._mm256_add_ps(
            avx._mm256_shuffle_ps::<0x44>(v[2], v[3]),
            avx._mm256_shuffle_ps::<0xEE>(v[2], v[3]),
        );
        cast(avx._mm256_add_ps(
            avx._mm256_permute2f128_ps::<0x21>(low, high),
            avx._mm256_blend_ps::<0xF0>(low, high),
        ))
    }
}

impl Wide for V4 {
    #[inline(always)]
    fn avx2(self) -> V3 {
        *self
    }

    #[inline(always)]
    fn parts(self, v: Self::f32s) -> [Self::f32s; 2] {
        cast([self.avx512f._mm512_moveldup_ps(cast(v)), self.avx512f._mm512_movehdup_ps(cast(v))])
    }

    #[inline(always)]
    fn sum_each(self, v: [Self::f32s; 4]) -> [C32; 4] {
        let (avx, v): (_, [__m512; 4]) = (self.avx512f, cast(v));
        let low = avx._mm512_add_ps(
            avx._mm512_shuffle_ps::<0x44>(v[0], v[1]),
            avx._mm512_shuffle_ps::<0xEE>(v[0], v[1]),
        );
        let high = avx._mm512_add_ps(
            avx._mm512_shuffle_ps::<0x44>(v[2], v[3]),
            avx._mm512_shuffle_ps::<0xEE>(v[2], v[3]),
        );
        // The quarters now hold two vectors' partial sums each, so what is left is to add quarters.
        let halves = avx._mm512_add_ps(
            avx._mm512_shuffle_f32x4::<0x44>(low, high),
            avx._mm512_shuffle_f32x4::<0xEE>(low, high),
        );
        let sums = avx._mm512_add_ps(
            avx._mm512_shuffle_f32x4::<0x88>(halves, halves),
            avx._mm512_shuffle_f32x4::<0xDD>(halves, halves),
        );
        cast(avx._mm512_castps512_ps256(sums))
    }
}
