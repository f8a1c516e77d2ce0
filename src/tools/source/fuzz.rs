//! The recording parsers as functions of bytes, for the fuzz targets and the property tests.
//! Each panics if its parser breaks a promise.

use std::collections::VecDeque;
use std::io::Cursor;

use anyhow::Result;

use super::peek::Peek;
use super::zmq::tags::Unwrapper;
use super::{Event, Opened, Source, guess};

/// Reads a WAV file as from a disk and as from a pipe.
pub fn wav(file: &[u8]) {
    guess::from_samples(file);
    for length in [Some(file.len() as u64), None] {
        check(|| super::wav::open(Peek::new(Cursor::new(file.to_vec())), length, false), file.len());
    }
}

/// Reads the bytes as a SigMF archive, and as metadata that a zero parts from its dataset.
pub fn sigmf(file: &[u8]) {
    check(|| super::sigmf::read_archive(Cursor::new(file.to_vec()), None), file.len());
    let (json, data) = file.split_at(file.iter().position(|&byte| byte == 0).unwrap_or(file.len()));
    let pair = || {
        let meta = super::sigmf::Meta::parse(&crate::settings::text::decode(json)?)?;
        super::sigmf::dataset::open(&meta, Cursor::new(data.to_vec()), data.len() as u64)
    };
    check(pair, data.len());
}

/// Reads the messages of a ZeroMQ sink, each of which follows a byte that gives its length.
pub fn zmq_tags(mut messages: &[u8]) {
    let (mut unwrapper, mut events) = (Unwrapper::new(8), VecDeque::new());
    while let Some((&length, rest)) = messages.split_first() {
        let message;
        (message, messages) = rest.split_at(rest.len().min(length.into()));
        assert!(message.ends_with(unwrapper.samples(message, &mut events)));
    }
    assert!(!events.contains(&Event::Gap(0)));
}

/// The samples are whole, no more than were stored, and the same whatever the buffer's size.
fn check(open: impl Fn() -> Result<Opened>, stored_bytes: usize) {
    let read = |buffer_bytes| -> Option<Vec<u8>> {
        let mut source = Source::new(String::new(), open().ok()?, None);
        let (mut buffer, mut samples) = (vec![0; buffer_bytes], Vec::new());
        loop {
            match source.read(&mut buffer).expect("an input that opens can be read") {
                Event::Data(bytes) => {
                    assert!(bytes > 0 && bytes.is_multiple_of(source.info().format.bytes_per_sample()));
                    samples.extend(&buffer[..bytes]);
                }
                Event::End => return Some(samples),
                Event::Gap(_) | Event::Warning(_) => {}
            }
        }
    };
    let samples = read(4096);
    // 24-bit numbers grow to 32.
    assert!(samples.as_ref().is_none_or(|samples| samples.len() * 3 <= stored_bytes * 4));
    assert_eq!(samples, read(19));
}
