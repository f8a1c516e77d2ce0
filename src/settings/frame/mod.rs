//! How a sender turns payloads into channel bits.

mod crc;
mod fec;
mod parts;
#[cfg(test)]
pub(crate) mod tests;
mod validate;
mod whitening;

use strum::{Display, EnumString, VariantArray};

pub(crate) use self::crc::Crc;
pub(crate) use self::fec::{Convolutional, Fec, MAX_BRANCHES};
use self::whitening::Whitening;
use super::config::Modulation;

/// The data and the parity of a whole Reed–Solomon code word.
pub(crate) const RS_DATA_BYTES: usize = 223;
pub(crate) const RS_PARITY_BYTES: usize = 32;

/// A frame format that can work. [`FrameFormat::from_parts`] makes one.
///
/// A frame is a sync word and a message. The message is the length field, the payload and the CRC, high
/// bits first. It then passes Reed–Solomon, whitening, precoding and the inner code, in that order,
/// except that an LDPC code's words are whitened after it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FrameFormat {
    /// Frames take these in turn. All have one length, and there are several only if they are coded.
    pub(crate) sync_words: Vec<Vec<u8>>,
    pub(crate) sync_coding: SyncCoding,
    /// With a length field, the most.
    pub(crate) payload_bits: usize,
    /// The width of the field that counts the payload's bytes, or 0.
    pub(crate) length_bits: usize,
    pub(crate) crc: Option<Crc>,
    pub(crate) crc_start: CrcStart,
    pub(crate) reed_solomon: Option<Basis>,
    /// Byte i belongs to Reed–Solomon word i modulo this depth.
    pub(crate) interleaving: usize,
    pub(crate) whitening: Option<Whitening>,
    pub(crate) precoding: Precoding,
    pub(crate) fec: Fec,
    /// The most Viterbi paths that are checked for one frame.
    pub(crate) list_size: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum SyncCoding {
    /// The sync word goes ahead of a code that starts at zero and ends in a tail.
    Uncoded,
    /// The sync word passes the precoder and the encoder, which never restart.
    Coded,
}

/// The first thing that the CRC covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum CrcStart {
    Message,
    SyncWord,
}

/// How bytes stand for the symbols of CCSDS's Reed–Solomon code.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Basis {
    Dual,
    Conventional,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub(crate) enum Precoding {
    None,
    /// A 1 changes the level.
    #[strum(to_string = "nrzm", serialize = "nrz-m")]
    Nrzm,
}

impl FrameFormat {
    /// The payload's length or, with a length field, the longest. Zeros fill a last, partial byte.
    pub fn payload_bytes(&self) -> usize {
        self.payload_bits.div_ceil(8)
    }

    /// Whether the sync word lies inside a code that never ends.
    pub(crate) fn is_endless(&self) -> bool {
        self.sync_coding == SyncCoding::Coded
    }

    pub(crate) fn sync_bits(&self) -> usize {
        self.sync_words[0].len()
    }

    /// Whether a payload may be so long.
    pub(crate) fn allows(&self, payload_bytes: usize) -> bool {
        let most = self.payload_bytes();
        (if self.length_bits > 0 { 1 } else { most }..=most).contains(&payload_bytes)
    }

    /// The bits of the length field and the payload.
    pub(crate) fn data_bits(&self, payload_bytes: usize) -> usize {
        self.length_bits + self.payload_bits.min(8 * payload_bytes)
    }

    /// Those and the CRC's.
    pub(crate) fn checked_bits(&self, payload_bytes: usize) -> usize {
        self.data_bits(payload_bytes) + self.crc.map_or(0, Crc::width)
    }

    /// The bits that enter the inner code. Zeros fill the last byte ahead of Reed–Solomon's parity.
    pub(crate) fn message_bits(&self, payload_bytes: usize) -> usize {
        let bits = self.checked_bits(payload_bytes);
        match self.reed_solomon {
            Some(_) => bits.next_multiple_of(8) + 8 * RS_PARITY_BYTES * self.interleaving,
            None => bits,
        }
    }

    /// The symbols of a whole frame. An endless code may send one more or less.
    pub(crate) fn symbols(&self, payload_bytes: usize, modulation: Modulation) -> usize {
        let bits = match &self.fec {
            Fec::Convolutional(code) if self.is_endless() => {
                code.channel_bits((self.sync_bits() + self.message_bits(payload_bytes)) as u64) as usize
            }
            _ => self.sync_bits() + self.coded_bits(payload_bytes),
        };
        bits.div_ceil(modulation.bits_per_symbol())
    }

    /// The channel bits after an uncoded sync word, with the tail or the fill of the last LDPC word.
    pub(crate) fn coded_bits(&self, payload_bytes: usize) -> usize {
        let bits = self.message_bits(payload_bytes);
        match &self.fec {
            Fec::Convolutional(code) => code.channel_bits((bits + code.memory) as u64) as usize,
            Fec::Ldpc(code) => bits.div_ceil(code.k()) * code.n(),
        }
    }
}
