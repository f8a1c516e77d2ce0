use proptest::prelude::*;
use tar::{EntryType, Header};

use super::{Folder, assert_refused, damaged, gzip, ramp, read};
use crate::tools::source::input::Input;
use crate::tools::source::{Choices, file, fuzz};

fn entry(mut header: Header, kind: EntryType, content: &[u8]) -> Vec<u8> {
    header.set_path("a.cu8").unwrap();
    header.set_entry_type(kind);
    header.set_size(content.len() as u64);
    header.set_cksum();
    let mut all = [header.as_bytes(), content].concat();
    all.resize(all.len().next_multiple_of(512), 0);
    all
}

fn posix(records: &[&str], content: &[u8]) -> Vec<u8> {
    let records: String = records.iter().map(|it| format!("{} GNU.sparse.{it}\n", it.len() + 15)).collect();
    [
        entry(Header::new_ustar(), EntryType::XHeader, records.as_bytes()),
        entry(Header::new_ustar(), EntryType::Regular, content),
    ]
    .concat()
}

/// A file of 2,000 bytes with data at 100 and at 1,000, in each of GNU tar's four formats.
fn sparse() -> [Vec<u8>; 4] {
    let (mut header, data) = (Header::new_gnu(), ramp(520));
    let gnu = header.as_gnu_mut().unwrap();
    gnu.set_real_size(2000);
    for (run, (offset, length)) in gnu.sparse.iter_mut().zip([(100, 512), (1000, 8)]) {
        run.set_offset(offset);
        run.set_length(length);
    }
    let map = format!("{:\0<512}", "2\n100\n512\n1000\n8\n");
    [
        entry(header, EntryType::GNUSparse, &data),
        posix(&["size=2000", "offset=100", "numbytes=512", "offset=1000", "numbytes=8"], &data),
        posix(&["size=2000", "map=100,512,1000,8", "name=b.cu8"], &data),
        posix(&["major=1", "minor=0", "realsize=2000"], &[map.as_bytes(), &data].concat()),
    ]
}

#[test]
fn a_sparse_file_has_zeros_in_its_holes() {
    let expected = [vec![0; 100], ramp(512), vec![0; 388], ramp(8), vec![0; 992]].concat();
    for archive in sparse() {
        assert_eq!(read(Folder::new().write("a.tar", archive), "").samples, expected);
    }
}

#[test]
fn names_may_be_long_but_not_huge_and_archives_may_be_joined() {
    let (folder, long) = (Folder::new(), format!("{}.cu8", "n".repeat(200)));
    let joined = [super::tar(&[(&long, &ramp(4))]), super::tar(&[("b.cu8", &ramp(6))])].concat();
    assert_refused(folder.write("a.tar", &joined), "", &format!("{}, b", &long[..200]));
    assert_eq!(read(folder.write("a.tar", &joined), "--recording b").samples, ramp(6));

    let mut huge = Header::new_gnu();
    huge.set_entry_type(EntryType::GNULongName);
    huge.set_size(1 << 30);
    huge.set_cksum();
    assert_refused(folder.write("a.tar", huge.as_bytes()), "", "over 16 MiB");
}

#[test]
fn a_compressed_archive_in_a_pipe_is_known_before_it_is_inflated() {
    let archive = gzip(&super::tar(&[("a.cu8", &ramp(5000))]));
    let mut pipe = Input::pipe("".into(), std::io::Cursor::new(archive));
    let start = crate::tools::source::compression::Compression::Gzip.preview(&mut pipe.stream, 512).unwrap();
    assert!(crate::tools::source::tar::is_tar(&start) && pipe.stream.position() == 0);
    assert_eq!(file::identify(pipe, &Choices::default(), 2).unwrap().stored_bytes, Some(5000));
}

proptest! {
    #[test]
    fn damage_never_panics(edits in prop::collection::vec((any::<prop::sample::Index>(), b'0'..=b'9'), 30), kind in 0..4usize) {
        fuzz::tar(&damaged(sparse()[kind].clone(), &edits[..1 + 9 * kind]));
    }
}
