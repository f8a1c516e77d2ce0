//! The use of the acquisition buffer's future: how fast the channel moves, and a second opinion on
//! each of the buffer's symbols from tracking backwards in time.

use super::Barc;
use crate::signal::detector::Start;
use crate::signal::dsp::carrier::BLOCK;
use crate::signal::dsp::kernels::{add_scaled, correlate, dot, energy, filter, scale};
use crate::signal::dsp::rows::Rows;
use crate::{C32, Modulation};

/// The part of the acquisition buffer that tracking has not passed yet.
#[derive(Default)]
pub(super) struct Hindsight {
    symbols: usize,
    passed: usize,
    /// The backward pass's outputs, if there was one.
    outputs: Vec<C32>,
}

impl Hindsight {
    /// Whether symbols are new. Ones that the filter was fitted to say nothing about its lag.
    pub fn is_over(&self) -> bool {
        self.passed >= self.symbols
    }

    /// Averages the next outputs with the backward ones. One filter lags as the other leads.
    pub fn blend(&mut self, outputs: &mut [C32]) {
        if let Some(backward) = self.outputs.get(self.passed..self.passed + outputs.len()) {
            let alignment = dot(backward, outputs);
            if alignment.norm().is_normal() {
                add_scaled(outputs, alignment / alignment.norm(), backward);
                scale(outputs, 0.5);
            }
        }
        self.pass(outputs.len());
    }

    pub fn pass(&mut self, symbols: usize) {
        self.passed = self.symbols.min(self.passed + symbols);
    }
}

impl Barc {
    /// Sets the memories from the buffer and, if the channel moved within it, tracks from its middle,
    /// where the fit holds, to its end and then back to its start.
    pub(super) fn prime(&mut self, start: &Start, modulation: Modulation) {
        let (windows, decisions) = (start.windows, &start.fit.recovered.symbols);
        let blocks = windows.count() / BLOCK;
        self.hindsight.symbols = windows.count();
        if blocks < 4 {
            return;
        }
        self.measure_speed(windows, decisions);
        if !self.is_moving() {
            return;
        }
        let mut outputs = vec![C32::ZERO; blocks * BLOCK];
        for first in (blocks / 2..blocks).chain((0..blocks).rev()).map(|block| block * BLOCK) {
            let (block, outputs) = (windows.slice(first, BLOCK), &mut outputs[first..][..BLOCK]);
            filter(block, &self.weights, outputs);
            let targets: [C32; BLOCK] =
                std::array::from_fn(|i| modulation.nearest(outputs[i], decisions[first + i]));
            if !targets.contains(&C32::ZERO) {
                self.learn(block, &targets, outputs);
            }
        }
        self.hindsight.outputs = outputs;
    }

    /// The fit's gradient has a slope over the buffer only if the best filter moved.
    fn measure_speed(&mut self, windows: Rows, decisions: &[C32]) {
        let count = windows.count() as f32;
        let mut errors = vec![C32::ZERO; windows.count()];
        filter(windows, &self.weights, &mut errors);
        errors.iter_mut().zip(decisions).for_each(|(z, t)| *z = if *t == C32::ZERO { *t } else { t - *z });
        self.gradient.error = energy(&errors) / count + 1e-6;
        errors.iter_mut().enumerate().for_each(|(i, e)| *e *= i as f32 - (count - 1.0) / 2.0);
        let mut slope = vec![C32::ZERO; windows.width()];
        correlate(windows, &errors, &mut slope);
        let spread = count.powi(3) / 12.0;
        for (directions, pace) in
            [(&self.directions.all, &mut self.branch_pace), (&self.directions.paths, &mut self.path_pace)]
        {
            // Noise alone gives one unit per direction; three deviations more count as motion.
            let size = directions.count() as f32;
            let excess = energy(&directions.projected(&slope)) / (self.gradient.error * spread)
                - size
                - 3.0 * size.sqrt();
            pace.match_speed(2.0 * excess / spread);
        }
    }
}
