//! A stretch of one user's soft symbols, from either stage, and the choice between the two.

use std::borrow::Cow;
use std::ops::Range;

use super::belief::{Belief, distance_to_nearest};
use super::profile::SLOT;
use crate::signal::dsp::follow::{quadrant, slice};
use crate::signal::dsp::kernels::{dot, energy, vectorized};
use crate::signal::dsp::posterior::levels;
use crate::signal::dsp::runs::best_runs;
use crate::signal::receiver::push_llrs;
use crate::{C32, Modulation, SymbolBatch};

/// The least SINR for a lock, for each bit of a symbol: about one wrong decision in twelve.
const LOCK_SINR_PER_BIT: f32 = 1.0;
/// A symbol's squared error counts against the lock from this many times the noise on, up to a limit,
/// since one wrong symbol of another user can cause a large one.
const TOLERATED_ERROR: f32 = 2.5;
const LARGEST_ERROR: f32 = 7.0;
/// A squared error over this many times the noise is an outlier. Each one beyond chance stands for about
/// so many symbols that are no better than noise.
const OUTLIER: f32 = 5.0;
const DOUBT_PER_OUTLIER: f32 = 1.0;
/// The most nats by which one symbol speaks for or against the user's presence.
const STRONGEST_VOTE: f32 = 4.0;
/// What a change of the lock costs, in the same units.
const LOCK_CHANGE: f32 = 9.0;
/// A symbol votes between −1 and 1 for the stage with the smaller error. This is the bias towards the
/// stage that is locked, or else the joint one, and the votes that a change of stage costs.
const STAGE_BIAS: f32 = 0.15;
const STAGE_CHANGE: f32 = 6.0;
/// Only the first stage follows the phase from symbol to symbol. The bias goes to it where the joint stage's
/// phase errors have this correlation over so many symbols, which is three standard deviations.
const WANDER_BIAS: f32 = 0.3;
const WANDER_CORRELATION: f32 = 0.19;
const WANDER_SYMBOLS: usize = 256;
/// The first stage overrules the joint one on a change of phase that it is surer of than this many nats.
const OVERRULING: f32 = 10.0;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Symbol {
    /// Near 1, j, −1 or −j.
    pub soft: C32,
    /// The factor that turns Re(soft · t*) into the log-likelihood of t; 0 while unlocked.
    pub scale: f32,
    /// The chance that it is wrong however sure it looks.
    pub doubt: f32,
    pub locked: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Symbols {
    pub first_index: i64,
    pub values: Vec<Symbol>,
}

impl Symbols {
    /// The joint stage's symbols. Each is locked if the user is `vouched` for, is strong enough there,
    /// and its neighbourhood fits the model better than it fits silence or a disturbance.
    pub fn judged(first_index: i64, belief: &Belief, modulation: Modulation, vouched: bool) -> Self {
        let mut sinrs = vec![0.0; belief.outputs.len()];
        sinrs.chunks_mut(SLOT).zip(&belief.sinrs).for_each(|(slot, &sinr)| slot.fill(sinr));
        let outputs = || belief.outputs.iter().zip(&sinrs);
        let errors: Vec<f32> =
            outputs().map(|(&z, sinr)| sinr * distance_to_nearest(belief.levels, z)).collect();
        let undisturbed =
            best_runs(errors.iter().map(|error| TOLERATED_ERROR - error.min(LARGEST_ERROR)), LOCK_CHANGE);
        // ln p(z | user) − ln p(z | none) ≥ γ|z|² − γ|z − t|² − ln(order)
        let choice = (modulation.order() as f32).ln() / 2.0;
        let votes = outputs().zip(&errors).map(|((z, sinr), error)| {
            (sinr * z.norm_sqr() - error - choice).clamp(-STRONGEST_VOTE, STRONGEST_VOTE)
        });
        let (present, least) =
            (best_runs(votes, LOCK_CHANGE), LOCK_SINR_PER_BIT * modulation.bits_per_symbol() as f32);
        // Users that hold each other's wrong decisions in place look sure, but leave large errors around them.
        let kept = || errors.iter().zip(&undisturbed).filter(|(_, kept)| **kept);
        let (count, outliers) =
            (kept().count() as f32, kept().filter(|(error, _)| **error > OUTLIER).count() as f32);
        let expected = count * (-OUTLIER).exp();
        let doubt = DOUBT_PER_OUTLIER * (outliers - expected - expected.sqrt()).max(0.0) / count.max(1.0);
        let values = outputs().enumerate().map(|(i, (z, &sinr))| {
            let locked = vouched && sinr >= least && undisturbed[i] && present[i];
            let soft = z * belief.levels.conj() * (sinr / (1.0 + sinr));
            let scale = 2.0 * (1.0 + sinr) * (TOLERATED_ERROR / errors[i]).min(1.0);
            Symbol { soft, scale: if locked { scale } else { 0.0 }, doubt, locked }
        });
        Self { first_index, values: values.collect() }
    }

    /// Takes the first stage's next symbols.
    pub fn append(&mut self, batch: &SymbolBatch, modulation: Modulation) {
        if batch.first_index as i64 != self.end() || self.values.is_empty() {
            *self = Self { first_index: batch.first_index as i64, values: Vec::new() };
        }
        let symbol = |(&soft, &locked)| Symbol { soft, scale: 0.0, doubt: 0.0, locked };
        let (first, mut unit) = (self.values.len(), Vec::new());
        self.values.extend(batch.soft.iter().zip(&batch.locked).map(symbol));
        let size = |llrs: &[f32]| llrs.iter().map(|llr| llr.abs()).sum::<f32>();
        for (at, llrs) in (first..self.values.len()).zip(batch.llrs.chunks(modulation.bits_per_symbol())) {
            let before = self.values[..at].last().map_or(C32::ZERO, |last| last.soft);
            unit.clear();
            push_llrs(modulation, before, self.values[at].soft, 1.0, &mut unit);
            self.values[at].scale = size(llrs) / size(&unit).max(f32::MIN_POSITIVE);
        }
    }

    pub fn end(&self) -> i64 {
        self.first_index + self.values.len() as i64
    }

    pub fn get(&self, index: i64) -> Option<Symbol> {
        self.values.get(usize::try_from(index - self.first_index).ok()?).copied()
    }

    /// The symbols with these indices; unlocked zeros where there are none.
    pub fn within(&self, indices: Range<i64>) -> Cow<'_, [Symbol]> {
        let place = |index: i64| usize::try_from(index - self.first_index).ok();
        match place(indices.start)
            .zip(place(indices.end))
            .and_then(|(start, end)| self.values.get(start..end))
        {
            Some(symbols) => symbols.into(),
            None => indices.map(|index| self.get(index).unwrap_or_default()).collect(),
        }
    }

    pub fn forget_before(&mut self, index: i64) {
        let count = (index - self.first_index).clamp(0, self.values.len() as i64);
        self.values.drain(..count as usize);
        self.first_index += count;
    }

    /// For each of these, the joint stage's symbols, whether it is to be preferred to the `first` stage's.
    /// That one adapts faster, so it wins where the window's model fails, as around a jump in the timing.
    pub fn beats(&self, first: &Self, modulation: Modulation) -> Vec<bool> {
        let levels = levels(modulation);
        let error = |symbol: &Symbol| distance_to_nearest(levels, symbol.soft * levels);
        let others = first.within(self.first_index..self.end());
        let errors = each(&self.values, error).into_iter().zip(each(&others, error));
        let mut votes: Vec<f32> =
            errors.map(|(own, other)| (other - own) / (other + own + f32::MIN_POSITIVE)).collect();
        let runs = self.values.chunks(WANDER_SYMBOLS).zip(others.chunks(WANDER_SYMBOLS));
        for (votes, (run, others)) in votes.chunks_mut(WANDER_SYMBOLS).zip(runs) {
            let biases = if wanders(modulation, run) { [-WANDER_BIAS; 2] } else { [-STAGE_BIAS, STAGE_BIAS] };
            for ((vote, joint), first) in votes.iter_mut().zip(run).zip(others) {
                *vote = if first.locked {
                    *vote + biases[usize::from(joint.locked)]
                } else {
                    vote.max(0.0) + STAGE_BIAS
                };
            }
        }
        let mut beats = best_runs(votes.into_iter(), STAGE_CHANGE);
        // A slip leaves no large error, so it shows only as a lasting turn between the two stages' decisions.
        let pairs = decisions(modulation, &others).into_iter().zip(decisions(modulation, &self.values));
        let turns: Vec<u8> = pairs.map(|(other, own)| (other + 4 - own) % 4).collect();
        let is_step = |run: &[u8]| run[1] != run[2] && run[0] == run[1] && run[2] == run[3];
        for (at, _) in (1_usize..).zip(turns.windows(4)).filter(|(_, run)| is_step(run)) {
            let (index, before, now) = (self.first_index + at as i64, others[at], others[at + 1]);
            if !(before.locked && now.locked) {
                continue;
            }
            let around = index - SLOT as i64..index + SLOT as i64;
            let noise = first.within(around).iter().map(error).sum::<f32>() / (2 * SLOT) as f32;
            if margin(levels, before).min(margin(levels, now)) > OVERRULING * noise {
                beats[at.saturating_sub(SLOT)..self.values.len().min(at + SLOT)].fill(false);
            }
        }
        beats
    }
}

