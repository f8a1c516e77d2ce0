//! The fields of a SigMF metadata file that say how to read the dataset.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::json;
use crate::tools::source::dates;
use crate::tools::source::encoding::{Encoding, Number};
use crate::tools::values;

const MAX_CHANNELS: u64 = 65_536;
const MAX_CAPTURES: usize = 1 << 20;
/// The most recordings of a collection, and the most extensions that are named.
const MAX_STREAMS: usize = 1 << 16;
const MAX_EXTENSIONS: usize = 16;
/// Fields that mean the same without `core:`, as people write them by hand.
const PLAIN_FIELDS: [&str; 7] =
    ["datatype", "sample_rate", "num_channels", "sample_start", "global_index", "frequency", "datetime"];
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

#[derive(Default)]
pub(in crate::tools::source) struct Meta {
    pub(super) global: Global,
    pub(super) captures: Vec<Capture>,
    /// The furthest end of the annotations that start before `core:offset`, and of the others.
    pub(super) annotated: [f64; 2],
    /// The names of a collection's recordings, if this is one.
    pub(super) streams: Option<Vec<String>>,
}

#[derive(Default)]
pub(super) struct Global {
    datatype: Option<String>,
    num_channels: Option<u64>,
    pub sample_rate: Option<f64>,
    dataset: Option<String>,
    metadata_only: bool,
    /// Each one's name, and whether a reader must know it.
    extensions: Vec<(String, bool)>,
    pub offset: u64,
    pub trailing_bytes: u64,
    pub sha512: Option<String>,
}

#[derive(Default)]
pub(super) struct Capture {
    pub sample_start: u64,
    pub global_index: Option<u64>,
    pub header_bytes: u64,
    pub frequency: Option<f64>,
    /// With the seconds that its last digit stands for.
    pub date: Option<(SystemTime, f64)>,
}

/// A number, which may be in quotes.
fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| values::frequency(value.as_str()?).ok())
}

/// A count or an index. JSON may spell it 1000, 1000.0 or 1e3.
fn whole(value: &Value) -> Result<u64, String> {
    let exact = number(value).filter(|&value| value as u64 as f64 == value).map(|value| value as u64);
    value.as_u64().or(exact).ok_or_else(|| format!("{value} is not a whole number of 0 or more"))
}

fn text(value: &Value) -> Result<String, String> {
    value.as_str().map(String::from).ok_or_else(|| format!("{value} is not text"))
}

/// Sets a field that may be stated twice, but not in two ways.
fn set<T: PartialEq>(field: &mut Option<T>, name: &str, value: T) -> Result<(), String> {
    let differs = field.replace(value).is_some_and(|earlier| Some(earlier) != *field);
    if differs { Err(format!("core:{name} has two values")) } else { Ok(()) }
}

/// A key without its `core:`, or nothing if it is of another namespace.
fn core_name(key: &str) -> String {
    let plain = key.replace([' ', '-'], "_").replace("samplerate", "sample_rate");
    let known = Some(&*plain).filter(|plain| PLAIN_FIELDS.contains(plain));
    plain.strip_prefix("core:").or(known).unwrap_or_default().into()
}

impl Global {
    /// No fault is worth a refusal in a field that the samples can be read without.
    fn add(&mut self, name: &str, value: &Value) -> Result<(), String> {
        match name {
            "datatype" => set(&mut self.datatype, name, text(value)?)?,
            "num_channels" => set(&mut self.num_channels, name, whole(value)?)?,
            "sample_rate" => {
                let rate = number(value).filter(|&rate| rate > 0.0);
                set(&mut self.sample_rate, name, rate.ok_or("core:sample_rate must be a number above 0")?)?;
            }
            "dataset" => set(&mut self.dataset, name, text(value)?)?,
            "metadata_only" => self.metadata_only = *value == true,
            "offset" => self.offset = whole(value)?,
            "trailing_bytes" => self.trailing_bytes = whole(value)?,
            "sha512" => self.sha512 = text(value).ok(),
            _ => {}
        }
        Ok(())
    }
}

