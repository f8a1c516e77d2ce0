//! Frames: what is delivered, what is not, and how they are passed on.

use std::f32::consts::TAU;

use barc::sim::{Radio, RadioSettings, Record, Scenario, pack};
use barc::{
    C32, Code, FilterKind, Frame, FrameFormat, FrontEndConfig, Modulation, Output, Reception, SampleFormat,
    Session, SessionConfig, UserConfig, UserStats,
};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

const SYNC_WORD: u32 = 0x1ACF_FC1D;
const TAPS: [u32; 2] = [0o171, 0o133];
/// Each CRC's width, polynomial and name, and the name of another as wide. All start from zero.
const CRCS: [(usize, u32, &str, &str); 3] = [
    (8, 0x07, "crc-8/smbus", "crc-8/gsm-a"),
    (16, 0x1021, "crc-16/xmodem", "crc-16/dect-x"),
    (24, 0x86_4CFB, "crc-24/lte-a", "crc-24/lte-b"),
];
/// In cycles per symbol.
const CARRIER: f32 = 0.02;
/// Each path's delay in chips and its amplitude.
const PATHS: [(usize, f32); 3] = [(0, 0.756), (1, 0.535), (3, 0.378)];

/// A sender, written apart from the crate's own, and its channel.
#[derive(Clone)]
struct Link {
    code: Code,
    modulation: Modulation,
    repeats: usize,
    /// Its place in `CRCS`.
    crc: usize,
    length_field: bool,
    endless: bool,
    frames: usize,
    /// The symbols between two frames, unless it is endless. They overlap if it is negative.
    rest: isize,
    /// Of the symbols, on each antenna.
    snr_db: f32,
    /// In cycles per symbol, how far the paths' carriers differ.
    doppler: f32,
    antennas: usize,
    talkers: usize,
    seed: u64,
}

struct Air {
    samples: Vec<C32>,
    /// Each frame's first chip and payload.
    sent: Vec<(usize, Vec<u8>)>,
    config: SessionConfig,
}

fn link(seed: u64) -> Link {
    Link {
        code: Code::named("gold:31:3").unwrap(),
        modulation: Modulation::Bpsk,
        repeats: 1,
        crc: 1,
        length_field: false,
        endless: false,
        frames: 5,
        rest: 150,
        snr_db: 2.0,
        doppler: 0.0,
        antennas: 1,
        talkers: 0,
        seed,
    }
}

fn bits_of(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|byte| (0..8).rev().map(move |k| byte >> k & 1)).collect()
}

impl Link {
    fn chips(&self) -> usize {
        self.code.chips().len() * self.repeats
    }

    fn format(&self, crc: &str) -> FrameFormat {
        FrameFormat::from_parts([
            ("sync-word", "0x1ACFFC1D"),
            ("sync-coding", if self.endless { "coded" } else { "uncoded" }),
            ("payload-bytes", if self.length_field { "60" } else { "16" }),
            ("length-field", if self.length_field { "8" } else { "none" }),
            ("crc", crc),
            ("fec", "conv:171,133"),
        ])
        .unwrap()
    }

    fn user(&self) -> UserConfig {
        let mut user = UserConfig::new(self.code.clone());
        (user.modulation, user.repeats) = (self.modulation, self.repeats);
        (user.reception, user.frame) = (Reception::Frames, Some(self.format(CRCS[self.crc].2)));
        user
    }

