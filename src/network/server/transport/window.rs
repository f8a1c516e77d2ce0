//! How much a connection's clients may send ahead of their calls.
//!
//! Every stream's window follows the bandwidth-delay product of the connection's fastest stream, up
//! and down. The connection's window is the sum of them, so a stalled stream holds up no other, and
//! it never exceeds what is leased, so it bounds the memory.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use tokio::sync::Notify;

use crate::network::server::layers::BASE_WINDOW;
use crate::network::server::memory::{Lease, Memory, Purpose};
use crate::network::server::sync::lock;

const MAX_WINDOW: usize = 16 << 20;
/// A window is this many bandwidth-delay products. `h2` returns credit half a window at a time, and
/// the other factor of two lets the rate grow.
const HEADROOM: f64 = 4.0;
/// Waking the threads on both sides takes this long even where a ping is quicker.
const SHORTEST_ROUND_TRIP: Duration = Duration::from_micros(500);
/// What is assumed until a ping has been answered.
const LONGEST_ROUND_TRIP: Duration = Duration::from_millis(700);
/// A rate is taken over at least this long, so that one chunk's burst does not pass for it.
const SHORTEST_SAMPLE: Duration = Duration::from_millis(20);
/// How often a wide window is checked for being wider than it needs to be.
pub(super) const REVIEW_PERIOD: Duration = Duration::from_secs(1);

pub(super) struct Windows {
    state: Mutex<State>,
    /// What has arrived and not been read.
    unread: AtomicUsize,
    /// Set whenever data arrives.
    pub heard: AtomicBool,
    /// A stream may be held up by its window.
    pub starved: Notify,
}

struct State {
    /// HTTP/2 has one stream window for the whole connection.
    window: usize,
    calls: usize,
    /// For what the windows have beyond the base, which is in each call's own lease.
    lease: Lease,
    /// The shortest seen, since a ping also waits behind data.
    round_trip: Option<Duration>,
    /// The fastest stream's, since the last review.
    bytes_per_second: f64,
    reviewed: Instant,
}

impl State {
    fn wanted(&self) -> usize {
        let round_trip = self.round_trip.unwrap_or(LONGEST_ROUND_TRIP).max(SHORTEST_ROUND_TRIP);
        ((HEADROOM * self.bytes_per_second * round_trip.as_secs_f64()) as usize)
            .clamp(BASE_WINDOW, MAX_WINDOW)
    }

    /// A connection takes at most half of what it could, so busy ones settle at equal shares.
    fn affordable(&self) -> usize {
        BASE_WINDOW + (self.lease.bytes() + self.lease.free()) / 2 / self.calls.max(1)
    }

    /// Whether `window` is wider by enough to be worth a change.
    fn gains_from(&self, window: usize) -> bool {
        window > self.window + self.window / 2
    }

    fn lease_for(&mut self, window: usize) -> bool {
        self.lease.resize(self.lease.bytes().max(self.calls * (window - BASE_WINDOW)))
    }
}

impl Windows {
    pub fn new(memory: &Arc<Memory>) -> Arc<Self> {
        let state = State {
            window: BASE_WINDOW,
            calls: 0,
            lease: memory.lease(Purpose::Window),
            round_trip: None,
            bytes_per_second: 0.0,
            reviewed: Instant::now(),
        };
        Arc::new(Self { state: state.into(), unread: 0.into(), heard: false.into(), starved: Notify::new() })
    }

    pub fn is_wide(&self) -> bool {
        lock(&self.state).lease.bytes() > 0
    }

    /// The stream window, and the connection's for so many calls.
    pub fn fit(&self, calls: usize) -> (u32, u32) {
        let state = &mut *lock(&self.state);
        state.calls = calls;
        if !state.lease_for(state.window) {
            state.window = BASE_WINDOW + state.lease.bytes() / calls;
        }
        let total = (calls + 1) * BASE_WINDOW + state.lease.bytes();
        (state.window as u32, total.min(i32::MAX as usize) as u32)
    }

    /// Widens the windows if that would speed a stream up. False if the budget stands in the way.
    pub fn widen(&self) -> bool {
        let state = &mut *lock(&self.state);
        if state.round_trip.is_none() || state.calls == 0 || !state.gains_from(state.wanted()) {
            return true;
        }
        let wider = state.wanted().min(state.affordable());
        let widens = state.gains_from(wider) && state.lease_for(wider);
        if widens {
            state.window = wider;
        }
        widens
    }

