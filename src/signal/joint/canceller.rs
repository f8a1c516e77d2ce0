//! The rounds of cancellation over one window.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::estimate::{Cancelled, Change, Framing, WindowUser};
use super::replica::Workspace;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::dsp::aligned::Aligned;
use crate::signal::estimate::interference::dense::Whitening;
use crate::signal::frontend::{MatchedFilter, Shaper, Tape};
use crate::signal::model::residual::Residual;

/// Users take their turns in about this many groups. Those of one group run side by side on the same
/// residual, and later groups gain from earlier ones. The sizes do not depend on the machine's cores.
const GROUPS: usize = 4;
pub(super) const GROUP_SIZES: (usize, usize) = (2, 8);
/// Rounds end once one changes the residual by less than this share of the noise's power.
const SETTLED: f32 = 0.01;
/// Or once no user's symbols are less certain than this, which is an error in about 10⁵ bits.
const CERTAIN: f32 = 3e-5;
/// After this many they go on only while each lowers the residual's power by that share, as when an
/// overloaded stream's users are found one after another, and then up to the limit.
const USUAL_ROUNDS: usize = 10;
const PROGRESS: f32 = 0.015;
const MOST_ROUNDS: usize = 40;
/// A user that was not found is tried again once the residual has changed by this share of the noise.
const WORTH_RETRYING: f32 = 0.1;
/// One whose symbols are certain only has its channel to improve, so it waits for this much.
const WORTH_REPEATING: f32 = 0.3;
/// Within a round, a whitening serves until the residual has changed by this share of the noise.
const WORTH_WHITENING: f32 = 0.1;
/// Each search for missing users that finds one is followed by more rounds, up to this many times.
const MOST_SEARCHES: usize = 4;
/// Two users whose replicas have this share in common are one signal, as when a code is given twice.
const SAME_SIGNAL: f32 = 0.5;

pub(super) struct Canceller {
    residual: Residual,
    /// Room for it after the matched filter's fixed stage.
    prefiltered: Aligned,
    workspaces: Vec<Workspace>,
}

/// The residual's whitening, for all users that have one framing.
struct Shared {
    framing: Framing,
    whitening: Whitening,
    /// How much the residual has changed since, as a share of the noise.
    unseen: f32,
}

impl Canceller {
    pub fn new(filter: Option<Arc<MatchedFilter>>) -> Self {
        let shaper = filter.clone().map(Shaper::new).map(Arc::new);
        let workspaces = (0..GROUP_SIZES.1).map(|_| Workspace::new(filter.clone(), shaper.clone())).collect();
        Self { residual: Residual::default(), prefiltered: Aligned::default(), workspaces }
    }

    /// Improves the `users`' estimates on the tape's `window`, and gives the rounds that it took.
    pub fn run(
        &mut self,
        tape: &Tape,
        window: Range<i64>,
        users: &mut [&mut WindowUser],
        checkpoint: &Checkpoint,
    ) -> usize {
        self.residual.load(tape, window);
        let size = users.len().div_ceil(GROUPS).clamp(GROUP_SIZES.0, GROUP_SIZES.1);
        let mut rounds = self.settle(users, size);
        for _ in 0..MOST_SEARCHES {
            let cancelled = count_cancelled(users);
            if !self.search(users, size, checkpoint) {
                break;
            }
            rounds += self.settle(users, size);
            if count_cancelled(users) <= cancelled {
                break;
            }
        }
        rounds
    }

    fn settle(&mut self, users: &mut [&mut WindowUser], size: usize) -> usize {
        users.iter_mut().for_each(|user| user.unseen = f32::INFINITY);
        for round in 1..=MOST_ROUNDS {
            // A user's own change lies all in the direction that matters to it, so none may be missing.
            let mut shared = None;
            let power = (round >= USUAL_ROUNDS).then(|| self.residual.power());
            let mut due: Vec<_> =
                users.iter_mut().filter(|user| is_due(user)).map(|user| &mut **user).collect();
            due.iter_mut().for_each(|user| user.unseen = 0.0);
            let changes: Vec<Change> =
                due.chunks_mut(size).flat_map(|group| self.turn(group, &mut shared)).collect();
            let movement: f32 = changes.iter().map(|change| change.movement).sum();
            let settled = movement < SETTLED && !changes.iter().any(|change| change.improved);
            users.iter_mut().for_each(|user| user.unseen += movement);
            let mut models = users.iter().map(|user| user.model.as_ref());
            let detected = models.clone().flatten().all(|model| model.is_detected);
            let certain = models.all(|model| model.is_some_and(is_certain));
            let stalled = power.is_some_and(|power| self.residual.power() > (1.0 - PROGRESS) * power);
            if stalled || detected && (certain || settled) {
                return round;
            }
        }
        MOST_ROUNDS
    }

