//! The tower layers around every gRPC service. They know nothing of what serves HTTP/2.

mod cutoff;
mod gate;
mod messages;

use std::sync::Arc;

use axum::Router;
use axum::middleware::from_fn_with_state;

pub(super) use cutoff::Deadline;
pub(super) use gate::{BASE_WINDOW, STREAM_CALL_BYTES, STREAM_MESSAGE_BYTES, Seat};
pub(super) use messages::{Message, Messages, Room};

use super::shared::Shared;

pub(super) fn wrap(routes: Router, shared: &Arc<Shared>) -> Router {
    routes
        .layer(from_fn_with_state(shared.clone(), cutoff::enforce))
        .layer(from_fn_with_state(gate::Gate::new(shared), gate::admit))
        // This turns each layered handler into a service once, rather than for each call.
        .with_state(())
}
