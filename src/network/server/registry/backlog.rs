//! How far a session is behind its sender.
//!
//! The server queues little, so most of a backlog lies with the sender, out of sight. What the server
//! does see is how long it keeps each message waiting, and how long it waits for the next.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use crate::network::server::sync::lock;

/// A sender that keeps the server waiting has next to nothing queued. So each second of that clears
/// this many of backlog; not all of it, since the network alone causes short waits.
const CATCH_UP: f64 = 4.0;

/// What it took to get one message.
pub(in crate::network::server) struct Waits {
    /// The message had begun to arrive, and the server had no room for it.
    pub held: Duration,
    /// The server was ready, and the message had not arrived.
    pub starved: Duration,
    /// How long its samples last, if their rate is known.
    pub signal_seconds: Option<f64>,
}

pub(in crate::network::server) struct Backlog(Mutex<State>);

struct State {
    bytes: usize,
    behind_seconds: f64,
    /// Since when the present message has been held, or else since when the next has been awaited.
    since: Instant,
    holding: bool,
    last_sample: Instant,
}

pub(in crate::network::server) struct Reading {
    pub bytes: usize,
    pub behind: Duration,
    pub last_sample_age: Duration,
    holding: bool,
}

impl Default for Backlog {
    fn default() -> Self {
        let now = Instant::now();
        Self(Mutex::new(State {
            bytes: 0,
            behind_seconds: 0.0,
            since: now,
            holding: false,
            last_sample: now,
        }))
    }
}

impl Backlog {
    /// Says whether a message is being kept waiting from now on, and gives how long the last phase took.
    pub fn set_holding(&self, holding: bool) -> Duration {
        let (mut state, now) = (lock(&self.0), Instant::now());
        state.holding = holding;
        now - std::mem::replace(&mut state.since, now)
    }

    /// Notes a message's samples joining the queue, and gives how late they are by then.
    pub fn queued(&self, bytes: usize, waits: &Waits) -> Duration {
        let mut state = lock(&self.0);
        state.bytes += bytes;
        if bytes > 0 {
            state.last_sample = Instant::now();
        }
        // behind ← max(0, behind + min(held − CATCH_UP·starved, held + starved − signal))
        // The second term keeps a recording that is taken faster than real time from being late.
        let (held, starved) = (waits.held.as_secs_f64(), waits.starved.as_secs_f64());
        let change = (held - CATCH_UP * starved).min(held + starved - waits.signal_seconds.unwrap_or(0.0));
        state.behind_seconds = (state.behind_seconds + change).max(0.0);
        Duration::from_secs_f64(state.behind_seconds)
    }

    pub fn processed(&self, bytes: usize) {
        lock(&self.0).bytes -= bytes;
    }

    pub fn read(&self) -> Reading {
        let state = lock(&self.0);
        let pending = state.since.elapsed().as_secs_f64() * if state.holding { 1.0 } else { -CATCH_UP };
        let behind = Duration::from_secs_f64((state.behind_seconds + pending).max(0.0));
        Reading {
            bytes: state.bytes,
            behind,
            last_sample_age: state.last_sample.elapsed(),
            holding: state.holding,
        }
    }
}

impl Reading {
    /// A sender that the server holds up is not silent.
    pub fn is_silent(&self, timeout: Duration) -> bool {
        self.last_sample_age >= timeout && self.bytes == 0 && !self.holding
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lateness_builds_while_the_sender_is_held_and_clears_when_it_is_not() {
        let behind = |backlog: &Backlog, count, held, starved, signal_seconds| {
            let [held, starved] = [held, starved].map(Duration::from_millis);
            let waits = Waits { held, starved, signal_seconds };
            (0..count).map(|_| backlog.queued(1, &waits)).last().unwrap().as_secs_f64()
        };
        let near = |seconds: f64, expected: f64| assert!((seconds - expected).abs() < 1e-6, "{seconds}");
        let backlog = Backlog::default();
        near(behind(&backlog, 100, 3, 7, None), 0.0);
        near(behind(&backlog, 100, 10, 0, Some(0.02)), 0.0);
        near(behind(&backlog, 100, 10, 0, Some(0.004)), 0.6);
        near(behind(&backlog, 100, 10, 0, None), 1.6);
        near(behind(&backlog, 50, 0, 10, None), 0.0);
    }
}
