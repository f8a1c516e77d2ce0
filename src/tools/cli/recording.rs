//! The samples that `generate` and `transmit` write.

use std::path::PathBuf;

use anyhow::{Context, ensure};

use super::files::{Files, OutputFile};
use crate::SampleFormat;
use crate::tools::source::SigmfWriter;
use crate::tools::values::choice;

#[derive(clap::Args)]
pub(super) struct RecordingArgs {
    /// The recording: raw samples (signal.cf32), SigMF (signal.sigmf-meta), or - for standard output
    pub output: PathBuf,
    /// How the samples are packed [default: from the extension, or cf32]
    #[arg(long, value_parser = choice::<SampleFormat>(), ignore_case = true)]
    format: Option<SampleFormat>,
}

pub(super) enum Recording {
    Raw(OutputFile),
    Sigmf(SigmfWriter),
}

impl RecordingArgs {
    fn extension(&self) -> String {
        self.output.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
    }

    /// For a signal whose centre the flag of this name has put at `centre_hz`.
    pub(super) fn format(&self, flag: &str, centre_hz: f64) -> anyhow::Result<SampleFormat> {
        ensure!(
            self.extension() != "wav",
            "this writes raw samples or SigMF; end the name with .cf32 or .sigmf-meta"
        );
        let named = self.extension().parse().ok();
        let format = self.format.or(named).unwrap_or_default();
        ensure!(
            named.is_none_or(|named| named == format),
            "--format {format} contradicts the file's extension"
        );
        ensure!(
            centre_hz != 0.0 || !format.is_real(),
            "{format} is real, so it needs an IF; give --{flag} and the rates"
        );
        Ok(format)
    }

    pub(super) fn open(
        &self,
        files: &mut Files,
        format: SampleFormat,
        sample_rate_hz: Option<f64>,
        antennas: usize,
        description: &str,
    ) -> anyhow::Result<Recording> {
        if !self.extension().starts_with("sigmf") {
            return files.open(&self.output).map(Recording::Raw).context("the recording");
        }
        drop(
            SigmfWriter::paths(&self.output)
                .iter()
                .map(|path| files.open(path))
                .collect::<Result<Vec<_>, _>>()?,
        );
        let writer = SigmfWriter::create(&self.output, format, sample_rate_hz, description)?;
        Ok(Recording::Sigmf(writer.with_channels(antennas)))
    }
}

impl Recording {
    pub(super) fn write(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        match self {
            Self::Raw(file) => file.write(bytes),
            Self::Sigmf(writer) => Ok(writer.write(bytes)?),
        }
    }

    /// Hands on what a radio may be waiting for.
    pub(super) fn flush(&mut self) -> anyhow::Result<()> {
        if let Self::Raw(file) = self { file.flush() } else { Ok(()) }
    }

    pub(super) fn finish(self) -> anyhow::Result<()> {
        match self {
            Self::Raw(mut file) => file.flush(),
            Self::Sigmf(writer) => Ok(writer.finish()?),
        }
    }
}
