use std::collections::VecDeque;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use proptest::prelude::*;

use super::{assert_refused, damaged, failure, ramp, read, serve};
use crate::tools::source::net::zmq::tags::Unwrapper;
use crate::tools::source::sequence::Piece;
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

/// A message whose tags each have an item, a key and a value.
fn with_tags(index: u64, tags: &[(u64, &str, &[u8])], samples: &[u8]) -> Vec<u8> {
    let mut message =
        [&b"\xf0\x5f\x01"[..], &index.to_le_bytes(), &(tags.len() as u64).to_le_bytes()].concat();
    for (item, key, value) in tags {
        message.extend(
            [&item.to_le_bytes(), &[2, 0, key.len() as u8][..], key.as_bytes(), value, b"\x01"].concat(),
        );
    }
    [&message, samples].concat()
}

fn tagged(index: u64, values: &[&[u8]], samples: &[u8]) -> Vec<u8> {
    with_tags(index, &values.iter().map(|value| (index, "key", *value)).collect::<Vec<_>>(), samples)
}

fn pieces(rate_hz: Option<f64>, messages: impl IntoIterator<Item = Vec<u8>>) -> Vec<Piece> {
    let (mut unwrapper, mut pieces) = (Unwrapper::new(8, rate_hz), VecDeque::new());
    messages.into_iter().for_each(|message| unwrapper.add(&message.into(), &mut pieces));
    unwrapper.flush(&mut pieces);
    pieces.retain(|piece| !matches!(piece, Piece::Event(Event::Date(_))));
    pieces.into()
}

/// What cf32 messages reveal, given each one's index and bytes of samples.
fn events(messages: &[(u64, usize)]) -> Vec<Event> {
    let all = pieces(None, messages.iter().map(|&(index, bytes)| tagged(index, &VALUES, &ramp(bytes))));
    all.into_iter()
        .filter_map(|piece| if let Piece::Event(event) = piece { Some(event) } else { None })
        .collect()
}

#[test]
fn the_index_reveals_losses_whatever_the_size_of_an_item() {
    assert_eq!(events(&[(50, 80), (60, 40), (65, 8), (100, 8)]), [Event::Gap(34)]);
    assert_eq!(events(&[(0, 80), (20, 80), (60, 80)]), [Event::Gap(10)], "interleaved floats");
    assert_eq!(events(&[(0, 64), (2, 64), (5, 64)]), [Event::Gap(4)], "vectors of four");
    assert!(matches!(events(&[(50, 80), (0, 80)])[..], [Event::Warning(_)]));
}

fn rate(hertz: f64) -> Vec<u8> {
    [&[4][..], &hertz.to_be_bytes()].concat()
}

fn time(micros: f64) -> Vec<u8> {
    [&b"\x0c\0\0\0\x02\x0b\0\0\0\0\x70\0\0\0\x04"[..], &(micros / 1e6).to_be_bytes()].concat()
}

#[test]
fn a_decimator_or_items_of_half_a_sample_make_no_gap() {
    let gaps = |given_hz, radio_hz, items: u64, micros: [f64; 3]| {
        let message = |(at, micros): (u64, f64)| {
            let (index, item) = (items * (at + 5), items * (at + 5) + items / 5);
            with_tags(
                index,
                &[(item, "rx_time", &time(micros)), (item, "rx_rate", &rate(radio_hz))],
                &ramp(80),
            )
        };
        let all = pieces(given_hz, (0..).zip(micros).map(message)).into_iter();
        all.filter_map(|it| if let Piece::Event(Event::Gap(lost)) = it { Some(lost) } else { None })
            .collect::<Vec<_>>()
    };
    assert_eq!(gaps(Some(1e6), 4e6, 10, [0.0, 10.75, 27.75]), [7]);
    assert_eq!(gaps(Some(1.0005e6), 4e6, 10, [0.0, 10.0, 9020.0]), [9000]);
    assert_eq!(gaps(None, 4e6, 10, [0.0, 10.0, 27.0]), [7]);
    assert_eq!(gaps(None, 1e6, 20, [0.0, 10.0, 27.0]), [7]);
}

#[test]
fn a_peer_may_wait_for_our_ready() {
    let (address, _sink) = serve(|listener| {
        let (mut client, _) = listener.accept().unwrap();
        let hello = crate::tools::source::net::zmq::frames::hello("PUSH");
        client.write_all(&hello[..64]).unwrap();
        client.read_exact(&mut [0; 64]).unwrap();
        receive(&mut client);
        client.write_all(&hello[64..]).unwrap();
        send(&mut client, 0, &ramp(8));
        client
    });
    assert_eq!(read(format!("zmq-pull://{address}"), "--max-samples 1 --source-timeout 60").samples, ramp(8));
}

#[test]
fn a_jump_in_rx_time_is_a_gap_at_its_sample_and_a_lost_message_counts_once() {
    let rate = rate(1e6);
    let all = pieces(
        None,
        [
            with_tags(0, &[(0, "rx_time", &time(5.0)), (0, "rx_rate", &rate)], &ramp(80)),
            with_tags(10, &[(13, "rx_time", &time(518.0))], &ramp(80)),
            with_tags(30, &[(30, "rx_time", &time(535.0))], &ramp(8)),
        ],
    );
    let (samples, gap) =
        (|bytes: &[u8]| Piece::Samples(bytes.to_vec().into()), |lost| Piece::Event(Event::Gap(lost)));
    assert_eq!(
        all,
        [
            samples(&ramp(80)),
            samples(&ramp(24)),
            gap(500),
            samples(&ramp(80)[24..]),
            gap(10),
            samples(&ramp(8))
        ]
    );
}

