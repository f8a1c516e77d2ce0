//! A session: packed samples in, symbols out, no I/O.

mod channel;
mod demap;
mod emitter;
mod lane;
mod lock;
mod output;
mod plan;
mod schedule;
mod tracker;

use std::sync::Arc;

use lane::Lane;
pub use output::{Gap, InputStats, Output, SymbolBatch, UserStats};
use plan::{Scale, piece_samples};
use rayon::prelude::*;

use crate::settings::config::MAX_INDEX;
use crate::signal::frontend::{Conditioner, MatchedFilter, Tape, unpack};
use crate::{C32, ConfigError, SessionConfig};

/// A gap is bridged with silence up to both of these; after a longer one the users start afresh.
const BRIDGED_SYMBOLS: f64 = 256.0;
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

/// How the samples end.
#[derive(Clone, Copy, PartialEq)]
enum End {
    /// For good: the last symbols are detected from what there is of them.
    Finish,
    /// To go on elsewhere: only symbols that arrived whole are detected.
    Suspend,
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
    conditioner: Option<Conditioner>,
    tape: Tape,
    lanes: Vec<Lane>,
    started: bool,
    ended: bool,
}

impl Session {
    /// Validates the configuration.
    pub fn new(config: SessionConfig) -> Result<Self, ConfigError> {
        config.validate()?;
        let filter = config.front_end.map(|front_end| Arc::new(MatchedFilter::new(&front_end)));
        Ok(Self {
            lanes: (0..config.users.len()).map(|user| Lane::new(&config, user, filter.clone())).collect(),
            config,
            input: InputStats::default(),
            partial: Vec::new(),
            conditioner: None,
            tape: Tape::default(),
            started: false,
            ended: false,
        })
    }

    /// Takes the next bytes. They may end inside a sample. Users run in parallel on the current rayon pool.
    pub fn push(&mut self, mut bytes: &[u8]) -> Output {
        if self.ended || bytes.is_empty() {
            return Output::default();
        }
        if !self.started {
            self.restart();
        }
        let size = self.config.format.bytes_per_sample();
        let chips = (bytes.len() / size) as f64 / Scale::new(&self.config).samples_per_chip;
        for (lane, user) in self.lanes.iter_mut().zip(&self.config.users) {
            lane.emitter.expected = chips as usize / user.code.chips().len();
        }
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
        whole.chunks(piece_samples(self.lanes.len()) * size).for_each(|piece| self.take_samples(piece));
        partial.extend_from_slice(rest);
        self.partial = partial;
        self.output(None)
    }

    /// Says that the next byte starts the sample with this index. Before any sample it only sets
    /// where the stream starts; later, a step forward is a gap, and drops an incomplete sample.
    pub fn seek(&mut self, sample_index: u64) -> Result<Output, RewindError> {
        let expected = self.input.next_sample_index;
        if !(expected..=MAX_INDEX).contains(&sample_index) {
            return Err(RewindError { given: sample_index, expected });
        }
        if self.ended || sample_index == expected {
            return Ok(Output::default());
        }
        self.input.next_sample_index = sample_index;
        if !self.started {
            return Ok(Output::default());
        }
        let gap = Gap { sample_index: expected, samples: sample_index - expected };
        self.partial.clear();
        self.input.gaps += 1;
        self.input.missing_samples += gap.samples;
        let period = self.longest_code() as f64 * Scale::new(&self.config).samples_per_chip;
        if gap.samples as f64 <= (BRIDGED_SYMBOLS * period).min(BRIDGED_SAMPLES) {
            let silence = self.conditioner.as_ref().map_or(C32::ZERO, Conditioner::silence);
            let (missing, piece) = (gap.samples as usize, piece_samples(self.lanes.len()));
            for done in (0..missing).step_by(piece) {
                self.record(piece.min(missing - done), |_, room| room.fill(silence));
            }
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

    /// Each user's statistics, in the configuration's order.
    pub fn user_stats(&self) -> Vec<UserStats> {
        self.lanes.iter().map(Lane::stats).collect()
    }

    fn longest_code(&self) -> usize {
        self.config.users.iter().map(|user| user.code.chips().len()).max().unwrap_or(0)
    }

    /// Begins a new tape at the next sample.
    fn restart(&mut self) {
        self.conditioner =
            self.config.front_end.map(|front_end| Conditioner::new(&front_end, self.longest_code()));
        self.tape = Tape::default();
        self.lanes.iter_mut().for_each(|lane| lane.restart(self.input.next_sample_index, !self.started));
        self.started = true;
    }

    fn take_samples(&mut self, bytes: &[u8]) {
        let (format, swap_iq, size) =
            (self.config.format, self.config.swap_iq, self.config.format.bytes_per_sample());
        let (count, mut blanked) = (bytes.len() / size, 0);
        self.record(count, |first, room| blanked += unpack(format, swap_iq, &bytes[first * size..], room));
        self.input.samples += count as u64;
        self.input.next_sample_index += count as u64;
        self.input.blanked_samples += blanked as u64;
    }

    /// Puts `count` samples on the tape and runs the users. `fill` writes those from an offset on.
    fn record(&mut self, count: usize, mut fill: impl FnMut(usize, &mut [C32])) {
        match &mut self.conditioner {
            Some(conditioner) => conditioner.push(count, &mut self.tape, fill),
            None => fill(0, self.tape.extend(count)),
        }
        self.run(None, count >= PARALLEL_SAMPLES);
        self.tape.release(self.lanes.iter().map(Lane::needs_from).min().unwrap_or(0));
    }

    fn run(&mut self, end: Option<End>, parallel: bool) {
        if parallel && self.lanes.len() > 1 {
            self.lanes.par_iter_mut().for_each(|lane| lane.run(&self.tape, end));
        } else {
            self.lanes.iter_mut().for_each(|lane| lane.run(&self.tape, end));
        }
    }

    fn flush(&mut self, end: End) {
        if let Some(conditioner) = &mut self.conditioner {
            conditioner.flush(&mut self.tape);
        }
        self.run(Some(end), true);
    }

    fn end(&mut self, end: End) -> Output {
        if self.started && !self.ended {
            self.flush(end);
        }
        self.ended = true;
        self.tape = Tape::default();
        self.output(None)
    }

    fn output(&mut self, gap: Option<Gap>) -> Output {
        Output {
            batches: self.lanes.iter_mut().flat_map(|lane| lane.emitter.batches.drain(..)).collect(),
            gap,
        }
    }
}
