use super::{Folder, assert_refused, ramp, read};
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
    assert_refused(folder.write("a.bin", ramp(9000)), "", "--format");
    assert_refused(&path, "--gain 20", "rtl_tcp://");
    assert_refused(&path, "--live", "a file can wait");
    assert_refused(&path, "--channel 1", "no channel 1");
    assert_refused(&path, "--recording a", "archive");
    assert_refused("tcp://127.0.0.1:1", "", "zmq-sub://");
}
