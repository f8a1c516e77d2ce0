//! The names of recordings.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| barc::fuzz::file_name(bytes));
