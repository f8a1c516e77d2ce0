//! `decode`, `generate`, `scan` and `demo`.

use std::io::Write;

use crate::{Folder, RADIO, SIGNAL, json, signal, stderr, succeeded, wait_until};

#[test]
fn every_output_has_one_entry_per_symbol_and_they_agree() {
    let folder = Folder::with_signal(3000);
    let report = folder
        .json(&format!("decode {SIGNAL} --bits-out b --soft-out z --llr-out l --locked-out k --plot p.svg"));
    assert_eq!(report["symbols"], 3000);
    assert!(report["locked_fraction"].as_f64().unwrap() > 0.95 && report["advice"].is_null());
    assert!(report["avg_branches"].as_f64().unwrap() > 0.0 && report["cm_error"].as_f64().unwrap() > 0.0);
    assert_eq!(["b", "z", "l", "k"].map(|name| folder.size(name)), [6000, 24_000, 24_000, 3000]);
    assert!(folder.ber("s.bits", "b") < 0.002);
    let soft: Vec<barc::C32> = folder.read("z").chunks(8).map(bytemuck::pod_read_unaligned).collect();
    let decided = barc::sim::demodulate(barc::Modulation::Dqpsk, &soft);
    assert!(barc::sim::bit_error_rate(&folder.read("b"), &decided) < 0.002);
    assert!(String::from_utf8(folder.read("p.svg")).unwrap().matches("<circle").count() > 1000);
}

#[test]
fn each_code_has_its_own_output_and_detector_in_the_order_given() {
    let folder = Folder::new();
    folder.run("generate s.cs16 --code gold:31:0-2 --symbols 2000 --ebn0-db 16 --code-out c{user}.txt --bits-out sent{user}");
    let codes = "--code gold:31:2 --code-file c0.txt --code gold:31:1";
    let report =
        folder.json(&format!("decode s.cs16 {codes} --detector barc,barc,rake --bits-out {{user}}.bits"));
    assert!(folder.ber("sent2", "gold-31-2.bits") < 0.002 && folder.ber("sent0", "c0.bits") < 0.002);
    assert_eq!([&report["users"][2]["label"], &report["users"][2]["detector"]], ["gold:31:1", "rake"]);
    folder.run(&format!("decode s.cs16 {codes} --bits-out x --bits-out y --bits-out z"));
    assert_eq!(folder.read("y"), folder.read("c0.bits"));
}

#[test]
fn the_command_that_generate_suggests_receives_its_radio_recording() {
    let folder = Folder::new();
    let radio = format!("{RADIO} --format cu8 --carrier -22k --clock-ppm 30 --start-chips 7.3 --dc 0.2");
    let said = stderr(&folder.run(&format!("generate r.sigmf-meta --symbols 3000 {radio}")));
    let report = folder.json(said.split_once("barc ").unwrap().1);
    assert!(report["locked_fraction"].as_f64().unwrap() > 0.9, "{report}");
    let said = stderr(&folder.run("generate a&b.cf32 --symbols 1"));
    assert!(said.contains("decode 'a&b.cf32' --format cf32 --code-file 'a&b.code.txt'"), "{said}");
}

#[test]
fn a_sync_word_resolves_a_coherent_phase() {
    let folder = Folder::new();
    let flags = "--modulation qpsk --sync-word 0x1ACFFC1D";
    let said = stderr(&folder.run(&format!("generate s.cf32 --symbols 3000 --ebn0-db 16 {flags}")));
    assert_eq!(
        folder.json(&format!("{} --bits-out b", said.split_once("barc ").unwrap().1))["users"][0]["phase_resolved"],
        true
    );
    assert!(barc::sim::bit_error_rate(&folder.read("s.bits")[1200..], &folder.read("b")[1200..]) < 0.002);
}

