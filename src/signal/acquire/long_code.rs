//! The search for a long code's phase, carrier and clock: correlation, summed in power over symbols.

use std::ops::Range;
use std::sync::Arc;

use super::beam_search::{BeamSearch, Peak};
use super::buffer::{Buffer, Candidate, modulated};
use super::clock::MAX_ERROR;
use crate::signal::dsp::correlator::carriers;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::{argmax, vertex};
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::interference::dense::is_white;
use crate::signal::estimate::interference::subspace::level_interference;
use crate::signal::frontend::Timing;
use crate::signal::model::geometry::Geometry;

/// The symbols that set the clock: as many as hold `CHIPS` chips, within these bounds. The clocks to try grow
/// with the chips, so this keeps a longer code from costing more for each carrier.
const SYMBOLS: (usize, usize) = (8, 48);
const CHIPS: usize = 48 * 4096;
/// A first attempt correlates them all in every cell. Later ones do that for the last so many for each
/// antenna, since an array's user is that much weaker on any one.
const MAPPED_SYMBOLS: usize = 12;
/// The strongest cells are followed through this many times those symbols.
const FOLLOWING: usize = 2;
/// Strong interference is learnt from this many times them.
const LEARNING: usize = 4;
/// The most that the carriers tried lie apart, in cycles per symbol: in a first attempt and in later ones. Half of
/// this off, a code loses 0.9 and 1.4 dB.
const GRIDS: (f64, f64) = (0.5, 0.62);
/// So many carriers compete for the lines that are followed. A wider search thus misses no more.
const CARRIERS_AT_ONCE: usize = 16;
/// The spacing of the three carriers through which a parabola is then laid, and how often.
const FINE_GRID: f64 = 0.3;
const REFINEMENTS: usize = 2;
/// A path counts from this share of the strongest one's power; a tie goes to the centred window.
const LEAST_PATH: f32 = 0.1;
const CENTRING: f32 = 1e-3;

/// The symbols over which the search finds the clock.
pub(super) fn symbols(geometry: Geometry) -> usize {
    (CHIPS / geometry.chips).clamp(SYMBOLS.0, SYMBOLS.1)
}

/// An upper bound on the complex numbers that the search holds, on a buffer of so many symbols.
pub(super) fn elements(geometry: Geometry, buffer: usize) -> usize {
    let periods =
        12 * symbols(geometry) + 3 * buffer.min(LEARNING * symbols(geometry)) + CARRIERS_AT_ONCE + 16;
    periods * geometry.width()
}

fn searched_symbols(buffer: &Buffer) -> usize {
    buffer.symbols.min(FOLLOWING * symbols(buffer.geometry))
}

/// A known delay holds at the buffer's start, so that search can leave no symbol out.
fn maps_every_symbol(buffer: &Buffer) -> bool {
    buffer.failures == 0 || !buffer.user.acquire
}

/// They end late, where a sender who has just begun is most likely to be.
fn mapped_symbols(buffer: &Buffer) -> Range<usize> {
    let end = buffer.symbols.min(symbols(buffer.geometry));
    if maps_every_symbol(buffer) {
        0..end
    } else {
        end.saturating_sub(MAPPED_SYMBOLS * buffer.geometry.antennas)..end
    }
}

fn searched_phases(buffer: &Buffer) -> usize {
    if buffer.is_filtered() { 2 } else { 1 }
}

pub(super) fn searched_streams(buffer: &mut Buffer, timing: Timing, symbols: usize) -> Matrix {
    buffer.streams(timing, symbols, searched_phases(buffer), |_| true).unwrap_or_default()
}

fn beam_search(buffer: &Buffer, timing: Timing, streams: Matrix) -> Arc<BeamSearch> {
    let Geometry { chips, antennas, .. } = buffer.geometry;
    let slack = if buffer.is_filtered() { MAX_ERROR + buffer.clock_error(timing).abs() } else { 0.0 };
    Arc::new(BeamSearch::new(
        streams,
        antennas,
        chips,
        searched_symbols(buffer),
        mapped_symbols(buffer),
        slack,
    ))
}

/// The search of the chips as they are, and whether they surely hold no strong user.
fn plain_search(buffer: &mut Buffer, timing: Timing) -> (Arc<BeamSearch>, bool) {
    let (Geometry { chips, antennas, .. }, symbols) = (buffer.geometry, searched_symbols(buffer));
    let streams = searched_streams(buffer, timing, symbols);
    let is_white = (0..antennas).all(|row| is_white(Rows::new(streams.row(row), chips, chips, symbols + 1)));
    (beam_search(buffer, timing, streams), is_white)
}

