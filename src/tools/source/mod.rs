//! Where samples come from: files, pipes and radios on the network.
//!
//! A reader for each kind of input yields the bytes as they are stored. [`Source`] cuts them at
//! whole samples and converts the encodings that [`SampleFormat`] lacks. All of it blocks, so it
//! belongs on a thread outside any async runtime.

mod antennas;
mod archive;
mod args;
pub(crate) mod clipping;
mod clock;
mod compression;
mod dates;
mod encoding;
mod file;
mod fit;
mod foreign;
#[cfg(any(test, feature = "__fuzz"))]
pub mod fuzz;
mod growing;
mod guess;
mod input;
mod mat;
mod meta_sink;
mod name;
mod net;
mod npy;
mod packed;
mod parts;
mod peek;
mod pmt;
mod reader;
mod rs_waveform;
mod sdriq;
mod sequence;
mod sigmf;
mod tar;
#[cfg(test)]
mod tests;
mod text;
mod vita49;
mod wav;

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};

pub(crate) use args::SourceArgs;
pub(crate) use dates::Dates;
use encoding::Encoding;
pub(crate) use reader::Event;
use reader::{Choices, Opened, Reader, truncated};
pub(crate) use sigmf::SigmfWriter;

use crate::SampleFormat;

/// Rates that differ by no more than this share are one rate, calibrated.
const CALIBRATION: f64 = 1e-3;
/// A time stamp that is more samples ahead than this marks no loss.
const MAX_GAP: f64 = (1u64 << 40) as f64;

/// What is known of an input before its first sample.
#[derive(Clone, Debug)]
pub(crate) struct Info {
    /// What it is, such as `WAV file, in gzip`.
    pub kind: String,
    /// How its samples are stored, by the name that `--format` takes.
    pub stored_format: String,
    /// Where the radio was tuned, if that is stated.
    pub frequency_hz: Option<f64>,
    /// The format of the bytes that [`Source::read`] gives.
    pub format: SampleFormat,
    /// How many samples make a frame: one of each antenna. Counts and indices are of frames.
    pub antennas: usize,
    /// From `--sample-rate` or the metadata.
    pub sample_rate_hz: Option<f64>,
    /// For showing progress; it may be a little high.
    pub total_samples: Option<u64>,
    /// The sender cannot wait for its reader.
    pub live: bool,
    /// It is a file that is followed while it is written.
    pub growing: bool,
    /// When its samples were taken. More dates come as it is read.
    pub dates: Dates,
    /// Another way to read it, for when nothing locks.
    pub tip: Option<String>,
    /// Every file that is read, none of which an output may replace.
    pub files: Vec<PathBuf>,
}

impl Info {
    pub(crate) fn frame_bytes(&self) -> usize {
        self.format.bytes_per_sample() * self.antennas
    }
}

/// An open input.
pub(crate) struct Source {
    name: String,
    info: Info,
    reader: Box<dyn Reader>,
    encoding: Encoding,
    warnings: VecDeque<String>,
    /// The first samples as stored, until they have been checked against the format.
    unchecked: Option<guess::Excerpt>,
    /// The start of a frame that the last read cut.
    partial: Vec<u8>,
    unconverted: Vec<u8>,
    delivered: u64,
    lost: u64,
    /// When a radio that states no dates is next dated by this computer's clock.
    next_date: Option<SystemTime>,
    /// The size of its files when they were opened.
    file_bytes: u64,
    limit: u64,
    ended: bool,
}

impl Source {
    /// The most stored bytes converted at a time, whatever the number of channels.
    const CONVERSION_BYTES: usize = 1 << 20;
    const DATING_INTERVAL: Duration = Duration::from_secs(1);

