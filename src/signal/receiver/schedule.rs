//! When a user's next attempt at acquisition is due.

use std::ops::Range;

/// Attempts come every half buffer at first. While they keep failing they thin out, so that a user
/// who never appears costs little, but a change in the input's power brings the next one forward.
pub(super) struct Schedule {
    /// The symbols in an acquisition buffer.
    buffer: i64,
    /// The longest wait between attempts, in buffers.
    patience: i64,
    /// The attempts that have failed in a row.
    pub failures: usize,
    earliest: i64,
    due: Option<i64>,
    /// The input's mean power at the last failure.
    power: f32,
    /// The symbols for the next attempt, if only some of the buffer holds the user.
    focus: Option<usize>,
}

impl Schedule {
    pub fn new(buffer: usize, searches: bool) -> Self {
        let patience = if searches { 16 } else { 6 };
        Self {
            buffer: buffer as i64,
            patience,
            failures: 0,
            earliest: i64::MIN,
            due: Some(i64::MIN),
            power: 0.0,
            focus: None,
        }
    }

    pub fn is_due(&self, index: i64) -> bool {
        self.due.is_some_and(|due| index >= due)
    }

    /// Whether a request would make an attempt due at once.
    pub fn is_open(&self, index: i64) -> bool {
        index >= self.earliest
    }

    /// Asks for an attempt as soon as one is allowed.
    pub fn request(&mut self) {
        self.due = Some(self.earliest);
    }

    /// Whether the next attempt could be brought forward, so that `notice_power` matters.
    pub fn is_idle(&self) -> bool {
        self.due.is_some_and(|due| due > self.earliest)
    }

    pub fn notice_power(&mut self, power: f32) {
        if !(0.8..1.2).contains(&(power / self.power)) {
            self.request();
        }
    }

    /// Records an attempt on the buffer that starts at `index`.
    pub fn attempted(&mut self, index: i64, locked: bool, power: f32) {
        self.failures = if locked { 0 } else { self.failures + 1 };
        let doublings = (self.failures / 8).max(self.failures.saturating_sub(13) / 2);
        let halves = (1 << doublings.min(8)).min(2 * self.patience);
        self.earliest = index + if halves > 1 { self.buffer * 7 / 8 } else { self.buffer / 2 };
        self.due = (!locked).then_some(index + self.buffer * halves / 2);
        (self.power, self.focus) = (power, None);
    }

    /// The symbols that the next attempt should take.
    pub fn symbols(&self) -> usize {
        self.focus.unwrap_or(self.buffer as usize)
    }

    /// Aims the next attempt at the symbols `present` of the buffer at `index`, which was `symbols` long.
    pub fn focus(&mut self, index: i64, present: Range<usize>, symbols: usize) {
        self.earliest = index + present.start as i64;
        self.focus = Some(if present.end < symbols { present.len() } else { self.buffer as usize });
        self.request();
    }
}
