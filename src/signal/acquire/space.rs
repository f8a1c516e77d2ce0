//! The space in which a filter is fitted: every chip of a short window, or for a long one only the
//! code's delays and the strongest interference, which is where the best filter lies.

use std::iter::repeat;

use crate::C32;
use crate::signal::dsp::geometry::Geometry;
use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::kernels::{energy, scale_into};
use crate::signal::dsp::matrix::{Matrix, correlate_each, filter_each};
use crate::signal::dsp::rows::Rows;

/// The longest window (M) that gets M × M matrices.
pub(crate) const DENSE_LIMIT: usize = 320;
/// The most interference components kept for a longer window.
pub(crate) const MAX_COMPONENTS: usize = 48;
/// Each of them needs this many symbols to be estimated.
const SYMBOLS_PER_COMPONENT: usize = 6;
/// Strong components are found in this many passes, and weak ones do not matter.
const PASSES: usize = 3;
/// With more elements per symbol than this, a sample covariance's least eigenvalues are near zero,
/// and it is loaded by `CROWDED_LOADING` of its power for each element per symbol.
const CROWDED: f32 = 0.6;
const CROWDED_LOADING: f32 = 0.2;

/// The share of a loading that falls inside the signature's subspace, to keep it invertible there too.
const INSIDE_LOADING: f32 = 0.1;

/// The subspace in which a user's signature lies, whatever the channel.
#[derive(Clone, Debug)]
pub(crate) struct Signature {
    pub geometry: Geometry,
    /// The code at each delay, one per row (Cᵀ).
    pub constraints: Matrix,
    /// Orthonormal rows with the same span.
    pub basis: Matrix,
}

impl Signature {
    pub fn new(code: &[C32], geometry: Geometry) -> Self {
        Self::repeated(code, geometry, 1)
    }

    /// For one period of a symbol that lasts so many. The periods on either side reach into its window,
    /// and all but one in R of them bear the same symbol, so that share of them is signature too.
    pub fn repeated(code: &[C32], geometry: Geometry, repeats: usize) -> Self {
        let mut constraints = geometry.delays(code);
        let (period, share) = (geometry.chips * geometry.antennas, 1.0 - (repeats as f32).recip());
        for tap in (0..constraints.count()).filter(|_| repeats > 1) {
            let row = constraints.row_mut(tap);
            let own: Vec<C32> = row[tap..].iter().copied().chain(repeat(C32::ZERO)).take(period).collect();
            for i in (0..tap).chain(tap + period..row.len()) {
                row[i] = share * own[(i as isize - tap as isize).rem_euclid(period as isize) as usize];
            }
        }
        let mut basis = constraints.clone();
        basis.orthonormalize();
        Self { geometry, constraints, basis }
    }

    /// The code, at unit energy.
    pub(super) fn chips(&self) -> impl Iterator<Item = C32> {
        self.constraints.row(0).iter().step_by(self.geometry.antennas).take(self.geometry.chips).copied()
    }

    /// The share of `x`'s energy that lies in the subspace.
    pub fn share(&self, x: &[C32]) -> f32 {
        energy(&self.basis.projected(x)) / energy(x)
    }

    /// Loads a covariance, but hardly in the subspace, which draws a fit towards the RAKE.
    pub fn load(&self, covariance: &mut Hermitian, loading: f32) {
        covariance.add_outer(self.basis.rows(), (INSIDE_LOADING - 1.0) * loading);
        covariance.add_diagonal(loading + ROUNDING * covariance.mean_diagonal().abs());
    }
}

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
pub(super) fn noise_floor(covariance: &Hermitian, support: usize) -> (f32, f32) {
    let (size, power) = (covariance.size() as f32, covariance.mean_diagonal());
    let crowding = size / support as f32;
    let loading = power * if crowding < CROWDED { ROUNDING } else { CROWDED_LOADING * crowding };
    // The elements of a dead antenna hold no noise.
    let whitener = covariance.whitener(loading);
    let live = (0..covariance.size()).filter(|&i| covariance.get(i, i).re > 0.0);
    let harmonic_mean = live.clone().count() as f32 / live.map(|i| energy(whitener.row(i))).sum::<f32>();
    ((harmonic_mean / (1.0 - crowding.min(CROWDED))).min(power), loading)
}

/// The share of `signature` that lies in the span of `constraints`, after whitening.
pub(super) fn explained_share(whitener: &Matrix, constraints: &Matrix, signature: &[C32]) -> f32 {
    let (mut span, signature) = (whitener.projected_each(constraints.rows()), whitener.projected(signature));
    span.orthonormalize();
    energy(&span.projected(&signature)) / energy(&signature)
}

/// A long window's coordinates: the signature's basis, then the principal components outside it.
pub(super) fn reduced_basis(windows: Rows, signature: &Signature) -> Matrix {
    let extra = (windows.count() / SYMBOLS_PER_COMPONENT).min(MAX_COMPONENTS);
    principal_components(windows, &signature.basis, extra)
}

/// The orthonormal rows `fixed`, followed by `extra` orthonormal rows that hold the most of what is
/// left of `vectors`, by subspace iteration.
pub(crate) fn principal_components(vectors: Rows, fixed: &Matrix, extra: usize) -> Matrix {
    let (first, width, unit) = (fixed.count(), vectors.width(), energy(vectors.data()).recip());
    let mut basis = Matrix::zeros(first + extra, width);
    basis.data_mut()[..first * width].copy_from_slice(fixed.rows().data());
    // u ← Σ r rᴴ u, and then orthonormal again.
    for pass in 0..PASSES {
        let outputs = match pass {
            // Every vector has an equal part in each start, so that none gets a component to itself.
            0 => Matrix::from_fn(extra, vectors.count(), |k, i| {
                C32::cis((i * (i + 1) * (first + k + 1) % 9973) as f32)
            }),
            _ => filter_each(vectors, basis.rows().slice(first, extra)),
        };
        scale_into(
            correlate_each(vectors, outputs.rows()).rows().data(),
            unit,
            &mut basis.data_mut()[first * width..],
        );
        basis.orthonormalize();
    }
    basis
}
