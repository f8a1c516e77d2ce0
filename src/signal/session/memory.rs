//! What a configuration costs in delay and memory.

use super::epoch::epoch_samples;
use crate::signal::acquire::{DENSE_LIMIT, MAX_COMPONENTS, search_bytes};
use crate::signal::detector::Choice;
use crate::signal::receiver::{Plan, Scale};
use crate::{C32, SessionConfig, UserConfig};

impl SessionConfig {
    fn held_chips(&self) -> usize {
        self.users.iter().map(|user| Plan::new(self, user).held_chips()).max().unwrap_or(0)
    }

    /// The most input samples that a user holds back while acquiring.
    pub fn acquisition_samples(&self) -> u64 {
        (self.held_chips() as f64 * Scale::new(self).samples_per_chip).ceil() as u64
    }

    /// An upper bound on the bytes that a session with this valid configuration uses, even while
    /// every user is acquiring, not counting its output.
    pub fn memory_bytes(&self) -> usize {
        let scale = Scale::new(self);
        let per_chip = scale.samples_per_chip / scale.decimation;
        let tape =
            (self.held_chips() as f64 * per_chip * 1.4) as usize + epoch_samples(self.users.len()) * 9 / 8;
        let filters = self.front_end.map_or(0, |_| 32_768);
        let user_bytes = |user: &UserConfig| {
            let plan = Plan::new(self, user);
            let window = plan.geometry.width();
            let size = if window <= DENSE_LIMIT { window } else { user.paths + MAX_COMPONENTS };
            let fitting = 6 * size * window + (8 * user.paths + 16) * window + plan.buffer * (size + 24);
            let blocks = 3 * plan.block * plan.geometry.chips + plan.buffer * plan.geometry.chips;
            let search =
                if plan.searches { search_bytes(plan.geometry.chips, user.paths, plan.buffer) } else { 0 };
            let detector = Choice::new(user, plan.geometry).map_or(0, |it| it.memory_bytes(plan.geometry));
            (fitting + blocks) * size_of::<C32>() + search + detector
        };
        (tape + filters) * size_of::<C32>() + self.users.iter().map(user_bytes).sum::<usize>()
    }
}
