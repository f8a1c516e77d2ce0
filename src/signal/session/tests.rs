use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::research::sim::{Record, Scenario, pack};
use crate::*;

fn record(symbols: usize) -> Record {
    Record::new(&Scenario { users: 3, ebn0_db: 18.0, ..Scenario::default() }, symbols).unwrap()
}

fn user(record: &Record, index: usize) -> UserConfig {
    UserConfig::new(record.codes[index].clone())
}

fn cf32(samples: &[C32]) -> Vec<u8> {
    pack(samples, SampleFormat::Cf32, 1.0)
}

/// One user's first symbol index, and its bits.
fn bits(outputs: &[Output], id: usize) -> (u64, Vec<u8>) {
    let batches = || outputs.iter().flat_map(|output| &output.batches).filter(|batch| batch.user == id);
    (batches().next().unwrap().first_index, batches().flat_map(|batch| batch.bits.clone()).collect())
}

#[test]
fn users_come_and_go_under_their_own_ids_and_change_nothing_for_the_others() {
    let record = record(2400);
    let bytes = cf32(record.samples());
    let mut alone = Session::new(SessionConfig::new(vec![user(&record, 1)])).unwrap();
    let expected = bits(&[alone.push(&bytes), alone.finish()], 0);

    let mut session = Session::new(SessionConfig::new(vec![user(&record, 0), user(&record, 1)])).unwrap();
    let (early, late) = bytes.split_at((1004 * 32 + 20) * 8);
    let mut outputs = vec![session.push(early)];
    let (last, stats) = session.remove_user(0).unwrap();
    assert_eq!(session.add_user(user(&record, 2)), Ok(2));
    assert!(session.remove_user(0).is_none());
    assert!(session.add_user(UserConfig { paths: 0, ..user(&record, 0) }).is_err());
    outputs.extend([last, session.push(late), session.finish()]);

    assert_eq!((session.user_ids(), session.config().users.len(), stats.symbols), (vec![1, 2], 2, 1003));
    assert_eq!(bits(&outputs, 0).1[2..], record.bits[0][2..2006]);
    assert_eq!(bits(&outputs, 1), expected);
    let (first, joined) = bits(&outputs, 2);
    assert_eq!((first, &joined[2..2700]), (1005, &record.bits[2][2012..4710]));
}

#[test]
fn each_loss_of_lock_has_its_reason() {
    let record = record(3000);
    let others = Record::new(
        &Scenario { users: 3, ebn0_db: 18.0, starts: vec![u64::MAX], ..Scenario::default() },
        3000,
    )
    .unwrap();
    let (before, after) = record.samples().split_at(1500 * 32);
    let cases = [
        (LossReason::Faded, others.samples()[1500 * 32..].to_vec()),
        (LossReason::Slipped, after[16..].to_vec()),
        (LossReason::Silent, vec![C32::ZERO; 1000 * 32]),
        (LossReason::Swamped, others.samples().iter().map(|x| x * 1e5).collect()),
    ];
    for (reason, after) in cases {
        let config = SessionConfig::new(vec![UserConfig { acquire: true, ..user(&record, 0) }]);
        let mut session = Session::new(config).unwrap();
        session.push(&cf32(before));
        assert_eq!(session.user_stats()[0].state, ReceiverState::Tracking);
        session.push(&cf32(&after));
        let stats = session.user_stats().remove(0);
        assert_eq!((stats.last_loss, stats.losses.into_keys().collect()), (Some(reason), vec![reason]));
        assert_eq!(stats.state == ReceiverState::Tracking, reason == LossReason::Slipped, "{reason}");
    }
}

#[test]
fn a_cancelled_search_stops_and_ends_the_session() {
    let record = record(3000);
    let mut session = Session::new(SessionConfig::new(vec![user(&record, 0)])).unwrap();
    let asked = Arc::new(AtomicUsize::new(0));
    let counter = asked.clone();
    session.set_checkpoint(move || counter.fetch_add(1, Ordering::Relaxed) >= 1);
    assert_eq!(
        [session.push(&cf32(record.samples())), session.finish()],
        [Output::default(), Output::default()]
    );
    assert!(asked.load(Ordering::Relaxed) < 5);
}

#[test]
fn a_setting_that_the_detector_does_not_read_is_warned_of() {
    let of = |kind| DetectorConfig { kind, ..DetectorConfig::default() };
    let cases = [
        (DetectorConfig { decimation: Decimation::Random, ..of(DetectorKind::Barc) }, Some("decimation")),
        (DetectorConfig { rank: Some(3), ..of(DetectorKind::Rake) }, Some("rank")),
        (DetectorConfig { target: Target::ConstantModulus, ..of(DetectorKind::BarcPaper) }, Some("target")),
        (DetectorConfig { snb_threshold: Some(2.0), ..of(DetectorKind::Ccm) }, Some("snb_threshold")),
        (DetectorConfig { rank: Some(3), ..of(DetectorKind::Barc) }, None),
        (DetectorConfig { forgetting_factor: Some(0.99), ..of(DetectorKind::Rake) }, None),
    ];
    for (detector, field) in cases {
        let config = SessionConfig::new(vec![UserConfig { detector, ..user(&record(1), 0) }]);
        assert_eq!(config.validate(), Ok(()));
        let fields: Vec<_> = config.warnings().into_iter().map(|warning| warning.field).collect();
        assert_eq!(fields, Vec::from_iter(field.map(|field| format!("users[0].detector.{field}"))));
    }
}
