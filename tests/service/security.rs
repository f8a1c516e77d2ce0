//! TLS, client certificates and the token.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use barc::wire::pb;
use base64::prelude::{BASE64_STANDARD, Engine};
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use tempfile::TempDir;
use tokio_rustls::rustls;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tonic::{Code, Request};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::harness::{Call, Server, endpoint};
use crate::tenants::{MAST, ROOF};
use crate::{Signal, assert_status, barc};

/// Writes a file as Notepad would, and gives its path.
pub fn save(folder: &TempDir, name: &str, text: &str) -> String {
    let path = folder.path().join(name);
    std::fs::write(&path, format!("\u{FEFF}{}", text.replace('\n', "\r\n"))).unwrap();
    path.to_str().unwrap().into()
}

/// The paths of a new authority's certificate, and of a certificate and key that it issued.
fn issue(folder: &TempDir, name: &str) -> [String; 3] {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &authority).unwrap();
    [("ca", authority.pem()), ("cert", leaf.pem()), ("key", key.serialize_pem())]
        .map(|(part, pem)| save(folder, &format!("{name}-{part}.pem"), &pem))
}

#[test]
fn tls_admits_only_clients_that_trust_and_are_trusted() {
    let folder = TempDir::new().unwrap();
    let ([ca, cert, key], [client_ca, client_cert, client_key]) = (issue(&folder, "a"), issue(&folder, "b"));
    let call = |server: &Server, flags: &[&str]| {
        barc(&[&["sessions", "--server", &server.address.to_string()], flags].concat()).0
    };
    let open = Server::start(&["--tls-cert", &cert, "--tls-key", &key]);
    assert!(call(&open, &["--ca-cert", &ca]));
    assert!(!call(&open, &["--ca-cert", &client_ca]) && !call(&open, &[]));

    let mutual = Server::start(&["--tls-cert", &cert, "--tls-key", &key, "--tls-client-ca", &client_ca]);
    assert!(call(&mutual, &["--ca-cert", &ca, "--client-cert", &client_cert, "--client-key", &client_key]));
    assert!(!call(&mutual, &["--ca-cert", &ca, "--client-cert", &cert, "--client-key", &key]));
    assert!(!call(&mutual, &["--ca-cert", &ca]));
    assert!(barc(&["health", "--metrics-listen", &mutual.admin.to_string()]).0);

    for (cert, key, cause) in [
        (&cert, &client_key, "does not go with"),
        (&key, &key, "no certificate"),
        (&cert, &cert, "no private key"),
    ] {
        let (started, said) = barc(&["serve", "--listen=127.0.0.1:0", "--tls-cert", cert, "--tls-key", key]);
        assert!(!started && said.contains(cause), "{said}");
    }
}

#[test]
fn a_self_signed_certificate_is_trusted_by_itself_for_its_name_and_dates() {
    let folder = TempDir::new().unwrap();
    let make = |name: &str, hosts: &[&str], last_year| {
        let mut params =
            CertificateParams::new(hosts.iter().map(|&it| it.into()).collect::<Vec<_>>()).unwrap();
        (params.is_ca, params.not_after) =
            (IsCa::Ca(BasicConstraints::Unconstrained), rcgen::date_time_ymd(last_year, 1, 1));
        let key = KeyPair::generate().unwrap();
        let cert = save(&folder, name, &params.self_signed(&key).unwrap().pem());
        let key = save(&folder, &format!("{name}.key"), &key.serialize_pem());
        (Server::start(&["--tls-cert", &cert, "--tls-key", &key]), cert)
    };
    let [good, old, nameless] =
        [make("good", &["127.0.0.1"], 4000), make("old", &["127.0.0.1"], 2001), make("nameless", &[], 4000)];
    assert!(good.0.run(&["sessions", "--ca-cert", &good.1]).0);
    for (server, flags, cause) in [
        (&good.0, &["--ca-cert", &old.1][..], "is not trusted"),
        (&good.0, &["--ca-cert", &good.1, "--tls-name", "other"], "is not for other"),
        (&old.0, &["--ca-cert", &old.1], "has expired"),
        (&nameless.0, &["--ca-cert", &nameless.1], "subjectAltName"),
    ] {
        let (connected, said) = server.run(&[&["sessions"], flags].concat());
        assert!(!connected && said.contains(cause), "{said}");
    }
}

#[cfg(unix)]
#[tokio::test]
async fn sighup_brings_in_a_new_certificate_unless_it_is_unusable() {
    let folder = TempDir::new().unwrap();
    let ([old_ca, cert, key], [new_ca, new_cert, new_key]) = (issue(&folder, "a"), issue(&folder, "b"));
    let server = Server::start(&["--tls-cert", &cert, "--tls-key", &key]);
    let trusted = || [&old_ca, &new_ca].map(|ca| server.run(&["sessions", "--ca-cert", ca]).0);
    for (from, to, result, expected) in
        [(new_cert, cert, "failed", [true, false]), (new_key, key, "succeeded", [false, true])]
    {
        std::fs::copy(from, to).unwrap();
        server.signal("HUP");
        server.until(&format!("barc_reloads_total{{result=\"{result}\"}}"), 1.0).await;
        assert_eq!(trusted(), expected);
    }
}

