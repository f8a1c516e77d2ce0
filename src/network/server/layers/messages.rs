//! A request's messages. Each is checked by its length, and waits for memory before it is gathered.
//!
//! tonic allocates for a message as soon as it sees the length, and keeps that buffer as long as the
//! call lasts. So it gets only whole messages, and a sample stream's go round it, in an extension.

use std::io::Read;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use bytes::{Buf, Bytes};
use http_body_util::BodyExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;
use tonic::{Extensions, Status};

use crate::network::server::memory::{Budget, Lease, Purpose};
use crate::network::server::refusal::Refusal;
use crate::network::wire::STREAM_PATH;

/// A flag for compression, and a 32-bit length.
const HEADER_BYTES: usize = 5;
/// What a message costs beside its bytes.
const OVERHEAD_BYTES: usize = 256;
/// A message on its way through tonic is held here, framed again, and in tonic's buffer.
const TONIC_COPIES: usize = 3;

/// What a call's messages may take.
pub(super) struct Allowance {
    /// The memory that the call has leased for them.
    pub own_bytes: usize,
    pub largest: usize,
    /// Where to lease more. Without it, the largest message must fit in what the call has.
    pub memory: Option<Budget>,
}

pub(in crate::network::server) struct Messages {
    body: Body,
    /// What is left of the body's last piece.
    rest: Bytes,
    allowance: Allowance,
    own: Arc<Semaphore>,
    idle_timeout: Duration,
    gzip: bool,
    copies: usize,
}

/// A message that has begun to arrive.
pub(in crate::network::server) struct Header {
    /// The room that it needs.
    pub length: usize,
    body: Encoding,
}

enum Encoding {
    Plain,
    /// So many bytes are to come, and may inflate to the largest message.
    Gzip(usize),
    /// A small one is read at once, for the size that its trailer states.
    Gathered(Bytes),
}

/// The memory that a message is in: the call's own, the budget's, or both.
#[derive(Default)]
pub(in crate::network::server) struct Room {
    _own: Option<OwnedSemaphorePermit>,
    lease: Option<Lease>,
}

pub(in crate::network::server) struct Message {
    pub bytes: Bytes,
    pub room: Room,
}

impl Messages {
    fn new(body: Body, allowance: Allowance, idle_timeout: Duration) -> Self {
        let own = Semaphore::new(allowance.own_bytes).into();
        Self { body, rest: Bytes::new(), allowance, own, idle_timeout, gzip: false, copies: 1 }
    }

    /// Puts a reader of messages between a request's body and its service.
    pub(super) fn attach(request: Request, allowance: Allowance, idle_timeout: Duration) -> Request {
        let (mut head, body) = request.into_parts();
        let mut messages = Self { gzip: is_gzip(&head.headers), ..Self::new(body, allowance, idle_timeout) };
        // tonic refuses the encodings that are left in place.
        if messages.gzip {
            head.headers.remove("grpc-encoding");
        }
        if head.uri.path() == STREAM_PATH {
            head.extensions.insert(Arc::new(Mutex::new(messages)));
            return Request::from_parts(head, Body::empty());
        }
        messages.copies = TONIC_COPIES;
        let takes_one = head.uri.path().starts_with("/barc.");
        let framed =
            futures_util::stream::try_unfold((messages, None), move |(mut messages, last)| async move {
                // tonic holds a call's one message until the request ends, so its room is kept as long.
                let Some(header) = messages.header().await? else { return Ok(None) };
                if last.is_some() && takes_one {
                    return Err(Status::invalid_argument(
                        "the request has a second message; this call takes one",
                    ));
                }
                drop::<Option<Room>>(last);
                let room = messages.room(&header).await;
                let Message { bytes, room } = messages.gather(header, room).await?;
                let framed = [&[0], &(bytes.len() as u32).to_be_bytes()[..], &bytes].concat();
                Ok(Some((framed, (messages, Some(room)))))
            });
        Request::from_parts(head, Body::from_stream(framed))
    }

