use std::collections::VecDeque;
use std::time::Duration;

use proptest::prelude::*;
use tokio::task::spawn_blocking;
use tokio::time::sleep;
use zeromq::{PubSocket, PushSocket, Socket, SocketSend, ZmqMessage};

use super::{Contents, Folder, assert_refused, ramp, read};
use crate::tools::source::zmq::tags::Unwrapper;
use crate::tools::source::{Event, fuzz};

/// A value of each kind, as GNU Radio 3.10's `pmt.serialize_str` gives it.
const VALUES: [&[u8]; 11] = [
    b"\x00",
    b"\x06",
    b"\x0d\0\0\x01\0\0\0\0\0",
    b"\x05\0\0\0\0\0\0\0\0\x3f\xf0\0\0\0\0\0\0",
    b"\x09\x07\x02\0\x01k\x03\0\0\0\x05\x06",
    b"\x07\x00\x01",
    b"\x08\0\0\0\x02\x00\x00",
    b"\x0c\0\0\0\x02\x0b\0\0\0\0\0\0\0\x01\x04\x3f\xe0\0\0\0\0\0\0",
    b"\x0a\x00\0\0\0\x01\x01\0\x01",
    b"\x0a\x08\0\0\0\x01\x01\0\x3f\x80\0\0",
    b"\x0a\x0a\0\0\0\x01\x01\0\x3f\x80\0\0\0\0\0\0",
];

fn tagged(index: u64, values: &[&[u8]], samples: &[u8]) -> Vec<u8> {
    let mut message =
        [&b"\xf0\x5f\x01"[..], &index.to_le_bytes(), &(values.len() as u64).to_le_bytes()].concat();
    for value in values {
        message.extend([&index.to_le_bytes(), &b"\x02\0\x03key"[..], value, b"\x01"].concat());
    }
    [&message, samples].concat()
}

/// What cf32 messages reveal, given each one's index and bytes of samples.
fn events(messages: &[(u64, usize)]) -> VecDeque<Event> {
    let (mut unwrapper, mut events) = (Unwrapper::new(8), VecDeque::new());
    for &(index, bytes) in messages {
        assert_eq!(unwrapper.samples(&tagged(index, &VALUES, &ramp(bytes)), &mut events), ramp(bytes));
    }
    events
}

#[test]
fn the_index_reveals_losses_whatever_the_size_of_an_item() {
    assert_eq!(events(&[(50, 80), (60, 40), (65, 8), (100, 8)]), [Event::Gap(34)]);
    assert_eq!(events(&[(0, 80), (20, 80), (60, 80)]), [Event::Gap(10)], "interleaved floats");
    assert_eq!(events(&[(0, 64), (2, 64), (5, 64)]), [Event::Gap(4)], "vectors of four");
    assert!(matches!(events(&[(50, 80), (0, 80)]).make_contiguous(), [Event::Warning(_)]));
}

#[test]
fn unreadable_tags_are_not_taken_for_samples() {
    let mut events = VecDeque::new();
    let deep = [7; 100_000];
    let mut unwrapper = Unwrapper::new(8);
    for message in [tagged(0, &[&deep], &[]), tagged(0, &[b"\x63"], &ramp(8))] {
        assert!(unwrapper.samples(&message, &mut events).is_empty());
    }
    assert!(matches!(events.make_contiguous(), [Event::Warning(_)]));
    unwrapper.expect_new_sink();
    assert_eq!(unwrapper.samples(&ramp(8), &mut events), ramp(8));
}

async fn read_aside(input: String, flags: &'static str) -> Contents {
    spawn_blocking(move || read(input, flags)).await.unwrap()
}

async fn push_once_connected(sink: &mut PushSocket, message: Vec<u8>) {
    while sink.send(message.clone().into()).await.is_err() {
        sleep(Duration::from_millis(10)).await;
    }
}

#[tokio::test]
async fn a_push_sink_is_followed_through_a_restart() {
    let (folder, mut sink) = (Folder::new(), PushSocket::new());
    let endpoint = format!("ipc://{}/sink", folder.0.path().display());
    sink.bind(&endpoint).await.unwrap();
    let reader =
        read_aside(format!("zmq-pull://{endpoint}"), "--format cu8 --max-samples 60 --stall-timeout 60");
    let writer = async {
        push_once_connected(&mut sink, tagged(0, &VALUES, &ramp(100))).await;
        // Closing discards what is still queued.
        sleep(Duration::from_secs(1)).await;
        sink.close().await;
        let mut sink = PushSocket::new();
        sink.bind(&endpoint).await.unwrap();
        push_once_connected(&mut sink, tagged(57, &[], &ramp(20))).await;
        sink
    };
    let (all, _sink) = tokio::join!(reader, writer);
    assert_eq!((all.samples, all.gaps), ([ramp(100), ramp(20)].concat(), vec![(100, 7)]));
    assert!(!all.info.live && all.warnings.contains("trying again"));
}

#[tokio::test]
async fn a_pub_sink_is_filtered_by_key() {
    let mut sink = PubSocket::new();
    let address = sink.bind("tcp://127.0.0.1:0").await.unwrap().to_string().replace("tcp://", "");
    let publisher = async {
        loop {
            for (key, byte) in [("other", 1), ("wanted", 2)] {
                let mut message = ZmqMessage::from(key);
                message.push_back(vec![byte; 16].into());
                sink.send(message).await.unwrap();
            }
            sleep(Duration::from_millis(5)).await;
        }
    };
    let reader = async {
        let wrong = format!("zmq-pull://{address}");
        spawn_blocking(|| assert_refused(wrong, "", "zmq-sub:// reads a PUB sink")).await.unwrap();
        read_aside(
            format!("zmq-sub://{}", address.replace("127.0.0.1", "*")),
            "--zmq-key wanted --max-samples 10",
        )
        .await
    };
    let all = tokio::select! { all = reader => all, never = publisher => never };
    assert!(all.info.live && all.samples == [2; 80]);
}

proptest! {
    #[test]
    fn damage_never_panics(edits: [(prop::sample::Index, u8); 3], index: u64) {
        let message = |index| tagged(index, &VALUES[3..8], &ramp(16));
        let mut messages = [0, index].map(|i| [vec![message(i).len() as u8], message(i)].concat()).concat();
        for (at, byte) in edits {
            *at.get_mut(&mut messages) = byte;
        }
        fuzz::zmq_tags(&messages);
    }
}
