//! One HTTP/2 connection, from its preface to its close.

use std::error::Error;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::Notify;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tracing::warn;

use super::call::{self, Link};
use super::window::REVIEW_PERIOD;
use crate::network::server::layers::BASE_WINDOW;
use crate::network::server::shared::Shared;

pub(in crate::network::server) const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
/// How long a peer with no call to finish gets to hang up.
const LINGER: Duration = Duration::from_secs(1);
const SETTINGS_RETRY: Duration = Duration::from_millis(5);
const FRAME_BYTES: u32 = 512 << 10;
const HEADER_BYTES: u32 = 16 << 10;
const SEND_BUFFER_BYTES: usize = 64 << 10;
/// What `h2` may spend on small frames between two reads by a call, which joins them.
const SMALL_FRAME_BYTES: usize = 64 << 20;
/// The calls that a connection may have beside a full server's sessions.
const SPARE_CALLS: usize = 1024;

pub(super) type Failure = Box<dyn Error + Send + Sync>;

pub(super) struct Connection {
    pub shared: Arc<Shared>,
    pub link: Arc<Link>,
    pub keepalive: Duration,
    /// Whether a drain waits for it.
    pub awaited: bool,
}

impl Connection {
    /// Bounds a step of the handshake in time.
    pub async fn handshake<T, E: Into<Failure>>(
        &self,
        step: impl Future<Output = Result<T, E>>,
    ) -> Result<T, Failure> {
        let drained = async {
            self.shared.draining.cancelled().await;
            sleep(LINGER).await;
        };
        tokio::select! {
            done = timeout(HANDSHAKE_TIME, step) => done?.map_err(Into::into),
            () = drained, if self.awaited => Err("the server is shutting down".into()),
        }
    }

    pub async fn serve(&self, mut socket: impl AsyncRead + AsyncWrite + Unpin) -> Result<(), Failure> {
        let calls = self.shared.limits.max_sessions + SPARE_CALLS;
        let greeting = h2::server::Builder::new()
            .initial_window_size(BASE_WINDOW as u32)
            .initial_connection_window_size(BASE_WINDOW as u32)
            .max_frame_size(FRAME_BYTES)
            .max_concurrent_streams(calls as u32)
            // A client may cancel all that it may open, and that must not cost its other calls.
            .max_pending_accept_reset_streams(4 * calls)
            .max_header_list_size(HEADER_BYTES)
            .max_send_buffer_size(SEND_BUFFER_BYTES)
            .data_frame_budget(SMALL_FRAME_BYTES)
            .handshake(&mut socket);
        self.exchange(self.handshake(greeting).await?).await?;
        // Closing with unread data resets the connection, and the peer would lose our last replies.
        timeout(LINGER, tokio::io::copy(&mut socket, &mut tokio::io::sink())).await.ok();
        Ok(())
    }

    async fn exchange(
        &self,
        mut connection: h2::server::Connection<impl AsyncRead + AsyncWrite + Unpin, bytes::Bytes>,
    ) -> Result<(), Failure> {
        let resized = Notify::new();
        let mut dead = pin!(self.probe(connection.ping_pong().expect("it is taken only here"), &resized));
        let (mut calls, mut announced) = (JoinSet::new(), BASE_WINDOW as u32);
        // Once the peer has been told to go away: how long it may take after its last call.
        let (mut leaving, mut may_leave, idle) = (None, self.awaited, self.shared.limits.idle_timeout);
        loop {
            let (stream_window, total) = self.link.windows.fit(calls.len());
            connection.set_target_window_size(total);
            // This fails while the last change waits for its acknowledgement.
            if announced != stream_window && connection.set_initial_window_size(stream_window).is_ok() {
                announced = stream_window;
            }
            tokio::select! {
                biased;
                Some(_) = calls.join_next() => {}
                accepted = connection.accept() => {
                    let Some((request, respond)) = accepted.transpose()? else { return Ok(()) };
                    calls.spawn(call::serve(self.link.clone(), request, respond));
                    may_leave = true;
                }
                () = resized.notified() => {}
                () = sleep(SETTINGS_RETRY), if announced != stream_window => {}
                () = self.shared.draining.cancelled(), if may_leave && leaving.is_none() => {
                    connection.graceful_shutdown();
                    leaving = Some(if calls.is_empty() { LINGER } else { idle });
                }
                () = sleep(leaving.unwrap_or(idle)), if calls.is_empty() => match leaving.replace(self.keepalive) {
                    None => connection.graceful_shutdown(),
                    Some(_) => return Err("the peer did not hang up".into()),
                },
                () = &mut dead => return Err("the peer did not answer a ping".into()),
            }
        }
    }

    /// Pings the peer, to size the windows and to see that it is there. Returns once it has gone
    /// silent. Data counts as a sign of life, since a pong queues behind it.
    async fn probe(&self, mut pings: h2::PingPong, resized: &Notify) {
        let (windows, mut warned) = (&self.link.windows, false);
        let heard = || windows.heard.swap(false, Ordering::Relaxed);
        loop {
            let wide = windows.is_wide();
            let period = if wide { REVIEW_PERIOD.min(self.keepalive) } else { self.keepalive };
            if timeout(period, windows.starved.notified()).await.is_ok() {
                if !windows.widen() {
                    self.shared.metrics.windows_denied.increment(1);
                    if !std::mem::replace(&mut warned, true) {
                        warn!(peer = %self.link.peer, "a sender is slowed by its window; raise --max-memory");
                    }
                }
                resized.notify_one();
            } else if heard() && !wide {
                continue;
            }
            let (sent, mut pong) = (Instant::now(), pin!(pings.ping(h2::Ping::opaque())));
            while timeout(self.keepalive, &mut pong).await.is_err() {
                if !heard() {
                    return;
                }
            }
            let was_wide = windows.is_wide();
            windows.answered(sent.elapsed(), Instant::now());
            if was_wide {
                resized.notify_one();
            }
        }
    }
}
