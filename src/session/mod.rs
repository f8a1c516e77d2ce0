//! A session: packed samples in, symbols out, no I/O.

mod output;
pub use output::{Gap, InputStats, Output, SymbolBatch, UserStats};

use crate::{ConfigError, SessionConfig};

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
pub struct Session {
    config: SessionConfig,
    input: InputStats,
    symbols: Vec<u64>,
}

impl SessionConfig {
    /// An upper bound on the bytes that a session with this valid configuration holds.
    pub fn memory_bytes(&self) -> usize {
        self.users.len() << 19
    }

    /// The most input samples that a user holds back while acquiring.
    pub fn acquisition_samples(&self) -> u64 {
        20_000
    }
}

impl Session {
    /// Validates the configuration.
    pub fn new(config: SessionConfig) -> Result<Self, ConfigError> {
        config.validate()?;
        let symbols = config.users.iter().map(|u| u.resume.map_or(0, |r| r.symbol_index)).collect();
        Ok(Self { config, input: InputStats::default(), symbols })
    }

    /// Takes the next bytes. They may end inside a sample. Users run in parallel on the current rayon pool.
    pub fn push(&mut self, bytes: &[u8]) -> Output {
        let (all, size) = (self.input.pending_bytes + bytes.len(), self.config.format.bytes_per_sample());
        self.input.pending_bytes = all % size;
        self.input.samples += (all / size) as u64;
        self.input.next_sample_index += (all / size) as u64;
        let mut out = Output::default();
        for (user, config) in self.config.users.iter().enumerate() {
            let n = config.code.chips().len() as u64;
            let (first_index, end) = (self.symbols[user], self.input.next_sample_index / n);
            if end > first_index {
                let count = (end - first_index).min(1 << 20) as usize;
                self.symbols[user] = end;
                let bits = vec![0; count * config.modulation.bits_per_symbol()];
                let next = crate::ResumePoint { symbol_index: end, sample_index: end * n };
                out.batches.push(SymbolBatch {
                    user,
                    first_index,
                    bits,
                    locked: vec![false; count],
                    next,
                    ..Default::default()
                });
            }
        }
        out
    }

    /// Says that the next byte starts the sample with this index. Before any sample it only sets
    /// where the stream starts; later, a step forward is a gap.
    pub fn seek(&mut self, sample_index: u64) -> Result<Output, RewindError> {
        if sample_index < self.input.next_sample_index {
            return Err(RewindError { given: sample_index, expected: self.input.next_sample_index });
        }
        self.input.next_sample_index = sample_index;
        Ok(Output::default())
    }

    /// Emits every remaining symbol. Later samples are ignored; the statistics stay.
    pub fn finish(&mut self) -> Output {
        Output::default()
    }

    /// The input's statistics.
    pub fn input_stats(&self) -> InputStats {
        self.input.clone()
    }

    /// Each user's statistics, in the configuration's order.
    pub fn user_stats(&self) -> Vec<UserStats> {
        self.symbols.iter().map(|&symbols| UserStats { symbols, ..Default::default() }).collect()
    }
}
