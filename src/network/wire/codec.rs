//! Protobuf decoding that a small message cannot turn into a large allocation.

use std::marker::PhantomData;

use bytes::{Buf, Bytes};
use prost::encoding::{DecodeContext, WireType, decode_key, decode_varint, skip_field};
use prost::{DecodeError, Message};
use tonic::Status;
use tonic::codec::{BufferSettings, DecodeBuf, Decoder};
use tonic_prost::ProstEncoder;

use super::pb;

/// The most users that any server takes on one stream.
pub(crate) const MAX_USERS: usize = 1024;

/// The field numbers of `config` in a request and of `users` in that.
const USERS_PATH: [u32; 2] = [1, 2];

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
impl Incoming for pb::ListSessionsRequest {}
impl Incoming for pb::GetSessionRequest {}
impl Incoming for pb::StreamResponse {}
impl Incoming for pb::DecodeResponse {}
impl Incoming for pb::ListSessionsResponse {}
impl Incoming for pb::GetSessionResponse {}

/// Decodes one message. Its packed samples share `bytes`.
pub fn decode<M: Incoming>(bytes: Bytes) -> Result<M, Status> {
    let malformed = |error: DecodeError| Status::invalid_argument(error.to_string());
    if M::HAS_CONFIG {
        // An empty user is two bytes on the wire and hundreds in memory, so count before decoding.
        let users = count_fields(&bytes, &USERS_PATH).map_err(malformed)?;
        if users > MAX_USERS {
            return Err(Status::resource_exhausted(format!(
                "max-users: config.users has {users} users, and no server takes over {MAX_USERS}"
            )));
        }
    }
    M::decode(bytes).map_err(malformed)
}

fn count_fields(mut message: &[u8], path: &[u32]) -> Result<usize, DecodeError> {
    let Some((&wanted, deeper)) = path.split_first() else { return Ok(1) };
    let mut count = 0;
    while !message.is_empty() {
        let (number, kind) = decode_key(&mut message)?;
        let before = message;
        skip_field(kind, number, &mut message, DecodeContext::default())?;
        if number == wanted && kind == WireType::LengthDelimited {
            let mut field = &before[..before.len() - message.len()];
            decode_varint(&mut field)?;
            count += count_fields(field, deeper)?;
        }
    }
    Ok(count)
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
    use crate::network::wire::Setup;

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
            if let Some(Ok(setup)) = ours.and_then(|request| request.config).map(Setup::try_from) {
                prop_assert!(setup.config.validate().is_ok());
            }
        }
    }
}
