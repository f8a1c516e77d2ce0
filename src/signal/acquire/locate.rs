//! Finds a user in a buffer: gathers leads on its timing and carrier, and tries a fit at each.

use super::buffer::{Buffer, Found, Lead, is_long};
use super::verdict::Obstacle;
use super::{clock, glance, long_code, power_map};
use crate::C32;
use crate::signal::dsp::geometry::Geometry;
use crate::signal::frontend::Timing;

/// The carriers that one matched filter serves, in cycles per chip.
const BAND: f64 = 0.25;
/// The leads that are followed up.
const MOST_LEADS: usize = 3;
/// The rounds of a thorough search: the likeliest clock, and then two others or strong interference.
const ROUNDS: usize = 3;

impl Buffer<'_> {
    /// Looks near `timing`, first with the filter that last worked there, if any. A fit that is locked
    /// covers the whole buffer.
    pub fn locate(&mut self, timing: Timing, hint: Option<&[C32]>) -> Option<Found> {
        self.best_lead(timing, hint)
            .filter(|found| found.fit.symbols() == self.symbols && self.is_worth_running(found))
    }

    /// While a user at a known timing may be only just too weak, even a poor filter's bits are worth having.
    pub(super) fn is_worth_running(&self, found: &Found) -> bool {
        found.fit.own || found.fit.presence.is_some() || (!self.searches() && self.is_eager())
    }

    fn searches(&self) -> bool {
        self.user.acquire || self.is_filtered()
    }

    /// The best fit of all that are tried. It covers fewer symbols if the user stops early.
    pub(super) fn best_lead(&mut self, timing: Timing, hint: Option<&[C32]>) -> Option<Found> {
        if !self.searches() {
            return self.fit_at(timing, self.symbols, hint);
        }
        let is_locked = |best: &Option<Found>| best.as_ref().is_some_and(|found| found.fit.locked);
        let mut best = hint.and_then(|hint| self.follow(timing, Some(hint)));
        if is_locked(&best) {
            return best;
        }
        let step = self.chipper.filter().map_or(1.0, |filter| filter.samples_per_chip);
        let frequency =
            self.chipper.filter().map_or(0.0, |filter| filter.centre(self.user.center_frequency_hz));
        let nominal = Timing { step, frequency, ..timing };
        let (mut bands, reach) = self.bands(nominal);
        if !self.is_long() {
            bands.retain(|&band| !self.is_surely_absent(band, reach));
        }
        let bands: Vec<_> = bands.into_iter().map(|centred| (centred, self.clocked(centred))).collect();
        for round in 0..if self.is_eager() || self.is_long() { ROUNDS } else { 1 + self.failures % 2 } {
            for lead in self.leads(&bands, reach, round) {
                let Some(found) = self.follow(self.nearest(lead.timing, timing), None) else { continue };
                let merit =
                    |Found { fit, .. }: &Found| (fit.locked, fit.obstacle >= Obstacle::TooWeak, fit.rank());
                if best.as_ref().is_none_or(|best| merit(&found) > merit(best)) {
                    best = Some(found);
                }
                if is_locked(&best) {
                    return best;
                }
            }
        }
        best
    }

    /// The centre of each band of carriers, and their reach in cycles per symbol.
    fn bands(&self, nominal: Timing) -> (Vec<Timing>, f64) {
        let length = self.geometry.chips as f64;
        let last = (self.carrier_reach / length / BAND - 0.5).ceil().max(0.0) as i32;
        let centres = (-last..=last).map(|band| nominal.retuned(BAND * f64::from(band)));
        (centres.collect(), self.carrier_reach.min(0.5 * BAND * length))
    }

    /// The best few distinct leads in the `bands`, each at the nominal clock and at the common one. Later
    /// rounds make costlier or less likely assumptions.
    fn leads(&mut self, bands: &[(Timing, Timing)], reach: f64, round: usize) -> Vec<Lead> {
        let (filtered, repeated, mut leads) = (self.is_filtered(), self.user.repeats > 1, Vec::new());
        for &(centred, clocked) in bands {
            leads.extend(match (self.is_long(), round) {
                (true, 0 | 1) => Vec::from_iter(self.correlator_lead(clocked, reach, round == 1)),
                // Periods that bear one symbol look like one long signature, which the minimum-variance
                // filter partly cancels.
                (false, 0) if repeated => Vec::from_iter(self.correlator_lead(clocked, reach, false)),
                (false, 1) if repeated => self.capon_leads(clocked, reach),
                (false, 0) => self.capon_leads(clocked, reach),
                (false, _) if filtered => self.capon_leads(centred.stretched(self.spare_clock(round)), reach),
                _ => Vec::new(),
            });
        }
        leads.sort_by(|a, b| b.score.total_cmp(&a.score));
        leads.truncate(if round == 0 { MOST_LEADS } else { 1 });
        // Neighbouring carriers are often refined to the same one.
        leads.dedup_by_key(|lead| lead.timing);
        leads
    }

    fn clocked(&mut self, timing: Timing) -> Timing {
        if !self.is_filtered() {
            return timing;
        }
        match self.commons.clocks.get(self.sight(timing), || self.common_clock(timing)) {
            Some(clocked) if self.user.acquire => clocked,
            Some(clocked) => Timing { step: clocked.step, ..timing },
            None => timing,
        }
    }

    /// Clocks to try when the common one is not the user's: a grid from nominal outwards, fine enough
    /// that the buffer slips under half a chip.
    fn spare_clock(&self, round: usize) -> f64 {
        let spacing = 1.0 / (self.symbols * self.geometry.chips) as f64;
        let turn = if self.is_eager() { 2 * self.failures + round } else { self.failures / 2 }
            % (2 * (clock::MAX_ERROR / spacing) as usize + 1);
        turn.div_ceil(2) as f64 * if turn % 2 == 1 { spacing } else { -spacing }
    }

    /// `timing` moved by whole symbols to lie nearest `cursor`, which keeps the symbols' numbering.
    fn nearest(&self, timing: Timing, cursor: Timing) -> Timing {
        let length = self.geometry.chips as f64;
        timing.after(length * ((cursor.position - timing.position) / (length * timing.step)).round())
    }
}

/// An upper bound on the bytes that a search uses while it runs.
pub(crate) fn search_bytes(geometry: Geometry, symbols: usize) -> usize {
    let Geometry { chips, paths, antennas } = geometry;
    let search = match is_long(geometry) {
        true => long_code::elements(geometry, symbols),
        false => {
            // A glance's spectra are kept through the search, and it holds their chips while it makes them.
            let spectra = glance::phases(symbols) * antennas * power_map::elements(chips, symbols);
            spectra + (4 * ((2 * chips + paths) * antennas).pow(2)).max(spectra / 2)
        }
    };
    (search + 2 * geometry.elements(symbols)) * size_of::<C32>()
}
