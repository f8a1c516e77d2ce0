//! Interference as a few strong directions above white noise: R = σ²I + Σ (λ[k] − σ²) b[k] b[k]ᴴ.
//!
//! A burst is too short to estimate all of R from, and a long code's R too large to invert. The
//! directions cost in proportion to their number, which on a quiet channel is zero.

use std::ops::Range;

use crate::C32;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{correlate, energy, scale};
use crate::signal::dsp::matrix::{Matrix, correlate_each, filter_each};
use crate::signal::dsp::quantile::median;
use crate::signal::dsp::rows::Rows;

/// The numbers of directions tried. The next is tried if over half of them hold interference.
const RANKS: [usize; 4] = [2, 8, 24, 48];
const POWER_ITERATIONS: usize = 2;
/// How far above the largest eigenvalue that noise alone would give a direction has to be.
const EDGE_MARGIN: f32 = 1.15;
/// While learning, no row counts for more than this many median rows, so impulses take no directions.
const LOUDEST_ROW: f32 = 4.0;
/// Relative to the total, the noise below which an f32 holds only rounding.
const ROUNDING: f32 = 1e-6;

/// A copy that can be changed.
pub(super) fn copied(rows: Rows) -> Matrix {
    let mut matrix = Matrix::zeros(rows.count(), rows.width());
    rows.iter().enumerate().for_each(|(index, row)| matrix.row_mut(index).copy_from_slice(row));
    matrix
}

/// What interference is measured against.
#[derive(Clone, Copy)]
pub(super) struct Floor {
    /// The noise's independent dimensions.
    pub dimensions: f32,
    /// A direction with less power than this is left alone, however low the noise is.
    pub harmless: f32,
}

/// The orthonormal directions in which `rows` have more power than noise would.
pub(super) fn strong_directions(rows: Rows, floor: Floor) -> Matrix {
    strong_directions_near(rows, floor, 0)
}

/// The same, without trying the ranks that would be too small for so many `expected` directions.
pub(super) fn strong_directions_near(
    rows: Rows,
    Floor { dimensions, harmless }: Floor,
    expected: usize,
) -> Matrix {
    let energies: Vec<f32> = rows.iter().map(energy).collect();
    let live: Vec<usize> = (0..rows.count()).filter(|&index| energies[index].is_normal()).collect();
    let limit = LOUDEST_ROW * median(live.iter().map(|&index| energies[index]));
    let weight = |energy: f32| if energy > limit { limit / energy } else { 1.0 };
    let weights: Vec<f32> = energies.iter().map(|&energy| weight(energy).sqrt()).collect();
    let total: f32 = energies.iter().map(|energy| energy.min(limit)).sum();

    let most = (live.len() / 3).min((dimensions * 2.0 / 3.0) as usize);
    let mut found = Matrix::zeros(0, rows.width());
    let ranks = RANKS.map(|rank| rank.min(most));
    let suffices = |rank: usize, strong: usize| 2 * strong <= rank || rank == ranks[RANKS.len() - 1];
    for rank in ranks.into_iter().filter(|&rank| rank > 0 && suffices(rank, expected)) {
        // Subspace iteration, B ← orth(R B), from some of the rows themselves.
        let mut basis = Matrix::zeros(rank, rows.width());
        for k in 0..rank {
            basis.row_mut(k).copy_from_slice(rows.row(live[(2 * k + 1) * live.len() / (2 * rank)]));
        }
        let weigh = |projections: &mut Matrix| {
            (0..rank).for_each(|k| projections.row_mut(k).iter_mut().zip(&weights).for_each(|(y, w)| *y *= w))
        };
        let project = |basis: &mut Matrix| {
            basis.orthonormalize();
            let mut projections = filter_each(rows, basis.rows());
            weigh(&mut projections);
            projections
        };
        for _ in 0..POWER_ITERATIONS {
            let mut projections = project(&mut basis);
            weigh(&mut projections);
            scale(projections.data_mut(), total.recip());
            basis = correlate_each(rows, projections.rows());
        }
        let mut pairs = Hermitian::gram(project(&mut basis).rows()).eigenpairs();
        pairs.reverse();
        let harmful = pairs.iter().map(|pair| pair.0).take_while(|&sum| sum > harmless * live.len() as f32);
        let strong = count_strong(harmful, total, dimensions, live.len() as f32);
        found = Matrix::zeros(strong, rows.width());
        (0..strong).for_each(|k| correlate(basis.rows(), &pairs[k].1, found.row_mut(k)));
        if suffices(rank, strong) {
            break;
        }
    }
    found
}

