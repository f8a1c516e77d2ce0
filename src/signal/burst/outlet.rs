//! Collects one user's decided symbols from window to window, and makes bursts of them.

use super::layout::Template;
use super::output::{Burst, BurstProgress};
use super::symbols::Symbol;
use super::track::Track;
use super::verdict::FEWEST_SYMBOLS;
use crate::signal::receiver::{Scale, SyncSearch, push_llrs};
use crate::{C32, Modulation, SessionConfig, UserConfig, UserStats};

/// A burst that goes on is passed on in parts of this many symbols.
pub(super) const PART_SYMBOLS: usize = 2048;
/// A part waits until so many symbols follow it, so that the rest can be found by itself on resuming.
const SHORTEST_REST: usize = 8;
/// The symbols by which a window's arbitrary rotation is matched to the last window's.
const OVERLAP: usize = 12;

/// Relates a listener's positions and levels to the input's.
#[derive(Clone, Copy)]
pub(super) struct Ruler {
    pub scale: Scale,
    /// The tape position of the listener's first sample, and the tape samples to the next.
    pub origin: f64,
    pub step: f64,
    /// What the tape's samples were multiplied by.
    pub gain: f32,
}

impl Ruler {
    pub fn sample_at(&self, position: i64) -> f64 {
        self.scale.sample_at(self.origin + position as f64 * self.step)
    }
}

#[derive(Clone, Copy)]
struct Entry {
    symbol: Symbol,
    /// The input sample at which it starts.
    sample: f64,
    power: f64,
    /// In cycles per symbol.
    carrier: f32,
}

#[derive(Clone)]
pub(super) struct Outlet {
    pub user: usize,
    modulation: Modulation,
    sync_word: Vec<u8>,
    soft_symbols: bool,
    llrs: bool,
    /// Input samples per symbol and per second.
    period: f64,
    sample_rate_hz: Option<f64>,
    /// Symbols before this input sample belong to the session that this one continues.
    resume: Option<u64>,
    /// The open burst's symbols that have not gone out, and its latest few in any case.
    pending: Vec<Entry>,
    latest: Vec<C32>,
    /// The open burst's symbol before those pending, and how many came before them.
    previous: C32,
    earlier: usize,
    /// What the sync word asked the open burst to be turned by.
    rotation: Option<C32>,
    progress: u64,
    reported: u64,
    pub bursts: Vec<Burst>,
    /// The totals, and the latest burst's figures.
    stats: UserStats,
}

impl Outlet {
    pub fn new(id: usize, config: &SessionConfig, user: &UserConfig) -> Self {
        let scale = Scale::new(config);
        let progress = user.resume_bursts.unwrap_or(0);
        Self {
            user: id,
            modulation: user.modulation,
            sync_word: user.sync_word.clone(),
            soft_symbols: config.soft_symbols,
            llrs: config.llrs,
            period: scale.samples_per_chip * user.code.chips().len() as f64,
            sample_rate_hz: scale.sample_rate_hz,
            resume: user.resume_bursts,
            pending: Vec::new(),
            latest: Vec::new(),
            previous: C32::ZERO,
            earlier: 0,
            rotation: None,
            progress,
            reported: progress,
            bursts: Vec::new(),
            stats: UserStats::default(),
        }
    }

    /// Takes the track's symbols from its first uncommitted one up to `until`.
    pub fn commit(&mut self, track: &mut Track, until: usize, template: &Template, ruler: &Ruler) {
        let (symbols, layout) = (&track.decisions.symbols, &template.layout);
        let overlap = symbols[..track.committed].iter().rev().zip(self.latest.iter().rev());
        let agreement = overlap.map(|(now, before)| before * now.soft.conj()).sum::<C32>();
        let rotation =
            if track.committed > 0 { self.modulation.nearest(agreement, C32::ONE) } else { C32::ONE };
        let chip: f32 = layout.pulse.iter().map(|p| p * p).sum();
        let power =
            f64::from(track.channel.energy() / chip / layout.chips as f32) / f64::from(ruler.gain).powi(2);
        let first_path = track.grid.delayed((track.channel.first + layout.pulse.len() / 2) as i64);
        for (index, symbol) in symbols.iter().enumerate().take(until).skip(track.committed) {
            let symbol = Symbol { soft: symbol.soft * rotation, ..*symbol };
            let sample = ruler.sample_at(first_path.at(index as i64));
            self.latest.push(symbol.soft);
            if self.resume.is_some_and(|resume| sample + self.period / 2.0 < resume as f64) {
                (self.previous, self.earlier) = (symbol.soft, self.earlier + 1);
            } else {
                self.pending.push(Entry { symbol, sample, power, carrier: track.channel.carrier });
            }
            if self.pending.len() == PART_SYMBOLS + SHORTEST_REST {
                self.emit(PART_SYMBOLS);
            }
        }
        self.latest.drain(..self.latest.len().saturating_sub(OVERLAP));
        track.committed = track.committed.max(until);
    }

