//! The regularisation of a fit.

use super::space::Signature;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::energy;
use crate::signal::dsp::matrix::Matrix;

/// Least squares with a penalty on the part of the filter outside the signature's subspace.
pub(super) struct Ridge {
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
        let held = loading * (energy(whitener.rows().data()) - energy(inside.rows().data()));
        Self { loading, whitener, freedom: covariance.size() as f32 - held }
    }
}
