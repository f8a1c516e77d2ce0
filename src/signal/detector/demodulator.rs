//! A detector and its carrier loop: the block loop that receivers and the studies both run.

use super::interface::{Detector, Feedback};
use crate::settings::C32;
use crate::signal::dsp::kernels::energy;
use crate::signal::dsp::lanes::BLOCK;
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::carrier::pll::Pll;
use crate::signal::model::decided::Decided;

/// Each block is detected, and then either learnt from or passed over.
pub(crate) struct Demodulator<'a> {
    pub detector: Box<dyn Detector + 'a>,
    pub carrier: Pll,
    /// The filter's outputs for the block last detected.
    pub outputs: [C32; BLOCK],
}

impl<'a> Demodulator<'a> {
    pub fn new(detector: Box<dyn Detector + 'a>, carrier: Pll) -> Self {
        Self { detector, carrier, outputs: [C32::ZERO; BLOCK] }
    }

    /// Decides a block without learning from it. If the outputs overflow, it decides on silence
    /// instead and returns false.
    pub fn detect(&mut self, windows: Rows, decided: &mut Decided) -> bool {
        let outputs = &mut self.outputs[..windows.count()];
        self.detector.filter(windows, outputs);
        self.carrier.decide(outputs, decided);
        let finite = decided.power.powi(2).is_finite();
        if !finite {
            outputs.fill(C32::ZERO);
            self.carrier.decide(outputs, decided);
        }
        finite
    }

    /// Limits the block's outputs to this power, so that a few wild ones do not rule its phase, and
    /// decides again. Says how many were limited.
    pub fn limit(&mut self, symbols: usize, power: f32, decided: &mut Decided) -> usize {
        let wild = self.outputs[..symbols].iter_mut().filter(|z| z.norm_sqr() > power);
        let limited = wild.map(|z| *z *= (power / z.norm_sqr()).sqrt()).count();
        if limited > 0 {
            self.carrier.decide(&self.outputs[..symbols], decided);
        }
        limited
    }

    /// Adapts to the block just detected, which may improve its decisions, and moves past it.
    pub fn learn(&mut self, windows: Rows, decided: &mut Decided) {
        let outputs = &self.outputs[..windows.count()];
        let refined = &mut [C32::ZERO; BLOCK][..outputs.len()];
        if self.detector.adapt(windows, &Feedback { outputs, decided }, refined) {
            self.carrier.decide(if energy(refined).is_finite() { refined } else { outputs }, decided);
        }
        self.carrier.advance(outputs.len(), decided);
        let rotation = self.detector.take_rotation();
        if rotation != 0.0 {
            self.carrier.hand_over(-rotation);
        }
    }

    /// Moves past the block just detected, and leaves the filter as it is. The carrier loop learns
    /// from the decisions, if they are given.
    pub fn pass(&mut self, symbols: usize, decided: Option<&Decided>) {
        self.detector.skip(symbols);
        match decided {
            Some(decided) => self.carrier.advance(symbols, decided),
            None => self.carrier.freewheel(symbols),
        }
    }
}
