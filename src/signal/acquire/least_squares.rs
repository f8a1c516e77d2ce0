//! Blind least squares: alternates between a filter and the targets that its own outputs suggest.

use std::borrow::Cow;

use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{correlated, dot, energy, filtered, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::psk::quality_beyond_chance;
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::carrier::feedforward::CarrierFit;
use crate::signal::estimate::channel::blind::blind_filter;
use crate::signal::estimate::channel::tap_space::TapSpace;
use crate::signal::estimate::interference::dense::{Ridge, Statistics, noise_floor};
use crate::signal::estimate::verify::filter::explained_share;
use crate::signal::model::signature::Signature;

const MODULUS_ROUNDS: usize = 3;
/// At most; they stop early when they gain under `ROUND_GAIN` or candidate nowhere.
const DECISION_ROUNDS: usize = 8;
const ROUND_GAIN: f32 = 0.005;
/// The first loadings, in noise floors for each element per symbol (M/n): of the start's whitener, and
/// of the fit outside the signature's subspace.
const START_LOADING: f32 = 4.0;
const FIT_LOADING: f32 = 3.0;
/// A fit to decisions is about this much noisier than their distortion says.
const HIDDEN_NOISE: f32 = 1.5;
/// The most that the fit's loading changes at once, and the least that is worth a new whitener.
const RELOADING: (f32, f32) = (10.0, 1.25);
/// Decisions are usable this far from chance to perfect: an SINR of 4 dB for QPSK, 0 dB for BPSK.
/// `SAMPLING_MARGIN` / √n is added, since a short buffer's quality is uncertain.
const USABLE: f32 = 0.24;
const SAMPLING_MARGIN: f32 = 2.0;
/// A start whose quality is this much above usable is not in doubt.
const CONFIDENT: f32 = 0.08;
/// Below this far from chance to perfect, an unlocked fit's decisions teach less than the covariance does.
const INSTRUCTIVE: f32 = 1.0 / 3.0;
/// A trial is the wanted user's while less than this share of it is foreign.
const MOST_FOREIGN: f32 = 0.38;
/// A long code explains next to nothing of another signal. So clean decisions are its own even if more
/// is foreign, as when a neighbour or a carrier bears the same data.
const MOST_FOREIGN_IF_CLEAN: f32 = 0.75;
/// Each part of it that is foreign, beyond what a flawed model leaves, costs this much quality.
const FOREIGN_COST: f32 = 0.2;
const MODEL_FLAW: f32 = 0.06;
/// Above this quality the noise no longer hides the model's flaws, and the whitener is loaded as if
/// the output's noise were `TOLERANCE`.
pub(super) const CLEAN: f32 = 0.9;
const TOLERANCE: f32 = 0.2;
/// The noise counts as at least this share of a symbol's energy. Without noise, the directions that hold
/// nothing would be whitened so far up that the least change of timing makes tracking diverge.
const LEAST_NOISE: f32 = 3e-3;
/// Keeps the output's level up when the quality is poor.
const LEAST_GAIN: f32 = 0.5;
/// A fit with nearly as many parameters as symbols still keeps a little of each output.
const MOST_LEVERAGE: f32 = 0.9;

/// The filters from which a fit sets out.
#[derive(Clone, Copy)]
pub(super) enum Starts<'a> {
    /// Only the one that nearly always works.
    First,
    /// Then, while the result is in doubt, the given filter and one near the RAKE.
    All(Option<&'a [C32]>),
}

/// The best filter, with what the lock test needs to know of it.
pub(super) struct Solution {
    pub weights: Vec<C32>,
    pub channel: Vec<C32>,
    pub channel_estimator: Matrix,
    pub recovered: CarrierFit,
    pub statistics: Statistics,
    pub own: bool,
    /// The best quality reached, and whether its decisions are worth having.
    pub quality: f32,
    pub usable: bool,
    /// mean(r t*), and a whitener that tolerates flaws in its model.
    pub correlation: Vec<C32>,
    pub whitener: Matrix,
    /// Each symbol's power at the output of the minimum-variance filter for the channel.
    pub powers: Vec<f32>,
}

/// What every starting point shares.
pub(super) struct BlindFit<'a> {
    windows: Rows<'a>,
    signature: &'a Signature,
    modulation: Modulation,
    /// The windows that are not silent (n).
    support: usize,
    covariance: Hermitian,
    noise: f32,
    /// Whitens R, lightly loaded.
    plain: Matrix,
    ridge: Ridge,
}

