use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::convolutional::ConvolutionalCodec;
use super::viterbi::{METRIC_PER_NAT, Viterbi};
use super::*;
use crate::settings::frame::tests::parse;
use crate::settings::frame::{Crc, Fec, FrameFormat};

const CODES: [&str; 9] = [
    "none",
    "conv:7,5",
    "conv:15,-17",
    "conv:171,-133",
    "conv:171,133:101,110",
    "conv:247,371:10,11",
    "conv:133,171,165",
    "conv:753,561",
    "conv:765,671,513,473",
];
const MESSAGES: [&str; 6] = [
    "payload-bytes 20",
    "payload-bytes 40 length-field 8 crc crc-32 whitening pn9",
    "payload-bits 101 crc crc-21/can-fd crc-start sync-word precoding nrzm",
    "payload-bytes 30 reed-solomon dual whitening ccsds precoding nrzm",
    "payload-bytes 9 length-field 16 reed-solomon conventional interleaving 5 crc crc-5/usb",
    "payload-bytes 12 crc crc-82/darc whitening lfsr:x^23+x^18+1",
];
const SYNC_BITS: usize = 32;

fn framed(parts: &str) -> FrameFormat {
    parse(&format!("sync-word 0x1ACFFC1D {parts}")).unwrap()
}

fn payload(format: &FrameFormat, rng: &mut ChaCha8Rng) -> Vec<u8> {
    let bits = match format.length_bits {
        0 => format.payload_bits,
        _ => 8 * rng.random_range(1..=format.payload_bytes()),
    };
    pack(&Vec::from_iter((0..bits).map(|_| rng.random_range(0..2))))
}

/// BPSK's LLRs in white noise.
fn received(bits: &[u8], es_n0_db: f32, rng: &mut ChaCha8Rng) -> Vec<f32> {
    let mean = 4.0 * 10f32.powf(es_n0_db / 10.0);
    let llr = |&bit: &u8| {
        let radius = (-4.0 * mean * (1.0 - rng.random::<f32>()).ln()).sqrt();
        mean * (1.0 - 2.0 * f32::from(bit)) + radius * (std::f32::consts::TAU * rng.random::<f32>()).cos()
    };
    bits.iter().map(llr).collect()
}

fn errors(llrs: &[f32], bits: &[u8]) -> usize {
    llrs.iter().zip(bits).filter(|&(&llr, &bit)| (llr < 0.0) != (bit == 1)).count()
}

/// A level at which the format's frames arrive, with channel errors if it can correct any.
fn workable_db(code: &str) -> f32 {
    if code == "none" { 11.0 } else { 5.5 }
}

/// Each frame's payload and first channel bit, and all the channel bits.
fn transmission(format: &FrameFormat, frames: usize, rng: &mut ChaCha8Rng) -> (Vec<(Vec<u8>, u64)>, Vec<u8>) {
    let (mut encoder, mut sent, mut bits) = (Encoder::new(format), Vec::new(), Vec::new());
    for _ in 0..frames {
        let (payload, start) = (payload(format, rng), bits.len() as u64);
        bits.extend(encoder.encode(&payload).unwrap());
        sent.push((payload, start));
    }
    bits.extend(encoder.finish());
    (sent, bits)
}

fn stream(format: &FrameFormat, llrs: &[f32], chunk: usize) -> (Vec<StreamFrame>, u64) {
    let mut decoder = StreamDecoder::new(format);
    let mut frames = Vec::from_iter(llrs.chunks(chunk).flat_map(|chunk| decoder.push(chunk)));
    frames.extend(decoder.finish());
    (frames, decoder.failed_frames())
}

fn payloads(frames: &[StreamFrame]) -> Vec<&[u8]> {
    frames.iter().map(|frame| &frame.decoded.payload[..]).collect()
}

#[test]
fn known_vectors_hold() {
    let sent = |parts: &str, payload: &[u8]| {
        pack(&Encoder::new(&framed(parts)).encode(payload).unwrap()[SYNC_BITS..])
    };
    assert_eq!(
        sent("payload-bytes 2 fec conv:171,133", b"Hi"),
        [0x3B, 0x28, 0x29, 0xDA, 0x55, 0x7D, 0xDD, 0x12, 0xBB, 0x70]
    );
    assert_eq!(sent("payload-bytes 5 whitening ccsds", &[0; 5])[..5], [0xFF, 0x48, 0x0E, 0xC0, 0x9A]);
    assert_eq!(sent("payload-bytes 5 whitening pn9", &[0; 5])[..5], [0xFF, 0xE1, 0x1D, 0x9A, 0xED]);
    assert_eq!(sent("payload-bytes 1 precoding nrzm", &[0b1001_1010])[0], 0b1110_1100);
    assert_eq!(sent("length-field 16", b"Hi")[..4], *b"\0\x02Hi");
    assert_eq!(sent("payload-bytes 9 crc crc-32", b"123456789")[9..], [0x26, 0x39, 0xF4, 0xCB]);
    // The parities are libfec's.
    let ramp = Vec::from_iter(0..223);
    assert_eq!(sent("reed-solomon dual", &ramp)[223..231], [0x4F, 0xFB, 0x92, 0xDD, 0x55, 0x7E, 0xC6, 0x7F]);
    assert_eq!(
        sent("reed-solomon conventional", &ramp)[223..231],
        [0x2F, 0xBD, 0x4F, 0xB4, 0x74, 0x84, 0x94, 0xB9]
    );
}

