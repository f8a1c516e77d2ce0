//! One burst, as far as it lies in the window. Its symbols, channel and edges are estimated in turn,
//! and the residual always has the present estimate taken out.

use std::ops::Range;

use super::channel::{Average, Channel, remove_common};
use super::clock::retimed;
use super::despread::{despread, extent, floor_variances, reach};
use super::layout::Template;
use super::residual::{Grid, Residual};
use super::subspace::{Floor, copied, strong_directions_near};
use super::symbols::{Decisions, Symbol, decide};
use super::verdict::{FEWEST_SYMBOLS, Verdict, judge_code, margin_over_noise};
use crate::C32;
use crate::signal::dsp::kernels::{add_scaled, scale};
use crate::signal::dsp::matrix::Matrix;

/// Interference is learnt from the burst and its surroundings: so many symbols in all, and at least
/// so many on either side.
const TRAINING_SYMBOLS: i64 = 160;
const SURROUNDINGS: i64 = 32;
/// Interference below this share of a symbol's energy spoils no decision. It may well be the burst's own
/// distortion, and nulling that would null the burst.
const HARMLESS: f32 = 0.01;

#[derive(Clone)]
pub(super) struct Track {
    /// Where its received vectors start, counted from the first.
    pub grid: Grid,
    pub channel: Channel,
    pub decisions: Decisions,
    /// The leading symbols that have been passed on. If there are any, the start is settled.
    pub committed: usize,
    /// Whether it has been passed on to its end, and remains only to be subtracted.
    pub closed: bool,
    /// On the latest fit.
    pub code: Verdict,
    /// The interference's directions on this grid.
    pub basis: Matrix,
}

impl Track {
    pub fn symbols(&self) -> usize {
        self.decisions.amplitudes.len()
    }

    /// The position of the received vector after the last.
    pub fn end(&self) -> i64 {
        self.grid.at(self.symbols() as i64)
    }

    /// Where the symbols lie on the strongest path.
    pub fn span(&self) -> Range<i64> {
        let delay = self.channel.strongest as i64;
        self.grid.at(0) + delay..self.end() + delay
    }

    pub fn floor(&self, template: &Template) -> Floor {
        Floor { dimensions: template.dimensions(), harmless: HARMLESS * self.channel.energy() }
    }

    /// The symbols that the interference is learnt from.
    pub fn training(&self, template: &Template, residual: &Residual) -> Range<i64> {
        let count = self.symbols() as i64;
        let side = ((TRAINING_SYMBOLS - count) / 2).max(SURROUNDINGS);
        let inside = residual.symbols(self.grid, template.width(), &(residual.first..residual.end()));
        inside.start.clamp(-side, 0)..inside.end.clamp(count, count + side)
    }

    pub fn margin(&self, template: &Template) -> f32 {
        margin_over_noise(template, &self.channel, &self.decisions)
    }

    pub fn is_credible(&self, template: &Template) -> bool {
        self.symbols() >= FEWEST_SYMBOLS && self.code == Verdict::Ours && self.margin(template) > 0.0
    }

    /// Adds `sign` times the burst's waveform.
    pub fn rebuild(&self, sign: f32, residual: &mut Residual) {
        residual.add(sign, self.grid, &self.decisions.amplitudes, &self.channel.signature);
    }

    /// Forgets the symbols that begin before the window, and follows paths that have drifted.
    pub fn enter(&mut self, template: &Template, window: &Residual) {
        let drift = self.channel.strongest as isize - template.spread as isize;
        if !self.closed && drift.unsigned_abs() >= template.layout.oversampling {
            shift(&mut self.channel.signature, drift);
            (0..self.basis.count()).for_each(|k| shift(self.basis.row_mut(k), drift));
            self.basis.orthonormalize();
            self.channel.first = self.channel.first.saturating_add_signed(-drift);
            (self.grid, self.channel.strongest) = (self.grid.delayed(drift as i64), template.spread);
        }
        let inside = window.symbols(self.grid, template.width(), &(window.first..window.end()));
        let gone = inside.start.clamp(0, self.symbols() as i64) as usize;
        self.decisions.amplitudes.drain(..gone);
        self.decisions.symbols.drain(..gone);
        self.grid = self.grid.counted_from(gone as i64);
        self.committed = self.committed.saturating_sub(gone);
    }

