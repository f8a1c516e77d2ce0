use std::path::PathBuf;

use proptest::prelude::*;
use serde_json::{Value, json};
use strum::VariantArray;

use super::{Folder, assert_refused, floats, gzip, ramp, read, tar};
use crate::SampleFormat;
use crate::tools::source::{SigmfWriter, fuzz};

/// Metadata for cu8 at 1 Msps, unless `global` says otherwise.
fn meta(global: Value, captures: Value) -> String {
    let mut all = json!({ "core:datatype": "cu8", "core:sample_rate": 1e6, "core:version": "1.2.0" });
    all.as_object_mut().unwrap().extend(global.as_object().unwrap().clone());
    json!({ "global": all, "captures": captures, "annotations": [] }).to_string()
}

fn pair(folder: &Folder, global: Value, captures: Value, data: &[u8]) -> PathBuf {
    folder.write("a.sigmf-data", data);
    folder.write("a.sigmf-meta", meta(global, captures))
}

#[test]
fn every_datatype_gives_the_same_values() {
    let (folder, half, shorts) = (Folder::new(), floats(&[0.5, -0.5]), vec![1, 0x40, 2, 0xC0]);
    let cases = [
        ("f32", half.clone(), &half),
        ("f64", [0.5f64, -0.5].map(f64::to_le_bytes).concat(), &half),
        ("i32", [1i32 << 30, -1 << 30].map(i32::to_le_bytes).concat(), &half),
        ("u32", [3u32 << 30, 1 << 30].map(u32::to_le_bytes).concat(), &half),
        ("i16", shorts.clone(), &shorts),
        ("u16", vec![1, 0xC0, 2, 0x40], &shorts),
        ("i8", vec![64, 192], &vec![64, 192]),
        ("u8", vec![192, 64], &vec![192, 64]),
    ];
    for (number, little, expected) in cases {
        let big: Vec<u8> = little.chunks(little.len() / 2).flat_map(|n| n.iter().rev().copied()).collect();
        let orders = if little.len() == 2 { vec![("", little)] } else { vec![("_le", little), ("_be", big)] };
        for ((order, stored), kind) in orders.iter().flat_map(|order| [(order, 'r'), (order, 'c')]) {
            let datatype = format!("{kind}{number}{order}");
            let all =
                read(pair(&folder, json!({ "core:datatype": datatype }), json!([]), &stored.repeat(9)), "");
            assert_eq!(all.samples, expected.repeat(9), "{datatype}");
            assert_eq!(all.info.format.is_real(), kind == 'r');
            assert_eq!(all.info.format.to_string().contains('u'), number == "u8");
        }
    }
}

