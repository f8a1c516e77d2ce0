//! ZeroMQ's wire protocol.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| barc::fuzz::zmq_frames(bytes));
