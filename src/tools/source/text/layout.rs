//! Which cells of a text file are samples, judged by its first lines.

use anyhow::{Result, ensure};

use super::cells::{COMMAS, DIALECTS, Dialect, SPACES, number, real};
use super::columns::Columns;
use super::lines::Line;
use crate::settings::text::{Part, is_missing, is_mistyped_number, names_phase, names_time, part_named};
use crate::tools::source::name;
use crate::tools::values;

/// A row of more numbers than this is a list of samples.
const MAX_COLUMNS: usize = 32;
/// A heading is looked for in so many lines.
const HEADING_LINES: usize = 64;
/// So many rows without a negative Q do not happen by chance.
const LEAST_SIGNS: usize = 32;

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
    /// The column of evenly spaced times, and their step.
    pub times: Option<(usize, f64)>,
    pub warning: Option<String>,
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
            // A heading such as `I,Q` shows its delimiter.
            let headed = *dialect != SPACES
                && later.iter().any(|row| row.len() > 1)
                && rows.iter().take(HEADING_LINES).any(|row| names_both_parts(row));
            (found == 0, !headed, later.iter().map(Vec::len).sum::<usize>() - found, std::cmp::Reverse(found))
        };
        let mut dialect = DIALECTS.into_iter().min_by_key(score).unwrap_or(DIALECTS[0]);
        let mut rows = split(dialect);
        if dialect == COMMAS && has_decimal_commas(&rows) {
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
                rate_hz: stated_rate(&lines[..skipped]),
                times: None,
                warning: None,
            }));
        }
        // pandas numbers the columns that have no names.
        let counts = rows[skipped].iter().enumerate().all(|(at, cell)| *cell == at.to_string());
        let numbered = counts
            && rows.get(skipped + 1).is_some_and(|row| row.iter().all(|cell| cell.contains(['.', ','])));
        let warning = check_first_rows(&lines[..skipped], &rows[..skipped], (width, numeric))?;
        skipped += usize::from(numbered);
        let wider = rows[..skipped].iter().rfind(|row| !row.is_empty()).filter(|row| row.len() == width + 1);
        ensure!(
            dialect == SPACES
                || complex_cells
                || !wider.is_some_and(|row| names_both_parts(row) && part_named(&row[width]).is_some()),
            "its last column has a heading and no numbers; save both I and Q"
        );
        let data: Vec<_> = rows[skipped..].iter().filter(|row| is_row(row)).collect();
        let headings = lines[..skipped]
            .iter()
            .rev()
            .map(|line| dialect.cells(line.text.trim_start_matches(['#', '%', ' '])));
        let headings: Vec<_> =
            headings.filter(|row| row.len() == width && numbers(row) == 0).take(2).collect();
        // A row of units may follow the names.
        let is_name = |name: &String| {
            part_named(name).is_some() || names_time(name) || name.len() > 3 && names_phase(name)
        };
        let (names, units) = match &headings[..] {
            [units, names]
                if names.iter().any(is_name) && !units.iter().any(|it| part_named(it).is_some()) =>
            {
                (&names[..], &units[..])
            }
            _ => (headings.first().map_or(&[][..], |names| names), &[][..]),
        };
        let Some(table) = (!data.is_empty()).then_some(Columns { names, units, rows: &data, complex_cells })
        else {
            return Ok(None);
        };
        let (read, times) = (table.samples()?, table.times());
        table.refuse_thousands(&read)?;
        Ok(Some(Self {
            dialect,
            skipped,
            paired: !complex_cells && read.len() > 1,
            columns: Some((width, read)),
            complex_cells,
            rate_hz: stated_rate(&lines[..skipped]).or(times.and_then(|(.., rate)| rate)),
            times: times.map(|(at, step, _)| (at, step)),
            warning,
        }))
    }
}

fn names_both_parts(row: &[String]) -> bool {
    [Part::Real, Part::Imaginary]
        .into_iter()
        .all(|part| row.iter().any(|name| part_named(name) == Some(part)))
}

