//! Packed bytes to complex samples.

use crate::settings::C32;
use crate::settings::config::SampleFormat;
use crate::signal::dsp::kernels::{prefetch, vectorized};

/// Numbers are converted in runs of this many, and each run asks for the bytes that lie so far ahead. The
/// processor's own prefetcher stops at each page.
const RUN: usize = 256;
const AHEAD_BYTES: usize = 4096;

/// Unpacks exactly `out.len()` samples. Returns how many were not finite and became zero.
pub(crate) fn unpack(format: SampleFormat, swap_iq: bool, bytes: &[u8], out: &mut [C32]) -> usize {
    let real = format.is_real();
    let finite = vectorized(
        #[inline(always)]
        || match format {
            SampleFormat::Cf32 | SampleFormat::Rf32 => convert(bytes, real, out, f32::from_le_bytes),
            SampleFormat::Cs16 | SampleFormat::Rs16 => {
                convert(bytes, real, out, |b| f32::from(i16::from_le_bytes(b)) / 32768.0)
            }
            SampleFormat::Cs8 | SampleFormat::Rs8 => {
                convert(bytes, real, out, |b| f32::from(i8::from_le_bytes(b)) / 128.0)
            }
            SampleFormat::Cu8 | SampleFormat::Ru8 => {
                convert(bytes, real, out, |[b]| (f32::from(b) - 127.5) / 128.0)
            }
        },
    );
    if swap_iq {
        out.iter_mut().for_each(|x| *x = C32::new(x.im, x.re));
    }
    if finite { 0 } else { out.iter_mut().filter(|x| !x.is_finite()).map(|x| *x = C32::ZERO).count() }
}

/// Returns whether every number was finite.
#[inline(always)]
fn convert<const SIZE: usize>(
    bytes: &[u8],
    real: bool,
    out: &mut [C32],
    number: impl Fn([u8; SIZE]) -> f32,
) -> bool {
    let numbers = bytes.as_chunks::<SIZE>().0;
    let mut largest = 0;
    let mut read = |packed: &[u8; SIZE]| {
        let value = number(*packed);
        if SIZE == 4 {
            largest = value.abs().to_bits().max(largest);
        }
        value
    };
    if real {
        for (out, packed) in out.iter_mut().zip(numbers) {
            *out = read(packed).into();
        }
    } else {
        let (runs, rest) = bytemuck::cast_slice_mut::<C32, f32>(out).as_chunks_mut::<RUN>();
        for (index, (out, packed)) in runs.iter_mut().zip(numbers.as_chunks::<RUN>().0).enumerate() {
            prefetch(
                bytes
                    .get(index * RUN * SIZE + AHEAD_BYTES..)
                    .and_then(|ahead| ahead.get(..RUN * SIZE))
                    .unwrap_or_default(),
            );
            out.iter_mut().zip(packed).for_each(|(out, packed)| *out = read(packed));
        }
        rest.iter_mut().zip(&numbers[runs.len() * RUN..]).for_each(|(out, packed)| *out = read(packed));
    }
    largest < f32::INFINITY.to_bits()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_format_has_its_scale_and_centre() {
        let cases: [(SampleFormat, &[u8], C32); 6] = [
            (SampleFormat::Cs16, &[0, 0x40, 0, 0x80], C32::new(0.5, -1.0)),
            (SampleFormat::Cs8, &[0x40, 0x80], C32::new(0.5, -1.0)),
            (SampleFormat::Cu8, &[128, 127], C32::new(1.0, -1.0) / 256.0),
            (SampleFormat::Rs16, &[0, 0xC0], C32::new(-0.5, 0.0)),
            (SampleFormat::Rs8, &[0x20], C32::new(0.25, 0.0)),
            (SampleFormat::Rf32, &2.5f32.to_le_bytes(), C32::new(2.5, 0.0)),
        ];
        for (format, bytes, wanted) in cases {
            let mut out = [C32::ONE];
            assert_eq!((unpack(format, false, bytes, &mut out), out), (0, [wanted]), "{format}");
        }
    }

    #[test]
    fn samples_that_are_not_finite_are_blanked_and_counted() {
        let bytes = [1.0, 2.0, f32::NAN, 1.0, 0.0, f32::NEG_INFINITY].map(f32::to_le_bytes).concat();
        let mut out = [C32::ONE; 3];
        assert_eq!(unpack(SampleFormat::Cf32, true, &bytes, &mut out), 2);
        assert_eq!(out, [C32::new(2.0, 1.0), C32::ZERO, C32::ZERO]);
    }
}
