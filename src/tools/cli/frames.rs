//! The flags that describe a frame, and frames as JSON.

use std::str::FromStr;

use anyhow::{bail, ensure};
use clap::{Arg, ArgAction, ArgMatches, Command, FromArgMatches};
use serde_json::{Value, json};

use super::bursts::{digits, rounded};
use super::settings::{Place, by_flag};
use crate::tools::values::Bits;
use crate::{Frame, FrameFormat};

/// It serves symbols and bursts too, so each command has its own flag.
const SYNC_WORD: &str = "sync-word";

/// `--sync-word`: one word, or several that frames take in turn.
#[derive(Clone)]
pub(super) struct SyncWords(Vec<Bits>);

impl FromStr for SyncWords {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        text.split('/').map(str::parse).collect::<Result<_, _>>().map(Self)
    }
}

impl SyncWords {
    pub(super) fn only(&self) -> anyhow::Result<Vec<u8>> {
        let [Bits(word)] = &self.0[..] else {
            bail!("--sync-word: only those of frames can rotate; give one")
        };
        Ok(word.clone())
    }
}

/// A flag for each part of a [`FrameFormat`], with the values given for it.
pub(super) struct FrameArgs(Vec<(&'static str, Vec<String>)>);

fn flags() -> impl Iterator<Item = &'static str> {
    FrameFormat::PARTS.iter().copied().filter(|&part| part != SYNC_WORD)
}

/// A part's kind of value and its help.
fn describe(part: &str) -> (&'static str, &'static str) {
    match part {
        "frame" => ("NAME", "A whole format, ccsds or sbas, whose parts the other flags override"),
        "sync-coding" => {
            ("HOW", "uncoded, or coded for a sync word inside a code that never ends [default: uncoded]")
        }
        "payload-bytes" => ("N", "The payload's length; with a length field, the most"),
        "payload-bits" => ("N", "The same, if it is not whole bytes"),
        "length-field" => ("BITS", "8 or 16 bits ahead of the payload that count its bytes [default: none]"),
        "crc" => {
            ("NAME", "A name from the CRC catalogue [default: crc-16/ibm-3740, or none with Reed–Solomon]")
        }
        "crc-start" => {
            ("WHERE", "The first thing that the CRC covers: message or sync-word [default: message]")
        }
        "reed-solomon" => {
            ("BASIS", "CCSDS's (255, 223) code, in the dual or the conventional basis [default: none]")
        }
        "interleaving" => ("N", "The Reed–Solomon words in a frame [default: 1]"),
        "whitening" => ("SEQUENCE", "ccsds, pn9 or lfsr:POLYNOMIAL[:SEED] [default: none]"),
        "precoding" => ("NAME", "nrzm, ahead of the encoder [default: none]"),
        "fec" => (
            "CODE",
            "conv:171,133 (octal taps; a minus inverts a branch), punctured as conv:171,133:101,110, \
             or ldpc:128,64, ldpc:256,128 or ldpc:512,256 [default: none]",
        ),
        "list-size" => {
            ("N", "The most Viterbi paths that are checked for one frame [default: from the CRC's width]")
        }
        _ => ("VALUE", "A part of the frame format"),
    }
}

impl FrameArgs {
    /// One user's format, unless no flag speaks of frames.
    pub(super) fn format(
        &self,
        sync_words: Option<&SyncWords>,
        place: Place,
    ) -> anyhow::Result<Option<FrameFormat>> {
        let mut parts = Vec::new();
        for (part, values) in &self.0 {
            parts.extend(place.pick(part, values)?.map(|value| (*part, value.clone())));
        }
        if parts.is_empty() {
            return Ok(None);
        }
        let spell =
            |SyncWords(words): &SyncWords| Vec::from_iter(words.iter().map(|Bits(word)| digits(word)));
        parts.extend(sync_words.map(|words| (SYNC_WORD, spell(words).join("/"))));
        let named = |error: crate::ConfigError| {
            by_flag(&error.within(&format!("users[{}]", place.index)), place.users)
        };
        FrameFormat::from_parts(parts).map(Some).map_err(named)
    }
}

/// Refuses to do `what` without a format.
pub(super) fn require_format(has_format: bool, what: &str) -> anyhow::Result<()> {
    ensure!(
        has_format,
        "{what} needs a frame format; give --sync-word with --payload-bytes or --length-field, or --frame ccsds"
    );
    Ok(())
}

/// The flags that give this format again.
pub(super) fn as_flags(format: &FrameFormat) -> String {
    let usual = FrameFormat::from_parts([(SYNC_WORD, "0x1ACFFC1D"), ("payload-bytes", "1")]);
    let usual = usual.map(|usual| usual.parts()).unwrap_or_default();
    // These are required, or their defaults follow from other parts.
    let always = [SYNC_WORD, "payload-bytes", "crc"];
    let mut parts = format.parts();
    parts.retain(|part| always.contains(&part.0) || part.0 != "list-size" && !usual.contains(part));
    let flag = |(part, value): &(&str, String)| format!("--{part} {}", crate::tools::values::quoted(value));
    Vec::from_iter(parts.iter().map(flag)).join(" ")
}

impl clap::Args for FrameArgs {
    fn augment_args(command: Command) -> Command {
        command.args(flags().map(|part| {
            let (value, help) = describe(part);
            let flag = Arg::new(part).long(part).value_name(value).help(help);
            flag.action(ArgAction::Append).help_heading("Frames (with --sync-word)")
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for FrameArgs {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = |part| (part, matches.get_many(part).into_iter().flatten().cloned().collect());
        Ok(Self(flags().map(given).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}

pub(super) fn json(label: &str, frame: &Frame) -> Value {
    json!({
        "label": label,
        "sample_index": frame.sample_index,
        "end_sample_index": frame.end_sample_index,
        "time_seconds": frame.time_seconds,
        "payload": hex(&frame.payload),
        "sinr_db": rounded(frame.sinr_db, 2),
        "level_db": rounded(frame.level_db, 2),
        "carrier_offset_cycles_per_symbol": rounded(frame.carrier_offset_cycles_per_symbol, 6),
        "carrier_offset_hz": frame.carrier_offset_hz.map(|hertz| rounded(hertz, 3)),
        "corrected_errors": frame.corrected_errors,
    })
}

pub(super) fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
