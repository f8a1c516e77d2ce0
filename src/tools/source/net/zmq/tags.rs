//! The header that GNU Radio's ZeroMQ sinks put before the samples when they pass tags.
//!
//! It holds the index of the first item, which reveals lost messages. The tags follow without a
//! length, so finding the samples means walking through each. A USRP's tags also reveal what it lost.

use bytes::{Buf, Bytes};

use crate::tools::source::Event;
use crate::tools::source::clock::Clock;
use crate::tools::source::pmt::{self, Value};
use crate::tools::source::sequence::{Aligner, Piece, Pieces, warning};

/// The magic number 0x5FF0 and version 1, from a little-endian host.
const SIGNATURE: &[u8] = &[0xF0, 0x5F, 1];

/// Takes the samples out of a sink's messages, whether or not it passes tags.
pub(in crate::tools::source) struct Unwrapper {
    sample_bytes: u64,
    aligner: Aligner,
    /// A first message that cannot be placed until the next shows the size of an item.
    held: Option<Bytes>,
    /// Whether the first message had a header; a sink does not change its mind.
    tagged: Option<bool>,
    /// The first item's index and the bytes of samples in the last message.
    previous: Option<(u64, u64)>,
    /// The size of the items that the index counts, once it has shown.
    item_bytes: Option<u64>,
    clock: Clock,
    warned_of_tags: bool,
}

impl Unwrapper {
    pub(in crate::tools::source) fn new(sample_bytes: usize, rate_hz: Option<f64>) -> Self {
        Self {
            sample_bytes: sample_bytes as u64,
            aligner: Aligner::new(sample_bytes),
            held: None,
            tagged: None,
            previous: None,
            item_bytes: None,
            clock: Clock::new(rate_hz),
            warned_of_tags: false,
        }
    }

    /// A flowgraph may come back with Pass Tags changed.
    pub(in crate::tools::source) fn expect_new_sink(&mut self) {
        self.tagged = None;
    }

    /// Adds the message's samples to `pieces`, with the gaps before and among them.
    pub(in crate::tools::source) fn add(&mut self, message: &Bytes, pieces: &mut Pieces) {
        if message.is_empty() {
            return;
        }
        if !*self.tagged.get_or_insert(message.starts_with(SIGNATURE)) {
            self.flush(pieces);
            return self.aligner.add(message.clone(), pieces);
        }
        let Some(header) = Header::parse(message) else {
            if !std::mem::replace(&mut self.warned_of_tags, true) {
                pieces.push_back(warning("dropping messages with unreadable tags; turn Pass Tags off"));
            }
            return;
        };
        let held = self.held.as_ref().and_then(|held| Header::parse(held));
        let earlier = held.map(|held| (held.index, held.samples.len() as u64)).or(self.previous);
        // An item may be a vector of samples or half of one. A loss only makes it look smaller.
        if let Some((index, bytes)) = earlier
            && let Some(items @ 1..) = header.index.checked_sub(index)
            && bytes > 0
            && bytes.is_multiple_of(items)
        {
            self.item_bytes = self.item_bytes.max(Some(bytes / items));
        }
        if earlier.is_none() && (header.index > 0 || header.tags.iter().any(|&(item, ..)| item > 0)) {
            self.held = Some(message.clone());
        } else {
            self.flush(pieces);
            self.place(message, header, pieces);
        }
    }

    /// Stops waiting for a second message.
    pub(in crate::tools::source) fn flush(&mut self, pieces: &mut Pieces) {
        if let Some(message) = self.held.take()
            && let Some(header) = Header::parse(&message)
        {
            self.place(&message, header, pieces);
        }
    }

    fn place(&mut self, message: &Bytes, Header { index, tags, samples }: Header, pieces: &mut Pieces) {
        let (sample_bytes, total) = (self.sample_bytes, samples.len());
        let item_bytes = self.item_bytes.unwrap_or(sample_bytes);
        if let Some((earlier, bytes)) = self.previous.replace((index, total as u64)) {
            match index.checked_sub(earlier) {
                Some(items) => {
                    self.aligner.lose(items.saturating_mul(item_bytes).saturating_sub(bytes), pieces)
                }
                None => {
                    self.clock.restart();
                    pieces.push_back(warning("the flowgraph started again"));
                }
            }
        }
        if self.item_bytes.is_some() || index == 0 {
            self.aligner.seek(index.saturating_mul(item_bytes), pieces);
        }
        let mut rest = message.slice_ref(samples);
        for (item, key, value) in tags {
            let events = match (key, value) {
                (b"rx_rate", Value::Number(rate)) => [self.clock.set_rate(rate), None],
                (b"rx_time", Value::Time(time)) => {
                    let sample = item.saturating_mul(item_bytes) / sample_bytes;
                    [self.clock.stamp(time, sample), time.date().map(Event::Date)]
                }
                _ => [None, None],
            };
            for event in events.into_iter().flatten() {
                let at = item.saturating_sub(index).saturating_mul(item_bytes).min(total as u64) as usize;
                self.aligner.add(rest.split_to(at.saturating_sub(total - rest.len())), pieces);
                match event {
                    Event::Gap(lost) => self.aligner.lose(lost.saturating_mul(sample_bytes), pieces),
                    event => pieces.push_back(Piece::Event(event)),
                }
            }
        }
        self.aligner.add(rest, pieces);
    }
}

struct Header<'a> {
    /// Of the first item.
    index: u64,
    /// Each one's item, key and value, in the order of the items, and at one item the rate first.
    tags: Vec<(u64, &'a [u8], Value<'a>)>,
    samples: &'a [u8],
}

impl<'a> Header<'a> {
    fn parse(message: &'a [u8]) -> Option<Self> {
        let mut rest = message.strip_prefix(SIGNATURE)?;
        let (index, count, mut tags) = (rest.try_get_u64_le().ok()?, rest.try_get_u64_le().ok()?, Vec::new());
        for _ in 0..count {
            let (item, key) = (rest.try_get_u64_le().ok()?, pmt::value(&mut rest)?);
            let (value, _block_name) = (pmt::value(&mut rest)?, pmt::value(&mut rest)?);
            if let Value::Symbol(key @ (b"rx_rate" | b"rx_time")) = key {
                tags.push((item, key, value));
            }
        }
        tags.sort_by_key(|&(item, key, _)| (item, key));
        Some(Self { index, tags, samples: rest })
    }
}
