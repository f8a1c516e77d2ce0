//! A session as the compute threads run it: in turns of bounded time and output.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Buf;
use prost::Message;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tonic::Status;

use super::registry::{Outcome, Registration};
use crate::network::wire::{Chunk, Stats, pb};
use crate::{ConfigError, Output, ResumePoint, Session, SessionConfig};

/// A turn ends once it has lasted this long, or has this much to say.
const TURN_TIME: Duration = Duration::from_millis(1);
pub(super) const TURN_BYTES: usize = 32 << 10;
/// Several users can finish acquiring at once; their symbols then take several replies.
const REPLY_BYTES: usize = 512 << 10;
const MIN_SLICE_SAMPLES: usize = 256;
const MAX_SLICE_SAMPLES: usize = 1 << 16;
const STATS_PERIOD: Duration = Duration::from_secs(1);

/// What a pipeline is given, in order.
pub(super) enum Input {
    /// Samples, when they arrived, and their room in the queue.
    Chunk(Chunk, Instant, Option<OwnedSemaphorePermit>),
    End(Ending),
}

/// Why there are no more samples.
pub(super) enum Ending {
    /// The client has sent them all.
    Closed,
    Draining,
    Failed(Status),
}

/// What one turn produced.
#[derive(Default)]
pub(super) struct Turn {
    pub replies: Vec<pb::StreamResponse>,
    /// Set in the last turn, whose last reply has the summary.
    pub ending: Option<Ending>,
    bytes: usize,
}

pub(super) struct Pipeline {
    session: Session,
    inbox: mpsc::UnboundedReceiver<Input>,
    /// Taken from the inbox and not yet finished.
    current: Option<Input>,
    /// Samples per call to the session. It follows the detector's speed, up to `max_slice`.
    slice: usize,
    max_slice: usize,
    stats_sent: Instant,
    resume_points: Vec<ResumePoint>,
    /// Keeps the session's memory leased until a compute thread has let go of it.
    registration: Arc<Registration>,
}

/// About how many bytes of reply one sample gives rise to.
pub(super) fn reply_bytes_per_sample(config: &SessionConfig) -> f64 {
    let samples_per_chip = config.front_end.map_or(1.0, |front_end| front_end.samples_per_chip());
    let per_chip = config.users.iter().map(|user| {
        let bits = user.modulation.bits_per_symbol();
        let per_symbol =
            1 + bits + 8 * usize::from(config.soft_symbols) + 4 * bits * usize::from(config.llrs);
        per_symbol as f64 / user.code.chips().len() as f64
    });
    per_chip.sum::<f64>() / samples_per_chip
}

impl Pipeline {
    pub fn new(
        registration: Arc<Registration>,
        inbox: mpsc::UnboundedReceiver<Input>,
    ) -> Result<Self, ConfigError> {
        let config = &registration.entry.setup.config;
        let max_slice = (TURN_BYTES as f64 / reply_bytes_per_sample(config)) as usize;
        let max_slice = max_slice.clamp(MIN_SLICE_SAMPLES, MAX_SLICE_SAMPLES);
        Ok(Self {
            session: Session::new(config.clone())?,
            resume_points: config.users.iter().map(|user| user.resume.unwrap_or_default()).collect(),
            inbox,
            current: None,
            slice: max_slice.min(4096),
            max_slice,
            stats_sent: Instant::now(),
            registration,
        })
    }

    /// Waits until a turn would have something to do.
    pub async fn ready(&mut self) {
        if self.current.is_none() {
            self.current = Some(self.inbox.recv().await.unwrap_or(Input::End(Ending::Closed)));
        }
    }

    /// Works through the input that is there, for one turn.
    pub fn turn(&mut self) -> Turn {
        #[cfg(test)]
        assert_ne!(self.registration.entry.setup.id, super::service::tests::FAULTY_SESSION);
        let (start, mut turn, mut oldest) = (Instant::now(), Turn::default(), None);
        while turn.ending.is_none() && turn.bytes < TURN_BYTES && start.elapsed() < TURN_TIME {
            match self.current.take().or_else(|| self.inbox.try_recv().ok()) {
                None => break,
                Some(Input::End(ending)) => self.end(ending, &mut turn),
                Some(Input::Chunk(mut chunk, arrived, room)) => {
                    drop(room);
                    match self.advance(&mut chunk, &mut turn) {
                        Err(error) => self.end(Ending::Failed(error.into()), &mut turn),
                        Ok(()) if chunk.data.is_empty() => oldest = oldest.or(Some(arrived)),
                        Ok(()) => self.current = Some(Input::Chunk(chunk, arrived, None)),
                    }
                }
            }
        }
        let timed = self.registration.entry.setup.stats_interval_samples.is_none();
        if timed && turn.ending.is_none() && self.stats_sent.elapsed() >= STATS_PERIOD {
            self.report(&mut turn);
        }
        self.registration.publish(self.stats());
        if let Some(arrived) = oldest {
            self.registration.shared.metrics.processed(arrived.elapsed());
        }
        turn
    }

