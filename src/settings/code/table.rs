//! Which of a file's words are chips, and whether they make one code or several.

use super::parse::{chips, without_padding};
use super::sheet::{Row, Sheet, label};
use super::words::Word;
use super::{Code, CodeError, LENGTHS};
use crate::C32;
use crate::settings::text::{Part, part_named};

/// Nobody wraps a list at more chips to a line than this.
const WIDEST_WRAP: usize = 256;
/// Up to this many chips in equal rows count as one code, however wide the rows.
const WRAPPED_CHIPS: usize = 4096;

type Named = (String, Vec<C32>);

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
    let words = Table::new(Sheet::parse(text)?).words();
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
    let table = Table::new(Sheet::parse(text)?);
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
        (Some(width), None) if width.max(count) >= *LENGTHS.start() => {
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

/// A sheet without its index column and its numbered heading.
struct Table {
    rows: Vec<Row>,
    /// The columns' names, if the heading has one for each.
    columns: Vec<String>,
    /// The heading of the index column.
    index_name: String,
    indexed: bool,
    parted: bool,
    comma_pairs: bool,
}

impl Table {
    fn new(Sheet { heading, mut rows, mut parted, comma_pairs }: Sheet) -> Self {
        if rows.len() > 1 && rows[0].words.len() > 2 && step(rows[0].words.iter()) == Some(1.0) && !parted {
            rows.remove(0);
            parted = true;
        }
        let delimited = heading.contains([',', ';', '\t']);
        let cells =
            heading.trim_end_matches([',', ';']).split(|c| ",;\t".contains(c) || !delimited && c == ' ');
        let mut columns: Vec<_> = cells.filter(|cell| delimited || !cell.is_empty()).map(label).collect();
        let width = rows[0].words.len();
        let headed = columns.len() == width
            && (delimited || columns.iter().any(|it| part_named(it).is_some() || is_index_name(it)));

        let firsts = || rows.iter().map(|row| &row.words[0]);
        let labelled = firsts()
            .all(|word| word.is_name() && word.number().is_err() && !word.made_of("0123456789abcdef"));
        let step = step(firsts()).filter(|_| !firsts().all(|word| word.made_of("01")));
        let offsets =
            width > 2 && step == Some(width as f64 - 1.0) && firsts().all(|word| word.made_of("0123456789"));
        let named_index = headed && is_index_name(&columns[0]) && rises(firsts());
        let indexed = step == Some(1.0) || named_index || headed && rows.len() > 3 && rises(firsts());
        let mut index_name = String::new();
        if !headed {
            columns.clear();
        }
        let has_labels = (labelled || indexed || offsets)
            && rows.iter().all(|row| row.words.len() > 1 && row.name.is_none());
        if has_labels {
            rows.iter_mut().for_each(|row| row.name = Some(row.words.remove(0).text));
            index_name = columns.drain(..columns.len().min(1)).collect();
            parted |= !offsets;
        }
        let indexed = has_labels && !labelled;
        Self {
            rows,
            parted: parted || columns.len() > 1,
            columns,
            index_name,
            indexed,
            comma_pairs: comma_pairs && !has_labels,
        }
    }

    fn words(&self) -> Vec<Word> {
        self.rows.iter().flat_map(|row| &row.words).cloned().collect()
    }

    /// Whether the index column counts users.
    fn lists_codes(&self) -> bool {
        CODE_INDEX_NAMES.contains(&&*self.index_name)
    }

    /// One complex chip per row, under a heading that says so.
    fn complex_columns(&self) -> Result<Option<Vec<C32>>, CodeError> {
        let only = |part| {
            let mut named = (0..self.columns.len()).filter(|&at| part_named(&self.columns[at]) == Some(part));
            named.next_back().filter(|_| named.next().is_none())
        };
        let (Some(re), Some(im)) = (only(Part::Real), only(Part::Imaginary)) else { return Ok(None) };
        let chip = |Row { words, .. }: &Row| {
            if words.len() != self.columns.len() {
                return Err(words[0].problem("starts a row that should hold a real and an imaginary part"));
            }
            Ok(words[re].number()? + C32::i() * words[im].number()?)
        };
        self.rows.iter().map(chip).collect::<Result<_, _>>().map(Some)
    }

    /// Numbers in twos may be I and Q, two codes, or one number with a decimal comma.
    fn refuse_pairs(&self) -> Result<(), CodeError> {
        let words = self.words();
        let in_rows = self.rows.iter().all(|row| row.words.len() == 2);
        let single = |word: &Word| !(word.is_imaginary() || word.is_run());
        if self.columns.len() < 2
            && words.len() > 2
            && words.iter().all(single)
            && (in_rows || self.comma_pairs)
        {
            words.iter().try_for_each(|word| word.number().map(drop))?;
            return Err(words[0].problem(
                "is one of a pair, which is ambiguous; give one column with decimal points, head two columns \
                 with \"re,im\", or give --code-length if they are two codes",
            ));
        }
        Ok(())
    }

    /// pandas heads a single column with `0`, which shows only above ±1.
    fn single_column(&self) -> Result<(Vec<C32>, Option<String>), CodeError> {
        let words = self.words();
        chips(&words).map(|chips| (chips, None)).or_else(|problem| {
            let rest = chips(&words[1..]).ok().filter(|_| words[0].text == "0").ok_or(problem)?;
            Ok((rest, Some(format!("the 0 on line {} is read as a heading", words[0].line))))
        })
    }

    fn by_row(&self) -> Result<Vec<Named>, CodeError> {
        let code =
            |(at, row): (usize, &Row)| Ok((row.name.clone().unwrap_or(at.to_string()), chips(&row.words)?));
        self.rows.iter().enumerate().map(code).collect()
    }

    /// The rows must be of one width.
    fn by_column(&self) -> Result<Vec<Named>, CodeError> {
        let code = |at: usize| {
            let words: Vec<_> = self.rows.iter().map(|row| row.words[at].clone()).collect();
            Ok((self.columns.get(at).cloned().unwrap_or(at.to_string()), chips(&words)?))
        };
        (0..self.rows[0].words.len()).map(code).collect()
    }
}

const CODE_INDEX_NAMES: [&str; 6] = ["user", "prn", "code", "sv", "svid", "id"];

fn is_index_name(name: &str) -> bool {
    ["", "n", "k", "index", "idx", "chip", "time"].contains(&name) || CODE_INDEX_NAMES.contains(&name)
}

fn values<'a>(words: impl Iterator<Item = &'a Word>) -> Option<Vec<f64>> {
    words.map(|word| word.text.parse().ok().filter(|value| *value >= 0.0)).collect()
}

fn rises<'a>(words: impl Iterator<Item = &'a Word>) -> bool {
    values(words).is_some_and(|values| values.is_sorted_by(|a, b| a < b))
}

/// The step between several whole numbers, if it is even.
fn step<'a>(words: impl Iterator<Item = &'a Word>) -> Option<f64> {
    let values = values(words).filter(|values| values[0].fract() == 0.0 && values[values.len() - 1] > 1.0)?;
    let step = values.get(1)? - values[0];
    values.windows(2).all(|pair| pair[1] - pair[0] == step).then_some(step)
}
