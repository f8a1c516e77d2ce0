//! Text of any length as lines of bounded length, in any of the encodings that editors write.

use std::io::{self, BufRead, BufReader};

use crate::settings::text::{Width, narrow, utf16};
use crate::tools::source::peek::Peek;

/// A longer line comes in pieces, which end between numbers.
pub(super) const PIECE_BYTES: usize = 1 << 16;

/// As UTF-8 with plain minus signs. Whatever else is not ASCII cannot be part of a number.
pub(super) fn decode(width: Width, bytes: &[u8]) -> String {
    let text = match width {
        // Windows's code pages have µ at this place.
        Width::Bytes if bytes.contains(&0xB5) && str::from_utf8(bytes).is_err() => bytes
            .iter()
            .map(|&byte| if byte < 0x80 || byte == 0xB5 { byte.into() } else { char::REPLACEMENT_CHARACTER })
            .collect(),
        Width::Bytes => String::from_utf8_lossy(bytes).into_owned(),
        Width::Units(low) => utf16(bytes, low).map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect(),
    };
    if text.is_ascii() {
        text
    } else {
        text.chars().filter(|c| !"\u{FEFF}\u{200B}".contains(*c)).map(narrow).collect()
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
                        if bytes.len() >= PIECE_BYTES && ends_number(self.width, &bytes) =>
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
        Ok((!bytes.is_empty()).then(|| Line { number, text: decode(self.width, &bytes), open }))
    }
}

/// Whether the separator that ends these bytes is not inside a number such as `1 + 2i`.
fn ends_number(width: Width, bytes: &[u8]) -> bool {
    let tail = decode(width, &bytes[bytes.len() - PIECE_BYTES / 256..]);
    !tail.ends_with(' ') || !tail.contains(['i', 'j']) || tail.trim_end().ends_with(['i', 'j', ')'])
}
