use std::io::{Read, Write};

use proptest::prelude::*;

use super::{Folder, assert_refused, damaged, floats, gzip, ramp, read, tar};
use crate::SampleFormat::{Cf32, Cs16, Rs8};
use crate::tools::source::fuzz;

fn npy(descr: &str, fortran: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    let header = format!("{{'descr': {descr}, 'fortran_order': {fortran}, 'shape': ({shape}), }}  \n");
    [b"\x93NUMPY\x01\0", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

fn sdriq(bits: u32, data: &[u8]) -> Vec<u8> {
    let fields = [
        &2_400_000u32.to_le_bytes()[..],
        &433_920_000u64.to_le_bytes(),
        &[0; 8],
        &bits.to_le_bytes(),
        &[0; 4],
    ]
    .concat();
    let mut checksum = flate2::Crc::new();
    checksum.update(&fields);
    [&fields, &checksum.sum().to_le_bytes()[..], data].concat()
}

/// A File Meta Sink's header for complex shorts at 1 Msps.
fn segment_header(micros: f64, bytes: u64) -> Vec<u8> {
    let entry = |key: &str, value: &[&[u8]]| {
        [&[9, 7, 2, 0, key.len() as u8], key.as_bytes(), &value.concat()].concat()
    };
    let entries = |own_bytes: u64| {
        [
            entry("strt", &[&[11], &own_bytes.to_be_bytes()]),
            entry("bytes", &[&[11], &bytes.to_be_bytes()]),
            entry("rx_rate", &[&[4], &1e6f64.to_be_bytes()]),
            entry("rx_time", &[b"\x0c\0\0\0\x02\x0b\0\0\0\0\0\0\0\x09\x04", &(micros / 1e6).to_be_bytes()]),
            entry("cplx", &[&[0]]),
            entry("type", &[&[3, 0, 0, 0, 1]]),
            vec![6, 6],
        ]
        .concat()
    };
    entries(entries(0).len() as u64)
}

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, content) in members {
        writer.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        writer.write_all(content).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn waveform() -> Vec<u8> {
    [&b"{TYPE: SMU-WV,0}{CLOCK: 2.4e6}\n{CONTROL LIST WIDTH4-4:#}{:}{WAVEFORM-129:#"[..], &ramp(128), b"}"]
        .concat()
}

/// "abcdef" from `xz`.
const XZ: &[u8] = b"\xfd7zXZ\0\0\x01i\"\xde6\x02\0!\x01\x0c\0\0\0\x8f\x98A\x9c\x01\0\x05abcdef\0\0\0\xef9\x8eK\0\x01\x1a\x06\xc5\xea\xc8y\x90B\x99\r\x01\0\0\0\0\x01YZ";

#[test]
fn numpy_arrays_of_any_layout_give_i_and_q() {
    let (folder, values) = (Folder::new(), [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    let (pairs, planes) = (floats(&values), floats(&[1.0, 3.0, 5.0, 2.0, 4.0, 6.0]));
    for file in [
        npy("'<c8'", "False", "3,", &pairs),
        npy("'>c16'", "False", "1, 3", &values.map(|it| f64::from(it).to_be_bytes()).concat()),
        npy("'<f4'", "False", "3, 2", &pairs),
        npy("'<f4'", "False", "2, 3", &planes),
        npy("'<f4'", "True", "3, 2", &planes),
        npy("[('re', '<f4'), ('im', '<f4')]", "False", "3,", &pairs),
        npy("[('Q', '<f4'), ('I', '<f4')]", "False", "3,", &floats(&[2.0, 1.0, 4.0, 3.0, 6.0, 5.0])),
        gzip(&npy("'<f4'", "False", "2, 3", &planes)),
        zip(&[("arr_0.npy", &npy("'<c8'", "False", "3,", &pairs))]),
    ] {
        let all = read(folder.write("a.cu8", &file), "");
        assert_eq!(
            (all.info.format, &all.samples, &*all.warnings),
            (Cf32, &pairs, ""),
            "{}",
            file.escape_ascii()
        );
    }
    let all = read(folder.write("a", npy("'|i1'", "False", "3, 4", &ramp(11))), "--channel 1");
    assert!(all.info.format == Rs8 && all.samples == [4, 5, 6] && all.warnings.contains("truncated"));
    assert_refused(
        folder.write("a", npy("[('abs', '<f4'), ('phase', '<f4')]", "False", "3,", &pairs)),
        "",
        "phase",
    );
    assert_refused(folder.write("a", npy("'|O'", "False", "3,", &[])), "", "astype");
    assert_refused(folder.write("a", npy("'<f4'", "False", "9, 2, 128", &[])), "", "[9, 2, 128]");
    assert_refused(folder.write("a", npy("'<f4'", "False", "4294967296, 4294967296", &[])), "", "too large");
}

#[test]
fn sdrangel_states_its_rate_frequency_and_width() {
    let folder = Folder::new();
    let all =
        read(folder.write("a.bin", sdriq(24, &[1i32 << 22, -1 << 22].map(i32::to_le_bytes).concat())), "");
    assert_eq!((all.info.sample_rate_hz, all.info.frequency_hz), (Some(2.4e6), Some(433.92e6)));
    assert_eq!((all.samples, all.warnings), (floats(&[0.5, -0.5]), String::new()));
    assert_eq!(read(folder.write("a.sdriq", sdriq(16, &ramp(8))), "").samples, ramp(8));
    assert_refused(folder.write("a.sdriq", ramp(64)), "", "no SDRangel header");
}

#[test]
fn a_meta_sink_has_headers_inside_or_beside_it_and_gaps_in_its_times() {
    let folder = Folder::new();
    let [first, second, unfinished] =
        [(0.0, 40), (10.0, 40), (27.0, 0)].map(|(micros, bytes)| segment_header(micros, bytes));
    folder.write("b.dat.hdr", [&first[..], &second, &unfinished].concat());
    let inline = [first, ramp(40), second, ramp(40), unfinished, ramp(40)].concat();
    for path in [folder.write("a.cfile", inline), folder.write("b.dat", ramp(40).repeat(3))] {
        let all = read(path, "");
        assert_eq!((all.info.format, all.info.sample_rate_hz), (Cs16, Some(1e6)));
        assert_eq!((all.samples, all.gaps, all.warnings), (ramp(40).repeat(3), vec![(80, 7)], String::new()));
    }
}

#[test]
fn stamps_that_the_meta_sink_worked_out_make_no_gap() {
    let folder = Folder::new();
    let segment = |micros| [segment_header(micros, 40), ramp(40)].concat();
    let path = folder.write("a.dat", [0.0, 20.0, 40.0, 74.0].map(segment).concat());
    assert_eq!(read(&path, "--sample-rate 500k").gaps, [(120, 7)]);
    assert_eq!(read(&path, "").gaps.len(), 3, "a radio may record in even bursts");

    // Shorts that the sink counts one by one, whereas a radio's stamp counts pairs.
    let mut shorts = [0.0, 20.0, 40.0, 37.0].map(segment).concat();
    while let Some(at) = shorts.windows(5).position(|it| it == b"cplx\0") {
        shorts[at + 4] = 1;
    }
    assert_eq!(read(folder.write("a.dat", shorts), "--format cs16").gaps, [(120, 7)]);
}

#[test]
fn a_rohde_and_schwarz_waveform_states_its_rate() {
    let folder = Folder::new();
    let all = read(folder.write("a.wv", waveform()), "");
    assert_eq!((all.info.format, all.info.sample_rate_hz), (Cs16, Some(2.4e6)));
    assert_eq!((all.samples, all.warnings), (ramp(128), String::new()));
    assert_refused(folder.write("a.wv", "{TYPE: SMU-WV}{WWAVEFORM-9:#"), "", "encrypted");
}

#[test]
fn compressed_files_are_inflated_even_if_joined_or_cut() {
    let (folder, mut bzip2) = (Folder::new(), Vec::new());
    bzip2::read::BzEncoder::new(&b"abcdef"[..], bzip2::Compression::fast()).read_to_end(&mut bzip2).unwrap();
    let zstd = ruzstd::encoding::compress_to_vec(&b"abcdef"[..], ruzstd::encoding::CompressionLevel::Fastest);
    for (extension, file) in [("gz", gzip(b"abcdef")), ("bz2", bzip2), ("xz", XZ.into()), ("zst", zstd)] {
        let (name, twice) = (format!("a.cs8.{extension}"), file.repeat(2));
        let all = read(folder.write(&name, &twice), "");
        assert_eq!((&all.samples[..], &*all.warnings), (&b"abcdefabcdef"[..], ""), "{extension}");
        let all = read(folder.write(&name, &twice[..twice.len() - 3]), "");
        assert!(all.samples.starts_with(b"abcdef") && all.warnings.contains("truncated"), "{extension}");
        let all = read(folder.write(&name, [&file[..], &[0; 999]].concat()), "");
        assert_eq!((&all.samples[..], &*all.warnings), (&b"abcdef"[..], ""), "{extension}");
        let all = read(folder.write(&name, [&file[..], b"signed by me"].concat()), "");
        assert!(all.samples == b"abcdef" && all.warnings.contains("something else follows"), "{extension}");
    }
    assert_refused(folder.write("a.zst", b"\x28\xB5\x2F\xFD\0\xA8\x01\0\0"), "", "window of over 256 MiB");
    let deep = (0..5).fold(ramp(8), |inner, _| gzip(&inner));
    assert_refused(folder.write("a.gz", deep), "", "too many archives");
}

#[test]
fn an_archive_gives_the_file_that_is_chosen() {
    let (folder, members) =
        (Folder::new(), [("x/a.cu8", &ramp(4)[..]), ("x/b.cs8", &ramp(6)), ("x/._a.cu8", &[0])]);
    for file in [tar(&members), gzip(&tar(&members)), zip(&members)] {
        let path = folder.write("all", file);
        assert_refused(&path, "", "--recording: x/a.cu8, x/b.cs8");
        assert_eq!(read(&path, "--recording b").samples, ramp(6));
    }
}

#[test]
fn what_is_not_read_is_refused_by_name() {
    let folder = Folder::new();
    for (start, name) in
        [(&b"MATLAB 5.0 MAT-file"[..], "MATLAB"), (b"fLaC\0\0", "FLAC"), (b"\x89HDF\r\n\x1A\n", "HDF5")]
    {
        assert_refused(folder.write("a.cf32", [start, &ramp(99)].concat()), "", name);
    }
}

proptest! {
    #[test]
    fn damage_never_panics(edits: [(prop::sample::Index, u8); 3], cut: prop::sample::Index, kind in 0..6usize) {
        let array = npy("'<i2'", "False", "2, 10", &ramp(40));
        let segments = [segment_header(0.0, 40), ramp(40)].concat().repeat(2);
        let files = [gzip(&array), zip(&[("a", &array)]), tar(&[("a", &array)]), sdriq(24, &ramp(40)), segments, array];
        let file = damaged(files[kind].clone(), &edits);
        fuzz::rs_waveform(&damaged(waveform()[16..90].into(), &edits));
        fuzz::recording(&file);
        fuzz::recording(&file[..cut.index(file.len())]);
    }

    #[test]
    fn no_name_panics(name in "(gqrx|[-_. 0-9kMpé]|sps|Hz|fs|fc|c){0,20}") {
        fuzz::file_name(name.as_bytes());
    }
}
