//! The flags that name an input, and the choice of its reader.

mod reconcile;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use clap::builder::RangedU64ValueParser;

use super::archive::Several;
use super::net::rtl_tcp::{self, Tuning};
use super::net::{Patience, tcp, udp, zmq};
use super::{Choices, Encoding, Opened, Source, antennas, file, name, packed, parts};
use crate::settings::config::MAX_ANTENNAS;
use crate::tools::values;

/// An input and how to read it.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Input")]
pub(crate) struct SourceArgs {
    /// A recording or its parts (raw, WAV, SigMF, NumPy, MATLAB, CSV, VITA-49, .sdriq, .wv or File Meta Sink,
    /// compressed or not), `-` for standard input, `rtl_tcp://HOST[:PORT]`, `tcp://HOST:PORT`, `udp://ADDRESS:PORT`
    /// (to listen at), `zmq-sub://HOST:PORT` (from a PUB sink) or `zmq-pull://HOST:PORT` (from a PUSH sink)
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// How samples are stored: cf32, cs16, cs8, cu8, cf64, cs32, cu32, cs24, cu16 or cs12, or packed as cs1, cs2,
    /// cs4, cu2, cu4 or cm2. Start with r for real samples. End with _be for big-endian, or with _lsb if packing
    /// starts at the lowest bit [default: from the metadata, the name or the samples]
    #[arg(long)]
    format: Option<Encoding>,
    /// Samples per second, such as 2.4M [default: from the metadata or the name]
    #[arg(long, value_name = "HZ", value_parser = values::rate)]
    sample_rate: Option<f64>,
    /// Which channel of a recording that has several, from 0; with --antennas, the first of them
    #[arg(long, value_name = "N")]
    channel: Option<usize>,
    /// Use so many channels together: those of one input, interleaved sample by sample, or one input or
    /// one of a collection's recordings for each
    #[arg(long, value_name = "A", value_parser = RangedU64ValueParser::<usize>::from(1..=MAX_ANTENNAS as u64))]
    antennas: Option<usize>,
    /// Which recording of an archive or a SigMF collection that has several, or which variable of a MAT-file
    #[arg(long, value_name = "NAME")]
    recording: Option<String>,
    /// Stop after this many samples, such as 10M
    #[arg(long, value_name = "N", value_parser = count)]
    max_samples: Option<u64>,
    /// A radio is behind this pipe, TCP server or PUSH sink: drop samples rather than make it wait. For a file:
    /// it is still being written, so follow it
    #[arg(long)]
    live: bool,
    /// Take only the messages of a PUB sink that have this key
    #[arg(long, value_name = "KEY")]
    zmq_key: Option<String>,
    /// Take only the VITA-49 packets that have this stream identifier [default: the first that comes]
    #[arg(long, value_name = "ID", value_parser = stream_id)]
    vita_stream: Option<u32>,
    #[command(flatten)]
    patience: Patience,
    #[command(flatten)]
    tuning: Tuning,
}

impl SourceArgs {
    /// Opens the input and checks its metadata against the flags.
    pub(crate) fn open(&self) -> Result<Source> {
        let (count, antennas) = (self.inputs.len(), self.antennas.unwrap_or(1));
        if let [input] = &self.inputs[..] {
            let opened = self.open_one(input, antennas, self.max_samples);
            return match opened.as_ref().err().and_then(|error| error.downcast_ref()) {
                Some(Several { names, .. })
                    if antennas > 1 && self.recording.is_none() && !is_stdin(input) =>
                {
                    self.open_recordings(input, names, antennas)
                }
                _ => opened,
            };
        }
        if count != antennas {
            return self.open_parts(antennas);
        }
        ensure!(
            self.inputs.iter().filter(|input| is_stdin(input)).count() < 2,
            "only one antenna can be on standard input"
        );
        self.interleave(self.inputs.iter().map(|input| self.open_one(input, 1, None)))
    }

    fn interleave(&self, sources: impl Iterator<Item = Result<Source>>) -> Result<Source> {
        antennas::interleave(sources.collect::<Result<_>>()?, self.max_samples)
            .context("the antennas' inputs differ")
    }

    /// The recordings of a collection or an archive, one for each antenna.
    fn open_recordings(&self, input: &Path, names: &[String], antennas: usize) -> Result<Source> {
        let (shown, count, first) = (input.display(), names.len(), self.channel.unwrap_or(0));
        let chosen = names.get(first..).and_then(|rest| rest.get(..antennas));
        let chosen = chosen.filter(|_| count == antennas || self.channel.is_some()).with_context(|| {
            format!(
                "{shown} has {count} recordings for {antennas} antennas; choose the first of them with --channel, \
                 or one that has every channel with --recording"
            )
        })?;
        self.interleave(chosen.iter().map(|name| {
            let one = Self { recording: Some(name.clone()), channel: None, ..self.clone() };
            Ok(Source { name: format!("{shown}: {name}"), ..one.open_one(input, 1, None)? })
        }))
    }

    fn open_parts(&self, antennas: usize) -> Result<Source> {
        let count = self.inputs.len();
        ensure!(
            !self.live && !self.inputs.iter().any(|input| is_stream(input)),
            "there are {count} inputs, and only finished files can be parts of one recording; name one, or give \
             --antennas {count} if each is an antenna's"
        );
        let args = self.clone();
        let open = move |path: &Path, raw: Option<Encoding>| {
            let unnamed = raw.filter(|_| name::Facts::of(path).by_extension.is_none());
            let format = args.format.or(unnamed.map(|encoding| encoding.with_antennas(1)));
            Self { format, ..args.clone() }.open_reconciled(path, antennas)
        };
        let opened = parts::join(&self.inputs, Box::new(open))?;
        ensure!(
            antennas == 1 || !opened.kind.starts_with(file::RAW),
            "there are {count} inputs for {antennas} antennas; name one for each, or join the parts of one with cat"
        );
        Ok(Source::new("the recording".into(), packed::unpack(opened), self.max_samples))
    }