    /// One frame, from the encoder's `register` and the last symbol's `phase` on.
    fn symbols(&self, payload: &[u8], register: &mut u32, phase: &mut C32) -> Vec<C32> {
        let mut message =
            bits_of(&[&[payload.len() as u8][..usize::from(self.length_field)], payload].concat());
        let (sync, (width, polynomial, ..)) = (bits_of(&SYNC_WORD.to_be_bytes()), CRCS[self.crc]);
        let shift =
            |crc: u32, &bit: &u8| (crc << 1) ^ (polynomial * ((crc >> (width - 1) & 1) ^ u32::from(bit)));
        message.extend(&bits_of(&message.iter().fold(0, shift).to_be_bytes())[32 - width..]);
        let (mut bits, coded) = match self.endless {
            true => (Vec::new(), [sync, message].concat()),
            false => (sync, [message, vec![0; 6]].concat()),
        };
        for bit in coded {
            *register = *register >> 1 | u32::from(bit) << 6;
            bits.extend(TAPS.map(|taps| (*register & taps).count_ones() as u8 % 2));
        }
        let symbol = |bits: &[u8]| {
            let turn = C32::I.powu([[0, 1], [3, 2]][usize::from(bits[0])][usize::from(bits[bits.len() - 1])]);
            *phase = if self.modulation.is_differential() { *phase * turn } else { turn };
            *phase
        };
        bits.chunks(self.modulation.bits_per_symbol()).map(symbol).collect()
    }

    /// Adds `symbols` from this chip on, through paths with these phases in cycles.
    fn add(&self, symbols: &[C32], start: usize, phases: &[f32], samples: &mut Vec<C32>) {
        let (chips, antennas) = (self.chips(), self.antennas);
        samples.resize(samples.len().max((start + (symbols.len() + 4) * chips) * antennas), C32::ZERO);
        let code = || self.code.chips().iter().cycle().take(chips);
        for (at, chip) in (start..).zip(symbols.iter().flat_map(|it| code().map(move |chip| it * chip))) {
            for (tap, phase) in phases.iter().enumerate() {
                let (path, antenna) = (tap / antennas, tap % antennas);
                let carrier = f64::from(CARRIER + self.doppler * (path as f32 - 1.0));
                let cycles = (carrier * at as f64 / chips as f64).fract() as f32 + phase;
                let gain = C32::from_polar(PATHS[path].1 / (chips as f32).sqrt(), TAU * cycles);
                samples[(at + PATHS[path].0) * antennas + antenna] += gain * chip;
            }
        }
    }

    fn air(&self) -> Air {
        let (mut rng, chips) = (ChaCha8Rng::seed_from_u64(self.seed), self.chips());
        let (mut samples, mut sent, mut phases) = (Vec::new(), Vec::new(), Vec::new());
        let (mut start, mut register, mut phase) = (300 * chips + 7, 0, C32::ONE);
        for index in 0..self.frames {
            if !self.endless || index == 0 {
                phases = (0..PATHS.len() * self.antennas).map(|_| rng.random()).collect();
            }
            let bytes = if self.length_field { [1, 60, 9, 30][index % 4] } else { 16 };
            let payload: Vec<u8> = (0..bytes).map(|_| rng.random()).collect();
            if !self.endless {
                register = 0;
            }
            let symbols = self.symbols(&payload, &mut register, &mut phase);
            self.add(&symbols, start, &phases, &mut samples);
            sent.push((start, payload));
            start += symbols.len() * chips;
            if !self.endless {
                start = start.saturating_add_signed(self.rest * chips as isize + 9);
            }
        }
        if self.endless {
            self.add(&self.symbols(&[0], &mut register, &mut phase)[..16], start, &phases, &mut samples);
        }
        let deviation = (10_f32.powf(-self.snr_db / 10.0) / 2.0).sqrt();
        samples
            .iter_mut()
            .for_each(|x| *x += deviation * C32::new(rng.sample(StandardNormal), rng.sample(StandardNormal)));
        if self.talkers > 0 {
            let scenario = Scenario {
                users: self.talkers,
                chips,
                ebn0_db: 60.0,
                seed: self.seed,
                ..Scenario::default()
            };
            let talk = Record::new(&scenario, samples.len() / chips + 1).unwrap();
            samples.iter_mut().zip(talk.samples()).for_each(|(x, talk)| *x += 2.0 * talk);
        }
        let mut config = SessionConfig::new(vec![self.user()]);
        config.antennas = self.antennas;
        Air { samples, sent, config }
    }
}

fn cf32(samples: &[C32]) -> Vec<u8> {
    pack(samples, SampleFormat::Cf32, 1.0)
}

