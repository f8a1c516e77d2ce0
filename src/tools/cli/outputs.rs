//! Where `decode` and `stream` put symbols.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::ensure;
use indicatif::ProgressBar;

use super::advice::{Excerpt, LEAST_SYMBOLS};
use super::bursts;
use super::files::{Files, OutputFile, for_user};
use super::progress::warn_above;
use super::symbol_files::{Kind, SymbolFiles};
use crate::network::client::Listener;
use crate::tools::plot::{self, BurstHistory, History, Waterfall};
use crate::tools::source::{Dates, Info};
use crate::{Burst, Reception, SessionConfig, SymbolBatch, UserStats};

/// The most symbols written in place of one gap, so that a wild sample index cannot fill the disk.
const MAX_FILL: u64 = 1 << 24;
const STATUS_INTERVAL: Duration = Duration::from_millis(250);
const ADVICE_DELAY: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(
    next_help_heading = "Output (one FILE for each code, or one name with {user} in it; - is standard output)"
)]
pub(super) struct OutputArgs {
    /// Write one byte, 0 or 1, per bit
    #[arg(long, value_name = "FILE")]
    bits_out: Vec<PathBuf>,
    /// Write each symbol after carrier recovery, as cf32
    #[arg(long, value_name = "FILE")]
    soft_out: Vec<PathBuf>,
    /// Write ln(P(0)/P(1)) for each bit, as little-endian f32
    #[arg(long, value_name = "FILE")]
    llr_out: Vec<PathBuf>,
    /// Write one byte per symbol: 1 if it was locked, else 0
    #[arg(long, value_name = "FILE")]
    locked_out: Vec<PathBuf>,
    /// Receive bursts, and write each as a line of JSON; one FILE for all codes. Without any of the
    /// outputs above, continuous symbols are then not detected
    #[arg(long, value_name = "FILE")]
    bursts_out: Option<PathBuf>,
    /// Add to the lines that --bursts-out already holds, as a station does after a restart
    #[arg(long, requires = "bursts_out")]
    append: bool,
    /// Give each burst its soft symbols
    #[arg(long, requires = "bursts_out")]
    bursts_soft: bool,
    /// Give each burst its LLRs
    #[arg(long, requires = "bursts_out")]
    bursts_llr: bool,
    /// Draw every user's constellation, CM error, branches and channel, or its bursts, in one SVG
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    /// Print the summary as one JSON object
    #[arg(long)]
    pub json: bool,
}

struct User {
    label: String,
    files: SymbolFiles,
    next_index: u64,
    continuous: bool,
    history: History,
    bursts: BurstHistory,
}

struct BurstFile {
    file: OutputFile,
    soft: bool,
    llrs: bool,
    /// The input may state it even without a front end.
    sample_rate_hz: Option<f64>,
    dates: Dates,
}

pub(super) struct Outputs {
    bursts: Option<BurstFile>,
    users: Vec<User>,
    plot: Option<OutputFile>,
    progress: ProgressBar,
    status_shown: Instant,
    /// When to give advice if nothing has locked by then, and what to base it on.
    adviser: Option<(Instant, Excerpt, SessionConfig)>,
    /// Whether standard output carries data.
    pub uses_stdout: bool,
}

impl OutputArgs {
    /// Opens every output, and asks the session for what they need.
    pub(super) fn open(
        &self,
        labels: &[String],
        config: &mut SessionConfig,
        input: &Info,
        mut files: Files,
        progress: ProgressBar,
    ) -> anyhow::Result<Outputs> {
        config.soft_symbols = !self.soft_out.is_empty() || self.plot.is_some() || self.bursts_soft;
        config.llrs = !self.llr_out.is_empty() || self.bursts_llr;
        let asked = [
            (Kind::Bits, "bits-out", &self.bits_out[..]),
            (Kind::Soft, "soft-out", &self.soft_out),
            (Kind::Llrs, "llr-out", &self.llr_out),
            (Kind::Locked, "locked-out", &self.locked_out),
        ];
        let mut bursts = None;
        if let Some(path) = &self.bursts_out {
            ensure!(
                for_user(path, "").is_none(),
                "--bursts-out takes one file for all codes; leave {{user}} out"
            );
            bursts = Some(BurstFile {
                file: files.open_log(path, self.append)?,
                soft: self.bursts_soft,
                llrs: self.bursts_llr,
                sample_rate_hz: input.sample_rate_hz,
                dates: input.dates.clone(),
            });
            let alone = asked.iter().all(|(.., paths)| paths.is_empty());
            let reception = if alone { Reception::Bursts } else { Reception::Both };
            config.users.iter_mut().for_each(|user| user.reception = reception);
        }
        let mut users = Vec::new();
        for (index, (label, user)) in labels.iter().zip(&config.users).enumerate() {
            users.push(User {
                label: label.clone(),
                files: SymbolFiles::open(&asked, labels, index, user.modulation, &mut files)?,
                next_index: 0,
                continuous: user.reception.is_continuous(),
                history: History::default(),
                bursts: BurstHistory::default(),
            });
        }
        let plot = self.plot.as_deref().map(|path| files.open_svg(path)).transpose()?;
        let uses_stdout = files.uses_stdout();
        ensure!(
            !(uses_stdout && self.json),
            "--json needs standard output; write the other output to a file"
        );
        Ok(Outputs {
            bursts,
            users,
            plot,
            progress,
            status_shown: Instant::now(),
            adviser: None,
            uses_stdout,
        })
    }
}

