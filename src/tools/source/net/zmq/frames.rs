//! The receiving side of ZMTP 3, ZeroMQ's wire protocol, without security and without a socket.
//!
//! The `zeromq` crate keeps a dropped socket open, fails on heartbeats and takes messages of any size.
//! libzmq would add a C++ compiler and its runtime to the build, for this much of it.

use anyhow::{Result, bail, ensure};
use bytes::{Buf, Bytes, BytesMut};

use crate::tools::source::net::reconnect::Fatal;

pub(super) const GREETING_BYTES: usize = 64;
/// GNU Radio's messages have a few dozen KiB.
const MAX_FRAME_BYTES: u64 = 256 << 20;
const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;
const SOCKET_TYPE: &[u8] = b"Socket-Type";

/// The greeting of version 3.0 with the NULL mechanism, and the command that names our socket's type.
pub(in crate::tools::source) fn hello(socket_type: &str) -> Vec<u8> {
    let mut greeting = b"\xFF\0\0\0\0\0\0\0\0\x7F\x03\0NULL".to_vec();
    greeting.resize(GREETING_BYTES, 0);
    let size = (socket_type.len() as u32).to_be_bytes();
    let ready = [b"\x05READY", &[SOCKET_TYPE.len() as u8][..], SOCKET_TYPE, &size, socket_type.as_bytes()];
    [greeting, frame(COMMAND, &ready.concat())].concat()
}

pub(super) fn subscription(key: &str) -> Vec<u8> {
    frame(0, &[&[1], key.as_bytes()].concat())
}

fn frame(flags: u8, body: &[u8]) -> Vec<u8> {
    match u8::try_from(body.len()) {
        Ok(size) => [&[flags, size], body].concat(),
        Err(_) => [&[flags | LONG][..], &(body.len() as u64).to_be_bytes(), body].concat(),
    }
}

#[derive(Debug, PartialEq)]
pub(in crate::tools::source) enum Received {
    /// The peer's socket type, such as `PUB`.
    Ready(Bytes),
    /// A heartbeat, and the bytes that answer it.
    Ping(Vec<u8>),
    /// The last frame of a message, and the first if there are several.
    Message { key: Option<Bytes>, body: Bytes },
}

/// Cuts what a peer sends into messages.
#[derive(Default)]
pub(in crate::tools::source) struct Frames {
    bytes: BytesMut,
    greeted: bool,
    key: Option<Bytes>,
}

impl Frames {
    pub(in crate::tools::source) fn add(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// `None` until more is added.
    pub(in crate::tools::source) fn next(&mut self) -> Result<Option<Received>> {
        if !self.greeted {
            let Some(greeting) = self.bytes.get(..GREETING_BYTES) else {
                ensure!(self.bytes.first().is_none_or(|&byte| byte == 0xFF), not_zeromq());
                return Ok(None);
            };
            ensure!(greeting[0] == 0xFF && greeting[9] & 1 == 1 && greeting[10] >= 3, not_zeromq());
            ensure!(
                greeting[12..].starts_with(b"NULL\0"),
                Fatal("the sink wants a password or a key; turn its security off".into())
            );
            self.bytes.advance(GREETING_BYTES);
            self.greeted = true;
        }
        while let Some((flags, body)) = self.next_frame()? {
            if flags & COMMAND != 0 {
                if let Some(command) = command(&body)? {
                    return Ok(Some(command));
                }
            } else if flags & MORE != 0 {
                self.key.get_or_insert(body);
            } else {
                return Ok(Some(Received::Message { key: self.key.take(), body }));
            }
        }
        Ok(None)
    }

    fn next_frame(&mut self) -> Result<Option<(u8, Bytes)>> {
        let mut rest = &self.bytes[..];
        let Ok(flags) = rest.try_get_u8() else { return Ok(None) };
        let Ok(size) = rest.try_get_uint(if flags & LONG == 0 { 1 } else { 8 }) else { return Ok(None) };
        ensure!(
            size <= MAX_FRAME_BYTES,
            Fatal(format!(
                "a message has {size} bytes; send at most {} MiB at a time",
                MAX_FRAME_BYTES >> 20
            ))
        );
        if (rest.len() as u64) < size {
            return Ok(None);
        }
        self.bytes.advance(self.bytes.len() - rest.len());
        Ok(Some((flags, self.bytes.split_to(size as usize).freeze())))
    }
}

fn not_zeromq() -> Fatal {
    Fatal("the server does not speak ZeroMQ 4; check the port, or use tcp:// for raw samples".into())
}

fn command(body: &Bytes) -> Result<Option<Received>> {
    if let Some([_time_to_live, _, context @ ..]) = body.strip_prefix(b"\x04PING") {
        return Ok(Some(Received::Ping(frame(COMMAND, &[b"\x04PONG", context].concat()))));
    }
    if let Some([_size, reason @ ..]) = body.strip_prefix(b"\x05ERROR") {
        bail!(
            "the sink refused the connection: {}",
            String::from_utf8_lossy(&reason[..reason.len().min(255)])
        );
    }
    let socket_type = |mut properties: &[u8]| loop {
        let size = properties.try_get_u8().ok()?;
        let name = properties.split_off(..usize::from(size))?;
        let size = properties.try_get_u32().ok()?;
        let value = properties.split_off(..size as usize)?;
        if name.eq_ignore_ascii_case(SOCKET_TYPE) {
            return Some(body.slice_ref(value));
        }
    };
    Ok(body
        .strip_prefix(b"\x05READY")
        .map(|properties| Received::Ready(socket_type(properties).unwrap_or_default())))
}
