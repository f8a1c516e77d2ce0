//! Which of a file's words are chips, apart from its index and its remarks.

use super::parse::chips;
use super::scanner::{Row, label};
use super::sheet::Sheet;
use super::words::Word;
use super::{CodeError, LENGTHS};
use crate::C32;
use crate::settings::text::{Part, names_phase, part_named};

/// A code's name or number, and its chips.
pub(super) type Named = (String, Vec<C32>);

/// A sheet without its index column and its numbered heading.
pub(super) struct Table {
    pub(super) rows: Vec<Row>,
    /// The columns' names, if the heading has one for each.
    pub(super) columns: Vec<String>,
    /// The heading of the index column.
    index_name: String,
    pub(super) indexed: bool,
    pub(super) parted: bool,
    comma_pairs: bool,
    /// The heading numbers its columns, and not in rising order.
    shuffled: bool,
}

impl Table {
    pub(super) fn new(Sheet { heading, mut rows, mut parted, comma_pairs, .. }: Sheet) -> Self {
        if rows.len() > 1
            && rows[0].words.len() > 2
            && step(rows[0].words.iter()) == Some(1.0)
            && (!parted || rows[0].name.is_some())
        {
            rows.remove(0);
            parted = true;
        }
        let delimited = heading.contains([',', ';', '\t']);
        let cells =
            heading.trim_end_matches([',', ';']).split(|c| ",;\t".contains(c) || !delimited && c == ' ');
        let mut columns: Vec<_> = cells.filter(|cell| delimited || !cell.is_empty()).map(label).collect();
        let shuffled = is_shuffled(&columns);
        let mut width = rows[0].words.len();
        let headed = columns.len() == width
            && (delimited || columns.iter().any(|it| part_named(it).is_some() || is_index_name(it)));

        if headed && rows.len() >= *LENGTHS.start() && rows.iter().all(|row| row.words.len() == width) {
            // Remarks and counts may stand in any column. The first is left to label the rows.
            for at in (1..width).rev() {
                let cells = || rows.iter().map(|row| &row.words[at]);
                if cells().all(Word::is_label) || is_index_name(&columns[at]) && step(cells()) == Some(1.0) {
                    rows.iter_mut().for_each(|row| drop(row.words.remove(at)));
                    columns.remove(at);
                    width -= 1;
                }
            }
        }

        let firsts = || rows.iter().map(|row| &row.words[0]);
        let labelled = firsts().all(Word::is_label);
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
            shuffled,
            comma_pairs: comma_pairs && !has_labels && !headed,
        }
    }

    pub(super) fn words(&self) -> Vec<Word> {
        self.rows.iter().flat_map(|row| &row.words).cloned().collect()
    }

    /// Before a row is read as a run in time: I goes before Q, and numbered columns must count up.
    pub(super) fn order_columns(&mut self) -> Result<(), CodeError> {
        if self.columns.iter().map(|name| part_named(name)).eq([Some(Part::Imaginary), Some(Part::Real)]) {
            self.rows.iter_mut().for_each(|row| row.words.reverse());
        }
        self.refuse_shuffled()
    }

    fn refuse_shuffled(&self) -> Result<(), CodeError> {
        let problem = "the numbers in its heading do not count up; put the columns in the order sent, or remove the heading";
        if self.shuffled { Err(CodeError(problem.into())) } else { Ok(()) }
    }

    /// Whether the index column counts users.
    pub(super) fn lists_codes(&self) -> bool {
        CODE_INDEX_NAMES.contains(&&*self.index_name)
    }

    /// One complex chip per row, under a heading that says so.
    pub(super) fn complex_columns(&self) -> Result<Option<Vec<C32>>, CodeError> {
        let only = |part| {
            let mut named = (0..self.columns.len()).filter(|&at| part_named(&self.columns[at]) == Some(part));
            named.next_back().filter(|_| named.next().is_none())
        };
        let (re, im) = match (only(Part::Real), only(Part::Imaginary), self.columns.len()) {
            (Some(re), Some(im), _) => (re, im),
            (.., 2) if self.columns.iter().filter(|name| names_phase(name)).count() == 1 => {
                return Err(CodeError("its columns hold magnitude and phase; save re,im".into()));
            }
            _ => return Ok(None),
        };
        let chip = |Row { words, .. }: &Row| {
            if words.len() != self.columns.len() {
                return Err(words[0].problem("starts a row that should hold a real and an imaginary part"));
            }
            Ok(words[re].number()? + C32::i() * words[im].number()?)
        };
        self.rows.iter().map(chip).collect::<Result<_, _>>().map(Some)
    }

    /// Numbers in twos may be I and Q, two codes, or one number with a decimal comma.
    pub(super) fn refuse_pairs(&self) -> Result<(), CodeError> {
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
    pub(super) fn single_column(&self) -> Result<(Vec<C32>, Option<String>), CodeError> {
        let words = self.words();
        chips(&words).map(|chips| (chips, None)).or_else(|problem| {
            let rest = chips(&words[1..]).ok().filter(|_| words[0].text == "0").ok_or(problem)?;
            Ok((rest, Some(format!("the 0 on line {} is read as a heading", words[0].line))))
        })
    }

    pub(super) fn by_row(&self) -> Result<Vec<Named>, CodeError> {
        self.refuse_shuffled()?;
        let code =
            |(at, row): (usize, &Row)| Ok((row.name.clone().unwrap_or(at.to_string()), chips(&row.words)?));
        self.rows.iter().enumerate().map(code).collect()
    }

    /// The rows must be of one width.
    pub(super) fn by_column(&self) -> Result<Vec<Named>, CodeError> {
        let code = |at: usize| {
            let words: Vec<_> = self.rows.iter().map(|row| row.words[at].clone()).collect();
            Ok((self.columns.get(at).cloned().unwrap_or(at.to_string()), chips(&words)?))
        };
        (0..self.rows[0].words.len()).map(code).collect()
    }
}

const CODE_INDEX_NAMES: [&str; 6] = ["user", "prn", "code", "sv", "svid", "id"];

/// Whether names such as `b1` and `b0` are out of order.
fn is_shuffled(names: &[String]) -> bool {
    let numbered = names.iter().filter_map(|name| {
        let stem = name.trim_end_matches(|c: char| c.is_ascii_digit());
        Some((stem, name[stem.len()..].parse::<u32>().ok()?))
    });
    let numbered: Vec<_> = numbered.collect();
    numbered.iter().all(|(stem, _)| *stem == numbered[0].0) && !numbered.is_sorted()
}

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
