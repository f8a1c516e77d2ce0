use std::io::Write;

use proptest::prelude::*;

use super::{Folder, assert_refused, damaged, floats, read};
use crate::tools::source::fuzz;

fn element(kind: u32, content: &[u8]) -> Vec<u8> {
    let size = content.len() as u32;
    let tag = if (1..=4).contains(&size) {
        (size << 16 | kind).to_le_bytes().into()
    } else {
        [kind, size].map(u32::to_le_bytes).concat()
    };
    let mut all = [&tag, content].concat();
    all.resize(all.len().next_multiple_of(8), 0);
    all
}

fn doubles(values: &[f64]) -> Vec<u8> {
    element(9, &values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>())
}

fn matrix(name: &str, flags: u32, sides: [u32; 2], parts: &[Vec<u8>]) -> Vec<u8> {
    let [flags, sides] = [[flags, 0], sides].map(|words| element(5, &words.map(u32::to_le_bytes).concat()));
    element(14, &[flags, sides, element(1, name.as_bytes()), parts.concat()].concat())
}

fn compressed(element: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(element).unwrap();
    let bytes = encoder.finish().unwrap();
    [[15, bytes.len() as u32].map(u32::to_le_bytes).concat(), bytes].concat()
}

fn file(variables: &[Vec<u8>]) -> Vec<u8> {
    [format!("{:124}\0\x01IM", "MATLAB 5.0 MAT-file").into_bytes(), variables.concat()].concat()
}

/// 0.5 + 2i, 3 − 4i and 5 + 6i, of which the imaginary parts are stored as bytes.
fn samples(name: &str) -> Vec<u8> {
    matrix(name, 0x806, [3, 1], &[doubles(&[0.5, 3.0, 5.0]), element(1, &[2, 252, 6])])
}

fn rate(name: &str) -> Vec<u8> {
    matrix(name, 6, [1, 1], &[doubles(&[2.4e6])])
}

fn in_struct() -> Vec<u8> {
    matrix("s", 2, [1, 1], &[element(5, &[4, 0, 0, 0]), element(1, b"x\0\0\0Fs\0\0"), samples(""), rate("")])
}

#[test]
fn any_layout_gives_i_and_q_and_the_rate() {
    let (folder, real) =
        (Folder::new(), |name, sides, values: &[f64]| matrix(name, 6, sides, &[doubles(values)]));
    for variables in [
        vec![matrix("note", 4, [1, 2], &[element(16, b"hi")]), samples("x"), rate("fs")],
        vec![
            compressed(&rate("sample_rate")),
            compressed(&samples("x")),
            real("t", [3, 1], &[0.0, 1.0, 2.0]),
        ],
        vec![real("x", [3, 2], &[0.5, 3.0, 5.0, 2.0, -4.0, 6.0]), real("fs_MHz", [1, 1], &[2.4])],
        vec![real("x", [2, 3], &[0.5, 2.0, 3.0, -4.0, 5.0, 6.0]), real("XDelta", [1, 1], &[1.0 / 2.4e6])],
        vec![real("Q", [1, 3], &[2.0, -4.0, 6.0]), real("I", [1, 3], &[0.5, 3.0, 5.0]), rate("Fs")],
        vec![compressed(&in_struct())],
    ] {
        let all = read(folder.write("a.mat", file(&variables)), "");
        assert_eq!((all.samples, all.warnings), (floats(&[0.5, 2.0, 3.0, -4.0, 5.0, 6.0]), String::new()));
        assert_eq!((all.info.sample_rate_hz, all.info.format.is_real()), (Some(2.4e6), false));
    }
}

#[test]
fn what_is_unclear_or_cut_is_named() {
    let folder = Folder::new();
    let both = file(&[samples("rx"), samples("tx")]);
    assert_refused(folder.write("a.mat", &both), "", "--recording: rx, tx");
    assert_eq!(read(folder.write("a.mat", &both), "--recording tx").info.total_samples, Some(3));
    assert_refused(folder.write("a.mat", file(&[rate("fs")])), "", "without an array");
    assert_refused(folder.write("a.mat", b"MATLAB 7.3 MAT-file\0"), "", "-v7");
    let bytes = file(&[matrix("x", 9, [6, 1], &[element(2, &[192, 64, 0, 0, 0, 0])])]);
    let all = read(folder.write("a.mat", &bytes[..bytes.len() - 6]), "");
    assert!(all.samples == floats(&[0.5, -0.5]) && all.warnings.contains("truncated"));
}

proptest! {
    #[test]
    fn damage_never_panics(edits: [(prop::sample::Index, u8); 2], cut: prop::sample::Index, kind in 0..3usize) {
        let variables = [in_struct(), [rate("fs"), samples("x")].concat(), compressed(&samples("x"))];
        let bytes = damaged(variables[kind].clone(), &edits);
        fuzz::mat(&bytes);
        fuzz::mat(&bytes[..cut.index(bytes.len())]);
    }
}
