//! The flags that name an input, and the choice of its reader.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::builder::RangedU64ValueParser;

use super::net::rtl_tcp::{self, Tuning};
use super::net::{Patience, tcp, udp, zmq};
use super::{CALIBRATION, Choices, Encoding, Opened, Source, antennas, file};
use crate::settings::config::MAX_ANTENNAS;
use crate::tools::values;

/// An input and how to read it.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Input")]
pub(crate) struct SourceArgs {
    /// A recording (raw, WAV, SigMF, NumPy, CSV, .sdriq or File Meta Sink, compressed or not), `-` for standard
    /// input, `rtl_tcp://HOST[:PORT]`, `tcp://HOST:PORT`, `udp://ADDRESS:PORT` (to listen at),
    /// `zmq-sub://HOST:PORT` (from a PUB sink) or `zmq-pull://HOST:PORT` (from a PUSH sink)
    #[arg(required = true, value_name = "INPUT")]
    inputs: Vec<PathBuf>,
    /// How samples are packed: cf32, cs16, cs8, cu8, cf64, cs32, cu32, cs24, cu16 or cs12. Start with r for real
    /// samples, and end with _be for big-endian [default: from the metadata, the name or the samples]
    #[arg(long)]
    format: Option<Encoding>,
    /// Samples per second, such as 2.4M [default: from the metadata or the name]
    #[arg(long, value_name = "HZ", value_parser = values::rate)]
    sample_rate: Option<f64>,
    /// Which channel of a recording that has several, from 0; with --antennas, the first of them
    #[arg(long, value_name = "N")]
    channel: Option<usize>,
    /// Use so many channels together: those of one input, interleaved sample by sample, or one input for each
    #[arg(long, value_name = "A", value_parser = RangedU64ValueParser::<usize>::from(1..=MAX_ANTENNAS as u64))]
    antennas: Option<usize>,
    /// Which recording of an archive or a SigMF collection that has several
    #[arg(long, value_name = "NAME")]
    recording: Option<String>,
    /// Stop after this many samples, such as 10M
    #[arg(long, value_name = "N", value_parser = count)]
    max_samples: Option<u64>,
    /// A radio is behind this pipe, TCP server or PUSH sink: drop samples rather than make it wait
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
        let (count, antennas) = (self.inputs.len(), self.antennas.unwrap_or(1));
        if let [input] = &self.inputs[..] {
            return self.open_one(input, antennas, self.max_samples);
        }
        ensure!(
            count == antennas,
            "there are {count} inputs; name one, or give --antennas {count} if each is an antenna's"
        );
        ensure!(
            self.inputs.iter().filter(|input| is_stdin(input)).count() < 2,
            "only one antenna can be on standard input"
        );
        let sources = self.inputs.iter().map(|input| self.open_one(input, 1, None)).collect::<Result<_>>()?;
        let opened = antennas::interleave(sources).context("the antennas' inputs differ")?;
        Ok(Source::new("the antennas".into(), opened, self.max_samples))
    }

    fn open_one(&self, input: &Path, antennas: usize, limit: Option<u64>) -> Result<Source> {
        let name = if is_stdin(input) { "standard input".into() } else { input.display().to_string() };
        let opened = self.open_reader(input, antennas).and_then(|opened| self.reconcile(opened, antennas));
        let opened = opened.with_context(|| format!("cannot open {name}"))?;
        Ok(Source::new(name, opened, limit))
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
        ];
        let given = flags.into_iter().filter_map(|(flag, value)| Some([flag.into(), value?])).flatten();
        let live = self.live.then(|| "--live".into());
        self.inputs
            .iter()
            .map(|input| input.display().to_string())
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

    /// Joins the flags to the metadata. Where they differ the flag wins, with a warning.
    fn reconcile(&self, mut opened: Opened, antennas: usize) -> Result<Opened> {
        let stated = opened.encoding;
        // Parsed numbers have no packing to be wrong about, but they may be I and Q in turn.
        let given = self
            .format
            .map(|given| if opened.converted { Encoding::new(stated.number, given.complex) } else { given });
        opened.encoding = stated.overridden(given);
        if opened.encoding != stated && !opened.converted {
            opened.warnings.push(format!(
                "it says that it holds {stated}; reading it as {}, as --format says",
                opened.encoding
            ));
        } else if (stated.complex, stated.channels, self.channel, self.format, antennas)
            == (false, 2, None, None, 1)
        {
            opened.encoding = Encoding { complex: true, channels: 1, ..stated };
            opened
                .warnings
                .push("reading its 2 real channels as I and Q; --channel 0 or 1 takes one alone".into());
        }
        opened.encoding = self.select_channels(opened.encoding, antennas)?;
        if let (Some(given), Some(stated)) = (self.sample_rate, opened.sample_rate_hz)
            && (given / stated - 1.0).abs() > CALIBRATION
        {
            opened.warnings.push(format!(
                "it says {stated} samples per second; reading it at {given}, as --sample-rate says"
            ));
        }
        opened.sample_rate_hz = self.sample_rate.or(opened.sample_rate_hz);
        ensure!(
            !self.live || opened.stored_bytes.is_none(),
            "--live is for pipes and network sources; a file can wait, so leave it out"
        );
        opened.live |= self.live;
        Ok(opened)
    }

    fn select_channels(&self, encoding: Encoding, antennas: usize) -> Result<Encoding> {
        let (count, kind) = (encoding.channels, if encoding.complex { "I/Q" } else { "real" });
        let Some(last) = count.checked_sub(antennas) else {
            bail!(
                "it has {count} {kind} channel(s), too few for --antennas {antennas}; name one input for each antenna"
            )
        };
        match (self.channel, antennas) {
            (None, 1) if last > 0 => bail!(
                "it has {count} channels; choose one with --channel 0 to {last}, or several with --antennas"
            ),
            (None, _) if last > 0 => bail!(
                "it has {count} channels; choose the first of the {antennas} with --channel 0 to {last}"
            ),
            (Some(channel), _) if channel > last => {
                bail!("it has no channel {}; the last is {}", channel.saturating_add(antennas - 1), count - 1)
            }
            (channel, _) => Ok(Encoding { channel: channel.unwrap_or(0), antennas, ..encoding }),
        }
    }
}

fn is_stdin(input: &Path) -> bool {
    input.as_os_str() == "-"
}

fn count(text: &str) -> Result<u64, String> {
    values::rate(text).map(|count| count.ceil() as u64)
}
