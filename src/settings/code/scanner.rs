//! Following a code file's lines, brackets and names, to tell where its rows lie.

use std::ops::Range;

use super::words::{Word, is_heading, is_separator};
use super::{CodeError, LENGTHS};
use crate::settings::text::part_named;

/// Enough for a whole family of codes, and little enough to refuse the wrong file at once.
const MAX_WORDS: usize = 1 << 21;

pub(super) const DELIMITERS: [char; 3] = [',', ';', '\t'];

#[derive(Default)]
pub(super) struct Row {
    pub name: Option<String>,
    pub words: Vec<Word>,
}

/// Positions count words.
#[derive(Default)]
pub(super) struct Scanner {
    pub(super) warning: Option<String>,
    pub(super) heading: String,
    pub(super) words: Vec<Word>,
    /// Where each line starts that does not continue the one before.
    lines: Vec<usize>,
    /// The innermost brackets with several numbers, cut at MATLAB's semicolons.
    lists: Vec<Range<usize>>,
    /// Where each open bracket starts, or its last semicolon stands.
    open: Vec<usize>,
    names: Vec<(usize, String)>,
    /// Where each of MATLAB's `Columns 1 through 13` stands.
    blocks: Vec<usize>,
    continued: bool,
    pub(super) comma_pairs: usize,
}

impl Scanner {
    pub(super) fn line(&mut self, number: usize, text: &str) -> Result<(), CodeError> {
        let letters =
            |text: &str| text.trim_start().chars().take_while(|c| c.is_alphabetic()).collect::<String>();
        if text.trim_matches(|c: char| c.is_whitespace() || ",;".contains(c)).is_empty() {
            return Ok(());
        }
        if text.trim_start().starts_with("column") && is_block_title(text) {
            self.blocks.push(self.words.len());
        } else if self.words.is_empty()
            && self.open.is_empty()
            && (is_heading(text) || numbers_columns(text) && !self.heading.contains(DELIMITERS))
        {
            self.add_heading(number, text)?;
        } else if is_heading(text) && letters(text).len() > 1 && letters(text) == letters(&self.heading) {
            self.names.push((self.words.len(), label(text)));
        } else {
            // Under a heading that parts its cells otherwise, commas are decimal.
            let decimal = |mark| {
                self.heading.contains(mark)
                    && text.matches(mark).count() == self.heading.matches(mark).count()
            };
            let is_decimal = !self.heading.contains(',') && [';', '\t'].into_iter().any(decimal);
            let text = &*if is_decimal { text.replace(',', ".") } else { text.into() };
            self.check_cells(number, text)?;
            if !std::mem::replace(&mut self.continued, text.ends_with('\\')) {
                self.lines.push(self.words.len());
            }
            self.scan(number, text.trim_end_matches('\\'))?;
            self.continued |= !self.open.is_empty() && text.ends_with(',');
        }
        Ok(())
    }

    fn add_heading(&mut self, line: usize, text: &str) -> Result<(), CodeError> {
        let last = Word::new(line, text.split_whitespace().last().unwrap_or_default(), false);
        if matches!(&*last.text, "-1" | "+1") {
            return Err(
                last.problem("follows a word; put # before a comment, and the chips on their own lines")
            );
        }
        if matches!(&*last.text, "0" | "1") && !self.heading.is_empty() {
            self.warning = Some(format!("line {line} is read as a heading"));
        }
        let names_parts = |text: &str| text.split(DELIMITERS).filter_map(part_named).count() > 1;
        // A faulty first row is no second heading.
        let cells: Vec<_> = text
            .split(DELIMITERS)
            .map(|cell| Word::new(line, cell.trim().trim_matches('"'), false))
            .collect();
        let is_row = cells.len() == self.heading.split(DELIMITERS).count()
            && cells.iter().any(|cell| cell.text.parse::<f64>().is_ok())
            && !self.heading.split(DELIMITERS).any(|cell| cell.trim().parse::<f64>().is_ok());
        let is_slip = |cell: &&Word| cell.is_faulty() && cell.text.len() > usize::from(cells.len() > 1);
        let is_chip = |cell: &Word| cell.text.parse::<f64>().is_ok_and(|value| value.abs() <= 1.0);
        let named = cells.iter().filter(|cell| cell.text.parse::<f64>().is_err());
        if let Some(cell) =
            named.clone().find(is_slip).filter(|_| cells.len() == 1 || cells.iter().any(is_chip))
        {
            return cell.number().map(drop);
        } else if is_row && (names_parts(&self.heading) || cells.iter().any(is_chip)) {
            return named.into_iter().try_for_each(|cell| cell.number().map(drop));
        } else if cells.len() > 1 && cells.iter().any(is_chip) && !numbers_columns(text) {
            self.warning = Some(format!("line {line} is read as a heading"));
        }
        // A row of units may follow the names of I and Q.
        if names_parts(text) || !names_parts(&self.heading) {
            self.heading = text.into();
        }
        self.names = vec![(0, label(text))];
        Ok(())
    }

