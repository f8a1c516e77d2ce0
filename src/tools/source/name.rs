//! What names say: a file's of its format, rate, frequency and date, and a value's of what it is.

use std::ops::RangeInclusive;
use std::path::Path;
use std::time::SystemTime;

use super::encoding::Encoding;
use super::{CALIBRATION, Choices, Opened, dates};
use crate::settings::text::seconds_in;
use crate::tools::values;

/// Any other number in a name is not a sample rate.
const RATES_HZ: RangeInclusive<f64> = 1e3..=1e9;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Facts {
    pub by_extension: Option<Encoding>,
    /// From the rest of the name.
    pub encoding: Option<Encoding>,
    rate_hz: Option<f64>,
    frequency_hz: Option<f64>,
    start: Option<SystemTime>,
}

impl Facts {
    pub(super) fn of(path: &Path) -> Self {
        let lower =
            |part: Option<&std::ffi::OsStr>| part.unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let (stem, extension) = (lower(path.file_stem()), lower(path.extension()));
        // What follows the dot of `x_2.4Msps` is no extension.
        let stem = if extension.starts_with(char::is_numeric) { lower(path.file_name()) } else { stem };
        let stem = with_decimal_points(&stem);
        let words: Vec<_> = stem.split(['_', '-', ' ', '@']).collect();
        let hertz = |word: &str| values::rate(&word.replace(',', ".")).ok();
        let (mut encoding, rate_hz, frequency_hz) = match words[..] {
            [.., "gqrx", _, _, frequency, rate, "fc"] => ("cf32".parse().ok(), hertz(rate), hertz(frequency)),
            ["sigdigger", .., rate, frequency, "float32", "iq"] => {
                ("cf32".parse().ok(), hertz(rate), hertz(frequency))
            }
            // rtl_433
            [.., frequency, rate]
                if frequency.ends_with('m') && rate.ends_with('k') && hertz(frequency).is_some() =>
            {
                (None, hertz(rate), hertz(frequency))
            }
            _ => {
                let rate_hz = only((0..words.len()).filter_map(|at| labelled_rate(&words[..=at])));
                // Alone, `4MHz` may as well be a rate or a bandwidth.
                let frequency = words.iter().find(|word| word.ends_with("hz"));
                let sure = |word: &&&str| rate_hz.is_some() || word.len() > "000000hz".len();
                (None, rate_hz, frequency.filter(sure).and_then(|word| hertz(word)))
            }
        };
        // A word such as `cs2` or `rm1` may as well name a station or a room.
        let formats = stem.split(['_', '-', ' ', '.']).filter_map(|word| word.parse().ok());
        encoding = encoding.or_else(|| only(formats.filter(|it: &Encoding| !it.is_packed())));
        let rate_hz = rate_hz.filter(|rate| RATES_HZ.contains(rate));
        Self { by_extension: by_extension(&extension), encoding, rate_hz, frequency_hz, start: start(&words) }
    }

    /// Adds what the file itself does not state.
    pub(super) fn complete(&self, mut opened: Opened, choices: &Choices) -> Opened {
        opened.frequency_hz = opened.frequency_hz.or(self.frequency_hz);
        opened.start = opened.start.or(self.start);
        let Some(named) = self.rate_hz else { return opened };
        match choices.sample_rate_hz.or(opened.sample_rate_hz) {
            None => {
                let tuned = self.frequency_hz.map(|hertz| format!(" at {}Hz", values::prefixed(hertz)));
                let (rate, tuned) = (values::prefixed(named), tuned.unwrap_or_default());
                opened
                    .warnings
                    .push(format!("taking {rate}sps{tuned} from its name; --sample-rate sets the rate"));
                opened.sample_rate_hz = Some(named);
            }
            Some(used) if (used / named - 1.0).abs() > CALIBRATION => {
                opened
                    .warnings
                    .push(format!("its name says {named} samples per second; reading it at {used}"));
            }
            Some(_) => {}
        }
        opened
    }
}

/// A date that is plainly in UTC: `20250101T120000Z`, `20250101_120000Z`, or that of gqrx.
fn start(words: &[&str]) -> Option<SystemTime> {
    let pairs = words.windows(2).map(|pair| pair.join("t"));
    let in_utc = |text: &String| text.ends_with('z') || words.contains(&"gqrx");
    words
        .iter()
        .map(|word| word.to_string())
        .chain(pairs)
        .filter(in_utc)
        .find_map(|it| Some(dates::parse(&it)?.0))
}

/// The sample rate that a value of this name gives, as `Fs`, `sample rate (kHz)` and Keysight's `XDelta` do.
pub(super) fn rate_named(name: &str, value: f64) -> Option<f64> {
    const RATES: [&str; 9] = [
        "fs",
        "sr",
        "srate",
        "samprate",
        "samplerate",
        "samplingrate",
        "samplefrequency",
        "samplingfrequency",
        "rxrate",
    ];
    const INTERVALS: [&str; 6] =
        ["dt", "xdelta", "sampleinterval", "samplinginterval", "sampleperiod", "tinterval"];
    let name = letters(name);
    let unit =
        |known: &[&str]| known.iter().find_map(|it| name.strip_prefix(it).filter(|unit| unit.len() < 5));
    let rate = match (unit(&RATES), unit(&INTERVALS)) {
        (Some(unit), _) => values::rate(&format!("{value}{}", unit.replace("sas", "sps"))).ok()?,
        (_, Some("")) => rounded(value.recip()),
        (_, Some(unit)) => rounded((value * seconds_in(unit)?).recip()),
        _ => return None,
    };
    RATES_HZ.contains(&rate).then_some(rate)
}

