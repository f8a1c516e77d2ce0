//! One user's pipeline: acquire on a buffer, track through it and on, and acquire again when needed.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::Arc;

use super::emitter::{Block, Emitter};
use super::plan::{Plan, Scale};
use super::schedule::Schedule;
use super::tracker::Tracker;
use super::{End, UserStats};
use crate::signal::acquire::{Found, Locator, Signature};
use crate::signal::detector::Start;
use crate::signal::dsp::carrier::{Carrier, Decided};
use crate::signal::dsp::fft::peak;
use crate::signal::dsp::kernels::{dot, energy};
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::{Chipper, MatchedFilter, Tape, Timing, View, mean_power, safe_gain};
use crate::{C32, SessionConfig, UserConfig};

/// A filter that was locked is kept through this many failed attempts, as through a fade.
const COASTING_ATTEMPTS: usize = 4;

pub(super) struct Lane {
    user: UserConfig,
    plan: Plan,
    scale: Scale,
    signature: Signature,
    chipper: Chipper,
    /// Where the next symbol lies, and its index.
    timing: Timing,
    index: i64,
    schedule: Schedule,
    tracker: Option<Tracker>,
    acquisitions: u64,
    sinr: Option<f32>,
    pub emitter: Emitter,
    decided: Decided,
    chips: Vec<C32>,
    slopes: Vec<C32>,
}

impl Lane {
    pub fn new(config: &SessionConfig, user: usize, filter: Option<Arc<MatchedFilter>>) -> Self {
        let (plan, settings) = (Plan::new(config, &config.users[user]), config.users[user].clone());
        let step = filter.as_ref().map_or(1.0, |filter| filter.samples_per_chip);
        Self {
            scale: Scale::new(config),
            signature: Signature::new(settings.code.chips(), settings.paths),
            chipper: Chipper::new(filter),
            timing: Timing { position: 0.0, step, frequency: 0.0, phase: 0.0 },
            index: 0,
            schedule: Schedule::new(plan.buffer, plan.searches),
            tracker: None,
            acquisitions: 0,
            sinr: None,
            emitter: Emitter::new(config, user),
            decided: Decided::default(),
            chips: Vec::new(),
            slopes: Vec::new(),
            user: settings,
            plan,
        }
    }

    /// Goes on with a new tape whose first sample has the index `origin`. The symbols' timing and
    /// numbering carry over: from the resume point, or from before the gap.
    pub fn restart(&mut self, origin: u64, first: bool) {
        let mut sample = self.scale.sample_at(self.timing.position);
        if first {
            let anchor =
                self.user.resume.map_or((0, origin), |resume| (resume.symbol_index, resume.sample_index));
            (self.index, sample) = (anchor.0 as i64, anchor.1 as f64);
        }
        let skipped = ((origin as f64 - sample) / self.period() - 1e-6).ceil();
        self.scale.origin = origin;
        self.timing.position = self.scale.position_of(sample + skipped * self.period());
        self.index += skipped as i64;
        self.tracker = None;
        self.schedule = Schedule::new(self.plan.buffer, self.plan.searches);
        self.emitter.interrupt();
    }

    /// Input samples per symbol.
    fn period(&self) -> f64 {
        self.plan.length as f64 * self.timing.step * self.scale.decimation
    }

    /// The tape that `symbols` symbols need, with `margin` chips more on either side.
    fn span(&self, symbols: usize, margin: usize) -> Range<i64> {
        let reach = self.chipper.filter().map_or(0, |filter| filter.reach() as i64 + 1);
        let at = |chips: f64| (self.timing.position + chips * self.timing.step) as i64;
        let chips = symbols * self.plan.length + self.user.paths - 1;
        at(-((margin + self.plan.length) as f64)) - reach..at((chips + margin) as f64) + reach
    }

    /// The earliest tape position that may still be read. An attempt can move the timing back, and
    /// the next look back from there.
    pub fn needs_from(&self) -> i64 {
        self.span(0, 4 * self.plan.margin).start
    }

