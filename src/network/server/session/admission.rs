//! A session's memory and its place in the table.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tonic::Status;
use tracing::{error, info, warn};

use crate::network::server::layers::STREAM_CALL_BYTES;
use crate::network::server::memory::{Lease, Purpose};
use crate::network::server::registry::{Command, Entry, Origin, Outcome, View};
use crate::network::server::shared::Shared;
use crate::network::wire::{Response, SessionEnd, Setup};
use crate::{SessionConfig, UserStats};

/// A user at the edge of lock must not flood the log; the counters have every loss.
const LOSS_LOG_PERIOD: Duration = Duration::from_secs(1);

/// A session's memory. It stays with the pipeline, which a compute thread may hold a little longer.
pub(super) struct Reservation {
    pub shared: Arc<Shared>,
    lease: Lease,
    buffer_bytes: usize,
    workspace_bytes: usize,
}

impl Reservation {
    /// The bytes leased for the session itself, and those asked for its workspace.
    pub fn size(&self) -> (usize, usize) {
        (self.lease.bytes(), self.workspace_bytes)
    }

    /// Goes back to an earlier size.
    pub fn restore(&mut self, (own, workspace): (usize, usize)) {
        self.lease.resize(own);
        if self.shared.workspaces.replace(self.workspace_bytes, workspace).is_ok() {
            self.workspace_bytes = workspace;
        }
    }

    /// Leases what this configuration needs and gives the session's own part, or changes nothing.
    pub fn fit(&mut self, config: &SessionConfig) -> Result<usize, Status> {
        let (shared, before) = (&self.shared, self.lease.bytes());
        let own = config.resident_bytes().saturating_add(self.buffer_bytes).max(before);
        let workspace = shared.pools.workspace_bytes(config);
        shared.memory.check_fits("this configuration", own.saturating_add(workspace + STREAM_CALL_BYTES))?;
        self.lease.require("this configuration", own)?;
        shared
            .workspaces
            .replace(self.workspace_bytes, workspace)
            .inspect_err(|_| _ = self.lease.resize(before))?;
        self.workspace_bytes = workspace;
        Ok(own)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shared.workspaces.replace(self.workspace_bytes, 0).ok();
    }
}

/// A session's place in the table. Dropping it unclosed counts the session as cancelled.
pub(super) struct Registration {
    pub entry: Arc<Entry>,
    shared: Arc<Shared>,
    loss_logged: Option<Instant>,
}

/// Admits a session that also needs `buffer_bytes`, before anything is allocated for it.
pub(super) fn admit(
    shared: &Arc<Shared>,
    mut setup: Setup,
    origin: Origin,
    buffer_bytes: usize,
    commands: mpsc::Sender<Command>,
) -> Result<(Registration, Reservation), Status> {
    setup.ensure_id();
    let lease = shared.memory.lease(Purpose::Session);
    let mut reservation = Reservation { shared: shared.clone(), lease, buffer_bytes, workspace_bytes: 0 };
    let (id, users, warnings) = (setup.id.clone(), setup.labels.len(), setup.config.warnings());
    let entry = shared.registry.insert(&id, shared.limits.max_sessions, || {
        let memory_bytes = reservation.fit(&setup.config)?;
        Ok(Entry::new(View::new(setup, memory_bytes), origin, commands))
    })?;
    shared.metrics.session_started();
    let owner = Some(&*entry.origin.owner).filter(|owner| !owner.is_empty());
    info!(session = %id, peer = %entry.origin.peer, owner, users, "session started");
    if let Some(first) = warnings.first() {
        warn!(session = %id, count = warnings.len(), %first, "settings without effect");
    }
    Ok((Registration { entry, shared: shared.clone(), loss_logged: None }, reservation))
}

impl Registration {
    /// Shows a turn's replies to watchers, and the state after it to queries, metrics and the log.
    pub fn publish(&mut self, responses: &[Response], view: View, departed: Option<UserStats>) {
        let (mut after, roster) = (view.stats.clone(), view.roster.clone());
        let before = self.entry.publish(responses, view);
        if Arc::ptr_eq(&roster, &before.roster) {
            let mut users = before.stats.users.iter().zip(&after.users).zip(&roster.setup.labels);
            if let Some(((_, user), label)) = users.find(|((was, is), _)| was.losses != is.losses)
                && self.loss_logged.is_none_or(|logged| logged.elapsed() >= LOSS_LOG_PERIOD)
            {
                let reason = user.last_loss.map(|reason| reason.to_string());
                info!(session = %self.entry.id, user = %label, reason, state = %user.state, "lock lost");
                self.loss_logged = Some(Instant::now());
            }
        }
        after.users.extend(departed);
        self.shared.metrics.progressed(&before.stats, &after);
    }

    /// Frees the id, and tells the watchers. Only the first call counts.
    pub fn close(&mut self, outcome: Outcome, reason: &str) {
        let Self { entry, shared, .. } = self;
        if entry.closed.is_cancelled() {
            return;
        }
        shared.metrics.session_ended(outcome);
        shared.registry.remove(&entry.id);
        let (stats, name) = (entry.view().stats, <&str>::from(outcome));
        let (samples, symbols) = (stats.input.samples, stats.users.iter().map(|u| u.symbols).sum::<u64>());
        match outcome {
            Outcome::Panicked => error!(session = %entry.id, samples, symbols, "session panicked"),
            Outcome::Ended => {
                info!(session = %entry.id, outcome = name, reason, samples, symbols, "session ended")
            }
            _ => info!(session = %entry.id, outcome = name, samples, symbols, "session ended"),
        }
        entry.close(SessionEnd { outcome: name.into(), reason: reason.into() });
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.close(Outcome::Cancelled, "the sender left, stopped reading, or passed its deadline");
    }
}
