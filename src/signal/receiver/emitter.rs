//! Turns one user's decided blocks into batches, and keeps the totals.

use std::ops::Range;

use super::demap::{SyncSearch, limit_llrs, push_bits, push_llrs};
use super::monitor::Reliability;
use super::output::{SymbolBatch, UserStats};
use crate::signal::detector::Effort;
use crate::signal::dsp::carrier::{BLOCK, Carrier, Decided};
use crate::{C32, Modulation, ResumePoint, SessionConfig, UserConfig};

/// The symbols over which `recent_branches` and `recent_cm_error` average.
const RECENT: f64 = 1000.0;
/// The carrier loop holds its phase through this many absent symbols.
const BRIDGED: usize = 4;

/// Consecutive symbols that are ready to go out.
pub(super) struct Block<'a> {
    pub first_index: i64,
    pub symbols: usize,
    /// The input sample at which the first one starts, and the samples per symbol.
    pub start: f64,
    pub period: f64,
    pub decided: &'a Decided,
    /// `None` if there is no detector; the decisions are then all zero.
    pub carrier: Option<&'a Carrier>,
    /// `Some` if the block is locked.
    pub lock: Option<Lock>,
    /// `Some` if it is, and LLRs are wanted.
    pub reliability: Option<&'a Reliability>,
}

impl Block<'_> {
    /// Bit i is set if symbol i is the user's.
    fn present(&self) -> u32 {
        self.lock.map_or(0, |lock| lock.present)
    }

    pub fn reference(&self, index: usize) -> Reference {
        let (scale, doubt) = self.reliability.map_or((0.0, 0.0), |it| (it.scales[index], it.doubts[index]));
        Reference {
            turn: self.decided.turns[index],
            soft: self.carrier.map_or(C32::ZERO, |carrier| carrier.soft(self.decided, index)),
            scale: (self.present() >> index & 1 == 1).then_some(scale),
            doubt,
        }
    }
}

/// A symbol, as the next one's bits depend on it.
#[derive(Clone, Copy)]
pub(super) struct Reference {
    /// In quarter turns.
    pub turn: u8,
    pub soft: C32,
    /// Its likelihood's scale, if it is the user's.
    pub scale: Option<f32>,
    /// The chance that it is noise alone.
    pub doubt: f32,
}

#[derive(Clone, Copy)]
pub(super) struct Lock {
    pub effort: Effort,
    /// The block's mean (|z|² − 1)², before adapting.
    pub cm_error: f32,
    /// Bit i is set if symbol i is the user's.
    pub present: u32,
}

pub(super) struct Emitter {
    user: usize,
    modulation: Modulation,
    soft_symbols: bool,
    llrs: bool,
    sync: Option<SyncSearch>,
    /// Earlier symbols belong to the session that this one continues.
    first_index: i64,
    /// The last symbol, before `rotation`.
    previous: Option<Reference>,
    /// The quarter turns that the sync word asked for.
    rotation: u8,
    resolved: bool,
    pub batches: Vec<SymbolBatch>,
    /// The symbols that the next batch is likely to get.
    pub expected: usize,
    stats: UserStats,
    sums: (f64, f64),
}

impl Emitter {
    pub fn new(config: &SessionConfig, settings: &UserConfig, user: usize) -> Self {
        let sync = (!settings.sync_word.is_empty())
            .then(|| SyncSearch::new(&settings.sync_word, settings.modulation));
        Self {
            user,
            modulation: settings.modulation,
            soft_symbols: config.soft_symbols,
            llrs: config.llrs,
            sync,
            first_index: settings.resume.map_or(0, |resume| resume.symbol_index as i64),
            previous: None,
            rotation: 0,
            resolved: false,
            batches: Vec::new(),
            expected: 0,
            stats: UserStats::default(),
            sums: (0.0, 0.0),
        }
    }

    pub fn has_llrs(&self) -> bool {
        self.llrs
    }

    /// A new filter has an arbitrary phase. This is the last symbol as that filter sees it.
    pub fn set_reference(&mut self, reference: Reference) {
        if let Some(before) = self.previous {
            self.rotation = (self.rotation + before.turn + 4 - reference.turn) % 4;
            self.previous = Some(reference);
            self.sync.iter_mut().for_each(SyncSearch::clear);
        }
    }

    /// Notes that symbols were passed over.
    pub fn interrupt(&mut self) {
        (self.previous, self.resolved, self.stats.locked) = (None, false, false);
        self.sync.iter_mut().for_each(SyncSearch::clear);
    }

    pub fn emit(&mut self, block: &Block) {
        let absent = block.symbols - block.present().count_ones() as usize;
        if block.lock.is_none() || block.decided.live < block.symbols || absent > BRIDGED {
            self.resolved = false;
        }
        let mut from = 0;
        if let Some(mut sync) = self.sync.take() {
            for (index, &turn) in block.decided.turns[..block.symbols].iter().enumerate() {
                if let Some(rotation) = sync.push(turn, self.resolved).filter(|_| block.lock.is_some()) {
                    self.emit_range(block, from..index + 1);
                    (from, self.rotation, self.resolved) = (index + 1, rotation, true);
                }
            }
            self.sync = Some(sync);
        }
        self.emit_range(block, from..block.symbols);
        self.previous = Some(block.reference(block.symbols - 1));
    }

