//! VITA-49 packets end to end, in a file or a pipe.

use std::io::{self, BufRead};

use anyhow::{Result, anyhow};
use bytes::Bytes;

use super::packet::{self, Kind, Packet};
use super::{COUNTS, Stream, USUAL, packets};
use crate::tools::source::input::Input;
use crate::tools::source::peek::Peek;
use crate::tools::source::sequence::{Pieces, next_piece, warning};
use crate::tools::source::{Choices, Event, Opened, Reader};

/// So many packets are looked at to tell the kind of file, and to find its context.
const JUDGED_PACKETS: usize = 32;
/// So many steps of the count tell packets even if damage follows.
const LEAST_STEPS: usize = 5;
/// A jumbo frame. Looking for longer packets in a pipe would hold raw samples back.
const MAX_PIPED_PACKET_BYTES: usize = 9216;
/// Enough to tell a packet's or a frame's size.
const HEADER_BYTES: usize = 8;

/// The first packets, and whether nothing else came among them. It consumes nothing.
fn first_packets(input: &mut Input) -> io::Result<(Vec<Packet>, bool)> {
    let (mut all, mut start) = (Vec::new(), 0);
    while all.len() < JUDGED_PACKETS {
        let size = packet::size(&input.stream.peek(start + HEADER_BYTES)?[start..]);
        let Some(size) = size.filter(|&size| input.stored.is_some() || size <= MAX_PIPED_PACKET_BYTES) else {
            break;
        };
        let Some(more) = packets(&Bytes::copy_from_slice(&input.stream.peek(start + size)?[start..])) else {
            break;
        };
        if more.is_empty() {
            break;
        }
        all.extend(more);
        start = input.stream.peek(start + size)?.len();
    }
    let unbroken = all.len() >= JUDGED_PACKETS || input.stream.peek(start + 1)?.len() == start;
    Ok((all, unbroken))
}

/// Packets have no signature, but samples do not pass for a run of them that counts up.
pub(in crate::tools::source) fn is_vita49(input: &mut Input) -> io::Result<bool> {
    let (all, unbroken) = first_packets(input)?;
    let Some(first) = all.iter().find(|packet| packet.kind == Kind::Data) else { return Ok(false) };
    let alike = all.iter().filter(|it| it.whole[0] == first.whole[0] && it.stream_id == first.stream_id);
    let counts: Vec<_> = alike.filter(|it| it.whole.len() == first.whole.len()).map(|it| it.count).collect();
    let steps = counts.windows(2).filter(|pair| (pair[0] + 1) % COUNTS == pair[1]).count();
    Ok(3 * steps >= 2 * counts.len() && (unbroken || steps >= LEAST_STEPS))
}

pub(in crate::tools::source) fn open(mut input: Input, choices: &Choices) -> Result<Opened> {
    let (all, _) = first_packets(&mut input)?;
    let id = choices.stream_id.or(all.iter().find(|it| it.kind == Kind::Data).map(|it| it.stream_id));
    let contexts =
        || all.iter().filter(|it| it.kind == Kind::Context && [Some(it.stream_id), Some(0)].contains(&id));
    let stated =
        contexts().find_map(Packet::encoding).filter(|stated| stated.is_ok() || choices.format.is_none());
    let stated =
        stated.transpose().map_err(|problem| anyhow!("{problem}; give the --format that reads them"))?;
    let doubt =
        stated.or(choices.format).is_none().then(|| format!("reading it as {USUAL}; --format sets it"));
    let format = choices.format.or(stated).unwrap_or(USUAL);
    let sample_rate_hz = contexts().find_map(Packet::rate_hz);
    let stream = Stream::new(&Choices {
        format: Some(format),
        sample_rate_hz: sample_rate_hz.or(choices.sample_rate_hz),
        ..*choices
    });
    let stored_bytes = input.length();
    let reader = Packets { input: Some(input.stream), stream, pieces: Pieces::new() };
    Ok(Opened {
        sample_rate_hz,
        frequency_hz: contexts().find_map(Packet::frequency_hz),
        stored_bytes,
        warnings: doubt.into_iter().collect(),
        ..Opened::new("VITA-49 packets", reader, choices.interleaved(format))
    })
}

struct Packets {
    /// `None` once it has ended.
    input: Option<Peek>,
    stream: Stream,
    pieces: Pieces,
}

impl Reader for Packets {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        while self.pieces.is_empty()
            && let Some(input) = &mut self.input
        {
            let size = packet::size(input.peek(HEADER_BYTES)?).unwrap_or(HEADER_BYTES);
            let bytes = Bytes::copy_from_slice(input.peek(size)?);
            if let Some(all) = packets(&bytes).filter(|_| !bytes.is_empty()) {
                input.consume(bytes.len());
                all.into_iter().for_each(|packet| self.stream.add(packet, &mut self.pieces));
            } else {
                let text =
                    format!("is truncated or damaged: byte {} starts no whole packet", input.position());
                self.stream.flush(&mut self.pieces);
                self.pieces.extend((!bytes.is_empty()).then(|| warning(text)));
                self.input = None;
            }
        }
        Ok(next_piece(&mut self.pieces, buffer).unwrap_or(Event::End))
    }
}
