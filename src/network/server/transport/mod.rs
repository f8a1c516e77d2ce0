//! HTTP/2 underneath tonic's services.
//!
//! tonic's own server gives every stream one fixed flow-control window. A window wide enough for a
//! fast, distant sender would let a few dozen stalled streams fill the memory, so this layer drives
//! `h2` itself and widens windows on demand, out of the memory budget.

mod call;
mod connection;
mod upload;
mod window;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;
use tokio_rustls::TlsAcceptor;
use tonic::service::Routes;
use tracing::{info, warn};

pub(super) use upload::Messages;

use super::Shared;
use super::refusal::Refusal;
use super::security::Token;

/// Enough for every session to reconnect at once.
const BACKLOG: u32 = 4096;

pub(super) struct Transport {
    shared: Arc<Shared>,
    routes: Routes,
    tls: Option<TlsAcceptor>,
    token: Option<Token>,
    keepalive: Duration,
    /// Health calls need no token and no lease, so they have a bound of their own.
    health_calls: Semaphore,
}

pub(super) fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

impl Transport {
    pub fn new(
        shared: Arc<Shared>,
        routes: Routes,
        tls: Option<TlsAcceptor>,
        token: Option<Token>,
        keepalive: Duration,
    ) -> Arc<Self> {
        let health_calls = Semaphore::new(2 * shared.limits.max_connections);
        Arc::new(Self { shared, routes, tls, token, keepalive, health_calls })
    }

    /// Accepts connections until dropped; during a drain too, so that probes get their answer.
    pub async fn serve(self: Arc<Self>, listener: TcpListener, busy: watch::Sender<()>) {
        let mut connections = JoinSet::new();
        loop {
            self.shared.metrics.connections.set(connections.len() as f64);
            tokio::select! {
                biased;
                Some(_) = connections.join_next() => {}
                accepted = listener.accept() => match accepted {
                    Ok((_, peer)) if connections.len() >= self.shared.limits.max_connections => {
                        self.shared.metrics.refused(Refusal::MaxConnections);
                        info!(%peer, reason = "max-connections", "refused");
                    }
                    Ok((socket, peer)) => {
                        let busy = (!self.shared.draining.is_cancelled()).then(|| busy.subscribe());
                        connections.spawn(connection::run(self.clone(), socket, peer, busy));
                    }
                    Err(error) => {
                        warn!(%error, "cannot accept a connection");
                        tokio::time::sleep(Duration::from_millis(100)).await;
                    }
                }
            }
        }
    }
}
