//! One burst, as far as it lies in the window. Its symbols, channel and edges are estimated in turn,
//! and the residual always has the present estimate taken out.

use std::ops::Range;

use super::channel::{Average, Channel, remove_common};
use super::despread::{despread, extent, floor_variances, reach};
use super::layout::Template;
use super::residual::Residual;
use super::screen::Seed;
use super::subspace::{copied, strong_directions};
use super::symbols::{Decisions, Symbol, decide};
use super::verdict::{FEWEST_SYMBOLS, is_this_code, margin_over_noise};
use crate::C32;
use crate::signal::dsp::kernels::{add_scaled, scale};
use crate::signal::dsp::matrix::Matrix;

/// Interference is learnt from the burst and its surroundings: so many symbols in all, and at least
/// so many on either side.
const TRAINING_SYMBOLS: i64 = 160;
const SURROUNDINGS: i64 = 32;
/// Rounds of the power method that lead from a seed's one path to its channel.
const SEED_ROUNDS: usize = 2;
/// A seed's carrier is off by at most so many steps of the constellation.
const SEED_ALIASES: i32 = 2;
/// Rounds in which a new burst has to prove itself.
const TRIAL_ROUNDS: usize = 3;
/// In nats. A seed that falls further short of ruling out noise is given up at once.
const HOPELESS: f32 = -25.0;

#[derive(Clone)]
pub(super) struct Track {
    /// The position of the first symbol's received vector.
    pub start: i64,
    pub channel: Channel,
    pub decisions: Decisions,
    /// The leading symbols that have been passed on. If there are any, the start is settled.
    pub committed: usize,
    /// Whether it has been passed on to its end, and remains only to be subtracted.
    pub closed: bool,
    /// Whether the code explained the latest fit.
    has_code: bool,
    /// The interference's directions on this burst's symbol grid.
    basis: Matrix,
}

impl Track {
    /// Grows a guess into a burst within `room`. Failing that, gives the positions that were tried.
    pub fn prove(
        mut self,
        template: &Template,
        residual: &mut Residual,
        room: &Range<i64>,
    ) -> Result<Self, Range<i64>> {
        let stretch = self.span(template);
        self.detect(template, residual, room);
        for round in 0..TRIAL_ROUNDS {
            if self.symbols() < FEWEST_SYMBOLS || self.margin(template) < HOPELESS {
                break;
            }
            self.refine(template, residual, room, SEED_ALIASES);
            if round > 0 && self.is_credible(template) {
                return Ok(self);
            }
        }
        self.rebuild(1.0, residual);
        let grown = self.span(template);
        Err(stretch.start.min(grown.start)..stretch.end.max(grown.end))
    }

    /// The main direction of the seed's symbols among the code's delays, with nothing decided yet.
    /// `None` if less than half of the seed lies within `room`.
    pub fn guess(seed: &Seed, template: &Template, residual: &Residual, room: &Range<i64>) -> Option<Self> {
        let (start, width, dimensions) =
            (seed.position - template.spread as i64, template.width(), template.dimensions());
        let allowed = residual.symbols(start, width, room);
        let symbols = allowed.start.max(0)..allowed.end.min(seed.symbols as i64);
        if 2 * (symbols.end - symbols.start) < seed.symbols as i64 {
            return None;
        }
        let training = residual.rows(start, width, &residual.symbols(start, width, &seed.training));
        let (rows, basis) = (residual.rows(start, width, &symbols), strong_directions(training, dimensions));
        let (mut channel, weights) = (Channel::single_path(template, seed.carrier), vec![1.0; rows.count()]);
        for _ in 0..SEED_ROUNDS {
            let outputs = despread(rows, &channel.signature, &basis, dimensions);
            // Weighing each power by itself leaves out the symbols that the burst does not fill.
            let powers = || outputs.iter().map(|it| f64::from(it.value.norm_sqr()));
            let level =
                (powers().map(|power| power * power).sum::<f64>() / powers().sum::<f64>()).sqrt() as f32;
            let amplitudes: Vec<C32> = outputs.iter().map(|it| it.value / level).collect();
            let mut rest = copied(rows);
            let common = remove_common(&mut rest, 0, &amplitudes, &weights);
            let average = Average::new(&common, rest.rows(), (&amplitudes, &weights), &basis, dimensions);
            channel = Channel::fit(template, &average, seed.carrier, 0);
        }
        let decisions = Decisions { amplitudes: vec![C32::ZERO; rows.count()], ..Decisions::default() };
        let start = start + symbols.start * template.layout.period as i64;
        let found = !channel.explained.is_empty();
        found.then_some(Self {
            start,
            channel,
            decisions,
            committed: 0,
            closed: false,
            has_code: false,
            basis,
        })
    }

