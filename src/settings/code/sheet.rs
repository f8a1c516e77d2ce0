//! A code file cut into rows of words.

use super::scanner::{DELIMITERS, Row, Scanner};
use super::words::join_complex;
use super::{CodeError, names, notation};

pub(super) struct Sheet {
    /// The last line before the chips.
    pub heading: String,
    /// Not empty, and no row is.
    pub rows: Vec<Row>,
    /// Brackets or names part the rows, so they are not one list that was wrapped.
    pub parted: bool,
    /// Commas join all the words in twos: pairs, or numbers with a decimal comma.
    pub comma_pairs: bool,
    pub warning: Option<String>,
}

impl Sheet {
    pub(super) fn parse(text: &str) -> Result<Self, CodeError> {
        let text = notation::plain(text)?;
        let (text, doubt) = names::join(&text);
        let mut scanner = Scanner::default();
        for (number, line) in (1..).zip(text.lines()) {
            scanner.line(number, line)?;
        }
        let comma_pairs = 2 * scanner.comma_pairs == scanner.words.len();
        let (mut rows, parted) = scanner.rows()?;
        for row in &mut rows {
            row.words = join_complex(std::mem::take(&mut row.words))?;
        }
        rows.retain(|row| !row.words.is_empty());
        // Dashes in place of units, above numbers.
        if let [first, second, ..] = &rows[..]
            && !scanner.heading.is_empty()
            && first.words.iter().all(|word| word.text == "-")
            && second.words[0].text.contains(char::is_numeric)
        {
            rows.remove(0);
        }
        if rows.is_empty() {
            return Err(CodeError("there are no chips in it; write them as 1 and -1, or 0 and 1".into()));
        }
        if !parted {
            refuse_ragged(&scanner.heading, &rows)?;
        }
        Ok(Self { heading: scanner.heading, rows, parted, comma_pairs, warning: scanner.warning.or(doubt) })
    }
}

/// In a table that has a cell for each of its headings, only the last row may be short.
fn refuse_ragged(heading: &str, rows: &[Row]) -> Result<(), CodeError> {
    let width = heading.trim_end_matches([',', ';']).split(DELIMITERS).count();
    let is_table =
        width > 1 && 4 * rows.iter().filter(|row| row.words.len() == width).count() >= 3 * rows.len();
    match rows[..rows.len() - 1].iter().find(|row| is_table && row.words.len() != width) {
        Some(Row { words, .. }) => {
            Err(words[0]
                .problem(&format!("starts a row of {} cells, and the others have {width}", words.len())))
        }
        None => Ok(()),
    }
}