    /// Ends the open burst.
    pub fn close(&mut self) {
        // A few symbols past the resume point are the same burst, with its edge placed a little later.
        if self.pending.len() >= FEWEST_SYMBOLS {
            self.emit(self.pending.len());
        }
        self.pending.clear();
        self.latest.clear();
        (self.previous, self.earlier, self.rotation) = (C32::ZERO, 0, None);
    }

    /// Notes that no burst will be found before this input sample.
    pub fn pass(&mut self, sample: f64) {
        let open = self.pending.first().map_or(sample, |entry| entry.sample);
        self.progress = self.progress.max(open.round() as u64);
    }

    /// The progress, if there has been any since the last call.
    pub fn progress(&mut self) -> Option<BurstProgress> {
        let moved = std::mem::replace(&mut self.reported, self.progress) != self.progress;
        moved.then_some(BurstProgress { user: self.user, sample_index: self.progress })
    }

    /// Sets the counts of bursts, and fills in from the latest one what is not known otherwise.
    pub fn report(&self, stats: &mut UserStats) {
        (stats.bursts, stats.burst_symbols) = (self.stats.bursts, self.stats.burst_symbols);
        if stats.sinr_db.is_none() {
            (stats.sinr_db, stats.carrier_offset_hz) = (self.stats.sinr_db, self.stats.carrier_offset_hz);
            stats.carrier_offset_cycles_per_symbol = self.stats.carrier_offset_cycles_per_symbol;
        }
    }

    fn emit(&mut self, symbols: usize) {
        let (modulation, entries) = (self.modulation, self.pending.drain(..symbols).collect::<Vec<_>>());
        let sync = self.find_sync_word(&entries);
        self.rotation = self.rotation.or(sync.map(|(_, rotation)| rotation));
        let mean = |of: fn(&Entry) -> f64| entries.iter().map(of).sum::<f64>() / symbols as f64;
        let error = |it: &Entry| (it.symbol.soft - modulation.nearest(it.symbol.soft, C32::ONE)).norm_sqr();
        let noise = f64::from(entries.iter().map(error).sum::<f32>()) / symbols as f64;
        let (sample_index, cycles) = (entries[0].sample.round() as u64, mean(|it| it.carrier.into()));
        let mut burst = Burst {
            user: self.user,
            sample_index,
            end_sample_index: (entries[symbols - 1].sample + self.period).round() as u64,
            time_seconds: self.sample_rate_hz.map(|rate| sample_index as f64 / rate),
            symbols,
            sinr_db: -10.0 * noise.max(mean(|it| it.symbol.variance.into())).log10(),
            level_db: 10.0 * mean(|it| it.power).log10(),
            carrier_offset_cycles_per_symbol: cycles,
            carrier_offset_hz: self.sample_rate_hz.map(|rate| cycles * rate / self.period),
            phase_resolved: modulation.is_differential() || self.rotation.is_some(),
            sync_word_bit: sync.map(|(bit, _)| bit),
            continued: self.earlier >= FEWEST_SYMBOLS,
            unfinished: !self.pending.is_empty(),
            ..Burst::default()
        };
        for Entry { symbol, .. } in entries {
            let soft = symbol.soft * self.rotation.unwrap_or(C32::ONE);
            let turn = match (modulation.is_differential(), self.earlier) {
                (false, _) => self.quarter_turns(soft),
                (true, 0) => 0,
                (true, _) => (self.quarter_turns(soft) + 4 - self.quarter_turns(self.previous)) % 4,
            };
            burst.bits.extend(&[turn >> 1, (turn ^ turn >> 1) & 1][..modulation.bits_per_symbol()]);
            burst.soft.extend(self.soft_symbols.then_some(soft));
            if self.llrs {
                push_llrs(modulation, self.previous, soft, 2.0 / symbol.variance, &mut burst.llrs);
            }
            (self.previous, self.earlier) = (soft, self.earlier + 1);
        }
        self.progress = self.progress.max(burst.end_sample_index);
        self.stats.bursts += u64::from(!burst.continued);
        self.stats.burst_symbols += symbols as u64;
        (self.stats.sinr_db, self.stats.carrier_offset_hz) = (Some(burst.sinr_db), burst.carrier_offset_hz);
        self.stats.carrier_offset_cycles_per_symbol = Some(cycles);
        self.bursts.push(burst);
    }

    /// The bit at which the sync word starts, and the rotation at which it does.
    fn find_sync_word(&self, entries: &[Entry]) -> Option<(usize, C32)> {
        if self.sync_word.is_empty() {
            return None;
        }
        let mut search = SyncSearch::new(&self.sync_word, self.modulation);
        entries.iter().zip(1..).find_map(|(entry, symbols)| {
            let turns = search.push(self.quarter_turns(entry.symbol.soft), false)?;
            Some((
                symbols * self.modulation.bits_per_symbol() - self.sync_word.len(),
                C32::I.powu(turns.into()),
            ))
        })
    }

    fn quarter_turns(&self, soft: C32) -> u8 {
        let point = self.modulation.nearest(soft, C32::ONE);
        u8::from(point.im != 0.0) + 2 * u8::from(point.re + point.im < 0.0)
    }
}
