//! A watcher's queue. The session never waits on it: when it is full, the oldest replies go.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;
use tonic::Status;

use super::view::{Roster, View};
use crate::network::server::memory::{Budget, Lease, Purpose};
use crate::network::server::sync::lock;
use crate::network::wire::{Missed, REPLY_BYTES, Response, SessionEnd, Watched};

/// What a watcher may always fall behind by, and what it may while memory is spare.
const OWN_BYTES: usize = 1 << 20;
const MOST_BYTES: usize = 8 << 20;

pub(in crate::network::server) struct Watcher {
    queue: Mutex<Queue>,
    changed: Notify,
    _own: Lease,
}

struct Queue {
    /// Each with its size, and the users as they were before it.
    replies: VecDeque<(Arc<Response>, usize, Arc<Roster>)>,
    bytes: usize,
    slack: Lease,
    /// The users that the watcher is to be told of first.
    users: Option<Arc<Roster>>,
    missed: Option<Missed>,
    /// `next_sample_index` before the first of `replies`.
    position: u64,
    end: Option<SessionEnd>,
}

impl Watcher {
    pub fn new(memory: &Budget) -> Result<Arc<Self>, Status> {
        let (mut own, slack) = (memory.lease(Purpose::Session), memory.lease(Purpose::Slack));
        // One more reply is on its way out.
        own.require("a watcher", OWN_BYTES + REPLY_BYTES)?;
        let queue = Queue {
            replies: VecDeque::new(),
            bytes: 0,
            slack,
            users: None,
            missed: None,
            position: 0,
            end: None,
        };
        Ok(Arc::new(Self { queue: queue.into(), changed: Notify::new(), _own: own }))
    }

    pub(super) fn begin(&self, view: &View) {
        let mut queue = lock(&self.queue);
        (queue.users, queue.position) = (Some(view.roster.clone()), view.stats.input.next_sample_index);
    }

    pub(super) fn offer(&self, reply: &Arc<Response>, bytes: usize, roster: &Arc<Roster>) {
        let mut queue = lock(&self.queue);
        queue.replies.push_back((reply.clone(), bytes, roster.clone()));
        queue.bytes += bytes;
        // The newest always stays, so a summary is never lost.
        while !queue.fit() && queue.replies.len() > 1 {
            let from_sample_index = queue.position;
            let Some(dropped) = queue.pop() else { break };
            let missed = queue.missed.get_or_insert(Missed { from_sample_index, ..Missed::default() });
            missed.replies += 1;
            missed.symbols += dropped.symbols();
            missed.frames += dropped.frames();
            missed.to_sample_index = dropped.next_sample_index();
            queue.users = queue.replies.front().map(|(.., roster)| roster.clone());
        }
        self.changed.notify_one();
    }

    pub(super) fn finish(&self, end: &SessionEnd) {
        lock(&self.queue).end = Some(end.clone());
        self.changed.notify_one();
    }

    /// The next message. None follows the one with the end.
    pub async fn next(&self) -> Watched<Response> {
        loop {
            let (missed, users, reply, end) = {
                let mut queue = lock(&self.queue);
                let reply = queue.pop();
                queue.fit();
                let end = if queue.replies.is_empty() { queue.end.take() } else { None };
                (queue.missed.take(), queue.users.take(), reply, end)
            };
            if users.is_some() || reply.is_some() || end.is_some() {
                let users =
                    users.iter().flat_map(|it| it.ids.iter().copied().zip(it.setup.labels.iter().cloned()));
                return Watched {
                    missed,
                    users: users.collect(),
                    reply: reply.map(Arc::unwrap_or_clone),
                    end,
                };
            }
            self.changed.notified().await;
        }
    }
}

impl Queue {
    /// Leases what the replies need. False if they are too many for that.
    fn fit(&mut self) -> bool {
        self.bytes <= MOST_BYTES && self.slack.resize(self.bytes.saturating_sub(OWN_BYTES))
    }

    fn pop(&mut self) -> Option<Arc<Response>> {
        let (reply, bytes, _) = self.replies.pop_front()?;
        (self.bytes, self.position) = (self.bytes - bytes, reply.next_sample_index());
        Some(reply)
    }
}