#[test]
fn either_file_or_the_stem_names_a_pair_in_any_text_encoding() {
    let folder = Folder::new();
    let text = format!("\u{FEFF}{}\r\n", meta(json!({}), json!([])));
    let meta =
        folder.write("a.b.sigmf-meta", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let data = folder.write("a.b.sigmf-data", ramp(10));
    for path in [&meta, &data, &meta.with_extension(""), &meta.with_extension("sigmf")] {
        let all = read(path, "");
        assert_eq!((all.samples, all.info.sample_rate_hz), (ramp(10), Some(1e6)));
        assert_eq!(all.info.files, [meta.clone(), data.clone()]);
    }
}

#[test]
fn a_channel_is_chosen_not_assumed() {
    let folder = Folder::new();
    let path = pair(&folder, json!({ "core:num_channels": 3 }), json!([]), &ramp(12));
    assert_eq!(read(&path, "--channel 2").samples, [4, 5, 10, 11]);
    assert_refused(&path, "", "3 channels");
}

#[test]
fn captures_bring_headers_gaps_and_retuning() {
    let folder = Folder::new();
    folder.write("other.bin", ramp(20));
    let global = json!({ "core:dataset": "other.bin", "core:trailing_bytes": 2, "core:offset": 100 });
    let captures = json!([
        { "core:sample_start": 100, "core:header_bytes": 3, "core:global_index": 500, "core:frequency": 1e8 },
        { "core:sample_start": 102, "core:header_bytes": 1, "core:global_index": 502 },
        { "core:sample_start": 105.0, "core:global_index": 545, "core:frequency": 2e8 },
    ]);
    let all = read(pair(&folder, global, captures, &[]), "");
    assert_eq!(all.samples, [3, 4, 5, 6, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17]);
    assert_eq!(all.gaps, [(10, 40)]);
    assert!(all.warnings.contains("retuned") && !all.warnings.contains("truncated"));
}

#[test]
fn two_real_channels_are_i_and_q_unless_one_is_chosen() {
    let folder = Folder::new();
    let path = pair(&folder, json!({ "core:datatype": "ru8", "core:num_channels": 2 }), json!([]), &ramp(6));
    let all = read(&path, "");
    assert!(
        all.info.format == SampleFormat::Cu8 && all.samples == ramp(6) && all.warnings.contains("I and Q")
    );
    assert_eq!(read(&path, "--channel 1").samples, [1, 3, 5]);
}

#[test]
fn a_date_that_runs_ahead_is_a_gap_but_jitter_and_rounding_are_not() {
    let folder = Folder::new();
    let gaps = |seconds: [&str; 3]| {
        let capture = |(at, s)| json!({ "core:sample_start": 100 * at, "core:datetime": format!("2025-01-01T00:00:{s}Z") });
        read(pair(&folder, json!({}), (0..).zip(seconds).map(capture).collect(), &ramp(600)), "").gaps
    };
    assert_eq!(gaps(["00", "00.000100", "00.002700"]), [(400, 2500)]);
    assert_eq!(gaps(["00.000000", "00.000140", "00.000210"]), []);
    assert_eq!(gaps(["00", "00", "01"]), []);
}

#[test]
fn what_the_samples_do_not_depend_on_is_no_reason_to_refuse() {
    let folder = Folder::new();
    folder.write("a.bin", ramp(20));
    let extensions = json!([{ "name": "acme", "optional": false }, { "name": "other", "optional": true }]);
    let global = json!({ "core:dataset": "a.bin", "core:metadata_only": true, "core:offset": 500, "core:extensions": extensions });
    let captures = json!([{ "core:global_index": 9, "core:frequency": "\"NaN" }, { "core:sample_start": 4, "core:global_index": 0 }]);
    let annotations = r#"[{"core:sample_start": 500, "core:sample_count": 9, "snr": NaN, "x": -Infinity}]"#;
    folder.write("a.sigmf-meta", meta(global, captures).replace("[]", annotations));
    let all = read(folder.0.path().join("a.bin"), "");
    assert_eq!((all.samples, all.gaps, all.info.sample_rate_hz), (ramp(20), vec![], Some(1e6)));
    assert!(all.warnings.contains("acme") && all.warnings.contains("starts again at sample 4"));
    assert!(!all.warnings.contains("other") && !all.warnings.contains("truncated"));
}

#[test]
fn fields_are_found_in_other_spellings() {
    let folder = Folder::new();
    folder.write("a.sigmf-data", ramp(20));
    for json in [
        r#"{"Global": {"Core:DataType": "CU8", "core:sample_rate": "2.4 MHz"}}"#,
        r#"{"global": {"datatype": "cu8", "sampleRate": 2.4e6, "offset": "none"}}"#,
        r#"{"global": {"core:datatype": "cu8"}, "captures": [{"core:sample_rate": 2400000}]}"#,
        r#"{"global": {"core:datatype": "cu8", "core:sample_rate": 2.4e6, "sample_rate": 1}}"#,
    ] {
        let all = read(folder.write("a.sigmf-meta", json), "");
        assert_eq!((all.samples, all.info.sample_rate_hz), (ramp(20), Some(2.4e6)), "{json}");
    }
}

#[test]
fn annotations_are_not_held() {
    let annotations =
        vec![json!({ "core:sample_start": 0, "core:sample_count": 1, "core:label": "x" }); 10_000];
    let json = meta(json!({}), json!([])).replacen("[]", &Value::from(annotations).to_string(), 1);
    let bytes = [json.as_bytes(), &[0; 8]].concat();
    let held = allocation_counter::measure(|| fuzz::sigmf(&bytes)).bytes_max;
    assert!(held < 6 * bytes.len() as u64, "{held} bytes for {}", bytes.len());
}

#[test]
fn collections_and_compressed_datasets_are_followed() {
    let folder = Folder::new();
    pair(&folder, json!({}), json!([]), &ramp(20));
    folder.write("b.sigmf-meta", meta(json!({}), json!([])));
    let data = folder.write("b.sigmf-data.gz", gzip(&ramp(30)));
    assert_eq!(read(data, "").info.sample_rate_hz, Some(1e6));
    let streams = json!({ "collection": { "core:streams": [{ "name": "a", "hash": "" }, ["b", ""]] } });
    let collection = folder.write("c.sigmf-collection", streams.to_string());
    assert_refused(&collection, "", "--recording: a, b");
    assert_eq!(read(&collection, "--recording b").samples, ramp(30));
}

#[test]
fn truncation_shows_in_the_captures_or_the_checksum() {
    let folder = Folder::new();
    let captures = json!([{ "core:sample_start": 0 }, { "core:sample_start": 50 }]);
    let all = read(pair(&folder, json!({}), captures, &ramp(60)), "");
    assert!(all.samples == ramp(60) && all.warnings.contains("truncated"));

    // The SHA-512 of "abc".
    let hash = "ddaf35a193617abacc417349ae20413112e6fa4e89a97ea20a9eeee64b55d39a\
                2192992a274fc1a836ba3c23a3feebbd454d4423643ce80e2a9ac94fa54ca49f";
    let global = json!({ "core:datatype": "ru8", "core:sha512": hash });
    assert_eq!(read(pair(&folder, global.clone(), json!([]), b"abc"), "").warnings, "");
    assert!(read(pair(&folder, global, json!([]), b"ab"), "").warnings.contains("core:sha512"));
}

#[test]
fn contradictions_are_refused_with_the_cause() {
    let folder = Folder::new();
    for (global, captures, cause) in [
        (json!({ "core:datatype": "cf32" }), json!([]), "core:datatype"),
        (json!({ "core:sample_rate": 0 }), json!([]), "core:sample_rate"),
        (json!({ "core:sample_rate": "fast" }), json!([]), "line 1"),
        (json!({ "core:num_channels": 0 }), json!([]), "core:num_channels"),
        (json!({ "core:offset": -1 }), json!([]), "-1 is not a whole number"),
        (json!({ "core:trailing_bytes": 21 }), json!([]), "core:trailing_bytes"),
        (json!({ "core:dataset": "../a.sigmf-data" }), json!([]), "own folder"),
        (json!({ "core:dataset": "gone.bin" }), json!([]), "gone.bin"),
        (json!({ "core:metadata_only": true, "core:dataset": "gone.bin" }), json!([]), "without samples"),
        (json!({}), json!([{ "core:sample_start": 4 }, { "core:sample_start": 2 }]), "out of order"),
    ] {
        assert_refused(pair(&folder, global, captures, &ramp(20)), "", cause);
    }
    let alone = folder.write("b.sigmf-data", ramp(20));
    assert_refused(&alone, "", "b.sigmf-meta is missing");
    assert_eq!(read(&alone, "--format cu8").samples, ramp(20));
}

#[test]
fn archives_are_read_in_place() {
    let (folder, json) = (Folder::new(), meta(json!({}), json!([])));
    let (a_meta, a_data) = (("a/a.sigmf-meta", json.as_bytes()), ("a/a.sigmf-data", &ramp(2000)[..]));
    let one = folder.write("one.sigmf", tar(&[a_data, ("a/._a.sigmf-meta", b"\0"), a_meta]));
    assert_eq!(read(one, "").samples, ramp(2000));

    let two = tar(&[a_meta, a_data, ("b/b.sigmf-meta", a_meta.1), ("b/b.sigmf-data", &[7, 7])]);
    assert_eq!(read(folder.write("two.sigmf", &two), "--recording b").samples, [7, 7]);
    assert_refused(folder.write("two.sigmf", &two), "", "--recording: a/a, b/b");

    let cut = read(folder.write("cut.sigmf", &two[..3 * 512 + 100]), "");
    assert!(cut.samples == ramp(100) && cut.warnings.contains("1900 bytes"));
    assert_refused(folder.write("junk.sigmf", ramp(2000)), "", "not a tar");
    assert_eq!(read(folder.write("renamed.bin", gzip(&two)), "--recording b").samples, [7, 7]);
}

#[test]
fn what_is_written_reads_back_and_shows_a_cut() {
    let folder = Folder::new();
    let path = folder.0.path().join("a");
    for &format in SampleFormat::VARIANTS {
        let mut writer = SigmfWriter::create(&path, format, Some(2.4e6), "a \"test\"").unwrap();
        writer.write(&ramp(64)).unwrap();
        writer.finish().unwrap();
        let all = read(&path, "");
        assert_eq!((all.info.format, all.info.sample_rate_hz), (format, Some(2.4e6)));
        assert_eq!((all.samples, all.warnings), (ramp(64), String::new()));
        assert!(read(folder.write("a.sigmf-data", ramp(32)), "").warnings.contains("truncated"));
    }
}

proptest! {
    #[test]
    fn no_numbers_panic(numbers in prop::array::uniform8(prop_oneof![4 => 0..30u64, 1 => u64::MAX - 30..])) {
        let [channels, offset, trailing, start, step, header, first, second] = numbers;
        let global = json!({
            "core:datatype": "ci16_be", "core:num_channels": channels % 4,
            "core:offset": offset, "core:trailing_bytes": trailing,
        });
        let captures = json!([
            { "core:sample_start": start, "core:header_bytes": header, "core:global_index": first },
            { "core:sample_start": start.wrapping_add(step), "core:global_index": second },
        ]);
        fuzz::sigmf(&[meta(global, captures).into_bytes(), ramp(300)].concat());
    }
}
