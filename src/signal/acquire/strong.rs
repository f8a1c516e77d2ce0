//! Acquisition of a user whom a plain correlator can read, on a channel that no one fit to the whole buffer suits.
//!
//! A strong user needs few symbols. So its clock can be searched for far more widely, and its fit can start short and grow
//! for only as long as one timing and one filter hold.

use std::sync::Arc;

use super::beam_search::BeamSearch;
use super::buffer::{Buffer, Candidate, Found};
use super::fit::Fit;
use super::locate::{carrier_bands, nearest, searches};
use super::long_code::{searched_streams, strongest_line};
use super::refine::corrected;
use crate::signal::dsp::kernels::energy;
use crate::signal::dsp::peak::largest;
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::interference::dense::is_white;
use crate::signal::estimate::timing::MAX_CLOCK_ERROR;
use crate::signal::frontend::Timing;
use crate::signal::model::geometry::Geometry;

/// The symbols that are correlated in every cell, those that the strongest cells are followed through, and those
/// of the first fit.
const MAPPED_SYMBOLS: usize = 32;
const SEARCHED_SYMBOLS: usize = 64;
const FIRST_SYMBOLS: usize = 48;
/// A symbol that slips by more chips than this within itself no longer correlates.
const MOST_SLIP: f64 = 0.5;
/// The least SINR at the correlator's output (6 dB).
const STRONG: f32 = 4.0;
/// A fit is too long if its distortion is this many times a shorter one's, and higher by more than what costs no bits.
const RISE: f32 = 1.4;
const HARMLESS_RISE: f32 = 0.01;
/// It is too if one path has over the first share of the shorter one's channel, and under the second of its own. That path slides.
const CONCENTRATION: (f32, f32) = (0.8, 0.7);

/// A locked fit to the buffer's first symbols, if the user is strong there and the `best` fit does not do it justice.
pub(super) fn strong_user(buffer: &mut Buffer, timing: Timing, best: Option<&Fit>) -> Option<Found> {
    if !searches(buffer) || buffer.symbols < SEARCHED_SYMBOLS || !buffer.is_thorough() {
        return None;
    }
    let (geometry, (bands, reach)) = (buffer.geometry, carrier_bands(buffer, timing));
    let candidates = bands.into_iter().filter_map(|band| wide_candidate(buffer, band, reach));
    let least = STRONG * ((SEARCHED_SYMBOLS * geometry.antennas) as f32).sqrt();
    let candidate = candidates.max_by(|a, b| a.score.total_cmp(&b.score)).filter(|it| it.score > least)?;
    let first = buffer.fit_at(nearest(buffer, candidate.timing, timing), FIRST_SYMBOLS, None)?;
    let mut found = refit(buffer, &first, FIRST_SYMBOLS)?;
    if best.is_some_and(|best| best.locked && !is_too_long(geometry, best, &found.fit)) {
        return None;
    }
    while found.fit.symbols() < buffer.symbols
        && let Some(next) = refit(buffer, &found, buffer.symbols.min(2 * found.fit.symbols()))
    {
        if is_too_long(geometry, &next.fit, &found.fit) {
            break;
        }
        found = next;
    }
    found.fit.locked.then_some(found)
}

/// A fit to so many `symbols`, at the timing that the last one's decisions point to.
fn refit(buffer: &mut Buffer, last: &Found, symbols: usize) -> Option<Found> {
    let timing = last.fit.own.then(|| corrected(buffer, last, last.fit.symbols(), false))?;
    buffer.fit_at(timing, symbols, Some(&last.fit.weights))
}

/// Whether the channel changes too much within the `long` fit, as the `short` one shows.
fn is_too_long(geometry: Geometry, long: &Fit, short: &Fit) -> bool {
    let [over_long, over_short] = [long, short].map(|fit| 1.0 - fit.recovered.quality);
    let concentration = |fit: &Fit| largest(&geometry.path_powers(&fit.channel)) / energy(&fit.channel);
    let slides = over_long > over_short
        && concentration(short) > CONCENTRATION.0
        && concentration(long) < CONCENTRATION.1;
    short.locked && (!long.locked || over_long > RISE * over_short + HARMLESS_RISE || slides)
}

/// The correlator's peak over every clock that can be followed. White input holds no strong user.
fn wide_candidate(buffer: &mut Buffer, timing: Timing, reach: f64) -> Option<Candidate> {
    let (Geometry { chips, antennas, .. }, cache) = (buffer.geometry, buffer.cache);
    let search = cache.wide_searches.get(buffer.cache_key(timing), || {
        let streams = searched_streams(buffer, timing, SEARCHED_SYMBOLS);
        let slack = if buffer.is_filtered() { MAX_CLOCK_ERROR.min(MOST_SLIP / chips as f64) } else { 0.0 };
        (!is_white(Rows::new(streams.row(0), chips, chips, SEARCHED_SYMBOLS + 1))).then(|| {
            Arc::new(BeamSearch::new(streams, antennas, chips, SEARCHED_SYMBOLS, 0..MAPPED_SYMBOLS, slack))
        })
    })?;
    strongest_line(buffer, &search, timing, reach)
}
