use std::fs::File;

use proptest::prelude::*;

use super::{Contents, Folder, assert_refused, floats, open, ramp, read};
use crate::SampleFormat::{Cf32, Cs16, Cu8, Rs16};
use crate::tools::source::{Event, fuzz};

fn chunk(id: &str, body: &[u8]) -> Vec<u8> {
    let padding = &[0][..body.len() % 2];
    [&header(id, body.len() as u32), body, padding].concat()
}

fn header(id: &str, size: u32) -> Vec<u8> {
    [id.as_bytes(), &size.to_le_bytes()].concat()
}

fn format_fields(tag: u16, channels: u16, bits: u16) -> Vec<u8> {
    let frame = channels * bits / 8;
    let rates = [48_000, 48_000 * u32::from(frame)].map(u32::to_le_bytes);
    let [tag, channels, frame, bits] = [tag, channels, frame, bits].map(u16::to_le_bytes);
    [&tag, &channels, rates.as_flattened(), &frame, &bits].concat()
}

fn format(tag: u16, channels: u16, bits: u16) -> Vec<u8> {
    chunk("fmt ", &format_fields(tag, channels, bits))
}

fn riff(chunks: &[Vec<u8>]) -> Vec<u8> {
    chunk("RIFF", &[b"WAVE".to_vec(), chunks.concat()].concat())
}

fn read_wav(file: &[u8], flags: &str) -> Contents {
    read(Folder::new().write("a.wav", file), flags)
}

#[test]
fn every_depth_reads_as_i_and_q() {
    let half = floats(&[0.5, -0.5]);
    let cases = [
        (1, 8, vec![192, 64], Cu8, vec![192, 64]),
        (1, 16, vec![1, 2, 3, 4], Cs16, vec![1, 2, 3, 4]),
        (1, 24, vec![0, 0, 0x40, 0, 0, 0xC0], Cf32, half.clone()),
        (1, 32, vec![0, 0, 0, 0x40, 0, 0, 0, 0xC0], Cf32, half.clone()),
        (3, 32, half.clone(), Cf32, half.clone()),
        (3, 64, [0.5f64, -0.5].map(f64::to_le_bytes).concat(), Cf32, half),
    ];
    for (tag, bits, stored, expected_format, expected) in cases {
        let extension = [&[22, 0, bits as u8, 0, 3, 0, 0, 0, tag as u8][..], &[0; 15]].concat();
        let extensible = chunk("fmt ", &[format_fields(0xFFFE, 2, bits), extension].concat());
        for format in [format(tag, 2, bits), extensible] {
            let all = read_wav(&riff(&[format, chunk("data", &stored.repeat(20))]), "");
            assert_eq!((all.info.format, all.info.sample_rate_hz), (expected_format, Some(48e3)));
            assert_eq!((all.samples, all.warnings), (expected.repeat(20), String::new()), "{bits} bits");
        }
    }
}

#[test]
fn one_channel_is_real_and_four_are_two_pairs() {
    assert_eq!(read_wav(&riff(&[format(1, 1, 16), chunk("data", &ramp(8))]), "").info.format, Rs16);
    let file = riff(&[format(1, 4, 8), chunk("data", &ramp(8))]);
    assert_eq!(read_wav(&file, "--channel 1").samples, [2, 3, 6, 7]);
    assert_refused(Folder::new().write("a.wav", file), "", "--channel 0 to 1");
}

#[test]
fn stereo_may_be_two_real_channels() {
    let file = riff(&[format(1, 2, 16), chunk("data", &ramp(8))]);
    for (flags, samples) in [
        ("--channel 1", vec![2, 3, 6, 7]),
        ("--format rs16 --channel 0", vec![0, 1, 4, 5]),
        ("--antennas 2", ramp(8)),
    ] {
        let all = read_wav(&file, flags);
        assert_eq!((all.info.format, all.samples), (Rs16, samples), "{flags}");
    }
    assert!(read_wav(&file, "--channel 0").warnings.contains("--format rs16"));
}

#[test]
fn files_are_joined_by_cat_or_by_name_unless_they_differ() {
    let part = |bits, data: &[u8]| riff(&[format(1, 2, bits), chunk("data", data)]);
    let (folder, data) = (Folder::new(), ramp(80));
    let [first, second] = [part(16, &data[..40]), part(16, &data[40..])];
    for between in [Vec::new(), [&b"TAG"[..], &[0; 125]].concat(), b"APETAGEX and so on".into()] {
        let all = read_wav(&[first.clone(), between, second.clone()].concat(), "");
        assert_eq!((all.samples, all.warnings), (ramp(80), String::new()));
    }
    let all = read_wav(&[first.clone(), part(8, &data)].concat(), "");
    assert!(all.samples == ramp(40) && all.warnings.contains("another WAV follows"));
    let all = read(folder.write("a0.wav", first), &folder.write("a1.wav", second).display().to_string());
    assert_eq!((all.samples, all.info.total_samples), (data, Some(20)));
}

