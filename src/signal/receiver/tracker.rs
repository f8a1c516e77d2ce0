//! One detector with the loops around it, from one acquisition to the next.

use std::f64::consts::TAU;

use super::channel::ChannelWatch;
use super::gain::GainWatch;
use super::monitor::{Assessment, LockMonitor};
use super::output::LossReason;
use crate::signal::acquire::Signature;
use crate::signal::detector::{Choice, Demodulator, Start};
use crate::signal::dsp::carrier::{BLOCK, Decided};
use crate::signal::dsp::kernels::{dot, energy, filter, filtered};
use crate::signal::dsp::quantile::median;
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::Timing;
use crate::{C32, Modulation};

/// The channel is looked at once in this many blocks.
const WATCH_PERIOD: u32 = 8;
/// How far the chip clock may be steered from nominal.
const MAX_CLOCK_ERROR: f64 = 300e-6;
/// The shares of a block's timing error that go into the timing, and into its drift per block.
const TIMING_GAIN: f64 = 0.3;
const CLOCK_GAIN: f64 = 0.02;
/// The weight of the wanted user's own amplitude in the timing error, beside the SINR.
const OWN_PULL: f32 = 0.3;
/// About how sharply that amplitude falls off its peak, per chip squared.
const PEAK_CURVATURE: f32 = 3.3;
/// The carrier offset, in radians per symbol, above which the mixer takes it over.
const HAND_OVER: f32 = 0.03;
/// Silence longer than this many symbols ends a lock.
const MAX_SILENCE: usize = 512;
/// An output is wild above this many times the usual power, which noise at the edge of lock does not reach.
const WILD: f32 = 12.0;
/// The least output power that a tracker starts from.
const LEAST_POWER: f32 = 0.1;
/// The most that one block moves the timing error, in chips.
const MAX_TIMING_ERROR: f64 = 0.25;
/// Once the error's running mean has stayed under `SETTLED` chips for so many blocks, the timing is
/// steered only once in `STEERING_PERIOD`. Its slopes cost as much as the chips themselves.
const SETTLED: f64 = 0.04;
const SETTLING_BLOCKS: u32 = 48;
const STEERING_PERIOD: u32 = 4;
/// The weight of the latest block in that mean.
const LATENESS_RATE: f64 = 0.25;

pub(super) struct Tracker {
    pub demodulator: Demodulator<'static>,
    pub monitor: LockMonitor,
    pub channel: ChannelWatch,
    pub gain: GainWatch,
    /// Of the block last detected, and how many of its outputs were wild.
    pub assessment: Assessment,
    wild: usize,
    /// The symbols to come before the user starts. The fit has shaped their noise into symbols.
    head: usize,
    /// The silent symbols since the last whole block.
    silence: usize,
    blocks: u32,
    /// The timing error's running mean in chips, and the blocks steered since it was last large.
    lateness: f64,
    settled: u32,
}

impl Tracker {
    pub fn new(choice: &Choice, modulation: Modulation, start: &Start) -> Self {
        let detector = choice.build(start);
        // A filter that follows fades holds only at the buffer's start.
        let outputs = filtered(
            start.windows,
            if detector.follows_fades() { &start.fit.weights } else { detector.weights() },
        );
        let power = median(outputs.chunks(BLOCK).map(|block| energy(block) / block.len() as f32));
        Self {
            demodulator: Demodulator::new(detector, start.fit.recovered.carrier(modulation)),
            monitor: LockMonitor::new(modulation, start.fit.recovered.quality, power.max(LEAST_POWER)),
            channel: ChannelWatch::new(start.fit, start.signature),
            gain: GainWatch::new(start.windows),
            assessment: Assessment::steady(BLOCK),
            wild: 0,
            head: start.fit.presence.as_ref().filter(|it| it.abrupt).map_or(0, |it| it.symbols.start),
            silence: 0,
            blocks: 0,
            lateness: 0.0,
            settled: 0,
        }
    }

    pub fn weights(&self) -> &[C32] {
        self.demodulator.detector.weights()
    }

    pub fn follows_fades(&self) -> bool {
        self.demodulator.detector.follows_fades()
    }

    pub fn wants_refit(&self) -> bool {
        self.monitor.wants_refit(self.follows_fades(), self.demodulator.detector.keeps_up())
    }

    /// Judges the block just detected.
    pub fn assess(&mut self, symbols: usize, steady: bool, decided: &mut Decided) {
        self.wild = if steady {
            0
        } else {
            self.demodulator.limit(symbols, WILD * self.monitor.power().max(1.0), decided)
        };
        self.assessment =
            if steady { Assessment::steady(symbols) } else { self.monitor.assess(decided, symbols) };
    }

