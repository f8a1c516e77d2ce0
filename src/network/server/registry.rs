//! The table of open sessions, and admission to it.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use strum::{IntoStaticStr, VariantArray};
use tonic::Status;
use tracing::{error, info};

use super::memory::{Lease, Purpose};
use super::refusal::Refusal;
use super::{Shared, lock};
use crate::UserStats;
use crate::network::wire::{Setup, Stats, pb};

#[derive(Default)]
pub(super) struct Registry(Mutex<BTreeMap<String, Arc<Entry>>>);

/// What can be seen of an open session from outside.
pub(super) struct Entry {
    pub setup: Setup,
    pub started: Instant,
    pub stats: Mutex<Stats>,
    peer: SocketAddr,
    memory_bytes: usize,
    outcome: Mutex<Outcome>,
}

/// How a session ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Outcome {
    Completed,
    Cancelled,
    Drained,
    Idle,
    Rejected,
    Panicked,
}

/// A session's place in the table and its memory, both given up on drop.
pub(super) struct Registration {
    pub entry: Arc<Entry>,
    pub shared: Arc<Shared>,
    _lease: Lease,
}

impl Registry {
    pub fn get(&self, id: &str) -> Option<Arc<Entry>> {
        lock(&self.0).get(id).cloned()
    }

    /// Every open session, in order of id.
    pub fn entries(&self) -> Vec<Arc<Entry>> {
        lock(&self.0).values().cloned().collect()
    }
}

impl Entry {
    pub fn describe(&self) -> pb::Session {
        pb::Session {
            session_id: self.setup.id.clone(),
            peer: self.peer.to_string(),
            age_seconds: self.started.elapsed().as_secs_f64(),
            memory_bytes: self.memory_bytes as u64,
            stats: Some(lock(&self.stats).labelled(&self.setup.labels)),
        }
    }
}

impl Registration {
    /// Admits a session that also needs `buffer_bytes`, before anything is allocated for it.
    pub fn new(
        shared: &Arc<Shared>,
        mut setup: Setup,
        peer: SocketAddr,
        buffer_bytes: usize,
    ) -> Result<Arc<Self>, Status> {
        if setup.id.is_empty() {
            setup.id = format!("{:016x}", rand::random::<u64>());
        }
        let memory_bytes = setup.config.memory_bytes().saturating_add(buffer_bytes);
        let mut sessions = lock(&shared.registry.0);
        if sessions.contains_key(&setup.id) {
            let detail = format_args!("session {} is already open; choose another session_id", setup.id);
            return Err(Refusal::DuplicateId.status(detail));
        }
        if sessions.len() >= shared.limits.max_sessions {
            let detail = format_args!("all {} sessions are in use; try again later", sessions.len());
            return Err(Refusal::MaxSessions.status(detail));
        }
        let mut lease = shared.memory.lease(Purpose::Session);
        lease.grow_to(memory_bytes)?;
        let users = vec![UserStats::default(); setup.config.users.len()];
        let entry = Arc::new(Entry {
            stats: Mutex::new(Stats { users, ..Default::default() }),
            outcome: Mutex::new(Outcome::Cancelled),
            started: Instant::now(),
            setup,
            peer,
            memory_bytes,
        });
        sessions.insert(entry.setup.id.clone(), entry.clone());
        drop(sessions);
        shared.metrics.session_started();
        info!(session = %entry.setup.id, %peer, users = entry.setup.labels.len(), "session started");
        Ok(Arc::new(Self { entry, shared: shared.clone(), _lease: lease }))
    }

    /// Shows the session's latest statistics to queries and metrics.
    pub fn publish(&self, stats: Stats) {
        let mut shown = lock(&self.entry.stats);
        self.shared.metrics.progressed(&shown, &stats);
        *shown = stats;
    }

    /// Says how the session ended. Until then it counts as cancelled.
    pub fn end(&self, outcome: Outcome) {
        *lock(&self.entry.outcome) = outcome;
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let Entry { setup: Setup { id, .. }, outcome, stats, .. } = &*self.entry;
        let outcome = *lock(outcome);
        self.shared.metrics.session_ended(outcome);
        lock(&self.shared.registry.0).remove(id);
        let stats = lock(stats);
        let (samples, symbols) = (stats.input.samples, stats.users.iter().map(|u| u.symbols).sum::<u64>());
        match outcome {
            Outcome::Panicked => error!(session = %id, samples, symbols, "session panicked"),
            _ => info!(session = %id, outcome = <&str>::from(outcome), samples, symbols, "session ended"),
        }
    }
}
