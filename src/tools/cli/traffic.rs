//! What `generate` sends: users who never stop, or bursts or frames among them.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use anyhow::ensure;
use serde_json::json;

use super::frames::{hex, require_format};
use super::settings::by_flag;
use crate::research::sim::{
    Block, Bursting, Framing, RadioSettings, Scenario, SentBurst, Simulator, Traffic,
};
use crate::{Code, FrameFormat};

/// In cycles per symbol, either way.
const CARRIER_SPREAD: f64 = 0.03;
const FRAME_DUTY: f64 = 0.5;

#[derive(clap::Args)]
#[command(next_help_heading = "Simulated bursts and frames")]
pub(super) struct TrafficArgs {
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
    /// With a frame format: how many of the users send frames, from the first on [default: 1]
    #[arg(long, value_name = "K")]
    frame_senders: Option<usize>,
    /// The share of the time that each of them is on, unless their code never ends [default: 0.5]
    #[arg(long, value_name = "SHARE")]
    frame_duty: Option<f64>,
    /// A frame is up to this much stronger than --ebn0-db says, which counts its bits before coding [default: 0]
    #[arg(long, value_name = "DB")]
    frame_spread_db: Option<f64>,
    /// Where the frames that were sent go, one line of JSON each [default: NAME.frames.jsonl]
    #[arg(long, value_name = "FILE")]
    frames_out: Option<PathBuf>,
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

impl TrafficArgs {
    /// A signal of so many symbol periods.
    pub(super) fn signal(
        &self,
        scenario: &Scenario,
        frame: Option<&FrameFormat>,
        periods: u64,
    ) -> anyhow::Result<Signal> {
        let Self { frame_senders, frame_duty, frame_spread_db, frames_out, .. } = self;
        let asks_for_frames =
            frame_senders.is_some() || frame_duty.or(*frame_spread_db).is_some() || frames_out.is_some();
        require_format(frame.is_some() || !asks_for_frames, "sending frames")?;
        ensure!(
            frame.is_none() || !self.has_bursts(),
            "--burst-symbols: a frame has its own length; leave it out"
        );
        let scattered = Scenario { carrier_spread: CARRIER_SPREAD, ..scenario.clone() };
        let traffic = match (frame.cloned(), self.burst_symbols.clone()) {
            (Some(format), _) => {
                let (senders, duty) = (frame_senders.unwrap_or(1), frame_duty.unwrap_or(FRAME_DUTY));
                let spread_db = frame_spread_db.unwrap_or(0.0);
                let framing = Framing { senders, format, payloads: Vec::new(), duty, spread_db };
                Traffic::with_frames(&scattered, &framing, periods)
            }
            (None, Some(symbols)) => {
                let senders = self.burst_senders.unwrap_or(scenario.users);
                let bursting =
                    Bursting { senders, symbols, duty: self.burst_duty, spread_db: self.burst_spread_db };
                Traffic::new(&scattered, &bursting, periods)
            }
            (None, None) => return Ok(Signal::Continuous(Simulator::new(scenario)?.into())),
        };
        Ok(Signal::Bursts(traffic.map_err(|error| by_flag(&error, 1))?.into()))
    }

    pub(super) fn has_bursts(&self) -> bool {
        self.burst_symbols.is_some()
    }

    /// The file for the bursts or the frames that go into this recording.
    pub(super) fn file(&self, recording: &Path, has_frames: bool) -> Option<PathBuf> {
        let extension = has_frames.then_some("frames.jsonl").or(self.has_bursts().then_some("bursts.jsonl"));
        let beside = extension.filter(|_| recording != Path::new("-")).map(|it| recording.with_extension(it));
        self.bursts_out.clone().or(self.frames_out.clone()).or(beside)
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

/// A burst or a frame as its output would begin to describe it. A user without a named code has its number.
pub(super) fn line(burst: &SentBurst, labels: &[String], radio: Option<RadioSettings>) -> String {
    let sample = radio.map_or(burst.chip as f64, |radio| {
        let chip_rate = radio.chip_rate_hz * (1.0 + 1e-6 * radio.clock_ppm);
        (burst.chip as f64 - radio.start_chips) * radio.sample_rate_hz / chip_rate
    });
    let mut fields = json!({
        "label": labels.get(burst.user).cloned().unwrap_or_else(|| burst.user.to_string()),
        "sample_index": sample.round() as i64,
    });
    match &burst.payload[..] {
        [] => fields["bits"] = super::bursts::digits(&burst.bits).into(),
        payload => fields["payload"] = hex(payload).into(),
    }
    format!("{fields}\n")
}
