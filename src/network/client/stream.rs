//! A stream of samples that moves to another server when its own goes away.

use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tokio_util::sync::CancellationToken;
use tonic::{Code, Request, Status};

use super::remote::{Servers, Stub, explain};
use super::replay::Replay;
use super::tally::Tally;
use super::{Listener, Samples, Summary};
use crate::network::wire::{self, Reply, SESSION_ID_KEY, Setup, pb};

/// Unanswered samples kept beyond those that acquisition needs. Sending waits when they reach this.
const IN_FLIGHT_BYTES: usize = 32 << 20;
/// The most sent in one message.
const MESSAGE_BYTES: usize = 256 << 10;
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
    /// How far before a resume point a new session starts, so that it is locked on reaching it.
    lead_samples: u64,
    tallies: Vec<Tally>,
    source_ended: bool,
    sessions: u64,
    /// The most that any session reported; replayed samples would count twice in a sum.
    blanked_samples: u64,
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
        if self.setup.id.is_empty() {
            self.setup.id = format!("{:016x}", rand::random::<u64>());
        }
        let stub = self.servers.connect().await?;
        let (lead_samples, users) = (self.setup.config.acquisition_samples(), self.setup.config.users.len());
        let stream = Stream {
            call: self,
            samples,
            listener,
            replay: Replay::default(),
            lead_samples,
            tallies: vec![Tally::default(); users],
            source_ended: false,
            sessions: 0,
            blanked_samples: 0,
            outage: None,
        };
        stream.run(stub).await
    }
}

impl<S: Samples, L: Listener> Stream<'_, S, L> {
    async fn run(mut self, mut stub: Stub) -> anyhow::Result<Summary> {
        loop {
            match self.session(stub).await {
                Ok(()) => break,
                Err(Break::Fatal(error)) => return Err(error),
                Err(Break::Server(status)) => stub = self.reconnect(&status).await?,
            }
        }
        let users = self.tallies.iter().map(Tally::stats).collect();
        Ok(Summary {
            users,
            blanked_samples: self.blanked_samples,
            reconnections: self.sessions.saturating_sub(1),
        })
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

    /// The configuration of the next session, which is given everything that is still kept.
    fn resumption(&mut self) -> pb::StreamRequest {
        self.replay.rewind();
        for (user, tally) in self.call.setup.config.users.iter_mut().zip(&mut self.tallies) {
            user.resume = tally.next;
            tally.end_session();
        }
        (&self.call.setup).into()
    }

    async fn session(&mut self, mut stub: Stub) -> Result<(), Break> {
        let (requests, outgoing) = mpsc::channel(2);
        requests.try_send(self.resumption()).context("the request queue is new")?;
        let mut request = Request::new(ReceiverStream::new(outgoing));
        request.metadata_mut().insert(SESSION_ID_KEY, self.call.setup.id.parse().context("--session-id")?);
        let accepted = tokio::time::timeout(ACCEPT_TIMEOUT, async {
            let mut replies = stub.stream(request).await?.into_inner();
            replies.message().await.map(|first| (replies, first))
        });
        let silent = |_| Status::deadline_exceeded(format!("nothing in {ACCEPT_TIMEOUT:?}"));
        let (mut replies, first) = accepted.await.map_err(silent)??;
        let unfinished = || Status::unavailable("the stream ended without a summary");
        self.take(first.ok_or_else(unfinished)?)?;
        self.sessions += 1;

        let sample_bytes = self.call.setup.config.format.bytes_per_sample();
        let bound =
            IN_FLIGHT_BYTES.saturating_add((self.lead_samples as usize).saturating_mul(3 * sample_bytes));
        let (mut requests, mut summarised) = (Some(requests), false);
        let mut heartbeat = tokio::time::interval_at((Instant::now() + HEARTBEAT).into(), HEARTBEAT);
        heartbeat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let unsent = self.replay.has_unsent();
            if self.source_ended && !unsent {
                requests = None;
            }
            let sender = requests.as_ref().filter(|sender| !sender.is_closed());
            tokio::select! {
                biased;
                reply = replies.message() => match reply? {
                    Some(reply) => summarised |= self.take(reply)?,
                    None if summarised && requests.is_none() => return Ok(()),
                    None => return Err(unfinished().into()),
                },
                Some(permit) = async { sender?.reserve().await.ok() }, if unsent => {
                    if let Some(chunk) = self.replay.next_unsent() {
                        permit.send(wire::Chunk { sample_index: Some(chunk.sample_index), data: chunk.bytes }.into());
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
                    let _ = sender.map(|sender| sender.try_send(wire::Chunk::default().into()).is_ok());
                }
            }
        }
    }

    fn keep(&mut self, mut chunk: super::Chunk, sample_bytes: usize) {
        while chunk.bytes.len() > MESSAGE_BYTES {
            self.replay.push(super::Chunk {
                sample_index: chunk.sample_index,
                bytes: chunk.bytes.split_to(MESSAGE_BYTES),
            });
            chunk.sample_index = chunk.sample_index.saturating_add((MESSAGE_BYTES / sample_bytes) as u64);
        }
        self.replay.push(chunk);
    }

    /// Hands on a reply's contents. Returns whether it held the summary.
    fn take(&mut self, reply: pb::StreamResponse) -> anyhow::Result<bool> {
        let reply = Reply::try_from(reply).context("the server's reply is malformed")?;
        for batch in &reply.output.batches {
            let tally = self
                .tallies
                .get_mut(batch.user)
                .ok_or_else(|| anyhow!("the server named an unknown user"))?;
            tally.add_symbols(batch)?;
            self.listener.symbols(batch)?;
            self.outage = None;
        }
        let answered = self.tallies.iter().map(|tally| tally.next.map_or(0, |next| next.sample_index)).min();
        self.replay.keep_from(answered.unwrap_or(0).saturating_sub(self.lead_samples));

        let summarised = reply.summary.is_some();
        if let Some(stats) = reply.summary.map(|summary| summary.stats).or(reply.stats) {
            self.blanked_samples = self.blanked_samples.max(stats.input.blanked_samples);
            self.tallies.iter_mut().zip(stats.users).for_each(|(tally, stats)| tally.add_stats(stats));
            self.listener.stats(&self.tallies.iter().map(Tally::stats).collect::<Vec<_>>());
        }
        Ok(summarised)
    }
}
