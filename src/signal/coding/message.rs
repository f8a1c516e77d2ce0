//! All between the payload and the inner code: length field, CRC, Reed–Solomon, whitening and precoding.

use super::reed_solomon::ReedSolomon;
use super::{number, pack, unpack};
use crate::settings::frame::{CrcStart, Fec, FrameFormat, Precoding};

/// A payload whose check holds.
pub(super) struct Checked {
    pub payload: Vec<u8>,
    pub corrected_bytes: usize,
}

/// `word` is always the index of the frame's sync word.
pub(super) struct MessageCodec {
    pub format: FrameFormat,
    crc: Option<Box<crc::Crc<u128>>>,
    reed_solomon: Option<ReedSolomon>,
}

impl MessageCodec {
    pub(super) fn new(format: &FrameFormat) -> Self {
        Self {
            format: format.clone(),
            crc: format.crc.map(|crc| Box::new(crc::Crc::<u128>::new(crc.algorithm))),
            reed_solomon: format.reed_solomon.map(|basis| ReedSolomon::new(basis, format.interleaving)),
        }
    }

    /// The message's bits, ahead of the precoder.
    pub(super) fn build(&mut self, payload: &[u8], word: usize) -> Vec<u8> {
        let length = (payload.len() as u16).to_be_bytes();
        let mut bits = unpack(&[&length[length.len() - self.format.length_bits / 8..], payload].concat());
        bits.truncate(self.format.data_bits(payload.len()));
        bits.extend(self.crc_bits(&bits, word));
        if let Some(reed_solomon) = &mut self.reed_solomon {
            let mut block = pack(&bits);
            reed_solomon.encode(&mut block);
            bits = unpack(&block);
        }
        self.whiten(&mut bits);
        bits
    }

    /// The payload's bytes, by the message's first bits.
    pub(super) fn payload_bytes(&self, bits: &[u8]) -> Option<usize> {
        if self.format.length_bits == 0 {
            return Some(self.format.payload_bytes());
        }
        let mut field = bits.get(..self.format.length_bits)?.to_vec();
        self.whiten(&mut field);
        Some(number(&field) as usize).filter(|&bytes| self.format.allows(bytes))
    }

    /// Undoes `build`.
    pub(super) fn check(&mut self, mut bits: Vec<u8>, payload_bytes: usize, word: usize) -> Option<Checked> {
        self.whiten(&mut bits);
        let mut corrected_bytes = 0;
        if let Some(reed_solomon) = &mut self.reed_solomon {
            let mut block = pack(&bits);
            corrected_bytes = reed_solomon.correct(&mut block)?;
            bits = unpack(&block);
        }
        let (data, rest) = bits.split_at(self.format.data_bits(payload_bytes));
        let (field, payload) = data.split_at(self.format.length_bits);
        let has_length = field.is_empty() || number(field) == payload_bytes as u64;
        (has_length && rest.starts_with(&self.crc_bits(data, word)))
            .then(|| Checked { payload: pack(payload), corrected_bytes })
    }

    /// NRZ-M, if the format has it: out[n] = out[n − 1] ⊕ in[n]. Returns the last level.
    pub(super) fn precode(&self, bits: &mut [u8], mut level: u8) -> u8 {
        if self.format.precoding == Precoding::Nrzm {
            for bit in bits {
                level ^= *bit;
                *bit = level;
            }
        }
        level
    }

    /// Undoes `precode`, given the level ahead of the bits.
    pub(super) fn unprecode(&self, bits: &[u8], level: u8) -> Vec<u8> {
        match self.format.precoding {
            Precoding::Nrzm => [&[level], bits].concat().windows(2).map(|pair| pair[0] ^ pair[1]).collect(),
            Precoding::None => bits.to_vec(),
        }
    }

    fn crc_bits(&self, data: &[u8], word: usize) -> Vec<u8> {
        let (Some(crc), Some(table)) = (self.format.crc, &self.crc) else { return Vec::new() };
        let sync_word = match self.format.crc_start {
            CrcStart::SyncWord => &self.format.sync_words[word][..],
            CrcStart::Message => &[],
        };
        let fill = (sync_word.len() + data.len()).wrapping_neg() % 8;
        let value = table.checksum(&pack(&[&[0; 8][..fill], sync_word, data].concat()));
        if crc.low_byte_first {
            unpack(&value.to_le_bytes()[..crc.width() / 8])
        } else {
            (0..crc.width()).rev().map(|k| (value >> k) as u8 & 1).collect()
        }
    }

    fn whiten(&self, bits: &mut [u8]) {
        if let (Some(whitening), Fec::Convolutional(_)) = (&self.format.whitening, &self.format.fec) {
            bits.iter_mut().zip(whitening.bits()).for_each(|(bit, added)| *bit ^= added);
        }
    }
}
