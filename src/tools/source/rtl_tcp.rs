//! The rtl_tcp protocol: a 12-byte greeting and then bare cu8, with five-byte commands going back.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv6Addr, TcpStream, ToSocketAddrs};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::reconnect::{Link, Patience, Reconnecting};
use super::{Event, Opened};
use crate::SampleFormat;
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
pub(super) struct Tuning {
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
pub(super) fn open(address: &str, rate: Option<f64>, tuning: Tuning, patience: Patience) -> Result<Opened> {
    let rate = rate.context("give --sample-rate, such as 2.4M; the dongle is set to it")?;
    let whole_rate = rate.round() as u32;
    ensure!(
        matches!(whole_rate, 225_001..=300_000 | 900_001..=3_200_000),
        "--sample-rate must be 225001 to 300000 or 900001 to 3200000 for an RTL dongle, not {rate}"
    );
    let mut link =
        RtlTcp { address: with_port(address), commands: tuning.commands(whole_rate), rate, stream: None };
    link.connect(patience.stall_timeout)?;
    let reader = Reconnecting::new(link, true, patience);
    Ok(Opened { live: true, ..Opened::new(reader, SampleFormat::Cu8.into()) })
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
    stream: Option<TcpStream>,
}

impl Link for RtlTcp {
    fn connect(&mut self, timeout: Duration) -> Result<()> {
        // rtl_tcp serves one client, so the old connection goes first.
        self.stream = None;
        let mut stream = Err(io::Error::other("the host has no address"));
        for address in self.address.to_socket_addrs()? {
            stream = stream.or_else(|_| TcpStream::connect_timeout(&address, timeout));
        }
        let mut stream = stream.context("no rtl_tcp server answers")?;
        stream.set_read_timeout(Some(timeout))?;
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
        let stream = self.stream.as_mut().context("not connected")?;
        stream.set_read_timeout(Some(timeout))?;
        loop {
            match stream.read(buffer).map_err(|error| (error.kind(), error)) {
                Ok(0) => bail!("the server closed the connection"),
                Ok(bytes) => return Ok(Some(Event::Data(bytes))),
                Err((ErrorKind::Interrupted, _)) => {}
                Err((ErrorKind::WouldBlock | ErrorKind::TimedOut, _)) => return Ok(None),
                Err((_, error)) => return Err(error.into()),
            }
        }
    }

    fn lost_in(&self, outage: Duration) -> Option<u64> {
        Some((outage.as_secs_f64() * self.rate) as u64)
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