    /// Emits every symbol that the tape allows. With an `end`, no more samples will come.
    pub fn run(&mut self, tape: &Tape, end: Option<End>) {
        loop {
            let left = end.map_or(usize::MAX, |end| self.symbols_left(tape.end(), end));
            let symbols = self.plan.block.min(left);
            let span = self.span(symbols, 0);
            if symbols == 0 || (end.is_none() && span.end > tape.end()) {
                return;
            }
            if self.schedule.is_idle() {
                // One block ahead, so that a burst's first symbols are not spent when it shows.
                let ahead = span.end..self.span(symbols + self.plan.block, 0).end;
                if end.is_none() && ahead.end > tape.end() {
                    return;
                }
                self.schedule.notice_power(mean_power(tape.view(ahead).samples(), self.chipper.gain));
            }
            let view = tape.view(span);
            // Near the end a working filter beats one fitted to the few symbols left.
            let too_late = left < self.plan.buffer / 2 && self.tracker.as_ref().is_some_and(|t| t.confirmed);
            if self.schedule.is_due(self.index) && !too_late && view.samples().iter().any(|x| *x != C32::ZERO)
            {
                let buffer = self.schedule.symbols().min(left);
                let span = self.span(buffer, self.plan.margin);
                if end.is_none() && span.end > tape.end() {
                    return;
                }
                self.acquire(tape.view(span), buffer);
            } else {
                self.track(view, symbols);
            }
        }
    }

    fn symbols_left(&self, tape_end: i64, end: End) -> usize {
        let chips = (tape_end as f64 - self.timing.position) / self.timing.step;
        let length = self.plan.length as f64;
        let spare = match (end, self.plan.searches) {
            (End::Suspend, false) => 1.0 - self.user.paths as f64,
            (End::Suspend, true) => -4.0 - self.user.paths as f64,
            (End::Finish, false) => 0.0,
            (End::Finish, true) => length / 2.0,
        };
        ((chips + spare) / length) as usize
    }

    fn acquire(&mut self, view: View, symbols: usize) {
        let gain = safe_gain(view.samples(), self.chipper.gain);
        if gain != self.chipper.gain {
            (self.chipper.gain, self.tracker) = (gain, None);
        }
        let coasting =
            self.tracker.is_some() && self.acquisitions > 0 && self.schedule.failures < COASTING_ATTEMPTS;
        let mut locator = Locator {
            user: &self.user,
            signature: &self.signature,
            chipper: &mut self.chipper,
            view,
            symbols,
            carrier_reach: self.plan.carrier_reach,
            failures: self.schedule.failures,
        };
        let hint = self.tracker.as_ref().filter(|_| coasting).map(|tracker| tracker.detector.weights());
        let found = locator.locate(self.timing, hint);
        // A user who fills only part of the buffer is better fitted on that part alone.
        let burst =
            found.as_ref().filter(|found| !found.fit.locked).and_then(|found| found.fit.burst.clone());
        let burst = burst.filter(|burst| burst.len() < symbols);
        let found = found.filter(|found| found.fit.locked || !coasting);
        let locked = found.as_ref().is_some_and(|found| found.fit.locked);
        match found {
            Some(Found { timing, fit }) => {
                let mut buffer = Vec::new();
                let windows = locator.windows(timing, symbols, &mut buffer);
                let first_index = self.index.max(0) as u64;
                self.tracker = Some(Tracker::new(
                    &self.user,
                    &Start { signature: &self.signature, windows, first_index, fit: &fit },
                ));
                let before = locator.windows(timing.after(-(self.plan.length as f64)), 1, &mut buffer);
                let recovered = &fit.recovered;
                let carrier = Carrier::new(self.user.modulation, recovered.phase - recovered.frequency, 0.0);
                carrier.decide(&[dot(&fit.weights, before.row(0))], &mut self.decided);
                self.emitter.set_reference(self.decided.turns[0], carrier.soft(&self.decided, 0));
                self.timing = timing;
            }
            None if coasting => self.tracker.iter_mut().for_each(|tracker| tracker.confirmed = false),
            None => self.tracker = None,
        }
        self.acquisitions += u64::from(locked && !self.emitter.stats().locked);
        self.schedule.attempted(self.index, locked, mean_power(view.samples(), gain));
        if let Some(present) = burst {
            self.schedule.focus(self.index, present, symbols);
        }
    }

