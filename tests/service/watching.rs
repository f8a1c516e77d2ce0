//! Watching a session from a second client.

use std::process::{Command, Stdio};

use barc::wire::{FOLLOW_USERS_KEY, Reply, pb};
use tonic::{Code, Status, Streaming};

use crate::harness::{BARC, Call, Received, Server, chunks};
use crate::steering::{addition, removal};
use crate::{Signal, assert_status};

async fn watch(server: &Server) -> Result<Streaming<pb::WatchSessionResponse>, Status> {
    Ok(server
        .steering()
        .await
        .watch_session(pb::WatchSessionRequest { session_id: "s".into() })
        .await?
        .into_inner())
}

async fn read(mut watched: Streaming<pb::WatchSessionResponse>) -> Vec<pb::WatchSessionResponse> {
    let mut messages = Vec::new();
    while let Some(message) = watched.message().await.unwrap() {
        messages.push(message);
    }
    messages
}

#[tokio::test]
async fn a_watcher_gets_the_replies_of_the_sender() {
    let (server, mut signal) = (Server::start(&["--max-watchers=2"]), Signal::new(1500));
    signal.setup.config.users[0].reception = barc::Reception::Both;
    let call =
        Call::open_with(&server.client().await, &[(FOLLOW_USERS_KEY, "true")], &signal.named("s")).await;
    let (watched, mut command) = (watch(&server).await.unwrap(), Command::new(BARC));
    command.args(["watch", "s", "--raw", "--user=1", "--server", &server.address.to_string()]);
    let command = command.stdout(Stdio::piped()).spawn().unwrap();
    server.until("barc_watchers", 2.0).await;
    assert_status(watch(&server).await.err(), Code::ResourceExhausted, "max-watchers");
    server.steering().await.add_user(addition("new", &signal.codes[2])).await.unwrap();

    let received = call.unwrap().finish(chunks(&signal.bytes, 9000)).await;
    let messages = read(watched).await;
    assert_eq!(messages[0].users.iter().map(|user| &user.label).collect::<Vec<_>>(), ["0", "1"]);
    assert_eq!(messages.last().unwrap().end.as_ref().unwrap().outcome, "completed");
    let replies = messages.into_iter().filter_map(|message| Reply::try_from(message.reply?).ok());
    assert!(replies.eq(received.replies.iter().cloned()) && received.bits(2).len() == 3000);
    assert!(received.replies.iter().any(|reply| !reply.output.burst_progress.is_empty()));
    let output = command.wait_with_output().unwrap();
    assert!(output.status.success() && output.stdout == received.bits(1));
}

#[tokio::test]
async fn a_watcher_that_reads_nothing_is_told_what_it_missed_and_holds_up_nobody() {
    let (server, mut signal) = (Server::start(&["--max-memory=32MiB"]), Signal::new(1000));
    (signal.setup.config.soft_symbols, signal.setup.config.llrs) = (true, true);
    let Call { requests, replies } = Call::open(&server.client().await, &signal.named("s")).await.unwrap();
    let watched = watch(&server).await.unwrap();
    let laps = |count: usize| chunks(&signal.bytes, 256_000).cycle().take(count);
    let sending = async {
        crate::harness::send(requests.clone(), laps(30)).await;
        server.until("barc_samples_total", 960_000.0).await;
        server.steering().await.remove_user(removal("0")).await.unwrap();
        crate::harness::send(requests, laps(400)).await;
    };
    let ((), received) = tokio::join!(sending, Received::read(replies, |_| ()));
    assert_eq!(received.bits(1).len(), 2 * 430_000);

    let messages = read(watched).await;
    let replies = || messages.iter().filter_map(|message| message.reply.as_ref());
    let seen: usize = replies().flat_map(|reply| &reply.batches).map(|batch| batch.locked.len()).sum();
    let missed: u64 = messages.iter().filter_map(|message| Some(message.missed?.symbols)).sum();
    assert_eq!(seen as f64 + missed as f64, server.metric("barc_symbols_total"));
    let after_miss = messages.iter().rfind(|message| message.missed.is_some()).unwrap();
    assert_eq!(after_miss.users, [pb::WatchedUser { user_index: 1, label: "1".into() }]);
    assert!(replies().next_back().unwrap().summary.is_some());
    server.until_empty().await;
}

#[tokio::test]
async fn a_watcher_hears_that_the_sender_has_left() {
    let server = Server::start(&[]);
    let cut = crate::limits::cut_off(&server, &Signal::new(1).named("s")).await;
    let watched = watch(&server).await.unwrap();
    drop(cut);
    assert_eq!(read(watched).await.pop().unwrap().end.unwrap().outcome, "cancelled");
}
