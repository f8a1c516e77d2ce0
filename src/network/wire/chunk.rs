//! Samples as they arrive.

use bytes::Bytes;

use super::pb;
use crate::settings::config::{ConfigError, SampleFormat};

/// Packed samples, however they were sent.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Chunk {
    /// The index of the first sample, if the sender gave it.
    pub sample_index: Option<u64>,
    /// The samples, in the session's format.
    pub data: Bytes,
}

impl Chunk {
    /// Checks a chunk against its session's format. Packed samples are not copied.
    pub fn new(chunk: pb::SampleChunk, format: SampleFormat) -> Result<Self, ConfigError> {
        let pb::SampleChunk { mut data, values, sample_index } = chunk;
        if !values.is_empty() {
            if !data.is_empty() {
                return Err(ConfigError::new("chunk.values", "is set beside `data`; give one of the two"));
            }
            if !matches!(format, SampleFormat::Cf32 | SampleFormat::Rf32) {
                let problem =
                    format!("holds floats, but the format is {format}; use `data`, or cf32 or rf32");
                return Err(ConfigError::new("chunk.values", problem));
            }
            data = values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>().into();
        }
        Ok(Self { sample_index, data })
    }
}

impl From<Chunk> for pb::StreamRequest {
    fn from(Chunk { sample_index, data }: Chunk) -> Self {
        let chunk = pb::SampleChunk { data, values: Vec::new(), sample_index };
        Self { payload: Some(pb::stream_request::Payload::Chunk(chunk)) }
    }
}
