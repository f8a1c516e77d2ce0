//! Parsers for the values of flags.

use std::fmt::Display;
use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use strum::VariantArray;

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

/// One of an enum's variants, all listed in the help.
pub(crate) fn choice<T>() -> impl TypedValueParser<Value = T>
where
    T: VariantArray + Display + FromStr<Err = strum::ParseError> + Clone + Send + Sync,
{
    // clap wants static names; these few live as long as the command does.
    let names = T::VARIANTS.iter().map(|variant| &*variant.to_string().leak());
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_read_in_every_spelling() {
        for text in ["1023000", "1.023e6", "1.023M", "1023k", "1.023 MHz", "1.023Msps", "1_023_000"] {
            assert_eq!(rate(text), Ok(1_023_000.0), "{text}");
        }
        assert_eq!(frequency("-22k"), Ok(-22_000.0));
        for text in ["", "M", "0", "-1M", "inf", "NaN", "2,4M", "é"] {
            assert!(rate(text).is_err(), "{text}");
        }
    }
}
