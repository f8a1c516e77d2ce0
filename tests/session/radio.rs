//! The front end and the search, on what a radio delivers.

use barc::sim::{Radio, RadioSettings, Record, Scenario, bit_errors, pack};
use barc::{C32, Code, FrontEndConfig, Modulation, Pulse, SampleFormat, SessionConfig};

use crate::{Received, cf32, clean, receive, scene};

fn sampled(record: &Record, settings: RadioSettings) -> Vec<C32> {
    Radio::new(settings).unwrap().push(record.samples())
}

/// The recording, and `config` set to search it.
pub fn recorded(
    record: &Record,
    settings: RadioSettings,
    format: SampleFormat,
    config: &mut SessionConfig,
) -> Vec<u8> {
    let mut front_end = FrontEndConfig::new(settings.sample_rate_hz, settings.chip_rate_hz);
    front_end.pulse = settings.pulse;
    (config.front_end, config.format) = (Some(front_end), format);
    (config.users[0].acquire, config.users[0].max_carrier_offset_hz) =
        (true, 1.3 * settings.carrier_hz.abs());
    let samples = sampled(record, settings);
    let rms = (samples.iter().map(C32::norm_sqr).sum::<f32>() / samples.len() as f32).sqrt();
    pack(&samples, format, 0.25 / rms)
}

/// Errors in the sent symbols `range`, at the best of the alignments that the start allows.
fn errors(record: &Record, received: &Received, range: std::ops::Range<usize>) -> usize {
    let per_symbol = received.bits.len() / received.locked.len();
    let sent = &record.bits[0][range.start * per_symbol..range.end * per_symbol];
    let at =
        |early: usize| bit_errors(sent, &received.bits[(range.start - early) * per_symbol..][..sent.len()]);
    (0..=range.start.min(20)).map(at).min().unwrap()
}

fn faulty(rate: f64, clock_ppm: f64, carrier_hz: f64) -> RadioSettings {
    RadioSettings { clock_ppm, carrier_hz, start_chips: 11.3, dc: 0.2, ..RadioSettings::new(rate, 1e6) }
}

#[test]
fn timing_carrier_and_clock_are_found_and_reported() {
    let rect = RadioSettings { pulse: Pulse::Rect, ..faulty(3.9e6, 30.0, 2e3) };
    let cases = [
        ("rtl-sdr", clean(1), faulty(2.048e6, 100.0, -9e3), SampleFormat::Cu8),
        (
            "hidden",
            Scenario { users: 8, near_far_db: 15.0, ..clean(2) },
            faulty(2.5e6, -100.0, 40e3),
            SampleFormat::Cs16,
        ),
        (
            "decimated",
            Scenario { modulation: Modulation::Dbpsk, ..clean(3) },
            faulty(20e6, -40.0, 140e3),
            SampleFormat::Cs8,
        ),
        ("rectangular", clean(4), rect, SampleFormat::Cf32),
        (
            "long code",
            Scenario { chips: 511, near_far_db: 15.0, ..clean(5) },
            faulty(2.4e6, 80.0, 3e3),
            SampleFormat::Cs16,
        ),
    ];
    for (name, scenario, settings, format) in cases {
        let (record, mut config) = scene(&scenario, 1000);
        let bytes = recorded(&record, settings, format, &mut config);
        let received = receive(&config, &bytes);
        assert_eq!(errors(&record, &received, 4..990), 0, "{name}");
        let stats = received.stats;
        assert!((stats.carrier_offset_hz.unwrap() - settings.carrier_hz).abs() < 30.0, "{name}: {stats:?}");
        assert!((stats.clock_offset_ppm.unwrap() - settings.clock_ppm).abs() < 10.0, "{name}: {stats:?}");
        let chips = scenario.chips as f64;
        let phase = -settings.start_chips - settings.clock_ppm * 1e-6 * 1000.0 * chips;
        let miss = (stats.code_phase_chips.unwrap() - phase + chips / 2.0).rem_euclid(chips) - chips / 2.0;
        assert!(miss.abs() < 0.6, "{name}: {miss} chips off");
    }
}

