//! What a user's detector outputs say about its symbols, and what may be cancelled on that basis.
//!
//! Symbols are in the slicer's frame, in which each axis carries one bit: QPSK lies on the diagonals.

use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::kernels::{dot, energy, scale};
use crate::signal::dsp::posterior::{log_likelihood, mean_error, posterior_means};
use crate::signal::dsp::psk::levels;
use crate::signal::dsp::quantile::median;
use crate::signal::model::transmission::SLOT;

/// Symbols are cancelled as if the noise were this many times as strong. Among a few dozen users the
/// interference is far from Gaussian, and at 1 several wrong decisions hold each other in place.
const TEMPERATURE: f32 = 1.7;
/// The slots on either side over which the posterior mean's slope is averaged.
const SLOPE_REACH: usize = 8;
/// Near 1, the division that makes an estimate extrinsic would amplify its noise without bound.
const STEEPEST: f32 = 0.7;
/// Three slots' noise strays by 14%, so it counts as a local rise from this many times the usual on.
const LOCAL_RISE: f32 = 1.35;
/// Outputs of unknown quality start from this SINR, and the estimate is then improved so many times.
const FIRST_SINR: f32 = 2.0;
const CALIBRATIONS: usize = 3;
/// The slots on either side over which the first stage's gain and SINR are taken as constant.
const FIRST_STAGE_REACH: usize = 2;
/// Symbols that are surer than this give the gain and the noise in one step.
const UNCERTAIN: f32 = 0.03;
/// The most nats by which one slot, as with an impulse in it, can speak against the user.
const WORST_SLOT: f32 = 3.0;
/// SINRs are kept within ±50 dB, beyond which single precision says nothing.
pub(super) const SINR_RANGE: (f32, f32) = (1e-5, 1e5);

/// The model z = b + n for each symbol b.
#[derive(Clone)]
pub(super) struct Posterior {
    /// Also the turn from the frame in which symbols are 1, j, −1 and −j.
    pub levels: C32,
    /// z.
    pub outputs: Vec<C32>,
    /// 1 / E|n|² in each slot (γ).
    pub sinrs: Vec<f32>,
    /// E(b | z) (m).
    pub means: Vec<C32>,
}

impl Posterior {
    /// For outputs whose gain is near 1, and whose SINRs are known up to a factor: together they are
    /// likely to be `at_least` this. Also gives the gain.
    pub fn new(modulation: Modulation, outputs: Vec<C32>, sinrs: Vec<f32>, at_least: f32) -> (Self, f32) {
        let mut posterior = Self { levels: levels(modulation), means: outputs.clone(), outputs, sinrs };
        let (mut gain, factor) = (1.0, (at_least / posterior.sinr()).max(1.0));
        posterior.sinrs.iter_mut().for_each(|sinr| *sinr *= factor);
        posterior.update_means();
        for _ in 0..if posterior.uncertainty() < UNCERTAIN { 1 } else { CALIBRATIONS } {
            // a = Σ γ Re(z m*) / Σ γ, and ν = γ E|z/a − b|² = γ (|z/a − m|² + 1 − |m|²)
            let slots =
                posterior.outputs.chunks(SLOT).zip(posterior.means.chunks(SLOT)).zip(&posterior.sinrs);
            let (agreement, weight) = slots.fold((0.0, 0.0), |(agreement, weight), ((z, m), sinr)| {
                (agreement + sinr * dot(m, z).re, weight + sinr * z.len() as f32)
            });
            let step = Some(agreement / weight).filter(|step| step.is_normal()).unwrap_or(1.0);
            scale(&mut posterior.outputs, step.recip());
            gain *= step;
            let slots =
                posterior.outputs.chunks(SLOT).zip(posterior.means.chunks(SLOT)).zip(&posterior.sinrs);
            let noises: Vec<f32> = slots.map(|((z, m), sinr)| sinr * mean_error(z, m)).collect();
            let usual = median(noises.iter().copied());
            for (sinr, local) in posterior.sinrs.iter_mut().zip(running_mean(&noises, 1)) {
                *sinr = bounded(*sinr / usual.max(local / LOCAL_RISE));
            }
            posterior.update_means();
        }
        (posterior, gain)
    }

    /// Turns each slot's symbols back by its step of the constellation.
    pub fn turn(&mut self, slips: &[C32]) {
        let slots = self.outputs.chunks_mut(SLOT).zip(self.means.chunks_mut(SLOT)).zip(slips);
        for ((outputs, means), slip) in slots.filter(|(_, slip)| **slip != C32::ONE) {
            outputs.iter_mut().chain(means).for_each(|value| *value *= slip.conj());
        }
    }

    /// For the first stage's `soft` symbols, which lie near 1, j, −1 and −j.
    pub fn of_first_stage(modulation: Modulation, mut soft: Vec<C32>) -> Self {
        let turn = levels(modulation);
        soft.iter_mut().for_each(|z| *z *= turn);
        Self::calibrated(modulation, soft, FIRST_STAGE_REACH)
    }

