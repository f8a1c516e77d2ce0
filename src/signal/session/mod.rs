//! A session: packed samples in, symbols out, no I/O.

mod bank;
mod epoch;
mod memory;
mod output;
#[cfg(all(test, feature = "sim"))]
mod tests;
mod validate;

use bank::ReceiverBank;
use epoch::{Epochs, epoch_samples};
pub use output::{Gap, InputStats, Output};

use crate::settings::C32;
use crate::settings::config::{ConfigError, MAX_INDEX, SessionConfig, UserConfig};
use crate::signal::burst::Bursts;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::frame::Frames;
use crate::signal::frontend::{Intake, Tape, unpack};
use crate::signal::model::clock::{End, SampleClock};
use crate::signal::output::UserStats;

/// A gap is bridged with silence up to both of these, in periods of the longest code and in samples;
/// after a longer one the users start afresh.
pub(crate) const BRIDGED_PERIODS: f64 = 256.0;
const BRIDGED_SAMPLES: f64 = 1_048_576.0;
/// Fewer new samples than this are not worth waking another thread for.
const PARALLEL_SAMPLES: usize = 4096;

/// A sample index that cannot follow the samples already given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{given} is out of range; indices only go forward, so use {expected} to 2^52")]
#[non_exhaustive]
pub struct RewindError {
    /// The index given.
    pub given: u64,
    /// The lowest index allowed.
    pub expected: u64,
}

/// Detects every configured user in one stream of samples.
///
/// The symbols do not depend on how the bytes are cut into calls.
///
/// ```
/// use barc::{Code, Session, SessionConfig, UserConfig};
///
/// let code = Code::named("barker:13")?;
/// let mut session = Session::new(SessionConfig::new(vec![UserConfig::new(code)]))?;
/// let mut batches = session.push(&[0; 13 * 8 * 100]).batches;
/// batches.extend(session.finish().batches);
/// assert_eq!(batches.iter().map(|batch| batch.symbols()).sum::<usize>(), 100);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Session {
    config: SessionConfig,
    input: InputStats,
    /// The start of a sample whose other bytes have not come yet.
    partial: Vec<u8>,
    intake: Intake,
    tape: Tape,
    epochs: Epochs,
    /// Every user's id in rising order, and the next new one.
    ids: Vec<usize>,
    next_id: usize,
    bank: ReceiverBank,
    bursts: Bursts,
    frames: Frames,
    /// Of the users first configured, so that one who comes or goes changes nothing for the others.
    longest_code: usize,
    /// The indices of the stream's first sample and of the tape's, once there is a sample.
    first_samples: Option<(u64, u64)>,
    checkpoint: Checkpoint,
    ended: bool,
}

impl Session {
    /// Validates the configuration. Each user's id is its place there.
    pub fn new(mut config: SessionConfig) -> Result<Self, ConfigError> {
        config.validate()?;
        config.front_end = config.shared_front_end();
        let longest_code = config.users.iter().map(|user| user.code.chips().len()).max().unwrap_or(0);
        let (mut bank, mut bursts, mut frames) =
            (ReceiverBank::new(&config), Bursts::default(), Frames::default());
        for index in 0..config.users.len() {
            bank.add(index, &config, index)?;
            bursts.add(index, &config, &config.users[index], 0);
            frames.add(index, &config, &config.users[index], 0);
        }
        Ok(Self {
            input: InputStats::default(),
            partial: Vec::new(),
            intake: Intake::new(&config, longest_code),
            tape: Tape::new(config.antennas),
            epochs: Epochs::new(epoch_samples(&config)),
            ids: (0..config.users.len()).collect(),
            next_id: config.users.len(),
            bank,
            bursts,
            frames,
            longest_code,
            first_samples: None,
            checkpoint: Checkpoint::default(),
            ended: false,
            config,
        })
    }

