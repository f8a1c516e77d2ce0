//! Symbols that last many periods of the code: finds their edges blindly, and sums their periods.

use std::collections::VecDeque;

use num_complex::Complex64;

use super::cursor::End;
use super::emitter::{Block, Emitter, Lock, Reference};
use super::level::Level;
use super::monitor::Reliability;
use crate::signal::dsp::carrier::{BLOCK, Carrier, Decided};
use crate::signal::dsp::peak::argmax;
use crate::{C32, Modulation};

/// The symbols seen past one before it is summed. If they hold no change, its edges do not matter.
pub(super) const LOOKAHEAD: usize = 4;
/// The symbols over which the edges' scores and the sums' level average.
const MEMORY: f32 = 32.0;
/// The sums' own noise counts once there are this many of them.
const FEWEST_SUMS: f32 = 6.0;

#[derive(Clone, Copy)]
struct Period {
    symbol: Reference,
    lock: Option<Lock>,
    /// The input sample at which it ends.
    end: f64,
}

pub(super) struct Integrator {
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
    /// The quarter turns that keep the phase from one filter to the next.
    rotation: u8,
    /// The locked sums' mean |z|² and Re(z t*), and how many they count for.
    power: f32,
    agreement: f32,
    sums: f32,
}

impl Integrator {
    /// The period with index 0 starts the symbol `first_symbol`, as far as is known.
    pub fn new(repeats: usize, modulation: Modulation, first_symbol: u64) -> Self {
        Self {
            repeats: repeats as i64,
            modulation,
            waiting: VecDeque::new(),
            next_period: 0,
            totals: VecDeque::new(),
            scores: vec![0.0; repeats],
            next_symbol: first_symbol as i64,
            start: 0,
            period: 0.0,
            rotation: 0,
            power: 0.0,
            agreement: 0.0,
            sums: 0.0,
        }
    }

    /// A new filter has an arbitrary phase. This is the last period as that filter sees it.
    pub fn set_reference(&mut self, reference: Reference) {
        if let Some(last) = self.waiting.back() {
            self.rotation = (last.symbol.turn + 4 - reference.turn) % 4;
        }
    }

    /// The distortion of the sums, once there are enough to tell.
    pub fn distortion(&self) -> Option<f32> {
        (self.sums >= FEWEST_SUMS).then(|| Level::of(1, self.power, self.agreement).distortion)
    }

    /// Takes a block of periods, and emits the symbols that it completes.
    pub fn push(&mut self, block: &Block, emitter: &mut Emitter) {
        if block.first_index != self.next_period {
            let skipped = ((block.first_index - self.start) as f64 / self.repeats as f64).round() as i64;
            (self.next_symbol, self.start) =
                (self.next_symbol + skipped, self.start + skipped * self.repeats);
            self.waiting.clear();
            self.totals.clear();
        }
        (self.next_period, self.period) = (block.first_index, block.period);
        for index in 0..block.symbols {
            let mut symbol = block.reference(index);
            (symbol.turn, symbol.soft) =
                ((symbol.turn + self.rotation) % 4, symbol.soft * C32::I.powu(self.rotation.into()));
            let lock = block.lock.filter(|_| symbol.scale.is_some());
            self.waiting.push_back(Period {
                symbol,
                lock,
                end: block.start + (index + 1) as f64 * block.period,
            });
            self.score(if lock.is_some() { symbol.soft } else { C32::ZERO });
            if self.next_period >= self.start + (LOOKAHEAD as i64 + 1) * self.repeats {
                self.emit(self.edge(), emitter);
            }
        }
    }

    /// Emits what is left. At the stream's finish, half a symbol is enough.
    pub fn flush(&mut self, end: End, emitter: &mut Emitter) {
        let missing = if end == End::Finish { self.repeats / 2 } else { 0 };
        while !self.waiting.is_empty() && self.edge() <= self.next_period + missing {
            self.emit(self.edge(), emitter);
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

    fn emit(&mut self, edge: i64, emitter: &mut Emitter) {
        let first = self.next_period - self.waiting.len() as i64;
        let taken: Vec<Period> =
            self.waiting.drain(..(edge.min(self.next_period) - first).max(0) as usize).collect();
        let (index, periods) =
            (self.next_symbol, &taken[taken.len().saturating_sub(self.repeats as usize)..]);
        (self.next_symbol, self.start) = (index + 1, edge);
        let Some(last) = periods.last() else { return };
        let locks: Vec<&Period> = periods.iter().filter(|period| period.lock.is_some()).collect();
        let locked = 2 * locks.len() >= self.repeats as usize;
        // z = Σ wz / Σ w, with each period's likelihood scale as its weight
        let weight = |period: &Period| if locked { period.symbol.scale.unwrap_or(0.0) } else { 1.0 };
        let total: f32 = periods.iter().map(weight).sum();
        let soft = periods.iter().map(|period| period.symbol.soft * (weight(period) / total)).sum::<C32>();
        let soft = if soft.is_finite() { soft } else { C32::ZERO };

        let mean = |value: fn(&Lock) -> f32| {
            locks.iter().filter_map(|it| it.lock.as_ref()).map(value).sum::<f32>() / locks.len() as f32
        };
        let lock = locks.last().and_then(|last| last.lock).filter(|_| locked).map(|mut lock| {
            (lock.cm_error, lock.effort.branches, lock.present) =
                (mean(|it| it.cm_error), mean(|it| it.effort.branches), 1);
            lock
        });
        let (carrier, decided) =
            (Carrier::new(self.modulation, 0.0, 0.0), Decided::of_symbol(self.modulation, soft));
        if locked {
            self.sums = (self.sums + 1.0).min(MEMORY);
            self.power += (decided.power - self.power) / self.sums;
            self.agreement += (decided.agreement - self.agreement) / self.sums;
        }
        // Interference that repeats with the code does not average out, so the sums may be worse than that.
        let measured = self.distortion().map_or(f32::MAX, |distortion| 2.0 / distortion);
        let reliability = Reliability { scales: [total.min(measured); BLOCK], doubts: [0.0; BLOCK] };
        let period = self.period * self.repeats as f64;
        emitter.emit(&Block {
            first_index: index,
            symbols: 1,
            start: last.end - period,
            period,
            decided: &decided,
            carrier: Some(&carrier),
            lock,
            reliability: Some(&reliability),
        });
    }
}
