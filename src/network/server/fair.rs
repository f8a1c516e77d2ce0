//! Start-time fair queuing: of the turns that wait for a slot, that of the session with the least
//! recent use of the slots goes first.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::sync::lock;

/// How much unused time a session can save up. Without it, one dear turn would have a light session
/// wait until every other had used as much.
const CREDIT: Duration = Duration::from_millis(20);

/// A session's use of the slots, on the queue's clock.
#[derive(Default)]
pub(super) struct Account(pub Duration);

pub(super) struct FairQueue(Mutex<State>);

type Start = Box<dyn FnOnce(Slot) + Send>;

struct State {
    free: usize,
    /// By their sessions' accounts, then by arrival.
    waiting: BTreeMap<(Duration, u64), Start>,
    arrivals: u64,
    /// The account of the latest turn to start. A session that was quiet joins `CREDIT` before it.
    clock: Duration,
}

/// The right to compute. Dropping it passes it on.
pub(super) struct Slot(Arc<FairQueue>);

impl FairQueue {
    pub fn new(slots: usize) -> Arc<Self> {
        Arc::new(Self(Mutex::new(State {
            free: slots,
            waiting: BTreeMap::new(),
            arrivals: 0,
            clock: CREDIT,
        })))
    }

    pub fn is_contended(&self) -> bool {
        !lock(&self.0).waiting.is_empty()
    }

    /// Has `start` called when the account's turn comes. It must only hand the slot to another thread.
    pub fn join(self: &Arc<Self>, account: &mut Account, start: impl FnOnce(Slot) + Send + 'static) {
        let mut state = lock(&self.0);
        account.0 = account.0.max(state.clock - CREDIT);
        state.arrivals += 1;
        let place = (account.0, state.arrivals);
        state.waiting.insert(place, Box::new(start));
        if state.free > 0 {
            state.free -= 1;
            drop(state);
            drop(Slot(self.clone()));
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let mut state = lock(&self.0.0);
        match state.waiting.pop_first() {
            None => state.free += 1,
            Some(((account, _), start)) => {
                state.clock = state.clock.max(account);
                drop(state);
                start(Self(self.0.clone()));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_light_session_overtakes_a_heavy_one() {
        let (queue, (started, slots)) = (FairQueue::new(1), std::sync::mpsc::channel());
        for (name, seconds) in [("first", 0), ("heavy", 60), ("light", 1)] {
            let started = started.clone();
            queue.join(&mut Account(Duration::from_secs(seconds)), move |slot| {
                started.send((name, slot)).unwrap()
            });
        }
        for expected in ["first", "light", "heavy"] {
            let (name, _slot) = slots.try_recv().unwrap();
            assert!(name == expected && slots.try_recv().is_err());
        }
        assert!(!queue.is_contended());
    }
}
