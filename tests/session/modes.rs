//! One suite of trust tests for every mode: flags, LLRs, the sync word's phase and the headline figures.

use std::ops::Range;

use barc::sim::{Record, Scenario};
use barc::{C32, FilterKind, Modulation, Reception, Session, SessionConfig, UserConfig};

use crate::signals::random_code;
use crate::{Received, cf32, clean, receive, scene};

#[derive(Clone, Copy, Debug)]
struct Mode {
    joint: bool,
    bursts: bool,
    antennas: usize,
    repeats: usize,
}

const PLAIN: Mode = Mode { joint: false, bursts: false, antennas: 1, repeats: 1 };
const MODES: [Mode; 9] = [
    PLAIN,
    Mode { antennas: 2, ..PLAIN },
    Mode { repeats: 3, ..PLAIN },
    Mode { joint: true, ..PLAIN },
    Mode { joint: true, antennas: 2, repeats: 3, ..PLAIN },
    Mode { bursts: true, ..PLAIN },
    Mode { bursts: true, antennas: 2, ..PLAIN },
    Mode { bursts: true, repeats: 3, ..PLAIN },
    Mode { bursts: true, joint: true, ..PLAIN },
];

impl Mode {
    /// A recording in which the first user is silent during the `dropouts`, and the settings for it.
    fn scene(
        self,
        scenario: Scenario,
        symbols: usize,
        dropouts: &[Range<usize>],
    ) -> (Record, SessionConfig, Vec<u8>) {
        let scenario = Scenario { antennas: self.antennas, repeats: self.repeats, ..scenario };
        let (record, mut config) = scene(&scenario, symbols);
        let others = Record::new(&Scenario { starts: vec![u64::MAX], ..scenario.clone() }, symbols).unwrap();
        let mut samples = record.samples().to_vec();
        for dropout in dropouts {
            let span = dropout.start * scenario.stride()..dropout.end * scenario.stride();
            samples[span.clone()].copy_from_slice(&others.samples()[span]);
        }
        (config.joint, config.llrs, config.soft_symbols) = (self.joint, true, true);
        config.users[0].reception = if self.bursts { Reception::Bursts } else { Reception::Continuous };
        config.users[0].sync_word.clone_from(&scenario.sync_word);
        for code in record.codes[1..].iter().filter(|_| self.joint) {
            let mut user: UserConfig = config.users[0].clone();
            user.code = code.clone();
            config.users.push(user);
        }
        (record, config, cf32(&samples))
    }

    /// The first user's output. Bursts are laid on the symbols that were sent, and are locked inside their edges.
    fn receive(self, config: &SessionConfig, bytes: &[u8]) -> Received {
        if !self.bursts {
            return receive(config, bytes);
        }
        let (user, mut session) = (&config.users[0], Session::new(config.clone()).unwrap());
        let (period, width) = (user.code.chips().len() * user.repeats, user.modulation.bits_per_symbol());
        let (count, mut all) = (bytes.len() / config.frame_bytes() / period + 4, Received::default());
        (all.bits, all.llrs) = (vec![0; count * width], vec![0.0; count * width]);
        (all.locked, all.resolved, all.soft) =
            (vec![false; count], vec![false; count], vec![C32::ZERO; count]);
        let bursts = [session.push(bytes), session.finish()].into_iter().flat_map(|output| output.bursts);
        for burst in bursts.filter(|burst| burst.user == 0) {
            let first = (burst.sample_index as usize + period / 2) / period;
            all.bits[first * width..][..burst.bits.len()].copy_from_slice(&burst.bits);
            all.llrs[first * width..][..burst.bits.len()].copy_from_slice(&burst.llrs);
            all.soft[first..][..burst.symbols].copy_from_slice(&burst.soft);
            all.resolved[first..][..burst.symbols].fill(burst.phase_resolved);
            // In doubt an edge includes a symbol, and the first is only the phase reference.
            all.locked[first..][2..burst.symbols - 1].fill(true);
        }
        Received { stats: session.user_stats().remove(0), ..all }
    }
}

/// The symbols that are locked and free of ambiguity, and yet wrong.
fn lies(record: &Record, got: &Received) -> Vec<usize> {
    let width = record.bits[0].len() / record.symbols.len();
    let is_wrong = |i: usize| got.bits[i * width..][..width] != record.bits[0][i * width..][..width];
    (1..record.symbols.len() - 2).filter(|&i| got.locked[i] && got.resolved[i] && is_wrong(i)).collect()
}

#[test]
fn an_absent_code_is_never_locked_and_has_no_figures() {
    for (seed, mode) in (0..).zip(MODES) {
        let (_, mut config, bytes) = mode.scene(clean(seed), 1200, &[]);
        config.users[0].code = random_code(100 + seed, 32);
        let stats = mode.receive(&config, &bytes).stats;
        assert_eq!((stats.locked_symbols, stats.bursts, stats.branch_symbols), (0, 0, 0), "{mode:?}");
        assert_eq!([stats.cm_error, stats.avg_branches], [0.0; 2], "{mode:?}");
    }
}

#[test]
fn around_a_dropout_every_locked_symbol_is_right() {
    let dropouts: Vec<_> = (0..8).map(|k| 900 + 230 * k..940 + 233 * k).collect();
    for (seed, mode) in (0..).zip(MODES) {
        let (record, config, bytes) = mode.scene(Scenario { ebn0_db: 20.0, ..clean(seed) }, 2900, &dropouts);
        let got = mode.receive(&config, &bytes);
        assert_eq!(lies(&record, &got), [0; 0], "{mode:?}");
        let is_far = |i: &usize| dropouts.iter().all(|it| !(it.start - 4..it.end + 4).contains(i));
        let missed = (4..2890).filter(is_far).filter(|&i| !got.locked[i]).count();
        assert!(missed < 30, "{mode:?}: {missed}");
    }
}