/// Where one starting point led.
struct Trial {
    weights: Vec<C32>,
    recovered: CarrierFit,
    /// How much of the signature that it follows is not the wanted code's: near 0 for the wanted
    /// user, and near 1 for any other.
    foreign: f32,
    most_foreign: f32,
}

impl Trial {
    fn is_own(&self) -> bool {
        self.foreign < self.most_foreign
    }

    /// The quality, less what a blend of other users could have contributed.
    fn merit(&self) -> f32 {
        self.recovered.quality - FOREIGN_COST * (self.foreign - MODEL_FLAW).max(0.0)
    }
}

impl<'a> BlindFit<'a> {
    /// Gives `None` for a silent buffer.
    pub fn new(windows: Rows<'a>, signature: &'a Signature, modulation: Modulation) -> Option<Self> {
        let support = windows.iter().filter(|r| r.iter().any(|x| *x != C32::ZERO)).count();
        let mut covariance = Hermitian::zeros(windows.width());
        covariance.add_outer(windows, 1.0 / support.max(1) as f32);
        if !covariance.mean_diagonal().is_normal() {
            return None;
        }
        let (crowding, (noise, loading)) =
            (windows.width() as f32 / support as f32, noise_floor(&covariance, support));
        let plain = covariance.whitener(loading + START_LOADING * crowding * noise);
        let ridge = Ridge::new(&covariance, signature, FIT_LOADING * crowding * noise);
        Some(Self { windows, signature, modulation, support, covariance, noise, plain, ridge })
    }

    pub fn solve(mut self, starts: Starts) -> Option<Solution> {
        let blind = self.power_of_r(&self.plain)?;
        let mut best = self.best_trial(&blind, starts);
        if best.is_own() {
            self.reload(&best);
            let (weights, outputs) = self.regress(&best.recovered.symbols);
            (best.weights, best.recovered) = (weights, CarrierFit::new(&outputs, self.modulation));
        }
        let (own, quality, usable) =
            (best.is_own(), best.recovered.quality, best.merit() >= self.usable_quality());
        if !own || !usable && quality < quality_beyond_chance(self.modulation, INSTRUCTIVE) {
            best = Trial {
                recovered: CarrierFit::new(&filtered(self.windows, &blind), self.modulation),
                weights: blind,
                ..best
            };
        }
        let Trial { mut weights, recovered, .. } = best;
        // The least-squares filter's gain on its own targets is the quality.
        let gain = dot(&recovered.symbols, &filtered(self.windows, &weights)).re / self.support as f32;
        scale(&mut weights, recovered.quality.max(LEAST_GAIN) / gain);
        if !energy(&weights).is_normal() {
            return None;
        }
        let correlation = self.correlation(&recovered.symbols);
        let estimator = self.tolerant(&weights, &correlation, recovered.quality > CLEAN).into_owned();
        let channel_estimator = TapSpace::new(&estimator, &self.signature.constraints).estimator();
        let channel = channel_estimator.projected(&correlation);
        // The fit can learn a second code phase as well as the first. The filter R⁻¹Ch cannot.
        let whitener = if recovered.quality > CLEAN {
            estimator
        } else {
            self.tolerant(&weights, &correlation, true).into_owned()
        };
        let matched = whitener.apply_outer(&self.signature.constraints.combine(&channel));
        Some(Solution {
            powers: filtered(self.windows, &matched).iter().map(C32::norm_sqr).collect(),
            channel,
            statistics: Statistics {
                whitener: self.ridge.whitener,
                power: self.covariance.mean_diagonal(),
                covariance: Some(self.covariance),
                noise: self.noise,
                freedom: self.ridge.freedom,
                support: self.support,
            },
            weights,
            channel_estimator,
            recovered,
            own,
            quality,
            usable,
            correlation,
            whitener,
        })
    }

