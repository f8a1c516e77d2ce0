//! VITA-49 packets.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| barc::fuzz::vita49(bytes));