#[test]
fn every_crc_sends_the_catalogues_check_value() {
    for crc in Crc::all() {
        let bits =
            Encoder::new(&framed(&format!("payload-bytes 9 crc {crc}:be"))).encode(b"123456789").unwrap();
        let value = bits[SYNC_BITS + 72..].iter().fold(0, |value, &bit| value << 1 | u128::from(bit));
        assert_eq!(value, crc.algorithm.check, "{crc}");
    }
}

#[test]
fn sbas_rotates_its_preamble_and_checks_it() {
    let format = parse("frame sbas fec none").unwrap();
    let (_, bits) = transmission(&format, 4, &mut ChaCha8Rng::seed_from_u64(1));
    assert_eq!(Vec::from_iter(bits.chunks(250).map(|bits| number(&bits[..8]))), [0x53, 0x9A, 0xC6, 0x53]);
    for message in bits.chunks(250) {
        let divide = |rest: u32, &bit: &u8| (rest << 1 | u32::from(bit)) ^ ((rest >> 23) * 0x186_4CFB);
        assert_eq!(message.iter().fold(0, divide), 0);
    }
}

#[test]
fn a_payload_that_does_not_fit_is_refused() {
    let problem =
        |parts: &str, payload: &[u8]| Encoder::new(&framed(parts)).encode(payload).unwrap_err().problem;
    assert_eq!(problem("payload-bytes 2", &[1]), "has 1 bytes; the frame takes 2");
    assert_eq!(problem("length-field 8", &[]), "has 0 bytes; the frame takes 1 to 255");
    assert!(problem("payload-bits 6 crc crc-24q", &[2]).contains("make the last 2 zero"));
}

#[test]
fn every_terminated_format_makes_the_round_trip() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for code in CODES.iter().chain(&["ldpc:128,64", "ldpc:256,128", "ldpc:512,256"]) {
        for message in MESSAGES {
            let format = framed(&format!("{message} fec {code}"));
            let (payload, mut decoder) = (payload(&format, &mut rng), BlockDecoder::new(&format));
            let bits = Encoder::new(&format).encode(&payload).unwrap().split_off(SYNC_BITS);
            assert_eq!(bits.len(), format.coded_bits(payload.len()));
            let llrs = received(&bits, workable_db(code), &mut rng);
            assert_eq!(decoder.payload_bytes(&llrs[..decoder.header_bits()]), Some(payload.len()));
            let decoded = decoder.decode(&llrs, payload.len(), 1).unwrap_or_else(|| panic!("{format:?}"));
            assert_eq!((&decoded.payload, &decoded.channel_bits), (&payload, &bits));
            assert_eq!(decoded.corrected_bits, errors(&llrs, &bits));
            let posteriors = decoder.posteriors(&llrs, payload.len()).unwrap();
            assert_eq!((posteriors.len(), errors(&posteriors, &bits)), (bits.len(), 0), "{format:?}");
            assert_eq!(decoder.decode(&llrs[1..], payload.len(), 1), None);
        }
    }
}

#[test]
fn every_endless_format_is_found_at_any_phase_and_sign() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    for code in CODES {
        for message in MESSAGES {
            let format = framed(&format!("{message} fec {code} sync-coding coded"));
            let (sent, bits) = transmission(&format, 4, &mut rng);
            let (skipped, inverted) = (rng.random_range(50..70), rng.random::<bool>());
            let bits = Vec::from_iter(bits[skipped..].iter().map(|bit| bit ^ u8::from(inverted)));
            let (frames, failed) = stream(&format, &received(&bits, workable_db(code), &mut rng), 1000);
            let got = frames.iter().map(|it| (it.decoded.payload.clone(), it.bit_index + skipped as u64));
            assert_eq!((&Vec::from_iter(got)[..], failed), (&sent[1..], 0), "{format:?}");
            for frame in frames {
                assert!(
                    bits[frame.bit_index as usize..].starts_with(&frame.decoded.channel_bits),
                    "{format:?}"
                );
                assert!(frame.inverted == inverted || message.contains("nrzm"));
            }
        }
    }
}

