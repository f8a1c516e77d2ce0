//! The fields of a SigMF metadata file that say how to read the dataset.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::tools::source::encoding::{Encoding, Number};

const MAX_CHANNELS: u64 = 65_536;
const NUMBERS: [(&str, Number); 8] = [
    ("f32", Number::F32),
    ("f64", Number::F64),
    ("i32", Number::I32),
    ("u32", Number::U32),
    ("i16", Number::I16),
    ("u16", Number::U16),
    ("i8", Number::I8),
    ("u8", Number::U8),
];

#[derive(Deserialize)]
pub(in crate::tools::source) struct Meta {
    pub(super) global: Global,
    #[serde(default, deserialize_with = "or_default")]
    pub(super) captures: Vec<Capture>,
    #[serde(default, deserialize_with = "hint")]
    pub(super) annotations: Vec<Annotation>,
}

#[derive(Deserialize)]
pub(super) struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:num_channels")]
    num_channels: Option<Whole>,
    #[serde(rename = "core:sample_rate")]
    pub sample_rate: Option<f64>,
    #[serde(rename = "core:dataset")]
    dataset: Option<String>,
    #[serde(rename = "core:metadata_only", default, deserialize_with = "hint")]
    metadata_only: bool,
    #[serde(rename = "core:extensions", default, deserialize_with = "hint")]
    extensions: Vec<Value>,
    #[serde(rename = "core:offset", default, deserialize_with = "or_default")]
    pub offset: Whole,
    #[serde(rename = "core:trailing_bytes", default, deserialize_with = "or_default")]
    pub trailing_bytes: Whole,
    #[serde(rename = "core:sha512", default, deserialize_with = "hint")]
    pub sha512: Option<String>,
}

#[derive(Deserialize)]
pub(super) struct Capture {
    #[serde(rename = "core:sample_start", default)]
    pub sample_start: Whole,
    #[serde(rename = "core:global_index")]
    pub global_index: Option<Whole>,
    #[serde(rename = "core:header_bytes", default, deserialize_with = "or_default")]
    pub header_bytes: Whole,
    #[serde(rename = "core:frequency", default, deserialize_with = "hint")]
    pub frequency: Option<f64>,
    #[serde(rename = "core:datetime", default, deserialize_with = "hint")]
    pub datetime: Option<String>,
}

/// Only a hint at the dataset's length, so any number will do.
#[derive(Deserialize)]
pub(super) struct Annotation {
    #[serde(rename = "core:sample_start")]
    pub sample_start: Option<f64>,
    #[serde(rename = "core:sample_count")]
    pub sample_count: Option<f64>,
}

/// A field that the samples can be read without, so that no fault in it is worth a refusal.
fn hint<'de, D: Deserializer<'de>, T: DeserializeOwned + Default>(field: D) -> Result<T, D::Error> {
    Ok(serde_json::from_value(Value::deserialize(field)?).unwrap_or_default())
}

/// A field that may be null.
fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(field: D) -> Result<T, D::Error> {
    Option::deserialize(field).map(Option::unwrap_or_default)
}

/// Python writes NaN and Infinity, which JSON lacks. They become null.
pub(super) fn strict_json(json: &str) -> String {
    let (mut strict, mut rest) = (String::with_capacity(json.len()), json);
    while !rest.is_empty() {
        let (bare, quoted) = rest.split_at(rest.find('"').unwrap_or(rest.len()));
        strict += &bare.replace("-Infinity", "null").replace("Infinity", "null").replace("NaN", "null");
        let mut escaped = true;
        let closes = |c| {
            !std::mem::replace(&mut escaped, false) && {
                escaped = c == '\\';
                c == '"'
            }
        };
        let string;
        (string, rest) = quoted.split_at(quoted.find(closes).map_or(quoted.len(), |at| at + 1));
        strict += string;
    }
    strict
}

/// A count or an index. JSON may spell it 1000, 1000.0 or 1e3.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(try_from = "serde_json::Number")]
pub(super) struct Whole(pub u64);

impl TryFrom<serde_json::Number> for Whole {
    type Error = String;

    fn try_from(number: serde_json::Number) -> Result<Self, String> {
        let exact = number.as_f64().filter(|&value| value as u64 as f64 == value).map(|value| value as u64);
        number
            .as_u64()
            .or(exact)
            .map(Self)
            .ok_or_else(|| format!("{number} is not a whole number of 0 or more"))
    }
}

impl Meta {
    pub(in crate::tools::source) fn parse(json: &str) -> Result<Self> {
        let meta: Self =
            serde_json::from_str(&strict_json(json)).context("its metadata is not valid SigMF")?;
        ensure!(meta.global.sample_rate.is_none_or(|rate| rate > 0.0), "core:sample_rate must be above 0");
        Ok(meta)
    }

    /// Why there is no dataset at `path`.
    pub(super) fn absent(&self, path: &Path) -> String {
        if self.global.metadata_only {
            "core:metadata_only says that it comes without samples".into()
        } else {
            format!("its dataset {} is missing", path.display())
        }
    }

    /// A warning for each extension that the metadata says a reader must know.
    pub(super) fn required_extensions(&self) -> impl Iterator<Item = String> {
        let required = self.global.extensions.iter().filter(|extension| extension["optional"] == false);
        required.map(|it| {
            format!(
                "it requires the SigMF extension {}, which is not known here; it may be misread",
                it["name"]
            )
        })
    }

    /// Where the dataset lies, given where the metadata does.
    pub(super) fn dataset_path(&self, meta_path: &Path) -> Result<PathBuf> {
        let Some(name) = &self.global.dataset else { return Ok(meta_path.with_extension(super::DATA)) };
        ensure!(
            Path::new(name).file_name().is_some_and(|file| file == name.as_str()),
            "core:dataset must name a file in the metadata's own folder, not {name:?}"
        );
        Ok(meta_path.with_file_name(name))
    }

    pub(super) fn encoding(&self) -> Result<Encoding> {
        let (datatype, channels) =
            (&self.global.datatype, self.global.num_channels.map_or(1, |count| count.0));
        ensure!((1..=MAX_CHANNELS).contains(&channels), "core:num_channels must be 1 to {MAX_CHANNELS}");
        let encoding = parse_datatype(&datatype.trim().to_ascii_lowercase()).with_context(|| {
            format!("core:datatype {datatype:?} is not a SigMF type such as cf32_le, ci16_be, ru16_le or cu8")
        })?;
        Ok(Encoding { channels: channels as usize, ..encoding })
    }
}

fn parse_datatype(datatype: &str) -> Option<Encoding> {
    let (name, order) = datatype.split_once('_').unwrap_or((datatype, ""));
    let (kind @ ("r" | "c"), name) = name.split_at_checked(1)? else { return None };
    let &(_, number) = NUMBERS.iter().find(|(known, _)| *known == name)?;
    let big_endian = match (order, number.bits() / 8) {
        ("le", _) | ("be" | "", 1) => false,
        ("be", _) => true,
        _ => return None,
    };
    Some(Encoding::new(number, kind == "c").with_order(big_endian))
}

/// The `core:datatype` of a format.
pub(super) fn datatype(format: crate::SampleFormat) -> String {
    let number = Encoding::from(format).number;
    let (name, _) = NUMBERS.iter().find(|(_, known)| *known == number).expect("SigMF has every format");
    format!(
        "{}{name}{}",
        if format.is_real() { 'r' } else { 'c' },
        if number.bits() > 8 { "_le" } else { "" }
    )
}
