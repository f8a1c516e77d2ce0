//! The memory budget. Whatever a client can make the server hold is leased here first.
//!
//! Admission leases all that a call or a session cannot do without. Any later need is either done
//! without or waited for, so nothing that was admitted fails for memory. Each tenant leases through a
//! `Budget` of its own.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use bytesize::ByteSize;
use strum::EnumCount;
use tokio::sync::Notify;
use tonic::Status;

use super::places::Terms;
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

/// So many tenants can always pass a message, whatever its size.
const MESSAGE_LANES: usize = 2;
/// A further tenant's one message may overdraw the limit by one part in so many.
const OVERDRAFT_PARTS: usize = 8;
/// Beside a tenant's own limit, its queries and its messages may each take one part in so many of it.
const CALL_PARTS: usize = 4;

#[derive(Debug)]
pub(super) struct Memory {
    limit: usize,
    ledger: Mutex<Ledger>,
    released: Notify,
    waiting: AtomicUsize,
}

#[derive(Debug, Default)]
struct Ledger {
    used: [usize; Purpose::COUNT],
    /// What is guaranteed to tenants and not in use.
    unclaimed: usize,
    accounts: Vec<Account>,
}

#[derive(Debug, Default)]
struct Account {
    used: [usize; Purpose::COUNT],
    terms: Terms,
}

impl Account {
    fn total(&self) -> usize {
        self.used.iter().sum()
    }

    fn unclaimed(&self) -> usize {
        self.terms.guaranteed.saturating_sub(self.total())
    }

    /// What its own limit leaves. A tenant at that limit can still send, and look at its sessions.
    fn allowed(&self, purpose: Purpose) -> usize {
        match (self.terms.limit, purpose, self.used[purpose as usize]) {
            (None, ..) | (_, Purpose::Query | Purpose::Message, 0) => usize::MAX,
            (Some(limit), Purpose::Query | Purpose::Message, held) => {
                (limit / CALL_PARTS).saturating_sub(held)
            }
            (Some(limit), ..) => {
                let calls = self.used[Purpose::Query as usize] + self.used[Purpose::Message as usize];
                limit.saturating_sub(self.total() - calls)
            }
        }
    }
}

impl Ledger {
    fn change(&mut self, account: usize, change: impl FnOnce(&mut Account)) {
        let account = &mut self.accounts[account];
        self.unclaimed -= account.unclaimed();
        change(account);
        self.unclaimed += account.unclaimed();
    }
}

/// One tenant's access to the memory.
#[derive(Clone, Debug)]
pub(super) struct Budget {
    memory: Arc<Memory>,
    account: usize,
    /// Its calls that wait, in order of arrival.
    line: Arc<tokio::sync::Mutex<()>>,
}

/// A part of a budget, given back on drop.
#[derive(Debug)]
pub(super) struct Lease {
    memory: Arc<Memory>,
    account: usize,
    purpose: Purpose,
    bytes: usize,
}

impl Memory {
    pub fn new(limit: usize) -> Arc<Self> {
        let ledger = Ledger { accounts: vec![Account::default()], ..Ledger::default() }.into();
        Arc::new(Self { limit, ledger, released: Notify::new(), waiting: 0.into() })
    }

    pub fn reserved(&self) -> usize {
        lock(&self.ledger).used.iter().sum()
    }

    pub fn reserved_for(&self, purpose: Purpose) -> usize {
        lock(&self.ledger).used[purpose as usize]
    }

    /// The most that sessions may take together.
    pub fn for_sessions(&self) -> usize {
        self.limit / 32 * Purpose::Session.ceiling_and_share()[0]
    }

    /// The calls that are waiting for room for a message.
    pub fn waiting(&self) -> usize {
        self.waiting.load(Ordering::Relaxed)
    }

    /// An empty lease that is no tenant's.
    pub fn lease(self: &Arc<Self>, purpose: Purpose) -> Lease {
        Lease { memory: self.clone(), account: 0, purpose, bytes: 0 }
    }

    pub fn open_budget(self: &Arc<Self>) -> Budget {
        let accounts = &mut lock(&self.ledger).accounts;
        accounts.push(Account::default());
        Budget { memory: self.clone(), account: accounts.len() - 1, line: Arc::default() }
    }