#[test]
fn a_strong_user_is_read_through_motion_and_a_late_echo() {
    let mut echo = vec![-60.0; 14];
    (echo[0], echo[13]) = (0.0, -6.0);
    for seed in 1..4 {
        for (paths, clock_ppm) in [(vec![0.0], 2500.0), (vec![0.0], -1200.0), (echo.clone(), 20.0)] {
            let (record, mut config) =
                scene(&Scenario { users: 1, path_powers_db: paths, ..clean(seed) }, 1000);
            let bytes = recorded(&record, faulty(4e6, clock_ppm, 1e3), SampleFormat::Cf32, &mut config);
            let received = receive(&config, &bytes);
            let (stats, name) = (&received.stats, format!("seed {seed} at {clock_ppm} ppm"));
            assert!(stats.locked_symbols > 980, "{name}: {stats:?}");
            assert_eq!(errors(&record, &received, 4..990), 0, "{name}");
            assert!((stats.clock_offset_ppm.unwrap() - clock_ppm).abs() < 15.0, "{name}: {stats:?}");
        }
    }
}

#[test]
fn users_on_one_stream_have_their_own_clocks_and_carriers() {
    let radios =
        [faulty(2.4e6, 90.0, 12e3), RadioSettings { start_chips: 27.8, ..faulty(2.4e6, -60.0, -20e3) }];
    let scenes = [8, 9].map(|seed| scene(&Scenario { users: 1, ..clean(seed) }, 3000));
    let [first, second] = [0, 1].map(|user| sampled(&scenes[user].0, radios[user]));
    let sum: Vec<C32> = first.iter().zip(&second).map(|(a, b)| a + 2.0 * b).collect();
    for ((record, mut config), settings) in scenes.into_iter().zip(radios) {
        recorded(&record, settings, SampleFormat::Cf32, &mut config);
        let received = receive(&config, &cf32(&sum));
        let wrong = errors(&record, &received, 600..2990);
        assert!(wrong < 10, "{wrong} errors");
        let clock = received.stats.clock_offset_ppm.unwrap();
        assert!((clock - settings.clock_ppm).abs() < 15.0, "{clock} ppm");
    }
}

#[test]
fn a_real_if_and_a_mirrored_spectrum_are_undone() {
    let (record, mut config) = scene(&clean(6), 800);
    let bytes = recorded(
        &record,
        RadioSettings { dc: 0.0, ..faulty(8e6, 0.0, 2e6) },
        SampleFormat::Rs16,
        &mut config,
    );
    config.front_end.as_mut().unwrap().center_frequency_hz = 2.001e6;
    config.users[0].max_carrier_offset_hz = 2e3;
    assert_eq!(errors(&record, &receive(&config, &bytes), 4..790), 0);

    let mut bytes = recorded(&record, faulty(2.4e6, 0.0, 5e3), SampleFormat::Cs8, &mut config);
    bytes.chunks_mut(2).for_each(<[u8]>::reverse);
    assert!(errors(&record, &receive(&config, &bytes), 4..790) > 100);
    config.swap_iq = true;
    assert_eq!(errors(&record, &receive(&config, &bytes), 4..790), 0);
}

#[test]
fn a_drifting_carrier_and_samples_lost_without_notice_are_survived() {
    let (record, mut config) = scene(&clean(7), 6000);
    let settings = RadioSettings { dc: 0.0, ..faulty(2.4e6, 20.0, 1e3) };
    recorded(&record, settings, SampleFormat::Cf32, &mut config);
    let mut samples = sampled(&record, settings);
    // 20 kHz per second, which is a tenth of the symbol rate by the end.
    let drift =
        |i: usize| (std::f64::consts::PI * 20e3 * (i as f64 / 2.4e6).powi(2) % std::f64::consts::TAU) as f32;
    samples.iter_mut().enumerate().for_each(|(i, x)| *x *= C32::cis(drift(i)));
    config.users[0].max_carrier_offset_hz = 6e3;
    samples.drain(230_400..231_111);
    let received = receive(&config, &cf32(&samples));
    assert_eq!((errors(&record, &received, 4..2970), errors(&record, &received, 3100..5970)), (0, 0));
}

#[test]
fn a_weak_long_code_that_starts_after_failed_searches_is_found() {
    let (codes, modulation) = (vec![Code::named("gps-ca:3").unwrap()], Modulation::Dbpsk);
    for (seed, clock_ppm, carrier_hz) in [(1, 90.0, 2.3e3), (2, -40.0, -700.0)] {
        let late = Scenario { users: 1, ebn0_db: 7.0, starts: vec![300], ..clean(seed) };
        let (record, mut config) = scene(&Scenario { codes: codes.clone(), modulation, ..late }, 800);
        let bytes = recorded(&record, faulty(2e6, clock_ppm, carrier_hz), SampleFormat::Cu8, &mut config);
        let received = receive(&config, &bytes);
        assert!(!received.locked[..290].contains(&true), "{seed}");
        assert!(received.locked[460..780].iter().filter(|&&locked| locked).count() > 310, "{seed}");
        assert!(errors(&record, &received, 460..780) < 8, "{seed}");
    }
}

