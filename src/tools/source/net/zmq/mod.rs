//! GNU Radio's ZeroMQ PUB and PUSH sinks.

pub(in crate::tools::source) mod frames;
pub(in crate::tools::source) mod tags;

use std::collections::VecDeque;
use std::io::Write;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use socket2::{SockAddr, Socket};

use super::reconnect::{Fatal, Link, Patience, Reconnecting};
use super::socket;
use crate::tools::source::sequence::{Piece, next_piece};
use crate::tools::source::{Choices, Event, Opened};
use frames::{Frames, Received};
use tags::Unwrapper;

/// How long the first attempt may take, before the input counts as open all the same.
const FIRST_ATTEMPT: Duration = Duration::from_secs(2);
/// How long the peer may take to name its type first.
const HEAD_START: Duration = Duration::from_millis(200);
const READ_BYTES: usize = 256 << 10;
/// A longer first frame is some header of the sender's, and no key.
const MAX_KEY_BYTES: usize = 64;

/// Our side of the sink's socket.
pub(in crate::tools::source) enum Pattern {
    /// For a PUB sink, which drops what its subscribers do not take in time.
    Subscribe { key: Option<String> },
    /// For a PUSH sink, which waits.
    Pull,
}

enum Endpoint {
    Tcp(String),
    Ipc(SockAddr),
}

impl Endpoint {
    fn parse(address: &str) -> Option<Self> {
        if let Some(path) = address.strip_prefix("ipc://").or(address.starts_with('/').then_some(address)) {
            // An @ marks Linux's abstract namespace.
            return SockAddr::unix(path.strip_prefix('@').map_or(path.into(), |name| format!("\0{name}")))
                .ok()
                .map(Self::Ipc);
        }
        let (host, port) = address.trim_start_matches("tcp://").rsplit_once(':')?;
        // The address that a sink binds, copied from the flowgraph.
        let host = if host == "*" { "127.0.0.1" } else { host };
        (!host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok())
            .then(|| Self::Tcp(format!("{host}:{port}")))
    }
}

/// Connects. A sink that is not there yet is waited for, as is usual with ZeroMQ.
pub(in crate::tools::source) fn open(
    address: &str,
    pattern: Pattern,
    choices: &Choices,
    patience: Patience,
) -> Result<Opened> {
    let endpoint =
        Endpoint::parse(address).context("write HOST:PORT, or the path of an ipc socket, after ://")?;
    let (live, encoding) = (matches!(pattern, Pattern::Subscribe { .. }), choices.format_or_cf32());
    let mut link = Zmq {
        endpoint,
        pattern,
        socket: None,
        space: vec![0; READ_BYTES],
        frames: Frames::default(),
        first_key: None,
        warned_of_keys: false,
        unwrapper: Unwrapper::new(
            encoding.frame_bytes(),
            choices.sample_rate_hz.map(|rate| rate * encoding.counts_per_frame()),
        ),
        pieces: VecDeque::new(),
    };
    let connected = match link.connect(FIRST_ATTEMPT) {
        Err(error) if error.is::<Fatal>() => return Err(error),
        attempt => attempt.is_ok(),
    };
    Ok(Opened {
        live,
        ..Opened::new("ZeroMQ stream", Reconnecting::new(link, connected, patience), encoding)
    })
}

struct Zmq {
    endpoint: Endpoint,
    pattern: Pattern,
    socket: Option<Socket>,
    space: Vec<u8>,
    frames: Frames,
    first_key: Option<Bytes>,
    warned_of_keys: bool,
    unwrapper: Unwrapper,
    pieces: VecDeque<Piece>,
}

impl Zmq {
    fn send(&self, bytes: &[u8]) -> Result<()> {
        Ok(self.socket.as_ref().context("not connected")?.write_all(bytes)?)
    }

    /// The next thing that the sink sends, unless the deadline passes while waiting for it.
    fn next(&mut self, deadline: Instant) -> Result<Option<Received>> {
        loop {
            if let Some(received) = self.frames.next()? {
                return Ok(Some(received));
            }
            let left = deadline.saturating_duration_since(Instant::now());
            if left < Duration::from_millis(1) {
                return Ok(None);
            }
            match socket::read(self.socket.as_ref(), &mut self.space, left).context("the connection broke")? {
                None => return Ok(None),
                Some(0) => bail!("the sink closed the connection"),
                Some(bytes) => self.frames.add(&self.space[..bytes]),
            }
        }
    }

