//! Connections: TCP, TLS, and HTTP/2's flow control underneath tonic's services.
//!
//! tonic's own server has either one fixed window or hyper's adaptive one. That one grows outside any
//! budget, never narrows, and is shared by a connection's streams, so that one stalled stream stops
//! them all. docs/operations.md has the trials. So this drives `h2` through its public API, for
//! the windows alone; all of gRPC is in the layers and services above.

mod call;
mod connection;
mod pieces;
mod threads;
mod window;

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::task::{AbortHandle, Id, JoinSet};
use tracing::{debug, info, warn};

use call::Link;
use connection::Connection;
pub(super) use connection::HANDSHAKE_TIME;
pub(super) use threads::Threads;
use window::Windows;

use super::layers::Seat;
use super::refusal::Refusal;
use super::shared::Shared;
use crate::network::certificate;

/// Enough for every session to reconnect at once.
const BACKLOG: u32 = 4096;
/// The pause after a failed accept, as when the process is out of files.
const ACCEPT_RETRY: Duration = Duration::from_millis(100);

pub(super) struct Transport {
    shared: Arc<Shared>,
    routes: Router,
    keepalive: Duration,
}

/// An open connection, from outside.
struct Open {
    since: Instant,
    peer: SocketAddr,
    seat: Arc<Seat>,
    task: AbortHandle,
}

pub(super) fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(cfg!(unix))?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// The next connection, free to move to another thread.
async fn accept(listener: &TcpListener) -> io::Result<(std::net::TcpStream, SocketAddr)> {
    let (socket, peer) = listener.accept().await?;
    Ok((socket.into_std()?, peer))
}

impl Transport {
    pub fn new(shared: Arc<Shared>, routes: Router, keepalive: Duration) -> Arc<Self> {
        Arc::new(Self { shared, routes, keepalive })
    }

    /// Accepts connections until dropped; during a drain too, so that probes get their answer.
    pub async fn serve(self: Arc<Self>, listener: TcpListener, threads: Threads, busy: watch::Sender<()>) {
        let (mut tasks, mut open) = (JoinSet::new(), HashMap::new());
        loop {
            self.shared.metrics.connections.set(open.len() as f64);
            tokio::select! {
                biased;
                Some(ended) = tasks.join_next_with_id() => {
                    open.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
                }
                accepted = accept(&listener) => match accepted {
                    Ok((socket, peer)) => if self.make_room(&mut open, peer) {
                        let busy = (!self.shared.draining.is_cancelled()).then(|| busy.subscribe());
                        let seat = Seat::new();
                        let served = self.clone().run(socket, peer, seat.clone(), busy);
                        let task = tasks.spawn_on(served, threads.least_busy());
                        open.insert(task.id(), Open { since: Instant::now(), peer, seat, task });
                    }
                    Err(error) => {
                        warn!(%error, "cannot accept a connection");
                        tokio::time::sleep(ACCEPT_RETRY).await;
                    }
                }
            }
        }
    }

    /// Whether a newcomer may stay. On a full server it replaces the oldest connection that has had no call
    /// admitted but health calls, so those without a token cannot keep anyone out.
    fn make_room(&self, open: &mut HashMap<Id, Open>, newcomer: SocketAddr) -> bool {
        if open.len() < self.shared.limits.max_connections {
            return true;
        }
        let oldest = open.values().filter(|it| !it.seat.is_claimed()).min_by_key(|it| it.since);
        let replaced =
            oldest.map(|it| it.task.id()).and_then(|id| open.remove(&id)).inspect(|it| it.task.abort());
        self.shared.metrics.refused(Refusal::MaxConnections);
        info!(peer = %replaced.as_ref().map_or(newcomer, |it| it.peer), reason = "max-connections", "refused");
        replaced.is_some()
    }

    /// Serves a connection. The drain waits for those that hold `busy`.
    async fn run(
        self: Arc<Self>,
        socket: std::net::TcpStream,
        peer: SocketAddr,
        seat: Arc<Seat>,
        busy: Option<watch::Receiver<()>>,
    ) {
        let socket = match TcpStream::from_std(socket) {
            Ok(socket) => socket,
            Err(error) => return warn!(%peer, %error, "cannot accept a connection"),
        };
        let (shared, keepalive) = (self.shared.clone(), self.keepalive);
        let (windows, patience) = (Windows::new(&shared.memory), shared.limits.idle_timeout);
        let link = Link { routes: self.routes.clone(), peer, windows, seat, patience }.into();
        let connection = Connection { shared, link, keepalive, awaited: busy.is_some() };
        socket.set_nodelay(true).ok();
        let tls = self.shared.credentials().grpc.tls.clone();
        let served = match tls {
            None => connection.serve(socket).await,
            Some(tls) => match connection.handshake(tls.accept(socket)).await {
                Ok(socket) => connection.serve(socket).await,
                Err(error) => {
                    return info!(%peer, error = certificate::describe(&*error), "TLS handshake failed");
                }
            },
        };
        if let Err(error) = served {
            debug!(%peer, %error, "connection failed");
        }
    }
}
