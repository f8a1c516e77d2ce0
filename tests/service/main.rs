//! The gRPC service, as a process and over real sockets.

mod bad_input;
mod frames;
mod harness;
mod limits;
mod load;
mod protocol;
mod queries;
mod security;
mod shutdown;
mod steering;
mod streams;
mod tenants;
mod tokens;
mod watching;

use std::process::Command;

use barc::sim::{Scenario, Simulator, pack};
use barc::wire::pb::steering_service_client::SteeringServiceClient;
use barc::wire::{Setup, Summary};
use barc::{SampleFormat, SessionConfig, UserConfig};
use bytes::Bytes;
use harness::{BARC, Call, Client, Received, Server, endpoint};
use tonic::transport::Channel;
use tonic::{Code, Status};

/// Bytes per symbol of a [`Signal`].
const SYMBOL_BYTES: usize = 32 * 8;

/// Four users with 32-chip codes as cf32, and a configuration for the first two.
struct Signal {
    setup: Setup,
    bytes: Bytes,
    sent: Vec<Vec<u8>>,
    codes: Vec<barc::Code>,
}

impl Signal {
    fn new(symbols: usize) -> Self {
        let mut simulator =
            Simulator::new(&Scenario { users: 4, ebn0_db: 18.0, ..Default::default() }).unwrap();
        let block = simulator.block(symbols);
        let users = simulator.codes()[..2].iter().cloned().map(UserConfig::new).collect();
        let bytes = pack(&block.samples, SampleFormat::Cf32, 1.0).into();
        Self {
            setup: Setup::new(SessionConfig::new(users)),
            bytes,
            sent: block.bits,
            codes: simulator.codes().to_vec(),
        }
    }

    fn named(&self, id: &str) -> Setup {
        Setup { id: id.into(), ..self.setup.clone() }
    }
}

impl Call {
    /// Starts a call, and sends nothing until the server's headers have come.
    async fn start(client: &Client) -> Result<Self, Status> {
        Self::begin(client, &[], None).await
    }
}

impl Server {
    async fn steering(&self) -> SteeringServiceClient<Channel> {
        SteeringServiceClient::new(endpoint(self.address).connect().await.unwrap())
    }

    /// Runs a command of `barc` against this server.
    fn run(&self, args: &[&str]) -> (bool, String) {
        barc(&[args, &["--server", &self.address.to_string()]].concat())
    }

    #[cfg(unix)]
    fn signal(&self, name: &str) {
        let kill = Command::new("sh").args(["-c", &format!("kill -{name} {}", self.process.id())]).status();
        assert!(kill.unwrap().success());
    }
}

impl Received {
    fn summary(&self) -> &Summary {
        self.replies.last().and_then(|reply| reply.summary.as_ref()).expect("the last reply has a summary")
    }
}

#[track_caller]
fn assert_status(status: Option<Status>, code: Code, start: &str) {
    let status = status.unwrap_or_else(|| panic!("expected {code:?}: {start}"));
    assert!(status.code() == code && status.message().starts_with(start), "{status:?} is not {start}");
}

/// Runs `barc`, and gives whether it succeeded and all that it wrote.
fn barc(args: &[&str]) -> (bool, String) {
    let output = Command::new(BARC).args(args).output().unwrap();
    (output.status.success(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}
