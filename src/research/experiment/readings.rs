//! Other ways to read the paper's switch, tried in search of its results.

use crate::research::sim::Record;
use crate::settings::C32;
use crate::settings::config::UserConfig;
use crate::signal::baseline::adaptive::Origin;
use crate::signal::baseline::adaptive::blind::{Blind, Constrained};
use crate::signal::baseline::paper::{Bank, PaperSettings, modulus_cost, reciprocal};
use crate::signal::detector::{Detector, Effort};
use crate::signal::dsp::kernels::{dot, energy};
use crate::signal::dsp::peak::argmax;

/// The symbols over which a reading's running means are taken.
const MEMORY: f32 = 100.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reading {
    /// Each branch's output is divided by its response to p, so that all meet the constraint.
    Constrained,
    /// The branch with the least running mean of the CM error.
    LeastMeanError,
    /// The branch nearest to a point of the constellation.
    NearestPoint,
    /// No switch: the branches' mean, each weighted by the inverse of its RMS CM error.
    Combined,
    /// As published, after the paths are combined: each chip is first multiplied by p's conjugate.
    Despread,
    /// As published, with the true signature.
    TrueChannel,
    /// The branch nearest to the symbol sent, with the true signature.
    Oracle,
}

impl Reading {
    pub fn knowledge(self) -> Option<&'static str> {
        match self {
            Self::TrueChannel => Some("knows its channel"),
            Self::Oracle => Some("knows the symbols sent"),
            _ => None,
        }
    }
}

pub(super) fn build<'a>(
    reading: Reading,
    user: &UserConfig,
    origin: &Origin,
    record: &'a Record,
) -> Box<dyn Detector + 'a> {
    let mut signature = origin.signature.clone();
    if reading == Reading::Despread {
        despread(&origin.signature, &origin.signature, &mut signature);
    }
    let bank = PaperSettings::new(&user.detector, signature.len()).bank(&signature);
    let filter = Reread {
        reading,
        truth: reading.knowledge().map(|_| record),
        index: 0,
        order: user.modulation.order() as u32,
        outputs: vec![C32::ZERO; bank.branches()],
        costs: vec![1.0; bank.branches()],
        carrier: C32::ZERO,
        window: signature.clone(),
        signature,
        bank,
    };
    Box::new(Blind::new(filter, origin))
}

struct Reread<'a> {
    reading: Reading,
    /// Only for a reading that says what it knows.
    truth: Option<&'a Record>,
    index: usize,
    /// The constellation's size.
    order: u32,
    bank: Bank,
    outputs: Vec<C32>,
    /// Each branch's running mean CM error.
    costs: Vec<f32>,
    /// The running mean of the outputs with the modulation stripped.
    carrier: C32,
    window: Vec<C32>,
    signature: Vec<C32>,
}

impl Reread<'_> {
    /// Sets the vector and the signature that the branches see.
    fn prepare(&mut self, window: &[C32], signature: &[C32]) {
        self.window.copy_from_slice(window);
        self.signature.copy_from_slice(signature);
        if self.reading == Reading::Despread {
            despread(window, signature, &mut self.window);
            despread(signature, signature, &mut self.signature);
        }
        if let Some(record) = self.truth {
            // The true signature is at the record's scale, so the record's own window goes with it.
            let raw = record.windows(window.len() + 1 - record.codes[0].chips().len()).row(self.index);
            let gain = dot(raw, window).re / energy(raw);
            self.signature
                .iter_mut()
                .zip(record.signature(self.index, window.len()))
                .for_each(|(to, p)| *to = p * gain);
        }
    }

    fn choose(&mut self) -> usize {
        let outputs = self.outputs.iter();
        match (self.reading, self.truth) {
            (Reading::Oracle, Some(record)) => {
                argmax(outputs.map(|z| -(z - record.symbols[self.index]).norm_sqr()))
            }
            (Reading::LeastMeanError, _) => argmax(self.costs.iter().map(|cost| -cost)),
            (Reading::NearestPoint, _) => {
                let mean = self.outputs.iter().sum::<C32>() / self.outputs.len() as f32;
                self.carrier += (mean.powu(self.order) / (mean.norm_sqr() + 1e-6) - self.carrier) / MEMORY;
                let back = C32::cis(-self.carrier.arg() / self.order as f32);
                let along = |u: C32| if self.order == 4 { u.re.abs().max(u.im.abs()) } else { u.re.abs() };
                argmax(outputs.map(|z| 2.0 * along(z * back) - z.norm_sqr()))
            }
            _ => argmax(outputs.map(|&z| -modulus_cost(z))),
        }
    }
}

impl Constrained for Reread<'_> {
    fn step(&mut self, window: &[C32], signature: &[C32]) -> C32 {
        self.prepare(window, signature);
        self.bank.load(&self.window, &self.signature);
        for (branch, (z, cost)) in self.outputs.iter_mut().zip(&mut self.costs).enumerate() {
            *z = self.bank.output(branch, &self.window, &self.signature);
            if self.reading == Reading::Constrained {
                *z *= reciprocal(self.bank.response(branch, &self.signature));
            }
            *cost += (modulus_cost(*z).min(100.0) - *cost) / MEMORY;
        }
        let chosen = self.choose();
        let adapted = if self.bank.is_shared() { chosen..chosen + 1 } else { 0..self.bank.branches() };
        adapted.for_each(|branch| self.bank.adapt(branch, &self.window, &self.signature));
        self.index += 1;
        if self.reading != Reading::Combined {
            return self.outputs[chosen];
        }
        let weights = self.costs.iter().map(|cost| cost.sqrt().recip());
        self.outputs.iter().zip(weights.clone()).map(|(z, weight)| z * weight).sum::<C32>()
            / weights.sum::<f32>()
    }

    fn report(&mut self, _weights: &mut [C32]) -> Effort {
        Effort { branches: self.bank.branches() as f32, ..Effort::default() }
    }
}

/// Multiplies each chip by the signature's conjugate, at a mean gain of 1.
fn despread(x: &[C32], signature: &[C32], out: &mut [C32]) {
    let gain = (signature.len() as f32 / energy(signature)).sqrt();
    out.iter_mut().zip(x).zip(signature).for_each(|((to, x), p)| *to = x * p.conj() * gain);
}
