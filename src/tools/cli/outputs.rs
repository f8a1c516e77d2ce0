//! Where `decode` and `stream` put symbols, bursts and frames.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::ensure;
use indicatif::ProgressBar;

use super::advice::{Excerpt, LEAST_SYMBOLS, heading, is_needed};
use super::event_log::EventLog;
use super::files::{Files, OutputFile};
use super::progress::warn_above;
use super::symbol_files::{Kind, SymbolFiles};
use super::{bursts, frames};
use crate::network::client::Listener;
use crate::tools::plot::{self, BurstHistory, History, Waterfall};
use crate::tools::source::Info;
use crate::{Burst, Frame, Reception, SessionConfig, SymbolBatch, UserStats};

/// The most symbols written in place of one gap, so that a wild sample index cannot fill the disk.
const MAX_FILL: u64 = 1 << 24;
const STATUS_INTERVAL: Duration = Duration::from_millis(250);
const ADVICE_DELAY: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
#[command(
    next_help_heading = "Output (one FILE for each code, or one name with {user} in it; - is standard output)",
    group = clap::ArgGroup::new("logs").multiple(true)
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
    #[arg(long, value_name = "FILE", group = "logs")]
    bursts_out: Option<PathBuf>,
    /// Write each frame whose check holds as a line of JSON; one FILE for all codes. Without another
    /// output, only frames are received
    #[arg(long, value_name = "FILE", group = "logs")]
    pub frames_out: Option<PathBuf>,
    /// Add to the lines that --bursts-out or --frames-out already holds, as a station does after a restart
    #[arg(long, requires = "logs")]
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

pub(super) struct Outputs {
    bursts: Option<EventLog>,
    bursts_soft: bool,
    bursts_llr: bool,
    frames: Option<EventLog>,
    has_frames: bool,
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
        let mut log = |flag, path: &Option<PathBuf>| {
            path.as_ref().map(|path| EventLog::open(flag, path, self.append, input, &mut files)).transpose()
        };
        let (bursts, frames) = (log("bursts-out", &self.bursts_out)?, log("frames-out", &self.frames_out)?);
        let has_frames = config.users.iter().any(|user| user.frame.is_some());
        if has_frames && frames.is_none() {
            warn_above(&progress, "the frames are only counted; --frames-out - prints them");
        }
        let reception = match (asked.iter().any(|(.., paths)| !paths.is_empty()), bursts.is_some()) {
            (true, true) => Reception::Both,
            (false, true) => Reception::Bursts,
            (false, false) if has_frames && self.plot.is_none() => Reception::Frames,
            (_, false) => Reception::Continuous,
        };
        config.users.iter_mut().for_each(|user| user.reception = reception);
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
            bursts_soft: self.bursts_soft,
            bursts_llr: self.bursts_llr,
            frames,
            has_frames,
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
        self.bursts.iter_mut().chain(&mut self.frames).try_for_each(EventLog::flush)?;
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
        let Some(log) = &mut self.bursts else { return Ok(()) };
        let shown = Burst {
            soft: if self.bursts_soft { burst.soft.clone() } else { Vec::new() },
            llrs: if self.bursts_llr { burst.llrs.clone() } else { Vec::new() },
            ..burst.clone()
        };
        log.write(burst.sample_index, bursts::json(&self.users[burst.user].label, &shown))
    }

    fn frame(&mut self, frame: &Frame) -> anyhow::Result<()> {
        let Some(log) = &mut self.frames else { return Ok(()) };
        log.write(frame.sample_index, frames::json(&self.users[frame.user].label, frame))
    }

    fn stats(&mut self, stats: &[UserStats]) {
        self.users.iter_mut().zip(stats).for_each(|(user, stats)| user.history.add_stats(stats));
        let total = |count: fn(&UserStats) -> u64| stats.iter().map(count).sum::<u64>();
        let failed = total(|user| user.failed_frames);
        if self.status_shown.elapsed() >= STATUS_INTERVAL {
            self.status_shown = Instant::now();
            let locked = stats.iter().filter(|user| user.locked).count();
            self.progress.set_message(match (self.has_frames, &self.bursts) {
                (true, _) => format!("{} frames, {failed} failed", total(|user| user.frames)),
                (false, Some(_)) => format!("{} bursts", total(|user| user.bursts)),
                (false, None) => format!("{locked} of {} locked", stats.len()),
            });
        }
        let has_tried = |excerpt: &Excerpt, config: &SessionConfig| match self.has_frames {
            // A sender of frames may well be silent for a while.
            true => failed > 0,
            false => excerpt.symbols(config, stats).min() >= Some(LEAST_SYMBOLS),
        };
        if let Some((_, excerpt, config)) = self
            .adviser
            .take_if(|(due, excerpt, config)| *due <= Instant::now() && has_tried(excerpt, config))
            && is_needed(&config, stats)
        {
            self.notice(&format!("{} yet: {}", heading(&config), excerpt.advice(&config, stats)));
        }
    }

    fn notice(&mut self, text: &str) {
        warn_above(&self.progress, text);
    }
}
