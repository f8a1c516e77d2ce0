//! Several antennas used together.

use barc::sim::{Radio, RadioSettings, Record, Scenario, bit_errors};
use barc::{C32, FrontEndConfig, Session, SessionConfig, UserConfig};

use crate::signals::{add, noise};
use crate::{Received, cf32, receive};

const SYMBOLS: usize = 1200;

/// The first user's record, and what each antenna hears of `users` users through channels of its own.
fn heard(users: u64, antennas: u64, chips: usize, ebn0_db: f32) -> (Record, Vec<Vec<C32>>) {
    let sent = |seed| {
        let lone = Scenario {
            users: 1,
            chips,
            ebn0_db: 100.0,
            path_powers_db: vec![0.0],
            seed,
            ..Scenario::default()
        };
        Record::new(&lone, SYMBOLS).unwrap()
    };
    let mut records: Vec<Record> = (0..users).map(sent).collect();
    let hear = |antenna: u64| {
        let mut samples = vec![C32::ZERO; records[0].samples().len()];
        add(&mut samples, (0.5 * 10f32.powf(-ebn0_db / 10.0)).sqrt(), &noise(antenna, SYMBOLS * chips));
        for (user, record) in (0..).zip(&records) {
            for (delay, phase) in noise(100 + 10 * user + antenna, 2).into_iter().enumerate() {
                add(
                    &mut samples[2 * delay..],
                    C32::from_polar([0.85, 0.53][delay], phase.arg()),
                    record.samples(),
                );
            }
        }
        samples
    };
    let planes = (0..antennas).map(hear).collect();
    (records.swap_remove(0), planes)
}

fn interleaved(planes: &[Vec<C32>]) -> Vec<u8> {
    cf32(&(0..planes[0].len()).flat_map(|i| planes.iter().map(move |plane| plane[i])).collect::<Vec<_>>())
}

fn config(record: &Record, antennas: usize) -> SessionConfig {
    let mut config = SessionConfig::new(vec![UserConfig::new(record.codes[0].clone())]);
    config.antennas = antennas;
    config
}

fn errors(record: &Record, config: &SessionConfig, planes: &[Vec<C32>]) -> usize {
    let scored = 4..2 * SYMBOLS - 10;
    bit_errors(&record.bits[0][scored.clone()], &receive(config, &interleaved(planes)).bits[scored])
}

#[test]
fn more_antennas_separate_more_users_than_there_are_chips() {
    let (record, planes) = heard(20, 4, 16, 6.0);
    let [one, two, four] = [1, 2, 4].map(|count| errors(&record, &config(&record, count), &planes[..count]));
    assert!(one > 200 && two < one / 3 && four <= 4, "{one}, {two} and {four}");
}

#[test]
fn an_antenna_whose_noise_outweighs_the_user_is_not_taken_for_it() {
    let (record, mut planes) = heard(1, 2, 32, 6.0);
    planes[0] = noise(50, planes[1].len()).iter().map(|x| x * 1.2).collect();
    let (both, alone) =
        (errors(&record, &config(&record, 2), &planes), errors(&record, &config(&record, 1), &planes[1..]));
    assert!(both < 2 * alone + 10 && alone < 60, "{both} errors against {alone}");
}

#[test]
fn a_jammer_a_dead_antenna_or_unequal_gains_cost_only_one_antenna() {
    type Fault = fn(&mut [Vec<C32>]);
    let faults: [(&str, Fault); 6] = [
        ("jammer", |planes| {
            let jammer = noise(77, planes[0].len());
            planes
                .iter_mut()
                .zip(noise(78, 3))
                .for_each(|(plane, bearing)| add(plane, 18.0 * bearing, &jammer));
        }),
        ("dead", |planes| planes[0].fill(C32::ZERO)),
        ("only noise", |planes| planes[1] = noise(79, planes[0].len())),
        ("wired twice", |planes| planes[2] = planes[0].clone()),
        ("unequal", |planes| planes[1].iter_mut().for_each(|x| *x *= 1e3)),
        ("tiny", |planes| planes.iter_mut().flatten().for_each(|x| *x *= 1e-25)),
    ];
    for (name, fault) in faults {
        let (record, mut planes) = heard(6, 3, 32, 11.0);
        fault(&mut planes);
        let mut config = config(&record, 3);
        config.users[0].acquire = true;
        assert_eq!(errors(&record, &config, &planes), 0, "{name}");
    }
}

#[test]
fn antennas_pass_the_front_end_however_the_bytes_are_cut() {
    for (chips, antennas) in [(32, 2), (127, 3)] {
        let (record, planes) = heard(4, antennas, chips, 11.0);
        let radio = RadioSettings {
            clock_ppm: 30.0,
            carrier_hz: 2e3,
            start_chips: 3.4,
            ..RadioSettings::new(2.4e6, 1e6)
        };
        let planes: Vec<_> = planes.iter().map(|plane| Radio::new(radio).unwrap().push(plane)).collect();
        let mut config = config(&record, planes.len());
        config.front_end = Some(FrontEndConfig::new(2.4e6, 1e6));
        (config.users[0].acquire, config.users[0].max_carrier_offset_hz) = (true, 3e3);
        let bytes = interleaved(&planes);
        let whole = receive(&config, &bytes);
        assert_eq!(whole.bits[4..2380], record.bits[0][4..2380], "{chips} chips");
        assert_eq!(whole.stats.channel.len(), 9);

        let (mut session, mut cut) = (Session::new(config).unwrap(), Received::default());
        bytes.chunks(7001).for_each(|chunk| cut.take(session.push(chunk)));
        assert_eq!(session.input_stats().samples, planes[0].len() as u64);
        assert!(cut.finish(session) == whole);
    }
}