/// Against every code word of a short message.
#[test]
fn lists_and_posteriors_are_exact() {
    const BITS: usize = 8;
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    for (name, es_n0_db) in CODES.into_iter().flat_map(|name| [(name, -3.0), (name, 20.0)]) {
        let Ok(Fec::Convolutional(code)) = name.parse() else { panic!("{name}") };
        let (codec, mut viterbi) = (ConvolutionalCodec::new(&code), Viterbi::new(&code));
        let steps = BITS + viterbi.memory;
        let word = |byte: u8| codec.encode(&unpack(&[byte, 0])[..steps], 0, &mut 0);
        let llrs = received(&word(0xA7), es_n0_db, &mut rng);
        let likelihood = |bits: &[u8]| {
            let terms =
                bits.iter().zip(&llrs).map(|(&bit, &llr)| (1 - 2 * i16::from(bit)) * viterbi::quantize(llr));
            f32::from(terms.sum::<i16>()) / METRIC_PER_NAT
        };
        let mut words = Vec::from_iter((0..=255).map(word).map(|bits| (likelihood(&bits), bits)));
        words.sort_by(|a, b| b.0.total_cmp(&a.0));
        viterbi.restart(true);
        viterbi.advance(&codec.depuncture(&llrs, 0, steps, false));

        let mut listed = Vec::new();
        let (_, place) = list::search(&viterbi, 0, 0, 100, |bits| {
            listed.push(likelihood(&codec.encode(bits, 0, &mut 0)));
            (listed.len() == 100).then_some(())
        })
        .unwrap();
        assert_eq!(listed, Vec::from_iter(words[..100].iter().map(|word| word.0)), "{name}");
        assert_eq!((place.rank, place.gap), (99, words[0].0 - words[99].0));

        for (index, llr) in codec.puncture(&viterbi.posteriors()).into_iter().enumerate() {
            let best = |bit| words.iter().find(|word| word.1[index] == bit).map(|word| word.0);
            if let (Some(zero), Some(one)) = (best(0), best(1)) {
                assert_eq!(llr, zero - one, "{name}");
            }
        }
    }
}

#[test]
fn frame_errors_are_near_theory_and_a_list_lessens_them() {
    const FRAMES: usize = 1500;
    let lost = |parts: &str, eb_n0_db: f32, list_size: usize| {
        let (format, mut rng) = (framed(parts), ChaCha8Rng::seed_from_u64(5));
        let (mut encoder, mut decoder) = (Encoder::new(&format), BlockDecoder::new(&format));
        let is_lost = |_: &usize| {
            let payload = payload(&format, &mut rng);
            let llrs = received(&encoder.encode(&payload).unwrap()[SYNC_BITS..], eb_n0_db - 3.01, &mut rng);
            decoder.decode(&llrs, payload.len(), list_size).is_none_or(|it| it.payload != payload)
        };
        (0..FRAMES).filter(is_lost).count() as f64 / FRAMES as f64
    };
    // The union bound, 272 Σ a(d) Q(√(d Eb/N0)) with a(10, 12, …) = 11, 38, 193, 1331, 7275, 40406, is 0.027.
    let plain = lost("payload-bytes 32 fec conv:171,133", 3.0, 1);
    assert!((0.01..0.027).contains(&plain), "{plain}");
    assert!(lost("payload-bytes 32 fec conv:171,133", 3.0, 16) < plain / 5.0);
    assert!(lost("payload-bytes 30 fec ldpc:512,256", 3.0, 1) < plain / 5.0);
}

#[test]
fn reed_solomon_corrects_sixteen_bytes_of_each_word_and_no_more() {
    let mut rng = ChaCha8Rng::seed_from_u64(6);
    let format = framed("reed-solomon dual interleaving 2");
    let (payload, mut decoder) = (payload(&format, &mut rng), BlockDecoder::new(&format));
    let bits = Encoder::new(&format).encode(&payload).unwrap().split_off(SYNC_BITS);
    for start in (0..=510 - 32).step_by(2) {
        for (burst, expected) in [(32, Some((payload.clone(), 32))), (33, None)] {
            let mut llrs = Vec::from_iter(bits.iter().map(|&bit| 4.0 - 8.0 * f32::from(bit)));
            (start..start + burst).for_each(|byte| llrs[8 * (byte % 510) + rng.random_range(0..8)] *= -1.0);
            let decoded = decoder.decode(&llrs, payload.len(), 1);
            assert_eq!(decoded.map(|it| (it.payload, it.corrected_bytes)), expected);
        }
    }
}

