//! The default detector: BARC whose branches accumulate instead of competing.
//!
//! The output is z = aᴴr, with `a` the sum of every branch's filter. The switch picks which
//! branches adapt to a block, and SNB picks how many. In fast fading the whole filter is
//! solved for instead. docs/algorithm.md gives the reasons.

mod directions;
mod drift;
mod fading;
mod interference;
mod interpolator;
mod refit;
mod settings;
mod smoothing;
mod stage;
#[cfg(all(test, feature = "sim"))]
mod tests;

use directions::Directions;
use drift::FilterDrift;
use fading::FadingFilter;
use interpolator::Interpolator;
pub(crate) use settings::BarcSettings;
use smoothing::Smoothing;
use stage::{AdaptationRate, Gradient, LEAST_ERROR, Stage, best_order};

use super::interface::{Detector, Effort, Feedback, FilterKind, Start};
use crate::settings::C32;
use crate::settings::config::{BranchRule, Modulation, Target};
use crate::signal::dsp::kernels::{correlate, energy, filter, vectorized};
use crate::signal::dsp::lanes::BLOCK;
use crate::signal::dsp::peak::argmax;
use crate::signal::dsp::rows::Rows;

/// Timing moves slowly, so the interpolator steps once in this many blocks.
const INTERPOLATOR_PERIOD: u32 = 16;
/// The channel counts as still while the branches remember this many symbols per parameter, and the
/// constraint step this many in all.
const STILL_MEMORY: f32 = 14.0;
const STILL_PATH_MEMORY: f32 = 200.0;
/// The user's own channel fades fast once the constraint step can remember only this many symbols.
const FADING_PATH_MEMORY: f32 = 140.0;
/// On a still channel the constraint steps once in this many blocks.
const CONSTRAINT_PERIOD: u32 = 4;
/// Once the branches and the constraint step remember so many symbols, only one block in `REST_PERIOD` is
/// learnt from.
const REST_MEMORY: f32 = 6000.0;
const REST_PATH_MEMORY: f32 = 700.0;
const REST_PERIOD: u32 = 4;
/// The gradient's sum is restarted once in this many blocks, while it is still precise.
const REBASE_PERIOD: u32 = 256;
/// The first memory is this many times the acquisition buffer, whose fit would otherwise be thrown away.
const FIRST_MEMORY: f32 = 1.2;
/// The symbols over which the error is averaged.
const ERROR_MEMORY: f32 = 256.0;
/// The least error is forgotten by this factor per block. An error of `ERROR_RISE` times it is beyond
/// chance, and cuts the memory to this share of a still channel's.
const LEAST_ERROR_GROWTH: f32 = 1.004;
const ERROR_RISE: f32 = 1.35;
const MEMORY_CUT: f32 = 0.7;

pub(crate) struct Barc {
    weights: Vec<C32>,
    /// How they move by themselves, if the acquisition buffer showed that.
    drift: Option<FilterDrift>,
    gradient: Gradient,
    directions: Directions,
    interpolator: Interpolator,
    /// The constraint step, along `directions.paths`.
    paths: Stage,
    path_rate: AdaptationRate,
    /// Branch b has every B-th direction from the b-th on: the pre-stored patterns.
    branches: Vec<Stage>,
    branch_rate: AdaptationRate,
    next_branch: usize,
    max_branches: usize,
    /// On the block last learnt from; 0 if the filter was solved for instead.
    used_branches: usize,
    /// The directions per branch in use (D).
    rank: usize,
    rule: BranchRule,
    threshold: f32,
    target: Target,
    auto_rank: bool,
    /// The lowest that the error has lately been.
    least_error: f32,
    /// The blocks learnt from, and those passed over since the last.
    blocks: u32,
    rested: u32,
    smoothing: Smoothing,
    /// While it is there, it stands in for every step above.
    fading: Option<FadingFilter>,
    /// The modulation, unless the settings ask for something that only the steps can give.
    may_solve: Option<Modulation>,
}

