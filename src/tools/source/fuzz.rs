//! The parsers of recordings and messages as functions of bytes, for the fuzz targets and the property
//! tests. Each panics if its parser breaks a promise.

use std::collections::VecDeque;
use std::io::Cursor;
use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;

use super::archive::Member;
use super::input::{Input, Stored};
use super::net::Piece;
use super::net::udp::Datagrams;
use super::net::zmq::frames::{self, Frames};
use super::net::zmq::tags::Unwrapper;
use super::peek::Peek;
use super::{Choices, Event, Opened, Source, file, name};

/// Compressed input may inflate without bound.
const MAX_SAMPLES: u64 = 1 << 16;

fn stored(bytes: &[u8]) -> Stored {
    let bytes: Arc<[u8]> = bytes.into();
    Stored::new(bytes.len() as u64, move || Ok(Cursor::new(bytes.clone())))
}

/// Reads a file of any kind, as from a disk and as from a pipe.
pub fn recording(bytes: &[u8]) {
    // Metadata would lead on to other files.
    if !super::sigmf::is_json(bytes) {
        for stored in [Some(stored(bytes)), None] {
            let input = || Input {
                name: "".into(),
                stream: Peek::new(Cursor::new(bytes.to_vec())),
                stored: stored.clone(),
            };
            check(|| file::identify(input(), &Choices::default(), file::MAX_LAYERS));
        }
    }
}

/// Reads the bytes as SigMF metadata that a zero parts from its dataset.
pub fn sigmf(bytes: &[u8]) {
    let (json, data) = bytes.split_at(bytes.iter().position(|&byte| byte == 0).unwrap_or(bytes.len()));
    let member = |path: &str, bytes| Member { path: path.into(), stored: stored(bytes), missing_bytes: 0 };
    let members = [member("a.sigmf-meta", json), member("a.sigmf-data", data)];
    check(|| Ok(super::sigmf::open_archived(&members, &Choices::default())?.expect("it has metadata")));
}

/// Reads the bytes as a file's name.
pub fn file_name(bytes: &[u8]) {
    name::Facts::of((*String::from_utf8_lossy(bytes)).as_ref());
}

/// Messages, each of which follows a byte that gives its length.
fn messages(mut bytes: &[u8]) -> impl Iterator<Item = Bytes> {
    std::iter::from_fn(move || {
        let length = usize::from(*bytes.split_off_first()?);
        bytes.split_off(..length.min(bytes.len())).map(Bytes::copy_from_slice)
    })
}

/// The samples among some pieces, of which none is empty.
fn samples(pieces: VecDeque<Piece>) -> Vec<u8> {
    let bytes = |piece| match piece {
        Piece::Samples(bytes) => {
            assert!(!bytes.is_empty());
            bytes
        }
        Piece::Event(_) => Bytes::new(),
    };
    pieces.into_iter().flat_map(bytes).collect()
}

/// Reads the messages of a ZeroMQ sink. Each one's samples are its tail.
pub fn zmq_tags(bytes: &[u8]) {
    let mut unwrapper = Unwrapper::new(8, Some(1e6));
    for message in messages(bytes) {
        let mut pieces = VecDeque::new();
        unwrapper.add(&message, &mut pieces);
        assert!(!pieces.contains(&Piece::Event(Event::Gap(0))) && message.ends_with(&samples(pieces)));
    }
}

/// Reads what a ZeroMQ peer sends after its handshake, which is the same however it is cut.
pub fn zmq_frames(bytes: &[u8]) {
    let read = |step| {
        let (mut frames, mut all) = (Frames::default(), Vec::new());
        for part in [&frames::hello("PUB"), bytes].concat().chunks(step) {
            frames.add(part);
            while let Some(next) = frames.next().transpose() {
                let Ok(received) = next else { return all };
                all.push(received);
            }
        }
        all
    };
    assert_eq!(read(1), read(usize::MAX));
}

/// Reads UDP datagrams, which give no more than they hold.
pub fn udp(bytes: &[u8]) {
    let (mut datagrams, mut pieces) = (Datagrams::new(8), VecDeque::new());
    messages(bytes).for_each(|datagram| datagrams.add(datagram, &mut pieces));
    assert!(samples(pieces).len() <= bytes.len());
}

/// The samples are whole, and the same whatever the buffer's size, unless damage ends them.
fn check(open: impl Fn() -> Result<Opened>) {
    let read = |buffer_bytes| -> Option<Vec<u8>> {
        let mut source = Source::new(String::new(), open().ok()?, Some(MAX_SAMPLES));
        let (mut buffer, mut samples) = (vec![0; buffer_bytes], Vec::new());
        loop {
            match source.read(&mut buffer).ok()? {
                Event::Data(bytes) => {
                    assert!(bytes > 0 && bytes.is_multiple_of(source.info().format.bytes_per_sample()));
                    samples.extend(&buffer[..bytes]);
                }
                Event::End => return Some(samples),
                Event::Warning(warning) if warning.contains("truncated or damaged") => return None,
                Event::Gap(_) | Event::Warning(_) | Event::Misread(_) => {}
            }
        }
    };
    if let (Some(large), Some(small)) = (read(4096), read(19)) {
        assert_eq!(large, small);
    }
}
