//! The memory budget. Whatever a client can make the server hold is leased here first.
//!
//! Admission leases all that a call or a session cannot do without. Any later need is either done
//! without or waited for, so nothing that was admitted fails for memory.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use bytesize::ByteSize;
use strum::EnumCount;
use tokio::sync::Notify;
use tonic::Status;

use super::refusal::Refusal;
use super::sync::lock;

/// What memory is for, which decides how much of the budget is open to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumCount)]
pub(super) enum Purpose {
    /// A query's buffers.
    Query,
    /// A large message, whose call waits for it.
    Message,
    /// The workspace of an acquisition that has paused for others.
    Pause,
    /// Sessions, watchers and scans.
    Session,
    /// Flow-control windows wider than the base.
    Window,
    /// Messages read ahead of their session, and replies kept for a slow watcher.
    Slack,
}

impl Purpose {
    /// In 32nds of the limit: how full the budget may be after a lease for this purpose, and how much
    /// of it all such leases may take. So a full server still takes messages and answers queries.
    fn ceiling_and_share(self) -> [usize; 2] {
        match self {
            Self::Query => [32, 32],
            Self::Message => [31, 32],
            Self::Pause => [30, 8],
            Self::Session => [28, 32],
            Self::Window => [28, 8],
            Self::Slack => [28, 4],
        }
    }
}

#[derive(Debug)]
pub(super) struct Memory {
    limit: usize,
    used: Mutex<[usize; Purpose::COUNT]>,
    released: Notify,
    /// Those who wait, in order of arrival.
    line: tokio::sync::Mutex<()>,
    waiting: AtomicUsize,
}

/// A share of the budget, given back on drop.
#[derive(Debug)]
pub(super) struct Lease {
    memory: Arc<Memory>,
    purpose: Purpose,
    bytes: usize,
}

impl Memory {
    pub fn new(limit: usize) -> Arc<Self> {
        let (used, released, line, waiting) = Default::default();
        Arc::new(Self { limit, used, released, line, waiting })
    }

    pub fn reserved(&self) -> usize {
        lock(&self.used).iter().sum()
    }

    pub fn reserved_for(&self, purpose: Purpose) -> usize {
        lock(&self.used)[purpose as usize]
    }

    /// The calls that are waiting for room for a message.
    pub fn waiting(&self) -> usize {
        self.waiting.load(Ordering::Relaxed)
    }

    /// An empty lease.
    pub fn lease(self: &Arc<Self>, purpose: Purpose) -> Lease {
        Lease { memory: self.clone(), purpose, bytes: 0 }
    }

    /// Waits for room for a message.
    pub async fn wait_for(self: &Arc<Self>, bytes: usize) -> Lease {
        struct Counted<'a>(&'a AtomicUsize);
        impl Drop for Counted<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Ordering::Relaxed);
            }
        }
        self.waiting.fetch_add(1, Ordering::Relaxed);
        let (_counted, mut lease) = (Counted(&self.waiting), self.lease(Purpose::Message));
        let _first = self.line.lock().await;
        loop {
            let released = self.released.notified();
            if lease.resize(bytes) {
                return lease;
            }
            released.await;
        }
    }

    /// Refuses `what` for good if even the empty server has no room for it.
    pub fn check_fits(&self, what: &str, bytes: usize) -> Result<(), Status> {
        let most = self.free(&[0; _], Purpose::Session);
        if bytes <= most {
            return Ok(());
        }
        let [bytes, most] = [bytes, most].map(|bytes| ByteSize(bytes as u64));
        Err(Refusal::NeverFits.status(format_args!(
            "{what} needs {bytes}, and even when empty this server has {most}; ask for less, or raise --max-memory"
        )))
    }

    fn free(&self, used: &[usize; Purpose::COUNT], purpose: Purpose) -> usize {
        let (total, own) = (used.iter().sum(), used[purpose as usize]);
        if purpose == Purpose::Message && own == 0 {
            // One message can always pass, so every wait ends.
            return usize::MAX;
        }
        let [ceiling, share] = purpose.ceiling_and_share().map(|parts| self.limit / 32 * parts);
        ceiling.saturating_sub(total).min(share.saturating_sub(own))
    }
}

impl Lease {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// How much it could grow by now.
    pub fn free(&self) -> usize {
        self.memory.free(&lock(&self.memory.used), self.purpose)
    }

