//! One user's receiver: it acquires on a buffer, tracks through it and on, and acquires again when
//! it has to.

mod agc;
mod channel;
mod cursor;
mod lock;
mod rendering;
mod report;
mod schedule;
mod state;
mod tracker;

use std::borrow::Cow;
use std::sync::Arc;

use cursor::Cursor;
use rendering::Source;
use report::{BranchMeter, Offsets, describe};
use schedule::Schedule;
use state::StateMachine;
use tracker::{Finding, Tracker};

use crate::settings::C32;
use crate::settings::config::{ResumePoint, SessionConfig, UserConfig};
use crate::signal::acquire::{Attempt, Buffer, Found, Obstacle, SearchCache, locate_first};
use crate::signal::checkpoint::Checkpoint;
use crate::signal::choice::Choice;
use crate::signal::detector::{Effort, Start};
use crate::signal::dsp::kernels::filtered;
use crate::signal::dsp::lanes::BLOCK;
use crate::signal::estimate::level::sinr;
use crate::signal::frontend::{Downconverter, MatchedFilter, Tape, View, apply_gains};
use crate::signal::model::clock::{End, SampleClock};
use crate::signal::model::plan::Plan;
use crate::signal::model::signature::Signature;
use crate::signal::model::symbol::{Segment, SoftSymbol, Splice, SymbolSink};
use crate::signal::model::transmission::Alignment;
use crate::signal::output::{LossReason, UserStats};

/// A filter that was locked is kept through this many failed attempts, as through a fade.
const COASTING_ATTEMPTS: usize = 4;

/// Its symbols are periods of the code, which the output stage sums if there are repeats.
///
/// It reads the tape in place, and only once a whole stretch of it has arrived. So its output does
/// not depend on how the input was cut, or on who else reads the tape.
pub(crate) struct Receiver {
    user: UserConfig,
    choice: Choice,
    plan: Plan,
    signature: Signature,
    downconverter: Downconverter,
    cursor: Cursor,
    state: StateMachine<Tracker>,
    schedule: Schedule,
    /// The decisions' distortion, as last estimated while locked.
    distortion: Option<f32>,
    /// As they were in the last block that was locked throughout.
    offsets: Option<Offsets>,
    /// The most telling one since the last lock.
    obstacle: Option<Obstacle>,
    meter: BranchMeter,
    /// The last symbol given, and how a new filter's symbols go on from it.
    last: Option<SoftSymbol>,
    splice: Option<Splice>,
}

impl Receiver {
    pub fn new(
        config: &SessionConfig,
        user: &UserConfig,
        choice: Choice,
        filter: Option<Arc<MatchedFilter>>,
    ) -> Self {
        let plan = Plan::new(config, user);
        let centre = filter.as_ref().map_or(0.0, |filter| filter.centre(user.center_frequency_hz));
        Self {
            choice,
            signature: Signature::repeated(user.code.chips(), plan.geometry, user.repeats),
            cursor: Cursor::new(SampleClock::new(config), plan.geometry, filter.as_deref(), centre),
            downconverter: Downconverter::new(filter),
            state: StateMachine::new(),
            schedule: Schedule::new(plan.buffer, plan.searches, plan.carrier_reach),
            distortion: None,
            offsets: None,
            obstacle: None,
            meter: BranchMeter::default(),
            last: None,
            splice: None,
            user: user.clone(),
            plan,
        }
    }

    /// Starts at `position` on a tape whose first sample has the index `origin`. Symbols are counted
    /// from the user's resume point, or else from the stream's `first_sample`.
    pub fn join(&mut self, origin: u64, position: i64, first_sample: u64) {
        let anchor = self.user.resume.unwrap_or(ResumePoint { symbol_index: 0, sample_index: first_sample });
        let symbol_index = anchor.symbol_index * self.user.repeats as u64;
        self.cursor.move_to(origin, position, Some(ResumePoint { symbol_index, ..anchor }));
    }

    /// Goes on after a long gap, with a new tape whose first sample has the index `origin`. The
    /// symbols' timing and numbering carry over.
    pub fn restart(&mut self, origin: u64) {
        self.cursor.move_to(origin, 0, None);
        self.state.search(LossReason::Silent);
        self.schedule = Schedule::new(self.plan.buffer, self.plan.searches, self.plan.carrier_reach);
        self.last = None;
    }