    /// Notes a ping's answer, and now and then gives up what is no longer needed.
    pub fn answered(&self, round_trip: Duration, now: Instant) {
        let state = &mut *lock(&self.state);
        state.round_trip = Some(round_trip.min(state.round_trip.unwrap_or(LONGEST_ROUND_TRIP)));
        if now < state.reviewed + REVIEW_PERIOD {
            return;
        }
        // By its answer, the peer has seen the last review's window. What it sent before may be unread.
        let unread = self.unread.load(Ordering::Relaxed).saturating_sub(state.calls * BASE_WINDOW);
        state.lease.resize(unread.max(state.calls * (state.window - BASE_WINDOW)).min(state.lease.bytes()));
        if state.wanted() <= BASE_WINDOW.max(state.window / 2) {
            state.window = state.wanted();
        }
        state.window = state.window.min(state.affordable());
        (state.bytes_per_second, state.reviewed) = (0.0, now);
    }

    /// Notes how fast a stream is read, and gives the time to take its next rate over.
    fn measured(&self, bytes_per_second: f64) -> Duration {
        let state = &mut *lock(&self.state);
        state.bytes_per_second = state.bytes_per_second.max(bytes_per_second);
        if state.gains_from(state.wanted()) {
            self.starved.notify_one();
        }
        state.round_trip.unwrap_or_default().max(SHORTEST_SAMPLE)
    }
}

/// Tells a connection's windows what one stream receives, and how fast it is read.
pub(super) struct Meter {
    windows: Arc<Windows>,
    unread: usize,
    read: usize,
    since: Instant,
    period: Duration,
}

impl Meter {
    pub fn new(windows: &Arc<Windows>) -> Self {
        Self { windows: windows.clone(), unread: 0, read: 0, since: Instant::now(), period: SHORTEST_SAMPLE }
    }

    pub fn arrived(&mut self, bytes: usize) {
        self.unread += bytes;
        self.windows.unread.fetch_add(bytes, Ordering::Relaxed);
        self.windows.heard.store(true, Ordering::Relaxed);
    }

    pub fn read(&mut self, bytes: usize) {
        self.unread -= bytes;
        self.windows.unread.fetch_sub(bytes, Ordering::Relaxed);
        let elapsed = self.since.elapsed();
        if elapsed >= self.period {
            self.period = self.windows.measured(self.read as f64 / elapsed.as_secs_f64());
            (self.read, self.since) = (0, Instant::now());
        }
        self.read += bytes;
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.windows.unread.fetch_sub(self.unread, Ordering::Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// One second of a stream. Gives its window afterwards.
    fn run(windows: &Windows, second: u32, megabytes_per_second: f64, milliseconds: u64) -> usize {
        windows.fit(1);
        windows.measured(1e6 * megabytes_per_second);
        windows.widen();
        windows.answered(Duration::from_millis(milliseconds), Instant::now() + 2 * second * REVIEW_PERIOD);
        windows.fit(1).0 as usize
    }

    #[test]
    fn a_window_follows_the_bandwidth_delay_product_and_is_given_back_once_read() {
        let memory = Memory::new(1 << 30);
        let (local, distant) = (Windows::new(&memory), Windows::new(&memory));
        assert_eq!([1, 2].map(|second| run(&local, second, 4.8, 1)), [BASE_WINDOW; 2]);
        assert_eq!([1, 2].map(|second| run(&distant, second, 5.0, 50)), [BASE_WINDOW, 1_000_000]);
        assert_eq!(run(&distant, 3, 900.0, 80), MAX_WINDOW);

        let mut stalled = Meter::new(&distant);
        stalled.arrived(BASE_WINDOW + 7000);
        assert_eq!((run(&distant, 4, 0.0, 50), memory.reserved()), (BASE_WINDOW, MAX_WINDOW - BASE_WINDOW));
        assert_eq!((run(&distant, 5, 0.0, 50), memory.reserved()), (BASE_WINDOW, 7000));
        drop(stalled);
        assert_eq!((run(&distant, 6, 0.0, 50), memory.reserved()), (BASE_WINDOW, 0));
    }

    #[test]
    fn a_latecomer_gets_its_share_of_a_short_budget() {
        let memory = Memory::new(64 << 20);
        let connections = [(); 8].map(|()| Windows::new(&memory));
        for second in 1..30 {
            let open = &connections[..if second < 10 { 7 } else { 8 }];
            open.iter().for_each(|windows| _ = run(windows, second, 900.0, 50));
            assert!(memory.reserved() <= 16 << 20);
        }
        assert!(connections.iter().all(|windows| (1 << 20..3 << 20).contains(&windows.fit(1).0)));
        let (window, total) = connections[0].fit(100);
        assert!(100 * window <= total && memory.reserved() <= 16 << 20);
    }
}
