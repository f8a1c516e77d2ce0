//! Payloads to channel bits.

use labrador_ldpc::LDPCCode;

use super::convolutional::ConvolutionalCodec;
use super::ldpc;
use super::message::MessageCodec;
use crate::settings::config::ConfigError;
use crate::settings::frame::{Fec, FrameFormat};

pub(super) enum InnerCode {
    Convolutional(ConvolutionalCodec),
    Ldpc(LDPCCode),
}

/// Holds no more than one frame at a time.
pub(crate) struct Encoder {
    pub(super) message: MessageCodec,
    pub(super) inner: InnerCode,
    endless: EndlessState,
}

/// What an endless code carries from frame to frame.
#[derive(Default)]
struct EndlessState {
    word: usize,
    level: u8,
    register: usize,
    step: u64,
}

impl Encoder {
    pub(crate) fn new(format: &FrameFormat) -> Self {
        let inner = match &format.fec {
            Fec::Convolutional(code) => InnerCode::Convolutional(ConvolutionalCodec::new(code)),
            Fec::Ldpc(code) => InnerCode::Ldpc(*code),
        };
        Self { message: MessageCodec::new(format), inner, endless: EndlessState::default() }
    }

    /// The channel bits of the next frame, from its sync word on. A refused payload changes nothing.
    pub(crate) fn encode(&mut self, payload: &[u8]) -> Result<Vec<u8>, ConfigError> {
        self.check(payload)?;
        let (format, word) = (&self.message.format, self.endless.word);
        let mut bits = format.sync_words[word].clone();
        if !format.is_endless() {
            bits.extend(self.terminated(payload));
            return Ok(bits);
        }
        self.endless.word = (word + 1) % format.sync_words.len();
        bits.extend(self.message.build(payload, word));
        Ok(self.run_on(bits))
    }

    /// What an endless code sends after its last frame, so that the last bits are as safe as the others.
    pub(crate) fn finish(mut self) -> Vec<u8> {
        match &self.inner {
            InnerCode::Convolutional(codec) if self.endless.step > 0 => {
                self.run_on(vec![0; codec.code.memory])
            }
            _ => Vec::new(),
        }
    }

    /// The channel bits after an uncoded sync word.
    pub(super) fn terminated(&mut self, payload: &[u8]) -> Vec<u8> {
        let mut bits = self.message.build(payload, 0);
        self.message.precode(&mut bits, 0);
        match &self.inner {
            InnerCode::Convolutional(codec) => {
                bits.resize(bits.len() + codec.code.memory, 0);
                codec.encode(&bits, 0, &mut 0)
            }
            InnerCode::Ldpc(code) => ldpc::encode(*code, &self.message.format, &bits),
        }
    }

    fn run_on(&mut self, mut bits: Vec<u8>) -> Vec<u8> {
        let InnerCode::Convolutional(codec) = &self.inner else {
            unreachable!("an LDPC code is never endless")
        };
        let EndlessState { level, register, step, .. } = &mut self.endless;
        *level = self.message.precode(&mut bits, *level);
        let sent = codec.encode(&bits, *step, register);
        *step += bits.len() as u64;
        sent
    }

    fn check(&self, payload: &[u8]) -> Result<(), ConfigError> {
        let format = &self.message.format;
        let (most, spare) = (format.payload_bytes(), format.payload_bits.wrapping_neg() % 8);
        let problem = if !format.allows(payload.len()) {
            let least = if format.length_bits > 0 { "1 to " } else { "" };
            format!("has {} bytes; the frame takes {least}{most}", payload.len())
        } else if payload.last().is_some_and(|last| (last.trailing_zeros() as usize) < spare) {
            format!("the frame takes {} bits; make the last {spare} zero", format.payload_bits)
        } else {
            return Ok(());
        };
        Err(ConfigError::new("payload", problem))
    }
}
