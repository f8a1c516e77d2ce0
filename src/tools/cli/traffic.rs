//! What `generate` sends: users who never stop, or bursts among them.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use serde_json::json;

use super::settings::by_flag;
use crate::Code;
use crate::research::sim::{Block, Bursting, RadioSettings, Scenario, SentBurst, Simulator, Traffic};

/// In cycles per symbol, either way.
const CARRIER_SPREAD: f64 = 0.03;

#[derive(clap::Args)]
#[command(next_help_heading = "Simulated bursts")]
pub(super) struct BurstArgs {
    /// Send bursts of this length, such as 40 or 24-64, each with its own start, channel, level and carrier
    #[arg(long, value_name = "N[-M]", value_parser = lengths)]
    burst_symbols: Option<RangeInclusive<usize>>,
    /// How many of the users send bursts, from the first on; the others never stop [default: all]
    #[arg(long, value_name = "K", requires = "burst_symbols")]
    burst_senders: Option<usize>,
    /// The share of the time that each of them is on
    #[arg(long, value_name = "SHARE", default_value_t = 0.02, requires = "burst_symbols")]
    burst_duty: f64,
    /// A burst is up to this much stronger than --ebn0-db says
    #[arg(long, value_name = "DB", default_value_t = 6.0, requires = "burst_symbols")]
    burst_spread_db: f64,
    /// Where the bursts that were sent go, one line of JSON each [default: NAME.bursts.jsonl]
    #[arg(long, value_name = "FILE", requires = "burst_symbols")]
    bursts_out: Option<PathBuf>,
}

fn lengths(text: &str) -> Result<RangeInclusive<usize>, &'static str> {
    let (shortest, longest) = text.split_once('-').unwrap_or((text, text));
    let number =
        |text: &str| text.trim().parse().map_err(|_| "give a number of symbols, or a range such as 24-64");
    Ok(number(shortest)?..=number(longest)?)
}

pub(super) enum Signal {
    Continuous(Box<Simulator>),
    Bursts(Box<Traffic>),
}

impl BurstArgs {
    /// A signal of so many symbol periods.
    pub(super) fn signal(&self, scenario: &Scenario, periods: u64) -> anyhow::Result<Signal> {
        let Some(symbols) = self.burst_symbols.clone() else {
            return Ok(Signal::Continuous(Simulator::new(scenario)?.into()));
        };
        let senders = self.burst_senders.unwrap_or(scenario.users);
        let bursting = Bursting { senders, symbols, duty: self.burst_duty, spread_db: self.burst_spread_db };
        let scenario = Scenario { carrier_spread: CARRIER_SPREAD, ..scenario.clone() };
        Ok(Signal::Bursts(
            Traffic::new(&scenario, &bursting, periods).map_err(|error| by_flag(&error, 1))?.into(),
        ))
    }

    pub(super) fn is_on(&self) -> bool {
        self.burst_symbols.is_some()
    }

    /// The file for the bursts that go into this recording.
    pub(super) fn file(&self, recording: &Path) -> Option<PathBuf> {
        let beside =
            (self.is_on() && recording != Path::new("-")).then(|| recording.with_extension("bursts.jsonl"));
        self.bursts_out.clone().or(beside)
    }
}

impl Signal {
    pub(super) fn codes(&self) -> &[Code] {
        match self {
            Self::Continuous(simulator) => simulator.codes(),
            Self::Bursts(traffic) => traffic.codes(),
        }
    }

    pub(super) fn rms(&self) -> f32 {
        match self {
            Self::Continuous(simulator) => simulator.rms(),
            Self::Bursts(traffic) => traffic.rms(),
        }
    }

    pub(super) fn block(&mut self, symbols: usize) -> (Block, Vec<SentBurst>) {
        match self {
            Self::Continuous(simulator) => (simulator.block(symbols), Vec::new()),
            Self::Bursts(traffic) => traffic.block(symbols),
        }
    }
}

/// A burst as `--bursts-out` would begin to describe it. A user without a named code has its number.
pub(super) fn line(burst: &SentBurst, labels: &[String], radio: Option<RadioSettings>) -> String {
    let sample = radio.map_or(burst.chip as f64, |radio| {
        let chip_rate = radio.chip_rate_hz * (1.0 + 1e-6 * radio.clock_ppm);
        (burst.chip as f64 - radio.start_chips) * radio.sample_rate_hz / chip_rate
    });
    let fields = json!({
        "label": labels.get(burst.user).cloned().unwrap_or_else(|| burst.user.to_string()),
        "sample_index": sample.round() as i64,
        "bits": super::bursts::digits(&burst.bits),
    });
    format!("{fields}\n")
}
