use proptest::prelude::*;

use super::{Folder, ramp, read};
use crate::tools::source::{dates, fuzz};

#[test]
fn a_date_reads_alike_in_every_zone_and_spelling() {
    for text in [
        "2025-03-04T05:06:07.5Z",
        "2025-03-04 05:06:07,500",
        "2025-03-04t07:06:07.5+02:00",
        "2025-03-03T23:36:07.5-0530",
        "20250304T060607.5+01",
        "2025/03/04 05:06:07.5 UTC",
        "2025-03-04T05:06:07.5+00:00Z",
    ] {
        assert_eq!(
            dates::parse(text).map(|(date, _)| date),
            dates::from_unix(1_741_064_767.0, 0.5),
            "{text}"
        );
    }
}

#[test]
fn a_sample_is_dated_from_its_own_capture_or_from_the_name() {
    let folder = Folder::new();
    folder.write("a.sigmf-data", ramp(40));
    let captures = r#"[{"core:datetime": "2025-03-04T05:06:07Z", "core:global_index": 0},
        {"core:sample_start": 10, "core:global_index": 15, "core:datetime": "2025-03-04T09:00:00+01:00"}]"#;
    let json = format!(r#"{{"global": {{"core:datatype": "cu8"}}, "captures": {captures}}}"#);
    let dates = read(folder.write("a.sigmf-meta", json), "").info.dates;
    assert_eq!(dates.of(5, 10.0).unwrap(), "2025-03-04T05:06:07.500000000Z");
    assert_eq!(dates.of(25, 10.0).unwrap(), "2025-03-04T08:00:01.000000000Z");
    let start = |name| read(folder.write(name, ramp(40)), "--format cu8").info.dates.of(0, 1.0);
    for name in [
        "20200813T065220Z_77500_iq.raw",
        "SDRSharp_20200813_065220Z_IQ.raw",
        "gqrx_20200813_065220_1_1_fc.raw",
    ] {
        assert_eq!(start(name).unwrap(), "2020-08-13T06:52:20.000000000Z", "{name}");
    }
    assert_eq!(start("local_20200813_065220.raw"), None);
}

proptest! {
    #[test]
    fn no_date_panics(text in "[0-9é]{4}-?[0-9]{2}-?[0-9]{2}[T ][0-9:]{5,8}[-+.,0-9Zé]{0,14}") {
        fuzz::file_name(text.as_bytes());
    }
}
