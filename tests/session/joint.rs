//! Joint detection: what it gains, and what it must never cost.

use std::sync::LazyLock;

use barc::sim::{Radio, RadioSettings, Record, Scenario, bit_error_rate, bit_errors};
use barc::{C32, Code, FrontEndConfig, Modulation, Output, ResumePoint, Session, SessionConfig, UserConfig};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{Received, cf32, clean};

fn crowd(users: usize, ebn0_db: f64, seed: u64) -> Scenario {
    Scenario { users, ebn0_db, seed, ..Scenario::default() }
}

fn together(codes: &[Code]) -> SessionConfig {
    let mut config = SessionConfig::new(codes.iter().cloned().map(UserConfig::new).collect());
    (config.joint, config.soft_symbols, config.llrs) = (true, true, true);
    config
}

fn apart(config: &SessionConfig) -> SessionConfig {
    let mut config = config.clone();
    config.joint = false;
    config
}

/// One user's part of some outputs.
fn part(outputs: &[Output], user: usize) -> Received {
    let mut received = Received::default();
    for mut output in outputs.iter().cloned() {
        output.batches.retain(|batch| batch.user == user);
        output.batches.iter_mut().for_each(|batch| batch.user = 0);
        received.take(output);
    }
    received
}

fn receive_chunks<'a>(config: &SessionConfig, chunks: impl Iterator<Item = &'a [u8]>) -> Vec<Received> {
    let mut session = Session::new(config.clone()).unwrap();
    let mut outputs: Vec<Output> = chunks.map(|chunk| session.push(chunk)).collect();
    outputs.push(session.finish());
    let users = session.user_stats().into_iter().enumerate();
    users.map(|(user, stats)| Received { stats, ..part(&outputs, user) }).collect()
}

fn receive_all(config: &SessionConfig, samples: &[C32]) -> Vec<Received> {
    receive_chunks(config, [&cf32(samples)[..]].into_iter())
}

fn ber<'a>(record: &Record, bits: impl ExactSizeIterator<Item = &'a Vec<u8>>) -> f64 {
    let users = bits.len() as f64;
    record.bits.iter().zip(bits).map(|(sent, got)| bit_error_rate(sent, got)).sum::<f64>() / users
}

fn mean_ber(record: &Record, users: &[Received]) -> f64 {
    ber(record, users.iter().map(|user| &user.bits))
}

#[test]
fn it_beats_the_ideal_linear_receiver_and_its_llrs_foretell_its_errors() {
    let cases = [
        (crowd(24, 8.0, 1), 0.25),
        (crowd(40, 11.0, 2), 0.1),
        (Scenario { antennas: 2, ..crowd(40, 5.0, 3) }, 0.4),
        (Scenario { doppler: 5e-4, carrier_spread: 0.05, ..crowd(12, 12.0, 4) }, 0.8),
    ];
    for (scenario, share) in cases {
        let record = Record::new(&scenario, 1300).unwrap();
        let mut config = together(&record.codes);
        config.antennas = scenario.antennas;
        let users = receive_all(&config, record.samples());
        let (joint, linear) = (mean_ber(&record, &users), ber(&record, record.mmse_bits_of_all(9).iter()));
        assert!(joint < share * linear, "{joint} against {linear} for {scenario:?}");

        let (mut wrong, mut foretold) = (0.0, 0.0);
        for (user, sent) in users.iter().zip(&record.bits) {
            assert!(
                user.stats.locked_fraction() > 0.8 && user.stats.joint_rounds >= Some(2.0),
                "{:?}",
                user.stats
            );
            for (bit, llr) in user.llrs.iter().enumerate().filter(|(bit, _)| user.locked[bit / 2]) {
                wrong += f32::from(user.bits[bit] != sent[bit]);
                foretold += 1.0 / (1.0 + llr.abs().exp());
            }
        }
        assert!(
            wrong < 3.0 * foretold + 30.0 && foretold < 2.0 * wrong + 30.0,
            "{wrong} wrong, {foretold} foretold"
        );
        assert!(users.iter().filter_map(|user| user.stats.joint_gain_db).sum::<f64>() > users.len() as f64);
    }
}

