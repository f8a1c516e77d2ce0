use proptest::prelude::*;

use super::{Folder, assert_refused, floats, ramp, read};
use crate::SampleFormat;

#[test]
fn the_flag_outranks_the_extension() {
    let folder = Folder::new();
    let path = folder.write("a.CS16", ramp(200));
    let all = read(&path, "--sample-rate 2.4M");
    assert_eq!((all.info.format, all.info.total_samples), (SampleFormat::Cs16, Some(50)));
    assert_eq!((all.info.sample_rate_hz, all.info.live), (Some(2.4e6), false));
    assert_eq!((all.samples, all.warnings), (ramp(200), String::new()));
    assert_eq!(read(&path, "--format CU8").info.format, SampleFormat::Cu8);
}

#[test]
fn an_unnamed_format_is_guessed_aloud_and_no_byte_is_lost() {
    let bytes: Vec<u8> = (0..20_000).map(|index| 120 + (index % 15) as u8).collect();
    let all = read(Folder::new().write("capture.bin", &bytes), "");
    assert_eq!((all.info.format, all.samples), (SampleFormat::Cu8, bytes));
    assert!(all.warnings.contains("reading it as cu8"));
}

#[test]
fn wider_and_packed_formats_are_converted() {
    let (folder, half, shorts) = (Folder::new(), floats(&[0.5, -0.5]), vec![0x30, 0x12, 0xC0, 0xAB]);
    for (format, stored, expected) in [
        ("complex128", [0.5f64, -0.5].map(f64::to_le_bytes).concat(), &half),
        ("cf32_be", [0.5f32, -0.5].map(f32::to_be_bytes).concat(), &half),
        ("sc32", [1i32 << 30, -1 << 30].map(i32::to_le_bytes).concat(), &half),
        ("ci16_be", vec![0x12, 0x30, 0xAB, 0xC0], &shorts),
        ("cs12", vec![0x23, 0xC1, 0xAB], &shorts),
        ("cs12_be", vec![0x12, 0x3A, 0xBC], &shorts),
    ] {
        let path = folder.write("a.bin", stored.repeat(20));
        assert_eq!(read(path, &format!("--format {format}")).samples, expected.repeat(20), "{format}");
    }
    assert_refused("a.bin", "--format rs12", "cs12");
}

#[test]
fn a_name_gives_the_rate_aloud_and_yields_to_the_flag() {
    let folder = Folder::new();
    let path = folder.write("g001_433.92M_250k.cu8", ramp(200));
    let all = read(&path, "");
    assert_eq!((all.info.sample_rate_hz, all.info.frequency_hz), (Some(250e3), Some(433.92e6)));
    assert!(all.warnings.contains("250ksps at 433.92MHz from its name"));
    let all = read(&path, "--sample-rate 1M");
    assert!(all.info.sample_rate_hz == Some(1e6) && all.warnings.contains("its name says 250000"));
}

#[test]
fn short_files_are_read_as_far_as_they_go() {
    let folder = Folder::new();
    let all = read(folder.write("a.cf32", ramp(83)), "");
    assert_eq!(all.samples, ramp(80));
    assert!(all.warnings.contains("3 of 8 bytes"));
    assert!(read(folder.write("b.cf32", []), "").warnings.contains("no samples"));
}

#[test]
fn reading_stops_at_max_samples() {
    let all = read(Folder::new().write("a.cs8", ramp(200)), "--max-samples 33");
    assert_eq!((all.samples, all.info.total_samples), (ramp(66), Some(33)));
}

#[test]
fn mistakes_are_named() {
    let folder = Folder::new();
    let path = folder.write("a.cs8", ramp(200));
    assert_refused(folder.0.path().join("absent.cf32"), "", "absent.cf32");
    assert_refused(folder.0.path(), "", "folder");
    assert_refused(&path, "--gain 20", "rtl_tcp://");
    assert_refused(&path, "--channel 1", "no channel 1");
    assert_refused(&path, "--recording a", "archive");
    assert_refused("ftp://127.0.0.1:1", "", "zmq-sub://");
}

#[test]
fn packed_numbers_are_odd_levels_in_the_order_named() {
    let path = Folder::new();
    let path = path.write("a.bin", [0b0001_1011]);
    for (format, step, levels) in [
        ("cs1", 64, &[1, 1, 1, -1, -1, 1, -1, -1][..]),
        ("ru1_lsb", 64, &[1, 1, -1, 1, 1, -1, -1, -1]),
        ("cs2", 32, &[1, 3, -3, -1]),
        ("ci2_lsb", 32, &[-1, -3, 3, 1]),
        ("cu2", 32, &[-3, -1, 1, 3]),
        ("rm2", 32, &[1, 3, -1, -3]),
        ("sc4", 8, &[3, -9]),
        ("cu4", 8, &[-13, 7]),
    ] {
        let all = read(&path, &format!("--format {format}"));
        let expected: Vec<_> = levels.iter().map(|level: &i8| (level * step).cast_unsigned()).collect();
        assert_eq!((all.samples, all.info.format.is_real()), (expected, format.starts_with('r')), "{format}");
    }
}

#[test]
fn packing_shows_in_the_bytes() {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal};
    let folder = Folder::new();
    for (format, bits, sigma, offset) in
        [("cs2", 2, 1.0, 0), ("cu2", 2, 1.0, 2), ("cs4", 4, 2.5, 0), ("cu4", 4, 2.5, 8)]
    {
        let noise =
            Normal::new(0.0f32, sigma).unwrap().sample_iter(rand_chacha::ChaCha8Rng::seed_from_u64(1));
        let (half, noise) = (1 << (bits - 1), noise.take(80_000));
        let fields: Vec<_> =
            noise.map(|it| ((it.floor() as i32).clamp(-half, half - 1) + offset) & (2 * half - 1)).collect();
        let bytes: Vec<_> =
            fields.chunks(8 / bits).map(|it| it.iter().fold(0, |all, it| all << bits | it) as u8).collect();
        assert_eq!(read(folder.write("a.bin", &bytes), "").info.stored_format, format);
        assert!(read(folder.write("a.cs8", &bytes), "").warnings.contains(&format!("try --format {format}")));
    }
}

proptest! {
    #[test]
    fn packed_frames_may_straddle_bytes(bytes in prop::collection::vec(any::<u8>(), 1..99), antennas in 1..8usize, bits in 0..3u32) {
        let (folder, format) = (Folder::new(), format!("--format rs{}", 1 << bits));
        let numbers = read(folder.write("a.bin", &bytes), &format).samples;
        let frames = read(folder.write("a.bin", &bytes), &format!("{format} --antennas {antennas}")).samples;
        prop_assert_eq!(numbers.len(), (8 * bytes.len()) >> bits);
        prop_assert_eq!(&frames[..], &numbers[..numbers.len() / antennas * antennas]);
    }
}
