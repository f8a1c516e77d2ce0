//! The network threads. A connection stays on one of them, with its calls.
//!
//! In a runtime whose threads share their tasks, the idle ones wake for each of a fast stream's packets, and
//! pass its tasks and buffers from core to core.

use std::io;
use std::num::NonZeroUsize;

use tokio::runtime::{Builder, Handle, Runtime};

/// There is one for each core, up to this many, since each holds several file descriptors.
const MOST_THREADS: usize = 16;

/// Dropping it ends every task on them.
pub(in crate::network::server) struct Threads(Vec<Runtime>);

impl Threads {
    pub fn start() -> io::Result<Self> {
        Self::with_count(std::thread::available_parallelism().map_or(1, NonZeroUsize::get).min(MOST_THREADS))
    }

    fn with_count(count: usize) -> io::Result<Self> {
        let mut threads = Self(Vec::new());
        for index in 0..count {
            let mut builder = Builder::new_multi_thread();
            threads.0.push(
                builder.worker_threads(1).thread_name(format!("network-{index}")).enable_all().build()?,
            );
        }
        Ok(threads)
    }

    /// The one with the fewest connections and calls.
    pub fn least_busy(&self) -> &Handle {
        let least = self.0.iter().min_by_key(|runtime| runtime.metrics().num_alive_tasks());
        least.expect("there is at least one").handle()
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        // A runtime's own drop blocks, which async code may not do.
        self.0.drain(..).for_each(Runtime::shutdown_background);
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::mpsc;

    use super::*;

    #[tokio::test]
    async fn tasks_are_spread_evenly_and_end_with_the_threads() {
        let (threads, (sender, mut receiver)) = (Threads::with_count(2).unwrap(), mpsc::unbounded_channel());
        let mut names = Vec::new();
        for _ in 0..4 {
            let sender = sender.clone();
            threads.least_busy().spawn(async move {
                sender.send(std::thread::current().name().unwrap().to_owned()).unwrap();
                sender.closed().await;
            });
            names.extend(receiver.recv().await);
        }
        assert_eq!(names, ["network-0", "network-1", "network-0", "network-1"]);
        drop((threads, sender));
        assert_eq!(receiver.recv().await, None);
    }
}
