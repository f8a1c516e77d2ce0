//! A line's cells, and a cell's number.
//!
//! The `csv` crate takes neither runs of spaces as a delimiter, nor a row of unbounded length.

use crate::C32;
use crate::settings::text::starts_with_cell_error;

/// How cells are parted and numbers are spelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Dialect {
    /// A space stands for any run of white space.
    delimiter: char,
}

pub(super) const COMMAS: Dialect = Dialect { delimiter: ',' };
pub(super) const SPACES: Dialect = Dialect { delimiter: ' ' };
/// In the order in which they are tried. Commas that part no cells are decimal commas.
pub(super) const DIALECTS: [Dialect; 5] =
    [Dialect { delimiter: ';' }, Dialect { delimiter: '\t' }, Dialect { delimiter: '|' }, COMMAS, SPACES];

/// Those around one real number stay, and make it no number, since they may mean minus.
fn without_brackets(cell: &str) -> String {
    let cell = cell.trim();
    let inside = cell.strip_prefix('(').and_then(|it| it.strip_suffix(')'));
    let keep =
        !cell.contains(['(', ')']) || inside.is_some_and(|it| !it.starts_with('-') && real(it).is_some());
    if keep { cell.into() } else { cell.replace(['(', ')'], "").trim().into() }
}

impl Dialect {
    /// Without quotes, brackets, a comment, or empty cells at the end.
    pub(super) fn cells(self, line: &str) -> Vec<String> {
        let line = line
            .split(['#', '%'])
            .next()
            .filter(|_| !line.match_indices('#').any(|(at, _)| starts_with_cell_error(&line[at..])))
            .unwrap_or(line);
        let line = line.split("//").next().unwrap_or(line).replace(" + ", "+").replace(" - ", "-");
        let (mut cells, mut cell, mut quoted) = (Vec::new(), String::new(), false);
        for c in line.chars() {
            match c {
                '"' => quoted = !quoted,
                '[' | ']' | '\'' | '\u{1A}' => {}
                _ if !quoted && (c == self.delimiter || self.delimiter == ' ' && c.is_whitespace()) => {
                    cells.push(without_brackets(&cell));
                    cell.clear();
                }
                _ => cell.push(c),
            }
        }
        cells.push(without_brackets(&cell));
        if self.delimiter == ' ' {
            cells.retain(|cell| !cell.is_empty());
        }
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        cells
    }
}

/// A cell's value, and whether it is written as a complex number.
pub(super) fn number(cell: &str) -> Option<(C32, bool)> {
    if let Some(real) = real(cell) {
        return Some((C32::from(real as f32), false));
    }
    let written = cell.to_ascii_lowercase().replace(',', ".").replace("+-", "-");
    let value = written
        .parse()
        .ok()
        .filter(|_| written.ends_with(['i', 'j']) && written.contains(char::is_numeric))?;
    Some((value, true))
}

pub(super) fn real(cell: &str) -> Option<f64> {
    cell.parse().ok().or_else(|| {
        cell.replacen(',', ".", 1).parse().ok().filter(|_| !cell.starts_with(',') && !cell.ends_with(','))
    })
}