    /// A sample stream's messages.
    pub fn detach(extensions: &mut Extensions) -> Option<Self> {
        Arc::into_inner(extensions.remove::<Arc<Mutex<Self>>>()?)?.into_inner().ok()
    }

    pub async fn next(&mut self) -> Result<Option<Message>, Status> {
        let Some(header) = self.header().await? else { return Ok(None) };
        let room = self.room(&header).await;
        self.gather(header, room).await.map(Some)
    }

    /// Waits for a message to begin.
    pub async fn header(&mut self) -> Result<Option<Header>, Status> {
        if !self.fill().await? {
            return Ok(None);
        }
        let mut header = self.take(HEADER_BYTES).await?;
        let (flag, length) = (header.get_u8(), header.get_u32() as usize);
        if flag > u8::from(self.gzip) {
            return Err(Status::internal("a message is marked as compressed, but grpc-encoding is not gzip"));
        }
        Refusal::MaxMessageSize.check("a message", length, "bytes", self.allowance.largest)?;
        let Allowance { own_bytes, largest, .. } = self.allowance;
        Ok(Some(match flag {
            0 => Header { length, body: Encoding::Plain },
            _ if length > own_bytes => Header { length: length + largest, body: Encoding::Gzip(length) },
            _ => {
                let packed = self.take(length).await?;
                let stated = packed.last_chunk().map_or(0, |size| u32::from_le_bytes(*size) as usize);
                Header { length: stated.min(largest), body: Encoding::Gathered(packed) }
            }
        }))
    }

    /// Waits for memory. If none is spare, the call's earlier messages have to go first.
    pub fn room(&self, header: &Header) -> impl Future<Output = Room> + use<> {
        let bytes = self.copies * header.length + OVERHEAD_BYTES;
        let (own, own_bytes, memory) =
            (self.own.clone(), bytes.min(self.allowance.own_bytes), self.allowance.memory.clone());
        async move {
            if let Some(memory) = memory.as_ref().filter(|_| own.available_permits() < bytes) {
                let mut slack = memory.lease(Purpose::Slack);
                if slack.resize(bytes) {
                    return Room { _own: None, lease: Some(slack) };
                }
            }
            let _own = own.acquire_many_owned(own_bytes as u32).await.ok();
            match memory.filter(|_| own_bytes < bytes) {
                Some(memory) => Room { _own, lease: Some(memory.wait_for(bytes - own_bytes).await) },
                None => Room { _own, lease: None },
            }
        }
    }

    /// Waits for the rest of the message.
    pub async fn gather(&mut self, header: Header, mut room: Room) -> Result<Message, Status> {
        let largest = self.allowance.largest;
        let packed = match header.body {
            Encoding::Plain => return Ok(Message { bytes: self.take(header.length).await?, room }),
            Encoding::Gzip(length) => self.take(length).await?,
            Encoding::Gathered(packed) => {
                if let Some(bytes) = inflate(&packed, header.length)? {
                    return Ok(Message { bytes, room });
                }
                // The trailer counts only the last of several members.
                drop(room);
                room = self.room(&Header { length: largest, body: Encoding::Plain }).await;
                packed
            }
        };
        let bytes = inflate(&packed, largest)?.ok_or_else(|| {
            Refusal::MaxMessageSize.status(format_args!(
                "a message inflates to over {largest} bytes, the most that this server takes"
            ))
        })?;
        let needed = self.copies * bytes.len() + OVERHEAD_BYTES;
        room.lease.as_mut().map(|lease| lease.resize(needed.min(lease.bytes())));
        Ok(Message { bytes, room })
    }

    async fn take(&mut self, length: usize) -> Result<Bytes, Status> {
        let mut taken = Vec::with_capacity(length);
        while taken.len() < length {
            if !self.fill().await? {
                return Err(Status::invalid_argument("the request ends inside a message"));
            }
            taken.extend_from_slice(&self.rest.split_to(self.rest.len().min(length - taken.len())));
        }
        Ok(taken.into())
    }

