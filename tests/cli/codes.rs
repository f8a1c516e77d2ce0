//! Codes as users give them.

use crate::{Folder, json, stderr};

#[test]
fn a_table_of_codes_is_one_code_with_a_warning_or_a_user_for_each_row() {
    let folder = Folder::new();
    folder.run(
        "generate s.cf32 --users 2 --symbols 1500 --ebn0-db 16 --code-out c{user} --bits-out sent{user}",
    );
    folder.write("all.txt", [folder.read("c0"), folder.read("c1")].concat());
    let done = folder.run("decode s.cf32 --code-file all.txt --json");
    assert!(stderr(&done).contains("all.txt: its 2 rows of 32 are read as one code of 64 chips"));
    assert_eq!(json(&done)["users"][0]["code_length"], 64);
    folder.run("decode s.cf32 --code-file all.txt --code-length 32 --bits-out {user}");
    assert!(folder.ber("sent0", "all-0") < 0.002 && folder.ber("sent1", "all-1") < 0.002);
}

#[test]
fn the_advice_gives_the_length_and_knows_that_wifi_reverses_barker() {
    let folder = Folder::new();
    folder
        .write("tone.cf32", (0..40_000u32).flat_map(|n| (n as f32).sin().to_le_bytes()).collect::<Vec<_>>());
    let advice = |code| stderr(&folder.run(&format!("decode tone.cf32 --code {code}")));
    assert!(advice("barker:11").contains("barker:11:1") && advice("barker:11").contains("(11 chips)"));
    assert!(!advice("barker:11:1").contains("802.11"));
}
