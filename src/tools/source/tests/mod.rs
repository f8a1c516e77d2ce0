//! Every kind of input, opened through the flags as a user would.

mod raw;
mod rtl_tcp;
mod sigmf;
mod wav;
mod zmq;

use std::ffi::OsStr;
use std::path::PathBuf;

use clap::Parser;
use tempfile::TempDir;

use super::{Event, Info, Source, SourceArgs};

#[derive(Parser)]
struct Flags {
    #[command(flatten)]
    source: SourceArgs,
}

fn open(input: impl AsRef<OsStr>, flags: &str) -> anyhow::Result<Source> {
    let words =
        [OsStr::new("barc"), input.as_ref()].into_iter().chain(flags.split_whitespace().map(OsStr::new));
    Flags::try_parse_from(words)?.source.open()
}

/// All that an input gave.
struct Contents {
    info: Info,
    samples: Vec<u8>,
    /// The bytes before each gap, and the samples that it lost.
    gaps: Vec<(usize, u64)>,
    warnings: String,
}

fn read(input: impl AsRef<OsStr>, flags: &str) -> Contents {
    let mut source = open(input, flags).unwrap();
    let info = source.info().clone();
    let mut all = Contents { info, samples: Vec::new(), gaps: Vec::new(), warnings: String::new() };
    // An awkward size, so that reads end inside samples and chunks.
    let mut buffer = [0; 29];
    loop {
        match source.read(&mut buffer).unwrap() {
            Event::Data(bytes) => all.samples.extend(&buffer[..bytes]),
            Event::Gap(samples) => all.gaps.push((all.samples.len(), samples)),
            Event::Warning(warning) => all.warnings += &warning,
            Event::End => return all,
        }
    }
}

#[track_caller]
fn assert_refused(input: impl AsRef<OsStr>, flags: &str, cause: &str) {
    let message = format!("{:#}", open(input, flags).err().expect("it opened"));
    assert!(message.contains(cause), "{message:?} lacks {cause:?}");
}

/// A scratch folder.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        let path = self.0.path().join(name);
        std::fs::write(&path, content).unwrap();
        path
    }
}

fn ramp(bytes: usize) -> Vec<u8> {
    (0..bytes).map(|index| index as u8).collect()
}

fn floats(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}
