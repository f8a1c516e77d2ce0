//! Writing a SigMF pair.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::{Value, json};

use super::{DATA, META, meta};
use crate::SampleFormat;

/// A recording being written. It has metadata once it is finished.
pub(crate) struct SigmfWriter {
    paths: [PathBuf; 2],
    data: BufWriter<File>,
    format: SampleFormat,
    global: Value,
    bytes: u64,
}

impl SigmfWriter {
    /// The dataset and the metadata file for a path that names either of them, or their stem.
    pub(crate) fn paths(path: &Path) -> [PathBuf; 2] {
        let named = path.extension().is_some_and(|given| [DATA, META, "sigmf"].iter().any(|e| given == *e));
        [DATA, META]
            .map(|part| if named { path.with_extension(part) } else { path.with_added_extension(part) })
    }

    pub(crate) fn create(
        path: &Path,
        format: SampleFormat,
        sample_rate_hz: Option<f64>,
        description: &str,
    ) -> Result<Self> {
        let paths = Self::paths(path);
        let data = File::create(&paths[0]).with_context(|| cannot_write(&paths[0]))?;
        let mut global = json!({
            "core:version": "1.2.0",
            "core:datatype": meta::datatype(format),
            "core:description": description,
            "core:recorder": concat!("barc ", env!("CARGO_PKG_VERSION")),
        });
        if let Some(rate) = sample_rate_hz {
            global["core:sample_rate"] = rate.into();
        }
        Ok(Self { paths, data: BufWriter::new(data), format, global, bytes: 0 })
    }

    /// The same, for so many channels interleaved sample by sample.
    pub(crate) fn with_channels(mut self, channels: usize) -> Self {
        if channels > 1 {
            self.global["core:num_channels"] = channels.into();
        }
        self
    }

    pub(crate) fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.bytes += bytes.len() as u64;
        self.data.write_all(bytes).with_context(|| cannot_write(&self.paths[0]))
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        self.data.flush().with_context(|| cannot_write(&self.paths[0]))?;
        // The annotation states the length, so that a reader notices a copy cut short.
        let channels = self.global["core:num_channels"].as_u64().unwrap_or(1);
        let samples = self.bytes / self.format.bytes_per_sample() as u64 / channels;
        let meta = json!({
            "global": self.global,
            "captures": [{ "core:sample_start": 0 }],
            "annotations": [{ "core:sample_start": 0, "core:sample_count": samples, "core:label": "DS-CDMA" }],
        });
        fs::write(&self.paths[1], format!("{meta:#}\n")).with_context(|| cannot_write(&self.paths[1]))
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}
