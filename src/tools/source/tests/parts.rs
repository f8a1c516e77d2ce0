use std::io::Write;

use super::{Folder, assert_refused, gzip, open, ramp, read};
use crate::tools::source::Event;

#[test]
fn raw_parts_may_be_split_inside_a_sample() {
    let (folder, bytes) = (Folder::new(), ramp(40));
    let [first, second, third] =
        [("a10.cs16", bytes[..7].into()), ("a11.gz", gzip(&bytes[7..30])), ("a9", bytes[30..].into())]
            .map(|(name, content)| folder.write(name, content).display().to_string());
    let all = read(&first, &format!("{second} {third}"));
    assert_eq!((all.samples, all.gaps, all.info.files.len()), (bytes, vec![], 3));
    assert!(all.warnings.contains("numbers do not rise") && all.warnings.contains("--antennas 3"));
    assert_refused(&first, &folder.write("b.cu8", [0; 2]).display().to_string(), "of cu8");
    assert_refused(&first, "-", "only finished files");
}

#[test]
fn a_growing_file_is_followed_or_else_noticed() {
    let folder = Folder::new();
    folder.write("b.sigmf-meta", r#"{"global": {"core:datatype": "cu8"}}"#);
    for (name, flags) in [
        ("a.cu8", "--live --source-timeout 0.2"),
        ("b.sigmf-data", "--live --source-timeout 0.2"),
        ("c.cu8", ""),
    ] {
        let path = folder.write(name, [128; 601]);
        let (mut source, mut samples, mut warnings) = (open(&path, flags).unwrap(), 0, String::new());
        std::fs::File::options().append(true).open(&path).unwrap().write_all(&[128; 399]).unwrap();
        loop {
            match source.read(&mut [0; 64]).unwrap() {
                Event::Data(bytes) => samples += bytes / 2,
                Event::Warning(warning) => warnings += &warning,
                _ => break,
            }
        }
        assert_eq!(
            (samples, source.info().live, source.info().total_samples.is_some()),
            (500, false, flags.is_empty())
        );
        assert_eq!((warnings.contains("--live"), warnings.is_empty()), (flags.is_empty(), !flags.is_empty()));
    }
}
