//! What a plot remembers of a run, in memory that does not grow with it.

use std::ops::Range;

use crate::signal::output::Weighted;
use crate::{C32, SymbolBatch, UserStats};

const MAX_SYMBOLS: usize = 3000;
const MAX_TOTALS: usize = 160;

/// Every `2^halvings`-th item of a series, from its start to its end.
#[derive(Default)]
pub(super) struct Thinned<T> {
    pub kept: Vec<T>,
    seen: u64,
    halvings: u32,
}

impl<T> Thinned<T> {
    pub(super) fn push(&mut self, item: T, most: usize) {
        if self.seen.trailing_zeros() >= self.halvings {
            self.kept.push(item);
            if self.kept.len() > most {
                self.kept = self.kept.drain(..).step_by(2).collect();
                self.halvings += 1;
            }
        }
        self.seen += 1;
    }
}

/// Running sums, whose differences give the means in between however many are dropped.
#[derive(Clone, Copy, Default)]
struct Totals {
    symbols: f64,
    locked: f64,
    branches: Weighted,
    cm_error: Weighted,
}

/// A stretch of symbols. A mean is NaN where it was not measured.
pub(super) struct Interval {
    pub symbols: Range<f64>,
    pub locked_fraction: f64,
    pub branches: f64,
    pub cm_error: f64,
}

/// An even sample of one user's symbols and statistics.
#[derive(Default)]
pub(crate) struct History {
    symbols: Thinned<(C32, bool)>,
    totals: Thinned<Totals>,
    latest: Totals,
}

impl History {
    pub(crate) fn add_symbols(&mut self, batch: &SymbolBatch) {
        for (&soft, &locked) in batch.soft.iter().zip(&batch.locked) {
            self.symbols.push((soft, locked), MAX_SYMBOLS);
        }
    }

    pub(crate) fn add_stats(&mut self, stats: &UserStats) {
        let (symbols, locked) = (stats.symbols as f64, stats.locked_symbols as f64);
        if symbols > self.latest.symbols {
            let now = Totals {
                symbols,
                locked,
                branches: stats.weighted_branches(),
                cm_error: stats.weighted_cm_error(),
            };
            self.totals.push(std::mem::replace(&mut self.latest, now), MAX_TOTALS);
        }
    }

    pub(super) fn symbols(&self) -> impl Iterator<Item = (C32, bool)> {
        self.symbols.kept.iter().copied()
    }

    pub(super) fn intervals(&self) -> Vec<Interval> {
        let interval = |(from, to): (&Totals, &Totals)| {
            let locked = to.locked - from.locked;
            let mean = |part: Weighted| part.mean().unwrap_or(f64::NAN);
            Interval {
                symbols: from.symbols..to.symbols,
                locked_fraction: locked / (to.symbols - from.symbols),
                branches: mean(to.branches - from.branches),
                cm_error: mean(to.cm_error - from.cm_error),
            }
        };
        let ends = self.totals.kept.iter().skip(1).chain([&self.latest]);
        self.totals.kept.iter().zip(ends).map(interval).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_is_covered_in_bounded_memory() {
        let mut history = History::default();
        let batch = SymbolBatch { soft: vec![C32::ONE; 10], locked: vec![true; 10], ..Default::default() };
        for symbols in (10..=100_000u64).step_by(10) {
            let locked_symbols = symbols.saturating_sub(50_000);
            history.add_symbols(&batch);
            history.add_stats(&UserStats {
                symbols,
                locked_symbols,
                branch_symbols: locked_symbols,
                avg_branches: 3.0,
                ..Default::default()
            });
        }
        assert!((MAX_SYMBOLS / 2..=MAX_SYMBOLS).contains(&history.symbols().count()));
        let intervals = history.intervals();
        assert!((MAX_TOTALS / 2..=MAX_TOTALS).contains(&intervals.len()));
        let (first, last) = (&intervals[0], intervals.last().unwrap());
        assert!(first.symbols.start == 0.0 && first.branches.is_nan());
        assert_eq!((last.symbols.end, last.branches, last.locked_fraction), (100_000.0, 3.0, 1.0));
    }
}
