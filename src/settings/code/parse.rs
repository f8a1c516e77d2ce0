//! Code files, in the spellings that editors, spreadsheets, Python, MATLAB and C produce.

use super::words::{Word, is_heading, is_separator, without_comments, words};
use super::{CodeError, chip_of_bit};
use crate::C32;

pub(super) fn chips(text: &str) -> Result<Vec<C32>, CodeError> {
    let text = without_comments(text);
    let lines: Vec<(usize, &str)> = (1..).zip(text.lines()).collect();
    let headings = lines.iter().take_while(|(_, line)| is_heading(line)).count();
    let (headings, lines) = lines.split_at(headings);
    let words = words(lines)?;
    if words.is_empty() {
        return Err(CodeError("there are no chips in it; write them as 1 and -1, or 0 and 1".into()));
    }
    if headings.iter().any(|(_, line)| names_two_parts(line)) {
        return columns(&words);
    }
    refuse_pairs(lines, &words)?;
    if words.iter().all(|word| word.made_of("01")) && words.iter().any(|word| word.text != "1") {
        return Ok(words.iter().flat_map(|word| word.text.chars()).map(|c| chip_of_bit(c == '1')).collect());
    }
    if words.iter().all(|word| word.made_of("+-")) {
        return Ok(words.iter().flat_map(|word| word.text.chars()).map(|c| chip_of_bit(c == '-')).collect());
    }
    if words.iter().any(Word::is_imaginary) { complex(words) } else { real(&words) }
}

fn names_two_parts(heading: &str) -> bool {
    let names: Vec<_> = heading.split(is_separator).filter(|name| !name.is_empty()).collect();
    matches!(names[..], ["i", "q"] | ["re", "im"] | ["real", "imag" | "imaginary"])
}

/// One complex chip per row, under a heading that says so.
fn columns(words: &[Word]) -> Result<Vec<C32>, CodeError> {
    let chip = |row: &[Word]| match row {
        [re, im] => Ok(re.number()? + C32::i() * im.number()?),
        _ => Err(row[0].problem("starts a row that should hold a real and an imaginary part")),
    };
    words.chunk_by(|a, b| a.line == b.line).map(chip).collect()
}

/// Numbers in twos may be I and Q, an index and a chip, or one number with a decimal comma.
fn refuse_pairs(lines: &[(usize, &str)], words: &[Word]) -> Result<(), CodeError> {
    let in_rows = words.chunk_by(|a, b| a.line == b.line).all(|row| row.len() == 2);
    let groups = lines.iter().flat_map(|(_, line)| line.split(|c| c != ',' && is_separator(c)));
    let by_commas = groups.filter(|group| group.trim_matches(',').matches(',').count() == 1).count();
    let single = |word: &Word| !(word.is_imaginary() || word.text.len() > 3 && word.made_of("01"));
    if words.len() > 2 && words.iter().all(single) && (in_rows || 2 * by_commas == words.len()) {
        words.iter().try_for_each(|word| word.number().map(drop))?;
        return Err(words[0].problem(
            "is one of a pair, which is ambiguous; give one column with decimal points, \
             or head two columns with \"re,im\"",
        ));
    }
    Ok(())
}

