//! Bit error rates against the ideal linear receiver, and honesty about lock.

use std::f32::consts::TAU;

use barc::sim::{Scenario, bit_errors};
use barc::{BranchRule, C32, Code, DetectorKind, Modulation, OrderSelection, Recursion, Target, UserConfig};

use crate::{cf32, clean, receive, scene};

/// Our errors over the MMSE receiver's, and the mean branch count, over several seeds.
fn measure(scenario: &Scenario, seeds: u64, adjust: fn(&mut UserConfig)) -> (f64, f64) {
    let (mut ours, mut ideal, mut branches) = (0, 0, 0.0);
    for seed in 0..seeds {
        let (record, mut config) = scene(&Scenario { seed, ..scenario.clone() }, 1500);
        adjust(&mut config.users[0]);
        let received = receive(&config, &cf32(record.samples()));
        let scored = 2..1490 * scenario.modulation.bits_per_symbol();
        let errors = |bits: &[u8]| bit_errors(&record.bits[0][scored.clone()], &bits[scored.clone()]);
        ours += errors(&received.bits);
        ideal += errors(&record.mmse_bits(9));
        branches += received.stats.avg_branches / seeds as f64;
    }
    (ours as f64 / ideal as f64, branches)
}

fn loaded() -> Scenario {
    Scenario { users: 16, ebn0_db: 8.0, ..Scenario::default() }
}

#[test]
fn the_default_stays_near_the_mmse_receiver() {
    let cases = [
        ("loaded", loaded(), 8, 1.6),
        ("near-far", Scenario { ebn0_db: 7.0, near_far_db: 25.0, ..Scenario::default() }, 8, 1.6),
        ("bpsk", Scenario { ebn0_db: 6.0, modulation: Modulation::Dbpsk, ..Scenario::default() }, 8, 1.6),
        ("carriers", Scenario { carrier_spread: 0.05, ..loaded() }, 8, 1.6),
        ("fading", Scenario { ebn0_db: 9.0, doppler: 5e-4, ..Scenario::default() }, 12, 2.2),
        ("fast fading", Scenario { ebn0_db: 9.0, doppler: 2e-3, ..Scenario::default() }, 24, 3.0),
        ("long code", Scenario { chips: 511, users: 12, ebn0_db: 4.0, ..Scenario::default() }, 2, 1.8),
    ];
    for (name, scenario, seeds, bar) in cases {
        let ratio = measure(&scenario, seeds, |_| {}).0;
        println!("{name}: {ratio}");
        assert!(ratio < bar, "{name}: {ratio}");
    }
}

#[test]
fn a_new_fit_in_fading_costs_no_symbol() {
    for seed in 0..8 {
        let (record, config) = scene(&Scenario { doppler: 1e-3, ebn0_db: 25.0, ..clean(seed) }, 2000);
        // A tone that starts asks for a new fit there.
        let tone =
            |i: usize| if i < 32 * 1024 { C32::ZERO } else { C32::cis((i % 64 * 7) as f32 * TAU / 64.0) };
        let samples: Vec<C32> = record.samples().iter().enumerate().map(|(i, x)| x + tone(i)).collect();
        let (bits, around) = (receive(&config, &cf32(&samples)).bits, 2 * 1000..2 * 1100);
        assert_eq!(bit_errors(&record.bits[0][around.clone()], &bits[around]), 0, "seed {seed}");
    }
}

#[test]
fn every_form_of_the_default_detects() {
    let forms: [fn(&mut UserConfig); 6] = [
        |user| user.detector.recursion = Recursion::Sg,
        |user| user.detector.target = Target::ConstantModulus,
        |user| user.detector.branch_rule = BranchRule::SnbS,
        |user| user.detector.order_selection = OrderSelection::AutoRank,
        |user| (user.detector.rank, user.detector.interpolator_taps) = (Some(3), Some(6)),
        |user| user.detector.max_branches = Some(1),
    ];
    for (index, form) in forms.into_iter().enumerate() {
        let ratio = measure(&loaded(), 4, form).0;
        assert!(ratio < 1.7, "form {index}: {ratio}");
    }
}

#[test]
fn snb_saves_branches_but_not_bits() {
    let (snb, branches) = measure(&loaded(), 8, |_| {});
    let (all, every) = measure(&loaded(), 8, |user| user.detector.branch_rule = BranchRule::All);
    assert_eq!(every, 8.0);
    assert!(branches <= 0.6 * every && snb <= 1.15 * all, "{branches} branches, {snb} against {all}");
    // The default's own rank, but asking for it keeps the branches adapting in fast fading.
    let fading =
        measure(&Scenario { doppler: 5e-4, ..Scenario::default() }, 4, |user| user.detector.rank = Some(5)).1;
    assert!(fading > 1.5 * branches, "{fading} branches while fading");
}

#[test]
fn the_rake_is_right_alone_and_loses_under_load() {
    let rake: fn(&mut UserConfig) = |user| user.detector.kind = DetectorKind::Rake;
    let alone = Scenario { users: 1, ebn0_db: 5.0, path_powers_db: vec![0.0], ..Scenario::default() };
    assert!(measure(&alone, 4, rake).0 < 1.4);
    assert!(measure(&loaded(), 4, rake).0 > 5.0);
}

#[test]
fn an_absent_user_never_locks() {
    for (users, ebn0_db) in [(2, 30.0), (8, 15.0), (24, 15.0)] {
        for seed in 0..4 {
            let (record, config) =
                scene(&Scenario { users, ebn0_db, starts: vec![u64::MAX], seed, ..loaded() }, 1200);
            let stats = receive(&config, &cf32(record.samples())).stats;
            assert!(stats.symbols >= 1200 && stats.locked_symbols == 0, "{users} users, seed {seed}");
        }
    }
}

#[test]
fn the_inputs_scale_does_not_matter() {
    let (record, config) = scene(&clean(1), 800);
    for gain in [1e-30, 1e-6, 1.0, 1e6, 1e30] {
        let scaled: Vec<_> = record.samples().iter().map(|x| x * gain).collect();
        let received = receive(&config, &cf32(&scaled));
        assert_eq!(received.bits[2..1600], record.bits[0][2..1600], "gain {gain}");
        assert!((received.stats.channel.iter().map(|tap| tap.norm_sqr()).sum::<f32>() - 1.0).abs() < 1e-3);
    }
}

#[test]
fn codes_may_be_very_short_very_long_or_complex() {
    let complex = Code::new(
        (0..37)
            .map(|n| barc::C32::cis(std::f32::consts::PI * (n * (n + 1) * 5 % 74) as f32 / 37.0))
            .collect(),
    );
    let cases = [
        (4, vec![], 1, vec![0.0]),
        (4096, vec![], 3, vec![0.0, -3.0]),
        (37, vec![complex.unwrap()], 3, vec![0.0, -3.0]),
    ];
    for (chips, codes, users, path_powers_db) in cases {
        let (record, config) = scene(&Scenario { chips, codes, users, path_powers_db, ..clean(2) }, 200);
        let received = receive(&config, &cf32(record.samples()));
        assert_eq!(received.bits[2..400], record.bits[0][2..400], "{chips} chips");
        assert!(received.stats.locked_fraction() > 0.95, "{chips} chips");
    }
}
