//! What a configuration costs in delay and memory.

use super::epoch::epoch_samples;
use crate::settings::C32;
use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::acquire::search_bytes;
use crate::signal::choice::Choice;
use crate::signal::estimate::interference::dense::DENSE_LIMIT;
use crate::signal::estimate::interference::subspace::MAX_COMPONENTS;
use crate::signal::model::clock::SampleClock;
use crate::signal::model::plan::Plan;
use crate::signal::model::template::Needs;
use crate::signal::output::integrator_bytes;
use crate::signal::{burst, frame, joint};

/// The tape gives up spent samples a fifth at a time, and grows by an eighth.
const TAPE_SLACK: f64 = 1.4;
/// The front end's filters and their history.
const FILTER_SAMPLES: usize = 32_768;
/// A session's own fields and small buffers, and the same for each user.
const SESSION_BYTES: usize = 32_768;
const USER_BYTES: usize = 8192;
/// Besides its detector, a user keeps this many matrices with a row for each tap.
const SIGNATURES: usize = 3;

impl SessionConfig {
    fn listening(&self, user: &UserConfig) -> Needs {
        burst::needs(self, user).and(frame::needs(self, user))
    }

    fn held_chips(&self) -> usize {
        let held = |user| Plan::new(self, user).held_chips().max(self.listening(user).tape_chips);
        self.users.iter().map(held).max().unwrap_or(0)
    }

    /// The chips whose periods wait to be summed into symbols.
    fn integrating_chips(&self) -> usize {
        self.users
            .iter()
            .map(|user| Plan::new(self, user).held_periods() * user.code.chips().len())
            .max()
            .unwrap_or(0)
    }

    /// The most input samples that a user holds back while acquiring, or while a burst or a frame goes on. With
    /// joint detection, that includes its window.
    pub fn acquisition_samples(&self) -> u64 {
        let bursts = self.users.iter().map(|user| self.listening(user).held_chips);
        let chips =
            bursts.fold(self.held_chips() + self.integrating_chips() + joint::window_chips(self), usize::max);
        let epoch = if self.joint { epoch_samples(self) } else { 0 };
        (chips as f64 * self.samples_per_chip()).ceil() as u64 + epoch as u64
    }

    /// An upper bound on the bytes that a session with this valid configuration uses, even while
    /// every user is acquiring, not counting its output.
    pub fn memory_bytes(&self) -> usize {
        self.resident_bytes() + self.workspace_bytes(self.users.len())
    }

    /// The part of that which a session keeps from one call to the next.
    #[doc(hidden)]
    pub fn resident_bytes(&self) -> usize {
        let scale = SampleClock::new(self);
        let held = self.held_chips() as f64 * scale.samples_per_chip / scale.decimation;
        let tape = (held * TAPE_SLACK) as usize + epoch_samples(self) * 9 / 8;
        // Users share a filtered copy of the tape.
        let filters = self.front_end.map_or(0, |_| {
            FILTER_SAMPLES + if self.users.len() > 1 && self.antennas == 1 { tape } else { 0 }
        });
        let user_bytes = |user: &UserConfig| {
            let plan = Plan::new(self, user);
            let blocks = 3 * plan.geometry.elements(plan.block)
                + SIGNATURES * plan.geometry.taps() * plan.geometry.width();
            let detector = Choice::new(user, plan.geometry).map_or(0, |it| it.memory_bytes(plan.geometry));
            USER_BYTES
                + blocks * size_of::<C32>()
                + integrator_bytes(&plan)
                + detector
                + self.listening(user).bytes
        };
        let joint = joint::memory_bytes(self, epoch_samples(self));
        SESSION_BYTES
            + (tape + filters) * self.antennas * size_of::<C32>()
            + joint
            + self.users.iter().map(user_bytes).sum::<usize>()
    }

    /// The part that it needs only while users acquire, with `at_once` of them doing so.
    pub(crate) fn workspace_bytes(&self, at_once: usize) -> usize {
        let user_bytes = |user: &UserConfig| {
            let plan = Plan::new(self, user);
            let (taps, window) = (plan.geometry.taps(), plan.geometry.width());
            let size = if window <= DENSE_LIMIT { window } else { taps + MAX_COMPONENTS };
            let fitting = 6 * size * window + (8 * taps + 16) * window + plan.buffer * (size + 24);
            let search = if plan.searches { search_bytes(plan.geometry, plan.buffer) } else { 0 };
            (fitting + 2 * plan.geometry.elements(plan.buffer)) * size_of::<C32>() + search
        };
        let mut sizes: Vec<_> = self.users.iter().map(user_bytes).collect();
        sizes.sort_unstable();
        sizes.iter().rev().take(at_once).sum()
    }
}