fn complex(words: Vec<Word>) -> Result<Vec<C32>, CodeError> {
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
    joined.iter().map(Word::number).collect()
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

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn ordinary_spellings_read_alike() {
        let expected = [1.0, -1.0, -1.0, 1.0, 1.0, -1.0].map(C32::from);
        for text in [
            "1 -1 -1 1 1 -1",
            "+1,-1,-1,+1,+1,-1,\n",
            "1\n-1\n\n-1\n1\n1\n-1\n",
            "1;\t−1;\u{A0}−1; 1; 1; −1",
            "0 1 1 0 0 1",
            "011001",
            "011 001",
            "0.0, 1.0, 1.0, 0.0, 0.0, 1.0",
            "+--++-",
            "```\n1 -1 -1 1 1 -1\n```",
            "sep=;\n1;-1;-1;1;1;-1;;\n;;;",
            "+ - - + + -",
            "+1-1-1+1+1-1",
            "[ 1. -1. -1.\n  1.  1. -1.]",
            "[[1], [-1], [-1], [1], [1], [-1]]",
            "code = np.array([1, -1, -1, 1, 1, -1])  # 6 chips",
            "% user 2\nc = [1 -1 -1 1 1 -1];",
            "/* 6\n chips */ const int code[6] = {0, 1, 1, // 3\n 0, 0, 1};",
            "My code\n\"Chip\"\n\"1\"\n\"-1\"\n\"-1\"\n\"1\"\n\"1\"\n\"-1\"",
            "1.000E+00 -1.000e+00 -1e0 1 1 -1",
        ] {
            assert_eq!(chips(text).as_deref(), Ok(&expected[..]), "{text}");
        }
    }

    #[test]
    fn complex_spellings_read_alike() {
        let expected = [C32::new(1.0, 1.0), C32::new(0.0, -1.0), C32::new(-1.0, 0.0), C32::new(0.5, -2.0)];
        for text in [
            "1+1j -j -1 0.5-2j",
            "[(1+1j), -1j, (-1+0j), (0.5-2j)]",
            "[ 1.+1.j -0.-1.j -1.+0.j 0.5-2.J]",
            "1 + 1i   0 - 1i  -1 + 0i  5e-1 - 2i",
            "(1 + 1i), (0 - 1i), (-1 + 0i), (0.5 - 2i)",
            "I,Q\n1,1\n0,-1\n-1,0\n0.5,-2",
        ] {
            assert_eq!(chips(text).as_deref(), Ok(&expected[..]), "{text}");
        }
    }

    #[test]
    fn an_ambiguous_file_is_told_the_line() {
        for (text, line, hint) in [
            ("1 0 1\n1 -1 0", 2, "0 on line 1"),
            ("1\n-1\n11\n1", 3, "differs in size"),
            ("1\n-1\nl\n1", 3, "not a chip"),
            ("1 -1\n\n1 nan 1", 3, "not a chip"),
            ("chip\nNaN\n1\n-1\n1\n1", 2, "not a chip"),
            ("1\n#N/A\n-1\n1\n1", 2, "not a chip"),
            ("1,(1),1,1", 1, "minus"),
            ("1,1,1\n1,,-1", 2, "empty"),
            ("Gold 31\n1 -1 1 1", 1, "put # before"),
            ("# pairs\n1,1\n1,-1\n-1,1\n1,1", 2, "re,im"),
            ("1,0 0,0 1,0 1,0", 1, "decimal points"),
            ("[[1, 1, 1, -1],\n [1, -1, 1, 1]]", 2, "one flat list"),
            ("1 +1j -1 -1j", 1, "commas"),
            ("re im\n1 1\n1\n1 1", 3, "imaginary part"),
        ] {
            let problem = chips(text).unwrap_err().0;
            assert!(
                problem.starts_with(&format!("line {line}:")) && problem.contains(hint),
                "{text}: {problem}"
            );
        }
    }

    proptest! {
        #[test]
        fn any_layout_gives_the_same_chips(
            bits in prop::collection::vec(any::<bool>(), 5..70),
            symbols in prop::sample::select(&[["1", "-1"], ["+1.0", "-1.0"], ["+", "-"], ["0", "1"]]),
            separator in prop::sample::select(&[" ", ",", ", ", "\n", ";", "\t", ",\n", " # 1 0\n"]),
        ) {
            let bits = [&[false][..], &bits].concat();
            let words: Vec<_> = bits.iter().map(|&bit| symbols[usize::from(bit)]).collect();
            let expected: Vec<_> = bits.into_iter().map(chip_of_bit).collect();
            prop_assert_eq!(chips(&words.join(separator)), Ok(expected));
        }

        #[test]
        fn an_error_is_one_line(text in "[-+01j.,;e=#/*\\[\\]() \né−]{0,60}") {
            if let Err(problem) = chips(&text) {
                prop_assert!(!problem.0.contains('\n'));
            }
        }
    }
}