    /// Fits the clock and the channel anew and detects with them. Says whether that changed any decision.
    pub fn refine(
        &mut self,
        template: &Template,
        residual: &mut Residual,
        room: &Range<i64>,
        aliases: i32,
    ) -> bool {
        if self.symbols() < FEWEST_SYMBOLS {
            return self.detect(template, residual, room);
        }
        let (amplitudes, layout) = (&self.decisions.amplitudes, &template.layout);
        if layout.oversampling > 1
            && let Some(grid) =
                retimed(self.grid, layout.period, amplitudes, &self.channel.signature, residual)
        {
            self.rebuild(1.0, residual);
            self.grid = grid;
            self.rebuild(-1.0, residual);
        }
        let (training, floor) = (self.training(template, residual), self.floor(template));
        let (mut rest, first) = (
            copied(residual.vectors(self.grid, template.width(), &training).rows()),
            -training.start as usize,
        );
        let weights: Vec<f32> = self.decisions.symbols.iter().map(|it| it.variance.recip()).collect();
        // What the last fit missed goes with the symbols, and must not be learnt as interference.
        let mut common = remove_common(&mut rest, first, amplitudes, &weights);
        add_scaled(&mut common, C32::ONE, &self.channel.signature);
        self.basis = strong_directions_near(rest.rows(), floor, self.basis.count());
        let rest = rest.rows().slice(first, self.symbols());
        let average = Average::new(&common, rest, (amplitudes, &weights), &self.basis, floor);
        let channel = Channel::fit(template, &average, self.channel.carrier, aliases);
        self.code = judge_code(template, &channel, &average);
        if !channel.explained.is_empty() {
            let old = std::mem::replace(&mut self.channel, channel).signature;
            let change: Vec<C32> =
                old.iter().zip(&self.channel.signature).map(|(old, new)| old - new).collect();
            residual.add(1.0, self.grid, amplitudes, &change);
        }
        self.detect(template, residual, room)
    }

    /// Filters all the room, finds the edges and decides. Says whether that changed any decision.
    pub fn detect(&mut self, template: &Template, residual: &mut Residual, room: &Range<i64>) -> bool {
        let allowed = residual.symbols(self.grid, template.width(), room);
        let from = if self.committed > 0 { 0 } else { allowed.start.min(0) };
        let vectors =
            residual.vectors(self.grid, template.width(), &(from..allowed.end.max(self.symbols() as i64)));
        let mut outputs =
            despread(vectors.rows(), &self.channel.signature, &self.basis, self.floor(template));
        let known = -from as usize..-from as usize + self.symbols();
        outputs[known.clone()].iter_mut().zip(&self.decisions.amplitudes).for_each(|(z, a)| z.value += a);
        floor_variances(&mut outputs, known.clone());
        let burst = match self.committed {
            0 => extent(&outputs, known.clone()),
            committed => 0..committed + reach(outputs[committed..].iter()),
        };

        self.rebuild(1.0, residual);
        let before = std::mem::take(&mut self.decisions).symbols;
        self.grid = self.grid.counted_from(from + burst.start as i64);
        if !burst.is_empty() {
            self.decisions = decide(&outputs[burst.clone()], template.modulation, self.channel.carrier);
            self.channel.carrier = self.decisions.carrier;
            scale(&mut self.channel.signature, self.decisions.level);
        }
        self.rebuild(-1.0, residual);
        burst != known || !same_turns(&before, &self.decisions.symbols, template)
    }
}

/// Whether two runs of decisions differ by no more than a rotation.
fn same_turns(before: &[Symbol], now: &[Symbol], template: &Template) -> bool {
    let point = |it: &Symbol| template.modulation.nearest(it.soft, C32::ONE);
    let mut rotations = before.iter().zip(now).map(|(before, now)| point(now) * point(before).conj());
    let first = rotations.next();
    before.len() == now.len() && rotations.all(|rotation| Some(rotation) == first)
}

/// Moves the samples `by` places towards the start, and fills up with zeros.
fn shift(samples: &mut [C32], by: isize) {
    let old = samples.to_vec();
    for (index, sample) in samples.iter_mut().enumerate() {
        *sample = old.get(index.wrapping_add_signed(by)).copied().unwrap_or_default();
    }
}
