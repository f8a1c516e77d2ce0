//! A code file's words, apart from its comments, headings and punctuation.

use super::{CodeError, LENGTHS};
use crate::C32;
use crate::settings::text::printable;

/// What spreadsheets and programs write for a missing number. None is a comment or a heading.
const MISSING: [&str; 12] =
    ["nan", "inf", "infinity", "na", "n/a", "null", "none", "#n/a", "#div/0!", "#value!", "#ref!", "#num!"];

/// A number, or a run of them, and where it stands.
pub(super) struct Word {
    pub line: usize,
    pub text: String,
    /// Only white space parts it from the word before, on the same line.
    pub spaced: bool,
}

impl Word {
    pub(super) fn problem(&self, problem: &str) -> CodeError {
        let shown: String = self.text.chars().take(24).collect();
        CodeError(format!("line {}: \"{}\" {problem}", self.line, printable(&shown)))
    }

    pub(super) fn made_of(&self, characters: &str) -> bool {
        self.text.chars().all(|c| characters.contains(c))
    }

    pub(super) fn is_imaginary(&self) -> bool {
        self.text.ends_with(['i', 'j'])
    }

    pub(super) fn number(&self) -> Result<C32, CodeError> {
        let chip = self.text.parse::<C32>().ok().filter(|chip| chip.is_finite());
        chip.ok_or_else(|| {
            self.problem("is not a chip; write 1 and -1, 0 and 1, or 1+1j, and put # before a comment")
        })
    }
}

/// Lower case with plain minus signs, and with the same lines.
pub(super) fn without_comments(text: &str) -> String {
    let (mut kept, mut rest) = (String::new(), text);
    while let Some(c) = rest.chars().next() {
        let starts =
            |prefix: &str| rest.get(..prefix.len()).is_some_and(|it| it.eq_ignore_ascii_case(prefix));
        let skipped = if starts("/*") {
            let end = rest.find("*/").map_or(2, |at| at + 2);
            kept.push(' ');
            kept.extend(rest[..end].matches('\n'));
            end
        } else if ["#", "%", "//", "```", "sep="].into_iter().any(starts) && !MISSING.into_iter().any(starts)
        {
            rest.find('\n').unwrap_or(rest.len())
        } else {
            kept.push(match c {
                '−' | '–' => '-',
                '\u{200B}' | '\u{FEFF}' => ' ',
                _ => c.to_ascii_lowercase(),
            });
            c.len_utf8()
        };
        rest = &rest[skipped..];
    }
    kept
}

/// Whether a line is blank or holds words alone, such as a title or a column's name.
pub(super) fn is_heading(line: &str) -> bool {
    let named = line.chars().any(|c| c.is_alphabetic() && !"ij".contains(c));
    let is_value =
        |word: &str| MISSING.contains(&word) || !word.is_empty() && word.chars().all(|c| "+-".contains(c));
    let valued = line.contains(|c: char| c.is_ascii_digit() || "=[({".contains(c))
        || line.split(is_separator).any(is_value);
    line.trim().is_empty() || named && !valued
}

pub(super) fn is_separator(c: char) -> bool {
    c.is_whitespace() || ",;\"'“”‘’[](){}".contains(c)
}

pub(super) fn words(lines: &[(usize, &str)]) -> Result<Vec<Word>, CodeError> {
    let mut words: Vec<Word> = Vec::new();
    let (mut list_start, mut list_ended) = (0, false);
    for &(line, mut text) in lines {
        if words.is_empty() {
            text = text.split_once('=').map_or(text, |(_name, value)| value);
        }
        let (mut spaced, mut before) = (false, "");
        let filled = text.trim_end_matches(|c: char| c.is_whitespace() || ",;".contains(c));
        let cells: Vec<_> = filled.split([',', ';']).map(|cell| cell.trim()).collect();
        let first = usize::from(!words.is_empty());
        if cells.contains(&"\"\"") || cells.len() > 1 && cells[first..].contains(&"") {
            return Err(CodeError(format!("line {line}: a cell is empty; fill it in, or remove its comma")));
        }
        for piece in text.trim_end().trim_end_matches('\\').split_inclusive(is_separator) {
            let word = piece.trim_end_matches(is_separator);
            let separator = &piece[word.len()..];
            let is_call = separator == "(" && word.starts_with(char::is_alphabetic) && words.is_empty();
            if !word.is_empty() && !is_call {
                let word = Word { line, text: word.into(), spaced };
                if list_ended {
                    return Err(word.problem("follows the end of a list; keep one flat list in a file"));
                }
                if (before, separator) == ("(", ")")
                    && word.made_of("0123456789.")
                    && (word.text.len() < 4 || !word.made_of("01"))
                {
                    return Err(word.problem("is in brackets, which may mean minus; write its sign instead"));
                }
                // A chip is at most three words, as in `1 + 1j`.
                if words.len() >= 3 * LENGTHS.end() {
                    return Err(word.problem(&format!("is past the limit of {} chips", LENGTHS.end())));
                }
                words.push(word);
                spaced = true;
            }
            before = separator;
            spaced &= separator.trim().is_empty();
            match (separator, &words[list_start..]) {
                ("[" | "(" | "{", _) => list_start = words.len(),
                (")", [_, .., last]) if last.spaced && last.is_imaginary() => {}
                ("]" | ")" | "}", [_, _, ..]) => list_ended = true,
                _ => {}
            }
        }
    }
    Ok(words)
}
