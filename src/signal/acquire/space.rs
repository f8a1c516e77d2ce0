//! The space in which a filter is fitted: every chip of a short window, or for a long one only the
//! code's delays and the strongest interference, which is where the best filter lies.

use crate::C32;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{correlate, energy, filter, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;

/// The longest window (M) that gets M × M matrices.
pub(crate) const DENSE_LIMIT: usize = 320;
/// The most interference components kept for a longer window.
pub(crate) const MAX_COMPONENTS: usize = 48;

/// The subspace in which a user's signature lies, whatever the channel.
#[derive(Clone, Debug)]
pub(crate) struct Signature {
    /// The code at each delay, one per row (Cᵀ).
    pub constraints: Matrix,
    /// Orthonormal rows with the same span.
    pub basis: Matrix,
}

impl Signature {
    pub fn new(code: &[C32], paths: usize) -> Self {
        let constraints = Matrix::shifts(code, paths);
        let mut basis = constraints.clone();
        basis.orthonormalize();
        Self { constraints, basis }
    }

    /// The share of `x`'s energy that lies in the subspace.
    pub fn share(&self, x: &[C32]) -> f32 {
        let mut overlaps = [C32::ZERO; crate::settings::config::MAX_PATHS];
        filter(self.basis.rows(), x, &mut overlaps[..self.basis.count()]);
        energy(&overlaps) / energy(x)
    }

    /// Loads a covariance everywhere but in the subspace, which draws a fit towards the RAKE.
    pub fn load(&self, covariance: &mut Hermitian, loading: f32) {
        covariance.add_outer(self.basis.rows(), -loading);
        covariance.add_diagonal(loading + 1e-5 * covariance.mean_diagonal().abs());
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
    let loading = power * if crowding < 0.6 { 1e-5 } else { 0.2 * crowding };
    let harmonic_mean = size / energy(covariance.whitener(loading).rows().data());
    ((harmonic_mean / (1.0 - crowding.min(0.6))).min(power), loading)
}

/// A long window's coordinates: the signature's basis, then the principal components outside it.
pub(super) fn reduced_basis(windows: Rows, signature: &Signature) -> Matrix {
    let extra = (windows.count() / 6).min(MAX_COMPONENTS);
    principal_components(windows, &signature.basis, extra)
}

/// The orthonormal rows `fixed`, followed by `extra` orthonormal rows that hold the most of what is
/// left of `vectors`, by subspace iteration.
pub(crate) fn principal_components(vectors: Rows, fixed: &Matrix, extra: usize) -> Matrix {
    const BATCH: usize = 16; // Vectors that stay in cache while every component passes over them.
    let (first, width) = (fixed.count(), vectors.width());
    let mut basis = Matrix::zeros(first + extra, width);
    basis.data_mut()[..first * width].copy_from_slice(fixed.rows().data());
    let mut outputs = [C32::ZERO; BATCH];
    for pass in 0..3 {
        let previous = basis.clone();
        basis.data_mut()[first * width..].fill(C32::ZERO);
        for start in (0..vectors.count()).step_by(BATCH) {
            let batch = vectors.slice(start, BATCH.min(vectors.count() - start));
            let outputs = &mut outputs[..batch.count()];
            for k in first..first + extra {
                if pass == 0 {
                    // Every vector has an equal part in each start, so that none gets a component to itself.
                    let turn = |i: usize| C32::cis(((start + i) * (start + i + 1) * (k + 1) % 9973) as f32);
                    outputs.iter_mut().enumerate().for_each(|(i, output)| *output = turn(i));
                } else {
                    filter(batch, previous.row(k), outputs);
                }
                correlate(batch, outputs, basis.row_mut(k));
            }
        }
        scale(&mut basis.data_mut()[first * width..], energy(vectors.data()).recip());
        basis.orthonormalize();
    }
    basis
}
