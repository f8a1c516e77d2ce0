use std::io::Write;
use std::net::UdpSocket;

use proptest::prelude::*;

use super::{assert_refused, failure, open, ramp, read, serve};
use crate::tools::source::net::datagrams::Datagrams;
use crate::tools::source::sequence::{Piece, Pieces};
use crate::tools::source::{Choices, Event, fuzz};

#[test]
fn a_tcp_input_ends_with_its_connection_unless_it_is_live() {
    let script = |connections| {
        serve(move |listener| {
            (0..connections).for_each(|_| listener.accept().unwrap().0.write_all(&ramp(5)).unwrap())
        })
        .0
    };
    assert_eq!(read(format!("tcp://{}", script(1)), "--format ru8").samples, ramp(5));
    let all = read(format!("tcp://{}", script(2)), "--format cu8 --live --sample-rate 1M --max-samples 4");
    assert!(all.samples == ramp(4).repeat(2) && matches!(all.gaps[..], [(4, 1..)]));
}

#[test]
fn another_protocol_behind_tcp_is_named() {
    for (greeting, scheme) in
        [(&b"RTL0\0\0\0\x05"[..], "rtl_tcp://"), (b"\xFF\0\0\0\0\0\0\0\x01\x7F", "zmq-sub://")]
    {
        let (address, _server) = serve(|listener| listener.accept().unwrap().0.write_all(greeting));
        assert!(failure(format!("tcp://{address}"), "").contains(scheme));
    }
}

/// What datagrams of cu8 give, up to the empty one that ends them.
fn over_udp(datagrams: &[Vec<u8>]) -> Vec<Result<Vec<u8>, Event>> {
    let address = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let mut source = open(format!("udp://{address}"), "--format cu8 --source-timeout 60").unwrap();
    let sender = UdpSocket::bind("127.0.0.1:0").unwrap();
    for datagram in datagrams.iter().chain([&Vec::new()]) {
        sender.send_to(datagram, address).unwrap();
    }
    let mut buffer = [0; 64];
    let next = || match source.read(&mut buffer).unwrap() {
        Event::Data(bytes) => Some(Ok(buffer[..bytes].into())),
        Event::End => None,
        other => Some(Err(other)),
    };
    std::iter::from_fn(next).collect()
}

#[test]
fn a_counter_in_datagrams_is_found_and_reveals_losses() {
    assert_eq!(over_udp(&[ramp(20), ramp(10)]), [Ok(ramp(20)), Ok(ramp(10))]);
    for size in [&[][..], &[36, 0, 0, 0, 0, 0, 0, 0]] {
        let datagrams = [7u64, 8, 11, 10].map(|count| [&count.to_le_bytes(), size, &ramp(20)].concat());
        assert_eq!(
            over_udp(&datagrams),
            [Ok(ramp(20)), Ok(ramp(20)), Err(Event::Gap(10)), Ok(ramp(20)), Ok(ramp(20))]
        );
    }
    assert_refused("udp://7355", "", "udp://127.0.0.1:PORT");
}

/// The samples in these datagrams, the bytes before each gap with its length, and the warnings.
pub(super) fn unwrapped(
    format: Option<&str>,
    all: impl IntoIterator<Item = Vec<u8>>,
) -> (Vec<u8>, Vec<(usize, u64)>, String) {
    let choices = Choices { format: format.map(|name| name.parse().unwrap()), ..Choices::default() };
    let (mut datagrams, mut pieces) = (Datagrams::new(&choices), Pieces::new());
    all.into_iter().for_each(|datagram| datagrams.add(datagram.into(), &mut pieces));
    datagrams.flush(&mut pieces);
    let (mut samples, mut gaps, mut warnings) = (Vec::new(), Vec::new(), String::new());
    for piece in pieces {
        match piece {
            Piece::Samples(bytes) => samples.extend(bytes),
            Piece::Event(Event::Gap(lost)) => gaps.push((samples.len(), lost)),
            Piece::Event(Event::Warning(text)) => warnings += &text,
            Piece::Event(_) => {}
        }
    }
    (samples, gaps, warnings)
}

fn counted(count: usize, samples: &[u8]) -> Vec<u8> {
    [&(count as u64).to_le_bytes(), samples].concat()
}

#[test]
fn a_sender_that_starts_again_loses_nothing() {
    let datagrams = (1..=20).chain(1..=20).enumerate().map(|(at, count)| counted(count, &[at as u8]));
    assert_eq!(unwrapped(Some("ru8"), datagrams), (ramp(40), vec![], "the sender started again".into()));
}

proptest! {
    #[test]
    fn order_and_copies_change_nothing(delays in prop::collection::vec((0..6usize, prop::option::of(0..40usize)), 9..200)) {
        let arrivals = delays.iter().enumerate().flat_map(|(at, &(first, copy))| {
            [Some(first), copy].into_iter().flatten().map(move |delay| (at + delay, at))
        });
        let mut arrivals: Vec<_> = arrivals.collect();
        arrivals.sort_unstable();
        let datagrams = arrivals.iter().map(|&(_, at)| counted(at + 1, &[at as u8]));
        prop_assert_eq!(unwrapped(Some("ru8"), datagrams), (ramp(delays.len()), vec![], String::new()));
    }

    #[test]
    fn every_byte_keeps_its_place_through_losses(size in 1..12usize, kept in prop::collection::vec(any::<bool>(), 20)) {
        let sent = ramp(20 * size);
        let datagrams = sent.chunks(size).enumerate().filter(|&(at, _)| at < 2 || kept[at]);
        let (samples, gaps, _) = unwrapped(Some("cf32"), datagrams.map(|(at, bytes)| counted(at + 1, bytes)));
        let (mut start, mut place) = (0, 0);
        for (end, lost) in gaps.into_iter().chain([(samples.len(), 0)]) {
            prop_assert!(samples[start..end].iter().zip(place..).all(|(&byte, at)| usize::from(byte) == at));
            (start, place) = (end, place + (end - start) / 8 * 8 + 8 * lost as usize);
        }
    }

    #[test]
    fn no_datagrams_panic(all in prop::collection::vec((prop_oneof![0..9u64, any::<u64>()], 0..30u8), 0..9)) {
        let datagram = |&(count, size): &(u64, u8)| [&[size][..], &count.to_le_bytes(), &ramp(30)].concat()[..=size.into()].to_vec();
        fuzz::udp(&all.iter().flat_map(datagram).collect::<Vec<_>>());
    }
}
