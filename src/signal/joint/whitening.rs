//! The residual's covariance, and the coordinates in which it leaves a user's taps with white noise.

use crate::C32;
use crate::signal::acquire::{DENSE_LIMIT, Signature, principal_components};
use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::kernels::{energy, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::dsp::tap_space::TapSpace;

/// A whole covariance needs this many symbols for each element of the window.
const SYMBOLS_PER_ELEMENT: usize = 3;
/// Without them, at most this many interferers are suppressed, each for so many symbols.
const COMPONENTS: usize = 24;
const SYMBOLS_PER_COMPONENT: usize = 8;
/// The furthest that a covariance is drawn towards white noise.
const MOST_SHRINKAGE: f32 = 0.97;

/// R⁻¹ for the residual's covariance R: noise, unknown users, jammers and what cancelling has left.
pub(super) struct Whitening {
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
        let leverage = ((size - loading * energy(whitener.rows().data())) / count).clamp(0.0, 0.5);
        scale(whitener.data_mut(), (1.0 - shrinkage).sqrt().recip());
        Some(Self { whitener, power, noise, leverage })
    }
}

/// While the user is still part of R, the filter R⁻¹s for the s that minimises sᴴR⁻²s / sᴴs.
pub(super) fn blind_filter(space: &TapSpace) -> Option<Vec<C32>> {
    let gram = Hermitian::gram(space.signatures.rows());
    let unit = gram.whitener(ROUNDING * gram.mean_diagonal());
    let mut filters = space.filters.combine_each(unit.rows());
    scale(filters.data_mut(), gram.mean_diagonal());
    let weights = filters.combine(&Hermitian::gram(filters.rows()).eigenpairs().first()?.1);
    energy(&weights).is_normal().then_some(weights)
}
