//! Ends a call at its deadline, or with its token, however far its reply has got. tonic's own timeout
//! covers only the time until the reply's headers.

use std::future::pending;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::Response;
use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http::HeaderMap;
use http_body::Frame;
use tokio::time::{Instant, sleep, sleep_until};
use tonic::Status;

use crate::network::server::refusal::Refusal;
use crate::network::server::shared::Shared;
use crate::network::server::tokens::{Identity, WITHDRAWN};
use crate::network::wire::{RELOAD_PATH, STREAM_PATH};

/// How long health watches and reflection streams, which never end by themselves, outlive a drain's start.
const WATCH_TIME: Duration = Duration::from_millis(500);

/// When the client wants the call over, if it said.
#[derive(Clone, Copy)]
pub(in crate::network::server) struct Deadline(Option<Instant>);

impl Deadline {
    /// Waits for it, and gives the call's status.
    pub async fn passed(self) -> Status {
        match self.0 {
            Some(deadline) => sleep_until(deadline).await,
            None => pending().await,
        }
        Status::deadline_exceeded("deadline: the call's grpc-timeout has passed")
    }
}

pub(super) async fn enforce(State(shared): State<Arc<Shared>>, mut request: Request, next: Next) -> Response {
    let timeout = request.headers().get("grpc-timeout").map(|value| parse_timeout(value.to_str().ok()?));
    if timeout == Some(None) {
        let problem = "grpc-timeout: write up to 8 digits and one of the units H, M, S, m, u and n";
        return Status::invalid_argument(problem).into_http();
    }
    let deadline = Deadline(timeout.flatten().and_then(|timeout| Instant::now().checked_add(timeout)));
    request.extensions_mut().insert(deadline);
    let endless = !request.uri().path().starts_with("/barc.");
    // A stream ends itself, with its summary. A reload that withdraws its own token is still answered.
    let spared = [STREAM_PATH, RELOAD_PATH].contains(&request.uri().path());
    let identity = request.extensions().get::<Identity>().filter(|_| !spared);
    let withdrawn = identity.map(|identity| identity.withdrawn.clone()).unwrap_or_default();
    let mut cutoff = Box::pin(async move {
        let outstayed = shared.draining.cancelled().then(|()| sleep(WATCH_TIME));
        tokio::select! {
            status = deadline.passed() => status,
            () = withdrawn.cancelled() => Refusal::Unauthenticated.status(WITHDRAWN),
            () = outstayed, if endless => Refusal::Draining.status("this server is shutting down"),
        }
    });
    tokio::select! {
        biased;
        status = &mut cutoff => status.into_http(),
        response = next.run(request) => response.map(|body| Body::new(Cut(Some((body, cutoff))))),
    }
}

/// The trailers that end a reply with this status.
pub(super) fn trailers(status: &Status) -> HeaderMap {
    let mut trailers = HeaderMap::new();
    status.add_header(&mut trailers).expect("a status's text is escaped");
    trailers
}

fn parse_timeout(text: &str) -> Option<Duration> {
    let (digits, unit) = text.split_at_checked(text.len().checked_sub(1)?)?;
    let unit = match unit {
        "H" => Duration::from_hours(1),
        "M" => Duration::from_mins(1),
        "S" => Duration::from_secs(1),
        "m" => Duration::from_millis(1),
        "u" => Duration::from_micros(1),
        "n" => Duration::from_nanos(1),
        _ => return None,
    };
    unit.checked_mul(digits.parse().ok()?)
}

/// A reply that ends with the future's status if that comes first. tonic's frames are whole messages.
struct Cut(Option<(Body, BoxFuture<'static, Status>)>);

impl http_body::Body for Cut {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let Some((body, cutoff)) = &mut self.0 else { return Poll::Ready(None) };
        let Poll::Ready(status) = cutoff.poll_unpin(context) else {
            return Pin::new(body).poll_frame(context);
        };
        self.0 = None;
        Poll::Ready(Some(Ok(Frame::trailers(trailers(&status)))))
    }

    fn is_end_stream(&self) -> bool {
        self.0.as_ref().is_none_or(|(body, _)| body.is_end_stream())
    }
}

#[test]
fn timeouts_are_read_in_every_unit() {
    let seconds =
        ["2H", "3M", "99999999S", "200m", "500000u", "0n"].map(|it| parse_timeout(it).unwrap().as_secs_f64());
    assert_eq!(seconds, [7200.0, 180.0, 99_999_999.0, 0.2, 0.5, 0.0]);
    assert!(["", "S", "5", "5s", "-1S", "1.5S", "5é"].iter().all(|text| parse_timeout(text).is_none()));
}
