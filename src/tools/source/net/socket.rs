//! Stream sockets whose every call ends in time.

use std::io::{self, ErrorKind, Read};
use std::net::ToSocketAddrs;
use std::time::Duration;

use anyhow::{Result, bail};
use socket2::{SockAddr, Socket, TcpKeepalive, Type};

/// After so much silence the system asks whether the peer is still there, and again at this interval.
const KEEPALIVE: Duration = Duration::from_secs(2);

/// Connects to the first of `HOST:PORT`'s addresses that answers.
pub(super) fn connect_tcp(address: &str, timeout: Duration) -> io::Result<Socket> {
    let mut socket = Err(io::Error::other("the host has no address"));
    for address in address.to_socket_addrs()? {
        socket = socket.or_else(|_| connect(&address.into(), timeout));
    }
    let socket = socket?;
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE))?;
    Ok(socket)
}

pub(super) fn connect(address: &SockAddr, timeout: Duration) -> io::Result<Socket> {
    let socket = Socket::new(address.domain(), Type::STREAM, None)?;
    socket.connect_timeout(address, timeout)?;
    socket.set_read_timeout(Some(timeout))?;
    socket.set_write_timeout(Some(timeout))?;
    Ok(socket)
}

/// The result of a call, or `None` if its time ran out.
pub(super) fn in_time<T>(mut call: impl FnMut() -> io::Result<T>) -> io::Result<Option<T>> {
    loop {
        match call() {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut) => {
                return Ok(None);
            }
            result => return result.map(Some),
        }
    }
}

/// How many bytes came, which is zero once the peer has closed, or `None` if none came in time.
pub(super) fn read(socket: Option<&Socket>, buffer: &mut [u8], timeout: Duration) -> Result<Option<usize>> {
    let Some(mut socket) = socket else { bail!("not connected") };
    socket.set_read_timeout(Some(timeout))?;
    Ok(in_time(|| socket.read(buffer))?)
}
