//! Admits a call: it must be gRPC, have a token and fit in memory. Every refusal is counted here.

use std::net::SocketAddr;
use std::sync::{Arc, OnceLock};

use axum::body::Body;
use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::header::{ALLOW, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use http_body::Frame;
use http_body_util::BodyExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;
use tracing::info;

use super::cutoff::trailers;
use super::messages::{Allowance, Messages, is_gzip};
use crate::network::server::memory::{Lease, Purpose};
use crate::network::server::places::Place;
use crate::network::server::refusal::Refusal;
use crate::network::server::shared::Shared;
use crate::network::server::tokens::Identity;
use crate::network::wire::{STREAM_PATH, WATCH_PATH};
use crate::settings::text::printable;

/// What any stream may send ahead of its call, unless its connection has leased more.
pub(in crate::network::server) const BASE_WINDOW: usize = 128 << 10;
/// A stream always has room for one chunk of the recommended 256 KiB.
pub(in crate::network::server) const STREAM_MESSAGE_BYTES: usize = 260 << 10;
const QUERY_MESSAGE_BYTES: usize = 32 << 10;
/// The largest request to the health and reflection services.
const STANDARD_MESSAGE_BYTES: usize = 4 << 10;
/// The window, the piece of it that is being cut into messages, and a message.
pub(in crate::network::server) const STREAM_CALL_BYTES: usize = 2 * BASE_WINDOW + STREAM_MESSAGE_BYTES;
/// A watch and a check. A connection may have more while the server's spare ones last, which are as many again.
const HEALTH_CALLS_PER_CONNECTION: usize = 2;

#[derive(Clone)]
pub(super) struct Gate {
    shared: Arc<Shared>,
    /// Health calls need no token and no lease, so they have a bound of their own.
    spare_health_calls: Arc<Semaphore>,
}

/// What one connection holds.
pub(in crate::network::server) struct Seat {
    /// Its own, so that no other connection can keep it from probing.
    health_calls: Arc<Semaphore>,
    /// Its place among the connections of the first tenant to call on it.
    place: OnceLock<Place>,
}

impl Seat {
    pub fn new() -> Arc<Self> {
        Arc::new(Self {
            health_calls: Semaphore::new(HEALTH_CALLS_PER_CONNECTION).into(),
            place: OnceLock::new(),
        })
    }

    /// Whether a call other than a health call has been admitted on it.
    pub fn is_claimed(&self) -> bool {
        self.place.get().is_some()
    }
}

/// What a call holds until its reply ends.
enum Ticket {
    Health {
        _permit: OwnedSemaphorePermit,
    },
    /// Its replies are in its session's or its watcher's lease.
    Stream {
        _lease: Lease,
    },
    /// With what was leased before any reply.
    Query(Lease, usize),
}

impl Ticket {
    /// Leases a large reply, which stays in memory for as long as its client takes to read it.
    fn cover(&mut self, reply_bytes: usize) -> Result<(), Status> {
        match self {
            Self::Query(lease, base) if reply_bytes > QUERY_MESSAGE_BYTES => {
                lease.require("the reply", lease.bytes().max(*base + reply_bytes))
            }
            _ => Ok(()),
        }
    }
}

pub(super) async fn admit(State(gate): State<Gate>, mut request: Request, next: Next) -> Response {
    let peer = *request.extensions().get::<SocketAddr>().expect("the transport names the peer");
    if let Some(response) = refuse_other_protocols(&request) {
        gate.count(peer, Refusal::NotGrpc, "");
        return response;
    }
    let (mut response, mut ticket) = match gate.ticket(&mut request) {
        Ok((ticket, allowance)) => {
            let idle_timeout = gate.shared.limits.idle_timeout;
            (next.run(Messages::attach(request, allowance, idle_timeout)).await, Some(ticket))
        }
        Err(status) => (status.into_http(), None),
    };
    response.headers_mut().insert("grpc-accept-encoding", HeaderValue::from_static("gzip,identity"));
    gate.note_status(peer, response.headers());
    response.map(|body| {
        Body::new(body.map_frame(move |frame| {
            let covered =
                ticket.as_mut().zip(frame.data_ref()).map(|(ticket, data)| ticket.cover(data.len()));
            let frame =
                covered.and_then(Result::err).map_or(frame, |status| Frame::trailers(trailers(&status)));
            frame.trailers_ref().inspect(|trailers| gate.note_status(peer, trailers));
            frame
        }))
    })
}

/// gRPC's own errors have the HTTP status 200, which any other client would take for success.
fn refuse_other_protocols(request: &Request) -> Option<Response> {
    const HINT: &str = "this port serves gRPC; the metrics and probes have a port of their own\n";
    let kind = request.headers().get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
    let kind = kind.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
    if !matches!(&*kind, "application/grpc" | "application/grpc+proto") {
        Some((StatusCode::UNSUPPORTED_MEDIA_TYPE, HINT).into_response())
    } else if request.method() != Method::POST {
        Some((StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, "POST")], HINT).into_response())
    } else {
        None
    }
}

