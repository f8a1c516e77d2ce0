//! The rows for the Viterbi decoder's speed and for a frame's delay.

use anyhow::ensure;
use barc::sim::{Framing, Scenario, Traffic, channel_bits, ideal_payloads};
use barc::{FrameFormat, Modulation, Reception, Session, SessionConfig, UserConfig};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::measure::{RUNS, Score, Times, cf32, figure, output};
use crate::peers::gnuradio_driver;

const SYNC_BITS: usize = 32;
const CRC_BYTES: usize = 2;

/// A 32-bit sync word, then the payload and a 16-bit CRC under the K = 7 code of rate 1/2.
pub fn format(payload_bytes: usize) -> anyhow::Result<FrameFormat> {
    let length = payload_bytes.to_string();
    Ok(FrameFormat::from_parts([
        ("sync-word", "0x1ACFFC1D"),
        ("payload-bytes", &length),
        ("fec", "conv:171,133"),
    ])?)
}

/// Has this user give only BPSK frames.
pub fn listen(user: &mut UserConfig, format: FrameFormat) {
    (user.modulation, user.reception, user.frame) = (Modulation::Bpsk, Reception::Frames, Some(format));
}

pub fn viterbi(score: &mut Score) -> anyhow::Result<()> {
    const FRAMES: usize = 4000;
    const BYTES: usize = 254;
    /// The noise's variance on symbols of ±1, at an Eb/N0 of 5 dB.
    const VARIANCE: f32 = 0.316;
    let (format, mut rng) = (format(BYTES)?, ChaCha8Rng::seed_from_u64(1));
    let sent = Vec::from_iter((0..FRAMES).map(|_| Vec::from_iter((0..BYTES).map(|_| rng.random::<u8>()))));
    let (mut llrs, mut soft_bits) = (Vec::new(), Vec::new());
    for payload in &sent {
        for (place, bit) in channel_bits(&format, payload)?.into_iter().enumerate() {
            let symbol = 1.0 - 2.0 * f32::from(bit) + VARIANCE.sqrt() * rng.sample::<f32, _>(StandardNormal);
            llrs.push(2.0 * symbol / VARIANCE);
            soft_bits.extend((place >= SYNC_BITS).then_some((128.0 - 48.0 * symbol) as u8));
        }
    }
    let (folder, frame_bits) = (tempfile::TempDir::new()?, 8 * (BYTES + CRC_BYTES));
    let [input, decoded] = ["soft", "decoded"].map(|name| folder.path().join(name));
    std::fs::write(&input, soft_bits)?;

    let (mut ours, mut theirs, mut delivered) = (f64::INFINITY, f64::INFINITY, 0);
    for _ in 0..RUNS {
        ours = ours.min(Times::of(|| delivered = ideal_payloads(&format, &llrs).len()).cpu);
        let mut peer = gnuradio_driver("gnuradio_viterbi.py");
        let printed = output(peer.arg(&input).arg(frame_bits.to_string()).arg(&decoded))?;
        theirs = theirs.min(printed.lines().last().unwrap_or_default().parse()?);
    }
    let is_right = |(bits, payload): &(&[u8], &Vec<u8>)| {
        bits.chunks(8)
            .map(|bits| bits.iter().fold(0, |byte, bit| byte << 1 | bit))
            .take(BYTES)
            .eq(payload.iter().copied())
    };
    let right = std::fs::read(decoded)?.chunks(frame_bits).zip(&sent).filter(is_right).count();
    for (name, seconds, frames) in
        [("barc, with its CRC and re-encoding", ours, delivered), ("GNU Radio's cc_decoder", theirs, right)]
    {
        let rate = (FRAMES * frame_bits) as f64 / seconds / 1e6;
        figure(name, format_args!("{rate:<9.1}Mbit/s   {frames} of {FRAMES} frames"));
        ensure!(10 * frames >= 9 * FRAMES, "{name} lost over a tenth of the frames");
    }
    score.at_least("times GNU Radio's cc_decoder", theirs / ours, 1.0);
    Ok(())
}

pub fn delay(score: &mut Score) -> anyhow::Result<()> {
    const SYMBOLS: usize = 60_000;
    let scenario = Scenario { users: 1, modulation: Modulation::Bpsk, ebn0_db: 6.0, ..Scenario::default() };
    let ccsds = FrameFormat::from_parts([("frame", "ccsds")])?;
    for (name, format) in
        [("8 bytes", format(8)?), ("32 bytes", format(32)?), ("128 bytes", format(128)?), ("CCSDS", ccsds)]
    {
        let framing = Framing { senders: 1, format, payloads: Vec::new(), duty: 0.5, spread_db: 0.0 };
        let mut traffic = Traffic::with_frames(&scenario, &framing, SYMBOLS as u64)?;
        let mut user = UserConfig::new(traffic.codes()[0].clone());
        listen(&mut user, framing.format);
        let (mut session, mut waits) = (Session::new(SessionConfig::new(vec![user]))?, Vec::new());
        for symbol in traffic.block(SYMBOLS).0.samples.chunks(scenario.chips()) {
            for frame in session.push(&cf32(symbol)).frames {
                let wait = session.input_stats().samples.saturating_sub(frame.end_sample_index);
                waits.push(wait as f64 / (frame.end_sample_index - frame.sample_index) as f64);
            }
        }
        ensure!(waits.len() >= 10, "{name}: only {} frames came", waits.len());
        score.at_most(
            &format!("{name}: longest wait after the end, in frames"),
            waits.into_iter().fold(0.0, f64::max),
            1.0,
        );
    }
    Ok(())
}
