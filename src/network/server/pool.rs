//! The compute threads, shared between sessions by start-time fair queuing: of the turns that are
//! waiting, that of the session with the least recent use of the threads goes first.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use cpu_time::ThreadTime;
use tokio::sync::oneshot;
use tonic::Status;

use super::lock;
use crate::SessionConfig;

/// An acquisition's time grows with the samples that it holds and the carriers that it tries. Past
/// this product of a session's memory and its search's reach, it outlasts a turn many times over.
const PONDEROUS_BYTES: f64 = (8 << 20) as f64;

/// How much unused time a session can save up. Without it, one dear turn would have a light session
/// wait until every other had used as much.
const CREDIT: Duration = Duration::from_millis(20);

/// A turn cannot stop inside an acquisition. Sessions whose acquisitions are long have threads of
/// their own, which the operating system can interrupt for the others.
pub(super) struct Pools {
    brisk: Pool,
    ponderous: Pool,
}

impl Pools {
    pub fn new(threads: Option<NonZeroUsize>) -> Result<Self, rayon::ThreadPoolBuildError> {
        Ok(Self { brisk: Pool::new("brisk", threads)?, ponderous: Pool::new("ponderous", threads)? })
    }

    pub fn suiting(&self, config: &SessionConfig) -> &Pool {
        let chip_rate = config.front_end.map_or(1.0, |front_end| front_end.chip_rate_hz);
        let reaches =
            config.users.iter().map(|user| user.max_carrier_offset_hz * user.code.chips().len() as f64);
        let symbol_rates = reaches.fold(0.0, f64::max) / chip_rate;
        let long = config.memory_bytes() as f64 * (1.0 + symbol_rates) > PONDEROUS_BYTES;
        if long { &self.ponderous } else { &self.brisk }
    }
}

pub(super) struct Pool {
    threads: rayon::ThreadPool,
    queue: Arc<Mutex<Queue>>,
}

/// A session's use of the threads, on the queue's clock.
#[derive(Default)]
pub(super) struct Account(Duration);

#[derive(Default)]
struct Queue {
    /// By their sessions' accounts, then by arrival.
    waiting: BTreeMap<(Duration, u64), Box<dyn FnOnce() + Send>>,
    arrivals: u64,
    /// The account of the latest turn to start. A session that was quiet joins `CREDIT` before it.
    clock: Duration,
}

impl Pool {
    fn new(name: &'static str, threads: Option<NonZeroUsize>) -> Result<Self, rayon::ThreadPoolBuildError> {
        let threads = rayon::ThreadPoolBuilder::new()
            .num_threads(threads.map_or(0, NonZeroUsize::get))
            .thread_name(move |index| format!("{name}-{index}"))
            // A thread that waits for one session's users takes up other turns, on the same stack.
            .stack_size(16 << 20)
            .build()?;
        Ok(Self { threads, queue: Arc::new(Mutex::new(Queue { clock: CREDIT, ..Queue::default() })) })
    }

    /// Runs `work` when its turn comes. A panic in it is this caller's error and no one else's.
    pub async fn run<T: Send + 'static>(
        &self,
        account: &mut Account,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Status> {
        let (sender, receiver) = oneshot::channel();
        let job = move || {
            // CPU time, so that a session does not pay for its thread being preempted.
            let start = ThreadTime::now();
            if !sender.is_closed()
                && let Ok(value) = catch_unwind(AssertUnwindSafe(work))
            {
                sender.send((value, start.elapsed())).ok();
            }
        };
        {
            let mut queue = lock(&self.queue);
            account.0 = account.0.max(queue.clock - CREDIT);
            queue.arrivals += 1;
            let place = (account.0, queue.arrivals);
            queue.waiting.insert(place, Box::new(job));
        }
        let queue = self.queue.clone();
        self.threads.spawn(move || {
            let next = lock(&queue).pop();
            next.into_iter().for_each(|job| job());
        });
        let (value, spent) = receiver.await.map_err(|_| {
            Status::internal("this session's pipeline failed; the server's log has the cause")
        })?;
        account.0 += spent;
        Ok(value)
    }
}

impl Queue {
    fn pop(&mut self) -> Option<Box<dyn FnOnce() + Send>> {
        let ((account, _), job) = self.waiting.pop_first()?;
        self.clock = self.clock.max(account);
        Some(job)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_light_session_overtakes_a_heavy_one() {
        let pool = Pool::new("test", NonZeroUsize::new(1)).unwrap();
        let order = Arc::new(Mutex::new(Vec::new()));
        let note = |name| {
            let order = order.clone();
            move || lock(&order).push(name)
        };
        let (release, blocked) = std::sync::mpsc::channel();
        let [mut first, mut heavy, mut light] =
            [0, 60, 1].map(|seconds| Account(Duration::from_secs(seconds)));
        tokio::try_join!(
            pool.run(&mut first, move || blocked.recv().unwrap()),
            pool.run(&mut heavy, note("heavy")),
            pool.run(&mut light, note("light")),
            async { release.send(()).map_err(|_| Status::internal("")) },
        )
        .unwrap();
        assert_eq!(*lock(&order), ["light", "heavy"]);
    }
}
