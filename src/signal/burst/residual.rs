//! A window of samples, less the bursts found in it, and the grids that their symbols lie on.

use std::ops::Range;

use crate::C32;
use crate::signal::dsp::kernels::add_scaled;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;

/// Evenly spaced symbols. Each is read from the nearest sample on.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    /// The position of symbol 0.
    pub origin: f64,
    /// Samples per symbol.
    pub period: f64,
}

impl Grid {
    pub fn new(start: i64, period: usize) -> Self {
        Self { origin: start as f64, period: period as f64 }
    }

    pub fn exactly(self, symbol: i64) -> f64 {
        self.origin + symbol as f64 * self.period
    }

    pub fn at(self, symbol: i64) -> i64 {
        (self.exactly(symbol) + 0.5).floor() as i64
    }

    /// The same grid, counted from this symbol.
    pub fn counted_from(self, symbol: i64) -> Self {
        Self { origin: self.exactly(symbol), ..self }
    }

    pub fn delayed(self, samples: i64) -> Self {
        Self { origin: self.origin + samples as f64, ..self }
    }
}

/// Received vectors: in place, unless a clock offset spaces them unevenly.
pub(super) enum Vectors<'a> {
    InPlace(Rows<'a>),
    Gathered(Matrix),
}

impl Vectors<'_> {
    pub fn rows(&self) -> Rows<'_> {
        match self {
            Self::InPlace(rows) => *rows,
            Self::Gathered(matrix) => matrix.rows(),
        }
    }
}

/// Positions count samples from the listener's start.
#[derive(Clone, Default)]
pub(super) struct Residual {
    pub samples: Vec<C32>,
    pub first: i64,
}

impl Residual {
    pub fn end(&self) -> i64 {
        self.first + self.samples.len() as i64
    }

    /// The symbols that lie within both `span` and the window, if each is `width` samples wide.
    pub fn symbols(&self, grid: Grid, width: usize, span: &Range<i64>) -> Range<i64> {
        let symbol = |position: i64| (position as f64 - grid.origin) / grid.period;
        let first = symbol(span.start.max(self.first)).ceil() as i64;
        first..first.max(symbol(span.end.min(self.end()) - width as i64).floor() as i64 + 1)
    }

    /// The received vectors of these symbols, with zeros for what lies outside the window.
    pub fn vectors(&self, grid: Grid, width: usize, symbols: &Range<i64>) -> Vectors<'_> {
        let (count, start) = ((symbols.end - symbols.start) as usize, grid.at(symbols.start));
        let inside = start >= self.first && grid.at(symbols.end - 1) + width as i64 <= self.end();
        if count > 0 && inside && grid.period.fract() == 0.0 {
            let samples = &self.samples[(start - self.first) as usize..];
            return Vectors::InPlace(Rows::new(samples, grid.period as usize, width, count));
        }
        let mut matrix = Matrix::zeros(count, width);
        for (row, symbol) in symbols.clone().enumerate() {
            let (ours, theirs) = self.overlap(grid.at(symbol), width);
            matrix.row_mut(row)[theirs].copy_from_slice(&self.samples[ours]);
        }
        Vectors::Gathered(matrix)
    }

    /// Adds `sign` · Σ amplitudes[i] · signature[t − grid[i]].
    pub fn add(&mut self, sign: f32, grid: Grid, amplitudes: &[C32], signature: &[C32]) {
        for (symbol, amplitude) in (0..).zip(amplitudes) {
            let (ours, theirs) = self.overlap(grid.at(symbol), signature.len());
            add_scaled(&mut self.samples[ours], amplitude * sign, &signature[theirs]);
        }
    }

    /// The samples that a vector has in the window: as the window counts them, and as the vector does.
    fn overlap(&self, start: i64, width: usize) -> (Range<usize>, Range<usize>) {
        let (from, to) = (start.max(self.first), (start + width as i64).min(self.end()));
        let counted = |zero: i64| if from < to { (from - zero) as usize..(to - zero) as usize } else { 0..0 };
        (counted(self.first), counted(start))
    }
}
