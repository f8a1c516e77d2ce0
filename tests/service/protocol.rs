//! What gRPC over HTTP/2 asks of a server, tried with a bare client.

use std::io::Read;

use barc::wire::{STREAM_PATH, pb};
use bytes::Bytes;
use h2::client::SendRequest;
use prost::Message;
use tonic::{Code, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use crate::harness::{Call, Server, chunks, endpoint};
use crate::{Signal, assert_status};

pub const GRPC: (&str, &str) = ("content-type", "application/grpc");
pub const DECODE_PATH: &str = "/barc.v1.ReceiverService/Decode";

pub async fn connect(server: &Server) -> SendRequest<Bytes> {
    let socket = tokio::net::TcpStream::connect(server.address).await.unwrap();
    let (client, connection) = h2::client::handshake(socket).await.unwrap();
    tokio::spawn(connection);
    client.ready().await.unwrap()
}

pub fn post(path: &str, headers: &[(&str, &str)]) -> http::Request<()> {
    let request = http::Request::post(format!("http://server{path}"));
    headers.iter().fold(request, |request, &(name, value)| request.header(name, value)).body(()).unwrap()
}

pub fn framed(message: &impl Message, gzip: bool) -> Vec<u8> {
    let (plain, mut packed) = (message.encode_to_vec(), Vec::new());
    flate2::read::GzEncoder::new(&plain[..], flate2::Compression::fast()).read_to_end(&mut packed).unwrap();
    let body = if gzip { packed } else { plain };
    [&[gzip.into()], &(body.len() as u32).to_be_bytes()[..], &body].concat()
}

/// Gives the call's status, and whether it came in the headers.
async fn finish(response: h2::client::ResponseFuture) -> (Status, bool) {
    let (head, mut body) = response.await.unwrap().into_parts();
    if let Some(status) = Status::from_header_map(&head.headers) {
        return (status, true);
    }
    while let Some(data) = body.data().await {
        body.flow_control().release_capacity(data.unwrap().len()).unwrap();
    }
    (Status::from_header_map(&body.trailers().await.unwrap().unwrap()).unwrap(), false)
}

pub async fn call(server: &Server, request: http::Request<()>, body: Vec<u8>, close: bool) -> (Status, bool) {
    let (response, mut upload) = connect(server).await.send_request(request, false).unwrap();
    upload.send_data(body.into(), close).unwrap();
    finish(response).await
}

#[tokio::test]
async fn a_call_ends_at_its_deadline() {
    let (server, signal) = (Server::start(&[]), Signal::new(1));
    let config = framed(&pb::StreamRequest::from(&signal.setup), false);
    let health = framed(&HealthCheckRequest::default(), false);
    for (path, body, close) in [
        (STREAM_PATH, config, false),
        (DECODE_PATH, vec![0], false),
        ("/grpc.health.v1.Health/Watch", health, true),
    ] {
        let (status, _) = call(&server, post(path, &[GRPC, ("grpc-timeout", "200m")]), body, close).await;
        assert_status(Some(status), Code::DeadlineExceeded, "deadline");
    }
    server.until_empty().await;
}

#[tokio::test]
async fn gzip_is_taken_up_to_the_message_limit() {
    let (server, signal) = (Server::start(&["--max-message-size=64KiB"]), Signal::new(300));
    let stream = |size| {
        let messages = [(&signal.setup).into()].into_iter().chain(chunks(&signal.bytes, size));
        messages.zip([true, true, false]).flat_map(|(message, gzip)| framed(&message, gzip)).collect()
    };
    let with = |path, encoding| post(path, &[GRPC, ("grpc-encoding", encoding)]);
    assert_eq!(call(&server, with(STREAM_PATH, "gzip"), stream(50_000), true).await.0.code(), Code::Ok);
    assert_eq!(server.metric("barc_locked_symbols_total"), 600.0);
    assert_eq!(
        call(&server, with(STREAM_PATH, "zstd"), stream(50_000), true).await.0.code(),
        Code::Unimplemented
    );
    for (bytes, code) in [(60_000, Code::Ok), (1 << 20, Code::ResourceExhausted)] {
        let chunk = Some(pb::SampleChunk { data: vec![0; bytes].into(), ..Default::default() });
        let body = framed(&pb::DecodeRequest { config: Some((&signal.setup).into()), chunk }, true);
        assert_eq!(call(&server, with(DECODE_PATH, "gzip"), body, true).await.0.code(), code);
    }
}

#[tokio::test]
async fn a_request_that_is_not_grpc_gets_an_http_error() {
    let server = Server::start(&[]);
    let mut get = post(DECODE_PATH, &[GRPC]);
    *get.method_mut() = http::Method::GET;
    let json = post(DECODE_PATH, &[("content-type", "application/json")]);
    for (request, status) in [(post("/", &[]), 415), (json, 415), (get, 405)] {
        let (response, _) = connect(&server).await.send_request(request, true).unwrap();
        assert_eq!(response.await.unwrap().status(), status);
    }
    assert_eq!(server.metric(r#"barc_refusals_total{reason="not-grpc"}"#), 3.0);
}

#[tokio::test]
async fn a_full_server_refuses_in_the_headers_where_a_proxy_can_retry() {
    let (server, signal) = (Server::start(&["--max-sessions=1"]), Signal::new(1));
    let _open = Call::open(&server.client().await, &signal.setup).await.unwrap();
    let config = framed(&pb::StreamRequest::from(&signal.setup), false);
    let (status, in_headers) = call(&server, post(STREAM_PATH, &[GRPC]), config, false).await;
    assert!(in_headers && status.message().starts_with("max-sessions"), "{status:?}");
}

#[tokio::test]
async fn a_burst_of_cancelled_calls_spares_a_stream_on_the_same_connection() {
    let (server, signal) = (Server::start(&[]), Signal::new(1));
    let mut client = connect(&server).await;
    let (response, mut upload) = client.send_request(post(STREAM_PATH, &[GRPC]), false).unwrap();
    upload.send_data(framed(&pb::StreamRequest::from(&signal.setup), false).into(), false).unwrap();
    server.until("barc_sessions", 1.0).await;
    for _ in 0..900 {
        client = client.ready().await.unwrap();
        let (_, mut query) = client.send_request(post(DECODE_PATH, &[GRPC]), false).unwrap();
        query.send_reset(h2::Reason::CANCEL);
    }
    tokio::task::yield_now().await;
    upload.send_data(Bytes::new(), true).unwrap();
    assert_eq!(finish(response).await.0.code(), Code::Ok);
}

#[tokio::test]
async fn a_health_watch_on_an_unknown_service_says_so_and_stays_open() {
    let server = Server::start(&[]);
    let mut health = HealthClient::new(endpoint(server.address).connect().await.unwrap());
    let unknown = HealthCheckRequest { service: "none".into() };
    assert_status(health.check(unknown.clone()).await.err(), Code::NotFound, "");
    let mut watch = health.watch(unknown.clone()).await.unwrap().into_inner();
    assert_eq!(watch.message().await.unwrap().unwrap().status(), ServingStatus::ServiceUnknown);
    let request = post("/grpc.health.v1.Health/Watch", &[GRPC, ("grpc-timeout", "200m")]);
    assert_eq!(call(&server, request, framed(&unknown, false), true).await.0.code(), Code::DeadlineExceeded);
}

#[tokio::test]
async fn a_reply_that_nobody_reads_is_reserved() {
    let (server, mut signal) = (Server::start(&[]), Signal::new(4000));
    signal.setup.config.soft_symbols = true;
    signal.setup.config.users.resize(32, signal.setup.config.users[0].clone());
    let chunk = Some(pb::SampleChunk { data: signal.bytes, ..Default::default() });
    let body = framed(&pb::DecodeRequest { config: Some((&signal.setup).into()), chunk }, false);
    let (response, mut upload) =
        connect(&server).await.send_request(post(DECODE_PATH, &[GRPC]), false).unwrap();
    upload.send_data(body.into(), true).unwrap();
    let mut reply = response.await.unwrap().into_body();
    let length = u32::from_be_bytes(reply.data().await.unwrap().unwrap()[1..5].try_into().unwrap());
    assert!(length > 1 << 20 && server.metric("barc_memory_reserved_bytes") > length.into());
    assert_eq!(server.metric("barc_sessions"), 0.0);
}
