//! A stretch of samples, less the transmissions that have been found in it.

use std::ops::Range;

use rayon::prelude::*;

use super::transmission::{Grid, SLOT, Transmission};
use crate::settings::C32;
use crate::signal::dsp::aligned::Aligned;
use crate::signal::dsp::kernels::{add_scaled, energy, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::{ChipTrain, Shaper, Tape, View, safe_gain};

/// The elements that stay in the first-level cache while several chip trains are added to them.
const PIECE: usize = 2048;

/// Received vectors: in place, unless a clock offset spaces them unevenly.
pub(crate) enum Vectors<'a> {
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

/// Each position has one element for each antenna.
#[derive(Clone)]
pub(crate) struct Residual {
    pub first: i64,
    antennas: usize,
    pub samples: Aligned,
}

impl Default for Residual {
    fn default() -> Self {
        Self::silence(0..0, 1)
    }
}

impl Residual {
    pub fn silence(range: Range<i64>, antennas: usize) -> Self {
        let samples = Aligned::zeros((range.end - range.start) as usize * antennas);
        Self { first: range.start, antennas, samples }
    }

    /// Takes the tape's samples within `range`, at a level that is safe to square.
    pub fn load(&mut self, tape: &Tape, range: Range<i64>) {
        let view = tape.view(range.clone());
        (self.first, self.antennas) = (range.start, view.antennas());
        self.samples.resize((range.end - range.start) as usize * self.antennas);
        view.copy(self.first, &mut self.samples);
        let gain = safe_gain(&self.samples, 1.0);
        if gain != 1.0 {
            scale(&mut self.samples, gain);
        }
    }

    /// A copy of the samples within `range`, with zeros for what lies outside.
    pub fn excerpt(&self, range: Range<i64>) -> Self {
        let mut excerpt = Self::silence(range, self.antennas);
        self.view().copy(excerpt.first, &mut excerpt.samples);
        excerpt
    }

    /// Covers another `range`, with the samples that it has there and zeros for the rest.
    pub fn move_to(&mut self, range: Range<i64>) {
        if !(self.first..=self.end()).contains(&range.start) {
            *self = self.excerpt(range);
            return;
        }
        let (length, spent) = (self.samples.len(), (range.start - self.first) as usize * self.antennas);
        if spent > 0 {
            self.samples.copy_within(spent.., 0);
            self.samples.resize(length - spent);
        }
        self.samples.resize((range.end - range.start) as usize * self.antennas);
        self.first = range.start;
    }

    pub fn view(&self) -> View<'_> {
        View::interleaved(&self.samples, self.first, self.antennas)
    }

    pub fn end(&self) -> i64 {
        self.view().positions().end
    }

    pub fn power(&self) -> f32 {
        energy(&self.samples) / self.samples.len() as f32
    }

    /// The symbols that lie within both `span` and the residual, if each is `width` samples wide.
    pub fn symbols(&self, grid: Grid, width: usize, span: &Range<i64>) -> Range<i64> {
        let symbol = |position: i64| (position as f64 - grid.origin) / grid.period;
        let first = symbol(span.start.max(self.first)).ceil() as i64;
        first..first.max(symbol(span.end.min(self.end()) - width as i64).floor() as i64 + 1)
    }

    /// The received vectors of these symbols, with zeros for what lies outside.
    pub fn vectors(&self, grid: Grid, width: usize, symbols: &Range<i64>) -> Vectors<'_> {
        let (view, count, start) =
            (self.view(), (symbols.end - symbols.start) as usize, grid.at(symbols.start));
        let (period, elements) = (grid.period as usize, width * self.antennas);
        if count > 0
            && grid.period.fract() == 0.0
            && let Some(samples) = view.get(start, (count - 1) * period + width)
        {
            return Vectors::InPlace(Rows::new(samples, period * self.antennas, elements, count));
        }
        let mut matrix = Matrix::zeros(count, elements);
        symbols.clone().enumerate().for_each(|(row, symbol)| view.copy(grid.at(symbol), matrix.row_mut(row)));
        Vectors::Gathered(matrix)
    }

    /// Adds `sign` times a transmission whose signatures are samples of this residual.
    pub fn add(&mut self, sign: f32, transmission: &Transmission) {
        let grid = transmission.grid();
        for (symbol, amplitude) in transmission.amplitudes.iter().enumerate() {
            let signature = View::interleaved(
                transmission.signature(symbol / SLOT),
                grid.at(symbol as i64),
                self.antennas,
            );
            add_overlap(&mut self.samples, self.first, amplitude * sign, signature);
        }
    }

    /// Adds the `trains` in their order, a piece at a time on each core. Without a `shaper`, chips are samples.
    pub fn add_chips<'a>(
        &mut self,
        shaper: Option<&Shaper>,
        trains: impl IntoIterator<Item = &'a ChipTrain>,
    ) {
        let (trains, antennas, length) = (Vec::from_iter(trains), self.antennas, PIECE / self.antennas);
        self.samples.par_chunks_mut(length * antennas).enumerate().for_each(|(index, piece)| {
            let first = self.first + (index * length) as i64;
            match shaper {
                Some(shaper) => shaper.add(&trains, first, antennas, piece),
                None => trains
                    .iter()
                    .for_each(|train| add_overlap(piece, first, C32::ONE, train.as_samples(antennas))),
            }
        });
    }
}

/// sums += gain · terms where both have samples. The `sums` start at the position `first`.
fn add_overlap(sums: &mut [C32], first: i64, gain: C32, terms: View) {
    let terms = terms.within(first..first + (sums.len() / terms.antennas()) as i64);
    if !terms.samples().is_empty() {
        let sums = &mut sums[(terms.positions().start - first) as usize * terms.antennas()..];
        add_scaled(&mut sums[..terms.samples().len()], gain, terms.samples());
    }
}
