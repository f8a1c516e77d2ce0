//! CCSDS's Reed–Solomon (255, 223), shortened and interleaved.

use fec::reed_solomon::ccsds::{conv_to_dual, dual_to_conv};
use fec::{RsDecoder, RsEncoder};

use crate::settings::frame::{Basis, RS_DATA_BYTES, RS_PARITY_BYTES};

pub(super) struct ReedSolomon {
    encoder: RsEncoder,
    decoder: RsDecoder,
    basis: Basis,
    depth: usize,
}

impl ReedSolomon {
    pub(super) fn new(basis: Basis, depth: usize) -> Self {
        Self { encoder: RsEncoder::new_ccsds(), decoder: RsDecoder::new_ccsds(), basis, depth }
    }

    /// Appends the parity.
    pub(super) fn encode(&mut self, block: &mut Vec<u8>) {
        block.resize(block.len() + RS_PARITY_BYTES * self.depth, 0);
        for index in 0..self.depth {
            let word = self.read(block, index);
            let word = self.code_word(&word[..word.len() - RS_PARITY_BYTES]);
            self.write(block, index, &word);
        }
    }

    /// Corrects a block with its parity, and counts the bytes that changed.
    pub(super) fn correct(&mut self, block: &mut [u8]) -> Option<usize> {
        (0..self.depth).map(|index| self.correct_word(block, index)).sum()
    }

    fn correct_word(&mut self, block: &mut [u8], index: usize) -> Option<usize> {
        let received = self.read(block, index);
        let mut data = vec![0; received.len() - RS_PARITY_BYTES];
        if self.decoder.decode(&received, &mut data).ok()? == 0 {
            return Some(0);
        }
        // The decoder also accepts errors among the bytes that shortening left out.
        let word = self.code_word(&data);
        let changed = word.iter().zip(&received).filter(|(a, b)| a != b).count();
        self.write(block, index, &word);
        (changed <= RS_PARITY_BYTES / 2).then_some(changed)
    }

    fn code_word(&mut self, data: &[u8]) -> Vec<u8> {
        let mut word = vec![0; RS_DATA_BYTES + RS_PARITY_BYTES];
        self.encoder.encode(data, &mut word).expect("the format limits the data");
        word.truncate(data.len() + RS_PARITY_BYTES);
        word
    }

    /// One word of the block, in the conventional basis.
    fn read(&self, block: &[u8], index: usize) -> Vec<u8> {
        let bytes = block[index..].iter().step_by(self.depth);
        bytes.map(|&byte| if self.basis == Basis::Dual { dual_to_conv(byte) } else { byte }).collect()
    }

    fn write(&self, block: &mut [u8], index: usize, word: &[u8]) {
        for (byte, &symbol) in block[index..].iter_mut().step_by(self.depth).zip(word) {
            *byte = if self.basis == Basis::Dual { conv_to_dual(symbol) } else { symbol };
        }
    }
}
