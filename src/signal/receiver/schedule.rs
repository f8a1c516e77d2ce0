//! When a user's next attempt at acquisition is due.

use std::ops::Range;

/// The wait doubles after each `EAGER` failures, and from `RESIGNED` on after every second one.
const EAGER: usize = 8;
const RESIGNED: usize = 13;
/// The longest wait, in buffers: at a known timing, and with a search, which costs more.
const PATIENCE: i64 = 6;
const SEARCH_PATIENCE: i64 = 16;
/// A search that reaches this many symbol rates either way can be repeated every half buffer. After `PROMPT`
/// failures, a wider one waits longer in proportion.
const NARROW_REACH: f64 = 6.5;
const PROMPT: usize = 2;
/// An aimed attempt may aim another, but no input can chain more than this many.
const MOST_AIMED: usize = 2;
/// A power outside this range of the last one may be a new signal.
const SAME_POWER: Range<f32> = 0.8..1.2;

/// Attempts come every half buffer at first. While they keep failing they thin out, so that a user
/// who never appears costs little, but a change in the input's power brings the next one forward.
pub(super) struct Schedule {
    /// The symbols in an acquisition buffer.
    buffer: i64,
    /// The shortest wait between attempts that keep failing, in half buffers, and the longest, in buffers.
    breadth: i64,
    patience: i64,
    /// The attempts that have failed in a row.
    pub failures: usize,
    earliest: i64,
    due: Option<i64>,
    /// The input's mean power at the last failure.
    power: f32,
    /// The symbols for the next attempt, if only some of the buffer holds the user.
    focus: Option<usize>,
    /// The attempts in a row that were aimed so.
    aimed: usize,
}

impl Schedule {
    pub fn new(buffer: usize, searches: bool, carrier_reach: f64) -> Self {
        let patience = if searches { SEARCH_PATIENCE } else { PATIENCE };
        Self {
            buffer: buffer as i64,
            breadth: (carrier_reach / NARROW_REACH).ceil() as i64,
            patience,
            failures: 0,
            earliest: i64::MIN,
            due: Some(i64::MIN),
            power: 0.0,
            focus: None,
            aimed: 0,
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
        if !SAME_POWER.contains(&(power / self.power)) {
            self.request();
        }
    }

    /// Records an attempt on the buffer that starts at `index`. It may have `locked` on so many symbols,
    /// or seen the user in some `later` ones.
    pub fn attempted(&mut self, index: i64, locked: Option<usize>, later: Option<Range<usize>>, power: f32) {
        let later = later.filter(|_| self.aimed < MOST_AIMED);
        self.aimed = if later.is_some() { self.aimed + 1 } else { 0 };
        (self.power, self.focus) = (power, later.as_ref().map(Range::len));
        self.failures = if locked.is_some() { 0 } else { self.failures + 1 };
        let doublings = (self.failures / EAGER).max(self.failures.saturating_sub(RESIGNED) / 2);
        let least = if self.failures < PROMPT { 1 } else { self.breadth };
        let halves = (1 << doublings.min(8)).max(least).min(2 * self.patience);
        let half = locked.map_or(self.buffer, |symbols| self.buffer.min(symbols as i64)) / 2;
        self.earliest = index + if halves > 1 { self.buffer * 7 / 8 } else { half };
        self.due = locked.is_none().then_some(index + self.buffer * halves / 2);
        if let Some(later) = later {
            self.earliest = index + later.start as i64;
            self.request();
        }
    }

    /// Calls off the attempt that is due, and allows none before `index`.
    pub fn postpone(&mut self, index: i64) {
        (self.earliest, self.due) = (index, None);
    }

    /// The symbols that the next attempt should take.
    pub fn symbols(&self) -> usize {
        self.focus.unwrap_or(self.buffer as usize)
    }

    /// The symbols from `index` to where an attempt is aimed, if that lies ahead.
    pub fn symbols_to_focus(&self, index: i64) -> usize {
        if self.focus.is_some() && index < self.earliest {
            (self.earliest - index) as usize
        } else {
            usize::MAX
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn attempts_thin_out_until_the_power_changes() {
        let (mut schedule, mut attempts) = (Schedule::new(100, false, 0.0), Vec::new());
        for index in 0..8000 {
            if schedule.is_due(index) {
                schedule.attempted(index, None, None, 1.0);
                attempts.push(index);
            }
        }
        let (last, waits) = (
            attempts[attempts.len() - 1],
            attempts.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<_>>(),
        );
        assert!(waits.is_sorted() && waits[0] == 50 && waits[waits.len() - 1] == 100 * PATIENCE);
        schedule.notice_power(1.1);
        assert!(!schedule.is_due(last + 100));
        schedule.notice_power(1.5);
        assert!(schedule.is_due(last + 100));
    }

    #[test]
    fn a_wide_search_is_repeated_less_often() {
        for (reach, wanted) in [(6.0, [0, 50, 100, 150]), (20.0, [0, 50, 250, 450])] {
            let mut schedule = Schedule::new(100, true, reach);
            let attempt = |&index: &i64| {
                schedule.is_due(index).then(|| schedule.attempted(index, None, None, 1.0)).is_some()
            };
            assert_eq!((0..1000).filter(attempt).take(4).collect::<Vec<_>>(), wanted);
        }
    }

    #[test]
    fn an_attempt_is_aimed_at_a_later_stretch_but_not_for_ever() {
        let mut schedule = Schedule::new(100, true, 0.0);
        schedule.attempted(0, None, Some(7..47), 1.0);
        assert_eq!(
            (schedule.symbols_to_focus(0), schedule.is_due(6), schedule.is_due(7), schedule.symbols()),
            (7, false, true, 40)
        );
        schedule.attempted(7, None, Some(5..30), 1.0);
        schedule.attempted(12, None, Some(5..20), 1.0);
        assert_eq!((schedule.is_due(17), schedule.symbols()), (false, 100));
    }
}