#[test]
fn absent_and_repeated_codes_cost_nothing_and_absent_ones_never_lock() {
    let record = Record::new(&crowd(16, 9.0, 5), 2200).unwrap();
    let known = &record.codes[..10];
    let alone = mean_ber(&record, &receive_all(&together(known), record.samples()));
    let absent = Record::new(&crowd(8, 9.0, 99), 1).unwrap().codes;
    let users = receive_all(&together(&[known, &known[..1], &absent].concat()), record.samples());
    assert!(mean_ber(&record, &users[..10]) < 1.15 * alone);
    assert!(bit_error_rate(&record.bits[0], &users[10].bits) < 0.1);
    for user in &users[11..] {
        assert_eq!((user.stats.symbols, user.stats.locked_symbols), (2200, 0));
        assert!(user.llrs.iter().all(|&llr| llr == 0.0));
    }
}

/// Senders with their own code length, modulation, level, timing, clock and carrier, and a tone.
static ON_AIR: LazyLock<(SessionConfig, Vec<Record>, Vec<C32>)> = LazyLock::new(|| {
    let (mut samples, mut records, mut config) = (vec![C32::ZERO; 170_000], Vec::new(), together(&[]));
    for k in 0..10 {
        let (chips, modulation) = if k % 3 == 2 { (20, Modulation::Dbpsk) } else { (32, Modulation::Dqpsk) };
        let scenario = Scenario { chips, modulation, ..crowd(1, if k == 0 { 14.0 } else { 100.0 }, 20 + k) };
        let (record, spread) = (Record::new(&scenario, 72_000 / chips).unwrap(), (k * 7 % 10) as f64 - 4.5);
        let settings = RadioSettings {
            start_chips: -0.77 * k as f64,
            clock_ppm: 4.0 * spread,
            carrier_hz: 400.0 * spread,
            ..RadioSettings::new(2.4e6, 1e6)
        };
        let (wave, gain) = (Radio::new(settings).unwrap().push(record.samples()), 1.0 + 0.2 * k as f32);
        samples.iter_mut().zip(wave).for_each(|(sum, x)| *sum += x * gain);
        let mut user = UserConfig::new(record.codes[0].clone());
        (user.modulation, user.acquire, user.max_carrier_offset_hz) = (modulation, true, 2500.0);
        config.users.push(user);
        records.push(record);
    }
    samples
        .iter_mut()
        .enumerate()
        .for_each(|(i, x)| *x += C32::cis((0.41 * i as f64 % std::f64::consts::TAU) as f32));
    config.front_end = Some(FrontEndConfig::new(2.4e6, 1e6));
    (config, records, samples)
});

#[test]
fn users_that_share_nothing_are_cancelled_through_the_front_end() {
    let (config, records, samples) = &*ON_AIR;
    let errors = |config: &SessionConfig| -> usize {
        let users = receive_all(config, samples);
        let each = users.iter().zip(records).map(|(user, record)| {
            let (sent, width) = (&record.bits[0], record.bits[0].len() / record.symbols.len());
            let at = |shift: usize| {
                bit_errors(&sent[8..sent.len() * 9 / 10], &user.bits[8 + shift * width - width..])
            };
            (0..3).map(at).min().unwrap()
        });
        each.sum()
    };
    let (joint, separate) = (errors(config), errors(&apart(config)));
    assert!(joint < 10 && separate > 50, "{joint} errors against {separate}");
}

static WHOLE: LazyLock<(SessionConfig, Vec<u8>, Vec<Received>)> = LazyLock::new(|| {
    let mut config = ON_AIR.0.clone();
    config.users.drain(..7);
    let bytes = cf32(&ON_AIR.2);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    let whole = pool.install(|| receive_chunks(&config, [&bytes[..]].into_iter()));
    (config, bytes, whole)
});

proptest! {
    #![proptest_config(ProptestConfig { cases: 3, rng_seed: RngSeed::Fixed(3), ..ProptestConfig::default() })]

    #[test]
    fn any_chunking_on_any_cores_gives_the_same_output(size in prop_oneof![100..3000usize, 1..300_000usize]) {
        let (config, bytes, whole) = &*WHOLE;
        prop_assert!(receive_chunks(config, bytes.chunks(size)) == *whole);
    }
}