impl Capture {
    fn add(&mut self, name: &str, value: &Value) -> Result<(), String> {
        match name {
            "sample_start" => self.sample_start = whole(value)?,
            "global_index" => self.global_index = Some(whole(value)?),
            "header_bytes" => self.header_bytes = whole(value)?,
            "frequency" => self.frequency = number(value),
            "datetime" => self.date = value.as_str().and_then(dates::parse),
            _ => {}
        }
        Ok(())
    }
}

impl Meta {
    pub(in crate::tools::source) fn parse(json: &str) -> Result<Self> {
        let mut meta = Self::default();
        // The fields without `core:` yield to those with it, and so does a rate in a capture.
        let mut plain = Global::default();
        // Each annotation's start and length, if it has both.
        let mut annotations: Vec<[f64; 2]> = Vec::new();
        json::walk(json, &mut |path, value| {
            let keys: Vec<_> = path.iter().take(5).map(String::as_str).collect();
            let (extensions, room) = (&mut meta.global.extensions, meta.captures.len() < MAX_CAPTURES);
            match (&keys[..], meta.captures.last_mut()) {
                (["global", "core:extensions", _], _) if extensions.len() < MAX_EXTENSIONS => {
                    extensions.retain(|&(_, required)| required);
                    extensions.push(Default::default());
                }
                (["global", "core:extensions", _, key], _) => match (*key, extensions.last_mut()) {
                    ("name", Some((name, _))) => *name = value.to_string(),
                    ("optional", Some((_, required))) => *required = value == false,
                    _ => {}
                },
                (["global", key], _) if key.starts_with("core:") => {
                    meta.global.add(&core_name(key), &value)?
                }
                (["global", key], _) => plain.add(&core_name(key), &value).unwrap_or(()),
                (["captures"], _) if !value.is_array() => return Err("its captures are not a list".into()),
                (["captures", _], _) if room => meta.captures.push(Capture::default()),
                (["captures", _], _) => return Err(format!("it has over {MAX_CAPTURES} captures; split it")),
                (["captures", _, "core:sample_rate"], _) => plain.add("sample_rate", &value).unwrap_or(()),
                (["captures", _, key], Some(capture)) if key.starts_with("core:") => {
                    capture.add(&core_name(key), &value)?
                }
                (["captures", _, key], Some(capture)) => capture.add(&core_name(key), &value).unwrap_or(()),
                (["annotations", _], _) => {
                    annotations.pop_if(|last| last.iter().any(|it| it.is_nan()));
                    annotations.push([f64::NAN; 2]);
                }
                (["annotations", _, key @ ("core:sample_start" | "core:sample_count")], _) => {
                    let place = usize::from(*key == "core:sample_count");
                    annotations
                        .last_mut()
                        .into_iter()
                        .for_each(|it| it[place] = number(&value).unwrap_or(f64::NAN));
                }
                (["collection"], _) => meta.streams = Some(Vec::new()),
                // An entry is an object, or a pair of a name and a hash.
                (["collection", "core:streams", _, "name" | "0"], _) => {
                    let streams = meta.streams.get_or_insert_default();
                    streams.extend(text(&value).ok().filter(|_| streams.len() < MAX_STREAMS));
                }
                _ => {}
            }
            Ok(())
        })
        .context("its metadata is not valid SigMF")?;
        let global = &mut meta.global;
        global.datatype = global.datatype.take().or(plain.datatype);
        global.sample_rate = global.sample_rate.or(plain.sample_rate);
        global.num_channels = global.num_channels.or(plain.num_channels);
        for [start, count] in annotations {
            let end = &mut meta.annotated[usize::from(start >= global.offset as f64)];
            *end = end.max(start + count);
        }
        ensure!(
            global.datatype.is_some() || meta.streams.is_some(),
            "its metadata is not valid SigMF: its \"global\" object has no core:datatype"
        );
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
        self.global.extensions.iter().filter(|(_, required)| *required).map(|(name, _)| {
            format!("it requires the SigMF extension {name}, which is not known here; it may be misread")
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
            (self.global.datatype.as_deref().unwrap_or_default(), self.global.num_channels.unwrap_or(1));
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
