//! The memory that admission reserves for a session covers what it uses, whatever its settings.

use barc::sim::{Record, Scenario};
use barc::{C32, DetectorKind, FrontEndConfig, Reception, Session, SessionConfig, UserConfig};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use crate::{cf32, clean};

/// Larger sessions take too long to test.
const MOST_SAMPLES: u64 = 1_200_000;
const MOST_ELEMENTS: usize = 1100;

#[derive(Clone, Debug)]
struct Settings {
    scenario: Scenario,
    paths: usize,
    samples_per_chip: usize,
    joint: bool,
    acquire: bool,
    reception: Reception,
    detector: DetectorKind,
    acquisition_symbols: Option<usize>,
}

impl Settings {
    fn config(&self, record: &Record) -> SessionConfig {
        let user = |code: &barc::Code| {
            let mut user = UserConfig::new(code.clone());
            (user.paths, user.repeats, user.acquire) = (self.paths, self.scenario.repeats, self.acquire);
            (user.reception, user.detector.kind) = (self.reception, self.detector);
            user.acquisition_symbols = self.acquisition_symbols;
            user
        };
        let mut config = SessionConfig::new(record.codes.iter().map(user).collect());
        (config.joint, config.antennas) = (self.joint, self.scenario.antennas);
        config.front_end =
            (self.samples_per_chip > 1).then(|| FrontEndConfig::new(self.samples_per_chip as f64, 1.0));
        config
    }

    /// The estimates over what is kept and over the peak, for a signal that lasts twice as long as any delay.
    /// `None` if the settings are refused or too large.
    fn ratios(&self) -> Option<(f64, f64)> {
        let config = self.config(&Record::new(&self.scenario, 1).ok()?);
        config.validate().ok()?;
        let (samples, antennas) = (2 * config.acquisition_samples(), config.antennas);
        if samples * (antennas * config.users.len()) as u64 > MOST_SAMPLES
            || self.scenario.chips * antennas > MOST_ELEMENTS
        {
            return None;
        }
        let symbols = samples as usize / self.samples_per_chip / self.scenario.chips();
        let record = Record::new(&self.scenario, symbols + 2).ok()?;
        let held = record.samples().chunks(antennas).flat_map(|chip| chip.repeat(self.samples_per_chip));
        let (bytes, mut kept) = (cf32(&held.collect::<Vec<C32>>()), None);
        // Only the thread that counts is counted, so the users run on that one.
        let used = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
            allocation_counter::measure(|| {
                let session = kept.insert(Session::new(config.clone()).unwrap());
                bytes.chunks(65_536).for_each(|chunk| drop(session.push(chunk)));
            })
        });
        Some((
            config.resident_bytes() as f64 / used.bytes_current as f64,
            config.memory_bytes() as f64 / used.bytes_max as f64,
        ))
    }
}

prop_compose! {
    fn settings()(
        users in select(&[1, 1, 2, 6]),
        chips in select(&[4, 8, 31, 31, 64, 127, 400]),
        repeats in select(&[1, 1, 1, 3, 20, 1024]),
        antennas in select(&[1, 1, 1, 2, 8]),
        paths in select(&[1, 5, 9, 40]),
        samples_per_chip in select(&[1, 1, 2, 5, 20]),
        (joint, acquire) in any::<(bool, bool)>(),
        reception in select(&[Reception::Continuous, Reception::Continuous, Reception::Bursts, Reception::Both]),
        detector in select(&[DetectorKind::Barc, DetectorKind::Barc, DetectorKind::Rake, DetectorKind::BarcPaper, DetectorKind::Ccm]),
        acquisition_symbols in select(&[None, None, Some(32), Some(3000)]),
        doppler in select(&[0.0, 2e-3]),
    ) -> Settings {
        let scenario = Scenario { users, chips, repeats, antennas, doppler, ..clean(1) };
        Settings { scenario, paths, samples_per_chip, joint, acquire, reception, detector, acquisition_symbols }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, max_shrink_iters: 0, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn the_estimates_cover_what_is_allocated(settings in settings()) {
        let ratios = settings.ratios();
        prop_assume!(ratios.is_some());
        prop_assert!(ratios.is_some_and(|(kept, peak)| kept.min(peak) >= 1.0), "{ratios:?}");
    }
}

#[test]
fn the_estimates_of_usual_sessions_are_not_far_above() {
    for (chips, acquire, samples_per_chip) in
        [(31, false, 1), (31, true, 4), (127, true, 1), (255, false, 1), (1023, true, 2)]
    {
        let settings = Settings {
            scenario: Scenario { users: 1, chips, ..clean(1) },
            paths: 9,
            samples_per_chip,
            joint: false,
            acquire,
            reception: Reception::Continuous,
            detector: DetectorKind::Barc,
            acquisition_symbols: None,
        };
        let (kept, peak) = settings.ratios().unwrap();
        assert!((1.0..4.0).contains(&kept) && (1.0..4.0).contains(&peak), "{chips} chips: {kept}, {peak}");
    }
}
