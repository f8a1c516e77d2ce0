//! The flags that name an input, and the choice of its reader.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};

use super::reconnect::Patience;
use super::rtl_tcp::{self, Tuning};
use super::{Encoding, Opened, Source, file, zmq};
use crate::SampleFormat;
use crate::tools::values;

/// An input and how to read it.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Input")]
pub(crate) struct SourceArgs {
    /// A raw, WAV or SigMF file, `-` for standard input, `rtl_tcp://HOST[:PORT]`,
    /// `zmq-sub://HOST:PORT` (from a PUB sink) or `zmq-pull://HOST:PORT` (from a PUSH sink)
    pub(super) input: PathBuf,
    /// How raw samples are packed [default: from the metadata, the extension or the samples]
    #[arg(long, value_parser = values::choice::<SampleFormat>(), ignore_case = true)]
    pub(super) format: Option<SampleFormat>,
    /// Samples per second, such as 2.4M [default: from the metadata]
    #[arg(long, value_name = "HZ", value_parser = values::rate)]
    pub(super) sample_rate: Option<f64>,
    /// Which channel of a recording that has several, from 0
    #[arg(long, value_name = "N")]
    pub(super) channel: Option<usize>,
    /// Which recording of a SigMF archive that has several
    #[arg(long, value_name = "NAME")]
    pub(super) recording: Option<String>,
    /// Stop after this many samples, such as 10M
    #[arg(long, value_name = "N", value_parser = count)]
    max_samples: Option<u64>,
    /// A radio is behind this pipe or PUSH sink: drop samples rather than make it wait
    #[arg(long)]
    live: bool,
    /// Take only the messages of a PUB sink that have this key
    #[arg(long, value_name = "KEY")]
    zmq_key: Option<String>,
    #[command(flatten)]
    patience: Patience,
    #[command(flatten)]
    tuning: Tuning,
}

impl SourceArgs {
    /// Opens the input and checks its metadata against the flags.
    pub(crate) fn open(&self) -> Result<Source> {
        let name = if self.is_stdin() { "standard input".into() } else { self.input.display().to_string() };
        let opened = self.open_reader().and_then(|opened| self.reconcile(opened));
        let opened = opened.with_context(|| format!("cannot open {name}"))?;
        Ok(Source::new(name, opened, self.max_samples))
    }

    pub(super) fn is_stdin(&self) -> bool {
        self.input.as_os_str() == "-"
    }

    fn open_reader(&self) -> Result<Opened> {
        let url = self.input.to_str().and_then(|input| input.split_once("://"));
        let scheme = url.map(|(scheme, _)| scheme.to_ascii_lowercase().replace('_', "-"));
        let (scheme, address) = (scheme.as_deref(), url.map_or("", |(_, rest)| rest.trim_end_matches('/')));
        ensure!(
            scheme == Some("rtl-tcp") || self.tuning == Tuning::default(),
            "--tune, --gain, --ppm, --agc and --bias-tee need an rtl_tcp:// input"
        );
        ensure!(scheme == Some("zmq-sub") || self.zmq_key.is_none(), "--zmq-key needs a zmq-sub:// input");
        let zmq = |pattern| zmq::open(address, pattern, self.format.unwrap_or_default(), self.patience);
        match scheme {
            None => file::open(self),
            Some("rtl-tcp") => rtl_tcp::open(address, self.sample_rate, self.tuning, self.patience),
            Some("zmq-sub") => zmq(zmq::Pattern::Subscribe { key: self.zmq_key.clone().unwrap_or_default() }),
            Some("zmq-pull") => zmq(zmq::Pattern::Pull),
            Some(_) => bail!(
                "use rtl_tcp://HOST[:PORT], zmq-sub://HOST:PORT for a PUB sink or zmq-pull://HOST:PORT \
                 for a PUSH sink"
            ),
        }
    }

    /// Joins the flags to the metadata, refusing a contradiction.
    fn reconcile(&self, mut opened: Opened) -> Result<Opened> {
        opened.encoding = self.select_channel(opened.encoding)?;
        let actual = opened.encoding.format();
        if let Some(given) = self.format.filter(|&given| given != actual) {
            bail!("its samples read as {actual}, but --format says {given}; leave --format out");
        }
        if let (Some(given), Some(stated)) = (self.sample_rate, opened.sample_rate_hz) {
            // A small difference is a calibration.
            ensure!(
                (given / stated - 1.0).abs() <= 1e-3,
                "its metadata says {stated} samples per second, but --sample-rate says {given}; \
                 leave --sample-rate out, or correct the metadata"
            );
        }
        opened.sample_rate_hz = self.sample_rate.or(opened.sample_rate_hz);
        ensure!(
            !self.live || opened.stored_bytes.is_none(),
            "--live is for pipes and network sources; a file can wait, so leave it out"
        );
        opened.live |= self.live;
        Ok(opened)
    }

    fn select_channel(&self, encoding: Encoding) -> Result<Encoding> {
        let (count, last) = (encoding.channels, encoding.channels - 1);
        match self.channel {
            None if count > 1 => bail!("it has {count} channels; choose one with --channel 0 to {last}"),
            Some(channel) if channel > last => bail!("it has no channel {channel}; the last is {last}"),
            channel => Ok(Encoding { channel: channel.unwrap_or(0), ..encoding }),
        }
    }
}

fn count(text: &str) -> Result<u64, String> {
    values::rate(text).map(|count| count.ceil() as u64)
}