#[test]
fn unreadable_tags_are_not_taken_for_samples() {
    let all = pieces(None, [tagged(0, &[&[7; 100_000]], &[]), tagged(0, &[b"\x63"], &ramp(8))]);
    assert!(matches!(all[..], [Piece::Event(Event::Warning(_))]));
}

/// Accepts a client as libzmq 4.3 does, with a socket of this type.
fn accept(listener: &TcpListener, socket_type: &str) -> TcpStream {
    let (mut client, _) = listener.accept().unwrap();
    let mut greeting = b"\xFF\0\0\0\0\0\0\0\x01\x7F\x03\x01NULL".to_vec();
    greeting.resize(64, 0);
    client.write_all(&greeting).unwrap();
    client.read_exact(&mut greeting).unwrap();
    send(
        &mut client,
        4,
        &[b"\x05READY\x0bSocket-Type\0\0\0", &[socket_type.len() as u8][..], socket_type.as_bytes()].concat(),
    );
    client
}

fn send(client: &mut TcpStream, flags: u8, body: &[u8]) {
    client.write_all(&[&[flags | 2][..], &(body.len() as u64).to_be_bytes(), body].concat()).unwrap();
}

fn receive(client: &mut TcpStream) -> Vec<u8> {
    let mut header = [0; 2];
    client.read_exact(&mut header).unwrap();
    let mut body = vec![0; header[1].into()];
    client.read_exact(&mut body).unwrap();
    body
}

#[test]
fn a_push_sink_loses_nothing_to_a_pause_or_a_heartbeat_and_is_followed_through_a_restart() {
    let (address, sink) = serve(|listener| {
        let mut client = accept(&listener, "PUSH");
        assert!(receive(&mut client).ends_with(b"PULL"));
        send(&mut client, 0, &tagged(0, &VALUES, &ramp(60)));
        std::thread::sleep(Duration::from_millis(1500));
        send(&mut client, 4, b"\x04PING\0\0id");
        assert_eq!(receive(&mut client), b"\x04PONGid");
        send(&mut client, 0, &tagged(30, &[], &ramp(40)));
        drop(client);
        let mut client = accept(&listener, "PUSH");
        receive(&mut client);
        send(&mut client, 0, &tagged(57, &[], &ramp(20)));
    });
    let all = read(format!("zmq-pull://{address}"), "--format cu8 --max-samples 60 --stall-timeout 1");
    assert_eq!((all.samples, all.gaps), ([ramp(60), ramp(40), ramp(20)].concat(), vec![(100, 7)]));
    assert!(!all.info.live && all.warnings.contains("trying again"));
    sink.join().unwrap();
}

#[test]
fn a_pub_sink_gives_one_key_only() {
    for (flags, subscription, byte) in [("--zmq-key ch1", &b"\x01ch1"[..], 2), ("", b"\x01", 1)] {
        let (address, sink) = serve(|listener| {
            let mut client = accept(&listener, "PUB");
            let [_ready, subscription] = [(); 2].map(|()| receive(&mut client));
            for (key, byte) in [("ch10", 1), ("ch1", 2), ("ch1", 2), ("ch10", 1)] {
                send(&mut client, 1, key.as_bytes());
                send(&mut client, 0, &[byte; 16]);
            }
            subscription
        });
        let all = read(
            format!("zmq-sub://{}", address.replace("127.0.0.1", "*")),
            &format!("{flags} --max-samples 4"),
        );
        assert!(all.info.live && all.samples == [byte; 32]);
        assert_eq!(all.warnings.contains("--zmq-key"), flags.is_empty());
        assert_eq!(sink.join().unwrap(), subscription);
    }
}

#[test]
fn mistakes_are_named() {
    let (address, _sink) = serve(|listener| accept(&listener, "PUB"));
    assert_refused(format!("zmq-pull://{address}"), "", "zmq-sub:// reads a PUB sink");
    assert_refused("zmq-pull://5555", "", "HOST:PORT");
    let (address, _sink) = serve(|listener| {
        let mut client = accept(&listener, "PUSH");
        client.write_all(b"\x02\0\0\0\x01\0\0\0\0").unwrap();
        client
    });
    assert!(failure(format!("zmq-pull://{address}"), "").contains("at most 256 MiB"));
}

proptest! {
    #[test]
    fn damage_never_panics(edits: [(prop::sample::Index, u8); 3], index: u64) {
        let message = |index| with_tags(index, &[(index, "rx_time", VALUES[7]), (1, "key", VALUES[4])], &ramp(16));
        let messages = [0, index].map(|i| [vec![message(i).len() as u8], message(i)].concat()).concat();
        fuzz::zmq_tags(&damaged(messages, &edits));
        fuzz::zmq_frames(&damaged(b"\x04\x09\x04PING\0\0id\x01\x01k\x02\0\0\0\0\0\0\0\x02ab\0\0".repeat(2), &edits));
    }
}
