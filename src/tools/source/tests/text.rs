use proptest::prelude::*;

use super::{Folder, assert_refused, damaged, failure, floats, read};
use crate::SampleFormat::{Cf32, Rf32};
use crate::tools::source::fuzz;

const VALUES: [f32; 10] = [0.5, -1.25, 2.0, 0.0, -0.75, 3.5, 1.0, -1.0, 0.05, 4.0];

/// A row for each sample, with N, I and Q filled in.
fn table(heading: &str, row: &str) -> String {
    let fill = |(n, it): (usize, &[f32])| {
        row.replace('N', &n.to_string())
            .replace('I', &format!("{:.2}", it[0]))
            .replace("+Q", &format!("{:+.2}", it[1]))
            .replace('Q', &format!("{:.2}", it[1]))
    };
    heading.to_owned() + &VALUES.chunks(2).enumerate().map(fill).collect::<String>()
}

#[test]
fn ordinary_tables_read_alike() {
    let folder = Folder::new();
    let wide = |text: String| format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let files: [Vec<u8>; 21] = [
        table("", "I,Q\n").into(),
        table("\u{FEFF}I,Q\r\n", "I, Q,\r\n\r\n").into(),
        table("# saved by savetxt\n", "   I   Q\r").into(),
        table("0,1\n", "I,Q\n").into(),
        table(",0,1\n", "N,I,Q\n").into(),
        table("when,Q (V),I (V),power\n", "12:00:0N,Q,I,7\n").into(),
        table("Model,X100\nPoints,5\nY\n", "I,Q\n").into(),
        table("sep=;\nre;im\n", "I;Q\n").replace('.', ",").into(),
        table("", "\"I\",\"Q\"\n").replace('.', ",").into(),
        table("", "I Q\n").replace('.', ",").replace('-', "−").into(),
        table("", " (I+Qj)\n").into(),
        table("", "(I,Q)\n").into(),
        table("", "  I + Qi\n").replace("+ -", "- ").into(),
        table("i,re,im\n", "N,I,Q\n").into(),
        table("", "I|Q\n").into(),
        table("rxImag,rxReal\n", "Q,I\n").into(),
        table("Imaginärteil;Realteil\n", "Q;I\n").into(),
        table("Quadrature-Phase,In-Phase\n", "Q,I\n").into(),
        table("Q,x,count\n", "Q,I,N\n").into(),
        table("z,power\n", "I+Qj,7\n").into(),
        wide(table("I\tQ\r\n", "I\tQ\r\n")),
    ];
    for file in files {
        let all = read(folder.write("a.cf32", &file), "");
        let shown = String::from_utf8_lossy(&file);
        assert_eq!(
            (all.info.format, all.samples, all.warnings),
            (Cf32, floats(&VALUES), String::new()),
            "{shown}"
        );
    }
}

#[test]
fn one_long_row_is_a_list_and_real_numbers_may_pair_up() {
    let folder = Folder::new();
    for row in ["I+Qi,", "I + Qi  "] {
        let all = read(folder.write("a.csv", table("", row).replace("+ -", "- ").repeat(4000)), "");
        assert!(all.samples == floats(&VALUES).repeat(4000), "{row}");
    }
    let path = folder.write("a.txt", table("", "I\nQ\n"));
    assert_eq!(read(&path, "").info.format, Rf32);
    let all = read(&path, "--format cs16");
    assert_eq!((all.info.format, all.samples), (Cf32, floats(&VALUES)));
}

#[test]
fn times_in_any_unit_or_a_setting_give_the_rate() {
    for (heading, row) in [
        ("Time (s),I,Q\ns,V,V\n", "Ne-6,I,Q\n"),
        ("t,I,Q\nms,V,V\n", "Ne-3,I,Q\n"),
        ("I,Q,t [µs]\n", "I,Q,N\n"),
        ("time_ns,a,b\n", "N000,I,Q\n"),
        ("# sample rate: 1 MS/s\n", "I,Q\n"),
        ("Fs (kHz),1000\nI,Q\n", "I,Q\n"),
    ] {
        let all = read(Folder::new().write("a.csv", table(heading, row)), "");
        assert_eq!((all.info.sample_rate_hz, all.samples), (Some(1e6), floats(&VALUES)), "{heading}");
    }
}

