//! Sessions that compete for memory and for the compute threads.

use barc::wire::{Setup, pb};
use barc::{FrontEndConfig, SampleFormat, SessionConfig, UserConfig};
use bytes::Bytes;
use rand::{RngExt, SeedableRng};
use tonic::Code;

use crate::harness::{Call, Received, Server, chunks, send};
use crate::{Signal, assert_status};

#[tokio::test]
async fn every_session_of_a_full_server_streams_the_largest_chunks_to_its_end() {
    let (server, signal) =
        (Server::start(&["--max-memory=32MiB", "--max-message-size=1MiB"]), Signal::new(8000));
    let (client, mut calls) = (server.client().await, Vec::new());
    let refusal = loop {
        match Call::open(&client, &signal.setup).await {
            Ok(call) => calls.push(call),
            Err(status) => break status,
        }
    };
    assert_status(Some(refusal), Code::ResourceExhausted, "max-memory");
    assert!(calls.len() >= 8 && server.metric("barc_memory_reserved_bytes") > 0.8 * f64::from(32 << 20));
    let expected = Received::locally(&signal.setup.config, &signal.bytes).bits(1);
    let all = calls.into_iter().map(|call| call.finish(chunks(&signal.bytes, (1 << 20) - 16)));
    for received in all.collect::<tokio::task::JoinSet<_>>().join_all().await {
        assert!(received.error.is_none() && received.bits(1) == expected, "{:?}", received.error);
    }
    server.until_empty().await;
}

/// A session whose acquisition takes many seconds, and noise that starts it.
fn long_search(id: &str) -> (Setup, Bytes) {
    let mut user = UserConfig::new(barc::Code::named("m-sequence:4095").unwrap());
    (user.acquire, user.max_carrier_offset_hz) = (true, 31e3);
    let mut config = SessionConfig::new(vec![user; 16]);
    (config.format, config.front_end) = (SampleFormat::Cs8, Some(FrontEndConfig::new(2.046e6, 1.023e6)));
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let noise = (0..2 * config.acquisition_samples()).map(|_| random.random()).collect();
    (Setup { id: id.into(), ..Setup::new(config) }, noise)
}

#[tokio::test]
async fn a_configuration_that_can_never_fit_is_not_worth_a_retry() {
    let server = Server::start(&["--max-memory=32MiB"]);
    let refusal = Call::open(&server.client().await, &long_search("big").0).await.err();
    assert_status(refusal, Code::FailedPrecondition, "never-fits");
}

#[tokio::test]
async fn a_long_acquisition_yields_to_others_and_can_be_cancelled_or_ended() {
    let (server, (setup, noise)) = (Server::start(&["--threads=1"]), long_search("big"));
    let client = server.client().await;
    let start = async || {
        let call = Call::open(&client, &setup).await.unwrap();
        tokio::spawn(send(call.requests.clone(), chunks(&noise, 1 << 18)));
        // It takes no more samples once it acquires.
        while server.metric("barc_backlog_bytes") == 0.0
            || server.metric("barc_last_sample_age_seconds") < 0.5
        {
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
        call
    };
    let searching = start().await;
    let other = Call::open(&client, &Setup { id: "other".into(), ..setup.clone() }).await.unwrap();
    assert!(other.finish([].into_iter()).await.error.is_none());
    assert_eq!(server.metric("barc_symbols_total"), 0.0, "the search is still on");
    drop(searching);
    server.until_empty().await;

    let searching = start().await;
    let end = pb::EndSessionRequest { session_id: "big".into(), reason: "too slow".into() };
    server.steering().await.end_session(end).await.unwrap();
    let received = Received::read(searching.replies, |_| ()).await;
    assert!(received.summary().stats.input.samples > 0 && received.bits(0).is_empty());
    assert_status(received.error, Code::FailedPrecondition, "ended: too slow");
    server.until_empty().await;
}

#[tokio::test]
async fn a_sender_that_is_held_back_shows_as_backlog_and_latency() {
    let (server, mut signal) = (Server::start(&[]), Signal::new(1000));
    signal.setup.config.soft_symbols = true;
    let call = Call::open(&server.client().await, &signal.setup).await.unwrap();
    tokio::spawn(send(call.requests, chunks(&signal.bytes, 64_000).cycle().take(400)));
    while server.metric("barc_backlog_seconds") < 1.1 {
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
    }
    assert!(server.metric("barc_backlog_bytes") > 0.0);
    assert_eq!(Received::read(call.replies, |_| ()).await.bits(0).len(), 200_000);
    let timely = server.metric(r#"barc_processing_latency_seconds_bucket{le="1"}"#);
    assert!(timely < 0.99 * server.metric("barc_processing_latency_seconds_count"));
    assert_eq!((server.metric("barc_backlog_seconds"), server.metric("barc_backlog_bytes")), (0.0, 0.0));
}
