//! One detector with the loops around it, from one acquisition to the next.

use super::agc::Agc;
use super::channel::ChannelMonitor;
use super::lock::{Assessment, LockDetector};
use super::rendering::{Rendering, Source};
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::choice::Choice;
use crate::signal::detector::{Demodulator, Start};
use crate::signal::dsp::kernels::{dot, energy, filter, filtered};
use crate::signal::dsp::lanes::BLOCK;
use crate::signal::dsp::quantile::median;
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::carrier::feedforward::CarrierFit;
use crate::signal::estimate::carrier::pll::Pll;
use crate::signal::estimate::timing::dll::{Dll, PEAK_CURVATURE};
use crate::signal::estimate::timing::handed_over;
use crate::signal::frontend::{Downconverter, Timing};
use crate::signal::model::decided::Decided;
use crate::signal::model::signature::Signature;
use crate::signal::model::symbol::{SoftSymbol, Splice};
use crate::signal::output::LossReason;

/// The channel is looked at once in this many blocks.
const WATCH_PERIOD: u32 = 8;
/// The weight of the wanted user's own amplitude in the timing error, beside the SINR.
const OWN_PULL: f32 = 0.3;
/// Silence longer than this many symbols ends a lock.
const MAX_SILENCE: usize = 512;
/// An output is wild above this many times the usual power, which noise at the edge of lock does not reach.
const WILD: f32 = 12.0;
/// The least output power that a tracker starts from.
const LEAST_POWER: f32 = 0.1;
/// A gain under this undoes a rise of over 4 dB.
const SUSPECT_GAIN: f32 = 0.6;

/// What a block says about the filter.
pub(super) enum Finding {
    /// Nothing against it.
    Sound,
    /// The outputs overflowed, and perhaps the filter too.
    Overflow { intact: bool },
    /// The user is gone after this many of the block's symbols.
    GoneAfter(usize),
    /// The signal has changed under it.
    Upset,
}