    /// The message's body, if it is of the one stream that is read. A subscription matches every key that
    /// starts like it, so the key is compared again here.
    fn select(&mut self, key: Option<Bytes>, mut body: Bytes) -> Option<Bytes> {
        let is_name = |key: &Bytes| {
            key.len() <= MAX_KEY_BYTES
                && key.iter().all(|c| c.is_ascii_alphanumeric() || b"_-./ ".contains(c))
                && key.iter().any(u8::is_ascii_alphabetic)
        };
        match (&self.pattern, key) {
            (Pattern::Subscribe { key: Some(wanted) }, Some(key)) => {
                (key == wanted.as_bytes()).then_some(body)
            }
            (Pattern::Subscribe { key: Some(wanted) }, None) => {
                body.starts_with(wanted.as_bytes()).then(|| body.split_off(wanted.len()))
            }
            (Pattern::Subscribe { key: None }, Some(key)) if is_name(&key) => {
                let first = self.first_key.get_or_insert_with(|| Bytes::copy_from_slice(&key));
                if *first != key && !std::mem::replace(&mut self.warned_of_keys, true) {
                    let [first, other] = [&first[..], &key].map(String::from_utf8_lossy);
                    let warning =
                        format!("reading the key {first:?} and not {other:?}; --zmq-key chooses one");
                    self.pieces.push_back(Piece::Event(Event::Warning(warning)));
                }
                (*first == key).then_some(body)
            }
            _ => Some(body),
        }
    }
}

impl Link for Zmq {
    fn connect(&mut self, timeout: Duration) -> Result<()> {
        (self.socket, self.frames) = (None, Frames::default());
        self.unwrapper.expect_new_sink();
        let socket = match &self.endpoint {
            Endpoint::Tcp(address) => socket::connect_tcp(address, timeout),
            Endpoint::Ipc(address) => socket::connect(address, timeout),
        };
        self.socket = Some(socket.context("no ZeroMQ sink answers")?);
        let (ours, theirs) = match &self.pattern {
            Pattern::Subscribe { .. } => ("SUB", "PUB"),
            Pattern::Pull => ("PULL", "PUSH"),
        };
        // libzmq hangs up on the wrong type before it names its own, unless ours comes after. Other peers
        // wait for ours.
        let hello = frames::hello(ours);
        let (greeting, ready) = hello.split_at(frames::GREETING_BYTES);
        self.send(greeting)?;
        let early = self.next(Instant::now() + HEAD_START.min(timeout))?;
        // A peer that has named the wrong type may have hung up, and the type is the better cause.
        let sent = self.send(ready);
        let answer = if early.is_some() { early } else { self.next(Instant::now() + timeout)? };
        let Some(Received::Ready(found)) = answer else { bail!("no ZeroMQ sink answers") };
        ensure!(
            found.ends_with(theirs.as_bytes()),
            Fatal(format!(
                "a {} socket is there; zmq-sub:// reads a PUB sink and zmq-pull:// a PUSH sink",
                String::from_utf8_lossy(&found[..found.len().min(MAX_KEY_BYTES)])
            ))
        );
        sent?;
        match &self.pattern {
            Pattern::Subscribe { key } => {
                self.send(&frames::subscription(key.as_deref().unwrap_or_default()))
            }
            Pattern::Pull => Ok(()),
        }
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<Option<Event>> {
        let deadline = Instant::now() + timeout;
        while self.pieces.is_empty() {
            let received = self.next(deadline);
            if !matches!(received, Ok(Some(_))) {
                self.unwrapper.flush(&mut self.pieces);
            }
            match received.or_else(|error| if self.pieces.is_empty() { Err(error) } else { Ok(None) })? {
                None => break,
                // If the sink has gone, what it sent before is still to be read.
                Some(Received::Ping(answer)) => drop(self.send(&answer)),
                Some(Received::Ready(_)) => {}
                Some(Received::Message { key, body }) => {
                    if let Some(message) = self.select(key, body) {
                        self.unwrapper.add(&message, &mut self.pieces);
                    }
                }
            }
        }
        Ok(next_piece(&mut self.pieces, buffer))
    }
}
