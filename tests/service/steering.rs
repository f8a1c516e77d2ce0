//! Changing a running session: its users, its end, and a scan of its samples.

use std::process::{Command, Stdio};

use barc::sim::bit_error_rate;
use barc::wire::{FOLLOW_USERS_KEY, Setup, pb};
use barc::{SessionConfig, UserConfig};
use serde_json::Value;
use tonic::Code;

use crate::harness::{BARC, Call, Received, Server, chunks, send};
use crate::{SYMBOL_BYTES, Signal, assert_status};

pub fn addition(label: &str, code: &barc::Code) -> pb::AddUserRequest {
    let setup = Setup {
        labels: vec![label.into()],
        ..Setup::new(SessionConfig::new(vec![UserConfig::new(code.clone())]))
    };
    pb::AddUserRequest { session_id: "s".into(), user: pb::Config::from(&setup).users.pop() }
}

pub fn removal(label: &str) -> pb::RemoveUserRequest {
    pb::RemoveUserRequest { session_id: "s".into(), label: label.into() }
}

/// Streams the signal. User 2 is added after a third of it, and user 0 removed after two thirds.
async fn steered(server: &Server, signal: &Signal, follows: bool) -> Received {
    let metadata = [(FOLLOW_USERS_KEY, if follows { "true" } else { "false" })];
    let call = Call::open_with(&server.client().await, &metadata, &signal.named("s")).await.unwrap();
    let (mut steering, mut thirds) =
        (server.steering().await, chunks(&signal.bytes, 1000 * SYMBOL_BYTES + 40));
    send(call.requests.clone(), thirds.by_ref().take(1)).await;
    server.until("barc_samples_total", 32_005.0).await;
    let added = steering.add_user(addition("new", &signal.codes[2])).await.unwrap().into_inner();
    assert_eq!((added.user.unwrap().user_index, added.sender_follows), (2, follows));
    send(call.requests.clone(), thirds.by_ref().take(1)).await;
    server.until("barc_samples_total", 64_010.0).await;
    steering.remove_user(removal("0")).await.unwrap();
    assert!(!server.scrape().contains(r#"user="0""#) && server.scrape().contains(r#"user="new""#));
    call.finish(thirds).await
}

#[tokio::test]
async fn users_come_and_go_without_changing_the_others() {
    let (server, signal) = (Server::start(&[]), Signal::new(3000));
    let (received, alone) =
        (steered(&server, &signal, true).await, Received::locally(&signal.setup.config, &signal.bytes));
    // The end of symbol 1,999 is still with the blanker when its user is removed.
    assert!(received.bits(1) == alone.bits(1) && received.bits(0) == alone.bits(0)[..2 * 1999]);
    let added = received.replies.iter().find_map(|reply| reply.added.as_ref()).unwrap();
    assert_eq!(added.config.resume.map(|it| (it.symbol_index, it.sample_index)), Some((1001, 32_032)));
    assert_eq!(received.bits(2).len(), 2 * 1999);
    assert!(bit_error_rate(&signal.sent[2][2 * 1001..], &received.bits(2)) < 0.01);
    assert_eq!(received.summary().labels, ["1", "new"]);
    assert_eq!(server.metric("barc_symbols_total"), 1999.0 + 3000.0 + 1999.0);
}

#[tokio::test]
async fn a_sender_that_does_not_follow_keeps_the_users_of_its_configuration() {
    let (server, signal) = (Server::start(&[]), Signal::new(3000));
    let received = steered(&server, &signal, false).await;
    assert_eq!([0, 1, 2].map(|user| received.bits(user).len()), [3998, 6000, 0]);
    assert_eq!(received.summary().labels, ["0", "1"]);
    let last = received.replies.iter().flat_map(|reply| &reply.output.batches).rfind(|batch| batch.user == 0);
    assert_eq!(
        last.unwrap().next.sample_index,
        96_000,
        "it may forget the samples that the user no longer needs"
    );
}

#[tokio::test]
async fn changes_that_cannot_work_leave_the_session_as_it_was() {
    let (server, signal) = (Server::start(&["--max-users=3", "--max-memory=32MiB"]), Signal::new(10));
    let call = Call::open(&server.client().await, &signal.named("s")).await.unwrap();
    let (mut steering, code) = (server.steering().await, &signal.codes[2]);
    let (mut no_paths, mut huge) =
        (addition("x", code), addition("x", &barc::Code::named("walsh:4096:1").unwrap()));
    no_paths.user.as_mut().unwrap().paths = Some(0);
    huge.user.as_mut().unwrap().acquisition_symbols = Some(8192);
    for (request, code, start) in [
        (addition("1", code), Code::AlreadyExists, "user.label"),
        (addition("\n", code), Code::InvalidArgument, "user.label"),
        (addition(&"x".repeat(65), code), Code::ResourceExhausted, "max-label-length"),
        (no_paths, Code::InvalidArgument, "user.paths"),
        (huge, Code::FailedPrecondition, "never-fits"),
    ] {
        assert_status(steering.add_user(request).await.err(), code, start);
    }
    steering.add_user(addition("", code)).await.unwrap();
    assert_status(steering.add_user(addition("", code)).await.err(), Code::ResourceExhausted, "max-users");
    assert!(server.run(&["remove-user", "s", "2", "0"]).0);
    assert_status(steering.remove_user(removal("0")).await.err(), Code::InvalidArgument, "label");
    assert_status(steering.remove_user(removal("1")).await.err(), Code::FailedPrecondition, "label");
    assert_eq!(call.finish(chunks(&signal.bytes, 999)).await.bits(1).len(), 20);
}

#[cfg(unix)]
#[tokio::test]
async fn the_stream_command_keeps_changes_over_a_resume_and_reports_an_end() {
    let (servers, folder) = ([Server::start(&[]), Server::start(&[])], tempfile::tempdir().unwrap());
    let (path, both) =
        (folder.path().join("signal.cs8"), format!("--server={},{}", servers[0].address, servers[1].address));
    let path = path.to_str().unwrap();
    assert!(
        crate::barc(&[
            "generate",
            path,
            "--code=gold:31:0-3",
            "--users=4",
            "--symbols=200000",
            "--ebn0-db=20"
        ])
        .0
    );
    let (mut watch, watched) = (Command::new(BARC), folder.path().join("watched"));
    watch.args(["watch", "s", "--follow", "--json", &both]).stderr(Stdio::null());
    let mut watch = watch.stdout(std::fs::File::create(&watched).unwrap()).spawn().unwrap();
    let mut stream = Command::new(BARC);
    stream.args([
        "stream",
        path,
        "--code=gold:31:0,1",
        "--realtime",
        "--sample-rate=50k",
        "--session-id=s",
        "--json",
        &both,
    ]);
    let stream = stream.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    servers[0].until("barc_locked_users", 2.0).await;
    servers[0].until("barc_watchers", 1.0).await;
    assert!(
        crate::barc(&["add-user", "s", "--code=gold:31:2", &both]).0
            && servers[0].run(&["remove-user", "s", "gold:31:0"]).0
    );
    servers[0].signal("TERM");
    servers[1].until("barc_locked_users", 2.0).await;
    servers[1].until("barc_watchers", 1.0).await;
    assert!(servers[1].run(&["add-user", "s", "--code=gold:31:3", "--label=late"]).0);
    servers[1].until("barc_locked_users", 3.0).await;

    let scan: Value =
        servers[1].run(&["scan-session", "s", "--code=gold:31:0-9", "--json"]).1.parse().unwrap();
    let labels = |list: &Value| {
        list.as_array()
            .unwrap()
            .iter()
            .map(|it| it["label"].to_string())
            .collect::<std::collections::BTreeSet<_>>()
    };
    assert_eq!(labels(&scan["found"]), (0..4).map(|index| format!("\"gold:31:{index}\"")).collect());
    let ended: Value =
        servers[1].run(&["end-session", "s", "--reason=new mast", "--json"]).1.parse().unwrap();
    assert_eq!([0, 1, 2].map(|at| ended["users"][at]["label"].clone()), ["gold:31:1", "gold:31:2", "late"]);
    let output = stream.wait_with_output().unwrap();
    assert!(
        !output.status.success() && String::from_utf8_lossy(&output.stderr).contains("was ended: new mast")
    );
    assert!(!watch.wait().unwrap().success());
    let watched = std::fs::read_to_string(watched).unwrap();
    let events = watched.lines().map(|line| line.parse::<Value>().unwrap()["event"].take());
    let events: Vec<_> = events.filter(|event| event != "symbols" && event != "stats").collect();
    let expected = "users added removed summary end cut_off users added summary end";
    assert_eq!(events, expected.split(' ').collect::<Vec<_>>());
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(
        report["users"][0]["symbols"].as_u64() < report["users"][1]["symbols"].as_u64()
            && report["reconnections"] == 1
    );
}

#[tokio::test]
async fn a_session_ends_on_request_even_if_its_sender_reads_nothing() {
    let (server, mut signal) = (Server::start(&[]), Signal::new(1000));
    signal.setup.config.soft_symbols = true;
    let call = Call::open(&server.client().await, &signal.named("s")).await.unwrap();
    tokio::spawn(send(call.requests, chunks(&signal.bytes, 64_000).cycle().take(100_000)));
    while server.metric("barc_backlog_seconds") < 0.3 {
        tokio::time::sleep(std::time::Duration::from_millis(20)).await;
    }
    let end = pb::EndSessionRequest { session_id: "s".into(), reason: "stuck\x1b".into() };
    let summary = server.steering().await.end_session(end).await.unwrap().into_inner().summary.unwrap();
    assert_eq!(server.metric(r#"barc_sessions_ended_total{outcome="ended"}"#), 1.0);
    Call::open(&server.client().await, &signal.named("s")).await.unwrap();

    let received = Received::read(call.replies, |_| ()).await;
    assert_eq!(*received.summary(), summary.into());
    assert_eq!(received.bits(0).len() as u64, 2 * received.summary().resume_points[0].symbol_index);
    assert_status(received.error, Code::FailedPrecondition, "ended: stuck\\u{1b}");
}

#[tokio::test]
async fn a_scan_that_cannot_work_says_why() {
    let (server, signal) = (Server::start(&["--silence-timeout=100ms"]), Signal::new(1));
    let _call = Call::open(&server.client().await, &signal.named("s")).await.unwrap();
    for (codes, symbols, code, start) in [
        ("", None, Code::InvalidArgument, "codes: is missing"),
        ("gold:32", None, Code::InvalidArgument, "codes: "),
        ("gold:31", Some(0), Code::InvalidArgument, "symbols: "),
        ("gold:31", Some(u32::MAX), Code::FailedPrecondition, "never-fits"),
        ("gold:31", None, Code::FailedPrecondition, "session s gave no samples"),
    ] {
        let request =
            pb::ScanSessionRequest { session_id: "s".into(), codes: codes.into(), user: None, symbols };
        assert_status(server.steering().await.scan_session(request).await.err(), code, start);
    }
}