impl Barc {
    pub fn new(settings: &BarcSettings, start: &Start) -> Self {
        let fit = start.fit;
        let directions = Directions::new(settings.recursion, start);
        let (count, width) = (directions.all.count(), fit.weights.len());
        let max_branches = settings.max_branches;
        let patterns = settings.rank.map_or(max_branches, |rank| count.div_ceil(rank)).min(count);
        let freedom = fit.statistics.freedom.max(directions.paths.count() as f32);
        let memory =
            (FIRST_MEMORY * fit.statistics.support as f32).max(STILL_MEMORY * freedom).max(STILL_PATH_MEMORY);
        let adaptation =
            |freedom| AdaptationRate::new(freedom, memory, settings.step_size, settings.forgetting_factor);
        let mut barc = Self {
            weights: fit.weights.clone(),
            drift: None,
            gradient: Gradient::new(width, (1.0 - fit.recovered.quality).max(LEAST_ERROR)),
            interpolator: Interpolator::new(settings.interpolator_taps, width),
            paths: Stage::new(directions.paths.count(), width),
            path_rate: adaptation(directions.paths.count() as f32),
            branches: (0..patterns).map(|b| Stage::new((count - b).div_ceil(patterns), width)).collect(),
            branch_rate: adaptation(freedom),
            next_branch: 0,
            max_branches: max_branches.min(patterns),
            used_branches: 0,
            rank: count.div_ceil(patterns),
            rule: settings.rule,
            threshold: settings.threshold,
            target: settings.target,
            auto_rank: settings.auto_rank,
            least_error: f32::MAX / 2.0,
            blocks: 0,
            rested: 0,
            smoothing: Smoothing::default(),
            fading: None,
            may_solve: settings.is_unconstrained().then_some(settings.modulation),
            directions,
        };
        barc.prime(start, settings.modulation);
        barc
    }

    /// Whether the channel changes fast enough to be worth following closely.
    fn is_moving(&self) -> bool {
        self.branch_rate.memory < STILL_MEMORY * self.branch_rate.directions
            || self.path_rate.memory < STILL_PATH_MEMORY
    }

    /// Whether the channel is so still that most blocks would teach nothing new.
    fn may_rest(&self) -> bool {
        self.rule != BranchRule::All
            && self.branch_rate.has_grown(REST_MEMORY)
            && self.path_rate.has_grown(REST_PATH_MEMORY)
    }

    /// The filter for fast fading, if the channel asks for it, starting after this block.
    fn fading_filter(&self, windows: Rows, decisions: &[C32]) -> Option<FadingFilter> {
        let modulation = self.may_solve.filter(|_| self.path_rate.memory < FADING_PATH_MEMORY)?;
        let (signature, covariance, noise) = self.directions.statistics()?;
        Some(FadingFilter::new(modulation, &signature.constraints, covariance, noise, windows, decisions))
    }

    fn learn(&mut self, windows: Rows, targets: &[C32], outputs: &[C32]) {
        let count = windows.count();
        let mut errors = [C32::ZERO; BLOCK];
        vectorized(
            #[inline(always)]
            || errors.iter_mut().zip(targets).zip(outputs).for_each(|((e, t), z)| *e = t - z),
        );
        let gradient = &mut self.gradient;
        gradient.error += (energy(&errors) + LEAST_ERROR - gradient.error * count as f32) / ERROR_MEMORY;
        self.watch_error();
        self.rested = if self.may_rest() { (self.rested + 1) % REST_PERIOD } else { 0 };
        if self.rested > 0 {
            return;
        }
        correlate(windows, &errors[..count], &mut self.gradient.sum);
        self.gradient.symbols = self.gradient.symbols.wrapping_add(count as u32);
        self.blocks = self.blocks.wrapping_add(1);
        let moving = self.is_moving();
        if moving {
            self.directions.follow(windows, self.branch_rate.memory);
        } else {
            self.directions.skip();
        }

        if self.blocks.is_multiple_of(INTERPOLATOR_PERIOD) {
            self.interpolator.step(windows, &self.branch_rate, &mut self.gradient, &mut self.weights);
            self.select_orders();
        }
        if moving || self.blocks.is_multiple_of(CONSTRAINT_PERIOD) {
            let (paths, waited) = (self.directions.paths.rows(), self.paths.waiting(&self.gradient));
            self.paths.step(paths, usize::MAX, &self.path_rate, &mut self.gradient, &mut self.weights);
            if self.smoothing.is_over() {
                self.path_rate.follow(self.paths.lag, (waited as usize).min(2 * BLOCK));
            }
        }
        self.step_branches(count);
        if self.blocks.is_multiple_of(REBASE_PERIOD) {
            self.gradient
                .rebase(self.branches.iter_mut().chain([&mut self.paths, &mut self.interpolator.stage]));
        }
    }

    /// Moves the filter on past so many symbols, if it drifts.
    fn follow_drift(&mut self, symbols: usize) {
        self.drift.take_if(|drift| !drift.advance(&mut self.weights, symbols, self.smoothing.is_over()));
    }

    /// Interference that moves into a quiet direction shows as error, not as lag, since the stale
    /// whitening makes steps there overshoot. So a rising error also counts as motion.
    fn watch_error(&mut self) {
        self.least_error = self.gradient.error.min(LEAST_ERROR_GROWTH * self.least_error);
        if self.gradient.error > ERROR_RISE * self.least_error {
            self.least_error = self.gradient.error;
            self.branch_rate.limit(MEMORY_CUT * STILL_MEMORY * self.branch_rate.directions);
        }
    }

