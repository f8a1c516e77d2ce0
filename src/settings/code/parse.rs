//! One code's words as chips, in the spellings that editors, standards, Python, MATLAB and C produce.

use super::words::{Word, is_bare_hexadecimal};
use super::{CodeError, LENGTHS, chip_of_bit};
use crate::C32;

/// The most characters that are expanded to chips, so that the wrong file is refused at once.
const MAX_CHARACTERS: usize = 1 << 24;

pub(super) fn chips(words: &[Word]) -> Result<Vec<C32>, CodeError> {
    if words.iter().map(|word| word.text.len()).sum::<usize>() > MAX_CHARACTERS {
        return Err(CodeError(format!("it is far past the limit of {} chips", LENGTHS.end())));
    }
    let characters = || words.iter().flat_map(|word| word.text.trim_start_matches("0b").chars());
    if characters().all(|c| "01".contains(c)) && words.iter().any(|word| word.text != "1") {
        return Ok(characters().map(|c| chip_of_bit(c == '1')).collect());
    }
    if words.iter().all(|word| word.made_of("+-")) {
        return Ok(characters().map(|c| chip_of_bit(c == '-')).collect());
    }
    if is_hexadecimal(words) {
        return hexadecimal(words);
    }
    if words.iter().any(Word::is_imaginary) { words.iter().map(Word::number).collect() } else { real(words) }
}

fn is_hexadecimal(words: &[Word]) -> bool {
    let bare = || is_bare_hexadecimal(&words.iter().map(|word| &*word.text).collect::<String>());
    let grouped = || words.iter().rev().skip(1).all(|word| word.text.len() > 1);
    words.first().is_some_and(|word| word.text.starts_with("0x"))
        || grouped() && words.iter().any(|word| word.number().is_err()) && bare()
}

/// Four chips to a digit, from its highest bit.
fn hexadecimal(words: &[Word]) -> Result<Vec<C32>, CodeError> {
    fn digits(word: &Word) -> &str {
        word.text.strip_prefix("0x").unwrap_or(&word.text)
    }
    if let Some(word) =
        words.iter().find(|it| digits(it).is_empty() || !digits(it).bytes().all(|c| c.is_ascii_hexdigit()))
    {
        return Err(word.problem("is not hexadecimal, as the first chips are"));
    }
    // An array with one chip in each byte.
    for (plus, minus) in [(0, 1), (1, 0xFF)] {
        let bit = |word| u8::from_str_radix(digits(word), 16).ok().filter(|it| [plus, minus].contains(it));
        let bytes: Option<Vec<_>> = words.iter().map(bit).collect();
        if let Some(bytes) = bytes.filter(|bytes| bytes.len() >= *LENGTHS.start()) {
            return Ok(bytes.into_iter().map(|byte| chip_of_bit(byte == minus)).collect());
        }
    }
    // Python prints a list of numbers without their leading zeros. That is plain only for bytes.
    let widest = words.iter().map(|word| digits(word).len()).max().unwrap_or(0);
    let is_list = words.iter().all(|word| word.text.starts_with("0x"));
    let short = words[..words.len() - 1].iter().find(|word| digits(word).len() < widest);
    if let Some(word) = short.filter(|_| is_list && widest > 2) {
        return Err(word.problem("has fewer digits than the others; write its leading zeros"));
    }
    let padded = |word| format!("{:0>1$}", digits(word), if is_list && widest == 2 { 2 } else { 0 });
    let all: String = words.iter().map(padded).collect();
    let nibbles = all.chars().filter_map(|digit| digit.to_digit(16));
    Ok(nibbles.flat_map(|nibble| [8, 4, 2, 1].map(|place| chip_of_bit(nibble & place != 0))).collect())
}

/// Cuts a code to `length` by dropping the zero bits that fill its last digit or byte, or else its first.
pub(super) fn without_padding(mut chips: Vec<C32>, length: usize) -> Result<Vec<C32>, CodeError> {
    let is_padding = |chips: &[C32]| chips.len() < 64 && chips.iter().all(|&chip| chip == chip_of_bit(false));
    match chips.len().checked_sub(length) {
        Some(_) if is_padding(&chips[length..]) => chips.truncate(length),
        Some(surplus) if is_padding(&chips[..surplus]) => drop(chips.drain(..surplus)),
        _ => {
            return Err(CodeError(format!(
                "it has {} chips, which are not {length} and padding",
                chips.len()
            )));
        }
    }
    Ok(chips)
}

fn real(words: &[Word]) -> Result<Vec<C32>, CodeError> {
    // As in `+1-1-1+1`.
    let signed_ones = |word: &Word| {
        word.text.ends_with('1') && word.text.split_inclusive('1').all(|one| matches!(one, "1" | "+1" | "-1"))
    };
    if words.iter().all(|word| signed_ones(word) && (words.len() == 1 || !word.text.contains("11"))) {
        let ones = words.iter().flat_map(|word| word.text.split_inclusive('1'));
        return Ok(ones.map(|one| chip_of_bit(one == "-1")).collect());
    }
    let chips = words.iter().map(Word::number).collect::<Result<Vec<_>, _>>()?;
    let find =
        |wanted: &dyn Fn(f32) -> bool| chips.iter().position(|chip| wanted(chip.re)).map(|at| &words[at]);
    if let Some(zero) = find(&|chip| chip == 0.0) {
        return match find(&|chip| chip != 0.0 && chip != 1.0) {
            None => Ok(chips.iter().map(|chip| chip_of_bit(chip.re == 1.0)).collect()),
            Some(other) => Err(other.problem(&format!(
                "does not go with the 0 on line {}; use 0 and 1, or 1 and -1 (write a silent chip as 0+0j)",
                zero.line
            ))),
        };
    }
    let mut sizes: Vec<f32> = chips.iter().map(|chip| chip.re.abs()).collect();
    sizes.sort_by(f32::total_cmp);
    match find(&|chip| chip.abs() != sizes[sizes.len() / 2]) {
        Some(odd) if words.iter().all(|word| word.made_of("+-0123456789")) => Err(odd.problem(
            "differs in size from the other chips; correct it, or add a decimal point if that is meant",
        )),
        _ => Ok(chips),
    }
}
