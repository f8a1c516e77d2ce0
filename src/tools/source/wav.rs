//! I/Q WAV files, read front to back so that a pipe works too.
//!
//! General WAV crates trust the header. SDR programs write RF64, many `data` chunks, and sizes
//! that wrapped at 4 GiB or were never filled in.

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
use bytes::Buf;

use super::encoding::{Encoding, Number};
use super::input::Input;
use super::peek::Peek;
use super::{Event, Opened, truncated};

const SIGNATURE_BYTES: usize = 12;
const CHUNK_HEADER_BYTES: usize = 8;
const ID3V1_BYTES: usize = 128;
const TAGS: [&[u8]; 6] = [b"ID3\x02\0", b"ID3\x03\0", b"ID3\x04\0", b"TAG+", b"APETAGEX", b"LYRICSBEGIN"];
/// Chunks that are added later, often without a change to the RIFF chunk's size.
const APPENDED_CHUNKS: [&[u8; 4]; 4] = [b"LIST", b"id3 ", b"ID3 ", b"auxi"];
const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xFFFE;

pub(super) fn is_wav(start: &[u8]) -> bool {
    let kinds = [b"RIFF", b"RF64", b"BW64", b"RIFX"];
    kinds.iter().any(|kind| start.starts_with(*kind))
        && start.get(CHUNK_HEADER_BYTES..SIGNATURE_BYTES) == Some(b"WAVE")
}

/// Reads up to the first sample. The user's rate, if given, settles a header that states two.
pub(super) fn open(input: Input, rate_given: bool) -> Result<Opened> {
    let (length, mut input, mut frequency_hz) = (input.length(), input.stream, None);
    let (kind, size) = chunk_header(input.peek(CHUNK_HEADER_BYTES)?).context("it has no WAV header")?;
    ensure!(
        &kind != b"RIFX",
        "it is a big-endian WAV (RIFX); convert it to an ordinary one, with sox for one"
    );
    input.skip(SIGNATURE_BYTES as u64)?;
    let (mut riff_bytes, mut rf64_data_bytes, mut format) = (size, None, None);
    let stated = loop {
        let (id, size) = chunk_header(input.peek(CHUNK_HEADER_BYTES)?)
            .context("it ends before any data chunk; it is truncated or damaged")?;
        input.skip(CHUNK_HEADER_BYTES as u64)?;
        match &id {
            b"data" => break size,
            b"fmt " => format = Some(parse_format(input.peek(size.min(40) as usize)?, rate_given)?),
            b"ds64" => {
                let mut sizes = input.peek(16)?;
                ensure!(size >= 16 && sizes.len() == 16, "its ds64 chunk is too short");
                (riff_bytes, rf64_data_bytes) = (sizes.get_u64_le(), Some(sizes.get_u64_le()));
            }
            // SpectraVue's chunk: two dates of 16 bytes, then the frequency. Others fill it with XML.
            b"auxi" => {
                if let [_, 7 | 8, .., a, b, c, d] = *input.peek(36)?
                    && size >= 36
                {
                    frequency_hz = Some(u32::from_le_bytes([a, b, c, d]).into()).filter(|&hertz| hertz > 0.0);
                }
            }
            _ => {}
        }
        input.skip(size)?;
        skip_padding(&mut input, size)?;
    };
    let (encoding, sample_rate_hz) = format.context("it has no fmt chunk before its samples")?;
    let available = length.map(|length| length.saturating_sub(input.position()));
    // Some programs count the header too, or give the size that they gave the RIFF chunk.
    let counts_header =
        |size: &u64| length.is_some_and(|length| [length, length.saturating_sub(8)].contains(size));
    let size = data_bytes(stated, rf64_data_bytes, available).filter(|size| !counts_header(size));
    let limit = riff_bytes.saturating_add(CHUNK_HEADER_BYTES as u64).max(length.unwrap_or(0));
    let reader = Reader { input, size, left: size.unwrap_or(u64::MAX), limit };
    Ok(Opened {
        sample_rate_hz,
        frequency_hz,
        stored_bytes: available,
        ..Opened::new("WAV file", reader, encoding)
    })
}

/// The true size of the first data chunk, or `None` if it runs to the end.
fn data_bytes(stated: u64, rf64: Option<u64>, available: Option<u64>) -> Option<u64> {
    const UNKNOWN: u64 = u32::MAX as u64;
    match (stated, rf64, available) {
        (UNKNOWN, Some(size @ 1..0x7FFF_FFFF_FFFF_0000), _) => Some(size),
        (0, _, None) | (UNKNOWN, ..) => None,
        // The placeholders of programs that write to a pipe, which may lead to a file.
        (0x7FFF_0000..=0x8000_0000 | 0xFFFF_0000.., ..) if available.is_none_or(|it| it < stated) => None,
        // The size field keeps only the low 32 bits.
        (_, None, Some(available)) => Some(stated + (available.saturating_sub(stated) & !UNKNOWN)),
        _ => Some(stated),
    }
}

