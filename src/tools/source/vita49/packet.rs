//! One VITA-49 packet: words of 32 bits, big-endian, of which the first says what the others are.

use bytes::{Buf, Bytes};

use crate::tools::source::encoding::{Encoding, Number};

const WORD_BYTES: usize = 4;
/// VITA-49.1 frames packets between this word and a size, and a trailer.
const FRAME_START: &[u8] = b"VRLP";
/// The words of each context field, from bit 30 of the indicator down to bit 15.
const FIELD_WORDS: [usize; 16] = [1, 2, 2, 2, 2, 2, 1, 1, 1, 2, 2, 1, 1, 2, 1, 2];
const RF_FREQUENCY: u32 = 27;
const SAMPLE_RATE: u32 = 21;
const PAYLOAD_FORMAT: u32 = 15;
/// One hertz, in a context field.
const HERTZ: f64 = (1 << 20) as f64;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Data,
    Context,
    Other,
}

/// What the fine part of a time stamp counts.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fine {
    Nothing,
    SamplesInSecond,
    Picoseconds,
    FreeRunning,
}

#[derive(Clone)]
pub(in crate::tools::source) struct Packet {
    pub(super) kind: Kind,
    /// 0 if it has none.
    pub(super) stream_id: u32,
    /// Modulo 16.
    pub(super) count: u64,
    /// Whole seconds, and the fine part.
    pub(super) stamp: (u32, u64),
    pub(super) fine: Fine,
    pub(super) in_utc: bool,
    pub(super) payload: Bytes,
    pub(super) whole: Bytes,
}

/// The bytes in the packet or frame that starts so, or `None` if none can.
pub(super) fn size(start: &[u8]) -> Option<usize> {
    let words = match start.strip_prefix(FRAME_START) {
        Some(mut rest) => rest.try_get_u32().ok()? & 0xF_FFFF,
        None => Some(u32::from_be_bytes(*start.first_chunk()?)).filter(|header| header >> 31 == 0)? & 0xFFFF,
    };
    (words > 1).then_some(words as usize * WORD_BYTES)
}

/// The packets that fill these bytes exactly.
pub(in crate::tools::source) fn packets(bytes: &Bytes) -> Option<Vec<Packet>> {
    let (mut rest, mut all) = (bytes.clone(), Vec::new());
    if rest.starts_with(FRAME_START) && size(&rest)? == rest.len() && rest.len() > 3 * WORD_BYTES {
        rest = rest.slice(2 * WORD_BYTES..rest.len() - WORD_BYTES);
    }
    while !rest.is_empty() {
        let bytes = size(&rest).filter(|&bytes| bytes <= rest.len() && !rest.starts_with(FRAME_START))?;
        all.push(Packet::parse(rest.split_to(bytes))?);
    }
    Some(all)
}

impl Packet {
    pub(super) fn parse(whole: Bytes) -> Option<Self> {
        let mut rest = whole.clone();
        let header = rest.try_get_u32().ok()?;
        let bits = |lowest: u32, count: u32| header >> lowest & ((1 << count) - 1);
        let kind = match bits(28, 4) {
            0..=3 => Kind::Data,
            4 => Kind::Context,
            _ => Kind::Other,
        };
        let mut field = |present: bool, bytes| if present { rest.try_get_uint(bytes).ok() } else { Some(0) };
        let stream_id = field(!matches!(bits(28, 4), 0 | 2), 4)? as u32;
        // The class identifier starts with the count of bits that pad the payload.
        let padding = (field(bits(27, 1) == 1, 8)? >> 59) as usize / 8;
        let stamp = (field(bits(22, 2) > 0, 4)? as u32, field(bits(20, 2) > 0, 8)?);
        let fine = [Fine::Nothing, Fine::SamplesInSecond, Fine::Picoseconds, Fine::FreeRunning]
            [bits(20, 2) as usize];
        if kind == Kind::Data {
            rest.truncate(rest.len().checked_sub(padding + bits(26, 1) as usize * WORD_BYTES)?);
        }
        let (count, in_utc) = (bits(16, 4).into(), bits(22, 2) == 1);
        Some(Self { kind, stream_id, count, stamp, fine, in_utc, payload: rest, whole })
    }

    /// A context packet's field of two words.
    fn field(&self, bit: u32) -> Option<u64> {
        let mut rest = &self.payload[..];
        // Bit 7 gives each field attributes, which change its size.
        let present = rest.try_get_u32().ok().filter(|it| it >> bit & 1 == 1 && it >> 7 & 1 == 0)?;
        let earlier = (bit + 1..=30).rev().zip(FIELD_WORDS).filter(|(bit, _)| present >> bit & 1 == 1);
        let words = (present & 0b1110).count_ones() as usize + earlier.map(|(_, words)| words).sum::<usize>();
        rest.get(words * WORD_BYTES..)?.try_get_u64().ok()
    }

    fn hertz(&self, bit: u32) -> Option<f64> {
        Some(self.field(bit)?.cast_signed() as f64 / HERTZ).filter(|&hertz| hertz > 0.0)
    }

    pub(super) fn rate_hz(&self) -> Option<f64> {
        self.hertz(SAMPLE_RATE)
    }

    pub(super) fn frequency_hz(&self) -> Option<f64> {
        self.hertz(RF_FREQUENCY)
    }

    /// How the samples are stored, if that is stated; an error if they cannot be read.
    pub(super) fn encoding(&self) -> Option<Result<Encoding, String>> {
        let word = (self.field(PAYLOAD_FORMAT)? >> 32) as u32;
        let (parts, item, bits) = (word >> 29 & 3, word >> 24 & 31, (word >> 6 & 63) + 1);
        let number = match (parts, item, bits) {
            (0 | 1, 0, 8) => Number::I8,
            (1, 0, 12) if word >> 31 == 1 => Number::I12,
            (0 | 1, 0, 16) => Number::I16,
            (0 | 1, 0, 32) => Number::I32,
            (0 | 1, 0x10, 8) => Number::U8,
            (0 | 1, 0x10, 16) => Number::U16,
            (0 | 1, 0x0E, 32) => Number::F32,
            (0 | 1, 0x0F, 64) => Number::F64,
            _ => return Some(Err(format!("its VITA-49 samples have {bits} bits, of item format {item}"))),
        };
        Some(Ok(Encoding::new(number, parts == 1).with_order(true)))
    }
}
