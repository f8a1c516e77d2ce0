//! Turns the symbols chosen for one user into batches.

use std::ops::Range;

use super::symbols::{Symbol, Symbols, quarter_turns};
use crate::signal::receiver::{GRAY, SyncSearch, limit_llrs, push_llrs};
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
        let (modulation, mut rotation) = (self.modulation, self.nearest_turn(agreement));
        // Differential bits are relative to the symbol before, as this source sees it.
        let mut before =
            source.get(indices.start - 1).map(|symbol| (symbol.soft, self.nearest_turn(symbol.soft)));
        let mut batch = self.open_batch(indices.start, indices.end);
        for (index, &symbol) in indices.clone().zip(&*source.within(indices.clone())) {
            let (turn, soft) = (self.nearest_turn(symbol.soft), symbol.soft * QUARTER_TURNS[rotation]);
            let (previous, previous_turn) = before.replace((symbol.soft, turn)).unwrap_or((C32::ZERO, turn));
            let sent = if modulation.is_differential() { turn + 4 - previous_turn } else { turn + rotation };
            self.resolved &= symbol.locked;
            if batch.phase_resolved != self.is_resolved() {
                let next = self.open_batch(index, indices.end);
                self.close_batch(std::mem::replace(&mut batch, next), &sample_at);
            }
            let bits = GRAY[sent % 4];
            batch.bits.push(bits[0]);
            batch.bits.extend((modulation.order() == 4).then_some(bits[1]));
            batch.locked.push(symbol.locked);
            batch.soft.extend(self.soft_symbols.then_some(soft));
            if self.llrs {
                let first = batch.llrs.len();
                push_llrs(
                    modulation,
                    previous * QUARTER_TURNS[rotation],
                    soft,
                    symbol.scale,
                    &mut batch.llrs,
                );
                limit_llrs(symbol.doubt, &mut batch.llrs[first..]);
            }
            let found =
                self.sync.as_mut().and_then(|sync| sync.push(((turn + rotation) % 4) as u8, self.resolved));
            self.recent.values.push(Symbol { soft, ..symbol });
            if let Some(more) = found.filter(|_| symbol.locked).map(usize::from) {
                (rotation, self.resolved) = ((rotation + more) % 4, true);
                self.recent.forget_before(index + 1 - OVERLAP as i64);
                self.recent.values.iter_mut().for_each(|sent| sent.soft *= QUARTER_TURNS[more]);
                self.sync.iter_mut().filter(|_| more != 0).for_each(SyncSearch::clear);
            }
        }
        self.close_batch(batch, &sample_at);
        self.recent.forget_before(indices.end - OVERLAP as i64);
    }

    /// The constellation's point nearest to `z`, in quarter turns.
    fn nearest_turn(&self, z: C32) -> usize {
        quarter_turns(self.modulation, z).into()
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