#[test]
fn missing_times_are_a_gap() {
    let rows: String = (0..20).chain(27..30).map(|n| format!("{n},0.5,1.5\n")).collect();
    let all = read(Folder::new().write("a.csv", format!("t (us),I,Q\n{rows}")), "");
    assert_eq!((all.info.sample_rate_hz, all.samples.len(), all.gaps), (Some(1e6), 184, vec![(160, 7)]));
}

#[test]
fn a_comma_is_decimal_only_where_it_cannot_part_whole_numbers() {
    for (text, values) in [
        ("-0,5\n1,-2\n", &[-0.0, 5.0, 1.0, -2.0][..]),
        ("I,Q\n-0,5\n1,2\n", &[-0.0, 5.0, 1.0, 2.0]),
        ("128,099\n098,130\n", &[128.0, 99.0, 98.0, 130.0]),
        ("-0,5\n1,25\n", &[-0.5, 1.25]),
    ] {
        assert_eq!(read(Folder::new().write("a.csv", text), "").samples, floats(values), "{text}");
    }
}

#[test]
fn faults_are_told_their_line() {
    let (folder, rows) = (Folder::new(), table("", "I,Q\n"));
    let write = |text: String| folder.write("a.csv", text);
    assert!(failure(write(format!("{rows}1.5,oops\n{rows}")), "").contains("line 6: \"oops\""));
    for cell in ["(1.5)", "#DIV/0!"] {
        assert!(failure(write(format!("{rows}{cell},2.5\n{rows}")), "").contains(cell));
    }
    assert!(failure(write(format!("{rows}1.5\n{rows}")), "").contains("line 6 has 1 cells"));
    assert!(failure(write(format!("{0}\n{0}", table("", "I,").repeat(9))), "").contains("two columns"));
    let all = read(write(format!("{rows}End of data\n")), "");
    assert!(all.samples == floats(&VALUES) && all.warnings.contains("line 6"));
    for first in ["#DIV/0!,12", ",1", "1,", "1O,2", "1,2,3", "N/A,N/A", "oops,3"] {
        assert_refused(write(format!("i,q\n{first}\n{rows}")), "", "line 2");
    }
    assert_eq!(read(write(format!("Trigger,None\n{rows}")), "").samples, floats(&VALUES));
    assert!(read(write(format!("oops,3\n{rows}")), "").warnings.contains("line 1"));
    assert_refused(write("I;Q\n1.172;-346\n12;5\n".into()), "", "thousands");
    assert_refused(write(table("I,Q\n", "I,\n")), "", "no numbers");
    assert!(failure(write("1\n2\n\"\"\n3\n".into()), "").contains("line 3"));
    assert_refused(write(table("abs,arg\n", "I,Q\n")), "", "save I and Q");
    assert_refused(write(table("", "I,Q,I\n")), "", "3 columns");
    assert_refused(write(table("level,phase\n", "I,Q\n")), "", "save I and Q");
    assert_refused(write("<html>\n<p>Error 404 was not found here</p>\n".into()), "", "text without rows");
}

proptest! {
    #[test]
    fn any_floats_survive(values in prop::collection::vec(-1e6f32..1e6, 2..40), between in prop::sample::select(&[",", " ", "\t", "; "])) {
        let text: String = values.iter().map(|value| format!("{:e}{between}{value:?}\n", -value)).collect();
        let expected: Vec<_> = values.iter().flat_map(|&value| [-value, value]).collect();
        prop_assert_eq!(read(Folder::new().write("a.txt", format!("I{between}Q\n{text}")), "").samples, floats(&expected));
    }

    #[test]
    fn damage_never_panics(edits in prop::collection::vec((any::<prop::sample::Index>(), b'\t'..b'z'), 0..6)) {
        fuzz::recording(&damaged(table("t,I,Q\n", "Ne-6,I,Q\n").into(), &edits));
    }
}
