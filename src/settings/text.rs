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
    if !text.contains('\r') {
        return Ok(text.into());
    }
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
    // Each language has its own words, such as #DIV/0!, #WERT! and #NOM?.
    let cell = text.split([',', ';', '\t', ' ', '"', '\n', '|']).next().unwrap_or_default().to_uppercase();
    let Some(word) = cell.strip_prefix('#') else { return false };
    let is_word =
        |word: &str| word.len() > 2 && word.chars().all(|c| c.is_alphanumeric() || "/¡¿".contains(c));
    ["N/A", "NV", "N/D", "N/B", "Н/Д"].contains(&word) || word.strip_suffix(['!', '?']).is_some_and(is_word)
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

/// A name's words in lower case, parted also where a capital starts one, as in `rxReal` and `QData`.
fn words(name: &str) -> Vec<String> {
    let (letters, mut parted): (Vec<_>, _) = (name.chars().collect(), String::new());
    for (at, &c) in letters.iter().enumerate() {
        let is_lower = |at: usize| letters.get(at).is_some_and(|c| c.is_lowercase());
        if c.is_uppercase() && at > 0 && (is_lower(at - 1) || is_lower(at + 1)) {
            parted.push(' ');
        }
        parted.extend(c.to_lowercase());
    }
    parted.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).map(String::from).collect()
}

/// The part that a column's heading names, such as `I`, `Q (V)`, `real_part` or `Imaginärteil`.
pub(crate) fn part_named(heading: &str) -> Option<Part> {
    let spaced = format!(" {} ", words(heading).join(" ")).replace(" in phase ", " i ").replace(" i q ", " ");
    let part = |word: &str| {
        let stem = ["part", "teil", "data", "samples", "sample", "values", "value", "val", "channel", "ch"]
            .iter()
            .find_map(|noun| word.strip_suffix(noun).or(word.strip_prefix(noun)).filter(|it| !it.is_empty()));
        match stem.unwrap_or(word) {
            "i" | "re" | "real" | "reel" | "réel" | "réelle" | "reale" | "inphase" => Some(Part::Real),
            "q" | "im" | "img" | "imag" | "quad" => Some(Part::Imaginary),
            word => (word.starts_with("imagin") || word.starts_with("quadratur")).then_some(Part::Imaginary),
        }
    };
    spaced.split(' ').find_map(part)
}

/// Whether a heading names the angle of a number in polar form.
pub(crate) fn names_phase(heading: &str) -> bool {
    let names = ["arg", "ang", "phi", "theta", "ph", "deg", "degrees", "rad", "radians", "winkel", "φ", "θ"];
    let is_phase =
        |word: &String| names.contains(&&**word) || word.contains("phase") || word.contains("angle");
    part_named(heading).is_none() && words(heading).iter().any(is_phase)
}

/// Whether a heading names a time.
pub(crate) fn names_time(heading: &str) -> bool {
    let names = ["t", "time", "times", "timestamp", "timestamps", "zeit", "temps", "seconds", "second"];
    part_named(heading).is_none() && words(heading).iter().any(|word| names.contains(&&**word))
}

/// The seconds in the unit of time that ends a heading, as in `t (ms)` or `time_us`.
pub(crate) fn seconds_in(heading: &str) -> Option<f64> {
    let heading = heading.to_lowercase();
    let unit = heading
        .split(|c: char| !c.is_alphabetic())
        .rfind(|word| !word.is_empty())
        .filter(|&word| word != "times")?;
    let prefix = ["seconds", "second", "secs", "sec", "s"].iter().find_map(|it| unit.strip_suffix(it))?;
    Some(match prefix.trim_start_matches("time") {
        "" => 1.0,
        "m" | "milli" => 1e-3,
        "u" | "µ" | "μ" | "micro" => 1e-6,
        "n" | "nano" => 1e-9,
        "p" | "pico" => 1e-12,
        _ => return None,
    })
}

/// Whether a cell is what a spreadsheet or a program writes for a number that it lacks.
pub(crate) fn is_missing(cell: &str) -> bool {
    let names = ["nan", "inf", "infinity", "na", "n/a", "null", "none"];
    names.iter().any(|name| cell.eq_ignore_ascii_case(name)) || starts_with_cell_error(cell)
}

/// Whether a word is a number with a letter for one of its digits, as `O.7` and `-l` are.
pub(crate) fn is_mistyped_number(word: &str) -> bool {
    word.parse::<f64>().is_err()
        && word.replace(['o', 'O'], "0").replace('l', "1").parse::<f64>().is_ok_and(f64::is_finite)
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
