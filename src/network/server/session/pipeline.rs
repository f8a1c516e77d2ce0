//! A session as the compute threads run it: in turns of bounded time and output.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Buf;
use tokio::sync::mpsc;

use super::steering::Steered;
use super::turn::{Ending, Input, Turn};
use crate::network::server::pool::Checkpoint;
use crate::network::server::registry::{Command, Entry, View};
use crate::network::wire::Chunk;
use crate::settings::C32;
use crate::settings::config::{ConfigError, Reception, SessionConfig, UserConfig};
use crate::signal::session::BRIDGED_PERIODS;

/// A turn ends once it has lasted this long and another waits.
const TURN_TIME: Duration = Duration::from_millis(1);
/// It ends in any case after this long, or with this much to say. Each end wakes two threads.
const LONGEST_TURN: Duration = Duration::from_millis(4);
pub(super) const TURN_BYTES: usize = 32 << 10;
const MIN_SLICE_SAMPLES: usize = 256;
const FIRST_SLICE_SAMPLES: usize = 4096;
const MAX_SLICE_SAMPLES: usize = 1 << 16;
/// What a user adds to a turn beside its symbols and its channel: batches, statistics and a label.
const USER_TURN_BYTES: usize = 2 << 10;
/// What a frame takes in a reply beside its payload, with a long label.
const FRAME_BYTES: usize = 512;
/// With joint detection, so many of a user's frames are allowed for at one time.
const OVERLAPPING_FRAMES: f64 = 8.0;
const STATS_PERIOD: Duration = Duration::from_secs(1);

/// In tests, the pipeline of a session with this id panics.
#[cfg(test)]
pub(super) const FAULTY_SESSION: &str = "faulty";

/// What a pipeline is given. Commands overtake the samples.
pub(super) struct Inbox {
    pub inputs: mpsc::UnboundedReceiver<Input>,
    pub commands: mpsc::Receiver<Command>,
}

pub(super) struct Pipeline {
    entry: Arc<Entry>,
    inbox: Inbox,
    /// Taken from the inbox and not yet finished.
    input: Option<Input>,
    command: Option<Command>,
    /// Samples per call to the session. It follows the detector's speed, up to `max_slice`.
    slice: usize,
    max_slice: usize,
    stats_sent: Instant,
    steered: Steered,
    checkpoint: Checkpoint,
}

/// About how many bytes of reply one sample gives rise to.
pub(super) fn reply_bytes_per_sample(config: &SessionConfig) -> f64 {
    let per_sample = config.users.iter().map(|user| {
        let bits = user.modulation.bits_per_symbol();
        let per_symbol =
            1 + bits + 8 * usize::from(config.soft_symbols) + 4 * bits * usize::from(config.llrs);
        let symbols = if user.reception == Reception::Frames { 0.0 } else { per_symbol as f64 };
        let frames = frame_bytes_per_symbol(user) * if config.joint { OVERLAPPING_FRAMES } else { 1.0 };
        (symbols + frames) / config.samples_per_symbol(user)
    });
    per_sample.sum()
}

/// For the shortest frames, one after the other.
fn frame_bytes_per_symbol(user: &UserConfig) -> f64 {
    let Some(format) = &user.frame else { return 0.0 };
    let payload = if format.allows(1) { 1 } else { format.payload_bytes() };
    (FRAME_BYTES + payload) as f64 / format.symbols(payload, user.modulation) as f64
}

/// The most that a turn's replies exceed `TURN_BYTES` by. One slice can release all that acquisition held
/// back, with a gap's symbols, and be followed by statistics and the summary.
pub(super) fn largest_turn_bytes(config: &SessionConfig) -> usize {
    let longest = config.users.iter().map(|user| user.code.chips().len()).max().unwrap_or(0);
    let gap = BRIDGED_PERIODS * longest as f64 * config.samples_per_chip();
    let samples = config.acquisition_samples() as f64 + gap + MIN_SLICE_SAMPLES as f64;
    let taps: usize = config.users.iter().map(|user| user.paths * config.antennas).sum();
    let reports = config.users.len() * USER_TURN_BYTES + 2 * taps * size_of::<C32>();
    (samples * reply_bytes_per_sample(config)) as usize + reports
}

impl Pipeline {
    pub fn new(entry: Arc<Entry>, inbox: Inbox, mut steered: Steered, checkpoint: Checkpoint) -> Self {
        let asked = checkpoint.clone();
        steered.session.set_checkpoint(move || asked.pass());
        let (slice, max_slice, stats_sent) = (0, 0, Instant::now());
        let mut pipeline = Self {
            entry,
            inbox,
            input: None,
            command: None,
            slice,
            max_slice,
            stats_sent,
            steered,
            checkpoint,
        };
        pipeline.size_slices();
        pipeline
    }

