//! A frame format as text: the names of its parts, which are the flags', and their values.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use strum::VariantArray;

use super::validate::{MAX_INTERLEAVING, MAX_LIST_SIZE, MAX_PAYLOAD_BYTES};
use super::{Crc, CrcStart, Fec, FrameFormat, Precoding, SyncCoding};
use crate::settings::code;
use crate::settings::config::ConfigError;
use crate::settings::text::narrow;

const MAX_VALUE_BYTES: usize = 4096;
const DEFAULT_CRC: &str = "crc-16/ibm-3740";
/// By default, a list takes no more of the CRC's strength than leaves this many bits.
const CRC_BITS_LEFT_BY_LIST: usize = 12;
const LARGEST_DEFAULT_LIST: usize = 64;

/// CCSDS 131.0-B's concatenated code.
const CCSDS: &[(&str, &str)] = &[
    ("sync-word", "0x1acffc1d"),
    ("sync-coding", "coded"),
    ("reed-solomon", "dual"),
    ("whitening", "ccsds"),
    ("fec", "conv:171,-133"),
];
/// The payload is the message's type and data.
const SBAS: &[(&str, &str)] = &[
    ("sync-word", "0x53/0x9a/0xc6"),
    ("sync-coding", "coded"),
    ("payload-bits", "218"),
    ("crc", "crc-24/lte-a"),
    ("crc-start", "sync-word"),
    ("fec", "conv:171,133"),
];

impl FrameFormat {
    /// The names of the parts.
    pub const PARTS: &[&str] = &[
        "frame",
        "sync-word",
        "sync-coding",
        "payload-bytes",
        "payload-bits",
        "length-field",
        "crc",
        "crc-start",
        "reed-solomon",
        "interleaving",
        "whitening",
        "precoding",
        "fec",
        "list-size",
    ];

    /// Reads pairs such as `("fec", "conv:171,133")`, in any order and letter case, and with `_` for `-`
    /// in a name. `frame` names a whole format, which the other parts override. An empty value is not given.
    pub fn from_parts(
        parts: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>,
    ) -> Result<Self, ConfigError> {
        let mut given = Parts::default();
        for (name, value) in parts {
            given.add(name.as_ref(), value.as_ref())?;
        }
        given.fill_from_named_format()?;
        let format = given.format()?;
        format.validate()?;
        Ok(format)
    }

    /// Every part, spelled so that [`from_parts`](Self::from_parts) gives this format again.
    pub fn parts(&self) -> Vec<(&'static str, String)> {
        fn or_none(part: Option<impl Display>) -> String {
            part.map_or("none".into(), |part| part.to_string())
        }
        let words = Vec::from_iter(self.sync_words.iter().map(|word| spell_word(word)));
        vec![
            ("sync-word", words.join("/")),
            ("sync-coding", self.sync_coding.to_string()),
            match self.payload_bits % 8 {
                0 => ("payload-bytes", self.payload_bytes().to_string()),
                _ => ("payload-bits", self.payload_bits.to_string()),
            },
            ("length-field", or_none(Some(self.length_bits).filter(|&bits| bits > 0))),
            ("crc", or_none(self.crc)),
            ("crc-start", self.crc_start.to_string()),
            ("reed-solomon", or_none(self.reed_solomon)),
            ("interleaving", self.interleaving.to_string()),
            ("whitening", or_none(self.whitening.as_ref())),
            ("precoding", self.precoding.to_string()),
            ("fec", self.fec.to_string()),
            ("list-size", self.list_size.to_string()),
        ]
    }
}

