//! `barc experiment`: the paper's studies, and those of joint detection, antennas and fading.

use std::path::PathBuf;
use std::time::Instant;

use anyhow::Context;
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use indicatif::ProgressBar;
use strum::VariantArray;

use super::files::Files;
use super::{progress, table};
use crate::research::experiment::{Changes, Progress, Settings, Study, Terms};
use crate::tools::values::choice;
use crate::{ConfigError, DetectorKind, Modulation};

#[derive(clap::Args)]
#[command(mut_arg("modulation", |arg| arg.value_parser(choice::<Modulation>())))]
pub(super) struct Args {
    /// The studies to run [default: all]
    #[arg(value_name = "STUDY", value_parser = study(), ignore_case = true)]
    studies: Vec<Study>,
    /// The folder that gets STUDY.csv and STUDY.svg
    #[arg(long, value_name = "DIR", default_value = "experiments")]
    out: PathBuf,
    /// Independent records for each point
    #[arg(long, value_name = "N", default_value_t = 200)]
    runs: usize,
    /// Symbols in a record
    #[arg(long, value_name = "N", default_value_t = 1500)]
    symbols: usize,
    /// The same seed gives the same figures, on any number of cores
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u32,
    /// The receivers' bound on the channel's length in chips
    #[arg(long, value_name = "CHIPS", default_value_t = 9)]
    paths: usize,
    /// The symbols that a trained detector knows
    #[arg(long, value_name = "N", default_value_t = 500)]
    training_symbols: usize,
    /// The values along the x axis, for a study that varies a setting; for `detectors`, numbers of users
    #[arg(long, value_name = "X,X", value_delimiter = ',', allow_hyphen_values = true)]
    values: Vec<f64>,
    /// The detectors that the `detectors` study compares [default: all]
    #[arg(long, value_name = "NAME,NAME", value_parser = choice::<DetectorKind>(), ignore_case = true, value_delimiter = ',')]
    detector: Vec<DetectorKind>,
    #[command(flatten)]
    changes: Changes,
}

fn study() -> impl TypedValueParser<Value = Study> {
    let value = |study: &Study| PossibleValue::new(<&str>::from(study)).help(study.title());
    PossibleValuesParser::new(Study::VARIANTS.iter().map(value)).try_map(|name| name.parse::<Study>())
}

impl Progress for ProgressBar {
    fn begin(&self, steps: u64) {
        self.set_length(steps);
    }

    fn advance(&self) {
        self.inc(1);
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let Args { studies, out, runs, symbols, seed, paths, training_symbols, values, detector, changes } = args;
    let terms = Terms { paths, training_symbols };
    let settings = Settings { runs, symbols, seed, terms, changes, values, detectors: detector };
    let chosen = |study: &&Study| studies.is_empty() || studies.contains(study);
    let studies: Vec<Study> = Study::VARIANTS.iter().filter(chosen).copied().collect();
    anyhow::ensure!(
        settings.detectors.is_empty() || studies.contains(&Study::Detectors),
        "--detector is for the detectors study; add that study, or leave the flag out"
    );
    studies.iter().try_for_each(|&study| study.check(&settings).map_err(|error| refusal(study, &error)))?;

    std::fs::create_dir_all(&out).with_context(|| format!("cannot create the folder {}", out.display()))?;
    let mut files = Files::protecting([]);
    let mut open = |study: Study, extension: &str| files.open(&out.join(format!("{study}.{extension}")));
    let outputs = studies.iter().map(|&study| Ok((study, open(study, "csv")?, open(study, "svg")?)));
    for (study, mut csv, mut svg) in outputs.collect::<anyhow::Result<Vec<_>>>()? {
        let (begun, bar) = (Instant::now(), progress::bar(Some(0), "runs").with_message(study.title()));
        let figure = study.run(&settings, &bar).map_err(|error| refusal(study, &error))?;
        drop(bar);
        for (file, bytes) in [(&mut csv, figure.csv()?), (&mut svg, figure.svg()?.into_bytes())] {
            file.write(&bytes)?;
            file.flush()?;
        }
        let (stem, seconds) = (out.join(study.to_string()), begun.elapsed().as_secs_f64());
        let stem = crate::settings::text::printable(&stem.to_string_lossy());
        table::print(&format!("{}: {stem}.csv and .svg, in {seconds:.0} s\n", study.title()))?;
    }
    Ok(())
}

/// Names the flag behind a refusal where there is one, and otherwise the setting that the study varies.
fn refusal(study: Study, error: &ConfigError) -> anyhow::Error {
    let setting = match error.field.rsplit('.').next().unwrap_or_default() {
        "number of paths" => "--path-powers-db".into(),
        "kind" => "--chips".into(),
        field @ ("rank" | "interpolator_taps" | "max_branches" | "decimation" | "filter_sharing") => {
            format!("{field} (from --values, --chips and --paths)")
        }
        field => format!("--{}", field.replace('_', "-")),
    };
    anyhow::anyhow!("the {study} study cannot run: {setting}: {}", error.problem)
}