    fn best_trial(&self, blind: &[C32], starts: Starts) -> Trial {
        let mut best = self.refine(blind);
        let Starts::All(hint) = starts else { return best };
        // Light loading lets the filter cancel its own user if the signature is a little off.
        let heavy = || self.power_of_r(&self.covariance.whitener(self.covariance.mean_diagonal()));
        let others: [&dyn Fn() -> Option<Vec<C32>>; 2] = [&|| hint.map(<[C32]>::to_vec), &heavy];
        for start in others {
            if best.is_own() && best.merit() > self.usable_quality() + CONFIDENT {
                break;
            }
            let better = |next: &Trial| (next.is_own(), next.merit()) > (best.is_own(), best.merit());
            best = start().map(|start| self.refine(&start)).filter(better).unwrap_or(best);
        }
        best
    }

    /// Sets the loading that the trial itself makes likeliest (MacKay's rule): λ = (1 − q) γ / (n ‖a⊥‖²),
    /// for γ parameters and the part a⊥ outside the signature's subspace. Light load asks for much,
    /// heavy for little.
    fn reload(&mut self, trial: &Trial) {
        let outside = energy(&trial.weights) * (1.0 - self.signature.share(&trial.weights));
        let freedom = self.ridge.freedom - self.signature.basis.count() as f32;
        let loading =
            HIDDEN_NOISE * (1.0 - trial.recovered.quality) * freedom / (self.support as f32 * outside);
        let (most, least) = RELOADING;
        let change =
            if loading > 0.0 { (loading / self.ridge.loading).clamp(most.recip(), most) } else { 1.0 };
        let floor =
            if trial.recovered.quality > CLEAN { LEAST_NOISE * self.signal_energy(trial) } else { 0.0 };
        let loading = (change * self.ridge.loading).max(floor);
        self.noise = self.noise.max(floor);
        if !(least.recip()..least).contains(&(loading / self.ridge.loading)) {
            self.ridge = Ridge::new(&self.covariance, self.signature, loading);
        }
    }

    /// ‖Ch‖².
    fn signal_energy(&self, trial: &Trial) -> f32 {
        let space = TapSpace::new(&self.plain, &self.signature.constraints);
        energy(
            &space.signatures.combine(&space.filters.projected(&self.correlation(&trial.recovered.symbols))),
        )
    }

    /// A reduced window mixes the antennas, and counts as one.
    fn power_of_r(&self, whitener: &Matrix) -> Option<Vec<C32>> {
        blind_filter(
            whitener,
            &self.signature.basis,
            if self.is_reduced() { 1 } else { self.signature.geometry.antennas },
        )
    }

    /// mean(r t*).
    fn correlation(&self, targets: &[C32]) -> Vec<C32> {
        let mut sum = correlated(self.windows, targets);
        scale(&mut sum, 1.0 / self.support as f32);
        sum
    }

    /// The least-squares filter a = R⁻¹ mean(r t*), and each symbol's output had it been left out:
    /// aᴴr − t γ / n, since a fit with γ parameters gives that share of a target back.
    fn regress(&self, targets: &[C32]) -> (Vec<C32>, Vec<C32>) {
        let weights = self.ridge.whitener.apply_outer(&self.correlation(targets));
        let mut outputs = filtered(self.windows, &weights);
        let leverage = (self.ridge.freedom / self.support as f32).clamp(0.0, MOST_LEVERAGE);
        outputs.iter_mut().zip(targets).for_each(|(z, t)| *z -= t * leverage);
        (weights, outputs)
    }

