//! What to tell someone whose signal did not lock.

use std::cell::RefCell;
use std::rc::Rc;

use crate::tools::source::guess;
use crate::{Code, SampleFormat, SessionConfig};

const KEPT_BYTES: usize = 1 << 17;

/// The input's first sample, then a stretch from where it begins to vary. Clones share it.
#[derive(Clone, Default)]
pub(super) struct Excerpt(Rc<RefCell<Vec<u8>>>);

impl Excerpt {
    /// Takes whole samples.
    pub(super) fn add(&self, mut bytes: &[u8], format: SampleFormat) {
        let (mut kept, size) = (self.0.borrow_mut(), format.bytes_per_sample());
        if kept.is_empty() {
            kept.extend(bytes.iter().take(size));
        }
        if kept.len() == size {
            bytes = &bytes[size * bytes.chunks(size).take_while(|sample| **sample == kept[..]).count()..];
        }
        let room = KEPT_BYTES - kept.len();
        kept.extend(bytes.iter().take(room));
    }

    /// What was seen, and what to try.
    pub(super) fn advice(&self, config: &SessionConfig, symbols: u64) -> String {
        let (bytes, format) = (self.0.borrow(), config.format);
        if bytes.is_empty() {
            return "the input is empty; check the file, or the program that feeds the pipe".into();
        }
        let clipped = 100.0 * clipped_share(&bytes, format);
        if clipped > 5.0 {
            return format!(
                "the input is clipped ({clipped:.0}% of values are at full scale); lower the gain"
            );
        }
        let likely = bytes.get(..guess::BYTES).and_then(|_| guess::from_samples(&bytes));
        if let Some(likely) = likely.filter(|&likely| likely != complex(format)) {
            return format!("the bytes look like {likely}, not {format}; try --format {likely}");
        }
        let not_finite = bytes.as_chunks().0.iter().filter(|&&word| !f32::from_le_bytes(word).is_finite());
        if complex(format) == SampleFormat::Cf32 && 4 * not_finite.count() > bytes.len() / 2 {
            return "most samples are NaN or infinite; check --format and what wrote them".into();
        }
        if bytes.len() == format.bytes_per_sample() {
            return "the input is silent (its samples do not vary); check the antenna, the gain and the source".into();
        }
        if symbols < 64 {
            return format!("the input holds only {symbols} symbols; record for longer, or check the rates");
        }
        format!("the input is neither silent nor clipped; {}", settings_to_try(config))
    }
}

fn settings_to_try(config: &SessionConfig) -> String {
    let mut lengths: Vec<_> = config.users.iter().map(|user| user.code.chips().len()).collect();
    lengths.sort_unstable();
    lengths.dedup();
    let lengths: Vec<_> = lengths.iter().map(usize::to_string).collect();
    let check = format!("check the code ({} chips) and --modulation", lengths.join(", "));
    let mut tips = vec![&*check];
    if config.users.iter().any(|user| Code::named("barker:11").is_ok_and(|barker| barker == user.code)) {
        tips.insert(0, "Wi-Fi (802.11b) sends the reverse of barker:11, which is --code barker:11:1");
    }
    if config.users.iter().any(|user| !user.acquire) {
        tips.push("add --acquire unless the first sample starts a symbol");
    }
    tips.push(match config.front_end {
        None => "give --sample-rate and --chip-rate unless there is one sample per chip",
        Some(_) => "check the rates and --center-frequency; widen --max-carrier-offset",
    });
    if !config.format.is_real()
        && config.users.iter().any(|user| user.code.chips().iter().any(|chip| chip.im != 0.0))
    {
        tips.push("try --swap-iq");
    }
    tips.join("; ")
}

/// The complex format with the same kind of number.
fn complex(format: SampleFormat) -> SampleFormat {
    match format {
        SampleFormat::Rf32 => SampleFormat::Cf32,
        SampleFormat::Rs16 => SampleFormat::Cs16,
        SampleFormat::Rs8 => SampleFormat::Cs8,
        SampleFormat::Ru8 => SampleFormat::Cu8,
        other => other,
    }
}

