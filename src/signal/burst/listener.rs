//! Slides a window along the tape for all users whose codes have one length and centre frequency.

use std::sync::Arc;

use rayon::prelude::*;

use super::assembler::WindowClock;
use super::canceller::{BurstUser, Deadlines, advance};
use super::cfar::detect_stretches;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::dsp::kernels::scale;
use crate::signal::frontend::{Downconverter, MatchedFilter, Tape, Timing, safe_gain};
use crate::signal::model::clock::{End, SampleClock};
use crate::signal::model::residual::Residual;
use crate::signal::model::template::{LOOKAHEAD, Layout, Template};

/// A burst that comes this close to the end of a suspended stream may go on in the next session.
const UNCERTAIN_SYMBOLS: usize = 8;

/// It moves only by whole hops, so its output does not depend on how the input was cut.
#[derive(Clone)]
pub(super) struct Listener {
    pub layout: Layout,
    pub users: Vec<BurstUser>,
    /// In cycles per tape sample.
    pub centre: f64,
    joint: bool,
    filter: Option<Arc<MatchedFilter>>,
    clock: WindowClock,
    window: Residual,
}

impl Listener {
    pub fn new(
        layout: Layout,
        centre: f64,
        joint: bool,
        scale: SampleClock,
        filter: Option<Arc<MatchedFilter>>,
    ) -> Self {
        let step = filter.as_ref().map_or(1.0, |it| it.samples_per_chip) / layout.oversampling as f64;
        let window = Residual::silence(0..0, layout.antennas);
        let clock = WindowClock { scale, origin: 0.0, step, gain: 1.0 };
        Self { layout, users: Vec::new(), centre, joint, filter, clock, window }
    }

    /// Starts at `position` on a tape whose first sample has the index `origin`.
    pub fn start(&mut self, origin: u64, position: i64) {
        (self.clock.scale.origin, self.clock.origin) = (origin, position as f64);
        self.window = Residual::silence(0..0, self.layout.antennas);
        self.users.iter_mut().for_each(BurstUser::restart);
    }

    /// The listener's position of a tape position.
    pub fn position_of(&self, tape_position: i64) -> i64 {
        ((tape_position as f64 - self.clock.origin) / self.clock.step) as i64
    }

    fn tape_position(&self, position: i64) -> f64 {
        self.clock.origin + position as f64 * self.clock.step
    }

    /// The tape samples that the matched filter reads on either side.
    fn reach(&self) -> i64 {
        self.filter.as_ref().map_or(0, |filter| filter.reach() as i64 + 1)
    }

    /// The earliest tape position that is still to be read.
    pub fn needs_from(&self) -> i64 {
        (self.tape_position(self.window.end()) as i64 - self.reach()).max(self.clock.origin as i64)
    }

    /// Takes every hop that the tape allows. With an `end`, no more samples will come.
    pub fn run(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint) {
        let (hop, lookahead) = (self.layout.span(self.layout.hop), self.layout.span(LOOKAHEAD));
        let last = match end {
            None => i64::MAX,
            Some(End::Finish) => self.position_of(tape.end()) + self.layout.span(2),
            Some(End::Suspend) => self.position_of(tape.end()) - self.layout.span(UNCERTAIN_SYMBOLS),
        };
        loop {
            let closed = (self.window.end() - lookahead).max(0);
            let needs_until = self.tape_position(closed + hop + lookahead) as i64 + self.reach();
            if closed >= last || (end.is_none() && needs_until > tape.end()) {
                return;
            }
            self.slide(tape, closed + hop + lookahead, needs_until);
            let close = last.min(closed + hop);
            self.search(Deadlines { close, commit: close.min(closed + hop / 2), next: closed }, checkpoint);
        }
    }

    /// Moves the window's end to `end`.
    fn slide(&mut self, tape: &Tape, end: i64, needs_until: i64) {
        let (view, from) = (tape.view(self.needs_from()..needs_until), self.window.end());
        let (span, antennas) = (self.layout.span(self.layout.window()), self.layout.antennas);
        let (length, fresh) = (span as usize * antennas, (end - from) as usize * antennas);
        let (position, frequency) = (self.tape_position(from), self.centre);
        let timing =
            Timing { position, step: self.clock.step, frequency, phase: (position * frequency).fract() };
        let samples = &mut self.window.samples;
        samples.resize(length);
        samples.copy_within(fresh.., 0);
        self.window.first = end - span;

        let mut downconverter = Downconverter::new(self.filter.clone());
        downconverter.gain = safe_gain(view.samples(), self.clock.gain);
        let change = downconverter.gain / std::mem::replace(&mut self.clock.gain, downconverter.gain);
        if change != 1.0 {
            scale(samples, change);
            self.users.iter_mut().for_each(|user| user.rescale(change));
        }
        downconverter.render(view, timing, &mut samples[length - fresh..], None);
    }

    fn search(&mut self, deadlines: Deadlines, checkpoint: &Checkpoint) {
        let templates: Vec<&Template> = self.users.iter().map(|it| &*it.template).collect();
        let (window, limits) = (&self.window, (deadlines, &self.clock));
        let detections = detect_stretches(window, &templates, checkpoint);
        if self.joint || self.users.len() == 1 {
            advance(&mut self.users, window, detections, limits, checkpoint);
        } else {
            let alone = self.users.par_chunks_mut(1).zip(detections);
            alone.for_each(|(user, detections)| advance(user, window, vec![detections], limits, checkpoint));
        }
    }
}
