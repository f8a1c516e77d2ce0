//! R⁻¹C for a few vectors C, without the cost of R's whitener.
//!
//! The matrix is small, so a row at a time would mostly wait for its own results. This takes a panel of four rows
//! at a time, in strips one vector wide. For 40 elements and 9 vectors, going through the whitener takes about 1.6 times
//! as long, and nalgebra's factorisation over 4 times. It is a sixth of the work in fast fading.

mod tile;

use std::array::from_fn;

use bytemuck::cast_slice_mut;
use pulp::{Scalar128b, Simd, WithSimd};
use tile::{Tile, get, less, read_lane, set_all, times, write_lane};

use super::hermitian::{Hermitian, pivot_scale};
use super::kernels::with_simd;
use super::matrix::Matrix;
use crate::settings::C32;

const PANEL: usize = 4;

type Panel<S> = [Tile<S>; PANEL];

/// For R + `loading` · I and the `vectors` c: each R⁻¹c, and the matrix of every c[i]ᴴ R⁻¹ c[j]. An
/// element that the others predict to within rounding is left out.
pub(crate) fn solve(covariance: &Hermitian, loading: f32, vectors: &Matrix) -> (Matrix, Hermitian) {
    with_simd(Solve { covariance, loading, vectors })
}

struct Solve<'a> {
    covariance: &'a Hermitian,
    loading: f32,
    vectors: &'a Matrix,
}

impl WithSimd for Solve<'_> {
    type Output = (Matrix, Hermitian);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        if S::F32_LANES < PANEL { self.run(Scalar128b) } else { self.run(simd) }
    }
}

impl Solve<'_> {
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> (Matrix, Hermitian) {
        let (Self { covariance, loading, vectors }, lanes) = (self, S::F32_LANES);
        let (size, count) = (covariance.size(), vectors.count());
        let (height, heads) = (size.next_multiple_of(PANEL), count.div_ceil(lanes));
        // Row k holds element k of each c, conjugated, and then column k of R.
        let mut storage = Matrix::zeros(heads + size.div_ceil(lanes), height * lanes);
        let tiles: &mut [Tile<S>] =
            S::as_mut_simd_f32s(cast_slice_mut(storage.data_mut())).0.as_chunks_mut().0;
        for (i, vector) in vectors.rows().iter().enumerate() {
            write_lane::<S>(&mut tiles[i / lanes * height..], i % lanes, vector);
        }
        for (strip, first) in tiles[heads * height..].chunks_exact_mut(height).zip((0..).step_by(lanes)) {
            for (k, tile) in strip.iter_mut().enumerate().take(size).skip(first) {
                let values = &covariance.column(k)[first..];
                match values.get(..lanes) {
                    Some(whole) => set_all::<S>(tile, whole),
                    None => set_all::<S>(tile, values),
                }
            }
        }
        let diagonals = (0..size).map(|k| covariance.get(k, k).re);
        let triangles = factor(simd, tiles, height, heads, diagonals.collect(), loading);
        let (heads, factor) = tiles.split_at_mut(heads * height);

        // CᴴR⁻¹C = Σ b[k] b[k]ᴴ
        let mut gram = Hermitian::zeros(count);
        for first in (0..count).step_by(PANEL) {
            let coefficients = &heads[first / lanes * height..][..height];
            for (strip, at) in heads.chunks_exact(height).zip((0..=first).step_by(lanes)) {
                let zeros = [[simd.splat_f32s(0.0); 2]; PANEL];
                let sums = eliminate(simd, zeros, strip, coefficients, first % lanes);
                for (j, sum) in (first..count).zip(&sums) {
                    let column = gram.column_mut(j)[at..].iter_mut().take(lanes);
                    column.enumerate().for_each(|(i, x)| *x = -get::<S>(sum, i));
                }
            }
        }
        heads.chunks_exact_mut(height).for_each(
            #[inline(always)]
            |strip| substitute(simd, strip, factor, &triangles),
        );
        let mut filters = Matrix::zeros(count, size);
        for (i, filter) in filters.data_mut().chunks_exact_mut(size).enumerate() {
            read_lane::<S>(&heads[i / lanes * height..], i % lanes, filter);
        }
        (filters, gram)
    }
}

/// R = Σ u[k] u[k]ᴴ and Cᴴ = Σ b[k] u[k]ᴴ, where u[k] ends at element k. Leaves b[k] and u[k] in row k, and gives
/// each panel's own part of the factor.
#[inline(always)]
fn factor<S: Simd>(
    simd: S,
    tiles: &mut [Tile<S>],
    height: usize,
    heads: usize,
    mut diagonals: Vec<f32>,
    loading: f32,
) -> Vec<Triangle> {
    let (lanes, mut triangles) = (S::F32_LANES, vec![Triangle::default(); height / PANEL]);
    // Rows that only fill the last panel are left out.
    diagonals.resize(height, f32::INFINITY);
    for (index, triangle) in triangles.iter_mut().enumerate().rev() {
        let (first, lane) = (index * PANEL, index * PANEL % lanes);
        let (before, last) = tiles.split_at_mut((heads + first / lanes) * height);
        let (panel, later) = split_panel::<S>(&mut last[first..height]);
        *panel = eliminate(simd, *panel, later, later, lane);
        *triangle = Triangle::new::<S>(panel, lane, &diagonals.as_chunks().0[index], loading);
        for strip in before.chunks_exact_mut(height) {
            let (panel, rows) = split_panel::<S>(&mut strip[first..]);
            *panel = triangle.eliminate(simd, eliminate(simd, *panel, rows, later, lane));
        }
        *panel = triangle.eliminate(simd, *panel);
    }
    triangles
}

