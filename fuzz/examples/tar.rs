//! Tar archives, with long names and sparse files.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| barc::fuzz::tar(bytes));