#[test]
fn a_strong_users_cross_correlation_is_no_lock() {
    for (present, absent, paths) in [("gps-ca:3", "gps-ca:7", 3), ("gold:31:4", "gold:31:6", 9)] {
        let codes = vec![Code::named(present).unwrap()];
        let strong = Scenario { users: 1, codes, ebn0_db: 45.0, modulation: Modulation::Dbpsk, ..clean(8) };
        let (record, mut config) = scene(&strong, 300);
        let bytes = recorded(&record, faulty(2.4e6, 0.0, 2e3), SampleFormat::Cf32, &mut config);
        assert!(receive(&config, &bytes).stats.locked_fraction() > 0.95, "{present}");
        (config.users[0].code, config.users[0].paths) = (Code::named(absent).unwrap(), paths);
        assert_eq!(receive(&config, &bytes).stats.locked_symbols, 0, "{absent}");
    }
}

#[test]
fn the_code_phase_is_found_at_one_sample_per_chip() {
    let (record, mut config) = scene(&clean(9), 800);
    config.users[0].acquire = true;
    let received = receive(&config, &cf32(&record.samples()[19..]));
    assert_eq!(errors(&record, &received, 4..790), 0);
    assert_eq!(received.stats.code_phase_chips, Some(13.0));
}

#[test]
fn a_filter_that_moves_beats_one_that_stands_among_users_with_their_own_clocks() {
    let alone = |seed| scene(&Scenario { users: 1, ebn0_db: 19.0, seed, ..Scenario::default() }, 560);
    let (mut moving, mut standing) = (0, 0);
    for first in [0, 20, 40, 60] {
        let (scenes, mut sum): (Vec<_>, _) = ((first..first + 10).map(alone).collect(), Vec::new());
        for (k, (record, _)) in (0..).zip(&scenes) {
            let (clock_ppm, start_chips) = (f64::from(8 * k - 36), 2.3 * f64::from(k));
            let samples =
                sampled(record, RadioSettings { clock_ppm, start_chips, ..RadioSettings::new(2e6, 1e6) });
            sum.resize(sum.len().max(samples.len()), C32::ZERO);
            sum.iter_mut().zip(samples).for_each(|(sum, x)| *sum += x);
        }
        for (record, mut config) in scenes.into_iter().step_by(3) {
            (config.front_end, config.users[0].acquire) = (Some(FrontEndConfig::new(2e6, 1e6)), true);
            moving += errors(&record, &receive(&config, &cf32(&sum)), 5..540);
            // The default's own rank, but asking for it keeps the filter from moving by itself.
            config.users[0].detector.rank = Some(5);
            standing += errors(&record, &receive(&config, &cf32(&sum)), 5..540);
        }
    }
    assert!(standing > 40 && 10 * moving < 9 * standing, "{moving} errors against {standing}");
}

#[test]
fn users_who_share_a_search_get_what_each_gets_alone() {
    for names in [["gold:31:1", "gold:31:2", "gold:31:9"], ["gold:511:1", "gold:511:2", "gold:511:9"]] {
        let codes = names.map(|name| Code::named(name).unwrap());
        let scenario = Scenario { users: 2, codes: codes[..2].to_vec(), near_far_db: 20.0, ..clean(11) };
        let (record, mut config) = scene(&scenario, 150);
        let bytes = recorded(&record, faulty(2e6, 20.0, 1e3), SampleFormat::Cf32, &mut config);
        config.soft_symbols = true;
        let user = config.users.remove(0);
        for (first, name) in names.iter().enumerate() {
            let order = codes.iter().cycle().skip(first).take(codes.len());
            config.users = order
                .map(|code| {
                    let mut user = user.clone();
                    user.code = code.clone();
                    user
                })
                .collect();
            let together = receive(&config, &bytes);
            config.users.truncate(1);
            assert!(together == receive(&config, &bytes), "{name}");
            assert_eq!(together.stats.locked_fraction() > 0.5, first < 2, "{name}");
        }
    }
}
