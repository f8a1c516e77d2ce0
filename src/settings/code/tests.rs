//! Code files in every spelling and layout.

use proptest::prelude::*;

use super::*;

/// A file's one code, at the scale at which it was written.
fn chips(text: &str) -> Result<Vec<C32>, CodeError> {
    let (mut codes, _) = file::read(text, None)?;
    Ok(if codes.len() == 1 { codes.remove(0).1 } else { Vec::new() })
}

#[test]
fn unusable_chips_are_refused() {
    let problem = |chips: &[f32]| Code::new(chips.iter().map(C32::from).collect()).unwrap_err().0;
    assert!(problem(&[1.0; 3]).contains("not 3"));
    assert!(problem(&[1.0; 32769]).contains("not 32769"));
    assert!(problem(&[1.0, f32::NAN, 1.0, 1.0]).contains("chip 1"));
    assert!(problem(&[0.0; 4]).contains("zero"));
}

proptest! {
    #[test]
    fn any_scale_gives_unit_power_and_survives_a_file(
        parts in prop::collection::vec((0.1f32..1.0, -1f32..1.0), 4..40),
        exponent in -37..38,
    ) {
        let chips = parts.iter().map(|&(re, im)| C32::new(re, im) * 10f32.powi(exponent)).collect();
        let code = Code::new(chips).unwrap();
        let power = code.chips().iter().map(C32::norm_sqr).sum::<f32>() / parts.len() as f32;
        prop_assert!((power - 1.0).abs() < 1e-5);
        prop_assert_eq!(Code::parse(code.to_text().as_bytes()).unwrap(), code);
    }
}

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
        "Gold 31 (user 2)\n1 -1 -1 1 1 -1",
        "0b011001",
        "011_001",
        "{0x00, 0x01, 0x01, 0x00, 0x00, 0x01}",
        "{0x01, 0xFF, 0xFF, 0x01, 0x01, 0xFF}",
        ">>> code\narray([ 1, -1, -1,\n        1,  1, -1], shape=(6,), dtype=int8)",
        "Out[3]: [np.int64(1), np.int64(-1), np.int64(-1), np.float32(1.0), np.int64(1), np.int64(-1)]",
        "[False  True  True False False  True]",
        "N = 6\nc = int8([1 -1 -1 ...\n 1 1 -1]).';",
        "c = [1; -1; -1; 1; 1; -1];",
        ">> c\n\nc =\n\n  1×6 int8 row vector\n\n  Columns 1 through 4\n\n  1  -1  -1  1\n\n  Columns 5 and 6:\n\n  1  -1",
        "#include <stdint.h>\nstatic const float pn[6] =\n{\n  1.0f, -1.0f, -1.f,\n  1.0F, 1.0f, -1.0f,\n};",
        "const PN: [i8; 6] = [1, -1, -1, 1, 1, -1];",
        "{\"length\": 6, \"code\": [1, -1, -1, 1, 1, -1]}",
        "[1]  1 -1 -1  1\n[5]  1 -1",
        "n,chip\n1,1\n2,-1\n3,-1\n4,1\n5,1\n6,-1",
        ",0\n0,0\n1,1\n2,1\n3,0\n4,0\n5,1",
        "0\n1\n-1\n-1\n1\n1\n-1",
        "0,1,2,3,4,5\n1,-1,-1,1,1,-1",
        "0 1\n1 -1\n2 -1\n3 1\n4 1\n5 -1",
        "0 1 -1 -1\n3 1 1 -1",
        "PRN7 011001",
        "１ －１ －１ １ １ －１",
        "chip,n,note\n-,-,-\n1,1,ok\n-1,2,ok\n-1,3,ok\n1,4,ok\n1,5,ok\n-1,6,new",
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
        "re;im\nV;V\n1;1\n0;-1\n-1;0\n0,5;-2",
        "I,Q\n1,1\n0,-1\n-1,0\n0.5,-2",
        "n;Imag part;Real part\n1;1;1\n2;-1;0\n3;0;-1\n4;-2;0.5",
        "[np.complex128(1+1j), np.complex128(-1j), np.complex64(-1+0j), np.complex128(0.5-2j)]",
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
        ("1\n-1\n#NAME?\n1\n1", 3, "not a chip"),
        ("1,(1),1,1", 1, "minus"),
        ("1,1,1\n1,,-1", 2, "empty"),
        ("1 -1 1 1\nGold 31", 2, "put # before"),
        ("chip\n1\n-1\n1\n1\ntbd\n1\n1\n-1\n1", 6, "not a chip"),
        ("chip\nabout -1\n1\n1\n-1\n1", 2, "follows a word"),
        ("O1101 0110\n0101", 1, "not a chip"),
        ("01101b0110", 1, "not a chip"),
        ("array([ 1, -1,  1, ...,  1,  1, -1])", 1, "tolist"),
        ("[1.+1.j 1.+1.j 1.+1.j ...\n 1.+1.j 1.+1.j 1.+1.j]", 1, "tolist"),
        ("[1, -1, 1, 1] 1", 1, "outside"),
        ("[[1, 1], [1, -1], [1, 1], [-1, 1]]", 1, "re,im"),
        ("1,1,1\n2,1,-1\n3,-1,1\n4,1,1", 1, "re,im"),
        ("0x1234, 0x567, 0x89AB", 1, "leading zeros"),
        ("# pairs\n1,1\n1,-1\n-1,1\n1,1", 2, "re,im"),
        ("1,0 0,0 1,0 1,0", 1, "decimal points"),
        ("re,im\nO.7,0.7\n1,1\n1,1\n1,1\n1,1", 2, "not a chip"),
        ("re,im\nx,1\n1,1\n1,1\n1,1\n1,1", 2, "not a chip"),
        ("l\n-1\n1\n1\n1", 1, "not a chip"),
        ("a,b\n1,\n1,1\n1,1\n1,1\n1,1", 2, "empty"),
        ("1 +1j -1 -1j", 1, "commas"),
        ("re im\n1 1\n1\n1 1", 3, "imaginary part"),
    ] {
        let problem = chips(text).unwrap_err().0;
        assert!(problem.starts_with(&format!("line {line}:")) && problem.contains(hint), "{text}: {problem}");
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
    fn an_error_is_one_line(text in "[-+01j.,;e=#/*\\[\\]() \né−u\"]{0,60}") {
        if let Err(problem) = chips(&text) {
            prop_assert!(!problem.0.contains('\n'));
        }
    }
}