    fn free(&self, ledger: &Ledger, account: usize, purpose: Purpose) -> usize {
        let (own, total) = (&ledger.accounts[account], ledger.used.iter().sum::<usize>());
        let held = own.used[purpose as usize];
        if purpose == Purpose::Message && held == 0 {
            // One message of each tenant can pass, so every wait ends, and none is for another's sender.
            let senders = ledger.accounts.iter().filter(|other| other.used[purpose as usize] > 0).count();
            let overdraft = (self.limit + self.limit / OVERDRAFT_PARTS).saturating_sub(total);
            return if senders < MESSAGE_LANES { usize::MAX } else { overdraft };
        }
        let [ceiling, share] = purpose.ceiling_and_share().map(|parts| self.limit / 32 * parts);
        // Of the small reserves, a tenant among others leaves as much as it takes.
        let shares = own.terms.guaranteed > 0 && purpose != Purpose::Session;
        let fairly = |room: usize| if shares { room.saturating_sub(held) / 2 } else { room };
        let common = fairly(ceiling.saturating_sub(total + ledger.unclaimed));
        (common + own.unclaimed())
            .min(fairly(share.saturating_sub(ledger.used[purpose as usize])))
            .min(self.limit.saturating_sub(total))
            .min(own.allowed(purpose))
    }
}

impl Budget {
    pub fn set_terms(&self, terms: Terms) {
        lock(&self.memory.ledger).change(self.account, |account| account.terms = terms);
        self.memory.released.notify_waiters();
    }

    pub fn reserved(&self) -> usize {
        lock(&self.memory.ledger).accounts[self.account].total()
    }

    /// An empty lease.
    pub fn lease(&self, purpose: Purpose) -> Lease {
        Lease { memory: self.memory.clone(), account: self.account, purpose, bytes: 0 }
    }

    /// Waits for room for a message.
    pub async fn wait_for(&self, bytes: usize) -> Lease {
        struct Counted<'a>(&'a AtomicUsize);
        impl Drop for Counted<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Ordering::Relaxed);
            }
        }
        self.memory.waiting.fetch_add(1, Ordering::Relaxed);
        let (_counted, mut lease) = (Counted(&self.memory.waiting), self.lease(Purpose::Message));
        let _first = self.line.lock().await;
        loop {
            let released = self.memory.released.notified();
            if lease.resize(bytes) {
                return lease;
            }
            released.await;
        }
    }

    /// Refuses `what` for good if even the empty server has no room for it.
    pub fn check_fits(&self, what: &str, bytes: usize) -> Result<(), Status> {
        let ledger = lock(&self.memory.ledger);
        let Terms { guaranteed, limit } = ledger.accounts[self.account].terms;
        let others = ledger.accounts.iter().map(|it| it.terms.guaranteed).sum::<usize>() - guaranteed;
        let (most, remedy) = match (limit, self.memory.for_sessions().saturating_sub(others)) {
            (Some(limit), most) if limit < most => (limit, "this tenant's limit"),
            (_, most) if others > 0 => (most, "--max-memory, or lower --tenant-reserve"),
            (_, most) => (most, "--max-memory"),
        };
        if bytes <= most {
            return Ok(());
        }
        let [bytes, most] = [bytes, most].map(|bytes| ByteSize(bytes as u64));
        Err(Refusal::NeverFits.status(format_args!(
            "{what} needs {bytes}, and even when empty this server has {most} for it; ask for less, or raise {remedy}"
        )))
    }
}

impl Lease {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// How much it could grow by now.
    pub fn free(&self) -> usize {
        self.memory.free(&lock(&self.memory.ledger), self.account, self.purpose)
    }

    /// Makes the lease `bytes`, or leaves it as it is and says false.
    pub fn resize(&mut self, bytes: usize) -> bool {
        if bytes == self.bytes {
            return true;
        }
        let mut ledger = lock(&self.memory.ledger);
        if bytes > self.bytes && bytes - self.bytes > self.memory.free(&ledger, self.account, self.purpose) {
            return false;
        }
        let book = |used: &mut [usize]| {
            used[self.purpose as usize] = used[self.purpose as usize] - self.bytes + bytes;
        };
        book(&mut ledger.used);
        ledger.change(self.account, |account| book(&mut account.used));
        drop(ledger);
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
        let (more, free) = (bytes - self.bytes, self.free());
        let own = &lock(&self.memory.ledger).accounts[self.account];
        let (refusal, whose, limit) = match own.terms.limit {
            Some(limit) if more > own.allowed(self.purpose) => (Refusal::MaxTenantMemory, "tenant", limit),
            _ => (Refusal::MaxMemory, "server", self.memory.limit),
        };
        let [more, free, limit] = [more, free, limit].map(|it| ByteSize(it as u64));
        Err(refusal
            .status(format_args!("{what} needs {more}, and this {whose} has {free} of {limit} free for it")))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.resize(0);
    }
}