    /// Waits until there is a byte to read. False at the request's end.
    async fn fill(&mut self) -> Result<bool, Status> {
        while self.rest.is_empty() {
            // An empty slice would keep its buffer.
            self.rest = Bytes::new();
            let Ok(frame) = timeout(self.idle_timeout, self.body.frame()).await else {
                let time = humantime::format_duration(self.idle_timeout);
                let problem =
                    format!("idle-timeout: nothing arrived for {time}; send empty chunks to stay open");
                return Err(Status::deadline_exceeded(problem));
            };
            let Some(frame) = frame else { return Ok(false) };
            self.rest =
                frame.map_err(|_| Status::cancelled("the client left"))?.into_data().unwrap_or_default();
        }
        Ok(true)
    }
}

pub(super) fn is_gzip(headers: &http::HeaderMap) -> bool {
    headers.get("grpc-encoding").is_some_and(|name| name == "gzip")
}

/// `None` if it comes to more than `largest`.
fn inflate(compressed: &[u8], largest: usize) -> Result<Option<Bytes>, Status> {
    let mut plain = Vec::new();
    let read =
        flate2::bufread::MultiGzDecoder::new(compressed).take(largest as u64 + 1).read_to_end(&mut plain);
    read.map_err(|error| Status::invalid_argument(format!("a message is not valid gzip: {error}")))?;
    if plain.len() > largest {
        return Ok(None);
    }
    plain.shrink_to_fit();
    Ok(Some(plain.into()))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::network::server::memory::Memory;

    fn framed(message: &[u8], compressed: bool) -> Vec<u8> {
        let mut body = message.to_vec();
        if compressed {
            body.clear();
            // An odd length goes in two members.
            let (first, second) = message.split_at(message.len() % 2 * message.len() / 2);
            for member in [first, second] {
                flate2::bufread::GzEncoder::new(member, flate2::Compression::fast())
                    .read_to_end(&mut body)
                    .unwrap();
            }
        }
        [&[compressed.into()], &(body.len() as u32).to_be_bytes()[..], &body].concat()
    }

    proptest! {
        #[test]
        fn messages_pass_up_to_the_first_refused_however_they_are_framed(
            sent in prop::collection::vec((prop_oneof![0..9usize, 0..30_000usize], any::<bool>()), 0..8),
            cuts in prop::collection::vec(prop_oneof![1..9usize, 1..20_000usize], 1..6),
            last_is_compressed in any::<bool>(),
            own_bytes in prop_oneof![Just(60usize), Just(9000)],
        ) {
            let all = sent.iter().copied().chain([(50_000, last_is_compressed)]);
            let mut rest = Bytes::from(all.flat_map(|(n, gzip)| framed(&vec![n as u8; n], gzip)).collect::<Vec<_>>());
            let pieces = cuts.into_iter().cycle().map_while(move |cut| {
                (!rest.is_empty()).then(|| Ok::<_, Status>(rest.split_to(cut.min(rest.len()))))
            });
            let memory = Memory::new(3200);
            let allowance = Allowance { own_bytes, largest: 49_999, memory: Some(memory.open_budget()) };
            let body = Body::from_stream(tokio_stream::iter(pieces));
            let mut messages = Messages { gzip: true, ..Messages::new(body, allowance, Duration::MAX) };
            let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
            for (length, _) in sent {
                let message = runtime.block_on(messages.next()).unwrap().unwrap();
                prop_assert!(message.bytes == vec![length as u8; length]);
            }
            let refusal = runtime.block_on(messages.next()).err().unwrap();
            prop_assert_eq!((Refusal::of(&refusal), memory.reserved()), (Some(Refusal::MaxMessageSize), 0));
        }
    }
}
