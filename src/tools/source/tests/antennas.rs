use super::{Folder, assert_refused, ramp, read};

fn sigmf(folder: &Folder, channels: usize, captures: &str, data: &[u8]) -> std::path::PathBuf {
    folder.write("s.sigmf-data", data);
    let global = format!(r#"{{"core:datatype": "cu8", "core:num_channels": {channels}}}"#);
    folder.write("s.sigmf-meta", format!(r#"{{"global": {global}, "captures": [{captures}]}}"#))
}

#[test]
fn raw_samples_come_in_whole_frames() {
    let all = read(Folder::new().write("a.cs16", ramp(130)), "--antennas 3");
    assert_eq!((all.info.antennas, all.info.total_samples, all.samples), (3, Some(10), ramp(120)));
    assert!(all.warnings.contains("10 of 12 bytes"));
}

#[test]
fn stated_channels_must_fit() {
    let folder = Folder::new();
    let path = sigmf(&folder, 3, "", &ramp(12));
    assert_eq!(read(&path, "--antennas 3").samples, ramp(12));
    assert_eq!(read(&path, "--antennas 2 --channel 1").samples, [2, 3, 4, 5, 8, 9, 10, 11]);
    assert_refused(&path, "--antennas 2", "--channel 0 to 1");
    assert_refused(&path, "--antennas 2 --channel 2", "no channel 3");
    assert_refused(&path, "--antennas 4", "too few");
}

#[test]
fn files_are_interleaved_and_stay_in_step_across_a_gap() {
    let folder = Folder::new();
    let with_gap =
        sigmf(&folder, 1, r#"{}, {"core:sample_start": 1, "core:global_index": 3}"#, &[50, 51, 52, 53]);
    let other = folder.write("a.cu8", ramp(10));
    let all = read(&with_gap, &format!("{} --antennas 2", other.display()));
    assert_eq!((all.samples, all.gaps), (vec![50, 51, 0, 1, 52, 53, 6, 7], vec![(4, 2)]));
    assert!(all.warnings.contains("s.sigmf-meta ends first") && all.info.files.contains(&other));
    assert_refused(&with_gap, &other.display().to_string(), "join it with cat");
    assert_refused(&with_gap, &format!("{} --antennas 2", folder.write("a.cs8", []).display()), "holds cs8");
}

#[test]
fn a_collection_or_an_archive_has_a_recording_for_each_antenna() {
    let (folder, json) = (Folder::new(), br#"{"global": {"core:datatype": "cu8"}}"#);
    let members = [
        ("a.sigmf-meta", &json[..]),
        ("a.sigmf-data", &[1, 2]),
        ("b.sigmf-meta", json),
        ("b.sigmf-data", &[3, 4]),
    ];
    for (name, content) in members {
        folder.write(name, content);
    }
    let streams = r#"{"collection": {"core:streams": [{"name": "b"}, {"name": "a"}, {"name": "b"}]}}"#;
    let collection = folder.write("c.sigmf-collection", streams);
    assert_eq!(read(&collection, "--antennas 3").samples, [3, 4, 1, 2, 3, 4]);
    assert_eq!(read(&collection, "--antennas 2 --channel 1").samples, [1, 2, 3, 4]);
    assert_refused(&collection, "--antennas 2", "--channel");
    assert_eq!(read(folder.write("c.sigmf", super::tar(&members)), "--antennas 2").samples, [1, 2, 3, 4]);
}
