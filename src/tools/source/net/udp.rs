//! Samples in UDP datagrams.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;

use super::datagrams::Datagrams;
use super::reconnect::{Link, Patience, Reconnecting};
use super::socket::in_time;
use crate::tools::source::sequence::{Pieces, next_piece, warning};
use crate::tools::source::{Choices, Event, Opened};

/// What the system is asked to queue. Linux grants at most `net.core.rmem_max`.
const QUEUE_BYTES: usize = 16 << 20;
const MAX_DATAGRAM_BYTES: usize = 1 << 16;
/// After this much silence, a missing datagram is lost.
const MAX_LATENESS: Duration = Duration::from_millis(100);

/// Listens at `HOST:PORT`, which may be a multicast group.
pub(in crate::tools::source) fn open(address: &str, choices: &Choices, patience: Patience) -> Result<Opened> {
    let address = address.trim_start_matches('@').replacen("*:", "0.0.0.0:", 1);
    let address = address.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6)).context(
        "write the address to listen at: udp://127.0.0.1:PORT, or udp://0.0.0.0:PORT for senders elsewhere",
    )?;
    let socket = UdpSocket::bind(address)
        .context("cannot listen there; give an address of this machine, and a free port")?;
    socket2::SockRef::from(&socket).set_recv_buffer_size(QUEUE_BYTES).ok();
    match address.ip() {
        IpAddr::V4(group) if group.is_multicast() => {
            socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED)?
        }
        IpAddr::V6(group) if group.is_multicast() => socket.join_multicast_v6(&group, 0)?,
        _ => {}
    }
    let encoding = choices.format_or_cf32();
    let (datagrams, space) = (Datagrams::new(choices), vec![0; MAX_DATAGRAM_BYTES]);
    let link = Udp {
        socket,
        space,
        wait: None,
        sender: None,
        senders_changed: false,
        datagrams,
        pieces: Pieces::new(),
    };
    Ok(Opened { live: true, ..Opened::new("UDP stream", Reconnecting::new(link, true, patience), encoding) })
}

struct Udp {
    socket: UdpSocket,
    space: Vec<u8>,
    /// The socket's time limit.
    wait: Option<Duration>,
    sender: Option<SocketAddr>,
    senders_changed: bool,
    datagrams: Datagrams,
    pieces: Pieces,
}

impl Link for Udp {
    fn connect(&mut self, _: Duration) -> Result<()> {
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<Option<Event>> {
        while self.pieces.is_empty() {
            let wait = if self.datagrams.is_waiting() { timeout.min(MAX_LATENESS) } else { timeout };
            if self.wait.replace(wait) != Some(wait) {
                self.socket.set_read_timeout(Some(wait))?;
            }
            let Some((bytes, sender)) = in_time(|| self.socket.recv_from(&mut self.space))? else {
                self.datagrams.flush(&mut self.pieces);
                break;
            };
            if self.sender.replace(sender).is_some_and(|old| old != sender)
                && self.datagrams.change_sender()
                && !std::mem::replace(&mut self.senders_changed, true)
            {
                let text = format!("samples now come from {sender}; if two programs send here, stop one");
                self.pieces.push_back(warning(text));
            }
            self.datagrams.add(Bytes::copy_from_slice(&self.space[..bytes]), &mut self.pieces);
        }
        Ok(next_piece(&mut self.pieces, buffer))
    }
}
