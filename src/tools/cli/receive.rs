//! `decode` and `stream`: one job, run in this process or on a server.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use indicatif::ProgressBar;
use tokio_util::sync::CancellationToken;

use super::codes::CodeArgs;
use super::feed::{Feed, Plan};
use super::files::Files;
use super::outputs::{OutputArgs, Outputs};
use super::report::Report;
use super::settings::{DetectorArgs, FrontEndArgs, SignalArgs, by_flag};
use super::{advice, frames, interrupt, progress, runtime, streaming_runtime, table};
use crate::network::client::{Call, Listener, Remote, Samples, Summary};
use crate::network::wire::Setup;
use crate::tools::source::{Info, Source, SourceArgs};
use crate::tools::values;
use crate::{Output, Session, SessionConfig};

/// How long a source that can wait does so for a server, unless told otherwise.
pub(super) const SERVER_TIMEOUT: Duration = Duration::from_secs(60);
/// Statistics come once per chunk, so a recording that is plotted is cut into so many chunks, of at least so
/// many symbols.
const PLOTTED_CHUNKS: usize = 150;
const LEAST_PLOTTED_SYMBOLS: usize = 16;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    source: SourceArgs,
    #[command(flatten)]
    reading: ReadingArgs,
    #[command(flatten)]
    codes: CodeArgs,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    front_end: FrontEndArgs,
    /// Search for the code phase; without it, the first sample starts a symbol
    #[arg(long, help_heading = "Codes")]
    acquire: bool,
    /// Detect the users together, by cancelling each from the others
    #[arg(long, help_heading = "Codes")]
    joint: bool,
    #[command(flatten)]
    signal: SignalArgs,
    #[command(flatten)]
    detector: DetectorArgs,
}

#[derive(clap::Args)]
pub(super) struct StreamArgs {
    #[command(flatten)]
    remote: Remote,
    /// The session's name in listings and metrics [default: a random one]
    #[arg(long, value_name = "ID", value_parser = values::session_id)]
    session_id: Option<String>,
    /// Give up after this long without a server [default: 60, or never for a live source]
    #[arg(long, value_name = "SECONDS", value_parser = values::seconds)]
    server_timeout: Option<Duration>,
    #[command(flatten)]
    job: Args,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Reading")]
struct ReadingArgs {
    /// Replay the input at its sample rate
    #[arg(long)]
    realtime: bool,
    /// How much of a live source to hold while the receiver is slow or away; the rest is dropped
    #[arg(long, value_name = "MIB", default_value_t = 64, value_parser = clap::value_parser!(u32).range(1..=65_536))]
    buffer_mib: u32,
    /// The most samples handed on at a time [default: 256 KiB of them]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    chunk_samples: Option<u32>,
}

/// Everything checked and opened, with nothing read or written yet.
struct Job {
    config: SessionConfig,
    labels: Vec<String>,
    stop: CancellationToken,
    live: bool,
    source: Source,
    plan: Plan,
    outputs: Outputs,
    progress: ProgressBar,
    json: bool,
}

impl Args {
    /// `other_inputs` are further files that no output may replace.
    fn open(&self, other_inputs: Vec<PathBuf>) -> anyhow::Result<Job> {
        let (labels, codes): (Vec<_>, Vec<_>) = self.codes.load()?.into_iter().unzip();
        let users = self.signal.users(codes, self.acquire, Some(&self.detector))?;
        frames::require_format(
            users.iter().any(|user| user.frame.is_some()) || self.output.frames_out.is_none(),
            "--frames-out",
        )?;
        let source = self.source.open()?;
        let info = source.info();
        let mut config = self.front_end.session(info, users)?;
        config.joint = self.joint;
        let plan = self.plan(info, &config)?;
        let inputs =
            [&info.files, &self.detector.training_bits, &other_inputs].into_iter().flatten().cloned();
        let files = Files::protecting(inputs.chain(self.codes.files()));
        let progress = progress::bar(info.total_samples, "samples");
        let outputs = self.output.open(&labels, &mut config, info, files, progress.clone())?;
        // Joint detection and bursts rule out some settings that are sound without them.
        config.validate().map_err(|error| by_flag(&error, labels.len()))?;
        if info.sample_rate_hz.is_some() && config.front_end.is_none() && !self.reading.realtime {
            progress::warn_above(&progress, "without --chip-rate, each sample is taken as one chip");
        }
        let (stop, live) = (interrupt::watch()?, info.live);
        Ok(Job { config, labels, stop, live, source, plan, outputs, progress, json: self.output.json })
    }

