//! The `barc.v1` protocol, and conversions both ways between its messages and validated types.

mod chunk;
mod codec;
mod enums;
mod reply;
mod rope;
mod setup;

pub use chunk::Chunk;
pub(crate) use codec::MAX_USERS;
pub use codec::{Codec, Incoming, decode};
pub use reply::{Reply, Stats, Summary};
pub(crate) use rope::Rope;
pub use setup::Setup;

use crate::{ConfigError, ResumePoint};

/// The generated messages, client and server.
pub mod pb {
    tonic::include_proto!("barc.v1");
}

/// The request metadata that carries a session's id, where a proxy can see it.
pub const SESSION_ID_KEY: &str = "barc-session-id";

/// The protocol's files, for reflection.
pub(crate) const DESCRIPTORS: &[u8] = tonic::include_file_descriptor_set!("descriptors");

impl From<ConfigError> for tonic::Status {
    fn from(error: ConfigError) -> Self {
        // A problem may quote the caller's text, and a status has to fit in a header.
        Self::invalid_argument(error.to_string().chars().take(400).collect::<String>())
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
    String::from_utf8(bits.map(|bit| b'0' | (bit & 1)).collect()).expect("digits are ASCII")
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
