//! Gives one user's frames, each once and in order, and keeps the totals.

use std::ops::Range;

use super::output::{Frame, FrameProgress};
use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::coding::Decoded;
use crate::signal::model::symbol::SoftSymbol;
use crate::signal::output::{Demapper, RunningMean, SymbolBatch, UserStats, measured_sinr_db};

/// A symbol with more noise than this, as in an impulse or past the sender's end, is left out of a frame's figures.
const INAUDIBLE: f32 = 10.0;

/// A frame whose check holds, as it was observed.
#[derive(Clone)]
pub(super) struct Received {
    pub decoded: Decoded,
    /// Of the input.
    pub samples: Range<f64>,
    pub symbols: Vec<SoftSymbol>,
    pub power: f64,
    /// In cycles per symbol.
    pub carrier: f32,
}

#[derive(Clone)]
pub(super) struct Delivery {
    pub user: usize,
    demapper: Demapper,
    /// Input samples per symbol and per second.
    period: f64,
    sample_rate_hz: Option<f64>,
    /// The frames that start from `progress` on, by their starts, and the last one before.
    waiting: Vec<Received>,
    latest: Option<Received>,
    /// The same for sync words whose frame has failed so far, and the end of the last one counted.
    failures: Vec<Range<f64>>,
    failed_until: f64,
    progress: u64,
    reported: u64,
    pub frames: Vec<Frame>,
    /// The totals, and the latest frame's figures.
    stats: UserStats,
    cm_error: RunningMean,
}

impl Delivery {
    pub fn new(id: usize, config: &SessionConfig, user: &UserConfig) -> Self {
        let progress = user.resume_frames.unwrap_or(0);
        Self {
            user: id,
            demapper: Demapper::new(config, user),
            period: config.samples_per_symbol(user),
            sample_rate_hz: config.front_end.map(|it| it.sample_rate_hz),
            waiting: Vec::new(),
            latest: None,
            failures: Vec::new(),
            failed_until: f64::MIN,
            progress,
            reported: progress,
            frames: Vec::new(),
            stats: UserStats::default(),
            cm_error: RunningMean::default(),
        }
    }

    /// Takes a frame, unless an earlier session gave it. Says whether it is an echo: the same payload at the same time
    /// as one already taken.
    pub fn add(&mut self, frame: Received) -> bool {
        let Range { start, end } = frame.samples;
        let is_echo_of = |other: &Received| {
            other.decoded.payload == frame.decoded.payload
                && 2.0 * (other.samples.start - start).abs() < end - start
        };
        let is_echo = self.waiting.iter().chain(&self.latest).any(is_echo_of);
        if self.is_new(start) && !is_echo {
            self.waiting.insert(self.waiting.partition_point(|it| it.samples.start <= start), frame);
        }
        is_echo
    }

    /// Notes a sure sync word whose frame failed. It counts unless a later try succeeds.
    pub fn add_failure(&mut self, samples: Range<f64>) {
        if self.is_new(samples.start) {
            self.failures.insert(self.failures.partition_point(|it| it.start <= samples.start), samples);
        }
    }

    /// Counts `frames` that have failed for good and start from this input sample on.
    pub fn count_failures(&mut self, frames: u64, start: f64) {
        self.stats.failed_frames += if self.is_new(start) { frames } else { 0 };
    }

    /// Notes that no more frames will be found before this input sample.
    ///
    /// Another session may place a frame's start a little differently, so the progress keeps a symbol away from all.
    pub fn pass(&mut self, sample: f64) {
        let starts = self.waiting.iter().rev().map(|it| it.samples.start);
        let keep_away =
            |at: f64, start: f64| if (start - at).abs() < self.period { start - self.period } else { at };
        self.release(starts.fold(sample - 2.0 * self.period, keep_away));
    }

    /// Gives every frame that starts before this input sample.
    pub fn release(&mut self, sample: f64) {
        self.progress = self.progress.max(sample.round() as u64);
        let due = self.failures.partition_point(|it| !self.is_new(it.start));
        for failure in self.failures.drain(..due) {
            let mut frames = self.waiting.iter().chain(&self.latest);
            let mended = frames.any(|it| (it.samples.start - failure.start).abs() < self.period);
            if !mended && failure.start + self.period > self.failed_until {
                (self.failed_until, self.stats.failed_frames) = (failure.end, self.stats.failed_frames + 1);
            }
        }
        let due = self.waiting.partition_point(|it| !self.is_new(it.samples.start));
        for frame in self.waiting.drain(..due).collect::<Vec<_>>() {
            self.emit(&frame);
            self.latest = Some(frame);
        }
    }

    /// The progress, if there has been any since the last call.
    pub fn progress(&mut self) -> Option<FrameProgress> {
        let moved = std::mem::replace(&mut self.reported, self.progress) != self.progress;
        moved.then_some(FrameProgress { user: self.user, sample_index: self.progress })
    }

    /// Sets the counts of frames, and fills in from the latest one what is not known otherwise.
    pub fn report(&self, stats: &mut UserStats) {
        (stats.frames, stats.frame_symbols) = (self.stats.frames, self.cm_error.symbols);
        (stats.failed_frames, stats.corrected_errors) =
            (self.stats.failed_frames, self.stats.corrected_errors);
        stats.fill_in(&self.stats, &self.cm_error);
    }

    fn is_new(&self, start: f64) -> bool {
        start.round() as u64 >= self.progress
    }

    fn emit(&mut self, received: &Received) {
        let is_audible = |symbol: &&SoftSymbol| symbol.variance() < INAUDIBLE;
        let symbols: Vec<SoftSymbol> = received.symbols.iter().filter(is_audible).copied().collect();
        let locked = self.demapper.demap(None, &symbols, 0, &mut SymbolBatch::default());
        self.cm_error.add(locked.symbols, locked.cm_error);
        let (sample_index, cycles) = (received.samples.start.round() as u64, f64::from(received.carrier));
        let frame = Frame {
            user: self.user,
            sample_index,
            end_sample_index: received.samples.end.round() as u64,
            time_seconds: self.sample_rate_hz.map(|rate| sample_index as f64 / rate),
            payload: received.decoded.payload.clone(),
            level_db: 10.0 * received.power.log10(),
            sinr_db: measured_sinr_db(&symbols, self.demapper.modulation),
            carrier_offset_cycles_per_symbol: cycles,
            carrier_offset_hz: self.sample_rate_hz.map(|rate| cycles * rate / self.period),
            corrected_errors: received.decoded.corrected_bits,
        };
        self.stats.frames += 1;
        self.stats.corrected_errors += frame.corrected_errors as u64;
        (self.stats.sinr_db, self.stats.carrier_offset_hz) = (Some(frame.sinr_db), frame.carrier_offset_hz);
        self.stats.carrier_offset_cycles_per_symbol = Some(cycles);
        self.frames.push(frame);
    }
}
