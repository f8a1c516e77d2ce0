//! The header that GNU Radio's ZeroMQ sinks put before the samples when they pass tags.
//!
//! It holds the index of the first item, which reveals lost messages. The tags follow without a
//! length, so finding the samples means walking through each. A USRP's tags also reveal what it lost.

use std::collections::VecDeque;

use bytes::{Buf, Bytes};

use crate::tools::source::Event;
use crate::tools::source::clock::Clock;
use crate::tools::source::net::Piece;
use crate::tools::source::pmt::{self, Value};

/// The magic number 0x5FF0 and version 1, from a little-endian host.
const SIGNATURE: &[u8] = &[0xF0, 0x5F, 1];

/// Takes the samples out of a sink's messages, whether or not it passes tags.
#[derive(Default)]
pub(in crate::tools::source) struct Unwrapper {
    sample_bytes: u64,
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
        Self { sample_bytes: sample_bytes as u64, clock: Clock::new(rate_hz), ..Self::default() }
    }

    /// A flowgraph may come back with Pass Tags changed.
    pub(in crate::tools::source) fn expect_new_sink(&mut self) {
        self.tagged = None;
    }

    /// Adds the message's samples to `pieces`, with the gaps before and among them.
    pub(in crate::tools::source) fn add(&mut self, message: &Bytes, pieces: &mut VecDeque<Piece>) {
        let warning = |text: &str| Piece::Event(Event::Warning(text.into()));
        if message.is_empty() {
            return;
        }
        if !*self.tagged.get_or_insert(message.starts_with(SIGNATURE)) {
            return pieces.push_back(Piece::Samples(message.clone()));
        }
        let Some(Header { index, tags, samples }) = Header::parse(message) else {
            if !std::mem::replace(&mut self.warned_of_tags, true) {
                pieces.push_back(warning("dropping messages with unreadable tags; turn Pass Tags off"));
            }
            return;
        };
        if let Some((earlier, bytes)) = self.previous.replace((index, samples.len() as u64)) {
            match index.checked_sub(earlier) {
                Some(items) => {
                    pieces.extend(self.lost(items, bytes).map(|lost| Piece::Event(Event::Gap(lost))))
                }
                None => {
                    self.clock.restart();
                    pieces.push_back(warning("the flowgraph started again"));
                }
            }
        }
        let item_bytes = self.item_bytes.unwrap_or(self.sample_bytes);
        let (mut rest, total) = (message.slice_ref(samples), samples.len());
        for (item, key, value) in tags {
            let event = match (key, value) {
                (b"rx_rate", Value::Number(rate)) => self.clock.set_rate(rate),
                (b"rx_time", Value::Time(time)) => {
                    self.clock.stamp(time, item.saturating_mul(item_bytes) / self.sample_bytes)
                }
                _ => None,
            };
            if let Some(event) = event {
                let at = item.saturating_sub(index).saturating_mul(item_bytes).min(total as u64) as usize;
                let before = rest.split_to(at.saturating_sub(total - rest.len()));
                pieces.extend((!before.is_empty()).then_some(Piece::Samples(before)));
                pieces.push_back(Piece::Event(event));
            }
        }
        pieces.extend((!rest.is_empty()).then_some(Piece::Samples(rest)));
    }

    /// The samples lost, if `bytes` arrived while the index moved by `items`.
    fn lost(&mut self, items: u64, bytes: u64) -> Option<u64> {
        // An item may be a vector of samples or half of one. A loss only makes it look smaller.
        if items > 0 && bytes > 0 && bytes.is_multiple_of(items) {
            self.item_bytes = self.item_bytes.max(Some(bytes / items));
        }
        let sent = items.saturating_mul(self.item_bytes.unwrap_or(self.sample_bytes));
        Some(sent.saturating_sub(bytes) / self.sample_bytes).filter(|&samples| samples > 0)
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
