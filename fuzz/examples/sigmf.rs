//! SigMF metadata with its dataset.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| barc::fuzz::sigmf(bytes));
