//! A filter from the covariance alone, before any symbol is known: the power-of-R method.

use crate::settings::C32;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{energy, scale};
use crate::signal::dsp::matrix::Matrix;

/// The minimum-variance filter R⁻¹s for the signature s that minimises sᴴR⁻²s / sᴴs, among those that an orthonormal
/// `basis` spans. R still holds the user, and has this `whitener`. Its elements are so many `antennas`, interleaved.
pub(crate) fn blind_filter(whitener: &Matrix, basis: &Matrix, antennas: usize) -> Option<Vec<C32>> {
    // The diagonal of R⁻¹ gives each antenna's noise. Each counts against its own, or the noisiest would pass for the user.
    let mut precisions = vec![0.0; antennas];
    for chip in whitener.rows().data().chunks(antennas) {
        precisions.iter_mut().zip(chip).for_each(|(sum, x)| *sum += x.norm_sqr());
    }
    let levels: Vec<f32> = precisions.iter().map(|precision| (precisions[0] / precision).sqrt()).collect();
    let mut filters = whitener.combine_each(whitener.projected_each(basis.rows()).rows());
    (0..filters.count()).for_each(|tap| scale(filters.row_mut(tap), levels[tap % antennas] / precisions[0]));
    let levelled = Matrix::from_fn(filters.count(), filters.width(), |tap, i| {
        filters.row(tap)[i] * levels[i % antennas]
    });
    let weights = filters.combine(&Hermitian::gram(levelled.rows()).eigenpairs().first()?.1);
    energy(&weights).is_normal().then_some(weights)
}
