//! Looking at sessions from outside: the unary calls, `barc sessions` and the metrics.

use barc::wire::{SESSION_ID_KEY, Setup, pb};
use serde_json::Value;
use tonic::{Code, Request};

use crate::harness::{Call, Server, chunks, send};
use crate::{Signal, assert_status, barc};

#[tokio::test]
async fn sessions_are_listed_in_pages_and_inspected_by_id() {
    let (server, signal) = (Server::start(&[]), Signal::new(1));
    let (mut client, mut calls) = (server.client().await, Vec::new());
    for id in ["c", "a", "b"] {
        calls.push(Call::open(&client, &signal.named(id)).await.unwrap());
    }
    let mut page_token = String::new();
    for expected in [&["a", "b"][..], &["c"]] {
        let page = client.list_sessions(pb::ListSessionsRequest { page_size: 2, page_token }).await.unwrap();
        assert_eq!(page.get_ref().sessions.iter().map(|s| &s.session_id).collect::<Vec<_>>(), expected);
        page_token = page.into_inner().next_page_token;
    }
    assert_eq!(page_token, "");

    let mut get = async |in_message: &str, in_metadata: &str| {
        let mut request = Request::new(pb::GetSessionRequest { session_id: in_message.into() });
        request.metadata_mut().insert(SESSION_ID_KEY, in_metadata.parse().unwrap());
        client.get_session(request).await.map(|reply| reply.into_inner().config.unwrap())
    };
    for (in_message, in_metadata) in [("b", ""), ("", "b"), ("b", "b")] {
        let setup = Setup::try_from(get(in_message, in_metadata).await.unwrap()).unwrap();
        assert_eq!((&*setup.id, &setup.config), ("b", &signal.setup.config));
    }
    assert_status(get("a", "b").await.err(), Code::InvalidArgument, "session_id: differs");
    assert_status(get("d", "").await.err(), Code::NotFound, "no session d");
    assert_status(Call::open(&client, &signal.named("a")).await.err(), Code::AlreadyExists, "duplicate-id");
}

#[tokio::test]
async fn the_sessions_command_looks_across_replicas() {
    let (servers, signal) = ([Server::start(&[]), Server::start(&[])], Signal::new(1));
    let _left = Call::open(&servers[0].client().await, &signal.named("left")).await.unwrap();
    let _right = Call::open(&servers[1].client().await, &signal.named("right")).await.unwrap();
    let both = format!("--server={},{}", servers[0].address, servers[1].address);

    let list: Value = barc(&["sessions", "--json", &both]).1.parse().unwrap();
    assert_eq!([0, 1].map(|at| list["sessions"][at]["session_id"].as_str().unwrap()), ["left", "right"]);
    let (found, table) = barc(&["sessions", "right", &both]);
    assert!(found && table.contains(&servers[1].address.to_string()) && !table.contains("left"), "{table}");
    assert!(!barc(&["sessions", "middle", &both]).0);

    let [_up, down] = servers;
    drop(down);
    let (complete, table) = barc(&["sessions", &both]);
    assert!(!complete && table.contains("left") && table.contains("incomplete"), "{table}");
}

#[tokio::test]
async fn user_series_are_capped_and_leave_with_their_session_while_totals_stay() {
    let (server, signal) =
        (Server::start(&["--max-user-series=3", "--silence-timeout=1h"]), Signal::new(2000));
    let client = server.client().await;
    let labels = vec![r#"a\"b"#.into(), r#"a"b"#.into()];
    let first = Call::open(&client, &Setup { labels, ..signal.named("z") }).await.unwrap();
    let second = Call::open(&client, &signal.named("y")).await.unwrap();
    send(first.requests.clone(), chunks(&signal.bytes, 1 << 16)).await;
    server.until("barc_samples_total", 64_000.0).await;

    for user in [r#"{session="z",user="a\\\"b"}"#, r#"{session="z",user="a\"b"}"#] {
        assert_eq!(server.metric(&format!("barc_user_locked{user}")), 1.0);
        assert!((1.0..=64.0).contains(&server.metric(&format!("barc_user_avg_branches{user}"))));
        assert!((1e-4..0.3).contains(&server.metric(&format!("barc_user_cm_error{user}"))));
        assert!(server.metric(&format!("barc_user_sinr_db{user}")) > 10.0);
    }
    assert_eq!(server.metric(r#"barc_user_locked{session="y",user="0"}"#), 0.0);
    assert_eq!(server.scrape().matches("barc_user_locked{").count(), 3);
    assert_eq!((server.metric("barc_unexported_users"), server.metric("barc_locked_users")), (1.0, 2.0));

    let users = first.finish([].into_iter()).await.summary().stats.users.clone();
    second.finish([].into_iter()).await;
    assert!(!server.scrape().contains("barc_user_"));
    assert_eq!(server.metric("barc_symbols_total"), 4000.0);
    let branches: f64 = users.iter().map(|user| user.avg_branches * user.locked_symbols as f64).sum();
    let mean = branches / server.metric("barc_locked_symbols_total");
    assert!((server.metric("barc_avg_branches") - mean).abs() < 1e-6);
    assert!(server.metric("barc_processing_latency_seconds_count") > 0.0);
}

#[tokio::test]
async fn a_silent_radio_is_not_locked_and_a_loss_of_lock_has_its_cause() {
    let (server, signal) = (Server::start(&["--silence-timeout=300ms"]), Signal::new(2000));
    let call = Call::open(&server.client().await, &signal.named("roof")).await.unwrap();
    send(call.requests.clone(), chunks(&signal.bytes, 1 << 16)).await;
    server.until("barc_samples_total", 64_000.0).await;
    server.until("barc_silent_sessions", 1.0).await;
    assert_eq!(server.metric(r#"barc_user_locked{session="roof",user="0"}"#), 0.0);
    assert_eq!(server.metric(r#"barc_user_state{session="roof",user="0",state="tracking"}"#), 1.0);
    assert!(server.metric(r#"barc_session_last_sample_age_seconds{session="roof"}"#) >= 0.3);
    assert!(server.run(&["sessions"]).1.contains("silent"));
    assert!(server.metric("process_cpu_seconds_total") > 0.0);
    assert!(!cfg!(target_os = "linux") || server.metric("process_resident_memory_bytes") > 1e6);

    call.finish(chunks(&vec![0; signal.bytes.len()].into(), 1 << 16)).await;
    assert_eq!(server.metric(r#"barc_lock_losses_total{reason="silent"}"#), 2.0);
    assert!(server.log().lines().any(|line| line.contains("lock lost") && line.contains("silent")));
}

#[tokio::test]
async fn settings_without_effect_are_warned_of() {
    let (server, mut signal) = (Server::start(&[]), Signal::new(1));
    let detector = &mut signal.setup.config.users[1].detector;
    (detector.kind, detector.rank) = (barc::DetectorKind::Rake, Some(3));
    let mut call = Call::begin(&server.client().await, &[], Some((&signal.setup).into())).await.unwrap();
    let warnings = call.replies.message().await.unwrap().unwrap().started.unwrap().warnings;
    assert!(warnings.len() == 1 && warnings[0].starts_with("users[1].detector.rank"), "{warnings:?}");
    assert!(server.log().contains(&warnings[0]));
}
