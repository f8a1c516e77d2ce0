//! Draining on SIGTERM.
#![cfg(unix)]

use std::time::{Duration, Instant};

use barc::sim::bit_error_rate;
use bytes::Bytes;
use tonic::Code;
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::harness::{Call, PATIENCE, Received, Server, chunk, chunks, endpoint, send};
use crate::limits::cut_off;
use crate::{SYMBOL_BYTES, Signal, assert_status, barc};

async fn assert_leaves(server: &mut Server) {
    let start = Instant::now();
    while server.process.try_wait().unwrap().is_none() {
        assert!(start.elapsed() < PATIENCE);
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    assert!(server.process.wait().unwrap().success());
}

#[tokio::test]
async fn a_drained_stream_gets_its_symbols_and_goes_on_elsewhere() {
    let (mut server, mut signal) = (Server::start(&["--drain-timeout=10min"]), Signal::new(3000));
    let client = server.client().await;
    let (call, unused) =
        (Call::open(&client, &signal.setup).await.unwrap(), Call::open(&client, &signal.setup).await);
    let unused = unused.unwrap();
    unused.requests.send(chunk(Some(640), Bytes::from_static(&[0; 8]))).await.unwrap();
    // Neither a health watch nor a connection that says nothing may hold the drain up.
    let mut health = HealthClient::new(endpoint(server.address).connect().await.unwrap());
    let _watch = health.watch(HealthCheckRequest::default()).await.unwrap();
    let _silent = std::net::TcpStream::connect(server.address).unwrap();
    send(call.requests.clone(), chunks(&signal.bytes.slice(..1500 * SYMBOL_BYTES + 24), 9000)).await;
    server.until("barc_samples_total", 48_004.0).await;
    server.signal("TERM");

    let before = Received::read(call.replies, |_| ()).await;
    assert_eq!(before.error.as_ref().unwrap().metadata().get("barc-resume-sample-index").unwrap(), "47968");
    assert_status(before.error.clone(), Code::Unavailable, "the server is shutting down");
    let start = Received::read(unused.replies, |_| ()).await.summary().resume_points[0];
    assert_eq!((start.symbol_index, start.sample_index), (0, 640));
    assert_leaves(&mut server).await;

    for (user, &point) in signal.setup.config.users.iter_mut().zip(&before.summary().resume_points) {
        user.resume = Some(point);
    }
    let (other, from) = (Server::start(&[]), 47_968 - signal.setup.config.acquisition_samples());
    let call = Call::open(&other.client().await, &signal.setup).await.unwrap();
    let after = call.finish([chunk(Some(from), signal.bytes.slice(8 * from as usize..))].into_iter()).await;
    let whole = Received { replies: [before.replies, after.replies].concat(), error: None }.bits(0);
    assert_eq!(whole.len(), 6000);
    assert!(bit_error_rate(&signal.sent[0], &whole) < 0.01);
}

#[tokio::test]
async fn a_client_in_full_flow_still_gets_the_summary() {
    let (mut server, signal) = (Server::start(&["--drain-timeout=10min"]), Signal::new(1000));
    let call = Call::open(&server.client().await, &signal.setup).await.unwrap();
    tokio::spawn(send(call.requests, chunks(&signal.bytes, 64_000).cycle().take(100_000)));
    let mut replies = 0;
    let received = Received::read(call.replies, |_| {
        replies += 1;
        if replies == 20 {
            server.signal("TERM");
        }
    });
    let received = received.await;
    assert_eq!(received.bits(1).len() as u64, 2 * (received.summary().stats.input.samples / 32 - 1));
    assert_status(received.error, Code::Unavailable, "the server is shutting down");
    assert_leaves(&mut server).await;
}

#[tokio::test]
async fn a_draining_server_is_not_ready_and_takes_no_session() {
    let (mut server, signal) =
        (Server::start(&["--drain-timeout=10min", "--keepalive=10min"]), Signal::new(1));
    let admin = format!("--metrics-listen={}", server.admin);
    assert!(barc(&["health", &admin]).0);
    let _silent = cut_off(&server, &signal.setup).await;
    server.signal("TERM");
    server.until(r#"barc_sessions_ended_total{outcome="drained"}"#, 1.0).await;

    assert!(matches!(barc(&["health", &admin]), (false, said) if said.contains("draining")));
    let mut health = HealthClient::new(endpoint(server.address).connect().await.unwrap());
    let answer =
        health.check(HealthCheckRequest { service: "barc.v1.ReceiverService".into() }).await.unwrap();
    assert_eq!(answer.get_ref().status(), ServingStatus::NotServing);
    assert_status(Call::start(&server.client().await).await.err(), Code::Unavailable, "draining");

    server.signal("TERM");
    assert_leaves(&mut server).await;
    assert!(!barc(&["health", &admin]).0);
}

#[tokio::test]
async fn streams_go_on_during_the_drain_delay() {
    let (server, signal) = (Server::start(&["--drain-delay=9min", "--drain-timeout=10min"]), Signal::new(10));
    let call = Call::open(&server.client().await, &signal.setup).await.unwrap();
    server.signal("TERM");
    server.until("barc_ready", 0.0).await;
    assert_eq!(call.finish(chunks(&signal.bytes, 999)).await.bits(0).len(), 20);
}

#[tokio::test]
async fn a_silent_peer_does_not_keep_the_process_past_its_deadline() {
    let mut server = Server::start(&["--drain-timeout=1s", "--keepalive=10min"]);
    let _silent = cut_off(&server, &Signal::new(1).setup).await;
    server.signal("TERM");
    assert_leaves(&mut server).await;
    assert!(server.log().contains("drain timed out"));
}
