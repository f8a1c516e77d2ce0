//! Bursts: what is delivered, what is not, and how they are passed on.

use barc::sim::{Bursting, Radio, RadioSettings, Scenario, SentBurst, Traffic, delivered, pack};
use barc::{
    Burst, C32, Code, FrontEndConfig, Modulation, Output, Reception, SampleFormat, Session, SessionConfig,
    UserConfig,
};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};

use crate::cf32;

struct Air {
    samples: Vec<C32>,
    sent: Vec<SentBurst>,
    config: SessionConfig,
}

fn lone(seed: u64) -> Scenario {
    Scenario { users: 1, ebn0_db: 14.0, carrier_spread: 0.03, seed, ..Scenario::default() }
}

fn short() -> Bursting {
    Bursting { senders: 1, symbols: 24..=64, duty: 0.3, spread_db: 6.0 }
}

fn listening(code: &Code, modulation: Modulation) -> UserConfig {
    let mut user = UserConfig::new(code.clone());
    (user.reception, user.modulation) = (Reception::Bursts, modulation);
    user
}

fn air(scenario: &Scenario, bursting: &Bursting, periods: usize) -> Air {
    let mut traffic = Traffic::new(scenario, bursting, periods as u64).unwrap();
    let (block, sent) = traffic.block(periods);
    let users = traffic.codes()[..bursting.senders].iter().map(|code| listening(code, scenario.modulation));
    assert!(!sent.is_empty());
    let mut config = SessionConfig::new(users.collect());
    config.antennas = scenario.antennas;
    config.users.iter_mut().for_each(|user| user.repeats = scenario.repeats);
    Air { samples: block.samples, sent, config }
}

fn bursts(config: &SessionConfig, bytes: &[u8]) -> Vec<Burst> {
    let mut session = Session::new(config.clone()).unwrap();
    [session.push(bytes), session.finish()].into_iter().flat_map(|output| output.bursts).collect()
}

fn assert_delivers(air: &Air, share: f64, what: &str) {
    let got = bursts(&air.config, &cf32(&air.samples));
    let (right, sent) = (delivered(&air.sent, &got, 1.0).len(), air.sent.len());
    assert!(
        right as f64 >= share * sent as f64 && got.len() <= sent + sent / 20,
        "{what}: {right} of {sent} in {}",
        got.len()
    );
}

#[test]
fn bursts_of_every_kind_are_delivered() {
    let cases = [
        (
            "eight symbols",
            Scenario { chips: 127, ..lone(1) },
            Bursting { symbols: 8..=8, duty: 0.1, ..short() },
        ),
        ("two antennas, 3 dB weaker", Scenario { antennas: 2, ebn0_db: 11.0, ..lone(21) }, short()),
        ("four antennas among others", Scenario { antennas: 4, users: 7, ebn0_db: 9.0, ..lone(22) }, short()),
        ("antennas, far above the noise", Scenario { antennas: 2, ebn0_db: 40.0, ..lone(23) }, short()),
        ("three repeats", Scenario { repeats: 3, ..lone(24) }, short()),
        ("twenty repeats", Scenario { repeats: 20, ..lone(25) }, short()),
        ("repeats on antennas", Scenario { repeats: 4, antennas: 2, ebn0_db: 11.0, ..lone(26) }, short()),
        ("back to back", lone(2), Bursting { duty: 0.9, ..short() }),
        ("longer than a window", lone(3), Bursting { symbols: 300..=500, duty: 0.8, ..short() }),
        ("40 dB apart", lone(4), Bursting { spread_db: 40.0, duty: 0.7, ..short() }),
        (
            "Barker",
            Scenario {
                codes: vec![Code::named("barker:11:1").unwrap()],
                path_powers_db: vec![0.0],
                ..lone(17)
            },
            short(),
        ),
        ("DBPSK", Scenario { modulation: Modulation::Dbpsk, ..lone(5) }, short()),
        ("among talkers", Scenario { users: 5, near_far_db: 6.0, ebn0_db: 16.0, ..lone(6) }, short()),
    ];
    for (what, scenario, bursting) in cases {
        assert_delivers(&air(&scenario, &bursting, 1500), 1.0, what);
    }
}

#[test]
fn joint_detection_separates_bursts_that_overlap() {
    let bursting = Bursting { senders: 16, symbols: 60..=120, duty: 0.3, spread_db: 10.0 };
    let mut air = air(&Scenario { users: 16, ..lone(1) }, &bursting, 700);
    let separate = delivered(&air.sent, &bursts(&air.config, &cf32(&air.samples)), 1.0).len();
    assert!(separate < air.sent.len() * 9 / 10, "{separate} of {}", air.sent.len());
    air.config.joint = true;
    assert_delivers(&air, 0.95, "joint");
}

