//! Interference as a few strong directions above white noise: R = σ²I + Σ (λ[k] − σ²) b[k] b[k]ᴴ.
//!
//! A burst is too short to estimate all of R from, and a long code's R too large to invert. The
//! directions cost in proportion to their number, which on a quiet channel is zero.

use std::ops::Range;

use crate::settings::C32;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{add_scaled, correlate, energy, scale, scale_into};
use crate::signal::dsp::matrix::{Matrix, correlate_each, filter_each};
use crate::signal::dsp::quantile::median;
use crate::signal::dsp::rows::Rows;
use crate::signal::model::signature::Signature;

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
pub(crate) fn copied(rows: Rows) -> Matrix {
    let mut matrix = Matrix::zeros(rows.count(), rows.width());
    rows.iter().enumerate().for_each(|(index, row)| matrix.row_mut(index).copy_from_slice(row));
    matrix
}

/// What interference is measured against.
#[derive(Clone, Copy)]
pub(crate) struct Floor {
    /// The noise's independent dimensions.
    pub dimensions: f32,
    /// A direction with less power than this is left alone, however low the noise is.
    pub harmless: f32,
}

/// The orthonormal directions in which `rows` have more power than noise would.
pub(crate) fn strong_directions(rows: Rows, floor: Floor) -> Matrix {
    strong_directions_near(rows, floor, 0)
}

/// The same, without trying the ranks that would be too small for so many `expected` directions.
pub(crate) fn strong_directions_near(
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
pub(crate) struct Spectrum {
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

/// The most interference components kept for a longer window.
pub(crate) const MAX_COMPONENTS: usize = 48;
/// Each of them needs this many symbols to be estimated.
const SYMBOLS_PER_COMPONENT: usize = 6;
/// Strong components are found in this many passes, and weak ones do not matter.
const PASSES: usize = 3;

/// A long window's coordinates: the signature's basis, then the principal components outside it.
pub(crate) fn reduced_basis(windows: Rows, signature: &Signature) -> Matrix {
    let extra = (windows.count() / SYMBOLS_PER_COMPONENT).min(MAX_COMPONENTS);
    principal_components(windows, &signature.basis, extra)
}

/// The orthonormal rows `fixed`, followed by `extra` orthonormal rows that hold the most of what is
/// left of `vectors`, by subspace iteration.
pub(crate) fn principal_components(vectors: Rows, fixed: &Matrix, extra: usize) -> Matrix {
    let (first, width, unit) = (fixed.count(), vectors.width(), energy(vectors.data()).recip());
    let mut basis = Matrix::zeros(first + extra, width);
    basis.data_mut()[..first * width].copy_from_slice(fixed.rows().data());
    // u ← Σ r rᴴ u, and then orthonormal again.
    for pass in 0..PASSES {
        let outputs = match pass {
            // Every vector has an equal part in each start, so that none gets a component to itself.
            0 => Matrix::from_fn(extra, vectors.count(), |k, i| {
                C32::cis((i * (i + 1) * (first + k + 1) % 9973) as f32)
            }),
            _ => filter_each(vectors, basis.rows().slice(first, extra)),
        };
        scale_into(
            correlate_each(vectors, outputs.rows()).rows().data(),
            unit,
            &mut basis.data_mut()[first * width..],
        );
        basis.orthonormalize();
    }
    basis
}

/// An interferer is left at this many times the largest eigenvalue that noise has.
const HEADROOM: f32 = 2.0;

/// Scales the components that stand far above the noise down to just above it. Returns whether
/// there were any.
pub(crate) fn level_interference(chips: &mut [C32], length: usize) -> bool {
    let count = chips.len() / length;
    let periods = Rows::new(chips, length, length, count);
    let extra = (count / 4).min(MAX_COMPONENTS);
    let components = principal_components(periods, &Matrix::zeros(0, length), extra);
    let amounts = filter_each(periods, components.rows());
    let noise = (energy(chips) - energy(amounts.rows().data())).max(0.0)
        / ((count - extra) * (length - extra)) as f32;
    let ceiling = HEADROOM * noise * ((count as f32).sqrt() + (length as f32).sqrt()).powi(2);
    let mut found = false;
    // r ← r − (1 − √(ceiling / λ)) u uᴴr, for each component u whose eigenvalue λ is above the ceiling
    for (component, amounts) in components.rows().iter().zip(amounts.rows().iter()) {
        let keep = (ceiling / energy(amounts)).sqrt();
        if keep < 1.0 {
            found = true;
            for (period, amount) in chips.chunks_exact_mut(length).zip(amounts) {
                add_scaled(period, amount * (keep - 1.0), component);
            }
        }
    }
    found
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
