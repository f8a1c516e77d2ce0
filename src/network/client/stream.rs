//! A stream of samples that moves to another server when its own goes away.

use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use futures_util::StreamExt;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::{Code, Status};

use super::remote::{Servers, explain};
use super::replay::Replay;
use super::users::Users;
use super::{Listener, Samples, Summary};
use crate::network::wire::{self, ENDED_PREFIX, Reply, Setup, Stub};
use crate::settings::config::ConfigError;
use crate::signal::session::InputStats;

/// Unanswered samples kept beyond those that acquisition needs. Sending waits when they reach this.
const IN_FLIGHT_BYTES: usize = 32 << 20;
/// What is kept for acquisition, in multiples of the samples that it holds back.
const KEPT_LEADS: usize = 3;
/// The most samples in one message, unless the server takes fewer.
const CHUNK_BYTES: usize = 256 << 10;
/// What a message has beside its samples, at most: keys, lengths and the index.
const ENVELOPE_BYTES: u64 = 32;
const FIRST_BACKOFF: Duration = Duration::from_millis(50);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
/// How long a stream that has not begun waits out a server that says it is unavailable.
const START_PATIENCE: Duration = Duration::from_secs(2);
/// How long a server has to accept a configuration.
const ACCEPT_TIMEOUT: Duration = Duration::from_secs(10);
/// While the source is silent, an empty chunk this often keeps the session open.
const HEARTBEAT: Duration = Duration::from_secs(10);

/// What to ask of which servers.
pub(crate) struct Call {
    pub servers: Servers,
    /// An empty id is replaced by a random one.
    pub setup: Setup,
    /// How long to go without a working server before giving up.
    pub patience: Duration,
    /// Gives up at once, if there is no server at that time.
    pub stop: CancellationToken,
}

/// Why a session ended before its stream.
enum Break {
    Server(Status),
    Fatal(anyhow::Error),
}

impl From<Status> for Break {
    fn from(status: Status) -> Self {
        Self::Server(status)
    }
}

impl From<anyhow::Error> for Break {
    fn from(error: anyhow::Error) -> Self {
        Self::Fatal(error)
    }
}

struct Stream<'a, S, L> {
    call: Call,
    samples: &'a mut S,
    listener: &'a mut L,
    replay: Replay,
    users: Users,
    chunk_bytes: usize,
    source_ended: bool,
    sessions: u64,
    input: InputStats,
    /// When the stream last lost a server that was making progress.
    outage: Option<Instant>,
}

impl Call {
    /// Sends every sample and hands on every symbol once.
    pub(crate) async fn run(
        mut self,
        samples: &mut impl Samples,
        listener: &mut impl Listener,
    ) -> anyhow::Result<Summary> {
        self.setup.ensure_id();
        let stub = self.servers.connect().await?;
        let stream = Stream {
            users: Users::new(self.setup.clone()),
            call: self,
            samples,
            listener,
            replay: Replay::default(),
            chunk_bytes: CHUNK_BYTES,
            source_ended: false,
            sessions: 0,
            input: InputStats::default(),
            outage: None,
        };
        stream.run(stub).await
    }
}

