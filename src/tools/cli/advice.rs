//! What to tell someone whose signal did not lock, or gave no frames.

use std::cell::{Cell, OnceCell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;

use crate::tools::source::clipping::{CLIPPED, clipped_share};
use crate::{Code, Obstacle, SampleFormat, SessionConfig, UserStats};

const KEPT_BYTES: usize = 1 << 17;
/// Fewer symbols than this seldom lock.
pub(super) const LEAST_SYMBOLS: u64 = 64;

/// The input's first sample, then a stretch from where it begins to vary. Clones share it.
#[derive(Clone, Default)]
pub(super) struct Excerpt {
    bytes: Rc<RefCell<Vec<u8>>>,
    /// All the bytes that were seen.
    seen: Rc<Cell<u64>>,
    misread: Rc<OnceCell<String>>,
    /// Another way to read the input.
    pub tip: Option<String>,
}

impl Excerpt {
    /// Takes whole samples.
    pub(super) fn add(&self, mut bytes: &[u8], format: SampleFormat) {
        let (mut kept, size) = (self.bytes.borrow_mut(), format.bytes_per_sample());
        self.seen.set(self.seen.get() + bytes.len() as u64);
        if kept.is_empty() {
            kept.extend(bytes.iter().take(size));
        }
        if kept.len() == size {
            bytes = &bytes[size * bytes.chunks(size).take_while(|sample| **sample == kept[..]).count()..];
        }
        let room = KEPT_BYTES - kept.len();
        kept.extend(bytes.iter().take(room));
    }

    /// Keeps the source's finding that the samples contradict their format.
    pub(super) fn note_misread(&self, finding: String) {
        self.misread.get_or_init(|| finding);
    }

    /// The symbols of these `users` that the input has held. One who only listens for bursts or frames counts none itself.
    pub(super) fn symbols(&self, config: &SessionConfig, users: &[UserStats]) -> impl Iterator<Item = u64> {
        let samples = (self.seen.get() / config.frame_bytes() as u64) as f64;
        config.users.iter().zip(users).map(move |(user, stats)| match user.reception.is_continuous() {
            true => stats.symbols,
            false => (samples / config.samples_per_symbol(user)) as u64,
        })
    }

    /// What was seen, and what to try.
    pub(super) fn advice(&self, config: &SessionConfig, users: &[UserStats]) -> String {
        let (bytes, format) = (self.bytes.borrow(), config.format);
        if bytes.is_empty() {
            return "the input is empty; check the file, or the program that feeds the pipe".into();
        }
        let clipped = clipped_share(&bytes, format);
        if let Some(misread) = self.misread.get() {
            return misread.clone();
        }
        if clipped > CLIPPED {
            let percent = 100.0 * clipped;
            return format!(
                "the input is clipped ({percent:.0}% of values are at full scale); lower the gain"
            );
        }
        let not_finite = bytes.as_chunks().0.iter().filter(|&&word| !f32::from_le_bytes(word).is_finite());
        if matches!(format, SampleFormat::Cf32 | SampleFormat::Rf32)
            && 4 * not_finite.count() > bytes.len() / 2
        {
            return "most samples are NaN or infinite; check --format and what wrote them".into();
        }
        if bytes.len() == format.bytes_per_sample() {
            return "the input is silent (its samples do not vary); check the antenna, the gain and the source".into();
        }
        let symbols = self.symbols(config, users).max().unwrap_or(0);
        let code = code(config);
        let mut advice = match users.iter().filter_map(|user| user.obstacle).max() {
            _ if wants_frames(config) => frame_advice(config, users),
            Some(Obstacle::TooShort) if !allows_bursts(config) => {
                format!("{code} is there, but for too few symbols at a time; record for longer")
            }
            Some(Obstacle::TooShort) => format!(
                "{code} is there, but for too few symbols at a time; receive bursts with --bursts-out, or record for longer"
            ),
            Some(Obstacle::WrongModulation) => format!(
                "{code} is there and strong, but its symbols do not fit; try another --modulation, or widen --max-carrier-offset"
            ),
            Some(Obstacle::TooWeak) => format!(
                "{code} is there, but too weak: each period needs an SINR of about 4 dB for QPSK and 0 dB for BPSK; \
                 check the antenna, the gain and --modulation"
            ),
            _ if symbols < LEAST_SYMBOLS => {
                format!(
                    "the input holds only {symbols} symbols of {code}; record for longer, or check the rates"
                )
            }
            Some(Obstacle::OtherSignal) => {
                format!("a signal is there, but not with this code; {}", settings_to_try(config))
            }
            _ => format!("the input is neither silent nor clipped; {}", settings_to_try(config)),
        };
        advice.extend(self.tip.as_ref().map(|tip| format!("; {tip}")));
        if config.users.iter().any(|user| Code::named("barker:11").is_ok_and(|barker| barker == user.code)) {
            return format!(
                "Wi-Fi (802.11b) sends the reverse of barker:11, which is --code barker:11:1. Otherwise, {advice}"
            );
        }
        advice
    }
}

fn wants_frames(config: &SessionConfig) -> bool {
    config.users.iter().any(|user| user.frame.is_some())
}

/// Whether nothing has come of what was asked for.
pub(super) fn is_needed(config: &SessionConfig, users: &[UserStats]) -> bool {
    !users.iter().any(|user| if wants_frames(config) { user.frames > 0 } else { user.was_heard() })
}

/// What was missed.
pub(super) fn heading(config: &SessionConfig) -> &'static str {
    match config.users.iter().any(|user| user.reception.is_continuous()) {
        _ if wants_frames(config) => "no frames",
        true => "nothing locked",
        false => "no bursts",
    }
}

