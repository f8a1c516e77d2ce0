//! `barc scan-session`: which of a family's codes are in a running session's samples.

use anyhow::Context;
use serde_json::json;

use super::settings::{Place, SignalArgs};
use super::steer::{Target, in_flags};
use super::table::{self, number, percent};
use super::{report, runtime};
use crate::network::wire::{FoundCode, Scanned, Search};
use crate::settings::code::Selection;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A family to search, such as gps-ca or gold:31, or part of one, such as gold:31:0-7
    #[arg(long, value_name = "SPEC")]
    code: String,
    /// Search the next N symbol periods [default: twice what acquisition needs]
    #[arg(long, value_name = "N")]
    symbols: Option<u32>,
    /// Print the result as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    target: Target,
    #[command(flatten)]
    signal: SignalArgs,
}

pub(super) fn run(Args { code, symbols, json, target, signal }: Args) -> anyhow::Result<()> {
    let (_, first) =
        code.parse::<Selection>().context("--code")?.codes().next().context("--code names no code")?;
    let search = Search { codes: code, user: signal.user(first, Place { index: 0, users: 1 })?, symbols };
    let scan =
        async { target.find().await?.scan(&target.id, &search).await.map_err(|status| in_flags(&status)) };
    let Scanned { searched, samples, found } = runtime()?.block_on(scan)?;
    if json {
        let object = |code: &FoundCode| {
            let mut object = report::stats_json(&code.label, &code.stats);
            object["cn0_dbhz"] = json!(code.cn0_dbhz);
            object
        };
        let found: Vec<_> = found.iter().map(object).collect();
        return Ok(table::print(&format!(
            "{}\n",
            json!({"searched": searched, "samples": samples, "found": found})
        ))?);
    }
    let row = |FoundCode { label, stats, cn0_dbhz }: &FoundCode| {
        let (delay, carrier) = (number(stats.code_phase_chips, 2), number(stats.carrier_offset_hz, 0));
        [
            Some(label.clone()),
            delay,
            carrier,
            number(stats.sinr_db, 1),
            number(*cn0_dbhz, 1),
            percent(stats.locked_fraction()),
        ]
    };
    let heading = ["code", "delay chips", "carrier Hz", "SINR dB", "C/N0 dB-Hz", "locked"];
    if !found.is_empty() {
        table::print(&table::render(heading, &found.iter().map(row).collect::<Vec<_>>()))?;
    }
    Ok(table::print(&format!("{} of {searched} codes found in {samples} samples\n", found.len()))?)
}
