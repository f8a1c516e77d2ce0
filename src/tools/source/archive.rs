//! The files in a tar or zip archive, which are read in place.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use zip::CompressionMethod;

use super::input::Stored;
use super::{compression, truncated};

/// Where a tar header says "ustar".
pub(super) const TAR_SIGNATURE: std::ops::Range<usize> = 257..262;
const MAX_MEMBERS: usize = 1 << 16;
const LISTED_NAMES: usize = 20;

/// A file in an archive.
pub(super) struct Member {
    pub path: PathBuf,
    pub stored: Stored,
    /// How much of it a truncated archive lacks.
    pub missing_bytes: u64,
}

impl Member {
    pub(super) fn truncation(&self) -> Option<String> {
        (self.missing_bytes > 0).then(|| truncated(self.missing_bytes))
    }
}

/// The regular files, as far as the archive goes.
pub(super) fn tar(stored: &Stored) -> Result<Vec<Member>> {
    let mut members = Vec::new();
    for entry in tar::Archive::new(stored.cursor()?).entries_with_seek()?.take(MAX_MEMBERS) {
        let entry = match entry {
            Ok(entry) => entry,
            Err(_) if members.is_empty() => bail!("it is not a tar archive, or it is damaged"),
            Err(_) => break,
        };
        let (start, bytes) = (entry.raw_file_position(), entry.size());
        if entry.header().entry_type().is_file() && !is_hidden(&entry.path()?) {
            let part = stored.part(start, bytes);
            let missing_bytes = bytes - part.length.unwrap_or(bytes);
            members.push(Member { path: entry.path()?.into(), stored: part, missing_bytes });
        }
        if stored.length.is_some_and(|length| start.saturating_add(bytes) >= length) {
            break;
        }
    }
    Ok(members)
}

pub(super) fn zip(stored: &Stored) -> Result<Vec<Member>> {
    ensure!(stored.length.is_some(), "it is a zip archive that was compressed again; unpack it first");
    let mut archive =
        zip::ZipArchive::new(stored.cursor()?).context("it is a truncated or damaged zip archive")?;
    let mut members = Vec::new();
    for index in 0..archive.len().min(MAX_MEMBERS) {
        let entry = archive.by_index_raw(index)?;
        let path = PathBuf::from(&*String::from_utf8_lossy(entry.name_raw()));
        let (deflated, checksum) = (entry.compression() == CompressionMethod::DEFLATE, entry.crc32());
        if entry.is_file() && !is_hidden(&path) {
            ensure!(
                !entry.encrypted() && (deflated || entry.compression() == CompressionMethod::STORE),
                "it is a zip archive that is encrypted, or compressed by another method than deflate; unpack it first"
            );
            let part = stored
                .part(entry.data_start().context("it is a damaged zip archive")?, entry.compressed_size());
            let mut stored = part.decoded(move |stream| compression::zip_member(stream, deflated, checksum));
            stored.length = Some(entry.size());
            members.push(Member { path, stored, missing_bytes: 0 });
        }
    }
    Ok(members)
}

/// macOS archives each file's attributes beside it, as "._NAME", and leaves ".DS_Store" in folders.
fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._") || name == ".DS_Store")
}

/// The only one of `all`, or the one that `--recording` names with or without its extension.
pub(super) fn choose<'a, T>(all: &'a [T], path: impl Fn(&T) -> &Path, name: Option<&str>) -> Result<&'a T> {
    let named = |it: &&T| {
        name.is_none_or(|name| path(it).ends_with(name) || path(it).with_extension("").ends_with(name))
    };
    if let [only] = all.iter().filter(named).collect::<Vec<_>>()[..] {
        return Ok(only);
    }
    ensure!(!all.is_empty(), "it holds no recording");
    let alike = all.iter().all(|it| path(it).extension() == path(&all[0]).extension());
    let shown = |it| if alike { path(it).with_extension("") } else { path(it).into() }.display().to_string();
    let names: Vec<_> = all.iter().take(LISTED_NAMES).map(shown).collect();
    bail!("choose one of its recordings with --recording: {}", names.join(", "))
}
