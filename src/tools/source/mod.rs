//! Where samples come from: files, pipes and radios on the network.
//!
//! A reader for each kind of input yields the bytes as they are stored. [`Source`] cuts them at
//! whole samples and converts the encodings that [`SampleFormat`] lacks. All of it blocks, so it
//! belongs on a thread outside any async runtime.

mod args;
mod encoding;
mod file;
#[cfg(any(test, feature = "__fuzz"))]
pub mod fuzz;
pub(crate) mod guess;
mod peek;
mod reconnect;
mod rtl_tcp;
mod sigmf;
#[cfg(test)]
mod tests;
mod wav;
mod zmq;

use std::collections::VecDeque;
use std::path::PathBuf;

use anyhow::{Context, Result};

pub(crate) use args::SourceArgs;
use encoding::Encoding;
pub(crate) use sigmf::SigmfWriter;

use crate::SampleFormat;

/// What is known of an input before its first sample.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Info {
    /// The format of the bytes that [`Source::read`] gives.
    pub format: SampleFormat,
    /// From `--sample-rate` or the metadata.
    pub sample_rate_hz: Option<f64>,
    /// For showing progress; it may be a little high.
    pub total_samples: Option<u64>,
    /// The sender cannot wait for its reader.
    pub live: bool,
    /// Every file that is read, none of which an output may replace.
    pub files: Vec<PathBuf>,
}

/// The outcome of one read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// This many bytes, never zero, were written to the start of the buffer.
    Data(usize),
    /// This many samples were lost here.
    Gap(u64),
    /// Something the user should know. It may quote the input.
    Warning(String),
    /// There is no more.
    End,
}

/// One kind of input. Its data is as stored and may end inside a sample.
trait Reader: Send {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event>;
}

/// A reader and what its metadata says.
struct Opened {
    reader: Box<dyn Reader>,
    encoding: Encoding,
    sample_rate_hz: Option<f64>,
    stored_bytes: Option<u64>,
    live: bool,
    files: Vec<PathBuf>,
    warnings: Vec<String>,
}

impl Opened {
    fn new(reader: impl Reader + 'static, encoding: Encoding) -> Self {
        let (reader, files, warnings) = (Box::new(reader), Vec::new(), Vec::new());
        Self { reader, encoding, sample_rate_hz: None, stored_bytes: None, live: false, files, warnings }
    }
}

/// An open input.
pub(crate) struct Source {
    name: String,
    info: Info,
    reader: Box<dyn Reader>,
    encoding: Encoding,
    warnings: VecDeque<String>,
    /// The start of a frame that the last read cut.
    partial: Vec<u8>,
    unconverted: Vec<u8>,
    delivered: u64,
    limit: u64,
    ended: bool,
}

impl Source {
    /// The most stored bytes converted at a time, whatever the number of channels.
    const CONVERSION_BYTES: usize = 1 << 20;

    fn new(name: String, opened: Opened, limit: Option<u64>) -> Self {
        let Opened { reader, encoding, sample_rate_hz, stored_bytes, live, files, warnings } = opened;
        let stored_samples = stored_bytes.map(|bytes| bytes / encoding.frame_bytes() as u64);
        let total_samples = stored_samples.into_iter().chain(limit).min();
        Self {
            name,
            info: Info { format: encoding.format(), sample_rate_hz, total_samples, live, files },
            reader,
            encoding,
            warnings: warnings.into(),
            partial: Vec::new(),
            unconverted: Vec::new(),
            delivered: 0,
            limit: limit.unwrap_or(u64::MAX),
            ended: false,
        }
    }

    pub(crate) fn info(&self) -> &Info {
        &self.info
    }

    /// Waits for the next event. Data is whole samples, and `buffer` must have room for one.
    pub(crate) fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        assert!(buffer.len() >= self.info.format.bytes_per_sample(), "no room for a sample");
        loop {
            if let Some(warning) = self.warnings.pop_front() {
                return Ok(Event::Warning(format!("{}: {warning}", self.name)));
            }
            if self.ended || self.delivered == self.limit {
                return Ok(Event::End);
            }
            match self.read_samples(buffer).with_context(|| format!("cannot read {}", self.name))? {
                Event::Data(0) => {}
                Event::Data(bytes) => return Ok(Event::Data(bytes)),
                Event::Gap(samples) => {
                    self.partial.clear();
                    if samples > 0 {
                        return Ok(Event::Gap(samples));
                    }
                }
                Event::Warning(warning) => self.warnings.push_back(warning),
                Event::End => self.end(),
            }
        }
    }

    /// One read of the reader, which gives `Data(0)` if it completes no sample.
    fn read_samples(&mut self, buffer: &mut [u8]) -> Result<Event> {
        let (frame, sample) = (self.encoding.frame_bytes(), self.info.format.bytes_per_sample());
        let room = ((buffer.len() / sample) as u64).min(self.limit - self.delivered) as usize;
        let stored = if self.encoding.is_native() {
            &mut buffer[..room * frame]
        } else {
            self.unconverted.resize(room.min(Self::CONVERSION_BYTES.div_ceil(frame)) * frame, 0);
            &mut self.unconverted[..]
        };
        let (start, rest) = stored.split_at_mut(self.partial.len());
        let filled = match self.reader.read(rest)? {
            Event::Data(bytes) => start.len() + bytes,
            other => return Ok(other),
        };
        start.copy_from_slice(&self.partial);
        let samples = filled / frame;
        self.partial.clear();
        self.partial.extend_from_slice(&stored[samples * frame..filled]);
        if !self.encoding.is_native() {
            self.encoding.convert(&self.unconverted[..samples * frame], buffer);
        }
        self.delivered += samples as u64;
        Ok(Event::Data(samples * sample))
    }

    fn end(&mut self) {
        self.ended = true;
        if !self.partial.is_empty() {
            let (left, whole) = (self.partial.len(), self.encoding.frame_bytes());
            self.warnings.push_back(format!(
                "ends inside a sample ({left} of {whole} bytes); it is truncated, or the format is wrong"
            ));
        } else if self.delivered == 0 {
            self.warnings.push_back("holds no samples".into());
        }
    }
}
