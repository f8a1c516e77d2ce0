//! One connection, from its handshake to its close.

use std::error::Error;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::{Notify, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::{debug, info};

use super::window::{BASE_WINDOW, Windows};
use super::{Transport, call};

const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// How long a peer with no call to finish gets to hang up.
const LINGER: Duration = Duration::from_secs(1);
/// How long a connection without calls keeps wide windows from others.
const WIDE_IDLE_TIME: Duration = Duration::from_secs(5);
const SETTINGS_RETRY: Duration = Duration::from_millis(5);
const FRAME_BYTES: u32 = 512 << 10;
/// What `h2` may spend on small frames between two reads by a call, which joins them.
const SMALL_FRAME_BYTES: usize = 64 << 20;

/// What a connection's calls share with it.
pub(super) struct Link {
    pub transport: Arc<Transport>,
    pub peer: SocketAddr,
    pub windows: Windows,
    /// Set whenever data arrives.
    pub heard: AtomicBool,
    /// A call is held up by its window.
    pub starved: Notify,
}

/// Serves a connection. The drain waits for those that hold `busy`.
pub(super) async fn run(
    transport: Arc<Transport>,
    socket: TcpStream,
    peer: SocketAddr,
    busy: Option<watch::Receiver<()>>,
) {
    let windows = Windows::new(&transport.shared.memory);
    let link = Arc::new(Link { transport, peer, windows, heard: false.into(), starved: Notify::new() });
    socket.set_nodelay(true).ok();
    let served = match &link.transport.tls {
        None => serve(&link, socket, busy.is_some()).await,
        Some(tls) => match handshake(&link, busy.is_some(), tls.accept(socket)).await {
            Ok(socket) => serve(&link, socket, busy.is_some()).await,
            Err(error) => return info!(%peer, %error, "TLS handshake failed"),
        },
    };
    if let Err(error) = served {
        debug!(%peer, %error, "connection failed");
    }
}

type Failure = Box<dyn Error + Send + Sync>;

async fn handshake<T, E: Into<Failure>>(
    link: &Link,
    awaited: bool,
    step: impl Future<Output = Result<T, E>>,
) -> Result<T, Failure> {
    let drained = async {
        link.transport.shared.draining.cancelled().await;
        sleep(LINGER).await;
    };
    tokio::select! {
        done = timeout(HANDSHAKE_TIME, step) => done?.map_err(Into::into),
        () = drained, if awaited => Err("the server is shutting down".into()),
    }
}

async fn serve(
    link: &Arc<Link>,
    mut socket: impl AsyncRead + AsyncWrite + Unpin,
    awaited: bool,
) -> Result<(), Failure> {
    let greeting = h2::server::Builder::new()
        .initial_window_size(BASE_WINDOW as u32)
        .initial_connection_window_size(BASE_WINDOW as u32)
        .max_frame_size(FRAME_BYTES)
        .max_concurrent_streams(link.transport.shared.limits.max_sessions as u32 + 64)
        .max_header_list_size(16 << 10)
        .max_send_buffer_size(64 << 10)
        .data_frame_budget(SMALL_FRAME_BYTES)
        .handshake(&mut socket);
    exchange(link, handshake(link, awaited, greeting).await?, awaited).await?;
    // Closing with unread data resets the connection, and the peer would lose our last replies.
    timeout(LINGER, tokio::io::copy(&mut socket, &mut tokio::io::sink())).await.ok();
    Ok(())
}

async fn exchange(
    link: &Arc<Link>,
    mut connection: h2::server::Connection<impl AsyncRead + AsyncWrite + Unpin, bytes::Bytes>,
    mut may_leave: bool,
) -> Result<(), Failure> {
    let shared = &link.transport.shared;
    let mut dead = pin!(keep_alive(link, connection.ping_pong().expect("it is taken only here")));
    let (mut calls, mut announced) = (JoinSet::new(), BASE_WINDOW);
    // Once the peer has been told to go away: how long it may take after its last call.
    let mut leaving = None;
    loop {
        let (stream_window, total) = link.windows.fit(calls.len());
        connection.set_target_window_size(total);
        // This fails while the last change waits for its acknowledgement.
        if announced != stream_window && connection.set_initial_window_size(stream_window as u32).is_ok() {
            announced = stream_window;
        }
        let idle = shared.limits.idle_timeout;
        let patience =
            leaving.unwrap_or(if announced > BASE_WINDOW { idle.min(WIDE_IDLE_TIME) } else { idle });
        tokio::select! {
            biased;
            accepted = connection.accept() => {
                let Some((request, respond)) = accepted.transpose()? else { return Ok(()) };
                calls.spawn(call::serve(link.clone(), request, respond));
                may_leave = true;
            }
            Some(_) = calls.join_next() => {}
            () = link.starved.notified() => link.windows.widen(calls.len()),
            () = sleep(SETTINGS_RETRY), if announced != stream_window => {}
            () = shared.draining.cancelled(), if may_leave && leaving.is_none() => {
                connection.graceful_shutdown();
                leaving = Some(if calls.is_empty() { LINGER } else { idle });
            }
            () = sleep(patience), if calls.is_empty() => match leaving.replace(link.transport.keepalive) {
                None => connection.graceful_shutdown(),
                Some(_) => return Err("the peer did not hang up".into()),
            },
            () = &mut dead => return Err("the peer did not answer a ping".into()),
        }
    }
}

/// Returns once the peer has gone silent. Data counts as an answer, since a pong queues behind it.
async fn keep_alive(link: &Link, mut pings: h2::PingPong) {
    let (period, heard) = (link.transport.keepalive, || link.heard.swap(false, Ordering::Relaxed));
    loop {
        sleep(period).await;
        if heard() {
            continue;
        }
        let mut pong = pin!(pings.ping(h2::Ping::opaque()));
        while timeout(period, &mut pong).await.is_err() {
            if !heard() {
                return;
            }
        }
    }
}
