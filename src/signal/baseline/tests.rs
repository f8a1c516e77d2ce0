use strum::VariantArray;

use super::adaptive::Origin;
use super::adaptive::testing::small_record;
use crate::DetectorKind::*;
use crate::Recursion::{Batch, Rls as LeastSquares, Sg};
use crate::research::sim::{Record, Scenario, bit_error_rate, pack};
use crate::settings::C32;
use crate::settings::config::{
    Decimation, DetectorConfig, FilterSharing, Modulation, OrderSelection, SessionConfig, UserConfig,
};
use crate::signal::choice::{Choice, is_trained};
use crate::signal::dsp::kernels::energy;
use crate::signal::dsp::rows::Rows;
use crate::signal::model::geometry::Geometry;
use crate::signal::model::signature::Signature;
use crate::signal::session::Session;

fn choose(user: &UserConfig) -> Result<Choice, crate::ConfigError> {
    Choice::new(user, Geometry::of(user))
}

fn user_of(record: &Record, modulation: Modulation, mut detector: DetectorConfig) -> UserConfig {
    if is_trained(detector.kind) {
        detector.training_bits = record.bits[0][..100 * modulation.bits_per_symbol()].to_vec();
    }
    UserConfig { modulation, detector, ..UserConfig::new(record.codes[0].clone()) }
}

fn decode(user: &UserConfig, samples: &[C32], gain: f32) -> (Vec<u8>, crate::UserStats) {
    let config = SessionConfig { soft_symbols: true, ..SessionConfig::new(vec![user.clone()]) };
    let mut session = Session::new(config).unwrap();
    let outputs = [session.push(&pack(samples, Default::default(), gain)), session.finish()];
    let batches = || outputs.iter().flat_map(|output| &output.batches);
    assert!(batches().flat_map(|batch| &batch.soft).all(|z| z.is_finite()), "{:?}", user.detector);
    (batches().flat_map(|batch| batch.bits.clone()).collect(), session.user_stats().remove(0))
}

fn rivals() -> impl Iterator<Item = DetectorConfig> {
    let both = [Ccm, Cmv, Mswf, Jio, Eig, MswfTrained]
        .into_iter()
        .flat_map(|kind| [(kind, LeastSquares), (kind, Sg)]);
    let all = both.chain([(Avf, LeastSquares), (Rls, LeastSquares), (Lms, Sg)]);
    all.map(|(kind, recursion)| DetectorConfig { kind, recursion, ..DetectorConfig::default() })
}

fn published() -> Vec<DetectorConfig> {
    let base = DetectorConfig { kind: BarcPaper, max_branches: Some(4), ..DetectorConfig::default() };
    let mut configs = vec![DetectorConfig { decimation: Decimation::Random, ..base.clone() }];
    configs.push(DetectorConfig {
        decimation: Decimation::Exhaustive,
        rank: Some(1),
        max_branches: None,
        ..base.clone()
    });
    for &filter_sharing in FilterSharing::VARIANTS {
        let base = DetectorConfig { filter_sharing, ..base.clone() };
        configs.extend([Sg, Batch].map(|recursion| DetectorConfig { recursion, ..base.clone() }));
        configs.extend(
            OrderSelection::VARIANTS
                .iter()
                .map(|&order_selection| DetectorConfig { order_selection, ..base.clone() }),
        );
    }
    configs
}

#[test]
fn every_rival_far_outdoes_the_rake_at_any_scale() {
    let record =
        Record::new(&Scenario { users: 14, carrier_spread: 0.01, ..Scenario::default() }, 1200).unwrap();
    let rate = |config: &DetectorConfig, gain: f32| {
        let (bits, _) = decode(&user_of(&record, Modulation::Dqpsk, config.clone()), record.samples(), gain);
        bit_error_rate(&record.bits[0], &bits)
    };
    let rake = rate(&DetectorConfig { kind: Rake, ..DetectorConfig::default() }, 1.0);
    for config in rivals() {
        let [tiny, huge] = [1e-6, 1e6].map(|gain| rate(&config, gain));
        assert!(
            tiny < rake / 3.0 && (tiny - huge).abs() < 2e-3,
            "{config:?}: {tiny} and {huge} against {rake}"
        );
    }
}

#[test]
fn training_resolves_a_coherent_phase() {
    for (seed, modulation) in (0..8).zip([Modulation::Qpsk, Modulation::Bpsk].into_iter().cycle()) {
        let scenario = Scenario { modulation, seed, carrier_spread: 0.01, ..Scenario::default() };
        let record = Record::new(&scenario, 800).unwrap();
        let user = user_of(&record, modulation, DetectorConfig { kind: Lms, ..DetectorConfig::default() });
        let rate = bit_error_rate(&record.bits[0], &decode(&user, record.samples(), 1.0).0);
        assert!(rate < 0.005, "seed {seed}: {rate}");
    }
}

