//! Successive interference cancellation (SIC) of frames that end: the strongest candidate is decoded and subtracted,
//! and the search repeated. With joint detection, the users share the window that they are subtracted from.

use rayon::prelude::*;

use super::delivery::Delivery;
use super::demodulator::TRAINING_SYMBOLS;
use super::iterative::Outcome;
use super::receiver::FrameReceiver;
use super::search::{Candidate, Search};
use super::sizes::Sizes;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::frontend::Tape;
use crate::signal::model::clock::End;
use crate::signal::model::template::Layout;
use crate::signal::model::window::Window;

/// The most searches for each hop of the input. Each takes at most one frame of each user.
const SEARCHES: usize = 24;
/// The window lets go of spent samples once they are one in so many, since that moves all the others.
const SPENT_SHARE: i64 = 5;

#[derive(Clone)]
pub(super) struct FrameUser {
    pub receiver: FrameReceiver,
    pub delivery: Delivery,
}

/// It moves only by whole hops, so its output does not depend on how the input was cut.
#[derive(Clone)]
pub(super) struct FrameCanceller {
    pub window: Window,
    pub users: Vec<FrameUser>,
    layout: Layout,
    joint: bool,
    /// Where the latest hop starts, and the searches made since it came.
    front: i64,
    searches: usize,
    /// From here to that hop's end, a search may find something new.
    changed_from: i64,
    /// No frame that starts before this is sought any more.
    settled: i64,
    /// The position that the window has to reach for a frame whose length has been read.
    awaited: i64,
}

impl FrameCanceller {
    pub fn new(window: Window, layout: Layout, joint: bool) -> Self {
        // A frame may start with the very first sample, and its pulses before that.
        let front = -layout.span(1);
        Self {
            window,
            users: Vec::new(),
            layout,
            joint,
            front,
            searches: 0,
            changed_from: front,
            settled: front,
            awaited: 0,
        }
    }

    /// Starts at `position` on a tape whose first sample has the index `origin`.
    pub fn start(&mut self, origin: u64, position: i64) {
        self.window.start(origin, position);
        let users = std::mem::take(&mut self.users);
        *self = Self { users, ..Self::new(self.window.clone(), self.layout.clone(), self.joint) };
    }

    /// Takes every hop that the tape allows. With an `end`, no more samples will come.
    pub fn run(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint) {
        let Some(sizes) = self.users.iter().map(|it| it.receiver.sizes).reduce(Sizes::merged) else { return };
        // Frames that start from here on are left to the next session, or were never sent.
        let last = self.window.clock.position_of(tape.end());
        let limit = match end {
            None => i64::MAX,
            Some(End::Finish) => last,
            Some(End::Suspend) => last - self.layout.span(sizes.shortest + 1),
        };
        while self.front < limit && !checkpoint.is_cancelled() {
            let until = self.awaited.max(self.front + self.layout.span(sizes.ahead(sizes.shortest)));
            if end.is_none() && self.window.needs_until(until) > tape.end() {
                return;
            }
            self.slide(tape, until);
            let suspended = end == Some(End::Suspend);
            let available =
                if suspended { last.min(self.window.residual.end()) } else { self.window.residual.end() };
            match self.resolve(sizes, available, checkpoint) {
                Some(start) if suspended && self.awaited > last => return self.pass(start.min(limit)),
                Some(_) => continue,
                None => self.advance(sizes),
            }
            self.pass(self.settled.min(limit));
        }
        match end.filter(|_| !checkpoint.is_cancelled()) {
            Some(End::Finish) => {
                let sample = self.window.clock.sample_at(last);
                self.users.iter_mut().for_each(|user| user.delivery.release(sample));
            }
            Some(End::Suspend) => self.pass(limit),
            None => {}
        }
    }

    /// Goes on to the next hop.
    fn advance(&mut self, sizes: Sizes) {
        (self.front, self.searches) = (self.front + self.layout.span(sizes.hop), 0);
        self.settled = self.settled.max(self.front - self.layout.span(sizes.open(self.joint)));
        self.users.iter_mut().for_each(|user| user.receiver.advance(sizes.hop));
    }