    /// The earliest tape position that may still be read. An attempt can move the timing back, and
    /// the next look back from there.
    pub fn needs_from(&self) -> i64 {
        self.cursor.span(0, 4 * self.plan.margin).start
    }

    /// Where its next block starts on the tape, if it would read that after the matched filter's fixed stage.
    pub fn prefilters_from(&self) -> Option<i64> {
        (self.state.is_tracking() && self.downconverter.mixes_chips(self.cursor.timing))
            .then(|| self.cursor.span(0, 0).start)
    }

    /// Gives the `sink` every symbol that the tape allows. With an `end`, no more samples will come.
    pub fn run(
        &mut self,
        tape: &Tape,
        end: Option<End>,
        checkpoint: &Checkpoint,
        cache: &SearchCache,
        sink: &mut dyn SymbolSink,
    ) {
        let has_arrived = |span: &std::ops::Range<i64>| end.is_some() || span.end <= tape.end();
        loop {
            let left =
                end.map_or(usize::MAX, |end| self.cursor.symbols_left(tape.end(), end, self.plan.searches));
            let symbols = self.block().min(left).min(self.schedule.symbols_to_focus(self.cursor.index));
            let span = self.cursor.span(symbols, 0);
            if symbols == 0 || !has_arrived(&span) {
                return;
            }
            if self.schedule.is_idle() {
                // One block ahead, so that a burst's first symbols are not spent when it shows.
                let ahead = span.end..self.cursor.span(symbols + self.plan.block, 0).end;
                if !has_arrived(&ahead) {
                    return;
                }
                self.schedule.notice_power(cache.mean_power(tape.view(ahead), self.downconverter.gain));
            }
            let view = tape.view(span);
            // Near the end a working filter beats one fitted to the few symbols left.
            let too_late = left < self.plan.buffer / 2
                && self.state.is_tracking()
                && self.state.tracker().is_some_and(|tracker| !tracker.is_in_doubt());
            if self.schedule.is_due(self.cursor.index)
                && !too_late
                && view.samples().iter().any(|x| *x != C32::ZERO)
            {
                let buffer = self.schedule.symbols().min(left);
                let span = self.cursor.span(buffer, self.plan.margin);
                if !has_arrived(&span) {
                    return;
                }
                self.acquire(tape.view(span), buffer, checkpoint, cache);
                if checkpoint.is_cancelled() {
                    return;
                }
            } else {
                self.track(view, symbols, sink);
            }
        }
    }

    /// The symbols in a whole block. They are fewer while the timing has to be steered closely.
    fn block(&self) -> usize {
        let steered =
            self.state.tracker().filter(|_| self.is_tracking() && self.downconverter.filter().is_some());
        steered.map_or(BLOCK, |tracker| tracker.dll.block).min(self.plan.block)
    }

    /// Detects the next block and commits it, unless a new fit is to start with it.
    fn track(&mut self, view: View, symbols: usize, sink: &mut dyn SymbolSink) {
        let (tracking, index, is_whole) =
            (self.state.is_tracking(), self.cursor.index, symbols == self.block());
        let source =
            Source { view, timing: self.cursor.timing, geometry: self.plan.geometry, symbols, is_whole };
        let Some(tracker) = self.state.tracker_mut() else { return self.commit(source, sink) };
        let is_spent = match tracker.detect(&mut self.downconverter, source, tracking) {
            Finding::Sound => true,
            Finding::GoneAfter(end @ 1..) => return self.track(view, end, sink),
            Finding::Overflow { intact } => {
                if intact {
                    self.state.coast(LossReason::Swamped)
                } else {
                    self.state.search(LossReason::Swamped)
                }
                if tracking || !intact {
                    self.schedule.request();
                }
                intact
            }
            Finding::GoneAfter(0) | Finding::Upset => {
                let (is_due, is_open) = (self.schedule.is_due(index), self.schedule.is_open(index));
                // While a dropout is waited out, no attempt is open, and none is asked for.
                if is_open || !tracker.has_vanished() {
                    self.schedule.request();
                }
                is_due || !is_open
            }
        };
        if is_spent {
            self.commit(source, sink);
        }
    }

