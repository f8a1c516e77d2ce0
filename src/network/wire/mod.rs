//! The `barc.v1` protocol, and conversions both ways between its messages and validated types.

mod burst;
mod chunk;
mod codec;
mod enums;
mod frame;
mod listing;
mod outgoing;
mod output;
mod reply;
mod request;
mod service;
mod setup;
mod steering;
mod stub;

pub use chunk::Chunk;
pub(crate) use codec::MAX_USERS;
pub use codec::{Codec, Incoming, decode};
pub(crate) use listing::{SessionInfo, UserActivity};
pub(crate) use outgoing::{FixedUsers, REPLY_BYTES, Response, Responses};
pub use output::Stats;
pub use reply::{AddedUser, RemovedUser, Reply, Started, Summary};
pub(crate) use request::{Proposal, RawChunk, UserProposal, read_chunk};
pub use service::STREAM_PATH;
pub(crate) use service::{Answer, Calls, RELOAD_PATH, SERVICE_NAMES, WATCH_PATH, routes};
pub use setup::Setup;
pub(crate) use steering::{Changed, FoundCode, Missed, Reloaded, Scanned, Search, SessionEnd, Watched};
pub(crate) use stub::Stub;

use crate::settings::config::{ConfigError, ResumePoint};

/// The generated messages, client and server.
pub mod pb {
    tonic::include_proto!("barc.v1");
}

/// The request metadata that carries a session's id, where a proxy can see it.
pub const SESSION_ID_KEY: &str = "barc-session-id";

/// The request metadata by which a sender says that it follows changes to its users.
pub const FOLLOW_USERS_KEY: &str = "barc-follow-users";

/// The trailer in which a draining server gives the earliest resume point's sample.
pub(crate) const RESUME_SAMPLE_KEY: &str = "barc-resume-sample-index";

/// How the status of a session that someone ended starts. The reason follows.
pub(crate) const ENDED_PREFIX: &str = "ended: ";

/// The protocol's files, for reflection.
pub(crate) const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");
pub(crate) const HEALTH_DESCRIPTORS: &[u8] = tonic_health::pb::FILE_DESCRIPTOR_SET;

/// A problem may quote the caller's text, and a status has to fit in a header.
const PROBLEM_CHARS: usize = 400;

impl From<ConfigError> for tonic::Status {
    fn from(error: ConfigError) -> Self {
        Self::invalid_argument(error.to_string().chars().take(PROBLEM_CHARS).collect::<String>())
    }
}

impl From<ResumePoint> for pb::ResumePoint {
    fn from(point: ResumePoint) -> Self {
        Self { symbol_index: point.symbol_index, sample_index: point.sample_index }
    }
}

impl From<pb::ResumePoint> for ResumePoint {
    fn from(point: pb::ResumePoint) -> Self {
        Self { symbol_index: point.symbol_index, sample_index: point.sample_index }
    }
}

fn spell_bits(bits: impl Iterator<Item = u8>) -> String {
    // Mapped on the way into the same vector, this would not be vectorised.
    let mut digits: Vec<u8> = bits.collect();
    digits.iter_mut().for_each(|bit| *bit = b'0' | (*bit & 1));
    String::from_utf8(digits).expect("digits are ASCII")
}

fn read_bits(field: &str, text: String) -> Result<Vec<u8>, ConfigError> {
    // A fold, unlike a search, is vectorised.
    if text.bytes().fold(0, |stray, byte| stray | (byte ^ b'0')) > 1 {
        let (at, found) = text.char_indices().find(|(_, c)| !matches!(c, '0' | '1')).unwrap_or_default();
        return Err(ConfigError::new(field, format!("character {at} is {found:?}; use only 0 and 1")));
    }
    let mut bits = text.into_bytes();
    bits.iter_mut().for_each(|bit| *bit &= 1);
    Ok(bits)
}

/// A count as the protocol holds it. One too large for that stays too large for any check.
fn narrow(count: usize) -> u32 {
    count.try_into().unwrap_or(u32::MAX)
}
