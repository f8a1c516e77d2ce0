//! The recent samples, which every user reads in place.

use std::ops::Range;

use super::planes::pick;
use crate::C32;

/// A sliding buffer. Positions count samples from the start of the stream, and each has one element
/// for each antenna.
pub(crate) struct Tape {
    buffer: Vec<C32>,
    antennas: usize,
    /// In elements.
    filled: usize,
    first: i64,
}

impl Default for Tape {
    fn default() -> Self {
        Self::new(1)
    }
}

impl Tape {
    pub fn new(antennas: usize) -> Self {
        Self { buffer: Vec::new(), antennas, filled: 0, first: 0 }
    }

    /// The position after the last sample.
    pub fn end(&self) -> i64 {
        self.first + (self.filled / self.antennas) as i64
    }

    /// Room for `count` more samples, which the caller fills.
    pub fn extend(&mut self, count: usize) -> &mut [C32] {
        let start = self.filled;
        self.filled += count * self.antennas;
        if self.filled > self.buffer.capacity() {
            self.buffer.reserve_exact(self.filled + self.filled / 8 - self.buffer.len());
        }
        if self.filled > self.buffer.len() {
            self.buffer.resize(self.filled, C32::ZERO);
        }
        &mut self.buffer[start..self.filled]
    }

    /// Takes back the last `count` samples.
    pub fn retract(&mut self, count: usize) {
        self.filled -= count * self.antennas;
    }

    /// Gives up the samples before `position`, once that is worth moving the rest.
    pub fn release(&mut self, position: i64) {
        let first = position.clamp(self.first, self.end());
        let spent = (first - self.first) as usize * self.antennas;
        if spent >= self.filled / 5 {
            self.buffer.copy_within(spent..self.filled, 0);
            (self.first, self.filled) = (first, self.filled - spent);
        }
    }

    /// The samples within `range`. Reading through a view cannot depend on what else has arrived.
    pub fn view(&self, range: Range<i64>) -> View<'_> {
        View::interleaved(&self.buffer[..self.filled], self.first, self.antennas).within(range)
    }
}

/// A stretch of the tape, with zeros all around it.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    samples: &'a [C32],
    first: i64,
    antennas: usize,
}

impl<'a> View<'a> {
    /// So many antennas' samples, which start at the position `first`.
    pub fn interleaved(samples: &'a [C32], first: i64, antennas: usize) -> Self {
        Self { samples, first, antennas }
    }

    fn within(self, range: Range<i64>) -> Self {
        let count = (self.samples.len() / self.antennas) as i64;
        let [start, end] =
            [range.start, range.end].map(|position| (position - self.first).clamp(0, count) as usize);
        Self {
            samples: &self.samples[start * self.antennas..end * self.antennas],
            first: self.first + start as i64,
            ..self
        }
    }

    /// The positions that it holds.
    pub fn positions(&self) -> Range<i64> {
        self.first..self.first + (self.samples.len() / self.antennas) as i64
    }

    pub fn antennas(&self) -> usize {
        self.antennas
    }

    pub fn samples(&self) -> &'a [C32] {
        self.samples
    }

    /// `count` samples from `start` on, if the view has them all.
    pub fn get(&self, start: i64, count: usize) -> Option<&'a [C32]> {
        self.samples
            .get(usize::try_from(start - self.first).ok()?.checked_mul(self.antennas)?..)?
            .get(..count * self.antennas)
    }

    /// Fills `out` with the samples from `start` on.
    pub fn copy(&self, start: i64, out: &mut [C32]) {
        let part = self.within(start..start + (out.len() / self.antennas) as i64);
        if part.samples.len() < out.len() {
            out.fill(C32::ZERO);
        }
        if !part.samples.is_empty() {
            out[(part.first - start) as usize * self.antennas..][..part.samples.len()]
                .copy_from_slice(part.samples);
        }
    }

    /// The same for one antenna alone.
    pub fn copy_antenna(&self, antenna: usize, start: i64, out: &mut [C32]) {
        if self.antennas == 1 {
            return self.copy(start, out);
        }
        let part = self.within(start..start + out.len() as i64);
        if part.samples.len() < out.len() * self.antennas {
            out.fill(C32::ZERO);
        }
        let out = out.get_mut((part.first - start).max(0) as usize..).unwrap_or_default();
        pick(part.samples, self.antennas, antenna, out);
    }
}
