//! The HTTP port for metrics and probes.
//!
//! With a certificate, the port speaks both TLS and plain HTTP. The probes answer either way and need no
//! token, so that a kubelet and `barc health` need no credentials.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::connect_info::Connected;
use axum::extract::{ConnectInfo, State};
use axum::response::{AppendHeaders, IntoResponse, Response};
use axum::routing::get;
use axum::serve::{IncomingStream, Listener};
use http::header::{CONTENT_TYPE, WWW_AUTHENTICATE};
use http::{HeaderMap, StatusCode};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;
use tracing::info;

use super::refusal::Refusal;
use super::scrape::render;
use super::shared::Shared;
use super::tokens::Identity;
use super::transport::HANDSHAKE_TIME;
use crate::network::certificate;

const UPKEEP_PERIOD: Duration = Duration::from_secs(1);
/// The first byte of a TLS handshake, and of no HTTP method.
const TLS_HANDSHAKE: u8 = 22;

pub(super) async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let routes = Router::new()
        .route("/metrics", get(scrape))
        .route("/readyz", get(readiness))
        .route("/livez", get("live\n"))
        .fallback((StatusCode::NOT_FOUND, "try /metrics, /readyz or /livez\n"))
        .with_state(shared.clone());
    let port = Port { listener, shared: shared.clone(), greetings: JoinSet::new() };
    let upkeep = async {
        loop {
            tokio::time::sleep(UPKEEP_PERIOD).await;
            shared.metrics.upkeep();
        }
    };
    // Neither ends by itself.
    tokio::select! {
        _ = axum::serve(port, routes.into_make_service_with_connect_info::<Encrypted>()) => {}
        () = upkeep => {}
    }
}

type Socket = Either<TcpStream, TlsStream<TcpStream>>;

struct Port {
    listener: TcpListener,
    shared: Arc<Shared>,
    /// Side by side, so that a silent peer holds up no other.
    greetings: JoinSet<Option<(Socket, SocketAddr)>>,
}

impl Listener for Port {
    type Io = Socket;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> (Socket, SocketAddr) {
        loop {
            tokio::select! {
                Some(greeted) = self.greetings.join_next() => if let Ok(Some(connection)) = greeted {
                    return connection;
                },
                (socket, peer) = Listener::accept(&mut self.listener) => {
                    let greeting = greet(socket, peer, self.shared.credentials().metrics.tls.clone());
                    self.greetings.spawn(async move { Some((timeout(HANDSHAKE_TIME, greeting).await.ok()??, peer)) });
                }
            }
        }
    }

    fn local_addr(&self) -> std::io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

/// Waits for the peer to speak, and answers in TLS if it does.
async fn greet(socket: TcpStream, peer: SocketAddr, tls: Option<TlsAcceptor>) -> Option<Socket> {
    let mut first = [0];
    socket.peek(&mut first).await.ok()?;
    let Some(tls) = tls.filter(|_| first == [TLS_HANDSHAKE]) else { return Some(Either::Left(socket)) };
    let failed = |error: &_| info!(%peer, error = certificate::describe(error), "TLS handshake failed");
    tls.accept(socket).await.inspect_err(|error| failed(error)).ok().map(Either::Right)
}

#[derive(Clone)]
struct Encrypted(bool);

impl Connected<IncomingStream<'_, Port>> for Encrypted {
    fn connect_info(stream: IncomingStream<'_, Port>) -> Self {
        Self(matches!(stream.io(), Either::Right(_)))
    }
}

async fn scrape(
    State(shared): State<Arc<Shared>>,
    ConnectInfo(Encrypted(encrypted)): ConnectInfo<Encrypted>,
    headers: HeaderMap,
) -> Response {
    let guard = &shared.credentials().metrics;
    if guard.tls.is_some() && !encrypted {
        return (StatusCode::FORBIDDEN, "the metrics are served over TLS; use https://\n").into_response();
    }
    let viewer = guard.tokens.as_ref().map_or(Some(Identity::anyone()), |tokens| {
        tokens.identify(&headers).or_else(|| tokens.identify_basic(&headers))
    });
    let Some(viewer) = viewer else {
        shared.metrics.refused(Refusal::Unauthenticated);
        let schemes = [r#"Bearer realm="barc""#, r#"Basic realm="barc""#].map(|it| (WWW_AUTHENTICATE, it));
        let hint = "send a token of --metrics-token-file, as a bearer token or as its name's password\n";
        return (StatusCode::UNAUTHORIZED, AppendHeaders(schemes), hint).into_response();
    };
    match tokio::task::spawn_blocking(move || render(&shared, &viewer)).await {
        Ok(text) => ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response(),
        Err(_) => StatusCode::INTERNAL_SERVER_ERROR.into_response(),
    }
}

async fn readiness(State(shared): State<Arc<Shared>>) -> (StatusCode, &'static str) {
    match shared.leaving.is_cancelled() {
        false => (StatusCode::OK, "ready\n"),
        true => (StatusCode::SERVICE_UNAVAILABLE, "draining\n"),
    }
}
