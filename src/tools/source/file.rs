//! Files and pipes: telling what they hold, by their first bytes before their name.

use std::io::{self, IsTerminal, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};

use super::archive::{self, Member};
use super::compression::Compression;
use super::encoding::Number;
use super::input::Input;
use super::peek::Peek;
use super::{
    Choices, Event, Opened, Reader, foreign, guess, mat, meta_sink, name, npy, rs_waveform, sdriq, sigmf,
    tar, text, vita49, wav,
};

/// Enough to tell every kind of file.
const SIGNATURE_BYTES: usize = 512;
/// How many archives and compressions may lie inside one another.
pub(super) const MAX_LAYERS: usize = 4;
pub(super) const RAW: &str = "raw samples";
const ZIP_SIGNATURE: &[u8] = b"PK\x03\x04";

pub(super) fn open(path: &Path, choices: &Choices) -> Result<Opened> {
    if path == Path::new("-") {
        ensure!(!io::stdin().is_terminal(), "it is a terminal; pipe samples in, or name a file");
        let input = Input::pipe("".into(), io::stdin());
        return Ok(Opened { files: vec!["/dev/stdin".into()], ..identify(input, choices, MAX_LAYERS)? });
    }
    if let Some(opened) = sigmf::open_by_name(path, choices)? {
        return Ok(opened);
    }
    let mut input = Input::followed(path, choices.follow)?;
    let headers = path.with_added_extension("hdr");
    let mut opened = match Input::file(&headers).ok().and_then(meta_sink::detached) {
        Some(detached) if !meta_sink::is_header(input.stream.peek(SIGNATURE_BYTES)?) => {
            Opened { files: vec![headers], ..meta_sink::open(input, Some(detached), choices)? }
        }
        _ => identify(input, choices, MAX_LAYERS)?,
    };
    opened.files.push(path.into());
    Ok(opened)
}

/// Opens bytes as what they say that they are, through at most `layers` wrappings.
pub(super) fn identify(mut input: Input, choices: &Choices, layers: usize) -> Result<Opened> {
    let start = input.stream.peek(SIGNATURE_BYTES)?.to_vec();
    let extension = input.name.extension().unwrap_or_default().to_ascii_lowercase();
    let is_named = |wanted: &str| extension == wanted;
    let inner =
        || layers.checked_sub(1).context("it has too many archives inside one another; unpack it first");
    if let Some(compression) = Compression::of(&start) {
        // What needs a temporary file goes there as it came, so that it cannot fill the disk.
        if input.stored.is_none()
            && is_read_in_place(&compression.preview(&mut input.stream, SIGNATURE_BYTES)?)
        {
            input = Input::of(input.name.clone(), input.into_stored()?)?;
        }
        return Ok(identify(compression.inflate(input), choices, inner()?)?.inside(compression));
    }
    if start.starts_with(ZIP_SIGNATURE) {
        return Ok(open_member(&archive::zip(&input.into_stored()?)?, choices, inner()?)?.inside("zip"));
    }
    if tar::is_tar(&start) || is_named("sigmf") && !text::is_text(&start) {
        return Ok(open_member(&tar::members(&input.into_stored()?)?, choices, inner()?)?.inside("tar"));
    }
    if text::is_text(&start) && sigmf::is_json(&start) {
        return sigmf::open_json(input, choices);
    }
    let named = name::Facts::of(&input.name);
    if mat::is_mat(&start) {
        return Ok(named.complete(mat::open(&input.into_stored()?, choices)?, choices));
    }
    ensure!(choices.recording.is_none(), "--recording needs an archive, a MAT-file or a SigMF collection");
    foreign::refuse(&start)?;
    let opened = if wav::is_wav(&start) {
        wav::open(input, choices.sample_rate_hz.is_some())?
    } else if start.starts_with(npy::SIGNATURE) {
        npy::open(input)?
    } else if meta_sink::is_header(&start) {
        meta_sink::open(input, None, choices)?
    } else if sdriq::is_sdriq(&start) || is_named("sdriq") && choices.format.is_none() {
        sdriq::open(input)?
    } else if rs_waveform::is_waveform(&start) {
        rs_waveform::open(input)?
    } else if !text::is_text(&start) && vita49::file::is_vita49(&mut input)? {
        vita49::file::open(input, choices)?
    } else if text::is_text(&start)
        && let Some(layout) = text::layout(&mut input)?
    {
        text::open(input, layout)?
    } else {
        ensure!(
            !is_named("wav") || choices.format.is_some(),
            "it has no RIFF or RF64 header; if it holds raw samples, give their --format"
        );
        ensure!(
            !is_named("mat") || choices.format.is_some(),
            "it is no MAT-file of version 5 to 7; save it again with -v7, or give the --format of raw samples"
        );
        let (stated, is_text) = (choices.format.or(named.by_extension).is_some(), text::is_text(&start));
        ensure!(stated || !is_text, "it is text without rows of numbers; check that this is the right file");
        let mut opened = open_raw(input, &named, choices)?;
        opened.warnings.extend(
            is_text.then(|| "it looks like text, not samples; check that this is the right file".into()),
        );
        opened
    };
    Ok(named.complete(opened, choices))
}

fn is_read_in_place(start: &[u8]) -> bool {
    start.starts_with(ZIP_SIGNATURE) || tar::is_tar(start) || mat::is_mat(start)
}

fn open_member(members: &[Member], choices: &Choices, layers: usize) -> Result<Opened> {
    if let Some(opened) = sigmf::open_archived(members, choices)? {
        return Ok(opened);
    }
    let member = archive::choose(members, |member| &member.path, choices.recording)?;
    let input = Input::of(member.path.clone(), member.stored.clone())?;
    let opened = identify(input, &Choices { recording: None, follow: None, ..*choices }, layers);
    let mut opened = opened.with_context(|| format!("its {}", member.path.display()))?;
    opened.warnings.extend(member.truncation());
    Ok(opened)
}

fn open_raw(mut input: Input, named: &name::Facts, choices: &Choices) -> Result<Opened> {
    let (mut warnings, mut tip) = (Vec::new(), None);
    let encoding = match (choices.format, named.by_extension, named.encoding) {
        (Some(encoding), ..) | (_, Some(encoding), _) => encoding,
        (.., Some(encoding)) => {
            warnings.push(format!("reading it as {encoding}, by its name; --format sets it"));
            encoding
        }
        _ => {
            let Some(encoding) = guess::from_input(&mut input)? else {
                bail!(
                    "nothing shows its sample format; give --format, such as cu8 for rtl_sdr or cs1 for packed bits"
                )
            };
            warnings.push(format!("reading it as {encoding}, by the look of its samples; --format sets it"));
            let real = encoding.to_string().replacen('c', "r", 1);
            tip = match encoding.number {
                Number::Packed(_) => Some(format!(
                    "packed samples do not show their order, so try --format {encoding}_lsb, {real} or {real}_lsb"
                )),
                Number::I8 | Number::U8 => {
                    Some("if its samples are packed, give --format cs1, cs2 or cs4".into())
                }
                _ => None,
            };
            encoding
        }
    };
    Ok(Opened {
        warnings,
        tip,
        stored_bytes: input.length(),
        ..Opened::new(RAW, input.stream, choices.interleaved(encoding))
    })
}

/// Raw samples.
impl Reader for Peek {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        Ok(match Read::read(self, buffer)? {
            0 => Event::End,
            bytes => Event::Data(bytes),
        })
    }
}
