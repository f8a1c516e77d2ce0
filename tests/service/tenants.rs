//! Tenants on one server: each one's share and limits, and what one cannot do to another.

use barc::wire::{STREAM_PATH, pb};
use tempfile::TempDir;
use tonic::{Code, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::harness::{Call, Server, chunks, endpoint, request};
use crate::protocol::{DECODE_PATH, GRPC, call, connect, framed, post};
use crate::security::save;
use crate::{Signal, assert_status};

pub const ROOF: [(&str, &str); 1] = [("authorization", "Bearer sesame-r")];
pub const MAST: [(&str, &str); 1] = [("authorization", "Bearer sesame-m")];

/// A server for `roof`, with these limits of its own, and `mast`.
fn shared_server(limits: &str, flags: &[&str]) -> Server {
    let folder = TempDir::new().unwrap();
    let file = save(&folder, "tokens", &format!("roof sesame-r {limits}\nmast sesame-m\n"));
    Server::start(&[&["--token-file", &file], flags].concat())
}

/// Opens sessions until one is refused.
async fn fill(server: &Server, tenant: [(&'static str, &str); 1]) -> (Vec<Call>, Option<Status>) {
    let (client, setup, mut calls) = (server.client().await, Signal::new(1).setup, Vec::new());
    while calls.len() < 200 {
        match Call::open_with(&client, &tenant, &setup).await {
            Ok(call) => calls.push(call),
            Err(status) => return (calls, Some(status)),
        }
    }
    (calls, None)
}

#[tokio::test]
async fn a_tenant_who_takes_all_it_can_leaves_the_other_its_share() {
    for (reserve, expected) in [(50, [6, 2]), (100, [4, 4]), (0, [8, 0])] {
        let server = shared_server("", &["--max-sessions=8", &format!("--tenant-reserve={reserve}")]);
        let ((first, refusal), (second, _)) = (fill(&server, ROOF).await, fill(&server, MAST).await);
        assert_eq!([first.len(), second.len()], expected);
        assert_status(refusal, Code::ResourceExhausted, "max-sessions");
        assert_eq!(server.metric(r#"barc_tenant_sessions{tenant="roof"}"#), expected[0] as f64);
    }
    let server = shared_server("", &["--max-memory=64MiB"]);
    let ((_first, refusal), _second) = (fill(&server, ROOF).await, fill(&server, MAST).await);
    assert_status(refusal, Code::ResourceExhausted, "max-memory");
    for (tenant, mebibytes) in [("roof", 40.0..=42.0), ("mast", 12.0..=16.0)] {
        let bytes = server.metric(&format!("barc_tenant_memory_reserved_bytes{{tenant=\"{tenant}\"}}"));
        assert!(mebibytes.contains(&(bytes / f64::from(1 << 20))), "{tenant} has {bytes}");
    }
}

#[tokio::test]
async fn a_tenants_own_limits_come_before_the_usual_ones() {
    let server = shared_server("sessions=2", &["--max-tenant-sessions=3"]);
    for (tenant, limit) in [(ROOF, 2), (MAST, 3)] {
        let (calls, refusal) = fill(&server, tenant).await;
        assert_eq!(calls.len(), limit);
        assert_status(refusal, Code::ResourceExhausted, "max-tenant-sessions");
    }
    let server = shared_server("memory=8MiB", &[]);
    let (calls, refusal) = fill(&server, ROOF).await;
    assert_status(refusal, Code::ResourceExhausted, "max-tenant-memory");
    let reserved = server.metric(r#"barc_tenant_memory_reserved_bytes{tenant="roof"}"#);
    let (limit, each) = (f64::from(8 << 20), reserved / calls.len() as f64);
    assert!(reserved <= limit && reserved + each > limit, "{reserved} for {} sessions", calls.len());
    server.client().await.list_sessions(request(&ROOF, Default::default())).await.unwrap();
}

#[tokio::test]
async fn a_limit_on_cores_changes_no_symbol() {
    let (server, signal) = (shared_server("cores=0.5", &[]), Signal::new(2000));
    let mut bits = Vec::new();
    for tenant in [ROOF, MAST] {
        let call = Call::open_with(&server.client().await, &tenant, &signal.setup).await.unwrap();
        bits.push(call.finish(chunks(&signal.bytes, 1 << 16)).await.bits(1));
    }
    assert!(bits[0].len() == 4000 && bits[0] == bits[1]);
}

#[tokio::test]
async fn neither_health_watches_nor_a_tenants_connections_keep_another_tenant_out() {
    let server = shared_server("", &["--max-connections=4"]);
    let (mut watches, mut clients, mut admitted) = (Vec::new(), Vec::new(), Vec::new());
    for _ in 0..8 {
        let mut health = HealthClient::new(endpoint(server.address).connect().await.unwrap());
        watches.push(health.watch(HealthCheckRequest::default()).await.unwrap());
    }
    for tenant in [ROOF, ROOF, ROOF, ROOF, MAST] {
        let client = clients.push_mut(server.client().await);
        admitted.push(client.list_sessions(request(&tenant, Default::default())).await.is_ok());
    }
    assert_eq!(admitted, [true, true, true, false, true]);
    assert_eq!(server.metric("barc_connections"), 4.0);
}

#[tokio::test]
async fn an_unfinished_message_on_a_full_server_holds_up_no_other_tenant() {
    let (server, signal) = (shared_server("", &["--max-memory=64MiB"]), Signal::new(4000));
    let (mut calls, _) = fill(&server, ROOF).await;
    let _others = fill(&server, MAST).await;
    let before = server.metric("barc_memory_reserved_bytes");
    let (_reply, mut upload) =
        connect(&server).await.send_request(post(DECODE_PATH, &[GRPC, MAST[0]]), false).unwrap();
    upload.send_data([&[0], &4_000_000u32.to_be_bytes()[..]].concat().into(), false).unwrap();
    while server.metric("barc_memory_reserved_bytes") < before + 4e6 {
        tokio::task::yield_now().await;
    }
    let received = calls.pop().unwrap().finish(chunks(&signal.bytes, signal.bytes.len())).await;
    assert_eq!(received.bits(0).len(), 8000);
}

#[tokio::test]
async fn a_small_gzip_chunk_waits_for_no_other_message() {
    let (server, signal) = (Server::start(&["--max-memory=32MiB"]), Signal::new(200));
    let (mut client, mut stalled) = (connect(&server).await, Vec::new());
    for _ in 0..3 {
        client = client.ready().await.unwrap();
        let (_, upload) = stalled.push_mut(client.send_request(post(DECODE_PATH, &[GRPC]), false).unwrap());
        upload.send_data([&[0], &4_000_000u32.to_be_bytes()[..]].concat().into(), false).unwrap();
    }
    server.until("barc_memory_waiting_calls", 1.0).await;
    let messages = [pb::StreamRequest::from(&signal.setup)].into_iter().chain(chunks(&signal.bytes, 1 << 16));
    let body = messages.flat_map(|message| framed(&message, true)).collect();
    let (status, _) = call(&server, post(STREAM_PATH, &[GRPC, ("grpc-encoding", "gzip")]), body, true).await;
    assert_eq!((status.code(), server.metric("barc_symbols_total")), (Code::Ok, 400.0));
}

#[tokio::test]
async fn the_tenants_share_the_series_that_there_may_be() {
    let server = shared_server("sessions=5", &["--max-user-series=4", "--max-tenant-sessions=1"]);
    let (_first, client) = (fill(&server, ROOF).await, server.client().await);
    let _late = Call::open_with(&client, &MAST, &Signal::new(1).named("late")).await.unwrap();
    assert_eq!(server.metric(r#"barc_user_locked{session="late",user="1"}"#), 0.0);
    assert_eq!(server.scrape().matches("barc_user_locked{").count(), 4);
}
