//! What clients send, before the server has judged it.

use bytes::Bytes;
use prost::Message;
use tonic::Status;

use super::chunk::Chunk;
use super::codec::decode;
use super::pb;
use super::pb::stream_request::Payload;
use super::setup::{Setup, check_printable, read_user};
use crate::settings::code::Code;
use crate::settings::config::{ConfigError, SampleFormat, UserConfig};

/// A configuration whose sizes can be looked at before it is checked, which takes longer.
pub(crate) struct Proposal(pub(super) pb::Config);

impl Proposal {
    /// Reads a stream's first message.
    pub fn read(message: Option<Bytes>) -> Result<Self, Status> {
        let request = message.map(decode::<pb::StreamRequest>).transpose()?;
        match request.and_then(|request| request.payload) {
            Some(Payload::Config(config)) => Ok(Self(config)),
            _ => Err(ConfigError::new("config", "is missing; send it in the first message").into()),
        }
    }

    pub fn bytes(&self) -> usize {
        self.0.encoded_len()
    }

    pub fn id_mut(&mut self) -> &mut String {
        &mut self.0.session_id
    }

    pub fn labels(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.users.iter().map(|user| &*user.label)
    }

    pub fn check(self) -> Result<Setup, ConfigError> {
        self.0.try_into()
    }
}

/// One user's settings, as they arrived.
pub(crate) struct UserProposal(pub(super) pb::UserConfig);

impl UserProposal {
    /// The label, which may be empty, and the settings. Their ranges depend on the session.
    pub fn check(self) -> Result<(String, UserConfig), ConfigError> {
        let label = self.0.label.clone();
        check_printable("user.label", &label)?;
        Ok((label, read_user(self.0).map_err(|error| error.within("user"))?))
    }

    /// The settings for a code that is given apart from them.
    pub fn check_for(self, code: &Code) -> Result<UserConfig, ConfigError> {
        if self.0.code.is_some() {
            return Err(ConfigError::new("user.code", "is set; leave it out, and name a family in `codes`"));
        }
        let stand_in = pb::Code { chips: vec![-1.0; code.chips().len()], ..Default::default() };
        let (_, user) = Self(pb::UserConfig { code: Some(stand_in), ..self.0 }).check()?;
        Ok(UserConfig { code: code.clone(), ..user })
    }
}

/// Samples whose format is not yet known.
pub(crate) struct RawChunk(pub(super) pb::SampleChunk);

impl RawChunk {
    pub fn bytes(&self) -> usize {
        self.0.encoded_len()
    }

    pub fn check(self, format: SampleFormat) -> Result<Chunk, ConfigError> {
        Chunk::new(self.0, format)
    }
}

/// Reads one of a stream's later messages.
pub(crate) fn read_chunk(message: Bytes, format: SampleFormat) -> Result<Chunk, Status> {
    let chunk = match decode::<pb::StreamRequest>(message)?.payload {
        Some(Payload::Chunk(chunk)) => Chunk::new(chunk, format),
        Some(Payload::Config(_)) => Err(ConfigError::new("config", "came twice; after it, send only chunks")),
        None => Err(ConfigError::new("chunk", "is missing; put one in every message after the first")),
    };
    Ok(chunk?)
}
