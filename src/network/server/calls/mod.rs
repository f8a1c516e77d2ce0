//! The calls of `barc.v1.ReceiverService` and `barc.v1.SteeringService`.

mod caller;
mod scan;

use std::time::Duration;

pub(super) use caller::{Caller, name_caller};
use futures_util::StreamExt;
use futures_util::stream::{BoxStream, iter, unfold};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Extensions, Status};

use super::layers::{Deadline, Messages};
use super::memory::Purpose;
use super::refusal::Refusal;
use super::registry::{Command, Entry, Watcher};
use super::session::{self, Sender};
use super::tokens::WITHDRAWN;
use crate::network::wire::{
    AddedUser, Answer, Calls, Changed, Proposal, RawChunk, Reloaded, RemovedUser, Response, Scanned, Search,
    SessionEnd, SessionInfo, Setup, Summary, UserProposal, Watched,
};
use crate::settings::config::ConfigError;
use crate::settings::text::printable;

/// How long a stream's headers wait for its admission. Some clients send nothing until they have them.
const ADMISSION_TIME: Duration = Duration::from_millis(250);
/// With more of the memory reserved than this, a stream may well be refused.
const NEARLY_FULL_PERCENT: usize = 75;
const REASON_BYTES: usize = 256;

#[tonic::async_trait]
impl Calls for Caller {
    async fn stream(self, mut extensions: Extensions) -> Answer<BoxStream<'static, Answer<Response>>> {
        self.refuse_if_draining().await?;
        let (messages, deadline) =
            Messages::detach(&mut extensions).zip(extensions.remove()).expect("the layers give both");
        // A proxy or a client's own policy can retry only a call that is refused in its headers.
        let limits = &self.shared.limits;
        let may_be_retried = self.proxied
            || !self.shared.tenants.sessions.has_room(&self.identity.name)
            || self.shared.memory.reserved() > limits.max_memory / 100 * NEARLY_FULL_PERCENT;
        let (sender, mut responses) = mpsc::channel(1);
        tokio::spawn(run_stream(self, messages, deadline, sender));
        let first = if may_be_retried {
            timeout(ADMISSION_TIME, responses.recv()).await.ok().flatten()
        } else {
            None
        };
        Ok(iter(first.transpose()?.map(Ok)).chain(ReceiverStream::new(responses)).boxed())
    }

    async fn decode(self, config: Proposal, chunk: RawChunk) -> Answer<Vec<Response>> {
        self.refuse_if_draining().await?;
        // The request is past the layer that leased it, and not yet in a session.
        let mut waiting = self.origin.owner.memory.lease(Purpose::Session);
        waiting.require("this request", config.bytes() + chunk.bytes())?;
        let setup = self.setup(config).await?;
        drop(waiting);
        let chunk = chunk.check(setup.config.format)?;
        session::decode(&self.shared, setup, self.origin, chunk).await
    }

    fn list(self, first_id: String) -> impl Iterator<Item = SessionInfo> {
        let (entries, silence) = (self.shared.registry.entries(), self.shared.limits.silence_timeout);
        let shown = entries
            .into_iter()
            .filter(move |it| it.id >= first_id && self.identity.may_see(&it.origin.owner.name));
        shown.map(move |entry| entry.describe(entry.view(), silence))
    }

    fn get(self, id: String) -> Answer<(SessionInfo, Setup)> {
        let entry = self.find(id)?;
        let view = entry.view();
        let setup = view.roster.setup.clone();
        Ok((entry.describe(view, self.shared.limits.silence_timeout), setup))
    }

    fn watch(self, id: String) -> Answer<BoxStream<'static, Watched<Response>>> {
        let (entry, watcher) = (self.find(id)?, Watcher::new(&self.origin.owner.memory)?);
        entry.watch(&watcher, self.shared.limits.max_watchers)?;
        let messages = unfold(Some(watcher), |watcher| async {
            let watcher = watcher?;
            let message = watcher.next().await;
            let watcher = message.end.is_none().then_some(watcher);
            Some((message, watcher))
        });
        Ok(messages.boxed())
    }

    async fn add_user(self, id: String, user: UserProposal) -> Answer<Changed<AddedUser>> {
        let (entry, (label, user)) = (self.find(id)?, user.check()?);
        self.shared.limits.check_label("user.label", &label)?;
        let mut lease = self.origin.owner.memory.lease(Purpose::Query);
        lease.require("this user", session::user_bytes(&user))?;
        let (user, warnings) =
            command(&entry, |answer| Command::Add((label, user, lease).into(), answer)).await?;
        Ok(Changed { user, sender_follows: entry.origin.follows, warnings })
    }

    async fn remove_user(self, id: String, label: String) -> Answer<Changed<RemovedUser>> {
        let entry = self.find(id)?;
        self.shared.limits.check_label("label", &label)?;
        let user = command(&entry, |answer| Command::Remove(label, answer)).await?;
        Ok(Changed { user, sender_follows: entry.origin.follows, warnings: Vec::new() })
    }

    async fn end(self, id: String, reason: String) -> Answer<(Summary, SessionEnd)> {
        if reason.len() > REASON_BYTES {
            let problem = format!("has {} bytes; use at most {REASON_BYTES}", reason.len());
            return Err(ConfigError::new("reason", problem).into());
        }
        let entry = self.find(id)?;
        let reason = if reason.is_empty() { "no reason was given".into() } else { printable(&reason) };
        entry.ask_to_end(match &*self.identity.name {
            "" => reason,
            name => format!("{reason} (by {name})"),
        });
        let end = entry.end().await;
        Ok((entry.view().summary(), end))
    }

    async fn scan(self, id: String, search: Search<UserProposal>) -> Answer<Scanned> {
        let entry = self.find(id)?;
        self.until_drain(scan::run(&self.shared, &self.origin.owner, &entry, search)).await
    }

    async fn reload(self, end_withdrawn: bool) -> Answer<Reloaded> {
        if !self.identity.operator {
            return Err(Refusal::PermissionDenied.status("reloading needs an operator's token"));
        }
        self.shared
            .reload(end_withdrawn)
            .await
            .map_err(|error| Status::failed_precondition(format!("nothing changed: {error:#}")))
    }
}

