//! `inspect`.

use crate::{Folder, RADIO};

#[test]
fn the_command_that_it_suggests_receives_the_recording() {
    let folder = Folder::new();
    let radio = "--sample-rate 6M --chip-rate 1.25M --carrier 1.4M --format rs16 --start-chips 5";
    folder.run(&format!(
        "generate s.sigmf-meta --code gold:63:0-3 --users 4 --symbols 1500 --ebn0-db 18 {radio}"
    ));
    let report = folder.json("inspect s.sigmf-meta --plot p.svg");
    assert_eq!([&report["kind"], &report["format"]], ["SigMF recording", "rs16"]);
    assert_eq!((report["chip_rate_hz"].as_f64(), report["code_length"].as_u64()), (Some(1.25e6), Some(63)));
    assert!(report["scan_command"].as_str().unwrap().ends_with("--code gold:63"));
    assert!(String::from_utf8(folder.read("p.svg")).unwrap().matches("<rect").count() > 500);
    let command = report["decode_command"].as_str().unwrap().replace("CODE.txt", "s.code.txt");
    assert!(folder.json(&command["barc ".len()..])["locked_fraction"].as_f64().unwrap() > 0.9, "{command}");
}

#[test]
fn levels_are_measured_and_what_cannot_be_told_is_said() {
    let folder = Folder::new();
    // I swings between the rails, and Q between a half of full scale and zero.
    folder.write("a.cs8", [127, 64, 128, 0, 128, 64, 127, 0].repeat(1000));
    let report = folder.json("inspect a.cs8");
    assert_eq!((report["samples"].as_u64(), report["dc"][1].as_f64()), (Some(4000), Some(0.25)));
    assert!((report["level_dbfs"].as_f64().unwrap() - 0.23).abs() < 0.01 && report["chip_rate_hz"].is_null());

    folder.run(&format!("generate loud.cs8 --symbols 200 {RADIO}"));
    folder.write(
        "loud.cs8",
        folder.read("loud.cs8").iter().map(|&it| (it as i8).saturating_mul(8) as u8).collect::<Vec<_>>(),
    );
    folder.write("empty.cf32", []);
    for (input, said) in [("loud.cs8", "lower the gain"), ("empty.cf32 --plot e.svg", "cannot tell")] {
        let text = String::from_utf8(folder.run(&format!("inspect {input}")).stdout).unwrap();
        assert!(text.contains(said), "{text}");
    }
    folder.refuses("inspect a.cs8 --plot a.png", ".svg");
}
