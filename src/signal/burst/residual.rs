//! A window of samples, less the bursts found in it.

use std::ops::Range;

use crate::C32;
use crate::signal::dsp::kernels::add_scaled;
use crate::signal::dsp::rows::Rows;

/// Positions count samples from the listener's start.
#[derive(Clone)]
pub(super) struct Residual {
    pub samples: Vec<C32>,
    pub first: i64,
    /// Samples per symbol.
    pub period: usize,
}

impl Residual {
    pub fn end(&self) -> i64 {
        self.first + self.samples.len() as i64
    }

    /// Of the symbols that start a whole number of periods from `start`, those that lie within both
    /// `span` and the window, if each is `width` samples wide.
    pub fn symbols(&self, start: i64, width: usize, span: &Range<i64>) -> Range<i64> {
        let period = self.period as i64;
        let first = -(start - span.start.max(self.first)).div_euclid(period);
        let last = (span.end.min(self.end()) - width as i64 - start).div_euclid(period);
        first..first.max(last + 1)
    }

    /// The received vectors of some of those symbols.
    pub fn rows(&self, start: i64, width: usize, symbols: &Range<i64>) -> Rows<'_> {
        let offset = (start + symbols.start * self.period as i64 - self.first) as usize;
        let count = (symbols.end - symbols.start) as usize;
        Rows::new(self.samples.get(offset..).unwrap_or_default(), self.period, width, count)
    }

    /// Adds `sign` · Σ amplitudes[i] · signature[t − start − i · period].
    pub fn add(&mut self, sign: f32, start: i64, amplitudes: &[C32], signature: &[C32]) {
        for (index, amplitude) in amplitudes.iter().enumerate() {
            let at = (start - self.first) as usize + index * self.period;
            add_scaled(&mut self.samples[at..][..signature.len()], amplitude * sign, signature);
        }
    }
}
