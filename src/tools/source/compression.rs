//! Compressed input, inflated as it is read.

use std::io::{self, Read};

use ruzstd::decoding::{FrameDecoder, StreamingDecoder};
use strum::{Display, VariantArray};

use super::input::Input;
use super::peek::{Peek, Stream};

/// Twice the dictionary of `xz -9`, and the largest window of `zstd --long`.
const MAX_DICTIONARY_KIB: u32 = 128 << 10;

#[derive(Clone, Copy, Debug, Display, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Compression {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
}

/// Compressed data that stops short or fails its checksum. What came before it is of use.
#[derive(Debug, thiserror::Error)]
#[error("is truncated or damaged: {0}")]
pub(super) struct Damaged(String);

impl Compression {
    pub(super) fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1F, 0x8B, 8, ..0x20, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1' | 0x17, b'A' | b'r', ..] => Some(Self::Bzip2),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    pub(super) fn extension(self) -> &'static str {
        match self {
            Self::Gzip => "gz",
            Self::Bzip2 => "bz2",
            Self::Xz => "xz",
            Self::Zstd => "zst",
        }
    }

    pub(super) fn inflate(self, Input { mut name, stream, stored }: Input) -> Input {
        if name.extension().is_some_and(|it| it.eq_ignore_ascii_case(self.extension())) {
            name.set_extension("");
        }
        let stored = stored.map(|stored| stored.decoded(move |stream| self.decoder(stream)));
        Input { name, stream: Peek::new(self.decoder(Box::new(stream))), stored }
    }

    /// Each also reads files that were joined end to end, as parallel compressors write them.
    fn decoder(self, stream: Stream) -> Stream {
        let buffered = io::BufReader::new(stream);
        Box::new(Guarded(match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(buffered)),
            Self::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(buffered)),
            Self::Xz => Box::new(lzma_rust2::XzReader::new_mem_limit(buffered, true, MAX_DICTIONARY_KIB)),
            Self::Zstd => Box::new(Zstd { input: Some(Peek::new(buffered)), frame: None }),
        }))
    }
}

/// A member of a zip archive, which must inflate to this checksum.
pub(super) fn zip_member(stream: Stream, deflated: bool, checksum: u32) -> Stream {
    let stream = if deflated { Box::new(flate2::read::DeflateDecoder::new(stream)) } else { stream };
    Box::new(Guarded(Box::new(Checked { stream: flate2::CrcReader::new(stream), checksum })))
}

/// Marks a decoder's own errors as [`Damaged`].
struct Guarded(Stream);

impl Read for Guarded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.raw_os_error() {
            None if error.get_ref().is_none_or(|inner| !inner.is::<Damaged>()) => {
                io::Error::other(Damaged(error.to_string()))
            }
            _ => error,
        })
    }
}

struct Checked {
    stream: flate2::CrcReader<Stream>,
    checksum: u32,
}

impl Read for Checked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.stream.read(buffer)? {
            0 if !buffer.is_empty() && self.stream.crc().sum() != self.checksum => Err(wrong_checksum()),
            bytes => Ok(bytes),
        }
    }
}

fn wrong_checksum() -> io::Error {
    io::Error::other("its checksum is wrong")
}

/// The crate reads one frame, and leaves its checksum to the caller.
struct Zstd {
    /// The input between frames.
    input: Option<Peek>,
    frame: Option<StreamingDecoder<Peek, FrameDecoder>>,
}

impl Read for Zstd {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !buffer.is_empty() {
            if let Some(bytes @ 1..) = self.frame.as_mut().map(|frame| frame.read(buffer)).transpose()? {
                return Ok(bytes);
            }
            if let Some((input, decoder)) = self.frame.take().map(StreamingDecoder::into_parts) {
                let stated = decoder.get_checksum_from_data();
                if stated.is_some() && stated != decoder.get_calculated_checksum() {
                    return Err(wrong_checksum());
                }
                self.input = Some(input);
            }
            let Some(mut input) = self.input.take() else { break };
            match *input.peek(8)? {
                [] => break,
                // A frame that is to be skipped, and its size.
                [0x50..=0x5F, 0x2A, 0x4D, 0x18, a, b, c, d] => {
                    input.skip(8 + u64::from(u32::from_le_bytes([a, b, c, d])))?;
                    self.input = Some(input);
                }
                _ => self.frame = Some(StreamingDecoder::new(input).map_err(io::Error::other)?),
            }
        }
        Ok(0)
    }
}
