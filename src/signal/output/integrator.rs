//! Symbols that last many periods of the code: blind bit synchronisation, and then integrate and dump.

use std::collections::VecDeque;

use num_complex::Complex64;

use super::values::UserStats;
use crate::settings::C32;
use crate::settings::config::{Modulation, UserConfig};
use crate::signal::dsp::peak::argmax;
use crate::signal::estimate::level::{Level, sinr};
use crate::signal::model::clock::End;
use crate::signal::model::plan::{Plan, REPEATS_LOOKAHEAD};
use crate::signal::model::symbol::{Segment, SoftSymbol, SymbolSink};

/// The symbols over which the edges' scores and the sums' level average.
const MEMORY: f32 = 32.0;
/// The sums' own noise counts once there are this many of them.
const FEWEST_SUMS: f32 = 6.0;

#[derive(Clone, Copy)]
struct Period {
    symbol: SoftSymbol,
    /// The input sample at which it ends.
    end: f64,
}

pub(crate) struct Integrator {
    repeats: i64,
    modulation: Modulation,
    /// The periods not yet summed, and the index after the last.
    waiting: VecDeque<Period>,
    next_period: i64,
    /// The running sum of the periods, at each of the last 2R.
    totals: VecDeque<Complex64>,
    /// For each place within a symbol, how much the periods change there.
    scores: Vec<f32>,
    /// The next symbol's index, and the period at which it should start.
    next_symbol: i64,
    start: i64,
    /// Input samples per period.
    period: f64,

    /// The locked sums' mean |z|² and Re(z t*), and how many they count for.
    power: f32,
    agreement: f32,
    sums: f32,
}

impl Integrator {
    /// Symbol k is taken to start with the period k·R until the edges show.
    pub fn new(&UserConfig { repeats, modulation, resume, .. }: &UserConfig) -> Self {
        let first_symbol = resume.map_or(0, |resume| resume.symbol_index as i64);
        Self {
            repeats: repeats as i64,
            modulation,
            waiting: VecDeque::with_capacity((REPEATS_LOOKAHEAD + 2) * repeats),
            next_period: i64::MIN,
            totals: VecDeque::with_capacity(2 * repeats + 1),
            scores: vec![0.0; repeats],
            next_symbol: first_symbol,
            start: first_symbol * repeats as i64,
            period: 0.0,

            power: 0.0,
            agreement: 0.0,
            sums: 0.0,
        }
    }

    /// Turns figures for one period into figures for one symbol.
    pub fn report(&self, stats: &mut UserStats) {
        let decibels = |ratio: f32| 10.0 * f64::from(ratio).log10();
        let measured = self.distortion().map_or(f64::MAX, |it| decibels(sinr(self.modulation, it)));
        stats.sinr_db = stats.sinr_db.map(|sinr| (sinr + decibels(self.repeats as f32)).min(measured));
        stats.carrier_offset_cycles_per_symbol.iter_mut().for_each(|cycles| *cycles *= self.repeats as f64);
        stats.branch_symbols = stats.branch_symbols.div_ceil(self.repeats as u64);
    }

    /// The distortion of the sums, once there are enough to tell.
    fn distortion(&self) -> Option<f32> {
        (self.sums >= FEWEST_SUMS).then(|| Level::of(1, self.power, self.agreement).distortion)
    }

    /// Takes some periods, and emits the symbols that it completes.
    pub fn push(&mut self, periods: Segment, sink: &mut impl SymbolSink) {
        if periods.first_index != self.next_period {
            let skipped = ((periods.first_index - self.start) as f64 / self.repeats as f64).round() as i64;
            (self.next_symbol, self.start) =
                (self.next_symbol + skipped, self.start + skipped * self.repeats);
            self.waiting.clear();
            self.totals.clear();
        }
        (self.next_period, self.period) = (periods.first_index, periods.period);
        for (&symbol, count) in periods.symbols.iter().zip(1..) {
            self.waiting.push_back(Period { symbol, end: periods.start + f64::from(count) * periods.period });
            self.score(if symbol.is_locked() { symbol.value } else { C32::ZERO });
            if self.next_period >= self.start + (REPEATS_LOOKAHEAD as i64 + 1) * self.repeats {
                self.emit(self.edge(), sink);
            }
        }
    }

