//! The format of raw samples that nothing names.

use std::path::Path;

use crate::SampleFormat::{self, Cf32, Cs8, Cs16, Cu8};

/// How many bytes [`from_samples`] wants.
pub(crate) const BYTES: usize = 8192;

/// The format that SDR programs mean by a file's extension.
pub(super) fn from_extension(path: &Path) -> Option<SampleFormat> {
    match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
        "fc32" | "cfile" | "complex" | "c64" => Some(Cf32),
        "sc16" | "ci16" | "c16" | "complex32s" => Some(Cs16),
        "sc8" | "ci8" | "c8" | "complex16s" => Some(Cs8),
        "uc8" | "complex16u" => Some(Cu8),
        other => other.parse().ok(),
    }
}

/// The one complex format in which the bytes look like a radio's output: values that cluster
/// around zero. Read in a wrong format they spread over the whole range or cling to its ends.
pub(crate) fn from_samples(bytes: &[u8]) -> Option<SampleFormat> {
    let (words, pairs) = (bytes.as_chunks::<4>().0, bytes.as_chunks::<2>().0);
    let floats = words.iter().map(|&word| f32::from_le_bytes(word).abs()).filter(|&value| value != 0.0);
    let ordinary = floats.clone().filter(|value| (1e-12..1e12).contains(value)).count();
    if ordinary * 10 >= floats.count() * 9 {
        return Some(Cf32);
    }
    // The mean size of every other byte, taken as signed; 64 for bytes that are evenly spread.
    let size = |lane: usize| {
        let sum: usize = pairs.iter().map(|pair| usize::from(pair[lane].cast_signed().unsigned_abs())).sum();
        sum / pairs.len()
    };
    let all_small = pairs.iter().all(|&pair| i8::try_from(i16::from_le_bytes(pair)).is_ok());
    match (size(0), size(1)) {
        _ if all_small => Some(Cs16),
        (72.., 72..) => Some(Cu8),
        (even @ ..56, odd @ ..56) if even <= 2 * odd + 1 => Some(Cs8),
        (_, ..56) => Some(Cs16),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::StandardNormal;

    use super::*;

    fn noise<const N: usize>(deviation: f32, pack: fn(f32) -> [u8; N]) -> Vec<u8> {
        let values = ChaCha8Rng::seed_from_u64(1).sample_iter::<f32, _>(StandardNormal);
        values.flat_map(|value| pack(value * deviation)).take(BYTES).collect()
    }

    #[test]
    fn noise_is_recognised_at_any_usual_gain() {
        for deviation in [1.5, 6.0, 25.0, 55.0] {
            assert_eq!(from_samples(&noise(deviation, |v| [(v + 127.9) as u8])), Some(Cu8), "{deviation}");
            assert_eq!(from_samples(&noise(deviation, |v| (v.round() as i8).to_le_bytes())), Some(Cs8));
        }
        for deviation in [3.0, 45.0, 500.0, 9000.0] {
            assert_eq!(
                from_samples(&noise(deviation, |v| (v as i16).to_le_bytes())),
                Some(Cs16),
                "{deviation}"
            );
        }
        for deviation in [1e-6, 1.0, 3e4] {
            assert_eq!(from_samples(&noise(deviation, f32::to_le_bytes)), Some(Cf32), "{deviation}");
        }
    }

    #[test]
    fn evenly_spread_bytes_are_not_guessed_at() {
        let bytes: Vec<u8> = ChaCha8Rng::seed_from_u64(2).random_iter().take(BYTES).collect();
        assert_eq!(from_samples(&bytes), None);
    }
}
