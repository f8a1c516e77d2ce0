//! Raw samples from a TCP server, such as GNU Radio's TCP Sink or netcat.

use std::io::Cursor;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use socket2::Socket;

use super::reconnect::{Fatal, Link, Patience, Reconnecting};
use super::socket;
use crate::tools::source::input::Input;
use crate::tools::source::{Choices, Event, Opened, vita49};

/// Connects. The input ends when the server closes, unless it is `live` and may come back.
pub(in crate::tools::source) fn open(
    address: &str,
    live: bool,
    choices: &Choices,
    patience: Patience,
) -> Result<Opened> {
    let rate_hz = choices.sample_rate_hz.map(|rate| rate * choices.format_or_cf32().counts_per_frame());
    let mut link = Tcp { address: address.into(), live, rate_hz, socket: None, fresh: true };
    link.connect(patience.stall_timeout)?;
    Ok(Opened::new("TCP stream", Reconnecting::new(link, true, patience), choices.format_or_cf32()))
}

struct Tcp {
    address: String,
    live: bool,
    rate_hz: Option<f64>,
    socket: Option<Socket>,
    /// Nothing has been read yet.
    fresh: bool,
}

impl Link for Tcp {
    fn connect(&mut self, timeout: Duration) -> Result<()> {
        self.socket = None;
        self.socket =
            Some(socket::connect_tcp(&self.address, timeout).context("no server answers at HOST:PORT")?);
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<Option<Event>> {
        let Some(bytes) = socket::read(self.socket.as_ref(), buffer, timeout)? else { return Ok(None) };
        match (&buffer[..bytes], std::mem::take(&mut self.fresh)) {
            ([], _) if self.live => bail!("the server closed the connection"),
            ([], _) => Ok(Some(Event::End)),
            ([b'R', b'T', b'L', b'0', ..], true) => {
                bail!(Fatal("the server is rtl_tcp; use rtl_tcp://".into()))
            }
            ([0xFF, 0, 0, 0, 0, 0, 0, 0, _, 0x7F, ..], true) => {
                bail!(Fatal(
                    "the server is ZeroMQ; use zmq-sub:// for a PUB sink or zmq-pull:// for a PUSH sink"
                        .into()
                ))
            }
            (start, true)
                if vita49::file::is_vita49(&mut Input::pipe("".into(), Cursor::new(start.to_vec())))? =>
            {
                bail!(Fatal(
                    "the server sends VITA-49; pipe it in, as with nc HOST PORT | barc decode -".into()
                ))
            }
            _ => Ok(Some(Event::Data(bytes))),
        }
    }

    fn lost_in(&self, outage: Duration) -> u64 {
        self.rate_hz.filter(|_| self.live).map_or(0, |rate| (outage.as_secs_f64() * rate) as u64)
    }
}
