//! Turns the symbols chosen for one user into batches.

use std::ops::Range;

use super::symbols::{Symbol, Symbols, decisions, quarter_turns};
use crate::signal::dsp::decided::BLOCK;
use crate::signal::receiver::{SyncSearch, limit_llrs, push_bits, push_llrs};
use crate::{C32, Modulation, ResumePoint, SessionConfig, SymbolBatch, UserConfig, UserStats};

/// A new source of symbols is turned to agree with this many that went out before it.
const OVERLAP: usize = 16;
const QUARTER_TURNS: [C32; 4] = [C32::ONE, C32::I, C32::new(-1.0, 0.0), C32::new(0.0, -1.0)];

pub(super) struct Emitter {
    user: usize,
    modulation: Modulation,
    soft_symbols: bool,
    llrs: bool,
    sync: Option<SyncSearch>,
    resolved: bool,
    /// The last symbols that went out.
    recent: Symbols,
    pub batches: Vec<SymbolBatch>,
    symbols: u64,
    locked_symbols: u64,
}

impl Emitter {
    pub fn new(config: &SessionConfig, settings: &UserConfig, user: usize) -> Self {
        let UserConfig { modulation, ref sync_word, .. } = *settings;
        Self {
            user,
            modulation,
            soft_symbols: config.soft_symbols,
            llrs: config.llrs,
            sync: (!sync_word.is_empty()).then(|| SyncSearch::new(sync_word, modulation)),
            resolved: false,
            recent: Symbols::default(),
            batches: Vec::new(),
            symbols: 0,
            locked_symbols: 0,
        }
    }

    /// Emits the `source`'s symbols with these `indices`. `sample_at` says where a symbol starts.
    pub fn emit(&mut self, source: &Symbols, indices: Range<i64>, sample_at: impl Fn(i64) -> u64) {
        if indices.start != self.recent.end() {
            (self.recent, self.resolved) =
                (Symbols { first_index: indices.start, values: Vec::new() }, false);
        }
        let overlap = source.within(self.recent.first_index..indices.start);
        let agreement: C32 =
            self.recent.values.iter().zip(&*overlap).map(|(sent, new)| sent.soft * new.soft.conj()).sum();
        let mut rotation = quarter_turns(self.modulation, agreement);
        // Differential bits are relative to the symbol before, as this source sees it.
        let symbols = source.within(indices.start - 1..indices.end);
        let mut turns = decisions(self.modulation, &symbols);
        if source.get(indices.start - 1).is_none() {
            turns[0] = turns[turns.len().min(2) - 1];
        }
        let (mut batch, mut done) = (self.open_batch(indices.start, indices.end), 0);
        while done + 1 < symbols.len() {
            self.resolved &= symbols[done + 1].locked;
            if batch.phase_resolved != self.is_resolved() {
                let next = self.open_batch(indices.start + done as i64, indices.end);
                self.close_batch(std::mem::replace(&mut batch, next), &sample_at);
            }
            let (count, found) = self.listen(&symbols[done + 1..], &turns[done + 1..], rotation);
            self.push(&symbols[done..=done + count], &turns[done..=done + count], rotation, &mut batch);
            if let Some(more) = found {
                (rotation, self.resolved) = ((rotation + more) % 4, true);
                self.recent.values.iter_mut().for_each(|sent| sent.soft *= QUARTER_TURNS[usize::from(more)]);
                self.sync.iter_mut().filter(|_| more != 0).for_each(SyncSearch::clear);
            }
            done += count;
        }
        self.close_batch(batch, &sample_at);
    }

    /// How many of the symbols go out alike: up to a loss of the phase, or to the end of a sync word. That
    /// asks for some more quarter turns.
    fn listen(&mut self, symbols: &[Symbol], turns: &[u8], rotation: u8) -> (usize, Option<u8>) {
        let Some(sync) = &mut self.sync else { return (symbols.len(), None) };
        for (at, (symbol, turn)) in symbols.iter().zip(turns).enumerate() {
            if self.resolved && !symbol.locked {
                return (at, None);
            }
            if let Some(more) = sync.push((turn + rotation) % 4, self.resolved).filter(|_| symbol.locked) {
                return (at + 1, Some(more));
            }
        }
        (symbols.len(), None)
    }

    /// Adds the symbols after the first, whose decisions are these `turns`.
    fn push(&mut self, symbols: &[Symbol], turns: &[u8], rotation: u8, batch: &mut SymbolBatch) {
        let (modulation, new) = (self.modulation, &symbols[1..]);
        for (before, now) in turns.chunks(BLOCK).zip(turns[1..].chunks(BLOCK)) {
            let mut sent = [0; BLOCK];
            for ((sent, before), now) in sent.iter_mut().zip(before).zip(now) {
                *sent = if modulation.is_differential() { now + 4 - before } else { now + rotation };
            }
            push_bits(modulation, &sent, 0..now.len(), &mut batch.bits);
        }
        let soft = |symbol: &Symbol| symbol.soft * QUARTER_TURNS[usize::from(rotation)];
        batch.locked.extend(new.iter().map(|symbol| symbol.locked));
        if self.soft_symbols {
            batch.soft.extend(new.iter().map(soft));
        }
        if self.llrs {
            for (before, symbol) in symbols.iter().zip(new) {
                let first = batch.llrs.len();
                push_llrs(modulation, soft(before), soft(symbol), symbol.scale, &mut batch.llrs);
                limit_llrs(symbol.doubt, &mut batch.llrs[first..]);
            }
        }
        let (end, last) = (self.recent.end() + new.len() as i64, &new[new.len().saturating_sub(OVERLAP)..]);
        self.recent.values.extend(last.iter().map(|symbol| Symbol { soft: soft(symbol), ..*symbol }));
        self.recent.first_index = end - self.recent.values.len() as i64;
        self.recent.forget_before(end - OVERLAP as i64);
    }

    fn open_batch(&self, first_index: i64, end: i64) -> SymbolBatch {
        let room = if self.sync.is_some() { 0 } else { (end - first_index) as usize };
        SymbolBatch {
            user: self.user,
            first_index: first_index as u64,
            phase_resolved: self.is_resolved(),
            bits: Vec::with_capacity(room * self.modulation.bits_per_symbol()),
            locked: Vec::with_capacity(room),
            ..SymbolBatch::default()
        }
    }

    fn close_batch(&mut self, mut batch: SymbolBatch, sample_at: impl Fn(i64) -> u64) {
        let symbol_index = batch.first_index + batch.symbols() as u64;
        batch.next = ResumePoint { symbol_index, sample_index: sample_at(symbol_index as i64) };
        self.symbols += batch.symbols() as u64;
        self.locked_symbols += batch.locked.iter().filter(|&&locked| locked).count() as u64;
        self.batches.extend((batch.symbols() > 0).then_some(batch));
    }

    fn is_resolved(&self) -> bool {
        self.resolved || self.modulation.is_differential()
    }

    pub fn is_locked(&self) -> bool {
        self.recent.values.last().is_some_and(|last| last.locked)
    }

    /// Sets the statistics that follow from what was emitted.
    pub fn report(&self, stats: &mut UserStats) {
        (stats.symbols, stats.locked_symbols) = (self.symbols, self.locked_symbols);
        (stats.locked, stats.phase_resolved) = (self.is_locked(), self.is_resolved());
    }
}
