//! R⁻¹C for a few vectors C, at under half the cost of going through R's whitener.

use super::hermitian::{Hermitian, pivot_scale};
use super::kernels::{correlate, scale};
use super::matrix::Matrix;
use super::rows::Rows;
use crate::C32;

/// Rows are padded to whole vectors of this many numbers.
const LANES: usize = 8;

/// For R + `loading` · I and the `vectors` c: each R⁻¹c, and the matrix of every c[i]ᴴ R⁻¹ c[j]. An
/// element that the others predict to within rounding is left out.
pub(crate) fn solve(covariance: &Hermitian, loading: f32, vectors: &Matrix) -> (Matrix, Hermitian) {
    let (size, count, head) = (covariance.size(), vectors.count(), vectors.count().next_multiple_of(LANES));
    let width = head + size.next_multiple_of(LANES);
    let (mut factor, mut solved) = (Matrix::zeros(size, width), Matrix::zeros(size, head));
    let (mut scales, mut coefficients) = (vec![0.0; size], vec![C32::ZERO; size]);
    for (i, vector) in vectors.rows().iter().enumerate() {
        factor.data_mut().chunks_exact_mut(width).zip(vector).for_each(|(row, c)| row[i] = c.conj());
    }
    // R = Σ u[k] u[k]ᴴ and Cᴴ = Σ b[k] u[k]ᴴ, where u[k] ends at element k. Row k holds b[k], u[k].
    for j in (0..size).rev() {
        let (row, later) = factor.data_mut()[j * width..].split_at_mut(width);
        let row = &mut row[..head + (j + 1).next_multiple_of(LANES)];
        row[head..=head + j].copy_from_slice(covariance.column(j));
        let (diagonal, coefficients) = (loading + row[head + j].re, &mut coefficients[j + 1..]);
        coefficients.iter_mut().zip(later.chunks_exact(width)).for_each(|(c, later)| *c = -later[head + j]);
        correlate(Rows::new(later, width, row.len(), coefficients.len()), coefficients, row);
        scales[j] = pivot_scale(loading + row[head + j].re, diagonal);
        scale(row, scales[j]);
    }
    // x[k] = (b[k]* − Σ x[j] u[k][j]*) / u[k][k] over j < k, which is element k of every R⁻¹c
    for (k, gain) in scales.iter().enumerate() {
        let ((before, x), row) = (solved.split_at_row(k), factor.row(k));
        x.iter_mut().zip(row).for_each(|(x, b)| *x = -b.conj());
        correlate(before, &row[head..][..k], x);
        scale(x, -gain);
    }
    let (mut gram, mut filters) = (Hermitian::zeros(count), Matrix::zeros(count, size));
    gram.add_outer(factor.rows().columns(0, count), 1.0);
    for (i, filter) in filters.data_mut().chunks_exact_mut(size).enumerate() {
        filter.iter_mut().zip(solved.rows().data().chunks_exact(head)).for_each(|(x, row)| *x = row[i]);
    }
    (filters, gram)
}
