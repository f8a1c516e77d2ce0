//! `stream`, against real servers on loopback.

use std::io::{BufRead, BufReader, Write};
use std::process::Child;

use serde_json::Value;

use crate::{Folder, RADIO, SIGNAL, json, signal, stderr, succeeded, wait_until};

pub struct Server {
    pub process: Child,
    pub address: String,
}

impl Server {
    pub fn start(folder: &Folder, flags: &str) -> Self {
        let addresses = "--listen 127.0.0.1:0 --metrics-listen 127.0.0.1:0";
        let mut process = folder.spawn(&format!("serve {addresses} --log-format json {flags}"));
        let mut log = BufReader::new(process.stderr.take().unwrap()).lines().map(Result::unwrap);
        let address =
            log.find_map(|line| Some(serde_json::from_str::<Value>(&line).ok()?["grpc"].as_str()?.into()));
        std::thread::spawn(move || log.count());
        Self { process, address: address.expect("the server logs its address") }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).unwrap();
    }
}

/// An address where this test has just had a server, and now has none.
fn dead_address(folder: &Folder) -> String {
    Server::start(folder, "").address.clone()
}

#[test]
fn stream_and_decode_give_identical_outputs_however_the_samples_are_chunked() {
    let folder = Folder::with_signal(1500);
    folder
        .run(&format!("generate r.cu8 --symbols 1500 {RADIO} --carrier 1k --clock-ppm 20 --start-chips 5.5"));
    let server = Server::start(&folder, "");
    let radio = format!("r.cu8 --code-file r.code.txt {RADIO} --acquire");
    for input in [SIGNAL, &radio] {
        let run = |verb: &str| {
            let report =
                folder.json(&format!("{verb} {input} --bits-out b --soft-out z --llr-out l --locked-out k"));
            assert!(report["locked_fraction"].as_f64().unwrap() > 0.9);
            (["b", "z", "l", "k"].map(|name| folder.read(name)), report["users"].clone())
        };
        let expected = run("decode");
        for samples in [7, 32, 1001, 1 << 20] {
            for verb in ["decode".into(), format!("stream --server {}", server.address)] {
                assert!(
                    run(&format!("{verb} --chunk-samples {samples}")) == expected,
                    "{verb} {input} by {samples}"
                );
            }
        }
    }
}

#[test]
fn a_drain_and_then_a_kill_lose_and_repeat_no_symbol() {
    let folder = Folder::new();
    let sides = "--code gold:31:0-1 --symbols 12000 --ebn0-db 16 --bits-out sent{user}";
    for (format, front_end) in [("cf32", String::new()), ("cs16", RADIO.into())] {
        folder.run(&format!("generate s.{format} {sides} {front_end}"));
        let servers = [(); 3].map(|()| Server::start(&folder, ""));
        let list = servers.each_ref().map(|server| &*server.address).join(",");
        let outputs = format!("--bits-out {format}.0 --bits-out {format}.1 --locked-out k{{user}} --json");
        let mut client = folder.spawn(&format!(
            "stream - --format {format} --code gold:31:0-1 {front_end} --server {list} {outputs}"
        ));
        let (mut pipe, samples) = (client.stdin.take().unwrap(), folder.read(&format!("s.{format}")));
        for (third, (part, server)) in (0..).zip(samples.chunks(samples.len().div_ceil(3)).zip(&servers)) {
            pipe.write_all(part).unwrap();
            wait_until("symbols from this server", || {
                folder.size(&format!("{format}.0")) > 8000 * third + 4000
            });
            if let Some(name) = ["TERM", "KILL"].get(third as usize) {
                signal(&server.process, name);
            }
        }
        drop(pipe);
        let report = json(&succeeded(client.wait_with_output().unwrap()));
        assert_eq!([&report["symbols"], &report["gaps"]], [24_000, 0], "{report}");
        assert!(report["reconnections"].as_u64().unwrap() >= 1, "{report}");
        for user in 0..2 {
            assert!(folder.ber(&format!("sent{user}"), &format!("{format}.{user}")) < 0.001, "{format}");
            assert_eq!(folder.size(&format!("{format}.{user}")), 24_000);
        }
    }
}

