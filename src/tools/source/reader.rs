//! What every kind of input has in common: a reader, and what is known when it opens.

use std::path::PathBuf;

use anyhow::Result;

use super::encoding::Encoding;
use crate::SampleFormat;

/// The outcome of one read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// This many bytes, never zero, were written to the start of the buffer.
    Data(usize),
    /// This many samples were lost here.
    Gap(u64),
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
