//! Finds a user in a buffer: gathers candidates on its timing and carrier, and tries a fit at each.

use super::buffer::{Buffer, Candidate, Found, is_long};
use super::capon::capon_candidates;
use super::clock::common_clock;
use super::long_code::correlator_candidate;
use super::obstacle::Obstacle;
use super::prescreen::is_surely_absent;
use super::refine::fit_and_refine;
use super::{clock, long_code, power_map, prescreen};
use crate::settings::C32;
use crate::signal::frontend::Timing;
use crate::signal::model::geometry::Geometry;

/// The carriers that one matched filter serves, in cycles per chip.
const BAND: f64 = 0.25;
/// The candidates that are followed up.
const MOST_CANDIDATES: usize = 3;
/// The rounds of a thorough search: the likeliest clock, and then two others or strong interference.
const ROUNDS: usize = 3;

/// Looks near `timing`, first with the filter that last worked there, if any. A fit that is locked
/// covers the whole buffer.
pub(crate) fn locate(buffer: &mut Buffer, timing: Timing, hint: Option<&[C32]>) -> Option<Found> {
    best_fit(buffer, timing, hint)
        .filter(|found| found.fit.symbols() == buffer.symbols && is_worth_running(buffer, found))
}

/// While a user at a known timing may be only just too weak, even a poor filter's bits are worth having.
pub(super) fn is_worth_running(buffer: &Buffer, found: &Found) -> bool {
    found.fit.own || found.fit.presence.is_some() || (!searches(buffer) && buffer.is_eager())
}

pub(super) fn searches(buffer: &Buffer) -> bool {
    buffer.user.acquire || buffer.is_filtered()
}

/// The best fit of all that are tried. It covers fewer symbols if the user stops early.
pub(super) fn best_fit(buffer: &mut Buffer, timing: Timing, hint: Option<&[C32]>) -> Option<Found> {
    if !searches(buffer) {
        return buffer.fit_at(timing, buffer.symbols, hint);
    }
    let is_locked = |best: &Option<Found>| best.as_ref().is_some_and(|found| found.fit.locked);
    let mut best = hint.and_then(|hint| fit_and_refine(buffer, timing, Some(hint)));
    if is_locked(&best) {
        return best;
    }
    let (mut bands, reach) = carrier_bands(buffer, timing);
    if !buffer.is_long() {
        bands.retain(|&band| !is_surely_absent(buffer, band, reach));
    }
    let bands: Vec<_> =
        bands.into_iter().map(|centred| (centred, on_common_clock(buffer, centred))).collect();
    for round in 0..if buffer.is_eager() || buffer.is_long() { ROUNDS } else { 1 + buffer.failures % 2 } {
        for candidate in best_candidates(buffer, &bands, reach, round) {
            let Some(found) = fit_and_refine(buffer, nearest(buffer, candidate.timing, timing), None) else {
                continue;
            };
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

/// The centre of each band of carriers at the nominal clock, and their reach in cycles per symbol.
pub(super) fn carrier_bands(buffer: &Buffer, timing: Timing) -> (Vec<Timing>, f64) {
    let (length, filter) = (buffer.geometry.chips as f64, buffer.downconverter.filter());
    let (step, frequency) =
        filter.map_or((1.0, 0.0), |it| (it.samples_per_chip, it.centre(buffer.user.center_frequency_hz)));
    let nominal = Timing { step, frequency, ..timing };
    let last = (buffer.carrier_reach / length / BAND - 0.5).ceil().max(0.0) as i32;
    let centres = (-last..=last).map(|band| nominal.retuned(BAND * f64::from(band)));
    (centres.collect(), buffer.carrier_reach.min(0.5 * BAND * length))
}

/// The best few distinct candidates in the `bands`, each at the nominal clock and at the common one. Later
/// rounds make costlier or less likely assumptions.
fn best_candidates(
    buffer: &mut Buffer,
    bands: &[(Timing, Timing)],
    reach: f64,
    round: usize,
) -> Vec<Candidate> {
    let (filtered, repeated, mut candidates) = (buffer.is_filtered(), buffer.user.repeats > 1, Vec::new());
    for &(centred, clocked) in bands {
        candidates.extend(match (buffer.is_long(), round) {
            (true, 0 | 1) => Vec::from_iter(correlator_candidate(buffer, clocked, reach, round == 1)),
            // Periods that bear one symbol look like one long signature, which the minimum-variance
            // filter partly cancels.
            (false, 0) if repeated => Vec::from_iter(correlator_candidate(buffer, clocked, reach, false)),
            (false, 1) if repeated => capon_candidates(buffer, clocked, reach),
            (false, 0) => capon_candidates(buffer, clocked, reach),
            (false, _) if filtered => {
                capon_candidates(buffer, centred.stretched(spare_clock(buffer, round)), reach)
            }
            _ => Vec::new(),
        });
    }
    candidates.sort_by(|a, b| b.score.total_cmp(&a.score));
    candidates.truncate(if round == 0 { MOST_CANDIDATES } else { 1 });
    // Neighbouring carriers are often refined to the same one.
    candidates.dedup_by_key(|candidate| candidate.timing);
    candidates
}

fn on_common_clock(buffer: &mut Buffer, timing: Timing) -> Timing {
    if !buffer.is_filtered() {
        return timing;
    }
    match buffer.cache.clocks.get(buffer.cache_key(timing), || common_clock(buffer, timing)) {
        Some(clocked) if buffer.user.acquire => clocked,
        Some(clocked) => Timing { step: clocked.step, ..timing },
        None => timing,
    }
}

/// Clocks to try when the common one is not the user's: a grid from nominal outwards, fine enough
/// that the buffer slips under half a chip.
fn spare_clock(buffer: &Buffer, round: usize) -> f64 {
    let spacing = 1.0 / (buffer.symbols * buffer.geometry.chips) as f64;
    let turn = if buffer.is_eager() { 2 * buffer.failures + round } else { buffer.failures / 2 }
        % (2 * (clock::MAX_ERROR / spacing) as usize + 1);
    turn.div_ceil(2) as f64 * if turn % 2 == 1 { spacing } else { -spacing }
}

/// `timing` moved by whole symbols to lie nearest `cursor`, which keeps the symbols' numbering.
pub(super) fn nearest(buffer: &Buffer, timing: Timing, cursor: Timing) -> Timing {
    let length = buffer.geometry.chips as f64;
    timing.after(length * ((cursor.position - timing.position) / (length * timing.step)).round())
}

/// An upper bound on the bytes that a search uses while it runs.
pub(crate) fn search_bytes(geometry: Geometry, symbols: usize) -> usize {
    let Geometry { chips, paths, antennas } = geometry;
    let search = match is_long(geometry) {
        true => long_code::elements(geometry, symbols),
        false => {
            // A prescreen's spectra are kept through the search, and it holds their chips while it makes them.
            let spectra = prescreen::phases(symbols) * antennas * power_map::elements(chips, symbols);
            spectra + (4 * ((2 * chips + paths) * antennas).pow(2)).max(spectra / 2)
        }
    };
    (search + 2 * geometry.elements(symbols)) * size_of::<C32>()
}
