//! Finds a user in a buffer: gathers leads on its timing and carrier, and tries a fit at each.

use std::f64::consts::TAU;

use super::fit::{Fit, Starts, fit};
use super::space::Signature;
use super::{capon, clock, correlator};
use crate::signal::dsp::phase::tone;
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::{Chipper, Timing, View};
use crate::{C32, UserConfig};

/// The carriers that one matched filter serves, in cycles per chip.
const BAND: f64 = 0.25;
/// The leads that are followed up.
const MOST_LEADS: usize = 3;

/// After this many failures in a row, attempts try less.
const EAGER_ATTEMPTS: usize = 8;

/// One attempt at acquisition.
pub(crate) struct Locator<'a> {
    pub user: &'a UserConfig,
    pub signature: &'a Signature,
    pub chipper: &'a mut Chipper,
    pub view: View<'a>,
    /// The symbols in the buffer.
    pub symbols: usize,
    /// How far to search for the carrier, in cycles per symbol.
    pub carrier_reach: f64,
    /// The attempts that have failed in a row. Each tries other clocks than the last.
    pub failures: usize,
}

/// A place where the user may be.
pub(super) struct Lead {
    pub score: f32,
    pub timing: Timing,
}

/// The outcome of an attempt, locked or not.
pub(crate) struct Found {
    pub timing: Timing,
    pub fit: Fit,
}

impl<'a> Locator<'a> {
    /// Looks near `timing`, first with the filter that last worked there, if any.
    pub fn locate(&mut self, timing: Timing, hint: Option<&[C32]>) -> Option<Found> {
        if !self.user.acquire && self.chipper.filter().is_none() {
            // While a user may be only just too weak, even a poor filter's bits are worth having.
            let hopeful = self.failures < EAGER_ATTEMPTS;
            return self
                .fit_at(timing, self.symbols, hint)
                .filter(|found| found.fit.own || found.fit.burst.is_some() || hopeful);
        }
        let mut best = hint.and_then(|hint| self.follow(timing, Some(hint)));
        let step = self.chipper.filter().map_or(1.0, |filter| filter.samples_per_chip);
        let nominal = Timing { step, frequency: 0.0, ..timing };
        for round in
            0..if self.failures < EAGER_ATTEMPTS || self.is_long() { 3 } else { 1 + self.failures % 2 }
        {
            if best.as_ref().is_some_and(|found| found.fit.locked) {
                break;
            }
            for lead in self.leads(nominal, round) {
                let Some(found) = self.follow(self.nearest(lead.timing, timing), None) else { continue };
                let merit = |found: &Found| (found.fit.locked, found.fit.own, found.fit.recovered.quality);
                if best.as_ref().is_none_or(|best| merit(&found) > merit(best)) {
                    best = Some(found);
                }
                if best.as_ref().is_some_and(|found| found.fit.locked) {
                    break;
                }
            }
        }
        best.filter(|found| found.fit.own || found.fit.burst.is_some())
    }

    /// The best few distinct leads. Later rounds make costlier or less likely assumptions.
    fn leads(&mut self, nominal: Timing, round: usize) -> Vec<Lead> {
        let (length, filtered) = (self.code().len() as f64, self.chipper.filter().is_some());
        let bands = (self.carrier_reach / length / BAND - 0.5).ceil().max(0.0) as i32;
        let reach = self.carrier_reach.min(0.5 * BAND * length);
        let mut leads = Vec::new();
        for band in -bands..=bands {
            let centred = nominal.retuned(BAND * f64::from(band));
            let clocked =
                if filtered && round == 0 || self.is_long() { self.clocked(centred) } else { centred };
            leads.extend(match (self.is_long(), round) {
                (true, 0 | 1) => self.correlator_leads(clocked, reach, round == 1),
                (false, 0) => self.capon_leads(clocked, reach),
                (false, _) if filtered => self.capon_leads(centred.stretched(self.spare_clock(round)), reach),
                _ => Vec::new(),
            });
        }
        leads.sort_by(|a, b| b.score.total_cmp(&a.score));
        leads.truncate(if round == 0 { MOST_LEADS } else { 1 });
        leads
    }

    fn clocked(&mut self, timing: Timing) -> Timing {
        match self.chipper.filter().is_some().then(|| self.common_clock(timing)).flatten() {
            Some(clocked) if self.user.acquire => clocked,
            Some(clocked) => Timing { step: clocked.step, ..timing },
            None => timing,
        }
    }

    /// Clocks to try when the common one is not the user's: a grid from nominal outwards, fine enough
    /// that the buffer slips under half a chip.
    fn spare_clock(&self, round: usize) -> f64 {
        let spacing = 1.0 / (self.symbols * self.code().len()) as f64;
        let turn = if self.failures < EAGER_ATTEMPTS { 2 * self.failures + round } else { self.failures / 2 }
            % (2 * (clock::MAX_ERROR / spacing) as usize + 1);
        turn.div_ceil(2) as f64 * if turn % 2 == 1 { spacing } else { -spacing }
    }

    /// `timing` moved by whole symbols to lie nearest `cursor`, which keeps the symbols' numbering.
    fn nearest(&self, timing: Timing, cursor: Timing) -> Timing {
        let length = self.code().len() as f64;
        timing.after(length * ((cursor.position - timing.position) / (length * timing.step)).round())
    }

    pub(super) fn is_long(&self) -> bool {
        self.code().len() > capon::LONGEST_CODE
    }

    pub(super) fn code(&self) -> &'a [C32] {
        self.user.code.chips()
    }

    /// How much longer than nominal `timing`'s chips are.
    pub(super) fn clock_error(&self, timing: Timing) -> f64 {
        self.chipper.filter().map_or(0.0, |filter| timing.step / filter.samples_per_chip - 1.0)
    }

    /// The received vectors of the first `symbols` symbols.
    pub fn windows<'b>(&mut self, timing: Timing, symbols: usize, buffer: &'b mut Vec<C32>) -> Rows<'b>
    where
        'a: 'b,
    {
        let (length, width) = (self.code().len(), self.signature.constraints.width());
        Rows::new(
            self.chipper.chips(self.view, timing, (symbols - 1) * length + width, buffer),
            length,
            width,
            symbols,
        )
    }

    pub(super) fn fit_at(&mut self, timing: Timing, symbols: usize, hint: Option<&[C32]>) -> Option<Found> {
        let mut buffer = Vec::new();
        let starts = if self.failures < EAGER_ATTEMPTS || self.failures.is_multiple_of(4) {
            Starts::All(hint)
        } else {
            Starts::First
        };
        let fit =
            fit(self.windows(timing, symbols, &mut buffer), self.signature, self.user.modulation, starts)?;
        Some(Found { timing, fit })
    }
}

/// The code on a carrier of `frequency` cycles per symbol.
pub(super) fn modulated(code: &[C32], frequency: f64) -> Vec<C32> {
    let turns = tone((TAU * frequency / code.len() as f64) as f32, code.len());
    code.iter().zip(turns).map(|(chip, turn)| chip * turn).collect()
}

/// An upper bound on the bytes that a search uses while it runs.
pub(crate) fn search_bytes(length: usize, paths: usize, symbols: usize) -> usize {
    let search = if length > capon::LONGEST_CODE {
        (10 * correlator::SYMBOLS + 3 * correlator::LEARNING_SYMBOLS) * length
    } else {
        4 * (2 * length + paths).pow(2)
    };
    (search + 2 * symbols * length) * size_of::<C32>()
}
