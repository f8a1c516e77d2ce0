//! Hard decisions on PSK, and what they say about Gaussian noise.
//!
//! Their quality q = (Σ Re(z t*))² / (n Σ |z|²) is the share of the power that the decisions t explain.
//! It does not depend on z's scale, and a filter cannot raise it by flattening the modulus.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_2_PI, PI};
use std::sync::LazyLock;

use crate::settings::C32;
use crate::settings::config::Modulation;

const STEPS: usize = 128;
/// The quality at each of `STEPS` even steps of the signal's share of the power, for BPSK and QPSK.
static QUALITIES: LazyLock<[[f32; STEPS + 1]; 2]> = LazyLock::new(|| {
    [1.0, 2.0].map(|axes| std::array::from_fn(|step| quality_at(axes, step as f32 / STEPS as f32)))
});

/// For unit power, of which a `share` is signal on so many `axes`: q = axes · (E|x|)², where x is
/// Gaussian with mean m and variance v, and E|x| = √(2v/π) e^(−m²/2v) + m erf(m / √(2v)).
fn quality_at(axes: f32, share: f32) -> f32 {
    let (mean, twice_variance) = ((share / axes).sqrt(), (1.0 - share).max(f32::MIN_POSITIVE));
    let ratio = mean / twice_variance.sqrt();
    axes * ((twice_variance / PI).sqrt() * (-ratio * ratio).exp() + mean * libm::erff(ratio)).powi(2)
}

/// The quality that decisions on pure noise have.
pub(crate) fn chance_quality(modulation: Modulation) -> f32 {
    modulation.bits_per_symbol() as f32 / PI
}

/// The quality that lies this `part` of the way from chance to perfect.
pub(crate) fn quality_beyond_chance(modulation: Modulation, part: f32) -> f32 {
    let chance = chance_quality(modulation);
    chance + (1.0 - chance) * part
}

/// The share of the power that is noise, given the `distortion` 1 − q. It is more than the
/// distortion, since wrong decisions hide some noise, and 1 at chance.
pub(crate) fn noise_share(modulation: Modulation, distortion: f32) -> f32 {
    let (table, quality) = (&QUALITIES[modulation.bits_per_symbol() - 1], 1.0 - distortion);
    match table.partition_point(|&entry| entry < quality) {
        0 => 1.0,
        STEPS.. => distortion,
        above => {
            let within = (quality - table[above - 1]) / (table[above] - table[above - 1]);
            1.0 - (above as f32 - 1.0 + within) / STEPS as f32
        }
    }
}

/// The nats by which each symbol speaks against Gaussian noise, when the decisions have this quality.
///
/// Near chance, q is normal with a variance of v / n. Far from it, no more than orderⁿ sequences can
/// each be matched with a probability of (1 − q)ⁿ.
pub(crate) fn significance_per_symbol(modulation: Modulation, quality: f32) -> f32 {
    // From the variance of Geary's ratio on each axis and, for BPSK, of the power's split between them.
    let geary = 4.0 * FRAC_2_PI * (1.0 - 3.0 / PI);
    let variance = if modulation.order() == 4 { geary / 2.0 } else { (geary + FRAC_2_PI * FRAC_2_PI) / 4.0 };
    let near = (quality - chance_quality(modulation)).max(0.0).powi(2) / (2.0 * variance);
    near.max(-((1.0 - quality).max(f32::EPSILON) * modulation.order() as f32).ln())
}

/// The symbol nearest to `u` in the slicer's frame, which has QPSK on the diagonals so that the two
/// signs decide.
#[inline(always)]
pub(crate) fn slice(u: C32, quadrature: bool) -> C32 {
    let (re, im) = if quadrature { (FRAC_1_SQRT_2, FRAC_1_SQRT_2) } else { (1.0, 0.0_f32) };
    C32::new(re.copysign(u.re), im.copysign(u.im))
}

/// The same symbol in quarter turns.
#[inline(always)]
pub(crate) fn quadrant(u: C32, quadrature: bool) -> u8 {
    let left = u.re.to_bits() >> 31;
    let below = if quadrature { u.im.to_bits() >> 31 } else { left };
    (2 * below + (left ^ below)) as u8
}

/// The symbols' amplitude on each axis of the slicer's frame, in which each axis carries one bit. It is
/// also the turn into that frame from the one in which symbols are 1, j, −1 and −j.
pub(crate) fn levels(modulation: Modulation) -> C32 {
    if modulation.order() == 4 { C32::new(FRAC_1_SQRT_2, FRAC_1_SQRT_2) } else { C32::ONE }
}

/// |z − t|² for the nearest symbol t.
#[inline(always)]
pub(crate) fn distance_to_nearest(levels: C32, z: C32) -> f32 {
    (z.re.abs() - levels.re).powi(2) + (z.im.abs() - levels.im).powi(2)
}

#[cfg(all(test, feature = "sim"))]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal};

    use super::*;
    use crate::settings::C32;

    #[test]
    fn the_noise_is_told_from_the_quality_even_where_decisions_err() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for (modulation, share) in
            [0.02_f32, 0.2, 0.45].into_iter().flat_map(|s| [(Modulation::Bpsk, s), (Modulation::Qpsk, s)])
        {
            let noise = Normal::new(0.0, (share / 2.0).sqrt()).unwrap();
            let (mut agreement, mut power) = (0.0, 0.0);
            for _ in 0..50_000 {
                let z = C32::new((1.0 - share).sqrt() + noise.sample(&mut rng), noise.sample(&mut rng));
                agreement += f64::from((z * modulation.nearest(z, C32::ONE).conj()).re);
                power += f64::from(z.norm_sqr());
            }
            let told = noise_share(modulation, 1.0 - (agreement * agreement / power / 5e4) as f32);
            assert!((told / share - 1.0).abs() < 0.05, "{modulation}: {told} for {share}");
            assert_eq!(noise_share(modulation, 1.001 - chance_quality(modulation)), 1.0);
        }
    }
}
