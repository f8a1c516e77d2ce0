//! The minimum-variance (MVDR) filter on the symbol grid of a burst or a frame.

use std::ops::Range;

use crate::settings::C32;
use crate::signal::dsp::kernels::{energy, filtered};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::quantile::median;
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::interference::subspace::{Floor, Spectrum};
use crate::signal::model::symbol::SoftSymbol;
use crate::signal::model::transmission::SLOT;

/// Each direction's power is taken from this many symbols either side, since interferers come and go.
const NEIGHBOURS: usize = 8;
/// An output is never trusted to be better than 40 dB.
const LEAST_VARIANCE: f32 = 1e-4;

/// z[i] = pᴴR⁻¹r[i] / pᴴR⁻¹p, with the R of the symbols around each.
pub(crate) fn despread(rows: Rows, signature: &[C32], basis: &Matrix, floor: Floor) -> Vec<SoftSymbol> {
    despread_slots(rows, Rows::new(signature, 0, signature.len(), 1), basis, floor)
}

/// The same with one of the `signatures` for each slot. The last serves for all later symbols.
pub(crate) fn despread_slots(rows: Rows, signatures: Rows, basis: &Matrix, floor: Floor) -> Vec<SoftSymbol> {
    let (spectrum, mut weights) = (Spectrum::new(rows, basis, floor), Vec::new());
    let mut outputs = Vec::with_capacity(rows.count());
    for (slot, signature) in signatures.iter().enumerate() {
        let end =
            if slot + 1 < signatures.count() { rows.count().min((slot + 1) * SLOT) } else { rows.count() };
        let (first, along, whole) = (outputs.len(), basis.projected(signature), energy(signature));
        for (row, mut sum) in (first..).zip(filtered(rows.slice(first, end - first), signature)) {
            let around = row.saturating_sub(NEIGHBOURS)..rows.count().min(row + NEIGHBOURS + 1);
            spectrum.weights(around, &mut weights);
            let (mut gain, mut noise_gain) = (whole, whole);
            for (k, (weight, p)) in weights.iter().zip(&along).enumerate() {
                sum -= p.conj() * spectrum.projections.row(k)[row] * weight;
                gain -= weight * p.norm_sqr();
                noise_gain -= weight * (2.0 - weight) * p.norm_sqr();
            }
            let noise =
                (spectrum.whitened_energy(row, &weights) - sum.norm_sqr() / gain) / (floor.dimensions - 1.0);
            let (value, variance) = (sum / gain, noise * noise_gain.max(0.0) / gain / gain);
            outputs.push(match value.is_finite() && variance.is_finite() {
                true => SoftSymbol::unbiased(value, variance),
                false => SoftSymbol::unbiased(C32::ZERO, 0.0),
            });
        }
    }
    outputs
}

/// One symbol says little about its own noise, so none is taken for cleaner than most of the burst.
pub(crate) fn floor_variances(outputs: &mut [SoftSymbol], burst: Range<usize>) {
    let floor = median(outputs[burst].iter().map(|it| it.variance())).max(LEAST_VARIANCE);
    outputs.iter_mut().for_each(|it| it.reliability = it.reliability.min(2.0 / floor));
}
