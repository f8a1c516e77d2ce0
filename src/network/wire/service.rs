//! The two services in this crate's own types, and the adapter that serves them through tonic.

use futures_util::StreamExt;
use futures_util::stream::BoxStream;
use prost::Message;
use tonic::service::Routes;
use tonic::{Extensions, Request, Status, Streaming};

use super::listing::SessionInfo;
use super::outgoing::Response;
use super::pb::receiver_service_server::{self, ReceiverService, ReceiverServiceServer};
use super::pb::steering_service_server::{self, SteeringService, SteeringServiceServer};
use super::reply::{AddedUser, RemovedUser, Summary};
use super::request::{Proposal, RawChunk, UserProposal};
use super::setup::Setup;
use super::steering::{Changed, Reloaded, Scanned, Search, SessionEnd, Watched};
use super::{narrow, pb};
use crate::settings::config::ConfigError;

pub(crate) const SERVICE_NAMES: [&str; 2] =
    [receiver_service_server::SERVICE_NAME, steering_service_server::SERVICE_NAME];
/// Where the call that takes samples is.
pub const STREAM_PATH: &str = "/barc.v1.ReceiverService/Stream";
pub(crate) const WATCH_PATH: &str = "/barc.v1.SteeringService/WatchSession";
pub(crate) const RELOAD_PATH: &str = "/barc.v1.SteeringService/Reload";
/// A page of sessions ends once it is this large.
const PAGE_BYTES: usize = 256 << 10;

pub(crate) type Answer<T> = Result<T, Status>;

/// The calls, as one caller makes them. A layer puts the value in each request's extensions.
#[tonic::async_trait]
pub(crate) trait Calls: Clone + Send + Sync + 'static {
    /// The stream's messages are in the extensions.
    async fn stream(self, extensions: Extensions) -> Answer<BoxStream<'static, Answer<Response>>>;
    async fn decode(self, config: Proposal, chunk: RawChunk) -> Answer<Vec<Response>>;
    /// In order of id, from this one on.
    fn list(self, first_id: String) -> impl Iterator<Item = SessionInfo>;
    fn get(self, id: String) -> Answer<(SessionInfo, Setup)>;
    fn watch(self, id: String) -> Answer<BoxStream<'static, Watched<Response>>>;
    async fn add_user(self, id: String, user: UserProposal) -> Answer<Changed<AddedUser>>;
    async fn remove_user(self, id: String, label: String) -> Answer<Changed<RemovedUser>>;
    async fn end(self, id: String, reason: String) -> Answer<(Summary, SessionEnd)>;
    async fn scan(self, id: String, search: Search<UserProposal>) -> Answer<Scanned>;
    async fn reload(self, end_withdrawn: bool) -> Answer<Reloaded>;
}

/// Both services. They take messages of any size, since a layer refuses the large ones by name.
pub(crate) fn routes<C: Calls>() -> Routes {
    let adapter = || Adapter::<C>(std::marker::PhantomData);
    Routes::new(ReceiverServiceServer::new(adapter()).max_decoding_message_size(usize::MAX))
        .add_service(SteeringServiceServer::new(adapter()).max_decoding_message_size(usize::MAX))
}

struct Adapter<C>(std::marker::PhantomData<C>);

type Reply<T> = Answer<tonic::Response<T>>;

impl<C: Calls> Adapter<C> {
    fn open<T>(request: Request<T>) -> (C, T) {
        let (_, mut extensions, message) = request.into_parts();
        (extensions.remove().expect("a layer names the caller"), message)
    }
}

#[tonic::async_trait]
impl<C: Calls> ReceiverService for Adapter<C> {
    type StreamStream = BoxStream<'static, Answer<pb::StreamResponse>>;

    async fn stream(&self, request: Request<Streaming<pb::StreamRequest>>) -> Reply<Self::StreamStream> {
        let (_, mut extensions, _) = request.into_parts();
        let caller: C = extensions.remove().expect("a layer names the caller");
        let responses = caller.stream(extensions).await?;
        Ok(tonic::Response::new(responses.map(|response| response.map(|it| it.0)).boxed()))
    }

    async fn decode(&self, request: Request<pb::DecodeRequest>) -> Reply<pb::DecodeResponse> {
        let (caller, pb::DecodeRequest { config, chunk }) = Self::open(request);
        let config = config.ok_or_else(|| ConfigError::new("config", "is missing; give the users"))?;
        let responses = caller.decode(Proposal(config), RawChunk(chunk.unwrap_or_default())).await?;
        Ok(gather(responses).into())
    }

