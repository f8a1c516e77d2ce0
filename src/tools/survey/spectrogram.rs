//! Power over time and frequency, in memory that does not grow with the input.

use std::f32::consts::PI;

use rustfft::FftDirection;

use crate::C32;
use crate::signal::dsp::fft::Transform;

/// Between so many and half as many rows are kept.
const MAX_ROWS: usize = 160;

pub(crate) struct Spectrogram {
    window: Vec<f32>,
    forward: Transform,
    pending: Vec<C32>,
    /// Each row's summed powers, from the lowest frequency up.
    rows: Vec<Vec<f64>>,
    frames_per_row: usize,
    frames: usize,
}

impl Spectrogram {
    pub(crate) const BINS: usize = 512;

    pub(crate) fn new() -> Self {
        // A Hann window, scaled so that a tone at full scale has a power of 1.
        let weight = |n| 2.0 * (PI * n as f32 / Self::BINS as f32).sin().powi(2) / Self::BINS as f32;
        let window = (0..Self::BINS).map(weight).collect();
        let forward = Transform::new(Self::BINS, FftDirection::Forward);
        Self { window, forward, pending: Vec::new(), rows: Vec::new(), frames_per_row: 1, frames: 0 }
    }

    /// The samples must be finite.
    pub(crate) fn add(&mut self, samples: &[C32]) {
        let mut pending = std::mem::take(&mut self.pending);
        pending.extend(samples);
        let (frames, rest) = pending.as_chunks::<{ Self::BINS }>();
        frames.iter().for_each(|frame| self.add_frame(frame));
        self.pending = rest.into();
    }

    fn add_frame(&mut self, frame: &[C32]) {
        if self.frames == MAX_ROWS * self.frames_per_row {
            let merged = |pair: &[Vec<f64>]| pair[0].iter().zip(&pair[1]).map(|(a, b)| a + b).collect();
            self.rows = self.rows.chunks(2).map(merged).collect();
            self.frames_per_row *= 2;
        }
        let row = self.frames / self.frames_per_row;
        self.rows.resize_with(row + 1, || vec![0.0; Self::BINS]);
        let mut bins: [C32; Self::BINS] = std::array::from_fn(|n| frame[n] * self.window[n]);
        self.forward.run(&mut bins);
        bins.rotate_left(Self::BINS / 2);
        let power = |bin: C32| f64::from(bin.re).powi(2) + f64::from(bin.im).powi(2);
        self.rows[row].iter_mut().zip(bins).for_each(|(sum, bin)| *sum += power(bin));
        self.frames += 1;
    }

    /// How many samples the rows cover.
    pub(crate) fn samples(&self) -> usize {
        self.frames * Self::BINS
    }

    /// Each row's samples and mean powers, from −½ cycle per sample up.
    pub(crate) fn rows(&self) -> impl Iterator<Item = (std::ops::Range<usize>, Vec<f64>)> {
        self.rows.iter().enumerate().map(|(at, sums)| {
            let frames = at * self.frames_per_row..((at + 1) * self.frames_per_row).min(self.frames);
            let means = sums.iter().map(|sum| sum / frames.len() as f64).collect();
            (frames.start * Self::BINS..frames.end * Self::BINS, means)
        })
    }

    /// The mean power in each bin.
    pub(crate) fn spectrum(&self) -> Vec<f64> {
        let mean =
            |bin| self.rows.iter().map(|row: &Vec<f64>| row[bin]).sum::<f64>() / self.frames.max(1) as f64;
        (0..Self::BINS).map(mean).collect()
    }
}
