//! Blind least squares: alternates between a filter and the targets that its own outputs suggest.

use std::borrow::Cow;

use super::ridge::Ridge;
use super::space::{Signature, Statistics, explained_share, noise_floor};
use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::kernels::{correlated, dot, energy, filtered, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::phase::Recovered;
use crate::signal::dsp::psk::quality_beyond_chance;
use crate::signal::dsp::rows::Rows;
use crate::{C32, Modulation};

const MODULUS_ROUNDS: usize = 3;
/// At most; they stop early when they gain under `ROUND_GAIN` or lead nowhere.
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
/// A candidate is the wanted user's while less than this share of it is foreign.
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
    pub recovered: Recovered,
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
pub(super) struct Problem<'a> {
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
struct Candidate {
    weights: Vec<C32>,
    recovered: Recovered,
    /// How much of the signature that it follows is not the wanted code's: near 0 for the wanted
    /// user, and near 1 for any other.
    foreign: f32,
    most_foreign: f32,
}

impl Candidate {
    fn is_own(&self) -> bool {
        self.foreign < self.most_foreign
    }

    /// The quality, less what a blend of other users could have contributed.
    fn merit(&self) -> f32 {
        self.recovered.quality - FOREIGN_COST * (self.foreign - MODEL_FLAW).max(0.0)
    }
}

impl<'a> Problem<'a> {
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
        let mut best = self.best_candidate(&blind, starts);
        if best.is_own() {
            self.reload(&best);
            let (weights, outputs) = self.regress(&best.recovered.symbols);
            (best.weights, best.recovered) = (weights, Recovered::new(&outputs, self.modulation));
        }
        let (own, quality, usable) =
            (best.is_own(), best.recovered.quality, best.merit() >= self.usable_quality());
        if !own || !usable && quality < quality_beyond_chance(self.modulation, INSTRUCTIVE) {
            best = Candidate {
                recovered: Recovered::new(&filtered(self.windows, &blind), self.modulation),
                weights: blind,
                ..best
            };
        }
        let Candidate { mut weights, recovered, .. } = best;
        // The least-squares filter's gain on its own targets is the quality.
        let gain = dot(&recovered.symbols, &filtered(self.windows, &weights)).re / self.support as f32;
        scale(&mut weights, recovered.quality.max(LEAST_GAIN) / gain);
        if !energy(&weights).is_normal() {
            return None;
        }
        let correlation = self.correlation(&recovered.symbols);
        let estimator = self.tolerant(&weights, &correlation, recovered.quality > CLEAN).into_owned();
        let channel_estimator = self.channel_estimator(&estimator);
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

    fn best_candidate(&self, blind: &[C32], starts: Starts) -> Candidate {
        let mut best = self.refine(blind);
        let Starts::All(hint) = starts else { return best };
        // Light loading lets the filter cancel its own user if the signature is a little off.
        let heavy = || self.power_of_r(&self.covariance.whitener(self.covariance.mean_diagonal()));
        let others: [&dyn Fn() -> Option<Vec<C32>>; 2] = [&|| hint.map(<[C32]>::to_vec), &heavy];
        for start in others {
            if best.is_own() && best.merit() > self.usable_quality() + CONFIDENT {
                break;
            }
            let better = |next: &Candidate| (next.is_own(), next.merit()) > (best.is_own(), best.merit());
            best = start().map(|start| self.refine(&start)).filter(better).unwrap_or(best);
        }
        best
    }

    /// Sets the loading that the candidate itself makes likeliest (MacKay's rule): λ = (1 − q) γ / (n ‖a⊥‖²),
    /// for γ parameters and the part a⊥ outside the signature's subspace. Light load asks for much,
    /// heavy for little.
    fn reload(&mut self, candidate: &Candidate) {
        let outside = energy(&candidate.weights) * (1.0 - self.signature.share(&candidate.weights));
        let freedom = self.ridge.freedom - self.signature.basis.count() as f32;
        let loading =
            HIDDEN_NOISE * (1.0 - candidate.recovered.quality) * freedom / (self.support as f32 * outside);
        let (most, least) = RELOADING;
        let change =
            if loading > 0.0 { (loading / self.ridge.loading).clamp(most.recip(), most) } else { 1.0 };
        let floor = if candidate.recovered.quality > CLEAN {
            LEAST_NOISE * self.signal_energy(candidate)
        } else {
            0.0
        };
        let loading = (change * self.ridge.loading).max(floor);
        self.noise = self.noise.max(floor);
        if !(least.recip()..least).contains(&(loading / self.ridge.loading)) {
            self.ridge = Ridge::new(&self.covariance, self.signature, loading);
        }
    }

    /// ‖Ch‖².
    fn signal_energy(&self, candidate: &Candidate) -> f32 {
        let channel =
            self.channel_estimator(&self.plain).projected(&self.correlation(&candidate.recovered.symbols));
        energy(&self.signature.constraints.combine(&channel))
    }

    /// The minimum-variance filter R⁻¹Ch for the channel h that minimises hᴴCᴴR⁻²Ch / hᴴCᴴCh.
    fn power_of_r(&self, whitener: &Matrix) -> Option<Vec<C32>> {
        let mut filters = whitener.combine_each(whitener.projected_each(self.signature.basis.rows()).rows());
        scale(filters.data_mut(), self.noise);
        // Each antenna counts against its own noise. Otherwise the noisiest would pass for the user.
        let levels = self.antenna_noise(whitener);
        (0..filters.count())
            .zip(levels.iter().cycle())
            .for_each(|(tap, &level)| scale(filters.row_mut(tap), level));
        let levelled = Matrix::from_fn(filters.count(), filters.width(), |tap, i| {
            filters.row(tap)[i] * levels[i % levels.len()]
        });
        let gram = Hermitian::gram(levelled.rows());
        Some(filters.combine(&gram.eigenpairs().first()?.1))
    }

    /// The amplitude of each antenna's noise over the first's, from the diagonal of R⁻¹. A reduced window
    /// mixes the antennas, and counts as one.
    fn antenna_noise(&self, whitener: &Matrix) -> Vec<f32> {
        let mut precisions = vec![0.0; if self.is_reduced() { 1 } else { self.signature.geometry.antennas }];
        for chip in whitener.rows().data().chunks(precisions.len()) {
            precisions.iter_mut().zip(chip).for_each(|(sum, x)| *sum += x.norm_sqr());
        }
        precisions.iter().map(|precision| (precisions[0] / precision).sqrt()).collect()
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
    fn refine(&self, start: &[C32]) -> Candidate {
        let (mut weights, mut outputs) = (start.to_vec(), filtered(self.windows, start));
        // Two BPSK users in quadrature also have a constant modulus, so BPSK goes straight on.
        let modulus_rounds = if self.modulation.order() == 4 { MODULUS_ROUNDS } else { 0 };
        // t = z / |z|
        for _ in 0..modulus_rounds {
            outputs.iter_mut().for_each(|z| *z /= z.norm_sqr().sqrt() + f32::MIN_POSITIVE);
            (weights, outputs) = self.regress(&outputs);
        }
        let mut recovered = Recovered::new(&outputs, self.modulation);
        // t = e^(jθ) slice(z e^(−jθ))
        for round in 0..DECISION_ROUNDS {
            let promising = self.usable_quality() - ROUND_GAIN * (DECISION_ROUNDS - round) as f32;
            if round > 0 && recovered.quality < promising {
                break;
            }
            (weights, outputs) = self.regress(&recovered.symbols);
            let before = std::mem::replace(&mut recovered, Recovered::new(&outputs, self.modulation));
            if round > 0 && recovered.quality - before.quality < ROUND_GAIN * (1.0 - before.quality) {
                break;
            }
        }
        let clean = self.is_reduced() && recovered.quality > CLEAN;
        Candidate {
            most_foreign: if clean { MOST_FOREIGN_IF_CLEAN } else { MOST_FOREIGN },
            foreign: self.foreign(&weights, &recovered),
            weights,
            recovered,
        }
    }

    /// Where the unexplained share of the signature lies between what estimation noise leaves of the
    /// wanted user, (γ − Lp) / n, and what is left of any other, 1 − Lp / M.
    fn foreign(&self, weights: &[C32], recovered: &Recovered) -> f32 {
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

    /// The columns of R⁻¹C (CᴴR⁻¹C)⁻¹.
    fn channel_estimator(&self, whitener: &Matrix) -> Matrix {
        let delays = whitener.projected_each(self.signature.constraints.rows());
        let gram = Hermitian::gram(delays.rows());
        let (factor, taps) = (gram.whitener(ROUNDING * gram.mean_diagonal()), gram.size());
        let identity = Matrix::from_fn(taps, taps, |i, j| f32::from(i == j).into());
        let inverse = factor.combine_each(factor.projected_each(identity.rows()).rows());
        whitener.combine_each(delays.combine_each(inverse.rows()).rows())
    }

    fn is_reduced(&self) -> bool {
        self.windows.width() < self.signature.geometry.width()
    }

    fn usable_quality(&self) -> f32 {
        quality_beyond_chance(self.modulation, USABLE + SAMPLING_MARGIN / (self.support as f32).sqrt())
    }
}