    fn plan(&self, info: &Info, config: &SessionConfig) -> anyhow::Result<Plan> {
        let mut plan = Plan::new(info.format, info.antennas);
        plan.live_buffer_bytes = info.live.then_some((self.reading.buffer_mib as usize) << 20);
        if let (Some(_), Some(total)) = (&self.output.plot, info.total_samples) {
            let least = LEAST_PLOTTED_SYMBOLS * config.users[0].code.chips().len();
            plan.chunk_samples = plan.chunk_samples.min((total as usize / PLOTTED_CHUNKS).max(least));
        }
        if self.reading.realtime {
            plan = plan.paced(info.sample_rate_hz.context("--realtime needs --sample-rate")?);
        }
        plan.chunk_samples =
            self.reading.chunk_samples.map_or(plan.chunk_samples, |samples| samples as usize);
        Ok(plan)
    }
}

impl Job {
    /// Feeds the source to `detect`, then finishes the outputs and reports.
    async fn run(
        mut self,
        detect: impl AsyncFnOnce(&mut Feed, &mut Outputs) -> anyhow::Result<Summary>,
    ) -> anyhow::Result<()> {
        let (started, has_end) = (Instant::now(), !self.live && self.source.info().total_samples.is_some());
        let tip = self.source.info().tip.clone();
        let read = move |buffer: &mut [u8]| self.source.read(buffer);
        let mut feed = Feed::start(self.plan, read, self.stop.clone(), self.progress.clone())?;
        feed.excerpt.tip = tip;
        self.outputs.watch_for_lock(feed.excerpt.clone(), self.config.clone());
        feed.waterfall = self.outputs.waterfall(&self.config);
        let summary = detect(&mut feed, &mut self.outputs).await;
        self.progress.finish_and_clear();
        let Summary { users, input, reconnections, ended } = summary?;
        if let Some(failure) = feed.failure.take_if(|_| feed.stats.samples == 0) {
            return Err(failure);
        }
        self.outputs.finish(&users, feed.waterfall.as_ref())?;

        feed.stats.blanked_samples = input.blanked_samples;
        feed.stats.impulses = input.impulses;
        let report = Report {
            labels: &self.labels,
            config: &self.config,
            users: &users,
            input: &feed.stats,
            seconds: started.elapsed().as_secs_f64(),
            reconnections,
            interrupted: self.stop.is_cancelled(),
            advice: advice::is_needed(&self.config, &users)
                .then(|| feed.excerpt.advice(&self.config, &users)),
        };
        match (self.json, self.outputs.uses_stdout) {
            (true, _) => table::print(&format!("{}\n", report.json()))?,
            (false, false) => table::print(&report.text())?,
            (false, true) => progress::say(&report.text()),
        }
        if let Some(text) = &report.advice {
            eprintln!("{}: {text}", advice::heading(&self.config));
        }
        ensure!(ended.is_none(), "the session was ended: {}", ended.unwrap_or_default());
        ensure!(!(report.interrupted && has_end), "interrupted; the outputs hold the symbols up to here");
        feed.failure.map_or(Ok(()), Err)
    }
}

pub(super) fn decode(args: Args) -> anyhow::Result<()> {
    let job = args.open(Vec::new())?;
    let mut session = Session::new(job.config.clone())?;
    runtime()?.block_on(job.run(async |feed, outputs| {
        let write = |outputs: &mut Outputs, output: Output| {
            output.batches.iter().try_for_each(|it| outputs.symbols(it))?;
            output.bursts.iter().try_for_each(|it| outputs.burst(it))?;
            output.frames.iter().try_for_each(|it| outputs.frame(it))
        };
        while let Some(chunk) = feed.next().await {
            write(outputs, session.seek(chunk.sample_index).context("the input's sample index")?)?;
            write(outputs, session.push(&chunk.bytes))?;
            if outputs.wants_stats() {
                outputs.stats(&session.user_stats());
            }
        }
        write(outputs, session.finish())?;
        Ok(Summary { users: session.user_stats(), input: session.input_stats(), ..Summary::default() })
    }))
}

pub(super) fn stream(args: StreamArgs) -> anyhow::Result<()> {
    let servers = args.remote.servers()?;
    let job = args.job.open(args.remote.files())?;
    let setup = Setup {
        id: args.session_id.unwrap_or_default(),
        labels: job.labels.clone(),
        config: job.config.clone(),
        stats_interval_samples: args.job.output.plot.map(|_| job.plan.chunk_samples.max(64) as u64),
    };
    let patience = args.server_timeout.unwrap_or(if job.live { Duration::MAX } else { SERVER_TIMEOUT });
    let call = Call { servers, setup, patience, stop: job.stop.clone() };
    streaming_runtime()?.block_on(job.run(async |feed, outputs| call.run(feed, outputs).await))
}