#[test]
fn a_burst_through_the_front_end_has_its_time_level_carrier_and_sinr() {
    let Air { samples, sent, mut config } =
        air(&Scenario { path_powers_db: vec![0.0], ..lone(7) }, &short(), 1200);
    let settings =
        RadioSettings { carrier_hz: -20e3, clock_ppm: 30.0, dc: 0.05, ..RadioSettings::new(2.4e6, 1e6) };
    let bytes = pack(&Radio::new(settings).unwrap().push(&samples), SampleFormat::Cs16, 0.1);
    (config.format, config.front_end) = (SampleFormat::Cs16, Some(FrontEndConfig::new(2.4e6, 1e6)));
    config.users[0].max_carrier_offset_hz = 25e3;
    let got = bursts(&config, &bytes);
    let pairs = delivered(&sent, &got, 2.4);
    assert_eq!([pairs.len(), got.len()], [sent.len(); 2]);
    for (sent, got) in pairs {
        assert!((got.time_seconds.unwrap() * 1e6 - sent.chip as f64 / (1.0 + 30e-6)).abs() < 0.75, "{got:?}");
        assert!((got.carrier_offset_hz.unwrap() + 20e3 - sent.carrier * 1e6 / 32.0).abs() < 100.0, "{got:?}");
        // A symbol of unit energy has a power of 1/32, and is packed at a tenth of its amplitude.
        assert!((got.level_db - (sent.level_db - 15.05 - 20.0)).abs() < 0.7, "{got:?}");
        assert!((got.sinr_db - (sent.level_db + 17.0)).abs() < 2.0, "{got:?}");
    }
}

#[test]
fn a_burst_without_noise_is_not_nulled_for_its_own_distortion() {
    let codes = vec![Code::named("barker:11:1").unwrap()];
    let scenario = Scenario { codes, ebn0_db: 100.0, path_powers_db: vec![0.0], ..lone(18) };
    let Air { samples, sent, mut config } =
        air(&scenario, &Bursting { symbols: 400..=400, duty: 1.0, ..short() }, 440);
    let other_pulse = RadioSettings { rolloff: 0.1, start_chips: 0.3, ..RadioSettings::new(4e6, 1e6) };
    config.front_end = Some(FrontEndConfig::new(4e6, 1e6));
    let got = bursts(&config, &cf32(&Radio::new(other_pulse).unwrap().push(&samples)));
    assert_eq!([delivered(&sent, &got, 4.0).len(), got.len()], [1; 2]);
}

#[test]
fn a_clock_that_slips_by_many_chips_is_followed() {
    let bursting = Bursting { symbols: 330..=330, duty: 1.0, spread_db: 0.0, ..short() };
    let Air { samples, sent, mut config } = air(&Scenario { chips: 255, ..lone(20) }, &bursting, 360);
    let settings = RadioSettings { clock_ppm: 100.0, ..RadioSettings::new(2e6, 1e6) };
    config.front_end = Some(FrontEndConfig::new(2e6, 1e6));
    let got = bursts(&config, &cf32(&Radio::new(settings).unwrap().push(&samples)));
    assert_eq!([delivered(&sent, &got, 2.0).len(), got.len()], [1; 2]);
}

#[test]
fn one_code_on_two_centre_frequencies_is_two_users() {
    let Air { samples, sent, mut config } = air(&lone(21), &short(), 500);
    let settings = RadioSettings { carrier_hz: 1.234e6, ..RadioSettings::new(4e6, 1e6) };
    config.front_end = Some(FrontEndConfig::new(4e6, 1e6));
    config.users.push(config.users[0].clone());
    (config.users[0].center_frequency_hz, config.users[1].center_frequency_hz) = (Some(1.234e6), Some(-1e6));
    let got = bursts(&config, &cf32(&Radio::new(settings).unwrap().push(&samples)));
    assert_eq!([delivered(&sent, &got, 4.0).len(), got.len()], [sent.len(); 2]);
}

#[test]
fn a_sync_word_resolves_each_bursts_phase_and_the_llrs_agree() {
    for modulation in [Modulation::Qpsk, Modulation::Bpsk] {
        let word: Vec<u8> = (0..20).map(|bit| (0x1ACFD_u32 >> bit & 1) as u8).collect();
        let mut air = air(&Scenario { modulation, sync_word: word.clone(), ..lone(8) }, &short(), 1000);
        assert!(bursts(&air.config, &cf32(&air.samples)).iter().all(|burst| !burst.phase_resolved));
        (air.config.users[0].sync_word, air.config.llrs, air.config.soft_symbols) = (word, true, true);
        let got = bursts(&air.config, &cf32(&air.samples));
        assert_eq!(got.len(), air.sent.len());
        for (got, sent) in got.iter().zip(&air.sent) {
            assert!(got.phase_resolved && got.bits[got.sync_word_bit.unwrap()..].starts_with(&sent.bits));
            assert!(got.llrs.iter().map(|&llr| u8::from(llr < 0.0)).eq(got.bits.iter().copied()));
            assert_eq!(barc::sim::demodulate(modulation, &got.soft), got.bits);
        }
    }
}

