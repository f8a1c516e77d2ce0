//! A session's memory and its place in the table.

use std::sync::Arc;

use tokio::sync::mpsc;
use tonic::Status;
use tracing::{error, info, warn};

use super::journal::{Journal, tenths};
use super::pipeline::largest_turn_bytes;
use crate::network::server::layers::STREAM_CALL_BYTES;
use crate::network::server::memory::{Lease, Purpose};
use crate::network::server::places::Place;
use crate::network::server::registry::{Command, Entry, Origin, Outcome, View};
use crate::network::server::shared::Shared;
use crate::network::server::tenants::Tenant;
use crate::network::wire::{Response, SessionEnd, Setup};
use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::output::UserStats;

/// A turn's replies are held in vectors with room to spare, and encoded. The views of the session, with its
/// statistics, are as many.
pub(super) const REPLY_COPIES: usize = 3;
/// A configuration is held by the call, the table and the session, and once more while it changes.
const CONFIG_COPIES: usize = 4;
/// Covers a frame format's longest whitening, which the copies share, and their sync words.
const FORMAT_BYTES: usize = 48 << 10;

/// What the server holds of one user's settings. The copies share the code.
pub(in crate::network::server) fn user_bytes(user: &UserConfig) -> usize {
    let format = user.frame.as_ref().map_or(0, |_| FORMAT_BYTES);
    let copied = size_of::<UserConfig>() + user.detector.training_bits.len() + user.sync_word.len();
    size_of_val(user.code.chips()) + format + CONFIG_COPIES * copied
}

/// A session's memory. It stays with the pipeline, which a compute thread may hold a little longer.
pub(super) struct Reservation {
    pub shared: Arc<Shared>,
    pub tenant: Arc<Tenant>,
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
        if self.tenant.workspaces.replace(self.workspace_bytes, workspace).is_ok() {
            self.workspace_bytes = workspace;
        }
    }

    /// Leases what this configuration needs and gives the session's own part, or changes nothing.
    pub fn fit(&mut self, config: &SessionConfig) -> Result<usize, Status> {
        let (shared, tenant, before) = (&self.shared, &self.tenant, self.lease.bytes());
        let around = self.buffer_bytes
            + REPLY_COPIES * largest_turn_bytes(config)
            + config.users.iter().map(user_bytes).sum::<usize>()
            + shared.pools.thread_bytes(config, tenant);
        let own = config.resident_bytes().saturating_add(around).max(before);
        let workspace = shared.pools.workspace_bytes(config);
        tenant.memory.check_fits("this configuration", own.saturating_add(workspace + STREAM_CALL_BYTES))?;
        self.lease.require("this configuration", own)?;
        tenant
            .workspaces
            .replace(self.workspace_bytes, workspace)
            .inspect_err(|_| _ = self.lease.resize(before))?;
        self.workspace_bytes = workspace;
        Ok(own)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.tenant.workspaces.replace(self.workspace_bytes, 0).ok();
    }
}

/// A session's place in the table. Dropping it unclosed counts the session as cancelled.
pub(super) struct Registration {
    pub entry: Arc<Entry>,
    shared: Arc<Shared>,
    place: Option<Place>,
    journal: Journal,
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
    let (lease, tenant) = (origin.owner.memory.lease(Purpose::Session), origin.owner.clone());
    let mut reservation =
        Reservation { shared: shared.clone(), tenant, lease, buffer_bytes, workspace_bytes: 0 };
    let (id, users, warnings) = (setup.id.clone(), setup.labels.len(), setup.config.all_warnings());
    let mut place = None;
    let entry = shared.registry.insert(&id, || {
        place = Some(shared.tenants.take_session(&origin.owner)?);
        let memory_bytes = reservation.fit(&setup.config)?;
        Ok(Entry::new(View::new(setup, memory_bytes), origin, commands))
    })?;
    shared.metrics.session_started();
    let owner = Some(&*entry.origin.owner.name).filter(|owner| !owner.is_empty());
    info!(session = %id, peer = %entry.origin.peer, owner, users, "session started");
    if let Some(first) = warnings.first() {
        warn!(session = %id, count = warnings.len(), first = first.to_string(), "doubtful settings");
    }
    Ok((Registration { entry, shared: shared.clone(), place, journal: Journal::default() }, reservation))
}

impl Registration {
    /// Shows a turn's replies to watchers, and the state after it to queries, metrics and the log.
    pub fn publish(&mut self, responses: &[Response], view: View, departed: Option<UserStats>) {
        let mut after = view.clone();
        let before = self.entry.publish(responses, view);
        self.journal.note(&before, &after);
        after.stats.users.extend(departed);
        self.shared.metrics.progressed(&before.stats, &after.stats);
    }

    /// Frees the id, and tells the watchers. Only the first call counts.
    pub fn close(&mut self, outcome: Outcome, reason: &str) {
        let Self { entry, shared, place, .. } = self;
        if entry.closed.is_cancelled() {
            return;
        }
        shared.metrics.session_ended(outcome);
        shared.registry.remove(&entry.id);
        *place = None;
        let (view, session) = (entry.view(), &entry.id);
        let (samples, symbols) = (view.stats.input.samples, view.total(|it| it.symbols));
        let (bursts, frames) = (view.total(|it| it.bursts), view.total(|it| it.frames));
        let (name, level_dbfs) = (<&str>::from(outcome), view.level_dbfs.map(tenths));
        if outcome == Outcome::Panicked {
            error!(%session, samples, symbols, "session panicked");
        } else {
            let reason = (outcome == Outcome::Ended).then_some(reason);
            info!(%session, outcome = name, reason, samples, symbols, bursts, level_dbfs, frames, "session ended");
        }
        entry.close(SessionEnd { outcome: name.into(), reason: reason.into() });
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        self.close(Outcome::Cancelled, "the sender left, stopped reading, or passed its deadline");
    }
}