#[test]
fn llrs_agree_with_the_bits_and_foretell_their_errors() {
    for (seed, mode) in (0..).zip(MODES) {
        let ebn0_db = if mode.antennas > 1 { 3.0 } else { 6.0 };
        let weak = Scenario { users: 2, ebn0_db, modulation: Modulation::Dbpsk, ..clean(seed) };
        let (record, config, bytes) = mode.scene(weak, 12_000, &[]);
        let (got, mut wrong, mut told) = (mode.receive(&config, &bytes), 0.0, 0.0);
        for i in (1..11_990).filter(|&i| got.locked[i]) {
            assert!(got.llrs[i] == 0.0 || (got.llrs[i] < 0.0) == (got.bits[i] == 1), "{mode:?}");
            wrong += f32::from(got.bits[i] != record.bits[0][i]);
            told += 1.0 / (1.0 + got.llrs[i].abs().exp());
        }
        assert!(wrong > 10.0 && (0.4..2.0).contains(&(wrong / told)), "{mode:?}: {wrong} against {told}");
    }
}

#[test]
fn the_phase_outlasts_a_short_dropout_and_is_found_again_after_a_long_one() {
    let sync_word: Vec<u8> = (0..32).map(|bit| (0x1ACF_FC1D_u32 >> (31 - bit) & 1) as u8).collect();
    for (seed, mode) in (0..).zip(MODES) {
        let coherent = Scenario {
            modulation: Modulation::Qpsk,
            sync_word: sync_word.clone(),
            ebn0_db: 22.0,
            ..clean(seed)
        };
        let (record, config, bytes) = mode.scene(coherent, 2200, &[900..902, 1600..1660]);
        let got = mode.receive(&config, &bytes);
        // A burst has no flags of its own, so it covers the short dropout.
        let wrong = lies(&record, &got).into_iter().filter(|i| !mode.bursts || !(900..902).contains(i));
        assert_eq!(wrong.collect::<Vec<_>>(), [0; 0], "{mode:?}");
        assert!(
            !got.resolved[20..1595].contains(&false) && !got.resolved[1810..2190].contains(&false),
            "{mode:?}"
        );
        assert!(!got.resolved[1610..1655].contains(&true), "{mode:?}");
    }
}

#[test]
fn the_headline_figures_are_measurements_of_what_was_delivered() {
    for (seed, mode) in (0..).zip(MODES) {
        let (_, config, bytes) = mode.scene(Scenario { ebn0_db: 13.0, ..clean(seed) }, 2500, &[]);
        let Received { soft, locked, stats, .. } = mode.receive(&config, &bytes);
        let errors =
            soft.iter().zip(locked).filter(|it| it.1).map(|(z, _)| f64::from(z.norm_sqr() - 1.0).powi(2));
        let measured = errors.clone().sum::<f64>() / errors.count() as f64;
        assert!((stats.cm_error / measured - 1.0).abs() < 0.1, "{mode:?}: {measured} against {stats:?}");
        // For a unit symbol in noise of power σ², the mean (|z|² − 1)² is near 2σ².
        let expected = 2.0 * 10f64.powf(-stats.sinr_db.unwrap() / 10.0);
        assert!((0.6..1.6).contains(&(stats.recent_cm_error / expected)), "{mode:?}: {stats:?}");
        let filter =
            [(mode.bursts, FilterKind::Burst), (mode.joint, FilterKind::Joint), (true, FilterKind::Branches)];
        assert_eq!(stats.filter, filter.iter().find(|it| it.0).map(|it| it.1), "{mode:?}");
        assert_eq!((1.0..=8.0).contains(&stats.avg_branches), !mode.bursts, "{mode:?}: {stats:?}");
        assert!(stats.branch_symbols <= stats.symbols + 1, "{mode:?}: {stats:?}");
    }
}

#[test]
fn a_user_whom_only_joint_detection_locks_has_a_cm_error_and_no_branch_count() {
    let (_, config, bytes) =
        Mode { joint: true, ..PLAIN }.scene(Scenario { users: 40, ebn0_db: 13.0, ..clean(1) }, 1100, &[]);
    let mut session = Session::new(config).unwrap();
    session.push(&bytes);
    session.finish();
    let hidden: Vec<_> = session.user_stats().into_iter().filter(|user| user.branch_symbols == 0).collect();
    assert!(hidden.len() > 5 && hidden.iter().all(|user| user.locked_fraction() > 0.9));
    assert!(hidden.iter().all(|user| (0.01..0.5).contains(&user.cm_error) && user.recent_branches == 0.0));
}

#[test]
fn a_seek_drops_an_incomplete_sample_even_to_the_expected_index() {
    for mode in MODES {
        let (_, config, bytes) = mode.scene(clean(3), 700, &[]);
        let run = |stray: &[u8]| {
            let (mut session, (early, late)) =
                (Session::new(config.clone()).unwrap(), bytes.split_at(5000 * config.frame_bytes()));
            [
                session.push(early),
                session.push(stray),
                session.seek(5000).unwrap(),
                session.push(late),
                session.finish(),
            ]
        };
        assert!(run(&[1, 2, 3]) == run(&[]), "{mode:?}");
    }
}