#[test]
fn an_endless_burst_comes_in_parts_that_join_up_and_each_within_its_delay() {
    let word = [1, 1, 1, 0, 0, 1, 0, 1, 1, 0, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 1, 1, 1, 0].to_vec();
    let scenario = Scenario { modulation: Modulation::Qpsk, sync_word: word.clone(), ..lone(9) };
    let mut air = air(&scenario, &Bursting { symbols: 4500..=4500, duty: 1.0, ..short() }, 4800);
    air.config.users[0].sync_word = word;
    let (mut session, mut parts) = (Session::new(air.config).unwrap(), Vec::new());
    for (symbols, samples) in (1..).zip(air.samples.chunks(32)) {
        for part in session.push(&cf32(samples)).bursts {
            assert!(symbols - part.end_sample_index / 32 <= if part.unfinished { 250 } else { 177 });
            parts.push(part);
        }
    }
    let shapes: Vec<_> =
        parts.iter().map(|it| (it.symbols, it.continued, it.unfinished, it.phase_resolved)).collect();
    assert_eq!(shapes, [(2048, false, true, true), (2048, true, true, true), (404, true, false, true)]);
    assert!(parts.into_iter().flat_map(|part| part.bits).eq(air.sent.remove(0).bits));
    assert_eq!((session.user_stats()[0].bursts, session.user_stats()[0].burst_symbols), (1, 4500));
}

#[test]
fn noise_and_other_signals_give_no_bursts() {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let others =
        air(&Scenario { users: 3, ..lone(10) }, &Bursting { senders: 2, spread_db: 20.0, ..short() }, 600);
    let noise = Traffic::new(&lone(11), &short(), 0).unwrap().block(600).0.samples;
    let more_noise = Traffic::new(&lone(19), &short(), 0).unwrap().block(601).0.samples;
    let with_noise =
        |signal: &dyn Fn(usize) -> C32| noise.iter().enumerate().map(|(at, x)| x + signal(at)).collect();
    let keys: Vec<f32> = (0..noise.len()).map(|_| if rng.random() { 1.0 } else { -1.0 }).collect();
    let fsk: Vec<f32> = (0..noise.len())
        .scan(0.0, |phase, at| Some(*phase + keys[at / 9] * 0.17).inspect(|&now| *phase = now))
        .collect();
    let signals: [(_, Vec<C32>); 7] = [
        ("noise", noise.clone()),
        ("other codes", others.samples),
        ("a keyed tone", with_noise(&|at| C32::cis(0.7 * at as f32) * (1.0 + keys[at / 1500]))),
        ("FSK", with_noise(&|at| C32::cis(fsk[at]))),
        ("coloured noise", with_noise(&|at| more_noise[at..][..4].iter().sum::<C32>() * 5.0)),
        ("pulses", with_noise(&|at| noise[at] * if at % 997 < 8 { 30.0 } else { 0.0 })),
        ("silence", vec![C32::ZERO; noise.len()]),
    ];
    let user = |index| listening(&Code::named(&format!("gold:31:{index}")).unwrap(), Modulation::Dqpsk);
    let absent = Traffic::new(&Scenario { users: 6, ..lone(12) }, &short(), 0).unwrap();
    let users = absent.codes().iter().map(|code| listening(code, Modulation::Dqpsk)).chain((0..2).map(user));
    let config = SessionConfig::new(users.collect());
    for (what, samples) in signals {
        assert_eq!(bursts(&config, &cf32(&samples)).len(), 0, "{what}");
    }
}

#[test]
fn the_inputs_level_and_faults_elsewhere_cost_no_burst() {
    let air = air(&lone(13), &short(), 1500);
    for gain in [1e-30, 1e30] {
        let got = bursts(&air.config, &pack(&air.samples, SampleFormat::Cf32, gain));
        assert_eq!(delivered(&air.sent, &got, 1.0).len(), air.sent.len(), "{gain}");
    }
    let (lost, bytes) = (500 * 32..900 * 32, cf32(&air.samples));
    let mut session = Session::new(air.config.clone()).unwrap();
    let mut outputs = vec![session.push(&bytes[..8 * lost.start]), session.seek(lost.end as u64).unwrap()];
    outputs.extend([session.push(&bytes[8 * lost.end..]), session.finish()]);
    let got: Vec<Burst> = outputs.into_iter().flat_map(|output| output.bursts).collect();
    let spared =
        |it: &&SentBurst| it.chip as usize + 16 * it.bits.len() < lost.start || it.chip as usize > lost.end;
    assert_eq!(delivered(&air.sent, &got, 1.0).len(), air.sent.iter().filter(spared).count());
}

