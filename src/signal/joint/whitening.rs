//! The residual's covariance, and the coordinates in which it leaves a user's taps with white noise.

use crate::C32;
use crate::signal::acquire::{DENSE_LIMIT, Signature, principal_components};
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{dot, energy, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::phase::tone;
use crate::signal::dsp::rows::Rows;

/// A whole covariance needs this many symbols for each element of the window.
const SYMBOLS_PER_ELEMENT: usize = 3;
/// Without them, at most this many interferers are suppressed, each for so many symbols.
const COMPONENTS: usize = 24;
const SYMBOLS_PER_COMPONENT: usize = 8;
/// A loading of this share of the power keeps a matrix invertible in single precision.
const ROUNDING: f32 = 1e-6;
/// The furthest that a covariance is drawn towards white noise.
const MOST_SHRINKAGE: f32 = 0.97;

/// R⁻¹ for the residual's covariance R: noise, unknown users, jammers and what cancelling has left.
pub(super) struct Whitening {
    /// R⁻¹ = Σ row rowᴴ.
    whitener: Matrix,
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
        let (plain, crowding) = (covariance.whitener(10.0 * ROUNDING * power), size / count);
        let noise = (size / energy(plain.rows().data()) / (1.0 - crowding).max(0.5)).min(power);
        // The eigenvalues' ln(mean / geometric mean) is M/2n for white noise. R is drawn towards white
        // by the share of their spread that chance explains: R ← (1 − ρ) R + ρ σ² I.
        let pivots = (0..windows.width()).map(|i| (plain.row(i)[i].norm_sqr() * power).max(ROUNDING).ln());
        let spread = pivots.sum::<f32>() / size;
        let shrinkage = (crowding / (2.0 * spread).max(crowding)).min(MOST_SHRINKAGE);
        let loading = noise * shrinkage / (1.0 - shrinkage) + 10.0 * ROUNDING * power;
        let mut whitener = covariance.whitener(loading);
        let leverage = ((size - loading * energy(whitener.rows().data())) / count).clamp(0.0, 0.5);
        scale(whitener.data_mut(), (1.0 - shrinkage).sqrt().recip());
        Some(Self { whitener, power, noise, leverage })
    }
}

/// Coordinates t for a user's channel, in which its signature is s = St, its filter is R⁻¹s = Ft and its
/// SINR is |t|². Each matrix has one row for each coordinate.
pub(super) struct TapSpace {
    /// The same coordinates as taps h.
    pub taps: Matrix,
    /// S.
    pub signatures: Matrix,
    /// F, with FᴴS = I.
    pub filters: Matrix,
}

impl TapSpace {
    /// The carrier turns by `frequency` radians per chip, also within a symbol.
    pub fn new(whitening: &Whitening, constraints: &Matrix, antennas: usize, frequency: f32) -> Self {
        let turns = tone(frequency, constraints.width() / antennas);
        let turned = |tap: usize, i: usize| constraints.row(tap)[i] * turns[i / antennas];
        let delays = Matrix::from_fn(constraints.count(), constraints.width(), turned);
        let whitened = whitening.whitener.projected_each(delays.rows());
        let gram = Hermitian::gram(whitened.rows());
        let taps = gram.whitener(ROUNDING * gram.mean_diagonal());
        let filters = whitening.whitener.combine_each(whitened.combine_each(taps.rows()).rows());
        Self { signatures: delays.combine_each(taps.rows()), filters, taps }
    }

    /// While the user is still part of R, the filter R⁻¹s for the s that minimises sᴴR⁻²s / sᴴs.
    pub fn blind_filter(&self) -> Option<Vec<C32>> {
        let gram = Hermitian::gram(self.signatures.rows());
        let unit = gram.whitener(ROUNDING * gram.mean_diagonal());
        let mut filters = self.filters.combine_each(unit.rows());
        scale(filters.data_mut(), gram.mean_diagonal());
        let weights = filters.combine(&Hermitian::gram(filters.rows()).eigenpairs().first()?.1);
        dot(&weights, &weights).re.is_normal().then_some(weights)
    }
}
