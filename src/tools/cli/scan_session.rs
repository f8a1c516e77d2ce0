//! `barc scan-session`: which of a family's codes are in a running session's samples.

use anyhow::Context;
use serde_json::Value;

use super::settings::{Place, SignalArgs};
use super::steer::{Target, in_flags};
use super::{found, report, runtime, table};
use crate::network::wire::{FoundCode, Search};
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
    let scanned = runtime()?.block_on(scan)?;
    Ok(table::print(&if json { found::json(&scanned, describe) } else { found::text(&scanned) })?)
}

fn describe(FoundCode { label, stats, cn0_dbhz }: &FoundCode) -> Value {
    let mut object = report::stats_json(label, stats);
    object["cn0_dbhz"] = (*cn0_dbhz).into();
    object
}
