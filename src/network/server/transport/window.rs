//! How much a connection's clients may send ahead of the sessions.
//!
//! The connection's window is the sum of its streams' windows, so a stalled stream holds up no other,
//! and it never exceeds what is leased, so it bounds the memory.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::network::server::lock;
use crate::network::server::memory::{Lease, Memory, Purpose};

/// Every stream's window at first. It is part of a call's own lease.
pub(super) const BASE_WINDOW: usize = 128 << 10;
const MAX_WINDOW: usize = 16 << 20;
/// A stream that takes longer than this over one window is simply slow.
const LONGEST_ROUND_TRIP: Duration = Duration::from_millis(700);

/// HTTP/2 has one stream window per connection. It and its lease only grow, since a peer keeps what
/// it was granted.
pub(super) struct Windows(Mutex<(usize, Lease)>);

impl Windows {
    pub fn new(memory: &Memory) -> Self {
        Self(Mutex::new((BASE_WINDOW, memory.lease(Purpose::Window))))
    }

    pub fn stream_window(&self) -> usize {
        lock(&self.0).0
    }

    /// The stream window, and the connection's for so many calls. Without memory for all of them,
    /// they share what the connection has.
    pub fn fit(&self, calls: usize) -> (usize, u32) {
        let (window, lease) = &mut *lock(&self.0);
        lease.grow_to(calls * (*window - BASE_WINDOW)).ok();
        (*window, ((calls + 1) * BASE_WINDOW + lease.bytes()).min(i32::MAX as usize) as u32)
    }

    /// Widens every stream's window, if there is memory for it.
    pub fn widen(&self, calls: usize) {
        let (window, lease) = &mut *lock(&self.0);
        let wider = (*window * 4).min(MAX_WINDOW);
        if lease.grow_to(calls.max(1) * (wider - BASE_WINDOW)).is_ok() {
            *window = wider;
        }
    }
}

/// Notices a stream that would go faster with a wider window: it gets through a window quickly, and
/// yet its session spends much of that time waiting for data.
pub(super) struct Appetite {
    window: usize,
    since: Instant,
    bytes: usize,
    waited: Duration,
}

impl Appetite {
    pub fn new(window: usize) -> Self {
        Self { window, since: Instant::now(), bytes: 0, waited: Duration::ZERO }
    }

    /// Notes bytes that arrived after the session had waited so long. True if the window is too narrow.
    pub fn fed(&mut self, bytes: usize, waited: Duration, windows: &Windows) -> bool {
        self.bytes += bytes;
        self.waited += waited;
        if self.bytes < self.window {
            return false;
        }
        let (last, elapsed) = (std::mem::replace(self, Self::new(windows.stream_window())), self.since);
        let elapsed = elapsed.duration_since(last.since);
        let unchanged = last.window == self.window;
        unchanged && self.window < MAX_WINDOW && elapsed < LONGEST_ROUND_TRIP && last.waited > elapsed / 4
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn windows_widen_only_as_far_as_the_budget_goes() {
        let memory = Memory::new(40 << 20);
        let windows = Windows::new(&memory);
        (0..9).for_each(|_| windows.widen(2));
        assert_eq!(windows.fit(2), (2 << 20, (4 << 20) + BASE_WINDOW as u32));
        let (_, total) = windows.fit(100);
        assert_eq!(total as usize, 101 * BASE_WINDOW + memory.reserved());
        assert!(memory.reserved() <= 10 << 20);
    }
}
