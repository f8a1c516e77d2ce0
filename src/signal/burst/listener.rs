//! Slides a window along the tape for all users whose codes have one length and centre frequency.

use rayon::prelude::*;

use super::canceller::{BurstUser, Deadlines, advance};
use super::cfar::detect_stretches;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::frontend::Tape;
use crate::signal::model::clock::End;
use crate::signal::model::template::{LOOKAHEAD, Layout, Template};
use crate::signal::model::window::Window;

/// A burst that comes this close to the end of a suspended stream may go on in the next session.
const UNCERTAIN_SYMBOLS: usize = 8;

/// It moves only by whole hops, so its output does not depend on how the input was cut.
#[derive(Clone)]
pub(super) struct Listener {
    pub layout: Layout,
    pub users: Vec<BurstUser>,
    pub window: Window,
    joint: bool,
}

impl Listener {
    pub fn new(layout: Layout, window: Window, joint: bool) -> Self {
        Self { layout, users: Vec::new(), window, joint }
    }

    /// Starts at `position` on a tape whose first sample has the index `origin`.
    pub fn start(&mut self, origin: u64, position: i64) {
        self.window.start(origin, position);
        self.users.iter_mut().for_each(BurstUser::restart);
    }

    /// Takes every hop that the tape allows. With an `end`, no more samples will come.
    pub fn run(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint) {
        let (hop, lookahead) = (self.layout.span(self.layout.hop), self.layout.span(LOOKAHEAD));
        let last = match end {
            None => i64::MAX,
            Some(End::Finish) => self.window.clock.position_of(tape.end()) + self.layout.span(2),
            Some(End::Suspend) => {
                self.window.clock.position_of(tape.end()) - self.layout.span(UNCERTAIN_SYMBOLS)
            }
        };
        loop {
            let closed = (self.window.residual.end() - lookahead).max(0);
            let until = closed + hop + lookahead;
            if closed >= last || (end.is_none() && self.window.needs_until(until) > tape.end()) {
                return;
            }
            let change = self.window.slide(tape, until - self.layout.span(self.layout.window())..until);
            if change != 1.0 {
                self.users.iter_mut().for_each(|user| user.rescale(change));
            }
            let close = last.min(closed + hop);
            self.search(Deadlines { close, commit: close.min(closed + hop / 2), next: closed }, checkpoint);
        }
    }

    fn search(&mut self, deadlines: Deadlines, checkpoint: &Checkpoint) {
        let templates: Vec<&Template> = self.users.iter().map(|it| &*it.template).collect();
        let (window, limits) = (&self.window.residual, (deadlines, &self.window.clock));
        let detections = detect_stretches(window, &templates, checkpoint);
        if self.joint || self.users.len() == 1 {
            advance(&mut self.users, window, detections, limits, checkpoint);
        } else {
            let alone = self.users.par_chunks_mut(1).zip(detections);
            alone.for_each(|(user, detections)| advance(user, window, vec![detections], limits, checkpoint));
        }
    }
}