    /// Learns from the block just detected, gives its symbols to the `sink` and moves past it.
    fn commit(&mut self, source: Source, sink: &mut dyn SymbolSink) {
        let (count, tracking, first_index) = (source.symbols, self.state.is_tracking(), self.cursor.index);
        let (start, period, mut symbols) =
            (self.cursor.sample(), self.cursor.period(), [SoftSymbol::MISSING; BLOCK]);
        self.cursor.index += count as i64;
        if let Some(tracker) = self.state.tracker_mut() {
            let doubt = tracker.learn(source, &self.signature);
            // A suspected capture is put to the lock test, if that can be done before the next symbol.
            let tested = tracking && self.schedule.is_open(self.cursor.index);
            let loss = doubt.filter(|&reason| reason != LossReason::Captured || !tested);
            let locked = tracker.judge(count, tracking && loss.is_none(), &mut symbols);
            self.meter.count(count, locked, tracker.demodulator.detector.effort());
            self.distortion = if locked > 0 { Some(tracker.lock.distortion()) } else { self.distortion };
            self.cursor.timing = tracker.steer(&mut self.downconverter, source, &self.signature);
            if locked == count {
                let frequency = tracker.demodulator.carrier.frequency();
                let alignment = Alignment { index: self.cursor.index, timing: self.cursor.timing, frequency };
                self.offsets = Some(Offsets { alignment, mean_step: tracker.dll.mean_step });
            }
            if tracking && (doubt.is_some() || tracker.wants_refit(self.user.acquire)) {
                self.schedule.request();
            }
            loss.into_iter().for_each(|reason| self.state.coast(reason));
        } else {
            self.meter.count(count, 0, Effort::default());
            self.cursor.timing = source.timing.after((count * source.geometry.chips) as f64);
        }
        self.last = Some(symbols[count - 1]);
        sink.push(Segment {
            first_index,
            symbols: &symbols[..count],
            start,
            period,
            splice: self.splice.take(),
        });
    }

    /// Looks for the user in the next `symbols` symbols. It emits none: tracking does that.
    fn acquire(&mut self, view: View, symbols: usize, checkpoint: &Checkpoint, cache: &SearchCache) {
        if self.wait_out_dropout(view, symbols) {
            return;
        }
        let gain = cache.safe_gain(view, self.downconverter.gain);
        if gain != self.downconverter.gain {
            self.state.search(if gain < self.downconverter.gain {
                LossReason::Swamped
            } else {
                LossReason::Faded
            });
            self.downconverter.gain = gain;
        }
        let kept = self.state.has_ever_tracked() && self.schedule.failures < COASTING_ATTEMPTS;
        let hint = self.state.tracker().filter(|_| kept).map(Tracker::weights);
        let coasts = hint.is_some();
        let reason = self.state.tracker().map_or(LossReason::Faded, Tracker::suspicion);
        let mut buffer = Buffer {
            user: &self.user,
            geometry: self.plan.geometry,
            signature: &self.signature,
            downconverter: &mut self.downconverter,
            view,
            symbols,
            carrier_reach: self.plan.carrier_reach,
            failures: self.schedule.failures,
            checkpoint,
            cache,
        };
        let Attempt { mut found, later, obstacle } = locate_first(&mut buffer, self.cursor.timing, hint);
        if let Some(found) = &mut found {
            found.fit.fades |= coasts && self.state.tracker().is_some_and(Tracker::follows_fades);
        }
        let locked_symbols = found.as_ref().filter(|found| found.fit.locked).map(|found| found.fit.symbols());
        match found.filter(|found| found.fit.locked || !coasts) {
            Some(found) => self.adopt(view, &found, reason),
            None if coasts => self.state.coast(reason),
            None => self.state.search(reason),
        }
        self.obstacle = if locked_symbols.is_some() { None } else { self.obstacle.max(Some(obstacle)) };
        let later = later
            .map(|part| if part.end < symbols { part } else { part.start..part.start + self.plan.buffer });
        self.schedule.attempted(self.cursor.index, locked_symbols, later, cache.mean_power(view, gain));
    }

    /// If the user has vanished but comes back to the present filter within the buffer, keeps that
    /// filter. A new one would be fitted to the gap's noise too, and shape it into symbols.
    fn wait_out_dropout(&mut self, view: View, symbols: usize) -> bool {
        let (geometry, tracking, mut room) = (self.plan.geometry, self.state.is_tracking(), Vec::new());
        let Some(tracker) = self
            .state
            .tracker_mut()
            .filter(|tracker| tracking && tracker.has_vanished() && !tracker.follows_fades())
        else {
            return false;
        };
        let chips = self.downconverter.chips(view, self.cursor.timing, geometry.extent(symbols), &mut room);
        let outputs = filtered(geometry.windows(chips, symbols), tracker.weights());
        let Some(absent) = tracker.lock.back_after(&outputs) else { return false };
        tracker.lock.hold_for(absent);
        self.schedule.postpone(self.cursor.index + (absent + BLOCK) as i64);
        true
    }

