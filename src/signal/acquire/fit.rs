//! Fits a filter to a buffer without knowing the symbols, and judges whether it found the user.

use std::borrow::Cow;
use std::ops::Range;

use super::envelope::{block_powers, loud_run, without_impulses};
use super::ridge::Ridge;
use super::space::{DENSE_LIMIT, MAX_COMPONENTS, Signature, Statistics, noise_floor, reduced_basis};
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{correlate, dot, energy, filter, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::phase::Recovered;
use crate::signal::dsp::rows::Rows;
use crate::{C32, Modulation};

/// Fewer symbols than this never count as a lock.
const FEWEST_SYMBOLS: usize = 24;
const MODULUS_ROUNDS: usize = 3;
/// At most; they stop early when they gain nothing or lead nowhere.
const DECISION_ROUNDS: usize = 8;

/// The best filter found for a buffer.
#[derive(Clone, Debug)]
pub(crate) struct Fit {
    /// The filter a, scaled so that aᴴr is near the unit circle.
    pub weights: Vec<C32>,
    /// The channel h, at the input's scale and in phase with `weights`.
    pub channel: Vec<C32>,
    /// One filter per tap, which give the channel from mean(r t*) with the interference suppressed.
    pub channel_estimator: Matrix,
    /// The carrier and decisions, each symbol's from a filter fitted without it.
    pub recovered: Recovered,
    /// Whether the decisions are good and belong to the wanted code.
    pub locked: bool,
    /// Whether they belong to the wanted code, good or not.
    pub own: bool,
    /// The symbols in which the user seems to be on the air, if only in some.
    pub burst: Option<Range<usize>>,
    pub statistics: Statistics,
}

/// The filters from which a fit sets out.
#[derive(Clone, Copy)]
pub(super) enum Starts<'a> {
    /// Only the one that nearly always works.
    First,
    /// Then, while the result is in doubt, the given filter and one near the RAKE.
    All(Option<&'a [C32]>),
}

/// Fits a filter. Gives `None` for a silent buffer.
pub(super) fn fit(
    windows: Rows,
    signature: &Signature,
    modulation: Modulation,
    starts: Starts,
) -> Option<Fit> {
    let blanked = without_impulses(windows);
    let windows = blanked
        .as_ref()
        .map_or(windows, |chips| Rows::new(chips, windows.stride(), windows.width(), windows.count()));
    // A covariance says little with fewer vectors than twice its size, but its strongest part does.
    if windows.width() <= DENSE_LIMIT.min((windows.count() / 2).max(2 * MAX_COMPONENTS)) {
        return Problem::new(windows, signature, modulation, windows.width())?.solve(starts);
    }
    let basis = reduced_basis(windows, signature);
    let reduced = Signature {
        constraints: basis.projected_each(signature.constraints.rows()),
        basis: basis.projected_each(signature.basis.rows()),
    };
    let coordinates = basis.projected_each(windows);
    let problem = Problem::new(coordinates.rows(), &reduced, modulation, windows.width())?;
    let mut fit = match starts {
        Starts::All(Some(hint)) => problem.solve(Starts::All(Some(&basis.projected(hint)))),
        other => problem.solve(other),
    }?;
    fit.weights = basis.combine(&fit.weights);
    fit.channel_estimator = basis.combine_each(fit.channel_estimator.rows());
    fit.statistics.whitener = basis.combine_each(fit.statistics.whitener.rows());
    fit.statistics.covariance = None;
    Some(fit)
}

/// The quality that decisions on pure noise have.
pub(crate) fn chance_quality(modulation: Modulation) -> f32 {
    modulation.bits_per_symbol() as f32 / std::f32::consts::PI
}

/// What every starting point shares.
struct Problem<'a> {
    windows: Rows<'a>,
    signature: &'a Signature,
    modulation: Modulation,
    /// The chips in a window (M), which `windows` may have been reduced from.
    window: usize,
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
}

impl Candidate {
    fn is_own(&self) -> bool {
        self.foreign < 0.38
    }

    /// The quality, less what a blend of other users could have contributed.
    fn merit(&self) -> f32 {
        self.recovered.quality - 0.2 * (self.foreign - 0.06).max(0.0)
    }
}

