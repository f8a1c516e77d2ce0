//! A session's task: it reads chunks into a bounded queue, has the compute threads work on them,
//! and sends what they produce. While the client reads nothing, the task reads nothing either.

use std::future::pending;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::{Semaphore, mpsc};
use tonic::{Code, Status};

use super::Shared;
use super::pipeline::{Ending, Input, Pipeline, TURN_BYTES, Turn};
use super::pool::{Account, Pool};
use super::refusal::Refusal;
use super::registry::{Outcome, Registration};
use super::transport::Messages;
use crate::network::wire::pb::stream_request::Payload;
use crate::network::wire::{Chunk, SESSION_ID_KEY, Setup, decode, pb};
use crate::{ConfigError, SampleFormat};

/// Samples waiting for a turn. A chunk counts for at most half, so two large ones may wait.
const QUEUE_BYTES: usize = 128 << 10;
/// What a chunk costs in the queue beside its samples.
const CHUNK_BYTES: usize = 128;
/// The queue, and a turn's replies at each step on their way out.
pub(super) const BUFFER_BYTES: usize = QUEUE_BYTES + 6 * TURN_BYTES;

pub(super) type Replies = mpsc::Sender<Result<pb::StreamResponse, Status>>;

/// What the transport knows about a call.
pub(super) struct Caller {
    pub peer: SocketAddr,
    /// The session id in the metadata.
    pub id: Option<String>,
}

impl Caller {
    /// The one id that the metadata and the message name between them; empty if neither does.
    pub fn session_id(&self, in_message: String) -> Result<String, ConfigError> {
        match &self.id {
            Some(id) if in_message.is_empty() => Ok(id.clone()),
            Some(id) if *id != in_message => {
                Err(ConfigError::new("session_id", format!("differs from the metadata {SESSION_ID_KEY}")))
            }
            _ => Ok(in_message),
        }
    }

    /// Checks this caller's configuration.
    pub fn setup(&self, shared: &Shared, mut config: pb::Config) -> Result<Setup, Status> {
        config.session_id = self.session_id(config.session_id)?;
        shared.limits.check(config)
    }
}

/// A pipeline between its turns.
pub(super) struct Runner<'a> {
    registration: &'a Registration,
    pool: &'a Pool,
    account: Account,
    pipeline: Option<Pipeline>,
}

impl<'a> Runner<'a> {
    pub async fn start(
        registration: &'a Arc<Registration>,
        inbox: mpsc::UnboundedReceiver<Input>,
    ) -> Result<Self, Status> {
        let (mut account, owned) = (Account::default(), registration.clone());
        let pool = registration.shared.pools.suiting(&registration.entry.setup.config);
        let built = pool.run(&mut account, move || Pipeline::new(owned, inbox)).await;
        let pipeline = built.inspect_err(|_| registration.end(Outcome::Panicked))??;
        Ok(Self { registration, pool, account, pipeline: Some(pipeline) })
    }

    /// Waits for input and has one turn at it.
    pub async fn turn(&mut self) -> Result<Turn, Status> {
        let mut pipeline = self.pipeline.take().expect("no turn follows a failed one");
        pipeline.ready().await;
        let work = move || (pipeline.turn(), pipeline);
        let done = self.pool.run(&mut self.account, work).await;
        let (turn, pipeline) = done.inspect_err(|_| self.registration.end(Outcome::Panicked))?;
        self.pipeline = Some(pipeline);
        Ok(turn)
    }
}

/// Serves one `Stream` call, until it ends or its client goes away.
pub(super) async fn run(shared: Arc<Shared>, caller: Caller, requests: Messages, replies: Replies) {
    // The session leaves the table before its client hears the end, so its id is free at once.
    let ended = tokio::select! {
        biased;
        () = replies.closed() => return,
        ended = serve(&shared, caller, requests, &replies) => ended,
    };
    if let Err(status) = ended {
        replies.send(Err(status)).await.ok();
    }
}

pub(super) fn draining() -> Status {
    Refusal::Draining.status("this server is shutting down; try another")
}

