//! Packets as a stream of whole samples, though they may come late, twice or never.

use std::collections::{BTreeMap, VecDeque};

use bytes::{Buf, Bytes};

use super::Event;

/// A packet is lost once so many later ones have come.
const WINDOW: usize = 128;
/// The first packet is known once so many have come.
const FIRST_PACKETS: usize = 8;
/// So many packets are remembered, to tell one that comes again from a sender that starts again.
const REMEMBERED: usize = 256;

/// Part of what a message brought.
#[derive(Debug, PartialEq)]
pub(super) enum Piece {
    /// Not empty.
    Samples(Bytes),
    Event(Event),
}

pub(super) type Pieces = VecDeque<Piece>;

pub(super) fn warning(text: impl Into<String>) -> Piece {
    Piece::Event(Event::Warning(text.into()))
}

/// Hands on the first piece, or as much of it as fits.
pub(super) fn next_piece(pieces: &mut Pieces, buffer: &mut [u8]) -> Option<Event> {
    Some(match pieces.pop_front()? {
        Piece::Event(event) => event,
        Piece::Samples(mut samples) => {
            let bytes = samples.len().min(buffer.len());
            samples.copy_to_slice(&mut buffer[..bytes]);
            if !samples.is_empty() {
                pieces.push_front(Piece::Samples(samples));
            }
            Event::Data(bytes)
        }
    })
}

/// The frames that `lost` bytes reach into, and the bytes that are left of the last. The first `skip` bytes
/// belong to a frame that has been counted.
pub(super) fn cut_frames(lost: u64, skip: u64, frame: u64) -> (u64, u64) {
    match lost.checked_sub(skip) {
        Some(lost) => (lost.div_ceil(frame), (frame - lost % frame) % frame),
        None => (0, skip - lost),
    }
}

/// Widens each loss to whole frames, so that I and Q keep their places after it.
pub(super) struct Aligner {
    frame_bytes: u64,
    /// The bytes that were handed on of a frame that is not yet whole.
    phase: u64,
    /// The bytes that are still to come of a frame that a loss cut.
    skip: u64,
}

impl Aligner {
    pub(super) fn new(frame_bytes: usize) -> Self {
        Self { frame_bytes: frame_bytes as u64, phase: 0, skip: 0 }
    }

    pub(super) fn frame_bytes(&self) -> u64 {
        self.frame_bytes
    }

    pub(super) fn add(&mut self, mut samples: Bytes, pieces: &mut Pieces) {
        let skipped = self.skip.min(samples.len() as u64);
        samples.advance(skipped as usize);
        (self.skip, self.phase) =
            (self.skip - skipped, (self.phase + samples.len() as u64) % self.frame_bytes);
        pieces.extend((!samples.is_empty()).then_some(Piece::Samples(samples)));
    }

    pub(super) fn lose(&mut self, bytes: u64, pieces: &mut Pieces) {
        if bytes > 0 {
            let (frames, skip) = cut_frames(bytes.saturating_add(self.phase), self.skip, self.frame_bytes);
            (self.phase, self.skip) = (0, skip);
            pieces.extend((frames > 0).then_some(Piece::Event(Event::Gap(frames))));
        }
    }

    /// The next byte is this far into the sender's stream, whatever came before.
    pub(super) fn seek(&mut self, position: u64, pieces: &mut Pieces) {
        let phase = position % self.frame_bytes;
        if phase != self.phase || phase == 0 {
            pieces.extend((self.phase > 0).then_some(Piece::Event(Event::Gap(1))));
            (self.phase, self.skip) = (0, (self.frame_bytes - phase) % self.frame_bytes);
        }
    }
}

/// A packet in its turn.
pub(super) struct Ordered {
    pub count: u64,
    /// How many are missing before it; `None` for the first since the sender started.
    pub lost: Option<u64>,
    pub packet: Bytes,
}

/// Puts numbered packets in order.
#[derive(Default)]
pub(super) struct Reorder {
    /// `None` until the first has been handed on.
    next: Option<u64>,
    held: BTreeMap<u64, Bytes>,
    recent: VecDeque<(u64, Bytes)>,
    /// The last packet, if it was from the past and yet new.
    stray: Option<(u64, Bytes)>,
    ready: VecDeque<Ordered>,
}

impl Reorder {
    /// Whether the sender has started again, as two strays in a row show.
    pub(super) fn add(&mut self, count: u64, packet: Bytes) -> bool {
        let (mut restarted, given_up) =
            (false, self.recent.front().is_some_and(|&(oldest, _)| oldest < count));
        if self.next.is_some_and(|next| count < next) {
            if self.find(count).map_or(given_up, |earlier| *earlier == packet) {
                return false;
            }
            let near = |(other, _): &(u64, Bytes)| (1..=WINDOW as u64).contains(&other.abs_diff(count));
            let Some(stray) = self.stray.replace((count, packet.clone())).filter(near) else { return false };
            self.restart();
            self.held.extend([stray]);
            restarted = true;
        }
        self.stray = None;
        self.held.entry(count).or_insert(packet);
        self.release(if self.next.is_some() { WINDOW } else { FIRST_PACKETS });
        restarted
    }

    /// Stops waiting for what is missing.
    pub(super) fn flush(&mut self) {
        self.release(0);
    }

    pub(super) fn restart(&mut self) {
        self.flush();
        *self = Self { ready: std::mem::take(&mut self.ready), ..Self::default() };
    }

    pub(super) fn is_waiting(&self) -> bool {
        !self.held.is_empty()
    }

    /// Whether the packet may have this count: one that is still missing, or that of its twin.
    pub(super) fn fits(&self, count: u64, packet: &Bytes) -> bool {
        self.find(count).map_or(self.next.is_none_or(|next| count >= next), |earlier| earlier == packet)
    }

    pub(super) fn next(&mut self) -> Option<Ordered> {
        self.ready.pop_front()
    }

    fn find(&self, count: u64) -> Option<&Bytes> {
        let recent = self.recent.binary_search_by_key(&count, |&(count, _)| count).ok();
        self.held.get(&count).or(recent.map(|at| &self.recent[at].1))
    }

    /// Hands on what is due, and more until at most `kept` are held.
    fn release(&mut self, kept: usize) {
        while (self.held.len() > kept || self.next.is_some_and(|next| self.held.contains_key(&next)))
            && let Some((count, packet)) = self.held.pop_first()
        {
            if self.recent.len() == REMEMBERED {
                self.recent.pop_front();
            }
            self.recent.push_back((count, packet.clone()));
            let lost = self.next.replace(count + 1).map(|next| count - next);
            self.ready.push_back(Ordered { count, lost, packet });
        }
    }
}
