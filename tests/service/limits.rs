//! The stated limits, each refused by its name.

use std::io::Read;

use barc::wire::{Setup, pb};
use barc::{FrontEndConfig, UserConfig};
use tokio::net::{TcpListener, TcpStream};
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::harness::{Call, Client, Received, Server, chunks, endpoint, send};
use crate::{Signal, assert_status, barc};

#[tokio::test]
async fn a_configuration_is_taken_at_a_limit_and_refused_past_it() {
    type Case = (&'static str, usize, fn(&mut Setup, usize));
    let cases: [Case; 6] = [
        ("max-users", 3, |s, n| s.config.users.resize(n, s.config.users[0].clone())),
        ("max-code-length", 40, |s, n| {
            s.config.users[1] = UserConfig::new(barc::Code::new(vec![1.0.into(); n]).unwrap());
        }),
        ("max-paths", 12, |s, n| s.config.users[1].paths = n),
        ("max-search-range", 2, |s, n| {
            s.config.front_end = Some(FrontEndConfig::new(64e3, 32e3));
            s.config.users[1].max_carrier_offset_hz = 1e3 * n as f64;
        }),
        ("max-label-length", 20, |s, n| s.labels = vec!["ж".repeat(n)]),
        ("max-label-length", 20, |s, n| s.id = "x".repeat(n)),
    ];
    for (name, limit, resize) in cases {
        let server = Server::start(&[&format!("--{name}={limit}")]);
        let (client, mut setup) = (server.client().await, Signal::new(1).setup);
        resize(&mut setup, limit);
        Call::open(&client, &setup).await.unwrap();
        resize(&mut setup, limit + 1);
        assert_status(Call::open(&client, &setup).await.err(), Code::ResourceExhausted, name);
        assert_eq!(server.metric(&format!("barc_refusals_total{{reason=\"{name}\"}}")), 1.0);
    }
}

#[tokio::test]
async fn a_full_server_refuses_sessions_answers_queries_and_recovers() {
    for (name, flag) in [("max-sessions", "--max-sessions=3"), ("max-memory", "--max-memory=32MiB")] {
        let (server, signal) = (Server::start(&[flag]), Signal::new(1));
        let (mut client, mut calls) = (server.client().await, Vec::new());
        let refusal = loop {
            assert!(calls.len() < 100);
            match Call::open(&client, &signal.setup).await {
                Ok(call) => calls.push(call),
                Err(status) => break status,
            }
        };
        assert_status(Some(refusal), Code::ResourceExhausted, name);
        let list = client.list_sessions(pb::ListSessionsRequest::default()).await.unwrap();
        assert_eq!(list.get_ref().sessions.len(), calls.len());
        calls.pop().unwrap().finish([].into_iter()).await;
        Call::open(&client, &signal.setup).await.unwrap();
    }
}

#[tokio::test]
async fn oversized_messages_and_replies_are_refused() {
    let (server, mut signal) = (Server::start(&["--max-message-size=64KiB"]), Signal::new(300));
    let mut client = server.client().await;
    let messages = chunks(&signal.bytes, 60_000).chain(chunks(&signal.bytes, 70_000));
    let received = Call::open(&client, &signal.setup).await.unwrap().finish(messages).await;
    assert_eq!(received.summary().stats.input.samples, 9600);
    assert_status(received.error, Code::ResourceExhausted, "max-message-size: a message has 70008 bytes");

    (signal.setup.config.format, signal.setup.config.soft_symbols) = (barc::SampleFormat::Rs8, true);
    signal.setup.config.users.resize(8, signal.setup.config.users[0].clone());
    let chunk = Some(pb::SampleChunk { data: signal.bytes.slice(..60_000), ..Default::default() });
    let decoded = client.decode(pb::DecodeRequest { config: Some((&signal.setup).into()), chunk }).await;
    assert_status(decoded.err(), Code::ResourceExhausted, "max-message-size: the reply");
}

#[test]
fn the_stream_command_cuts_its_chunks_to_the_message_limit() {
    let (server, folder) = (Server::start(&["--max-message-size=4KiB"]), tempfile::tempdir().unwrap());
    let path = folder.path().join("signal.cf32");
    std::fs::write(&path, Signal::new(1000).bytes).unwrap();
    let (_, said) = server.run(&["stream", path.to_str().unwrap(), "--code=walsh:32:5"]);
    assert_eq!(server.metric("barc_samples_total"), 32_000.0, "{said}");
    assert_eq!(server.metric(r#"barc_sessions_ended_total{outcome="completed"}"#), 1.0);
}

#[test]
fn the_stream_command_takes_the_long_names_that_decode_takes() {
    let (server, folder) = (Server::start(&[]), tempfile::tempdir().unwrap());
    let samples = folder.path().join("signal.cf32");
    std::fs::write(&samples, Signal::new(10).bytes).unwrap();
    let file = crate::security::save(&folder, &"код".repeat(30), "1 1 -1 1");
    let (streamed, said) = server.run(&["stream", samples.to_str().unwrap(), "--code-file", &file]);
    assert!(streamed, "{said}");
}

#[tokio::test]
async fn a_connection_past_the_limit_is_closed() {
    let server = Server::start(&["--max-connections=1"]);
    let _call = Call::open(&server.client().await, &Signal::new(1).setup).await.unwrap();
    assert_eq!(std::net::TcpStream::connect(server.address).unwrap().read(&mut [0]).unwrap(), 0);
    server.until(r#"barc_refusals_total{reason="max-connections"}"#, 1.0).await;
}

#[tokio::test]
async fn one_connections_health_watches_keep_no_other_from_probing() {
    let server = Server::start(&["--max-connections=2"]);
    let connect = async || HealthClient::new(endpoint(server.address).connect().await.unwrap());
    let (mut greedy, mut watches) = (connect().await, Vec::new());
    for _ in 0..6 {
        watches.push(greedy.watch(HealthCheckRequest::default()).await.unwrap());
    }
    let refusal = greedy.watch(HealthCheckRequest::default()).await.err();
    assert_status(refusal, Code::ResourceExhausted, "max-connections");
    connect().await.check(HealthCheckRequest::default()).await.unwrap();
}

#[tokio::test]
async fn clients_that_send_nothing_or_read_nothing_are_let_go() {
    let (server, mut signal) = (Server::start(&["--idle-timeout=3s"]), Signal::new(100));
    let client = server.client().await;
    let (mute, quiet) =
        (Call::start(&client).await.unwrap(), Call::open(&client, &signal.setup).await.unwrap());
    send(quiet.requests.clone(), chunks(&signal.bytes, 5000)).await;
    signal.setup.config.soft_symbols = true;
    let deaf = Call::open(&client, &signal.setup).await.unwrap();
    tokio::spawn(send(deaf.requests, chunks(&signal.bytes, 1 << 16).cycle().take(10_000)));

    assert_status(Received::read(mute.replies, |_| ()).await.error, Code::DeadlineExceeded, "idle-timeout");
    let received = Received::read(quiet.replies, |_| ()).await;
    assert_eq!(received.bits(0).len(), 2 * 99);
    assert_status(received.error, Code::DeadlineExceeded, "idle-timeout");
    server.until_empty().await;
    assert_eq!(server.metric(r#"barc_sessions_ended_total{outcome="completed"}"#), 0.0);
}

/// A session whose connection stays open and carries nothing more, as after a cable is cut.
pub async fn cut_off(server: &Server, setup: &Setup) -> (Call, [TcpStream; 2]) {
    let relay = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let client = Client::new(endpoint(relay.local_addr().unwrap()).connect().await.unwrap());
    let (mut near, mut far) =
        (relay.accept().await.unwrap().0, TcpStream::connect(server.address).await.unwrap());
    let call = tokio::select! {
        call = Call::open(&client, setup) => call.unwrap(),
        ended = tokio::io::copy_bidirectional(&mut near, &mut far) => panic!("{ended:?}"),
    };
    (call, [near, far])
}

#[tokio::test]
async fn keepalive_frees_a_dead_connection_and_keeps_a_quiet_one() {
    let (server, signal) = (Server::start(&["--keepalive=2s"]), Signal::new(10));
    let quiet = Call::open(&server.client().await, &signal.setup).await.unwrap();
    let _dead = cut_off(&server, &signal.setup).await;
    server.until(r#"barc_sessions_ended_total{outcome="cancelled"}"#, 1.0).await;
    assert_eq!(quiet.finish(chunks(&signal.bytes, 999)).await.bits(0).len(), 20);
}

#[test]
fn settings_are_checked_before_binding() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = format!("--listen={}", taken.local_addr().unwrap());
    for (flag, cause) in [
        ("--max-users=0", "--max-users"),
        ("--max-memory=lots", "such as 512MiB"),
        ("--max-memory=1MiB", "at least 32"),
        ("--idle-timeout=0", "--idle-timeout must be at least"),
        ("--drain-delay=1min", "--drain-timeout includes"),
        ("--tls-cert=cert.pem", "--tls-key"),
        ("--token-file=no-such-file", "--token-file no-such-file"),
        ("--threads=1", "choose another --listen"),
    ] {
        let (started, said) = barc(&["serve", &listen, "--metrics-listen=127.0.0.1:0", flag]);
        assert!(!started && said.contains(cause), "{flag}: {said}");
    }
}
