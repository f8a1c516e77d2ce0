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
    if !cell.contains(['(', ')']) {
        return cell.into();
    }
    let bare = cell.replace(['(', ')'], "").trim().to_owned();
    let may_be_minus =
        cell.contains('(') && cell.contains(')') && !cell.starts_with("(-") && real(&bare).is_some();
    if may_be_minus { cell.into() } else { bare }
}

impl Dialect {
    /// Without quotes, brackets, a comment, or empty cells at the end.
    pub(super) fn cells(self, line: &str) -> Vec<String> {
        // The empty cell of a table with one column.
        if line.trim() == "\"\"" {
            return vec![line.trim().into()];
        }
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

/// What a number's last digit stands for.
pub(super) fn resolution(cell: &str) -> f64 {
    let (digits, exponent) = cell.split_once(['e', 'E']).unwrap_or((cell, "0"));
    let decimals = digits.split_once(['.', ',']).map_or(0, |(_, decimals)| decimals.len());
    10f64.powf(exponent.parse().unwrap_or(0.0) - decimals as f64)
}

pub(super) fn real(cell: &str) -> Option<f64> {
    cell.parse().ok().or_else(|| {
        cell.replacen(',', ".", 1).parse().ok().filter(|_| !cell.starts_with(',') && !cell.ends_with(','))
    })
}