    /// Waits until a turn would have something to do.
    pub async fn ready(&mut self) {
        tokio::select! {
            biased;
            Some(command) = self.inbox.commands.recv() => self.command = Some(command),
            () = async {}, if self.input.is_some() => {}
            input = self.inbox.inputs.recv(), if self.input.is_none() => self.input = Some(input.unwrap_or(Input::End(Ending::Closed))),
            () = self.entry.ending.cancelled() => {}
        }
    }

    /// Has one turn, and gives the state after it. A command takes a whole turn.
    pub fn turn(&mut self) -> (Turn, View) {
        #[cfg(test)]
        assert_ne!(self.entry.id, FAULTY_SESSION);
        let mut turn = Turn::default();
        if let Some(reason) = self.entry.end_reason() {
            self.end(Ending::Ended(reason.into()), &mut turn);
        } else if let Some(command) = self.command.take() {
            self.steered.obey(command, &mut turn);
            self.size_slices();
        } else {
            self.work(&mut turn);
        }
        (turn, self.steered.view())
    }

    /// Works through the input that is there.
    fn work(&mut self, turn: &mut Turn) {
        let (start, mut oldest) = (Instant::now(), None);
        while turn.ending.is_none() && turn.responses.bytes < TURN_BYTES && self.has_time(start.elapsed()) {
            match self.input.take().or_else(|| self.inbox.inputs.try_recv().ok()) {
                None => break,
                Some(Input::End(ending)) => self.end(ending, turn),
                Some(Input::Samples(mut samples)) => {
                    turn.places_in_queue.extend(samples.place_in_queue.take());
                    match self.advance(&mut samples.chunk, turn) {
                        Err(error) => self.end(Ending::Failed(error.into()), turn),
                        Ok(()) if samples.chunk.data.is_empty() => oldest = oldest.or(Some(samples.due)),
                        Ok(()) => self.input = Some(Input::Samples(samples)),
                    }
                }
            }
        }
        let timed = self.steered.roster.setup.stats_interval_samples.is_none();
        if timed && turn.ending.is_none() && self.stats_sent.elapsed() >= STATS_PERIOD {
            self.report(turn);
        }
        if let Some(due) = oldest {
            self.steered.reservation.shared.metrics.processed(due.elapsed());
        }
    }

    fn has_time(&self, spent: Duration) -> bool {
        spent < TURN_TIME || spent < LONGEST_TURN && !self.checkpoint.is_awaited()
    }

    /// Processes the first slice of a chunk and removes it.
    fn advance(&mut self, chunk: &mut Chunk, turn: &mut Turn) -> Result<(), ConfigError> {
        if let Some(index) = chunk.sample_index.take() {
            let output = self.steered.session.seek(index);
            self.steered
                .emit(output.map_err(|e| ConfigError::new("chunk.sample_index", e.to_string()))?, turn);
            if self.steered.session.input_stats().samples == 0 {
                self.steered.start_at(index);
            }
        }
        let (setup, input) = (&self.steered.roster.setup, self.steered.session.input_stats());
        let until_stats =
            setup.stats_interval_samples.map_or(u64::MAX, |every| every - input.samples % every);
        let samples = until_stats.min(self.slice as u64) as usize;
        let whole = samples * setup.config.frame_bytes() - input.pending_bytes;
        let bytes = whole.min(chunk.data.len());
        self.entry.taps.offer(input.next_sample_index, input.pending_bytes, &chunk.data[..bytes]);
        self.steered.level.add(&setup.config, input.pending_bytes, &chunk.data[..bytes]);
        let start = Instant::now();
        let output = self.steered.session.push(&chunk.data[..bytes]);
        match start.elapsed() {
            spent if spent > TURN_TIME => self.slice = (self.slice / 2).max(MIN_SLICE_SAMPLES),
            spent if spent < TURN_TIME / 3 && bytes == whole => {
                self.slice = (self.slice * 2).min(self.max_slice)
            }
            _ => {}
        }
        chunk.data.advance(bytes);
        self.entry.backlog.processed(bytes);
        self.steered.emit(output, turn);
        if bytes == whole && samples as u64 == until_stats {
            self.report(turn);
        }
        Ok(())
    }

    fn end(&mut self, ending: Ending, turn: &mut Turn) {
        // A session that is cut short leaves its last, incomplete symbols to the one that resumes it.
        let output = match ending {
            Ending::Closed => self.steered.session.finish(),
            _ => self.steered.session.suspend(),
        };
        self.steered.emit(output, turn);
        turn.ending = Some(ending);
    }

    fn report(&mut self, turn: &mut Turn) {
        turn.responses.add_stats(&self.steered.stats(), &self.steered.roster.setup.labels);
        self.stats_sent = Instant::now();
    }

    fn size_slices(&mut self) {
        let most = (TURN_BYTES as f64 / reply_bytes_per_sample(&self.steered.roster.setup.config)) as usize;
        self.max_slice = most.clamp(MIN_SLICE_SAMPLES, MAX_SLICE_SAMPLES);
        self.slice = self.max_slice.min(FIRST_SLICE_SAMPLES);
    }
}
