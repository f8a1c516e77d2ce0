//! One detector with the loops around it, from one acquisition to the next.

use std::f64::consts::TAU;

use super::channel::ChannelWatch;
use super::emitter::Lock;
use super::lock::LockMonitor;
use crate::signal::acquire::{Signature, block_powers};
use crate::signal::detector::{self, Detector, Feedback, Start};
use crate::signal::dsp::carrier::{BLOCK, Carrier, Decided};
use crate::signal::dsp::kernels::{dot, energy, filter};
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::Timing;
use crate::{C32, UserConfig};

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
    pub detector: Box<dyn Detector>,
    pub carrier: Carrier,
    pub monitor: LockMonitor,
    pub channel: ChannelWatch,
    /// Whether acquisition vouched for the filter, and nothing has spoken against it since.
    pub confirmed: bool,
    outputs: [C32; BLOCK],
    silence: usize,
    blocks: u32,
}

impl Tracker {
    pub fn new(user: &UserConfig, start: &Start) -> Self {
        let detector = detector::build(user, start);
        let mut powers = block_powers(start.windows, detector.weights());
        powers.sort_by(f32::total_cmp);
        Self {
            detector,
            carrier: start.fit.recovered.carrier(user.modulation),
            monitor: LockMonitor::new(
                user.modulation,
                start.fit.recovered.quality,
                powers[powers.len() / 2].max(0.1),
            ),
            channel: ChannelWatch::new(start.fit, start.signature),
            confirmed: start.fit.locked,
            outputs: [C32::ZERO; BLOCK],
            silence: 0,
            blocks: 0,
        }
    }

    /// Decides a block without learning from it. Returns false if the filter has broken down.
    pub fn detect(&mut self, windows: Rows, decided: &mut Decided) -> bool {
        let outputs = &mut self.outputs[..windows.count()];
        self.detector.filter(windows, outputs);
        self.carrier.decide(outputs, decided);
        if decided.cm_error.is_finite() {
            return true;
        }
        outputs.fill(C32::ZERO);
        self.carrier.decide(outputs, decided);
        self.confirmed = false;
        self.detector.weights().iter().all(|weight| weight.is_finite())
    }

    /// Learns from the block just detected, and may improve its decisions. Says if it is locked.
    pub fn learn(&mut self, windows: Rows, signature: &Signature, decided: &mut Decided) -> Option<Lock> {
        let symbols = windows.count();
        let cm_error = decided.cm_error / decided.live.max(1) as f32;
        if self.monitor.is_swamped(decided) {
            // An impulse teaches nothing, and a lasting jump in level needs a new fit.
            self.confirmed = false;
            self.detector.skip(symbols);
        } else if decided.live == symbols {
            self.silence = 0;
            self.monitor.observe(decided);
            self.blocks = self.blocks.wrapping_add(1);
            if self.blocks.is_multiple_of(WATCH_PERIOD) {
                self.channel.observe(windows, decided, self.detector.weights(), signature);
                self.confirmed &= !self.channel.is_captured();
            }
            let refined = &mut [C32::ZERO; BLOCK][..symbols];
            if self.detector.adapt(windows, &Feedback { outputs: &self.outputs[..symbols], decided }, refined)
            {
                let finite = energy(refined).is_finite();
                self.carrier.decide(if finite { refined } else { &self.outputs[..symbols] }, decided);
            }
        } else {
            self.detector.skip(symbols);
            self.silence += symbols - decided.live;
            self.confirmed &= self.silence <= MAX_SILENCE;
        }
        self.carrier.advance(symbols, decided);
        let (effort, likelihood_scale) = (self.detector.effort(), self.monitor.likelihood_scale());
        self.is_locked().then_some(Lock { effort, cm_error, likelihood_scale })
    }

    pub fn is_locked(&self) -> bool {
        self.confirmed && self.monitor.is_good()
    }

    /// Whether the block just learnt from was one on which the channel was looked at.
    pub fn has_news(&self) -> bool {
        self.blocks.is_multiple_of(WATCH_PERIOD)
    }

    /// Steers the next block's `timing` up the slope of the block's SINR, with a second-order
    /// loop, and hands a grown carrier offset to the mixer.
    pub fn steer(&mut self, timing: Timing, nominal_step: f64, slopes: Rows, decided: &Decided) -> Timing {
        let (symbols, length) = (slopes.count(), slopes.stride() as f64);
        let changes = &mut [C32::ZERO; BLOCK][..symbols];
        filter(slopes, self.detector.weights(), changes);
        // The SINR alone would follow a strong interferer's clock, to keep it in the filter's null.
        let level = decided.power / decided.agreement + OWN_PULL;
        let pull =
            level * dot(changes, &decided.symbols[..symbols]).re - dot(changes, &self.outputs[..symbols]).re;
        let late = f64::from(pull / (energy(changes) + OWN_PULL * PEAK_CURVATURE * decided.agreement));
        if !late.is_finite() || decided.live < symbols {
            return timing;
        }
        let late = late.clamp(-0.25, 0.25);
        let mut timing =
            timing.after(TIMING_GAIN * late).stretched(CLOCK_GAIN * late / (symbols as f64 * length));
        timing.step =
            timing.step.clamp(nominal_step * (1.0 - MAX_CLOCK_ERROR), nominal_step * (1.0 + MAX_CLOCK_ERROR));
        let residual = self.carrier.frequency();
        if residual.abs() > HAND_OVER {
            self.carrier.hand_over(residual);
            timing = timing.retuned(f64::from(residual) / TAU / length);
        }
        timing
    }
}
