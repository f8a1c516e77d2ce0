//! The compute threads, and each session's access to them.
//!
//! Sessions whose acquisitions are short share one set of threads. A session whose acquisitions are
//! long has threads of its own, so that it can pause inside one and give its slot to another.

use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use cpu_time::ThreadTime;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::oneshot;
use tonic::Status;

use super::fair::{Account, FairQueue, Slot};
use super::memory::{Lease, Purpose};
use super::refusal::Refusal;
use super::sync::lock;
use super::tenants::Tenant;
use crate::settings::config::SessionConfig;

/// An acquisition's time grows with the samples that it holds and the carriers that it tries. Past
/// this product of a session's memory and its search's reach, it outlasts a turn many times over.
const LONG_BYTES: f64 = (8 << 20) as f64;
/// How long a turn runs before it pauses for those that wait.
const QUANTUM: Duration = Duration::from_millis(5);
/// A shared thread that waits for one session's users takes up other turns, on the same stack.
const SHARED_STACK_BYTES: usize = 16 << 20;
/// What a session's own thread touches of its stack, and keeps in the allocator's caches.
const THREAD_BYTES: usize = 256 << 10;

pub(super) struct Pools {
    threads: usize,
    shared: Arc<ThreadPool>,
    short: Arc<FairQueue>,
    long: Arc<FairQueue>,
}

impl Pools {
    pub fn new(threads: Option<NonZeroUsize>) -> Result<Self, rayon::ThreadPoolBuildError> {
        let shared = ThreadPoolBuilder::new()
            .num_threads(threads.map_or(0, NonZeroUsize::get))
            .thread_name(|index| format!("compute-{index}"))
            .stack_size(SHARED_STACK_BYTES)
            .build()?;
        let threads = shared.current_num_threads();
        let (short, long) = (FairQueue::new(threads), FairQueue::new(threads));
        Ok(Self { threads, shared: shared.into(), short, long })
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// What one turn of this session can need while its users acquire.
    pub fn workspace_bytes(&self, config: &SessionConfig) -> usize {
        config.workspace_bytes(self.threads)
    }

    /// What the session's own threads take, if it gets any.
    pub fn thread_bytes(&self, config: &SessionConfig, tenant: &Tenant) -> usize {
        if needs_own_threads(config, tenant) { self.own_threads(config, tenant) * THREAD_BYTES } else { 0 }
    }

    /// The threads that suit this configuration.
    pub fn crew(&self, config: &SessionConfig, tenant: &Tenant) -> Result<Crew, Status> {
        if needs_own_threads(config, tenant) {
            return self.own_crew(config, tenant);
        }
        Ok(Crew { threads: self.shared.clone(), queue: self.short.clone(), pause_bytes: None })
    }

    /// Threads for work that may pause.
    pub fn own_crew(&self, config: &SessionConfig, tenant: &Tenant) -> Result<Crew, Status> {
        let builder = ThreadPoolBuilder::new().num_threads(self.own_threads(config, tenant));
        let threads = builder.thread_name(|index| format!("session-{index}")).build().map_err(|error| {
            Refusal::MaxSessions.status(format_args!("cannot start a thread ({error}); try again later"))
        })?;
        let pause_bytes = Some(self.workspace_bytes(config));
        Ok(Crew { threads: threads.into(), queue: self.long.clone(), pause_bytes })
    }

    /// A turn is charged for its first thread's time, so under a limit on cores it gets no second.
    fn own_threads(&self, config: &SessionConfig, tenant: &Tenant) -> usize {
        if tenant.compute.is_limited() { 1 } else { config.users.len().min(self.threads) }
    }
}

fn needs_own_threads(config: &SessionConfig, tenant: &Tenant) -> bool {
    let chip_rate = config.front_end.map_or(1.0, |front_end| front_end.chip_rate_hz);
    let reaches = config.users.iter().map(|user| user.max_carrier_offset_hz * user.code.chips().len() as f64);
    let symbol_rates = reaches.fold(0.0, f64::max) / chip_rate;
    tenant.compute.is_limited() || config.memory_bytes() as f64 * (1.0 + symbol_rates) > LONG_BYTES
}

/// Where turns run, and where they wait for their slot.
#[derive(Clone)]
pub(super) struct Crew {
    threads: Arc<ThreadPool>,
    queue: Arc<FairQueue>,
    /// What a paused turn holds. `None` on shared threads, which must not block.
    pause_bytes: Option<usize>,
}

/// Runs one session's turns. Dropping it cancels the one in progress.
pub(super) struct Worker {
    crew: Crew,
    checkpoint: Checkpoint,
    tenant: Arc<Tenant>,
}

/// Whether the work is cancelled, and its state on the threads.
#[derive(Clone)]
pub(super) struct Checkpoint(Arc<(AtomicBool, Mutex<Shift>)>);

struct Shift {
    tenant: Arc<Tenant>,
    account: Account,
    /// The present turn's slot, and since when it has had it.
    running: Option<(Crew, Slot, Instant)>,
    paused: Lease,
}

impl Shift {
    fn charge(&mut self, crew: &Crew, time: Duration) {
        crew.queue.charge(&mut self.account, time);
        self.tenant.compute.charge(time, Instant::now());
    }
}

impl Worker {
    pub fn new(crew: Crew, tenant: &Arc<Tenant>) -> Self {
        let (account, paused) = (Account::new(&tenant.name), tenant.memory.lease(Purpose::Pause));
        let shift = Shift { tenant: tenant.clone(), account, running: None, paused };
        Self { crew, checkpoint: Checkpoint(Arc::new((false.into(), shift.into()))), tenant: tenant.clone() }
    }

