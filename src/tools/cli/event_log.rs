//! A file of bursts or of frames: a line of JSON each, with its time.

use std::path::Path;

use anyhow::ensure;
use serde_json::Value;

use super::files::{Files, OutputFile, for_user};
use crate::tools::source::{Dates, Info};

pub(super) struct EventLog {
    file: OutputFile,
    /// The input may state it even without a front end.
    pub sample_rate_hz: Option<f64>,
    dates: Dates,
}

impl EventLog {
    pub(super) fn open(
        flag: &str,
        path: &Path,
        append: bool,
        input: &Info,
        files: &mut Files,
    ) -> anyhow::Result<Self> {
        ensure!(for_user(path, "").is_none(), "--{flag} takes one file for all codes; leave {{user}} out");
        Ok(Self {
            file: files.open_log(path, append)?,
            sample_rate_hz: input.sample_rate_hz,
            dates: input.dates.clone(),
        })
    }

    /// Writes what started at this sample, at once.
    pub(super) fn write(&mut self, sample_index: u64, mut line: Value) -> anyhow::Result<()> {
        line["time_seconds"] = self.sample_rate_hz.map(|rate| sample_index as f64 / rate).into();
        line["time_utc"] = self.sample_rate_hz.and_then(|rate| self.dates.of(sample_index, rate)).into();
        self.file.write(format!("{line}\n").as_bytes())?;
        self.flush()
    }

    pub(super) fn flush(&mut self) -> anyhow::Result<()> {
        self.file.flush()
    }
}
