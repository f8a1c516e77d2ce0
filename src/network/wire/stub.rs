//! A connection to one server, whose calls take and give this crate's own types.

use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt};
use tonic::metadata::AsciiMetadataValue;
use tonic::transport::Channel;
use tonic::{Code, Request, Status};

use super::chunk::Chunk;
use super::listing::SessionInfo;
use super::pb::receiver_service_client::ReceiverServiceClient;
use super::pb::steering_service_client::SteeringServiceClient;
use super::reply::{AddedUser, RemovedUser, Reply, Summary};
use super::service::Answer;
use super::setup::{Setup, write_user};
use super::steering::{Changed, Reloaded, Scanned, Search, SessionEnd, Watched};
use super::{FOLLOW_USERS_KEY, SESSION_ID_KEY, pb};
use crate::settings::config::{ConfigError, UserConfig};

/// A server's messages, each checked as it is read.
pub(crate) type Checked<T> = BoxStream<'static, Answer<Result<T, ConfigError>>>;

pub(crate) struct Stub {
    receiver: ReceiverServiceClient<Channel>,
    steering: SteeringServiceClient<Channel>,
    authorization: Option<AsciiMetadataValue>,
}

impl Stub {
    pub fn new(channel: Channel, authorization: Option<AsciiMetadataValue>) -> Self {
        let receiver = ReceiverServiceClient::new(channel.clone());
        Self { receiver, steering: SteeringServiceClient::new(channel), authorization }
    }

    /// Opens a session whose replies follow the changes to its users.
    pub async fn stream(
        &mut self,
        setup: &Setup,
        chunks: impl Stream<Item = Chunk> + Send + 'static,
    ) -> Answer<Checked<Reply>> {
        let messages = tokio_stream::once(pb::StreamRequest::from(setup)).chain(chunks.map(Into::into));
        let mut request = self.request(&setup.id, messages)?;
        request.metadata_mut().insert(FOLLOW_USERS_KEY, AsciiMetadataValue::from_static("true"));
        let replies = self.receiver.stream(request).await?.into_inner();
        Ok(replies.map(|reply| reply.map(Reply::try_from)).boxed())
    }

    pub async fn list(&mut self) -> Answer<Vec<SessionInfo>> {
        let (mut sessions, mut page_token) = (Vec::new(), String::new());
        loop {
            let request = self.request("", pb::ListSessionsRequest { page_size: 0, page_token })?;
            let page = self.receiver.list_sessions(request).await?.into_inner();
            sessions.extend(page.sessions.into_iter().map(SessionInfo::from));
            page_token = page.next_page_token;
            if page_token.is_empty() {
                return Ok(sessions);
            }
        }
    }

    pub async fn get(&mut self, id: &str) -> Answer<Option<SessionInfo>> {
        let request = self.request(id, pb::GetSessionRequest { session_id: id.into() })?;
        match self.receiver.get_session(request).await {
            Ok(reply) => Ok(reply.into_inner().session.map(Into::into)),
            Err(status) if status.code() == Code::NotFound => Ok(None),
            Err(status) => Err(status),
        }
    }

    pub async fn watch(&mut self, id: &str) -> Answer<Checked<Watched<Reply>>> {
        let request = self.request(id, pb::WatchSessionRequest { session_id: id.into() })?;
        let messages = self.steering.watch_session(request).await?.into_inner();
        Ok(messages.map(|message| message.map(Watched::try_from)).boxed())
    }

    pub async fn add_user(&mut self, id: &str, label: &str, user: &UserConfig) -> Answer<Changed<AddedUser>> {
        let user = Some(write_user(user, label.into()));
        let request = self.request(id, pb::AddUserRequest { session_id: id.into(), user })?;
        let reply = self.steering.add_user(request).await?.into_inner();
        let user = reply.user.unwrap_or_default().try_into()?;
        Ok(Changed { user, sender_follows: reply.sender_follows, warnings: reply.warnings })
    }

    pub async fn remove_user(&mut self, id: &str, label: &str) -> Answer<Changed<RemovedUser>> {
        let request =
            self.request(id, pb::RemoveUserRequest { session_id: id.into(), label: label.into() })?;
        let reply = self.steering.remove_user(request).await?.into_inner();
        let user = reply.user.unwrap_or_default().into();
        Ok(Changed { user, sender_follows: reply.sender_follows, warnings: Vec::new() })
    }

    pub async fn end(&mut self, id: &str, reason: &str) -> Answer<(Summary, SessionEnd)> {
        let request =
            self.request(id, pb::EndSessionRequest { session_id: id.into(), reason: reason.into() })?;
        let reply = self.steering.end_session(request).await?.into_inner();
        Ok((reply.summary.unwrap_or_default().into(), reply.end.unwrap_or_default().into()))
    }

    pub async fn scan(&mut self, id: &str, search: &Search<UserConfig>) -> Answer<Scanned> {
        let user = Some(pb::UserConfig { code: None, ..write_user(&search.user, String::new()) });
        let (codes, symbols) = (search.codes.clone(), search.symbols);
        let request =
            self.request(id, pb::ScanSessionRequest { session_id: id.into(), codes, user, symbols })?;
        Ok(self.steering.scan_session(request).await?.into_inner().into())
    }

    pub async fn reload(&mut self, end_withdrawn: bool) -> Answer<Reloaded> {
        let request = self.request("", pb::ReloadRequest { end_withdrawn })?;
        let reply = self.steering.reload(request).await?.into_inner();
        Ok(Reloaded { tokens: reply.tokens as usize, tls: reply.tls })
    }

    /// With the token, and the session's id where a proxy can see it.
    fn request<T>(&self, id: &str, message: T) -> Answer<Request<T>> {
        let mut request = Request::new(message);
        if let Some(value) = &self.authorization {
            request.metadata_mut().insert("authorization", value.clone());
        }
        if !id.is_empty() {
            let id = id.parse().map_err(|_| Status::invalid_argument("session_id: it must be ASCII"))?;
            request.metadata_mut().insert(SESSION_ID_KEY, id);
        }
        Ok(request)
    }
}