/// A rate that was worked out from times, to seven digits.
pub(super) fn rounded(rate_hz: f64) -> f64 {
    format!("{rate_hz:.6e}").parse().unwrap_or(rate_hz)
}

pub(super) fn names_frequency(name: &str) -> bool {
    ["fc", "centerfrequency", "centrefrequency", "centerfreq", "inputcenter"].contains(&&*letters(name))
}

fn letters(name: &str) -> String {
    name.to_lowercase().chars().filter(|c| c.is_alphanumeric()).collect()
}

pub(super) fn only<T: PartialEq>(mut all: impl Iterator<Item = T>) -> Option<T> {
    all.next().filter(|first| all.all(|other| other == *first))
}

/// Universal Radio Hacker writes `433_92MHz-2_4MSps`, with dashes between its fields.
fn with_decimal_points(stem: &str) -> String {
    let fields: Vec<_> = stem.split('-').collect();
    let is_quantity = |field: &&str| {
        field.starts_with(char::is_numeric) && (field.ends_with("hz") || field.ends_with("sps"))
    };
    let from_urh = fields.iter().copied().filter(is_quantity).count() > 1;
    let field = |field: &&str| {
        if from_urh && is_quantity(field) { field.replacen('_', ".", 1) } else { field.to_string() }
    };
    fields.iter().map(field).collect::<Vec<_>>().join("-")
}

/// The last word as a rate, if it says that it is one: `2.4Msps`, `2p4Msps`, `fs2.4M` or `sr=2400000`.
fn labelled_rate(words: &[&str]) -> Option<f64> {
    let (word, before) = words.split_last()?;
    let word = word.split_once("sps.").map_or(word.to_string(), |(start, _)| format!("{start}sps"));
    let number = match ["samprate", "srate", "fs", "sr"].iter().find_map(|label| word.strip_prefix(label)) {
        Some(number) => number.trim_start_matches('=').trim_end_matches("sps"),
        // In `2_4Msps`, the 2 may or may not be part of the rate.
        None if before.last().is_some_and(|it| it.len() < 3 && it.parse::<u8>().is_ok())
            && !word.contains('.')
            && word.len() <= "048msps".len() =>
        {
            return None;
        }
        None => word.strip_suffix("sps")?,
    };
    values::rate(&number.replace(['p', ','], ".")).ok()
}

fn by_extension(extension: &str) -> Option<Encoding> {
    let name = match extension {
        "cfile" | "complex" | "c64" => "cf32",
        "c16" | "complex32s" => "cs16",
        "complex32u" => "cu16",
        "c8" | "complex16s" => "cs8",
        "complex16u" => "cu8",
        other => other,
    };
    name.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_program_has_its_pattern() {
        for (name, format, rate_hz, frequency_hz) in [
            ("gqrx_20250101_120000_433920000_2400000_fc.raw", "cf32", 2.4e6, 433.92e6),
            ("sigdigger_20250101_120000Z_250000_868300000_float32_iq.raw", "cf32", 250e3, 868.3e6),
            ("dir_1Msps/g001_433.92M_2400k.cu8", "cu8", 2.4e6, 433.92e6),
            ("HackRF-20250101_120000-433_92MHz-2_4MSps-2MHz.complex16s", "cs8", 2.4e6, 433.92e6),
            ("2025-01-01_12-00-00_6000000SPS_1701300000Hz.cs16", "cs16", 6e6, 1701.3e6),
            ("SDRSharp_20250101_120000Z_433920000Hz_IQ.wav", "", 0.0, 433.92e6),
            ("roof_sc16_2p4Msps.bin", "cs16", 2.4e6, 0.0),
            ("roof_2.4Msps", "", 2.4e6, 0.0),
            ("roof_fs=2.4M.cf64", "cf64", 2.4e6, 0.0),
            ("L1_20211202_084700_4MHz_IQ.bin", "", 0.0, 0.0),
            ("L2_fs6625e6_if0e3_4ms.bin", "", 0.0, 0.0),
            ("roof_2_4Msps_to_1Msps_or_2Msps.bin", "", 0.0, 0.0),
            ("roof_2_4Msps.bin", "", 0.0, 0.0),
            ("first_100k.bin", "", 0.0, 0.0),
        ] {
            let facts = Facts::of(Path::new(name));
            let found = facts.by_extension.or(facts.encoding).map(|it| it.to_string()).unwrap_or_default();
            let numbers = [facts.rate_hz, facts.frequency_hz].map(Option::unwrap_or_default);
            assert_eq!((&*found, numbers), (format, [rate_hz, frequency_hz]), "{name}");
        }
    }
}
