//! A burst's channel: the few delays of the code that best explain what its symbols have in common.

use super::tap_space::TapSpace;
use crate::settings::C32;
use crate::signal::dsp::kernels::{add_scaled, correlate, correlated, dot, energy, filtered};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::argmax;
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::carrier::feedforward::carrier_aliases;
use crate::signal::estimate::interference::subspace::{Floor, Spectrum};
use crate::signal::model::template::{Layout, Template};
use crate::signal::model::transmission::Grid;

/// A tap must explain this many times the noise of one dimension; noise does so once in 90 delays.
const TAP_THRESHOLD: f32 = 4.5;
/// Each further antenna adds this much to it, which keeps that rate.
const THRESHOLD_PER_ANTENNA: f32 = 1.8;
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
pub(crate) struct Average<'a> {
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
pub(crate) fn remove_common(
    rows: &mut Matrix,
    first: usize,
    amplitudes: &[C32],
    weights: &[f32],
) -> Vec<C32> {
    let common = common_waveform(rows.rows().slice(first, amplitudes.len()), amplitudes, weights);
    for (index, amplitude) in (first..).zip(amplitudes) {
        add_scaled(rows.row_mut(index), -amplitude, &common);
    }
    common
}

/// What goes with the `amplitudes` in the `rows`.
pub(crate) fn common_waveform(rows: Rows, amplitudes: &[C32], weights: &[f32]) -> Vec<C32> {
    correlated(rows, &shares(amplitudes, weights))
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
        let mut whitened = waveform.to_vec();
        attenuate(&mut whitened, basis, &weights);
        let rows = rest.count() as f32;
        Self {
            energy: dot(waveform, &whitened).re,
            whitened,
            noise: noise * rows / (rows - 1.0),
            basis,
            weights,
        }
    }

    /// The coordinates of the taps that a fit chose, under this interference.
    pub fn tap_space(&self, template: &Template, paths: &Paths) -> TapSpace {
        let waveform = template.on_carrier(paths.carrier);
        let mut delays = Matrix::zeros(paths.taps.len(), template.elements());
        for (row, &tap) in paths.taps.iter().enumerate() {
            delays.row_mut(row)[tap..][..waveform.len()].copy_from_slice(&waveform);
        }
        let attenuated = |weights: &[f32]| {
            let mut rows = delays.clone();
            (0..rows.count()).for_each(|row| attenuate(rows.row_mut(row), self.basis, weights));
            rows
        };
        let roots: Vec<f32> = self.weights.iter().map(|weight| 1.0 - (1.0 - weight).sqrt()).collect();
        TapSpace::from_whitened(&delays, &attenuated(&roots), &attenuated(&self.weights))
    }
}

/// x ← x − Σ w[k] b[k] b[k]ᴴx.
fn attenuate(x: &mut [C32], basis: &Matrix, weights: &[f32]) {
    let removed: Vec<C32> = basis.projected(x).iter().zip(weights).map(|(y, w)| -y.conj() * w).collect();
    correlate(basis.rows(), &removed, x);
}

/// One symbol as received, p = Ch.
#[derive(Clone, Default)]
pub(crate) struct SparseChannel {
    pub signature: Vec<C32>,
    pub paths: Paths,
}

/// What a fit found besides the signature.
#[derive(Clone, Default)]
pub(crate) struct Paths {
    /// In cycles per symbol.
    pub carrier: f32,
    /// The delays of the strongest path and of the first, in samples.
    pub strongest: usize,
    pub first: usize,
    /// The average's energy that the first one, two, ... delays explain, on all antennas together.
    pub explained: Vec<f32>,
    /// The elements of a received vector at which the chosen taps start.
    pub taps: Vec<usize>,
}

impl Paths {
    /// The centre of each symbol's first chip on the first path, for received vectors on this `grid`.
    pub fn first_chips(&self, grid: Grid, layout: &Layout) -> Grid {
        grid.delayed((self.first + layout.pulse.len() / 2) as i64)
    }
}

impl SparseChannel {
    /// One path of unit gain, in the middle of the delays, on one `antenna`.
    pub fn single_path(template: &Template, carrier: f32, antenna: usize) -> Self {
        Self::from_taps(
            template,
            carrier,
            &[(template.spread * template.layout.antennas + antenna, C32::ONE)],
            Vec::new(),
        )
    }

    fn from_taps(template: &Template, carrier: f32, taps: &[(usize, C32)], explained: Vec<f32>) -> Self {
        let (waveform, mut signature) = (template.on_carrier(carrier), vec![C32::ZERO; template.elements()]);
        for &(delay, gain) in taps {
            add_scaled(&mut signature[delay..][..waveform.len()], gain, &waveform);
        }
        // Neighbouring taps may cancel, so the paths are read from the signature.
        let profile: Vec<f32> =
            at_each_delay(&signature, &waveform).chunks(template.layout.antennas).map(energy).collect();
        let strongest = argmax(profile.iter().copied());
        let is_path = |&delay: &usize| {
            profile[delay] >= FIRST_PATH * profile[strongest]
                && (template.layout.oversampling == 1 || profile[delay] >= profile[delay + 1])
        };
        let first = (0..strongest).find(is_path).unwrap_or(strongest);
        let taps = taps.iter().map(|tap| tap.0).collect();
        Self { signature, paths: Paths { carrier, strongest, first, explained, taps } }
    }