impl<'a> Problem<'a> {
    fn new(
        windows: Rows<'a>,
        signature: &'a Signature,
        modulation: Modulation,
        window: usize,
    ) -> Option<Self> {
        let support = windows.iter().filter(|r| r.iter().any(|x| *x != C32::ZERO)).count();
        let size = windows.width();
        let mut covariance = Hermitian::zeros(size);
        covariance.add_outer(windows, 1.0 / support.max(1) as f32);
        let power = covariance.mean_diagonal();
        if !power.is_normal() {
            return None;
        }
        let (crowding, (noise, loading)) = (size as f32 / support as f32, noise_floor(&covariance, support));
        let plain = covariance.whitener(loading + 4.0 * crowding * noise);
        let ridge = Ridge::new(&covariance, signature, 3.0 * crowding * noise);
        Some(Self { windows, signature, modulation, window, support, covariance, noise, plain, ridge })
    }

    /// Sets the loading that the candidate itself makes likeliest (MacKay's rule): the error over the
    /// variance of the filter outside the signature's subspace. Light load asks for much, heavy for little.
    fn reload(&mut self, candidate: &Candidate) {
        let outside = energy(&candidate.weights) * (1.0 - self.signature.share(&candidate.weights));
        let freedom = self.ridge.freedom - self.signature.basis.count() as f32;
        let loading = (1.0 - candidate.recovered.quality) * freedom / (self.support as f32 * outside);
        let change = if loading > 0.0 { (loading / self.ridge.loading).clamp(0.1, 10.0) } else { 1.0 };
        if !(0.8..1.25).contains(&change) {
            self.ridge = Ridge::new(&self.covariance, self.signature, change * self.ridge.loading);
        }
    }

    fn solve(mut self, starts: Starts) -> Option<Fit> {
        let blind = self.power_of_r(&self.plain)?;
        let burst = loud_run(&block_powers(self.windows, &blind));
        let mut best = self.refine(&blind);
        if let Starts::All(hint) = starts {
            // Light loading lets the filter cancel its own user if the signature is a little off.
            let heavy = || self.power_of_r(&self.covariance.whitener(self.covariance.mean_diagonal()));
            let others: [&dyn Fn() -> Option<Vec<C32>>; 2] = [&|| hint.map(<[C32]>::to_vec), &heavy];
            for start in others {
                if best.is_own() && best.merit() > self.lock_quality() + 0.08 {
                    break;
                }
                let better = |next: &Candidate| (next.is_own(), next.merit()) > (best.is_own(), best.merit());
                best = start().map(|start| self.refine(&start)).filter(better).unwrap_or(best);
            }
        }
        if best.is_own() {
            self.reload(&best);
            let (weights, outputs) = self.regress(&best.recovered.symbols);
            (best.weights, best.recovered) = (weights, Recovered::new(&outputs, self.modulation));
        }
        let locked = self.is_lock(&best);
        let own = best.is_own();
        // Decisions this poor teach less than the covariance does alone.
        let chance = chance_quality(self.modulation);
        if !own || !locked && best.recovered.quality < chance + (1.0 - chance) / 3.0 {
            let recovered = Recovered::new(&self.outputs(&blind), self.modulation);
            best = Candidate { weights: blind, recovered, ..best };
        }
        let Candidate { mut weights, recovered, .. } = best;
        let gain = dot(&recovered.symbols, &self.outputs(&weights)).re / self.support as f32;
        scale(&mut weights, recovered.quality.max(0.5) / gain);
        if !energy(&weights).is_normal() {
            return None;
        }
        let channel_estimator = self.channel_estimator(&self.tolerant(&weights, recovered.quality));
        let channel = channel_estimator.projected(&self.correlation(&recovered.symbols));
        let statistics = Statistics {
            whitener: self.ridge.whitener,
            power: self.covariance.mean_diagonal(),
            covariance: Some(self.covariance),
            noise: self.noise,
            freedom: self.ridge.freedom,
            support: self.support,
        };
        Some(Fit { weights, channel, channel_estimator, recovered, locked, own, burst, statistics })
    }

    /// The minimum-variance filter R⁻¹Ch for the channel h that minimises hᴴCᴴR⁻²Ch / hᴴCᴴCh.
    fn power_of_r(&self, whitener: &Matrix) -> Option<Vec<C32>> {
        let mut filters = whitener.combine_each(whitener.projected_each(self.signature.basis.rows()).rows());
        scale(filters.data_mut(), self.noise);
        let gram = Hermitian::gram(filters.rows());
        Some(filters.combine(&gram.eigenpairs().first()?.1))
    }

    fn outputs(&self, weights: &[C32]) -> Vec<C32> {
        let mut outputs = vec![C32::ZERO; self.windows.count()];
        filter(self.windows, weights, &mut outputs);
        outputs
    }

