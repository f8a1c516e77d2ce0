//! A burst's channel: the few delays of the code that best explain what its symbols have in common.

use super::layout::Template;
use super::subspace::{Floor, Spectrum};
use crate::C32;
use crate::signal::dsp::kernels::{add_scaled, correlate, correlated, dot, energy, filtered};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::argmax;
use crate::signal::dsp::rows::Rows;

/// A tap must explain this many times the noise of one dimension; noise does so once in 90 delays.
const TAP_THRESHOLD: f32 = 4.5;
/// Taps weaker than this share of the rest are lost in rounding.
const WEAKEST_TAP: f32 = 1e-5;
/// A delay with less than this share of its energy outside those chosen adds only noise.
const LEAST_NOVELTY: f32 = 0.02;
const MOST_TAPS: usize = 24;
/// In cycles per symbol, how far beyond its reach a carrier is still believed.
const CARRIER_SLACK: f32 = 0.04;
/// A burst starts with its first path that has this share of the strongest one's power.
const FIRST_PATH: f32 = 0.25;

/// The waveform that the symbols have in common, whatever the code: p̂ = Σ r[i] a[i]* / Σ |a[i]|².
pub(super) struct Average<'a> {
    /// σ²R⁻¹ p̂.
    pub whitened: Vec<C32>,
    /// p̂ᴴ σ²R⁻¹ p̂.
    pub energy: f32,
    /// The part of that energy which noise is expected to make up.
    pub noise: f32,
    basis: &'a Matrix,
    weights: Vec<f32>,
}

/// Takes out of the `rows` what goes with their `amplitudes`, and gives it. Each row has a weight.
pub(super) fn remove_common(
    rows: &mut Matrix,
    first: usize,
    amplitudes: &[C32],
    weights: &[f32],
) -> Vec<C32> {
    let common = correlated(rows.rows().slice(first, amplitudes.len()), &shares(amplitudes, weights));
    for (index, amplitude) in (first..).zip(amplitudes) {
        add_scaled(rows.row_mut(index), -amplitude, &common);
    }
    common
}

/// The weighted least-squares coefficients of the rows.
fn shares(amplitudes: &[C32], weights: &[f32]) -> Vec<C32> {
    let total: f32 = amplitudes.iter().zip(weights).map(|(a, weight)| a.norm_sqr() * weight).sum();
    amplitudes.iter().zip(weights).map(|(a, weight)| a * (weight / total.max(f32::MIN_POSITIVE))).collect()
}

impl<'a> Average<'a> {
    /// `rest` is what the rows hold besides the `waveform`.
    pub fn new(
        waveform: &[C32],
        rest: Rows,
        (amplitudes, row_weights): (&[C32], &[f32]),
        basis: &'a Matrix,
        floor: Floor,
    ) -> Self {
        let (spectrum, mut weights) = (Spectrum::new(rest, basis, floor), Vec::new());
        spectrum.weights(0..rest.count(), &mut weights);
        let shares = shares(amplitudes, row_weights).into_iter().enumerate();
        let noise: f32 =
            shares.map(|(row, it)| it.norm_sqr() * spectrum.whitened_energy(row, &weights)).sum();
        let along = basis.projected(waveform);
        let removed: Vec<C32> = along.iter().zip(&weights).map(|(y, weight)| -y.conj() * weight).collect();
        let mut whitened = waveform.to_vec();
        correlate(basis.rows(), &removed, &mut whitened);
        let rows = rest.count() as f32;
        Self {
            energy: dot(waveform, &whitened).re,
            whitened,
            noise: noise * rows / (rows - 1.0),
            basis,
            weights,
        }
    }
}

/// One symbol as received, p = Ch.
#[derive(Clone, Default)]
pub(super) struct Channel {
    pub signature: Vec<C32>,
    /// In cycles per symbol.
    pub carrier: f32,
    /// The delays of the strongest path and of the first, in samples.
    pub strongest: usize,
    pub first: usize,
    /// The average's energy that the first one, two, ... taps explain.
    pub explained: Vec<f32>,
}

impl Channel {
    /// One path of unit gain, in the middle of the delays.
    pub fn single_path(template: &Template, carrier: f32) -> Self {
        Self::from_taps(template, carrier, &[(template.spread, C32::ONE)], Vec::new())
    }

