//! One detector with the loops around it, from one acquisition to the next.

use std::f64::consts::TAU;

use super::channel::ChannelWatch;
use super::monitor::LockMonitor;
use super::output::LossReason;
use crate::signal::acquire::{Signature, block_powers};
use crate::signal::detector::{Choice, Demodulator, Start};
use crate::signal::dsp::carrier::{BLOCK, Decided};
use crate::signal::dsp::kernels::{dot, energy, filter};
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

pub(super) struct Tracker {
    pub demodulator: Demodulator<'static>,
    pub monitor: LockMonitor,
    pub channel: ChannelWatch,
    /// The silent symbols since the last whole block.
    silence: usize,
    blocks: u32,
}

impl Tracker {
    pub fn new(choice: &Choice, modulation: Modulation, start: &Start) -> Self {
        let detector = choice.build(start);
        let mut powers = block_powers(start.windows, detector.weights());
        powers.sort_by(f32::total_cmp);
        Self {
            demodulator: Demodulator::new(detector, start.fit.recovered.carrier(modulation)),
            monitor: LockMonitor::new(
                modulation,
                start.fit.recovered.quality,
                powers[powers.len() / 2].max(0.1),
            ),
            channel: ChannelWatch::new(start.fit, start.signature),
            silence: 0,
            blocks: 0,
        }
    }

    pub fn weights(&self) -> &[C32] {
        self.demodulator.detector.weights()
    }

    /// Learns from the block just detected, and may improve its decisions. Says what speaks against
    /// the filter, if anything does.
    pub fn learn(
        &mut self,
        windows: Rows,
        signature: &Signature,
        decided: &mut Decided,
    ) -> Option<LossReason> {
        let symbols = windows.count();
        if self.monitor.is_swamped(decided) {
            // An impulse teaches nothing, and a lasting jump in level needs a new fit.
            self.demodulator.pass(symbols, decided);
            return Some(LossReason::Swamped);
        }
        if decided.live < symbols {
            self.demodulator.pass(symbols, decided);
            self.silence += symbols - decided.live;
            return (self.silence > MAX_SILENCE).then_some(LossReason::Silent);
        }
        self.silence = 0;
        self.monitor.observe(decided);
        self.blocks = self.blocks.wrapping_add(1);
        if self.is_channel_fresh() {
            self.channel.observe(windows, decided, self.demodulator.detector.weights(), signature);
        }
        self.demodulator.learn(windows, decided);
        (self.is_channel_fresh() && self.channel.is_captured()).then_some(LossReason::Captured)
    }

    /// Whether the channel was estimated on the block last learnt from.
    pub fn is_channel_fresh(&self) -> bool {
        self.blocks.is_multiple_of(WATCH_PERIOD)
    }

    /// Steers the next block's `timing` up the slope of the block's SINR, with a second-order
    /// loop, and hands a grown carrier offset to the mixer.
    pub fn steer(&mut self, timing: Timing, nominal_step: f64, slopes: Rows, decided: &Decided) -> Timing {
        let (symbols, length) = (slopes.count(), slopes.stride() as f64);
        let changes = &mut [C32::ZERO; BLOCK][..symbols];
        filter(slopes, self.weights(), changes);
        // The SINR alone would follow a strong interferer's clock, to keep it in the filter's null.
        let level = decided.power / decided.agreement + OWN_PULL;
        let pull = level * dot(changes, &decided.symbols[..symbols]).re
            - dot(changes, &self.demodulator.outputs[..symbols]).re;
        let late = f64::from(pull / (energy(changes) + OWN_PULL * PEAK_CURVATURE * decided.agreement));
        if !late.is_finite() || decided.live < symbols {
            return timing;
        }
        let late = late.clamp(-0.25, 0.25);
        let mut timing =
            timing.after(TIMING_GAIN * late).stretched(CLOCK_GAIN * late / (symbols as f64 * length));
        timing.step =
            timing.step.clamp(nominal_step * (1.0 - MAX_CLOCK_ERROR), nominal_step * (1.0 + MAX_CLOCK_ERROR));
        let residual = self.demodulator.carrier.frequency();
        if residual.abs() > HAND_OVER {
            self.demodulator.carrier.hand_over(residual);
            timing = timing.retuned(f64::from(residual) / TAU / length);
        }
        timing
    }
}
