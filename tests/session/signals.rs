//! Seeded signals to disturb a stream with, or to offer in a user's place.

use barc::{C32, Code};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

/// Of unit power.
pub fn noise(seed: u64, count: usize) -> Vec<C32> {
    let mut rng = rng(seed);
    let mut part = || -> f32 { StandardNormal.sample(&mut rng) };
    (0..count).map(|_| C32::new(part(), part()) / 2f32.sqrt()).collect()
}

pub fn random_code(seed: u64, chips: usize) -> Code {
    let mut rng = rng(seed);
    Code::new((0..chips).map(|_| C32::from(if rng.random() { 1.0 } else { -1.0 })).collect()).unwrap()
}

/// A carrier of unit modulus whose frequency, in radians per sample, is given for each sample.
pub fn swept(frequencies: impl IntoIterator<Item = f32>) -> Vec<C32> {
    let step = |phase: &mut f32, frequency: f32| {
        *phase = (*phase + frequency) % std::f32::consts::TAU;
        Some(C32::cis(*phase))
    };
    frequencies.into_iter().scan(0.0, step).collect()
}

/// `sum` + `gain` · `other`.
pub fn add(sum: &mut [C32], gain: impl Into<C32> + Copy, other: &[C32]) {
    sum.iter_mut().zip(other).for_each(|(x, y)| *x += gain.into() * y);
}

pub fn rms(samples: &[C32]) -> f32 {
    (samples.iter().map(C32::norm_sqr).sum::<f32>() / samples.len() as f32).sqrt()
}
