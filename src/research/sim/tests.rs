//! The simulator against theory.

use std::f64::consts::TAU;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use strum::VariantArray;

use super::fading::Fading;
use super::*;
use crate::settings::config::{Pulse, SampleFormat};
use crate::signal::dsp::kernels::{dot, energy};

fn lone_user(modulation: Modulation, ebn0_db: f64) -> Scenario {
    Scenario { users: 1, chips: 8, path_powers_db: vec![0.0], modulation, ebn0_db, ..Default::default() }
}

#[test]
fn a_lone_user_has_the_textbook_error_rate() {
    // Differential decoding pairs the errors up.
    let coherent = theory::white_noise_ber(4.0);
    for &modulation in Modulation::VARIANTS {
        let theory = if modulation.is_differential() { 2.0 * coherent * (1.0 - coherent) } else { coherent };
        let record = Record::new(&lone_user(modulation, 4.0), 100_000).unwrap();
        let measured = bit_error_rate(&record.bits[0], &record.mmse_bits(1));
        assert!((measured / theory - 1.0).abs() < 0.1, "{modulation}: {measured} against {theory}");
    }
}

#[test]
fn a_fading_user_has_the_rayleigh_error_rate() {
    let rate = |seed| {
        let scenario = Scenario { doppler: 0.01, seed, ..lone_user(Modulation::Qpsk, 10.0) };
        let record = Record::new(&scenario, 400).unwrap();
        bit_error_rate(&record.bits[0], &record.mmse_bits(1))
    };
    let measured = (0..100).map(rate).sum::<f64>() / 100.0;
    let theory = theory::rayleigh_ber(10.0);
    assert!((measured / theory - 1.0).abs() < 0.15, "{measured} against {theory}");
}

#[test]
fn fading_has_clarkes_autocorrelation() {
    let (mut rng, doppler, runs) = (ChaCha8Rng::seed_from_u64(1), 0.01, 4000);
    let mut sums = [C32::ZERO; 100];
    for _ in 0..runs {
        let mut fading = Fading::new(&mut rng, 1.0, doppler, 0.0);
        let gains = [(); 100].map(|()| fading.advance());
        sums.iter_mut().zip(gains).for_each(|(sum, gain)| *sum += gain * gains[0].conj());
    }
    for (lag, sum) in sums.iter().enumerate() {
        let bessel = theory::clarke_autocorrelation(doppler * lag as f64);
        assert!((sum / runs as f32 - bessel as f32).norm() < 0.05, "lag {lag}");
    }
}

#[test]
fn the_true_sinr_is_the_measured_one() {
    let record = Record::new(&Scenario { users: 16, ..Default::default() }, 20_000).unwrap();
    let (matched, ideal) = (record.signature(0, 40), record.mmse_weights(0, 40));
    for weights in [&matched, &ideal] {
        let gain = dot(weights, &matched);
        let error = |(r, b): (&[C32], &C32)| f64::from((dot(weights, r) / gain - b).norm_sqr());
        let noise = record.windows(9).iter().zip(&record.symbols).map(error).sum::<f64>() / 20_000.0;
        assert!((noise * record.sinr(0, weights) - 1.0).abs() < 0.03);
    }
    assert!(record.sinr(0, &ideal) > 2.0 * record.sinr(0, &matched));
}

#[test]
fn blocks_join_up_and_have_the_stated_power() {
    let scenario = Scenario { users: 32, doppler: 0.02, carrier_spread: 0.02, ..Default::default() };
    let mut simulator = Simulator::new(&scenario).unwrap();
    let whole = simulator.clone().block(3000).samples;
    assert_eq!([1, 0, 999, 2000].map(|symbols| simulator.block(symbols).samples).concat(), whole);
    assert!(((energy(&whole) / whole.len() as f32).sqrt() / simulator.rms() - 1.0).abs() < 0.05);
}

#[test]
fn a_late_user_is_silent_and_then_repeats_its_sync_word() {
    let sync_word = vec![1, 0, 1, 1, 0, 0, 1, 0];
    let scenario =
        Scenario { starts: vec![100], sync_word: sync_word.clone(), ..lone_user(Modulation::Qpsk, 60.0) };
    let record = Record::new(&scenario, 300).unwrap();
    assert!(energy(&record.samples()[..800]) < 0.01 && energy(&record.samples()[800..808]) > 0.9);
    assert_eq!(record.mmse_bits(1)[512..520], sync_word);
}

#[test]
fn the_radio_delays_stretches_and_shifts_a_tone() {
    let chips: Vec<C32> = (0..4000).map(|i| C32::cis((TAU * 0.01 * f64::from(i)) as f32)).collect();
    for (pulse, lag, tolerance) in [(Pulse::Rrc, 0.0, 0.01), (Pulse::Rect, 0.5, 0.04)] {
        let faults =
            RadioSettings { clock_ppm: 500.0, carrier_hz: 3e4, dc: 0.5, ..RadioSettings::new(2.4e6, 1e6) };
        let mut radio = Radio::new(RadioSettings { pulse, start_chips: 20.3, ..faults }).unwrap();
        let whole = radio.clone().push(&chips);
        assert_eq!(chips.chunks(7).flat_map(|chunk| radio.push(chunk)).collect::<Vec<_>>(), whole);
        assert_eq!(whole.len() + radio.finish().len(), (3979.7 * 2.4 / 1.0005f64).ceil() as usize);
        for (n, sample) in whole.iter().enumerate() {
            let cycles = 0.01 * (20.3 - lag + n as f64 * 1.0005 / 2.4) + n as f64 * 3e4 / 2.4e6;
            assert!((sample - 0.5 - C32::cis((TAU * cycles) as f32)).norm() < tolerance, "{pulse} at {n}");
        }
    }
}

#[test]
fn packing_scales_and_clips() {
    let samples = [C32::new(0.25, -9.0)];
    assert_eq!(pack(&samples, SampleFormat::Cs16, 2.0), [0, 0x40, 0, 0x80]);
    assert_eq!(pack(&samples, SampleFormat::Cs8, 2.0), [0x40, 0x80]);
    assert_eq!(pack(&samples, SampleFormat::Cu8, 2.0), [0xc0, 0]);
    assert_eq!(pack(&samples, SampleFormat::Rf32, 2.0), 0.5f32.to_le_bytes());
}