    /// SNB: adapts branches until the error left with the others is within the threshold of the floor.
    fn step_branches(&mut self, symbols: usize) {
        let patterns = self.branches.len();
        let lag: f32 = self.branches.iter().map(|branch| branch.lag).sum();
        // A branch's excess error is its lag plus its share of the filter's estimation error.
        let noise = 2.0 * self.branch_rate.noise() / patterns as f32;
        let excess = |branch: &Stage| branch.lag.max(0.0) + noise;
        let mut left = 1.0 + self.branches.iter().map(excess).sum::<f32>();
        self.used_branches = 0;
        while self.used_branches < self.max_branches {
            let index = if self.rule == BranchRule::SnbS {
                let usefulness = |b: &Stage| b.waiting(&self.gradient) * excess(b);
                argmax(self.branches.iter().map(usefulness))
            } else {
                self.next_branch
            };
            self.next_branch = if index + 1 == patterns { 0 } else { index + 1 };
            let branch = &mut self.branches[index];
            left -= excess(branch);
            let pattern = self.directions.all.rows().decimate(index, patterns);
            branch.step(pattern, self.rank, &self.branch_rate, &mut self.gradient, &mut self.weights);
            self.used_branches += 1;
            if self.rule != BranchRule::All && left <= self.threshold {
                break;
            }
        }
        if self.smoothing.is_over() {
            self.branch_rate.follow(lag, symbols);
        }
    }

    fn select_orders(&mut self) {
        if self.auto_rank {
            self.interpolator.select_order();
            let lag = |j: usize| self.branches.iter().filter_map(|branch| branch.lags.get(j)).sum();
            self.rank = best_order((0..self.branches[0].lags.len()).map(lag));
        }
    }
}

impl Detector for Barc {
    fn filter(&mut self, windows: Rows, outputs: &mut [C32]) {
        match &mut self.fading {
            Some(fading) => fading.predict(windows, outputs),
            None => filter(windows, &self.weights, outputs),
        }
    }

    fn adapt(&mut self, windows: Rows, feedback: &Feedback, refined: &mut [C32]) -> bool {
        let decisions = &feedback.decided.symbols[..windows.count()];
        if let Some(fading) = &mut self.fading {
            self.used_branches = 0;
            let urgency = if self.rule == BranchRule::All { f32::INFINITY } else { fading.urgency() };
            refined.copy_from_slice(feedback.outputs);
            let refines = fading.update(windows, decisions, urgency, refined) || self.smoothing.has_outputs();
            self.weights.copy_from_slice(fading.weights());
            if !fading.is_needed() {
                (self.fading, self.path_rate.memory) = (None, STILL_PATH_MEMORY);
                self.directions.skip();
            }
            self.smoothing.blend(refined);
            return refines;
        }
        match self.target {
            // The line was fitted to these very symbols.
            _ if self.drift.is_some() && !self.smoothing.is_over() => self.used_branches = 0,
            Target::Decision => self.learn(windows, decisions, feedback.outputs),
            Target::ConstantModulus => {
                for (t, z) in refined.iter_mut().zip(feedback.outputs) {
                    *t = z / (z.norm_sqr().sqrt() + f32::MIN_POSITIVE);
                }
                self.learn(windows, refined, feedback.outputs);
            }
        }
        // On a still channel one block's update is too small to change a decision.
        let refines = self.is_moving() || self.smoothing.has_outputs();
        if self.smoothing.is_final() {
            refined.copy_from_slice(feedback.outputs);
        } else if refines {
            filter(windows, &self.weights, refined);
            self.fading = self.fading_filter(windows, decisions);
        }
        self.smoothing.blend(refined);
        self.follow_drift(windows.count());
        refines
    }

    fn take_rotation(&mut self) -> f32 {
        self.fading.as_mut().map_or(0.0, FadingFilter::take_rotation)
    }

    fn follows_fades(&self) -> bool {
        self.fading.is_some()
    }

    fn is_in_fade(&self) -> bool {
        self.fading.as_ref().is_some_and(FadingFilter::is_in_fade)
    }

    fn keeps_up(&self) -> bool {
        self.fading.as_ref().is_some_and(FadingFilter::keeps_up)
    }

    fn is_replaying(&self) -> bool {
        self.smoothing.has_outputs()
    }

    fn skip(&mut self, symbols: usize) {
        self.smoothing.pass(symbols);
        self.follow_drift(symbols);
        self.fading.iter_mut().for_each(|fading| fading.skip(symbols));
    }

    fn weights(&self) -> &[C32] {
        &self.weights
    }

    fn effort(&self) -> Effort {
        Effort {
            filter: if self.used_branches > 0 { FilterKind::Branches } else { FilterKind::Solved },
            branches: self.used_branches as f32,
            rank: self.rank,
            interpolator_taps: self.interpolator.order,
        }
    }
}
