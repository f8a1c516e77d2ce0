//! The payloads that `transmit` reads.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| barc::cli::fuzz_payloads(bytes));
