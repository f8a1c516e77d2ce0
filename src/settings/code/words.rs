//! The words of a code file: numbers, runs of digits, and names.

use super::CodeError;
use crate::C32;
use crate::settings::text::{is_missing, is_mistyped_number, printable};

/// Fewer numbers than this after a name are part of a title, such as `Gold 31`.
const LEAST_CHIPS: usize = *super::LENGTHS.start();

/// A number, or a run of them, and where it stands.
#[derive(Clone)]
pub(super) struct Word {
    pub line: usize,
    pub text: String,
    /// Only white space parts it from the word before, on the same line.
    pub spaced: bool,
}

impl Word {
    /// Drops C's suffixes and digit separators, and turns truth values into bits.
    pub(super) fn new(line: usize, text: &str, spaced: bool) -> Self {
        let text = match text.trim_start_matches("np.").trim_end_matches('_') {
            "true" => "1".into(),
            "false" => "0".into(),
            _ if !text.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c)) => text.into(),
            _ if text.contains('.') => text.trim_end_matches(['f', 'l']).into(),
            _ if text.starts_with("0x") => text.trim_end_matches(['u', 'l']).replace('_', ""),
            _ => text.strip_suffix('u').unwrap_or(text).replace('_', ""),
        };
        Self { line, text, spaced }
    }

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

    /// Whether it holds several chips: bits, signs or hexadecimal.
    pub(super) fn is_run(&self) -> bool {
        let long = self.text.len() >= LEAST_CHIPS;
        long && (self.made_of("01")
            || self.made_of("+-")
            || self.made_of("+-1")
            || self.text.starts_with("0b"))
            || self.text.starts_with("0x")
            || is_bare_hexadecimal(&self.text) && self.text.len() >= 2 * LEAST_CHIPS
    }

    /// Whether it is what a spreadsheet or a program writes for a missing number. That is no heading.
    fn is_missing(&self) -> bool {
        is_missing(&self.text)
    }

    /// Whether it stands where a number was meant.
    pub(super) fn is_faulty(&self) -> bool {
        self.is_missing() || is_mistyped_number(&self.text)
    }

    /// Whether it can only be a name.
    pub(super) fn is_label(&self) -> bool {
        self.is_name() && self.number().is_err() && !self.made_of("0123456789abcdef")
    }

    /// Whether it is a word of the language, and no number with a slip of the finger.
    pub(super) fn is_name(&self) -> bool {
        let bits = self.text.matches(['0', '1']).count();
        self.text.starts_with(char::is_alphabetic)
            && !(self.is_missing() || self.is_run())
            && (bits < LEAST_CHIPS || 2 * bits <= self.text.len())
    }

    pub(super) fn number(&self) -> Result<C32, CodeError> {
        let chip = self.text.parse::<C32>().ok().filter(|chip| chip.is_finite());
        chip.ok_or_else(|| {
            self.problem("is not a chip; write 1 and -1, 0 and 1, or 1+1j, and put # before a comment")
        })
    }
}

/// Hexadecimal without `0x` has a letter, and too few 0s and 1s to be mistyped bits.
pub(super) fn is_bare_hexadecimal(digits: &str) -> bool {
    digits.chars().all(|c| c.is_ascii_hexdigit())
        && digits.contains(char::is_alphabetic)
        && 4 * digits.matches(['0', '1']).count() < 3 * digits.len()
}

pub(super) fn is_separator(c: char) -> bool {
    c.is_whitespace() || ",;:=\"'“”‘’[](){}".contains(c)
}

/// Whether a line is blank, a title or the names of columns.
pub(super) fn is_heading(line: &str) -> bool {
    let words = || line.split(is_separator).filter(|it| !it.is_empty()).map(|it| Word::new(0, it, false));
    let is_value =
        |word: &Word| !word.is_name() && word.text.contains(|c: char| c.is_alphanumeric() || c == '+');
    let like_chip = |word: &Word| word.made_of("+-.01") && word.text.contains(['0', '1']);
    let named = words().any(|word| word.is_name() && word.number().is_err());
    let has_values = line.contains('=')
        || line.matches(['[', '(', '{']).count() != line.matches([']', ')', '}']).count()
        || words().next().is_some_and(|first| is_value(&first))
        || words().any(|word| word.is_run() || word.is_missing())
        || words().zip(words().skip(1)).any(|(a, b)| like_chip(&a) && like_chip(&b))
        || words().filter(is_value).count() >= LEAST_CHIPS
        || words().all(|word| word.made_of("0123456789abcdef"))
            && line.contains(char::is_numeric)
            && !line.contains([',', ';', '\t']);
    line.trim().is_empty() || named && !has_values
}

/// Joins the parts of complex numbers that are written with spaces, as in `1 + 1i`.
pub(super) fn join_complex(words: Vec<Word>) -> Result<Vec<Word>, CodeError> {
    if !words.iter().any(|word| word.is_imaginary() && word.number().is_ok()) {
        return Ok(words);
    }
    let split = |pair: &[Word]| matches!(pair, [re, im] if !re.is_imaginary() && im.is_imaginary() && im.spaced && im.text.starts_with('+'));
    if let Some(pair) = words.windows(2).find(|pair| split(pair)) {
        return Err(
            pair[1].problem("may be a chip or part of one; put commas between chips, and no space in one")
        );
    }
    let mut joined: Vec<Word> = Vec::new();
    for word in words {
        match joined.last_mut() {
            Some(last) if word.spaced && (word.made_of("+-") || last.text.ends_with(['+', '-'])) => {
                last.text += &word.text;
            }
            _ => joined.push(word),
        }
    }
    Ok(joined)
}