/// Each block is detected, perhaps more than once, and then learnt from, judged and steered by.
pub(super) struct Tracker {
    pub demodulator: Demodulator<'static>,
    pub lock: LockDetector,
    pub channel: ChannelMonitor,
    agc: Agc,
    pub dll: Dll,
    /// The block last detected: its chips, its decisions, what is known of them, and how many outputs were wild.
    rendering: Rendering,
    decided: Decided,
    assessment: Assessment,
    wild: usize,
    /// The symbols to come before the user starts. The fit has shaped their noise into symbols.
    head: usize,
    /// The silent symbols since the last whole block.
    silence: usize,
    blocks: u32,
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
            lock: LockDetector::new(modulation, start.fit.recovered.quality, power.max(LEAST_POWER)),
            channel: ChannelMonitor::new(start.fit, start.signature),
            agc: Agc::new(start.windows),
            dll: Dll::new(start.fit.symbols()),
            rendering: Rendering::default(),
            decided: Decided::default(),
            assessment: Assessment::steady(BLOCK),
            wild: 0,
            head: start.fit.presence.as_ref().filter(|it| it.abrupt).map_or(0, |it| it.symbols.start),
            silence: 0,
            blocks: 0,
        }
    }

    pub fn weights(&self) -> &[C32] {
        self.demodulator.detector.weights()
    }

    pub fn follows_fades(&self) -> bool {
        self.demodulator.detector.follows_fades()
    }

    /// Decides and assesses a block without learning from it. Only a filter that is `tracking` steers the timing.
    pub fn detect(&mut self, downconverter: &mut Downconverter, source: Source, tracking: bool) -> Finding {
        let Self { demodulator, lock, rendering, decided, .. } = self;
        let (symbols, period) =
            (source.symbols, if self.assessment.is_whole() { self.dll.period() } else { 1 });
        rendering.render(downconverter, source, tracking && self.blocks.is_multiple_of(period));
        let mut finite = demodulator.detect(rendering.windows(source), decided);
        let (mut steady, mut louder) = (lock.is_steady(decided, symbols), false);
        let outputs = &demodulator.outputs[..symbols];
        if !steady && let Some(gains) = self.agc.gains(rendering.windows(source), outputs, lock.power()) {
            // A new tone raises the input and the output together too, so a rise is put to the lock test.
            louder = gains.iter().any(|&gain| gain < SUSPECT_GAIN);
            rendering.level(source, &gains);
            finite = demodulator.detect(rendering.windows(source), decided);
            steady = lock.is_steady(decided, symbols);
        }
        self.wild =
            if steady { 0 } else { demodulator.limit(symbols, WILD * lock.power().max(1.0), decided) };
        self.assessment = if steady { Assessment::steady(symbols) } else { lock.assess(decided, symbols) };
        if !finite {
            return Finding::Overflow { intact: self.weights().iter().all(|weight| weight.is_finite()) };
        }
        // A new fit would do no better in a fade that was foreseen.
        if !louder && (steady || demodulator.detector.is_in_fade()) || !tracking || decided.live < symbols {
            return Finding::Sound;
        }
        let is_upset = || lock.is_upset(decided) || self.agc.has_risen(rendering.windows(source));
        match lock.gone_after(&self.assessment) {
            Some(end) => Finding::GoneAfter(end),
            None if louder || source.is_whole && is_upset() => Finding::Upset,
            None => Finding::Sound,
        }
    }

    /// Learns from the block just detected, and may improve its decisions. Says what speaks against
    /// the filter, if anything does.
    pub fn learn(&mut self, source: Source, signature: &Signature) -> Option<LossReason> {
        let (windows, symbols, live) = (self.rendering.windows(source), source.symbols, self.decided.live);
        self.silence = if live < symbols { self.silence + symbols - live } else { 0 };
        let (spoilt, fades) = (self.wild > 0 || self.silence > 0, self.follows_fades());
        if !self.lock.observe(&self.decided, &self.assessment, spoilt, fades) {
            // A few absent symbols still leave enough to follow the phase by.
            let audible = 2 * self.assessment.present().count_ones() as usize > symbols;
            self.demodulator.pass(symbols, audible.then_some(&self.decided));
            return (self.silence > MAX_SILENCE).then_some(LossReason::Silent);
        }
        self.blocks = self.blocks.wrapping_add(1);
        if self.is_channel_fresh() {
            self.channel.observe(windows, &self.decided, self.demodulator.detector.weights(), signature);
        }
        if self.assessment.is_whole() && (self.is_channel_fresh() || !self.assessment.is_steady()) {
            self.agc.observe(windows);
        }
        self.demodulator.learn(windows, &mut self.decided);
        (self.is_channel_fresh() && self.channel.is_captured()).then_some(LossReason::Captured)
    }

    /// Gives the soft symbols of that block, which has so many, and says how many are locked. None is unless the
    /// filter is `vouched` for.
    pub fn judge(&mut self, count: usize, vouched: bool, symbols: &mut [SoftSymbol; BLOCK]) -> usize {
        let head = self.head.min(count);
        self.head -= head;
        let present = self.assessment.present() & u32::MAX.unbounded_shl(head as u32);
        let present = if vouched && self.lock.is_good() { present } else { 0 };
        self.lock.judge(&self.decided, &self.assessment, present, symbols);
        present.count_ones() as usize
    }

    /// The timing of the block after that one, as the DLL steers it. The mixer takes over a carrier
    /// offset that has grown, and the `downconverter` keeps the AGC's gain.
    pub fn steer(
        &mut self,
        downconverter: &mut Downconverter,
        source: Source,
        signature: &Signature,
    ) -> Timing {
        let (symbols, chips, decided) = (source.symbols, source.geometry.chips, &self.decided);
        let timing = source.timing.after((symbols * chips) as f64);
        downconverter.gain = self.rendering.gain;
        let Some((matched, slopes)) = downconverter.filter().zip(self.rendering.slopes(source)) else {
            return timing;
        };
        let path = self.dll.path_lateness(
            signature,
            self.rendering.windows(source),
            slopes,
            &decided.symbols[..symbols],
            self.lock.distortion().recip() - 1.0,
        );
        let late = path.unwrap_or_else(|| self.lateness(slopes));
        let is_telling = self.assessment.is_whole() || path.is_some() && source.is_whole;
        if !late.is_finite() || !is_telling || self.wild > 0 {
            return timing;
        }
        let timing = self.dll.step(timing, late, symbols, chips, matched.samples_per_chip);
        let residual = self.demodulator.carrier.frequency();
        let retuned =
            handed_over(timing, residual, chips).filter(|_| !self.demodulator.detector.is_replaying());
        retuned.inspect(|_| self.demodulator.carrier.hand_over(residual)).unwrap_or(timing)
    }

    /// How many chips late the block was, by the slope of its SINR: e = Re Σ ż* (a·t − z) / Σ |ż|². That alone would follow a
    /// strong interferer's clock, to keep it in the filter's null, so the user's own amplitude pulls too.
    fn lateness(&self, slopes: Rows) -> f32 {
        let (symbols, decided) = (slopes.count(), &self.decided);
        let changes = &mut [C32::ZERO; BLOCK][..symbols];
        filter(slopes, self.weights(), changes);
        let level = decided.power / decided.agreement + OWN_PULL;
        let pull = level * dot(changes, &decided.symbols[..symbols]).re
            - dot(changes, &self.demodulator.outputs[..symbols]).re;
        pull / (energy(changes) + OWN_PULL * PEAK_CURVATURE * decided.agreement)
    }

    /// Turns the carrier loop so that this filter's decisions go on from the `last` symbol of another, whose
    /// `window` is given. The fit found the `carrier` of the symbol after it.
    pub fn splice(
        &mut self,
        modulation: Modulation,
        last: Option<SoftSymbol>,
        window: &[C32],
        carrier: &CarrierFit,
    ) -> Splice {
        Pll::new(modulation, carrier.phase - carrier.frequency, 0.0)
            .decide(&[dot(self.weights(), window)], &mut self.decided);
        let splice = Splice::new(modulation, last.as_slice(), &[self.lock.judge_one(&self.decided)]);
        self.demodulator.carrier.turn(splice.turns);
        splice
    }

    /// Whether a new fit is likely to do better. Only a search `may_move` the window after a channel that has slid.
    pub fn wants_refit(&self, may_move: bool) -> bool {
        self.channel.is_strange()
            || self.lock.wants_refit(self.follows_fades(), self.demodulator.detector.keeps_up())
            || may_move && self.is_channel_fresh() && self.channel.has_slid()
    }

    pub fn has_vanished(&self) -> bool {
        self.lock.gone_after(&self.assessment).is_some()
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

    /// Whether the channel was estimated on the block last learnt from.
    fn is_channel_fresh(&self) -> bool {
        self.blocks.is_multiple_of(WATCH_PERIOD)
    }
}
