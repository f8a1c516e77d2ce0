//! One user of the joint stage: what lasts from one window to the next.

use std::ops::Range;

use super::estimate::{Initialisation, WindowUser};
use super::posterior::Posterior;
use super::profile::Profile;
use super::selection::{beats, judged};
use crate::settings::C32;
use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::detector::FilterKind;
use crate::signal::model::clock::SampleClock;
use crate::signal::model::symbol::{Segment, Splice, SymbolSink, Symbols};
use crate::signal::model::transmission::{Alignment, SLOT};
use crate::signal::output::{ReceiverState, UserStats};
use crate::signal::receiver::Receiver;

/// With fewer symbols in a window, a user keeps its first stage's.
const FEWEST_SYMBOLS: i64 = 2 * SLOT as i64;
/// The first stage's symbols are the start if it was locked on at least one in this many.
const LOCKED_ONE_IN: usize = 4;
/// The joint stage keeps its own timing while the first stage's is within this many chips of it.
const TIMING_SLACK: f64 = 1.5;
/// A user that is not found is searched for in ever fewer windows, down to one in this many.
const LONGEST_PAUSE: usize = 8;
/// Blind estimates cannot tell SINRs under this (−3 dB) apart.
const LEAST_SINR: f32 = 0.5;
/// A stage's symbols are turned to agree with this many that were emitted before them.
const OVERLAP: i64 = 16;

/// A user that the last window was locked on.
struct Following {
    alignment: Alignment,
    taps: Vec<C32>,
}

/// A user's part in one window, once the rounds are over.
pub(super) struct WindowResult {
    pub alignment: Alignment,
    pub vouched: bool,
    pub searched: bool,
    pub first_sinr: Option<f32>,
    /// The symbols and the taps, if the user was detected.
    pub detected: Option<(Posterior, Vec<C32>)>,
}

pub(crate) struct JointUser {
    profile: Profile,
    /// The first stage's symbols.
    pub history: Symbols,
    /// The first symbol not yet emitted.
    next_index: i64,
    following: Option<Following>,
    failures: usize,
    /// The windows until the next search.
    pause: usize,
    acquisitions: u64,
    rounds: Option<f64>,
    /// The SINR of the joint stage and of the first, as last estimated while locked.
    sinrs: Option<(f32, f32)>,
    /// The last symbols emitted, and whether they were this stage's.
    recent: Symbols,
    is_joint: bool,
}

impl JointUser {
    pub fn new(config: &SessionConfig, user: &UserConfig) -> Self {
        Self {
            profile: Profile::new(config, user),
            history: Symbols::default(),
            next_index: i64::MIN,
            following: None,
            failures: 0,
            pause: 0,
            acquisitions: 0,
            rounds: None,
            sinrs: None,
            recent: Symbols::default(),
            is_joint: false,
        }
    }

    /// The chips in one of its acquisition buffers.
    pub(super) fn buffer_chips(&self) -> usize {
        self.profile.plan.buffer * self.profile.geometry.chips
    }

    /// Forgets the tape, which a long gap has ended.
    pub fn restart(&mut self) {
        (self.history, self.following, self.failures, self.pause) = (Symbols::default(), None, 0, 0);
    }

    /// The best idea of where the user is. Both stages must count the same symbols, so a first stage
    /// that is tracking settles the whole chips.
    fn alignment(&self, receiver: &Receiver) -> Alignment {
        let first = receiver.alignment();
        let Some(following) = &self.following else { return first };
        let own = following.alignment;
        let late = (first.timing.position - own.at(first.index, self.profile.geometry.chips).timing.position)
            / own.timing.step;
        match receiver.is_tracking() && late.abs() > TIMING_SLACK {
            true => Alignment { timing: own.timing.after(late.round()), ..own },
            false => own,
        }
    }

    /// The first symbol whose middle lies at or after the tape's `position`.
    fn index_at(&self, alignment: Alignment, position: i64) -> i64 {
        let period = self.profile.geometry.chips as f64 * alignment.timing.step;
        alignment.index + ((position as f64 - alignment.timing.position) / period - 0.5).ceil() as i64
    }