    /// Starts detecting another user from the next sample on, and gives its id, which is new. Without
    /// a resume point, its symbols are counted from the stream's first sample.
    pub fn add_user(&mut self, user: UserConfig) -> Result<usize, ConfigError> {
        let mut config = self.config.clone();
        config.users.push(user);
        config.validate()?;
        if SampleClock::new(&config).decimation != SampleClock::new(&self.config).decimation {
            let problem = "lies outside the band that this session keeps; start a session that has this user";
            return Err(ConfigError::new(
                format!("users[{}].center_frequency_hz", self.config.users.len()),
                problem,
            ));
        }
        let id = self.next_id;
        let receiver = self.bank.add(id, &config, config.users.len() - 1)?;
        if let Some((receiver, (first, origin))) = receiver.zip(self.first_samples) {
            // The front end still holds some samples back, so the next one lies past the tape's end.
            let next = (self.input.next_sample_index - origin) as f64 / SampleClock::new(&config).decimation;
            receiver.join(origin, next.ceil() as i64, first);
        }
        let user = &config.users[config.users.len() - 1];
        self.bursts.add(id, &config, user, self.tape.end());
        self.frames.add(id, &config, user, self.tape.end());
        self.ids.push(id);
        (self.config, self.next_id) = (config, id + 1);
        Ok(id)
    }

    /// Stops detecting a user. Gives its last whole symbols and its statistics, or `None` if no user
    /// has this id.
    pub fn remove_user(&mut self, id: usize) -> Option<(Output, UserStats)> {
        let tape = (self.first_samples.is_some() && !self.ended).then_some(&self.tape);
        let place = self.ids.binary_search(&id).ok()?;
        let (batches, stats) = self.bank.remove(id, tape, &self.checkpoint);
        self.ids.remove(place);
        self.config.users.remove(place);
        let mut bursts = self.bursts.remove(id, tape, &self.checkpoint);
        let mut frames = self.frames.remove(id, tape, &self.checkpoint);
        Some((
            Output::new(batches, None, &mut bursts, &mut frames),
            frames.report(id, bursts.report(id, stats)),
        ))
    }

    /// The present users' ids, in rising order.
    pub fn user_ids(&self) -> Vec<usize> {
        self.ids.clone()
    }

    /// The configuration, with the present users in the order of their ids.
    pub fn config(&self) -> &SessionConfig {
        &self.config
    }

    /// Has `cancelled` asked between the steps of every acquisition, from any thread that runs one. It
    /// may take its time, to let other work run. Once it says true it must keep saying so; the session
    /// then ends, and its remaining symbols are dropped.
    pub fn set_checkpoint(&mut self, cancelled: impl Fn() -> bool + Send + Sync + 'static) {
        self.checkpoint = Checkpoint::new(cancelled);
    }

    /// Takes the next bytes. They may end inside a sample. Users run in parallel on the current rayon pool.
    pub fn push(&mut self, mut bytes: &[u8]) -> Output {
        if self.ended || bytes.is_empty() {
            return Output::default();
        }
        if self.first_samples.is_none() {
            self.restart();
        }
        let size = self.config.frame_bytes();
        let chips = (bytes.len() / size) as f64 / self.config.samples_per_chip();
        self.bank.expect(chips as usize);
        let mut partial = std::mem::take(&mut self.partial);
        if !partial.is_empty() {
            let (rest_of_sample, rest) = bytes.split_at(bytes.len().min(size - partial.len()));
            partial.extend_from_slice(rest_of_sample);
            bytes = rest;
            if partial.len() == size {
                self.take_samples(&partial);
                partial.clear();
            }
        }
        let (whole, rest) = bytes.split_at(bytes.len() / size * size);
        self.take_samples(whole);
        partial.extend_from_slice(rest);
        self.partial = partial;
        self.output(None)
    }

    /// Says that the next byte starts the sample with this index, and drops an incomplete sample. Before any
    /// sample it only sets where the stream starts; later, a step forward is a gap.
    pub fn seek(&mut self, sample_index: u64) -> Result<Output, RewindError> {
        let expected = self.input.next_sample_index;
        if !(expected..=MAX_INDEX).contains(&sample_index) {
            return Err(RewindError { given: sample_index, expected });
        }
        if self.ended {
            return Ok(Output::default());
        }
        self.partial.clear();
        self.input.next_sample_index = sample_index;
        if self.first_samples.is_none() || sample_index == expected {
            return Ok(Output::default());
        }
        let gap = Gap { sample_index: expected, samples: sample_index - expected };
        self.input.gaps += 1;
        self.input.missing_samples += gap.samples;
        let period = self.longest_code as f64 * self.config.samples_per_chip();
        if gap.samples as f64 <= (BRIDGED_PERIODS * period).min(BRIDGED_SAMPLES) {
            let silence = self.intake.silence();
            self.record(gap.samples as usize, |_, room| {
                room.chunks_exact_mut(silence.len()).for_each(|sample| sample.copy_from_slice(&silence))
            });
        } else {
            self.flush(End::Finish);
            self.restart();
        }
        Ok(self.output(Some(gap)))
    }

