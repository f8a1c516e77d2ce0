//! The gRPC server.
//!
//! `transport` turns connections into HTTP requests, `layers` admit them, and `calls` answers them.
//! A `session` runs on the compute `pool`, and the `registry` shows it to other calls. `tenants`
//! divides the server among the names in `tokens`. `admin` serves probes and metrics on a port of its own.

mod admin;
mod calls;
mod fair;
mod health;
mod layers;
mod limits;
mod memory;
mod metrics;
mod places;
mod pool;
mod refusal;
mod registry;
mod scrape;
mod security;
mod session;
mod settings;
mod shared;
mod sync;
mod tenants;
mod tokens;
mod transport;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tonic_health::pb::health_server::HealthServer;
use tracing::{info, warn};

pub use settings::Settings;
pub(crate) use settings::{DEFAULT_METRICS_ADDRESS, duration, socket_address};
use shared::Shared;
#[cfg(feature = "__fuzz")]
pub use tokens::fuzz_token_file;

use crate::network::wire::{self, DESCRIPTORS, HEALTH_DESCRIPTORS};

/// The end of the drain timeout, kept for closing down.
const EXIT_MARGIN: Duration = Duration::from_millis(250);

/// A running server. Dropping it stops it at once.
pub struct Server {
    address: SocketAddr,
    metrics_address: SocketAddr,
    drain_delay: Duration,
    drain_timeout: Duration,
    shared: Arc<Shared>,
    /// Each connection that the drain must wait for holds a receiver.
    busy: watch::Sender<()>,
    tasks: JoinSet<()>,
}

impl Server {
    /// Checks the settings, binds both ports and listens on the current tokio runtime. Calls run on
    /// the server's own threads.
    pub async fn start(settings: Settings) -> anyhow::Result<Self> {
        settings.check()?;
        let shared = Shared::new(&settings)?;
        let (credentials, routes) = (shared.credentials(), routes(&shared)?);
        let tls = credentials.grpc.tls.is_some();
        let (grpc, admin) =
            (bind("listen", settings.listen)?, bind("metrics-listen", settings.metrics_listen)?);
        let (address, metrics_address) = (grpc.local_addr()?, admin.local_addr()?);
        let threads = transport::Threads::start().context("cannot start the network threads")?;
        let exposed = !address.ip().to_canonical().is_loopback();
        if exposed && credentials.grpc.admits_anyone() {
            warn!(
                "listening beyond loopback without a token: anyone who can connect may call; set --token-file"
            );
        } else if exposed && !tls {
            warn!("listening beyond loopback without TLS: the token travels in the clear; set --tls-cert");
        }
        let has_tenants = credentials.grpc.tokens.as_ref().is_some_and(|tokens| tokens.quotas.len() > 1);
        if has_tenants
            && credentials.metrics.admits_anyone()
            && !metrics_address.ip().to_canonical().is_loopback()
        {
            warn!("the metrics port shows every tenant's sessions to anyone; set --metrics-token-file");
        }
        info!(grpc = %address, metrics = %metrics_address, tls, "listening");

        let busy = watch::Sender::new(());
        let transport = transport::Transport::new(shared.clone(), routes, settings.keepalive);
        let mut tasks = JoinSet::new();
        tasks.spawn(transport.serve(grpc, threads, busy.clone()));
        tasks.spawn(admin::serve(admin, shared.clone()));
        let Settings { drain_delay, drain_timeout, .. } = settings;
        Ok(Self { address, metrics_address, drain_delay, drain_timeout, shared, busy, tasks })
    }

    /// Where gRPC is served.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where the metrics and probes are served.
    pub fn metrics_address(&self) -> SocketAddr {
        self.metrics_address
    }

    /// Reads the certificates and tokens again, and logs how that went.
    pub async fn reload(&self) {
        self.shared.reload(false).await.ok();
    }

    /// Turns readiness off, lets open sessions flush, and stops within the drain timeout.
    pub async fn shutdown(mut self) {
        info!(sessions = self.shared.registry.count(), "draining");
        self.shared.leaving.cancel();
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

fn routes(shared: &Arc<Shared>) -> anyhow::Result<axum::Router> {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(HEALTH_DESCRIPTORS)
    };
    let routes = wire::routes::<calls::Caller>()
        .add_service(HealthServer::new(health::Health { leaving: shared.leaving.clone() }))
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?);
    let routes = routes
        .into_axum_router()
        .layer(axum::middleware::map_request_with_state(shared.clone(), calls::name_caller));
    Ok(layers::wrap(routes, shared))
}
