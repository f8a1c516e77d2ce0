//! The operations on sixteen 16-bit metrics that a trellis needs, in AVX2 and in plain Rust.

use std::array::from_fn;

pub(super) const LANES: usize = 16;
pub(super) type Vector = [i16; LANES];

/// Names an operation lane by lane: its scalar form and its AVX2 instruction.
macro_rules! lanewise {
    ($define:ident) => {
        $define!(add, wrapping_add, _mm256_add_epi16);
        $define!(sub, wrapping_sub, _mm256_sub_epi16);
        $define!(mul, wrapping_mul, _mm256_mullo_epi16);
        $define!(saturating_add, saturating_add, _mm256_adds_epi16);
        $define!(min, min, _mm256_min_epi16);
        $define!(max, max, _mm256_max_epi16);
    };
}

macro_rules! portable {
    ($name:ident, $scalar:ident, $instruction:ident) => {
        #[inline(always)]
        fn $name(self, a: Vector, b: Vector) -> Vector {
            from_fn(|i| a[i].$scalar(b[i]))
        }
    };
}

/// The provided methods are the portable ones.
pub(super) trait Simd: Copy {
    lanewise!(portable);

    /// Runs `work` compiled for this instruction set.
    #[inline(always)]
    fn run(self, work: impl FnOnce()) {
        work();
    }

    /// a₀, b₀, a₁, b₁, …
    #[inline(always)]
    fn interleave(self, pair: [Vector; 2]) -> [Vector; 2] {
        from_fn(|half| from_fn(|i| pair[i % 2][(half * LANES + i) / 2]))
    }

    /// Undoes that, for values that are not negative.
    #[inline(always)]
    fn deinterleave(self, pair: [Vector; 2]) -> [Vector; 2] {
        from_fn(|odd| from_fn(|i| pair.as_flattened()[2 * i + odd]))
    }

    /// The least of values that are not negative.
    #[inline(always)]
    fn least(self, values: Vector) -> i16 {
        values.into_iter().fold(i16::MAX, i16::min)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Simd for Portable {}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use bytemuck::cast;

    use super::{Simd, Vector};

    macro_rules! avx2 {
        ($name:ident, $scalar:ident, $instruction:ident) => {
            #[inline(always)]
            fn $name(self, a: Vector, b: Vector) -> Vector {
                cast(self.avx2.$instruction(cast(a), cast(b)))
            }
        };
    }

    impl Simd for pulp::x86::V3 {
        lanewise!(avx2);

        #[inline(always)]
        fn run(self, work: impl FnOnce()) {
            pulp::Simd::vectorize(self, work);
        }

        #[inline(always)]
        fn interleave(self, [a, b]: [Vector; 2]) -> [Vector; 2] {
            let low = self.avx2._mm256_unpacklo_epi16(cast(a), cast(b));
            let high = self.avx2._mm256_unpackhi_epi16(cast(a), cast(b));
            cast([
                self.avx2._mm256_permute2x128_si256::<0x20>(low, high),
                self.avx2._mm256_permute2x128_si256::<0x31>(low, high),
            ])
        }

        #[inline(always)]
        fn deinterleave(self, [a, b]: [Vector; 2]) -> [Vector; 2] {
            let avx2 = self.avx2;
            let low = avx2._mm256_permute2x128_si256::<0x20>(cast(a), cast(b));
            let high = avx2._mm256_permute2x128_si256::<0x31>(cast(a), cast(b));
            let even = cast([0xFFFF_u32; 8]);
            cast([
                avx2._mm256_packus_epi32(avx2._mm256_and_si256(low, even), avx2._mm256_and_si256(high, even)),
                avx2._mm256_packus_epi32(
                    avx2._mm256_srli_epi32::<16>(low),
                    avx2._mm256_srli_epi32::<16>(high),
                ),
            ])
        }

        #[inline(always)]
        fn least(self, values: Vector) -> i16 {
            let [low, high] = cast::<_, [std::arch::x86_64::__m128i; 2]>(values);
            cast::<_, [i16; 8]>(self.sse4_1._mm_minpos_epu16(self.sse2._mm_min_epi16(low, high)))[0]
        }
    }
}
