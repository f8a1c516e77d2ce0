//! Covariance matrices and their whitening factors.

use nalgebra::DMatrix;

use super::kernels::{add_outer, correlate, energy, filter, scale, vectorized};
use super::matrix::{Matrix, project};
use super::rows::Rows;
use crate::settings::C32;

/// A loading of this share of the mean diagonal keeps a matrix invertible in single precision.
pub(crate) const ROUNDING: f32 = 1e-5;
/// What is left of an element, once others have predicted it, is rounding below this share of it.
const LEAST_PIVOT: f32 = 1e-6;

/// 1 / √`left`, for what is left of an element's power on the `diagonal`; 0 if that is lost in rounding.
pub(super) fn pivot_scale(left: f32, diagonal: f32) -> f32 {
    if left > LEAST_PIVOT * diagonal && left.is_normal() { left.sqrt().recip() } else { 0.0 }
}

/// A Hermitian matrix R. Row i of the storage holds column i down to the diagonal.
#[derive(Clone, Debug)]
pub(crate) struct Hermitian(Matrix);

impl Hermitian {
    pub fn zeros(size: usize) -> Self {
        Self(Matrix::zeros(size, size))
    }

    /// R[i][j] = vectors[i]ᴴ vectors[j].
    pub fn gram(vectors: Rows) -> Self {
        let mut gram = Self::zeros(vectors.count());
        gram.add_gram(vectors, 1.0, &mut vec![C32::ZERO; vectors.count()]);
        gram
    }

    /// R[i][j] += weight · vectors[i]ᴴ vectors[j].
    pub fn add_gram(&mut self, vectors: Rows, weight: f32, scratch: &mut [C32]) {
        for j in 0..vectors.count() {
            project(vectors.slice(0, j + 1), vectors.row(j), &mut scratch[..=j]);
            self.0.row_mut(j).iter_mut().zip(&scratch[..=j]).for_each(|(r, x)| *r += x * weight);
        }
    }

    /// Sets every R[i][j] with i ≤ j.
    pub fn fill(&mut self, mut element: impl FnMut(usize, usize) -> C32) {
        for j in 0..self.size() {
            self.0.row_mut(j)[..=j].iter_mut().enumerate().for_each(|(i, r)| *r = element(i, j));
        }
    }

    pub fn size(&self) -> usize {
        self.0.count()
    }

    pub fn get(&self, i: usize, j: usize) -> C32 {
        if i <= j { self.0.row(j)[i] } else { self.0.row(i)[j].conj() }
    }

    /// Column j, down to the diagonal.
    #[inline(always)]
    pub(super) fn column(&self, j: usize) -> &[C32] {
        &self.0.row(j)[..=j]
    }

    #[inline(always)]
    pub(super) fn column_mut(&mut self, j: usize) -> &mut [C32] {
        &mut self.0.row_mut(j)[..=j]
    }

    pub fn mean_diagonal(&self) -> f32 {
        (0..self.size()).map(|i| self.get(i, i).re).sum::<f32>() / self.size() as f32
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.0.data_mut().copy_from_slice(other.0.rows().data());
    }

    pub fn scale(&mut self, factor: f32) {
        scale(self.0.data_mut(), factor);
    }

    /// Gives R and the `other` matrix Q each its own weighted sum of R and Q.
    pub fn mix(&mut self, other: &mut Self, [own, others]: [[f32; 2]; 2]) {
        let [r, q]: [&mut [f32]; 2] = [self.0.data_mut(), other.0.data_mut()].map(bytemuck::cast_slice_mut);
        vectorized(
            #[inline(always)]
            move || {
                for (r, q) in r.iter_mut().zip(q) {
                    (*r, *q) = (own[0] * *r + own[1] * *q, others[0] * *r + others[1] * *q);
                }
            },
        );
    }

    /// R += weight · Σ r rᴴ.
    pub fn add_outer(&mut self, vectors: Rows, weight: f32) {
        const BATCH: usize = 64; // Vectors that stay in the first-level cache together.
        for first in (0..vectors.count()).step_by(BATCH) {
            add_outer(vectors.slice(first, BATCH.min(vectors.count() - first)), weight, self.0.data_mut());
        }
    }

