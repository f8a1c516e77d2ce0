//! The thread that reads a source. It waits for a file's consumer, and never for a radio's.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::mpsc;

use super::Plan;
use crate::network::client::Chunk;
use crate::tools::source::Event;

/// What a queued chunk costs besides its samples.
const CHUNK_OVERHEAD: usize = 128;

pub(super) enum Item {
    Chunk(Chunk),
    Warning(String),
    Misread(String),
    Failure(anyhow::Error),
}

/// The consumer's end of the reader's queue.
pub(super) struct Queue {
    items: mpsc::Receiver<Item>,
    held_bytes: Arc<AtomicUsize>,
}

impl Queue {
    pub(super) async fn next(&mut self) -> Option<Item> {
        let item = self.items.recv().await;
        if let Some(Item::Chunk(chunk)) = &item {
            self.held_bytes.fetch_sub(chunk.bytes.len() + CHUNK_OVERHEAD, Ordering::Relaxed);
        }
        item
    }

    /// Stops the reader. What it has queued can still be taken.
    pub(super) fn close(&mut self) {
        self.items.close();
    }
}

/// Bytes that start on a page. Some processors copy from the page cache several times slower to
/// where the allocator would put them, 16 bytes into one.
#[derive(Default)]
struct Buffer {
    bytes: Vec<u8>,
    start: usize,
}

impl Buffer {
    fn new(length: usize) -> Self {
        const PAGE: usize = 4096;
        let mut bytes = vec![0; length + PAGE];
        let start = bytes.as_ptr().addr().wrapping_neg() % PAGE;
        bytes.truncate(start + length);
        Self { bytes, start }
    }

    fn space(&mut self) -> &mut [u8] {
        &mut self.bytes[self.start..]
    }
}

/// A read buffer that goes back to the reader once its samples have been used.
struct Lent {
    buffer: Buffer,
    home: std::sync::mpsc::Sender<Buffer>,
}

impl AsRef<[u8]> for Lent {
    fn as_ref(&self) -> &[u8] {
        &self.buffer.bytes[self.buffer.start..]
    }
}

impl Drop for Lent {
    fn drop(&mut self) {
        // It fails only when the reader has ended.
        let _ = self.home.send(std::mem::take(&mut self.buffer));
    }
}

pub(super) fn spawn(
    plan: Plan,
    read: impl FnMut(&mut [u8]) -> anyhow::Result<Event> + Send + 'static,
) -> std::io::Result<Queue> {
    let depth = plan.live_buffer_bytes.map_or(4, |bytes| bytes / CHUNK_OVERHEAD + 64);
    let (items, receiver) = mpsc::channel(depth);
    let held_bytes = Arc::new(AtomicUsize::new(0));
    let reader = Reader { plan, items, held_bytes: held_bytes.clone(), next_index: 0, dropping: false };
    std::thread::Builder::new().name("reader".into()).spawn(move || reader.run(read))?;
    Ok(Queue { items: receiver, held_bytes })
}

struct Reader {
    plan: Plan,
    items: mpsc::Sender<Item>,
    held_bytes: Arc<AtomicUsize>,
    next_index: u64,
    dropping: bool,
}

impl Reader {
    fn run(mut self, mut read: impl FnMut(&mut [u8]) -> anyhow::Result<Event>) {
        let sample_bytes = self.plan.frame_bytes();
        let new_buffer = |plan: &Plan| Buffer::new(plan.chunk_samples * sample_bytes);
        let (home, returned) = std::sync::mpsc::channel();
        let (mut buffer, started) = (new_buffer(&self.plan), Instant::now());
        while !self.items.is_closed() {
            match read(buffer.space()) {
                Ok(Event::Data(length)) => {
                    let sample_index = self.next_index;
                    self.next_index = sample_index.saturating_add((length / sample_bytes) as u64);
                    self.pace(started);
                    if !self.has_room(length) {
                        continue;
                    }
                    // A short read is copied, so that it does not tie up a whole buffer.
                    let bytes = if length < buffer.space().len() {
                        Bytes::copy_from_slice(&buffer.space()[..length])
                    } else {
                        let spare = returned.try_recv().unwrap_or_else(|_| new_buffer(&self.plan));
                        Bytes::from_owner(Lent {
                            buffer: std::mem::replace(&mut buffer, spare),
                            home: home.clone(),
                        })
                    };
                    self.send_chunk(Chunk { sample_index, bytes });
                }
                Ok(Event::Gap(samples)) => self.next_index = self.next_index.saturating_add(samples),
                Ok(Event::Date(_)) => {}
                Ok(Event::Warning(text)) => self.send(Item::Warning(text)),
                Ok(Event::Misread(text)) => self.send(Item::Misread(text)),
                // The empty chunk reveals a gap at the very end.
                Ok(Event::End) => {
                    return self.send_chunk(Chunk { sample_index: self.next_index, bytes: Bytes::new() });
                }
                Err(error) => return self.send(Item::Failure(error)),
            }
        }
    }

    /// Waits until the samples read so far would have arrived.
    fn pace(&self, started: Instant) {
        if let Some(rate) = self.plan.pace_hz {
            let due = Duration::try_from_secs_f64(self.next_index as f64 / rate).unwrap_or(Duration::MAX);
            std::thread::sleep(due.saturating_sub(started.elapsed()));
        }
    }

    /// A full buffer must empty by half before it takes more: one long gap costs less than many short ones.
    fn has_room(&mut self, length: usize) -> bool {
        let Some(bound) = self.plan.live_buffer_bytes else { return true };
        let held = self.held_bytes.load(Ordering::Relaxed);
        self.dropping = if self.dropping { held > bound / 2 } else { held > 0 && held + length > bound };
        !self.dropping
    }

    fn send_chunk(&self, chunk: Chunk) {
        self.held_bytes.fetch_add(chunk.bytes.len() + CHUNK_OVERHEAD, Ordering::Relaxed);
        self.send(Item::Chunk(chunk));
    }

    /// A closed queue ends the loop in `run`; a live source's warnings are dropped with its samples.
    fn send(&self, item: Item) {
        if self.plan.live_buffer_bytes.is_some() && matches!(item, Item::Warning(_)) {
            let _ = self.items.try_send(item);
        } else {
            let _ = self.items.blocking_send(item);
        }
    }
}
