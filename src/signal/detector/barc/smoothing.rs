//! The use of the acquisition buffer's future: how fast the channel moves, and a second opinion on
//! each of the buffer's symbols, from a closer fit or from tracking backwards in time.

use super::fading::{FadingFilter, Heading};
use super::refit::{Refit, refit};
use super::stage::LEAST_ERROR;
use super::{Barc, STILL_PATH_MEMORY};
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::detector::interface::Start;
use crate::signal::dsp::kernels::{add_scaled, correlate, dot, energy, filter, filtered, scale};
use crate::signal::dsp::lanes::BLOCK;
use crate::signal::dsp::peak::argmax;
use crate::signal::dsp::trend::{slope, spread};

/// A shorter buffer says nothing of the channel's speed.
const FEWEST_BLOCKS: usize = 4;
/// The deviations by which the gradient's slope must exceed that of noise to count as motion.
const MOTION_SIGNIFICANCE: f32 = 3.0;

/// The user fades fast if this share of its taps' power moves within the buffer. At 512 symbols, that is a
/// Doppler of about 2.5·10⁻⁴ cycles per symbol.
const FADING_SHARE: f32 = 0.02;

/// A line fits the filter while the memory that its speed allows is this share of the buffer.
const LINE_MEMORY: f32 = 0.2;
/// Decisions of this quality (10 dB) do not slip.
const SURE_DECISIONS: f32 = 0.9;
/// A backward pass is averaged with the forward one, since one lags as the other leads.
const BACKWARD_SHARE: f32 = 0.5;

/// The part of the acquisition buffer that tracking has not passed yet.
#[derive(Default)]
pub(super) struct Smoothing {
    symbols: usize,
    passed: usize,
    /// The second opinion's outputs, if there is one.
    outputs: Vec<C32>,
    /// Whether they come from a closer fit, and not from tracking backwards.
    is_refit: bool,
}

impl Smoothing {
    /// Whether symbols are new. Ones that the filter was fitted to say nothing about its lag.
    pub fn is_over(&self) -> bool {
        self.passed >= self.symbols
    }

    pub fn has_outputs(&self) -> bool {
        self.passed < self.outputs.len()
    }

    /// Whether the second opinion replaces the next outputs.
    pub fn is_final(&self) -> bool {
        self.has_outputs() && self.is_refit
    }

    /// Mixes the second opinion into the next outputs.
    pub fn blend(&mut self, outputs: &mut [C32]) {
        if let Some(opinion) = self.outputs.get(self.passed..self.passed + outputs.len()) {
            let alignment = dot(opinion, outputs);
            if alignment.norm().is_normal() {
                let share = if self.is_refit { 1.0 } else { BACKWARD_SHARE };
                scale(outputs, 1.0 - share);
                add_scaled(outputs, alignment * (share / alignment.norm()), opinion);
            }
        }
        self.pass(outputs.len());
    }

    pub fn pass(&mut self, symbols: usize) {
        self.passed = self.symbols.min(self.passed + symbols);
    }
}

impl Barc {
    /// Sets the memories from the buffer. If the channel moved little within it, fits it again. If it moved
    /// much, tracks from its middle, where the fit holds, to its end and then back to its start.
    pub(super) fn prime(&mut self, start: &Start, modulation: Modulation) {
        let (windows, decisions) = (start.windows, &start.fit.recovered.symbols);
        let blocks = windows.count() / BLOCK;
        self.smoothing.symbols = windows.count();
        if blocks < FEWEST_BLOCKS {
            return;
        }
        let mut errors = filtered(windows, &self.weights);
        errors.iter_mut().zip(decisions).for_each(|(z, t)| *z = if *t == C32::ZERO { *t } else { t - *z });
        let slope = slope(windows, &errors);
        self.measure_speed(&errors, &slope);
        if start.fit.fades || tap_motion(start) > FADING_SHARE {
            self.path_rate.limit(0.0);
        }
        let is_slow = self.path_rate.memory >= STILL_PATH_MEMORY
            && self.branch_rate.memory > LINE_MEMORY * windows.count() as f32;
        let may_refit = is_slow && self.may_solve.is_some() && start.fit.presence.is_none();
        if let Some(refit) =
            may_refit.then(|| refit(start, modulation, errors, &slope, self.is_moving())).flatten()
        {
            return self.adopt(refit);
        }
        if !self.is_moving() {
            return;
        }
        let mut outputs = vec![C32::ZERO; blocks * BLOCK];
        // The fit holds best where its decisions explain most.
        filter(windows.slice(0, outputs.len()), &self.weights, &mut outputs);
        let quality = |(z, t): (&[C32], &[C32])| dot(t, z).re / energy(z).sqrt();
        let best = argmax(outputs.chunks(BLOCK).zip(decisions.chunks(BLOCK)).map(quality));
        self.fading =
            self.fading_filter(windows.slice(best * BLOCK, BLOCK), &decisions[best * BLOCK..][..BLOCK]);
        if let Some(fading) = &mut self.fading {
            track_both_ways(fading, start, best, &mut outputs);
            self.weights.copy_from_slice(fading.weights());
            self.smoothing.outputs = outputs;
            return;
        }
        for first in (blocks / 2..blocks).chain((0..blocks).rev()).map(|block| block * BLOCK) {
            let (block, outputs) = (windows.slice(first, BLOCK), &mut outputs[first..][..BLOCK]);
            filter(block, &self.weights, outputs);
            let targets: [C32; BLOCK] =
                std::array::from_fn(|i| modulation.nearest(outputs[i], decisions[first + i]));
            if !targets.contains(&C32::ZERO) {
                self.learn(block, &targets, outputs);
            }
        }
        self.smoothing.outputs = outputs;
    }

