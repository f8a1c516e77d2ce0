//! A code file's codes: whether its rows or its columns make several, or all of it one.

use super::parse::{chips, without_padding};
use super::sheet::Sheet;
use super::table::{Named, Table};
use super::{Code, CodeError, LENGTHS};

/// Nobody wraps a list at more chips to a line than this.
const WIDEST_WRAP: usize = 256;
/// Up to this many chips in equal rows count as one code, however wide the rows.
const WRAPPED_CHIPS: usize = 4096;

/// What a code file holds.
pub(crate) struct CodeFile {
    /// At least one. Each of several has a name or a number.
    pub codes: Vec<(String, Code)>,
    /// How it was read, if it could be read otherwise.
    pub warning: Option<String>,
}

impl CodeFile {
    /// `length`, the chips in each code, settles a table's direction and removes padding.
    pub(crate) fn parse(text: &str, length: Option<usize>) -> Result<Self, CodeError> {
        let (all, warning) = read(text, length)?;
        let checked = |(name, chips): Named| {
            let chips = if let Some(length) = length { without_padding(chips, length) } else { Ok(chips) };
            match chips.and_then(Code::new) {
                Err(problem) if !name.is_empty() => Err(CodeError(format!("code {name:?}: {problem}"))),
                code => Ok((name, code?)),
            }
        };
        Ok(Self { codes: all.into_iter().map(checked).collect::<Result<_, _>>()?, warning })
    }
}

/// Bits in any spelling of a binary code, row after row.
pub(crate) fn bits(text: &str) -> Result<Vec<u8>, CodeError> {
    let mut sheet = Sheet::parse(text)?;
    // One bit more or less would move all the others.
    if let Some(doubt) = sheet.warning.take() {
        return Err(CodeError(format!("{doubt}; correct it, or put # before it")));
    }
    let mut table = Table::new(sheet);
    table.order_columns()?;
    let words = table.words();
    if words.iter().all(|word| {
        word.text.trim_end_matches('0').trim_end_matches('.') == "1" && !word.made_of("01")
            || word.text == "1"
    }) {
        return Ok(vec![1; words.len()]);
    }
    let chips = chips(&words)
        .map_err(|problem| CodeError(problem.0.replace("chip", "bit").replace(", or 1+1j", "")))?;
    match chips.iter().position(|chip| chip.im != 0.0 || chip.re.abs() != 1.0) {
        Some(at) => Err(words[at.min(words.len() - 1)].problem("is not a bit; write 0 and 1, or 1 and -1")),
        None => Ok(chips.iter().map(|chip| u8::from(chip.re < 0.0)).collect()),
    }
}

/// The chips of each code, and a warning.
pub(super) fn read(text: &str, length: Option<usize>) -> Result<(Vec<Named>, Option<String>), CodeError> {
    let mut sheet = Sheet::parse(text)?;
    let warning = sheet.warning.take();
    let (codes, doubt) = arrange(&Table::new(sheet), length)?;
    Ok((codes, doubt.or(warning)))
}

fn arrange(table: &Table, length: Option<usize>) -> Result<(Vec<Named>, Option<String>), CodeError> {
    let one = |chips| vec![(String::new(), chips)];
    if let Some(chips) = table.complex_columns()? {
        return Ok((one(chips), None));
    }
    let count = table.rows.len();
    if length.is_none_or(|length| length != count) {
        table.refuse_pairs()?;
    }
    let rows = table.rows.iter().map(|row| chips(&row.words).map(|chips| chips.len()));
    let widths = rows.collect::<Result<Vec<_>, _>>().unwrap_or_default();
    let width = widths.first().copied().filter(|width| widths.iter().all(|other| other == width));
    let total: usize = widths.iter().sum();
    let in_cells = table.rows.iter().all(|row| Some(row.words.len()) == width);
    let named = table.rows.iter().all(|row| row.name.is_some()) && !table.indexed;
    let too_wide = total > WRAPPED_CHIPS && width > Some(WIDEST_WRAP);
    Ok(match (width, length) {
        _ if count == 1 => (one(chips(&table.words())?), None),
        (Some(1), _) => table.single_column().map(|(chips, warning)| (one(chips), warning))?,
        (_, Some(length)) if total == length => (one(chips(&table.words())?), None),
        (Some(width), Some(length)) if in_cells && count == length && width != length => {
            (table.by_column()?, None)
        }
        (Some(width), Some(length)) if width >= length => (table.by_row()?, None),
        (Some(width), None) if table.parted && !named && in_cells && count > width => {
            let by_column = !table.columns.is_empty() && !table.lists_codes() || count > 2 * width;
            let (way, chips, other) =
                if by_column { ("column", count, width) } else { ("row", width, count) };
            let doubt = table.columns.is_empty() && LENGTHS.contains(&other);
            let warning = format!(
                "each {way} is read as a code of {chips} chips; --code-length {other} turns the table"
            );
            (if by_column { table.by_column()? } else { table.by_row()? }, doubt.then_some(warning))
        }
        _ if table.parted || too_wide => (table.by_row()?, None),
        (Some(width), None) if width.max(if in_cells { count } else { 0 }) >= *LENGTHS.start() => {
            let (way, chips_each) =
                if in_cells && count > width { ("column", count) } else { ("row", width) };
            let warning = format!(
                "its {count} rows of {width} are read as one code of {total} chips; give --code-length \
                 {chips_each} if each {way} is a user's code, or --code-length {total} if not"
            );
            (one(chips(&table.words())?), Some(warning))
        }
        _ => (one(chips(&table.words())?), None),
    })
}
