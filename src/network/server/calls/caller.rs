//! Who makes a call, and which sessions that opens to them.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use tokio::time::timeout;
use tonic::Status;

use crate::network::server::refusal::Refusal;
use crate::network::server::registry::{Entry, Origin};
use crate::network::server::shared::Shared;
use crate::network::server::tokens::Identity;
use crate::network::wire::{FOLLOW_USERS_KEY, Proposal, SESSION_ID_KEY, Setup};
use crate::settings::config::ConfigError;

/// A client's cancellation may be noticed after its next call. So a session waits this long for its id to
/// become free, and this long for a place, which is short enough for a refusal in the headers.
const ID_PATIENCE: Duration = Duration::from_secs(1);
const PLACE_PATIENCE: Duration = Duration::from_millis(100);

#[derive(Clone)]
pub(in crate::network::server) struct Caller {
    pub(super) shared: Arc<Shared>,
    pub(super) identity: Identity,
    pub(super) origin: Origin,
    /// Whether the call came through a proxy.
    pub(super) proxied: bool,
    /// The session id in the metadata.
    id: Option<String>,
}

/// Puts the caller in a request whose identity is known.
pub(in crate::network::server) async fn name_caller(
    State(shared): State<Arc<Shared>>,
    mut request: Request,
) -> Request {
    let Some(identity) = request.extensions_mut().remove::<Identity>() else { return request };
    let peer = *request.extensions().get::<SocketAddr>().expect("the transport names the peer");
    let owner = request.extensions_mut().remove().expect("the gate gives the tenant with the identity");
    let header = |key| request.headers().get(key).map(|value| String::from_utf8_lossy(value.as_bytes()));
    let follows =
        header(FOLLOW_USERS_KEY).is_some_and(|value| value == "1" || value.eq_ignore_ascii_case("true"));
    let caller = Caller {
        origin: Origin { peer, owner, withdrawn: identity.withdrawn.clone(), follows },
        proxied: header("x-forwarded-proto").is_some(),
        id: header(SESSION_ID_KEY).filter(|id| !id.is_empty()).map(Into::into),
        shared,
        identity,
    };
    request.extensions_mut().insert(caller);
    request
}

impl Caller {
    /// Checks this caller's configuration, once a session that it has just cancelled is out of the way.
    pub(super) async fn setup(&self, mut proposal: Proposal) -> Result<Setup, Status> {
        *proposal.id_mut() = self.session_id(std::mem::take(proposal.id_mut()))?;
        let (name, places) = (&self.identity.name, &self.shared.tenants.sessions);
        if let Some(entry) =
            self.shared.registry.get(proposal.id_mut()).filter(|it| it.origin.owner.name == *name)
        {
            timeout(ID_PATIENCE, entry.closed.cancelled()).await.ok();
        }
        let freed = places.freed.notified();
        if !places.has_room(name) {
            timeout(PLACE_PATIENCE, freed).await.ok();
        }
        self.shared.limits.check(proposal)
    }

    /// The session that a request is about. Another's is as good as absent.
    pub(super) fn find(&self, in_message: String) -> Result<Arc<Entry>, Status> {
        let id = self.session_id(in_message)?;
        if id.is_empty() {
            return Err(ConfigError::new("session_id", "is missing; ListSessions gives the open ones").into());
        }
        let entry =
            self.shared.registry.get(&id).filter(|entry| self.identity.may_see(&entry.origin.owner.name));
        entry.ok_or_else(|| Status::not_found(format!("no session {id:.256} is open on this server")))
    }

    /// Does the work unless the server is, or starts, draining.
    pub(super) async fn until_drain<T>(
        &self,
        work: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Status> {
        let done = self.shared.draining.run_until_cancelled(work).await;
        done.ok_or_else(|| Refusal::Draining.status("this server is shutting down; try another"))?
    }

    pub(super) async fn refuse_if_draining(&self) -> Result<(), Status> {
        self.until_drain(async { Ok(()) }).await
    }

    /// The one id that the metadata and the message name between them; empty if neither does.
    fn session_id(&self, in_message: String) -> Result<String, ConfigError> {
        match &self.id {
            Some(id) if in_message.is_empty() => Ok(id.clone()),
            Some(id) if *id != in_message => {
                Err(ConfigError::new("session_id", format!("differs from the metadata {SESSION_ID_KEY}")))
            }
            _ => Ok(in_message),
        }
    }
}
