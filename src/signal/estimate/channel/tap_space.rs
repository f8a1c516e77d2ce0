//! The coordinates in which an estimate of a user's channel has white noise.

use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::matrix::Matrix;

/// Coordinates t for a channel, under interference of the covariance R. The user's signature is s = St,
/// its filter is R⁻¹s = Ft and its SINR is |t|². Each matrix has one row for each coordinate.
#[derive(Clone)]
pub(crate) struct TapSpace {
    /// The same coordinates as taps h.
    pub taps: Matrix,
    /// S.
    pub signatures: Matrix,
    /// F. Since FᴴS = I, the best unbiased estimate of t from a noisy signature p is Fᴴp.
    pub filters: Matrix,
}

impl TapSpace {
    /// From R's whitener and the code at each delay (Cᵀ).
    pub fn new(whitener: &Matrix, delays: &Matrix) -> Self {
        let whitened = whitener.projected_each(delays.rows());
        Self::from_whitened(delays, &whitened, &whitener.combine_each(whitened.rows()))
    }

    /// The same from the code at each delay, once `whitened`, and once multiplied by R⁻¹ into `filters`.
    pub fn from_whitened(delays: &Matrix, whitened: &Matrix, filters: &Matrix) -> Self {
        let taps = tap_whitener(&Hermitian::gram(whitened.rows()));
        Self {
            signatures: delays.combine_each(taps.rows()),
            filters: filters.combine_each(taps.rows()),
            taps,
        }
    }

    /// One filter for each tap, which give h from a noisy signature: the columns of R⁻¹C (CᴴR⁻¹C)⁻¹.
    pub fn estimator(&self) -> Matrix {
        let size = self.taps.count();
        self.filters.combine_each(Matrix::from_fn(size, size, |tap, k| self.taps.row(k)[tap].conj()).rows())
    }
}

/// The coordinates as taps, from CᴴR⁻¹C.
pub(crate) fn tap_whitener(gram: &Hermitian) -> Matrix {
    gram.whitener(ROUNDING * gram.mean_diagonal())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::C32;
    use crate::signal::dsp::cholesky::solve;
    use crate::signal::dsp::kernels::dot;

    #[test]
    fn each_filter_passes_its_own_signature_and_no_other() {
        let value = |i: usize, j: usize| C32::cis(((i * i + 3) * (j * j + i + 1) % 1009) as f32);
        let mut covariance = Hermitian::zeros(12);
        covariance.add_outer(Matrix::from_fn(5, 12, value).rows(), 1.0);
        let delays = Matrix::shifts(Matrix::from_fn(1, 10, value).row(0), 3);
        let space = TapSpace::new(&covariance.whitener(0.1), &delays);
        for (i, j) in (0..3).flat_map(|i| (0..3).map(move |j| (i, j))) {
            let gain = dot(space.filters.row(i), space.signatures.row(j));
            assert!((gain - f32::from(i == j)).norm() < 1e-3, "{i}, {j}: {gain}");
        }
    }

    #[test]
    fn solving_gives_the_same_filters_as_whitening_even_with_a_dead_element() {
        let value = |i: usize, j: usize| C32::cis(((i * i + 3) * (j * j + i + 1) % 1009) as f32);
        for (chips, paths, loading) in [(3, 1, 0.1), (10, 4, 0.0), (32, 9, 0.1), (31, 5, 0.0)] {
            let mut covariance = Hermitian::zeros(chips + paths - 1);
            let live = |i: usize, j: usize| if j == 1 { C32::ZERO } else { value(i, j) };
            covariance.add_outer(Matrix::from_fn(150, covariance.size(), live).rows(), 0.01);
            let delays = Matrix::shifts(Matrix::from_fn(1, chips, value).row(0), paths);
            let wanted = TapSpace::new(&covariance.whitener(loading), &delays).filters;
            let (solved, gram) = solve(&covariance, loading, &delays);
            let got = solved.combine_each(tap_whitener(&gram).rows());
            let mut pairs = got.rows().data().iter().zip(wanted.rows().data());
            assert!(pairs.all(|(got, wanted)| (got - wanted).norm() < 1e-3), "{chips} chips");
        }
    }
}
