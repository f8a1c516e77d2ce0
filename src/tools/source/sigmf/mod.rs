//! SigMF recordings: a metadata file beside its dataset, or both in a tar archive.

pub(super) mod dataset;
mod meta;
mod writer;

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::Opened;
use crate::settings::text;
pub(super) use meta::Meta;
pub(crate) use writer::SigmfWriter;

const META: &str = "sigmf-meta";
const DATA: &str = "sigmf-data";
const MAX_ARCHIVED_META_BYTES: u64 = 64 << 20;

/// How a recording is stored.
pub(super) enum Location {
    Archive,
    Pair { meta: PathBuf },
}

/// Finds the recording that a path names: an archive, either file of a pair, or their common stem.
/// A dataset without metadata counts as raw samples if the user gave their format.
pub(super) fn locate(path: &Path, format_given: bool) -> Result<Option<Location>> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let pair = |meta| Ok(Some(Location::Pair { meta }));
    match name.rsplit_once('.') {
        Some((_, "sigmf")) if path.exists() => Ok(Some(Location::Archive)),
        Some((stem, "gz" | "xz" | "zip" | "bz2" | "zst")) if stem.ends_with(".sigmf") => {
            bail!("it is compressed; unpack it first")
        }
        Some((_, META)) => pair(path.into()),
        Some((_, DATA | "sigmf")) if path.with_extension(META).exists() => pair(path.with_extension(META)),
        Some((_, DATA)) if path.exists() && !format_given => bail!(
            "{} is missing; restore it, or give --format to read the samples without it",
            path.with_extension(META).display()
        ),
        _ if !path.exists() && path.with_added_extension(META).exists() => {
            pair(path.with_added_extension(META))
        }
        _ => Ok(None),
    }
}

pub(super) fn open_pair(meta_path: &Path) -> Result<Opened> {
    let meta = Meta::parse(&text::read(meta_path)?)?;
    let data_path = meta.dataset_path(meta_path)?;
    let data = File::open(&data_path).with_context(|| format!("its dataset {}", data_path.display()))?;
    let about = data.metadata()?;
    ensure!(about.is_file(), "its dataset {} is not a regular file", data_path.display());
    let opened = dataset::open(&meta, data, about.len())?;
    Ok(Opened { files: vec![meta_path.into(), data_path], ..opened })
}

pub(super) fn open_archive(path: &Path, recording: Option<&str>) -> Result<Opened> {
    Ok(Opened { files: vec![path.into()], ..read_archive(File::open(path)?, recording)? })
}

/// A file in an archive.
struct Member {
    path: PathBuf,
    start: u64,
    bytes: u64,
}

pub(super) fn read_archive(
    mut file: impl Read + Seek + Send + 'static,
    name: Option<&str>,
) -> Result<Opened> {
    let length = file.seek(SeekFrom::End(0))?;
    file.rewind()?;
    let members = list_members(&mut file, length)?;
    let chosen = choose_recording(&members, name)?;
    ensure!(
        chosen.bytes <= MAX_ARCHIVED_META_BYTES,
        "its metadata is over {} MiB",
        MAX_ARCHIVED_META_BYTES >> 20
    );
    let mut json = vec![0; chosen.bytes.min(length) as usize];
    file.seek(SeekFrom::Start(chosen.start))?;
    file.read_exact(&mut json).context("it is truncated inside its metadata")?;
    let meta = Meta::parse(&text::decode(&json)?)?;

    let data_path = meta.dataset_path(&chosen.path)?;
    let data = members.iter().find(|member| member.path == data_path);
    let data = data.with_context(|| format!("it has no {}", data_path.display()))?;
    file.seek(SeekFrom::Start(data.start))?;
    let present = data.bytes.min(length.saturating_sub(data.start));
    let mut opened = dataset::open(&meta, file.take(present), present)?;
    if present < data.bytes {
        opened.warnings.push(format!("is truncated: {} bytes of samples are missing", data.bytes - present));
    }
    Ok(opened)
}

/// The regular files, as far as the archive goes.
fn list_members(file: impl Read + Seek, length: u64) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    for entry in tar::Archive::new(file).entries_with_seek()? {
        let entry = match entry {
            Ok(entry) => entry,
            Err(_) if members.is_empty() => bail!("it is not a tar archive, or it is damaged"),
            Err(_) => break,
        };
        let (start, bytes) = (entry.raw_file_position(), entry.size());
        if entry.header().entry_type().is_file() {
            members.push(Member { path: entry.path()?.into(), start, bytes });
        }
        if start.saturating_add(bytes) >= length {
            break;
        }
    }
    Ok(members)
}

fn choose_recording<'a>(members: &'a [Member], name: Option<&str>) -> Result<&'a Member> {
    // macOS archives each file's attributes beside it, as "._NAME".
    let is_meta = |member: &&Member| {
        let hidden = member.path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
        !hidden && member.path.extension().is_some_and(|extension| extension == META)
    };
    let all = members.iter().filter(is_meta);
    let named = |member: &&Member| name.is_none_or(|name| member.path.with_extension("").ends_with(name));
    if let [only] = all.clone().filter(named).collect::<Vec<_>>()[..] {
        return Ok(only);
    }
    let names: Vec<_> =
        all.take(20).map(|member| member.path.with_extension("").display().to_string()).collect();
    ensure!(!names.is_empty(), "it has no .{META} file; it is truncated, or not a SigMF archive");
    bail!("choose one of its recordings with --recording: {}", names.join(", "))
}
