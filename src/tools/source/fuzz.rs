//! The parsers of recordings and messages as functions of bytes, for the fuzz targets and the property
//! tests. Each panics if its parser breaks a promise.

use std::collections::VecDeque;
use std::io::Cursor;
use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;

use super::archive::Member;
use super::input::{Input, Stored};
use super::net::datagrams::Datagrams;
use super::net::zmq::frames::{self, Frames};
use super::net::zmq::tags::Unwrapper;
use super::sequence::Piece;
use super::{Choices, Event, Opened, Source, dates, file, name, packed};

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
            let input =
                || Input { stored: stored.clone(), ..Input::pipe("".into(), Cursor::new(bytes.to_vec())) };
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

/// Reads the bytes as what follows a MAT-file's header.
pub fn mat(bytes: &[u8]) {
    recording(&[&b"MATLAB 5.0"[..], &[b' '; 114], b"\0\x01IM", bytes].concat());
}

/// Reads the bytes as the tags of a Rohde & Schwarz waveform.
pub fn rs_waveform(bytes: &[u8]) {
    recording(&[b"{TYPE: SMU-WV}", bytes].concat());
}

/// Reads the bytes as a tar archive whose checksums are right, so that its headers are believed.
pub fn tar(bytes: &[u8]) {
    let mut bytes = bytes.to_vec();
    for block in bytes.as_chunks_mut::<512>().0.iter_mut().filter(|block| super::tar::is_tar(&block[..])) {
        let mut header = tar::Header::from_byte_slice(block).clone();
        header.set_cksum();
        *block = *header.as_bytes();
    }
    recording(&bytes);
}

/// Reads VITA-49 packets as a file, and as datagrams with and without a format.
pub fn vita49(bytes: &[u8]) {
    let input = || Input::pipe("".into(), Cursor::new(bytes.to_vec()));
    check(|| super::vita49::file::open(input(), &Choices::default()));
    for format in [None, "cs16_be".parse().ok()] {
        let (mut datagrams, mut pieces) =
            (Datagrams::new(&Choices { format, ..Choices::default() }), VecDeque::new());
        let mut rest = bytes;
        while let [_, _, high, low, ..] = *rest {
            let size = 4 * usize::from(u16::from_be_bytes([high, low]).max(1));
            datagrams.add(
                Bytes::copy_from_slice(rest.split_off(..size.min(rest.len())).unwrap_or_default()),
                &mut pieces,
            );
        }
        datagrams.flush(&mut pieces);
        assert!(!pieces.contains(&Piece::Event(Event::Gap(0))));
        // A real byte becomes eight.
        assert!(samples(pieces).len() <= 8 * bytes.len());
    }
}

/// Reads the bytes as a file's name, and as a date.
pub fn file_name(bytes: &[u8]) {
    dates::parse(&String::from_utf8_lossy(bytes));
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

/// Reads the messages of a ZeroMQ sink. They give no more than they hold.
pub fn zmq_tags(bytes: &[u8]) {
    let mut unwrapper = Unwrapper::new(8, Some(1e6));
    let mut pieces = VecDeque::new();
    messages(bytes).for_each(|message| unwrapper.add(&message, &mut pieces));
    unwrapper.flush(&mut pieces);
    assert!(!pieces.contains(&Piece::Event(Event::Gap(0))) && samples(pieces).len() <= bytes.len());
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
    let (mut datagrams, mut pieces) = (Datagrams::new(&Choices::default()), VecDeque::new());
    messages(bytes).for_each(|datagram| datagrams.add(datagram, &mut pieces));
    datagrams.flush(&mut pieces);
    // VITA-49 makes eight of a real byte.
    assert!(samples(pieces).len() <= 8 * bytes.len());
}

/// The samples are whole, and the same whatever the buffer's size, unless damage ends them.
fn check(open: impl Fn() -> Result<Opened>) {
    let read = |buffer_bytes| -> Option<Vec<u8>> {
        let mut source = Source::new(String::new(), packed::unpack(open().ok()?), Some(MAX_SAMPLES));
        let (mut buffer, mut samples) = (vec![0; buffer_bytes], Vec::new());
        loop {
            match source.read(&mut buffer).ok()? {
                Event::Data(bytes) => {
                    assert!(bytes > 0 && bytes.is_multiple_of(source.info().format.bytes_per_sample()));
                    samples.extend(&buffer[..bytes]);
                }
                Event::End => return Some(samples),
                Event::Warning(warning) if warning.contains("truncated or damaged") => return None,
                Event::Gap(_) | Event::Date(_) | Event::Warning(_) | Event::Misread(_) => {}
            }
        }
    };
    if let (Some(large), Some(small)) = (read(4096), read(19)) {
        assert_eq!(large, small);
    }
}
