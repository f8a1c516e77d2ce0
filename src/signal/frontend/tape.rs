//! The recent samples, which every user reads in place.

use std::ops::Range;

use crate::C32;

/// A sliding buffer. Positions count samples from the start of the stream.
#[derive(Default)]
pub(crate) struct Tape {
    buffer: Vec<C32>,
    filled: usize,
    first: i64,
}

impl Tape {
    /// The position after the last sample.
    pub fn end(&self) -> i64 {
        self.first + self.filled as i64
    }

    /// Room for `count` more samples, which the caller fills.
    pub fn extend(&mut self, count: usize) -> &mut [C32] {
        let start = self.filled;
        self.filled += count;
        if self.filled > self.buffer.capacity() {
            self.buffer.reserve_exact(self.filled + self.filled / 8 - self.buffer.len());
        }
        if self.filled > self.buffer.len() {
            self.buffer.resize(self.filled, C32::ZERO);
        }
        &mut self.buffer[start..self.filled]
    }

    /// Gives up the samples before `position`, once that is worth moving the rest.
    pub fn release(&mut self, position: i64) {
        let spent = (position - self.first).clamp(0, self.filled as i64) as usize;
        if spent >= self.filled / 5 {
            self.buffer.copy_within(spent..self.filled, 0);
            self.first += spent as i64;
            self.filled -= spent;
        }
    }

    /// The samples within `range`. Reading through a view cannot depend on what else has arrived.
    pub fn view(&self, range: Range<i64>) -> View<'_> {
        View { samples: &self.buffer[..self.filled], first: self.first }.within(range)
    }
}

/// A stretch of the tape, with zeros all around it.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    samples: &'a [C32],
    first: i64,
}

impl<'a> View<'a> {
    /// Samples that start at the position `first`.
    pub fn new(samples: &'a [C32], first: i64) -> Self {
        Self { samples, first }
    }

    fn within(self, range: Range<i64>) -> Self {
        let offset = |position: i64| (position - self.first).clamp(0, self.samples.len() as i64) as usize;
        let (start, end) = (offset(range.start), offset(range.end));
        Self { samples: &self.samples[start..end], first: self.first + start as i64 }
    }

    pub fn samples(&self) -> &'a [C32] {
        self.samples
    }

    /// `count` samples from `start` on, if the view has them all.
    pub fn get(&self, start: i64, count: usize) -> Option<&'a [C32]> {
        self.samples.get(usize::try_from(start - self.first).ok()?..)?.get(..count)
    }

    /// Fills `out` with the samples from `start` on.
    pub fn copy(&self, start: i64, out: &mut [C32]) {
        let part = self.within(start..start + out.len() as i64);
        out.fill(C32::ZERO);
        if !part.samples.is_empty() {
            out[(part.first - start) as usize..][..part.samples.len()].copy_from_slice(part.samples);
        }
    }
}
