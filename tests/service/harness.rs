//! A real server process and a plain client, for the service's tests and its load trials.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use barc::wire::pb::receiver_service_client::ReceiverServiceClient;
use barc::wire::{Chunk, Reply, pb};
use barc::{Session, SessionConfig};
use bytes::Bytes;
use tempfile::NamedTempFile;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::{Channel, Endpoint};
use tonic::{Status, Streaming};

pub const BARC: &str = env!("CARGO_BIN_EXE_barc");
/// Longer than anything should take, on a loaded machine too.
pub const PATIENCE: Duration = Duration::from_secs(120);

pub type Client = ReceiverServiceClient<Channel>;

/// `barc serve` on free loopback ports. Dropping it kills it.
pub struct Server {
    pub process: Child,
    pub address: SocketAddr,
    pub admin: SocketAddr,
    log: NamedTempFile,
}

impl Server {
    pub fn start(flags: &[&str]) -> Self {
        Self::launch(Command::new(BARC), flags)
    }

    /// Starts `program`, which is `barc` or ends in it.
    pub fn launch(mut program: Command, flags: &[&str]) -> Self {
        let log = NamedTempFile::new().unwrap();
        program.arg("serve").args(flags).env("BARC_LOG_FORMAT", "json").stderr(log.reopen().unwrap());
        program.env("BARC_LISTEN", "127.0.0.1:0").env("BARC_METRICS_LISTEN", "127.0.0.1:0");
        let unknown = SocketAddr::from(([127, 0, 0, 1], 0));
        let mut server = Self { process: program.spawn().unwrap(), address: unknown, admin: unknown, log };
        let start = Instant::now();
        loop {
            let log = server.log();
            if let Some((line, _)) = log.split_once("grpc").and_then(|(_, rest)| rest.split_once('\n')) {
                // In either format, each port follows the last colon of its field.
                let fields: Vec<_> = line.split([' ', ',']).collect();
                let port =
                    |at: usize| fields[at].trim_matches('"').rsplit(':').next().unwrap().parse().unwrap();
                server.address.set_port(port(0));
                server.admin.set_port(port(1));
                return server;
            }
            assert!(server.process.try_wait().unwrap().is_none() && start.elapsed() < PATIENCE, "{log}");
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    /// A client with a connection of its own.
    pub async fn client(&self) -> Client {
        Client::new(endpoint(self.address).connect().await.unwrap())
    }

    pub fn scrape(&self) -> String {
        let (mut socket, mut reply) = (TcpStream::connect(self.admin).unwrap(), String::new());
        socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        socket.read_to_string(&mut reply).unwrap();
        reply.split_once("\r\n\r\n").unwrap().1.into()
    }

    pub fn metric(&self, series: &str) -> f64 {
        let scrape = self.scrape();
        let value = scrape.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("no {series} in\n{scrape}")).parse().unwrap()
    }

    /// Waits for a series to have this value.
    pub async fn until(&self, series: &str, value: f64) {
        let start = Instant::now();
        while self.metric(series) != value {
            assert!(start.elapsed() < PATIENCE, "{series} is {}, not {value}", self.metric(series));
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    }

    /// Waits until every session has gone and given its memory back.
    pub async fn until_empty(&self) {
        self.until("barc_sessions", 0.0).await;
        self.until("barc_memory_reserved_bytes", 0.0).await;
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

/// Its streams' windows are narrow, so that a client that does not read soon stalls its session.
pub fn endpoint(address: SocketAddr) -> Endpoint {
    let endpoint = Endpoint::from_shared(format!("http://{address}")).unwrap();
    endpoint.initial_stream_window_size(1 << 18).initial_connection_window_size(1 << 28)
}

pub fn request<T>(metadata: &[(&'static str, &str)], message: T) -> tonic::Request<T> {
    let mut request = tonic::Request::new(message);
    for (key, value) in metadata {
        request.metadata_mut().insert(*key, value.parse().unwrap());
    }
    request
}

pub fn chunk(sample_index: Option<u64>, data: Bytes) -> pb::StreamRequest {
    Chunk { sample_index, data }.into()
}

/// The bytes in chunks of `size`.
pub fn chunks(bytes: &Bytes, size: usize) -> impl Iterator<Item = pb::StreamRequest> + Clone + use<> {
    let bytes = bytes.clone();
    (0..bytes.len()).step_by(size).map(move |at| chunk(None, bytes.slice(at..bytes.len().min(at + size))))
}

/// One `Stream` call.
pub struct Call {
    pub requests: mpsc::Sender<pb::StreamRequest>,
    pub replies: Streaming<pb::StreamResponse>,
}

impl Call {
    /// Starts a call with this metadata, and with a first message or none.
    pub async fn begin(
        client: &Client,
        metadata: &[(&'static str, &str)],
        first: Option<pb::StreamRequest>,
    ) -> Result<Self, Status> {
        let (requests, receiver) = mpsc::channel(4);
        first.into_iter().for_each(|first| requests.try_send(first).unwrap());
        let replies = client.clone().stream(request(metadata, ReceiverStream::new(receiver))).await?;
        Ok(Self { requests, replies: replies.into_inner() })
    }

    /// Starts a session, and waits for the server to accept it.
    pub async fn open(client: &Client, config: impl Into<pb::Config>) -> Result<Self, Status> {
        Self::open_with(client, &[], config).await
    }

    pub async fn open_with(
        client: &Client,
        metadata: &[(&'static str, &str)],
        config: impl Into<pb::Config>,
    ) -> Result<Self, Status> {
        let payload = Some(pb::stream_request::Payload::Config(config.into()));
        let mut call = Self::begin(client, metadata, Some(pb::StreamRequest { payload })).await?;
        assert!(call.replies.message().await?.unwrap().started.is_some());
        Ok(call)
    }

    /// Sends the messages and closes, while reading to the end.
    pub async fn finish(self, messages: impl Iterator<Item = pb::StreamRequest>) -> Received {
        tokio::join!(send(self.requests, messages), Received::read(self.replies, |_| ())).1
    }
}

/// Sends until the messages or the call end.
pub async fn send(
    requests: mpsc::Sender<pb::StreamRequest>,
    messages: impl Iterator<Item = pb::StreamRequest>,
) {
    for message in messages {
        if requests.send(message).await.is_err() {
            return;
        }
    }
}

/// Everything that a call gave.
#[derive(Default)]
pub struct Received {
    pub replies: Vec<Reply>,
    pub error: Option<Status>,
}

impl Received {
    pub async fn read(mut replies: Streaming<pb::StreamResponse>, mut watch: impl FnMut(&Reply)) -> Self {
        let mut received = Self::default();
        while received.error.is_none() {
            match tokio::time::timeout(PATIENCE, replies.message()).await.unwrap() {
                Ok(Some(reply)) => received.replies.push(Reply::try_from(reply).inspect(&mut watch).unwrap()),
                Ok(None) => break,
                Err(status) => received.error = Some(status),
            }
        }
        received
    }

    /// A user's bits, having checked that no symbol index is missing or repeated.
    pub fn bits(&self, user: usize) -> Vec<u8> {
        let (mut bits, mut next) = (Vec::new(), None);
        for batch in self.replies.iter().flat_map(|reply| &reply.output.batches).filter(|b| b.user == user) {
            let expected = next.replace(batch.first_index + batch.symbols() as u64);
            assert_eq!(expected.unwrap_or(batch.first_index), batch.first_index);
            bits.extend(&batch.bits);
        }
        bits
    }

    /// What the library gives for the same samples, without a server.
    pub fn locally(config: &SessionConfig, bytes: &[u8]) -> Self {
        let mut session = Session::new(config.clone()).unwrap();
        let replies =
            [session.push(bytes), session.finish()].map(|output| Reply { output, ..Default::default() });
        Self { replies: replies.into(), error: None }
    }
}