    fn adopt(&mut self, Refit { weights, velocity, outputs }: Refit) {
        self.weights = weights;
        if let Some((drift, memory)) = velocity.map(|it| it.finish(&mut self.weights, outputs.len())) {
            self.drift = Some(drift);
            self.branch_rate.limit(memory);
            // A block's filter is that of its middle.
            self.follow_drift(BLOCK / 2);
        }
        (self.smoothing.outputs, self.smoothing.is_refit) = (outputs, true);
    }

    /// The fit's `errors` have a `slope` over the buffer only if the best filter moved.
    fn measure_speed(&mut self, errors: &[C32], slope: &[C32]) {
        self.gradient.error = energy(errors) / errors.len() as f32 + LEAST_ERROR;
        let spread = spread(errors.len());
        for (directions, adaptation) in
            [(&self.directions.all, &mut self.branch_rate), (&self.directions.paths, &mut self.path_rate)]
        {
            // Noise alone gives one unit per direction.
            let size = directions.count() as f32;
            let excess = energy(&directions.projected(slope)) * spread / self.gradient.error
                - size
                - MOTION_SIGNIFICANCE * size.sqrt();
            adaptation.match_speed(2.0 * excess / spread);
        }
    }
}

/// Tracks from the block after `best` to the buffer's end and back to its start, and writes the backward
/// pass's `outputs`. Sure decisions give the carrier. Others slip in fades, so it is then taken as steady, in the phase
/// that tracking starts with.
fn track_both_ways(fading: &mut FadingFilter, start: &Start, best: usize, outputs: &mut [C32]) {
    let (recovered, blocks) = (&start.fit.recovered, outputs.len() / BLOCK);
    let phase = |i: f32| recovered.phase + i * (recovered.frequency + i * recovered.drift / 2.0);
    let point = |i: usize| {
        if recovered.quality > SURE_DECISIONS { recovered.symbols[i] } else { C32::cis(phase(i as f32)) }
    };
    let points: Vec<C32> = (0..outputs.len()).map(point).collect();
    let middle = best * BLOCK + BLOCK / 2;
    fading.rotate(recovered.symbols[middle] * points[middle].conj());
    let forward = (best + 1..blocks).map(|block| (block, Heading::Forward));
    for (block, heading) in forward.chain((0..blocks).rev().map(|block| (block, Heading::Backward))) {
        let first = block * BLOCK;
        let (windows, outputs) = (start.windows.slice(first, BLOCK), &mut outputs[first..][..BLOCK]);
        fading.turn(heading);
        fading.predict(windows, outputs);
        fading.update(windows, &points[first..][..BLOCK], f32::INFINITY, outputs);
    }
    fading.turn(Heading::Forward);
}

/// The share of the taps' power that moves within the buffer, in other ways than a gain or a phase do, less
/// what chance can give. A block's even and odd symbols have the motion in common, but not the noise.
fn tap_motion(start: &Start) -> f32 {
    let (fit, blocks) = (start.fit, start.windows.count() / BLOCK);
    let (mut sum, mut power, mut motion, mut variance) =
        (vec![C32::ZERO; start.windows.width()], 0.0, 0.0, 0.0);
    for first in (0..blocks).map(|block| block * BLOCK) {
        let mut halves = [0, 1].map(|parity| {
            let decisions: [C32; BLOCK / 2] =
                std::array::from_fn(|i| fit.recovered.symbols[first + 2 * i + parity]);
            sum.fill(C32::ZERO);
            correlate(start.windows.slice(first, BLOCK).decimate(parity, 2), &decisions, &mut sum);
            fit.channel_estimator.projected(&sum)
        });
        power += dot(&halves[0], &halves[1]).re;
        for taps in &mut halves {
            let along = dot(&fit.channel, taps) / energy(&fit.channel);
            add_scaled(taps, -along, &fit.channel);
        }
        let common = dot(&halves[0], &halves[1]);
        (motion, variance) = (motion + common.re, variance + common.im * common.im);
    }
    (motion - MOTION_SIGNIFICANCE * variance.sqrt()) / power.abs()
}