/// How many of the falling eigenvalues lie beyond the Marchenko–Pastur edge of those after them.
fn count_strong(eigenvalues: impl Iterator<Item = f32>, total: f32, dimensions: f32, rows: f32) -> usize {
    let (mut rest, mut strong) = (total, 0);
    for (taken, eigenvalue) in (1..).zip(eigenvalues) {
        rest -= eigenvalue;
        let (dimensions, rows) = (dimensions - taken as f32, rows - taken as f32);
        let edge = (1.0 + (dimensions / rows).sqrt()).powi(2) * rest.max(ROUNDING * total) / dimensions;
        if eigenvalue > EDGE_MARGIN * edge {
            strong = taken;
        }
    }
    strong
}

/// How the energy of some received vectors is shared between the directions and the noise.
pub(super) struct Spectrum {
    /// b[k]ᴴ r[i].
    pub projections: Matrix,
    /// ‖r[i]‖².
    energies: Vec<f32>,
    /// For each direction and then the noise, the power per dimension summed over the vectors before.
    sums: Vec<Vec<f64>>,
}

impl Spectrum {
    pub fn new(rows: Rows, basis: &Matrix, Floor { dimensions, harmless }: Floor) -> Self {
        let (projections, energies) =
            (filter_each(rows, basis.rows()), rows.iter().map(energy).collect::<Vec<_>>());
        let mut noise = energies.clone();
        let mut sums = Vec::with_capacity(basis.count() + 1);
        for along in projections.rows().iter() {
            noise.iter_mut().zip(along).for_each(|(noise, y)| *noise -= y.norm_sqr());
            sums.push(running_sums(along.iter().map(C32::norm_sqr)));
        }
        let free = dimensions - basis.count() as f32;
        sums.push(running_sums(
            noise.iter().zip(&energies).map(|(noise, all)| (noise.max(ROUNDING * all) / free).max(harmless)),
        ));
        Self { projections, energies, sums }
    }

    /// The w[k] = 1 − σ²/λ[k] of these vectors, with which σ²R⁻¹ = I − Σ w[k] b[k] b[k]ᴴ.
    pub fn weights(&self, rows: Range<usize>, weights: &mut Vec<f32>) {
        let power = |sums: &Vec<f64>| (sums[rows.end] - sums[rows.start]) as f32;
        let (noise, directions) = self.sums.split_last().map_or((0.0, &[][..]), |it| (power(it.0), it.1));
        weights.clear();
        weights.extend(directions.iter().map(|sums| (1.0 - noise / power(sums)).max(0.0)));
    }

    /// r[i]ᴴ σ²R⁻¹ r[i].
    pub fn whitened_energy(&self, row: usize, weights: &[f32]) -> f32 {
        let along =
            weights.iter().enumerate().map(|(k, weight)| weight * self.projections.row(k)[row].norm_sqr());
        (self.energies[row] - along.sum::<f32>()).max(ROUNDING * self.energies[row])
    }
}

fn running_sums(values: impl Iterator<Item = f32>) -> Vec<f64> {
    let add = |sum: &mut f64, value: f32| {
        *sum += f64::from(value);
        Some(*sum)
    };
    [0.0].into_iter().chain(values.scan(0.0, add)).collect()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn as_many_directions_are_found_as_there_are_interferers() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut random = move || C32::cis(rng.random_range(0.0..std::f32::consts::TAU));
        for interferers in [0, 1, 5, 14] {
            let signatures = Matrix::from_fn(interferers, 40, |_, _| random());
            let symbols = Matrix::from_fn(128, interferers, |_, _| 2.0 * random());
            let mut rows = signatures.combine_each(symbols.rows());
            rows.data_mut().iter_mut().for_each(|x| *x += random());
            for expected in [0, 3, 40] {
                let basis =
                    strong_directions_near(rows.rows(), Floor { dimensions: 40.0, harmless: 0.0 }, expected);
                assert_eq!(basis.count(), interferers);
                assert!(signatures.rows().iter().all(|it| energy(&basis.projected(it)) > 0.99 * energy(it)));
            }
        }
    }
}
