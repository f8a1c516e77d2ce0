//! SigMF recordings: a metadata file beside its dataset, both in an archive, or one of a collection.

mod dataset;
mod json;
mod losses;
mod meta;
mod writer;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use strum::VariantArray;

use super::archive::{self, Member};
use super::compression::Compression;
use super::input::Input;
use super::{Choices, Opened};
use crate::settings::text;
use meta::Meta;
pub(crate) use writer::SigmfWriter;

const META: &str = "sigmf-meta";
const DATA: &str = "sigmf-data";

/// Opens the pair that a path names by its metadata, its dataset or their common stem. A dataset without
/// metadata is left to count as raw samples if the user gave their format.
pub(super) fn open_by_name(path: &Path, choices: &Choices) -> Result<Option<Opened>> {
    let is_compressed =
        Compression::VARIANTS.iter().any(|it| path.extension().is_some_and(|e| e == it.extension()));
    let plain = if is_compressed { path.with_extension("") } else { path.into() };
    let (beside, stem) = (plain.with_extension(META), path.with_added_extension(META));
    let names_it = || {
        let dataset =
            text::read(&beside).ok().and_then(|json| Meta::parse(&json).ok()?.dataset_path(&beside).ok());
        dataset.is_some_and(|dataset| dataset == path)
    };
    let meta = match &*plain.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase() {
        META => path.into(),
        "sigmf" if path.exists() => return Ok(None),
        DATA | "sigmf" if maybe_compressed(&beside).is_some() => maybe_compressed(&beside).unwrap_or(beside),
        DATA if path.exists() && choices.format.is_none() => {
            bail!(
                "{} is missing; restore it, or give --format to read the samples without it",
                beside.display()
            )
        }
        _ if !path.exists() && stem.exists() => stem,
        _ if choices.format.is_none() && names_it() => beside,
        _ => return Ok(None),
    };
    let mut opened = open_json(inflated(&meta)?, choices)?;
    opened.files.insert(0, meta);
    Ok(Some(opened))
}

/// The file itself, or what a compressor has left in its place.
fn maybe_compressed(path: &Path) -> Option<PathBuf> {
    let compressed = Compression::VARIANTS.iter().map(|it| path.with_added_extension(it.extension()));
    [path.into()].into_iter().chain(compressed).find(|path| path.exists())
}

fn inflated(path: &Path) -> Result<Input> {
    let mut input = Input::file(path)?;
    Ok(
        match Compression::of(input.stream.peek(8)?).filter(|_| path.extension().is_none_or(|it| it != DATA))
        {
            Some(compression) => compression.inflate(input),
            None => input,
        },
    )
}

/// Whether this text is a JSON object.
pub(super) fn is_json(start: &[u8]) -> bool {
    let mut ascii = start.iter().filter(|byte| byte.is_ascii_graphic());
    ascii.next() == Some(&b'{') && ascii.next() == Some(&b'"')
}

/// Opens a recording by its metadata, or one of a collection's. The files that they name lie beside them.
pub(super) fn open_json(input: Input, choices: &Choices) -> Result<Opened> {
    let (path, json) = (input.name, text::decode(&text::read_all(input.stream)?)?);
    ensure!(
        input.stored.is_some() || path.exists(),
        "it is JSON, such as SigMF's metadata; name the file instead of piping it"
    );
    let meta = Meta::parse(&json)?;
    drop(json);
    let Some(streams) = &meta.streams else {
        ensure!(choices.recording.is_none(), "--recording needs an archive or a SigMF collection");
        return open_pair(&path, &meta, choices);
    };
    let stems: Vec<PathBuf> = streams
        .iter()
        .map(|name| format!("{}.{META}", name.trim_end_matches(".sigmf-meta")).into())
        .collect();
    let stem = archive::choose(&stems, |stem| stem, choices.recording)?;
    ensure!(
        stem.is_relative() && !stem.components().any(|it| it.as_os_str() == ".."),
        "its recording {} is outside its folder",
        stem.display()
    );
    let meta = path.with_file_name(stem);
    let opened = text::read(&meta)
        .map_err(Into::into)
        .and_then(|json| open_pair(&meta, &Meta::parse(&json)?, choices));
    let mut opened = opened.with_context(|| format!("its recording {}", meta.display()))?;
    opened.files.push(meta);
    Ok(opened)
}

fn open_pair(meta_path: &Path, meta: &Meta, choices: &Choices) -> Result<Opened> {
    let named = meta.dataset_path(meta_path)?;
    let path = maybe_compressed(&named).with_context(|| meta.absent(&named))?;
    let data = if path == named { Input::followed(&path, choices.follow) } else { inflated(&path) };
    let data = data.with_context(|| format!("its dataset {}", path.display()))?;
    ensure!(path.is_file(), "its dataset {} is not a regular file", path.display());
    Ok(Opened { files: vec![path], ..dataset::open(meta, data, choices)? })
}

/// Opens one of an archive's recordings, if it has SigMF metadata.
pub(super) fn open_archived(members: &[Member], choices: &Choices) -> Result<Option<Opened>> {
    let with = |extension: &str| {
        members.iter().filter(|it| it.path.extension().is_some_and(|it| it == extension)).collect::<Vec<_>>()
    };
    let all = with(META);
    if all.is_empty() {
        ensure!(
            with(DATA).is_empty() || choices.format.is_some(),
            "it has no .{META} file, as if truncated; give --format to read the samples without it"
        );
        return Ok(None);
    }
    let chosen = archive::choose(&all, |member| &member.path, choices.recording)?;
    ensure!(chosen.missing_bytes == 0, "it is truncated inside its metadata");
    let meta = Meta::parse(&text::decode(&text::read_all(chosen.stored.open_at(0)?)?)?)?;
    let path = meta.dataset_path(&chosen.path)?;
    let data = members.iter().find(|member| member.path == path).with_context(|| meta.absent(&path))?;
    let mut opened = dataset::open(&meta, Input::of(path, data.stored.clone())?, choices)?;
    opened.warnings.extend(data.truncation());
    Ok(Some(opened))
}
