//! Every kind of input, opened through the flags as a user would.

mod antennas;
mod containers;
mod dates;
mod guess;
mod mat;
mod parts;
mod raw;
mod rtl_tcp;
mod sigmf;
mod sockets;
mod tar;
mod text;
mod vita49;
mod wav;
mod zmq;

use std::ffi::OsStr;
use std::io::Write;
use std::net::TcpListener;
use std::path::PathBuf;
use std::thread::JoinHandle;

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
            Event::Warning(warning) | Event::Misread(warning) => all.warnings += &warning,
            Event::Date(_) => unreachable!("the source keeps dates"),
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

/// The error that ends an input which opens.
fn failure(input: impl AsRef<OsStr>, flags: &str) -> String {
    let mut source = open(input, flags).unwrap();
    loop {
        match source.read(&mut [0; 64]) {
            Ok(event) => assert_ne!(event, Event::End),
            Err(error) => return format!("{error:#}"),
        }
    }
}

/// A stand-in server on a port of its own, and its address.
fn serve<T: Send + 'static>(
    script: impl FnOnce(TcpListener) -> T + Send + 'static,
) -> (String, JoinHandle<T>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    (listener.local_addr().unwrap().to_string(), std::thread::spawn(|| script(listener)))
}

fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder = ::tar::Builder::new(Vec::new());
    for (name, content) in members {
        let mut header = ::tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        builder.append_data(&mut header, name, *content).unwrap();
    }
    builder.into_inner().unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// The same bytes with a few of them changed.
fn damaged(mut bytes: Vec<u8>, edits: &[(proptest::sample::Index, u8)]) -> Vec<u8> {
    edits.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
    bytes
}

fn ramp(bytes: usize) -> Vec<u8> {
    (0..bytes).map(|index| index as u8).collect()
}

fn floats(values: &[f32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}