impl Gate {
    pub fn new(shared: &Arc<Shared>) -> Self {
        Self {
            shared: shared.clone(),
            spare_health_calls: Semaphore::new(HEALTH_CALLS_PER_CONNECTION * shared.limits.max_connections)
                .into(),
        }
    }

    /// Also puts the caller's identity and tenant in the request.
    fn ticket(&self, request: &mut Request) -> Result<(Ticket, Allowance), Status> {
        let (path, tenants) = (request.uri().path(), &self.shared.tenants);
        let seat = request.extensions().get::<Arc<Seat>>().expect("the transport gives the seat");
        if path.starts_with("/grpc.health.v1.Health/") {
            let permit = ([&seat.health_calls, &self.spare_health_calls].into_iter())
                .find_map(|calls| calls.clone().try_acquire_owned().ok())
                .ok_or_else(|| Refusal::MaxConnections.status("too many health calls are open"))?;
            let allowance =
                Allowance { own_bytes: QUERY_MESSAGE_BYTES, largest: STANDARD_MESSAGE_BYTES, memory: None };
            return Ok((Ticket::Health { _permit: permit }, allowance));
        }
        let identity = match &self.shared.credentials().grpc.tokens {
            None => Identity::anyone(),
            Some(tokens) => tokens.identify(request.headers()).ok_or_else(|| {
                Refusal::Unauthenticated
                    .status("send a token of this server as `authorization: Bearer TOKEN`")
            })?,
        };
        let tenant = tenants.get(&identity.name);
        if !seat.is_claimed() {
            seat.place.set(tenants.take_connection(&tenant)?).ok();
        }
        let largest = self.shared.limits.max_message_size;
        let (purpose, own_bytes, largest) = match path {
            STREAM_PATH => (Purpose::Session, STREAM_MESSAGE_BYTES, largest),
            _ if path.starts_with("/barc.") => (Purpose::Query, QUERY_MESSAGE_BYTES, largest),
            _ => (Purpose::Query, QUERY_MESSAGE_BYTES, STANDARD_MESSAGE_BYTES),
        };
        // With gzip, a message is held in both forms.
        let bytes = 2 * BASE_WINDOW + own_bytes * (1 + usize::from(is_gzip(request.headers())));
        let mut lease = tenant.memory.lease(purpose);
        lease.require("a call", bytes)?;
        let ticket = match path {
            STREAM_PATH | WATCH_PATH => Ticket::Stream { _lease: lease },
            _ => Ticket::Query(lease, bytes),
        };
        let allowance = Allowance { own_bytes, largest, memory: Some(tenant.memory.clone()) };
        request.extensions_mut().insert(identity);
        request.extensions_mut().insert(tenant);
        Ok((ticket, allowance))
    }

    fn note_status(&self, peer: SocketAddr, headers: &HeaderMap) {
        if let Some(status) = Status::from_header_map(headers)
            && let Some(reason) = Refusal::of(&status)
        {
            self.count(peer, reason, status.message());
        }
    }

    fn count(&self, peer: SocketAddr, reason: Refusal, detail: &str) {
        self.shared.metrics.refused(reason);
        info!(%peer, reason = <&str>::from(reason), detail = printable(detail), "refused");
    }
}
