//! The frame receiver. A coded link runs too low for a lock on decisions, so known symbols lead, and the decoder
//! improves the others.
//!
//! For frames that end, the `search` points out sync words, the `receiver` picks those worth an `iterative` try with the
//! `demodulator` and the decoder, and the `canceller` subtracts each frame that `verify` accepts. An `endless` sender
//! passes the same search and demodulator block by block, and then the `framer`. A `delivery` gives each frame once.

mod canceller;
mod delivery;
mod demodulator;
mod endless;
mod framer;
mod iterative;
mod modulator;
mod output;
mod receiver;
mod search;
mod sizes;
mod verify;

use canceller::{FrameCanceller, FrameUser};
use delivery::Delivery;
use endless::EndlessReceiver;
pub(crate) use modulator::{Modulator, spread};
pub use output::{Frame, FrameProgress};
use rayon::prelude::*;
use receiver::FrameReceiver;
pub(crate) use sizes::needs;

use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::checkpoint::Checkpoint;
use crate::signal::frontend::Tape;
use crate::signal::model::clock::End;
use crate::signal::model::template::Template;
use crate::signal::model::window::Window;
use crate::signal::output::UserStats;

/// Listens for the frames of every user who has a format. Without such users it does nothing.
#[derive(Default)]
pub(crate) struct Frames {
    cancellers: Vec<FrameCanceller>,
    endless: Vec<EndlessReceiver>,
    /// The index of the tape's first sample.
    origin: u64,
}

impl Frames {
    /// Listens for this user from `position` on the tape, if it has a format.
    pub fn add(&mut self, id: usize, config: &SessionConfig, user: &UserConfig, position: i64) {
        let Some(format) = &user.frame else { return };
        let (template, mut delivery) = (Template::new(config, user), Delivery::new(id, config, user));
        let mut window = Window::new(config, user, &template.layout);
        window.start(self.origin, position);
        if format.is_endless() {
            return self.endless.push(EndlessReceiver::new(window, template, format, delivery));
        }
        let canceller = match self.cancellers.iter().position(|it| config.joint && it.window.suits(&window)) {
            Some(index) => {
                // A shared window has earlier samples too.
                delivery.pass(window.clock.sample_at(0));
                &mut self.cancellers[index]
            }
            None => {
                self.cancellers.push_mut(FrameCanceller::new(window, template.layout.clone(), config.joint))
            }
        };
        canceller.users.push(FrameUser { receiver: FrameReceiver::new(template, format), delivery });
    }

    /// Stops listening for a user, and gives it as it is with the frames that have ended by now.
    pub fn remove(&mut self, id: usize, tape: Option<&Tape>, checkpoint: &Checkpoint) -> Self {
        let is_user = |user: &FrameUser| user.delivery.user == id;
        // The others must not notice, so a copy looks at the samples that they are still waiting on.
        let cancellers = self.cancellers.iter().filter(|it| it.users.iter().any(is_user)).cloned().collect();
        let endless = self.endless.extract_if(.., |it| it.delivery.user == id).collect();
        let mut removed = Self { cancellers, endless, origin: self.origin };
        tape.into_iter().for_each(|tape| removed.run(tape, Some(End::Suspend), checkpoint));
        removed.cancellers.iter_mut().for_each(|it| it.users.retain(is_user));
        self.cancellers.iter_mut().for_each(|it| it.users.retain(|user| !is_user(user)));
        self.cancellers.retain(|it| !it.users.is_empty());
        removed
    }

    /// Begins with a new tape, whose first sample has the index `origin`.
    pub fn restart(&mut self, origin: u64) {
        self.origin = origin;
        self.cancellers.iter_mut().for_each(|it| it.start(origin, 0));
        self.endless.iter_mut().for_each(|it| it.start(origin, 0));
    }

    /// Takes what it can of the tape. With an `end`, no more samples will come.
    pub fn run(&mut self, tape: &Tape, end: Option<End>, checkpoint: &Checkpoint) {
        run_each(&mut self.cancellers, |it| it.run(tape, end, checkpoint));
        run_each(&mut self.endless, |it| it.run(tape, end, checkpoint));
    }

    /// The earliest tape position that may still be read.
    pub fn needs_from(&self) -> Option<i64> {
        let windows =
            self.cancellers.iter().map(|it| &it.window).chain(self.endless.iter().map(|it| &it.window));
        windows.map(Window::needs_from).min()
    }

    /// The frames, by their starts, and the progress since the last call.
    pub fn take(&mut self) -> (Vec<Frame>, Vec<FrameProgress>) {
        let (mut frames, mut progress) = (Vec::new(), Vec::new());
        let users = self.cancellers.iter_mut().flat_map(|it| &mut it.users).map(|it| &mut it.delivery);
        for delivery in users.chain(self.endless.iter_mut().map(|it| &mut it.delivery)) {
            frames.append(&mut delivery.frames);
            progress.extend(delivery.progress());
        }
        frames.sort_by_key(|frame| frame.sample_index);
        (frames, progress)
    }

    /// A user's statistics, with its frames added.
    pub fn report(&self, id: usize, mut stats: UserStats) -> UserStats {
        let users = self.cancellers.iter().flat_map(|it| &it.users).map(|it| &it.delivery);
        if let Some(delivery) =
            users.chain(self.endless.iter().map(|it| &it.delivery)).find(|it| it.user == id)
        {
            delivery.report(&mut stats);
        }
        stats
    }
}

/// In parallel, unless there is only one.
fn run_each<T: Send>(receivers: &mut [T], run: impl Fn(&mut T) + Send + Sync) {
    match receivers {
        [] | [_] => receivers.iter_mut().for_each(run),
        several => several.par_iter_mut().for_each(run),
    }
}
