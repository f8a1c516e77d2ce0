//! Payloads as lines of hexadecimal text, read one at a time so that a pipe may go on for ever.

use std::io::{self, BufReader, Chain, Cursor, Read};

use anyhow::{Context, bail, ensure};

use crate::settings::text::{self, Width};

/// Room for the longest payload as `0x00, ` in UTF-16, with a comment.
const MAX_LINE_BYTES: usize = 64 << 10;
/// What may head the payloads' column, the likeliest first.
const HEADINGS: [&str; 6] = ["payload", "payloads", "hex", "data", "message", "bytes"];
const CELL_SEPARATORS: [char; 3] = [',', ';', '\t'];
const SHOWN_CHARACTERS: usize = 24;

pub(super) struct Payloads<R> {
    input: BufReader<Chain<Cursor<Vec<u8>>, R>>,
    width: Width,
    after_return: bool,
    has_begun: bool,
    /// In a table, the payloads' column and the number of columns.
    column: Option<(usize, usize)>,
    /// The number of the line that was read last.
    pub line: u64,
}

impl<R: Read> Payloads<R> {
    pub(super) fn new(mut input: R) -> io::Result<Self> {
        let mut start = Vec::new();
        input.by_ref().take(2).read_to_end(&mut start)?;
        let (width, input) = (Width::of(&start), BufReader::new(Cursor::new(start).chain(input)));
        Ok(Self { input, width, after_return: false, has_begun: false, column: None, line: 0 })
    }

    /// The next payload. Blank lines, comments and a heading hold none.
    pub(super) fn read(&mut self) -> anyhow::Result<Option<Vec<u8>>> {
        loop {
            self.line += 1;
            let Some(line) = self.read_line()? else { return Ok(None) };
            let payload = self.parse(&line)?;
            if !payload.is_empty() {
                self.has_begun = true;
                return Ok(Some(payload));
            }
        }
    }

    /// A line's bytes: hexadecimal digits, a table's row, or a line that `--frames-out` wrote.
    fn parse(&mut self, line: &str) -> anyhow::Result<Vec<u8>> {
        let is_visible = |c: &char| !matches!(c, '\u{FEFF}' | '\u{200B}' | '\u{1A}');
        let line = String::from_iter(line.chars().filter(is_visible).map(text::narrow)).to_lowercase();
        if let Ok(serde_json::Value::Object(fields)) = serde_json::from_str(&line) {
            let payload = fields.get("payload").and_then(|it| it.as_str()).filter(|it| !it.is_empty());
            return bytes(payload.context("the object has no \"payload\" of hexadecimal digits")?);
        }
        if content(&line)?.is_empty() || !self.has_begun && content(&line)? == "sep=" {
            return Ok(Vec::new());
        }
        let cells = cells(&line);
        let heading = HEADINGS.iter().find_map(|name| cells.iter().position(|cell| bare(cell) == *name));
        match (heading.filter(|_| !self.has_begun), self.column) {
            (Some(column), _) => {
                self.column = (content(&line)? != bare(cells[column])).then_some((column, cells.len()));
                Ok(Vec::new())
            }
            (None, Some((column, count))) => {
                ensure!(cells.len() == count, "it has {} cells, and the heading has {count}", cells.len());
                bytes(content(cells[column])?)
            }
            (None, None) => bytes(content(&line)?),
        }
    }

