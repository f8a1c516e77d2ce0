//! The gRPC server.
//!
//! `transport` turns connections into calls, `service` answers them, `stream` feeds a session's
//! `pipeline` to the compute `pool`, and `admin` serves probes and `metrics` on a port of its own.

mod admin;
mod memory;
mod metrics;
mod pipeline;
mod pool;
mod refusal;
mod registry;
mod security;
mod service;
mod settings;
mod stream;
mod transport;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tonic::service::Routes;
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;
use tracing::{info, warn};

pub use settings::Settings;
pub(crate) use settings::{DEFAULT_METRICS_ADDRESS, duration, socket_address};

use crate::network::wire::DESCRIPTORS;
use crate::network::wire::pb::receiver_service_server::{ReceiverServiceServer, SERVICE_NAME};

/// The end of the drain timeout, kept for closing down.
const EXIT_MARGIN: Duration = Duration::from_millis(250);

/// What all of a server's tasks share.
struct Shared {
    limits: settings::Limits,
    memory: memory::Memory,
    metrics: metrics::Metrics,
    pools: pool::Pools,
    registry: registry::Registry,
    ready: AtomicBool,
    /// Fires when sessions must wind up.
    draining: CancellationToken,
}

/// A running server. Dropping it stops it at once.
pub struct Server {
    address: SocketAddr,
    metrics_address: SocketAddr,
    drain_delay: Duration,
    drain_timeout: Duration,
    shared: Arc<Shared>,
    health: HealthReporter,
    /// Each connection that the drain must wait for holds a receiver.
    busy: watch::Sender<()>,
    tasks: JoinSet<()>,
}

impl Server {
    /// Checks the settings, binds both ports and serves them on the current tokio runtime.
    pub async fn start(settings: Settings) -> anyhow::Result<Self> {
        settings.check()?;
        let (tls, token) = (settings.security.tls()?, settings.security.token()?);
        let shared = Arc::new(Shared {
            memory: memory::Memory::new(settings.limits.max_memory),
            metrics: metrics::Metrics::new(),
            pools: pool::Pools::new(settings.threads).context("cannot start the compute threads")?,
            limits: settings.limits,
            registry: registry::Registry::default(),
            ready: AtomicBool::new(true),
            draining: CancellationToken::new(),
        });
        let (health, routes) = routes(&shared).await?;
        let (grpc, admin) =
            (bind("listen", settings.listen)?, bind("metrics-listen", settings.metrics_listen)?);
        let (address, metrics_address) = (grpc.local_addr()?, admin.local_addr()?);
        let exposed = !address.ip().to_canonical().is_loopback();
        if exposed && token.is_none() && !settings.security.checks_clients() {
            warn!(
                "listening beyond loopback without a token: anyone who can connect may call; set --token-file"
            );
        } else if exposed && tls.is_none() {
            warn!("listening beyond loopback without TLS: the token travels in the clear; set --tls-cert");
        }
        info!(grpc = %address, metrics = %metrics_address, tls = tls.is_some(), "listening");

        let busy = watch::Sender::new(());
        let transport = transport::Transport::new(shared.clone(), routes, tls, token, settings.keepalive);
        let mut tasks = JoinSet::new();
        tasks.spawn(transport.serve(grpc, busy.clone()));
        tasks.spawn(admin::serve(admin, shared.clone()));
        let Settings { drain_delay, drain_timeout, .. } = settings;
        Ok(Self { address, metrics_address, drain_delay, drain_timeout, shared, health, busy, tasks })
    }

    /// Where gRPC is served.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where the metrics and probes are served.
    pub fn metrics_address(&self) -> SocketAddr {
        self.metrics_address
    }

    /// Turns readiness off, lets open sessions flush, and stops within the drain timeout.
    pub async fn shutdown(mut self) {
        info!(sessions = self.shared.registry.entries().len(), "draining");
        self.shared.ready.store(false, Ordering::Relaxed);
        for service in ["", SERVICE_NAME] {
            self.health.set_service_status(service, ServingStatus::NotServing).await;
        }
        let drain = async {
            sleep(self.drain_delay).await;
            self.shared.draining.cancel();
            self.busy.closed().await;
        };
        if timeout(self.drain_timeout.saturating_sub(EXIT_MARGIN), drain).await.is_err() {
            warn!(
                connections = self.busy.receiver_count(),
                "drain timed out; closing the remaining connections"
            );
        }
        self.tasks.shutdown().await;
        info!("stopped");
    }
}

fn bind(flag: &str, address: SocketAddr) -> anyhow::Result<TcpListener> {
    transport::listen(address)
        .with_context(|| format!("cannot listen on {address} (choose another --{flag})"))
}

async fn routes(shared: &Arc<Shared>) -> anyhow::Result<(HealthReporter, Routes)> {
    let (reporter, health) = tonic_health::server::health_reporter();
    reporter.set_service_status(SERVICE_NAME, ServingStatus::Serving).await;
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    // The transport enforces the message limit, by name.
    let receiver =
        ReceiverServiceServer::new(service::Receiver(shared.clone())).max_decoding_message_size(usize::MAX);
    let routes = Routes::new(receiver)
        .add_service(health)
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?);
    Ok((reporter, routes.prepare()))
}

/// Locks data that is whole after every statement, and so outlives a panic elsewhere.
fn lock<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
