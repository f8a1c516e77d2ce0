//! The rtl_tcp protocol: a 12-byte greeting and then bare cu8, with five-byte commands going back.

use std::io::{Read, Write};
use std::net::Ipv6Addr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use socket2::Socket;

use super::reconnect::{Link, Patience, Reconnecting};
use super::socket;
use crate::SampleFormat;
use crate::tools::source::{Event, Opened};
use crate::tools::values;

const DEFAULT_PORT: u16 = 1234;

#[derive(Clone, Copy)]
enum Command {
    Frequency = 1,
    SampleRate = 2,
    ManualGain = 3,
    Gain = 4,
    Correction = 5,
    Agc = 8,
    BiasTee = 14,
}

/// The dongle's settings. What is not given stays as rtl_tcp has it.
#[derive(Clone, Copy, Debug, Default, PartialEq, clap::Args)]
pub(in crate::tools::source) struct Tuning {
    /// rtl_tcp: the frequency to tune to, such as 433.92M
    #[arg(long, value_name = "HZ", value_parser = frequency)]
    tune: Option<u32>,
    /// rtl_tcp: the tuner's gain in dB, or `auto`
    #[arg(long, value_name = "DB", value_parser = gain, allow_negative_numbers = true)]
    gain: Option<Gain>,
    /// rtl_tcp: the crystal's error in parts per million
    #[arg(long, allow_negative_numbers = true, value_parser = clap::value_parser!(i32).range(-1000..=1000))]
    ppm: Option<i32>,
    /// rtl_tcp: turn the digital gain control on
    #[arg(long)]
    agc: bool,
    /// rtl_tcp: power the antenna
    #[arg(long)]
    bias_tee: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Gain {
    Auto,
    TenthsOfDb(i32),
}

fn frequency(text: &str) -> Result<u32, String> {
    let hertz = values::rate(text)?.round() as u64;
    hertz.try_into().map_err(|_| "rtl_tcp tunes to at most 4.29G".into())
}

fn gain(text: &str) -> Result<Gain, String> {
    match text.to_ascii_lowercase().trim_end_matches("db").trim() {
        "auto" => Ok(Gain::Auto),
        number => match number.parse::<f64>() {
            Ok(db @ -20.0..=100.0) => Ok(Gain::TenthsOfDb((db * 10.0).round() as i32)),
            _ => Err("write -20 to 100 (dB), or auto".into()),
        },
    }
}

impl Tuning {
    /// The flags, as they would be typed again.
    pub(in crate::tools::source) fn words(&self) -> impl Iterator<Item = String> + use<> {
        let gain = self.gain.map(|gain| match gain {
            Gain::Auto => "--gain=auto".into(),
            Gain::TenthsOfDb(tenths) => format!("--gain={}", f64::from(tenths) / 10.0),
        });
        let tune = self.tune.map(|hertz| format!("--tune={}", values::prefixed(hertz.into())));
        let switches = [self.agc.then(|| "--agc".into()), self.bias_tee.then(|| "--bias-tee".into())];
        [tune, gain, self.ppm.map(|ppm| format!("--ppm={ppm}"))].into_iter().chain(switches).flatten()
    }

    fn commands(&self, sample_rate: u32) -> Vec<u8> {
        let manual = self.gain.and_then(|gain| match gain {
            Gain::Auto => None,
            Gain::TenthsOfDb(tenths) => Some(tenths.cast_unsigned()),
        });
        let settings = [
            (Command::SampleRate, Some(sample_rate)),
            (Command::Correction, self.ppm.map(i32::cast_unsigned)),
            (Command::Frequency, self.tune),
            (Command::ManualGain, self.gain.map(|_| manual.is_some().into())),
            (Command::Gain, manual),
            (Command::Agc, self.agc.then_some(1)),
            (Command::BiasTee, self.bias_tee.then_some(1)),
        ];
        let mut bytes = Vec::new();
        for (command, value) in settings {
            if let Some(value) = value {
                bytes.push(command as u8);
                bytes.extend(value.to_be_bytes());
            }
        }
        bytes
    }
}

/// Connects and tunes. A server that is not there at the start is an error.
pub(in crate::tools::source) fn open(
    address: &str,
    rate: Option<f64>,
    tuning: Tuning,
    patience: Patience,
) -> Result<Opened> {
    let rate = rate.context("give --sample-rate, such as 2.4M; the dongle is set to it")?;
    let whole_rate =
        u32::try_from(rate.round() as u64).ok().context("rtl_tcp takes a rate of at most 4.29G")?;
    let doubt = (!matches!(whole_rate, 225_001..=300_000 | 900_001..=3_200_000)).then(|| {
        format!("an RTL dongle takes 225001 to 300000 or 900001 to 3200000 samples per second; {rate} needs another radio")
    });
    let mut link =
        RtlTcp { address: with_port(address), commands: tuning.commands(whole_rate), rate, stream: None };
    link.connect(patience.stall_timeout)?;
    let reader = Reconnecting::new(link, true, patience);
    let (frequency_hz, warnings) = (tuning.tune.map(f64::from), doubt.into_iter().collect());
    Ok(Opened {
        live: true,
        frequency_hz,
        warnings,
        ..Opened::new("rtl_tcp stream", reader, SampleFormat::Cu8.into())
    })
}

fn with_port(address: &str) -> String {
    if address.parse::<Ipv6Addr>().is_ok() {
        format!("[{address}]:{DEFAULT_PORT}")
    } else if address.ends_with(']') || !address.contains(':') {
        format!("{address}:{DEFAULT_PORT}")
    } else {
        address.into()
    }
}

struct RtlTcp {
    address: String,
    commands: Vec<u8>,
    rate: f64,
    stream: Option<Socket>,
}

impl Link for RtlTcp {
    const STEADY: bool = true;

    fn connect(&mut self, timeout: Duration) -> Result<()> {
        // rtl_tcp serves one client, so the old connection goes first.
        self.stream = None;
        let mut stream = socket::connect_tcp(&self.address, timeout).context("no rtl_tcp server answers")?;
        let mut greeting = [0; 12];
        ensure!(
            stream.read_exact(&mut greeting).is_ok(),
            "the server sent no greeting; rtl_tcp serves one client at a time"
        );
        ensure!(greeting.starts_with(b"RTL0"), "the server is not rtl_tcp; check the port");
        stream.write_all(&self.commands)?;
        self.stream = Some(stream);
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<Option<Event>> {
        let bytes = socket::read(self.stream.as_ref(), buffer, timeout)?;
        ensure!(bytes != Some(0), "the server closed the connection");
        Ok(bytes.map(Event::Data))
    }

    fn lost_in(&self, outage: Duration) -> u64 {
        (outage.as_secs_f64() * self.rate) as u64
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_port_is_optional() {
        let given = ["radio", "radio:7", "::1", "[::1]", "[::1]:7"].map(super::with_port);
        assert_eq!(given, ["radio:1234", "radio:7", "[::1]:1234", "[::1]:1234", "[::1]:7"]);
    }
}
