//! The search for a long code's phase, carrier and clock: correlation, summed in power over symbols.

use std::ops::Range;
use std::sync::Arc;

use super::buffer::{Buffer, Lead, modulated};
use super::clock::MAX_ERROR;
use super::glance::is_white;
use super::space::{MAX_COMPONENTS, principal_components};
use super::survey::{Peak, Survey};
use crate::C32;
use crate::signal::dsp::correlator::carriers;
use crate::signal::dsp::geometry::Geometry;
use crate::signal::dsp::kernels::{add_scaled, energy};
use crate::signal::dsp::matrix::{Matrix, filter_each};
use crate::signal::dsp::peak::{argmax, vertex};
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::Timing;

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
/// An interferer is left at this many times the largest eigenvalue that noise has.
const HEADROOM: f32 = 2.0;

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

impl Buffer<'_> {
    fn surveyed_symbols(&self) -> usize {
        self.symbols.min(FOLLOWING * symbols(self.geometry))
    }

    /// A known delay holds at the buffer's start, so that search can leave no symbol out.
    fn is_thorough(&self) -> bool {
        self.failures == 0 || !self.user.acquire
    }

    /// They end late, where a sender who has just begun is most likely to be.
    fn mapped_symbols(&self) -> Range<usize> {
        let end = self.symbols.min(symbols(self.geometry));
        if self.is_thorough() {
            0..end
        } else {
            end.saturating_sub(MAPPED_SYMBOLS * self.geometry.antennas)..end
        }
    }

    fn surveyed_phases(&self) -> usize {
        if self.is_filtered() { 2 } else { 1 }
    }

    fn surveyed_streams(&mut self, timing: Timing, symbols: usize) -> Matrix {
        self.streams(timing, symbols, self.surveyed_phases(), |_| true).unwrap_or_default()
    }

    fn survey(&self, timing: Timing, streams: Matrix) -> Arc<Survey> {
        let Geometry { chips, antennas, .. } = self.geometry;
        let slack = if self.is_filtered() { MAX_ERROR + self.clock_error(timing).abs() } else { 0.0 };
        Arc::new(Survey::new(streams, antennas, chips, self.surveyed_symbols(), self.mapped_symbols(), slack))
    }

    /// The survey of the chips as they are, and whether they surely hold no strong user.
    fn plain_survey(&mut self, timing: Timing) -> (Arc<Survey>, bool) {
        let (Geometry { chips, antennas, .. }, symbols) = (self.geometry, self.surveyed_symbols());
        let streams = self.surveyed_streams(timing, symbols);
        let is_white =
            (0..antennas).all(|row| is_white(Rows::new(streams.row(row), chips, chips, symbols + 1)));
        (self.survey(timing, streams), is_white)
    }

    /// The survey with much stronger users brought down, if there are any.
    fn levelled_survey(&mut self, timing: Timing) -> Option<Arc<Survey>> {
        let mut streams = self.surveyed_streams(timing, self.symbols.min(LEARNING * symbols(self.geometry)));
        let Geometry { chips, antennas, .. } = self.geometry;
        let mut is_interfered = |phase: usize| {
            let rows = phase * antennas..(phase + 1) * antennas;
            rows.filter(|&row| level_interference(streams.row_mut(row), chips)).count() > 0
        };
        (0..self.surveyed_phases()).all(&mut is_interfered).then(|| self.survey(timing, streams))
    }

    /// The likeliest delay, carrier and clock within `reach` cycles per symbol of `timing`.
    ///
    /// With `level`, much stronger users are first brought down; if there are none it finds nothing.
    pub(super) fn correlator_lead(&mut self, timing: Timing, reach: f64, level: bool) -> Option<Lead> {
        let (commons, key) = (self.commons, (self.sight(timing), self.mapped_symbols()));
        let (mut survey, is_white) = commons.surveys.get(key.clone(), || self.plain_survey(timing));
        if level {
            survey =
                commons.levelled_surveys.get(key, || (!is_white).then(|| self.levelled_survey(timing))?)?;
        }
        let (Geometry { chips: length, paths, .. }, code) = (self.geometry, self.code());
        let grid = if self.is_thorough() { GRIDS.0 } else { GRIDS.1 };
        let (carriers, per_chip) = (Vec::from_iter(carriers(reach, grid)), self.surveyed_phases());
        let delays = if self.user.acquire { length } else { paths.min(length) };
        let best_of = |carriers: &[f64]| {
            let wanted = carriers.iter().take_while(|_| !self.checkpoint.is_cancelled());
            let peak = survey.peak(wanted.map(|&frequency| modulated(code, frequency)), delays)?;
            Some((carriers[peak.line.waveform], peak))
        };
        let peaks = carriers.chunks(CARRIERS_AT_ONCE).filter_map(best_of);
        let (mut frequency, Peak { line, score, floor, .. }) = peaks
            .max_by(|a, b| a.1.score.total_cmp(&b.1.score))
            .filter(|(_, peak)| peak.surprise > (carriers.len() as f32).ln())?;

        // P(f) = Σ |c(f)ᴴ r|² along the line that was found, whose peak is the carrier.
        for _ in 0..if reach > 0.0 { REFINEMENTS } else { 0 } {
            let [before, at, after] = [-FINE_GRID, 0.0, FINE_GRID]
                .map(|offset| survey.power_along(line, &modulated(code, frequency + offset)).sqrt());
            frequency += FINE_GRID * f64::from(vertex(before, at, after));
        }
        let mut delay = 0.0;
        if self.user.acquire {
            let code = modulated(code, frequency);
            let excess = |cells: i64| survey.power_along(line.after(cells), &code) - floor;
            delay = line.start / per_chip as f64 + window_start(excess, per_chip, paths);
        }
        let timing = timing.after(delay).stretched(line.drift / (per_chip * length) as f64);
        Some(Lead { score, timing: timing.retuned(frequency / length as f64) })
    }
}