/// The share of integer values at the top or the bottom of their range, if they pile up there.
///
/// Quiet samples read in the wrong format gather at the ends too, but not in both I and Q, or not
/// more than at the levels next to the ends.
fn clipped_share(bytes: &[u8], format: SampleFormat) -> f64 {
    let values: Vec<i32> = match complex(format) {
        SampleFormat::Cs16 => {
            bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair).into()).collect()
        }
        SampleFormat::Cs8 => bytes.iter().map(|byte| byte.cast_signed().into()).collect(),
        SampleFormat::Cu8 => bytes.iter().map(|&byte| i32::from(byte) - 128).collect(),
        _ => return 0.0,
    };
    let (low, high) = values.iter().fold((0, 0), |(low, high), &value| (value.min(low), value.max(high)));
    let count =
        |lane: usize, level: i32| values.iter().skip(lane).step_by(2).filter(|&&it| it == level).count();
    let piled =
        |lane| count(lane, low).min(count(lane, high)) > 4 * count(lane, low + 1).max(count(lane, high - 1));
    let full_scale = high >= 127 && (low + high).abs() <= 16;
    if !(full_scale && piled(0) && piled(1)) {
        return 0.0;
    }
    values.iter().filter(|&&value| value == low || value == high).count() as f64 / values.len() as f64
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal};

    use super::SampleFormat::{Cf32, Cs8, Cs16, Cu8};
    use super::*;
    use crate::UserConfig;

    /// The advice for noise at `level` times full scale, packed one way and read another.
    fn advice(level: f32, packed: SampleFormat, read: SampleFormat) -> String {
        let noise = Normal::new(0.0, level).unwrap().sample_iter(rand_chacha::ChaCha8Rng::seed_from_u64(1));
        let pack = |x: f32| match packed {
            Cf32 => x.to_le_bytes().to_vec(),
            Cs16 => ((x * 2048.0).clamp(-2048.0, 2047.0) as i16).to_le_bytes().to_vec(),
            Cs8 => ((x * 128.0).round() as i8).to_le_bytes().to_vec(),
            _ => vec![(x * 128.0 + 128.0) as u8],
        };
        let mut config = SessionConfig::new(vec![UserConfig::new(Code::named("barker:13").unwrap())]);
        config.format = read;
        let excerpt = Excerpt::default();
        excerpt.add(&noise.take(20_000).flat_map(pack).collect::<Vec<_>>(), read);
        excerpt.advice(&config, 700)
    }

    #[test]
    fn a_wrong_format_is_named_and_a_right_one_is_not_doubted() {
        let formats = [Cf32, Cs16, Cs8, Cu8];
        for level in [0.02, 0.1, 0.3] {
            for (packed, read) in formats.into_iter().flat_map(|a| formats.map(|b| (a, b))) {
                let expected =
                    if packed == read { "--acquire".into() } else { format!("try --format {packed}") };
                let advice = advice(level, packed, read);
                assert!(advice.contains(&expected), "{packed} as {read} at {level}: {advice}");
            }
        }
    }

    #[test]
    fn the_excerpt_does_not_depend_on_the_chunks() {
        let bytes = [7, 7, 7, 7, 1, 2, 7, 7];
        for size in [2, 4, 8] {
            let excerpt = Excerpt::default();
            bytes.chunks(size).for_each(|chunk| excerpt.add(chunk, Cu8));
            assert_eq!(*excerpt.0.borrow(), bytes[2..]);
        }
    }

    #[test]
    fn silence_and_clipping_are_named() {
        for format in [Cs16, Cs8, Cu8] {
            assert!(advice(0.0, format, format).contains("silent"), "{format}");
            assert!(advice(1.0, format, format).contains("clipped"), "{format}");
            assert!(advice(9.0, format, format).contains("clipped"), "{format}");
        }
    }
}
