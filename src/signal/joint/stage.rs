//! The joint stage of a session: its users, and the windows by which it advances.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::estimate::{Estimate, Seed};
use super::member::{Member, Outcome};
use super::profile::SLOT;
use super::rounds::{Canceller, GROUP_SIZES};
use crate::signal::acquire::{Checkpoint, DENSE_LIMIT};
use crate::signal::frontend::{MatchedFilter, Tape};
use crate::signal::receiver::{Plan, Receiver, Scale};
use crate::{C32, ResumePoint, SessionConfig, SymbolBatch, UserConfig, UserStats};

/// A window is as long as this many of the longest acquisition buffer.
const WINDOW_BUFFERS: usize = 2;
/// One part in this many at each end of a window only informs the rest, and is emitted by its neighbour.
const GUARD_ONE_IN: i64 = 24;
/// The symbols before a resume point that the first stage gives too, as the phase reference.
const RESUME_LEAD: u64 = 2;

/// It works only when told to, at fixed places in the input, so its output does not depend on chunking.
/// Its members are in the order of the session's receivers.
pub(crate) struct Joint {
    members: Vec<Member>,
    canceller: Canceller,
    scale: Scale,
    /// The tape position up to which symbols were emitted.
    emitted: i64,
    /// The tape before this position may be gone.
    kept: i64,
}

impl Joint {
    pub fn new(config: &SessionConfig, filter: Option<Arc<MatchedFilter>>) -> Self {
        let canceller = Canceller::new(filter);
        Self { members: Vec::new(), canceller, scale: Scale::new(config), emitted: 0, kept: 0 }
    }

    pub fn add(&mut self, config: &SessionConfig, user: &UserConfig, id: usize) {
        self.members.push(Member::new(config, user, id));
    }

    /// Begins a new tape, whose first sample has the index `origin`.
    pub fn restart(&mut self, origin: u64) {
        (self.scale.origin, self.emitted, self.kept) = (origin, 0, 0);
        self.members.iter_mut().for_each(Member::restart);
    }

    pub fn needs_from(&self) -> i64 {
        self.kept
    }

    /// A window's length on the tape.
    fn length(&self) -> i64 {
        let chips = WINDOW_BUFFERS * self.members.iter().map(Member::buffer_chips).max().unwrap_or(0);
        (chips as f64 * self.scale.samples_per_chip / self.scale.decimation) as i64
    }

    /// Works through every window that the tape holds and the first stage has passed.
    pub fn advance(&mut self, tape: &Tape, receivers: &mut [Receiver], checkpoint: &Checkpoint) {
        self.collect(receivers);
        let (length, guard) = (self.length(), self.length() / GUARD_ONE_IN);
        loop {
            let start = (self.emitted - guard).max(self.kept);
            let passed = receivers.iter().map(|receiver| receiver.bearing().timing.position as i64).min();
            if start + length > passed.unwrap_or(i64::MIN).min(tape.end()) || checkpoint.is_cancelled() {
                break;
            }
            self.emitted = start + length - guard;
            self.solve(tape, start..start + length, receivers, Goal::Until(self.emitted), checkpoint);
        }
        if receivers.is_empty() {
            self.emitted = tape.end();
        }
        // The last window of a stream reaches back, to be as long as the others.
        self.kept = self.kept.max(self.emitted + guard - length);
        self.members
            .iter_mut()
            .zip(&*receivers)
            .for_each(|(member, receiver)| member.forget_before(receiver, self.kept));
    }

    /// Emits every symbol that the first stage has given: of the user at one `place`, or of all.
    pub fn flush(
        &mut self,
        tape: &Tape,
        receivers: &mut [Receiver],
        place: Option<usize>,
        checkpoint: &Checkpoint,
    ) {
        self.collect(receivers);
        let start =
            (self.emitted - self.length() / GUARD_ONE_IN).min(tape.end() - self.length()).max(self.kept);
        self.solve(tape, start..tape.end().max(start), receivers, Goal::Rest(place), checkpoint);
    }

