//! Rohde & Schwarz waveforms.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| barc::fuzz::rs_waveform(bytes));