    /// Processes the first slice of a chunk and removes it.
    fn advance(&mut self, chunk: &mut Chunk, turn: &mut Turn) -> Result<(), ConfigError> {
        if let Some(index) = chunk.sample_index.take() {
            let output = self.session.seek(index);
            self.emit(output.map_err(|e| ConfigError::new("chunk.sample_index", e.to_string()))?, turn);
            if self.session.input_stats().samples == 0 {
                // Symbol 0 starts where the stream does.
                let users = self.resume_points.iter_mut().zip(&self.registration.entry.setup.config.users);
                users
                    .filter(|(_, user)| user.resume.is_none())
                    .for_each(|(point, _)| point.sample_index = index);
            }
        }
        let (setup, input) = (&self.registration.entry.setup, self.session.input_stats());
        let until_stats =
            setup.stats_interval_samples.map_or(u64::MAX, |every| every - input.samples % every);
        let samples = until_stats.min(self.slice as u64) as usize;
        let whole = samples * setup.config.format.bytes_per_sample() - input.pending_bytes;
        let (bytes, start) = (whole.min(chunk.data.len()), Instant::now());
        let output = self.session.push(&chunk.data[..bytes]);
        match start.elapsed() {
            spent if spent > TURN_TIME => self.slice = (self.slice / 2).max(MIN_SLICE_SAMPLES),
            spent if spent < TURN_TIME / 3 && bytes == whole => {
                self.slice = (self.slice * 2).min(self.max_slice)
            }
            _ => {}
        }
        chunk.data.advance(bytes);
        self.emit(output, turn);
        if bytes == whole && samples as u64 == until_stats {
            self.report(turn);
        }
        Ok(())
    }

    fn end(&mut self, ending: Ending, turn: &mut Turn) {
        // A session that is cut short leaves its last, incomplete symbols to the one that resumes it.
        let output = match ending {
            Ending::Closed => self.session.finish(),
            _ => self.session.suspend(),
        };
        self.emit(output, turn);
        let resume_points = self.resume_points.iter().map(|&point| point.into()).collect();
        let summary = pb::Summary { stats: Some(self.labelled_stats()), resume_points };
        self.reply(turn, true).summary = Some(summary);
        turn.ending = Some(ending);
    }

    fn emit(&mut self, output: Output, turn: &mut Turn) {
        if let Some(gap) = output.gap {
            self.reply(turn, true).gap = Some(gap.into());
        }
        for batch in output.batches {
            self.resume_points[batch.user] = batch.next;
            let batch = pb::SymbolBatch::from(batch);
            let (before, after) = (turn.bytes, turn.bytes + size_of_val(&batch) + batch.encoded_len());
            self.reply(turn, before / REPLY_BYTES != after / REPLY_BYTES).batches.push(batch);
            turn.bytes = after;
        }
    }

    fn report(&mut self, turn: &mut Turn) {
        let stats = self.labelled_stats();
        turn.bytes += size_of_val(&*stats.users) + stats.encoded_len();
        self.reply(turn, false).stats = Some(stats);
        self.stats_sent = Instant::now();
    }

    /// The reply to add to: a `fresh` one, or else the last unless its statistics have closed it.
    fn reply<'t>(&self, turn: &'t mut Turn, fresh: bool) -> &'t mut pb::StreamResponse {
        if fresh || turn.replies.last().is_none_or(|reply| reply.stats.is_some()) {
            turn.replies.push(pb::StreamResponse::default());
            turn.bytes += size_of::<pb::StreamResponse>();
        }
        let reply = turn.replies.last_mut().expect("there is one by now");
        reply.next_sample_index = self.session.input_stats().next_sample_index;
        reply
    }

    fn stats(&self) -> Stats {
        Stats { input: self.session.input_stats(), users: self.session.user_stats() }
    }

    fn labelled_stats(&self) -> pb::SessionStats {
        self.stats().labelled(&self.registration.entry.setup.labels)
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.registration.end(Outcome::Panicked);
        }
    }
}
