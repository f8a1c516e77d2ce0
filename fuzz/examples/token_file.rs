//! The server's file of tokens.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| barc::server::fuzz_token_file(bytes));
