//! I/Q WAV files, read front to back so that a pipe works too.
//!
//! General WAV crates trust the header. SDR programs write RF64, many `data` chunks, and sizes
//! that wrapped at 4 GiB or were never filled in.

use std::io::Read;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail, ensure};
use bytes::Buf;

use super::encoding::{Encoding, Number};
use super::input::{Input, Stored};
use super::peek::Peek;
use super::{Event, Opened, dates, truncated};

const SIGNATURE_BYTES: usize = 12;
const CHUNK_HEADER_BYTES: usize = 8;
const ID3V1_BYTES: usize = 128;
const TAGS: [&[u8]; 6] = [b"ID3\x02\0", b"ID3\x03\0", b"ID3\x04\0", b"TAG+", b"APETAGEX", b"LYRICSBEGIN"];
/// Chunks that are added later, often without a change to the RIFF chunk's size.
const APPENDED_CHUNKS: [&[u8; 4]; 4] = [b"LIST", b"id3 ", b"ID3 ", b"auxi"];
/// How far past a tag another WAV is looked for. A tag may hold a picture.
const MAX_TAG_BYTES: usize = 1 << 20;
pub(super) const KIND: &str = "WAV file";
const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xFFFE;

pub(super) fn is_wav(start: &[u8]) -> bool {
    let kinds = [b"RIFF", b"RF64", b"BW64", b"RIFX"];
    kinds.iter().any(|kind| start.starts_with(*kind))
        && start.get(CHUNK_HEADER_BYTES..SIGNATURE_BYTES) == Some(b"WAVE")
}

/// The user's rate, if given, settles a header that states two.
pub(super) fn open(input: Input, rate_given: bool) -> Result<Opened> {
    let (length, stored, mut input) = (input.length(), input.stored, input.stream);
    let Header { format, frequency_hz, start, size, limit } =
        header(&mut input, stored.as_ref(), rate_given)?;
    let (encoding, sample_rate_hz) = format;
    let stored_bytes = length.map(|length| length.saturating_sub(input.position()));
    let tip = (encoding.complex && encoding.channels == 1).then(|| {
        let real = Encoding { complex: false, ..encoding };
        format!(
            "if its two channels are not I and Q, give --antennas 2, or --format {real} with --channel 0 or 1"
        )
    });
    let reader = Reader { input, stored, format, rate_given, size, left: size.unwrap_or(u64::MAX), limit };
    Ok(Opened {
        sample_rate_hz,
        frequency_hz,
        start,
        tip,
        stored_bytes,
        ..Opened::new(KIND, reader, encoding)
    })
}

struct Header {
    /// With the rate.
    format: (Encoding, Option<f64>),
    frequency_hz: Option<f64>,
    start: Option<SystemTime>,
    /// Of the first data chunk, unless it runs to the end.
    size: Option<u64>,
    /// No chunk reaches past this position.
    limit: u64,
}

/// Reads up to the first sample.
fn header(input: &mut Peek, stored: Option<&Stored>, rate_given: bool) -> Result<Header> {
    let (origin, mut frequency_hz, mut start) = (input.position(), None, None);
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
                if let fields @ &[_, 7 | 8, .., a, b, c, d] = input.peek(36)?
                    && size >= 36
                {
                    frequency_hz = Some(u32::from_le_bytes([a, b, c, d]).into()).filter(|&hertz| hertz > 0.0);
                    start = system_time(fields);
                }
            }
            _ => {}
        }
        input.skip(size)?;
        skip_padding(input, size)?;
    };
    let format = format.context("it has no fmt chunk before its samples")?;
    let end = origin.saturating_add(riff_bytes).saturating_add(CHUNK_HEADER_BYTES as u64);
    // Joined files may pass 4 GiB together, though no size has wrapped.
    let is_followed = |stored: &&Stored| {
        stored.length > Some(u32::MAX.into())
            && stored.open_at(end).is_ok_and(|rest| Peek::new(rest).peek(SIGNATURE_BYTES).is_ok_and(is_wav))
    };
    let length = stored.filter(is_followed).map(|_| end).or(stored.and_then(|stored| stored.length));
    let available = length.map(|length| length.saturating_sub(input.position()));
    // Some programs count the header too, or give the size that they gave the RIFF chunk.
    let counts_header =
        |size: &u64| length.is_some_and(|length| [length, length.saturating_sub(8)].contains(size));
    let size = data_bytes(stated, rf64_data_bytes, available).filter(|size| !counts_header(size));
    Ok(Header { format, frequency_hz, start, size, limit: end.max(length.unwrap_or(0)) })
}

/// Windows's SYSTEMTIME, whose third field is the day of the week.
fn system_time(mut fields: &[u8]) -> Option<SystemTime> {
    let [year, month, _, day, hour, minute, second, millis] = [(); 8].map(|()| fields.try_get_u16_le().ok());
    let date = dates::from_calendar([year?, month?, day?, hour?, minute?, second?])?;
    Some(date + Duration::from_millis(millis?.into()))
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
    ensure!(channels > 0, "its header states no channels");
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
    let (complex, channels) =
        if channels.is_multiple_of(2) { (true, channels / 2) } else { (false, channels) };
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
    stored: Option<Stored>,
    format: (Encoding, Option<f64>),
    rate_given: bool,
    /// Of the current data chunk, unless it runs to the end.
    size: Option<u64>,
    left: u64,
    /// No chunk reaches past this position.
    limit: u64,
}

impl Reader {
    /// Moves into another WAV that was joined to this one.
    fn next_file(&mut self) -> Result<Option<Event>> {
        let problem = match header(&mut self.input, self.stored.as_ref(), self.rate_given) {
            Ok(Header { format, start, size, limit, .. }) if format == self.format => {
                (self.size, self.left, self.limit) = (size, size.unwrap_or(u64::MAX), limit);
                return Ok(start.map(Event::Date));
            }
            Ok(_) => "its format or its rate differs".into(),
            Err(error) => format!("{error:#}"),
        };
        self.input = Peek::new(std::io::empty());
        Ok(Some(Event::Warning(format!("another WAV follows, and is not read: {problem}"))))
    }

    /// Moves past one chunk's header, and past its content too unless that is samples.
    fn next_chunk(&mut self) -> Result<Option<Event>> {
        skip_padding(&mut self.input, self.size.replace(0).unwrap_or(0))?;
        let room = self.limit.saturating_sub(self.input.position() + CHUNK_HEADER_BYTES as u64);
        let rest = self.input.peek(ID3V1_BYTES + SIGNATURE_BYTES)?;
        if is_wav(rest) {
            return self.next_file();
        }
        // What tagging programs append, outside any chunk.
        let is_tag = rest.starts_with(b"TAG")
            && rest.get(ID3V1_BYTES..).is_some_and(|it| it.is_empty() || is_wav(it))
            || TAGS.iter().any(|tag| rest.starts_with(tag));
        let Some((id, size)) = chunk_header(rest).filter(|_| !is_tag) else {
            let Some(next) = self.input.peek(MAX_TAG_BYTES)?.windows(SIGNATURE_BYTES).position(is_wav) else {
                return Ok(Some(Event::End));
            };
            self.input.skip(next as u64)?;
            return self.next_file();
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