    /// It waits for nothing after the line's end.
    fn read_line(&mut self) -> anyhow::Result<Option<String>> {
        let (size, low) = match self.width {
            Width::Bytes => (1, 0),
            Width::Units(low) => (2, low),
        };
        let mut bytes = Vec::new();
        loop {
            let mut unit = [0; 2];
            if !self.read_unit(&mut unit[..size])? {
                if bytes.is_empty() {
                    return Ok(None);
                }
                break;
            }
            let ascii = if unit[1 - low] == 0 { unit[low] } else { u8::MAX };
            match (ascii, std::mem::replace(&mut self.after_return, ascii == b'\r')) {
                (b'\n', true) => {}
                (b'\r' | b'\n', _) => break,
                (0, _) => bail!(text::TextError::Binary),
                _ => bytes.extend(&unit[..size]),
            }
            ensure!(
                bytes.len() <= MAX_LINE_BYTES,
                "it is over 64 KiB; put each payload on a line of its own"
            );
        }
        Ok(Some(match self.width {
            Width::Bytes => String::from_utf8_lossy(&bytes).into(),
            Width::Units(low) => {
                text::utf16(&bytes, low).collect::<Option<_>>().context(text::TextError::Binary)?
            }
        }))
    }

    /// False at the end.
    fn read_unit(&mut self, unit: &mut [u8]) -> anyhow::Result<bool> {
        match self.input.read_exact(&mut unit[..1]) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(false),
            read => read?,
        }
        self.input.read_exact(&mut unit[1..]).context(text::TextError::Binary)?;
        Ok(true)
    }
}

/// Parted at the separators outside quotes.
fn cells(line: &str) -> Vec<&str> {
    let mut quoted = false;
    let parts = |c: char| {
        quoted ^= c == '"';
        !quoted && CELL_SEPARATORS.contains(&c)
    };
    line.split(parts).collect()
}

/// Without the quotes, brackets and empty cells around it.
fn bare(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || "\"'“”‘’[]{},;".contains(c))
}

/// The same, and without a comment.
fn content(text: &str) -> anyhow::Result<&str> {
    ensure!(
        !text::starts_with_cell_error(bare(text)),
        "a spreadsheet has put an error in the payload's place"
    );
    Ok(bare(text.split('#').next().and_then(|it| it.split("//").next()).unwrap_or_default()))
}

/// Reads digits in lower case, in groups of whole bytes or in cells of one byte each.
fn bytes(line: &str) -> anyhow::Result<Vec<u8>> {
    // A lone hyphen is more likely that of 1e-10, which a spreadsheet has made of some digits.
    let line = if line.matches('-').count() > 1 { line.replace('-', " ") } else { line.replace("\\x", " ") };
    let is_separator = |c: char| c.is_whitespace() || ",;:_\"'".contains(c);
    let (words, mut bytes) =
        (Vec::from_iter(line.split(is_separator).filter(|it| !it.is_empty())), Vec::new());
    for word in &words {
        let shown = || String::from_iter(word.chars().take(SHOWN_CHARACTERS));
        let digits = word.strip_prefix("0x").filter(|it| !it.is_empty()).unwrap_or(word);
        let values = digits.chars().map(|c| c.to_digit(16).map(|value| value as u8).ok_or(c));
        let values = values.collect::<Result<Vec<_>, _>>().map_err(|c| {
            anyhow::anyhow!("{c:?} in {:?} is no hexadecimal digit; write bytes as 48656c6c6f", shown())
        })?;
        let is_short_byte = values.len() == 1 && digits != *word;
        ensure!(
            values.len() % 2 == 0 || is_short_byte,
            "{:?} has an odd number of digits; write two for each byte, with any leading zero",
            shown()
        );
        bytes.extend(values.chunks(2).map(|pair| pair.iter().fold(0, |byte, digit| byte << 4 | digit)));
    }
    ensure!(
        !line.contains(CELL_SEPARATORS) || bytes.len() == words.len(),
        "it has several columns; keep only the payload's, or give each byte its own"
    );
    Ok(bytes)
}

/// Whatever is read is read alike when it is written out again.
#[cfg(feature = "__fuzz")]
#[doc(hidden)]
pub fn fuzz_payloads(input: &[u8]) {
    let mut payloads = Payloads::new(input).expect("memory can be read");
    while let Ok(Some(payload)) = payloads.read() {
        assert_eq!(bytes(&super::frames::hex(&payload)).ok(), Some(payload));
    }
}