#[inline(always)]
fn split_panel<S: Simd>(rows: &mut [Tile<S>]) -> (&mut Panel<S>, &mut [Tile<S>]) {
    rows.split_first_chunk_mut().expect("strips hold whole panels")
}

/// panel[j] − Σ rows[k] · coefficients[k][lane + j]*.
#[inline(always)]
fn eliminate<S: Simd>(
    simd: S,
    mut panel: Panel<S>,
    rows: &[Tile<S>],
    coefficients: &[Tile<S>],
    lane: usize,
) -> Panel<S> {
    assert!(lane <= S::F32_LANES - PANEL);
    for (x, c) in rows.iter().zip(coefficients) {
        for (j, sum) in panel.iter_mut().enumerate() {
            *sum = less(simd, *sum, *x, get::<S>(c, lane + j).conj());
        }
    }
    panel
}

/// y[k] = (b[k] − Σ y[j] u[k][j]) / u[k][k] over j < k, which is the conjugate of element k of every R⁻¹c.
#[inline(always)]
fn substitute<S: Simd>(simd: S, strip: &mut [Tile<S>], factor: &[Tile<S>], triangles: &[Triangle]) {
    let height = strip.len();
    for (first, triangle) in (0..).step_by(PANEL).zip(triangles) {
        let (solved, rest) = strip.split_at_mut(first);
        let panel = split_panel::<S>(rest).0;
        let mut sums = *panel;
        for (solved, u) in solved.chunks(S::F32_LANES).zip(factor.chunks_exact(height)) {
            let u = &u[first..][..PANEL];
            for (j, y) in (0..S::F32_LANES).zip(solved) {
                for (sum, u) in sums.iter_mut().zip(u) {
                    *sum = less(simd, *sum, *y, get::<S>(u, j));
                }
            }
        }
        *panel = triangle.substitute(simd, sums);
    }
}

/// The factor's elements u[k][i] for k and i within one panel, and each 1 / u[k][k].
#[derive(Clone, Copy, Default)]
struct Triangle {
    u: [[C32; PANEL]; PANEL],
    scales: [f32; PANEL],
}

impl Triangle {
    /// From what the later rows have `left` of the panel's elements, and from R's own `diagonals`.
    #[inline(never)]
    fn new<S: Simd>(left: &Panel<S>, lane: usize, diagonals: &[f32; PANEL], loading: f32) -> Self {
        assert!(lane <= S::F32_LANES - PANEL);
        let mut triangle = Self::default();
        let (Self { u, scales }, mut pivots) =
            (&mut triangle, from_fn::<_, PANEL, _>(|k| get::<S>(&left[k], lane + k).re));
        for k in (0..PANEL).rev() {
            scales[k] = pivot_scale(loading + pivots[k], loading + diagonals[k]);
            for i in (0..k).rev() {
                let element =
                    (k + 1..PANEL).fold(get::<S>(&left[k], lane + i), |x, j| x - u[j][i] * u[j][k].conj());
                u[k][i] = element * scales[k];
                pivots[i] -= u[k][i].norm_sqr();
            }
        }
        triangle
    }

    #[inline(always)]
    fn eliminate<S: Simd>(&self, simd: S, mut panel: Panel<S>) -> Panel<S> {
        for k in (0..PANEL).rev() {
            panel[k] = times(simd, panel[k], self.scales[k]);
            for j in 0..k {
                panel[j] = less(simd, panel[j], panel[k], self.u[k][j].conj());
            }
        }
        panel
    }

    #[inline(always)]
    fn substitute<S: Simd>(&self, simd: S, mut panel: Panel<S>) -> Panel<S> {
        for j in 0..PANEL {
            panel[j] = times(simd, panel[j], self.scales[j]);
            for k in j + 1..PANEL {
                panel[k] = less(simd, panel[k], panel[j], self.u[k][j]);
            }
        }
        panel
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::signal::dsp::kernels::dot;

    #[test]
    fn every_instruction_set_agrees_with_the_whitener_even_with_a_dead_element() {
        let value = |i: usize, j: usize| C32::cis(((i * i + 3) * (j * j + i + 1) % 1009) as f32);
        let live = |i: usize, j: usize| if j == 1 { C32::ZERO } else { value(i, j) };
        for (size, count, loading) in
            [(1, 1, 0.1), (3, 1, 0.1), (13, 4, 0.0), (40, 9, 0.1), (35, 5, 0.0), (66, 18, 0.2)]
        {
            let (mut covariance, vectors) = (Hermitian::zeros(size), Matrix::from_fn(count, size, value));
            covariance.add_outer(Matrix::from_fn(300, size, live).rows(), 0.01);
            let (whitener, work) = (covariance.whitener(loading), || Solve {
                covariance: &covariance,
                loading,
                vectors: &vectors,
            });
            let results = [with_simd(work()), work().with_simd(pulp::Scalar)];
            #[cfg(target_arch = "x86_64")]
            let results = [
                results.to_vec(),
                Vec::from_iter(pulp::x86::V3::try_new().map(|simd| Simd::vectorize(simd, work()))),
            ]
            .concat();
            for ((solved, gram), j) in results.iter().flat_map(|result| (0..count).map(move |j| (result, j)))
            {
                let wanted = whitener.apply_outer(vectors.row(j));
                assert!(
                    solved.row(j).iter().zip(&wanted).all(|(a, b)| (a - b).norm() < 1e-3),
                    "{size} by {count}"
                );
                assert!((0..count).all(|i| (gram.get(i, j) - dot(vectors.row(i), &wanted)).norm() < 1e-2));
            }
        }
    }
}
