//! Collects one user's decided symbols from window to window, and makes bursts of them.

use super::output::{Burst, BurstProgress};
use super::track::Track;
use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::dsp::kernels::energy;
use crate::signal::estimate::verify::burst::SHORTEST_BURST;
use crate::signal::model::clock::SampleClock;
use crate::signal::model::symbol::{SoftSymbol, Splice};
use crate::signal::model::template::Template;
use crate::signal::model::window::WindowClock;
use crate::signal::output::{Demapper, RunningMean, SymbolBatch, SyncSearch, UserStats, measured_sinr_db};

/// A burst that goes on is passed on in parts of this many symbols.
pub(super) const PART_SYMBOLS: usize = 2048;
/// A part waits until so many symbols follow it, so that the rest can be found by itself on resuming.
const SHORTEST_REST: usize = 8;
/// The symbols by which a window's arbitrary rotation is matched to the last window's.
const OVERLAP: usize = 12;

#[derive(Clone, Copy)]
struct Entry {
    symbol: SoftSymbol,
    /// The input sample at which it starts.
    sample: f64,
    power: f64,
    /// In cycles per symbol.
    carrier: f32,
}

#[derive(Clone)]
pub(super) struct Assembler {
    pub user: usize,
    demapper: Demapper,
    sync: Option<SyncSearch>,
    /// Input samples per symbol and per second.
    period: f64,
    sample_rate_hz: Option<f64>,
    /// Symbols before this input sample belong to the session that this one continues.
    resume: Option<u64>,
    /// The open burst's symbols that have not gone out, and its latest few in any case.
    pending: Vec<Entry>,
    latest: Vec<SoftSymbol>,
    /// The open burst's symbol before those pending, and how many came before them.
    previous: Option<SoftSymbol>,
    earlier: usize,
    /// The quarter turns that the sync word asked the open burst to be turned by.
    rotation: Option<u8>,
    progress: u64,
    reported: u64,
    pub bursts: Vec<Burst>,
    /// The totals, and the latest burst's figures.
    stats: UserStats,
    cm_error: RunningMean,
}

impl Assembler {
    pub fn new(id: usize, config: &SessionConfig, user: &UserConfig) -> Self {
        let scale = SampleClock::new(config);
        let progress = user.resume_bursts.unwrap_or(0);
        Self {
            user: id,
            demapper: Demapper::new(config, user),
            sync: SyncSearch::new(user),
            period: config.samples_per_symbol(user),
            sample_rate_hz: scale.sample_rate_hz,
            resume: user.resume_bursts,
            pending: Vec::new(),
            latest: Vec::new(),
            previous: None,
            earlier: 0,
            rotation: None,
            progress,
            reported: progress,
            bursts: Vec::new(),
            stats: UserStats::default(),
            cm_error: RunningMean::default(),
        }
    }

    /// Takes the track's symbols from its first uncommitted one up to `until`.
    pub fn commit(&mut self, track: &mut Track, until: usize, template: &Template, clock: &WindowClock) {
        let (symbols, layout) = (&track.symbols, &template.layout);
        let splice = Splice::new(template.modulation, &self.latest, &symbols[..track.committed]);
        let power = clock.input_power(energy(track.signature()), layout);
        let first_path = track.paths.first_chips(track.grid(), layout);
        for (index, symbol) in symbols.iter().enumerate().take(until).skip(track.committed) {
            let symbol = symbol.turned(splice.turns);
            let sample = clock.sample_at(first_path.at(index as i64));
            self.latest.push(symbol);
            if self.resume.is_some_and(|resume| sample + self.period / 2.0 < resume as f64) {
                (self.previous, self.earlier) = (Some(symbol), self.earlier + 1);
            } else {
                self.pending.push(Entry { symbol, sample, power, carrier: track.paths.carrier });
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
        if self.pending.len() >= SHORTEST_BURST {
            self.emit(self.pending.len());
        }
        self.pending.clear();
        self.latest.clear();
        (self.previous, self.earlier, self.rotation) = (None, 0, None);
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
        stats.fill_in(&self.stats, &self.cm_error);
    }

    fn emit(&mut self, symbols: usize) {
        let (modulation, entries) =
            (self.demapper.modulation, self.pending.drain(..symbols).collect::<Vec<_>>());
        let (soft, mut demapped) =
            (entries.iter().map(|it| it.symbol).collect::<Vec<_>>(), SymbolBatch::default());
        let sync = self.find_sync_word(&soft);
        self.rotation = self.rotation.or(sync.map(|(_, rotation)| rotation));
        let locked = self.demapper.demap(self.previous, &soft, self.rotation.unwrap_or(0), &mut demapped);
        self.cm_error.add(locked.symbols, locked.cm_error);
        let mean = |of: &dyn Fn(&Entry) -> f64| entries.iter().map(of).sum::<f64>() / symbols as f64;
        let (sample_index, cycles) = (entries[0].sample.round() as u64, mean(&|it| it.carrier.into()));
        let burst = Burst {
            user: self.user,
            sample_index,
            end_sample_index: (entries[symbols - 1].sample + self.period).round() as u64,
            time_seconds: self.sample_rate_hz.map(|rate| sample_index as f64 / rate),
            symbols,
            sinr_db: measured_sinr_db(&soft, modulation),
            level_db: 10.0 * mean(&|it| it.power).log10(),
            carrier_offset_cycles_per_symbol: cycles,
            carrier_offset_hz: self.sample_rate_hz.map(|rate| cycles * rate / self.period),
            phase_resolved: modulation.is_differential() || self.rotation.is_some(),
            sync_word_bit: sync.map(|(bit, _)| bit),
            continued: self.earlier >= SHORTEST_BURST,
            unfinished: !self.pending.is_empty(),
            bits: demapped.bits,
            soft: demapped.soft,
            llrs: demapped.llrs,
        };
        (self.previous, self.earlier) = (soft.last().copied(), self.earlier + symbols);
        self.progress = self.progress.max(burst.end_sample_index);
        self.stats.bursts += u64::from(!burst.continued);
        self.stats.burst_symbols += symbols as u64;
        (self.stats.sinr_db, self.stats.carrier_offset_hz) = (Some(burst.sinr_db), burst.carrier_offset_hz);
        self.stats.carrier_offset_cycles_per_symbol = Some(cycles);
        self.bursts.push(burst);
    }

    /// The bit at which the sync word starts, and the rotation at which it does.
    fn find_sync_word(&self, symbols: &[SoftSymbol]) -> Option<(usize, u8)> {
        let (mut search, per_symbol) = (self.sync.clone()?, self.demapper.modulation.bits_per_symbol());
        let (end, turns) =
            (1..).zip(symbols).find_map(|(end, &symbol)| Some((end, search.push(symbol, false)?)))?;
        Some((end * per_symbol - search.bits(), turns))
    }
}