/// Values in lower case by their part's name. Only a sync word keeps its white space.
#[derive(Default)]
struct Parts(BTreeMap<&'static str, String>);

fn refuse(part: &str, problem: impl Into<String>) -> ConfigError {
    ConfigError::new(part.replace('-', "_"), problem)
}

impl Parts {
    fn add(&mut self, name: &str, value: &str) -> Result<(), ConfigError> {
        let name = String::from_iter(name.chars().take(MAX_VALUE_BYTES)).replace('_', "-");
        let Some(part) = FrameFormat::PARTS.iter().find(|part| part.eq_ignore_ascii_case(&name)) else {
            let parts = FrameFormat::PARTS.join(", ");
            return Err(refuse("frame", format!("has no part {name:?}; use {parts}")));
        };
        if value.len() > MAX_VALUE_BYTES {
            return Err(refuse(part, format!("is too long; use at most {MAX_VALUE_BYTES} characters")));
        }
        let is_kept = |c: &char| !c.is_whitespace() || *part == "sync-word";
        let value = value.trim().chars().filter(is_kept).map(|c| narrow(c).to_ascii_lowercase());
        let value = String::from_iter(value);
        if !value.is_empty() && self.0.insert(part, value).is_some() {
            return Err(refuse(part, "is given twice; give it once"));
        }
        Ok(())
    }

    fn fill_from_named_format(&mut self) -> Result<(), ConfigError> {
        let named = self.read("frame", |name| match name {
            "ccsds" => Ok(CCSDS),
            "sbas" => Ok(SBAS),
            _ => Err(format!("{name:?} is no named format; use ccsds or sbas")),
        })?;
        let is_ldpc = self.0.get("fec").is_some_and(|fec| fec.starts_with("ldpc"));
        for &(part, value) in named.unwrap_or_default() {
            let overridden = match part {
                "payload-bits" => self.0.contains_key("payload-bytes"),
                "sync-coding" => is_ldpc,
                _ => false,
            };
            if !overridden {
                self.0.entry(part).or_insert_with(|| value.into());
            }
        }
        Ok(())
    }

    fn read<T>(
        &self,
        part: &str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>, ConfigError> {
        self.0.get(part).map(|value| parse(value).map_err(|problem| refuse(part, problem))).transpose()
    }

    fn count(&self, part: &str, most: usize) -> Result<Option<usize>, ConfigError> {
        self.read(part, |text| {
            let count = text.parse().ok().filter(|count| (1..=most).contains(count));
            count.ok_or(format!("{text:?} is out of range; use a whole number from 1 to {most}"))
        })
    }

    fn format(&self) -> Result<FrameFormat, ConfigError> {
        let reed_solomon = self.read("reed-solomon", optional(choice))?.flatten();
        let crc = match self.read("crc", optional(Crc::from_str))? {
            Some(crc) => crc,
            None => DEFAULT_CRC.parse().ok().filter(|_| reed_solomon.is_none()),
        };
        let length_bits = self.read("length-field", |text| match text {
            "none" => Ok(0),
            "8" => Ok(8),
            "16" => Ok(16),
            _ => Err(format!("{text:?} is no width; use 8 or 16 bits, or none")),
        })?;
        let sync_words = self.read("sync-word", |text| text.split('/').map(read_word).collect())?;
        let mut format = FrameFormat {
            sync_words: sync_words.ok_or(refuse("sync-word", "a frame needs one, such as 0x1ACFFC1D"))?,
            sync_coding: self.read("sync-coding", choice)?.unwrap_or(SyncCoding::Uncoded),
            payload_bits: 0,
            length_bits: length_bits.unwrap_or(0),
            crc,
            crc_start: self.read("crc-start", choice)?.unwrap_or(CrcStart::Message),
            reed_solomon,
            interleaving: self.count("interleaving", MAX_INTERLEAVING)?.unwrap_or(1),
            whitening: self.read("whitening", optional(str::parse))?.flatten(),
            precoding: self.read("precoding", choice)?.unwrap_or(Precoding::None),
            fec: self.read("fec", str::parse)?.unwrap_or_else(Fec::none),
            list_size: 1,
        };
        format.payload_bits = self.payload_bits(&format)?;
        format.list_size = self.count("list-size", MAX_LIST_SIZE)?.unwrap_or(default_list_size(&format));
        Ok(format)
    }

    /// By default, the most that the length field and Reed–Solomon allow.
    fn payload_bits(&self, format: &FrameFormat) -> Result<usize, ConfigError> {
        let bytes = self.count("payload-bytes", MAX_PAYLOAD_BYTES)?;
        match (bytes, self.count("payload-bits", 8 * MAX_PAYLOAD_BYTES)?) {
            (Some(_), Some(_)) => Err(refuse("payload-bits", "give it or the payload's bytes, not both")),
            (Some(bytes), None) => Ok(8 * bytes),
            (None, Some(bits)) => Ok(bits),
            (None, None) => (format.payload_limits().map(|(most, _)| 8 * most.min(MAX_PAYLOAD_BYTES)).min())
                .ok_or(refuse("payload-bytes", "a frame needs a length; give it, or a length field")),
        }
    }
}

fn default_list_size(format: &FrameFormat) -> usize {
    match (format.crc, format.reed_solomon, &format.fec) {
        (Some(crc), None, Fec::Convolutional(_)) => {
            1 << crc.width().saturating_sub(CRC_BITS_LEFT_BY_LIST).min(LARGEST_DEFAULT_LIST.ilog2() as usize)
        }
        _ => 1,
    }
}

/// Also takes `none`.
fn optional<T>(parse: fn(&str) -> Result<T, String>) -> impl Fn(&str) -> Result<Option<T>, String> {
    move |text| (text != "none").then(|| parse(text)).transpose()
}

fn choice<T: FromStr + VariantArray + Display>(text: &str) -> Result<T, String> {
    text.parse().map_err(|_| {
        format!(
            "{text:?} is unknown; use {}",
            Vec::from_iter(T::VARIANTS.iter().map(T::to_string)).join(" or ")
        )
    })
}

fn read_word(text: &str) -> Result<Vec<u8>, String> {
    code::bits(text).map_err(|error| error.to_string())
}

fn spell_word(bits: &[u8]) -> String {
    let (prefix, width) = if bits.len().is_multiple_of(4) { ("0x", 4) } else { ("", 1) };
    let digit = |bits: &[u8]| format!("{:X}", bits.iter().fold(0, |digit, bit| digit << 1 | bit));
    prefix.to_owned() + &String::from_iter(bits.chunks(width).map(digit))
}