    /// Emits every remaining symbol. Later samples are ignored; the statistics stay.
    pub fn finish(&mut self) -> Output {
        self.end(End::Finish)
    }

    /// Like [`finish`](Self::finish), for a stream that another session will continue: a symbol
    /// whose samples have not all arrived is left to that session.
    pub fn suspend(&mut self) -> Output {
        self.end(End::Suspend)
    }

    /// The input's statistics.
    pub fn input_stats(&self) -> InputStats {
        InputStats { pending_bytes: self.partial.len(), ..self.input.clone() }
    }

    /// Each user's statistics, in the order of [`user_ids`](Self::user_ids).
    pub fn user_stats(&self) -> Vec<UserStats> {
        self.ids
            .iter()
            .map(|&id| self.frames.report(id, self.bursts.report(id, self.bank.stats(id))))
            .collect()
    }

    /// Begins a new tape at the next sample.
    fn restart(&mut self) {
        self.intake = Intake::new(&self.config, self.longest_code);
        self.tape = Tape::new(self.config.antennas);
        let origin = self.input.next_sample_index;
        self.bank.start_tape(origin, self.first_samples.is_none());
        self.bursts.restart(origin);
        self.frames.restart(origin);
        self.first_samples = Some((self.first_samples.map_or(origin, |(first, _)| first), origin));
    }

    fn take_samples(&mut self, bytes: &[u8]) {
        let (format, swap_iq, size) = (self.config.format, self.config.swap_iq, self.config.frame_bytes());
        let (count, mut blanked) = (bytes.len() / size, 0);
        self.record(count, |first, room| blanked += unpack(format, swap_iq, &bytes[first * size..], room));
        self.input.samples += count as u64;
        self.input.next_sample_index += count as u64;
        self.input.blanked_samples += blanked as u64;
    }

    /// Puts `count` samples on the tape and runs the users. `fill` writes those from an offset on.
    fn record(&mut self, count: usize, mut fill: impl FnMut(usize, &mut [C32])) {
        let mut done = 0;
        while done < count && !self.ended {
            let taken = self.epochs.take(count - done);
            self.intake.push(taken, &mut self.tape, |first, room| fill(done + first, room));
            self.input.impulses += self.intake.take_impulses();
            self.bank.share_prefilter(&mut self.tape);
            self.bank.run(&self.tape, None, &self.checkpoint, taken >= PARALLEL_SAMPLES);
            if self.epochs.has_ended() {
                self.bank.end_epoch(&self.tape, &self.checkpoint);
            }
            self.bursts.run(&self.tape, None, &self.checkpoint);
            self.frames.run(&self.tape, None, &self.checkpoint);
            let needed = [self.bank.needs_from(), self.bursts.needs_from(), self.frames.needs_from()];
            self.tape.release(needed.into_iter().flatten().min().unwrap_or(self.tape.end()));
            self.ended = self.checkpoint.is_cancelled();
            done += taken;
        }
    }

    fn flush(&mut self, end: End) {
        self.intake.flush(&mut self.tape);
        self.input.impulses += self.intake.take_impulses();
        self.bank.run(&self.tape, Some(end), &self.checkpoint, true);
        self.bursts.run(&self.tape, Some(end), &self.checkpoint);
        self.frames.run(&self.tape, Some(end), &self.checkpoint);
    }

    fn end(&mut self, end: End) -> Output {
        if self.first_samples.is_some() && !self.ended {
            self.flush(end);
        }
        self.ended = true;
        self.tape = Tape::new(self.config.antennas);
        self.output(None)
    }

    fn output(&mut self, gap: Option<Gap>) -> Output {
        Output::new(self.bank.batches(), gap, &mut self.bursts, &mut self.frames)
    }
}