#[test]
fn silence_is_no_frame_and_wild_llrs_do_no_harm() {
    for code in ["none", "conv:171,133", "ldpc:128,64"] {
        let format = framed(&format!("payload-bytes 6 crc crc-24/lte-a fec {code}"));
        let bits = Encoder::new(&format).encode(b"barc!\n").unwrap().split_off(SYNC_BITS);
        let mut decoder = BlockDecoder::new(&format);
        for nothing in [0.0, f32::NAN] {
            assert_eq!(decoder.decode(&vec![nothing; bits.len()], 6, 64), None);
        }
        let llrs = Vec::from_iter(bits.iter().map(|&bit| (0.5 - f32::from(bit)) * f32::INFINITY));
        assert_eq!(decoder.decode(&llrs, 6, 1).unwrap().payload, b"barc!\n");
        assert!(decoder.posteriors(&llrs, 6).unwrap().iter().all(|llr| llr.is_finite()));
    }
}

#[test]
fn a_slip_or_a_change_of_sign_costs_only_its_frame() {
    for parts in ["frame ccsds", "frame sbas", "frame ccsds fec conv:171,133:101,110"] {
        let (format, mut rng) = (parse(parts).unwrap(), ChaCha8Rng::seed_from_u64(7));
        let (sent, bits) = transmission(&format, 7, &mut rng);
        let mut llrs = received(&bits, 5.0, &mut rng);
        // So early that Reed–Solomon could correct the frame into its inverse.
        llrs[sent[4].1 as usize + 150..].iter_mut().for_each(|llr| *llr = -*llr);
        llrs.remove((sent[1].1 + sent[2].1) as usize / 2);
        let (frames, failed) = stream(&format, &llrs, 77);
        assert_eq!(payloads(&frames), [0, 2, 3, 5, 6].map(|index| &sent[index].0[..]), "{parts}");
        assert!((2..=4).contains(&failed), "{parts}: {failed}");
    }
}

#[test]
fn a_frame_that_is_due_needs_only_a_rough_sync_word() {
    let (format, mut rng) = (parse("frame ccsds fec none").unwrap(), ChaCha8Rng::seed_from_u64(8));
    let (sent, mut bits) = transmission(&format, 3, &mut rng);
    for (_, start) in [&sent[0], &sent[2]] {
        bits[*start as usize..][..8].iter_mut().for_each(|bit| *bit ^= 1);
    }
    let (frames, _) = stream(&format, &received(&bits, 12.0, &mut rng), 500);
    assert_eq!(payloads(&frames), [&sent[1].0, &sent[2].0]);
}

#[test]
fn a_list_saves_frames_of_an_endless_code() {
    let mut rng = ChaCha8Rng::seed_from_u64(9);
    let (sent, bits) = transmission(&parse("frame sbas").unwrap(), 200, &mut rng);
    let llrs = received(&bits, -1.0, &mut rng);
    let [plain, listed] =
        ["frame sbas list-size 1", "frame sbas"].map(|it| stream(&parse(it).unwrap(), &llrs, 999).0);
    assert!(listed.len() >= plain.len() + 15, "{} against {}", listed.len(), plain.len());
    assert!(listed.iter().all(|frame| sent.contains(&(frame.decoded.payload.clone(), frame.bit_index))));
}

#[test]
fn a_stream_has_bounded_delay_and_memory_and_noise_gives_nothing() {
    let (format, mut rng) = (parse("frame sbas").unwrap(), ChaCha8Rng::seed_from_u64(10));
    let mut decoder = StreamDecoder::new(&format);
    let noise = Vec::from_iter((0..100_000).map(|_| rng.random_range(-4.0..4.0)));
    let kept = allocation_counter::measure(|| assert_eq!(decoder.push(&noise), [])).bytes_current;
    assert!(kept < 100_000 && decoder.failed_frames() == 0, "{kept}");
    let (sent, bits) = transmission(&format, 6, &mut rng);
    let mut delays = Vec::new();
    for (pushed, llr) in (noise.len() + 1..).zip(received(&bits, 6.0, &mut rng)) {
        delays.extend(decoder.push(&[llr]).iter().map(|frame| pushed - frame.bit_index as usize - 500));
    }
    assert!(delays.len() >= sent.len() - 2 && delays.iter().all(|&delay| delay <= decoder.delay_bits()));
    assert!(decoder.delay_bits() < 500);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(24))]

    #[test]
    fn chunking_does_not_change_a_stream(
        code in prop::sample::select(&CODES[..6]),
        message in prop::sample::select(&MESSAGES),
        chunk in 1..700usize,
        es_n0_db in -2f32..8.0,
        seed: u64,
    ) {
        let format = framed(&format!("{message} fec {code} sync-coding coded"));
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let llrs = received(&transmission(&format, 5, &mut rng).1, es_n0_db, &mut rng);
        prop_assert_eq!(stream(&format, &llrs, chunk), stream(&format, &llrs, llrs.len()));
    }
}