    /// For outputs of unknown gain and SINR, each taken as constant over `reach` slots either way.
    pub fn calibrated(modulation: Modulation, outputs: Vec<C32>, reach: usize) -> Self {
        let per_slot = |z: &[C32], m: &[C32]| -> Vec<f32> {
            let slots = z.chunks(SLOT).zip(m.chunks(SLOT));
            running_mean(&slots.map(|(z, m)| dot(m, z).re / z.len() as f32).collect::<Vec<_>>(), reach)
        };
        let sinrs = vec![FIRST_SINR; outputs.len().div_ceil(SLOT)];
        let mut posterior = Self { levels: levels(modulation), means: outputs.clone(), outputs, sinrs };
        let mut powers = per_slot(&posterior.outputs, &posterior.outputs);
        let mut gains: Vec<f32> =
            powers.iter().map(|power| (power / (1.0 + 1.0 / FIRST_SINR)).sqrt()).collect();
        // a = mean Re(z m*), 1/γ = mean|z|²/a² − 1: expectation and maximisation in turn.
        for round in 0..=CALIBRATIONS {
            if round > 0 {
                gains = per_slot(&posterior.outputs, &posterior.means);
            }
            let slots = posterior.outputs.chunks_mut(SLOT).zip(&mut posterior.sinrs).zip(&mut powers);
            for (((outputs, sinr), power), gain) in slots.zip(&gains) {
                let factor = if gain.is_normal() { gain.recip() } else { 0.0 };
                scale(outputs, factor);
                *power *= factor * factor;
                *sinr = bounded(if *power > 0.0 { (*power - 1.0).max(0.0).recip() } else { 0.0 });
            }
            posterior.update_means();
        }
        posterior
    }

    fn update_means(&mut self) {
        posterior_means::<SLOT>(self.levels, &self.outputs, self.sinrs.iter().copied(), &mut self.means);
    }

    /// The estimate to cancel: (m − αz) / (1 − α), with α the mean slope of m over z. Its error does
    /// not follow the noise in z, so the residual stays an honest view of the other users.
    pub fn extrinsic(&self) -> Vec<C32> {
        let mut means = self.means.clone();
        posterior_means::<SLOT>(
            self.levels,
            &self.outputs,
            self.sinrs.iter().map(|sinr| sinr / TEMPERATURE),
            &mut means,
        );
        let slope = |(m, sinr): (&[C32], &f32)| {
            // Rounding leaves a sure symbol a variance of about 10⁻⁶, which a huge SINR must not magnify.
            (1.0 - energy(m) / m.len() as f32 - SINR_RANGE.0).max(0.0) * sinr / TEMPERATURE
        };
        let slopes: Vec<f32> = means.chunks(SLOT).zip(&self.sinrs).map(slope).collect();
        let slots = means.chunks_mut(SLOT).zip(self.outputs.chunks(SLOT)).zip(&self.sinrs);
        for (((means, outputs), &sinr), slope) in slots.zip(running_mean(&slopes, SLOPE_REACH)) {
            let slope = slope.min(sinr / TEMPERATURE).min(STEEPEST);
            let gain = (1.0 - slope).recip();
            means.iter_mut().zip(outputs).for_each(|(m, z)| *m = (*m - z * slope) * gain);
        }
        means
    }

    /// The nats by which the outputs look more like PSK in noise than like Gaussian noise of that power.
    pub fn evidence(&self) -> f32 {
        let slot = |((outputs, means), &sinr): ((&[C32], &[C32]), &f32)| {
            let gaussian = energy(outputs) * sinr / (1.0 + sinr) + outputs.len() as f32 * sinr.ln_1p();
            (gaussian + log_likelihood(self.levels, outputs, means, sinr)).max(-WORST_SLOT)
        };
        self.outputs.chunks(SLOT).zip(self.means.chunks(SLOT)).zip(&self.sinrs).map(slot).sum()
    }

    /// The mean of 1 − |m|²: about the share of wrong bits, times three.
    pub fn uncertainty(&self) -> f32 {
        1.0 - energy(&self.means) / self.means.len() as f32
    }

    /// The SINR that gives the same mean squared error as the slots' do together.
    pub fn sinr(&self) -> f32 {
        bounded(
            self.sinrs.len() as f32 / self.sinrs.iter().map(|sinr| (1.0 + sinr).recip()).sum::<f32>() - 1.0,
        )
    }
}

fn bounded(sinr: f32) -> f32 {
    if sinr.is_nan() { SINR_RANGE.0 } else { sinr.clamp(SINR_RANGE.0, SINR_RANGE.1) }
}

/// Each value's mean with those up to `reach` places from it.
fn running_mean(values: &[f32], reach: usize) -> Vec<f32> {
    let mut sums = vec![0.0; values.len() + 1];
    values.iter().enumerate().for_each(|(i, &value)| sums[i + 1] = sums[i] + f64::from(value));
    let around = |centre: usize| {
        let (first, end) =
            (centre.saturating_sub(reach), centre.saturating_add(reach).min(values.len() - 1) + 1);
        ((sums[end] - sums[first]) / (end - first) as f64) as f32
    };
    (0..values.len()).map(around).collect()
}