async fn serve(
    shared: &Arc<Shared>,
    caller: Caller,
    mut requests: Messages,
    replies: &Replies,
) -> Result<(), Status> {
    let first = shared.draining.run_until_cancelled(requests.recv()).await.ok_or_else(draining)?;
    let first = first.transpose()?.map(|message| decode::<pb::StreamRequest>(message.join())).transpose()?;
    let Some(Payload::Config(config)) = first.and_then(|request| request.payload) else {
        return Err(ConfigError::new("config", "is missing; send it in the first message").into());
    };
    let registration = Registration::new(shared, caller.setup(shared, config)?, caller.peer, BUFFER_BYTES)?;
    let (queue, inbox) = mpsc::unbounded_channel();
    let runner = Runner::start(&registration, inbox).await?;
    let reading = async {
        let read = read(&mut requests, registration.entry.setup.config.format, &queue);
        let ending = match shared.draining.run_until_cancelled(read).await {
            Some(Ok(())) => Ending::Closed,
            Some(Err(status)) => Ending::Failed(status),
            None => Ending::Draining,
        };
        queue.send(Input::End(ending)).ok();
        pending().await
    };
    tokio::select! {
        biased;
        never = reading => never,
        ended = answer(runner, replies) => ended,
    }
}

/// Queues chunks until the client has sent them all. A chunk is accepted once it is in the queue.
async fn read(
    requests: &mut Messages,
    format: SampleFormat,
    queue: &mpsc::UnboundedSender<Input>,
) -> Result<(), Status> {
    let space = Arc::new(Semaphore::new(QUEUE_BYTES));
    while let Ok(mut most) = space.clone().acquire_many_owned(QUEUE_BYTES as u32 / 2).await
        && let Some(message) = requests.recv().await.transpose()?
    {
        let (arrived, mut room) =
            (Instant::now(), most.split((message.len() + CHUNK_BYTES).min(QUEUE_BYTES / 2)));
        for chunk in message.into_chunks().or_else(|other| read_chunk(decode(other.join())?, format))? {
            queue.send(Input::Chunk(chunk, arrived, room.take())).ok();
        }
    }
    Ok(())
}

fn read_chunk(request: pb::StreamRequest, format: SampleFormat) -> Result<Vec<Chunk>, Status> {
    let chunk = match request.payload {
        // A few samples must not keep a message full of unknown fields in memory.
        Some(Payload::Chunk(chunk)) => {
            Chunk::new(pb::SampleChunk { data: chunk.data.to_vec().into(), ..chunk }, format)
        }
        Some(Payload::Config(_)) => Err(ConfigError::new("config", "came twice; after it, send only chunks")),
        None => Err(ConfigError::new("chunk", "is missing; put one in every message after the first")),
    };
    Ok(vec![chunk?])
}

async fn answer(mut runner: Runner<'_>, replies: &Replies) -> Result<(), Status> {
    let send = async |reply| replies.send(Ok(reply)).await.map_err(|_| Status::cancelled("the client left"));
    let registration = runner.registration;
    let started = pb::SessionStarted {
        session_id: registration.entry.setup.id.clone(),
        acquisition_samples: registration.entry.setup.config.acquisition_samples(),
        max_message_bytes: registration.shared.limits.max_message_size as u64,
    };
    send(pb::StreamResponse { started: Some(started), ..Default::default() }).await?;
    loop {
        let Turn { replies, ending, .. } = runner.turn().await?;
        let summary = replies.last().and_then(|reply| reply.summary.as_ref());
        let resume = summary.and_then(|summary| summary.resume_points.iter().map(|p| p.sample_index).min());
        for reply in replies {
            send(reply).await?;
        }
        let (outcome, result) = match ending {
            None => continue,
            Some(Ending::Closed) => (Outcome::Completed, Ok(())),
            Some(Ending::Draining) => (Outcome::Drained, Err(resume_elsewhere(resume.unwrap_or(0)))),
            Some(Ending::Failed(status)) if status.code() == Code::DeadlineExceeded => {
                (Outcome::Idle, Err(status))
            }
            Some(Ending::Failed(status)) => (Outcome::Rejected, Err(status)),
        };
        registration.end(outcome);
        return result;
    }
}

fn resume_elsewhere(sample_index: u64) -> Status {
    let mut status = Status::unavailable(format!(
        "the server is shutting down; resume elsewhere at sample {sample_index}, with the summary's resume points"
    ));
    status.metadata_mut().insert("barc-resume-sample-index", sample_index.into());
    status
}