fn interleaved_chunks() -> Vec<u8> {
    let mut chunks = vec![chunk("auxi", &ramp(165)), format(1, 2, 16)];
    for part in ramp(120).chunks(40) {
        chunks.extend([chunk("kiwi", &[7; 10]), chunk("data", part)]);
    }
    chunks.push(chunk("LIST", b"INFOtitle"));
    riff(&chunks)
}

#[test]
fn other_chunks_are_skipped_wherever_they_lie() {
    let all = read_wav(&interleaved_chunks(), "");
    assert_eq!((all.samples, all.warnings), (ramp(120), String::new()));
}

#[test]
fn a_tag_after_the_last_chunk_is_not_samples() {
    for tag in
        [[&b"TAG"[..], &[0; 125]].concat(), b"ID3\x03\0\0\0\0\0\0".into(), b"APETAGEX and so on".into()]
    {
        let all = read_wav(&[riff(&[format(1, 2, 16), chunk("data", &ramp(40))]), tag].concat(), "");
        assert_eq!((all.samples, all.warnings), (ramp(40), String::new()));
    }
}

#[test]
fn rf64_takes_its_size_from_ds64() {
    let sizes = chunk("ds64", &[&[200u64, 100, 25].map(u64::to_le_bytes).concat()[..], &[0; 4]].concat());
    let start = [header("RF64", u32::MAX), b"WAVE".into(), sizes, format(1, 2, 16)].concat();
    let all = read_wav(&[start, header("data", u32::MAX), ramp(100), chunk("LIST", &[1; 20])].concat(), "");
    assert_eq!((all.samples, all.warnings), (ramp(100), String::new()));
}

#[test]
fn wrong_sizes_lose_no_samples() {
    let file = |stated| [riff(&[format(1, 2, 16), header("data", stated)]), ramp(100)].concat();
    let whole = [u32::MAX, 0x7FFF_F000, 0x7FFF_EFFC, 0x8000_0000, 144, 136].map(|stated| (stated, ""));
    for (stated, warning) in [(0, "too few"), (40, "too few"), (400, "300 bytes")].into_iter().chain(whole) {
        let all = read_wav(&file(stated), "");
        assert_eq!(all.samples, ramp(100), "{stated}");
        assert!(all.warnings.contains(warning) && all.warnings.is_empty() == warning.is_empty());
    }
}

#[test]
fn a_size_that_wrapped_at_4_gib_is_unwrapped() {
    // The samples past the stated size look like a chunk, and would be skipped as one.
    let samples = [ramp(8), chunk("LIST", &[9; 8])].concat();
    let (folder, start) = (Folder::new(), riff(&[format(1, 2, 16), header("data", 8)]));
    let path = folder.write("a.wav", [&start[..], &samples].concat());
    File::options().write(true).open(&path).unwrap().set_len(start.len() as u64 + (1 << 32) + 8).unwrap();
    let mut buffer = [0; 24];
    assert_eq!(open(&path, "").unwrap().read(&mut buffer).unwrap(), Event::Data(24));
    assert_eq!(buffer[..], samples);
}

#[test]
fn contradictions_are_refused_with_the_cause_unless_a_flag_settles_them() {
    let folder = Folder::new();
    let with = |format| folder.write("a.wav", riff(&[format, chunk("data", &ramp(48))]));
    let altered = |at: usize| {
        let mut fields = format_fields(1, 2, 16);
        fields[at] += 1;
        with(chunk("fmt ", &fields))
    };
    assert_refused(altered(12), "", "5-byte frame");
    assert_refused(altered(8), "", "give the true --sample-rate");
    assert_eq!(read(altered(8), "--sample-rate 1M").info.sample_rate_hz, Some(1e6));
    assert_refused(with(format(7, 2, 8)), "", "WAV format 7");
    assert_refused(with(format(1, 3, 8)), "", "3 channels");
    assert_refused(with(Vec::new()), "", "no fmt chunk");
    let all = read(with(format(1, 2, 16)), "--format cu8 --sample-rate 96k");
    assert_eq!((all.info.format, all.info.sample_rate_hz), (Cu8, Some(96e3)));
    assert!(all.warnings.contains("holds cs16") && all.warnings.contains("says 48000"));
    assert_eq!(read(with(format(1, 2, 16)), "--sample-rate 48001").info.sample_rate_hz, Some(48_001.0));
    assert_refused(folder.write("b.wav", ramp(99)), "", "no RIFF");
}

proptest! {
    #[test]
    fn damage_never_panics(edits: Vec<(prop::sample::Index, u8)>, cut: prop::sample::Index) {
        let mut file = interleaved_chunks();
        for (at, byte) in edits.iter().take(6) {
            *at.get_mut(&mut file) = *byte;
        }
        fuzz::recording(&file);
        fuzz::recording(&file[..cut.index(file.len())]);
    }
}