    /// The best fit on `carrier`, or on one of the `aliases` either side of it. The symbols' turning
    /// fixes the carrier only up to a step of the constellation; the turning within a symbol tells which.
    pub fn fit(template: &Template, average: &Average, carrier: f32, aliases: i32) -> Self {
        let carriers = carrier_aliases(template.modulation, carrier, aliases);
        let allowed = carriers.filter(|it| it.abs() <= template.carrier_reach + CARRIER_SLACK);
        let total = |channel: &Self| channel.paths.explained.last().copied().unwrap_or(0.0);
        let best = allowed
            .map(|it| Self::pursue(template, average, it))
            .max_by(|a, b| total(a).total_cmp(&total(b)));
        best.unwrap_or_else(|| Self::pursue(template, average, carrier))
    }

    /// Solves (CᴴR⁻¹C) h = CᴴR⁻¹p̂ by a Cholesky factorisation that takes the best delay next, on all antennas, and
    /// stops when that explains no more than noise (orthogonal least squares).
    fn pursue(template: &Template, average: &Average, carrier: f32) -> Self {
        let antennas = template.layout.antennas;
        let (waveform, delays) = (template.on_carrier(carrier), template.delays() * antennas);
        let mut padded = waveform.clone();
        padded.resize(template.elements(), C32::ZERO);
        let lags = at_each_delay(&padded, &waveform);
        let along: Vec<_> = average.basis.rows().iter().map(|it| at_each_delay(it, &waveform)).collect();
        let gram = |i: usize, j: usize| {
            let nulled = along.iter().zip(&average.weights).map(|(c, weight)| c[i] * c[j].conj() * weight);
            (if i >= j { lags[i - j] } else { lags[j - i].conj() }) - nulled.sum::<C32>()
        };
        let mut left = at_each_delay(&average.whitened, &waveform);
        let mut novelty: Vec<f32> = (0..delays).map(|delay| gram(delay, delay).re).collect();
        let least_novelty = LEAST_NOVELTY * novelty.iter().copied().fold(0.0, f32::max);
        let threshold = (TAP_THRESHOLD + THRESHOLD_PER_ANTENNA * (antennas - 1) as f32) * average.noise
            / template.dimensions();
        let (mut taps, mut columns, mut explained) = (Vec::new(), Vec::<Vec<C32>>::new(), Vec::new());
        while explained.len() < MOST_TAPS {
            let gain =
                |d: usize| if novelty[d] > least_novelty { left[d].norm_sqr() / novelty[d] } else { 0.0 };
            let path = |delay: usize| delay * antennas..(delay + 1) * antennas;
            let path_gain = |delay: usize| path(delay).map(gain).sum::<f32>();
            let (best, mut so_far) =
                (argmax((0..template.delays()).map(path_gain)), explained.last().copied().unwrap_or(0.0));
            let least = if taps.is_empty() { 0.0 } else { threshold.max(WEAKEST_TAP * so_far) };
            if path_gain(best) <= least || !path_gain(best).is_finite() {
                break;
            }
            for tap in path(best) {
                if novelty[tap] <= least_novelty {
                    continue;
                }
                let (root, earlier) =
                    (novelty[tap].sqrt(), |d| columns.iter().map(move |c| c[d] * c[tap].conj()));
                let column: Vec<C32> =
                    (0..delays).map(|d| (gram(d, tap) - earlier(d).sum::<C32>()) / root).collect();
                let coefficient = left[tap] / root;
                add_scaled(&mut left, -coefficient, &column);
                novelty.iter_mut().zip(&column).for_each(|(novelty, c)| *novelty -= c.norm_sqr());
                so_far += coefficient.norm_sqr();
                taps.push((tap, coefficient));
                columns.push(column);
            }
            explained.push(so_far);
        }
        for (k, column) in columns.iter().enumerate().rev() {
            let later: C32 = taps[k + 1..].iter().map(|&(delay, gain)| column[delay].conj() * gain).sum();
            taps[k].1 = (taps[k].1 - later) / column[taps[k].0].re;
        }
        Self::from_taps(template, carrier, &taps, explained)
    }
}

/// Cᴴx.
fn at_each_delay(x: &[C32], waveform: &[C32]) -> Vec<C32> {
    filtered(Rows::new(x, 1, waveform.len(), x.len() + 1 - waveform.len()), waveform)
}