    /// Alternates targets and least squares: first on the modulus alone, then on decisions.
    fn refine(&self, start: &[C32]) -> Trial {
        let (mut weights, mut outputs) = (start.to_vec(), filtered(self.windows, start));
        // Two BPSK users in quadrature also have a constant modulus, so BPSK goes straight on.
        let modulus_rounds = if self.modulation.order() == 4 { MODULUS_ROUNDS } else { 0 };
        // t = z / |z|
        for _ in 0..modulus_rounds {
            outputs.iter_mut().for_each(|z| *z /= z.norm_sqr().sqrt() + f32::MIN_POSITIVE);
            (weights, outputs) = self.regress(&outputs);
        }
        let mut recovered = CarrierFit::new(&outputs, self.modulation);
        // t = e^(jθ) slice(z e^(−jθ))
        for round in 0..DECISION_ROUNDS {
            let promising = self.usable_quality() - ROUND_GAIN * (DECISION_ROUNDS - round) as f32;
            if round > 0 && recovered.quality < promising {
                break;
            }
            (weights, outputs) = self.regress(&recovered.symbols);
            let before = std::mem::replace(&mut recovered, CarrierFit::new(&outputs, self.modulation));
            if round > 0 && recovered.quality - before.quality < ROUND_GAIN * (1.0 - before.quality) {
                break;
            }
        }
        let clean = self.is_reduced() && recovered.quality > CLEAN;
        Trial {
            most_foreign: if clean { MOST_FOREIGN_IF_CLEAN } else { MOST_FOREIGN },
            foreign: self.foreign(&weights, &recovered),
            weights,
            recovered,
        }
    }

    /// Where the unexplained share of the signature lies between what estimation noise leaves of the
    /// wanted user, (γ − Lp) / n, and what is left of any other, 1 − Lp / M.
    fn foreign(&self, weights: &[C32], recovered: &CarrierFit) -> f32 {
        let correlation = self.correlation(&recovered.symbols);
        let whitener = self.tolerant(weights, &correlation, recovered.quality > CLEAN);
        let explained = explained_share(&whitener, &self.signature.constraints, &correlation);
        // A reduced window holds little but signals, so R whitens the user's own flaws up to the user's
        // size. There the share is taken under R − ppᴴ, which divides its odds by 1 − pᴴR⁻¹p.
        let rest = if self.is_reduced() {
            (1.0 - energy(&whitener.projected(&correlation))).max(1.0 - CLEAN)
        } else {
            1.0
        };
        let unexplained = (1.0 - explained) * rest / ((1.0 - explained) * rest + explained);
        let taps = self.signature.basis.count() as f32;
        let other = 1.01 - taps / self.signature.geometry.width() as f32;
        let wanted = ((self.ridge.freedom - taps) / self.support as f32).min(other / 3.0);
        (unexplained - wanted) / (other - wanted)
    }

    /// A whitener under which a small flaw in the signature's model stays small, however low the noise.
    fn tolerant(&self, weights: &[C32], correlation: &[C32], clean: bool) -> Cow<'_, Matrix> {
        // Without noise the filter may be of any length, so the signature sets a floor.
        let loading = TOLERANCE * energy(weights).recip().max(energy(correlation) / 4.0);
        match clean && loading > 2.0 * self.noise {
            true => Cow::Owned(self.covariance.whitener(loading)),
            false => Cow::Borrowed(&self.plain),
        }
    }

    fn is_reduced(&self) -> bool {
        self.windows.width() < self.signature.geometry.width()
    }

    fn usable_quality(&self) -> f32 {
        quality_beyond_chance(self.modulation, USABLE + SAMPLING_MARGIN / (self.support as f32).sqrt())
    }
}
