//! The header that GNU Radio's ZeroMQ sinks put before the samples when they pass tags.
//!
//! It holds the index of the first item, which reveals lost messages. The tags follow without a
//! length, so finding the samples means walking through each serialised value (PMT).

use std::collections::VecDeque;

use bytes::Buf;

use crate::tools::source::Event;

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
    warned_of_tags: bool,
}

impl Unwrapper {
    pub(in crate::tools::source) fn new(sample_bytes: usize) -> Self {
        Self { sample_bytes: sample_bytes as u64, ..Self::default() }
    }

    /// A flowgraph may come back with Pass Tags changed.
    pub(in crate::tools::source) fn expect_new_sink(&mut self) {
        self.tagged = None;
    }

    /// The message's samples. What comes before them is added to `events`.
    pub(in crate::tools::source) fn samples<'a>(
        &mut self,
        message: &'a [u8],
        events: &mut VecDeque<Event>,
    ) -> &'a [u8] {
        if message.is_empty() || !*self.tagged.get_or_insert(message.starts_with(SIGNATURE)) {
            return message;
        }
        let Some((index, samples)) = split_header(message) else {
            if !std::mem::replace(&mut self.warned_of_tags, true) {
                let warning = "dropping messages with unreadable tags; turn Pass Tags off";
                events.push_back(Event::Warning(warning.into()));
            }
            return &[];
        };
        if let Some((earlier, bytes)) = self.previous.replace((index, samples.len() as u64)) {
            match index.checked_sub(earlier) {
                Some(items) => events.extend(self.lost(items, bytes).map(Event::Gap)),
                None => events.push_back(Event::Warning("the flowgraph started again".into())),
            }
        }
        samples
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

/// The index of the first item, and the items.
fn split_header(message: &[u8]) -> Option<(u64, &[u8])> {
    let mut rest = message.strip_prefix(SIGNATURE)?;
    let (index, tags) = (rest.try_get_u64_le().ok()?, rest.try_get_u64_le().ok()?);
    for _ in 0..tags {
        // An offset, then the key, the value and the name of the block that made the tag.
        rest = skip_values(rest.get(8..)?, 3)?;
    }
    Some((index, rest))
}

/// What follows `count` serialised values. It counts instead of recursing, so depth costs nothing.
fn skip_values(mut rest: &[u8], mut count: u64) -> Option<&[u8]> {
    while count > 0 {
        let (bytes, children): (u64, u64) = match rest.try_get_u8().ok()? {
            0 | 1 | 6 => (0, 0),                            // true, false, null
            2 => (rest.try_get_u16().ok()?.into(), 0),      // symbol
            3 => (4, 0),                                    // i32
            4 | 11 | 13 => (8, 0),                          // f64, u64, i64
            5 => (16, 0),                                   // complex
            7 | 9 => (0, 2),                                // pair, dict
            8 | 12 => (0, rest.try_get_u32().ok()?.into()), // vector, tuple
            10 => (uniform_vector_bytes(&mut rest)?, 0),
            _ => return None,
        };
        rest = rest.get(usize::try_from(bytes).ok()?..)?;
        count = (count - 1).checked_add(children)?;
    }
    Some(rest)
}

/// Reads a uniform vector's header and gives the size of the rest.
fn uniform_vector_bytes(rest: &mut &[u8]) -> Option<u64> {
    // u8, i8, u16, i16, u32, i32, u64, i64, f32, f64, and complex of each float.
    const ELEMENT_BYTES: [u64; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];
    let element = ELEMENT_BYTES.get(usize::from(rest.try_get_u8().ok()?))?;
    let (count, padding) = (rest.try_get_u32().ok()?, rest.try_get_u8().ok()?);
    Some(u64::from(count) * element + u64::from(padding))
}