#[tokio::test]
async fn every_call_but_health_needs_the_token_and_no_log_shows_it() {
    let folder = TempDir::new().unwrap();
    let file = save(&folder, "token", "sesame-0123\n");
    let server = Server::start(&["--token-file", &file, "--log-level=debug"]);
    let mut client = server.client().await;
    let mut list = async |header: &str| {
        let mut request = Request::new(pb::ListSessionsRequest::default());
        request.metadata_mut().insert("authorization", header.parse().unwrap());
        client.list_sessions(request).await.err()
    };
    for wrong in
        ["Bearer sesame-0124", "Bearer sesame-012", "Bearer sesame-01234", "Basic sesame-0123", "Bearer "]
    {
        assert_status(list(wrong).await, Code::Unauthenticated, "unauthenticated");
    }
    assert!(list("bearer sesame-0123").await.is_none());
    assert!(barc(&["sessions", "--server", &server.address.to_string(), "--token-file", &file]).0);
    let (waited, said) = barc(&["watch", "s", "--follow", "--server", &server.address.to_string()]);
    assert!(!waited && said.contains("--token-file"), "{said}");

    assert_status(Call::start(&client).await.err(), Code::Unauthenticated, "");
    assert_status(client.decode(pb::DecodeRequest::default()).await.err(), Code::Unauthenticated, "");
    assert_status(
        client.get_session(pb::GetSessionRequest::default()).await.err(),
        Code::Unauthenticated,
        "",
    );
    let channel = endpoint(server.address).connect().await.unwrap();
    let mut reflection =
        tonic_reflection::pb::v1::server_reflection_client::ServerReflectionClient::new(channel.clone());
    assert_status(
        reflection.server_reflection_info(tokio_stream::empty()).await.err(),
        Code::Unauthenticated,
        "",
    );
    HealthClient::new(channel).check(HealthCheckRequest::default()).await.unwrap();
    assert!(server.log().contains("unauthenticated") && !server.log().contains("sesame"));
}

#[test]
fn listening_beyond_loopback_without_a_token_is_warned_of() {
    assert!(Server::start(&["--listen=0.0.0.0:0"]).log().contains("without a token"));
    assert!(!Server::start(&[]).log().contains("WARN"));
}

/// The whole answer to a scrape, over TLS if there is an authority to trust.
fn scrape(server: &Server, authority: Option<&str>, authorization: &str) -> String {
    fn ask(mut socket: impl Read + Write, authorization: &str) -> String {
        let mut answer = String::new();
        write!(socket, "GET /metrics HTTP/1.0\r\nauthorization: {authorization}\r\n\r\n").ok();
        socket.read_to_string(&mut answer).ok();
        answer
    }
    let socket = TcpStream::connect(server.admin).unwrap();
    let Some(authority) = authority else { return ask(socket, authorization) };
    let (pem, mut roots) = (std::fs::read_to_string(authority).unwrap(), rustls::RootCertStore::empty());
    roots
        .add(CertificateDer::from_pem_slice(pem.trim_start_matches('\u{FEFF}').as_bytes()).unwrap())
        .unwrap();
    #[expect(deprecated, reason = "it is the provider that the server is built with")]
    let config = rustls::ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
    let config = config
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let client = rustls::ClientConnection::new(Arc::new(config), server.admin.ip().into()).unwrap();
    ask(rustls::StreamOwned::new(client, socket), authorization)
}

#[tokio::test]
async fn the_metrics_need_tls_and_a_token_and_show_a_tenant_only_its_own() {
    let folder = TempDir::new().unwrap();
    let [ca, cert, key] = issue(&folder, "a");
    let file = save(&folder, "tokens", "roof sesame-r\nmast sesame-m\nprometheus sesame-p operator\n");
    let tls = ["--metrics-tls-cert", &cert, "--metrics-tls-key", &key];
    let server = Server::start(&[&tls[..], &["--token-file", &file, "--metrics-token-file", &file]].concat());
    let (client, signal) = (server.client().await, Signal::new(1));
    let _roof = Call::open_with(&client, &ROOF, &signal.named("roof-1")).await.unwrap();
    let _mast = Call::open_with(&client, &MAST, &signal.named("mast-1")).await.unwrap();

    let basic = |pair| format!("Basic {}", BASE64_STANDARD.encode(pair));
    for (authority, authorization, status, shown) in [
        (Some(&*ca), "Bearer sesame-p".into(), " 200 ", [true, true]),
        (Some(&ca), basic("prometheus:sesame-p"), " 200 ", [true, true]),
        (Some(&ca), "Bearer sesame-r".into(), " 200 ", [true, false]),
        (Some(&ca), basic("mast:sesame-p"), " 401 ", [false, false]),
        (Some(&ca), "Bearer sesame".into(), " 401 ", [false, false]),
        (None, "Bearer sesame-p".into(), " 403 ", [false, false]),
    ] {
        let answer = scrape(&server, authority, &authorization);
        assert!(answer[8..].starts_with(status), "{answer}");
        assert_eq!(["roof", "mast"].map(|name| answer.contains(name)), shown, "{authorization}");
    }
    assert!(barc(&["health", "--metrics-listen", &server.admin.to_string()]).0);

    let mutual = Server::start(&[&tls[..], &["--metrics-tls-client-ca", &ca]].concat());
    assert_eq!(scrape(&mutual, Some(&ca), ""), "");
}
