//! The burst receiver. A burst is too short to adapt a filter on, so the interference is learnt from
//! the time around it, and only the channel from the burst itself.
//!
//! A `listener` slides a window along the tape. In each, the `cfar` detector points out stretches, `confirm` grows them
//! into tracks, the `canceller` subtracts those from one another, and each user's `assembler` joins what is final
//! into bursts.

mod assembler;
mod canceller;
mod cfar;
mod confirm;
mod listener;
mod output;
mod track;

use std::sync::Arc;

use assembler::{Assembler, PART_SYMBOLS};
use canceller::BurstUser;
use listener::Listener;
pub use output::{Burst, BurstProgress};

use crate::settings::C32;
use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::checkpoint::Checkpoint;
use crate::signal::frontend::Tape;
use crate::signal::model::clock::End;
use crate::signal::model::template::{Layout, Needs, Template, delay_spread};
use crate::signal::model::window::Window;
use crate::signal::output::UserStats;

/// A user's memory in windows: the window, the residual and its trial copy, the transforms, the powers,
/// and the rows and directions being learnt from.
const WINDOWS: usize = 7;
/// As samples for each symbol of the window, the decisions and projections that go with it.
const PER_SYMBOL: usize = 32;

/// Listens for the bursts of every user who asks for them. Without such users it does nothing.
#[derive(Default)]
pub(crate) struct Bursts {
    listeners: Vec<Listener>,
    /// The index of the tape's first sample.
    origin: u64,
}

impl Bursts {
    /// Listens for this user from `position` on the tape, if it asks for bursts.
    pub fn add(&mut self, id: usize, config: &SessionConfig, user: &UserConfig, position: i64) {
        if !user.reception.has_bursts() {
            return;
        }
        let template = Arc::new(Template::new(config, user));
        let window = Window::new(config, user, &template.layout);
        let listener = match self.listeners.iter().position(|it| it.window.suits(&window)) {
            Some(index) => &mut self.listeners[index],
            None => {
                let mut listener = Listener::new(template.layout.clone(), window, config.joint);
                listener.start(self.origin, position);
                self.listeners.push_mut(listener)
            }
        };
        let floor = listener.window.clock.position_of(position);
        listener.users.push(BurstUser::new(template, Assembler::new(id, config, user), floor));
    }

    /// Stops listening for a user, and gives it as it is with the bursts that have ended by now.
    pub fn remove(&mut self, id: usize, tape: Option<&Tape>, checkpoint: &Checkpoint) -> Self {
        let is_user = |user: &BurstUser| user.assembler.user == id;
        // The others must not notice, so a copy looks at the samples that they are still waiting on.
        let listeners = self.listeners.iter().filter(|it| it.users.iter().any(is_user)).cloned().collect();
        let mut removed = Self { listeners, origin: self.origin };
        tape.into_iter().for_each(|tape| removed.run(tape, Some(End::Suspend), checkpoint));
        removed.listeners.iter_mut().for_each(|it| it.users.retain(is_user));
        self.listeners.iter_mut().for_each(|it| it.users.retain(|user| !is_user(user)));
        self.listeners.retain(|it| !it.users.is_empty());
        removed
    }

    /// Begins with a new tape, whose first sample has the index `origin`.
    pub fn restart(&mut self, origin: u64) {
        self.origin = origin;
        self.listeners.iter_mut().for_each(|listener| listener.start(origin, 0));
    }

    /// Takes what it can of the tape. With an `end`, no more samples will come.
    pub fn run(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint) {
        self.listeners.iter_mut().for_each(|listener| listener.run(tape, end, checkpoint));
    }

    /// The earliest tape position that may still be read.
    pub fn needs_from(&self) -> Option<i64> {
        self.listeners.iter().map(|it| it.window.needs_from()).min()
    }

    /// The bursts, by their ends, and the progress since the last call.
    pub fn take(&mut self) -> (Vec<Burst>, Vec<BurstProgress>) {
        let (mut bursts, mut progress) = (Vec::new(), Vec::new());
        for user in self.listeners.iter_mut().flat_map(|it| &mut it.users) {
            bursts.append(&mut user.assembler.bursts);
            progress.extend(user.assembler.progress());
        }
        bursts.sort_by_key(|burst| burst.end_sample_index);
        (bursts, progress)
    }

    /// A user's statistics, with its bursts added.
    pub fn report(&self, id: usize, mut stats: UserStats) -> UserStats {
        let mut users = self.listeners.iter().flat_map(|it| &it.users);
        if let Some(user) = users.find(|user| user.assembler.user == id) {
            user.assembler.report(&mut stats);
        }
        stats
    }
}

/// What listening for one user's bursts takes; nothing if it asks for none.
pub(crate) fn needs(config: &SessionConfig, user: &UserConfig) -> Needs {
    if !user.reception.has_bursts() {
        return Needs::default();
    }
    let layout = Layout::new(config, user);
    let width = layout.symbol_width() + 2 * delay_spread(&layout, user.paths);
    let samples = WINDOWS * layout.window() * (width * layout.antennas + PER_SYMBOL)
        + 4 * layout.transform
        + 8 * PART_SYMBOLS;
    Needs {
        tape_chips: (layout.searched() + 8) * layout.chips,
        held_chips: (PART_SYMBOLS + layout.window()) * layout.chips,
        bytes: samples * size_of::<C32>(),
    }
}
