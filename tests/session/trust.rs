//! Lock and LLRs tell the truth: on what holds no user, and on a user who is disturbed.

use barc::sim::{Radio, RadioSettings, Record, Scenario, bit_errors};
use barc::{C32, Code, FrontEndConfig, Modulation, Obstacle, Session, SessionConfig, UserConfig};
use rand::RngExt;

use crate::signals::{add, noise, random_code, rms, rng, swept};
use crate::{Received, cf32, clean, receive, scene};

/// How many of 12 absent codes lock on `samples`, at two samples per chip.
fn fooled(samples: &[C32], chips: usize, adjust: fn(&mut UserConfig)) -> usize {
    let mut users: Vec<_> = (0..12).map(|seed| UserConfig::new(random_code(100 + seed, chips))).collect();
    for user in &mut users {
        user.acquire = true;
        adjust(user);
    }
    let mut config = SessionConfig::new(users);
    config.front_end = Some(FrontEndConfig::new(2e6, 1e6));
    let mut session = Session::new(config).unwrap();
    session.push(&cf32(samples));
    session.finish();
    session.user_stats().iter().filter(|stats| stats.locked_symbols > 0).count()
}

#[test]
fn noise_does_not_lock_however_short_or_widely_searched() {
    type Case = (usize, fn(&mut UserConfig));
    let cases: [Case; 5] = [
        (20, |_| {}),
        (33, |_| {}),
        (33, |user| user.max_carrier_offset_hz = 12e3),
        (70, |user| (user.paths, user.modulation) = (40, Modulation::Dbpsk)),
        (100, |user| user.acquisition_symbols = Some(32)),
    ];
    for (seed, (symbols, adjust)) in (0..).zip(cases) {
        assert_eq!(fooled(&noise(seed, 2 * 127 * symbols), 127, adjust), 0, "case {seed}");
    }
}

#[test]
fn signals_of_constant_modulus_do_not_lock() {
    let (count, mut rng) = (2 * 31 * 300, rng(1));
    let keys: Vec<f32> = (0..count).map(|_| if rng.random() { 1.0 } else { -1.0 }).collect();
    let signals = [
        ("FSK", swept((0..count).map(|i| keys[i / 9] * 0.1745))),
        ("sweep", swept((0..count).map(|i| (i % 3000) as f32 / 3000.0 - 0.5))),
        ("tone", swept(vec![0.31; count])),
        ("unspread PSK", (0..count).map(|i| C32::new(keys[i / 8], keys[count - 1 - i / 8])).collect()),
    ];
    for (name, signal) in signals {
        let mut samples = noise(2, count);
        add(&mut samples, 5.0, &signal);
        assert_eq!(fooled(&samples, 31, |_| {}), 0, "{name}");
    }
}

#[test]
fn another_codes_short_bursts_do_not_lock() {
    let (code, signs) = (random_code(7, 127), [1.0, 1.0, 1.0, 1.0, -1.0, -1.0, 1.0, -1.0]);
    let burst = signs.iter().flat_map(|sign| code.chips().iter().map(move |chip| chip * sign));
    let chips: Vec<C32> = burst.chain([C32::ZERO; 10]).collect::<Vec<_>>().repeat(10);
    let signal = Radio::new(RadioSettings::new(2e6, 1e6)).unwrap().push(&chips);
    for level in [2.0, 10.0] {
        let mut samples = noise(4, signal.len());
        add(&mut samples, level / rms(&signal), &signal);
        assert_eq!(fooled(&samples, 127, |user| user.modulation = Modulation::Dbpsk), 0, "at {level}");
    }
}

#[test]
fn a_stronger_neighbour_with_the_same_data_does_not_keep_a_long_code_from_locking() {
    let (signs, codes) = (noise(5, 200), ["gps-ca:137", "gps-ca:129"].map(|name| Code::named(name).unwrap()));
    let mut samples = noise(6, 200 * 1023);
    for (code, level) in codes.iter().zip([0.2, 0.3]) {
        let symbols = signs.iter().flat_map(|sign| code.chips().iter().map(|chip| chip * sign.re.signum()));
        add(&mut samples, level / code.chips()[0].norm(), &symbols.collect::<Vec<_>>());
    }
    let mut user = UserConfig::new(codes[0].clone());
    (user.modulation, user.paths) = (Modulation::Dbpsk, 3);
    assert!(receive(&SessionConfig::new(vec![user]), &cf32(&samples)).stats.locked_fraction() > 0.95);
}

