//! Between samples that have the antennas interleaved, and one plane of samples for each antenna.

use crate::settings::C32;
use crate::signal::dsp::kernels::vectorized;

/// Calls a function that is generic over the number of antennas, since only a fixed stride vectorises.
macro_rules! with_antennas {
    ($antennas:expr, $function:ident $arguments:tt) => {
        vectorized(
            #[inline(always)]
            || match $antennas {
                1 => $function::<1> $arguments,
                2 => $function::<2> $arguments,
                3 => $function::<3> $arguments,
                4 => $function::<4> $arguments,
                5 => $function::<5> $arguments,
                6 => $function::<6> $arguments,
                7 => $function::<7> $arguments,
                _ => $function::<8> $arguments,
            },
        )
    };
}

const _: () = assert!(crate::settings::config::MAX_ANTENNAS == 8);

/// out[i · A + k] = planes[k][i].
pub(super) fn interleave(planes: &[&[C32]], out: &mut [C32]) {
    #[inline(always)]
    fn run<const A: usize>(planes: &[&[C32]], out: &mut [C32]) {
        let out = words_mut(out).as_chunks_mut::<A>().0;
        let planes: [_; A] = std::array::from_fn(|k| &words(planes[k])[..out.len()]);
        for (i, sample) in out.iter_mut().enumerate() {
            (0..A).for_each(|k| sample[k] = planes[k][i]);
        }
    }
    with_antennas!(planes.len(), run(planes, out));
}

/// plane[i] = samples[i · A + antenna], for as many as both have.
pub(crate) fn pick(samples: &[C32], antennas: usize, antenna: usize, plane: &mut [C32]) {
    #[inline(always)]
    fn run<const A: usize>(samples: &[C32], antenna: usize, plane: &mut [C32]) {
        let samples = words(samples).as_chunks::<A>().0;
        words_mut(plane).iter_mut().zip(samples).for_each(|(to, sample)| *to = sample[antenna.min(A - 1)]);
    }
    with_antennas!(antennas, run(samples, antenna, plane));
}

/// As bytes, a complex number moves in one piece.
#[inline(always)]
fn words(samples: &[C32]) -> &[[u8; 8]] {
    bytemuck::cast_slice(samples)
}

#[inline(always)]
fn words_mut(samples: &mut [C32]) -> &mut [[u8; 8]] {
    bytemuck::cast_slice_mut(samples)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn picking_each_antenna_and_interleaving_gives_the_samples_back() {
        for antennas in 1..=8 {
            let samples: Vec<C32> = (0..37 * antennas).map(|i| C32::new(i as f32, -1.0)).collect();
            let (mut planes, mut back) = (vec![[C32::ZERO; 37]; antennas], vec![C32::ZERO; samples.len()]);
            planes.iter_mut().enumerate().for_each(|(k, plane)| pick(&samples, antennas, k, plane));
            interleave(&planes.iter().map(|plane| &plane[..]).collect::<Vec<_>>(), &mut back);
            assert_eq!((planes[antennas - 1][1], &back), (samples[2 * antennas - 1], &samples));
        }
    }
}
