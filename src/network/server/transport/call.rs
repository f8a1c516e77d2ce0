//! One call: its request as a body for the services, and its reply within the client's window.

use std::future::{pending, poll_fn};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use axum::Router;
use bytes::Bytes;
use h2::server::SendResponse;
use h2::{FlowControl, Reason, RecvStream, SendStream};
use http::{Request, Response};
use http_body::{Body, Frame};
use http_body_util::BodyExt;
use tokio::time::timeout;
use tonic::codegen::Service;

use super::pieces::Pieces;
use super::window::{Meter, Windows};
use crate::network::server::layers::{BASE_WINDOW, Seat};
use crate::network::server::sync::lock;

/// What a connection's calls share.
pub(super) struct Link {
    pub routes: Router,
    pub peer: SocketAddr,
    pub windows: Arc<Windows>,
    pub seat: Arc<Seat>,
    /// How long a client may read nothing.
    pub patience: Duration,
}

/// What has arrived within the window. It is taken from `h2` at once, which would keep each small
/// frame apart at hundreds of bytes a piece; the window opens only as it is read from here.
struct Inbox {
    unread: Pieces,
    ended: bool,
    reader: Option<Waker>,
    flow: FlowControl,
    meter: Meter,
}

struct Upload(Arc<Mutex<Inbox>>);

impl Body for Upload {
    type Data = Bytes;
    type Error = h2::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, h2::Error>>> {
        let mut inbox = lock(&self.0);
        let piece = inbox.unread.pop(BASE_WINDOW);
        if piece.is_empty() {
            inbox.reader = Some(context.waker().clone());
            return if inbox.ended { Poll::Ready(None) } else { Poll::Pending };
        }
        inbox.meter.read(piece.len());
        Poll::Ready(Some(inbox.flow.release_capacity(piece.len()).map(|()| Frame::data(piece))))
    }
}

pub(super) async fn serve(link: Arc<Link>, request: Request<RecvStream>, mut respond: SendResponse<Bytes>) {
    let (mut head, mut body) = request.into_parts();
    head.extensions.insert(link.peer);
    head.extensions.insert(link.seat.clone());
    let (flow, meter) = (body.flow_control().clone(), Meter::new(&link.windows));
    let inbox =
        Arc::new(Mutex::new(Inbox { unread: Pieces::default(), ended: false, reader: None, flow, meter }));
    let response = link.routes.clone().call(Request::from_parts(head, Upload(inbox.clone())));
    let answering = async {
        let Ok(response) = tokio::select! {
            response = response => response,
            reset = poll_fn(|cx| respond.poll_reset(cx)) => return Err(reset?.into()),
        };
        reply(response, &mut respond, link.patience).await
    };
    let served = tokio::select! {
        biased;
        left = receive(&mut body, &inbox) => left,
        answered = answering => answered,
    };
    if served.is_err() {
        respond.send_reset(Reason::CANCEL);
    }
}

/// Returns only if the client has gone.
async fn receive(body: &mut RecvStream, inbox: &Mutex<Inbox>) -> Result<(), h2::Error> {
    while !lock(inbox).ended {
        let data = body.data().await.transpose()?;
        let mut inbox = lock(inbox);
        inbox.ended = data.is_none();
        inbox.meter.arrived(data.as_ref().map_or(0, Bytes::len));
        inbox.unread.push(data.unwrap_or_default());
        inbox.reader.take().into_iter().for_each(Waker::wake);
    }
    pending().await
}

async fn reply(
    response: axum::response::Response,
    respond: &mut SendResponse<Bytes>,
    patience: Duration,
) -> Result<(), h2::Error> {
    let (head, mut body) = response.into_parts();
    let mut stream = respond.send_response(Response::from_parts(head, ()), body.is_end_stream())?;
    if body.is_end_stream() {
        return Ok(());
    }
    loop {
        let frame = tokio::select! {
            biased;
            reset = poll_fn(|cx| stream.poll_reset(cx)) => return Err(reset?.into()),
            frame = body.frame() => frame,
        };
        let Some(frame) = frame else { return stream.send_data(Bytes::new(), true) };
        match frame.map_err(|_| Reason::INTERNAL_ERROR)?.into_data() {
            Ok(data) => send(&mut stream, data, patience).await?,
            Err(frame) => return stream.send_trailers(frame.into_trailers().unwrap_or_default()),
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
