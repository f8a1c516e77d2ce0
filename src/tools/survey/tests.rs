use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;
use crate::research::sim::{Radio, RadioSettings, Scenario, Simulator};
use crate::{Modulation, Pulse};

const CARRIER: f64 = 0.04;

fn signal(scenario: &Scenario, samples_per_chip: f64, pulse: Pulse) -> Vec<C32> {
    let settings = RadioSettings {
        sample_rate_hz: 1e6,
        chip_rate_hz: 1e6 / samples_per_chip,
        pulse,
        rolloff: 0.35,
        start_chips: 3.3,
        clock_ppm: 0.0,
        carrier_hz: 1e6 * CARRIER,
        dc: 0.5,
    };
    Radio::new(settings)
        .unwrap()
        .push(&Simulator::new(scenario).unwrap().block(30_000 / scenario.chips).samples)
}

#[test]
fn chips_period_and_carrier_are_found() {
    for (chips, users, samples_per_chip, pulse, modulation) in [
        (32, 8, 2.4, Pulse::Rrc, Modulation::Dqpsk),
        (127, 1, 1.8, Pulse::Rrc, Modulation::Dbpsk),
        (63, 2, 5.0, Pulse::Rect, Modulation::Dqpsk),
    ] {
        let scenario = Scenario { chips, users, modulation, ebn0_db: 20.0, ..Scenario::default() };
        let found = Findings::of(&signal(&scenario, samples_per_chip, pulse), false);
        let line = found.chips.as_ref().unwrap_or_else(|| panic!("{chips} chips: {found:?}"));
        assert_eq!((line.count, line.bpsk_carrier.is_some()), (chips, modulation == Modulation::Dbpsk));
        assert!((line.rate - 1.0 / samples_per_chip).abs() < line.rate_error, "{found:?}");

        assert!(line.bpsk_carrier.is_none_or(|carrier| (carrier - CARRIER).abs() < 1e-4), "{found:?}");
    }
}

#[test]
fn a_weak_signal_gives_the_right_rate_or_none() {
    for seed in 0..4 {
        let scenario = Scenario { chips: 31, users: 1, ebn0_db: 11.0, seed, ..Scenario::default() };
        let found = Findings::of(&signal(&scenario, 2.0, Pulse::Rrc), false);
        assert!((found.period.unwrap() - 62.0).abs() < 0.1, "{found:?}");
        assert!(found.chips.is_none_or(|chips| chips.count == 31), "seed {seed}");
    }
}

#[test]
fn noise_tones_and_silence_show_no_code() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let noise: Vec<_> =
        (0..30_000).map(|_| C32::new(random.sample(StandardNormal), random.sample(StandardNormal))).collect();
    let tone = |n: usize, frequency: f64| 3.0 * C32::cis((TAU * (frequency * n as f64).fract()) as f32);
    let tones: Vec<_> = noise.iter().enumerate().map(|(n, x)| x + tone(n, 0.1) + tone(n, -0.21)).collect();
    let found = Findings::of(&noise, false);
    assert!(found.occupied.is_none() && found.period.is_none(), "{found:?}");
    for samples in [&tones[..], &[C32::ONE; 5000], &noise[..LEAST_SAMPLES], &[]] {
        assert!(Findings::of(samples, false).chips.is_none());
    }
}

#[test]
fn the_spectrogram_covers_a_long_input_and_places_a_tone() {
    let mut spectrogram = Spectrogram::new();
    let quarter_turns = [C32::ONE, C32::I, -C32::ONE, -C32::I].repeat(250);
    (0..200).for_each(|_| spectrogram.add(&quarter_turns));
    assert_eq!(spectrogram.rows().last().unwrap().0.end, 200_000 / 512 * 512);
    assert!((80..=160).contains(&spectrogram.rows().count()));
    assert!((spectrogram.spectrum()[384] - 1.0).abs() < 1e-4);
}
