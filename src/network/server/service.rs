//! The calls of `barc.v1.ReceiverService`.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use prost::Message;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use super::Shared;
use super::pipeline::{Ending, Input, reply_bytes_per_sample};
use super::refusal::Refusal;
use super::registry::{Outcome, Registration};
use super::stream::{self, BUFFER_BYTES, Caller, Runner};
use super::transport::Messages;
use crate::ConfigError;
use crate::network::wire::pb::receiver_service_server::ReceiverService;
use crate::network::wire::{Chunk, SESSION_ID_KEY, pb};

/// A page of sessions ends once it is this large.
const PAGE_BYTES: usize = 256 << 10;

pub(super) struct Receiver(pub Arc<Shared>);

#[tonic::async_trait]
impl ReceiverService for Receiver {
    type StreamStream = ReceiverStream<Result<pb::StreamResponse, Status>>;

    async fn stream(
        &self,
        mut request: Request<Streaming<pb::StreamRequest>>,
    ) -> Result<Response<Self::StreamStream>, Status> {
        self.refuse_if_draining()?;
        let messages = request.extensions_mut().remove::<Arc<Messages>>().and_then(Arc::into_inner);
        let messages = messages.expect("the transport hands over the messages");
        let (replies, receiver) = mpsc::channel(1);
        tokio::spawn(stream::run(self.0.clone(), caller(&request), messages, replies));
        Ok(Response::new(receiver.into()))
    }

    async fn decode(
        &self,
        request: Request<pb::DecodeRequest>,
    ) -> Result<Response<pb::DecodeResponse>, Status> {
        self.refuse_if_draining()?;
        let (caller, request) = (caller(&request), request.into_inner());
        let config =
            request.config.ok_or_else(|| ConfigError::new("config", "is missing; give the users"))?;
        let setup = caller.setup(&self.0, config)?;
        let chunk = Chunk::new(request.chunk.unwrap_or_default(), setup.config.format)?;
        let samples = chunk.data.len() / setup.config.format.bytes_per_sample();
        let reply_bytes = (samples as f64 * reply_bytes_per_sample(&setup.config)) as usize;
        let what = "the reply (use Stream for this much)";
        Refusal::MaxMessageSize.check(what, reply_bytes, "bytes", self.0.limits.max_message_size)?;
        let registration = Registration::new(&self.0, setup, caller.peer, BUFFER_BYTES + 3 * reply_bytes)?;
        let decoded = decode(&registration, chunk).await?;
        registration.end(if decoded.is_ok() { Outcome::Completed } else { Outcome::Rejected });
        decoded.map(Response::new)
    }

    async fn list_sessions(
        &self,
        request: Request<pb::ListSessionsRequest>,
    ) -> Result<Response<pb::ListSessionsResponse>, Status> {
        let pb::ListSessionsRequest { page_size, page_token } = request.into_inner();
        let (mut page, mut bytes) = (pb::ListSessionsResponse::default(), 0);
        for entry in self.0.registry.entries().iter().filter(|entry| entry.setup.id >= page_token) {
            if bytes >= PAGE_BYTES || (page_size > 0 && page.sessions.len() >= page_size as usize) {
                page.next_page_token = entry.setup.id.clone();
                break;
            }
            let mut session = entry.describe();
            session
                .stats
                .iter_mut()
                .flat_map(|stats| &mut stats.users)
                .for_each(|user| user.channel = Vec::new());
            bytes += session.encoded_len();
            page.sessions.push(session);
        }
        Ok(Response::new(page))
    }

    async fn get_session(
        &self,
        request: Request<pb::GetSessionRequest>,
    ) -> Result<Response<pb::GetSessionResponse>, Status> {
        let id = caller(&request).session_id(request.into_inner().session_id)?;
        if id.is_empty() {
            return Err(ConfigError::new("session_id", "is missing; ListSessions gives the open ones").into());
        }
        let missing = || Status::not_found(format!("no session {id:.256} is open on this server"));
        let entry = self.0.registry.get(&id).ok_or_else(missing)?;
        let (session, config) = (Some(entry.describe()), Some((&entry.setup).into()));
        Ok(Response::new(pb::GetSessionResponse { session, config }))
    }
}

impl Receiver {
    fn refuse_if_draining(&self) -> Result<(), Status> {
        if self.0.draining.is_cancelled() { Err(stream::draining()) } else { Ok(()) }
    }
}

