//! Files of every kind: raw, WAV, NumPy, text, SDRangel and File Meta Sink, compressed or archived.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| barc::fuzz::recording(bytes));
