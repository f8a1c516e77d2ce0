//! The memory budget. Whatever a client can make the server hold is leased here first.

use std::sync::{Arc, Mutex};

use bytesize::ByteSize;
use tonic::Status;

use super::lock;
use super::refusal::Refusal;

const ORDINARY_CALL_BYTES: usize = 4 << 20;

/// What memory is for, which decides how much of the budget is open to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// A call's buffers may use all of it, unless they are unusually large.
    Call,
    /// Sessions leave an eighth, so that a full server still takes samples and answers queries.
    Session,
    /// Wide flow-control windows leave the same, and take at most a quarter between them.
    Window,
}

#[derive(Debug, Default)]
struct Use {
    total: usize,
    windows: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Memory {
    limit: usize,
    used: Arc<Mutex<Use>>,
}

/// A share of the budget, given back on drop.
#[derive(Debug)]
pub(super) struct Lease {
    memory: Memory,
    purpose: Purpose,
    bytes: usize,
}

impl Memory {
    pub fn new(limit: usize) -> Self {
        Self { limit, used: Arc::default() }
    }

    pub fn reserved(&self) -> usize {
        lock(&self.used).total
    }

    /// An empty lease.
    pub fn lease(&self, purpose: Purpose) -> Lease {
        Lease { memory: self.clone(), purpose, bytes: 0 }
    }
}

impl Lease {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Makes the lease at least `bytes`, or leaves it as it is.
    pub fn grow_to(&mut self, bytes: usize) -> Result<(), Status> {
        if bytes <= self.bytes {
            return Ok(());
        }
        let (limit, more) = (self.memory.limit, bytes - self.bytes);
        let mut used = lock(&self.memory.used);
        let for_sessions = (limit - limit / 8).saturating_sub(used.total);
        let (what, free) = match self.purpose {
            Purpose::Call if bytes <= ORDINARY_CALL_BYTES => ("this message", limit - used.total),
            Purpose::Call => ("this message", for_sessions),
            Purpose::Session => ("this configuration", for_sessions),
            Purpose::Window => ("this window", for_sessions.min(limit / 4 - used.windows)),
        };
        if more > free {
            let [more, free, limit] = [more, free, limit].map(|bytes| ByteSize(bytes as u64));
            let detail =
                format_args!("{what} needs {more}, and this server has {free} of {limit} free for it");
            return Err(Refusal::MaxMemory.status(detail));
        }
        used.total += more;
        used.windows += if self.purpose == Purpose::Window { more } else { 0 };
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut used = lock(&self.memory.used);
        used.total -= self.bytes;
        used.windows -= if self.purpose == Purpose::Window { self.bytes } else { 0 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_purpose_stops_at_its_share_and_gives_it_back() {
        let memory = Memory::new(800);
        let mut leases =
            [Purpose::Window, Purpose::Session, Purpose::Call].map(|purpose| memory.lease(purpose));
        for (lease, most) in leases.iter_mut().zip([200, 500, 100]) {
            assert_eq!(Refusal::of(&lease.grow_to(most + 1).unwrap_err()), Some(Refusal::MaxMemory));
            assert!(lease.grow_to(usize::MAX).is_err());
            lease.grow_to(most).unwrap();
        }
        assert_eq!(memory.reserved(), 800);
        drop(leases);
        assert_eq!(memory.reserved(), 0);
        memory.lease(Purpose::Window).grow_to(200).unwrap();
    }
}
