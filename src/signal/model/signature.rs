//! The subspace in which a user's signature lies: its code at each delay.

use std::iter::repeat;

use super::geometry::Geometry;
use crate::settings::C32;
use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::kernels::energy;
use crate::signal::dsp::matrix::Matrix;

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
    pub(crate) fn chips(&self) -> impl Iterator<Item = C32> {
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