    fn pass(&mut self, position: i64) {
        let sample = self.window.clock.sample_at(position);
        self.users.iter_mut().for_each(|user| user.delivery.pass(sample));
    }

    fn slide(&mut self, tape: &Tape, until: i64) {
        let (first, end) = (self.window.residual.first, self.window.residual.end());
        let needed = self.settled - self.layout.span(TRAINING_SYMBOLS + 1);
        let keeps = (0..(end - first) / SPENT_SHARE).contains(&(needed - first));
        if until > end {
            self.window.slide(tape, if keeps { first } else { needed }..until);
        }
    }

    /// Searches until nothing more is found. Gives the start of a frame that has not all arrived, if it stops for one.
    fn resolve(&mut self, sizes: Sizes, available: i64, checkpoint: &Checkpoint) -> Option<i64> {
        let hop = self.layout.span(sizes.hop);
        while self.changed_from < self.front + hop && self.searches < SEARCHES && !checkpoint.is_cancelled() {
            self.searches += 1;
            let (mut earliest, mut incomplete) = (None::<i64>, None);
            let (mut served, mut waiting) = (vec![false; self.users.len()], Vec::new());
            for (index, candidate) in self.candidates(sizes.hop, checkpoint) {
                // A user's other candidates are likely to be this frame's data, and wait for the next search. So do weaker
                // ones of any code that start with them, since those may be what leaks from a frame that is waiting.
                let is_leak = |&start: &i64| (start - candidate.position).abs() <= self.layout.span(1);
                if served[index] {
                    waiting.push(candidate.position);
                }
                if waiting.iter().any(is_leak) || checkpoint.is_cancelled() {
                    continue;
                }
                let FrameUser { receiver, delivery } = &mut self.users[index];
                match receiver.receive(candidate, &self.window, available, checkpoint) {
                    Outcome::Frame(frame, transmission) => {
                        self.window.residual.add(-1.0, &transmission);
                        // What a strong frame's subtraction leaves decodes again, and would do so without end.
                        if !delivery.add(*frame) {
                            served[index] = true;
                            earliest =
                                Some(earliest.map_or(candidate.position, |it| it.min(candidate.position)));
                        }
                    }
                    Outcome::Failed(samples) => delivery.add_failure(samples),
                    Outcome::Incomplete(end) => incomplete = incomplete.or(Some((candidate.position, end))),
                    Outcome::Nothing => {}
                }
            }
            match (earliest, incomplete) {
                (Some(start), _) => {
                    self.changed_from = self.changed_from.min(start - self.layout.span(sizes.longest))
                }
                (None, Some((start, end))) => {
                    self.awaited = end + self.layout.span(1);
                    return Some(start);
                }
                (None, None) => self.changed_from = self.front + hop,
            }
        }
        None
    }

    /// Each user's index and candidates in the hops that have changed, strongest first.
    fn candidates(&self, hop: usize, checkpoint: &Checkpoint) -> Vec<(usize, Candidate)> {
        let span = self.layout.span(hop);
        let starts = (0..).map(|back| self.front - back * span);
        let mut found = Vec::new();
        for start in starts.take_while(|&start| start >= self.settled && start + span > self.changed_from) {
            let search = Search::new(&self.window.residual, &self.layout, start, hop);
            let find = |(index, FrameUser { receiver, .. }): (usize, &FrameUser)| {
                search
                    .sync_words(&receiver.template, &receiver.sync, receiver.sizes.shortest, checkpoint)
                    .into_iter()
                    .map(move |it| (index, it))
            };
            match &self.users[..] {
                [user] => found.extend(find((0, user))),
                users => found.par_extend(users.par_iter().enumerate().flat_map_iter(find)),
            }
        }
        found.sort_by(|a, b| b.1.power.total_cmp(&a.1.power));
        found
    }
}