/// Each code's name and chips as signs, and the warning.
fn table(text: &str, length: Option<usize>) -> (String, String) {
    let file = CodeFile::parse(text, length).unwrap_or_else(|problem| panic!("{text}: {problem}"));
    let signs =
        |code: &Code| String::from_iter(code.chips().iter().map(|c| if c.re > 0.0 { '+' } else { '-' }));
    let codes: Vec<_> = file.codes.iter().map(|(name, code)| format!("{name}{}", signs(code))).collect();
    (codes.join(" "), file.warning.unwrap_or_default())
}

#[test]
fn a_table_that_cannot_be_one_code_gives_several() {
    for (text, [first, second]) in [
        ("[[1, 1, 1, -1, 1],\n [1, -1, 1, 1, -1]]", ["0", "1"]),
        ("c = [1 1 1 -1 1; 1 -1 1 1 -1];", ["0", "1"]),
        ("c = [1 1; 1 -1; 1 1; -1 1; 1 -1]';\n", ["0", "1"]),
        ("int c[2][5] = {{0, 0, 0, 1, 0}, {0, 1, 0, 0, 1}};", ["0", "1"]),
        ("Columns 1 through 3\n1 1 1\n1 -1 1\nColumns 4 through 5\n-1 1\n1 -1", ["0", "1"]),
        (",0,1,2,3,4\n0,1,1,1,-1,1\n1,1,-1,1,1,-1", ["0", "1"]),
        ("a = [1 1 1 -1 1]\nb = [1 -1 1 1 -1]", ["a", "b"]),
        ("{\"a\": [1, 1, 1, -1, 1], \"b\": [1, -1, 1, 1, -1]}", ["a", "b"]),
        ("alice,1,1,1,-1,1\nbob,1,-1,1,1,-1", ["alice", "bob"]),
        ("PRN 1: 0001\n0\nPRN 2: 0100\n1", ["prn-1", "prn-2"]),
        ("User 1\n00010\n\nUser 2\n01001", ["user-1", "user-2"]),
        ("user 1,1,1,1,-1,1\nmast,1,-1,1,1,-1", ["user-1", "mast"]),
        ("user 0,0,0,0,1,0\nuser 1,0,1,0,0,1", ["user-0", "user-1"]),
        ("user 0 0 0 0 1 0\nuser 1 0 1 0 0 1", ["user-0", "user-1"]),
        ("Roof North;1;1;1;-1;1\n2nd floor;1;-1;1;1;-1", ["roof-north", "2nd-floor"]),
        ("name,code\n\"Mast 1\",00010\n\"A 1\",01001", ["mast-1", "a-1"]),
        ("1,1,1,-1,1,user 1\n1,-1,1,1,-1,mast", ["user-1", "mast"]),
        ("x,1,1,1,-1,1,checked\ny,1,-1,1,1,-1,not yet", ["x", "y"]),
        ("a1,1,1,1,-1,1\nb2,1,-1,1,1,-1", ["a1", "b2"]),
        ("a 1 1 1 -1 1\nb 1 -1 1 1 -1", ["a", "b"]),
        ("user 0,user 1\n1,1\n1,-1\n1,1\n-1,1\n1,-1", ["user-0", "user-1"]),
        ("prn,code\n7,00010\n19,01001", ["7", "19"]),
        ("chip,u1,u2\n0,1,1\n1,1,-1\n2,1,1\n3,-1,1\n4,1,-1", ["u1", "u2"]),
    ] {
        let length = text.contains("]'").then_some(5);
        assert_eq!(table(text, length), (format!("{first}+++-+ {second}+-++-"), String::new()), "{text}");
    }
    let satellites = (format!("1{}\n", "0".repeat(1022))).repeat(32);
    assert_eq!(CodeFile::parse(&satellites, None).unwrap().codes.len(), 32);
    assert!(Code::parse(satellites.as_bytes()).unwrap_err().0.contains("32 codes"));
}