    /// mean(r t*).
    fn correlation(&self, targets: &[C32]) -> Vec<C32> {
        let mut sum = vec![C32::ZERO; self.windows.width()];
        correlate(self.windows, targets, &mut sum);
        scale(&mut sum, 1.0 / self.support as f32);
        sum
    }

    /// The least-squares filter for `targets`, and each symbol's output had it been left out.
    fn regress(&self, targets: &[C32]) -> (Vec<C32>, Vec<C32>) {
        let weights = self.ridge.whitener.apply_outer(&self.correlation(targets));
        let mut outputs = self.outputs(&weights);
        // A fit gives this share of a symbol's own target back as that symbol's output.
        let leverage = (self.ridge.freedom / self.support as f32).clamp(0.0, 0.9);
        outputs.iter_mut().zip(targets).for_each(|(z, t)| *z -= t * leverage);
        (weights, outputs)
    }

    /// Alternates targets and least squares: first on the modulus alone, then on decisions.
    fn refine(&self, start: &[C32]) -> Candidate {
        let (mut weights, mut outputs) = (start.to_vec(), self.outputs(start));
        // Two BPSK users in quadrature also have a constant modulus, so BPSK goes straight on.
        let modulus_rounds = if self.modulation.order() == 4 { MODULUS_ROUNDS } else { 0 };
        for _ in 0..modulus_rounds {
            outputs.iter_mut().for_each(|z| *z /= z.norm_sqr().sqrt() + f32::MIN_POSITIVE);
            (weights, outputs) = self.regress(&outputs);
        }
        let mut recovered = Recovered::new(&outputs, self.modulation);
        for round in 0..DECISION_ROUNDS {
            let promising = self.lock_quality() - 0.005 * (DECISION_ROUNDS - round) as f32;
            if round > 0 && recovered.quality < promising {
                break;
            }
            (weights, outputs) = self.regress(&recovered.symbols);
            let before = std::mem::replace(&mut recovered, Recovered::new(&outputs, self.modulation));
            if round > 0 && recovered.quality - before.quality < 0.005 * (1.0 - before.quality) {
                break;
            }
        }
        let correlation = self.correlation(&recovered.symbols);
        let whitener = self.tolerant(&weights, recovered.quality);
        let unexplained = 1.0 - explained_share(&whitener, &self.signature.constraints, &correlation);
        // What is left of any other user, and of the wanted one through estimation noise alone.
        let paths = self.signature.basis.count() as f32;
        let other = 1.01 - paths / self.window as f32;
        let wanted = ((self.ridge.freedom - paths) / self.support as f32).min(other / 3.0);
        let foreign = (unexplained - wanted) / (other - wanted);
        Candidate { weights, recovered, foreign }
    }

    /// A whitener under which a small flaw in the signature's model stays small, however low the noise.
    fn tolerant(&self, weights: &[C32], quality: f32) -> Cow<'_, Matrix> {
        let loading = 0.2 / energy(weights);
        match quality > 0.9 && loading > 2.0 * self.noise {
            true => Cow::Owned(self.covariance.whitener(loading)),
            false => Cow::Borrowed(&self.plain),
        }
    }

    /// The columns of R⁻¹C (CᴴR⁻¹C)⁻¹.
    fn channel_estimator(&self, whitener: &Matrix) -> Matrix {
        let delays = whitener.projected_each(self.signature.constraints.rows());
        let gram = Hermitian::gram(delays.rows());
        let (factor, paths) = (gram.whitener(1e-5 * gram.mean_diagonal()), gram.size());
        let identity = Matrix::from_fn(paths, paths, |i, j| f32::from(i == j).into());
        let inverse = factor.combine_each(factor.projected_each(identity.rows()).rows());
        whitener.combine_each(delays.combine_each(inverse.rows()).rows())
    }

    /// The least quality that counts as a lock. Fewer symbols reach more by chance.
    fn lock_quality(&self) -> f32 {
        let chance = chance_quality(self.modulation);
        chance + (1.0 - chance) * (0.24 + 2.0 / (self.support as f32).sqrt())
    }

    fn is_lock(&self, candidate: &Candidate) -> bool {
        candidate.is_own() && self.support >= FEWEST_SYMBOLS && candidate.merit() >= self.lock_quality()
    }
}

/// The share of `signature` that lies in the span of `constraints`, after whitening.
pub(super) fn explained_share(whitener: &Matrix, constraints: &Matrix, signature: &[C32]) -> f32 {
    let (mut span, signature) = (whitener.projected_each(constraints.rows()), whitener.projected(signature));
    span.orthonormalize();
    energy(&span.projected(&signature)) / energy(&signature)
}