    /// Goes on with the timing and the filter that were found.
    fn adopt(&mut self, view: View, Found { timing, fit }: &Found, reason: LossReason) {
        let (geometry, modulation, mut room) = (self.plan.geometry, self.user.modulation, Vec::new());
        let mut chips =
            Cow::from(self.downconverter.chips(view, *timing, geometry.extent(fit.symbols()), &mut room));
        if !fit.gains.is_empty() {
            apply_gains(chips.to_mut(), geometry.chips * geometry.antennas, &fit.gains);
        }
        let (windows, first_index) =
            (geometry.windows(&chips, fit.symbols()), self.cursor.index.max(0) as u64);
        let mut tracker = Tracker::new(
            &self.choice,
            modulation,
            &Start { signature: &self.signature, windows, first_index, fit },
        );

        // The new filter's view of the symbol before, which the next one's bits are relative to.
        let before = self.downconverter.chips(
            view,
            timing.after(-(geometry.chips as f64)),
            geometry.extent(1),
            &mut room,
        );
        self.splice = Some(tracker.splice(modulation, self.last, before, &fit.recovered));

        let moved = (timing.position - self.cursor.timing.position).abs() / timing.step;
        let regained = !self.last.is_some_and(SoftSymbol::is_locked);
        if !fit.locked {
            self.state.coast_on(tracker, reason);
        } else {
            if moved > geometry.paths as f64 {
                self.state.coast(LossReason::Slipped);
            } else if regained {
                self.state.coast(reason);
            }
            self.state.track(tracker, regained);
        }
        self.cursor.timing = *timing;
    }

    /// Of the next symbol.
    pub fn alignment(&self) -> Alignment {
        let frequency = self.state.tracker().map_or(0.0, |tracker| tracker.demodulator.carrier.frequency());
        Alignment { index: self.cursor.index, timing: self.cursor.timing, frequency }
    }

    pub fn is_tracking(&self) -> bool {
        self.state.is_tracking()
    }

    /// Moves a receiver that has lost its user to where the user is known to be, by at most a quarter
    /// of a symbol, so that both keep counting the same symbols.
    pub fn guide(&mut self, known: Alignment) {
        let (chips, timing) = (self.plan.geometry.chips, self.cursor.timing);
        let late = (known.at(self.cursor.index, chips).timing.position - timing.position) / timing.step;
        let most = (chips / 4) as f64;
        if !self.is_tracking() && late.abs() >= most {
            self.cursor.timing = timing.after(most.copysign(late));
        }
    }

    /// Its part of the user's statistics.
    pub fn stats(&self) -> UserStats {
        // A sender who has been received and has left is no fault.
        let obstacle = self.obstacle.filter(|&it| it != Obstacle::NoCode || !self.state.has_ever_tracked());
        let mut stats = UserStats { obstacle, ..UserStats::default() };
        self.offsets.into_iter().for_each(|offsets| offsets.report(&self.cursor, &mut stats));
        self.state.report(&mut stats);
        self.meter.report(&mut stats);
        stats.sinr_db = self.distortion.map(|it| 10.0 * f64::from(sinr(self.user.modulation, it)).log10());
        stats.filter = self.state.tracker().map(|tracker| tracker.demodulator.detector.effort().filter);
        if let Some(tracker) = self.state.tracker().filter(|_| self.state.has_ever_tracked()) {
            self.describe(&tracker.channel.taps, self.is_tracking().then(|| self.alignment()), &mut stats);
        }
        stats
    }

    /// Sets the statistics that follow from these `taps` and this `alignment` of its user.
    pub fn describe(&self, taps: &[C32], alignment: Option<Alignment>, stats: &mut UserStats) {
        let mean_step = self.state.tracker().filter(|_| self.is_tracking()).and_then(|it| it.dll.mean_step);
        describe(&self.cursor, taps, alignment.map(|it| it.timing), stats);
        alignment
            .into_iter()
            .for_each(|alignment| Offsets { alignment, mean_step }.report(&self.cursor, stats));
    }
}
