//! What `scan` and `scan-session` print.

use serde_json::{Value, json};

use super::table::{self, number, percent};
use crate::network::wire::{FoundCode, Scanned};

/// `describe` gives each code's object.
pub(super) fn json(
    Scanned { searched, samples, found }: &Scanned,
    describe: fn(&FoundCode) -> Value,
) -> String {
    let found: Value = found.iter().map(describe).collect();
    format!("{}\n", json!({"searched": searched, "samples": samples, "found": found}))
}

pub(super) fn text(Scanned { searched, samples, found }: &Scanned) -> String {
    let total = format!("{} of {searched} codes found in {samples} samples\n", found.len());
    if found.is_empty() {
        return total;
    }
    let heading =
        ["code", "delay chips", "carrier Hz", "cycles/symbol", "SINR dB", "C/N0 dB-Hz", "locked", "bursts"];
    table::render(heading, &found.iter().map(row).collect::<Vec<_>>()) + &total
}

fn row(FoundCode { label, stats, cn0_dbhz }: &FoundCode) -> [Option<String>; 8] {
    [
        Some(label.clone()),
        number(stats.code_phase_chips, 2),
        number(stats.carrier_offset_hz, 0),
        number(stats.carrier_offset_cycles_per_symbol.filter(|_| stats.carrier_offset_hz.is_none()), 4),
        number(stats.sinr_db, 1),
        number(*cn0_dbhz, 1),
        percent(stats.locked_fraction()),
        (stats.bursts > 0).then(|| stats.bursts.to_string()),
    ]
}
