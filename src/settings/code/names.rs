//! Names with digits or spaces in them, such as `user 1`, which would otherwise fall apart into chips.

use std::borrow::Cow;

use super::LENGTHS;
use super::scanner::{DELIMITERS, label};
use super::words::{Word, is_heading, is_separator};

/// A longer file is left as it is, so that the wrong one is refused at once.
const MAX_BYTES: usize = 8 << 20;
/// After these, a number is a code's own and no chip.
const NUMBERED: [&str; 9] = ["user", "prn", "sv", "svid", "id", "channel", "station", "node", "tag"];

fn words(text: &str) -> Vec<Word> {
    text.split(is_separator).filter(|it| !it.is_empty()).map(|it| Word::new(0, it, false)).collect()
}

fn is_chips(word: &Word) -> bool {
    word.number().is_ok() || word.is_run() || word.made_of("+-")
}

/// Whether the text is a name, by a word that is neither chips nor a slip for them.
fn is_name(text: &str) -> bool {
    let is_text =
        |word: &Word| word.text.contains(char::is_alphabetic) && !is_chips(word) && !word.is_faulty();
    !text.contains(['=', ':', '[', '{'])
        && text.matches('(').count() == text.matches(')').count()
        && words(text).iter().any(is_text)
}

/// A row's name, and its chips.
fn split(line: &str, numbered: bool) -> Option<(&str, &str)> {
    let line = line.trim();
    let (name, chips) = match line.strip_prefix('"') {
        Some(quoted) => quoted
            .split_once('"')
            .map(|(name, rest)| (name, rest.strip_prefix(DELIMITERS).unwrap_or(rest)))?,
        None => line
            .split_once(DELIMITERS)
            .filter(|(name, _)| words(name).iter().filter(|it| is_chips(it)).count() < 3)
            .or_else(|| {
                // Between spaces, a name is its words and at most one whole number.
                let start = line
                    .split_inclusive(' ')
                    .take_while(|it| it.trim().is_empty() || is_name(it))
                    .map(str::len)
                    .sum();
                let rest = &line[start..];
                let number = rest
                    .split_once(' ')
                    .filter(|(it, _)| numbered && it.len() < 4 && it.parse::<u8>().is_ok() && it != &"+1");
                Some(line.split_at(start + number.map_or(0, |(it, _)| it.len())))
            })?,
    };
    let values = words(chips);
    // A faulty chip is told later, by its own name.
    let mostly_chips = 2 * values.iter().filter(|word| is_chips(word)).count() > values.len();
    (is_name(name) && !chips.contains([':', '=']) && mostly_chips).then_some((name, chips))
}

/// The text with each name as one word, and a warning if a name may end in a chip.
pub(super) fn join(text: &str) -> (Cow<'_, str>, Option<String>) {
    if text.len() > MAX_BYTES || !text.contains(char::is_alphabetic) {
        return (text.into(), None);
    }
    let (lines, warning) = join_lines(text);
    (lines.join("\n").into(), warning)
}

fn join_lines(text: &str) -> (Vec<String>, Option<String>) {
    let mut lines: Vec<_> = text.lines().map(heading).collect();
    move_last_cells(&mut lines);
    let has_chips =
        |line: &str| line.split(is_separator).any(|it| !it.is_empty() && is_chips(&Word::new(0, it, false)));
    let first = lines.iter().position(|line| {
        split(line, true).is_some() && !is_heading(line) || !is_name(line) && has_chips(line)
    });
    let rest = lines
        .iter()
        .enumerate()
        .skip(first.unwrap_or(lines.len()))
        .filter(|(_, line)| !words(line).is_empty());
    let split_all = |numbered| {
        rest.clone().map(|(at, line)| Some((at, split(line, numbered)?))).collect::<Option<Vec<_>>>()
    };
    let is_spaced = !rest.clone().all(|(_, line)| line.contains(DELIMITERS));
    let judged = |numbered| {
        split_all(numbered)
            .filter(|rows| !rows.is_empty())
            .map(|rows| (judge(&rows, &lines, is_spaced), rows))
    };
    // Between spaces, a name may also end before its number.
    let shorter = |(reading, rows)| {
        if reading == Reading::Chips && is_spaced { judged(false) } else { Some((reading, rows)) }
    };
    let Some((reading, rows)) = judged(true).and_then(shorter) else { return (lines, None) };
    let warning = |taken| {
        format!(
            "the number after the name on line {} is read as {taken}; put a colon after a name",
            rows[0].0 + 1
        )
    };
    let warning = match reading {
        Reading::Chips => return (lines, None),
        Reading::LikelyChips => {
            let warning = warning("a chip");
            return (lines, Some(warning));
        }
        Reading::LikelyNames => Some(warning("part of it")),
        Reading::Names => None,
    };
    // A colon marks a name as a code's, whereas a short row's labels one chip.
    let is_code =
        |chips: &str| words(chips).len() >= *LENGTHS.start() || words(chips).iter().any(Word::is_run);
    let is_plain = |name: &str| matches!(&words(name)[..], [word] if word.is_label());
    let all_plain = rows.iter().all(|(_, (name, _))| is_plain(name));
    let rewritten: Vec<_> = rows
        .iter()
        .filter(|_| !all_plain)
        .map(|&(at, (name, chips))| {
            (
                at,
                format!(
                    "{}{}{chips}",
                    label(name),
                    if is_code(chips) && !chips.starts_with(DELIMITERS) { ": " } else { ", " }
                ),
            )
        })
        .collect();
    rewritten.into_iter().for_each(|(at, line)| lines[at] = line);
    (lines, warning)
}

