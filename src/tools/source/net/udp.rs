//! Raw samples in UDP datagrams, with or without the counter that GNU Radio's UDP Sink can put first.

use std::collections::VecDeque;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::{Buf, Bytes};

use super::reconnect::{Link, Patience, Piece, Reconnecting, next_piece};
use super::socket::in_time;
use crate::tools::source::{Choices, Event, Opened};

/// What the system is asked to queue. Linux grants at most `net.core.rmem_max`.
const QUEUE_BYTES: usize = 16 << 20;
const MAX_DATAGRAM_BYTES: usize = 1 << 16;
/// The counter moves by no more than this between the first two datagrams, or it is no counter.
const FIRST_STEPS: std::ops::RangeInclusive<u64> = 1..=64;
/// No counter gets this far, and few samples would pass for less.
const MAX_COUNT: u64 = 1 << 40;
/// A datagram this little behind came late. Further behind, the sender has started again.
const MAX_LATENESS: u64 = 64;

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
    let (datagrams, space) = (Datagrams::new(encoding.frame_bytes()), vec![0; MAX_DATAGRAM_BYTES]);
    let link =
        Udp { socket, space, sender: None, senders_changed: false, datagrams, pieces: VecDeque::new() };
    Ok(Opened { live: true, ..Opened::new("UDP stream", Reconnecting::new(link, true, patience), encoding) })
}

struct Udp {
    socket: UdpSocket,
    space: Vec<u8>,
    sender: Option<SocketAddr>,
    senders_changed: bool,
    datagrams: Datagrams,
    pieces: VecDeque<Piece>,
}

impl Link for Udp {
    fn connect(&mut self, _: Duration) -> Result<()> {
        Ok(())
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<Option<Event>> {
        self.socket.set_read_timeout(Some(timeout))?;
        while self.pieces.is_empty() {
            let Some((bytes, sender)) = in_time(|| self.socket.recv_from(&mut self.space))? else {
                self.datagrams.flush(&mut self.pieces);
                break;
            };
            if self.sender.replace(sender).is_some_and(|old| old != sender)
                && !std::mem::replace(&mut self.senders_changed, true)
            {
                let warning = format!("samples now come from {sender}; if two programs send here, stop one");
                self.pieces.push_back(Piece::Event(Event::Warning(warning)));
            }
            self.datagrams.add(Bytes::copy_from_slice(&self.space[..bytes]), &mut self.pieces);
        }
        Ok(next_piece(&mut self.pieces, buffer))
    }
}

enum Header {
    /// It takes two datagrams to tell, so the first is held.
    Unknown(Option<Bytes>),
    None,
    Counter {
        bytes: usize,
        next: u64,
    },
}

/// Takes the samples out of datagrams.
pub(in crate::tools::source) struct Datagrams {
    sample_bytes: u64,
    header: Header,
}

fn counter(datagram: &[u8]) -> Option<u64> {
    datagram.first_chunk().map(|&bytes| u64::from_le_bytes(bytes)).filter(|&count| count < MAX_COUNT)
}

impl Datagrams {
    pub(in crate::tools::source) fn new(sample_bytes: usize) -> Self {
        Self { sample_bytes: sample_bytes as u64, header: Header::Unknown(None) }
    }

    pub(in crate::tools::source) fn add(&mut self, mut datagram: Bytes, pieces: &mut VecDeque<Piece>) {
        match &mut self.header {
            Header::Unknown(None) if datagram.is_empty() => {}
            // The sink's "Send Null Packet as EOF".
            _ if datagram.is_empty() => {
                self.flush(pieces);
                pieces.push_back(Piece::Event(Event::End));
            }
            Header::Unknown(held) => {
                let Some(first) = held.take() else { return *held = Some(datagram) };
                let counts = counter(&first).zip(counter(&datagram));
                // The longer header adds the datagram's size, and is padded.
                let sized = first.get(8..10) == Some(&(first.len() as u16).to_le_bytes());
                self.header = match counts.filter(|&(a, b)| FIRST_STEPS.contains(&b.wrapping_sub(a))) {
                    Some((next, _)) => Header::Counter { bytes: if sized { 16 } else { 8 }, next },
                    None => Header::None,
                };
                self.add(first, pieces);
                self.add(datagram, pieces);
            }
            Header::None => pieces.push_back(Piece::Samples(datagram)),
            Header::Counter { bytes, next } => {
                let Some(count) = counter(&datagram).filter(|_| datagram.len() > *bytes) else { return };
                datagram.advance(*bytes);
                match count.checked_sub(*next) {
                    Some(0) => {}
                    Some(lost) => pieces.push_back(Piece::Event(Event::Gap(
                        lost * datagram.len() as u64 / self.sample_bytes,
                    ))),
                    None if *next - count <= MAX_LATENESS && count > 1 => return,
                    None => pieces.push_back(Piece::Event(Event::Warning("the sender started again".into()))),
                }
                *next = count + 1;
                pieces.push_back(Piece::Samples(datagram));
            }
        }
    }

    /// Gives up waiting for a second datagram.
    fn flush(&mut self, pieces: &mut VecDeque<Piece>) {
        if let Header::Unknown(held) = &mut self.header {
            pieces.extend(held.take().map(Piece::Samples));
        }
    }
}
