//! Frames and their formats, to and from the wire.

use super::{narrow, pb};
use crate::settings::config::ConfigError;
use crate::settings::frame::FrameFormat;
use crate::signal::frame::{Frame, FrameProgress};

/// The conversions of a format, whose parts are the message's fields of the same names.
macro_rules! format_fields {
    (texts: $($text:ident)*; counts: $($count:ident)*) => {
        impl From<&FrameFormat> for pb::FrameFormat {
            fn from(format: &FrameFormat) -> Self {
                let parts = format.parts();
                let part = |field: &str| parts.iter().find(|(name, _)| name.replace('-', "_") == field);
                Self {
                    name: String::new(),
                    $($text: part(stringify!($text)).map(|(_, text)| text.clone()).unwrap_or_default(),)*
                    $($count: part(stringify!($count)).and_then(|(_, text)| text.parse().ok()),)*
                }
            }
        }

        impl TryFrom<pb::FrameFormat> for FrameFormat {
            type Error = ConfigError;

            fn try_from(wire: pb::FrameFormat) -> Result<Self, ConfigError> {
                let parts: [_; Self::PARTS.len()] = [
                    ("frame", wire.name),
                    $((stringify!($text), wire.$text),)*
                    $((stringify!($count), wire.$count.map(|count| count.to_string()).unwrap_or_default()),)*
                ];
                Self::from_parts(parts).map_err(|error| match &*error.field {
                    "frame" => ConfigError::new("name", error.problem),
                    _ => error,
                })
            }
        }
    };
}

format_fields! {
    texts: sync_word sync_coding length_field crc crc_start reed_solomon whitening precoding fec;
    counts: payload_bytes payload_bits interleaving list_size
}

pub(super) fn write_frame(frame: Frame, label: &str) -> pb::Frame {
    pb::Frame {
        user_index: narrow(frame.user),
        label: label.into(),
        sample_index: frame.sample_index,
        end_sample_index: frame.end_sample_index,
        time_seconds: frame.time_seconds,
        payload: frame.payload,
        sinr_db: frame.sinr_db,
        level_db: frame.level_db,
        carrier_offset_cycles_per_symbol: frame.carrier_offset_cycles_per_symbol,
        carrier_offset_hz: frame.carrier_offset_hz,
        corrected_errors: narrow(frame.corrected_errors),
    }
}

impl From<pb::Frame> for Frame {
    fn from(wire: pb::Frame) -> Self {
        Self {
            user: wire.user_index as usize,
            sample_index: wire.sample_index,
            end_sample_index: wire.end_sample_index,
            time_seconds: wire.time_seconds,
            payload: wire.payload,
            sinr_db: wire.sinr_db,
            level_db: wire.level_db,
            carrier_offset_cycles_per_symbol: wire.carrier_offset_cycles_per_symbol,
            carrier_offset_hz: wire.carrier_offset_hz,
            corrected_errors: wire.corrected_errors as usize,
        }
    }
}

impl From<FrameProgress> for pb::FrameProgress {
    fn from(FrameProgress { user, sample_index }: FrameProgress) -> Self {
        Self { user_index: narrow(user), sample_index }
    }
}

impl From<pb::FrameProgress> for FrameProgress {
    fn from(wire: pb::FrameProgress) -> Self {
        Self { user: wire.user_index as usize, sample_index: wire.sample_index }
    }
}