/// Room for a tenant's acquisitions. Only so many run at once, so only that many of the largest are leased.
pub(super) struct Workspaces {
    at_once: usize,
    /// How many sessions need each size.
    sizes: Mutex<(BTreeMap<usize, usize>, Lease)>,
}

impl Workspaces {
    pub fn new(memory: &Budget, at_once: usize) -> Self {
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
        let budget = memory.open_budget();
        assert!(budget.check_fits("it", 2800).is_ok());
        assert_eq!(Refusal::of(&budget.check_fits("it", 2801).unwrap_err()), Some(Refusal::NeverFits));
    }

    #[test]
    fn messages_take_turns_on_a_full_server() {
        let memory = Memory::new(3200);
        let mut sessions = memory.lease(Purpose::Session);
        assert!(sessions.resize(2800));
        let budget = memory.open_budget();
        let first = budget.wait_for(400).now_or_never().unwrap();
        let (mut second, mut third) = (Box::pin(budget.wait_for(300)), Box::pin(budget.wait_for(1)));
        assert!((&mut second).now_or_never().is_none() && (&mut third).now_or_never().is_none());
        assert_eq!(memory.waiting(), 2);
        drop(first);
        assert!((&mut third).now_or_never().is_none(), "the small one does not overtake");
        assert_eq!(second.now_or_never().unwrap().bytes(), 300);
        assert_eq!(third.now_or_never().unwrap().bytes(), 1);
        assert_eq!(memory.waiting(), 0);
    }

    fn tenants<const N: usize>(memory: &Arc<Memory>, limit: Option<usize>) -> [Budget; N] {
        let budgets = [(); N].map(|()| memory.open_budget());
        budgets.iter().for_each(|budget| budget.set_terms(Terms { guaranteed: 400, limit }));
        budgets
    }

    fn take_all(budget: &Budget, purpose: Purpose) -> Lease {
        let mut lease = budget.lease(purpose);
        while lease.resize(lease.bytes() + 10) {}
        lease
    }

    #[test]
    fn a_greedy_tenant_leaves_the_others_their_guarantee_and_room_for_queries_and_messages() {
        let memory = Memory::new(3200);
        let [greedy, second, third] = tenants(&memory, None);
        let held = [Purpose::Session, Purpose::Slack, Purpose::Query].map(|it| take_all(&greedy, it));
        assert_eq!(held.each_ref().map(Lease::bytes), [2000, 0, 200]);
        assert!(greedy.check_fits("it", 2000).is_ok() && greedy.check_fits("it", 2001).is_err());
        let sessions = [&second, &third].map(|budget| take_all(budget, Purpose::Session));
        assert_eq!(sessions.each_ref().map(Lease::bytes), [400, 400]);
        assert_eq!(second.lease(Purpose::Query).free(), 100);

        let _stalled = greedy.wait_for(300).now_or_never().unwrap();
        let mut behind = Box::pin(greedy.wait_for(300));
        assert!((&mut behind).now_or_never().is_none());
        let _passed = second.wait_for(200).now_or_never().unwrap();
        assert_eq!(third.lease(Purpose::Message).free(), 3600 - memory.reserved());
    }

    #[test]
    fn a_tenant_stops_at_its_own_limit_and_can_still_make_calls() {
        let memory = Memory::new(3200);
        let [budget] = tenants(&memory, Some(1000));
        let (mut sessions, queries) =
            (take_all(&budget, Purpose::Session), take_all(&budget, Purpose::Query));
        assert_eq!((sessions.bytes(), queries.bytes(), budget.reserved()), (1000, 250, 1250));
        assert_eq!(Refusal::of(&sessions.require("it", 1001).unwrap_err()), Some(Refusal::MaxTenantMemory));
        assert_eq!(Refusal::of(&budget.check_fits("it", 1001).unwrap_err()), Some(Refusal::NeverFits));
    }

    #[test]
    fn only_the_largest_workspaces_are_leased() {
        let memory = Memory::new(3200);
        let workspaces = Workspaces::new(&memory.open_budget(), 2);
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
