//! One call: admission, its service, and the reply within the client's window.

use std::future::{pending, poll_fn};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use h2::server::SendResponse;
use h2::{Reason, RecvStream, SendStream};
use http::{HeaderMap, Request, Response};
use http_body::{Body as _, Frame};
use http_body_util::{BodyExt, StreamBody};
use tokio::sync::{SemaphorePermit, mpsc};
use tokio::time::{sleep, timeout};
use tokio_stream::StreamExt;
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::Service;
use tracing::info;

use super::Transport;
use super::connection::Link;
use super::upload::{CALL_BYTES, Messages, framed, pump};
use crate::network::server::memory::{Lease, Purpose};
use crate::network::server::refusal::Refusal;
use crate::settings::text::printable;

/// How long health watches and reflection streams, which never end by themselves, outlive a drain's start.
const WATCH_TIME: Duration = Duration::from_millis(500);

/// What lets a call proceed.
enum Ticket<'a> {
    Health { _permit: SemaphorePermit<'a> },
    Leased(Lease),
}

pub(super) async fn serve(link: Arc<Link>, request: Request<RecvStream>, mut respond: SendResponse<Bytes>) {
    let mut ticket = match admit(&link.transport, &request) {
        Ok(ticket) => ticket,
        Err(status) => return reply(&link, status.into_http(), respond).await.unwrap_or(()),
    };
    let is_session = request.uri().path().starts_with("/barc.");
    let (mut head, body) = request.into_parts();
    head.extensions.insert(link.peer);
    let (messages, receiver) = mpsc::channel(1);
    let request = with_messages(head, receiver);
    let lease = if let Ticket::Leased(lease) = &mut ticket { Some(lease) } else { None };
    let receiving = async {
        pump(&link, body, lease, messages).await?;
        pending::<Result<(), h2::Error>>().await
    };
    let mut routes = link.transport.routes.clone();
    let answering = async {
        let Ok(response) = tokio::select! {
            response = routes.call(request) => response,
            _ = poll_fn(|cx| respond.poll_reset(cx)) => return Ok(()),
        };
        reply(&link, response, respond).await
    };
    let outstayed = async {
        link.transport.shared.draining.cancelled().await;
        sleep(WATCH_TIME).await;
    };
    // A stream that is dropped unfinished is reset.
    tokio::select! {
        biased;
        _ = receiving => {}
        _ = answering => {}
        () = outstayed, if !is_session => {}
    }
}

/// tonic copies what it reads, so a sample stream's messages go round it, in an extension.
fn with_messages(mut head: http::request::Parts, messages: Messages) -> Request<Body> {
    if head.uri.path() == "/barc.v1.ReceiverService/Stream" {
        head.extensions.insert(Arc::new(messages));
        return Request::from_parts(head, Body::empty());
    }
    let frames = ReceiverStream::new(messages).map(|message| message.map(framed).map(Frame::data));
    Request::from_parts(head, Body::new(StreamBody::new(frames)))
}

fn admit<'a>(transport: &'a Transport, request: &Request<RecvStream>) -> Result<Ticket<'a>, Status> {
    if request.uri().path().starts_with("/grpc.health.v1.Health/") {
        let full = |_| Refusal::MaxConnections.status("too many health calls are open");
        return Ok(Ticket::Health { _permit: transport.health_calls.try_acquire().map_err(full)? });
    }
    if transport.token.as_ref().is_some_and(|token| !token.admits(request.headers())) {
        return Err(
            Refusal::Unauthenticated.status("send this server's token as `authorization: Bearer TOKEN`")
        );
    }
    let mut lease = transport.shared.memory.lease(Purpose::Call);
    lease.grow_to(CALL_BYTES)?;
    Ok(Ticket::Leased(lease))
}

async fn reply(
    link: &Link,
    response: Response<Body>,
    mut respond: SendResponse<Bytes>,
) -> Result<(), h2::Error> {
    let (head, mut body) = response.into_parts();
    note_refusal(link, &head.headers);
    let mut stream = respond.send_response(Response::from_parts(head, ()), body.is_end_stream())?;
    if body.is_end_stream() {
        return Ok(());
    }
    loop {
        let frame = tokio::select! {
            biased;
            frame = body.frame() => frame,
            reset = poll_fn(|cx| stream.poll_reset(cx)) => return Err(reset?.into()),
        };
        let Some(frame) = frame else { return stream.send_data(Bytes::new(), true) };
        match frame.map_err(|_| Reason::INTERNAL_ERROR)?.into_data() {
            Ok(data) => send(&mut stream, data, link.transport.shared.limits.idle_timeout).await?,
            Err(frame) => {
                let trailers = frame.into_trailers().unwrap_or_default();
                note_refusal(link, &trailers);
                return stream.send_trailers(trailers);
            }
        }
    }
}

/// Sends as the client's window allows, and gives up on a client that reads nothing for `patience`.
async fn send(stream: &mut SendStream<Bytes>, mut data: Bytes, patience: Duration) -> Result<(), h2::Error> {
    while !data.is_empty() {
        stream.reserve_capacity(data.len());
        while stream.capacity() == 0 {
            let granted = timeout(patience, poll_fn(|cx| stream.poll_capacity(cx))).await;
            granted.ok().flatten().ok_or(Reason::CANCEL)??;
        }
        stream.send_data(data.split_to(stream.capacity().min(data.len())), false)?;
    }
    Ok(())
}

/// Counts and logs refusals here, where every call's status passes.
fn note_refusal(link: &Link, headers: &HeaderMap) {
    if let Some(status) = Status::from_header_map(headers)
        && let Some(reason) = Refusal::of(&status)
    {
        link.transport.shared.metrics.refused(reason);
        info!(peer = %link.peer, reason = <&str>::from(reason), detail = %printable(status.message()), "refused");
    }
}
