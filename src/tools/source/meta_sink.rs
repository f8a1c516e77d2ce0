//! GNU Radio's File Meta Sink: segments of samples, each with a header before it or in `NAME.hdr`.

use std::collections::VecDeque;
use std::io::Read;

use anyhow::{Context, Result};

use super::clock::{Clock, Time};
use super::encoding::{Encoding, Number};
use super::input::Input;
use super::peek::Peek;
use super::pmt::{self, Value};
use super::{Choices, Event, Opened, Reader, truncated};

/// The main dictionary has 149 bytes, and the user's follows it.
const PEEK_BYTES: usize = 512;

struct Header {
    encoding: Encoding,
    rate_hz: Option<f64>,
    frequency_hz: Option<f64>,
    time: Option<Time>,
    own_bytes: u64,
    /// Zero until the sink has finished the segment.
    segment_bytes: u64,
}

impl Header {
    fn parse(mut bytes: &[u8]) -> Option<Self> {
        let (length, mut entries) = (bytes.len(), pmt::dictionary(&mut bytes)?);
        let main_bytes = (length - bytes.len()) as u64;
        entries.extend(pmt::dictionary(&mut bytes).unwrap_or_default());
        let value =
            |key: &str| entries.iter().find(|(name, _)| *name == key.as_bytes()).map(|&(_, value)| value);
        let number = |key| if let Some(Value::Number(number)) = value(key) { Some(number) } else { None };
        let stored = match number("type")? as u8 {
            0 => Number::I8,
            1 => Number::I16,
            2 | 3 => Number::I32,
            5 => Number::F32,
            6 => Number::F64,
            _ => return None,
        };
        Some(Self {
            encoding: Encoding::new(stored, value("cplx")? == Value::Bool(true)),
            rate_hz: number("rx_rate").filter(|rate| rate.is_finite() && *rate > 0.0),
            frequency_hz: number("rx_freq"),
            time: if let Some(Value::Time(time)) = value("rx_time") { Some(time) } else { None },
            own_bytes: (number("strt")? as u64).max(main_bytes),
            segment_bytes: number("bytes")? as u64,
        })
    }
}

pub(super) fn is_header(start: &[u8]) -> bool {
    Header::parse(start).is_some()
}

/// The headers of a `.hdr` file, if it is one.
pub(super) fn detached(mut input: Input) -> Option<Peek> {
    (input.stored.is_some() && is_header(input.stream.peek(PEEK_BYTES).ok()?)).then_some(input.stream)
}

pub(super) fn open(mut input: Input, mut detached: Option<Peek>, choices: &Choices) -> Result<Opened> {
    let first = Header::parse(detached.as_mut().unwrap_or(&mut input.stream).peek(PEEK_BYTES)?);
    let Header { encoding, rate_hz, frequency_hz, .. } = first.context("its first header is damaged")?;
    let (encoding, stored_bytes) = (choices.interleaved(encoding), input.length());
    let reader = Segments {
        samples: input.stream,
        detached,
        frame_bytes: encoding.overridden(choices.format).frame_bytes() as u64,
        clock: Clock::new(rate_hz),
        events: VecDeque::new(),
        read_bytes: 0,
        left: Some(0),
    };
    let opened = Opened::new("GNU Radio File Meta Sink recording", reader, encoding);
    Ok(Opened { sample_rate_hz: rate_hz, frequency_hz, stored_bytes, ..opened })
}

struct Segments {
    samples: Peek,
    detached: Option<Peek>,
    frame_bytes: u64,
    clock: Clock,
    events: VecDeque<Event>,
    read_bytes: u64,
    /// Of the current segment, unless it runs to the end.
    left: Option<u64>,
}

impl Segments {
    fn next_segment(&mut self) -> Result<()> {
        let headers = self.detached.as_mut().unwrap_or(&mut self.samples);
        let Some(header) = Header::parse(headers.peek(PEEK_BYTES)?) else {
            self.left = None;
            if !self.samples.peek(1)?.is_empty() {
                self.events
                    .push_back(Event::Warning("a header is missing or damaged; reading on without".into()));
            }
            return Ok(());
        };
        headers.skip(header.own_bytes)?;
        let unfinished = header.segment_bytes == 0 && !is_header(headers.peek(PEEK_BYTES)?);
        self.left = (!unfinished).then_some(header.segment_bytes);
        self.events.extend(header.rate_hz.and_then(|rate| self.clock.set_rate(rate)));
        // The sink's own first header says 0 s, and a radio's first tag starts another before any sample.
        if self.read_bytes == 0 {
            self.clock.restart();
        }
        let sample = self.read_bytes / self.frame_bytes;
        self.events.extend(header.time.and_then(|time| self.clock.stamp(time, sample)));
        Ok(())
    }
}

impl Reader for Segments {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        while self.events.is_empty() && self.left == Some(0) {
            self.next_segment()?;
        }
        if let Some(event) = self.events.pop_front() {
            return Ok(event);
        }
        let bytes = self.samples.by_ref().take(self.left.unwrap_or(u64::MAX)).read(buffer)?;
        self.read_bytes += bytes as u64;
        Ok(match (bytes, self.left.take()) {
            (0, Some(left)) => Event::Warning(truncated(left)),
            (0, None) => Event::End,
            (_, left) => {
                self.left = left.map(|left| left - bytes as u64);
                Event::Data(bytes)
            }
        })
    }
}