    fn check_cells(&mut self, line: usize, text: &str) -> Result<(), CodeError> {
        let values = text.split_once('=').map_or(text, |(_name, values)| values);
        let filled = values.trim_end_matches(|c: char| c.is_whitespace() || ",;".contains(c));
        let cells: Vec<_> = filled.split([',', ';']).map(str::trim).collect();
        let first = usize::from(!self.words.is_empty());
        let names: Vec<_> = self.heading.split(DELIMITERS).map(str::trim).collect();
        let lacks_last = values.ends_with(DELIMITERS)
            && names.len() == values.split(DELIMITERS).count()
            && names.iter().all(|name| name.starts_with(char::is_alphabetic) && !name.contains(' '));
        if lacks_last || cells.contains(&"\"\"") || cells.len() > 1 && cells[first..].contains(&"") {
            return Err(CodeError(format!("line {line}: a cell is empty; fill it in, or remove its comma")));
        }
        let groups = values.split(|c| c != ',' && is_separator(c));
        self.comma_pairs += groups.filter(|group| group.trim_matches(',').matches(',').count() == 1).count();
        Ok(())
    }

    fn scan(&mut self, line: usize, text: &str) -> Result<(), CodeError> {
        let (mut spaced, mut before, mut name_start) = (false, "", self.words.len());
        for piece in text.split_inclusive(is_separator) {
            let word = piece.trim_end_matches(is_separator);
            let separator = &piece[word.len()..];
            if !word.is_empty() {
                let word = Word::new(line, word, std::mem::replace(&mut spaced, true));
                if (before, separator) == ("(", ")") && word.made_of("0123456789.") && !word.is_run() {
                    return Err(word.problem("is in brackets, which may mean minus; write its sign instead"));
                }
                if self.words.len() == MAX_WORDS {
                    return Err(word.problem(&format!("is far past the limit of {} chips", LENGTHS.end())));
                }
                self.words.push(word);
            }
            before = separator;
            spaced &= separator.trim().is_empty();
            match separator {
                "[" | "(" | "{" => self.open.push(self.words.len()),
                "]" | ")" | "}" | ";" => {
                    let is_code = self.close(separator) >= *LENGTHS.start();
                    name_start = if is_code { self.words.len() } else { name_start };
                }
                "=" | ":" => self.name(name_start, separator),
                _ => {}
            }
        }
        Ok(())
    }

    /// Ends a list or a row of one, and gives its length.
    fn close(&mut self, separator: &str) -> usize {
        let (Some(start), end) = (self.open.pop(), self.words.len()) else { return 0 };
        let one_complex =
            matches!(&self.words[start..], [_, sign, last] if sign.made_of("+-") && last.is_imaginary());
        let innermost = self.lists.last().is_none_or(|list| list.end <= start);
        let single = end - start < 2 || one_complex;
        if innermost && !single {
            self.lists.push(start..end);
        }
        if separator == ";" {
            self.open.push(end);
        }
        end - start
    }

