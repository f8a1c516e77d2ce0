//! `--antennas`.

use crate::Folder;

#[test]
fn interleaved_samples_and_a_file_for_each_antenna_give_the_same_bits() {
    let folder = Folder::with_signal(1500);
    let first: Vec<barc::C32> = folder.read("s.cf32").chunks(8).map(bytemuck::pod_read_unaligned).collect();
    // The first antenna hears nothing, so the bits can only come from the second.
    let both: Vec<_> = first.iter().flat_map(|&sample| [barc::C32::ZERO, sample]).collect();
    folder.write("both.cf32", bytemuck::cast_slice(&both));
    folder.write("deaf.cf32", vec![0; 8 * first.len()]);
    for (inputs, bits) in [("both.cf32", "a"), ("deaf.cf32 s.cf32", "b")] {
        let report =
            folder.json(&format!("decode {inputs} --antennas 2 --code-file s.code.txt --bits-out {bits}"));
        assert_eq!(
            (report["samples"].as_u64(), report["gaps"].as_u64()),
            (Some(first.len() as u64), Some(0))
        );
    }
    assert!(folder.ber("s.bits", "a") < 0.002 && folder.read("a") == folder.read("b"));
    let in_turn = folder.run("decode deaf.cf32 s.cf32 --code-file s.code.txt --max-samples 99");
    assert!(crate::stderr(&in_turn).contains("--antennas 2"));
}

#[test]
fn the_demo_gives_each_symbol_once_from_two_antennas() {
    let report = Folder::new().json("demo --antennas 2 --users 2 --symbols 1500");
    assert_eq!(report["users"][0]["symbols"], 1500, "{report}");
    assert!(report["ber"].as_f64().unwrap() < 0.002, "{report}");
}