    fn emit_range(&mut self, block: &Block, range: Range<usize>) {
        let skipped = (self.first_index - block.first_index).clamp(0, BLOCK as i64) as usize;
        let range = range.start.max(skipped)..range.end;
        if range.is_empty() {
            return;
        }
        let (modulation, decided) = (self.modulation, block.decided);
        // The stream's first symbol has no reference, and needs none: its bits are zeros.
        let unknown = Reference {
            turn: decided.turns[0],
            soft: C32::ZERO,
            scale: (block.first_index == 0).then_some(0.0),
            doubt: 0.0,
        };
        let (previous, mut mask) = (self.previous.unwrap_or(unknown), block.present());
        let mut turns = decided.turns;
        if modulation.is_differential() {
            let mut before = [previous.turn; BLOCK];
            mask &= mask << 1 | u32::from(previous.scale.is_some());
            before[1..].copy_from_slice(&decided.turns[..BLOCK - 1]);
            turns.iter_mut().zip(before).for_each(|(turn, before)| *turn = turn.wrapping_sub(before));
            if let Some(first) =
                usize::try_from(-block.first_index).ok().and_then(|index| turns.get_mut(index))
            {
                *first = 0;
            }
        } else if block.carrier.is_some() {
            turns.iter_mut().for_each(|turn| *turn += self.rotation);
        }

        let (soft_symbols, llrs, rotation) = (self.soft_symbols, self.llrs, self.rotation);
        let batch = self.batch_for((block.first_index + range.start as i64) as u64);
        push_bits(modulation, &turns, range.clone(), &mut batch.bits);
        let is_locked = |index: usize| mask >> index & 1 == 1;
        let locked = ((mask >> range.start) << (BLOCK - range.len())).count_ones() as usize;
        if locked == 0 || locked == range.len() {
            batch.locked.resize(batch.locked.len() + range.len(), locked > 0);
        } else {
            batch.locked.extend(range.clone().map(is_locked));
        }
        if soft_symbols || llrs {
            let turn = C32::I.powu(rotation.into());
            for index in range.clone() {
                let symbol = block.reference(index);
                batch.soft.extend(soft_symbols.then_some(symbol.soft * turn));
                if llrs {
                    let before = index.checked_sub(1).map_or(previous, |index| block.reference(index));
                    let weighted =
                        |it: Reference| it.soft * turn * it.scale.filter(|_| is_locked(index)).unwrap_or(0.0);
                    let doubt = symbol.doubt + if modulation.is_differential() { before.doubt } else { 0.0 };
                    let first = batch.llrs.len();
                    push_llrs(modulation, weighted(before), weighted(symbol), 1.0, &mut batch.llrs);
                    limit_llrs(doubt, &mut batch.llrs[first..]);
                }
            }
        }
        batch.next = ResumePoint {
            symbol_index: (block.first_index + range.end as i64) as u64,
            sample_index: (block.start + range.end as f64 * block.period + 0.5) as u64,
        };
        self.count(range.len(), locked, block.lock);
        self.stats.locked = is_locked(range.end - 1);
    }

    fn batch_for(&mut self, first_index: u64) -> &mut SymbolBatch {
        let phase_resolved = self.is_resolved();
        let continues = |last: &SymbolBatch| {
            last.next.symbol_index == first_index && last.phase_resolved == phase_resolved
        };
        if !self.batches.last().is_some_and(continues) {
            let room = std::mem::take(&mut self.expected) + BLOCK;
            self.batches.push(SymbolBatch {
                user: self.user,
                first_index,
                phase_resolved,
                bits: Vec::with_capacity(room * self.modulation.bits_per_symbol()),
                locked: Vec::with_capacity(room),
                ..SymbolBatch::default()
            });
        }
        self.batches.last_mut().expect("a batch was just made")
    }

    fn count(&mut self, symbols: usize, locked: usize, lock: Option<Lock>) {
        let stats = &mut self.stats;
        stats.symbols += symbols as u64;
        let Some(lock) = lock.filter(|_| locked > 0) else { return };
        stats.locked_symbols += locked as u64;
        let (branches, cm_error, weight) =
            (f64::from(lock.effort.branches), f64::from(lock.cm_error), locked as f64);
        self.sums = (self.sums.0 + weight * branches, self.sums.1 + weight * cm_error);
        let share = weight / RECENT.min(stats.locked_symbols as f64);
        stats.recent_branches += share * (branches - stats.recent_branches);
        stats.recent_cm_error += share * (cm_error - stats.recent_cm_error);
        (stats.rank, stats.interpolator_taps) = (lock.effort.rank, lock.effort.interpolator_taps);
    }

    fn is_resolved(&self) -> bool {
        self.resolved || self.modulation.is_differential()
    }

    /// The statistics that follow from what was emitted.
    pub fn stats(&self) -> UserStats {
        let locked = self.stats.locked_symbols.max(1) as f64;
        let (avg_branches, cm_error) = (self.sums.0 / locked, self.sums.1 / locked);
        UserStats { avg_branches, cm_error, phase_resolved: self.is_resolved(), ..self.stats.clone() }
    }
}