    pub fn add_diagonal(&mut self, loading: f32) {
        self.add_to_diagonal(std::iter::repeat_n(loading, self.size()));
    }

    pub fn add_to_diagonal(&mut self, loadings: impl Iterator<Item = f32>) {
        loadings.enumerate().for_each(|(i, loading)| self.0.row_mut(i)[i].re += loading);
    }

    /// The whitener of R + `loading` · I.
    pub fn whitener(&self, loading: f32) -> Matrix {
        let mut whitener = Matrix::zeros(self.size(), self.size());
        self.whiten_into(loading, &mut whitener, &mut vec![C32::ZERO; self.size()]);
        whitener
    }

    /// Writes vectors w[i] with w[i]ᴴ R w[j] = δ(i, j), so that R⁻¹ = Σ w[i] w[i]ᴴ: the inverse of
    /// Cholesky's factor. w[i] is the filter that leaves what elements 0 to i − 1 cannot predict of
    /// element i. It is zero where that is lost in rounding.
    pub fn whiten_into(&self, loading: f32, whitener: &mut Matrix, scratch: &mut [C32]) {
        const BAND: usize = 32; // Rows taken together, so that the zeros above them are skipped.
        for i in 0..self.size() {
            let (column, overlaps) = (self.0.row(i), &mut scratch[..i]);
            let (before, row) = whitener.split_at_row(i);
            row.fill(C32::ZERO);
            for first in (0..i).step_by(BAND) {
                let end = i.min(first + BAND);
                let width = end.next_multiple_of(4).min(self.size());
                let band = before.slice(first, end - first).columns(0, width);
                filter(band, &column[..width], &mut overlaps[first..end]);
                correlate(band, &overlaps[first..end], &mut row[..width]);
            }
            row[i] = -C32::ONE;
            let diagonal = column[i].re + loading;
            match pivot_scale(diagonal - energy(overlaps), diagonal) {
                0.0 => row.fill(C32::ZERO),
                gain => scale(&mut row[..=i], -gain),
            }
        }
    }

    /// Eigenvalues with their unit eigenvectors, smallest first; none if R is not finite.
    pub fn eigenpairs(&self) -> Vec<(f32, Vec<C32>)> {
        let (size, unit) = (self.size(), self.mean_diagonal());
        let matrix = DMatrix::from_fn(size, size, |i, j| self.get(i, j) / unit);
        let finite = matrix.iter().all(|x| x.is_finite());
        let Some(eigen) = finite.then(|| matrix.try_symmetric_eigen(1e-6, 100 * size)).flatten() else {
            return Vec::new();
        };
        let vectors = eigen.eigenvectors.column_iter().map(|v| v.iter().copied().collect());
        let mut pairs: Vec<_> = eigen.eigenvalues.iter().map(|value| value * unit).zip(vectors).collect();
        pairs.sort_by(|a, b| a.0.total_cmp(&b.0));
        pairs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_whitener_inverts_the_sample_covariance() {
        for size in [1, 3, 10, 41, 70] {
            let data =
                Matrix::from_fn(200, size, |i, j| C32::cis(((i * i + 3) * (j * j + i + 1) % 1009) as f32));
            let mut covariance = Hermitian::zeros(size);
            covariance.add_outer(data.rows(), 1.0 / 200.0);
            let x = data.row(0);
            let solved = covariance.whitener(0.5).apply_outer(x);
            for i in 0..size {
                let plain = |j: usize| data.rows().iter().map(|r| r[i] * r[j].conj()).sum::<C32>() / 200.0;
                let back = (0..size).map(|j| plain(j) * solved[j]).sum::<C32>() + 0.5 * solved[i];
                assert!((back - x[i]).norm() < 1e-3, "size {size}, element {i}");
            }
        }
    }

    #[test]
    fn a_zero_matrix_has_a_zero_whitener_and_no_eigenvectors() {
        assert_eq!(Hermitian::zeros(5).whitener(0.0), Matrix::zeros(5, 5));
        assert!(Hermitian::zeros(5).eigenpairs().is_empty());
    }
}