#[test]
fn narrow_and_short_codes_still_lock() {
    for name in ["walsh:32:0", "walsh:32:1", "walsh:32:13", "barker:7", "barker:11"] {
        let codes = vec![Code::named(name).unwrap()];
        let lone = Scenario { users: 1, codes, ebn0_db: 12.0, path_powers_db: vec![0.0], ..clean(1) };
        let (record, mut config) = scene(&lone, 400);
        config.users[0].paths = 3;
        assert!(receive(&config, &cf32(record.samples())).stats.locked_fraction() > 0.95, "{name}");
    }
}

/// The wrong bits among the locked symbols, and how many their LLRs foretell.
fn errors(record: &Record, received: &Received) -> (usize, f32) {
    let bits = (2..record.bits[0].len() - 4).filter(|&bit| received.locked[bit / 2]);
    bits.fold((0, 0.0), |(wrong, told), bit| {
        let risk = 1.0 / (1.0 + received.llrs[bit].abs().exp());
        (wrong + usize::from(received.bits[bit] != record.bits[0][bit]), told + risk)
    })
}

fn disturbed(scenario: &Scenario, symbols: usize, disturb: impl Fn(&mut Vec<C32>)) -> (Record, Received) {
    let (record, mut config) = scene(scenario, symbols);
    (config.llrs, config.users[0].acquire) = (true, true);
    let mut samples = record.samples().to_vec();
    disturb(&mut samples);
    let received = receive(&config, &cf32(&samples));
    (record, received)
}

#[test]
fn what_a_plain_correlator_survives_costs_no_bits() {
    type Disturbance = fn(&mut Vec<C32>);
    let disturbances: [(&str, Disturbance); 5] = [
        ("phase noise", |samples| {
            let walk = swept(noise(1, samples.len()).iter().map(|step| 0.03 * step.re));
            samples.iter_mut().zip(walk).for_each(|(x, turn)| *x *= turn);
        }),
        ("gain steps", |samples| {
            let gains = [1.0, 3.0, 0.4, 2.0, 0.3];
            samples.iter_mut().enumerate().for_each(|(i, x)| *x *= gains[i / 9024 % 5]);
        }),
        ("hunting gain", |samples| {
            samples.iter_mut().enumerate().for_each(|(i, x)| *x *= (i as f32 / 700.0).sin().exp());
        }),
        ("impulses", |samples| {
            let level = 30.0 * rms(samples);
            samples.iter_mut().step_by(331).for_each(|x| *x += level);
        }),
        ("residual carrier", |samples| {
            let (level, carrier) = (10.0 * rms(samples), swept(vec![1e-4; samples.len()]));
            add(samples, level, &carrier);
        }),
    ];
    for (seed, (name, disturb)) in (0..).zip(disturbances) {
        let (record, received) = disturbed(&clean(seed), 2000, disturb);
        assert_eq!(bit_errors(&record.bits[0][2..3990], &received.bits[2..3990]), 0, "{name}");
        assert!(received.stats.locked_fraction() > 0.99, "{name}: {:?}", received.stats);
    }
}

#[test]
fn impulses_are_counted() {
    let mut samples = noise(1, 20_000);
    [500..501, 7000..7010, 19_990..19_993].into_iter().for_each(|pulse| samples[pulse].fill(C32::from(40.0)));
    let mut session = Session::new(scene(&clean(1), 1).1).unwrap();
    session.push(&cf32(&samples));
    session.finish();
    assert_eq!(session.input_stats().impulses, 3);
}

#[test]
fn the_flag_follows_a_dropout_within_a_few_symbols() {
    for (seed, gap) in (0..).zip([0..70, 200..260, 700..712, 700..760, 700..1500]) {
        let (record, received) = disturbed(&clean(seed), 2200, |samples| {
            let (level, part) = (rms(samples), &mut samples[32 * gap.start..32 * gap.end]);
            part.fill(C32::ZERO);
            add(part, level, &noise(seed, 32 * gap.len()));
        });
        let near = gap.start.saturating_sub(3)..gap.end + 3;
        let is_right = |&i: &usize| {
            received.locked[i] != near.contains(&i) || i.abs_diff(gap.start).min(i.abs_diff(gap.end)) <= 3
        };
        assert_eq!((0..2195).find(|i| !is_right(i)), None, "{gap:?}");
        assert!(errors(&record, &received).0 <= 3, "{gap:?}");
    }
}

#[test]
fn a_jump_inside_the_acquisition_buffer_costs_only_its_own_symbols() {
    for (seed, at) in (0..).zip([40, 150, 330, 480]) {
        let (record, received) =
            disturbed(&clean(seed), 1200, |samples| drop(samples.splice(32 * at..32 * at, [C32::ZERO; 11])));
        assert_eq!(errors(&record, &received).0, 0, "at {at}");
        assert!(received.stats.locked_symbols > 1190, "at {at}: {:?}", received.stats);
    }
}

