//! GNU Radio's File Meta Sink: segments of samples, each with a header before it or in `NAME.hdr`.

use std::collections::VecDeque;
use std::io::Read;

use anyhow::{Context, Result, ensure};

use super::clock::{Clock, Time};
use super::encoding::{Encoding, Number};
use super::input::Input;
use super::peek::Peek;
use super::pmt::{self, Value};
use super::{CALIBRATION, Choices, Event, Opened, Reader, truncated};

/// The main dictionary has 149 bytes, and the user's follows it.
const PEEK_BYTES: usize = 512;
/// How far the headers are read ahead: two segments of the usual size, and more.
const AHEAD_BYTES: u64 = 40 << 20;

struct Header {
    encoding: Encoding,
    /// What the sink counts: a sample, a vector of them, or half of one.
    item_bytes: f64,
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
        let encoding = Encoding::new(stored, value("cplx")? == Value::Bool(true));
        Some(Self {
            encoding,
            item_bytes: number("size").filter(|&size| size >= 1.0).unwrap_or(encoding.frame_bytes() as f64),
            rate_hz: number("rx_rate").filter(|rate| rate.is_finite() && *rate > 0.0),
            frequency_hz: number("rx_freq"),
            time: if let Some(Value::Time(time)) = value("rx_time") { Some(time) } else { None },
            own_bytes: (number("strt")? as u64).max(main_bytes),
            segment_bytes: number("bytes")? as u64,
        })
    }

    fn items(&self) -> f64 {
        self.segment_bytes as f64 / self.item_bytes
    }

    /// The items per second by which `next` follows this one.
    fn pace_hz(&self, next: &Self) -> Option<f64> {
        Some(self.items() / next.time?.since(self.time?)).filter(|pace| pace.is_finite() && *pace > 0.0)
    }

    /// Whether the sink may have worked `next`'s stamp out, by counting this segment's items at that pace.
    fn leads_to(&self, next: &Self, pace_hz: f64) -> bool {
        self.pace_hz(next).is_some_and(|own| (pace_hz / own - 1.0).abs() * self.items() < 0.5)
    }
}

/// The headers of the first three segments, without consuming them.
fn first_headers(headers: &mut Peek, inline: bool) -> Result<Vec<Header>> {
    let (mut all, mut start) = (Vec::new(), 0);
    while all.len() < 3 && start < AHEAD_BYTES {
        let bytes = headers.peek(start as usize + PEEK_BYTES)?;
        let Some(header) = bytes.get(start as usize..).and_then(Header::parse) else { break };
        start = start.saturating_add(header.own_bytes).saturating_add(if inline {
            header.segment_bytes
        } else {
            0
        });
        all.pop_if(|last: &mut Header| last.segment_bytes == 0);
        all.push(header);
    }
    Ok(all)
}

/// The sink applies its Relative Rate to the stamps that it works out, but to the rate that it states only if
/// a radio's tag brought that. This is the pace of such stamps, if it is not the stated rate.
fn own_pace_hz(first: &[Header], given_hz: Option<f64>) -> Option<f64> {
    let [one, two, rest @ ..] = first else { return None };
    let (stated, pace) = (one.rate_hz?, one.pace_hz(two)?);
    let is_even = match rest {
        [three, ..] => two.leads_to(three, pace),
        [] => pace > stated || one.leads_to(two, stated / (stated / pace).round()),
    };
    // A radio that records in even bursts also has even stamps, but they do not start at zero.
    let is_sinks = given_hz.map_or(one.time == Some(Time { seconds: 0.0, fraction: 0.0 }), |given| {
        (given / stated - 1.0).abs() > CALIBRATION
    });
    (is_even && !one.leads_to(two, stated) && (is_sinks || pace > stated * (1.0 + CALIBRATION)))
        .then(|| format!("{pace:.8e}").parse().unwrap_or(pace))
}

pub(super) fn is_header(start: &[u8]) -> bool {
    Header::parse(start).is_some()
}

/// The headers of a `.hdr` file, if it is one.
pub(super) fn detached(mut input: Input) -> Option<Peek> {
    (input.stored.is_some() && is_header(input.stream.peek(PEEK_BYTES).ok()?)).then_some(input.stream)
}

pub(super) fn open(mut input: Input, mut detached: Option<Peek>, choices: &Choices) -> Result<Opened> {
    let inline = detached.is_none();
    ensure!(
        !inline || choices.follow.is_none(),
        "a File Meta Sink fills its headers in later; turn its Detached on, or wait and leave --live out"
    );
    let first = first_headers(detached.as_mut().unwrap_or(&mut input.stream), inline)?;
    let &Header { encoding, item_bytes, rate_hz, frequency_hz, .. } =
        first.first().context("its first header is damaged")?;
    let (encoding, stored_bytes) = (choices.interleaved(encoding), input.length());
    let read = encoding.overridden(choices.format);
    let frame_bytes = read.frame_bytes() as f64 * read.counts_per_frame();
    let pace_hz = own_pace_hz(&first, choices.sample_rate_hz);
    let sample_rate_hz = pace_hz.map(|pace| pace * item_bytes / frame_bytes).or(rate_hz);
    let doubt =
        sample_rate_hz.zip(rate_hz).filter(|(own, stated)| own != stated && choices.sample_rate_hz.is_none());
    let warnings = doubt.map(|(own, stated)| {
        format!("it states {stated} samples per second, but its time stamps count {own}; reading it at that")
    });
    let mut clock = Clock::new(choices.sample_rate_hz.or(sample_rate_hz));
    // A flag that differs from the stated rate gets its warning elsewhere.
    rate_hz.and_then(|rate| clock.set_rate(rate));
    let reader = Segments {
        samples: input.stream,
        detached,
        frame_bytes,
        clock,
        pace_hz,
        last: None,
        events: VecDeque::new(),
        read_bytes: 0,
        left: Some(0),
    };
    let opened = Opened::new("GNU Radio File Meta Sink recording", reader, encoding);
    Ok(Opened {
        sample_rate_hz,
        frequency_hz,
        stored_bytes,
        warnings: warnings.into_iter().collect(),
        ..opened
    })
}

struct Segments {
    samples: Peek,
    detached: Option<Peek>,
    frame_bytes: f64,
    clock: Clock,
    /// Of the stamps that the sink works out, unless that is the stated rate.
    pace_hz: Option<f64>,
    last: Option<Header>,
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
        // A stamp that the sink worked out at another pace than the samples' says nothing of them.
        let pace = self.pace_hz.or(header.rate_hz).filter(|pace| {
            self.clock
                .rate_hz()
                .is_some_and(|rate| (pace * header.item_bytes / self.frame_bytes / rate - 1.0).abs() > 1e-9)
        });
        let is_worked_out = self.last.as_ref().zip(pace).is_some_and(|(last, pace)| {
            last.leads_to(&header, pace)
                || self.read_bytes > 0 && last.segment_bytes == 0 && last.time == header.time
        });
        if let Some(time) = header.time.filter(|_| !is_worked_out) {
            self.events.extend(self.clock.stamp(time, (self.read_bytes as f64 / self.frame_bytes) as u64));
            self.events.extend(time.date().map(Event::Date));
        }
        self.last = Some(header);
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
