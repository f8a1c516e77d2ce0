//! Textbook results that the simulator must match.

use std::f64::consts::{PI, TAU};

use super::scenario::power;

/// The mean of `f` over (0, `end`).
fn mean_over(end: f64, f: impl Fn(f64) -> f64) -> f64 {
    (0..1000).map(|i| f(end * (f64::from(i) + 0.5) / 1000.0)).sum::<f64>() / 1000.0
}

/// Coherent BPSK's or QPSK's BER in white noise: Q(√(2·Eb/N0)), by Craig's integral.
pub(crate) fn white_noise_ber(ebn0_db: f64) -> f64 {
    mean_over(PI / 2.0, |angle| (-power(ebn0_db) / angle.sin().powi(2)).exp()) / 2.0
}

/// The same on one Rayleigh-fading path.
pub(crate) fn rayleigh_ber(ebn0_db: f64) -> f64 {
    (1.0 - (power(ebn0_db) / (1.0 + power(ebn0_db))).sqrt()) / 2.0
}

/// Clarke's autocorrelation J₀(2π·f_D·τ), after so many `cycles` of the Doppler frequency.
pub(crate) fn clarke_autocorrelation(cycles: f64) -> f64 {
    mean_over(PI, |angle| (TAU * cycles * angle.sin()).cos())
}