    fn track(&mut self, view: View, symbols: usize) {
        let (length, timing) = (self.plan.length, self.timing);
        let mut next = timing.after((symbols * length) as f64);
        let mut lock = None;
        if let Some(tracker) = &mut self.tracker {
            let width = self.signature.constraints.width();
            let count = (symbols - 1) * length + width;
            let nominal_step =
                self.chipper.filter().map(|filter| filter.samples_per_chip).filter(|_| tracker.confirmed);
            let chips = if nominal_step.is_some() {
                self.chips.resize(count, C32::ZERO);
                self.slopes.resize(count, C32::ZERO);
                self.chipper.render(view, timing, &mut self.chips, Some(&mut self.slopes));
                &self.chips
            } else {
                self.chipper.chips(view, timing, count, &mut self.chips)
            };
            let windows = Rows::new(chips, length, width, symbols);
            let was_confirmed = tracker.confirmed;
            if !tracker.detect(windows, &mut self.decided) {
                self.tracker = None;
                return self.schedule.request();
            }
            if tracker.confirmed
                && self.decided.live == self.plan.block
                && tracker.monitor.is_upset(&self.decided)
            {
                // The block is not spent: the next fit starts with it.
                let fresh = !self.schedule.is_due(self.index);
                self.schedule.request();
                if fresh && self.schedule.is_open(self.index) {
                    return;
                }
            }
            lock = tracker.learn(windows, &self.signature, &mut self.decided);
            if let Some(step) = nominal_step {
                next =
                    tracker.steer(next, step, Rows::new(&self.slopes, length, width, symbols), &self.decided);
            }
            let slid = self.user.acquire && tracker.has_news() && tracker.channel.has_slid();
            if was_confirmed && (!tracker.confirmed || tracker.monitor.wants_refit() || slid) {
                self.schedule.request();
            }
            self.sinr = lock.map(|_| tracker.monitor.sinr()).or(self.sinr);
        } else {
            self.decided = Decided::default();
        }
        self.emitter.emit(&Block {
            first_index: self.index,
            symbols,
            start: self.scale.sample_at(timing.position),
            period: self.period(),
            decided: &self.decided,
            carrier: self.tracker.as_ref().map(|tracker| &tracker.carrier),
            lock,
        });
        self.timing = next;
        self.index += symbols as i64;
    }

    pub fn stats(&self) -> UserStats {
        let mut stats = self.emitter.stats();
        stats.acquisitions = self.acquisitions;
        stats.sinr_db = self.sinr.map(|sinr| 10.0 * f64::from(sinr).log10());
        let Some(tracker) = self.tracker.as_ref().filter(|_| self.acquisitions > 0) else { return stats };
        let (taps, length) = (&tracker.channel.taps, self.plan.length as f64);
        let largest = taps.iter().map(C32::l1_norm).fold(f32::MIN_POSITIVE, f32::max);
        let relative: Vec<C32> = taps.iter().map(|tap| tap / largest).collect();
        let norm = energy(&relative).sqrt().max(1.0 / 2.0);
        stats.channel = relative.iter().map(|tap| tap / norm).collect();
        if !tracker.confirmed {
            return stats;
        }
        let strongest = self.timing.after(peak(relative.iter().map(C32::norm_sqr)) as f64);
        stats.code_phase_chips =
            Some((self.scale.sample_at(strongest.position) / self.scale.samples_per_chip).rem_euclid(length));
        let cycles =
            f64::from(tracker.carrier.frequency()) / TAU + self.timing.frequency * self.timing.step * length;
        stats.carrier_offset_cycles_per_symbol = Some(cycles);
        if let Some(rate) = self.scale.sample_rate_hz {
            stats.carrier_offset_hz = Some(cycles * rate / self.period());
            stats.clock_offset_ppm = Some(1e6 * (self.scale.samples_per_chip * length / self.period() - 1.0));
        }
        stats
    }
}
