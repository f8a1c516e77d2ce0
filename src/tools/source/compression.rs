//! Compressed input, inflated as it is read.

use std::io::{self, BufRead, Read};

use ruzstd::decoding::errors::FrameDecoderError;
use ruzstd::decoding::{FrameDecoder, StreamingDecoder};
use strum::{Display, VariantArray};

use super::input::Input;
use super::peek::{Peek, Stream};

/// Four times the dictionary of `xz -9`, and twice the window of `zstd --long`.
const MAX_WINDOW_MIB: u32 = 256;
/// The most of a pipe that is held to see what it inflates to.
const MAX_TRIAL_BYTES: usize = 16 << 20;
const SIGNATURE_BYTES: usize = 8;

#[derive(Clone, Copy, Debug, Display, VariantArray)]
#[strum(serialize_all = "lowercase")]
pub(super) enum Compression {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
}

/// Why compressed data ends early. What came before is of use.
#[derive(Debug, thiserror::Error)]
pub(super) enum Stop {
    #[error("is truncated or damaged: {0}")]
    Damaged(String),
    #[error("something else follows its {0} data, and is not read")]
    Followed(Compression),
}

/// Compressed data that may be sound, but that is not inflated here.
#[derive(Debug, thiserror::Error)]
#[error("it needs {0}; inflate it with {1}, and pipe that in")]
struct Unsupported(String, &'static str);

impl Compression {
    pub(super) fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1F, 0x8B, 8, ..0x20, ..] => Some(Self::Gzip),
            [b'B', b'Z', b'h', b'1'..=b'9', b'1' | 0x17, b'A' | b'r', ..] => Some(Self::Bzip2),
            [0xFD, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            [0x28, 0xB5, 0x2F, 0xFD, ..] | [0x50..=0x5F, 0x2A, 0x4D, 0x18, ..] => Some(Self::Zstd),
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

    pub(super) fn inflate(self, Input { mut name, stream, stored, .. }: Input) -> Input {
        if name.extension().is_some_and(|it| it.eq_ignore_ascii_case(self.extension())) {
            name.set_extension("");
        }
        let stored = stored.map(|stored| stored.decoded(move |stream| self.decoder(stream)));
        Input { name, stream: Peek::new(self.decoder(Box::new(stream))), stored, inflated: true }
    }

    /// The first `count` bytes that the stream inflates to, or fewer. It consumes nothing.
    pub(super) fn preview(self, stream: &mut Peek, count: usize) -> io::Result<Vec<u8>> {
        let mut wanted = count;
        loop {
            let (given, mut start) = (stream.peek(wanted)?.to_vec(), Vec::new());
            let is_last = given.len() < wanted || wanted >= MAX_TRIAL_BYTES;
            // The data is cut, so an error says nothing.
            let _ = self.decoder(Box::new(io::Cursor::new(given))).take(count as u64).read_to_end(&mut start);
            if start.len() == count || is_last {
                return Ok(start);
            }
            wanted *= 2;
        }
    }

    fn decoder(self, stream: Stream) -> Stream {
        let between = Some(Peek::new(io::BufReader::new(stream)));
        Box::new(Guarded(Box::new(Members { compression: self, between, member: None })))
    }

    fn window_too_large(self) -> io::Error {
        let command = if matches!(self, Self::Zstd) { "zstd -dc --long=31" } else { "xz -dc" };
        io::Error::other(Unsupported(format!("a window of over {MAX_WINDOW_MIB} MiB"), command))
    }
}

/// A variable of a MAT-file.
pub(super) fn zlib(stream: Stream) -> Stream {
    Box::new(Guarded(Box::new(flate2::read::ZlibDecoder::new(stream))))
}

/// A member of a zip archive, which must inflate to this checksum.
pub(super) fn zip_member(stream: Stream, deflated: bool, checksum: u32) -> Stream {
    let stream = if deflated { Box::new(flate2::read::DeflateDecoder::new(stream)) } else { stream };
    Box::new(Guarded(Box::new(Checked { stream: flate2::CrcReader::new(stream), checksum })))
}

/// Marks a decoder's own errors as [`Stop::Damaged`].
struct Guarded(Stream);

impl Read for Guarded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.raw_os_error() {
            None if error.get_ref().is_none_or(|inner| !inner.is::<Stop>() && !inner.is::<Unsupported>()) => {
                io::Error::other(Stop::Damaged(error.to_string()))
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

/// One run of compressed data, with its own header and checksum.
enum Member {
    Gzip(flate2::bufread::GzDecoder<Peek>),
    Bzip2(bzip2::bufread::BzDecoder<Peek>),
    Xz(Box<lzma_rust2::XzReader<Peek>>),
    Zstd(Box<StreamingDecoder<Peek, FrameDecoder>>),
}

impl Member {
    fn open(compression: Compression, input: Peek) -> io::Result<Self> {
        Ok(match compression {
            Compression::Gzip => Self::Gzip(flate2::bufread::GzDecoder::new(input)),
            Compression::Bzip2 => Self::Bzip2(bzip2::bufread::BzDecoder::new(input)),
            // The decoder's own tables come on top of the window.
            Compression::Xz => Self::Xz(Box::new(lzma_rust2::XzReader::new_mem_limit(
                input,
                false,
                (MAX_WINDOW_MIB + 1) << 10,
            ))),
            Compression::Zstd => {
                let frame =
                    StreamingDecoder::new_with_max_window_size(input, u64::from(MAX_WINDOW_MIB) << 20);
                Self::Zstd(Box::new(frame.map_err(|error| match error {
                    FrameDecoderError::WindowSizeTooBig { .. } => compression.window_too_large(),
                    FrameDecoderError::DictNotProvided { .. } => {
                        io::Error::other(Unsupported("a dictionary".into(), "zstd -dc -D DICTIONARY"))
                    }
                    _ => io::Error::other(error),
                })?))
            }
        })
    }

    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Gzip(decoder) => decoder.read(buffer),
            Self::Bzip2(decoder) => decoder.read(buffer),
            Self::Xz(decoder) => decoder.read(buffer).map_err(|error| match error.kind() {
                io::ErrorKind::OutOfMemory => Compression::Xz.window_too_large(),
                _ => error,
            }),
            Self::Zstd(decoder) => decoder.read(buffer),
        }
    }

    /// What follows it.
    fn finish(self) -> io::Result<Peek> {
        Ok(match self {
            Self::Gzip(decoder) => decoder.into_inner(),
            Self::Bzip2(decoder) => decoder.into_inner(),
            Self::Xz(decoder) => decoder.into_inner(),
            // The crate leaves the checksum to its caller.
            Self::Zstd(decoder) => {
                let (input, frame) = decoder.into_parts();
                if frame
                    .get_checksum_from_data()
                    .is_some_and(|it| Some(it) != frame.get_calculated_checksum())
                {
                    return Err(wrong_checksum());
                }
                input
            }
        })
    }
}

/// Members end to end, as parallel compressors write them, and the zeros that fill a device's last block.
struct Members {
    compression: Compression,
    between: Option<Peek>,
    member: Option<Member>,
}

impl Read for Members {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !buffer.is_empty() {
            if let Some(bytes @ 1..) = self.member.as_mut().map(|member| member.read(buffer)).transpose()? {
                return Ok(bytes);
            }
            let finished = self.member.take().map(Member::finish).transpose()?;
            let Some(mut input) = finished.or(self.between.take()) else { break };
            while let zeros @ 1.. = input.fill_buf()?.iter().take_while(|&&byte| byte == 0).count() {
                input.consume(zeros);
            }
            match *input.peek(SIGNATURE_BYTES)? {
                [] => break,
                // A zstd frame that is to be skipped, and its size.
                [0x50..=0x5F, 0x2A, 0x4D, 0x18, a, b, c, d] => {
                    input.skip(8 + u64::from(u32::from_le_bytes([a, b, c, d])))?;
                    self.between = Some(input);
                }
                ref start => {
                    let next =
                        Compression::of(start).ok_or(io::Error::other(Stop::Followed(self.compression)))?;
                    self.member = Some(Member::open(next, input)?);
                }
            }
        }
        Ok(0)
    }
}
