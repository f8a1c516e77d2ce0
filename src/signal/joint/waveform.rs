//! A stretch of samples to which users' chips are added: the residual, or what a change to it would be.

use std::ops::Range;

use rayon::prelude::*;

use crate::C32;
use crate::signal::dsp::aligned::Aligned;
use crate::signal::dsp::kernels::{add_scaled, energy, scale};
use crate::signal::frontend::{Shaper, Tape, Train, View, safe_gain};

/// The elements that stay in the first-level cache while several trains are added to them.
const PIECE: usize = 2048;

#[derive(Clone, Default)]
pub(super) struct Waveform {
    first: i64,
    antennas: usize,
    samples: Aligned,
}

impl Waveform {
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

    pub fn view(&self) -> View<'_> {
        View::interleaved(&self.samples, self.first, self.antennas)
    }

    /// Adds the `trains` in their order, a piece at a time on each core. Without a `shaper`, chips are samples.
    pub fn add<'a>(&mut self, shaper: Option<&Shaper>, trains: impl IntoIterator<Item = &'a Train>) {
        let (trains, antennas, length) = (Vec::from_iter(trains), self.antennas, PIECE / self.antennas);
        self.samples.par_chunks_mut(length * antennas).enumerate().for_each(|(index, piece)| {
            let first = self.first + (index * length) as i64;
            if let Some(shaper) = shaper {
                return shaper.add(&trains, first, antennas, piece);
            }
            for train in &trains {
                let terms = train.as_samples(antennas).within(first..first + (piece.len() / antennas) as i64);
                if !terms.samples().is_empty() {
                    let sums = &mut piece[(terms.positions().start - first) as usize * antennas..];
                    add_scaled(&mut sums[..terms.samples().len()], C32::ONE, terms.samples());
                }
            }
        });
    }

    pub fn power(&self) -> f32 {
        energy(&self.samples) / self.samples.len() as f32
    }
}
