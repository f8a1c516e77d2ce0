//! The files in an archive, which are read in place.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use zip::CompressionMethod;

use super::input::Stored;
use super::{compression, truncated};
use crate::tools::values;

pub(super) const MAX_MEMBERS: usize = 1 << 16;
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

pub(super) fn zip(stored: &Stored) -> Result<Vec<Member>> {
    ensure!(stored.length.is_some(), "it is a zip archive that was compressed again; unpack it first");
    let mut archive =
        zip::ZipArchive::new(stored.cursor()?).context("it is a truncated or damaged zip archive")?;
    let mut members = Vec::new();
    ensure!(archive.len() <= MAX_MEMBERS, "it holds over {MAX_MEMBERS} files; unpack the one to read");
    for index in 0..archive.len() {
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
pub(super) fn is_hidden(path: &Path) -> bool {
    path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"._") || name == ".DS_Store")
}

/// The recordings of an input that has several, of which none was chosen.
#[derive(Debug, thiserror::Error)]
#[error("choose one of its recordings with --recording: {shown}")]
pub(super) struct Several {
    pub names: Vec<String>,
    shown: String,
}

/// The only one of `all`, or the one that `--recording` names with or without its extension.
pub(super) fn choose<'a, T>(all: &'a [T], path: impl Fn(&T) -> &Path, name: Option<&str>) -> Result<&'a T> {
    for is_name in
        [|path: &Path, name: &str| path == Path::new(name), |path: &Path, name: &str| path.ends_with(name)]
    {
        let named = |it: &&T| {
            name.is_none_or(|name| is_name(path(it), name) || is_name(&path(it).with_extension(""), name))
        };
        // As in tar, a file that was added again replaces the earlier one.
        if let [ref earlier @ .., last] = all.iter().filter(named).collect::<Vec<_>>()[..]
            && (earlier.is_empty() || name.is_some() && earlier.iter().all(|it| path(it) == path(last)))
        {
            return Ok(last);
        }
    }
    ensure!(!all.is_empty(), "it holds no recording");
    let alike = all.iter().all(|it| path(it).extension() == path(&all[0]).extension());
    let shown = |it| if alike { path(it).with_extension("") } else { path(it).into() }.display().to_string();
    let shown =
        all.iter().take(LISTED_NAMES).map(|it| values::quoted(&shown(it))).collect::<Vec<_>>().join(", ");
    Err(Several { names: all.iter().map(|it| path(it).display().to_string()).collect(), shown }.into())
}
