//! R⁻¹C for a few vectors C, at under half the cost of going through R's whitener.

use super::hermitian::{Hermitian, LEAST_PIVOT};
use super::kernels::{correlate, vectorized};
use super::matrix::Matrix;
use super::rows::Rows;
use crate::C32;

/// Rows are padded to whole vectors of this many numbers.
const LANES: usize = 4;

/// For R + `loading` · I and the `vectors` c: each R⁻¹c, and the matrix of every c[i]ᴴ R⁻¹ c[j]. An
/// element that the others predict to within rounding is left out.
pub(super) fn solve(covariance: &Hermitian, loading: f32, vectors: &Matrix) -> (Matrix, Hermitian) {
    let (size, count, head) = (covariance.size(), vectors.count(), vectors.count().next_multiple_of(LANES));
    let width = head + size.next_multiple_of(LANES);
    let (mut factor, mut solved) = (Matrix::zeros(size, width), Matrix::zeros(size, head));
    let (mut scales, mut coefficients) = (vec![0.0; size], vec![C32::ZERO; size]);
    vectorized(
        #[inline(always)]
        || {
            // R = Σ u[k] u[k]ᴴ and Cᴴ = Σ b[k] u[k]ᴴ, where u[k] ends at element k. Row k holds b[k], u[k].
            for j in (0..size).rev() {
                let (row, later) = factor.data_mut()[j * width..].split_at_mut(width);
                let row = &mut row[..head + (j + 1).next_multiple_of(LANES)];
                (0..count).for_each(|i| row[i] = -vectors.row(i)[j].conj());
                row[head..].iter_mut().zip(covariance.column(j)).for_each(|(x, r)| *x = -r);
                let (diagonal, coefficients) = (loading - row[head + j].re, &mut coefficients[j + 1..]);
                coefficients.iter_mut().enumerate().for_each(|(k, c)| *c = later[k * width + head + j]);
                correlate(Rows::new(later, width, row.len(), coefficients.len()), coefficients, row);
                let left = loading - row[head + j].re;
                scales[j] = if left > LEAST_PIVOT * diagonal && left.is_normal() {
                    -left.sqrt().recip()
                } else {
                    0.0
                };
                row.iter_mut().for_each(|x| *x *= scales[j]);
            }
            // x[k] = (b[k]* − Σ x[j] u[k][j]*) / u[k][k] over j < k, which is element k of every R⁻¹c
            for (k, scale) in scales.iter().enumerate() {
                let ((before, x), row) = (solved.split_at_row(k), factor.row(k));
                x.iter_mut().zip(row).for_each(|(x, b)| *x = -b.conj());
                correlate(before, &row[head..][..k], x);
                x.iter_mut().for_each(|x| *x *= scale);
            }
        },
    );
    let mut gram = Hermitian::zeros(count);
    gram.add_outer(factor.rows().columns(0, count), 1.0);
    (Matrix::from_fn(count, size, |i, k| solved.row(k)[i]), gram)
}
