//! The limits of a frame format, and the parts that do not go together.

use super::{CrcStart, Fec, FrameFormat, RS_DATA_BYTES};
use crate::settings::config::{ConfigError, MAX_SYNC_BITS, Modulation};

pub(super) const MAX_PAYLOAD_BYTES: usize = 2048;
pub(super) const MAX_INTERLEAVING: usize = 8;
pub(super) const MAX_LIST_SIZE: usize = 256;
const MIN_SYNC_BITS: usize = 8;
/// A coded sync word is searched for in one machine word.
const MAX_CODED_SYNC_BITS: usize = u64::BITS as usize;
const MAX_SYNC_WORDS: usize = 8;

fn require(holds: bool, field: &str, problem: impl Into<String>) -> Result<(), ConfigError> {
    if holds { Ok(()) } else { Err(ConfigError::new(field, problem)) }
}

impl FrameFormat {
    /// Refuses a modulation whose symbols an uncoded sync word does not fill.
    pub(crate) fn check_modulation(&self, modulation: Modulation) -> Result<(), ConfigError> {
        require(
            self.is_endless() || self.sync_bits().is_multiple_of(modulation.bits_per_symbol()),
            "sync_word",
            format!("has {} bits; {modulation} needs an even number", self.sync_bits()),
        )
    }

    /// The most payload bytes that each limiting part allows, and how to get more.
    pub(super) fn payload_limits(&self) -> impl Iterator<Item = (usize, &'static str)> {
        let counted = (self.length_bits > 0).then(|| ((1 << self.length_bits) - 1, "a wider length field"));
        let room = RS_DATA_BYTES * self.interleaving - self.checked_bits(0).div_ceil(8);
        counted.into_iter().chain(self.reed_solomon.map(|_| (room, "deeper Reed–Solomon interleaving")))
    }

    pub(super) fn validate(&self) -> Result<(), ConfigError> {
        self.validate_sync_words()?;
        self.validate_payload()?;
        self.validate_check()?;
        let bytes = self.payload_bytes();
        let is_ldpc = matches!(self.fec, Fec::Ldpc(_));
        require(!(is_ldpc && self.is_endless()), "sync_coding", "an LDPC code ends; use uncoded")?;
        require(!is_ldpc || self.list_size == 1, "list_size", "an LDPC code has no list; leave it out")?;
        let whitened = if is_ldpc { self.coded_bits(bytes) } else { self.message_bits(bytes) };
        let limit = self.whitening.as_ref().and_then(|whitening| whitening.limit()).unwrap_or(whitened);
        require(whitened <= limit, "whitening", format!("covers {limit} bits; use a shorter payload"))
    }

    fn validate_sync_words(&self) -> Result<(), ConfigError> {
        let (words, bits) = (&self.sync_words, self.sync_bits());
        let require = |holds, problem: &str| require(holds, "sync_word", problem);
        let most = if self.is_endless() { MAX_CODED_SYNC_BITS } else { MAX_SYNC_BITS };
        require(
            (MIN_SYNC_BITS..=most).contains(&bits),
            &format!("has {bits} bits; use {MIN_SYNC_BITS} to {most}, and better at least 32"),
        )?;
        require(words.len() == 1 || self.is_endless(), "only coded sync words can rotate; give one")?;
        require(
            words.len() <= MAX_SYNC_WORDS && words.iter().all(|word| word.len() == bits),
            &format!("give at most {MAX_SYNC_WORDS} words, all of one length"),
        )
    }

    fn validate_payload(&self) -> Result<(), ConfigError> {
        let bytes = self.payload_bytes();
        require(
            self.payload_bits.is_multiple_of(8) || self.length_bits == 0 && self.reed_solomon.is_none(),
            "payload_bits",
            "a length field and Reed–Solomon need whole bytes; use a multiple of 8",
        )?;
        self.payload_limits().try_for_each(|(most, remedy)| {
            require(
                bytes <= most,
                "payload_bytes",
                format!("{bytes} do not fit; use at most {most}, or {remedy}"),
            )
        })
    }

    fn validate_check(&self) -> Result<(), ConfigError> {
        let has_reed_solomon = self.reed_solomon.is_some();
        require(
            has_reed_solomon || self.interleaving == 1,
            "interleaving",
            "needs Reed–Solomon; leave it out",
        )?;
        let Some(crc) = self.crc else {
            require(
                has_reed_solomon,
                "crc",
                "nothing would tell frames from noise; give a CRC or Reed–Solomon",
            )?;
            return require(self.crc_start == CrcStart::Message, "crc_start", "needs a CRC; use message");
        };
        let sync_bits = if self.crc_start == CrcStart::SyncWord { self.sync_bits() } else { 0 };
        // Zeros ahead of the bits make up whole bytes, and leave only such a CRC as it is.
        let takes_any_bits = crc.algorithm.init == 0 && !crc.algorithm.refin;
        require(
            takes_any_bits || (sync_bits + self.payload_bits).is_multiple_of(8),
            "crc",
            format!("{crc} needs whole bytes; cover those, or use an unreflected CRC that starts from zero"),
        )
    }
}
