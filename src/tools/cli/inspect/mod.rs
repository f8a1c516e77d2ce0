//! `inspect`: what an input is, and how to receive it.

mod command;
mod report;

use std::collections::VecDeque;
use std::path::PathBuf;

use anyhow::ensure;

use super::feed::{Feed, Plan};
use super::files::Files;
use super::{interrupt, progress, runtime, table};
use crate::network::client::Samples;
use crate::signal::frontend::unpack;
use crate::tools::plot::spectrum::{self, Axes};
use crate::tools::source::SourceArgs;
use crate::tools::source::clipping::clipped_share;
use crate::tools::survey::{Findings, Level, STRETCH_SAMPLES, Spectrogram};
use crate::{C32, SampleFormat};
use report::Report;

/// The most that is read of a file. Of a pipe or a radio, one stretch is read.
const MAX_SAMPLES: u64 = 1 << 27;
/// A stretch is made of blocks, so that it can start near the strongest part of the input.
const BLOCK_SAMPLES: usize = STRETCH_SAMPLES / 8;
/// A later stretch replaces an earlier one if it has this many times the power.
const STRONGER: f64 = 1.2;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    source: SourceArgs,
    /// Draw the spectrum and the spectrogram in one SVG
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    plot: Option<PathBuf>,
    /// Print the result as one JSON object
    #[arg(long, help_heading = "Output")]
    json: bool,
}

/// What is kept of the samples that were read.
struct Reading {
    format: SampleFormat,
    level: Level,
    spectrogram: Option<Spectrogram>,
    not_finite: u64,
    clipped: f64,
    /// The latest blocks, the last of them unfinished.
    blocks: VecDeque<(Vec<C32>, Level)>,
    strongest: (f64, Vec<C32>),
}

impl Reading {
    fn add(&mut self, bytes: &[u8]) {
        let mut samples = vec![C32::ZERO; bytes.len() / self.format.bytes_per_sample()];
        self.not_finite += unpack(self.format, false, bytes, &mut samples) as u64;
        self.clipped += clipped_share(bytes, self.format) * samples.len() as f64;
        self.level.add(&samples);
        self.spectrogram.iter_mut().for_each(|spectrogram| spectrogram.add(&samples));
        if self.blocks.back().is_none_or(|(block, _)| block.len() >= BLOCK_SAMPLES) {
            if self.blocks.len() == STRETCH_SAMPLES / BLOCK_SAMPLES {
                self.weigh_stretch();
                self.blocks.pop_front();
            }
            self.blocks.push_back(Default::default());
        }
        if let Some((block, level)) = self.blocks.back_mut() {
            level.add(&samples);
            block.extend(samples);
        }
    }

    fn weigh_stretch(&mut self) {
        let energy = self.blocks.iter().map(|(block, level)| block.len() as f64 * level.power()).sum();
        if energy > STRONGER * self.strongest.0 {
            self.strongest = (energy, self.blocks.iter().flat_map(|(block, _)| block).copied().collect());
        }
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let mut source = args.source.open()?;
    let info = source.info().clone();
    let mut files = Files::protecting(info.files.clone());
    let plot = args.plot.as_deref().map(|path| files.open_svg(path)).transpose()?;
    ensure!(!files.uses_stdout(), "the result goes to standard output; write the plot to a file");

    let limit = if !info.growing && info.files.iter().any(|path| path.is_file()) {
        MAX_SAMPLES
    } else {
        STRETCH_SAMPLES as u64
    };
    let bar = progress::bar(info.total_samples.map(|total| total.min(limit)), "samples");
    let (stop, read) = (interrupt::watch()?, move |buffer: &mut [u8]| source.read(buffer));
    let mut feed = Feed::start(Plan::new(info.format, info.antennas), read, stop.clone(), bar.clone())?;
    let mut reading = Reading {
        format: info.format,
        level: Level::default(),
        spectrogram: plot.is_some().then(Spectrogram::new),
        not_finite: 0,
        clipped: 0.0,
        blocks: VecDeque::new(),
        strongest: (0.0, Vec::new()),
    };
    runtime()?.block_on(async {
        while feed.stats.samples < limit
            && let Some(chunk) = feed.next().await
        {
            // Of several antennas, the first is looked at.
            let first = |frame: &'_ [u8]| frame[..info.format.bytes_per_sample()].to_vec();
            match info.antennas {
                1 => reading.add(&chunk.bytes),
                _ => reading.add(&chunk.bytes.chunks(info.frame_bytes()).flat_map(first).collect::<Vec<_>>()),
            }
        }
    });
    bar.finish_and_clear();
    if let Some(failure) = feed.failure.take_if(|_| feed.stats.samples == 0) {
        return Err(failure);
    }
    reading.weigh_stretch();
    feed.stats.blanked_samples = reading.not_finite;

    let (words, findings) = (args.source.words(), Findings::of(&reading.strongest.1, info.format.is_real()));
    if let (Some(mut file), Some(spectrogram)) = (plot, &reading.spectrogram) {
        let axes = Axes { sample_rate_hz: info.sample_rate_hz, real: info.format.is_real() };
        file.write(spectrum::svg(&words[0], spectrogram, axes, findings.occupied.clone())?.as_bytes())?;
        file.flush()?;
    }
    let report = Report {
        info: &info,
        input: &feed.stats,
        whole: feed.stats.samples < limit && !stop.is_cancelled() && feed.failure.is_none(),
        level: &reading.level,
        clipped: reading.clipped / feed.stats.samples.max(1) as f64,
        findings: &findings,
        commands: command::suggest(&words, &info, &findings),
    };
    table::print(&if args.json { format!("{}\n", report.json()) } else { report.text() })?;
    feed.failure.map_or(Ok(()), Err)
}