/// A figure for each symbol.
#[inline(always)]
fn each<T: Copy + Default>(symbols: &[Symbol], figure: impl Fn(&Symbol) -> T) -> Vec<T> {
    let mut figures = vec![T::default(); symbols.len()];
    vectorized(
        #[inline(always)]
        || figures.iter_mut().zip(symbols).for_each(|(to, symbol)| *to = figure(symbol)),
    );
    figures
}

/// Each symbol's [`quarter_turns`].
pub(super) fn decisions(modulation: Modulation, symbols: &[Symbol]) -> Vec<u8> {
    each(symbols, |symbol| quarter_turns(modulation, symbol.soft))
}

/// Whether the carrier's phase moves faster than the slots follow it: successive phase errors then agree.
fn wanders(modulation: Modulation, symbols: &[Symbol]) -> bool {
    let error = |symbol: &Symbol| {
        let z = symbol.soft * levels(modulation);
        (z * slice(z, modulation.order() == 4).conj()).im
    };
    let errors = each(symbols, |symbol| C32::from(error(symbol)));
    dot(&errors[1..], &errors[..errors.len() - 1]).re > WANDER_CORRELATION * energy(&errors)
}

/// The decision on a `soft` symbol; 0 if it is a zero of either sign.
#[inline(always)]
pub(super) fn quarter_turns(modulation: Modulation, soft: C32) -> u8 {
    quadrant(soft * levels(modulation) + C32::ZERO, modulation.order() == 4)
}

/// How much larger a symbol's squared distance to the second nearest point is than that to the nearest.
fn margin(levels: C32, symbol: Symbol) -> f32 {
    let z = symbol.soft * levels;
    4.0 * levels.re * if levels.im > 0.0 { z.re.abs().min(z.im.abs()) } else { z.re.abs() }
}