/// The search with much stronger users brought down, if there are any.
fn levelled_search(buffer: &mut Buffer, timing: Timing) -> Option<Arc<BeamSearch>> {
    let mut streams =
        searched_streams(buffer, timing, buffer.symbols.min(LEARNING * symbols(buffer.geometry)));
    let Geometry { chips, antennas, .. } = buffer.geometry;
    let mut is_interfered = |phase: usize| {
        let rows = phase * antennas..(phase + 1) * antennas;
        rows.filter(|&row| level_interference(streams.row_mut(row), chips)).count() > 0
    };
    (0..searched_phases(buffer)).all(&mut is_interfered).then(|| beam_search(buffer, timing, streams))
}

/// The likeliest delay, carrier and clock within `reach` cycles per symbol of `timing`.
///
/// With `level`, much stronger users are first brought down; if there are none it finds nothing.
pub(super) fn correlator_candidate(
    buffer: &mut Buffer,
    timing: Timing,
    reach: f64,
    level: bool,
) -> Option<Candidate> {
    let (cache, key) = (buffer.cache, (buffer.cache_key(timing), mapped_symbols(buffer)));
    let (mut search, is_white) = cache.searches.get(key.clone(), || plain_search(buffer, timing));
    if level {
        search =
            cache.levelled_searches.get(key, || (!is_white).then(|| levelled_search(buffer, timing))?)?;
    }
    strongest_line(buffer, &search, timing, reach)
}

/// The same from a `search` of the chips at `timing`.
pub(super) fn strongest_line(
    buffer: &Buffer,
    search: &BeamSearch,
    timing: Timing,
    reach: f64,
) -> Option<Candidate> {
    let (Geometry { chips: length, paths, .. }, code) = (buffer.geometry, buffer.code());
    let grid = if maps_every_symbol(buffer) { GRIDS.0 } else { GRIDS.1 };
    let (carriers, per_chip) = (Vec::from_iter(carriers(reach, grid)), searched_phases(buffer));
    let delays = if buffer.user.acquire { length } else { paths.min(length) };
    let best_of = |carriers: &[f64]| {
        let wanted = carriers.iter().take_while(|_| !buffer.checkpoint.is_cancelled());
        let peak = search.peak(wanted.map(|&frequency| modulated(code, frequency)), delays)?;
        Some((carriers[peak.line.waveform], peak))
    };
    let peaks = carriers.chunks(CARRIERS_AT_ONCE).filter_map(best_of);
    let (mut frequency, Peak { line, score, floor, .. }) = peaks
        .max_by(|a, b| a.1.score.total_cmp(&b.1.score))
        .filter(|(_, peak)| peak.significance > (carriers.len() as f32).ln())?;

    // P(f) = Σ |c(f)ᴴ r|² along the line that was found, whose peak is the carrier.
    for _ in 0..if reach > 0.0 { REFINEMENTS } else { 0 } {
        let [before, at, after] = [-FINE_GRID, 0.0, FINE_GRID]
            .map(|offset| search.power_along(line, &modulated(code, frequency + offset)).sqrt());
        frequency += FINE_GRID * f64::from(vertex(before, at, after));
    }
    let mut delay = 0.0;
    if buffer.user.acquire {
        let code = modulated(code, frequency);
        let excess = |cells: i64| search.power_along(line.after(cells), &code) - floor;
        delay = line.start / per_chip as f64 + window_start(excess, per_chip, paths);
    }
    let timing = timing.after(delay).stretched(line.drift / (per_chip * length) as f64);
    Some(Candidate { score, timing: timing.retuned(frequency / length as f64) })
}

/// Where the window starts that holds the strongest path and the most power around it, in chips from that
/// path's cell. `excess` gives the power above the noise so many cells from there.
fn window_start(excess: impl Fn(i64) -> f32, per_chip: usize, paths: usize) -> f64 {
    let by_chip: Vec<f32> =
        (1 - paths as i64..paths as i64).map(|chip| excess(chip * per_chip as i64)).collect();
    let strongest = by_chip[paths - 1];
    let fraction = if per_chip > 1 { vertex(excess(-1), strongest, excess(1)) } else { 0.0 };
    let held = |ahead: usize| {
        // Paths that hardly stand out must not pull the strongest one off the centre.
        let taps =
            by_chip[paths - 1 - ahead..][..paths].iter().map(|p| (p - LEAST_PATH * strongest).max(0.0));
        taps.sum::<f32>() - CENTRING * strongest * ahead.abs_diff(paths / 2) as f32
    };
    f64::from(fraction) / per_chip as f64 - argmax((0..paths).map(held)) as f64
}