    fn new(name: String, opened: Opened, limit: Option<u64>) -> Self {
        let Opened { kind, encoding, sample_rate_hz, frequency_hz, stored_bytes, live, files, .. } = opened;
        let stored_format = opened.stored_format.unwrap_or_else(|| encoding.to_string());
        let (format, antennas, dates) = (encoding.format(), encoding.antennas, Dates::default());
        opened.start.into_iter().for_each(|start| dates.add(0, start));
        let stored_samples = stored_bytes.map(|bytes| bytes / encoding.frame_bytes() as u64);
        let total_samples = stored_samples.into_iter().chain(limit).min();
        Self {
            name,
            file_bytes: growing::bytes(&files),
            info: Info {
                kind,
                stored_format,
                frequency_hz,
                format,
                antennas,
                sample_rate_hz,
                total_samples,
                live,
                growing: false,
                dates,
                tip: opened.tip,
                files,
            },
            reader: opened.reader,
            encoding,
            warnings: opened.warnings.into(),
            unchecked: (!opened.converted).then(guess::Excerpt::default),
            partial: Vec::new(),
            unconverted: Vec::new(),
            delivered: 0,
            lost: 0,
            next_date: (live && opened.start.is_none()).then_some(SystemTime::UNIX_EPOCH),
            limit: limit.unwrap_or(u64::MAX),
            ended: false,
        }
    }

    pub(crate) fn info(&self) -> &Info {
        &self.info
    }

    /// Waits for the next event. Data is whole frames, and `buffer` must have room for one.
    pub(crate) fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        assert!(buffer.len() >= self.info.frame_bytes(), "no room for a sample");
        loop {
            if let Some(warning) = self.warnings.pop_front() {
                return Ok(Event::Warning(format!("{}: {warning}", self.name)));
            }
            let ended = self.ended || self.delivered == self.limit;
            let excerpt = self.unchecked.take_if(|excerpt| ended || excerpt.is_full());
            if let Some(likely) = excerpt.and_then(|excerpt| excerpt.doubt(self.encoding)) {
                return Ok(Event::Misread(format!(
                    "the bytes look like {likely}, not {}; try --format {likely}",
                    self.encoding
                )));
            }
            if ended {
                return Ok(Event::End);
            }
            let event = self.read_samples(buffer).or_else(|error| self.end_at_damage(error));
            match event.with_context(|| format!("cannot read {}", self.name))? {
                Event::Data(0) => {}
                Event::Data(bytes) => {
                    self.date_arrival();
                    return Ok(Event::Data(bytes));
                }
                Event::Date(date) => {
                    self.next_date = None;
                    self.info.dates.add(self.delivered.saturating_add(self.lost), date);
                }
                Event::Gap(samples) => {
                    self.partial.clear();
                    self.lost = self.lost.saturating_add(samples);
                    if samples > 0 {
                        return Ok(Event::Gap(samples));
                    }
                }
                Event::Warning(warning) => self.warnings.push_back(warning),
                Event::Misread(problem) => return Ok(Event::Misread(problem)),
                Event::End => self.end(),
            }
        }
    }

    fn date_arrival(&mut self) {
        if let Some(due) = &mut self.next_date
            && let now = SystemTime::now()
            && *due <= now
        {
            *due = now + Self::DATING_INTERVAL;
            self.info.dates.add(self.delivered.saturating_add(self.lost), now);
        }
    }

    /// One read of the reader, which gives `Data(0)` if it completes no sample.
    fn read_samples(&mut self, buffer: &mut [u8]) -> Result<Event> {
        let (frame, sample) = (self.encoding.frame_bytes(), self.info.frame_bytes());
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
        if let Some(excerpt) = &mut self.unchecked {
            excerpt.add(&stored[..samples * frame]);
        }
        if !self.encoding.is_native() {
            self.encoding.convert(&self.unconverted[..samples * frame], buffer);
        }
        self.delivered += samples as u64;
        Ok(Event::Data(samples * sample))
    }

    /// Compressed input is read as far as it goes.
    fn end_at_damage(&mut self, error: anyhow::Error) -> Result<Event> {
        let cause = error.downcast_ref::<std::io::Error>().and_then(|error| error.get_ref());
        if !cause.is_some_and(|cause| cause.is::<compression::Stop>()) {
            return Err(error);
        }
        self.ended = true;
        Ok(Event::Warning(error.to_string()))
    }

    fn end(&mut self) {
        self.ended = true;
        if !self.info.growing && growing::bytes(&self.info.files) > self.file_bytes {
            self.warnings
                .push_back("it grew while it was read; --live follows a file that is being written".into());
        }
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