    /// Gives each user of a group its turn.
    fn turn(&mut self, group: &mut [&mut WindowUser], shared: &mut Option<Shared>) -> Vec<Change> {
        *shared = self.whitening_for(group, shared.take());
        let whitening = shared.as_ref().map(|shared| &shared.whitening);
        let (mut residual, downconverter) = (self.residual.view(), &self.workspaces[0].downconverter);
        let readers = group.iter().filter(|user| downconverter.mixes_chips(user.alignment.timing)).count();
        if let Some(filter) = downconverter.filter().filter(|_| readers > 1) {
            residual = residual.with_prefilter(filter, &mut self.prefiltered);
        }
        let step =
            |(user, space): (&mut &mut WindowUser, &mut Workspace)| user.step(residual, whitening, space);
        let mut changes: Vec<Change> = group.par_iter_mut().zip(&mut self.workspaces).map(step).collect();
        for (index, user) in group.iter_mut().enumerate() {
            let (space, antennas) = (&self.workspaces[index], residual.antennas());
            let is_twin = |other: usize| {
                changes[other].entered && space.likeness(&self.workspaces[other], antennas) > SAME_SIGNAL
            };
            if changes[index].entered && (!changes[index].movement.is_finite() || (0..index).any(is_twin)) {
                (user.model, changes[index]) = (None, Change::default());
            }
        }
        self.apply(changes.iter().map(|change| change.movement > 0.0));
        if let Some(shared) = shared {
            shared.unseen += changes.iter().map(|change| change.movement).sum::<f32>();
        }
        changes
    }

    /// A whitening that serves the whole group, if one can: the `last` group's, or else a new one.
    fn whitening_for(&mut self, group: &[&mut WindowUser], last: Option<Shared>) -> Option<Shared> {
        let framing = group[0].framing();
        if group.iter().any(|user| user.framing() != framing) {
            return None;
        }
        last.filter(|it| it.framing == framing && it.unseen < WORTH_WHITENING).or_else(|| {
            let whitening = group[0].common_whitening(&self.residual, &mut self.workspaces[0])?;
            Some(Shared { framing, whitening, unseen: 0.0 })
        })
    }

    /// Adds the changes of the `chosen` workspaces to the residual.
    fn apply(&mut self, chosen: impl Iterator<Item = bool>) {
        let spaces = self.workspaces.iter().zip(chosen).filter(|(_, chosen)| *chosen);
        self.residual
            .add_chips(self.workspaces[0].shaper.as_deref(), spaces.flat_map(|(space, _)| &space.change));
    }

    /// Runs acquisition for the users that are missing or not vouched for. Says whether it found any anew.
    fn search(&mut self, users: &mut [&mut WindowUser], size: usize, checkpoint: &Checkpoint) -> bool {
        let mut due: Vec<_> = users.iter_mut().filter(|user| user.wants_search()).collect();
        let mut any = false;
        for group in due.chunks_mut(size) {
            let search = |(user, space): (&mut &mut &mut WindowUser, &mut Workspace)| {
                user.search(&self.residual, space, checkpoint)
            };
            let found: Vec<bool> = group.par_iter_mut().zip(&mut self.workspaces).map(search).collect();
            any |= found.contains(&true);
            self.apply(found.into_iter());
        }
        any
    }
}

fn is_certain(model: &Cancelled) -> bool {
    model.is_detected && model.posterior.uncertainty() < CERTAIN
}

/// Whether a turn could tell the user anything new.
fn is_due(user: &WindowUser) -> bool {
    match &user.model {
        None => user.unseen > WORTH_RETRYING,
        Some(model) => !is_certain(model) || model.is_retimed() || user.unseen > WORTH_REPEATING,
    }
}

fn count_cancelled(users: &[&mut WindowUser]) -> usize {
    users.iter().filter(|user| user.model.is_some()).count()
}
