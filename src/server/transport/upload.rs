//! A request's body: buffered within its window, and checked message by message before tonic
//! allocates for it.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use http_body::Frame;
use tokio::sync::mpsc;
use tokio::time::sleep;
use tonic::Status;

use super::connection::Link;
use super::window::{Appetite, BASE_WINDOW};
use crate::server::memory::Lease;
use crate::server::refusal::Refusal;

/// Smaller frames are joined, lest each hold on to a whole read buffer.
const SMALL_FRAME: usize = 8 << 10;
/// A session can hold this many messages: one arriving, one decoded, one queued, one in progress.
const MESSAGES_HELD: usize = 4;
/// What any call may hold, with messages of up to 32 KiB.
pub(super) const CALL_BYTES: usize = BASE_WINDOW + MESSAGES_HELD * (32 << 10);
const UNLEASED_MESSAGE_BYTES: usize = 1 << 10;

pub(super) type Frames = mpsc::Sender<Result<Frame<Bytes>, Status>>;

/// Passes the body on as fast as it is taken. An error means that the client has gone.
pub(super) async fn pump(
    link: &Link,
    mut body: h2::RecvStream,
    mut lease: Option<&mut Lease>,
    frames: Frames,
) -> Result<(), h2::Error> {
    let limits = &link.transport.shared.limits;
    let largest = if lease.is_some() { limits.max_message_size } else { UNLEASED_MESSAGE_BYTES };
    let mut admit = |length| {
        Refusal::MaxMessageSize.check("a message", length, "bytes", largest)?;
        lease.as_mut().map_or(Ok(()), |lease| lease.grow_to(BASE_WINDOW + MESSAGES_HELD * length))
    };
    let (mut backlog, mut framing) = (Backlog::default(), Framing::default());
    let mut appetite = Appetite::new(link.windows.stream_window());
    let (mut open, mut emptied) = (true, Instant::now());
    let failure = loop {
        tokio::select! {
            biased;
            data = body.data(), if open => match data.transpose()? {
                None => open = false,
                Some(data) => {
                    link.heard.store(true, Ordering::Relaxed);
                    let waited = if backlog.is_empty() { emptied.elapsed() } else { Duration::ZERO };
                    if appetite.fed(data.len(), waited, &link.windows) {
                        link.starved.notify_one();
                    }
                    backlog.push(data);
                }
            },
            Ok(room) = frames.reserve(), if !backlog.is_empty() => {
                let mut data = backlog.pop();
                emptied = Instant::now();
                body.flow_control().release_capacity(data.len())?;
                let refused = framing.scan(&mut data, &mut admit);
                room.send(Ok(Frame::data(data)));
                if let Err(status) = refused {
                    break status;
                }
            }
            () = sleep(limits.idle_timeout), if open && backlog.is_empty() => {
                let time = humantime::format_duration(limits.idle_timeout);
                let problem = format!("idle-timeout: nothing arrived for {time}; send empty chunks to stay open");
                break Status::deadline_exceeded(problem);
            }
            else => return Ok(()),
        }
    };
    frames.send(Err(failure)).await.ok();
    Ok(())
}

/// Data that has arrived and still counts against the window.
#[derive(Default)]
struct Backlog {
    frames: VecDeque<Bytes>,
    tail: BytesMut,
}

impl Backlog {
    fn is_empty(&self) -> bool {
        self.frames.is_empty() && self.tail.is_empty()
    }

    fn push(&mut self, data: Bytes) {
        let small = data.len() < SMALL_FRAME;
        if !self.tail.is_empty() && (!small || self.tail.len() >= SMALL_FRAME) {
            self.frames.push_back(std::mem::take(&mut self.tail).freeze());
        }
        if small { self.tail.extend_from_slice(&data) } else { self.frames.push_back(data) }
    }

    fn pop(&mut self) -> Bytes {
        self.frames.pop_front().unwrap_or_else(|| std::mem::take(&mut self.tail).freeze())
    }
}

/// Follows gRPC's framing: a flag byte, a 32-bit length, then the message.
#[derive(Default)]
struct Framing {
    header: [u8; 5],
    filled: usize,
    remaining: usize,
}

impl Framing {
    /// Shows each message's length to `admit`. On a refusal, cuts `data` short of that header's end.
    fn scan<E>(&mut self, data: &mut Bytes, mut admit: impl FnMut(usize) -> Result<(), E>) -> Result<(), E> {
        let mut at = 0;
        while data.len() - at > self.remaining {
            at += std::mem::take(&mut self.remaining);
            self.header[self.filled] = data[at];
            self.filled = (self.filled + 1) % self.header.len();
            if self.filled == 0 {
                let [_, length @ ..] = self.header;
                self.remaining = u32::from_be_bytes(length) as usize;
                admit(self.remaining).inspect_err(|_| data.truncate(at))?;
            }
            at += 1;
        }
        self.remaining -= data.len() - at;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn messages_pass_up_to_the_first_refused_however_they_are_framed(
            lengths in prop::collection::vec(prop_oneof![0..9usize, 0..30_000usize], 0..8),
            cuts in prop::collection::vec(prop_oneof![1..9usize, 1..20_000usize], 1..6),
            eager in any::<bool>(),
        ) {
            let message = |&n: &usize| [&[0][..], &(n as u32).to_be_bytes(), &vec![n as u8; n]].concat();
            let wire: Vec<u8> = lengths.iter().chain(&[50_000]).flat_map(message).collect();
            let (mut backlog, mut framing) = (Backlog::default(), Framing::default());
            let (mut rest, mut cuts) = (Bytes::from(wire.clone()), cuts.iter().cycle());
            let (mut seen, mut passed) = (Vec::new(), Vec::new());
            let mut admit = |length| if length < 50_000 { seen.push(length); Ok(()) } else { Err(()) };
            loop {
                while !rest.is_empty() && (!eager || backlog.is_empty()) {
                    backlog.push(rest.split_to(rest.len().min(*cuts.next().unwrap())));
                }
                prop_assert!(!backlog.is_empty());
                let mut data = backlog.pop();
                let scanned = framing.scan(&mut data, &mut admit);
                passed.extend(data);
                if scanned.is_err() {
                    break;
                }
            }
            prop_assert_eq!(seen, lengths);
            prop_assert!(passed == wire[..wire.len() - 50_001]);
        }
    }
}