/// How far the frames got.
fn frame_advice(config: &SessionConfig, users: &[UserStats]) -> String {
    let failed: u64 = users.iter().map(|user| user.failed_frames).sum();
    let is_endless = config.users.iter().filter_map(|user| user.frame.as_ref()).any(|it| it.is_endless());
    // A coded sync word is found only through the code.
    let (before, after) = if is_endless { (", --fec, --precoding", "") } else { ("", ", --fec") };
    if failed > 0 {
        format!(
            "{failed} sync word(s) were found, but each frame failed its CRC or Reed–Solomon check; check \
             --payload-bytes, --length-field{after}, --crc, --whitening and --reed-solomon, or else the signal is too weak"
        )
    } else if users.iter().any(UserStats::was_heard) {
        format!(
            "{} is there, but no sync word was found; check --sync-word{before} and --modulation",
            code(config)
        )
    } else {
        format!("no sync word was found; check --sync-word{before}; {}", settings_to_try(config))
    }
}

/// Whether `--bursts-out` could be added to the command.
fn allows_bursts(config: &SessionConfig) -> bool {
    let mut config = config.clone();
    config.users.iter_mut().for_each(|user| user.reception = crate::Reception::Both);
    config.validate().is_ok()
}

/// "the code", with its length.
fn code(config: &SessionConfig) -> String {
    let lengths: BTreeSet<_> = config.users.iter().map(|user| user.code.chips().len()).collect();
    format!("the code ({} chips)", lengths.iter().map(usize::to_string).collect::<Vec<_>>().join(", "))
}

fn settings_to_try(config: &SessionConfig) -> String {
    let check = format!("check {} and --modulation", code(config));
    let mut tips = vec![&*check];
    if config.users.iter().any(|user| !user.acquire && user.reception.is_continuous()) {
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
    if config.users.iter().all(|user| user.reception == crate::Reception::Continuous) && allows_bursts(config)
    {
        tips.push("for a sender of short bursts, use decode's --bursts-out");
    }
    tips.push("`barc inspect INPUT` shows the band, and often the chip rate and the code's length");
    tips.join("; ")
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal};

    use super::SampleFormat::{Cs8, Cs16, Cu8};
    use super::*;
    use crate::UserConfig;

    /// The advice for noise at `level` times full scale, in this format.
    fn advice(level: f32, format: SampleFormat) -> String {
        let noise = Normal::new(0.0, level).unwrap().sample_iter(rand_chacha::ChaCha8Rng::seed_from_u64(1));
        let pack = |x: f32| match format {
            Cs16 => ((x * 2048.0).clamp(-2048.0, 2047.0) as i16).to_le_bytes().to_vec(),
            Cs8 => ((x * 128.0).round() as i8).to_le_bytes().to_vec(),
            _ => vec![(x * 128.0 + 128.0) as u8],
        };
        let mut config = SessionConfig::new(vec![UserConfig::new(Code::named("barker:13").unwrap())]);
        config.format = format;
        let excerpt = Excerpt::default();
        excerpt.add(&noise.take(20_000).flat_map(pack).collect::<Vec<_>>(), format);
        excerpt.advice(&config, &[UserStats { symbols: 700, ..UserStats::default() }])
    }

    #[test]
    fn the_excerpt_does_not_depend_on_the_chunks() {
        let bytes = [7, 7, 7, 7, 1, 2, 7, 7];
        for size in [2, 4, 8] {
            let excerpt = Excerpt::default();
            bytes.chunks(size).for_each(|chunk| excerpt.add(chunk, Cu8));
            assert_eq!(*excerpt.bytes.borrow(), bytes[2..]);
        }
    }

    #[test]
    fn a_listener_for_bursts_is_told_the_inputs_true_length() {
        let mut config = SessionConfig::new(vec![UserConfig::new(Code::named("barker:13").unwrap())]);
        (config.format, config.users[0].reception) = (Cu8, crate::Reception::Bursts);
        for (symbols, expected) in [(20, "only 20 symbols"), (2000, "check the code")] {
            let excerpt = Excerpt::default();
            excerpt.add(&Vec::from_iter((0..2 * 13 * symbols).map(|i| 100 + (i % 50) as u8)), Cu8);
            let advice = excerpt.advice(&config, &[UserStats::default()]);
            assert!(advice.contains(expected), "{advice}");
        }
    }

    #[test]
    fn silence_and_clipping_are_named() {
        for format in [Cs16, Cs8, Cu8] {
            assert!(advice(0.0, format).contains("silent"), "{format}");
            assert!(advice(0.3, format).contains("--acquire"), "{format}");
            assert!(advice(1.0, format).contains("clipped"), "{format}");
            assert!(advice(9.0, format).contains("clipped"), "{format}");
        }
    }
}