    /// Bit i is set if symbol i of the block last assessed is the user's. Call it once for each block.
    pub fn take_present(&mut self, symbols: usize) -> u32 {
        let head = self.head.min(symbols);
        self.head -= head;
        self.assessment.present() & u32::MAX.unbounded_shl(head as u32)
    }

    pub fn has_vanished(&self) -> bool {
        self.monitor.gone_after(&self.assessment).is_some()
    }

    /// Whether the user has gone, or the filter seems to have left it.
    pub fn is_in_doubt(&self) -> bool {
        self.has_vanished() || self.channel.is_captured() || self.channel.is_strange()
    }

    /// The likeliest reason, should the user not be found again.
    pub fn suspicion(&self) -> LossReason {
        if self.wild > 0 {
            LossReason::Swamped
        } else if self.channel.is_captured() || self.channel.is_strange() {
            LossReason::Captured
        } else {
            LossReason::Faded
        }
    }

    /// Learns from the block just assessed, and may improve its decisions. Says what speaks against
    /// the filter, if anything does.
    pub fn learn(
        &mut self,
        windows: Rows,
        signature: &Signature,
        decided: &mut Decided,
    ) -> Option<LossReason> {
        let symbols = windows.count();
        self.silence = if decided.live < symbols { self.silence + symbols - decided.live } else { 0 };
        if !self.monitor.observe(
            decided,
            &self.assessment,
            self.wild > 0 || self.silence > 0,
            self.follows_fades(),
        ) {
            // A few absent symbols still leave enough to follow the phase by.
            let audible = 2 * self.assessment.present().count_ones() as usize > symbols;
            self.demodulator.pass(symbols, audible.then_some(decided));
            return (self.silence > MAX_SILENCE).then_some(LossReason::Silent);
        }
        self.blocks = self.blocks.wrapping_add(1);
        if self.is_channel_fresh() {
            self.channel.observe(windows, decided, self.demodulator.detector.weights(), signature);
        }
        if self.assessment.is_whole() && (self.is_channel_fresh() || !self.assessment.is_steady()) {
            self.gain.observe(windows);
        }
        self.demodulator.learn(windows, decided);
        (self.is_channel_fresh() && self.channel.is_captured()).then_some(LossReason::Captured)
    }

    /// Whether the channel was estimated on the block last learnt from.
    pub fn is_channel_fresh(&self) -> bool {
        self.blocks.is_multiple_of(WATCH_PERIOD)
    }

    /// The blocks from one step of the timing loop to the next.
    fn steering_period(&self) -> u32 {
        if self.settled >= SETTLING_BLOCKS && self.assessment.is_whole() { STEERING_PERIOD } else { 1 }
    }

    /// Whether the next block should steer the timing.
    pub fn wants_slopes(&self) -> bool {
        self.blocks.is_multiple_of(self.steering_period())
    }

    /// Steers the next block's `timing` up the slope of the block's SINR, with a second-order
    /// loop, and hands a grown carrier offset to the mixer.
    pub fn steer(&mut self, timing: Timing, nominal_step: f64, slopes: Rows, decided: &Decided) -> Timing {
        let (symbols, length) = (slopes.count(), self.channel.geometry.chips as f64);
        let changes = &mut [C32::ZERO; BLOCK][..symbols];
        filter(slopes, self.weights(), changes);
        // The SINR alone would follow a strong interferer's clock, to keep it in the filter's null.
        let level = decided.power / decided.agreement + OWN_PULL;
        let pull = level * dot(changes, &decided.symbols[..symbols]).re
            - dot(changes, &self.demodulator.outputs[..symbols]).re;
        let late = f64::from(pull / (energy(changes) + OWN_PULL * PEAK_CURVATURE * decided.agreement));
        if !late.is_finite() || !self.assessment.is_whole() || self.wild > 0 {
            return timing;
        }
        let late = late.clamp(-MAX_TIMING_ERROR, MAX_TIMING_ERROR);
        let chips = symbols as f64 * length * f64::from(self.steering_period());
        self.lateness += LATENESS_RATE * (late - self.lateness);
        self.settled = if self.lateness.abs() < SETTLED { self.settled.saturating_add(1) } else { 0 };
        let mut timing = timing.after(TIMING_GAIN * late).stretched(CLOCK_GAIN * late / chips);
        timing.step =
            timing.step.clamp(nominal_step * (1.0 - MAX_CLOCK_ERROR), nominal_step * (1.0 + MAX_CLOCK_ERROR));
        let residual = self.demodulator.carrier.frequency();
        if residual.abs() > HAND_OVER && !self.demodulator.detector.is_replaying() {
            self.demodulator.carrier.hand_over(residual);
            timing = timing.retuned(f64::from(residual) / TAU / length);
        }
        timing
    }
}
