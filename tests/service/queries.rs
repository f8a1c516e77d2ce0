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
    let branches: f64 = users.iter().map(|user| user.avg_branches * user.branch_symbols as f64).sum();
    let mean = branches / users.iter().map(|user| user.branch_symbols as f64).sum::<f64>();
    assert!((server.metric("barc_avg_branches") - mean).abs() < 1e-6);
    assert!(server.metric("barc_processing_latency_seconds_count") > 0.0);
}

#[tokio::test]
async fn a_user_without_branches_has_no_count_and_does_not_dilute_the_means() {
    let (server, signal) = (Server::start(&["--silence-timeout=1h"]), Signal::new(2000));
    let mut setup = signal.named("s");
    setup.config.users[1].detector.kind = barc::DetectorKind::Rake;
    let call = Call::open(&server.client().await, &setup).await.unwrap();
    send(call.requests.clone(), chunks(&signal.bytes, 1 << 16)).await;
    server.until("barc_samples_total", 64_000.0).await;

    assert_eq!(server.metric(r#"barc_user_filter{session="s",user="0",filter="branches"}"#), 1.0);
    assert_eq!(server.metric(r#"barc_user_filter{session="s",user="1",filter="other"}"#), 1.0);
    assert!(server.metric(r#"barc_user_cm_error{session="s",user="1"}"#) > 0.0);
    assert_eq!(
        (server.scrape().matches("barc_user_avg_branches{").count(), server.metric("barc_locked_users")),
        (1, 2.0)
    );
    assert_eq!(
        server.metric("barc_recent_avg_branches"),
        server.metric(r#"barc_user_avg_branches{session="s",user="0"}"#)
    );
    assert!(server.metric("barc_avg_branches") >= 1.0);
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

#[tokio::test]
async fn real_samples_without_an_if_are_warned_of() {
    let (server, mut setup) = (Server::start(&[]), Signal::new(1).setup);
    setup.config.format = barc::SampleFormat::Rs16;
    for (centre, count) in [(None, 1), (Some(0.0), 1), (Some(1e6), 0)] {
        setup.config.front_end = centre.map(|centre| {
            let mut front_end = barc::FrontEndConfig::new(4e6, 1e6);
            front_end.center_frequency_hz = centre;
            front_end
        });
        let mut call = Call::begin(&server.client().await, &[], Some((&setup).into())).await.unwrap();
        let warnings = call.replies.message().await.unwrap().unwrap().started.unwrap().warnings;
        assert_eq!(
            warnings.iter().filter(|it| it.starts_with("front_end.center_frequency_hz")).count(),
            count
        );
    }
}

#[tokio::test]
async fn a_cancelled_sessions_id_and_place_are_free_for_the_next_call() {
    let (server, signal) = (Server::start(&["--max-sessions=1"]), Signal::new(1));
    let (client, setup) = (server.client().await, signal.named("roof"));
    let mut open = Call::open(&client, &setup).await.unwrap();
    for _ in 0..20 {
        // The next call overtakes the cancellation.
        let mut next = Call::start(&client).await.unwrap();
        next.requests.send((&setup).into()).await.unwrap();
        tokio::task::yield_now().await;
        drop(open);
        assert!(next.replies.message().await.unwrap().unwrap().started.is_some());
        open = next;
    }
}

#[tokio::test]
async fn a_label_stays_one_value_in_the_text_log() {
    let (server, signal) = (Server::start(&["--log-format=text"]), Signal::new(1000));
    let setup = Setup { labels: vec![r#"x" session=other"#.into()], ..signal.named("mine") };
    let fading = [&signal.bytes[..], &vec![0; 2 * signal.bytes.len()]].concat().into();
    Call::open(&server.client().await, &setup).await.unwrap().finish(chunks(&fading, 1 << 16)).await;
    assert!(
        server.log().contains(r#"lock lost session=mine user="x\" session=other" reason="#),
        "{}",
        server.log()
    );
}

#[tokio::test]
async fn a_station_that_hears_bursts_differs_from_a_dead_one() {
    let (server, mut signal) = (Server::start(&["--silence-timeout=1h"]), Signal::new(100));
    signal.setup.config.users.truncate(1);
    signal.setup.config.users[0].reception = barc::Reception::Bursts;
    let quiet = vec![0; 20 * signal.bytes.len()];
    let (mut calls, heard) = (Vec::new(), [&quiet, &signal.bytes[..], &quiet].concat());
    for (id, bytes) in [("dead", vec![0; heard.len()]), ("live", heard)] {
        let call = calls.push_mut(Call::open(&server.client().await, &signal.named(id)).await.unwrap());
        // A faint tone, which is the last thing that the meter sees.
        let tone = (0..1 << 18).flat_map(|at| [1e-3f32, 1e-3, -1e-3, -1e-3][at % 4].to_le_bytes());
        let bytes = bytes.into_iter().chain(tone.map(|byte| if id == "live" { byte } else { 0 }));
        send(call.requests.clone(), chunks(&bytes.collect(), 1 << 16)).await;
    }
    server.until("barc_samples_total", 2.0 * f64::from(41 * 3200 + (1 << 17))).await;

    assert_eq!(server.metric(r#"barc_session_input_level_dbfs{session="dead"}"#), -300.0);
    let level = server.metric(r#"barc_session_input_level_dbfs{session="live"}"#);
    assert!((level - 10.0 * 2e-6f64.log10()).abs() < 0.1, "{level}");
    let table = server.run(&["sessions"]).1;
    let row = |at| table.lines().nth(at).unwrap().split_whitespace().rev().collect::<Vec<_>>();
    assert_eq!(row(1)[1..5], ["listening", "-", "0", "-300.0"], "{table}");
    assert_eq!([1, 3, 4].map(|at| row(2)[at]), ["bursts", "1", "-57.0"], "{table}");
    assert!(
        server.log().contains(r#""receiving","session":"live","bursts":1,"level_dbfs":"#),
        "{}",
        server.log()
    );
}
