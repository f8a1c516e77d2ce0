//! What UDP datagrams hold: raw samples, the counter of GNU Radio's UDP Sink and then samples, or VITA-49.

use bytes::Bytes;

use crate::tools::source::sequence::{Aligner, Ordered, Piece, Pieces, Reorder, warning};
use crate::tools::source::{Choices, Event, vita49};

/// The counter moves by no more than this between the first two datagrams, or it is no counter.
const FIRST_STEPS: std::ops::RangeInclusive<u64> = 1..=64;
/// No counter gets this far, and few samples would pass for less.
const MAX_COUNT: u64 = 1 << 40;
/// So many equal datagrams are silence, not copies of one.
const MAX_COPIES: usize = 4;

enum Header {
    /// It takes two datagrams that differ to tell, so the first are held.
    Unknown(Vec<Bytes>),
    None,
    Counter {
        bytes: usize,
    },
    Vita49,
}

/// Takes the samples out of datagrams.
pub(in crate::tools::source) struct Datagrams {
    header: Header,
    order: Reorder,
    aligner: Aligner,
    vita49: vita49::Stream,
    /// Of the samples in the last datagram.
    last_bytes: u64,
    warned_of_size: bool,
}

fn counter(datagram: &[u8]) -> Option<u64> {
    datagram.first_chunk().map(|&bytes| u64::from_le_bytes(bytes)).filter(|&count| count < MAX_COUNT)
}

impl Header {
    fn of(first: &Bytes, second: &Bytes) -> Self {
        let step = counter(first).zip(counter(second)).map(|(a, b)| a.abs_diff(b));
        if first != second && [first, second].into_iter().all(|it| vita49::packets(it).is_some()) {
            Self::Vita49
        } else if step.is_some_and(|step| FIRST_STEPS.contains(&step)) {
            // The longer header adds the datagram's size, and is padded.
            let sized = first.get(8..10) == Some(&(first.len() as u16).to_le_bytes());
            Self::Counter { bytes: if sized { 16 } else { 8 } }
        } else {
            Self::None
        }
    }
}

impl Datagrams {
    pub(in crate::tools::source) fn new(choices: &Choices) -> Self {
        Self {
            header: Header::Unknown(Vec::new()),
            order: Reorder::default(),
            aligner: Aligner::new(choices.format_or_cf32().frame_bytes()),
            vita49: vita49::Stream::new(choices),
            last_bytes: 0,
            warned_of_size: false,
        }
    }

    pub(in crate::tools::source) fn add(&mut self, datagram: Bytes, pieces: &mut Pieces) {
        match &mut self.header {
            Header::Unknown(held) if datagram.is_empty() && held.is_empty() => {}
            // The sink's "Send Null Packet as EOF".
            _ if datagram.is_empty() => {
                self.flush(pieces);
                pieces.push_back(Piece::Event(Event::End));
            }
            Header::Unknown(held) => {
                held.push(datagram.clone());
                if held[0] != datagram || held.len() == MAX_COPIES {
                    let held = std::mem::take(held);
                    self.header = Header::of(&held[0], &datagram);
                    held.into_iter().for_each(|datagram| self.add(datagram, pieces));
                }
            }
            Header::None => {
                // A sender's last datagram may be short.
                let bytes = datagram.len() as u64;
                if std::mem::replace(&mut self.last_bytes, bytes) == bytes {
                    self.check_size("a loss may exchange I and Q", pieces);
                }
                pieces.push_back(Piece::Samples(datagram));
            }
            Header::Vita49 => {
                vita49::packets(&datagram).into_iter().flatten().for_each(|it| self.vita49.add(it, pieces));
            }
            &mut Header::Counter { bytes } => {
                let Some(count) = counter(&datagram).filter(|_| datagram.len() > bytes) else { return };
                if self.order.add(count, datagram.slice(bytes..)) {
                    pieces.push_back(warning("the sender started again"));
                }
                self.deliver(pieces);
            }
        }
    }

    /// Whether a datagram is held back for an earlier one.
    pub(super) fn is_waiting(&self) -> bool {
        self.order.is_waiting() || self.vita49.is_waiting()
    }

    /// Another program sends, so its count is another. VITA-49 names its streams itself.
    pub(super) fn change_sender(&mut self) -> bool {
        self.order.restart();
        !matches!(self.header, Header::Vita49)
    }

    /// Stops waiting for other datagrams.
    pub(in crate::tools::source) fn flush(&mut self, pieces: &mut Pieces) {
        if let Header::Unknown(held) = &mut self.header
            && held.first().is_some_and(|first| vita49::packets(first).is_none())
        {
            pieces.extend(held.drain(..).map(Piece::Samples));
        }
        self.order.flush();
        self.deliver(pieces);
        self.vita49.flush(pieces);
    }

    fn deliver(&mut self, pieces: &mut Pieces) {
        while let Some(Ordered { count, lost, packet }) = self.order.next() {
            let bytes = packet.len() as u64;
            let usual = std::mem::replace(&mut self.last_bytes, bytes).max(bytes);
            match lost {
                Some(lost) => self.aligner.lose(lost * usual, pieces),
                None => {
                    // GNU Radio counts from 1.
                    self.aligner.seek(count.saturating_sub(1) * bytes, pieces);
                    if count > 1 {
                        self.check_size("I and Q may be exchanged, since the first ones were missed", pieces);
                    }
                }
            }
            self.aligner.add(packet, pieces);
        }
    }

    fn check_size(&mut self, risk: &str, pieces: &mut Pieces) {
        let (bytes, frame) = (self.last_bytes, self.aligner.frame_bytes());
        if !bytes.is_multiple_of(frame) && !std::mem::replace(&mut self.warned_of_size, true) {
            pieces.push_back(warning(format!(
                "a payload of {bytes} bytes is not whole samples of {frame}, so {risk}; check --format, and the \
                 sender's payload size and header"
            )));
        }
    }
}
