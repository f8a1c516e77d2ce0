//! A user's first soft symbols, from the outputs of a fixed filter.

use super::posterior::Posterior;
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::kernels::{correlate, filter};
use crate::signal::dsp::psk::levels;
use crate::signal::dsp::rows::Rows;
use crate::signal::dsp::tone::tone;
use crate::signal::estimate::carrier::feedforward::{CarrierFit, strip_modulation};
use crate::signal::estimate::channel::tap_space::TapSpace;

/// A phase that follows the outputs gains about one nat on noise for each of so many symbols.
const SYMBOLS_PER_NAT: f32 = 40.0;
const REFINEMENTS: usize = 4;

/// Soft symbols, and the carrier that was taken out of them in radians per symbol.
pub(super) struct BlindStart {
    pub posterior: Posterior,
    pub frequency: f32,
    /// The posterior's evidence, less what choosing the phase can account for.
    pub evidence: f32,
    allowance: f32,
}

impl BlindStart {
    /// With the steady carrier that is `expected`, or the one that the outputs show, or else a phase that
    /// follows them. The fewer its parameters, the weaker the user that it can find.
    pub fn new(outputs: Vec<C32>, modulation: Modulation, expected: f32) -> Self {
        let (recovered, count) = (CarrierFit::new(&outputs, modulation), outputs.len() as f32);
        let found = recovered.frequency + recovered.drift * count / 2.0;
        let candidates = [
            (without_tone(&outputs, expected, modulation), expected, 0.0),
            (without_tone(&outputs, found, modulation), found, count.ln()),
            (without_phase(outputs, &recovered, modulation), found, count.ln() + count / SYMBOLS_PER_NAT),
        ];
        let starts = candidates.map(|(outputs, frequency, allowance)| {
            let posterior = Posterior::calibrated(modulation, outputs, usize::MAX);
            Self { evidence: posterior.evidence() - allowance, posterior, frequency, allowance }
        });
        starts.into_iter().max_by(|a, b| a.evidence.total_cmp(&b.evidence)).expect("there are candidates")
    }

    /// Fits the filter R⁻¹s to the soft symbols, and those to the filter, in turn. Only a weak user gains
    /// by it: a strong one, being part of R, would be cancelled by the slightest error in s.
    pub fn refine(&mut self, windows: Rows, space: &TapSpace, modulation: Modulation) {
        let carrier = tone(self.frequency, windows.count());
        for _ in 0..REFINEMENTS {
            let (mut values, mut sum) = (self.posterior.means.clone(), vec![C32::ZERO; windows.width()]);
            values.iter_mut().zip(&carrier).for_each(|(mean, turn)| *mean *= turn);
            correlate(windows, &values, &mut sum);
            filter(windows, &space.filters.apply_outer(&sum), &mut values);
            values.iter_mut().zip(&carrier).for_each(|(z, turn)| *z *= turn.conj());
            let posterior = Posterior::calibrated(modulation, values, usize::MAX);
            let evidence = posterior.evidence() - self.allowance;
            if evidence <= self.evidence {
                return;
            }
            (self.posterior, self.evidence) = (posterior, evidence);
        }
    }
}

/// The phase is that of Σ |z|² (z/|z|)^order.
fn without_tone(outputs: &[C32], frequency: f32, modulation: Modulation) -> Vec<C32> {
    let mut turned = tone(-frequency, outputs.len());
    turned.iter_mut().zip(outputs).for_each(|(turn, z)| *turn *= z);
    let strip = |&z: &C32| strip_modulation(z, modulation.order());
    let phase = turned.iter().map(strip).sum::<C32>().arg() / modulation.order() as f32;
    let turn = C32::cis(-phase) * levels(modulation);
    turned.iter_mut().for_each(|z| *z *= turn);
    turned
}

fn without_phase(mut outputs: Vec<C32>, recovered: &CarrierFit, modulation: Modulation) -> Vec<C32> {
    let (step, mut carrier) = (C32::cis(recovered.frequency), C32::ONE);
    for (z, &decision) in outputs.iter_mut().zip(&recovered.symbols) {
        // A decision is the carrier times a symbol, so one of its turns lies next to the last carrier.
        carrier =
            if decision == C32::ZERO { carrier * step } else { modulation.nearest(carrier * step, decision) };
        *z *= carrier.conj() * levels(modulation);
    }
    outputs
}
