//! Slides a window along the tape for all users whose codes have one length and centre frequency.

use std::sync::Arc;

use rayon::prelude::*;

use super::layout::{LOOKAHEAD, Layout, Template};
use super::outlet::Ruler;
use super::residual::Residual;
use super::scene::{Lines, Member, advance};
use super::screen::screen;
use crate::C32;
use crate::signal::acquire::Checkpoint;
use crate::signal::dsp::kernels::scale;
use crate::signal::frontend::{Chipper, MatchedFilter, Tape, Timing, safe_gain};
use crate::signal::receiver::{End, Scale};

/// A burst that comes this close to the end of a suspended stream may go on in the next session.
const UNCERTAIN_SYMBOLS: usize = 8;

/// It moves only by whole hops, so its output does not depend on how the input was cut.
#[derive(Clone)]
pub(super) struct Listener {
    pub layout: Layout,
    pub members: Vec<Member>,
    /// In cycles per tape sample.
    pub centre: f64,
    joint: bool,
    filter: Option<Arc<MatchedFilter>>,
    ruler: Ruler,
    window: Residual,
}

impl Listener {
    pub fn new(
        layout: Layout,
        centre: f64,
        joint: bool,
        scale: Scale,
        filter: Option<Arc<MatchedFilter>>,
    ) -> Self {
        let step = filter.as_ref().map_or(1.0, |it| it.samples_per_chip) / layout.oversampling as f64;
        let window = Residual::default();
        let ruler = Ruler { scale, origin: 0.0, step, gain: 1.0 };
        Self { layout, members: Vec::new(), centre, joint, filter, ruler, window }
    }

    /// Starts at `position` on a tape whose first sample has the index `origin`.
    pub fn start(&mut self, origin: u64, position: i64) {
        (self.ruler.scale.origin, self.ruler.origin) = (origin, position as f64);
        self.window = Residual::default();
        self.members.iter_mut().for_each(Member::restart);
    }

    /// The listener's position of a tape position.
    pub fn position_of(&self, tape_position: i64) -> i64 {
        ((tape_position as f64 - self.ruler.origin) / self.ruler.step) as i64
    }

    fn tape_position(&self, position: i64) -> f64 {
        self.ruler.origin + position as f64 * self.ruler.step
    }

    /// The tape samples that the matched filter reads on either side.
    fn reach(&self) -> i64 {
        self.filter.as_ref().map_or(0, |filter| filter.reach() as i64 + 1)
    }

    /// The earliest tape position that is still to be read.
    pub fn needs_from(&self) -> i64 {
        (self.tape_position(self.window.end()) as i64 - self.reach()).max(self.ruler.origin as i64)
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
            self.search(Lines { close, commit: close.min(closed + hop / 2), next: closed }, checkpoint);
        }
    }

    /// Moves the window's end to `end`.
    fn slide(&mut self, tape: &Tape, end: i64, needs_until: i64) {
        let (view, from) = (tape.view(self.needs_from()..needs_until), self.window.end());
        let (length, fresh) = (self.layout.span(self.layout.window()) as usize, (end - from) as usize);
        let (position, frequency) = (self.tape_position(from), self.centre);
        let timing =
            Timing { position, step: self.ruler.step, frequency, phase: (position * frequency).fract() };
        let samples = &mut self.window.samples;
        samples.resize(length, C32::ZERO);
        samples.copy_within(fresh.., 0);
        self.window.first = end - length as i64;

        let mut chipper = Chipper::new(self.filter.clone());
        chipper.gain = safe_gain(view.samples(), self.ruler.gain);
        let change = chipper.gain / std::mem::replace(&mut self.ruler.gain, chipper.gain);
        if change != 1.0 {
            scale(samples, change);
            self.members.iter_mut().for_each(|member| member.rescale(change));
        }
        chipper.render(view, timing, &mut samples[length - fresh..], None);
    }

    fn search(&mut self, lines: Lines, checkpoint: &Checkpoint) {
        let templates: Vec<&Template> = self.members.iter().map(|it| &*it.template).collect();
        let (window, limits) = (&self.window, (lines, &self.ruler));
        let seeds = screen(window, &templates, checkpoint);
        if self.joint || self.members.len() == 1 {
            advance(&mut self.members, window, seeds, limits, checkpoint);
        } else {
            let alone = self.members.par_chunks_mut(1).zip(seeds);
            alone.for_each(|(member, seeds)| advance(member, window, vec![seeds], limits, checkpoint));
        }
    }
}
