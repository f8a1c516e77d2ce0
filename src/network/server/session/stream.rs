//! One `Stream` call's task.

use std::collections::VecDeque;
use std::future::pending;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::{Semaphore, mpsc};
use tonic::Status;

use super::runner::{REPLY_BUFFER_BYTES, Runner};
use super::turn::{Ending, Input, Samples};
use crate::network::server::layers::{Message, Messages, STREAM_MESSAGE_BYTES};
use crate::network::server::memory::Purpose;
use crate::network::server::registry::{Entry, Origin, Waits};
use crate::network::server::shared::Shared;
use crate::network::server::tokens::WITHDRAWN;
use crate::network::wire::{Answer, FixedUsers, Response, Setup, Started, read_chunk};
use crate::settings::config::SessionConfig;

/// Samples waiting for a turn. However large the chunks, `QUEUE_CHUNKS` may wait: on a busy server turns lie tens
/// of milliseconds apart, and each has to take all that a radio sent meanwhile.
const QUEUE_BYTES: usize = 64 << 10;
const QUEUE_CHUNKS: usize = 4;
/// More may wait of those up to the recommended size, so that a fast stream's turns are few.
const USUAL_QUEUE_CHUNKS: usize = 16;
/// What a chunk costs in the queue beside its samples.
const CHUNK_BYTES: usize = 256;

pub(in crate::network::server) type Sender = mpsc::Sender<Answer<Response>>;

/// Runs a session on the messages after its configuration.
pub(in crate::network::server) async fn serve(
    shared: &Arc<Shared>,
    setup: Setup,
    origin: Origin,
    mut messages: Messages,
    sender: &Sender,
) -> Result<(), Status> {
    let config = setup.config.clone();
    let fixed = (!origin.follows).then(|| FixedUsers::new(config.users.len()));
    let (runner, queue) = Runner::start(shared, setup, origin, REPLY_BUFFER_BYTES, true).await?;
    let entry = runner.entry().clone();
    let started = Started {
        id: entry.id.clone(),
        acquisition_samples: config.acquisition_samples(),
        max_message_bytes: shared.limits.max_message_size as u64,
        warnings: config.all_warnings().iter().map(ToString::to_string).collect(),
        knows_frames: true,
    };
    let reading = async {
        let read = read(&mut messages, &config, &entry, &queue);
        let ending = match shared.draining.run_until_cancelled(read).await {
            Some(Ok(())) => Ending::Closed,
            Some(Err(status)) => Ending::Failed(status),
            None => Ending::Draining,
        };
        entry.backlog.set_holding(false);
        queue.send(Input::End(ending)).ok();
        pending().await
    };
    let revoking = async {
        entry.origin.withdrawn.cancelled().await;
        entry.ask_to_end(WITHDRAWN.into());
        pending().await
    };
    tokio::select! {
        biased;
        never = reading => never,
        never = revoking => never,
        ended = answer(runner, started, fixed, sender) => ended,
    }
}

/// Queues chunks until the client has sent them all. A chunk is accepted once it is in the queue.
async fn read(
    messages: &mut Messages,
    config: &SessionConfig,
    entry: &Entry,
    queue: &mpsc::UnboundedSender<Input>,
) -> Result<(), Status> {
    let (places, backlog) = (Arc::new(Semaphore::new(QUEUE_BYTES)), &entry.backlog);
    let bytes_per_second = config.front_end.map(|it| it.sample_rate_hz * config.frame_bytes() as f64);
    while let Some(header) = messages.header().await? {
        let before = backlog.set_holding(true);
        let chunks = if header.length > STREAM_MESSAGE_BYTES { QUEUE_CHUNKS } else { USUAL_QUEUE_CHUNKS };
        let places_needed = (header.length + CHUNK_BYTES).min(QUEUE_BYTES / chunks) as u32;
        let place_in_queue = places.clone().acquire_many_owned(places_needed).await.ok();
        let room = messages.room(&header).await;
        let held = backlog.set_holding(false);
        let Message { bytes, room } = messages.gather(header, room).await?;
        let starved = before + backlog.set_holding(false);

        let chunk = read_chunk(bytes, config.format)?;
        let bytes = chunk.data.len();
        let signal_seconds = bytes_per_second.map(|rate| bytes as f64 / rate);
        let (behind, now) = (backlog.queued(bytes, &Waits { held, starved, signal_seconds }), Instant::now());
        let due = now.checked_sub(behind).unwrap_or(now);
        queue.send(Input::Samples(Samples { chunk, due, place_in_queue, _room: room })).ok();
    }
    Ok(())
}

async fn answer(
    mut runner: Runner,
    started: Started,
    mut fixed: Option<FixedUsers>,
    sender: &Sender,
) -> Result<(), Status> {
    let (ending, mut unsent) = (runner.entry().ending.clone(), VecDeque::from([started.into()]));
    loop {
        // A sender that reads nothing must not keep its session from being ended.
        ending.run_until_cancelled(flush(&mut unsent, sender)).await.transpose()?;
        let (mut responses, result) = runner.turn().await;
        if let Some(fixed) = &mut fixed {
            responses.iter_mut().for_each(|response| fixed.apply(response));
        }
        unsent.extend(responses);
        if let Some(result) = result {
            // The session has just given its memory back, and a sender may be slow to take these.
            let mut last_replies = runner.entry().origin.owner.memory.lease(Purpose::Session);
            last_replies.resize(unsent.iter().map(Response::bytes).sum::<usize>().min(last_replies.free()));
            return flush(&mut unsent, sender).await.and(result);
        }
    }
}

/// Dropping the future loses nothing.
async fn flush(unsent: &mut VecDeque<Response>, sender: &Sender) -> Result<(), Status> {
    while !unsent.is_empty() {
        let place = sender.reserve().await.map_err(|_| Status::cancelled("the client left"))?;
        if let Some(response) = unsent.pop_front() {
            place.send(Ok(response));
        }
    }
    Ok(())
}