/// Where the window starts that holds the strongest path and the most power around it, in chips from that
/// path's cell. `excess` gives the power above the noise so many cells from there.
fn window_start(excess: impl Fn(i64) -> f32, per_chip: usize, paths: usize) -> f64 {
    let by_chip: Vec<f32> =
        (1 - paths as i64..paths as i64).map(|chip| excess(chip * per_chip as i64)).collect();
    let strongest = by_chip[paths - 1];
    let fraction = if per_chip > 1 { vertex(excess(-1), strongest, excess(1)) } else { 0.0 };
    let held = |lead: usize| {
        // Paths that hardly stand out must not pull the strongest one off the centre.
        let taps = by_chip[paths - 1 - lead..][..paths].iter().map(|p| (p - LEAST_PATH * strongest).max(0.0));
        taps.sum::<f32>() - CENTRING * strongest * lead.abs_diff(paths / 2) as f32
    };
    f64::from(fraction) / per_chip as f64 - argmax((0..paths).map(held)) as f64
}

/// Scales the components that stand far above the noise down to just above it. Returns whether
/// there were any.
fn level_interference(chips: &mut [C32], length: usize) -> bool {
    let count = chips.len() / length;
    let periods = Rows::new(chips, length, length, count);
    let extra = (count / 4).min(MAX_COMPONENTS);
    let components = principal_components(periods, &Matrix::zeros(0, length), extra);
    let amounts = filter_each(periods, components.rows());
    let noise = (energy(chips) - energy(amounts.rows().data())).max(0.0)
        / ((count - extra) * (length - extra)) as f32;
    let ceiling = HEADROOM * noise * ((count as f32).sqrt() + (length as f32).sqrt()).powi(2);
    let mut found = false;
    // r ← r − (1 − √(ceiling / λ)) u uᴴr, for each component u whose eigenvalue λ is above the ceiling
    for (component, amounts) in components.rows().iter().zip(amounts.rows().iter()) {
        let keep = (ceiling / energy(amounts)).sqrt();
        if keep < 1.0 {
            found = true;
            for (period, amount) in chips.chunks_exact_mut(length).zip(amounts) {
                add_scaled(period, amount * (keep - 1.0), component);
            }
        }
    }
    found
}
