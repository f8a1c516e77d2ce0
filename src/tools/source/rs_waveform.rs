//! Rohde & Schwarz's `.wv`: tags in braces, of which `{WAVEFORM-SIZE:#…}` holds I and Q in 16 bits.

use std::io::{BufRead, Read};

use anyhow::{Context, Result, bail, ensure};

use super::Opened;
use super::input::Input;
use super::peek::Peek;
use super::reader::Counted;
use crate::SampleFormat;
use crate::tools::values;

/// The longest name of a tag, and the longest value that states no size.
const MAX_TEXT_BYTES: u64 = 1 << 20;

pub(super) fn is_waveform(start: &[u8]) -> bool {
    start.starts_with(b"{TYPE:")
}

pub(super) fn open(mut input: Input) -> Result<Opened> {
    let (stream, mut sample_rate_hz, mut warnings) = (&mut input.stream, None, Vec::new());
    let bytes = loop {
        until(stream, b'{')?;
        let name = until(stream, b':')?;
        // Binary values state their size, which counts the # before them.
        match name.rsplit_once('-').and_then(|(name, size)| Some((name, size.trim().parse::<u64>().ok()?))) {
            Some(("WWAVEFORM", _)) => {
                bail!("it is an encrypted Rohde & Schwarz waveform; save it unencrypted")
            }
            Some((name, size)) => {
                until(stream, b'#')?;
                if name == "WAVEFORM" {
                    break size.saturating_sub(1);
                }
                stream.skip(size.saturating_sub(1))?;
            }
            None => match (&*name, until(stream, b'}')?) {
                ("CLOCK", value) => sample_rate_hz = values::rate(&value).ok(),
                ("TYPE", value) if value.contains("MWV") => {
                    warnings.push("its segments are read one after another".into());
                }
                _ => {}
            },
        }
    };
    let reader = Counted::new(input.stream, bytes, b"}\r\n");
    let opened = Opened::new("Rohde & Schwarz waveform", reader, SampleFormat::Cs16.into());
    Ok(Opened { sample_rate_hz, warnings, stored_bytes: Some(bytes), ..opened })
}

/// The text before `end`. Both are consumed.
fn until(stream: &mut Peek, end: u8) -> Result<String> {
    let mut bytes = Vec::new();
    stream.take(MAX_TEXT_BYTES).read_until(end, &mut bytes).context("cannot read its header")?;
    ensure!(
        bytes.pop() == Some(end),
        "its Rohde & Schwarz header leads to no WAVEFORM tag; it is truncated, or holds no samples"
    );
    Ok(String::from_utf8_lossy(&bytes).trim().into())
}