#[test]
fn users_come_and_go_without_the_others_noticing() {
    let air =
        air(&Scenario { users: 2, ..lone(14) }, &Bursting { senders: 2, spread_db: 0.0, ..short() }, 1500);
    let (bytes, mut config) = (cf32(&air.samples), air.config.clone());
    let visitor = config.users.pop().unwrap();
    let mut session = Session::new(config.clone()).unwrap();
    let mut outputs = vec![session.push(&bytes[..8 * 32 * 300])];
    let id = session.add_user(visitor).unwrap();
    outputs.push(session.push(&bytes[8 * 32 * 300..8 * 32 * 1100]));
    let (last, stats) = session.remove_user(id).unwrap();
    outputs.extend([last, session.push(&bytes[8 * 32 * 1100..]), session.finish()]);
    let (visitors, own): (Vec<_>, Vec<_>) =
        outputs.into_iter().flat_map(|it| it.bursts).partition(|it| it.user == id);
    assert_eq!(own, bursts(&config, &bytes));
    let during = |it: &&SentBurst| {
        it.user == id && it.chip > 32 * 300 && it.chip as usize + 16 * it.bits.len() < 32 * 1090
    };
    assert_eq!(delivered(&air.sent, &visitors, 1.0).len(), air.sent.iter().filter(during).count());
    assert!(stats.bursts == visitors.len() as u64 && stats.bursts > 0);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 6, rng_seed: RngSeed::Fixed(7), ..ProptestConfig::default() })]

    #[test]
    fn any_chunking_gives_the_same_bursts(size in prop_oneof![1..12usize, 1..3000usize, 1..200_000usize], joint: bool) {
        let mut air = air(&Scenario { users: 2, ..lone(15) }, &Bursting { senders: 2, ..short() }, 500);
        let bytes = cf32(&Radio::new(RadioSettings::new(2.4e6, 1e6)).unwrap().push(&air.samples));
        (air.config.front_end, air.config.joint, air.config.llrs) = (Some(FrontEndConfig::new(2.4e6, 1e6)), joint, true);
        let mut session = Session::new(air.config.clone()).unwrap();
        let mut got: Vec<Burst> = bytes.chunks(size).flat_map(|chunk| session.push(chunk).bursts).collect();
        got.extend(session.finish().bursts);
        prop_assert!(!got.is_empty() && got == bursts(&air.config, &bytes));
    }

    #[test]
    fn a_resumed_stream_gives_each_symbol_once(cut in 0..2600 * 32usize, suspends: bool, long: bool) {
        let symbols = if long { 2200..=2300 } else { 24..=64 };
        let mut air = air(&lone(16), &Bursting { symbols, duty: 0.98, ..short() }, 2600);
        let (bytes, lead) = (cf32(&air.samples), air.config.acquisition_samples());
        let mut first = Session::new(air.config.clone()).unwrap();
        let mut outputs = vec![first.push(&bytes[..8 * cut])];
        outputs.push(if suspends { first.suspend() } else { Output::default() });
        let resume = outputs.iter().flat_map(|it| &it.burst_progress).map(|it| it.sample_index).max();
        air.config.users[0].resume_bursts = resume;
        let (mut second, from) = (Session::new(air.config).unwrap(), resume.unwrap_or(0).saturating_sub(lead / 8));
        second.seek(from).unwrap();
        outputs.extend([second.push(&bytes[8 * from as usize..]), second.finish()]);

        let mut got: Vec<Burst> = Vec::new();
        for part in outputs.into_iter().flat_map(|output| output.bursts) {
            match got.last_mut().filter(|_| part.continued) {
                Some(whole) => {
                    (whole.symbols, whole.end_sample_index) = (whole.symbols + part.symbols, part.end_sample_index);
                    whole.bits.extend(part.bits);
                }
                None => got.push(part),
            }
        }
        prop_assert_eq!([delivered(&air.sent, &got, 1.0).len(), got.len()], [air.sent.len(); 2]);
    }
}

#[test]
fn a_dead_or_a_noisy_antenna_costs_no_burst_and_makes_none() {
    for (what, gain, noise) in
        [("dead", 0.0, 0.0), ("weak", 0.3, 0.0), ("noisy", 1.0, 0.4), ("jammed", 1.0, 30.0)]
    {
        let mut air = air(&Scenario { antennas: 2, ..lone(27) }, &short(), 2000);
        let added = crate::signals::noise(1, air.samples.len());
        air.samples.iter_mut().zip(added).step_by(2).for_each(|(x, n)| *x = *x * gain + n * noise);
        assert_delivers(&air, 0.9, what);
    }
}
