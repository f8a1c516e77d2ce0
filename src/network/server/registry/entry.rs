//! One open session, from outside.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::{Duration, Instant};

use strum::{IntoStaticStr, VariantArray};
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::backlog::Backlog;
use super::tap::Taps;
use super::view::View;
use super::watcher::Watcher;
use crate::network::server::memory::Lease;
use crate::network::server::refusal::Refusal;
use crate::network::server::sync::lock;
use crate::network::server::tenants::Tenant;
use crate::network::wire::{AddedUser, Answer, RemovedUser, Response, SessionEnd, SessionInfo, UserActivity};
use crate::settings::config::UserConfig;

/// How a session ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub(in crate::network::server) enum Outcome {
    Completed,
    Cancelled,
    Drained,
    /// By `EndSession`.
    Ended,
    Idle,
    Rejected,
    Panicked,
}

/// A change to a session's users, and where its result goes.
pub(in crate::network::server) enum Command {
    /// The lease covers the user while it waits.
    Add(Box<(String, UserConfig, Lease)>, oneshot::Sender<Answer<(AddedUser, Vec<String>)>>),
    Remove(String, oneshot::Sender<Answer<RemovedUser>>),
}

/// Who sends a session's samples.
#[derive(Clone)]
pub(in crate::network::server) struct Origin {
    pub peer: SocketAddr,
    pub owner: Arc<Tenant>,
    /// Fires if its session must end with its token.
    pub withdrawn: CancellationToken,
    /// Whether it follows changes to its users.
    pub follows: bool,
}

#[cfg(test)]
impl Origin {
    pub fn local(shared: &crate::network::server::Shared) -> Self {
        let (peer, owner) = (([127, 0, 0, 1], 1).into(), shared.tenants.get(&"".into()));
        Self { peer, owner, withdrawn: CancellationToken::new(), follows: false }
    }
}

pub(in crate::network::server) struct Entry {
    pub id: String,
    pub origin: Origin,
    pub started: Instant,
    pub backlog: Backlog,
    pub taps: Taps,
    pub commands: mpsc::Sender<Command>,
    /// Fires once someone has asked for the end.
    pub ending: CancellationToken,
    /// Fires once the session has left the table.
    pub closed: CancellationToken,
    end_reason: OnceLock<String>,
    state: Mutex<State>,
}

/// Under one lock, so that a watcher's first message and its replies meet without a gap.
struct State {
    view: View,
    watchers: Vec<Weak<Watcher>>,
    end: Option<SessionEnd>,
}

impl Entry {
    pub fn new(view: View, origin: Origin, commands: mpsc::Sender<Command>) -> Self {
        let (backlog, taps, ending, closed, end_reason) = Default::default();
        let id = view.roster.setup.id.clone();
        let state = State { view, watchers: Vec::new(), end: None }.into();
        Self {
            id,
            origin,
            started: Instant::now(),
            backlog,
            taps,
            commands,
            ending,
            closed,
            end_reason,
            state,
        }
    }

    pub fn view(&self) -> View {
        lock(&self.state).view.clone()
    }

    /// `view` is one of this session's.
    pub fn describe(&self, view: View, silence_timeout: Duration) -> SessionInfo {
        let (backlog, age) = (self.backlog.read(), |time: Instant| time.elapsed().as_secs_f64());
        let activity =
            view.roster.setup.config.users.iter().zip(&view.last_heard).map(|(user, last)| UserActivity {
                reception: user.reception,
                last_burst_age_seconds: last.burst.map(age),
                has_frame_format: user.frame.is_some(),
                last_frame_age_seconds: last.frame.map(age),
            });
        SessionInfo {
            id: self.id.clone(),
            peer: self.origin.peer.to_string(),
            owner: self.origin.owner.name.to_string(),
            age_seconds: self.started.elapsed().as_secs_f64(),
            memory_bytes: view.roster.memory_bytes as u64,
            backlog_bytes: backlog.bytes as u64,
            backlog_seconds: backlog.behind.as_secs_f64(),
            last_sample_age_seconds: backlog.last_sample_age.as_secs_f64(),
            silent: backlog.is_silent(silence_timeout),
            labels: view.roster.setup.labels.clone(),
            level_dbfs: view.level_dbfs,
            activity: activity.collect(),
            stats: view.stats,
        }
    }

    /// Gives the watchers a turn's replies, and shows the state after it. Gives the state before.
    pub fn publish(&self, responses: &[Response], view: View) -> View {
        let mut state = lock(&self.state);
        let watchers: Vec<_> = state.watchers.iter().filter_map(Weak::upgrade).collect();
        for response in responses.iter().filter(|_| !watchers.is_empty()) {
            let (bytes, response) = (response.bytes(), Arc::new(response.clone()));
            watchers.iter().for_each(|watcher| watcher.offer(&response, bytes, &state.view.roster));
        }
        std::mem::replace(&mut state.view, view)
    }

    pub fn watch(&self, watcher: &Arc<Watcher>, limit: usize) -> Result<(), Status> {
        let mut state = lock(&self.state);
        state.watchers.retain(|watcher| watcher.strong_count() > 0);
        let what = format_args!("with this one, session {}", self.id);
        Refusal::MaxWatchers.check(what, state.watchers.len() + 1, "watchers", limit)?;
        watcher.begin(&state.view);
        state.end.iter().for_each(|end| watcher.finish(end));
        state.watchers.push(Arc::downgrade(watcher));
        Ok(())
    }

    pub fn watchers(&self) -> usize {
        lock(&self.state).watchers.iter().filter(|watcher| watcher.strong_count() > 0).count()
    }

    /// The first reason given stands.
    pub fn ask_to_end(&self, reason: String) {
        self.end_reason.get_or_init(|| reason);
        self.ending.cancel();
    }

    pub fn end_reason(&self) -> Option<&str> {
        self.end_reason.get().map(String::as_str)
    }

    pub fn close(&self, end: SessionEnd) {
        let mut state = lock(&self.state);
        state.watchers.iter().filter_map(Weak::upgrade).for_each(|watcher| watcher.finish(&end));
        state.end = Some(end);
        self.closed.cancel();
    }

    /// Waits for the session to be over.
    pub async fn end(&self) -> SessionEnd {
        self.closed.cancelled().await;
        lock(&self.state).end.clone().unwrap_or_default()
    }
}