#[test]
fn a_tone_that_starts_does_not_take_the_filter_over() {
    for seed in 0..6 {
        let (record, received) = disturbed(&Scenario { users: 8, ..clean(seed) }, 1600, |samples| {
            let tone = swept(vec![0.37 * (1 + seed) as f32; 900 * 32]);
            add(&mut samples[700 * 32..], 3.0, &tone);
        });
        assert!(errors(&record, &received).0 <= 8 && received.stats.locked_fraction() > 0.95, "seed {seed}");
    }
}

#[test]
fn llrs_foretell_the_errors_in_fading() {
    let (mut wrong, mut told) = (0.0, 0.0);
    for seed in 0..6 {
        let (record, mut config) = scene(&Scenario { doppler: 1e-3, seed, ..Scenario::default() }, 3000);
        config.llrs = true;
        let (more, risk) = errors(&record, &receive(&config, &cf32(record.samples())));
        (wrong, told) = (wrong + more as f32, told + risk);
    }
    assert!((0.5..2.0).contains(&(wrong / told)), "{wrong} against {told}");
}

#[test]
fn a_signal_without_noise_is_tracked_without_error() {
    let codes = vec![Code::named("barker:11").unwrap()];
    let lone = Scenario {
        users: 1,
        codes,
        ebn0_db: 100.0,
        modulation: Modulation::Dbpsk,
        path_powers_db: vec![0.0],
        ..clean(1)
    };
    let (record, mut config) = scene(&lone, 1500);
    let mut front_end = FrontEndConfig::new(4.0, 1.0);
    front_end.pulse = barc::Pulse::Rect;
    (config.front_end, config.users[0].acquire) = (Some(front_end), true);
    let samples: Vec<C32> = record.samples().iter().flat_map(|&chip| [chip; 4]).collect();
    // The window is nearly two symbols long, so the first symbol may be counted either way.
    let bits = receive(&config, &cf32(&samples)).bits;
    assert!((2..4).any(|first| bits[2..1495] == record.bits[0][first..][..1493]));
}

#[test]
fn the_obstacle_says_what_was_seen() {
    let lone = Scenario { users: 1, chips: 127, ..clean(1) };
    let obstacle = |scenario: &Scenario, disturb: fn(&mut Vec<C32>)| {
        let stats = disturbed(scenario, 400, disturb).1.stats;
        (stats.locked_symbols == 0).then_some(stats.obstacle).flatten()
    };
    assert_eq!(
        obstacle(&Scenario { starts: vec![u64::MAX], ..lone.clone() }, |_| {}),
        Some(Obstacle::NoCode)
    );
    assert_eq!(obstacle(&Scenario { ebn0_db: -3.0, ..lone.clone() }, |_| {}), Some(Obstacle::TooWeak));
    assert_eq!(obstacle(&lone, |samples| samples.truncate(12 * 127)), Some(Obstacle::TooShort));
    let scramble: fn(&mut Vec<C32>) = |samples| {
        let symbols = noise(3, samples.len());
        samples.iter_mut().enumerate().for_each(|(i, x)| *x *= symbols[i / 127]);
    };
    assert_eq!(obstacle(&lone, scramble), Some(Obstacle::WrongModulation));
}

#[test]
fn another_gold_code_is_not_said_to_be_there() {
    for (chips, users, ebn0_db) in [(31, 1, 25.0), (31, 4, 12.0), (127, 4, 12.0)] {
        let gold = |index| Code::named(&format!("gold:{chips}:{index}")).unwrap();
        let scenario = Scenario { users, ebn0_db, codes: (0..users).map(gold).collect(), ..clean(2) };
        let (record, mut config) = scene(&scenario, 1200);
        for absent in 8..14 {
            (config.users[0].code, config.users[0].acquire) = (gold(absent), true);
            let obstacle = receive(&config, &cf32(record.samples())).stats.obstacle.unwrap();
            assert!(obstacle <= Obstacle::OtherSignal, "gold:{chips}:{absent} beside {users}: {obstacle}");
        }
    }
}

#[test]
fn a_sender_who_has_left_keeps_its_carrier_and_is_no_obstacle() {
    let (record, config) = scene(&Scenario { users: 1, ..clean(3) }, 900);
    let turned = record.samples().iter().zip(0_u16..).map(|(x, i)| x * C32::cis(f32::from(i) * 1e-3));
    let samples = Vec::from_iter(turned.chain(noise(4, 100_000).into_iter().map(|x| 0.01 * x)));
    let stats = receive(&config, &cf32(&samples)).stats;
    assert!(!stats.locked && stats.locked_symbols > 850 && stats.obstacle.is_none(), "{stats:?}");
    let cycles = stats.carrier_offset_cycles_per_symbol.unwrap();
    assert!((cycles - 32e-3 / std::f64::consts::TAU).abs() < 5e-4, "{cycles}");
}
