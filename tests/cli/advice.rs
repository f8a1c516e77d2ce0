//! The advice when nothing locks follows what acquisition saw.

use crate::Folder;

#[test]
fn a_code_that_is_there_is_not_doubted() {
    let folder = Folder::new();
    let advice = |flags: &str| {
        folder.json(&format!("decode s.cf32 --code-file s.code.txt {flags}"))["advice"].to_string()
    };
    for (signal, flags, hint) in [
        ("--symbols 3000 --ebn0-db -3", "", "too weak"),
        ("--symbols 3000 --ebn0-db 20", "--modulation dbpsk", "another --modulation"),
        ("--symbols 8 --ebn0-db 20", "--acquire", "--bursts-out"),
    ] {
        folder.run(&format!("generate s.cf32 --users 1 {signal}"));
        let said = advice(flags);
        assert!(said.contains(hint) && !said.contains("check the code"), "{signal}: {said}");
    }
}
