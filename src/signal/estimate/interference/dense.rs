//! The residual's covariance, and the coordinates in which it leaves a user's taps with white noise.

use super::subspace::principal_components;
use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::kernels::{dot, energy, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::model::signature::Signature;

/// A whole covariance needs this many symbols for each element of the window.
const SYMBOLS_PER_ELEMENT: usize = 3;
/// Without them, at most this many interferers are suppressed, each for so many symbols.
const COMPONENTS: usize = 24;
const SYMBOLS_PER_COMPONENT: usize = 8;
/// The furthest that a covariance is drawn towards white noise.
const MOST_SHRINKAGE: f32 = 0.97;

/// R⁻¹ for the residual's covariance R: noise, unknown users, jammers and what cancelling has left.
pub(crate) struct Whitening {
    /// R⁻¹ = Σ row rowᴴ.
    pub whitener: Matrix,
    /// The mean power of an element, and that of the noise alone.
    pub power: f32,
    pub noise: f32,
    /// The share by which R⁻¹ shrinks a window because that window is itself part of R.
    pub leverage: f32,
}

impl Whitening {
    /// Whether it depends on the windows alone, so that users with the same windows can share it.
    pub fn is_dense(windows: Rows) -> bool {
        windows.width() <= DENSE_LIMIT.min(windows.count() / SYMBOLS_PER_ELEMENT)
    }

    /// Gives `None` for silence.
    pub fn new(windows: Rows, signature: &Signature) -> Option<Self> {
        if Self::is_dense(windows) {
            return Self::of(windows);
        }
        let spare = windows.width() - signature.basis.count();
        let extra = COMPONENTS.min(windows.count() / SYMBOLS_PER_COMPONENT).min(spare);
        let basis = principal_components(windows, &signature.basis, extra);
        let reduced = Self::of(basis.projected_each(windows).rows())?;
        let power = energy(windows.data()) / windows.data().len() as f32;
        Some(Self { whitener: basis.combine_each(reduced.whitener.rows()), power, ..reduced })
    }

    fn of(windows: Rows) -> Option<Self> {
        let (size, count) = (windows.width() as f32, windows.count() as f32);
        let mut covariance = Hermitian::zeros(windows.width());
        covariance.add_outer(windows, count.recip());
        let power = covariance.mean_diagonal();
        if !(ROUNDING * power).is_normal() {
            return None;
        }
        // A dead antenna is given a quarter of the others' power, so that it seems neither quiet nor loud.
        let dead: Vec<usize> = (0..windows.width()).filter(|&i| covariance.get(i, i).re == 0.0).collect();
        covariance.add_outer(
            Matrix::from_fn(dead.len(), windows.width(), |k, i| f32::from(i == dead[k]).into()).rows(),
            power / 4.0,
        );
        let (plain, crowding) = (covariance.whitener(ROUNDING * power), size / count);
        let noise = (size / energy(plain.rows().data()) / (1.0 - crowding).max(0.5)).min(power);
        // The eigenvalues' ln(mean / geometric mean) is M/2n for white noise. R is drawn towards white
        // by the share of their spread that chance explains: R ← (1 − ρ) R + ρ σ² I.
        let pivots = (0..windows.width()).map(|i| (plain.row(i)[i].norm_sqr() * power).max(ROUNDING).ln());
        let spread = pivots.sum::<f32>() / size;
        let shrinkage = (crowding / (2.0 * spread).max(crowding)).min(MOST_SHRINKAGE);
        let loading = noise * shrinkage / (1.0 - shrinkage) + ROUNDING * power;
        let mut whitener = covariance.whitener(loading);
        let leverage = (degrees_of_freedom(&whitener, loading) / count).clamp(0.0, 0.5);
        scale(whitener.data_mut(), (1.0 - shrinkage).sqrt().recip());
        Some(Self { whitener, power, noise, leverage })
    }
}

/// The longest window (M) that gets M × M matrices.
pub(crate) const DENSE_LIMIT: usize = 320;
/// With more elements per symbol than this, a sample covariance's least eigenvalues are near zero,
/// and it is loaded by `CROWDED_LOADING` of its power for each element per symbol.
const CROWDED: f32 = 0.6;
const CROWDED_LOADING: f32 = 0.2;

/// The second-order statistics that a fit leaves for tracking.
#[derive(Clone, Debug)]
pub(crate) struct Statistics {
    /// Filters whose outputs are white, each as long as the window.
    pub whitener: Matrix,
    /// The sample covariance R, for windows up to [`DENSE_LIMIT`].
    pub covariance: Option<Hermitian>,
    /// The mean power of a chip.
    pub power: f32,
    /// An estimate of the noise power of a chip.
    pub noise: f32,
    /// The filter's effective number of parameters, which loading keeps below its length.
    pub freedom: f32,
    /// The symbols behind these figures.
    pub support: usize,
}

/// The noise power per element behind a covariance of `support` vectors, and the least loading that
/// keeps it invertible. The eigenvalues' harmonic mean stays near the noise however strong the
/// interferers are.
pub(crate) fn noise_floor(covariance: &Hermitian, support: usize) -> (f32, f32) {
    let (size, power) = (covariance.size() as f32, covariance.mean_diagonal());
    let crowding = size / support as f32;
    let loading = power * if crowding < CROWDED { ROUNDING } else { CROWDED_LOADING * crowding };
    // The elements of a dead antenna hold no noise.
    let whitener = covariance.whitener(loading);
    let live = (0..covariance.size()).filter(|&i| covariance.get(i, i).re > 0.0);
    let harmonic_mean = live.clone().count() as f32 / live.map(|i| energy(whitener.row(i))).sum::<f32>();
    ((harmonic_mean / (1.0 - crowding.min(CROWDED))).min(power), loading)
}

/// Input is white while its eigenvalues' variance is under this share of their squared mean, plus
/// `WHITE_MARGIN` standard errors. Nulling could then gain about a decibel. A radio's own filters
/// give noise half that spread.
const WHITE_SPREAD: f32 = 0.3;
const WHITE_MARGIN: f32 = 3.5;
/// Each period is compared with this many after it.
const LAGS: usize = 2;

/// Whether the covariance of these vectors is too near a multiple of I for any filter to gain from it.
pub(crate) fn is_white(vectors: Rows) -> bool {
    let energies: Vec<f32> = vectors.iter().map(energy).collect();
    let pairs = (1..=LAGS).flat_map(|lag| (lag..vectors.count()).map(move |i| (i - lag, i)));
    // 1 + var(λ) / mean(λ)² = M tr(R²) / tr(R)² = M mean |r[i]ᴴ r[j]|² / (‖r[i]‖² ‖r[j]‖²), for i ≠ j
    let likenesses =
        pairs.map(|(i, j)| dot(vectors.row(i), vectors.row(j)).norm_sqr() / energies[i] / energies[j]);
    let likenesses = likenesses.filter(|likeness| !likeness.is_nan());
    let (sum, count) =
        likenesses.fold((0.0, 0.0_f32), |(sum, count), likeness| (sum + likeness, count + 1.0));
    vectors.width() as f32 * sum / count - 1.0 < WHITE_SPREAD + WHITE_MARGIN / count.sqrt()
}

/// Least squares with a penalty on the part of the filter outside the signature's subspace.
pub(crate) struct Ridge {
    pub loading: f32,
    pub whitener: Matrix,
    /// The effective number of parameters.
    pub freedom: f32,
}

impl Ridge {
    pub fn new(covariance: &Hermitian, signature: &Signature, loading: f32) -> Self {
        let mut loaded = covariance.clone();
        signature.load(&mut loaded, loading);
        let whitener = loaded.whitener(0.0);
        let inside = whitener.projected_each(signature.basis.rows());
        let freedom = degrees_of_freedom(&whitener, loading) + loading * energy(inside.rows().data());
        Self { loading, whitener, freedom }
    }
}

/// The effective number of parameters of a filter that is fitted under R + λI, from that matrix's `whitener`: M − λ tr (R + λI)⁻¹.
pub(crate) fn degrees_of_freedom(whitener: &Matrix, loading: f32) -> f32 {
    whitener.count() as f32 - loading * energy(whitener.rows().data())
}
