//! A receiver's state, and the reasons for which it changes.

use std::collections::BTreeMap;

use crate::signal::output::{LossReason, ReceiverState, UserStats};

/// `T` is what follows the user.
#[derive(Default)]
enum State<T> {
    #[default]
    Searching,
    Tracking(T),
    Coasting(T),
}

/// The state with its history. Every way out of tracking takes a reason.
pub(super) struct StateMachine<T> {
    state: State<T>,
    acquisitions: u64,
    last_loss: Option<LossReason>,
    losses: BTreeMap<LossReason, u64>,
}

impl<T> StateMachine<T> {
    pub fn new() -> Self {
        Self { state: State::Searching, acquisitions: 0, last_loss: None, losses: BTreeMap::new() }
    }

    pub fn is_tracking(&self) -> bool {
        matches!(self.state, State::Tracking(_))
    }

    pub fn has_ever_tracked(&self) -> bool {
        self.acquisitions > 0
    }

    pub fn tracker(&self) -> Option<&T> {
        match &self.state {
            State::Searching => None,
            State::Tracking(tracker) | State::Coasting(tracker) => Some(tracker),
        }
    }

    pub fn tracker_mut(&mut self) -> Option<&mut T> {
        match &mut self.state {
            State::Searching => None,
            State::Tracking(tracker) | State::Coasting(tracker) => Some(tracker),
        }
    }

    /// Goes on with a filter that passed the lock test. Unless `regained`, it only relieves the last.
    pub fn track(&mut self, tracker: T, regained: bool) {
        self.acquisitions += u64::from(regained);
        self.state = State::Tracking(tracker);
    }

    /// Keeps the filter, but no longer vouches for it.
    pub fn coast(&mut self, reason: LossReason) {
        if let Some(tracker) = self.leave(reason) {
            self.state = State::Coasting(tracker);
        }
    }

    /// Goes on with a filter that failed the lock test.
    pub fn coast_on(&mut self, tracker: T, reason: LossReason) {
        self.leave(reason);
        self.state = State::Coasting(tracker);
    }

    /// Gives the filter up.
    pub fn search(&mut self, reason: LossReason) {
        self.leave(reason);
    }

    fn leave(&mut self, reason: LossReason) -> Option<T> {
        match std::mem::take(&mut self.state) {
            State::Searching => None,
            State::Coasting(tracker) => Some(tracker),
            State::Tracking(tracker) => {
                self.last_loss = Some(reason);
                *self.losses.entry(reason).or_default() += 1;
                Some(tracker)
            }
        }
    }

    pub fn report(&self, stats: &mut UserStats) {
        stats.state = match self.state {
            State::Searching => ReceiverState::Searching,
            State::Tracking(_) => ReceiverState::Tracking,
            State::Coasting(_) => ReceiverState::Coasting,
        };
        (stats.acquisitions, stats.last_loss) = (self.acquisitions, self.last_loss);
        stats.losses.clone_from(&self.losses);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_leaving_the_tracking_state_is_a_loss() {
        let (mut machine, mut stats) = (StateMachine::new(), UserStats::default());
        machine.coast_on(1, LossReason::Faded);
        machine.track(2, true);
        machine.track(3, false);
        machine.coast(LossReason::Swamped);
        machine.coast(LossReason::Faded);
        assert_eq!(machine.tracker(), Some(&3));
        machine.search(LossReason::Silent);
        machine.report(&mut stats);
        assert_eq!((stats.state, stats.acquisitions), (ReceiverState::Searching, 1));
        assert_eq!(
            (stats.last_loss, stats.losses),
            (Some(LossReason::Swamped), [(LossReason::Swamped, 1)].into())
        );
    }
}
