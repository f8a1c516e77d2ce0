//! The joint stage of a session: its users, and the windows by which it advances.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::canceller::{Canceller, GROUP_SIZES};
use super::estimate::{Initialisation, WindowUser};
use super::user::{JointUser, WindowResult};
use crate::settings::C32;
use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::checkpoint::Checkpoint;
use crate::signal::estimate::interference::dense::DENSE_LIMIT;
use crate::signal::frontend::{MatchedFilter, Tape};
use crate::signal::model::clock::SampleClock;
use crate::signal::model::plan::Plan;
use crate::signal::model::transmission::SLOT;
use crate::signal::output::OutputStage;
use crate::signal::receiver::Receiver;

/// A window is as long as this many of the longest acquisition buffer.
const WINDOW_BUFFERS: usize = 2;
/// One part in this many at each end of a window only informs the rest, and is emitted by its neighbour.
const GUARD_ONE_IN: i64 = 24;

/// One user's stages: its receiver, what this one keeps of it, and where its symbols go.
pub(crate) struct Stages<'a> {
    pub receiver: &'a mut Receiver,
    pub user: &'a mut JointUser,
    pub output: &'a mut OutputStage,
}

/// It works only when told to, at fixed places in the input, so its output does not depend on chunking.
pub(crate) struct JointDetector {
    canceller: Canceller,
    scale: SampleClock,
    /// The tape position up to which symbols were emitted.
    emitted: i64,
    /// The tape before this position may be gone.
    kept: i64,
}

impl JointDetector {
    pub fn new(config: &SessionConfig, filter: Option<Arc<MatchedFilter>>) -> Self {
        Self { canceller: Canceller::new(filter), scale: SampleClock::new(config), emitted: 0, kept: 0 }
    }

    /// Begins a new tape, whose first sample has the index `origin`.
    pub fn restart(&mut self, origin: u64) {
        (self.scale.origin, self.emitted, self.kept) = (origin, 0, 0);
    }

    pub fn needs_from(&self) -> i64 {
        self.kept
    }

    /// A window's length on the tape.
    fn length(&self, users: &[Stages]) -> i64 {
        let chips = WINDOW_BUFFERS * users.iter().map(|it| it.user.buffer_chips()).max().unwrap_or(0);
        (chips as f64 * self.scale.samples_per_chip / self.scale.decimation) as i64
    }

    /// Works through every window that the tape holds and the first stage has passed.
    pub fn advance(&mut self, tape: &Tape, users: &mut [Stages], checkpoint: &Checkpoint) {
        let (length, guard) = (self.length(users), self.length(users) / GUARD_ONE_IN);
        loop {
            let start = (self.emitted - guard).max(self.kept);
            let passed = users.iter().map(|it| it.receiver.alignment().timing.position as i64).min();
            if start + length > passed.unwrap_or(i64::MIN).min(tape.end()) || checkpoint.is_cancelled() {
                break;
            }
            self.emitted = start + length - guard;
            self.solve(tape, start..start + length, users, Goal::Until(self.emitted), checkpoint);
        }
        if users.is_empty() {
            self.emitted = tape.end();
        }
        // The last window of a stream reaches back, to be as long as the others.
        self.kept = self.kept.max(self.emitted + guard - length);
        users.iter_mut().for_each(|it| it.user.forget_before(it.receiver, self.kept));
    }

    /// Emits every symbol that the first stage has given: of the user at one `place`, or of all.
    pub fn flush(
        &mut self,
        tape: &Tape,
        users: &mut [Stages],
        place: Option<usize>,
        checkpoint: &Checkpoint,
    ) {
        let length = self.length(users);
        let start = (self.emitted - length / GUARD_ONE_IN).min(tape.end() - length).max(self.kept);
        self.solve(tape, start..tape.end().max(start), users, Goal::Rest(place), checkpoint);
    }

    fn solve(
        &mut self,
        tape: &Tape,
        window: Range<i64>,
        stages: &mut [Stages],
        goal: Goal,
        checkpoint: &Checkpoint,
    ) {
        let is_last = matches!(goal, Goal::Rest(_));
        let mut estimates: Vec<_> =
            stages.iter().map(|it| it.user.estimate(it.receiver, &window, is_last)).collect();
        let mut users: Vec<_> = estimates.iter_mut().flatten().collect();
        // Those that the first stage has go first, which clears the view for the rest.
        users.sort_by_key(|user| !matches!(user.start_from, Initialisation::Symbols(_)));
        // With the tape that the outermost symbols reach into, their chips can be read in place.
        let reach = |user: &&mut WindowUser| {
            (user.profile.geometry.extent(1) as f64 * user.alignment.timing.step) as i64
        };
        let reach = users.iter().map(reach).max().unwrap_or(0);
        let window = (window.start - reach).max(self.kept)..(window.end + reach).min(tape.end());
        let rounds =
            if users.is_empty() { 0 } else { self.canceller.run(tape, window, &mut users, checkpoint) };
        let has_mixer = self.scale.sample_rate_hz.is_some();
        let outcomes: Vec<_> = (estimates.into_iter())
            .map(|estimate| {
                estimate.map(|it| WindowResult {
                    alignment: it.tuned(has_mixer),
                    vouched: it.vouched,
                    first_sinr: it.first_sinr,
                    searched: it.failures.is_some(),
                    detected: it.model.map(|model| (model.posterior, model.channel.taps)),
                })
            })
            .collect();

        stages.par_iter_mut().zip(outcomes).enumerate().for_each(|(place, (it, outcome))| {
            let until = match goal {
                Goal::Until(position) => Some(position),
                Goal::Rest(only) if only.is_none_or(|only| only == place) => None,
                Goal::Rest(_) => return,
            };
            it.user.conclude(it.receiver, outcome, rounds, until, &self.scale, it.output);
        });
    }
}

/// The symbols that a window is to emit.
#[derive(Clone, Copy)]
enum Goal {
    /// Every user's, up to this position on the tape.
    Until(i64),
    /// All that are left: of the user at one place, or of every user.
    Rest(Option<usize>),
}

/// The chips in a window; 0 without joint detection.
pub(crate) fn window_chips(config: &SessionConfig) -> usize {
    let buffer = |user: &UserConfig| Plan::new(config, user).buffer * user.code.chips().len();
    if config.joint { WINDOW_BUFFERS * config.users.iter().map(buffer).max().unwrap_or(0) } else { 0 }
}

/// An upper bound on the bytes that the joint stage adds to a session, its longer tape included.
pub(crate) fn memory_bytes(config: &SessionConfig, epoch_samples: usize) -> usize {
    if !config.joint {
        return 0;
    }
    let scale = SampleClock::new(config);
    // The last window also takes what the first stage and an epoch have held back.
    let chips = 2 * window_chips(config) + epoch_samples;
    let samples = (chips as f64 * scale.samples_per_chip / scale.decimation) as usize;
    let (mut users, mut workspace) = (0, 0);
    for user in &config.users {
        let geometry = Plan::new(config, user).geometry;
        let (symbols, width, size) =
            (chips / geometry.chips, geometry.width(), geometry.width().min(DENSE_LIMIT));
        // Two stages' symbols, and each slot's signature twice and its filter.
        users += 12 * symbols + 3 * symbols.div_ceil(SLOT) * width;
        let turn = 3 * size * width + 6 * symbols + (3 * chips + 2 * samples) * geometry.antennas;
        workspace = workspace.max(turn);
    }
    (users + config.users.len().min(GROUP_SIZES.1) * workspace + 4 * samples * config.antennas)
        * size_of::<C32>()
}
