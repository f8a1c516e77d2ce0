//! Code files and code names.
#![no_main]

use barc::{C32, Code};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for code in [Code::parse(bytes), Code::named(&String::from_utf8_lossy(bytes))].into_iter().flatten() {
        let chips = code.chips();
        let power = chips.iter().map(C32::norm_sqr).sum::<f32>() / chips.len() as f32;
        assert!((4..=32_768).contains(&chips.len()) && (power - 1.0).abs() < 1e-2);
    }
});