    /// Takes the words from `start` on as a name: the last of a declaration, or all of a label.
    fn name(&mut self, start: usize, separator: &str) {
        let words = self.words.split_off(start);
        self.lists.truncate(self.lists.partition_point(|list| list.end <= start));
        self.open.iter_mut().rev().take_while(|at| **at > start).for_each(|at| *at = start);
        let last = words.iter().rposition(Word::is_name).unwrap_or(0);
        let name = words[last..].iter().take(if separator == "=" { 1 } else { 2 }).map(|word| &*word.text);
        self.names.pop_if(|(at, _)| *at == start);
        self.names.push((start, name.collect::<Vec<_>>().join("-")));
    }

    fn row(&self, span: Range<usize>) -> Row {
        let name = self.names.binary_search_by_key(&span.start, |(at, _)| *at).ok();
        Row { name: name.map(|at| self.names[at].1.clone()), words: self.words[span].into() }
    }

    fn spans(&self, starts: impl Iterator<Item = usize> + Clone) -> impl Iterator<Item = Range<usize>> {
        let ends = starts.clone().skip(1).chain([self.words.len()]);
        starts.zip(ends).map(|(start, end)| start..end).filter(|span| !span.is_empty())
    }

    /// The rows, and whether more than line ends part them.
    pub(super) fn rows(&self) -> Result<(Vec<Row>, bool), CodeError> {
        let mut lines: Vec<_> = self.spans(self.lines.iter().copied()).collect();
        if let Some(first) = self.lists.first() {
            self.refuse_strays()?;
            if self.lists.len() > 1 {
                let mut rows: Vec<_> = self.lists.iter().map(|list| self.row(list.clone())).collect();
                if rows[1].name.is_none() {
                    rows[0].name = None;
                }
                return Ok((rows, true));
            }
            let inside = |at: usize| at.clamp(first.start, first.end);
            lines.iter_mut().for_each(|line| *line = inside(line.start)..inside(line.end));
        } else if let Some(&second) = self.blocks.get(1) {
            let count = lines.partition_point(|line| line.start < second).max(1);
            let mut rows: Vec<_> = (0..count).map(|_| Row::default()).collect();
            for (at, line) in lines.into_iter().enumerate() {
                rows[at % count].words.extend_from_slice(&self.words[line]);
            }
            return Ok((rows, true));
        } else if self.names.len() > 1 && self.names[0].0 == 0 {
            return Ok((
                self.spans(self.names.iter().map(|(at, _)| *at)).map(|it| self.row(it)).collect(),
                true,
            ));
        } else if let Some((at @ 1.., name)) = self.names.last() {
            let word = Word { text: name.clone(), ..self.words[at - 1].clone() };
            return Err(
                word.problem("names only some of the chips; name every code, or put # before a comment")
            );
        }
        Ok((
            lines.into_iter().map(|line| Row { name: None, words: self.words[line].into() }).collect(),
            false,
        ))
    }

    /// Beside lists, only a named value such as `n = 32` may stand.
    fn refuse_strays(&self) -> Result<(), CodeError> {
        let starts = [0].into_iter().chain(self.lists.iter().map(|list| list.end));
        let ends = self.lists.iter().map(|list| list.start).chain([self.words.len()]);
        let mut outside = starts.zip(ends).flat_map(|(start, end)| start..end);
        let stray = outside.find(|at| self.names.binary_search_by_key(at, |(named, _)| *named).is_err());
        stray.map_or(Ok(()), |at| {
            Err(self.words[at].problem("is outside the list; remove it, or put # before it"))
        })
    }
}

fn is_block_title(text: &str) -> bool {
    let words: Vec<_> = text.split_whitespace().collect();
    matches!(words[..], ["columns", _, "through" | "and" | "to", _])
        || matches!(words[..], ["column", number] if number.starts_with(char::is_numeric))
}

/// pandas heads unnamed columns `,0,1,2` if it writes an index.
fn numbers_columns(text: &str) -> bool {
    let mut cells = text.split(DELIMITERS).map(|cell| cell.trim().trim_matches('"'));
    cells.next() == Some("") && cells.enumerate().all(|(at, cell)| cell.parse() == Ok(at))
}

pub(super) fn label(text: &str) -> String {
    text.split(is_separator).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-")
}