    async fn list_sessions(
        &self,
        request: Request<pb::ListSessionsRequest>,
    ) -> Reply<pb::ListSessionsResponse> {
        let (caller, pb::ListSessionsRequest { page_size, page_token }) = Self::open(request);
        let (mut page, mut bytes) = (pb::ListSessionsResponse::default(), 0);
        for mut info in caller.list(page_token) {
            if bytes >= PAGE_BYTES || (page_size > 0 && page.sessions.len() >= page_size as usize) {
                page.next_page_token = info.id;
                break;
            }
            info.stats.users.iter_mut().for_each(|user| user.channel = Vec::new());
            bytes += page.sessions.push_mut(info.into()).encoded_len();
        }
        Ok(page.into())
    }

    async fn get_session(&self, request: Request<pb::GetSessionRequest>) -> Reply<pb::GetSessionResponse> {
        let (caller, request) = Self::open(request);
        let (info, setup) = caller.get(request.session_id)?;
        Ok(pb::GetSessionResponse { session: Some(info.into()), config: Some((&setup).into()) }.into())
    }
}

#[tonic::async_trait]
impl<C: Calls> SteeringService for Adapter<C> {
    type WatchSessionStream = BoxStream<'static, Answer<pb::WatchSessionResponse>>;

    async fn watch_session(
        &self,
        request: Request<pb::WatchSessionRequest>,
    ) -> Reply<Self::WatchSessionStream> {
        let (caller, request) = Self::open(request);
        Ok(tonic::Response::new(caller.watch(request.session_id)?.map(|it| Ok(it.into())).boxed()))
    }

    async fn add_user(&self, request: Request<pb::AddUserRequest>) -> Reply<pb::AddUserResponse> {
        let (caller, pb::AddUserRequest { session_id, user }) = Self::open(request);
        let added = caller.add_user(session_id, UserProposal(user.unwrap_or_default())).await?;
        let Changed { user, sender_follows, warnings } = added;
        Ok(pb::AddUserResponse { user: Some((&user).into()), sender_follows, warnings }.into())
    }

    async fn remove_user(&self, request: Request<pb::RemoveUserRequest>) -> Reply<pb::RemoveUserResponse> {
        let (caller, pb::RemoveUserRequest { session_id, label }) = Self::open(request);
        let Changed { user, sender_follows, .. } = caller.remove_user(session_id, label).await?;
        Ok(pb::RemoveUserResponse { user: Some((&user).into()), sender_follows }.into())
    }

    async fn end_session(&self, request: Request<pb::EndSessionRequest>) -> Reply<pb::EndSessionResponse> {
        let (caller, pb::EndSessionRequest { session_id, reason }) = Self::open(request);
        let (summary, end) = caller.end(session_id, reason).await?;
        Ok(pb::EndSessionResponse { summary: Some((&summary).into()), end: Some(end.into()) }.into())
    }

    async fn scan_session(&self, request: Request<pb::ScanSessionRequest>) -> Reply<pb::ScanSessionResponse> {
        let (caller, pb::ScanSessionRequest { session_id, codes, user, symbols }) = Self::open(request);
        let search = Search { codes, user: UserProposal(user.unwrap_or_default()), symbols };
        Ok(tonic::Response::new(caller.scan(session_id, search).await?.into()))
    }

    async fn reload(&self, request: Request<pb::ReloadRequest>) -> Reply<pb::ReloadResponse> {
        let (caller, pb::ReloadRequest { end_withdrawn }) = Self::open(request);
        let Reloaded { tokens, tls } = caller.reload(end_withdrawn).await?;
        Ok(pb::ReloadResponse { tokens: narrow(tokens), tls }.into())
    }
}

/// A whole session's replies as one, with each user's symbols in as few batches as can hold them.
fn gather(responses: Vec<Response>) -> pb::DecodeResponse {
    let (mut whole, mut batches) = (pb::DecodeResponse::default(), Vec::new());
    for Response(reply) in responses {
        batches.extend(reply.batches);
        whole.bursts.extend(reply.bursts);
        whole.frames.extend(reply.frames);
        whole.stats = reply.summary.and_then(|summary| summary.stats);
    }
    batches.sort_by_key(|batch| batch.user_index);
    for batch in batches {
        match whole.batches.last_mut() {
            Some(last)
                if (last.user_index, last.phase_resolved) == (batch.user_index, batch.phase_resolved)
                    && last.first_symbol_index + last.locked.len() as u64 == batch.first_symbol_index =>
            {
                last.bits += &batch.bits;
                last.locked += &batch.locked;
                last.soft_symbols.extend(batch.soft_symbols);
                last.llrs.extend(batch.llrs);
                last.next = batch.next;
            }
            _ => whole.batches.push(batch),
        }
    }
    whole
}