    /// Emits what is left. At the stream's finish, half a symbol is enough.
    pub fn flush(&mut self, end: End, sink: &mut impl SymbolSink) {
        let missing = if end == End::Finish { self.repeats / 2 } else { 0 };
        while !self.waiting.is_empty() && self.edge() <= self.next_period + missing {
            self.emit(self.edge(), sink);
        }
    }

    /// score[k] = mean |Σ z[n .. n + R] − Σ z[n − R .. n]|², over the n with n mod R = k. Each change of
    /// symbol makes a peak at its edge, and a steady run adds nothing.
    fn score(&mut self, soft: C32) {
        let repeats = self.repeats as usize;
        self.next_period += 1;
        let total = self.totals.back().copied().unwrap_or_default();
        self.totals.push_back(total + Complex64::new(soft.re.into(), soft.im.into()));
        if self.totals.len() > 2 * repeats {
            let step = self.totals[2 * repeats] - 2.0 * self.totals[repeats] + self.totals[0];
            let score = &mut self.scores[self.next_period.rem_euclid(self.repeats) as usize];
            *score += (step.norm_sqr() as f32 - *score) / MEMORY;
            self.totals.pop_front();
        }
    }

    /// The period after the next symbol's last: the edge nearest to where it should be.
    fn edge(&self) -> i64 {
        let nominal = self.start + self.repeats;
        let from_nominal =
            (0..self.repeats).map(|k| self.scores[(nominal + k).rem_euclid(self.repeats) as usize]);
        let late = argmax(from_nominal) as i64;
        nominal + if 2 * late > self.repeats { late - self.repeats } else { late }
    }

    fn emit(&mut self, edge: i64, sink: &mut impl SymbolSink) {
        let first = self.next_period - self.waiting.len() as i64;
        let taken: Vec<Period> =
            self.waiting.drain(..(edge.min(self.next_period) - first).max(0) as usize).collect();
        let (index, periods) =
            (self.next_symbol, &taken[taken.len().saturating_sub(self.repeats as usize)..]);
        (self.next_symbol, self.start) = (index + 1, edge);
        let Some(last) = periods.last() else { return };
        let symbols = || periods.iter().map(|period| period.symbol);
        let locked = 2 * symbols().filter(|it| it.is_locked()).count() >= self.repeats as usize;
        // Maximal-ratio combining: z = Σ wz / Σ w, with each period's reliability as its weight
        let weight = |symbol: SoftSymbol| if locked { symbol.reliability } else { 1.0 };
        let total: f32 = symbols().map(weight).sum();
        let value = symbols().map(|it| it.value * (weight(it) / total)).sum::<C32>();
        let symbol = match value.norm_sqr().is_normal() {
            true if locked => self.normalised(value, total),
            true => SoftSymbol::unlocked(value),
            false => SoftSymbol::MISSING,
        };
        let period = self.period * self.repeats as f64;
        sink.push(Segment {
            first_index: index,
            symbols: &[symbol],
            start: last.end - period,
            period,
            splice: None,
        });
    }

    /// A locked sum at unit amplitude. A period's own is far less near the edge of lock.
    fn normalised(&mut self, value: C32, reliability: f32) -> SoftSymbol {
        let agreement = (value * self.modulation.nearest(value, C32::ONE).conj()).re;
        self.sums = (self.sums + 1.0).min(MEMORY);
        self.power += (value.norm_sqr() - self.power) / self.sums;
        self.agreement += (agreement - self.agreement) / self.sums;
        // Interference that repeats with the code does not average out, so the sums may be worse than their periods say.
        let measured = self.distortion().map_or(f32::MAX, |distortion| 2.0 / distortion);
        SoftSymbol {
            value: value / self.agreement,
            reliability: (reliability * self.agreement).min(measured),
            absence: 0.0,
        }
    }
}

/// An upper bound on the bytes that an integrator holds: the periods that wait or are being summed, and the totals.
pub(crate) fn integrator_bytes(plan: &Plan) -> usize {
    (plan.held_periods() + plan.repeats) * size_of::<Period>()
        + (2 * plan.repeats + 1) * size_of::<Complex64>()
}