fn caller<T>(request: &Request<T>) -> Caller {
    let peer = *request.extensions().get::<SocketAddr>().expect("the transport names the peer");
    let id = request.metadata().get(SESSION_ID_KEY).filter(|id| !id.is_empty());
    Caller { peer, id: id.map(|id| String::from_utf8_lossy(id.as_encoded_bytes()).into_owned()) }
}

/// Runs a whole session. The outer error is the server's fault and the inner one the client's.
async fn decode(
    registration: &Arc<Registration>,
    chunk: Chunk,
) -> Result<Result<pb::DecodeResponse, Status>, Status> {
    let (queue, inbox) = mpsc::unbounded_channel();
    for input in [Input::Chunk(chunk, Instant::now(), None), Input::End(Ending::Closed)] {
        queue.send(input).expect("the inbox is open");
    }
    let mut runner = Runner::start(registration, inbox).await?;
    let mut users: Vec<Vec<pb::SymbolBatch>> = vec![Vec::new(); registration.entry.setup.labels.len()];
    loop {
        let turn = runner.turn().await?;
        if let Some(Ending::Failed(status)) = turn.ending {
            return Ok(Err(status));
        }
        for reply in turn.replies {
            reply.batches.into_iter().for_each(|batch| join(&mut users[batch.user_index as usize], batch));
            if let Some(pb::Summary { stats, .. }) = reply.summary {
                return Ok(Ok(pb::DecodeResponse { batches: users.into_iter().flatten().collect(), stats }));
            }
        }
    }
}

/// Appends a batch, as part of the last one if it simply continues that.
fn join(batches: &mut Vec<pb::SymbolBatch>, batch: pb::SymbolBatch) {
    match batches.last_mut() {
        Some(last)
            if last.phase_resolved == batch.phase_resolved
                && last.first_symbol_index + last.locked.len() as u64 == batch.first_symbol_index =>
        {
            last.bits += &batch.bits;
            last.locked += &batch.locked;
            last.soft_symbols.extend(batch.soft_symbols);
            last.llrs.extend(batch.llrs);
            last.next = batch.next;
        }
        _ => batches.push(batch),
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::network::server::{Server, Settings, metrics};
    use crate::network::wire::Setup;
    use crate::network::wire::pb::receiver_service_client::ReceiverServiceClient;
    use crate::{Code, SessionConfig, UserConfig};

    /// In tests, the pipeline of a session with this id panics.
    pub const FAULTY_SESSION: &str = "faulty";

    #[tokio::test]
    async fn a_panic_ends_only_its_own_session() {
        let server = Server::start(Settings::ephemeral()).await.unwrap();
        let mut client =
            ReceiverServiceClient::connect(format!("http://{}", server.address())).await.unwrap();
        let mut open = async |id: &str| {
            let config = SessionConfig::new(vec![UserConfig::new(Code::named("walsh:32:5").unwrap())]);
            let (requests, receiver) = mpsc::channel(4);
            requests.send((&Setup { id: id.into(), ..Setup::new(config) }).into()).await.unwrap();
            let mut replies = client.stream(ReceiverStream::new(receiver)).await.unwrap().into_inner();
            replies.message().await.unwrap();
            (requests, replies)
        };
        let chunk = pb::StreamRequest::from(Chunk { sample_index: None, data: vec![0; 8 * 3200].into() });
        let (requests, mut replies) = open("sound").await;
        // More panics than there are compute threads.
        let panics = rayon::current_num_threads() + 1;
        for _ in 0..panics {
            let (requests, mut replies) = open(FAULTY_SESSION).await;
            requests.send(chunk.clone()).await.unwrap();
            assert_eq!(replies.message().await.unwrap_err().code(), tonic::Code::Internal);
        }
        requests.send(chunk).await.unwrap();
        drop(requests);
        let mut symbols = 0;
        while let Some(reply) = replies.message().await.unwrap() {
            symbols += reply.batches.iter().map(|batch| batch.locked.len()).sum::<usize>();
        }
        assert_eq!(symbols, 100);
        let scrape = metrics::render(&server.shared);
        assert!(scrape.contains(&format!("barc_sessions_ended_total{{outcome=\"panicked\"}} {panics}\n")));
    }
}