    /// Takes out the user at a `place`. Gives its last batches, and adds to its first stage's `stats`.
    pub fn remove(&mut self, place: usize, receiver: &Receiver, stats: &mut UserStats) -> Vec<SymbolBatch> {
        self.report(place, receiver, stats);
        self.members.remove(place).batches().collect()
    }

    pub fn batches(&mut self) -> impl Iterator<Item = SymbolBatch> {
        self.members.iter_mut().flat_map(Member::batches)
    }

    /// Adds to the first stage's `stats` of the user at a `place`.
    pub fn report(&self, place: usize, receiver: &Receiver, stats: &mut UserStats) {
        self.members[place].report(receiver, stats);
    }

    fn collect(&mut self, receivers: &mut [Receiver]) {
        for (member, receiver) in self.members.iter_mut().zip(receivers) {
            receiver.batches().for_each(|batch| member.take(&batch));
        }
    }

    fn solve(
        &mut self,
        tape: &Tape,
        window: Range<i64>,
        receivers: &mut [Receiver],
        goal: Goal,
        checkpoint: &Checkpoint,
    ) {
        let is_last = matches!(goal, Goal::Rest(_));
        let members = self.members.iter().zip(&*receivers);
        let mut estimates: Vec<_> =
            members.map(|(member, receiver)| member.estimate(receiver, &window, is_last)).collect();
        let mut users: Vec<_> = estimates.iter_mut().flatten().collect();
        // Those that the first stage has go first, which clears the view for the rest.
        users.sort_by_key(|user| !matches!(user.seed, Seed::Symbols(_)));
        // With the tape that the outermost symbols reach into, their chips can be read in place.
        let reach =
            |user: &&mut Estimate| (user.profile.geometry.extent(1) as f64 * user.bearing.timing.step) as i64;
        let reach = users.iter().map(reach).max().unwrap_or(0);
        let window = (window.start - reach).max(self.kept)..(window.end + reach).min(tape.end());
        let rounds =
            if users.is_empty() { 0 } else { self.canceller.run(tape, window, &mut users, checkpoint) };
        let has_mixer = self.scale.sample_rate_hz.is_some();
        let outcomes: Vec<_> = (estimates.into_iter())
            .map(|estimate| {
                estimate.map(|it| Outcome {
                    bearing: it.tuned(has_mixer),
                    vouched: it.vouched,
                    first_sinr: it.first_sinr,
                    searched: it.failures.is_some(),
                    detected: it.model.map(|model| (model.belief, model.channel.taps)),
                })
            })
            .collect();
        let users = self.members.par_iter_mut().zip(receivers).zip(outcomes).enumerate();
        users.for_each(|(place, ((member, receiver), outcome))| match goal {
            Goal::Until(position) => member.conclude(receiver, outcome, rounds, Some(position), &self.scale),
            Goal::Rest(only) if only.is_none_or(|only| only == place) => {
                member.conclude(receiver, outcome, rounds, None, &self.scale);
            }
            Goal::Rest(_) => {}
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

/// The settings for a user's receiver as the first stage: it gives soft symbols, and leaves the sync
/// word to the joint stage.
pub(crate) fn first_stage(config: &SessionConfig, user: &UserConfig) -> (SessionConfig, UserConfig) {
    let period = user.code.chips().len() as f64 * config.samples_per_chip();
    let resume = user.resume.map(|ResumePoint { symbol_index, sample_index }| {
        let lead = RESUME_LEAD.min(symbol_index).min((sample_index as f64 / period) as u64);
        ResumePoint {
            symbol_index: symbol_index - lead,
            sample_index: sample_index - (lead as f64 * period) as u64,
        }
    });
    let session = SessionConfig { soft_symbols: true, ..config.clone() };
    (session, UserConfig { sync_word: Vec::new(), resume, ..user.clone() })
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
    let scale = Scale::new(config);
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
