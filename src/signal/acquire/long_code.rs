//! The search for a long code's phase, carrier and clock: FFT correlation, summed in power over symbols.

use std::sync::Arc;

use super::buffer::{Buffer, Lead, modulated};
use super::clock::MAX_ERROR;
use super::glance::is_white;
use super::power_map::{Cell, PowerMap};
use super::space::{MAX_COMPONENTS, principal_components};
use crate::C32;
use crate::signal::dsp::correlator::carriers;
use crate::signal::dsp::geometry::Geometry;
use crate::signal::dsp::kernels::{add_scaled, dot, energy};
use crate::signal::dsp::matrix::{Matrix, filter_each};
use crate::signal::dsp::peak::{argmax, vertex};
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::Timing;

/// The symbols correlated: as many as hold `CHIPS` chips, within these bounds. The clocks to try grow
/// with the chips, so this keeps a longer code from costing more for each carrier.
const SYMBOLS: (usize, usize) = (8, 48);
const CHIPS: usize = 48 * 4096;
/// Strong interference is learnt from this many times more.
const LEARNING: usize = 4;
/// The most that the carriers tried lie apart, in cycles per symbol. Half of this off, a code loses 0.9 dB.
const GRID: f64 = 0.5;
/// The spacing of the three carriers through which a parabola is then laid, and how often.
const FINE_GRID: f64 = 0.3;
const REFINEMENTS: usize = 2;
/// A peak under this many standard deviations is not worth a fit.
const LEAST_SCORE: f32 = 4.0;
/// After this many failures it must also be higher than the highest peak of noise usually is.
const HOPEFUL_ATTEMPTS: usize = 2;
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
    (10 * symbols(geometry) + 3 * buffer.min(LEARNING * symbols(geometry)) + 16) * geometry.width()
}

/// The start of a buffer, ready to be correlated with any code.
pub(super) struct Survey {
    /// A row of chips for each sampling phase and antenna.
    streams: Matrix,
    map: PowerMap,
    /// Whether it surely has no strong user.
    is_white: bool,
}

impl Buffer<'_> {
    fn surveyed_symbols(&self) -> usize {
        self.symbols.min(symbols(self.geometry))
    }

    fn surveyed_phases(&self) -> usize {
        if self.is_filtered() { 2 } else { 1 }
    }

    fn surveyed_streams(&mut self, timing: Timing, symbols: usize) -> Matrix {
        self.streams(timing, symbols, self.surveyed_phases(), |_| true).unwrap_or_default()
    }

    fn survey(&self, timing: Timing, streams: Matrix) -> Arc<Survey> {
        let (Geometry { chips, antennas, .. }, symbols) = (self.geometry, self.surveyed_symbols());
        let slack = if self.is_filtered() { MAX_ERROR + self.clock_error(timing).abs() } else { 0.0 };
        let is_white =
            (0..antennas).all(|row| is_white(Rows::new(streams.row(row), chips, chips, symbols + 1)));
        Arc::new(Survey { map: PowerMap::new(&streams, antennas, chips, symbols, slack), streams, is_white })
    }

    /// The survey with much stronger users brought down, if there are any.
    fn levelled_survey(&mut self, timing: Timing) -> Option<Arc<Survey>> {
        let mut streams = self.surveyed_streams(timing, self.symbols.min(LEARNING * self.surveyed_symbols()));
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
        let mut survey = self.commons.surveys.get(self.sight(timing), || {
            let streams = self.surveyed_streams(timing, self.surveyed_symbols());
            self.survey(timing, streams)
        });
        if level {
            let (commons, sight) = (self.commons, self.sight(timing));
            let levelled = || (!survey.is_white).then(|| self.levelled_survey(timing)).flatten();
            survey = commons.levelled_surveys.get(sight, levelled)?;
        }
        let (Survey { streams, map, .. }, code) = (&*survey, self.code());
        let (Geometry { chips: length, antennas, .. }, symbols) = (self.geometry, self.surveyed_symbols());
        let per_chip = self.surveyed_phases();
        let delays = if self.user.acquire { length } else { self.geometry.paths.min(length) };
        let carriers = carriers(reach, GRID);
        let choice = (carriers.len() as f32).ln();
        let best = carriers
            .take_while(|_| !self.checkpoint.is_cancelled())
            .map(|frequency| (map.best(&modulated(code, frequency), delays), frequency))
            .max_by(|a, b| a.0.score.total_cmp(&b.0.score));
        let stands_out = |cell: &Cell| map.surprise_of(cell.score, delays) > choice;
        let is_lead =
            |cell: &Cell| cell.score > LEAST_SCORE && (self.failures < HOPEFUL_ATTEMPTS || stands_out(cell));
        let (cell, coarse) = best.filter(|(cell, _)| is_lead(cell))?;

        // P(f) = Σ |c(f)ᴴ r|² along the path that was found, whose peak is the carrier.
        let power_at = |frequency: f64| -> f32 {
            let code = modulated(code, frequency);
            let at = |(symbol, antenna): (usize, usize)| {
                let place = (cell.index as f64 + cell.drift * symbol as f64).round() as i64;
                let start = (symbol * length) as i64 + place.div_euclid(per_chip as i64);
                let stream = streams.row(place.rem_euclid(per_chip as i64) as usize * antennas + antenna);
                Some(dot(&code, stream.get(usize::try_from(start).ok()?..)?.get(..length)?).norm_sqr())
            };
            (0..symbols * antennas).map(|k| (k / antennas, k % antennas)).filter_map(at).sum()
        };
        let mut frequency = coarse;
        for _ in 0..if reach > 0.0 { REFINEMENTS } else { 0 } {
            let [before, at, after] =
                [-FINE_GRID, 0.0, FINE_GRID].map(|offset| power_at(frequency + offset).sqrt());
            frequency += FINE_GRID * f64::from(vertex(before, at, after));
        }
        let delay = match self.user.acquire {
            true => window_start(&cell, per_chip, self.geometry.paths),
            false => 0.0,
        };
        let timing = timing.after(delay).stretched(cell.drift / (per_chip * length) as f64);
        Some(Lead { score: cell.score, timing: timing.retuned(frequency / length as f64) })
    }
}

/// The delay in chips of the window that holds the strongest path and the most power around it.
fn window_start(cell: &Cell, per_chip: usize, paths: usize) -> f64 {
    let size = cell.profile.len() as i64;
    let power = |cells: i64| cell.profile[(cell.index as i64 + cells).rem_euclid(size) as usize];
    let fraction = if per_chip > 1 { vertex(power(-1), power(0), power(1)) } else { 0.0 };
    let held = |lead: usize| {
        let taps = (0..paths as i64).map(|tap| power((tap - lead as i64) * per_chip as i64));
        // Paths that hardly stand out must not pull the strongest one off the centre.
        taps.map(|p| (p - LEAST_PATH * power(0)).max(0.0)).sum::<f32>()
            - CENTRING * power(0) * lead.abs_diff(paths / 2) as f32
    };
    (cell.index as f64 + f64::from(fraction)) / per_chip as f64 - argmax((0..paths).map(held)) as f64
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
