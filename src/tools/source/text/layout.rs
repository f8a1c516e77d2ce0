//! Which cells of a text file are samples, judged by its first lines.

use anyhow::{Result, bail, ensure};

use super::cells::{COMMAS, DIALECTS, Dialect, SPACES, number, real};
use super::lines::Line;
use crate::settings::text::{Part, part_named};

/// A row of more numbers than this is a list of samples.
const MAX_COLUMNS: usize = 32;
/// How unevenly a column of times may step and still give the rate, in relation to its step.
const TIME_JITTER: f64 = 0.01;

pub(in crate::tools::source) struct Layout {
    pub(super) dialect: Dialect,
    /// How many of the lines come before the samples.
    pub skipped: usize,
    /// The cells in a row, and those of them that are read; `None` if every cell is a sample.
    pub columns: Option<(usize, Vec<usize>)>,
    /// Each cell is a complex number.
    pub complex_cells: bool,
    /// Each two cells are I and Q.
    pub paired: bool,
    pub rate_hz: Option<f64>,
}

impl Layout {
    pub(super) fn of(lines: &[Line]) -> Result<Option<Self>> {
        let split = |dialect: Dialect| lines.iter().map(|line| dialect.cells(&line.text)).collect::<Vec<_>>();
        let numbers = |row: &Vec<String>| row.iter().filter(|cell| number(cell).is_some()).count();
        // The dialect that leaves the fewest cells unread, and then finds the most numbers.
        let score = |dialect: &Dialect| {
            let rows = split(*dialect);
            let later = &rows[rows.len() / 2..];
            let found: usize = later.iter().map(numbers).sum();
            (found == 0, later.iter().map(Vec::len).sum::<usize>() - found, std::cmp::Reverse(found))
        };
        let mut dialect = DIALECTS.into_iter().min_by_key(score).unwrap_or(DIALECTS[0]);
        let mut rows = split(dialect);
        // No integer is written -0 or 05, so such commas are decimal.
        let fraction = |cell: &String| {
            cell.len() > 1 && cell.trim_start_matches('-').starts_with('0') && !cell.contains(['.', ','])
        };
        if dialect == COMMAS
            && rows.iter().all(|row| numbers(row) < 3)
            && !lines.iter().skip(lines.len() / 2).any(|line| line.text.contains('.'))
            && rows.iter().flatten().any(|cell| fraction(cell) && real(cell).is_some())
        {
            dialect = SPACES;
            rows = split(dialect);
        }
        let mut shapes: Vec<_> =
            rows.iter().map(|row| (row.len(), numbers(row))).filter(|&(_, numbers)| numbers > 0).collect();
        shapes.drain(..shapes.len() / 2);
        shapes.sort_unstable();
        let usual = shapes.chunk_by(|a, b| a == b).max_by_key(|alike| alike.len());
        let Some(&[(width, numeric), ..]) = usual else { return Ok(None) };
        if 3 * rows.iter().map(numbers).sum::<usize>() < rows.iter().map(Vec::len).sum() {
            return Ok(None);
        }
        let is_list = |row: &Vec<String>| row.len() > MAX_COLUMNS && numbers(row) > MAX_COLUMNS;
        let is_row = |row: &Vec<String>| (row.len(), numbers(row)) == (width, numeric);
        let mut skipped = rows.iter().position(|row| is_row(row) || is_list(row)).unwrap_or(0);
        let complex_cells =
            rows[skipped..].iter().flatten().any(|cell| number(cell).is_some_and(|(_, complex)| complex));
        if is_list(&rows[skipped]) {
            return Ok(Some(Self {
                dialect,
                skipped,
                columns: None,
                complex_cells,
                paired: false,
                rate_hz: None,
            }));
        }
        // pandas numbers the columns that have no names.
        let counts = rows[skipped].iter().enumerate().all(|(at, cell)| *cell == at.to_string());
        if counts && rows.get(skipped + 1).is_some_and(|row| row.iter().all(|cell| cell.contains(['.', ','])))
        {
            skipped += 1;
        }
        if let Some(at) = (0..skipped)
            .rev()
            .find(|&at| !rows[at].is_empty())
            .filter(|&at| width > 1 && rows[at].len() == width)
        {
            let (row, line) = (&rows[at], lines[at].number);
            let damaged = numbers(row) + 1 == numeric
                && row.iter().any(|cell| cell.contains('.') && real(cell).is_some());
            ensure!(!damaged, "line {line} has a cell that is not a number; correct it, or remove the line");
        }
        let data: Vec<_> = rows[skipped..].iter().filter(|row| is_row(row)).collect();
        let headings = lines[..skipped]
            .iter()
            .rev()
            .map(|line| dialect.cells(line.text.trim_start_matches(['#', '%', ' '])));
        let headings: Vec<_> =
            headings.filter(|row| row.len() == width && numbers(row) == 0).take(2).collect();
        // A row of units may follow the names.
        let names =
            headings.iter().position(|row| row.iter().any(|name| part_named(name).is_some())).unwrap_or(0);
        let heading = headings.get(names).cloned().unwrap_or_default();
        let in_seconds = |at: &usize| names == 0 || ["s", "sec", "-", ""].contains(&&*headings[0][*at]);
        let column = |at: usize| data.iter().map(|row| real(&row[at])).collect::<Option<Vec<_>>>();
        let counter = |at: usize| {
            column(at).filter(|it| {
                width > 1
                    && it.len() > 3
                    && it.is_sorted()
                    && 2 * it.chunk_by(|a, b| a == b).count() > it.len()
            })
        };
        let named = |part| {
            (0..heading.len()).filter(|&at| part_named(&heading[at]) == Some(part)).collect::<Vec<_>>()
        };
        let (mut i, q) = (named(Part::Real), named(Part::Imaginary));
        if i.len() > q.len() {
            i.retain(|&at| counter(at).is_none());
        }
        let read: Vec<_> = if !i.is_empty() && i.len() == q.len() && !complex_cells {
            i.into_iter().zip(q).flat_map(|(i, q)| [i, q]).collect()
        } else {
            let polar = heading
                .iter()
                .find(|name| ["phase", "angle"].iter().any(|it| name.to_lowercase().contains(it)));
            ensure!(polar.is_none(), "its columns hold magnitude and phase; save I and Q");
            let is_number = |at: usize| data.iter().all(|row| number(&row[at]).is_some());
            (0..width)
                .skip_while(|&at| counter(at).is_some() || !is_number(at))
                .filter(|&at| is_number(at))
                .collect()
        };
        let paired = !complex_cells && read.len() > 1;
        if read.is_empty() || paired && read.len() % 2 == 1 {
            bail!("its {width} columns do not pair up as I and Q; head those two with \"I\" and \"Q\"");
        }
        let rate_hz = heading
            .iter()
            .position(|name| names_seconds(name))
            .filter(in_seconds)
            .and_then(counter)
            .and_then(|times| rate(&times));
        Ok(Some(Self { dialect, skipped, columns: Some((width, read)), complex_cells, paired, rate_hz }))
    }
}

fn names_seconds(heading: &str) -> bool {
    let heading = heading.to_lowercase();
    let words: Vec<_> = heading.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty()).collect();
    matches!(words[..], ["t" | "time" | "times" | "seconds"] | ["t" | "time", "s" | "sec" | "seconds"])
}

/// To seven digits, if the times step evenly and by much less than a count would.
fn rate(times: &[f64]) -> Option<f64> {
    let step = (times.last()? - times[0]) / (times.len() - 1) as f64;
    let even = times.windows(2).all(|pair| ((pair[1] - pair[0]) / step - 1.0).abs() < TIME_JITTER);
    format!("{:.6e}", 1.0 / step).parse().ok().filter(|rate: &f64| even && *rate >= 1e3 && rate.is_finite())
}