#[test]
fn a_long_gap_keeps_every_symbol_in_its_place() {
    let folder = Folder::with_signal(5000);
    let samples = folder.read("s.cf32");
    folder.write("g.sigmf-data", [&samples[..2000 * 256], &samples[3000 * 256..]].concat());
    let captures = r#"[{"core:sample_start": 0, "core:global_index": 0},
        {"core:sample_start": 64000, "core:global_index": 96000}]"#;
    let global = r#"{"core:datatype": "cf32_le", "core:version": "1.2.0"}"#;
    folder.write("g.sigmf-meta", format!(r#"{{"global": {global}, "captures": {captures}}}"#));
    let done = folder.run("decode g.sigmf-meta --code-file s.code.txt --bits-out b --locked-out k --json");
    assert!(stderr(&done).contains("32000 samples are missing from sample 64000"));
    assert_eq!(json(&done)["gaps"], 1);
    assert!(folder.read("k")[2001..2999].iter().all(|&locked| locked == 0));
    assert!(barc::sim::bit_error_rate(&folder.read("s.bits")[6010..], &folder.read("b")[6010..]) < 0.002);
}

#[test]
fn never_locking_is_a_result_with_advice() {
    let folder = Folder::with_signal(1500);
    folder.write("zeros.cf32", vec![0; 400_000]);
    folder.write("empty.cf32", []);
    for (input, hint) in [
        ("zeros.cf32 --code-file s.code.txt", "silent"),
        ("empty.cf32 --code-file s.code.txt", "empty"),
        ("s.cf32 --code-file s.code.txt --format cu8", "try --format cf32"),
        ("s.cf32 --code barker:13", "--acquire"),
    ] {
        let done = folder.run(&format!("decode {input} --json"));
        assert_eq!(json(&done)["locked_fraction"], 0.0, "{input}");
        assert!(stderr(&done).contains(hint), "{input}: {}", stderr(&done));
    }
}

#[test]
fn bad_input_gets_one_line_and_harms_no_file() {
    let folder = Folder::with_signal(100);
    folder.write("bad.txt", "1 -1\n1 x\n");
    folder.write("old", "precious");
    std::fs::hard_link(folder.path("s.cf32"), folder.path("alias")).unwrap();
    let before = ["s.cf32", "s.code.txt", "old"].map(|name| folder.read(name));
    for (flags, hint) in [
        ("missing.cf32 --code-file s.code.txt".into(), "missing.cf32"),
        ("s.cf32 --code-file missing.txt".into(), "missing.txt"),
        ("s.cf32 --code-file bad.txt".into(), "line 2"),
        ("s.cf32 --code-file s.cf32".into(), "not text"),
        ("s.cf32 --code gold:31".into(), "gold:31:0"),
        ("s.cf32 --code gold:31:0-1".into(), "{user}"),
        (format!("{SIGNAL} --paths 0"), "--paths"),
        (format!("{SIGNAL} --rank 2,3"), "--rank"),
        (format!("{SIGNAL} --chip-rate 1M"), "--sample-rate"),
        (format!("{SIGNAL} --max-carrier-offset 1k"), "--max-carrier-offset"),
        (format!("{SIGNAL} --realtime"), "--sample-rate"),
        (format!("{SIGNAL} --soft-out alias"), "is an input"),
        (format!("{SIGNAL} --soft-out s.code.txt"), "is an input"),
        (format!("{SIGNAL} --soft-out ./old"), "two outputs"),
        (format!("{SIGNAL} --soft-out new --plot nowhere/p.svg"), "nowhere"),
        (format!("{SIGNAL} --soft-out - --json"), "standard output"),
    ] {
        folder.refuses(&format!("decode --bits-out old {flags}"), hint);
    }
    folder.refuses("generate old --users 0", "--users");
    folder.refuses("generate old --bits-out old", "two outputs");
    assert_eq!(["s.cf32", "s.code.txt", "old"].map(|name| folder.read(name)), before);
    assert!(!folder.path("new").exists());
}

#[test]
fn ctrl_c_flushes_an_open_pipe() {
    let folder = Folder::with_signal(3000);
    let mut child =
        folder.spawn("decode - --format cf32 --code-file s.code.txt --bits-out b --plot p.svg --json");
    let mut pipe = child.stdin.take().unwrap();
    pipe.write_all(&folder.read("s.cf32")).unwrap();
    wait_until("bits", || folder.size("b") > 0);
    signal(&child, "INT");
    let report = json(&succeeded(child.wait_with_output().unwrap()));
    assert_eq!(report["interrupted"], true);
    assert_eq!(folder.size("b"), 2 * (report["samples"].as_u64().unwrap() / 32));
    assert!(folder.size("p.svg") > 0);
}

#[test]
fn a_paced_replay_takes_at_least_its_length() {
    let report = Folder::with_signal(100).json(&format!("decode {SIGNAL} --sample-rate 16k --realtime"));
    assert!(report["seconds"].as_f64().unwrap() >= 0.2);
}

#[test]
fn scan_lists_who_is_there_and_nobody_else() {
    let folder = Folder::new();
    folder
        .run(&format!("generate s.cs8 --users 3 --code gold:31:4,17,30 --symbols 2500 {RADIO} --carrier 2k"));
    let report = folder.json(&format!("scan s.cs8 --code gold:31 {RADIO}"));
    let found = report["found"].as_array().unwrap();
    let mut labels: Vec<_> = found.iter().map(|it| it["label"].as_str().unwrap()).collect();
    labels.sort_unstable();
    assert_eq!(labels, ["gold:31:17", "gold:31:30", "gold:31:4"]);
    assert!(
        found.iter().all(|it| (it["carrier_offset_hz"].as_f64().unwrap() - 2e3).abs() < 100.0),
        "{report}"
    );
}

#[test]
fn to_scan_a_symbol_lasts_all_its_repeats() {
    let (folder, signal) = (Folder::new(), "--sample-rate 2M --chip-rate 1M --modulation dbpsk");
    // Four periods of 31 chips.
    folder
        .run(&format!("generate s.cf32 --users 1 --code lfsr:5,2::124 --symbols 400 --ebn0-db 20 {signal}"));
    let report = folder.json(&format!("scan s.cf32 --code lfsr:5,2 --repeats 4 --symbols 300 {signal}"));
    assert_eq!(report["samples"], 300 * 124 * 2);
    let decibels = |key: &str| report["found"][0][key].as_f64().unwrap();
    let symbol_rate = 10f64.powf((decibels("cn0_dbhz") - decibels("sinr_db")) / 10.0);
    assert!((symbol_rate - 1e6 / 124.0).abs() < 1.0, "{report}");
}

#[test]
fn the_demo_locks_every_user_and_beats_the_rake() {
    let report = Folder::new().json("demo --symbols 3000");
    let users = report["users"].as_array().unwrap();
    let total = |key: &str| users.iter().map(|user| user[key].as_f64().unwrap()).sum::<f64>();
    assert_eq!((users.len(), total("symbols")), (8, 24_000.0));
    assert!(total("locked_fraction") > 7.9 && total("ber") < total("rake_ber") / 3.0, "{report}");
}
