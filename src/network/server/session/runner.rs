//! Takes a session from its admission to its end, a turn at a time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::time::sleep;
use tonic::Status;

use super::admission::{REPLY_COPIES, Registration, admit};
use super::pipeline::{Inbox, Pipeline, TURN_BYTES, reply_bytes_per_sample};
use super::steering::Steered;
use super::turn::{Ending, Input, Samples, Turn};
use crate::network::server::layers::Room;
use crate::network::server::pool::Worker;
use crate::network::server::refusal::Refusal;
use crate::network::server::registry::{Entry, Origin, Waits};
use crate::network::server::shared::Shared;
use crate::network::wire::{Chunk, Response, Setup};

/// A usual turn's replies at each step on their way out.
pub(super) const REPLY_BUFFER_BYTES: usize = 6 * TURN_BYTES;
/// How long an acquisition may hold up an end that was asked for. Its symbols are then dropped.
const END_GRACE: Duration = Duration::from_secs(1);
/// The changes to its users that may wait for a session.
const COMMANDS: usize = 64;

pub(super) struct Runner {
    /// Before the registration, so that a session is cancelled by the time that its id is free.
    worker: Worker,
    registration: Registration,
    /// `None` during a turn, and after the last.
    pipeline: Option<Pipeline>,
}

impl Runner {
    /// Admits a session that also needs `buffer_bytes`, and gives the queue for its samples.
    pub async fn start(
        shared: &Arc<Shared>,
        setup: Setup,
        origin: Origin,
        buffer_bytes: usize,
        steerable: bool,
    ) -> Result<(Self, mpsc::UnboundedSender<Input>), Status> {
        let ((queue, inputs), (steer, mut commands)) = (mpsc::unbounded_channel(), mpsc::channel(COMMANDS));
        if !steerable {
            commands.close();
        }
        let (mut registration, reservation) = admit(shared, setup, origin, buffer_bytes, steer)?;
        let (entry, view) = (registration.entry.clone(), registration.entry.view());
        let mut fail = |ending| close(&mut registration, ending, 0).expect_err("a failure is an error");
        let crew = shared
            .pools
            .crew(&view.roster.setup.config, &entry.origin.owner)
            .map_err(|it| fail(Ending::Failed(it)))?;
        let mut worker = Worker::new(crew, &entry.origin.owner);
        let checkpoint = worker.checkpoint();
        let built = worker.run(move || {
            let steered = Steered::new(view, reservation)?;
            Ok::<_, Status>(Pipeline::new(entry, Inbox { inputs, commands }, steered, checkpoint))
        });
        let built = built.await.map_err(|status| fail(Ending::Panicked(status)))?;
        let pipeline = Some(built.map_err(|status| fail(Ending::Failed(status)))?);
        Ok((Self { worker, registration, pipeline }, queue))
    }

    pub fn entry(&self) -> &Arc<Entry> {
        &self.registration.entry
    }

    /// Waits for input and has one turn at it. The last turn also gives the call's result, and the
    /// session has left the table by then.
    pub async fn turn(&mut self) -> (Vec<Response>, Option<Result<(), Status>>) {
        let mut pipeline = self.pipeline.take().expect("no turn follows the last");
        pipeline.ready().await;
        let entry = &self.registration.entry;
        let overdue = async {
            entry.ending.cancelled().await;
            sleep(END_GRACE).await;
        };
        let lost = |ending| (Turn { ending: Some(ending), ..Turn::default() }, entry.view());
        let (mut turn, view) = tokio::select! {
            biased;
            done = self.worker.run(move || (pipeline.turn(), pipeline)) => match done {
                Ok((outcome, pipeline)) => {
                    // Its memory is free even if the sender never reads the last replies.
                    self.pipeline = outcome.0.ending.is_none().then_some(pipeline);
                    outcome
                }
                Err(status) => lost(Ending::Panicked(status)),
            },
            () = overdue => {
                self.worker.cancel();
                lost(Ending::Ended(entry.end_reason().unwrap_or_default().into()))
            }
        };
        if turn.ending.as_ref().is_some_and(|ending| !matches!(ending, Ending::Panicked(_))) {
            turn.responses.add_summary(&view.summary());
        }
        let resume_at = view.resume_points.iter().map(|point| point.sample_index).min().unwrap_or(0);
        self.registration.publish(&turn.responses.messages, view, turn.departed);
        turn.crew.into_iter().for_each(|crew| self.worker.transfer(crew));
        turn.answer.into_iter().for_each(|answer| answer());
        (turn.responses.messages, turn.ending.map(|ending| close(&mut self.registration, ending, resume_at)))
    }
}

fn close(registration: &mut Registration, ending: Ending, resume_at: u64) -> Result<(), Status> {
    let (outcome, result) = ending.verdict(resume_at);
    registration.close(outcome, result.as_ref().err().map_or("", Status::message));
    result
}

