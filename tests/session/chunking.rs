//! The output must not depend on how the bytes are cut, nor on who else is on the stream.

use std::sync::LazyLock;

use barc::sim::{RadioSettings, Scenario};
use barc::{SampleFormat, Session, SessionConfig, UserConfig};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::radio::recorded;
use crate::{Received, cf32, receive, scene};

/// Fading and a late start make the receiver acquire more than once.
static CASES: LazyLock<Vec<(SessionConfig, Vec<u8>, Received)>> = LazyLock::new(|| {
    let (record, mut config) =
        scene(&Scenario { doppler: 1e-3, starts: vec![300], ..Scenario::default() }, 1300);
    (config.soft_symbols, config.llrs) = (true, true);
    let mut cases = vec![(config.clone(), cf32(record.samples()))];
    for rate in [2.4e6, 9e6] {
        let settings =
            RadioSettings { clock_ppm: 50.0, carrier_hz: 3e3, dc: 0.1, ..RadioSettings::new(rate, 1e6) };
        let bytes = recorded(&record, settings, SampleFormat::Cs16, &mut config);
        cases.push((config.clone(), bytes));
    }
    let with_whole = |(mut config, bytes): (SessionConfig, Vec<u8>)| {
        let whole = receive(&config, &bytes);
        assert!(whole.stats.locked_symbols > 300);
        let mut other = UserConfig::new(record.codes[1].clone());
        other.acquisition_symbols = Some(96);
        config.users.push(other);
        (config, bytes, whole)
    };
    cases.into_iter().map(with_whole).collect()
});

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, rng_seed: RngSeed::Fixed(7), ..ProptestConfig::default() })]

    #[test]
    fn any_chunking_gives_the_same_output(
        case in 0..3usize,
        sizes in prop::collection::vec(prop_oneof![1..12usize, 1..3000usize, 1..200_000usize], 1..8),
    ) {
        let (config, bytes, whole) = &CASES[case];
        let (mut session, mut received) = (Session::new(config.clone()).unwrap(), Received::default());
        let mut rest = &bytes[..];
        for size in sizes.iter().cycle() {
            let (chunk, after) = rest.split_at(rest.len().min(*size));
            received.take(session.push(chunk));
            rest = after;
            if rest.is_empty() {
                break;
            }
        }
        prop_assert!(received.finish(session) == *whole);
    }
}
