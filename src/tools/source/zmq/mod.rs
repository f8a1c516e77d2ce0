//! GNU Radio's ZeroMQ PUB and PUSH sinks.

pub(super) mod tags;

use std::collections::VecDeque;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use bytes::{Buf, Bytes};
use tokio::runtime::{self, Runtime};
use tokio::time;
use tokio_stream::{Stream, StreamExt};
use zeromq::{Endpoint, PullSocket, Socket, SocketEvent, SocketRecv, SubSocket, ZmqMessage, ZmqResult};

use super::reconnect::{Link, Patience, Reconnecting};
use super::{Event, Opened};
use crate::SampleFormat;
use tags::Unwrapper;

/// The socket's own retries slow down without bound, so each attempt is kept short.
const LONGEST_ATTEMPT: Duration = Duration::from_secs(2);

/// Our side of the sink's socket.
pub(super) enum Pattern {
    /// For a PUB sink, which drops what its subscribers do not take in time.
    Subscribe { key: String },
    /// For a PUSH sink, which waits.
    Pull,
}

/// Connects. A sink that is not there yet is waited for, as is usual with ZeroMQ.
pub(super) fn open(
    address: &str,
    pattern: Pattern,
    format: SampleFormat,
    patience: Patience,
) -> Result<Opened> {
    let endpoint = match address {
        _ if address.contains("://") => address.into(),
        _ if address.starts_with('/') => format!("ipc://{address}"),
        _ => format!("tcp://{address}"),
    };
    // The address that a sink binds, copied from the flowgraph.
    let endpoint = endpoint.replace("://*:", "://127.0.0.1:");
    endpoint.parse::<Endpoint>().ok().context("write HOST:PORT, or the path of an ipc socket, after ://")?;
    let live = matches!(pattern, Pattern::Subscribe { .. });
    let mut link = Zmq {
        endpoint,
        pattern,
        connection: None,
        runtime: runtime::Builder::new_current_thread().enable_all().build()?,
        unwrapper: Unwrapper::new(format.bytes_per_sample()),
        events: VecDeque::new(),
        samples: Bytes::new(),
    };
    let connected = link.try_connect(LONGEST_ATTEMPT)?;
    Ok(Opened { live, ..Opened::new(Reconnecting::new(link, connected, patience), format.into()) })
}

enum AnySocket {
    Sub(SubSocket),
    Pull(PullSocket),
}

struct Connection {
    socket: AnySocket,
    monitor: Box<dyn Stream<Item = SocketEvent> + Send + Unpin>,
}

impl Connection {
    async fn new(endpoint: &str, pattern: &Pattern) -> ZmqResult<Self> {
        let (socket, monitor) = match pattern {
            Pattern::Subscribe { key } => {
                let mut socket = SubSocket::new();
                socket.connect(endpoint).await?;
                socket.subscribe(key).await?;
                let monitor = socket.monitor();
                (AnySocket::Sub(socket), monitor)
            }
            Pattern::Pull => {
                let mut socket = PullSocket::new();
                socket.connect(endpoint).await?;
                let monitor = socket.monitor();
                (AnySocket::Pull(socket), monitor)
            }
        };
        Ok(Self { socket, monitor: Box::new(monitor.filter(|e| matches!(e, SocketEvent::Disconnected(_)))) })
    }

    async fn receive(&mut self) -> Result<ZmqMessage> {
        let message = match &mut self.socket {
            AnySocket::Sub(socket) => socket.recv(),
            AnySocket::Pull(socket) => socket.recv(),
        };
        tokio::select! {
            biased;
            message = message => message.context("the connection broke"),
            _ = self.monitor.next() => bail!("the sink closed the connection"),
        }
    }
}

struct Zmq {
    endpoint: String,
    pattern: Pattern,
    connection: Option<Connection>,
    runtime: Runtime,
    unwrapper: Unwrapper,
    /// What the current message revealed; it comes before the message's samples.
    events: VecDeque<Event>,
    samples: Bytes,
}

impl Zmq {
    /// Whether a sink answered in time.
    fn try_connect(&mut self, timeout: Duration) -> Result<bool> {
        let _inside = self.runtime.enter();
        self.connection = None;
        self.unwrapper.expect_new_sink();
        let attempt = time::timeout(timeout, Connection::new(&self.endpoint, &self.pattern));
        self.connection = self.runtime.block_on(attempt).ok().transpose().context(
            "no matching ZeroMQ sink is there; zmq-sub:// reads a PUB sink and zmq-pull:// a PUSH sink",
        )?;
        Ok(self.connection.is_some())
    }
}

impl Link for Zmq {
    fn connect(&mut self, timeout: Duration) -> Result<()> {
        self.try_connect(timeout.min(LONGEST_ATTEMPT))?.then_some(()).context("no ZeroMQ sink answers")
    }

    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<Option<Event>> {
        let connection = self.connection.as_mut().context("not connected")?;
        while self.events.is_empty() && self.samples.is_empty() {
            let next = async { time::timeout(timeout, connection.receive()).await };
            let Ok(message) = self.runtime.block_on(next) else { return Ok(None) };
            // A PUB sink's key travels as a frame of its own, before the samples.
            let frame = message?.into_vecdeque().pop_back().unwrap_or_default();
            self.samples = frame.slice_ref(self.unwrapper.samples(&frame, &mut self.events));
        }
        Ok(self.events.pop_front().or_else(|| {
            let bytes = self.samples.len().min(buffer.len());
            self.samples.copy_to_slice(&mut buffer[..bytes]);
            Some(Event::Data(bytes))
        }))
    }

    /// A flowgraph may pause or run at any speed, so only its tags can tell.
    fn lost_in(&self, _: Duration) -> Option<u64> {
        None
    }
}
