//! Removing what languages and their consoles put around a list of numbers. Lines keep their numbers.

use super::CodeError;
use crate::settings::text::{narrow, starts_with_cell_error};

/// NumPy prints so many values on either side of those that it leaves out.
const NUMPY_EDGE_ITEMS: usize = 3;

/// Lower case with plain minus signs. A line that goes on in the next ends in a backslash.
pub(super) fn plain(text: &str) -> Result<String, CodeError> {
    let text = without_calls(&without_comments(text));
    let values =
        text.split(|c: char| c.is_whitespace() || c == ',').filter(|it| it.contains(char::is_numeric));
    let abridged = values.count() == 2 * NUMPY_EDGE_ITEMS && !text.contains('=');
    let mut kept = String::with_capacity(text.len());
    for (number, line) in (1..).zip(text.lines()) {
        let line = without_console(line.trim_end());
        match line.split_once("...").or_else(|| line.split_once('…')) {
            None => kept += line,
            Some((start, "")) if !abridged && !start.trim().is_empty() => kept.extend([start, " \\"]),
            Some(_) => {
                return Err(CodeError(format!(
                    "line {number}: \"...\" stands for chips that were left out; print all, as with tolist()"
                )));
            }
        }
        kept.push('\n');
    }
    Ok(kept.replace("].'", "]"))
}

fn without_comments(text: &str) -> String {
    let (mut kept, mut rest) = (String::new(), text);
    let last_comment_end = text.rfind("*/").map_or(usize::MAX, |at| text.len() - at);
    while let Some(c) = rest.chars().next() {
        let starts =
            |prefix: &str| rest.get(..prefix.len()).is_some_and(|it| it.eq_ignore_ascii_case(prefix));
        let skipped = if starts("/*") {
            let end =
                (rest.len() > last_comment_end).then(|| rest.find("*/")).flatten().map_or(2, |at| at + 2);
            kept.push(' ');
            kept.extend(rest[..end].matches('\n'));
            end
        } else if ["#", "%", "//", "```", "sep="].into_iter().any(starts) && !starts_with_cell_error(rest) {
            rest.find('\n').unwrap_or(rest.len())
        } else {
            kept.push(match c {
                '\u{200B}' | '\u{FEFF}' => ' ',
                _ => narrow(c).to_ascii_lowercase(),
            });
            c.len_utf8()
        };
        rest = &rest[skipped..];
    }
    kept
}

/// Unwraps `np.int64(1)` and `array([…], dtype=int8)`. The brackets of `c(1, -1)` stay, as a list's.
fn without_calls(text: &str) -> String {
    let is_name = |c: char| c.is_ascii_alphanumeric() || "._".contains(c);
    let mut kept = String::with_capacity(text.len());
    // For each open bracket, whether it was dropped.
    let mut open = Vec::new();
    // Inside keyword arguments: how many brackets were open at their start.
    let mut keywords = None;
    for (at, c) in text.char_indices() {
        let mut keep = keywords.is_none() || c == '\n';
        match c {
            '(' => {
                let start = if keep { kept.trim_end_matches(is_name).len() } else { kept.len() };
                let is_call = kept[start..].starts_with(char::is_alphabetic);
                let inside = text[at + 1..].trim_start();
                let single = inside.split(['(', ',']).next().is_some_and(|first| first.contains(')'));
                open.push(is_call && (single || inside.starts_with('[')));
                if is_call {
                    kept.truncate(start);
                }
                keep &= open.last() == Some(&false);
            }
            ')' => {
                keywords.take_if(|depth| *depth == open.len());
                keep &= open.pop() != Some(true);
            }
            '=' if keep && open.last() == Some(&true) => {
                kept.truncate(kept.trim_end_matches(' ').trim_end_matches(is_name).len());
                (keywords, keep) = (Some(open.len()), false);
            }
            _ => {}
        }
        if keep {
            kept.push(c);
        }
    }
    kept
}

/// Drops prompts, MATLAB's `1×32 int8 row vector`, and the `[26]` that starts R's lines.
fn without_console(line: &str) -> &str {
    let text = line.trim_start();
    let is_count = |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_digit());
    if text.starts_with(">>") || text.starts_with("in [") {
        return if text.contains('=') { text.trim_start_matches('>') } else { "" };
    }
    let Some((first, rest)) = text.split_once(' ') else {
        return if text.starts_with("out[") { "" } else { line };
    };
    let is_size =
        first.split_once(['×', 'x']).is_some_and(|(rows, columns)| is_count(rows) && is_count(columns));
    let is_position = first.strip_prefix('[').and_then(|it| it.strip_suffix(']')).is_some_and(is_count);
    match first {
        _ if is_size && ["vector", "matrix", "array"].iter().any(|kind| rest.ends_with(kind)) => "",
        _ if is_position && !rest.contains('[') || first.starts_with("out[") => rest,
        _ => line,
    }
}