impl<S: Samples, L: Listener> Stream<'_, S, L> {
    async fn run(mut self, mut stub: Stub) -> anyhow::Result<Summary> {
        loop {
            match self.session(stub).await {
                Ok(()) => return Ok(self.summary(None)),
                Err(Break::Fatal(error)) => return Err(error),
                Err(Break::Server(status)) => {
                    match (status.code(), status.message().strip_prefix(ENDED_PREFIX)) {
                        (Code::FailedPrecondition, Some(reason)) => {
                            return Ok(self.summary(Some(reason.into())));
                        }
                        _ => stub = self.reconnect(&status).await?,
                    }
                }
            }
        }
    }

    fn summary(self, ended: Option<String>) -> Summary {
        let reconnections = self.sessions.saturating_sub(1);
        Summary { users: self.users.stats(), input: self.input, reconnections, ended }
    }

    async fn reconnect(&mut self, status: &Status) -> anyhow::Result<Stub> {
        let (mut cause, broken) = (explain(status), std::error::Error::source(status).is_some());
        let patience = match (status.code(), self.sessions) {
            (_, 0) if broken => {
                bail!("{cause}; check http:// or https:// in --server, and any client certificate")
            }
            (Code::Unavailable, 0) => START_PATIENCE.min(self.call.patience),
            (
                Code::InvalidArgument | Code::Unauthenticated | Code::PermissionDenied | Code::Unimplemented,
                _,
            )
            | (Code::OutOfRange | Code::FailedPrecondition, _)
            | (_, 0) => bail!(cause),
            _ => self.call.patience,
        };
        if self.outage.is_none() && self.sessions > 0 {
            self.listener.notice(&format!("{cause}; reconnecting"));
        }
        let since = *self.outage.get_or_insert_with(Instant::now);
        loop {
            let waited = since.elapsed();
            ensure!(
                waited < patience,
                "gave up after {:.0} s without a server: {cause}",
                waited.as_secs_f64()
            );
            // Waiting as long again doubles the interval; jitter spreads out the clients of one server.
            let pause = waited.clamp(FIRST_BACKOFF, LONGEST_BACKOFF).mul_f64(rand::random_range(0.5..1.0));
            let attempt = async {
                tokio::time::sleep(pause).await;
                self.call.servers.connect().await
            };
            match self.call.stop.run_until_cancelled(attempt).await {
                Some(Ok(stub)) => return Ok(stub),
                Some(Err(error)) => cause = error.to_string(),
                None => bail!("interrupted without a server; the outputs hold the symbols up to here"),
            }
        }
    }

    /// Runs one session, which is given everything that is still kept.
    async fn session(&mut self, mut stub: Stub) -> Result<(), Break> {
        self.replay.rewind();
        let ((requests, outgoing), setup) = (mpsc::channel(2), self.users.resume());
        let accepted = tokio::time::timeout(ACCEPT_TIMEOUT, async {
            let mut replies = stub.stream(setup, ReceiverStream::new(outgoing)).await?;
            replies.next().await.transpose().map(|first| (replies, first))
        });
        let silent = |_| Status::deadline_exceeded(format!("nothing in {ACCEPT_TIMEOUT:?}"));
        let (mut replies, first) = accepted.await.map_err(silent)??;
        let unfinished = || Status::unavailable("the stream ended without a summary");
        self.take(first.ok_or_else(unfinished)?)?;
        self.sessions += 1;

        let sample_bytes = self.call.setup.config.frame_bytes();
        let (mut requests, mut summarised) = (Some(requests), false);
        let mut heartbeat = tokio::time::interval_at((Instant::now() + HEARTBEAT).into(), HEARTBEAT);
        heartbeat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let unsent = self.replay.has_unsent();
            let bound = IN_FLIGHT_BYTES
                .saturating_add((self.users.lead_samples as usize).saturating_mul(KEPT_LEADS * sample_bytes));
            if self.source_ended && !unsent {
                requests = None;
            }
            let sender = requests.as_ref().filter(|sender| !sender.is_closed());
            tokio::select! {
                biased;
                reply = replies.next() => match reply.transpose()? {
                    Some(reply) => summarised |= self.take(reply)?,
                    None if summarised && requests.is_none() => return Ok(()),
                    None => return Err(unfinished().into()),
                },
                Some(permit) = async { sender?.reserve().await.ok() }, if unsent => {
                    if let Some(chunk) = self.replay.next_unsent() {
                        permit.send(wire::Chunk { sample_index: Some(chunk.sample_index), data: chunk.bytes });
                    }
                }
                chunk = self.samples.next(), if !unsent && !self.source_ended && self.replay.bytes() < bound => {
                    match chunk {
                        Some(chunk) => self.keep(chunk, sample_bytes),
                        None => self.source_ended = true,
                    }
                }
                _ = heartbeat.tick() => {
                    // Lasting this long is progress too. A full queue needs no heartbeat.
                    self.outage = None;
                    if let Some(sender) = sender {
                        sender.try_send(wire::Chunk::default()).ok();
                    }
                }
            }
        }
    }

    fn keep(&mut self, mut chunk: super::Chunk, sample_bytes: usize) {
        let most = (self.chunk_bytes / sample_bytes).max(1) * sample_bytes;
        while chunk.bytes.len() > most {
            self.replay
                .push(super::Chunk { sample_index: chunk.sample_index, bytes: chunk.bytes.split_to(most) });
            chunk.sample_index = chunk.sample_index.saturating_add((most / sample_bytes) as u64);
        }
        self.replay.push(chunk);
    }

    /// Hands on a reply's contents. Returns whether it held the summary.
    fn take(&mut self, reply: Result<Reply, ConfigError>) -> anyhow::Result<bool> {
        let reply = reply.context("the server's reply is malformed")?;
        let wants_frames = || self.call.setup.config.users.iter().any(|user| user.frame.is_some());
        ensure!(
            reply.started.as_ref().is_none_or(|it| it.knows_frames || !wants_frames()),
            "the server is too old to receive frames; upgrade it, or use `barc decode`"
        );
        if let Some(room) = reply.started.and_then(|it| it.max_message_bytes.checked_sub(ENVELOPE_BYTES)) {
            self.chunk_bytes = room.min(CHUNK_BYTES as u64) as usize;
        }
        for mut batch in reply.output.batches {
            if let Some(place) = self.users.add_symbols(&batch)? {
                batch.user = place;
                self.listener.symbols(&batch)?;
            }
            self.outage = None;
        }
        for mut burst in reply.output.bursts {
            if let Some(place) = self.users.add_burst(&burst)? {
                burst.user = place;
                self.listener.burst(&burst)?;
            }
        }
        for progress in reply.output.burst_progress {
            self.users.add_burst_progress(progress)?;
            self.outage = None;
        }
        for mut frame in reply.output.frames {
            if let Some(place) = self.users.add_frame(&frame)? {
                frame.user = place;
                self.listener.frame(&frame)?;
            }
        }
        for progress in reply.output.frame_progress {
            self.users.add_frame_progress(progress)?;
            self.outage = None;
        }
        let summarised = reply.summary.is_some();
        if let Some(stats) = reply.summary.map(|summary| summary.stats).or(reply.stats) {
            let blanked_samples = self.input.blanked_samples.max(stats.input.blanked_samples);
            if stats.input.samples >= self.input.samples {
                self.input = stats.input;
            }
            self.input.blanked_samples = blanked_samples;
            self.users.add_stats(stats.users);
            self.listener.stats(&self.users.stats());
        }
        if let Some(user) = reply.added {
            let (label, id) = (&user.label, &self.call.setup.id);
            self.listener.notice(&format!("user {label} was added; `barc watch {id}` gives its symbols"));
            self.users.add(user);
        }
        if let Some(user) = reply.removed {
            self.listener.notice(&format!("user {} was removed; its output ends here", user.label));
            self.users.remove(user)?;
        }
        self.replay.keep_from(self.users.needed_from());
        Ok(summarised)
    }
}