impl Outputs {
    /// Gives advice once during a long run that has not locked, since a radio's has no end to wait for.
    pub(super) fn watch_for_lock(&mut self, excerpt: Excerpt, config: SessionConfig) {
        self.adviser = Some((Instant::now() + ADVICE_DELAY, excerpt, config));
    }

    /// Whether [`Listener::stats`] has any use for statistics now.
    pub(super) fn wants_stats(&self) -> bool {
        self.plot.is_some() || self.status_shown.elapsed() >= STATUS_INTERVAL
    }

    /// What the plot needs to be given the samples for, if anything.
    pub(super) fn waterfall(&self, config: &SessionConfig) -> Option<Waterfall> {
        let bursts = self.bursts.as_ref().filter(|_| self.plot.is_some())?;
        Some(Waterfall::new(config, bursts.sample_rate_hz))
    }

    pub(super) fn finish(
        &mut self,
        stats: &[UserStats],
        waterfall: Option<&Waterfall>,
    ) -> anyhow::Result<()> {
        self.adviser = None;
        self.stats(stats);
        self.progress.finish_and_clear();
        self.users.iter_mut().try_for_each(|user| user.files.flush())?;
        self.bursts.iter_mut().try_for_each(|bursts| bursts.file.flush())?;
        if let Some(file) = &mut self.plot {
            let users = self.users.iter().zip(stats);
            let rows = users.map(|(user, stats)| plot::Row {
                label: &user.label,
                history: user.continuous.then_some(&user.history),
                bursts: &user.bursts,
                stats,
            });
            file.write(plot::svg(&rows.collect::<Vec<_>>(), waterfall)?.as_bytes())?;
            file.flush()?;
        }
        Ok(())
    }
}

impl Listener for Outputs {
    fn symbols(&mut self, batch: &SymbolBatch) -> anyhow::Result<()> {
        let user = &mut self.users[batch.user];
        let skipped = batch.first_index.saturating_sub(user.next_index);
        if skipped > MAX_FILL {
            let (label, index) = (&user.label, batch.first_index);
            warn_above(
                &self.progress,
                &format!("{label}: the outputs leave out the {skipped} symbols before {index}"),
            );
        } else {
            user.files.fill(skipped as usize)?;
        }
        user.next_index = batch.first_index + batch.symbols() as u64;
        if self.plot.is_some() {
            user.history.add_symbols(batch);
        }
        user.files.write(batch)?;
        // A reader may be waiting on a pipe or following the file; a bulk run's batches are large anyway.
        user.files.flush()
    }

    fn burst(&mut self, burst: &Burst) -> anyhow::Result<()> {
        if self.plot.is_some() {
            self.users[burst.user].bursts.add(burst);
        }
        let Some(BurstFile { file, soft, llrs, sample_rate_hz, dates }) = &mut self.bursts else {
            return Ok(());
        };
        let shown = Burst {
            time_seconds: sample_rate_hz.map(|rate| burst.sample_index as f64 / rate),
            soft: if *soft { burst.soft.clone() } else { Vec::new() },
            llrs: if *llrs { burst.llrs.clone() } else { Vec::new() },
            ..burst.clone()
        };
        let mut line = bursts::json(&self.users[burst.user].label, &shown);
        line["time_utc"] = sample_rate_hz.and_then(|rate| dates.of(burst.sample_index, rate)).into();
        file.write(format!("{line}\n").as_bytes())?;
        file.flush()
    }

    fn stats(&mut self, stats: &[UserStats]) {
        self.users.iter_mut().zip(stats).for_each(|(user, stats)| user.history.add_stats(stats));
        if self.status_shown.elapsed() >= STATUS_INTERVAL {
            self.status_shown = Instant::now();
            let locked = stats.iter().filter(|user| user.locked).count();
            self.progress.set_message(match self.bursts {
                Some(_) => format!("{} bursts", stats.iter().map(|user| user.bursts).sum::<u64>()),
                None => format!("{locked} of {} locked", stats.len()),
            });
        }
        let symbols = stats.iter().map(|user| user.symbols).min().unwrap_or(0);
        if let Some((_, excerpt, config)) =
            self.adviser.take_if(|(due, ..)| symbols >= LEAST_SYMBOLS && *due <= Instant::now())
            && !stats.iter().any(UserStats::was_heard)
        {
            self.notice(&format!("nothing has locked yet: {}", excerpt.advice(&config, stats)));
        }
    }

    fn notice(&mut self, text: &str) {
        warn_above(&self.progress, text);
    }
}