#[test]
fn symbols_come_within_the_stated_delay_while_users_come_and_go() {
    let record = Record::new(&crowd(12, 13.0, 6), 5000).unwrap();
    let config = together(&record.codes[..11]);
    let (mut session, bytes) = (Session::new(config.clone()).unwrap(), cf32(record.samples()));
    let (early, late) = bytes.split_at(2500 * 32 * 8);
    let mut outputs = vec![session.push(early)];
    let held = 2500 - session.user_stats()[0].symbols;
    assert!(held * 32 <= config.acquisition_samples() && held < 1400, "{held} symbols are held back");
    let (last, stats) = session.remove_user(3).unwrap();
    assert_eq!((stats.symbols, session.add_user(UserConfig::new(record.codes[11].clone()))), (2499, Ok(11)));
    outputs.extend([last, session.push(late), session.finish()]);
    for (user, first, count) in [(0, 0, 5000), (3, 0, 2499), (11, 2500, 2500)] {
        let received = part(&outputs, user);
        assert_eq!(received.runs, [(first, count)]);
        assert!(
            bit_errors(&record.bits[user][2 * first as usize..][2..2 * count], &received.bits[2..]) <= 4,
            "{user}"
        );
    }
}

#[test]
fn a_resumed_session_goes_on_at_the_right_bit() {
    let record = Record::new(&clean(7), 1500).unwrap();
    let mut config = together(&record.codes);
    let point = ResumePoint { symbol_index: 700, sample_index: 700 * 32 };
    config.users.iter_mut().for_each(|user| user.resume = Some(point));
    let mut session = Session::new(config).unwrap();
    session.seek(600 * 32).unwrap();
    let outputs = [session.push(&cf32(&record.samples()[600 * 32..])), session.finish()];
    for (user, sent) in record.bits.iter().enumerate() {
        assert_eq!(part(&outputs, user).bits, sent[1400..]);
    }
}

#[test]
fn a_sync_word_resolves_the_phase_for_good() {
    let sync_word: Vec<u8> = (0..32).map(|bit| (0x1ACF_FC1D_u32 >> bit & 1) as u8).collect();
    let scenario =
        Scenario { modulation: Modulation::Qpsk, sync_word, frame_symbols: 9000, ..crowd(12, 15.0, 8) };
    let record = Record::new(&scenario, 3300).unwrap();
    let mut config = together(&record.codes);
    for user in &mut config.users {
        (user.modulation, user.sync_word) = (Modulation::Qpsk, scenario.sync_word.clone());
    }
    for (user, sent) in receive_all(&config, record.samples()).iter().zip(&record.bits) {
        assert_eq!(user.resolved.iter().position(|&resolved| resolved), Some(16));
        assert!(
            user.resolved[16..3299].iter().all(|&resolved| resolved) && user.bits[32..6598] == sent[32..6598]
        );
    }
}

#[test]
fn it_is_no_worse_than_separate_detection_where_its_model_fails() {
    type Fault = fn(usize, C32) -> C32;
    let faults: [(&str, Fault); 5] = [
        ("gain steps", |i, x| x * [1.0, 3.0, 0.5][i / 9001 % 3]),
        ("silence", |i, x| if (30_000..40_000).contains(&i) { C32::ZERO } else { x }),
        ("phase jitter", |i, x| x * C32::cis(0.9 * (i as f32 / 400.0).sin())),
        ("a late tone", |i, x| {
            x + C32::cis((i % 7) as f32 * std::f32::consts::TAU / 7.0) * f32::from(i > 45_000) * 3.0
        }),
        ("a huge level", |_, x| x * 1e25),
    ];
    let record = Record::new(&crowd(6, 11.0, 9), 2500).unwrap();
    let config = together(&record.codes);
    for (name, fault) in faults {
        let samples: Vec<C32> = record.samples().iter().enumerate().map(|(i, &x)| fault(i, x)).collect();
        let [joint, separate] = [&config, &apart(&config)].map(|config| receive_all(config, &samples));
        let [errors, allowed] = [&joint, &separate].map(|users| mean_ber(&record, users));
        assert!(errors <= 1.05 * allowed + 3e-4, "{name}: {errors} against {allowed}");
        let silent = joint.iter().flat_map(|user| &user.locked[945..1245]);
        assert!(name != "silence" || !silent.into_iter().any(|&locked| locked));
    }
}

#[test]
fn streams_too_short_or_too_long_coded_for_a_covariance_still_decode() {
    for (chips, symbols) in [(32, 0), (32, 20), (32, 90), (400, 300)] {
        let record = Record::new(&Scenario { chips, users: 2, ..clean(10) }, symbols).unwrap();
        let config = together(&record.codes);
        let [joint, separate] =
            [&config, &apart(&config)].map(|config| receive_all(config, record.samples()));
        assert!(joint.iter().all(|user| user.locked.len() == symbols));
        assert!(
            mean_ber(&record, &joint) <= mean_ber(&record, &separate),
            "{chips} chips, {symbols} symbols"
        );
    }
}
