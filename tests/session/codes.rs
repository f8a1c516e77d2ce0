//! Very long codes, symbols of many periods, and users on their own frequencies.

use barc::sim::{Radio, RadioSettings, Record, Scenario};
use barc::{C32, Code, FrontEndConfig, Modulation, Session, SessionConfig, UserConfig};

use crate::signals::{add, noise, random_code, swept};
use crate::{Received, cf32, clean, receive, scene};

#[test]
fn the_longest_code_is_found_and_detected() {
    let code = random_code(1, 32_768);
    let signs: Vec<f32> = noise(2, 26).iter().map(|x| x.re.signum()).collect();
    let mut samples = noise(3, 25 * 32_768);
    let sent: Vec<C32> =
        signs.iter().flat_map(|sign| code.chips().iter().map(move |chip| chip * sign)).collect();
    add(&mut samples, 0.04 / code.chips()[0].norm(), &sent[12_345..]);
    let mut user = UserConfig::new(code);
    (user.modulation, user.acquire, user.paths) = (Modulation::Dbpsk, true, 3);
    let received = receive(&SessionConfig::new(vec![user]), &cf32(&samples));
    let changes: Vec<u8> = signs.windows(2).map(|pair| u8::from(pair[0] != pair[1])).collect();
    assert_eq!((&received.bits[2..24], received.stats.code_phase_chips), (&changes[1..23], Some(20_423.0)));
}

/// 120 symbols, each of `repeats` periods of a 31-chip code at 8 dB a period.
fn repeated(repeats: usize, modulation: Modulation) -> (Record, SessionConfig, Vec<C32>) {
    let period = Code::named("gold:31:3").unwrap();
    let codes = vec![period];
    let ebn0_db = 8.0 + 10.0 * (repeats as f64 / modulation.bits_per_symbol() as f64).log10();
    let (record, mut config) =
        scene(&Scenario { users: 1, codes, repeats, ebn0_db, modulation, ..clean(4) }, 120);
    config.users[0].acquire = true;
    (config.llrs, config.soft_symbols) = (true, true);
    let samples = record.samples().to_vec();
    (record, config, samples)
}

#[test]
fn the_edges_of_repeated_periods_are_found_and_their_power_is_summed() {
    for (repeats, skipped, modulation) in [
        (20, 7, Modulation::Dbpsk),
        (20, 13, Modulation::Dbpsk),
        (5, 1, Modulation::Dqpsk),
        (2, 0, Modulation::Dqpsk),
    ] {
        let (record, config, samples) = repeated(repeats, modulation);
        let received = receive(&config, &cf32(&samples[skipped * 31 + 4..]));
        // A first symbol of which less than half is left has no entry.
        let (width, lost) = (modulation.bits_per_symbol(), usize::from(2 * skipped > repeats));
        assert_eq!(received.runs, [(0, 120 - lost)], "{repeats} periods");
        assert_eq!(
            received.bits[width..],
            record.bits[0][(1 + lost) * width..120 * width],
            "{repeats} periods"
        );
        assert_eq!((received.soft.len(), received.llrs.len()), (120 - lost, received.bits.len()));
        let gain = received.stats.sinr_db.unwrap() - 8.0 - 10.0 * (repeats as f64).log10();
        assert!(gain.abs() < 2.0 && received.stats.locked_fraction() > 0.98, "{repeats} periods: {gain} dB");
    }
}

#[test]
fn repeated_periods_resume_without_a_seam() {
    let (record, mut config, samples) = repeated(20, Modulation::Dbpsk);
    let bytes = cf32(&samples[7 * 31..]);
    let (mut first, mut received) = (Session::new(config.clone()).unwrap(), Received::default());
    bytes[..8 * 50_000].chunks(999).for_each(|chunk| received.take(first.push(chunk)));
    let last = first.suspend();
    let next = last.batches.last().unwrap().next;
    received.take(last);
    config.users[0].resume = Some(next);
    let start = next.sample_index - config.acquisition_samples();
    let mut second = Session::new(config).unwrap();
    second.seek(start).unwrap();
    received.take(second.push(&bytes[8 * start as usize..]));
    let received = received.finish(second);
    assert_eq!((received.runs, &received.bits[1..]), (vec![(0, 120)], &record.bits[0][1..120]));
}

#[test]
fn one_code_is_received_on_several_frequencies_at_once() {
    let (code, rate, centres) = (Code::named("gold:31:3").unwrap(), 20e6, [-7e6, 1.5e6, 6e6]);
    let records = [1, 2, 3].map(|seed| {
        Record::new(&Scenario { users: 1, codes: vec![code.clone()], ..clean(seed) }, 500).unwrap()
    });
    let mut samples = vec![C32::ZERO; 500 * 31 * 20];
    for (record, centre) in records.iter().zip(centres) {
        let signal = Radio::new(RadioSettings::new(rate, 1e6)).unwrap().push(record.samples());
        let carrier = swept(vec![(std::f64::consts::TAU * (centre + 900.0) / rate) as f32; signal.len()]);
        add(&mut samples, 1.0, &signal.iter().zip(carrier).map(|(x, turn)| x * turn).collect::<Vec<_>>());
    }
    let user = |centre: f64| {
        let mut user = UserConfig::new(code.clone());
        (user.acquire, user.center_frequency_hz) = (true, Some(centre));
        user
    };
    let mut config = SessionConfig::new(centres.map(user).into());
    config.front_end = Some(FrontEndConfig::new(rate, 1e6));
    let mut session = Session::new(config.clone()).unwrap();
    let outputs = [session.push(&cf32(&samples)), session.finish()];
    for (id, (record, stats)) in records.iter().zip(session.user_stats()).enumerate() {
        let batches = outputs.iter().flat_map(|output| &output.batches).filter(|batch| batch.user == id);
        assert_eq!(
            batches.flat_map(|batch| batch.bits.clone()).collect::<Vec<_>>()[4..990],
            record.bits[0][4..990]
        );
        assert!((stats.carrier_offset_hz.unwrap() - 900.0).abs() < 50.0, "{stats:?}");
    }
    config.users = vec![user(0.0)];
    let refusal = Session::new(config).unwrap().add_user(user(6e6)).unwrap_err();
    assert_eq!(refusal.field, "users[1].center_frequency_hz");
}
