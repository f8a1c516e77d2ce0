//! `grpc.health.v1.Health`. tonic's own ends a watch on an unknown service, which the protocol keeps open.

use futures_util::StreamExt;
use futures_util::stream::{BoxStream, once, pending};
use tokio_util::sync::CancellationToken;
use tonic::{Request, Response, Status};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse, health_server};

use crate::network::wire::SERVICE_NAMES;

pub(super) struct Health {
    /// Fires when the server stops being ready.
    pub leaving: CancellationToken,
}

impl Health {
    fn status(&self, HealthCheckRequest { service }: &HealthCheckRequest) -> ServingStatus {
        match (service.is_empty() || SERVICE_NAMES.contains(&&**service), self.leaving.is_cancelled()) {
            (false, _) => ServingStatus::ServiceUnknown,
            (true, false) => ServingStatus::Serving,
            (true, true) => ServingStatus::NotServing,
        }
    }
}

#[tonic::async_trait]
impl health_server::Health for Health {
    type WatchStream = BoxStream<'static, Result<HealthCheckResponse, Status>>;

    async fn check(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<HealthCheckResponse>, Status> {
        match self.status(request.get_ref()) {
            ServingStatus::ServiceUnknown => Err(Status::not_found("this server has no such service")),
            status => Ok(HealthCheckResponse { status: status.into() }.into()),
        }
    }

    async fn watch(
        &self,
        request: Request<HealthCheckRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        let first = self.status(request.get_ref());
        let change = once(self.leaving.clone().cancelled_owned()).map(|()| ServingStatus::NotServing);
        let statuses =
            once(async move { first }).chain(change.take((first == ServingStatus::Serving).into()));
        let replies = statuses.map(|status| Ok(HealthCheckResponse { status: status.into() }));
        Ok(Response::new(replies.chain(pending()).boxed()))
    }
}