/// Serves one `Stream` call, until it ends or its client goes away.
async fn run_stream(caller: Caller, mut messages: Messages, deadline: Deadline, sender: Sender) {
    let served = async {
        let first = caller.identity.withdrawn.run_until_cancelled(caller.until_drain(messages.next())).await;
        let first = first.ok_or_else(|| Refusal::Unauthenticated.status(WITHDRAWN))??;
        let (bytes, room) = first.map(|message| (message.bytes, message.room)).unzip();
        let setup = caller.setup(Proposal::read(bytes)?).await?;
        drop(room);
        session::serve(&caller.shared, setup, caller.origin.clone(), messages, &sender).await
    };
    let ended = tokio::select! {
        biased;
        () = sender.closed() => return,
        // The layer that enforces it gets no turn while the client reads nothing.
        status = deadline.passed() => Err(status),
        ended = served => ended,
    };
    if let Err(status) = ended {
        sender.send(Err(status)).await.ok();
    }
}

/// Has a session carry out a command at its next turn.
async fn command<T>(entry: &Entry, make: impl FnOnce(oneshot::Sender<Answer<T>>) -> Command) -> Answer<T> {
    let (answer, answered) = oneshot::channel();
    entry.commands.try_send(make(answer)).map_err(|error| match error {
        mpsc::error::TrySendError::Full(_) => {
            Status::unavailable("the session has not yet taken up earlier changes; try again later")
        }
        mpsc::error::TrySendError::Closed(_) => {
            Status::failed_precondition("only a running stream's users can change")
        }
    })?;
    let ended = || Status::not_found(format!("session {} ended first", entry.id));
    tokio::select! {
        biased;
        answer = answered => answer.map_err(|_| ended())?,
        () = entry.closed.cancelled() => Err(ended()),
    }
}