#[test]
fn training_stays_in_step_across_silence() {
    let record = Record::new(&Scenario::default(), 1500).unwrap();
    let mut user =
        user_of(&record, Modulation::Dqpsk, DetectorConfig { kind: Lms, ..DetectorConfig::default() });
    user.detector.training_bits.clone_from(&record.bits[0]);
    let mut samples = record.samples().to_vec();
    samples[32 * 800..32 * 900].fill(C32::ZERO);
    let (bits, stats) = decode(&user, &samples, 1.0);
    assert!(bit_error_rate(&record.bits[0][2000..], &bits[2000..]) < 0.005);
    assert_eq!(stats.acquisitions, 1);
}

#[test]
fn zeros_and_spikes_leave_every_detector_working() {
    let record = small_record(900);
    let (code, windows) = (
        Signature::new(record.codes[0].chips(), Geometry { chips: 8, paths: 5, antennas: 1 }),
        record.windows(5),
    );
    let (zeros, spikes) = ([C32::ZERO; 12], [C32::new(1e30, -1e30); 12]);
    for config in rivals().filter(|config| !is_trained(config.kind)).chain(published()) {
        let user = UserConfig { paths: 5, ..user_of(&record, Modulation::Dqpsk, config) };
        let last_outputs = |interruptions: &[&[C32]]| {
            let (mut detector, mut outputs) = (
                choose(&user).unwrap().build_cold(&Origin::cold(&code, windows.row(0))).unwrap(),
                [C32::ZERO; 30],
            );
            for first in (0..900).step_by(30) {
                for window in interruptions {
                    detector.filter(Rows::new(window, 0, 12, 30), &mut outputs);
                    assert!(outputs.iter().all(|z| z.is_finite()));
                }
                detector.filter(windows.slice(first, 30), &mut outputs);
            }
            outputs
        };
        let undisturbed = last_outputs(&[]);
        assert!(energy(&undisturbed) > 3.0, "{:?}", user.detector);
        assert_eq!(last_outputs(&[&zeros, &spikes]), undisturbed, "{:?}", user.detector);
    }
}

#[test]
fn every_published_variant_reports_its_branches_and_orders() {
    let record = Record::new(&Scenario { users: 1, ebn0_db: 25.0, ..Scenario::default() }, 700).unwrap();
    for config in published() {
        let (bits, stats) =
            decode(&user_of(&record, Modulation::Dqpsk, config.clone()), record.samples(), 1.0);
        assert_eq!(bits.len(), 1400);
        if config.filter_sharing == FilterSharing::PerBranch {
            assert!(bit_error_rate(&record.bits[0], &bits) < 0.01, "{config:?}");
            assert!((1.0..=4.0).contains(&stats.avg_branches), "{config:?}: {stats:?}");
            assert!(
                (3..=6).contains(&stats.rank) && (2..=6).contains(&stats.interpolator_taps),
                "{config:?}"
            );
        }
    }
}

#[test]
fn a_setting_that_cannot_be_followed_is_refused_by_name() {
    let of = |kind| DetectorConfig { kind, ..DetectorConfig::default() };
    let exhaustive = DetectorConfig { decimation: Decimation::Exhaustive, ..of(BarcPaper) };
    let cases = [
        (32, of(Lms), "training_bits"),
        (32, DetectorConfig { training_bits: vec![0, 1], ..of(Ccm) }, "training_bits"),
        (32, DetectorConfig { recursion: Batch, ..of(Mswf) }, "recursion"),
        (32, DetectorConfig { rank: Some(4), ..of(Cmv) }, "rank"),
        (32, DetectorConfig { rank: Some(33), ..of(Jio) }, "rank"),
        (32, DetectorConfig { forgetting_factor: Some(0.9), ..of(Ccm) }, "forgetting_factor"),
        (32, DetectorConfig { max_branches: Some(41), ..of(BarcPaper) }, "max_branches"),
        (32, exhaustive.clone(), "decimation"),
        (
            32,
            DetectorConfig { rank: Some(2), filter_sharing: FilterSharing::PerBranch, ..exhaustive },
            "filter_sharing",
        ),
        (1023, of(Eig), "kind"),
    ];
    for (chips, detector, field) in cases {
        let user =
            UserConfig { detector, ..UserConfig::new(crate::Code::new(vec![C32::ONE; chips]).unwrap()) };
        assert_eq!(choose(&user).unwrap_err().field, field);
    }
}
