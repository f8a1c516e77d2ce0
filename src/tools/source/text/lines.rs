//! Text of any length as lines of bounded length, in any of the encodings that editors write.

use std::io::{self, BufRead, BufReader};

use crate::settings::text::narrow;
use crate::tools::source::peek::Peek;

/// A longer line comes in pieces, which end between numbers.
pub(super) const PIECE_BYTES: usize = 1 << 16;

#[derive(Clone, Copy)]
pub(super) enum Width {
    Bytes,
    /// UTF-16, and the place of each unit's low byte.
    Units(usize),
}

impl Width {
    pub(super) fn of(start: &[u8]) -> Self {
        match start {
            [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => Self::Units(0),
            [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => Self::Units(1),
            _ => Self::Bytes,
        }
    }

    /// As UTF-8 with plain minus signs. Whatever else is not ASCII cannot be part of a number.
    pub(super) fn decode(self, bytes: &[u8]) -> String {
        let text = match self {
            Self::Bytes => String::from_utf8_lossy(bytes).into_owned(),
            Self::Units(low) => {
                let units =
                    bytes.as_chunks::<2>().0.iter().map(|it| u16::from_le_bytes([it[low], it[1 - low]]));
                char::decode_utf16(units).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
            }
        };
        if text.is_ascii() {
            text
        } else {
            text.chars().filter(|c| !"\u{FEFF}\u{200B}".contains(*c)).map(narrow).collect()
        }
    }
}

pub(super) struct Line {
    pub number: u64,
    pub text: String,
    /// The input ends here, without a line end.
    pub open: bool,
}

pub(super) struct Lines {
    input: BufReader<Peek>,
    width: Width,
    number: u64,
    after_return: bool,
}

impl Lines {
    pub(super) fn new(mut input: Peek) -> io::Result<Self> {
        let width = Width::of(input.peek(2)?);
        Ok(Self {
            input: BufReader::with_capacity(PIECE_BYTES, input),
            width,
            number: 1,
            after_return: false,
        })
    }

    pub(super) fn next(&mut self) -> io::Result<Option<Line>> {
        let (mut bytes, number) = (Vec::new(), self.number);
        let open = loop {
            let available = self.input.fill_buf()?;
            if available.is_empty() {
                break true;
            }
            let (mut used, mut end) = (0, None);
            for &byte in available {
                used += 1;
                bytes.push(byte);
                let (unit, size) = match (self.width, &bytes[..]) {
                    (Width::Bytes, _) => (byte, 1),
                    (Width::Units(0), &[.., unit, 0]) | (Width::Units(1), &[.., 0, unit])
                        if bytes.len() % 2 == 0 =>
                    {
                        (unit, 2)
                    }
                    _ => continue,
                };
                match (unit, std::mem::replace(&mut self.after_return, unit == b'\r')) {
                    (b'\n', true) => bytes.truncate(bytes.len() - size),
                    (b'\r' | b'\n', _) => end = Some(1),
                    (b',' | b';' | b'\t' | b' ', _)
                        if bytes.len() >= PIECE_BYTES && self.width.ends_number(&bytes) =>
                    {
                        end = Some(0)
                    }
                    _ => {}
                }
                if end.is_some() {
                    break;
                }
            }
            self.input.consume(used);
            if let Some(lines) = end {
                self.number += lines;
                break false;
            }
            if bytes.len() > 4 * PIECE_BYTES {
                return Err(io::Error::other(format!(
                    "line {number} has no commas or spaces between its numbers"
                )));
            }
        };
        Ok((!bytes.is_empty()).then(|| Line { number, text: self.width.decode(&bytes), open }))
    }
}

impl Width {
    /// Whether the separator that ends these bytes is not inside a number such as `1 + 2i`.
    fn ends_number(self, bytes: &[u8]) -> bool {
        let tail = self.decode(&bytes[bytes.len() - PIECE_BYTES / 256..]);
        !tail.ends_with(' ') || !tail.contains(['i', 'j']) || tail.trim_end().ends_with(['i', 'j', ')'])
    }
}
