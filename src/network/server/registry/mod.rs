//! The table of open sessions, through which other calls see and reach them.

mod backlog;
mod entry;
mod tap;
mod view;
mod watcher;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

pub(super) use backlog::Waits;
pub(super) use entry::{Command, Entry, Origin, Outcome};
pub(super) use tap::Stretch;
use tonic::Status;
pub(super) use view::{LastHeard, Roster, View};
pub(super) use watcher::Watcher;

use super::refusal::Refusal;
use super::sync::lock;

#[derive(Default)]
pub(super) struct Registry(Mutex<BTreeMap<String, Arc<Entry>>>);

impl Registry {
    pub fn get(&self, id: &str) -> Option<Arc<Entry>> {
        lock(&self.0).get(id).cloned()
    }

    /// Every open session, in order of id.
    pub fn entries(&self) -> Vec<Arc<Entry>> {
        lock(&self.0).values().cloned().collect()
    }

    pub fn count(&self) -> usize {
        lock(&self.0).len()
    }

    /// Adds the entry that `make` gives, if the id is free.
    pub fn insert(
        &self,
        id: &str,
        make: impl FnOnce() -> Result<Entry, Status>,
    ) -> Result<Arc<Entry>, Status> {
        let mut sessions = lock(&self.0);
        if sessions.contains_key(id) {
            let detail = format_args!("session {id} is already open; choose another session_id");
            return Err(Refusal::DuplicateId.status(detail));
        }
        let entry = Arc::new(make()?);
        sessions.insert(id.into(), entry.clone());
        Ok(entry)
    }

    pub fn remove(&self, id: &str) {
        lock(&self.0).remove(id);
    }
}
