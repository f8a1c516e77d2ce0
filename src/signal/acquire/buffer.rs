//! The stretch of the tape that one attempt at acquisition works on.

use std::f64::consts::TAU;

use super::cache::{CacheKey, SearchCache};
use super::fit::{Fit, FitRequest, fit};
use super::least_squares::Starts;
use super::obstacle::Obstacle;
use crate::settings::C32;
use crate::settings::config::UserConfig;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::dsp::tone::tone;
use crate::signal::estimate::interference::dense::is_white;
use crate::signal::frontend::{Downconverter, Timing, View, pick};
use crate::signal::model::geometry::Geometry;
use crate::signal::model::signature::Signature;

/// The longest code whose search uses whole covariance matrices, and the most chips on all antennas.
const LONGEST_SHORT_CODE: usize = 128;
const MOST_SHORT_ELEMENTS: usize = 256;
/// After this many failures in a row, attempts try less.
const EAGER_ATTEMPTS: usize = 8;
/// Even then, one attempt in this many is thorough.
const THOROUGH_PERIOD: usize = 4;

/// With fewer symbols a user at the edge of lock may not stand out of the matched filter.
pub(super) const CONCLUSIVE_SYMBOLS: usize = 128;

/// An acquisition buffer, and the user to find in it.
pub(crate) struct Buffer<'a> {
    pub user: &'a UserConfig,
    pub geometry: Geometry,
    pub signature: &'a Signature,
    pub downconverter: &'a mut Downconverter,
    pub view: View<'a>,
    /// The symbols in the buffer.
    pub symbols: usize,
    /// How far to search for the carrier, in cycles per symbol.
    pub carrier_reach: f64,
    /// The attempts that have failed in a row. Each tries other clocks than the last.
    pub failures: usize,
    pub checkpoint: &'a Checkpoint,
    /// Shared with the other users of the same tape.
    pub cache: &'a SearchCache,
}

/// A timing and carrier at which the user may be.
pub(super) struct Candidate {
    pub score: f32,
    pub timing: Timing,
}

/// The outcome of an attempt, locked or not.
pub(crate) struct Found {
    pub timing: Timing,
    pub fit: Fit,
}

impl<'a> Buffer<'a> {
    pub(super) fn is_long(&self) -> bool {
        is_long(self.geometry)
    }

    /// Whether the chips come through the front end, so that timing and carrier are continuous.
    pub(super) fn is_filtered(&self) -> bool {
        self.downconverter.filter().is_some()
    }

    /// What other users must have in common with this one to share a result at `timing`.
    pub(super) fn cache_key(&self, timing: Timing) -> CacheKey {
        let (chips, symbols, gain) = (self.geometry.chips, self.symbols, self.downconverter.gain);
        CacheKey { positions: self.view.positions(), timing, chips, symbols, gain }
    }

    /// Whether its fits are dear, and its timing has to be improved from one to the next.
    pub(super) fn is_costly(&self) -> bool {
        self.is_long() && self.is_filtered()
    }

    /// Whether so few attempts have failed that the user is likely to be there.
    pub(super) fn is_eager(&self) -> bool {
        self.failures < EAGER_ATTEMPTS
    }

    /// Whether this attempt tries everything.
    pub(super) fn is_thorough(&self) -> bool {
        self.is_eager() || self.failures.is_multiple_of(THOROUGH_PERIOD)
    }

    pub(super) fn code(&self) -> &'a [C32] {
        self.user.code.chips()
    }

    /// How much longer than nominal `timing`'s chips are.
    pub(super) fn clock_error(&self, timing: Timing) -> f64 {
        self.downconverter.filter().map_or(0.0, |filter| timing.step / filter.samples_per_chip - 1.0)
    }

    /// The received vectors of the first `symbols` symbols.
    pub fn windows<'b>(&mut self, timing: Timing, symbols: usize, room: &'b mut Vec<C32>) -> Rows<'b>
    where
        'a: 'b,
    {
        let chips = self.downconverter.chips(self.view, timing, self.geometry.extent(symbols), room);
        self.geometry.windows(chips, symbols)
    }

    /// The chips of so many symbols and one more, in a row for each antenna at each of so many sampling `phases`.
    /// `prepare` may change each phase's chips first, or say that they are of no use.
    pub(super) fn streams(
        &mut self,
        timing: Timing,
        symbols: usize,
        phases: usize,
        prepare: impl Fn(&mut [C32]) -> bool,
    ) -> Option<Matrix> {
        let (length, antennas) = ((symbols + 1) * self.geometry.chips, self.geometry.antennas);
        let (mut streams, mut chips) =
            (Matrix::zeros(phases * antennas, length), vec![C32::ZERO; length * antennas]);
        for phase in 0..phases {
            self.downconverter.render(
                self.view,
                timing.after(phase as f64 / phases as f64),
                &mut chips,
                None,
            );
            if !prepare(&mut chips) {
                return None;
            }
            (0..antennas).for_each(|k| pick(&chips, antennas, k, streams.row_mut(phase * antennas + k)));
        }
        Some(streams)
    }

    pub(super) fn fit_at(&mut self, timing: Timing, symbols: usize, hint: Option<&[C32]>) -> Option<Found> {
        if self.checkpoint.is_cancelled() {
            return None;
        }
        let mut room = Vec::new();
        let starts = if self.is_thorough() || self.is_costly() { Starts::All(hint) } else { Starts::First };
        let delays = if self.user.acquire { self.geometry.chips } else { 1 };
        let hypotheses = delays as f32 * (1.0 + 2.0 * self.carrier_reach as f32);
        let request =
            FitRequest { signature: self.signature, modulation: self.user.modulation, starts, hypotheses };
        let windows = self.windows(timing, symbols, &mut room);
        let fit = fit(windows, request)?;
        // Improving a fit to noise would only candidate the timing astray.
        (!(self.is_costly() && is_noise(&fit, windows))).then_some(Found { timing, fit })
    }
}

/// Whether the windows are white, and so many that the matched filter would have shown a user who can lock.
fn is_noise(fit: &Fit, windows: Rows) -> bool {
    let shows_nothing = !fit.locked && fit.obstacle == Obstacle::NoCode && fit.presence.is_none();
    shows_nothing && windows.count() >= CONCLUSIVE_SYMBOLS && is_white(windows)
}

pub(super) fn is_long(geometry: Geometry) -> bool {
    geometry.chips > LONGEST_SHORT_CODE || geometry.chips * geometry.antennas > MOST_SHORT_ELEMENTS
}

/// The code on a carrier of `frequency` cycles per symbol.
pub(super) fn modulated(code: &[C32], frequency: f64) -> Vec<C32> {
    let turns = tone((TAU * frequency / code.len() as f64) as f32, code.len());
    code.iter().zip(turns).map(|(chip, turn)| chip * turn).collect()
}
