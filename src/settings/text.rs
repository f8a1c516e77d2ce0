//! Text files as people save them, and users' text as terminals should show it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

const MAX_FILE_BYTES: u64 = 64 << 20;

/// Why a file gave no text. The caller names the file.
#[derive(Debug, thiserror::Error)]
pub(crate) enum TextError {
    #[error(transparent)]
    Io(#[from] std::io::Error),
    #[error("it is over {} MiB; check that this is the right file", MAX_FILE_BYTES >> 20)]
    TooLarge,
    #[error("it is not text; check that this is the right file, and save it as UTF-8")]
    Binary,
    #[error("it must hold one token of visible ASCII characters, on one line")]
    NotAToken,
}

/// Reads a whole file and [`decode`]s it.
pub(crate) fn read(path: &Path) -> Result<String, TextError> {
    decode(&read_bytes(path)?)
}

/// Reads a bearer token, without the white space around it. No error quotes it.
pub(crate) fn read_token(path: &Path) -> Result<String, TextError> {
    let token = read(path)?.trim().to_owned();
    let visible = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
    if visible { Ok(token) } else { Err(TextError::NotAToken) }
}

/// Reads a whole file that is small enough to be text.
pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>, TextError> {
    read_all(File::open(path)?)
}

/// Reads to the end of an input that is small enough to be text.
pub(crate) fn read_all(input: impl Read) -> Result<Vec<u8>, TextError> {
    let mut bytes = Vec::new();
    input.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(TextError::TooLarge);
    }
    Ok(bytes)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n`.
///
/// Anything else without a zero byte is taken as Latin-1, which keeps the ASCII of any code page.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, TextError> {
    let text = match Width::of(bytes) {
        Width::Units(_) if bytes.len() % 2 == 1 => return Err(TextError::Binary),
        Width::Units(low) => utf16(bytes, low).collect::<Option<_>>().ok_or(TextError::Binary)?,
        Width::Bytes => {
            let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
            str::from_utf8(bytes)
                .map_or_else(|_| bytes.iter().map(|&b| char::from(b)).collect(), String::from)
        }
    };
    if text.contains('\0') {
        return Err(TextError::Binary);
    }
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}');
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}

/// What a text's characters are stored in.
#[derive(Clone, Copy)]
pub(crate) enum Width {
    Bytes,
    /// UTF-16, and the place of each unit's low byte.
    Units(usize),
}

impl Width {
    /// By a byte-order mark, or else by a first character that is ASCII.
    pub(crate) fn of(start: &[u8]) -> Self {
        match start {
            [0xFF, 0xFE, ..] | [1..=0x7F, 0, ..] => Self::Units(0),
            [0xFE, 0xFF, ..] | [0, 1..=0x7F, ..] => Self::Units(1),
            _ => Self::Bytes,
        }
    }
}

/// The characters of whole units whose `low` byte has this place; `None` for half of one.
pub(crate) fn utf16(bytes: &[u8], low: usize) -> impl Iterator<Item = Option<char>> {
    let units = bytes.as_chunks::<2>().0.iter().map(move |it| u16::from_le_bytes([it[low], it[1 - low]]));
    char::decode_utf16(units).map(Result::ok)
}

/// Whether the text starts with what a spreadsheet writes for a number that it lacks. That is no comment.
pub(crate) fn starts_with_cell_error(text: &str) -> bool {
    let starts = |error: &&str| text.get(..error.len()).is_some_and(|it| it.eq_ignore_ascii_case(error));
    ["#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?"].iter().any(starts)
}

/// The ASCII for a typographic minus sign, or for a full-width character as East Asian keyboards type it.
pub(crate) fn narrow(c: char) -> char {
    match c {
        '−' | '–' => '-',
        '！'..='～' => char::from((u32::from(c) - u32::from('！')) as u8 + b'!'),
        _ => c,
    }
}

/// Half of a complex number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    Real,
    Imaginary,
}

/// The part that a column's heading names, such as `I`, `Q (V)` or `real_part`.
pub(crate) fn part_named(heading: &str) -> Option<Part> {
    let heading = heading.to_lowercase().replace("in-phase", "i").replace("in phase", "i");
    heading.split(|c: char| !c.is_alphabetic()).find_map(|word| match word {
        "i" | "re" | "real" | "inphase" | "idata" => Some(Part::Real),
        "q" | "im" | "imag" | "imaginary" | "quadrature" | "qdata" => Some(Part::Imaginary),
        _ => None,
    })
}

/// Escapes the characters that would move a terminal's cursor or reorder its line.
pub(crate) fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        let reorders =
            matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FFFE}' | '\u{FFFF}');
        if c.is_control() || reorders {
            shown.extend(c.escape_default());
        } else {
            shown.push(c);
        }
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_reads_alike() {
        let wide = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        let files: [Vec<u8>; 8] = [
            "a é\nb\n".into(),
            "\u{FEFF}a é\r\nb\r\n".into(),
            "a é\rb\r".into(),
            b"a \xE9\nb\n".into(),
            wide("\u{FEFF}a é\r\nb\r\n", u16::to_le_bytes),
            wide("\u{FEFF}a é\nb\n", u16::to_be_bytes),
            wide("a é\nb\n", u16::to_le_bytes),
            wide("a é\nb\n", u16::to_be_bytes),
        ];
        for file in files {
            assert_eq!(decode(&file).unwrap(), "a é\nb\n", "{file:?}");
        }
    }

    #[test]
    fn samples_are_not_text() {
        assert!(matches!(decode(&[0, 0, 0x80, 0x3F]), Err(TextError::Binary)));
        assert!(matches!(decode(&[0xFF, 0xFE, b'1']), Err(TextError::Binary)));
    }

    #[test]
    fn control_characters_are_shown_not_obeyed() {
        assert_eq!(printable("é\x1b[2J\n"), "é\\u{1b}[2J\\n");
    }
}
