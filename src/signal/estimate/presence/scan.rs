//! Slides codes over every delay and carrier of a stretch, once the interference has been nulled.
//!
//! The nulling and the forward transforms are the same for all codes, and are done once.

use rustfft::FftDirection;

use crate::settings::C32;
use crate::signal::dsp::correlator::{Correlator, add_powers};
use crate::signal::dsp::fft::Transform;
use crate::signal::dsp::kernels::{correlate, energy, filtered, scale};
use crate::signal::dsp::matrix::{Matrix, filter_each};
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::interference::subspace::copied;
use crate::signal::frontend::pick;
use crate::signal::model::template::{Layout, Template};

pub(crate) struct CodeScan {
    /// One row for each symbol period, without the interference's directions and at unit power.
    periods: Matrix,
    /// Their overlapping transforms. The antennas take turns.
    spectra: Matrix,
}

impl CodeScan {
    /// For consecutive symbol `periods`, and interference with this `basis`.
    pub fn new(periods: Rows, basis: &Matrix, layout: &Layout) -> Self {
        let (along, mut periods) = (filter_each(periods, basis.rows()), copied(periods));
        let mut coefficients = vec![C32::ZERO; basis.count()];
        for index in 0..periods.count() {
            let period = periods.row_mut(index);
            coefficients.iter_mut().enumerate().for_each(|(k, c)| *c = -along.row(k)[index].conj());
            correlate(basis.rows(), &coefficients, period);
            match (period.len() as f32 / energy(period)).sqrt() {
                gain if gain.is_normal() => scale(period, gain),
                _ => period.fill(C32::ZERO),
            }
        }
        let (step, antennas) = (symbols_per_transform(layout), layout.antennas);
        let mut spectra = Matrix::zeros(periods.count().div_ceil(step) * antennas, layout.transform);
        for row in 0..spectra.count() {
            let samples = &periods.rows().data()[row / antennas * step * periods.width()..];
            pick(samples, antennas, row % antennas, spectra.row_mut(row));
        }
        Transform::new(layout.transform, FftDirection::Forward).run(spectra.data_mut());
        Self { periods, spectra }
    }

    /// powers[group][delay] = Σ |cᴴ r[i]|² over each `group` of so many symbols from the `first` on, and the antennas,
    /// on one carrier. On noise each term is exponential, with a mean of 1.
    pub fn powers(
        &self,
        template: &Template,
        bin: isize,
        (first, group): (usize, usize),
        correlator: &mut Correlator,
        powers: &mut [f32],
    ) {
        let (layout, step) = (&template.layout, symbols_per_transform(&template.layout));
        let end = first + powers.len() / layout.period * group;
        powers.fill(0.0);
        for (row, spectrum) in self.spectra.rows().iter().enumerate() {
            let block = row / layout.antennas;
            let symbols = block * step..end.min((block + 1) * step);
            if symbols.end <= first.max(symbols.start) {
                continue;
            }
            let correlation = correlator.run(spectrum, bin, &template.pattern);
            for (symbol, delays) in
                symbols.zip(correlation.chunks_exact(layout.period)).filter(|it| it.0 >= first)
            {
                add_powers(&mut powers[(symbol - first) / group * layout.period..], delays);
            }
        }
    }

    /// cᴴ r[i] at one delay and carrier, for each antenna. The last two periods start no symbol.
    pub fn outputs(&self, template: &Template, delay: usize, carrier: f32) -> Vec<Vec<C32>> {
        let (waveform, antennas) = (template.on_carrier(carrier), template.layout.antennas);
        let on = |antenna: usize| {
            let samples = &self.periods.rows().data()[delay * antennas + antenna..];
            let rows = Rows::new(samples, self.periods.width(), waveform.len(), self.periods.count() - 2);
            filtered(rows, &waveform)
        };
        (0..antennas).map(on).collect()
    }
}

/// The symbols that one transform correlates in full.
fn symbols_per_transform(layout: &Layout) -> usize {
    (layout.transform + 1 - layout.symbol_width()) / layout.period
}