    /// The user's start in a `window` of the tape, unless it has too few symbols there.
    pub(super) fn estimate(
        &self,
        receiver: &Receiver,
        window: &Range<i64>,
        is_last: bool,
    ) -> Option<WindowUser<'_>> {
        let alignment = self.alignment(receiver);
        let first = self.index_at(alignment, window.start).max(self.history.first_index);
        let end = self.index_at(alignment, window.end).max(if is_last { self.history.end() } else { 0 });
        if end - first < FEWEST_SYMBOLS || self.history.values.is_empty() {
            return None;
        }
        let symbols = self.history.within(first..end);
        let locked = symbols.iter().filter(|symbol| symbol.is_locked()).count();
        let (soft, symbols) = (|| symbols.iter().map(|symbol| symbol.value).collect(), symbols.len());
        let vouched = locked > 0 || self.following.is_some();
        Some(WindowUser {
            profile: &self.profile,
            alignment: alignment.at(first, self.profile.geometry.chips),
            symbols,
            expected_frequency: if vouched { alignment.frequency } else { 0.0 },
            start_from: if locked * LOCKED_ONE_IN >= symbols {
                Initialisation::Symbols(soft())
            } else {
                Initialisation::Blind
            },
            first_sinr: None,
            model: None,
            unseen: f32::INFINITY,
            vouched,
            failures: (self.pause == 0).then_some(self.failures),
        })
    }

    /// Emits the symbols up to the tape's position `until`, or without one all that the first stage gave.
    pub(super) fn conclude(
        &mut self,
        receiver: &mut Receiver,
        outcome: Option<WindowResult>,
        rounds: usize,
        until: Option<i64>,
        scale: &SampleClock,
        sink: &mut dyn SymbolSink,
    ) {
        let (modulation, chips) = (self.profile.user.modulation, self.profile.geometry.chips);
        let detected = outcome.as_ref().and_then(|outcome| Some((outcome, outcome.detected.as_ref()?)));
        let alignment = detected.map_or_else(|| self.alignment(receiver), |(outcome, _)| outcome.alignment);
        let joint = detected.map_or_else(Symbols::default, |(outcome, (posterior, _))| {
            judged(alignment.index, posterior, modulation, outcome.vouched)
        });
        let start = self.next_index.max(self.history.first_index);
        let end = until
            .map_or(i64::MAX, |until| self.index_at(alignment, until))
            .min(self.history.end())
            .max(start);
        let beats = beats(&joint, &self.history, modulation);
        let is_joint = |index: i64| {
            usize::try_from(index - joint.first_index).is_ok_and(|at| beats.get(at) == Some(&true))
        };
        let sample_at = |index: i64| scale.sample_at(alignment.at(index, chips).timing.position);
        let mut from = start;
        while from < end {
            let to = (from..end).find(|&index| is_joint(index) != is_joint(from)).unwrap_or(end);
            self.is_joint = is_joint(from);
            let source = if self.is_joint { &joint } else { &self.history };
            let given = if self.recent.end() == from { &self.recent.values[..] } else { &[] };
            let splice = Splice::new(modulation, given, &source.within(from - OVERLAP..from));
            let symbols: Vec<_> = source.within(from..to).iter().map(|it| it.turned(splice.turns)).collect();
            let (start, period) = (sample_at(from), (sample_at(to) - sample_at(from)) / symbols.len() as f64);
            sink.push(Segment { first_index: from, symbols: &symbols, start, period, splice: Some(splice) });
            self.recent.append(from, &symbols);
            self.recent.forget_before(to - OVERLAP);
            from = to;
        }
        (self.next_index, self.rounds) = (end, Some(rounds as f64));

        let was_following = self.following.take().is_some();
        // A fade at the very end is no reason to let go.
        let mut tail = joint.values.iter().rev().take(joint.values.len() / LOCKED_ONE_IN);
        if let Some((outcome, (posterior, taps))) = detected.filter(|_| tail.any(|symbol| symbol.is_locked()))
        {
            let first = outcome.first_sinr.unwrap_or_else(|| {
                let symbols = self.history.within(joint.first_index..joint.end());
                Posterior::of_first_stage(modulation, symbols.iter().map(|symbol| symbol.value).collect())
                    .sinr()
            });
            self.sinrs = Some((posterior.sinr(), first.max(LEAST_SINR)));
            self.following = Some(Following { alignment, taps: taps.clone() });
            self.acquisitions += u64::from(!was_following);
            (self.failures, self.pause) = (0, 0);
            receiver.guide(alignment);
        } else if outcome.is_some_and(|outcome| outcome.searched) {
            self.failures += 1;
            self.pause = self.failures.min(LONGEST_PAUSE) - 1;
        } else {
            self.pause = self.pause.saturating_sub(1);
        }
    }

    /// Forgets the first stage's symbols that no window from the tape's `position` on can need.
    pub(super) fn forget_before(&mut self, receiver: &Receiver, position: i64) {
        let index = self.index_at(self.alignment(receiver), position).min(self.next_index);
        self.history.forget_before(index.saturating_sub(OVERLAP));
    }

    /// Adds this stage's part to the first stage's `stats`.
    pub fn report(&self, receiver: &Receiver, stats: &mut UserStats) {
        if self.is_joint {
            stats.filter = Some(FilterKind::Joint);
        }
        (stats.joint_rounds, stats.acquisitions) = (self.rounds, stats.acquisitions.max(self.acquisitions));
        let decibels = |ratio: f32| 10.0 * f64::from(ratio).log10();
        stats.joint_gain_db = self.sinrs.map(|(joint, first)| decibels(joint / first).max(0.0));
        let Some((Following { alignment, taps }, (joint, first))) = self.following.as_ref().zip(self.sinrs)
        else {
            return;
        };
        (stats.state, stats.sinr_db) = (ReceiverState::Tracking, Some(decibels(joint.max(first))));
        stats.obstacle = None;
        receiver.describe(taps, Some(alignment.at(self.next_index, self.profile.geometry.chips)), stats);
    }
}
