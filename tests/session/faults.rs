//! What goes wrong in a stream, and the recovery from it.

use barc::sim::{Scenario, bit_errors};
use barc::{C32, ResumePoint, Session};

use crate::{Received, cf32, clean, receive, scene};

#[test]
fn a_disturbance_costs_only_its_own_symbols() {
    type Fault = fn(&mut [C32]);
    let faults: [(&str, Fault); 6] = [
        ("impulse", |after| after[0] = C32::new(1e7, 0.0)),
        ("largest float", |after| after[0] = C32::new(f32::MAX, f32::MIN)),
        ("not a number", |after| after[..64].fill(C32::new(f32::NAN, 0.0))),
        ("louder", |after| after.iter_mut().for_each(|x| *x *= 1e5)),
        ("quieter", |after| after.iter_mut().for_each(|x| *x *= 1e-5)),
        ("jammer", |after| {
            after.iter_mut().enumerate().for_each(|(i, x)| *x += 3.0 * C32::cis((i % 7) as f32 * 0.897_597_9))
        }),
    ];
    for (name, fault) in faults {
        let (record, config) = scene(&clean(3), 2402);
        let mut samples = record.samples().to_vec();
        fault(&mut samples[1000 * 32..]);
        let received = receive(&config, &cf32(&samples));
        let errors =
            |range: std::ops::Range<usize>| bit_errors(&record.bits[0][range.clone()], &received.bits[range]);
        assert_eq!((errors(2..2 * 990), errors(2 * 1030..2 * 2400)), (0, 0), "{name}");
        assert!(received.locked[1700..2400].iter().all(|&locked| locked), "{name}");
    }
}

#[test]
fn lock_follows_a_user_who_leaves_and_returns() {
    let (present, config) = scene(&clean(4), 4000);
    let absent = scene(&Scenario { starts: vec![u64::MAX], ..clean(4) }, 4000).0;
    let mut samples = present.samples().to_vec();
    samples[1000 * 32..2500 * 32].copy_from_slice(&absent.samples()[1000 * 32..2500 * 32]);
    let received = receive(&config, &cf32(&samples));
    assert!(received.locked[..990].iter().chain(&received.locked[3000..4000]).all(|&locked| locked));
    assert!(received.locked[1100..2200].iter().all(|&locked| !locked));
    assert_eq!(received.bits[6000..8000], present.bits[0][6000..8000]);
}

#[test]
fn a_burst_shorter_than_the_acquisition_buffer_is_caught() {
    for (seed, start, length) in
        [(1, 700, 160), (2, 2100, 160), (3, 30_011, 160), (4, 150, 160), (5, 900, 72)]
    {
        let lone = Scenario { users: 1, ebn0_db: 13.0, starts: vec![start as u64], ..clean(seed) };
        let (record, config) = scene(&lone, start + 1000);
        let noise = scene(&Scenario { starts: vec![u64::MAX], ..lone }, start + 1000).0;
        let end = (start + length) * 32;
        let received = receive(&config, &cf32(&[&record.samples()[..end], &noise.samples()[end..]].concat()));
        let burst = 2 * start + 2..2 * (start + length - 1);
        assert_eq!(bit_errors(&record.bits[0][burst.clone()], &received.bits[burst]), 0, "at {start}");
        let locked = received.stats.locked_symbols as usize;
        assert!(
            locked < length + 120 && (length < 160 || locked > length - 40),
            "at {start}: {locked} locked"
        );
    }
}

#[test]
fn silence_gives_unlocked_symbols_and_then_nothing_is_amiss() {
    let (record, config) = scene(&clean(5), 700);
    let signal = &record.samples()[..700 * 32];
    let received = receive(&config, &cf32(&[signal, &vec![C32::ZERO; 20_000 * 32], signal].concat()));
    assert_eq!(received.runs, [(0, 21_400)]);
    assert!(received.locked[702..20_699].iter().all(|&locked| !locked));
    assert_eq!(received.bits[2 * 20_702..2 * 21_399], record.bits[0][4..2 * 699]);
    assert!(received.stats.cm_error < 0.1);
}

#[test]
fn gaps_keep_the_symbol_numbering() {
    let (record, config) = scene(&clean(6), 3000);
    let bytes = cf32(&record.samples()[..3000 * 32]);
    for (resumed, runs) in [(1100 * 32 + 5, vec![(0, 3000)]), (2000 * 32 + 5, vec![(0, 1000), (2001, 999)])] {
        let (mut session, mut received) = (Session::new(config.clone()).unwrap(), Received::default());
        received.take(session.push(&bytes[..1000 * 32 * 8 + 3]));
        let output = session.seek(resumed).unwrap();
        assert_eq!(output.gap.map(|gap| (gap.sample_index, gap.samples)), Some((32_000, resumed - 32_000)));
        received.take(output);
        assert!(session.seek(resumed - 1).is_err());
        received.take(session.push(&bytes[resumed as usize * 8..]));
        let received = received.finish(session);
        assert_eq!(received.runs, runs);
        let tail = &received.bits[received.bits.len() - 1900..];
        assert_eq!(tail[..1898], record.bits[0][4100..5998]);
    }
}

#[test]
fn another_session_continues_without_a_seam() {
    let (record, mut config) = scene(&clean(7), 2000);
    let bytes = cf32(&record.samples()[..2000 * 32]);
    let (mut first, mut received) = (Session::new(config.clone()).unwrap(), Received::default());
    received.take(first.push(&bytes[..(900 * 32 + 3) * 8]));
    let last = first.suspend();
    let next = last.batches.last().unwrap().next;
    assert_eq!(next, ResumePoint { symbol_index: 899, sample_index: 899 * 32 });
    received.take(last);

    config.users[0].resume = Some(next);
    let start = next.sample_index - config.acquisition_samples() - 7;
    let mut second = Session::new(config).unwrap();
    second.seek(start).unwrap();
    received.take(second.push(&bytes[start as usize * 8..]));
    let received = received.finish(second);
    assert_eq!(received.runs, [(0, 2000)]);
    assert_eq!(received.bits[2..3998], record.bits[0][2..3998]);
}
