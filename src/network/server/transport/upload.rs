//! A request's body: buffered within its window, and cut into messages, each of which is checked by
//! its length before it is gathered.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::time::sleep;
use tonic::Status;

use super::connection::Link;
use super::window::{Appetite, BASE_WINDOW};
use crate::network::server::memory::Lease;
use crate::network::server::refusal::Refusal;
use crate::network::wire::Rope;

/// A session can hold this many messages: one arriving, two queued, one in progress.
const MESSAGES_HELD: usize = 4;
/// What any call may hold, with messages of up to 32 KiB.
pub(super) const CALL_BYTES: usize = BASE_WINDOW + MESSAGES_HELD * (32 << 10);
const UNLEASED_MESSAGE_BYTES: usize = 1 << 10;

/// A call's messages, as they come.
pub(in crate::network::server) type Messages = mpsc::Receiver<Result<Rope, Status>>;

/// Passes messages on as fast as they are taken. An error means that the client has gone.
pub(super) async fn pump(
    link: &Link,
    mut body: h2::RecvStream,
    mut lease: Option<&mut Lease>,
    messages: mpsc::Sender<Result<Rope, Status>>,
) -> Result<(), h2::Error> {
    let limits = &link.transport.shared.limits;
    let largest = if lease.is_some() { limits.max_message_size } else { UNLEASED_MESSAGE_BYTES };
    let mut admit = |length| {
        Refusal::MaxMessageSize.check("a message", length, "bytes", largest)?;
        lease.as_mut().map_or(Ok(()), |lease| lease.grow_to(BASE_WINDOW + MESSAGES_HELD * length))
    };
    let (mut backlog, mut framing) = (Rope::default(), Framing::default());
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
            Ok(room) = messages.reserve(), if !backlog.is_empty() => {
                let before = backlog.len();
                let gathered = framing.gather(&mut backlog, &mut admit);
                body.flow_control().release_capacity(before - backlog.len())?;
                emptied = Instant::now();
                match gathered {
                    Ok(Some(message)) => room.send(Ok(message)),
                    Ok(None) => {}
                    Err(status) => break status,
                }
            }
            () = sleep(limits.idle_timeout), if open && backlog.is_empty() => {
                let time = humantime::format_duration(limits.idle_timeout);
                let problem = format!("idle-timeout: nothing arrived for {time}; send empty chunks to stay open");
                break Status::deadline_exceeded(problem);
            }
            else => match framing.header.len() {
                0 => return Ok(()),
                _ => break Status::invalid_argument("the request ends inside a message"),
            },
        }
    };
    messages.send(Err(failure)).await.ok();
    Ok(())
}

/// Follows gRPC's framing: a flag byte, a 32-bit length, then the message.
#[derive(Default)]
struct Framing {
    header: Vec<u8>,
    message: Rope,
}

impl Framing {
    /// Takes from `backlog` until a message is whole. `admit` sees each message's length first.
    fn gather(
        &mut self,
        backlog: &mut Rope,
        mut admit: impl FnMut(usize) -> Result<(), Status>,
    ) -> Result<Option<Rope>, Status> {
        while !backlog.is_empty() {
            match self.length() {
                Some(length) => self.message.push(backlog.pop(length - self.message.len())),
                None => {
                    self.header.extend(backlog.pop(5 - self.header.len()));
                    if self.header[0] != 0 {
                        return Err(Status::unimplemented("this server takes no compressed messages"));
                    }
                    self.length().map(&mut admit).transpose()?;
                }
            }
            if self.length() == Some(self.message.len()) {
                self.header.clear();
                return Ok(Some(std::mem::take(&mut self.message)));
            }
        }
        Ok(None)
    }

    fn length(&self) -> Option<usize> {
        Some(u32::from_be_bytes(self.header.get(1..)?.try_into().ok()?) as usize)
    }
}

/// A message with its header again, for tonic.
pub(super) fn framed(message: Rope) -> bytes::Bytes {
    [&[0], &(message.len() as u32).to_be_bytes()[..], &message.join()].concat().into()
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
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
            let wire: Vec<_> = lengths.iter().chain(&[50_000]).map(message).collect();
            let (mut backlog, mut framing, mut passed) = (Rope::default(), Framing::default(), Vec::new());
            let (mut rest, mut cuts) = (Bytes::from(wire.concat()), cuts.iter().cycle());
            loop {
                while !rest.is_empty() && (!eager || backlog.is_empty()) {
                    backlog.push(rest.split_to(rest.len().min(*cuts.next().unwrap())));
                }
                prop_assert!(!backlog.is_empty());
                let admit = |length| Refusal::MaxMessageSize.check("it", length, "bytes", 49_999);
                let Ok(gathered) = framing.gather(&mut backlog, admit) else { break };
                passed.extend(gathered.map(framed));
            }
            prop_assert!(passed == wire[..lengths.len()]);
            prop_assert_eq!(backlog.len() + rest.len(), 50_000);
        }
    }
}
