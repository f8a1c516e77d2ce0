//! Frames from `generate` and `demo` to `--frames-out`, in one process and through servers.

use serde_json::Value;

use crate::bursts::{lines, stream_through_failures};
use crate::{Folder, RADIO, json, stderr, succeeded};

pub const FORMAT: &str = "--modulation bpsk --sync-word 0x1ACFFC1D --payload-bytes 8 --fec conv:171,133";
const SENDERS: &str = "--code gold:31:0-1 --users 2 --frame-senders 2 --ebn0-db 12";

/// Each user's payloads, frame by frame.
pub fn payloads(lines: &[Value]) -> Vec<[&str; 2]> {
    let mut all =
        Vec::from_iter(lines.iter().map(|it| ["label", "payload"].map(|key| it[key].as_str().unwrap())));
    all.sort_by_key(|[label, _]| *label);
    all
}

#[test]
fn generate_suggests_a_command_that_receives_its_frames() {
    let folder = Folder::new();
    for flags in [
        format!("{FORMAT} {RADIO} --carrier 500 --symbols 2000"),
        "--sync-word 0x1ACFFC1D --length-field 8 --payload-bytes 20 --whitening pn9 --symbols 1000".into(),
        "--frame sbas --modulation bpsk --symbols 2300".into(),
    ] {
        let said = stderr(&folder.run(&format!("generate s.cf32 --users 1 --ebn0-db 14 {flags}")));
        let command = said.split_once("barc ").unwrap().1;
        folder.write("got", folder.run(command).stdout);
        let (sent, got) = (lines(&folder, "s.frames.jsonl"), lines(&folder, "got"));
        assert!(sent.len() >= 3 && sent.len() == got.len(), "{command}: {sent:?} {got:?}");
        for (sent, got) in sent.iter().zip(&got) {
            let [from, to] = [sent, got].map(|it| it["sample_index"].as_u64().unwrap());
            assert!(sent["payload"] == got["payload"] && from.abs_diff(to) < 16, "{sent} {got}");
        }
    }
}

#[test]
fn frames_are_dated_counted_and_appended_and_other_outputs_ask_for_more() {
    let (folder, name) = (Folder::new(), "20250304T050607Z_fs1M.cf32");
    folder.run(&format!("generate {name} --symbols 2000 {SENDERS} {FORMAT} --frames-out sent"));
    folder.write("f", "{}");
    let decode = format!("decode {name} --code gold:31:0-1 {FORMAT} --frames-out f");
    let report = folder.json(&format!("{decode} --append"));
    let (sent, got) = (lines(&folder, "sent"), lines(&folder, "f"));
    assert_eq!(payloads(&got[1..]), payloads(&sent));
    assert_eq!(
        got[1]["time_utc"],
        format!("2025-03-04T05:06:07.{:06}000Z", got[1]["sample_index"].as_u64().unwrap())
    );
    let corrected: u64 = got[1..].iter().map(|it| it["corrected_errors"].as_u64().unwrap()).sum();
    assert_eq!([&report["frames"], &report["corrected_errors"]], [sent.len() as u64, corrected]);
    assert!(report["symbols"] == 0 && report["advice"].is_null(), "{report}");

    let report = folder.json(&format!("{decode} --bits-out {{user}}"));
    assert_eq!([&report["symbols"], &report["frames"]], [4000, sent.len()]);

    let mut live =
        folder.command(&format!("{} --live --format cf32 --sample-rate 1M", decode.replace(name, "-")));
    succeeded(live.stdin(std::fs::File::open(folder.path(name)).unwrap()).output().unwrap());
    let dated = lines(&folder, "f")[0]["time_utc"].as_str().map(|it| humantime::parse_rfc3339(it).unwrap());
    let hour = std::time::Duration::from_secs(3600);
    assert!((dated.unwrap() - hour).elapsed().unwrap() < 2 * hour);
}

#[test]
fn without_frames_the_summary_says_how_far_they_got() {
    let folder = Folder::new();
    folder.run(&format!("generate s.cf32 --symbols 2000 --code gold:31:0 --users 1 {FORMAT}"));
    for (flags, advice) in
        [("gold:31:5", "no sync word was found"), ("gold:31:0 --crc crc-16/arc", "failed its CRC")]
    {
        folder.write("f", "old");
        let done = folder.run(&format!("decode s.cf32 {FORMAT} --frames-out f --json --code {flags}"));
        assert!(
            stderr(&done).starts_with("no frames: ") && stderr(&done).contains(advice),
            "{}",
            stderr(&done)
        );
        assert_eq!(json(&done)["failed_frames"] == 0, advice.starts_with("no"));
        assert_eq!(folder.read("f"), b"");
    }
}

#[test]
fn a_format_that_cannot_work_is_refused_by_its_flag() {
    let folder = Folder::with_signal(10);
    for (flags, hint) in [
        ("--sync-word 0x1ACFFC1D", "--frames-out needs a frame format"),
        ("--payload-bytes 8", "--sync-word: a frame needs one"),
        ("--frame ccsds --payload-bytes 300", "--payload-bytes: 300 do not fit"),
        ("--frame dvb", "--frame: "),
        ("--frame sbas --crc crc-16/nobody", "--crc: "),
        ("--sync-word 101101101 --payload-bytes 8", "--sync-word: has 9 bits"),
        ("--code barker:13 --frame ccsds --fec none --fec turbo", "--fec of code 2 of 2"),
        ("--frame ccsds --bursts-out f", "two outputs"),
    ] {
        folder.refuses(&format!("decode s.cf32 --code gold:31:0 --frames-out f {flags}"), hint);
    }
    folder.refuses("generate t.cf32 --frame-duty 0.5", "needs a frame format");
    folder.refuses("demo --frame ccsds", "--message");
    assert!(!folder.path("f").exists());
}

#[test]
fn a_drain_and_then_a_kill_lose_and_repeat_no_frame() {
    for format in [FORMAT, "--modulation bpsk --frame sbas"] {
        let folder = Folder::new();
        folder.run(&format!("generate s.cf32 --symbols 12200 {SENDERS} {format}"));
        let sent = lines(&folder, "s.frames.jsonl");
        let report = stream_through_failures(&folder, &format!("{format} --frames-out b"), &sent);
        assert_eq!(payloads(&lines(&folder, "b")), payloads(&sent));
        assert_eq!(report["frames"], sent.len());
    }
}

#[test]
fn the_demo_carries_a_message_across_a_crowded_channel() {
    let text = "Grüße_aus_einem_überfüllten_Kanal";
    let report = Folder::new().json(&format!("demo --message {text}"));
    assert!(report["received"] == text && report["frames"].as_array().unwrap().len() == 3, "{report}");
}
