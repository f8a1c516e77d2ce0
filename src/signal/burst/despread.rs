//! The filter's outputs on a burst's symbol grid, and the stretch of them that is the burst.

use std::f32::consts::TAU;
use std::ops::Range;

use super::subspace::{Floor, Spectrum};
use crate::C32;
use crate::signal::dsp::kernels::{energy, filtered};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::argmax;
use crate::signal::dsp::quantile::median;
use crate::signal::dsp::rows::Rows;

/// Each direction's power is taken from this many symbols either side, since interferers come and go.
const NEIGHBOURS: usize = 8;
/// An output is never trusted to be better than 40 dB.
const LEAST_VARIANCE: f32 = 1e-4;
/// Edges are sought for a symbol this much weaker than its neighbours: a lost symbol spoils a frame,
/// and one too many does not.
const EDGE_AMPLITUDE: f32 = 0.85;
/// In nats: the most that one symbol counts either way, and what each has to earn to be included.
const SYMBOL_LIMIT: f32 = 8.0;
const SYMBOL_COST: f32 = 0.3;
/// In nats. The search for an edge gives up this far below its best, which takes four empty symbols.
const GIVE_UP: f32 = 25.0;
/// The share by which a clear symbol moves the expected amplitude, and the nats that make it clear.
const AMPLITUDE_STEP: f32 = 0.1;
const CLEAR: f32 = 3.0;
/// A burst grows from its best so many symbols in a row.
const ANCHOR: usize = 4;

/// One symbol period after the filter.
#[derive(Clone, Copy)]
pub(super) struct Despread {
    pub value: C32,
    pub variance: f32,
}

/// z[i] = pᴴR⁻¹r[i] / pᴴR⁻¹p, with the R of the symbols around each.
pub(super) fn despread(rows: Rows, signature: &[C32], basis: &Matrix, floor: Floor) -> Vec<Despread> {
    let matched = filtered(rows, signature);
    let (spectrum, mut weights) = (Spectrum::new(rows, basis, floor), Vec::new());
    let (along, whole) = (basis.projected(signature), energy(signature));
    let output = |(row, mut sum): (usize, C32)| {
        spectrum
            .weights(row.saturating_sub(NEIGHBOURS)..rows.count().min(row + NEIGHBOURS + 1), &mut weights);
        let (mut gain, mut noise_gain) = (whole, whole);
        for (k, (weight, p)) in weights.iter().zip(&along).enumerate() {
            sum -= p.conj() * spectrum.projections.row(k)[row] * weight;
            gain -= weight * p.norm_sqr();
            noise_gain -= weight * (2.0 - weight) * p.norm_sqr();
        }
        let noise =
            (spectrum.whitened_energy(row, &weights) - sum.norm_sqr() / gain) / (floor.dimensions - 1.0);
        let (value, variance) = (sum / gain, noise * noise_gain.max(0.0) / gain / gain);
        match value.is_finite() && variance.is_finite() {
            true => Despread { value, variance },
            false => Despread { value: C32::ZERO, variance: 0.0 },
        }
    };
    matched.into_iter().enumerate().map(output).collect()
}

/// One symbol says little about its own noise, so none is taken for cleaner than most of the burst.
pub(super) fn floor_variances(outputs: &mut [Despread], burst: Range<usize>) {
    let floor = median(outputs[burst].iter().map(|it| it.variance)).max(LEAST_VARIANCE);
    outputs.iter_mut().for_each(|it| it.variance = it.variance.max(floor));
}

/// ln P(z | a symbol of this amplitude and any phase) / P(z | none) = ln I₀(2a|z|/v) − a²/v.
fn presence(output: &Despread, amplitude: f32) -> f32 {
    let x = 2.0 * amplitude * output.value.norm_sqr().sqrt() / output.variance;
    let ln_bessel =
        if x < 1.5 { x * x / 4.0 - x.powi(4) / 80.0 } else { x - 0.5 * (TAU * x).ln() + 0.125 / x };
    (ln_bessel - amplitude * amplitude / output.variance).clamp(-SYMBOL_LIMIT, SYMBOL_LIMIT) - SYMBOL_COST
}

/// How many of the outputs, taken in this order, most likely go on with the burst.
pub(super) fn reach<'a>(outputs: impl Iterator<Item = &'a Despread>) -> usize {
    let (mut amplitude, mut sum, mut best) = (1.0, 0.0, (0, 0.0));
    for (count, output) in (1..).zip(outputs) {
        let evidence = presence(output, EDGE_AMPLITUDE * amplitude);
        if evidence > CLEAR {
            amplitude += AMPLITUDE_STEP * (output.value.norm_sqr().sqrt().min(2.0 * amplitude) - amplitude);
        }
        sum += evidence;
        if sum > best.1 {
            best = (count, sum);
        } else if sum < best.1 - GIVE_UP {
            break;
        }
    }
    best.0
}

/// The burst that has its best symbols within `known`.
pub(super) fn extent(outputs: &[Despread], known: Range<usize>) -> Range<usize> {
    let fits: Vec<f32> = outputs[known.clone()].iter().map(|it| presence(it, EDGE_AMPLITUDE)).collect();
    // Among equally clear stretches, the one nearest the middle.
    let off_centre = |first: usize| 1e-3 * (2 * first + ANCHOR).abs_diff(fits.len()) as f32;
    let sums = fits.windows(ANCHOR).enumerate().map(|(first, it)| it.iter().sum::<f32>() - off_centre(first));
    let anchor = (known.start + argmax(sums) + ANCHOR / 2).min(known.end);
    anchor - reach(outputs[..anchor].iter().rev())..anchor + reach(outputs[anchor..].iter())
}