fn frames_of(outputs: impl IntoIterator<Item = Output>) -> Vec<Frame> {
    outputs.into_iter().flat_map(|output| output.frames).collect()
}

fn receive(config: &SessionConfig, bytes: &[u8]) -> (Vec<Frame>, UserStats) {
    let mut session = Session::new(config.clone()).unwrap();
    (frames_of([session.push(bytes), session.finish()]), session.user_stats().remove(0))
}

/// The frames are these and no others, in order, each as near to its start as paths may lie apart.
fn assert_are(frames: &[Frame], sent: &[(usize, Vec<u8>)], samples_per_chip: f64, what: &str) {
    let starts: Vec<_> = frames.iter().map(|it| it.sample_index as f64 / samples_per_chip).collect();
    let right = |(index, (start, payload)): (usize, &(usize, Vec<u8>))| {
        frames[index].payload == *payload && (starts[index] - *start as f64).abs() <= 8.0
    };
    let wanted: Vec<_> = sent.iter().map(|it| it.0).collect();
    assert!(
        frames.len() == sent.len() && sent.iter().enumerate().all(right),
        "{what}: {starts:?} for {wanted:?}"
    );
}

fn endless(seed: u64) -> Link {
    Link { endless: true, frames: 8, ..link(seed) }
}

/// One of each way in which frames are held back.
fn kinds() -> [(&'static str, Air); 4] {
    let mut overlapping = Link { rest: -150, snr_db: 6.0, ..link(32) }.air();
    overlapping.config.joint = true;
    [
        ("fixed", link(30).air()),
        ("length field", Link { length_field: true, snr_db: 4.0, ..link(31) }.air()),
        ("joint", overlapping),
        ("endless", endless(33).air()),
    ]
}

#[test]
fn frames_of_every_kind_are_delivered() {
    let cases = [
        ("at 1 dB", Link { snr_db: 1.0, ..link(1) }),
        ("QPSK", Link { modulation: Modulation::Qpsk, snr_db: 5.0, ..link(2) }),
        ("DBPSK", Link { modulation: Modulation::Dbpsk, snr_db: 4.5, ..link(3) }),
        ("DQPSK", Link { modulation: Modulation::Dqpsk, snr_db: 7.5, ..link(4) }),
        ("without noise", Link { snr_db: 200.0, ..link(5) }),
        ("back to back", Link { rest: 0, ..link(6) }),
        ("length field", Link { length_field: true, snr_db: 3.0, ..link(7) }),
        ("fading", Link { doppler: 3e-3, snr_db: 8.0, ..link(8) }),
        ("two antennas, 3 dB weaker", Link { antennas: 2, snr_db: -1.0, ..link(9) }),
        ("repeats", Link { repeats: 5, frames: 3, ..link(10) }),
        ("among talkers", Link { talkers: 4, snr_db: 5.0, ..link(11) }),
        ("Barker", Link { code: Code::named("barker:11").unwrap(), snr_db: 4.0, ..link(12) }),
        ("endless at 1 dB", Link { snr_db: 1.0, ..endless(13) }),
        ("endless QPSK", Link { modulation: Modulation::Qpsk, snr_db: 5.0, ..endless(14) }),
        ("endless DQPSK", Link { modulation: Modulation::Dqpsk, snr_db: 8.0, ..endless(15) }),
        ("endless without noise", Link { snr_db: 200.0, ..endless(16) }),
        ("endless, length field", Link { length_field: true, ..endless(17) }),
        ("endless, fading", Link { doppler: 3e-3, snr_db: 8.0, ..endless(18) }),
        ("endless on antennas", Link { antennas: 2, snr_db: -1.0, ..endless(19) }),
        ("endless among talkers", Link { talkers: 4, snr_db: 5.0, ..endless(20) }),
    ];
    for (what, link) in cases {
        let Air { samples, sent, config } = link.air();
        let (frames, stats) = receive(&config, &cf32(&samples));
        assert_are(&frames, &sent, 1.0, what);
        assert_eq!((stats.frames, stats.failed_frames), (sent.len() as u64, 0), "{what}");
    }
}

#[test]
fn a_frame_through_the_front_end_has_its_time_level_carrier_and_sinr() {
    for link in [link(21), endless(22)] {
        let Air { mut samples, sent, mut config } = Link { snr_db: 4.0, ..link }.air();
        samples.resize(samples.len() + 24, C32::ZERO);
        let settings = RadioSettings { carrier_hz: -20e3, clock_ppm: 60.0, ..RadioSettings::new(2.4e6, 1e6) };
        let bytes = pack(&Radio::new(settings).unwrap().push(&samples), SampleFormat::Cs16, 0.1);
        (config.format, config.front_end) = (SampleFormat::Cs16, Some(FrontEndConfig::new(2.4e6, 1e6)));
        config.users[0].max_carrier_offset_hz = 25e3;
        let (frames, stats) = receive(&config, &bytes);
        assert_are(&frames, &sent, 2.4 / (1.0 + 60e-6), "front end");
        for frame in &frames {
            assert_eq!(frame.time_seconds, Some(frame.sample_index as f64 / 2.4e6));
            let carrier_hz = -20e3 + f64::from(CARRIER) * 1e6 / 31.0;
            assert!((frame.carrier_offset_hz.unwrap() - carrier_hz).abs() < 30.0, "{frame:?}");
            // A symbol of unit energy has a power of 1/31, and is packed at a tenth of its amplitude.
            assert!(
                (frame.level_db + 14.9 + 20.0).abs() < 1.5 && (frame.sinr_db - 4.0).abs() < 2.0,
                "{frame:?}"
            );
        }
        assert_eq!(stats.corrected_errors, frames.iter().map(|it| it.corrected_errors as u64).sum::<u64>());
        // For z = t + n, E(|z|² − 1)² = 2σ² + 2σ⁴.
        let variance = 10_f64.powf(-stats.sinr_db.unwrap() / 10.0);
        assert!((stats.cm_error / (2.0 * variance * (1.0 + variance)) - 1.0).abs() < 0.4, "{stats:?}");
        assert!(stats.corrected_errors > 0 && stats.filter == Some(FilterKind::Burst), "{stats:?}");
    }
}

#[test]
fn a_wrong_crc_gives_failed_frames_and_a_wrong_code_gives_nothing() {
    for link in [Link { snr_db: 25.0, ..link(23) }, Link { snr_db: 25.0, ..endless(24) }] {
        let Air { samples, sent, mut config } = link.air();
        config.users[0].frame = Some(link.format(CRCS[link.crc].3));
        let (frames, stats) = receive(&config, &cf32(&samples));
        assert_eq!((frames.len(), stats.failed_frames), (0, sent.len() as u64));
        config.users[0] = Link { code: Code::named("gold:31:4").unwrap(), ..link }.user();
        let (frames, stats) = receive(&config, &cf32(&samples));
        assert_eq!((frames.len(), stats.failed_frames), (0, 0));
    }
}

#[test]
fn joint_detection_finds_a_frame_under_a_stronger_one() {
    let weak = Link { frames: 1, snr_db: 4.0, ..link(25) };
    let strong = Link { code: Code::named("gold:31:9").unwrap(), snr_db: 200.0, seed: 26, ..weak.clone() };
    let (mut air, other) = (weak.air(), strong.air());
    air.samples.resize(air.samples.len() + 1000, C32::ZERO);
    air.samples[1000..].iter_mut().zip(&other.samples).for_each(|(x, other)| *x += 30.0 * other);
    (air.config.users, air.config.joint) = (vec![weak.user(), strong.user()], true);
    let (frames, _) = receive(&air.config, &cf32(&air.samples));
    assert_are(
        &frames,
        &[air.sent[0].clone(), (other.sent[0].0 + 1000, other.sent[0].1.clone())],
        1.0,
        "joint",
    );
    assert_eq!([frames[0].user, frames[1].user], [0, 1]);
}

#[test]
fn frames_do_not_depend_on_the_chunks_and_come_soon() {
    for (what, Air { samples, sent, config }) in kinds() {
        let (bytes, mut session) = (cf32(&samples), Session::new(config.clone()).unwrap());
        let longest = 31 * if what == "length field" { 1052 } else { 332 };
        let mut frames = Vec::new();
        for chunk in bytes.chunks(1001) {
            for frame in session.push(chunk).frames {
                let delay = session.input_stats().samples - frame.end_sample_index;
                assert!(
                    delay < longest * if config.joint { 4 } else { 1 + u64::from(what == "endless") },
                    "{what}: {delay}"
                );
                frames.push(frame);
            }
        }
        frames.extend(session.finish().frames);
        assert_are(&frames, &sent, 1.0, what);
        assert_eq!(frames, receive(&config, &bytes).0, "{what}");
    }
}

#[test]
fn each_frame_comes_once_through_a_resume() {
    for (what, Air { samples, sent, config }) in kinds() {
        for (cut, suspends) in (1..8).map(|k| (k * samples.len() / 8, k % 2 == 0)) {
            let mut first = Session::new(config.clone()).unwrap();
            let mut outputs = vec![first.push(&cf32(&samples[..cut]))];
            outputs.extend(suspends.then(|| first.suspend()));
            let progress =
                outputs.iter().flat_map(|it| &it.frame_progress).last().map_or(0, |it| it.sample_index);
            assert!(cut as u64 - progress <= config.acquisition_samples(), "{what}");
            let (mut config, from) = (config.clone(), progress.saturating_sub(config.acquisition_samples()));
            config.users[0].resume_frames = Some(progress);
            let mut second = Session::new(config).unwrap();
            outputs.extend([
                second.seek(from).unwrap(),
                second.push(&cf32(&samples[from as usize..])),
                second.finish(),
            ]);
            assert_are(&frames_of(outputs), &sent, 1.0, &format!("{what}, cut at {cut}"));
        }
    }
}

#[test]
fn frames_go_on_after_a_long_gap() {
    for link in [link(27), endless(28)] {
        let Air { samples, sent, config } = link.air();
        let (cut, resumed) = (sent[1].0 + 2000, sent[2].0 + 2000);
        let mut session = Session::new(config).unwrap();
        let before = [session.push(&cf32(&samples[..cut])), session.seek(resumed as u64).unwrap()];
        let after = [session.push(&cf32(&samples[resumed..])), session.finish()];
        assert_are(
            &frames_of(before.into_iter().chain(after)),
            &[&sent[..1], &sent[3..]].concat(),
            1.0,
            "gap",
        );
    }
}

#[test]
fn a_user_who_comes_and_goes_gets_the_frames_between() {
    for (what, Air { samples, sent, mut config }) in kinds() {
        let (user, (added, removed)) = (config.users[0].clone(), (sent[0].0 + 1500, sent[4].0 + 2000));
        config.users[0].code = Code::named("gold:31:7").unwrap();
        let mut session = Session::new(config).unwrap();
        let mut outputs = vec![session.push(&cf32(&samples[..added]))];
        let id = session.add_user(user).unwrap();
        outputs.push(session.push(&cf32(&samples[added..removed])));
        let (last, stats) = session.remove_user(id).unwrap();
        outputs.extend([last, session.push(&cf32(&samples[removed..])), session.finish()]);
        // The last one but one is still in the air where frames overlap.
        let whole = &sent[1..if what == "joint" { 3 } else { 4 }];
        assert_are(&frames_of(outputs), whole, 1.0, what);
        assert_eq!(stats.frames, whole.len() as u64);
    }
}

#[test]
fn extreme_samples_give_no_frame_and_cost_no_later_one() {
    for (what, Air { samples, sent, config }) in kinds() {
        let tone = |i: usize| C32::cis(0.3 * i as f32);
        let faults: [&dyn Fn(usize) -> C32; 5] = [
            &|_| C32::ZERO,
            &|_| C32::new(f32::MAX, f32::NAN),
            &|i| tone(i * i % 1013) * 1e-35,
            &|i| tone(i * i % 1013) * if i % 4000 < 300 { 1e30 } else { 1.0 },
            &tone,
        ];
        let mut all: Vec<C32> = faults.iter().flat_map(|fault| (0..20_000).map(fault)).collect();
        all.extend(&samples[..sent[0].0].repeat(2));
        let sent: Vec<_> = sent.into_iter().map(|(start, payload)| (start + all.len(), payload)).collect();
        all.extend(samples);
        assert_are(&receive(&config, bytemuck::cast_slice(&all)).0, &sent, 1.0, what);
    }
}

#[test]
fn the_memory_estimate_covers_what_frames_use() {
    for (what, Air { samples, config, .. }) in kinds() {
        let bytes = cf32(&samples);
        let used = allocation_counter::measure(|| {
            let mut session = Session::new(config.clone()).unwrap();
            bytes.chunks(65_536).for_each(|chunk| drop(session.push(chunk)));
        });
        let ratio = config.memory_bytes() as f64 / used.bytes_max as f64;
        assert!(ratio >= 1.0 && (config.joint || ratio < 8.0), "{what}: {ratio}");
    }
}

#[test]
fn frames_need_a_format_that_fits() {
    let refused = |user: UserConfig| SessionConfig::new(vec![user]).validate().unwrap_err().field;
    let mut user = link(0).user();
    user.frame = None;
    assert_eq!(refused(user), "users[0].frame");
    assert_eq!(
        refused(Link { repeats: 1000, length_field: true, ..link(0) }.user()),
        "users[0].frame.payload_bytes"
    );
}

/// The frames that were sent and received, and those that were not sent.
fn right_and_false(Air { samples, sent, config }: &Air) -> (usize, usize) {
    let (frames, _) = receive(config, &cf32(samples));
    let right = frames.iter().filter(|frame| sent.iter().any(|it| it.1 == frame.payload)).count();
    (right, frames.len() - right)
}

#[test]
#[ignore = "takes minutes; it gives the figures of docs/frames.md"]
fn figures_of_sensitivity() {
    for snr_db in [-2.0, -1.0, 0.0, 1.0] {
        let counts =
            [link(40), endless(41)].map(|link| right_and_false(&Link { snr_db, frames: 400, ..link }.air()));
        println!("{snr_db} dB: right and false of 400 frames that end, and of 400 endless ones: {counts:?}");
        assert!(snr_db < 1.0 || counts.iter().all(|it| it.0 >= 390));
    }
}

#[test]
#[ignore = "takes minutes; it gives the figures of docs/frames.md"]
fn figures_of_false_frames() {
    for (crc, (width, _, _, other_crc)) in CRCS.into_iter().enumerate() {
        let ours = Link { crc, frames: 1000, rest: 0, snr_db: 10.0, ..link(42) };
        let heard_as = |sender: Link, user: UserConfig| {
            let mut air = sender.air();
            air.config.users[0] = user;
            let (right, wrong) = right_and_false(&air);
            right + wrong
        };
        let mut misconfigured = ours.user();
        misconfigured.frame = Some(ours.format(other_crc));
        let noise = heard_as(Link { snr_db: -60.0, frames: 3000, ..ours.clone() }, ours.user());
        let other_code =
            heard_as(Link { code: Code::named("gold:31:4").unwrap(), ..ours.clone() }, ours.user());
        let other_format = heard_as(Link { endless: true, ..ours.clone() }, ours.user());
        let wrong_crc = heard_as(ours.clone(), misconfigured);
        let (right, too_weak) = right_and_false(&Link { snr_db: -2.0, ..ours }.air());
        println!(
            "CRC-{width}: noise {noise}, other code {other_code}, other format {other_format}, wrong CRC {wrong_crc}, \
             at -2 dB {too_weak} beside {right} right"
        );
        assert!(noise + other_code + other_format == 0 && wrong_crc + too_weak <= (10_000 >> width) + 1);
    }
}
