//! What every kind of input has in common: a reader, and what is known when it opens.

use std::io::Read;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use anyhow::Result;

use super::encoding::Encoding;
use super::peek::Peek;
use crate::SampleFormat;

/// The outcome of one read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// This many bytes, never zero, were written to the start of the buffer.
    Data(usize),
    /// This many samples were lost here.
    Gap(u64),
    /// The next sample was taken at this time.
    Date(SystemTime),
    /// Something the user should know. It may quote the input.
    Warning(String),
    /// The samples contradict their format, as this says.
    Misread(String),
    /// There is no more.
    End,
}

/// One kind of input. Its data is as stored and may end inside a sample.
pub(super) trait Reader: Send {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event>;
}

/// What the user said of an input.
#[derive(Clone, Copy, Default)]
pub(super) struct Choices<'a> {
    pub format: Option<Encoding>,
    pub sample_rate_hz: Option<f64>,
    pub recording: Option<&'a str>,
    /// The channels of an input that cannot state them.
    pub antennas: Option<usize>,
    /// A file is still being written, and has ended once it has not grown for this long.
    pub follow: Option<Duration>,
    /// The VITA-49 stream to read.
    pub stream_id: Option<u32>,
}

impl Choices<'_> {
    pub(super) fn format_or_cf32(&self) -> Encoding {
        self.interleaved(self.format.unwrap_or(SampleFormat::Cf32.into()))
    }

    pub(super) fn interleaved(&self, encoding: Encoding) -> Encoding {
        encoding.with_antennas(self.antennas.unwrap_or(1))
    }
}

/// A reader and what its metadata says.
pub(super) struct Opened {
    pub kind: String,
    pub reader: Box<dyn Reader>,
    pub encoding: Encoding,
    /// The reader makes its own numbers, from text or from other sources, so their format is beyond doubt.
    pub converted: bool,
    pub sample_rate_hz: Option<f64>,
    pub frequency_hz: Option<f64>,
    /// When the first sample was taken.
    pub start: Option<SystemTime>,
    /// Another way to read it, for when nothing locks.
    pub tip: Option<String>,
    /// How the samples are stored, if the reader gives them in another encoding.
    pub stored_format: Option<String>,
    pub stored_bytes: Option<u64>,
    pub live: bool,
    pub files: Vec<PathBuf>,
    pub warnings: Vec<String>,
}

impl Opened {
    pub(super) fn new(kind: &str, reader: impl Reader + 'static, encoding: Encoding) -> Self {
        Self {
            kind: kind.into(),
            reader: Box::new(reader),
            encoding,
            converted: false,
            sample_rate_hz: None,
            frequency_hz: None,
            start: None,
            tip: None,
            stored_format: None,
            stored_bytes: None,
            live: false,
            files: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// The same, known to lie in an archive or to be compressed.
    pub(super) fn inside(self, wrapping: impl std::fmt::Display) -> Self {
        Self { kind: format!("{}, in {wrapping}", self.kind), ..self }
    }
}

/// The warning for an input that lacks so many `bytes` of the samples that it states.
pub(super) fn truncated(bytes: u64) -> String {
    format!("is truncated: {bytes} bytes of samples are missing")
}

/// As many bytes of samples as a header has stated.
pub(super) struct Counted {
    stream: Peek,
    /// The bytes still due, until the end has been reported.
    left: Option<u64>,
    /// What may follow the samples without a warning.
    ending: &'static [u8],
}

impl Counted {
    pub(super) fn new(stream: Peek, bytes: u64, ending: &'static [u8]) -> Self {
        Self { stream, left: Some(bytes), ending }
    }
}

impl Reader for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        let Some(left) = self.left.take() else { return Ok(Event::End) };
        Ok(match self.stream.by_ref().take(left).read(buffer)? {
            0 if left > 0 => Event::Warning(truncated(left)),
            0 if self.ending.starts_with(self.stream.peek(self.ending.len() + 1)?) => Event::End,
            0 => Event::Warning("more follows its samples, and is not read".into()),
            bytes => {
                self.left = Some(left - bytes as u64);
                Event::Data(bytes)
            }
        })
    }
}