#[test]
fn a_live_source_is_never_held_up_and_its_gap_is_marked() {
    let folder = Folder::with_signal(40_000);
    let (samples, server) = (folder.read("s.cf32"), Server::start(&folder, ""));
    let flags = format!("--live --buffer-mib 1 --server {} --bits-out b --json", server.address);
    let mut client = folder.spawn(&format!("stream - --format cf32 --code-file s.code.txt {flags}"));
    let mut pipe = client.stdin.take().unwrap();
    let (start, rest) = samples.split_at(3000 * 256);
    pipe.write_all(start).unwrap();
    wait_until("bits", || folder.size("b") > 0);
    signal(&server.process, "STOP");
    // More than every buffer between the two holds.
    (0..6).for_each(|_| pipe.write_all(rest).unwrap());
    signal(&server.process, "CONT");
    drop(pipe);
    let done = succeeded(client.wait_with_output().unwrap());
    let count = |key: &str| json(&done)[key].as_u64().unwrap();
    assert!(count("gaps") > 0 && stderr(&done).contains("samples are missing"));
    assert_eq!(count("samples") + count("missing_samples"), 32 * (3000 + 6 * 37_000));
}

#[test]
fn a_stream_without_a_server_gives_up_and_keeps_what_it_has() {
    let folder = Folder::with_signal(3000);
    let server = Server::start(&folder, "");
    let flags = format!("--server {} --server-timeout 0.3 --bits-out b", server.address);
    let mut client = folder.spawn(&format!("stream - --format cf32 --code-file s.code.txt {flags}"));
    let mut pipe = client.stdin.take().unwrap();
    pipe.write_all(&folder.read("s.cf32")).unwrap();
    wait_until("bits", || folder.size("b") > 0);
    drop(server);
    let done = client.wait_with_output().unwrap();
    assert!(!done.status.success() && stderr(&done).contains("gave up"), "{}", stderr(&done));
    assert!(folder.ber("b", "s.bits") < 0.002);
}

#[test]
fn an_unreachable_or_refusing_server_gets_one_line_and_harms_no_file() {
    let folder = Folder::with_signal(100);
    folder.write("old", "precious");
    let server = Server::start(&folder, "--max-users 1");
    for (flags, hint) in [
        (format!("--server {}", dead_address(&folder)), "cannot reach http://127.0.0.1"),
        ("--server ftp://127.0.0.1:1".into(), "write it like"),
        ("--server 127.0.0.1:port".into(), "write it like"),
        (format!("--server {} --code barker:13 --bits-out other", server.address), "max-users"),
    ] {
        folder.refuses(&format!("stream {SIGNAL} --bits-out old {flags}"), hint);
    }
    assert_eq!(folder.read("old"), b"precious");
}

#[test]
fn tls_a_client_certificate_and_a_token_are_each_needed_and_together_enough() {
    let folder = Folder::with_signal(100);
    for name in ["server", "client"] {
        let made = rcgen::generate_simple_self_signed(["localhost".into()]).unwrap();
        folder.write(&format!("{name}.pem"), made.cert.pem());
        folder.write(&format!("{name}.key"), made.signing_key.serialize_pem());
    }
    folder.write("token", "a-long-enough-secret\n");
    folder.write("notepad", "\u{FEFF}a-long-enough-secret\r\n");
    let secured = "--tls-cert server.pem --tls-key server.key --tls-client-ca client.pem --token-file token";
    let server = Server::start(&folder, secured);
    let stream = format!("stream {SIGNAL} --server {}", server.address);
    let trust = "--ca-cert server.pem --tls-name localhost";
    let (identity, token) = ("--client-cert client.pem --client-key client.key", "--token-file notepad");
    assert_eq!(folder.json(&format!("{stream} {trust} {identity} {token}"))["symbols"], 100);
    folder.refuses(&format!("{stream} {trust} {identity}"), "--token-file");
    folder.refuses(&format!("{stream} {trust} {token}"), "certificate");
    folder.refuses(
        &format!("{stream} --ca-cert client.pem --tls-name localhost {identity} {token}"),
        "--ca-cert",
    );
    folder.refuses(&format!("{stream} {token}"), "https://");
}
