//! Bursts from `generate` to `--bursts-out`, in one process and through servers.

use std::io::Write;

use serde_json::Value;

use crate::stream::Server;
use crate::{Folder, RADIO, json, signal, stderr, succeeded, wait_until};

const BURSTS: &str = "--code gold:31:0-1 --users 2 --ebn0-db 17 --burst-symbols 30-80 --burst-duty 0.1";

pub fn lines(folder: &Folder, name: &str) -> Vec<Value> {
    let text = String::from_utf8(folder.read(name)).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Each user's bits, burst by burst.
fn bits(lines: &[Value]) -> Vec<(String, String)> {
    let mut bits: Vec<_> = lines.iter().map(|it| (it["label"].to_string(), it["bits"].to_string())).collect();
    bits.sort_by(|a, b| a.0.cmp(&b.0));
    bits
}

#[test]
fn generated_bursts_are_received_scanned_and_drawn() {
    let folder = Folder::new();
    folder.run(&format!("generate s.cs16 --symbols 3000 {BURSTS} {RADIO}"));
    let (input, sent) = (format!("s.cs16 --code gold:31:0-2 {RADIO}"), lines(&folder, "s.bursts.jsonl"));
    let report = folder.json(&format!("decode {input} --bursts-out b --bursts-llr --joint --plot p.svg"));
    let got = lines(&folder, "b");
    assert!(sent.len() > 5 && report["bursts"] == sent.len() && report["advice"].is_null(), "{report}");
    assert_eq!(bits(&got), bits(&sent));
    for burst in &got {
        let near = |it: &Value| {
            it["sample_index"].as_u64().unwrap().abs_diff(burst["sample_index"].as_u64().unwrap()) < 4
        };
        assert!(sent.iter().any(near), "{burst}");
        assert_eq!(burst["llrs"].as_array().unwrap().len(), burst["bits"].as_str().unwrap().len());
        assert!(burst["soft_symbols"].is_null() && burst["time_seconds"].is_f64());
    }
    let first_users = sent.iter().filter(|it| it["label"] == "gold:31:0").count();
    assert!(
        String::from_utf8(folder.read("p.svg"))
            .unwrap()
            .contains(&format!("gold:31:0: {first_users} bursts"))
    );

    let scan = folder.json(&format!("scan {input}"));
    let mut found: Vec<_> = scan["found"].as_array().unwrap().iter().filter(|it| it["bursts"] != 0).collect();
    found.sort_by_key(|it| it["label"].to_string());
    assert_eq!(found.iter().map(|it| &it["label"]).collect::<Vec<_>>(), ["gold:31:0", "gold:31:1"]);

    folder.refuses(&format!("decode {input} --bursts-out {{user}}.jsonl"), "one file for all codes");
    folder.refuses(&format!("decode {input} --bursts-out s.cs16"), "s.cs16");
    folder.refuses("generate t.cf32 --burst-symbols 50-20", "--burst-symbols");
}

#[test]
fn generate_suggests_a_command_that_receives_its_bursts_on_several_antennas() {
    let (folder, generate) = (Folder::new(), format!("generate s.cf32 --symbols 3000 {BURSTS} --antennas 2"));
    let said = stderr(&folder.run(&format!("{generate} --code-out c{{user}}")));
    folder.write("b", folder.run(said.split_once("barc ").unwrap().1).stdout);
    assert_eq!(lines(&folder, "b").len(), lines(&folder, "s.bursts.jsonl").len());
}

#[test]
fn a_log_of_dated_bursts_is_appended_to_though_standard_error_is_full() {
    let folder = Folder::new();
    folder.run(&format!("generate s.cf32 --symbols 1500 {BURSTS}"));
    folder.write("20250304T050607Z_fs1M.cf32", folder.read("s.cf32"));
    folder.write("b", "{}");
    let mut command =
        folder.command("decode 20250304T050607Z_fs1M.cf32 --code gold:31:0-1 --bursts-out b --append");
    if let Ok(full) = std::fs::File::options().write(true).open("/dev/full") {
        command.stderr(full);
    }
    succeeded(command.output().unwrap());
    let got = lines(&folder, "b");
    assert_eq!((got[0].to_string(), bits(&got[1..])), ("{}".into(), bits(&lines(&folder, "s.bursts.jsonl"))));
    assert_eq!(
        got[1]["time_utc"],
        format!("2025-03-04T05:06:07.{:06}000Z", got[1]["sample_index"].as_u64().unwrap())
    );
}

#[test]
fn continuous_symbols_are_the_same_beside_bursts() {
    let folder = Folder::new();
    folder.run("generate s.cf32 --symbols 2000 --code gold:31:0-1 --users 2 --burst-symbols 40 --burst-senders 1 --ebn0-db 17");
    let input = "decode s.cf32 --code gold:31:0-1";
    folder.run(&format!("{input} --bits-out a0 --bits-out a1"));
    let report = folder.json(&format!("{input} --bits-out b0 --bits-out b1 --bursts-out b"));
    assert!(folder.read("a1") == folder.read("b1") && report["users"][1]["locked"] == true);
    assert_eq!(report["users"][0]["bursts"], lines(&folder, "s.bursts.jsonl").len());
}

/// Streams `s.cf32` through a server that drains, one that is killed and a third, and gives the summary.
/// The `flags` write a line to `b` for each of the `sent`.
pub fn stream_through_failures(folder: &Folder, flags: &str, sent: &[Value]) -> Value {
    let servers = [(); 3].map(|()| Server::start(folder, ""));
    let list = servers.each_ref().map(|server| &*server.address).join(",");
    let mut client =
        folder.spawn(&format!("stream - --code gold:31:0-1 --format cf32 --server {list} {flags} --json"));
    let (mut pipe, samples) = (client.stdin.take().unwrap(), folder.read("s.cf32"));
    for (third, (part, server)) in (1..).zip(samples.chunks(samples.len().div_ceil(3)).zip(&servers)) {
        pipe.write_all(part).unwrap();
        let due = sent
            .iter()
            .filter(|it| {
                it["sample_index"].as_u64().unwrap() < samples.len() as u64 / 8 * third / 3 - 31 * 2000
            })
            .count();
        wait_until("lines from this server", || {
            folder.size("b") > 0 && folder.read("b").iter().filter(|&&byte| byte == b'\n').count() >= due
        });
        if let Some(name) = ["TERM", "KILL"].get(third as usize - 1) {
            signal(&server.process, name);
        }
    }
    drop(pipe);
    let report = json(&succeeded(client.wait_with_output().unwrap()));
    assert!(report["reconnections"].as_u64().unwrap() >= 1, "{report}");
    report
}

#[test]
fn a_drain_and_then_a_kill_lose_and_repeat_no_burst() {
    let folder = Folder::new();
    folder.run(&format!("generate s.cf32 --symbols 15000 {BURSTS}"));
    let sent = lines(&folder, "s.bursts.jsonl");
    let report = stream_through_failures(&folder, "--joint --bursts-out b", &sent);
    assert_eq!(report["bursts"], sent.len());
    assert_eq!(bits(&lines(&folder, "b")), bits(&sent));
}
