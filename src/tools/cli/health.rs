//! `barc health`: a readiness check for images that have no shell or curl.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream};
use std::time::Duration;

use anyhow::{Context, bail};

use crate::network::server::{DEFAULT_METRICS_ADDRESS, duration, socket_address};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The server's metrics port, which answers whatever its TLS and token settings
    #[arg(long, env = "BARC_METRICS_LISTEN", value_name = "ADDR", default_value = DEFAULT_METRICS_ADDRESS)]
    #[arg(value_parser = socket_address)]
    metrics_listen: SocketAddr,
    /// How long to wait for the answer
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = duration)]
    timeout: Duration,
}

pub(super) fn run(Args { metrics_listen: mut address, timeout }: Args) -> anyhow::Result<()> {
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    let line = status_line(address, timeout).with_context(|| format!("no server answers at {address}"))?;
    match line.split(' ').nth(1) {
        Some("200") => Ok(writeln!(io::stdout(), "ready")?),
        Some("503") => bail!("the server at {address} is draining"),
        _ => bail!("{address} is not a barc server's metrics port; give its --metrics-listen"),
    }
}

fn status_line(address: SocketAddr, timeout: Duration) -> io::Result<String> {
    let mut socket = TcpStream::connect_timeout(&address, timeout)?;
    socket.set_read_timeout(Some(timeout))?;
    socket.write_all(b"GET /readyz HTTP/1.0\r\n\r\n")?;
    let mut line = Vec::new();
    BufReader::new(socket.take(16)).read_until(b'\n', &mut line)?;
    Ok(String::from_utf8_lossy(&line).into_owned())
}
