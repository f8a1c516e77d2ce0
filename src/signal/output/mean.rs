//! The means of the headline figures: over one user's symbols, and over several users or stretches.

use std::iter::Sum;
use std::ops::{Add, Sub};

/// The symbols over which the recent mean averages.
pub(crate) const RECENT_SYMBOLS: u64 = 1000;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RunningMean {
    /// The symbols that it was measured on.
    pub symbols: u64,
    sum: f64,
    /// An exponential mean, which starts as a plain one. It is 0 while it counts no symbol.
    pub recent: f64,
    recent_symbols: u64,
}

impl RunningMean {
    /// Takes the `sum` of the figure over so many `symbols`.
    pub fn add(&mut self, symbols: usize, sum: f32) {
        let (symbols, sum) = (symbols as u64, f64::from(sum));
        (self.symbols, self.sum) = (self.symbols + symbols, self.sum + sum);
        self.recent_symbols = (self.recent_symbols + symbols).min(RECENT_SYMBOLS.max(symbols));
        self.recent += (sum - self.recent * symbols as f64) / self.recent_symbols.max(1) as f64;
    }

    /// Over all symbols; 0 if there were none.
    pub fn overall(&self) -> f64 {
        self.sum / self.symbols.max(1) as f64
    }

    pub fn forget_recent(&mut self) {
        (self.recent, self.recent_symbols) = (0.0, 0);
    }
}

/// A figure's sum over the symbols that it was measured on. Where it was not measured, it adds nothing to a mean.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Weighted {
    sum: f64,
    symbols: f64,
}

impl Weighted {
    pub fn new(mean: f64, symbols: u64) -> Self {
        if mean.is_finite() {
            Self { sum: mean * symbols as f64, symbols: symbols as f64 }
        } else {
            Self::default()
        }
    }

    pub fn mean(self) -> Option<f64> {
        (self.symbols > 0.0).then(|| self.sum / self.symbols)
    }
}

impl Add for Weighted {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { sum: self.sum + other.sum, symbols: self.symbols + other.symbols }
    }
}

impl Sub for Weighted {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self { sum: self.sum - other.sum, symbols: self.symbols - other.symbols }
    }
}

impl Sum for Weighted {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), Add::add)
    }
}
