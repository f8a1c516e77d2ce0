//! The values of flags: reading them, and writing them so that they read back.

use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use strum::VariantArray;

use crate::settings::{code, text};

/// A finite number of either sign, such as `-22k`, `2.4e6`, `2.4M` or `1575.42MHz`.
pub(crate) fn frequency(text: &str) -> Result<f64, String> {
    let text = text.trim();
    let unit = ["hz", "sps", "cps"].into_iter().find(|unit| text.to_ascii_lowercase().ends_with(unit));
    let text = &text[..text.len() - unit.map_or(0, str::len)];
    // The prefix becomes an exponent, so that 1.023M is exactly 1023000.
    let spelled = match text.char_indices().last() {
        Some((at, 'k' | 'K')) => format!("{}e3", text[..at].trim_end()),
        Some((at, 'M' | 'm')) => format!("{}e6", text[..at].trim_end()),
        Some((at, 'G' | 'g')) => format!("{}e9", text[..at].trim_end()),
        _ => text.trim_end().to_owned(),
    };
    let value = spelled.replace('_', "").parse().ok().filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| "write a number such as 2400000, 2.4e6 or 2.4M".into())
}

/// A [`frequency`] above zero.
pub(crate) fn rate(text: &str) -> Result<f64, String> {
    frequency(text).and_then(|value| if value > 0.0 { Ok(value) } else { Err("must be above 0".into()) })
}

/// A number as [`frequency`] reads it back, such as `2.4M`.
pub(crate) fn prefixed(value: f64) -> String {
    let units = [(9, "G"), (6, "M"), (3, "k")];
    let (power, prefix) =
        units.into_iter().find(|&(power, _)| value.abs() >= 10f64.powi(power)).unwrap_or((0, ""));
    // Moving the point in the text adds no rounding error.
    format!("{}{prefix}", format!("{value}e-{power}").parse().unwrap_or(value))
}

/// The number of fewest digits within `error` of `value`.
pub(crate) fn simplest(value: f64, error: f64) -> f64 {
    let rounded = (0..16).filter_map(|digits| format!("{value:.digits$e}").parse().ok());
    rounded
        .chain([value])
        .find(|short: &f64| (short - value).abs() <= error)
        .filter(|_| value.abs() > error)
        .unwrap_or(0.0)
}

/// A word as a POSIX shell takes it.
pub(crate) fn quoted(word: &str) -> String {
    let plain = !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_./:=@+,".contains(c));
    if plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// One of an enum's variants, all listed in the help.
pub(crate) fn choice<T>() -> impl TypedValueParser<Value = T>
where
    T: VariantArray + Display + FromStr<Err = strum::ParseError> + Clone + Send + Sync,
{
    // clap wants static names; these few live as long as the command does.
    let names = T::VARIANTS.iter().map(|variant| &*variant.to_string().leak());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

/// Bits, one byte each.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Bits(pub Vec<u8>);

impl Bits {
    /// Reads text, or a file with one byte, 0 or 1, per bit.
    pub(crate) fn read(path: &Path) -> anyhow::Result<Self> {
        let bytes = text::read_bytes(path)?;
        if !bytes.is_empty() && bytes.iter().all(|&byte| byte <= 1) {
            return Ok(Self(bytes));
        }
        text::decode(&bytes)?.parse().map_err(anyhow::Error::msg)
    }
}

impl FromStr for Bits {
    type Err = String;

    /// Takes every spelling of a binary code, where −1 is the bit 1.
    fn from_str(text: &str) -> Result<Self, String> {
        let bits = digits(text).map_or_else(|| code::bits(text).map_err(|error| error.to_string()), Ok)?;
        if bits.is_empty() { Err("there are no bits; write 0 and 1".into()) } else { Ok(Self(bits)) }
    }
}

/// Binary digits, or hexadecimal ones after `0x`, with any separators and `#` comments. Unlike a
/// code's chips, there may be any number of them.
fn digits(text: &str) -> Option<Vec<u8>> {
    let (mut bits, mut width) = (Vec::new(), 1);
    for line in text.to_ascii_lowercase().lines() {
        let line = line.split('#').next().unwrap_or_default();
        for word in line.split(|c: char| c.is_whitespace() || ",;_\"[]".contains(c)) {
            let hexadecimal = word.strip_prefix("0x").inspect(|_| width = 4);
            for c in hexadecimal.unwrap_or(word).chars() {
                let digit = c.to_digit(1 << width)?;
                bits.extend((0..width).rev().map(|place| u8::from(digit >> place & 1 == 1)));
            }
        }
    }
    Some(bits)
}

/// An id that can travel in a header.
pub(crate) fn session_id(text: &str) -> Result<String, String> {
    crate::network::wire::Setup::check_id("the id", text).map(|()| text.into()).map_err(|error| error.problem)
}

/// A number of seconds, from a millisecond up.
pub(crate) fn seconds(text: &str) -> Result<Duration, String> {
    let value = text.trim().trim_end_matches('s').parse().ok().filter(|value| (1e-3..=1e9).contains(value));
    value.map(Duration::from_secs_f64).ok_or_else(|| "write a number of seconds, such as 30 or 0.5".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bits_read_as_binary_or_hexadecimal() {
        for text in [
            "00011010",
            "0001_1010",
            "0x1A",
            "+++--+-+",
            "b = [0 0 0 1 ...\n1 0 1 0];",
            "# sync\n[0, 0, 0, 1,\n 1, 0, 1, 0]",
        ] {
            assert_eq!(text.parse(), Ok(Bits(vec![0, 0, 0, 1, 1, 0, 1, 0])), "{text}");
        }
        assert!("01\n1x".parse::<Bits>().unwrap_err().starts_with("line 2"));
    }

    #[test]
    fn numbers_are_as_round_as_their_error_allows() {
        assert_eq!(
            [(1_022_997.3, 30.0), (645.86, 0.05), (-40.0, 50.0)].map(|(x, error)| simplest(x, error)),
            [1_023_000.0, 645.9, 0.0]
        );
    }

    #[test]
    fn names_are_quoted() {
        assert_eq!(quoted("Bob's $file.wav"), r"'Bob'\''s $file.wav'");
    }

    #[test]
    fn rates_read_in_every_spelling() {
        for text in ["1023000", "1.023e6", "1.023M", "1023k", "1.023 MHz", "1.023Msps", "1_023_000"] {
            assert_eq!(rate(text), Ok(1_023_000.0), "{text}");
        }
        assert_eq!(
            [1_023_000.0, -22_100.0, 646.0, 433.92e6].map(prefixed),
            ["1.023M", "-22.1k", "646", "433.92M"]
        );
        assert_eq!(frequency("-22k"), Ok(-22_000.0));
        for text in ["", "M", "0", "-1M", "inf", "NaN", "2,4M", "é"] {
            assert!(rate(text).is_err(), "{text}");
        }
    }
}
