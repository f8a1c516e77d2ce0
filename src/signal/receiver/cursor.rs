//! Where a user's next symbol lies, on the tape and in the stream's numbering.

use std::ops::Range;

use crate::settings::config::ResumePoint;
use crate::signal::frontend::{MatchedFilter, Timing};
use crate::signal::model::clock::{End, SampleClock};
use crate::signal::model::geometry::Geometry;

/// Rounding must not skip a symbol that starts exactly on a sample.
const ROUNDING_SYMBOLS: f64 = 1e-6;
/// The chips by which a search may still move the last symbol of a suspended stream.
const TIMING_SLACK: f64 = 4.0;

pub(super) struct Cursor {
    pub timing: Timing,
    /// The symbol's index.
    pub index: i64,
    pub scale: SampleClock,
    pub geometry: Geometry,
    /// The user's centre frequency on the tape, in cycles per sample.
    pub centre: f64,
    /// The samples that the matched filter reads on either side.
    reach: i64,
    /// Where on the tape the user joined. What lies before may be gone, so it is never read.
    joined: i64,
}

impl Cursor {
    pub fn new(
        scale: SampleClock,
        geometry: Geometry,
        filter: Option<&MatchedFilter>,
        frequency: f64,
    ) -> Self {
        let step = filter.map_or(1.0, |filter| filter.samples_per_chip);
        Self {
            timing: Timing { position: 0.0, step, frequency, phase: 0.0 },
            index: 0,
            scale,
            geometry,
            centre: frequency,
            reach: filter.map_or(0, |filter| filter.reach() as i64 + 1),
            joined: 0,
        }
    }

    /// Moves to the first symbol at or after `position` on a tape whose first sample has the index
    /// `origin`. Symbols are counted from `anchor`, or else from where the cursor was.
    pub fn move_to(&mut self, origin: u64, position: i64, anchor: Option<ResumePoint>) {
        let mut sample = self.sample();
        if let Some(anchor) = anchor {
            (self.index, sample) = (anchor.symbol_index as i64, anchor.sample_index as f64);
        }
        let first = origin as f64 + position as f64 * self.scale.decimation;
        let skipped = ((first - sample) / self.period() - ROUNDING_SYMBOLS).ceil();
        (self.scale.origin, self.joined) = (origin, position);
        self.timing.position = self.scale.position_of(sample + skipped * self.period());
        self.index += skipped as i64;
    }

    /// The input sample at which the symbol starts.
    pub fn sample(&self) -> f64 {
        self.scale.sample_at(self.timing.position)
    }

    /// Input samples per symbol.
    pub fn period(&self) -> f64 {
        self.geometry.chips as f64 * self.timing.step * self.scale.decimation
    }

    /// The tape that `symbols` symbols and the one before them need, with `margin` chips more on
    /// either side.
    pub fn span(&self, symbols: usize, margin: usize) -> Range<i64> {
        let at = |chips: f64| (self.timing.position + chips * self.timing.step) as i64;
        let start = at(-((margin + self.geometry.chips) as f64)) - self.reach;
        let end = at((self.geometry.extent(symbols) + margin) as f64) + self.reach;
        start.max(self.joined)..end.max(self.joined)
    }

    /// The symbols that can still be detected. A search leaves their timing uncertain.
    pub fn symbols_left(&self, tape_end: i64, end: End, searches: bool) -> usize {
        let chips = (tape_end as f64 - self.timing.position) / self.timing.step;
        let (length, paths) = (self.geometry.chips as f64, self.geometry.paths as f64);
        let spare = match (end, searches) {
            (End::Suspend, false) => 1.0 - paths,
            (End::Suspend, true) => -TIMING_SLACK - paths,
            (End::Finish, false) => 0.0,
            (End::Finish, true) => length / 2.0,
        };
        ((chips + spare) / length) as usize
    }
}
