//! Protobuf decoding that a small message cannot turn into a large allocation.

use std::marker::PhantomData;

use bytes::{Buf, Bytes};
use prost::{DecodeError, Message};
use tonic::Status;
use tonic::codec::{BufferSettings, DecodeBuf, Decoder};
use tonic_prost::ProstEncoder;

use super::pb;

/// The most users that any server takes on one stream.
pub(crate) const MAX_USERS: usize = 1024;

/// A request with nothing but its configuration's users, each of which takes no memory.
#[derive(Message)]
struct Outline {
    #[prost(message, optional, tag = "1")]
    config: Option<ConfigOutline>,
}

#[derive(Message)]
struct ConfigOutline {
    #[prost(message, repeated, tag = "2")]
    users: Vec<()>,
}

/// A message that arrives from the network.
pub trait Incoming: Message + Default + 'static {
    /// Whether the message can hold a configuration.
    const HAS_CONFIG: bool = false;
}

impl Incoming for pb::StreamRequest {
    const HAS_CONFIG: bool = true;
}
impl Incoming for pb::DecodeRequest {
    const HAS_CONFIG: bool = true;
}

macro_rules! without_config {
    ($($message:ident)*) => {$(impl Incoming for pb::$message {})*};
}

without_config! {
    StreamResponse DecodeResponse ListSessionsRequest ListSessionsResponse GetSessionRequest GetSessionResponse
    WatchSessionRequest WatchSessionResponse AddUserRequest AddUserResponse RemoveUserRequest RemoveUserResponse
    EndSessionRequest EndSessionResponse ScanSessionRequest ScanSessionResponse ReloadRequest ReloadResponse
}

/// Decodes one message. Its packed samples share `bytes`.
pub fn decode<M: Incoming>(bytes: Bytes) -> Result<M, Status> {
    let malformed = |error: DecodeError| Status::invalid_argument(error.to_string());
    if M::HAS_CONFIG {
        // An empty user is two bytes on the wire and hundreds in memory, so count before decoding.
        let users = Outline::decode(&bytes[..]).map_err(malformed)?.config.map_or(0, |it| it.users.len());
        if users > MAX_USERS {
            return Err(Status::resource_exhausted(format!(
                "max-users: config.users has {users} users, and no server takes over {MAX_USERS}"
            )));
        }
    }
    M::decode(bytes).map_err(malformed)
}

/// Sends `T` and receives `U` through [`decode`].
pub struct Codec<T, U>(PhantomData<(T, U)>);

impl<T, U> Default for Codec<T, U> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<T: Message + 'static, U: Incoming> tonic::codec::Codec for Codec<T, U> {
    type Encode = T;
    type Decode = U;
    type Encoder = ProstEncoder<T>;
    type Decoder = Self;

    fn encoder(&mut self) -> Self::Encoder {
        ProstEncoder::new(BufferSettings::default())
    }

    fn decoder(&mut self) -> Self {
        Self::default()
    }
}

impl<T, U: Incoming> Decoder for Codec<T, U> {
    type Item = U;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<U>, Status> {
        decode(buffer.copy_to_bytes(buffer.remaining())).map(Some)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn with_users(count: usize) -> Vec<u8> {
        let config = pb::Config { users: vec![pb::UserConfig::default(); count], ..Default::default() };
        pb::DecodeRequest { config: Some(config), chunk: None }.encode_to_vec()
    }

    #[test]
    fn users_are_counted_across_repeats_of_the_configuration() {
        assert!(decode::<pb::DecodeRequest>(with_users(MAX_USERS).into()).is_ok());
        let repeated = Bytes::from([with_users(MAX_USERS), with_users(1)].concat());
        assert!(decode::<pb::DecodeRequest>(repeated.clone()).unwrap_err().message().contains("1025 users"));
        assert!(decode::<pb::StreamRequest>(repeated).unwrap_err().message().starts_with("max-users"));
    }

    proptest! {
        #[test]
        fn any_bytes_decode_as_prost_would(bytes in prop::collection::vec(0u8..40, 0..24)) {
            let plain = pb::DecodeRequest::decode(&bytes[..]).ok();
            let ours = decode::<pb::DecodeRequest>(bytes.into()).ok();
            prop_assert_eq!(format!("{ours:?}"), format!("{plain:?}"));
        }
    }
}
