//! The tag headers of GNU Radio's ZeroMQ sinks.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| barc::fuzz::zmq_tags(bytes));