    fn from_taps(template: &Template, carrier: f32, taps: &[(usize, C32)], explained: Vec<f32>) -> Self {
        let (waveform, mut signature) = (template.on_carrier(carrier), vec![C32::ZERO; template.width()]);
        for &(delay, gain) in taps {
            add_scaled(&mut signature[delay..][..waveform.len()], gain, &waveform);
        }
        // Neighbouring taps may cancel, so the paths are read from the signature.
        let profile: Vec<f32> = at_each_delay(&signature, &waveform).iter().map(C32::norm_sqr).collect();
        let strongest = argmax(profile.iter().copied());
        let is_path = |&delay: &usize| {
            profile[delay] >= FIRST_PATH * profile[strongest]
                && (template.layout.oversampling == 1 || profile[delay] >= profile[delay + 1])
        };
        let first = (0..strongest).find(is_path).unwrap_or(strongest);
        Self { signature, carrier, strongest, first, explained }
    }

    /// The best fit on `carrier`, or on one of the `aliases` either side of it. The symbols' turning
    /// fixes the carrier only up to a step of the constellation; the turning within a symbol tells which.
    pub fn fit(template: &Template, average: &Average, carrier: f32, aliases: i32) -> Self {
        let step = (template.modulation.order() as f32).recip();
        let carriers = (-aliases..=aliases).map(|k| carrier + k as f32 * step);
        let allowed = carriers.filter(|it| it.abs() <= template.carrier_reach + CARRIER_SLACK);
        let total = |channel: &Self| channel.explained.last().copied().unwrap_or(0.0);
        let best = allowed
            .map(|it| Self::pursue(template, average, it))
            .max_by(|a, b| total(a).total_cmp(&total(b)));
        best.unwrap_or_else(|| Self::pursue(template, average, carrier))
    }

    /// Solves (CᴴR⁻¹C) h = CᴴR⁻¹p̂ by a Cholesky factorisation that takes the best delay next, and
    /// stops when that explains no more than noise (orthogonal least squares).
    fn pursue(template: &Template, average: &Average, carrier: f32) -> Self {
        let (waveform, delays) = (template.on_carrier(carrier), template.delays());
        let mut padded = waveform.clone();
        padded.resize(template.width(), C32::ZERO);
        let lags = at_each_delay(&padded, &waveform);
        let along: Vec<_> = average.basis.rows().iter().map(|it| at_each_delay(it, &waveform)).collect();
        let gram = |i: usize, j: usize| {
            let nulled = along.iter().zip(&average.weights).map(|(c, weight)| c[i] * c[j].conj() * weight);
            (if i >= j { lags[i - j] } else { lags[j - i].conj() }) - nulled.sum::<C32>()
        };
        let mut left = at_each_delay(&average.whitened, &waveform);
        let mut novelty: Vec<f32> = (0..delays).map(|delay| gram(delay, delay).re).collect();
        let least_novelty = LEAST_NOVELTY * novelty.iter().copied().fold(0.0, f32::max);
        let threshold = TAP_THRESHOLD * average.noise / template.dimensions();
        let (mut taps, mut columns, mut explained) = (Vec::new(), Vec::<Vec<C32>>::new(), Vec::new());
        while taps.len() < MOST_TAPS {
            let gain =
                |d: usize| if novelty[d] > least_novelty { left[d].norm_sqr() / novelty[d] } else { 0.0 };
            let (delay, so_far) = (argmax((0..delays).map(gain)), explained.last().copied().unwrap_or(0.0));
            let least = if taps.is_empty() { 0.0 } else { threshold.max(WEAKEST_TAP * so_far) };
            if gain(delay) <= least || !gain(delay).is_finite() {
                break;
            }
            explained.push(so_far + gain(delay));
            let (root, earlier) =
                (novelty[delay].sqrt(), |d| columns.iter().map(move |c| c[d] * c[delay].conj()));
            let column: Vec<C32> =
                (0..delays).map(|d| (gram(d, delay) - earlier(d).sum::<C32>()) / root).collect();
            let coefficient = left[delay] / root;
            add_scaled(&mut left, -coefficient, &column);
            novelty.iter_mut().zip(&column).for_each(|(novelty, c)| *novelty -= c.norm_sqr());
            taps.push((delay, coefficient));
            columns.push(column);
        }
        for (k, column) in columns.iter().enumerate().rev() {
            let later: C32 = taps[k + 1..].iter().map(|&(delay, gain)| column[delay].conj() * gain).sum();
            taps[k].1 = (taps[k].1 - later) / column[taps[k].0].re;
        }
        Self::from_taps(template, carrier, &taps, explained)
    }

    pub fn energy(&self) -> f32 {
        energy(&self.signature)
    }
}

/// Cᴴx.
fn at_each_delay(x: &[C32], waveform: &[C32]) -> Vec<C32> {
    filtered(Rows::new(x, 1, waveform.len(), x.len() + 1 - waveform.len()), waveform)
}