/// Runs a whole session on one chunk.
pub(in crate::network::server) async fn decode(
    shared: &Arc<Shared>,
    setup: Setup,
    origin: Origin,
    chunk: Chunk,
) -> Result<Vec<Response>, Status> {
    let (bytes, config) = (chunk.data.len(), &setup.config);
    let reply_bytes = ((bytes / config.frame_bytes()) as f64 * reply_bytes_per_sample(config)) as usize;
    let what = "the reply (use Stream for this much)";
    Refusal::MaxMessageSize.check(what, reply_bytes, "bytes", shared.limits.max_message_size)?;
    // Nobody would get statistics from before the end.
    let setup = Setup { stats_interval_samples: None, ..setup };
    let buffer_bytes = REPLY_BUFFER_BYTES + bytes + REPLY_COPIES * reply_bytes;
    let (mut runner, queue) = Runner::start(shared, setup, origin, buffer_bytes, false).await?;
    queue_whole(runner.entry(), &queue, chunk);
    drop(queue);
    let mut all = Vec::new();
    loop {
        let (responses, result) = runner.turn().await;
        all.extend(responses);
        if let Some(result) = result {
            return result.map(|()| all);
        }
    }
}

/// Queues samples that did not have to be waited for.
fn queue_whole(entry: &Entry, queue: &mpsc::UnboundedSender<Input>, chunk: Chunk) {
    let waits = Waits { held: Duration::ZERO, starved: Duration::ZERO, signal_seconds: None };
    entry.backlog.queued(chunk.data.len(), &waits);
    let samples = Samples { chunk, due: Instant::now(), place_in_queue: None, _room: Room::default() };
    queue.send(Input::Samples(samples)).ok();
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::super::pipeline::{FAULTY_SESSION, largest_turn_bytes};
    use super::*;
    use crate::network::server::registry::Outcome;
    use crate::network::server::settings::Settings;
    use crate::settings::code::Code;
    use crate::settings::config::{SessionConfig, UserConfig};

    fn noise(samples: u64) -> bytes::Bytes {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        (0..2 * samples).flat_map(|_| random.random_range(-1f32..1.0).to_le_bytes()).collect()
    }

    #[tokio::test]
    async fn the_largest_turn_is_within_what_is_reserved_for_it() {
        let shared = Shared::new(&Settings::ephemeral()).unwrap();
        let mut largest_of_all = 0;
        for (acquisition_symbols, gap_symbols, joint) in
            [(8192, 0, false), (32, 256, false), (32, 1000, false), (512, 256, true)]
        {
            let user = UserConfig::new(Code::named("walsh:8:5").unwrap());
            let users = vec![UserConfig { acquisition_symbols: Some(acquisition_symbols), ..user }; 16];
            let config = SessionConfig { soft_symbols: true, llrs: true, joint, ..SessionConfig::new(users) };
            let (samples, reserved) =
                (config.acquisition_samples() - 8, largest_turn_bytes(&config) + TURN_BYTES);
            let setup = Setup { labels: vec!["x".repeat(256); 16], ..Setup::new(config) };
            let (mut runner, queue) =
                Runner::start(&shared, setup, Origin::local(&shared), 0, false).await.unwrap();
            for index in [0, samples + 8 * gap_symbols] {
                let chunk = Chunk { sample_index: Some(index), data: noise(samples) };
                queue_whole(runner.entry(), &queue, chunk);
            }
            drop(queue);
            let mut largest = 0;
            while runner.pipeline.is_some() {
                largest = largest.max(runner.turn().await.0.iter().map(Response::bytes).sum());
            }
            assert!(largest <= reserved, "{largest} of {reserved}, with {acquisition_symbols} held back");
            largest_of_all = largest.max(largest_of_all);
        }
        assert!(largest_of_all > REPLY_BUFFER_BYTES, "no turn was larger than a usual one");
    }

    #[tokio::test]
    async fn a_panic_ends_only_its_own_session() {
        let shared = Shared::new(&Settings::ephemeral()).unwrap();
        let origin = Origin::local(&shared);
        let run = async |id: &str| {
            let config = SessionConfig::new(vec![UserConfig::new(Code::named("walsh:32:5").unwrap())]);
            let chunk = Chunk { sample_index: None, data: vec![0; 8 * 3200].into() };
            decode(&shared, Setup { id: id.into(), ..Setup::new(config) }, origin.clone(), chunk).await
        };
        let panics = shared.pools.threads() + 1;
        for _ in 0..panics {
            let (faulty, sound) = tokio::join!(run(FAULTY_SESSION), run("sound"));
            assert_eq!(faulty.unwrap_err().code(), tonic::Code::Internal);
            assert_eq!(sound.unwrap().iter().map(Response::symbols).sum::<u64>(), 100);
        }
        let series = format!(
            "barc_sessions_ended_total{{outcome=\"{}\"}} {panics}\n",
            <&str>::from(Outcome::Panicked)
        );
        assert!(shared.metrics.render().contains(&series));
        assert_eq!(shared.memory.reserved(), 0);
    }
}
