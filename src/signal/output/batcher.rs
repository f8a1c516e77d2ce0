//! Collects one user's demapped symbols into batches, follows their phase ambiguity, and keeps the totals.

use std::ops::Range;

use super::demap::Demapper;
use super::mean::RunningMean;
use super::sync::SyncSearch;
use super::values::{SymbolBatch, UserStats};
use crate::settings::config::{ResumePoint, SessionConfig, UserConfig};
use crate::signal::dsp::lanes::BLOCK;
use crate::signal::model::symbol::{Segment, SoftSymbol, SymbolSink};

/// The carrier loop holds its phase through this many unlocked symbols, unless a block of locked ones lies between.
const BRIDGED: usize = 4;

pub(super) struct Batcher {
    user: usize,
    demapper: Demapper,
    sync: Option<SyncSearch>,
    /// Earlier symbols belong to the session that this one continues.
    first_index: i64,
    /// The last symbol taken, and the index after it.
    previous: SoftSymbol,
    next_index: i64,
    /// The quarter turns that the sync word asked for, and whether they still hold.
    rotation: u8,
    resolved: bool,
    /// The unlocked symbols of the latest dropout, and the locked ones since.
    dropout: usize,
    steady: usize,
    pub batches: Vec<SymbolBatch>,
    /// The symbols that the next batch is likely to get.
    pub expected: usize,
    symbols: u64,
    locked: bool,
    cm_error: RunningMean,
}

impl Batcher {
    pub fn new(config: &SessionConfig, settings: &UserConfig, user: usize) -> Self {
        Self {
            user,
            demapper: Demapper::new(config, settings),
            sync: SyncSearch::new(settings),
            first_index: settings.resume.map_or(0, |resume| resume.symbol_index as i64),
            previous: SoftSymbol::MISSING,
            next_index: 0,
            rotation: 0,
            resolved: false,
            dropout: 0,
            steady: 0,
            batches: Vec::new(),
            expected: 0,
            symbols: 0,
            locked: false,
            cm_error: RunningMean::default(),
        }
    }

    /// Notes that symbols were passed over.
    pub fn interrupt(&mut self) {
        (self.previous, self.resolved, self.locked) = (SoftSymbol::MISSING, false, false);
        self.sync.iter_mut().for_each(SyncSearch::clear);
    }

    /// Sets the statistics that follow from what was emitted.
    pub fn report(&self, stats: &mut UserStats) {
        (stats.symbols, stats.locked_symbols) = (self.symbols, self.cm_error.symbols);
        (stats.locked, stats.phase_resolved) = (self.locked, self.is_resolved());
        (stats.cm_error, stats.recent_cm_error) = (self.cm_error.overall(), self.cm_error.recent);
    }

    fn is_resolved(&self) -> bool {
        self.resolved || self.demapper.modulation.is_differential()
    }

    /// Whether the phase may have slipped by this symbol.
    fn loses_phase(&mut self, symbol: SoftSymbol) -> bool {
        self.steady = if symbol.is_locked() { self.steady.saturating_add(1) } else { 0 };
        self.dropout =
            if self.steady >= BLOCK { 0 } else { self.dropout.saturating_add(usize::from(self.steady == 0)) };
        !symbol.is_locked() && self.dropout > BRIDGED
    }

    fn emit(&mut self, segment: Segment, range: Range<usize>) {
        let skipped = (self.first_index - segment.first_index).max(0) as usize;
        let range = range.start.max(skipped)..range.end;
        if range.is_empty() {
            return;
        }
        let (first_index, phase_resolved) =
            ((segment.first_index + range.start as i64) as u64, self.is_resolved());
        let continues = |last: &SymbolBatch| {
            last.next.symbol_index == first_index && last.phase_resolved == phase_resolved
        };
        let batch = match self.batches.last_mut() {
            Some(last) if continues(last) => last,
            _ => {
                let room = std::mem::take(&mut self.expected) + range.len();
                self.batches.push_mut(SymbolBatch {
                    user: self.user,
                    first_index,
                    phase_resolved,
                    bits: Vec::with_capacity(room * self.demapper.modulation.bits_per_symbol()),
                    locked: Vec::with_capacity(room),
                    ..SymbolBatch::default()
                })
            }
        };
        let before = range.start.checked_sub(1).map_or(self.previous, |at| segment.symbols[at]);
        let locked = self.demapper.demap(
            (first_index > 0).then_some(before),
            &segment.symbols[range.clone()],
            self.rotation,
            batch,
        );
        batch.next = ResumePoint {
            symbol_index: first_index + range.len() as u64,
            sample_index: (segment.start + range.end as f64 * segment.period + 0.5) as u64,
        };
        (self.symbols, self.locked) = (self.symbols + range.len() as u64, batch.locked.last() == Some(&true));
        self.cm_error.add(locked.symbols, locked.cm_error);
    }
}

impl SymbolSink for Batcher {
    fn push(&mut self, segment: Segment) {
        if segment.first_index != self.next_index {
            self.interrupt();
        }
        if let Some(splice) = segment.splice {
            (self.previous, self.resolved) = (splice.before, self.resolved && splice.keeps_phase);
        }
        let mut from = 0;
        if let Some(mut sync) = self.sync.take() {
            for (at, &symbol) in segment.symbols.iter().enumerate() {
                if self.loses_phase(symbol) && self.resolved {
                    self.emit(segment, from..at);
                    (from, self.resolved) = (at, false);
                }
                if let Some(rotation) = sync.push(symbol, self.resolved) {
                    self.emit(segment, from..at + 1);
                    (from, self.rotation, self.resolved) = (at + 1, rotation, true);
                }
            }
            self.sync = Some(sync);
        }
        self.emit(segment, from..segment.symbols.len());
        self.previous = segment.symbols.last().copied().unwrap_or(self.previous);
        self.next_index = segment.first_index + segment.symbols.len() as i64;
    }
}
