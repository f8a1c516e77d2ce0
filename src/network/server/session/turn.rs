//! What a pipeline is given, and what one turn of it gives back.

use std::time::Instant;

use tokio::sync::OwnedSemaphorePermit;
use tonic::{Code, Status};

use crate::network::server::layers::Room;
use crate::network::server::pool::Crew;
use crate::network::server::registry::Outcome;
use crate::network::wire::{Chunk, ENDED_PREFIX, RESUME_SAMPLE_KEY, Responses};
use crate::signal::output::UserStats;

pub(super) enum Input {
    Samples(Samples),
    End(Ending),
}

/// One message's samples.
pub(super) struct Samples {
    pub chunk: Chunk,
    /// When they would have arrived had the server not held the sender back.
    pub due: Instant,
    pub place_in_queue: Option<OwnedSemaphorePermit>,
    pub _room: Room,
}

/// Why there are no more samples.
pub(super) enum Ending {
    /// The client has sent them all.
    Closed,
    Draining,
    /// Someone asked for it, with this reason.
    Ended(String),
    Failed(Status),
    Panicked(Status),
}

impl Ending {
    /// How it is counted, and what the sender is told. `resume_at` is the earliest resume point's sample.
    pub fn verdict(self, resume_at: u64) -> (Outcome, Result<(), Status>) {
        match self {
            Self::Closed => (Outcome::Completed, Ok(())),
            Self::Draining => {
                let mut status = Status::unavailable(format!(
                    "the server is shutting down; resume elsewhere at sample {resume_at}, with the summary's resume points"
                ));
                status.metadata_mut().insert(RESUME_SAMPLE_KEY, resume_at.into());
                (Outcome::Drained, Err(status))
            }
            // Clients take this code as final, where they would resume after ABORTED.
            Self::Ended(reason) => {
                (Outcome::Ended, Err(Status::failed_precondition(format!("{ENDED_PREFIX}{reason}"))))
            }
            Self::Failed(status) if status.code() == Code::DeadlineExceeded => (Outcome::Idle, Err(status)),
            Self::Failed(status) if status.code() == Code::Cancelled => (Outcome::Cancelled, Err(status)),
            Self::Failed(status) => (Outcome::Rejected, Err(status)),
            Self::Panicked(status) => (Outcome::Panicked, Err(status)),
        }
    }
}

#[derive(Default)]
pub(super) struct Turn {
    pub responses: Responses,
    /// Given back together after the turn, which spares waking the reader for each.
    pub places_in_queue: Vec<OwnedSemaphorePermit>,
    /// Set in the last turn.
    pub ending: Option<Ending>,
    /// The final statistics of a user who left.
    pub departed: Option<UserStats>,
    /// The threads that suit the session now that a user has joined.
    pub crew: Option<Crew>,
    /// Answers a command, once its effect can be seen.
    pub answer: Option<Box<dyn FnOnce() + Send>>,
}
