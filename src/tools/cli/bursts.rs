//! Bursts as JSON.

use serde_json::{Value, json};

use crate::Burst;

/// Soft symbols and LLRs are there only if the burst has them.
pub(super) fn json(label: &str, burst: &Burst) -> Value {
    let mut fields = json!({
        "label": label,
        "sample_index": burst.sample_index,
        "end_sample_index": burst.end_sample_index,
        "time_seconds": burst.time_seconds,
        "symbols": burst.symbols,
        "bits": digits(&burst.bits),
        "sinr_db": rounded(burst.sinr_db, 2),
        "level_db": rounded(burst.level_db, 2),
        "carrier_offset_cycles_per_symbol": rounded(burst.carrier_offset_cycles_per_symbol, 6),
        "carrier_offset_hz": burst.carrier_offset_hz.map(|hertz| rounded(hertz, 3)),
        "phase_resolved": burst.phase_resolved,
        "sync_word_bit": burst.sync_word_bit,
        "continued": burst.continued,
        "unfinished": burst.unfinished,
    });
    let short = |value: f32| rounded(value.into(), 4);
    if !burst.soft.is_empty() {
        fields["soft_symbols"] =
            burst.soft.iter().map(|symbol| json!([short(symbol.re), short(symbol.im)])).collect();
    }
    if !burst.llrs.is_empty() {
        fields["llrs"] = burst.llrs.iter().copied().map(short).collect();
    }
    fields
}

pub(super) fn digits(bits: &[u8]) -> String {
    bits.iter().map(|&bit| char::from(b'0' + bit)).collect()
}

/// Never −0.
pub(super) fn rounded(value: f64, decimals: i32) -> f64 {
    (value * 10f64.powi(decimals)).round() / 10f64.powi(decimals) + 0.0
}
