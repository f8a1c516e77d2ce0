//! Start-time fair queuing on two levels: of the turns that wait for a slot, those of the tenant with the
//! least recent use of the slots go first, and among them that of the session with the least.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use super::sync::lock;

/// How much unused time a session can save up. Without it, one dear turn would have a light session
/// wait until every other had used as much.
const CREDIT: Duration = Duration::from_millis(20);
/// How far a tenant with a limit on its cores may run ahead of it.
const BURST: Duration = Duration::from_millis(250);

/// A session's use of the slots, on its tenant's clock.
pub(super) struct Account {
    tenant: Arc<str>,
    used: Duration,
}

impl Account {
    pub fn new(tenant: &Arc<str>) -> Self {
        Self { tenant: tenant.clone(), used: Duration::ZERO }
    }
}

pub(super) struct FairQueue(Mutex<State>);

type Start = Box<dyn FnOnce(Slot) + Send>;

#[derive(Default)]
struct State {
    free: usize,
    lines: BTreeMap<Arc<str>, Line>,
    waiting: usize,
    arrivals: u64,
    /// The tenant's use at the latest turn to start. One that was quiet joins `CREDIT` before it.
    clock: Duration,
}

/// One tenant's turns.
#[derive(Default)]
struct Line {
    used: Duration,
    /// By their sessions' accounts, then by arrival.
    waiting: BTreeMap<(Duration, u64), Start>,
    /// Like the queue's, for this tenant's sessions.
    clock: Duration,
}

/// The right to compute. Dropping it passes it on.
pub(super) struct Slot(Arc<FairQueue>);

impl FairQueue {
    pub fn new(slots: usize) -> Arc<Self> {
        Arc::new(Self(Mutex::new(State { free: slots, ..State::default() })))
    }

    pub fn is_contended(&self) -> bool {
        lock(&self.0).waiting > 0
    }

    pub fn charge(&self, account: &mut Account, time: Duration) {
        account.used += time;
        lock(&self.0).lines.entry(account.tenant.clone()).or_default().used += time;
    }

    /// Has `start` called when the account's turn comes. It must only hand the slot to another thread.
    pub fn join(self: &Arc<Self>, account: &mut Account, start: impl FnOnce(Slot) + Send + 'static) {
        let mut state = lock(&self.0);
        let State { lines, waiting, arrivals, clock, .. } = &mut *state;
        let line = lines.entry(account.tenant.clone()).or_default();
        line.used = line.used.max(clock.saturating_sub(CREDIT));
        account.used = account.used.max(line.clock.saturating_sub(CREDIT));
        *arrivals += 1;
        *waiting += 1;
        line.waiting.insert((account.used, *arrivals), Box::new(start));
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
        let State { free, lines, waiting, clock, .. } = &mut *state;
        let line = lines.values_mut().filter(|line| !line.waiting.is_empty()).min_by_key(|line| line.used);
        match line.and_then(|line| Some((line.waiting.pop_first()?, line))) {
            None => *free += 1,
            Some((((used, _), start), line)) => {
                (*clock, line.clock) = (line.used.max(*clock), used.max(line.clock));
                *waiting -= 1;
                drop(state);
                start(Self(self.0.clone()));
            }
        }
    }
}

/// A tenant's time on the compute threads, and a leaky bucket that holds it to so many cores.
#[derive(Default)]
pub(super) struct Throttle(Mutex<Bucket>);

#[derive(Default)]
struct Bucket {
    total: Duration,
    /// The cores, and when the time used so far will have been earned.
    limit: Option<(f64, Instant)>,
}

impl Throttle {
    pub fn set_limit(&self, cores: Option<f64>) {
        lock(&self.0).limit = cores.map(|cores| (cores, Instant::now()));
    }

    pub fn is_limited(&self) -> bool {
        lock(&self.0).limit.is_some()
    }

    pub fn total(&self) -> Duration {
        lock(&self.0).total
    }

    pub fn charge(&self, time: Duration, now: Instant) {
        let mut bucket = lock(&self.0);
        bucket.total += time;
        if let Some((cores, earned)) = &mut bucket.limit {
            // earned ← max(earned, the turn's start) + time / cores
            *earned = now.checked_sub(time).unwrap_or(now).max(*earned) + time.div_f64(*cores);
        }
    }

    /// How long the next turn has to wait, if it does.
    pub fn delay(&self, now: Instant) -> Option<Duration> {
        let (_, earned) = lock(&self.0).limit?;
        earned.checked_duration_since(now + BURST).filter(|delay| !delay.is_zero())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How many of 600 turns on one slot go to each of these sessions, which are always ready. Each is its
    /// tenant, and what a turn of it takes in milliseconds.
    fn turns<const N: usize>(sessions: [(&str, u64); N]) -> [usize; N] {
        let (queue, (started, slots)) = (FairQueue::new(1), std::sync::mpsc::channel());
        let (mut accounts, mut counts) = (sessions.map(|(tenant, _)| Account::new(&tenant.into())), [0; N]);
        let join = |session: usize, account: &mut Account| {
            let started = started.clone();
            queue.join(account, move |slot| drop(started.send((session, slot))));
        };
        accounts.iter_mut().enumerate().for_each(|(session, account)| join(session, account));
        for _ in 0..600 {
            let (session, _slot) = slots.try_recv().unwrap();
            assert!(slots.try_recv().is_err() && queue.is_contended());
            counts[session] += 1;
            queue.charge(&mut accounts[session], Duration::from_millis(sessions[session].1));
            join(session, &mut accounts[session]);
        }
        counts
    }

    #[test]
    fn time_is_shared_equally_among_tenants_and_then_among_their_sessions() {
        assert_eq!(turns([("", 1), ("", 5)]), [500, 100]);
        assert_eq!(turns([("a", 1), ("a", 1), ("a", 1), ("b", 1)]), [100, 100, 100, 300]);
    }

    #[test]
    fn a_limit_on_cores_holds_after_a_short_burst() {
        let (throttle, turn) = (Throttle::default(), Duration::from_millis(2));
        throttle.set_limit(Some(0.25));
        let start = Instant::now();
        let mut now = start;
        while now < start + Duration::from_secs(100) {
            now += throttle.delay(now).unwrap_or_default() + turn;
            throttle.charge(turn, now);
        }
        assert!((25.0..25.1).contains(&throttle.total().as_secs_f64()), "{:?}", throttle.total());
    }
}
