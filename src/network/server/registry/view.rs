//! A session's state between two turns.

use std::sync::Arc;
use std::time::Instant;

use crate::network::wire::{Setup, Stats, Summary};
use crate::settings::config::ResumePoint;
use crate::signal::output::UserStats;

/// A session's present users. It is replaced when one comes or goes.
#[derive(Clone)]
pub(in crate::network::server) struct Roster {
    pub setup: Setup,
    /// In the order of the configuration's users, which is also theirs.
    pub ids: Vec<usize>,
    /// What the session has leased for itself.
    pub memory_bytes: usize,
}

/// When a user last gave a burst, and a frame.
#[derive(Clone, Copy, Default)]
pub(in crate::network::server) struct LastHeard {
    pub burst: Option<Instant>,
    pub frame: Option<Instant>,
}

#[derive(Clone)]
pub(in crate::network::server) struct View {
    pub roster: Arc<Roster>,
    pub stats: Stats,
    pub resume_points: Vec<ResumePoint>,
    pub last_heard: Vec<LastHeard>,
    pub level_dbfs: Option<f64>,
}

impl View {
    /// Before the first sample.
    pub fn new(setup: Setup, memory_bytes: usize) -> Self {
        let users = &setup.config.users;
        Self {
            stats: Stats { users: vec![UserStats::default(); users.len()], ..Stats::default() },
            resume_points: users.iter().map(|user| user.resume.unwrap_or_default()).collect(),
            last_heard: vec![LastHeard::default(); users.len()],
            level_dbfs: None,
            roster: Roster { ids: (0..users.len()).collect(), setup, memory_bytes }.into(),
        }
    }

    /// A count, summed over the present users.
    pub fn total(&self, count: fn(&UserStats) -> u64) -> u64 {
        self.stats.users.iter().map(count).sum()
    }

    pub fn summary(&self) -> Summary {
        let labels = self.roster.setup.labels.clone();
        Summary { stats: self.stats.clone(), labels, resume_points: self.resume_points.clone() }
    }
}
