//! The recursive blind channel estimator that gives the constraint its signature p.

use super::moments::{Moments, Normal};
use crate::settings::C32;
use crate::signal::dsp::kernels::{dot, energy, scale};
use crate::signal::dsp::matrix::Matrix;

/// The memory in symbols, as a multiple of the window.
const MEMORY_WINDOWS: f32 = 6.0;

/// Follows p = Ch from the received vectors alone.
///
/// Interference fills R's strong directions, and so does the wanted signature. So h is the channel
/// whose signature lies least in the weak ones: it minimises hᴴCᴴR⁻²Ch (the power-of-R method).
/// Each batch makes one step of inverse iteration towards it, which also keeps its phase steady.
#[derive(Clone, Debug)]
pub(crate) struct Channel {
    /// p, at the scale for which wᴴp = 1 gives outputs near the unit circle.
    pub signature: Vec<C32>,
    /// Orthonormal rows that span C.
    basis: Matrix,
    moments: Moments,
    inverse: Normal,
    /// R⁻¹ times each row of the basis.
    filters: Matrix,
    cost: Normal,
    taps: Vec<C32>,
    next_taps: Vec<C32>,
    scratch: Vec<C32>,
}

impl Channel {
    pub fn new(basis: &Matrix, signature: Vec<C32>) -> Self {
        let (paths, width) = (basis.count(), basis.width());
        let scratch = vec![C32::ZERO; width];
        let alpha = 1.0 - (MEMORY_WINDOWS * width as f32).max(128.0).recip();
        Self {
            moments: Moments::new(&scratch, 0.0, alpha, (width / 2).max(16)),
            inverse: Normal::new(width),
            filters: Matrix::zeros(paths, width),
            cost: Normal::new(paths),
            taps: basis.projected(&signature),
            next_taps: vec![C32::ZERO; paths],
            basis: basis.clone(),
            signature,
            scratch,
        }
    }

    /// Takes a vector into R without moving the estimate. Returns true if that completed a batch.
    pub fn prime(&mut self, window: &[C32]) -> bool {
        self.moments.push(window, C32::ONE, C32::ZERO)
    }

    pub fn observe(&mut self, window: &[C32]) {
        if self.prime(window) {
            self.refresh();
        }
    }

    fn refresh(&mut self) {
        let (mass, width) = (self.moments.mass, self.signature.len() as f32);
        let power = self.moments.mean_diagonal();
        // Heavy loading while there are fewer vectors than chips, and soon hardly any.
        self.inverse.factor_moments(&self.moments, power * (width / mass).powi(4));
        for path in 0..self.basis.count() {
            self.inverse.solve(self.basis.row(path), None, self.filters.row_mut(path));
        }
        scale(self.filters.data_mut(), power);
        let (filters, basis) = (&self.filters, &self.basis);
        self.cost.matrix.fill(|i, j| dot(filters.row(i), filters.row(j)));
        // Without noise the least eigenvalue is lost in rounding, and its direction is the one wanted.
        self.cost.factor(1e-5 * self.cost.matrix.mean_diagonal());
        self.cost.solve(&self.taps, None, &mut self.next_taps);
        // Capon's estimate of the user's power, 1 / pᴴR⁻¹p, sets the scale.
        basis.combine_into(&self.next_taps, &mut self.scratch);
        filters.project(&self.scratch, &mut self.taps);
        let size = dot(&self.next_taps, &self.taps).re * mass / power;
        if size.is_normal() && size > 0.0 && energy(&self.scratch).is_normal() {
            self.signature.copy_from_slice(&self.scratch);
            scale(&mut self.signature, size.sqrt().recip());
        }
        basis.project(&self.signature, &mut self.taps);
    }
}