    pub fn checkpoint(&self) -> Checkpoint {
        self.checkpoint.clone()
    }

    /// Has the turn in progress give up at its next checkpoint, and no later one start.
    pub fn cancel(&self) {
        self.checkpoint.0.0.store(true, Ordering::Relaxed);
    }

    /// Moves the later turns to other threads.
    pub fn transfer(&mut self, crew: Crew) {
        if crew.pause_bytes.is_some() != self.crew.pause_bytes.is_some() {
            // Each queue has its own clock.
            lock(&self.checkpoint.0.1).account = Account::new(&self.tenant.name);
        }
        self.crew = crew;
    }

    /// Runs `work` when its turn comes. A panic in it is this caller's error and no one else's.
    pub async fn run<T: Send + 'static>(
        &mut self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Status> {
        while let Some(delay) = self.tenant.compute.delay(Instant::now()) {
            tokio::time::sleep(delay).await;
        }
        let (sender, receiver) = oneshot::channel();
        let (crew, checkpoint) = (self.crew.clone(), self.checkpoint());
        let start = move |slot| {
            crew.threads.clone().spawn(move || {
                let (value, _slot) = checkpoint.turn(crew, slot, work);
                value.and_then(|value| sender.send(value).ok());
            })
        };
        self.crew.queue.join(&mut lock(&self.checkpoint.0.1).account, start);
        let failed = |_| Status::internal("this session's pipeline failed; the server's log has the cause");
        receiver.await.map_err(failed)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.cancel();
    }
}

impl Checkpoint {
    /// Lets the turns that are due go first, and says whether to give up.
    pub fn pass(&self) -> bool {
        // A turn's other threads pause on this lock.
        let shift = &mut *lock(&self.0.1);
        let due = |(crew, _, since): &mut (Crew, Slot, Instant)| {
            let holds = crew.pause_bytes.filter(|_| since.elapsed() >= QUANTUM && crew.queue.is_contended());
            holds.is_some_and(|bytes| shift.paused.resize(bytes))
        };
        if let Some((crew, slot, since)) = shift.running.take_if(due) {
            shift.charge(&crew, since.elapsed());
            let (sender, receiver) = mpsc::channel();
            crew.queue.join(&mut shift.account, move |slot| drop(sender.send(slot)));
            drop(slot);
            shift.running = receiver.recv().ok().map(|slot| (crew, slot, Instant::now()));
        }
        self.is_cancelled()
    }

    /// Whether another turn waits for the present one's slot.
    pub fn is_awaited(&self) -> bool {
        lock(&self.0.1).running.as_ref().is_some_and(|(crew, ..)| crew.queue.is_contended())
    }

    fn is_cancelled(&self) -> bool {
        self.0.0.load(Ordering::Relaxed)
    }

    /// Does the work unless it is cancelled, and charges for it.
    fn turn<T>(&self, crew: Crew, slot: Slot, work: impl FnOnce() -> T) -> (Option<T>, Option<Slot>) {
        // CPU time, so that a session does not pay for its thread being preempted.
        let start = ThreadTime::now();
        lock(&self.0.1).running = Some((crew, slot, Instant::now()));
        let value = (!self.is_cancelled()).then(|| catch_unwind(AssertUnwindSafe(work)).ok()).flatten();
        let shift = &mut *lock(&self.0.1);
        shift.paused.resize(0);
        let slot = shift.running.take().map(|(crew, slot, since)| {
            shift.charge(&crew, start.elapsed().min(since.elapsed()));
            slot
        });
        (value, slot)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::network::server::{Settings, Shared};
    use crate::settings::code::Code;
    use crate::settings::config::UserConfig;

    #[tokio::test]
    async fn a_long_turn_pauses_for_another_and_stops_when_cancelled() {
        let shared =
            Shared::new(&Settings { threads: NonZeroUsize::new(1), ..Settings::ephemeral() }).unwrap();
        let tenant = shared.tenants.get(&"".into());
        let config = SessionConfig::new(vec![UserConfig::new(Code::named("gps-ca:1").unwrap())]);
        let [mut endless, mut other] =
            [(); 2].map(|()| Worker::new(shared.pools.own_crew(&config, &tenant).unwrap(), &tenant));
        let (checkpoint, (stopped, has_stopped)) = (endless.checkpoint(), oneshot::channel());
        let search = move || {
            while !checkpoint.pass() {}
            stopped.send(())
        };
        let held = shared.memory.clone();
        tokio::select! {
            biased;
            _ = endless.run(search) => panic!("it was not cancelled"),
            paused = other.run(move || held.reserved()) => assert_eq!(paused.unwrap(), config.workspace_bytes(1)),
        }
        drop(endless);
        has_stopped.await.unwrap();
    }
}