    fn open_one(&self, input: &Path, antennas: usize, limit: Option<u64>) -> Result<Source> {
        let mut source =
            Source::new(shown(input), packed::unpack(self.open_reconciled(input, antennas)?), limit);
        source.info.growing = self.follow(input).is_some();
        Ok(source)
    }

    fn open_reconciled(&self, input: &Path, antennas: usize) -> Result<Opened> {
        let opened = self.open_reader(input, antennas).and_then(|opened| self.reconcile(opened, antennas));
        let mut opened = opened.with_context(|| format!("cannot open {}", shown(input)))?;
        // A file can wait, even one that grows.
        opened.live |= self.live && is_stream(input);
        Ok(opened)
    }

    /// For how long a file that is still being written is waited for.
    fn follow(&self, input: &Path) -> Option<Duration> {
        (self.live && !is_stream(input)).then(|| self.patience.source_timeout.unwrap_or(Duration::MAX))
    }

    /// The input and the flags that were given for it, as they would be typed again.
    pub(crate) fn words(&self) -> Vec<String> {
        let flags = [
            ("--format", self.format.map(|it| it.to_string())),
            ("--sample-rate", self.sample_rate.map(values::prefixed)),
            ("--channel", self.channel.map(|it| it.to_string())),
            ("--antennas", self.antennas.map(|it| it.to_string())),
            ("--recording", self.recording.clone()),
            ("--zmq-key", self.zmq_key.clone()),
            ("--vita-stream", self.vita_stream.map(|it| it.to_string())),
        ];
        // What starts with a dash would be taken for a flag.
        let given =
            flags.into_iter().filter_map(|(flag, value)| Some((flag, value?))).flat_map(|(flag, value)| {
                if value.starts_with('-') {
                    vec![format!("{flag}={value}")]
                } else {
                    vec![flag.into(), value]
                }
            });
        let live = self.live.then(|| "--live".into());
        let names = self.inputs.iter().map(|input| input.display().to_string());
        names
            .map(|name| if name.starts_with('-') && name != "-" { format!("./{name}") } else { name })
            .chain(given)
            .chain(live)
            .chain(self.tuning.words())
            .collect()
    }

    fn open_reader(&self, input: &Path, antennas: usize) -> Result<Opened> {
        let url = input.to_str().and_then(|input| input.split_once("://"));
        let scheme = url.map(|(scheme, _)| scheme.to_ascii_lowercase().replace('_', "-"));
        let (scheme, address) = (scheme.as_deref(), url.map_or("", |(_, rest)| rest.trim_end_matches('/')));
        ensure!(
            scheme == Some("rtl-tcp") || self.tuning == Tuning::default(),
            "--tune, --gain, --ppm, --agc and --bias-tee need an rtl_tcp:// input"
        );
        ensure!(scheme == Some("zmq-sub") || self.zmq_key.is_none(), "--zmq-key needs a zmq-sub:// input");
        let choices = Choices {
            format: self.format,
            sample_rate_hz: self.sample_rate,
            recording: self.recording.as_deref(),
            antennas: Some(antennas),
            follow: self.follow(input),
            stream_id: self.vita_stream,
        };
        let zmq = |pattern| zmq::open(address, pattern, &choices, self.patience);
        match scheme {
            None => file::open(input, &choices),
            Some("rtl-tcp") => rtl_tcp::open(address, self.sample_rate, self.tuning, self.patience),
            Some("tcp") => tcp::open(address, self.live, &choices, self.patience),
            Some("udp") => udp::open(address, &choices, self.patience),
            Some("zmq-sub") => {
                zmq(zmq::Pattern::Subscribe { key: self.zmq_key.clone().filter(|key| !key.is_empty()) })
            }
            Some("zmq-pull") => zmq(zmq::Pattern::Pull),
            Some(_) => bail!(
                "use rtl_tcp://HOST[:PORT], tcp://HOST:PORT, udp://ADDRESS:PORT, zmq-sub://HOST:PORT for a PUB \
                 sink or zmq-pull://HOST:PORT for a PUSH sink"
            ),
        }
    }
}

fn is_stdin(input: &Path) -> bool {
    input.as_os_str() == "-"
}

/// Whether it can be read only once. A name that is no file's may be the stem of a SigMF pair.
fn is_stream(input: &Path) -> bool {
    is_stdin(input)
        || input.to_string_lossy().contains("://")
        || input.metadata().is_ok_and(|it| !it.is_file())
}

fn shown(input: &Path) -> String {
    if is_stdin(input) { "standard input".into() } else { input.display().to_string() }
}

fn stream_id(text: &str) -> Result<u32, String> {
    let id =
        text.to_ascii_lowercase().strip_prefix("0x").map_or(text.parse(), |it| u32::from_str_radix(it, 16));
    id.map_err(|_| "write a number of 32 bits, such as 2 or 0x04000000".into())
}

fn count(text: &str) -> Result<u64, String> {
    values::rate(text).map(|count| count.ceil() as u64)
}
