//! Named tokens: who sees what, and changing them on a running server.

use barc::wire::pb;
use tempfile::TempDir;
use tonic::Code;

use crate::harness::{Call, Received, Server, chunks, request};
use crate::security::save;
use crate::tenants::{MAST, ROOF};
use crate::{Signal, assert_status};

#[tokio::test]
async fn a_token_sees_and_steers_its_own_sessions_and_an_operator_all() {
    let folder = TempDir::new().unwrap();
    let file = save(&folder, "tokens", "roof sesame-r\nmast sesame-m\nops sesame-o operator\n");
    let (server, signal) = (Server::start(&["--token-file", &file, "--log-level=debug"]), Signal::new(1));
    let (client, mut calls) = (server.client().await, Vec::new());
    for (id, token) in [("r", "Bearer sesame-r"), ("m", "Bearer sesame-m")] {
        calls.push(Call::open_with(&client, &[("authorization", token)], &signal.named(id)).await.unwrap());
    }
    let run = |token: &str, args: &[&str]| {
        server.run(&[args, &["--token-file", &save(&folder, "mine", token)]].concat())
    };
    let owners = |token| {
        let list: serde_json::Value = run(token, &["sessions", "--json"]).1.parse().unwrap();
        list["sessions"].as_array().unwrap().iter().map(|it| it["owner"].clone()).collect::<Vec<_>>()
    };
    assert_eq!(owners("sesame-r"), ["roof"]);
    assert_eq!(owners("sesame-o"), ["mast", "roof"]);

    let (mut steering, as_roof) =
        (server.steering().await, [("authorization", "Bearer sesame-r"), ("barc-session-id", "m")]);
    let user = pb::Config::from(&signal.setup).users.pop();
    for refusal in [
        client.clone().get_session(request(&as_roof, Default::default())).await.err(),
        steering.watch_session(request(&as_roof, Default::default())).await.err(),
        steering.add_user(request(&as_roof, pb::AddUserRequest { user, ..Default::default() })).await.err(),
        steering.remove_user(request(&as_roof, Default::default())).await.err(),
        steering.scan_session(request(&as_roof, Default::default())).await.err(),
        steering.end_session(request(&as_roof, Default::default())).await.err(),
    ] {
        assert_status(refusal, Code::NotFound, "no session m is open");
    }
    assert_status(
        steering.reload(request(&as_roof, Default::default())).await.err(),
        Code::PermissionDenied,
        "permission-denied",
    );
    assert!(run("sesame-r", &["end-session", "r"]).0 && run("sesame-o", &["end-session", "m"]).0);
    assert!(server.log().contains("(by ops)") && !server.log().contains("sesame"));
}

#[tokio::test]
async fn a_reload_changes_the_tokens_and_drops_no_stream() {
    let folder = TempDir::new().unwrap();
    let [file, old, new] =
        [("token", "old"), ("old", "old"), ("new", "new")].map(|(name, text)| save(&folder, name, text));
    let (server, signal) = (Server::start(&["--token-file", &file]), Signal::new(10));
    let call =
        Call::open_with(&server.client().await, &[("authorization", "Bearer old")], &signal.setup).await;
    let admitted = || [&old, &new].map(|token| server.run(&["sessions", "--token-file", token]).0);

    save(&folder, "token", "");
    let (reloaded, said) = server.run(&["reload", "--token-file", &old]);
    assert!(!reloaded && said.contains("nothing changed") && admitted() == [true, false], "{said}");
    save(&folder, "token", "new");
    assert_eq!(server.run(&["reload", "--token-file", &old]), (true, "reloaded 1 token(s)\n".into()));
    assert_eq!(admitted(), [false, true]);
    assert_eq!(call.unwrap().finish(chunks(&signal.bytes, 999)).await.bits(0).len(), 20);
}

#[tokio::test]
async fn the_operator_can_end_the_calls_of_a_withdrawn_token() {
    for (flags, end_withdrawn) in [(&["--end-withdrawn"][..], false), (&[], true)] {
        let folder = TempDir::new().unwrap();
        let file = save(&folder, "tokens", "roof sesame-r operator\nmast sesame-m\n");
        let (server, signal) = (Server::start(&[&["--token-file", &file], flags].concat()), Signal::new(10));
        let (client, mut steering) = (server.client().await, server.steering().await);
        let gone = Call::open_with(&client, &ROOF, &signal.setup).await.unwrap();
        let unconfigured = Call::begin(&client, &ROOF, None).await.unwrap();
        let kept = Call::open_with(&client, &MAST, &signal.named("m")).await.unwrap();
        let watch =
            steering.watch_session(request(&ROOF, pb::WatchSessionRequest { session_id: "m".into() }));
        let mut watch = watch.await.unwrap().into_inner();
        watch.message().await.unwrap();

        save(&folder, "tokens", "; roof sesame-r operator\nmast sesame-m\n");
        steering.reload(request(&ROOF, pb::ReloadRequest { end_withdrawn })).await.unwrap();
        let received = Received::read(gone.replies, |_| ()).await;
        assert_eq!(received.summary().labels.len(), 2);
        assert_status(received.error, Code::FailedPrecondition, "ended: the token was withdrawn");
        for status in [watch.message().await.err(), Received::read(unconfigured.replies, |_| ()).await.error]
        {
            assert_status(status, Code::Unauthenticated, "unauthenticated: the token was withdrawn");
        }
        assert_eq!(kept.finish(chunks(&signal.bytes, 999)).await.bits(0).len(), 20);
    }
}
