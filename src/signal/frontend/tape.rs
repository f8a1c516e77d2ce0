//! The recent samples, which every user reads in place.

use std::ops::Range;

use rayon::prelude::*;

use super::planes::pick;
use super::pulse::MatchedFilter;
use super::spline::Spline;
use crate::settings::C32;
use crate::signal::dsp::aligned::Aligned;

/// The samples that one thread prefilters at a time.
const PIECE: usize = 8192;

/// A sliding buffer. Positions count samples from the start of the stream, and each has one element
/// for each antenna.
pub(crate) struct Tape {
    buffer: Aligned,
    antennas: usize,
    /// In elements.
    filled: usize,
    first: i64,
    /// The newest samples after the matched filter's fixed stage, while users share that.
    prefiltered: Option<Box<Tape>>,
}

impl Default for Tape {
    fn default() -> Self {
        Self::new(1)
    }
}

impl Tape {
    pub fn new(antennas: usize) -> Self {
        Self { buffer: Aligned::default(), antennas, filled: 0, first: 0, prefiltered: None }
    }

    /// The position after the last sample.
    pub fn end(&self) -> i64 {
        self.first + (self.filled / self.antennas) as i64
    }

    /// Room for `count` more samples, which the caller fills.
    pub fn extend(&mut self, count: usize) -> &mut [C32] {
        let start = self.filled;
        self.filled += count * self.antennas;
        if self.filled > self.buffer.len() {
            self.buffer.resize(self.filled + self.filled / 8);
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
        let all = View::interleaved(&self.buffer[..self.filled], self.first, self.antennas);
        let prefiltered = self.prefiltered.as_ref().map(|it| (&it.buffer[..it.filled], it.first));
        View { prefiltered, ..all.within(range) }
    }

    /// Runs the `filter`'s fixed stage from a position to the tape's end, or no longer. That changes no chip:
    /// a user who does not find its stretch there works it out itself.
    pub fn share_prefilter(&mut self, filter: &MatchedFilter, from: Option<i64>) {
        let kept = self.prefiltered.take();
        let Some((spline, from)) = filter.spline(self.antennas).zip(from) else { return };
        let (margin, mut shared) = (spline.margin() as i64, kept.unwrap_or_default());
        let from = from.max(self.first + margin);
        if shared.end() < from {
            (shared.first, shared.filled) = (from, 0);
        }
        shared.release(from);
        let count = self.end() - margin - shared.end();
        if count > 0 {
            let samples = self.view(shared.end() - margin..self.end()).samples();
            spline.prefilter(samples, shared.extend(count as usize));
        }
        self.prefiltered = Some(shared);
    }
}

/// A stretch of the tape, with zeros all around it.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    samples: &'a [C32],
    first: i64,
    antennas: usize,
    /// The same after the matched filter's fixed stage, and the position at which they start.
    prefiltered: Option<(&'a [C32], i64)>,
}

impl<'a> View<'a> {
    /// So many antennas' samples, which start at the position `first`.
    pub fn interleaved(samples: &'a [C32], first: i64, antennas: usize) -> Self {
        Self { samples, first, antennas, prefiltered: None }
    }

    /// The part of it that lies in the `range`.
    pub fn within(self, range: Range<i64>) -> Self {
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

    /// `count` samples from `start` on, after the `spline`'s fixed stage: as the tape shares them, or else in `room`.
    pub(super) fn prefiltered<'b>(
        &self,
        spline: &Spline,
        start: i64,
        count: usize,
        room: &'b mut Vec<C32>,
    ) -> View<'b>
    where
        'a: 'b,
    {
        let (first, needed) = (start - spline.margin() as i64, count + 2 * spline.margin());
        let samples = self.get(first, needed);
        let shared = samples.and(self.prefiltered);
        let shared =
            shared.map(|(all, first)| View::interleaved(all, first, 1).within(start..start + count as i64));
        if let Some(shared) = shared.filter(|it| it.samples.len() == count) {
            return shared;
        }
        room.resize(count + needed, C32::ZERO);
        let (out, padded) = room.split_at_mut(count);
        let samples = samples.unwrap_or_else(|| {
            self.copy(first, padded);
            padded
        });
        spline.prefilter(samples, out);
        View::interleaved(out, start, 1)
    }

    /// The same view, with the `filter`'s fixed stage run once in `room` for all who read it.
    pub fn with_prefilter(self, filter: &MatchedFilter, room: &'a mut Aligned) -> Self {
        let Some(spline) = filter.spline(self.antennas) else { return self };
        let margin = spline.margin();
        room.resize(self.samples.len().saturating_sub(2 * margin));
        room.par_chunks_mut(PIECE).enumerate().for_each(|(index, out)| {
            spline.prefilter(&self.samples[index * PIECE..][..out.len() + 2 * margin], out);
        });
        Self { prefiltered: Some((room, self.first + margin as i64)), ..self }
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
