use super::stage::{AdaptationRate, best_order};
use crate::research::sim::{Record, Scenario, bit_errors, pack};
use crate::settings::config::{BranchRule, DetectorConfig, SampleFormat, SessionConfig, UserConfig};
use crate::signal::detector::interface::FilterKind;
use crate::signal::output::UserStats;
use crate::signal::session::Session;

/// The first user's wrong bits, and its statistics.
fn receive(record: &Record, detector: DetectorConfig) -> (usize, UserStats) {
    let user = UserConfig { detector, ..UserConfig::new(record.codes[0].clone()) };
    let mut session = Session::new(SessionConfig::new(vec![user])).unwrap();
    let outputs = [session.push(&pack(record.samples(), SampleFormat::Cf32, 1.0)), session.finish()];
    let bits: Vec<u8> =
        outputs.into_iter().flat_map(|output| output.batches).flat_map(|batch| batch.bits).collect();
    (bit_errors(&record.bits[0], &bits), session.user_stats().remove(0))
}

#[test]
fn in_fast_fading_solving_for_the_filter_beats_adapting_it() {
    let (mut solved, mut adapted) = (0, 0);
    for seed in 0..6 {
        let record = Record::new(&Scenario { doppler: 2e-3, seed, ..Scenario::default() }, 2000).unwrap();
        solved += receive(&record, DetectorConfig::default()).0;
        // The default's own rank, but asking for it keeps the filter adaptive.
        adapted += receive(&record, DetectorConfig { rank: Some(5), ..DetectorConfig::default() }).0;
    }
    assert!(3 * solved < 2 * adapted, "{solved} errors against {adapted}");
}

#[test]
fn the_solved_filter_lasts_through_slow_fading_and_ends_on_a_still_channel() {
    for seed in 0..3 {
        let record = |doppler, symbols| {
            Record::new(&Scenario { doppler, seed, ..Scenario::default() }, symbols).unwrap()
        };
        let filter_after_fast_fading = |doppler| {
            let (fast, then) = (record(1e-3, 2000), record(doppler, 16_000));
            let mut session =
                Session::new(SessionConfig::new(vec![UserConfig::new(fast.codes[0].clone())])).unwrap();
            session.push(&pack(
                &[&fast.samples()[..2000 * 32], then.samples()].concat(),
                SampleFormat::Cf32,
                1.0,
            ));
            session.user_stats().remove(0).filter
        };
        assert_eq!(
            [0.0, 1e-4].map(filter_after_fast_fading),
            [Some(FilterKind::Branches), Some(FilterKind::Solved)],
            "seed {seed}"
        );
    }
}

#[test]
fn resting_on_a_still_channel_costs_few_errors_even_when_users_then_join() {
    let starts = [[0; 8], [22_000; 8]].concat();
    let record =
        Record::new(&Scenario { users: 16, ebn0_db: 9.0, starts, ..Scenario::default() }, 26_000).unwrap();
    let [resting, working] = [BranchRule::Snb, BranchRule::All]
        .map(|branch_rule| receive(&record, DetectorConfig { branch_rule, ..DetectorConfig::default() }).0);
    assert!(working > 50 && 10 * resting < 11 * working, "{resting} errors against {working}");
}

#[test]
fn the_branch_count_shows_how_hard_the_channel_is_and_counts_only_branches_that_work() {
    let stats = |doppler, rank| {
        let record = Record::new(&Scenario { doppler, ..Scenario::default() }, 6000).unwrap();
        receive(&record, DetectorConfig { rank, ..DetectorConfig::default() }).1
    };
    // The default's own rank, but asking for it keeps the branches adapting in fast fading.
    let [still, fading] = [0.0, 1e-3].map(|doppler| stats(doppler, Some(5)).recent_branches);
    assert!((1.0..3.0).contains(&still) && (2.0 * still..8.0).contains(&fading), "{still} and {fading}");
    let solved = stats(1e-3, None);
    assert_eq!((solved.filter, solved.recent_branches), (Some(FilterKind::Solved), 0.0));
    assert!(
        solved.branch_symbols < solved.locked_symbols / 10 && solved.recent_cm_error > 0.01,
        "{solved:?}"
    );
}

#[test]
fn the_memory_shrinks_with_lag_and_grows_without_unless_it_is_fixed() {
    let after = |lag: f32, forgetting_factor| {
        let mut adaptation = AdaptationRate::new(10.0, 500.0, 1.0, forgetting_factor);
        (0..2000).for_each(|_| adaptation.follow(lag, 32));
        adaptation.memory.round()
    };
    assert_eq!([after(0.5, None), after(0.0, None), after(0.5, Some(0.99))], [36.0, 8192.0, 100.0]);
}

#[test]
fn auto_rank_keeps_the_directions_that_remove_error() {
    assert_eq!(best_order([0.3, -0.1, 0.2, -0.05, 0.01].into_iter()), 3);
    assert_eq!(best_order([-0.1, -0.1].into_iter()), 1);
}