    pub fn symbols(&self) -> usize {
        self.decisions.amplitudes.len()
    }

    /// The position of the received vector after the last.
    pub fn end(&self, template: &Template) -> i64 {
        self.start + template.layout.span(self.symbols())
    }

    /// Where the symbols lie on the strongest path.
    pub fn span(&self, template: &Template) -> Range<i64> {
        let delay = self.channel.strongest as i64;
        self.start + delay..self.end(template) + delay
    }

    fn margin(&self, template: &Template) -> f32 {
        margin_over_noise(template, &self.channel, &self.decisions)
    }

    pub fn is_credible(&self, template: &Template) -> bool {
        self.symbols() >= FEWEST_SYMBOLS && self.has_code && self.margin(template) > 0.0
    }

    /// Adds `sign` times the burst's waveform.
    pub fn rebuild(&self, sign: f32, residual: &mut Residual) {
        residual.add(sign, self.start, &self.decisions.amplitudes, &self.channel.signature);
    }

    /// Forgets the symbols that begin before the window, and follows paths that have drifted.
    pub fn enter(&mut self, template: &Template, window: &Residual) {
        let drift = self.channel.strongest as isize - template.spread as isize;
        if !self.closed && drift.unsigned_abs() >= template.layout.oversampling {
            shift(&mut self.channel.signature, drift);
            (0..self.basis.count()).for_each(|k| shift(self.basis.row_mut(k), drift));
            self.basis.orthonormalize();
            self.channel.first = self.channel.first.saturating_add_signed(-drift);
            (self.start, self.channel.strongest) = (self.start + drift as i64, template.spread);
        }
        let inside = window.symbols(self.start, template.width(), &(window.first..window.end()));
        let gone = inside.start.clamp(0, self.symbols() as i64) as usize;
        self.decisions.amplitudes.drain(..gone);
        self.decisions.symbols.drain(..gone);
        self.start += template.layout.span(gone);
        self.committed = self.committed.saturating_sub(gone);
    }

    /// Fits the channel anew and detects with it. Says whether that changed any decision.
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
        let (count, width, dimensions) = (self.symbols() as i64, template.width(), template.dimensions());
        let side = ((TRAINING_SYMBOLS - count) / 2).max(SURROUNDINGS);
        let inside = residual.symbols(self.start, width, &(residual.first..residual.end()));
        let training = inside.start.max(-side)..inside.end.min(count + side);
        let (mut rest, first) =
            (copied(residual.rows(self.start, width, &training)), -training.start as usize);
        let weights: Vec<f32> = self.decisions.symbols.iter().map(|it| it.variance.recip()).collect();
        let amplitudes = &self.decisions.amplitudes;
        // What the last fit missed goes with the symbols, and must not be learnt as interference.
        let mut common = remove_common(&mut rest, first, amplitudes, &weights);
        add_scaled(&mut common, C32::ONE, &self.channel.signature);
        self.basis = strong_directions(rest.rows(), dimensions);
        let rest = rest.rows().slice(first, self.symbols());
        let average = Average::new(&common, rest, (amplitudes, &weights), &self.basis, dimensions);
        let channel = Channel::fit(template, &average, self.channel.carrier, aliases);
        self.has_code = is_this_code(template, &channel, &average);
        if !channel.explained.is_empty() {
            let old = std::mem::replace(&mut self.channel, channel).signature;
            let change: Vec<C32> =
                old.iter().zip(&self.channel.signature).map(|(old, new)| old - new).collect();
            residual.add(1.0, self.start, amplitudes, &change);
        }
        self.detect(template, residual, room)
    }

    /// Filters all the room, finds the edges and decides. Says whether that changed any decision.
    pub fn detect(&mut self, template: &Template, residual: &mut Residual, room: &Range<i64>) -> bool {
        let allowed = residual.symbols(self.start, template.width(), room);
        let from = if self.committed > 0 { 0 } else { allowed.start.min(0) };
        let rows =
            residual.rows(self.start, template.width(), &(from..allowed.end.max(self.symbols() as i64)));
        let mut outputs = despread(rows, &self.channel.signature, &self.basis, template.dimensions());
        let known = -from as usize..-from as usize + self.symbols();
        outputs[known.clone()].iter_mut().zip(&self.decisions.amplitudes).for_each(|(z, a)| z.value += a);
        floor_variances(&mut outputs, known.clone());
        let burst = match self.committed {
            0 => extent(&outputs, known.clone()),
            committed => 0..committed + reach(outputs[committed..].iter()),
        };

        self.rebuild(1.0, residual);
        let before = std::mem::take(&mut self.decisions).symbols;
        self.start += (from + burst.start as i64) * template.layout.period as i64;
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