    /// Makes the lease `bytes`, or leaves it as it is and says false.
    pub fn resize(&mut self, bytes: usize) -> bool {
        if bytes == self.bytes {
            return true;
        }
        let mut used = lock(&self.memory.used);
        if bytes.saturating_sub(self.bytes) > self.memory.free(&used, self.purpose) {
            return false;
        }
        used[self.purpose as usize] = used[self.purpose as usize] - self.bytes + bytes;
        drop(used);
        if bytes < std::mem::replace(&mut self.bytes, bytes) {
            self.memory.released.notify_waiters();
        }
        true
    }

    /// The same, with a refusal of `what` that is worth a retry.
    pub fn require(&mut self, what: &str, bytes: usize) -> Result<(), Status> {
        if self.resize(bytes) {
            return Ok(());
        }
        let [more, free, limit] =
            [bytes - self.bytes, self.free(), self.memory.limit].map(|it| ByteSize(it as u64));
        let detail = format_args!("{what} needs {more}, and this server has {free} of {limit} free for it");
        Err(Refusal::MaxMemory.status(detail))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.resize(0);
    }
}

/// Room for acquisitions. Only so many run at once, so only that many of the largest are leased.
pub(super) struct Workspaces {
    at_once: usize,
    /// How many sessions need each size.
    sizes: Mutex<(BTreeMap<usize, usize>, Lease)>,
}

impl Workspaces {
    pub fn new(memory: &Arc<Memory>, at_once: usize) -> Self {
        Self { at_once, sizes: Mutex::new((BTreeMap::new(), memory.lease(Purpose::Session))) }
    }

    /// Changes one session's need. 0 stands for no session.
    pub fn replace(&self, old: usize, new: usize) -> Result<(), Status> {
        let (sizes, lease) = &mut *lock(&self.sizes);
        let exchange = |sizes: &mut BTreeMap<usize, usize>, old, new| {
            *sizes.entry(new).or_default() += usize::from(new > 0);
            sizes.entry(old).and_modify(|count| *count -= usize::from(old > 0));
            sizes.retain(|_, count| *count > 0);
        };
        exchange(sizes, old, new);
        let largest = sizes.iter().rev().flat_map(|(&size, &count)| std::iter::repeat_n(size, count));
        let total = largest.take(self.at_once).sum();
        lease.require("this configuration's acquisition", total).inspect_err(|_| exchange(sizes, new, old))
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn each_purpose_stops_at_its_share_and_gives_it_back() {
        use Purpose::*;
        let memory = Memory::new(3200);
        let mut leases = [Window, Slack, Session, Pause, Query].map(|purpose| memory.lease(purpose));
        for (lease, most) in leases.iter_mut().zip([800, 400, 1600, 200, 200]) {
            assert_eq!(Refusal::of(&lease.require("it", most + 1).unwrap_err()), Some(Refusal::MaxMemory));
            assert!(!lease.resize(usize::MAX) && lease.resize(most));
        }
        assert_eq!(memory.reserved(), 3200);
        drop(leases);
        assert_eq!(memory.reserved(), 0);
        assert!(memory.check_fits("it", 2800).is_ok());
        assert_eq!(Refusal::of(&memory.check_fits("it", 2801).unwrap_err()), Some(Refusal::NeverFits));
    }

    #[test]
    fn messages_take_turns_on_a_full_server() {
        let memory = Memory::new(3200);
        let mut sessions = memory.lease(Purpose::Session);
        assert!(sessions.resize(2800));
        let first = memory.wait_for(400).now_or_never().unwrap();
        let (mut second, mut third) = (Box::pin(memory.wait_for(300)), Box::pin(memory.wait_for(1)));
        assert!((&mut second).now_or_never().is_none() && (&mut third).now_or_never().is_none());
        assert_eq!(memory.waiting(), 2);
        drop(first);
        assert!((&mut third).now_or_never().is_none(), "the small one does not overtake");
        assert_eq!(second.now_or_never().unwrap().bytes(), 300);
        assert_eq!(third.now_or_never().unwrap().bytes(), 1);
        assert_eq!(memory.waiting(), 0);
    }

    #[test]
    fn only_the_largest_workspaces_are_leased() {
        let memory = Memory::new(3200);
        let workspaces = Workspaces::new(&memory, 2);
        for (old, new, reserved) in
            [(0, 5, 5), (0, 5, 10), (0, 5, 10), (0, 900, 905), (5, 70, 970), (900, 0, 75)]
        {
            workspaces.replace(old, new).unwrap();
            assert_eq!(memory.reserved(), reserved);
        }
        assert!(workspaces.replace(5, 2800).is_err());
        [70, 5, 5].into_iter().for_each(|size| workspaces.replace(size, 0).unwrap());
        assert_eq!(memory.reserved(), 0);
    }
}
