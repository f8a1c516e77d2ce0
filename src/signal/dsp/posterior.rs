//! The mean of a PSK symbol, given its value in Gaussian noise.

use super::kernels::vectorized;
use super::lanes::{BLOCK, sum};
use super::psk::{distance_to_nearest, levels};
use crate::settings::C32;
use crate::settings::config::Modulation;

/// m = l tanh(2 γ l z) on each axis, for `outputs` z of unit gain in the slicer's frame. Each `RUN` of them has
/// one of the `sinrs` γ.
pub(crate) fn posterior_means<const RUN: usize>(
    levels: C32,
    outputs: &[C32],
    sinrs: impl Iterator<Item = f32>,
    means: &mut [C32],
) {
    vectorized(
        #[inline(always)]
        || {
            for ((outputs, means), sinr) in outputs.chunks(RUN).zip(means.chunks_mut(RUN)).zip(sinrs) {
                let gains = levels * (2.0 * sinr);
                for (mean, z) in means.iter_mut().zip(outputs) {
                    *mean = posterior_mean(levels, gains, *z);
                }
            }
        },
    );
}

/// The same for `outputs` of this `gain` that are still on their carrier, which `points` give as any one point
/// of each symbol's constellation. Gives the `mean_error` at unit gain.
pub(crate) fn soften(
    modulation: Modulation,
    outputs: &[C32],
    points: &[C32],
    gain: f32,
    sinr: f32,
    means: &mut [C32],
) -> f32 {
    let (levels, mut total) = (levels(modulation), 0.0);
    let (gains, turn) = (levels * (2.0 * sinr), levels / gain);
    vectorized(
        #[inline(always)]
        || {
            for ((outputs, points), means) in
                outputs.chunks(BLOCK).zip(points.chunks(BLOCK)).zip(means.chunks_mut(BLOCK))
            {
                let mut errors = [0.0; BLOCK];
                for (((z, point), mean), error) in outputs.iter().zip(points).zip(means).zip(&mut errors) {
                    let z = z * point.conj() * turn;
                    let m = posterior_mean(levels, gains, z);
                    (*mean, *error) = (m * point * levels.conj(), squared_error(z, m));
                }
                total += sum(&errors);
            }
        },
    );
    total / outputs.len() as f32
}

#[inline(always)]
fn posterior_mean(levels: C32, gains: C32, z: C32) -> C32 {
    C32::new(levels.re * tanh(gains.re * z.re), levels.im * tanh(gains.im * z.im))
}

/// E|z − b|² = |z − m|² + 1 − |m|², over the symbols b.
#[inline(always)]
fn squared_error(z: C32, m: C32) -> f32 {
    (z - m).norm_sqr() + (1.0 - m.norm_sqr()).max(0.0)
}

/// Its mean.
pub(crate) fn mean_error(outputs: &[C32], means: &[C32]) -> f32 {
    outputs.iter().zip(means).map(|(&z, &m)| squared_error(z, m)).sum::<f32>() / outputs.len() as f32
}

/// Σ ln p(z), less n ln(γ/π), for up to 32 `outputs` with these posterior `means` and this `sinr` γ.
#[inline(always)]
pub(crate) fn log_likelihood(levels: C32, outputs: &[C32], means: &[C32], sinr: f32) -> f32 {
    let inverse = C32::new(levels.re.recip(), if levels.im > 0.0 { levels.im.recip() } else { 0.0 });
    // ln cosh x = |x| − ln(1 + |tanh x|), and 2γ Σ|l z| − γ − γ|z|² = −γ |z − t|².
    let (mut distance, mut doubt) = (0.0, 1.0_f32);
    for (z, m) in outputs.iter().zip(means) {
        distance += distance_to_nearest(levels, *z);
        doubt *= (1.0 + m.re.abs() * inverse.re) * (1.0 + m.im.abs() * inverse.im);
    }
    -sinr * distance - doubt.ln()
}

/// Lambert's continued fraction, cut off where it reaches 1. Unlike the library's, it vectorises.
#[inline(always)]
fn tanh(x: f32) -> f32 {
    const SATURATED: f32 = 4.971_787;
    let x = x.clamp(-SATURATED, SATURATED);
    let square = x * x;
    x * (135_135.0 + square * (17_325.0 + square * (378.0 + square)))
        / (135_135.0 + square * (62_370.0 + square * (3150.0 + square * 28.0)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mean_weighs_each_symbol_by_its_likelihood() {
        for modulation in [Modulation::Bpsk, Modulation::Qpsk] {
            let points =
                (0..4).step_by(4 / modulation.order()).map(|turn| levels(modulation) * C32::I.powu(turn));
            for (z, sinr) in
                [(C32::new(0.2, -0.9), 1.5), (C32::new(-0.05, 0.4), 12.0), (C32::new(-1.0, 1.0), 9.0)]
            {
                let weight = |point: C32| (-sinr * (z - point).norm_sqr()).exp();
                let wanted = points.clone().map(|p| p * weight(p)).sum::<C32>()
                    / points.clone().map(weight).sum::<f32>();
                let mut mean = [C32::ZERO];
                posterior_means::<1>(levels(modulation), &[z], [sinr].into_iter(), &mut mean);
                assert!((mean[0] - wanted).norm() < 2e-4, "{modulation} at {z}");
            }
        }
    }
}
