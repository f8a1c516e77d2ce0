//! Copies of a running session's next samples.

use std::sync::{Arc, Mutex, Weak};

use tokio::sync::Notify;

use crate::network::server::sync::lock;

/// A session's taps. One that is dropped is forgotten.
#[derive(Default)]
pub(in crate::network::server) struct Taps(Mutex<Vec<Weak<Tap>>>);

pub(in crate::network::server) struct Tap {
    sample_bytes: usize,
    stretch: Mutex<Stretch>,
    pub full: Notify,
}

/// Samples, and the gaps between them.
#[derive(Default)]
pub(in crate::network::server) struct Stretch {
    bytes: Vec<u8>,
    /// Each unbroken run's first sample's index, and where in `bytes` it starts.
    runs: Vec<(u64, usize)>,
    /// The bytes that may still be taken.
    room: usize,
    /// Where in the stream, in bytes, the last run ends.
    end: Option<u64>,
}

impl Taps {
    /// A tap that takes up to so many samples.
    pub fn open(&self, samples: usize, sample_bytes: usize) -> Arc<Tap> {
        let room = samples * sample_bytes;
        let stretch = Stretch { bytes: Vec::with_capacity(room), room, ..Stretch::default() }.into();
        let tap = Arc::new(Tap { sample_bytes, stretch, full: Notify::new() });
        let mut taps = lock(&self.0);
        taps.retain(|tap| tap.strong_count() > 0);
        taps.push(Arc::downgrade(&tap));
        tap
    }

    /// Offers bytes that start `offset` bytes into the sample with this index.
    pub fn offer(&self, sample_index: u64, offset: usize, bytes: &[u8]) {
        lock(&self.0).retain(|tap| tap.upgrade().is_some_and(|tap| tap.copy(sample_index, offset, bytes)));
    }
}

impl Tap {
    pub fn bytes(&self) -> usize {
        lock(&self.stretch).bytes.len()
    }

    /// What it has. It takes no more.
    pub fn take(&self) -> Stretch {
        std::mem::take(&mut lock(&self.stretch))
    }

    /// False once it is full.
    fn copy(&self, sample_index: u64, offset: usize, mut bytes: &[u8]) -> bool {
        let (stretch, size) = (&mut *lock(&self.stretch), self.sample_bytes);
        let start = sample_index * size as u64 + offset as u64;
        let end = start + bytes.len() as u64;
        if stretch.end != Some(start) {
            let Some(aligned) = bytes.get((size - offset) % size..) else { return true };
            bytes = aligned;
            if !stretch.runs.is_empty() {
                stretch.room = stretch.room.saturating_sub(size_of::<(u64, usize)>());
            }
            stretch.bytes.truncate(stretch.bytes.len() / size * size);
            stretch.runs.push((sample_index + u64::from(offset > 0), stretch.bytes.len()));
        }
        let taken = bytes.len().min(stretch.room);
        stretch.bytes.extend(&bytes[..taken]);
        (stretch.room, stretch.end) = (stretch.room - taken, Some(end));
        if stretch.room == 0 {
            self.full.notify_one();
        }
        stretch.room > 0
    }
}

impl Stretch {
    pub fn bytes(&self) -> usize {
        self.bytes.len()
    }

    /// Each unbroken run, with its first sample's index.
    pub fn runs(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let ends = self.runs.iter().skip(1).map(|run| run.1).chain([self.bytes.len()]);
        self.runs.iter().zip(ends).map(|(&(index, start), end)| (index, &self.bytes[start..end]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tap_starts_on_a_whole_sample_keeps_gaps_and_stops_when_full() {
        let taps = Taps::default();
        let tap = taps.open(9, 4);
        taps.offer(7, 1, b"x");
        taps.offer(7, 2, b"xxaaaab");
        taps.offer(9, 1, b"bbbx");
        taps.offer(50, 0, &[b'c'; 99]);
        assert!(lock(&taps.0).is_empty());
        assert_eq!(tap.take().runs().collect::<Vec<_>>(), [(8, &b"aaaabbbb"[..]), (50, &[b'c'; 11])]);
    }
}