/// Whether rows such as `-0,05` hold one number each, and not I and Q.
fn has_decimal_commas(rows: &[Vec<String>]) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let first = rows.iter().position(|row| row.len() == 2 && row.iter().all(|cell| number(cell).is_some()));
    let (above, rows) = rows.split_at(first.unwrap_or(rows.len()));
    let pairs: Vec<_> = rows.iter().filter(|row| row.len() > 1 && number(&row[0]).is_some()).collect();
    let wholes = || pairs.iter().map(|row| row[0].trim_start_matches(['-', '+']));
    let is_padded = |digits: &str| digits.len() > 1 && digits.starts_with('0');
    // A fraction has no sign of its own, and a whole part no leading zero.
    let may_be =
        pairs.iter().all(|row| row.len() == 2 && is_digits(row[1].split(['e', 'E']).next().unwrap_or("")))
            && wholes().all(|whole| is_digits(whole) && !is_padded(whole));
    let heading = above.iter().rfind(|row| !row.is_empty());
    let negative = pairs.iter().filter(|row| row[0].starts_with('-')).count();
    may_be
        && heading.is_none_or(|names| names.len() != 2 || names.iter().all(|name| part_named(name).is_none()))
        && (negative >= LEAST_SIGNS || pairs.iter().any(|row| row[0] == "-0" || is_padded(&row[1])))
}

/// The last line before the samples may be a faulty row of them. It is refused if that is plain, and otherwise
/// gets a warning. A row has `width` cells, of which `numeric` are numbers.
fn check_first_rows(
    lines: &[Line],
    rows: &[Vec<String>],
    (width, numeric): (usize, usize),
) -> Result<Option<String>> {
    let is_faulty = |cell: &String| is_missing(cell) || cell == "\"\"" || is_mistyped_number(cell);
    let ends_in_number = |cell: &String| {
        cell.rsplit(' ').next().is_some_and(|it| it.contains(['.', '-']) && real(it).is_some())
    };
    let looks_like_row = |row: &&Vec<String>| {
        row.iter().any(|cell| {
            is_faulty(cell)
                || ends_in_number(cell)
                || cell.starts_with(|c: char| c.is_ascii_digit())
                || number(cell).is_some()
        })
    };
    let filled = lines.iter().zip(rows).filter(|(_, row)| !row.is_empty());
    let doubted = filled.clone().rev().take_while(|(_, row)| looks_like_row(row));
    // pandas heads columns with their numbers, and a setting may stand above the samples.
    let is_heading = |(line, row): &(&Line, &Vec<String>)| {
        row[0].is_empty()
            && (0..).zip(&row[1..]).all(|(at, cell): (u32, _)| *cell == at.to_string())
            && line.number == 1
            || stated_rate(std::slice::from_ref(line)).is_some()
            || row.iter().any(|cell| part_named(cell).is_some())
    };
    let Some((line, row)) = doubted.filter(|it| !is_heading(it)).last() else { return Ok(None) };
    let line = line.number;
    let is_named = |(above, row): (&Line, &Vec<String>)| {
        above.number < line && row.len() == width && row.iter().any(|name| part_named(name).is_some())
    };
    let numbers = row.iter().filter(|cell| number(cell).is_some()).count();
    let damaged = row.len() == width
        && numbers + 1 == numeric
        && row.iter().any(|cell| cell.contains('.') && real(cell).is_some());
    // A setting such as `Trigger,None` is no row.
    let only_values = row.iter().all(|cell| cell.is_empty() || is_faulty(cell) || number(cell).is_some());
    ensure!(
        !(damaged || only_values && row.iter().any(is_faulty) || filled.clone().any(is_named)),
        "line {line} has a cell that is missing or not a number; correct it, or remove the line"
    );
    Ok(Some(format!("line {line} is read as a heading, not as samples")))
}

/// The rate in a line above the samples, such as `# fs = 2.4 MHz` or `Sample Rate,2400000`.
fn stated_rate(lines: &[Line]) -> Option<f64> {
    let rate = |setting: &str| {
        let (name, value) = setting.split_at(setting.find(|c: char| c.is_ascii_digit())?);
        let value =
            value.replace(['"', ',', ';', '\t', ' ', '/'], "").replace("Sas", "sps").replace("Ss", "sps");
        name::rate_named(name, values::rate(&value).ok()?)
    };
    name::only(lines.iter().filter_map(|line| {
        // A comma between digits may be a decimal one.
        let is_plain =
            !line.text.as_bytes().windows(3).any(|it| matches!(it, [b'0'..=b'9', b',', b'0'..=b'9']));
        rate(&line.text).or_else(|| line.text.split([',', ';']).find_map(rate)).filter(|_| is_plain)
    }))
}