#[test]
fn equal_rows_are_one_code_with_a_warning_until_a_length_settles_it() {
    let text = "1 1 1 -1 1\n1 -1 1 1 -1\n1 1 1 1 1\n-1 1 1 1 1";
    let (one, warning) = table(text, None);
    assert!(one.len() == 20 && warning.contains("20 chips") && warning.contains("--code-length 5"));
    assert_eq!(table(text, Some(20)), (one, String::new()));
    assert_eq!(table(text, Some(5)).0, "0+++-+ 1+-++- 2+++++ 3-++++");
    assert_eq!(table(text, Some(4)).0, "0+++- 1+-++ 2++++ 3-+++ 4+-++");
    assert!(CodeFile::parse(text, Some(7)).is_err());
    for wrapped in ["1 1 1 -1 1\n1 -1 1", "{1, 1, 1, -1,\n1, 1, -1, 1}", "[1 1 1 -1 ...\n1 1 -1 1]"] {
        assert_eq!(table(wrapped, None), ("+++-++-+".into(), String::new()), "{wrapped}");
    }
}

#[test]
fn hexadecimal_starts_at_its_highest_bit() {
    for text in
        ["0x0AF3", "0AF3", "0a f3", "0x0A F3", "{0x0A, 0xF3}", "[0xa, 0xf3]", "pn = 0x0AF3u;", "0x0A_F3"]
    {
        assert_eq!(table(text, None).0, "++++-+-+----++--", "{text}");
    }
    for padded in ["0x713", "0xE26"] {
        assert_eq!(table(padded, Some(11)).0, "---+++-++--");
        assert_eq!(Code::named(&format!("{padded}:11")), Code::parse(b"---+++-++--"));
    }
}

#[test]
fn the_longest_code_is_read_and_a_longer_one_is_refused() {
    for (unit, chips) in [("1 -1 ", 2), ("01", 2), ("1 + 1j\n", 1), ("a7", 8)] {
        let file = |total: usize| Code::parse(unit.repeat(total / chips).as_bytes());
        assert_eq!(file(32_768).unwrap().chips().len(), 32_768, "{unit}");
        assert!(file(32_776).unwrap_err().0.contains("32768 chips, not 32776"), "{unit}");
    }
}

#[test]
fn bits_take_the_spellings_of_codes() {
    for text in [
        "+1 -1 -1 +1",
        "+--+",
        "array([0, 1, 1, 0], dtype=uint8)",
        "n,b0,b1\n1,0,1\n2,1,0",
        "{0,1,\n1,0}",
        "b0;b1\n0;1\n1;0",
    ] {
        assert_eq!(bits(text), Ok(vec![0, 1, 1, 0]), "{text}");
    }
    assert_eq!(bits("{1, 1, 1}"), Ok(vec![1, 1, 1]));
    for first in [",0", "0,", "x,0"] {
        assert!(
            bits(&format!("b0,b1\n{first}\n0,1\n1,1\n1,0\n0,0")).unwrap_err().0.contains("line 2"),
            "{first}"
        );
    }
    assert!(bits("b1,b0\n0,1\n1,1").unwrap_err().0.contains("order"));
    assert_eq!(bits("Q,I\n1,0\n0,1"), Ok(vec![0, 1, 1, 0]));
    assert!(bits("1 1j").unwrap_err().0.contains("not a bit"));
}