/// If every row of chips ends in text, that is its name, or a remark if it also starts with one.
fn move_last_cells(lines: &mut [String]) {
    let is_row = |line: &str| {
        line.split(DELIMITERS).filter(|cell| cell.trim().parse::<f64>().is_ok()).count() >= *LENGTHS.start()
    };
    let moved = |line: &String| {
        let (rest, last) = line.rsplit_once(DELIMITERS).filter(|(_, last)| is_name(last))?;
        let is_named = rest.split(DELIMITERS).next().is_some_and(is_name);
        Some(if is_named { rest.into() } else { format!("\"{}\",{rest}", label(last)) })
    };
    let rows: Vec<_> = lines.iter_mut().filter(|line| is_row(line)).collect();
    if let Some(all) =
        rows.iter().map(|row| moved(row)).collect::<Option<Vec<_>>>().filter(|all| all.len() > 1)
    {
        rows.into_iter().zip(all).for_each(|(row, moved)| *row = moved);
    }
}

/// What the last words of the rows' names are.
#[derive(Clone, Copy, PartialEq)]
enum Reading {
    Names,
    LikelyNames,
    LikelyChips,
    Chips,
}

/// `a 1,-1` may as well be the code `a`. Quotes, another row's name or a word such as `user` settle it.
fn judge(rows: &[(usize, (&str, &str))], lines: &[String], is_spaced: bool) -> Reading {
    let names: Vec<_> = rows.iter().map(|(_, (name, _))| words(name)).collect();
    let (chips, several) = (rows[0].1.1, rows.len() > 1);
    let ends =
        |wanted: &dyn Fn(&Word) -> bool| names.iter().filter(|name| name.last().is_some_and(wanted)).count();
    let is_plainly_chips = |word: &Word| {
        word.is_run()
            && words(chips).iter().any(Word::is_run)
            && word.text.len() >= words(chips)[0].text.len()
            || is_chips(word)
                && (word.text.contains(['+', '-']) || word.text.contains('.') && chips.contains('.'))
    };
    let doubted = ends(&|word| matches!(&*word.text, "0" | "1"));
    let one_stem = names.iter().all(|name| name.len() == 2 && name[0].text == names[0][0].text);
    let counts = one_stem && several && names.windows(2).all(|pair| pair[0][1].text != pair[1][1].text);
    let is_numbered = one_stem && NUMBERED.contains(&&*names[0][0].text);
    let is_quoted = rows.iter().all(|&(at, _)| lines[at].trim_start().starts_with('"'));
    match is_spaced {
        _ if is_quoted => Reading::Names,
        _ if ends(&is_plainly_chips) > 0 => Reading::Chips,
        _ if doubted == 0 || counts => Reading::Names,
        true if is_numbered && !several => Reading::LikelyNames,
        true => Reading::Chips,
        false if doubted < rows.len() || is_numbered => Reading::Names,
        false if several && !chips.starts_with(' ') => Reading::LikelyNames,
        false => Reading::LikelyChips,
    }
}

/// Joins the words in each cell of a line that holds only names.
fn heading(line: &str) -> String {
    let cells = || line.split(DELIMITERS).filter(|cell| !cell.trim().is_empty());
    let is_numbered = |cell: &str| matches!(&words(cell)[..], [.., name, last] if name.is_name() && last.text.parse::<u16>().is_ok());
    if cells().count() < 2 || !cells().all(is_name) || !cells().any(is_numbered) {
        return line.into();
    }
    let cell = |cell: &str| label(cell) + cell.matches(DELIMITERS).next().unwrap_or_default();
    line.split_inclusive(DELIMITERS).map(cell).collect()
}