fn parse_format(mut chunk: &[u8], rate_given: bool) -> Result<(Encoding, Option<f64>)> {
    ensure!(chunk.len() >= 16, "its fmt chunk is too short");
    let (mut tag, channels) = (chunk.get_u16_le(), usize::from(chunk.get_u16_le()));
    let (rate, byte_rate) = (chunk.get_u32_le(), chunk.get_u32_le());
    let (frame, bits) = (chunk.get_u16_le(), chunk.get_u16_le());
    if tag == EXTENSIBLE {
        tag = chunk.get(8..10).context("its extensible fmt chunk is too short")?.get_u16_le();
    }
    let number = match (tag, bits.div_ceil(8)) {
        (PCM, 1) => Number::U8,
        (PCM, 2) => Number::I16,
        (PCM, 3) => Number::I24,
        (PCM, 4) => Number::I32,
        (FLOAT, 4) => Number::F32,
        (FLOAT, 8) => Number::F64,
        _ => bail!("it has {bits}-bit samples of WAV format {tag}; save it as PCM or float, uncompressed"),
    };
    ensure!(
        channels == 1 || (channels > 0 && channels.is_multiple_of(2)),
        "it has {channels} channels; a recording has one real channel, or I and Q in pairs"
    );
    ensure!(
        usize::from(frame) == channels * number.bits() / 8,
        "its header contradicts itself: {channels} channels of {bits} bits do not make a {frame}-byte frame"
    );
    let consistent = byte_rate == 0 || byte_rate == rate.wrapping_mul(frame.into());
    ensure!(
        consistent || rate_given,
        "its header contradicts itself: {rate} frames of {frame} bytes per second are not {byte_rate} bytes; \
         give the true --sample-rate"
    );
    let (complex, channels) = (channels > 1, channels.div_ceil(2));
    let encoding = Encoding { channels, ..Encoding::new(number, complex) };
    Ok((encoding, (consistent && rate > 0).then_some(rate.into())))
}

fn chunk_header(bytes: &[u8]) -> Option<([u8; 4], u64)> {
    let (id, size) = bytes.split_first_chunk()?;
    Some((*id, u32::from_le_bytes(*size.first_chunk()?).into()))
}

/// A chunk of odd size is followed by a zero, which some programs leave out.
fn skip_padding(input: &mut Peek, size: u64) -> Result<()> {
    if size % 2 == 1 && input.peek(1)? == [0] {
        input.skip(1)?;
    }
    Ok(())
}

struct Reader {
    input: Peek,
    /// Of the current data chunk, unless it runs to the end.
    size: Option<u64>,
    left: u64,
    /// No chunk reaches past this position.
    limit: u64,
}

impl Reader {
    /// Moves past one chunk's header, and past its content too unless that is samples.
    fn next_chunk(&mut self) -> Result<Option<Event>> {
        skip_padding(&mut self.input, self.size.replace(0).unwrap_or(0))?;
        let room = self.limit.saturating_sub(self.input.position() + CHUNK_HEADER_BYTES as u64);
        let rest = self.input.peek(ID3V1_BYTES + 1)?;
        // What tagging programs append, outside any chunk.
        let is_tag = rest.starts_with(b"TAG") && rest.len() == ID3V1_BYTES
            || TAGS.iter().any(|tag| rest.starts_with(tag));
        let Some((id, size)) = chunk_header(rest).filter(|_| !is_tag) else {
            return Ok(Some(Event::End));
        };
        if &id == b"data" {
            self.input.skip(CHUNK_HEADER_BYTES as u64)?;
            (self.size, self.left) = (Some(size), size);
        } else if APPENDED_CHUNKS.contains(&&id)
            || size <= room && id.iter().all(|&c| c.is_ascii_alphanumeric() || b" _".contains(&c))
        {
            self.input.skip(CHUNK_HEADER_BYTES as u64 + size)?;
            skip_padding(&mut self.input, size)?;
        } else {
            (self.size, self.left) = (None, u64::MAX);
            let warning = "its header counts too few samples, as if never finished; reading to the end";
            return Ok(Some(Event::Warning(warning.into())));
        }
        Ok(None)
    }
}

impl super::Reader for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        while self.left == 0 {
            if let Some(event) = self.next_chunk()? {
                return Ok(event);
            }
        }
        let bytes = self.input.by_ref().take(self.left).read(buffer)?;
        self.left -= bytes as u64;
        Ok(match bytes {
            0 if self.size.take().is_some() => Event::Warning(truncated(self.left)),
            0 => Event::End,
            _ => Event::Data(bytes),
        })
    }
}
