//! Small dense matrices on top of the SIMD kernels.

use super::aligned::Aligned;
use super::kernels::{correlate, dot, energy, filter, scale};
use super::rows::Rows;
use crate::settings::C32;

/// A row-major matrix. Sets of vectors, such as the code matrix C, are stored one vector per row.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Matrix {
    data: Aligned,
    width: usize,
    count: usize,
}

impl Matrix {
    pub fn zeros(count: usize, width: usize) -> Self {
        Self { data: Aligned::zeros(count * width), width, count }
    }

    pub fn from_fn(count: usize, width: usize, mut element: impl FnMut(usize, usize) -> C32) -> Self {
        let mut matrix = Self::zeros(count, width);
        for i in 0..count {
            matrix.row_mut(i).iter_mut().enumerate().for_each(|(j, x)| *x = element(i, j));
        }
        matrix
    }

    /// The code delayed by 0 to `paths` − 1 chips, one delay per row (Cᵀ), each of unit norm.
    pub fn shifts(code: &[C32], paths: usize) -> Self {
        let mut matrix = Self::zeros(paths, code.len() + paths - 1);
        (0..paths).for_each(|delay| matrix.row_mut(delay)[delay..][..code.len()].copy_from_slice(code));
        scale(&mut matrix.data, energy(code).sqrt().recip());
        matrix
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn width(&self) -> usize {
        self.width
    }

    #[inline(always)]
    pub fn rows(&self) -> Rows<'_> {
        Rows::new(&self.data, self.width, self.width, self.count)
    }

    #[inline(always)]
    pub fn row(&self, index: usize) -> &[C32] {
        &self.data[index * self.width..][..self.width]
    }

    #[inline(always)]
    pub fn row_mut(&mut self, index: usize) -> &mut [C32] {
        &mut self.data[index * self.width..][..self.width]
    }

    pub fn data_mut(&mut self) -> &mut [C32] {
        &mut self.data
    }

    /// The rows before `index`, and that row to change.
    pub fn split_at_row(&mut self, index: usize) -> (Rows<'_>, &mut [C32]) {
        let (before, rest) = self.data.split_at_mut(index * self.width);
        (Rows::new(before, self.width, self.width, index), &mut rest[..self.width])
    }

    /// out[i] = row[i]ᴴ x.
    pub fn project(&self, x: &[C32], out: &mut [C32]) {
        project(self.rows(), x, out);
    }

    /// Each row[i]ᴴ x.
    pub fn projected(&self, x: &[C32]) -> Vec<C32> {
        let mut out = vec![C32::ZERO; self.count];
        self.project(x, &mut out);
        out
    }

    /// `projected` for each of `vectors`, one result per row.
    pub fn projected_each(&self, vectors: Rows) -> Self {
        let mut out = Self::zeros(vectors.count(), self.count);
        vectors.iter().enumerate().for_each(|(i, x)| self.project(x, out.row_mut(i)));
        out
    }

    /// `combine` for each of `coefficients`, one result per row.
    pub fn combine_each(&self, coefficients: Rows) -> Self {
        let mut out = Self::zeros(coefficients.count(), self.width);
        coefficients.iter().enumerate().for_each(|(i, c)| self.combine_into(c, out.row_mut(i)));
        out
    }

    /// Σ row[i] row[i]ᴴ x: R⁻¹x for R's whitener, or a projection for orthonormal rows.
    pub fn apply_outer(&self, x: &[C32]) -> Vec<C32> {
        self.combine(&self.projected(x))
    }

    /// Σ coefficients[i] · row[i].
    pub fn combine(&self, coefficients: &[C32]) -> Vec<C32> {
        let mut sum = vec![C32::ZERO; self.width];
        self.combine_into(coefficients, &mut sum);
        sum
    }

    /// `combine`, without allocating.
    pub fn combine_into(&self, coefficients: &[C32], sum: &mut [C32]) {
        const BATCH: usize = 16;
        sum.fill(C32::ZERO);
        for (first, batch) in (0..).step_by(BATCH).zip(coefficients.chunks(BATCH)) {
            let conjugates = &mut [C32::ZERO; BATCH][..batch.len()];
            conjugates.iter_mut().zip(batch).for_each(|(to, c)| *to = c.conj());
            correlate(self.rows().slice(first, batch.len()), conjugates, sum);
        }
    }

    /// Makes the rows orthonormal in order (Gram–Schmidt, twice over); a dependent row becomes zero.
    pub fn orthonormalize(&mut self) {
        let mut overlaps = vec![C32::ZERO; self.count];
        (0..self.count).for_each(|i| self.orthonormalize_row(i, &mut overlaps));
    }

    /// The same for row `index` alone, once those before it are orthonormal.
    pub fn orthonormalize_row(&mut self, index: usize, scratch: &mut [C32]) {
        let ((before, row), overlaps) = (self.split_at_row(index), &mut scratch[..index]);
        let original = energy(row);
        for _ in 0..2 {
            filter(before, row, overlaps);
            scale(overlaps, -1.0);
            correlate(before, overlaps, row);
        }
        let left = dot(row, row).re;
        scale(row, if left > 1e-10 * original { left.sqrt().recip() } else { 0.0 });
    }
}

/// out[i] = rows[i]ᴴ x.
pub(crate) fn project(rows: Rows, x: &[C32], out: &mut [C32]) {
    filter(rows, x, out);
    out.iter_mut().for_each(|y| y.im = -y.im);
}

/// The `rows` in batches that stay in the cache while many vectors pass over them, each with its first row's index.
fn batches(rows: Rows) -> impl Iterator<Item = (usize, Rows)> {
    const ELEMENTS: usize = 3072;
    const ROWS_AT_ONCE: usize = 16;
    let size = (ELEMENTS / rows.width().max(1) / ROWS_AT_ONCE).max(1) * ROWS_AT_ONCE;
    (0..rows.count())
        .step_by(size)
        .map(move |first| (first, rows.slice(first, size.min(rows.count() - first))))
}

/// out[k][i] = weights[k]ᴴ rows[i].
pub(crate) fn filter_each(rows: Rows, weights: Rows) -> Matrix {
    let mut out = Matrix::zeros(weights.count(), rows.count());
    for (first, batch) in batches(rows) {
        for (k, weights) in weights.iter().enumerate() {
            filter(batch, weights, &mut out.row_mut(k)[first..][..batch.count()]);
        }
    }
    out
}

/// out[k] = Σ rows[i] · conj(coefficients[k][i]).
pub(crate) fn correlate_each(rows: Rows, coefficients: Rows) -> Matrix {
    let mut out = Matrix::zeros(coefficients.count(), rows.width());
    for (first, batch) in batches(rows) {
        for (k, coefficients) in coefficients.iter().enumerate() {
            correlate(batch, &coefficients[first..][..batch.count()], out.row_mut(k));
        }
    }
    out
}
