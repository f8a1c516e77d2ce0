//! One user's receiver: it acquires on a buffer, tracks through it and on, and acquires again when
//! it has to.

mod acquisition;
mod bearing;
mod channel;
mod cursor;
mod demap;
mod emitter;
mod gain;
mod level;
mod monitor;
mod output;
mod plan;
mod rendering;
mod repeats;
mod report;
mod schedule;
mod smoother;
mod state;
mod tracker;
mod tracking;

use std::sync::Arc;

pub(crate) use bearing::Bearing;
use cursor::Cursor;
pub(crate) use cursor::End;
pub(crate) use demap::{SyncSearch, limit_llrs, push_bits, push_llrs};
use emitter::Emitter;
pub use output::{LossReason, ReceiverState, SymbolBatch, UserStats};
pub(crate) use plan::{Plan, Scale};
use rendering::Rendering;
use repeats::Integrator;
use schedule::Schedule;
use state::Machine;
use tracker::Tracker;
use tracking::Next;

use crate::signal::acquire::{Checkpoint, Commons, Obstacle, Signature};
use crate::signal::detector::Choice;
use crate::signal::dsp::carrier::Decided;
use crate::signal::frontend::{Chipper, MatchedFilter, Tape, View};
use crate::{C32, ResumePoint, SessionConfig, UserConfig};

/// It reads the tape in place, and only once a whole stretch of it has arrived. So its output does
/// not depend on how the input was cut, or on who else reads the tape.
pub(crate) struct Receiver {
    /// The user's id, which no other user of the session ever has.
    pub id: usize,
    user: UserConfig,
    choice: Choice,
    plan: Plan,
    signature: Signature,
    chipper: Chipper,
    cursor: Cursor,
    state: Machine<Tracker>,
    schedule: Schedule,
    /// The decisions' distortion, as last estimated while locked.
    distortion: Option<f32>,
    /// The most telling one since the last lock.
    obstacle: Option<Obstacle>,
    /// Comes before the emitter, if a symbol lasts several periods.
    integrator: Option<Integrator>,
    emitter: Emitter,
    decided: Decided,
    rendering: Rendering,
    /// Whether the last symbol, or period, was locked.
    locked: bool,
}

impl Receiver {
    pub fn new(
        id: usize,
        config: &SessionConfig,
        user: &UserConfig,
        choice: Choice,
        filter: Option<Arc<MatchedFilter>>,
    ) -> Self {
        let plan = Plan::new(config, user);
        let centre = filter.as_ref().map_or(0.0, |filter| filter.centre(user.center_frequency_hz));
        Self {
            id,
            choice,
            signature: Signature::repeated(user.code.chips(), plan.geometry, user.repeats),
            cursor: Cursor::new(Scale::new(config), plan.geometry, filter.as_deref(), centre),
            chipper: Chipper::new(filter),
            state: Machine::new(),
            schedule: Schedule::new(plan.buffer, plan.searches, plan.carrier_reach),
            distortion: None,
            obstacle: None,
            integrator: (user.repeats > 1).then(|| {
                Integrator::new(user.repeats, user.modulation, user.resume.map_or(0, |it| it.symbol_index))
            }),
            emitter: Emitter::new(config, user, id),
            decided: Decided::default(),
            rendering: Rendering::default(),
            locked: false,
            user: user.clone(),
            plan,
        }
    }

    /// Starts at `position` on a tape whose first sample has the index `origin`. Symbols are counted
    /// from the user's resume point, or else from the stream's `first_sample`.
    pub fn join(&mut self, origin: u64, position: i64, first_sample: u64) {
        let anchor = self.user.resume.unwrap_or(ResumePoint { symbol_index: 0, sample_index: first_sample });
        // The integrator counts its periods from the anchor.
        let symbol_index = if self.integrator.is_some() { 0 } else { anchor.symbol_index };
        self.cursor.move_to(origin, position, Some(ResumePoint { symbol_index, ..anchor }));
    }

    /// Goes on after a long gap, with a new tape whose first sample has the index `origin`. The
    /// symbols' timing and numbering carry over.
    pub fn restart(&mut self, origin: u64) {
        self.cursor.move_to(origin, 0, None);
        self.state.search(LossReason::Silent);
        self.schedule = Schedule::new(self.plan.buffer, self.plan.searches, self.plan.carrier_reach);
        self.locked = false;
        self.emitter.interrupt();
    }

    /// The earliest tape position that may still be read. An attempt can move the timing back, and
    /// the next look back from there.
    pub fn needs_from(&self) -> i64 {
        self.cursor.span(0, 4 * self.plan.margin).start
    }

    /// Where its next block starts on the tape, if it would read that after the matched filter's fixed stage.
    pub fn prefilters_from(&self) -> Option<i64> {
        (self.state.is_tracking() && self.chipper.mixes_chips(self.cursor.timing))
            .then(|| self.cursor.span(0, 0).start)
    }

    /// Says that so many chips are about to arrive, so that the output's room is made at once.
    pub fn expect(&mut self, chips: usize) {
        self.emitter.expected = chips / (self.plan.geometry.chips * self.plan.repeats);
    }

    /// The symbols emitted since the last call.
    pub fn batches(&mut self) -> impl Iterator<Item = SymbolBatch> {
        self.emitter.batches.drain(..)
    }

    /// Emits every symbol that the tape allows. With an `end`, no more samples will come.
    pub fn run(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint, commons: &Commons) {
        self.advance(tape, end, checkpoint, commons);
        if let Some((integrator, end)) = self.integrator.as_mut().zip(end) {
            integrator.flush(end, &mut self.emitter);
        }
    }

    fn advance(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint, commons: &Commons) {
        let has_arrived = |span: &std::ops::Range<i64>| end.is_some() || span.end <= tape.end();
        loop {
            let left =
                end.map_or(usize::MAX, |end| self.cursor.symbols_left(tape.end(), end, self.plan.searches));
            let symbols = self.plan.block.min(left).min(self.schedule.symbols_to_focus(self.cursor.index));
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
                self.schedule.notice_power(commons.mean_power(tape.view(ahead), self.chipper.gain));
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
                self.acquire(tape.view(span), buffer, checkpoint, commons);
                if checkpoint.is_cancelled() {
                    return;
                }
            } else {
                self.track(view, symbols);
            }
        }
    }

    fn track(&mut self, view: View, mut symbols: usize) {
        loop {
            match self.detect(view, symbols) {
                Next::Commit => return self.commit(view, symbols),
                Next::Shorten(fewer) => symbols = fewer,
                Next::Acquire => return,
            }
        }
    }
}
