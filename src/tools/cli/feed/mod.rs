//! Numbered chunks of samples from a source: read ahead, paced, counted, and ended by Ctrl-C.

mod reader;

use indicatif::ProgressBar;
use reader::{Item, Queue};
use tokio_util::sync::CancellationToken;

use super::advice::Excerpt;
use super::progress::warn_above;
use crate::network::client::{Chunk, Samples};
use crate::tools::plot::Waterfall;
use crate::tools::source::Event;
use crate::{InputStats, SampleFormat};

/// Only this many gaps get a warning each.
const ANNOUNCED_GAPS: u64 = 20;
const CHUNK_BYTES: usize = 256 << 10;
const PACED_CHUNKS_PER_SECOND: f64 = 100.0;

/// How a source is to be read.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub format: SampleFormat,
    pub antennas: usize,
    pub chunk_samples: usize,
    /// Hand samples on no faster than this.
    pub pace_hz: Option<f64>,
    /// For a source that cannot wait: how much to hold before dropping samples.
    pub live_buffer_bytes: Option<usize>,
}

impl Plan {
    /// Unpaced and lossless, in chunks that fit a core's cache.
    pub(super) fn new(format: SampleFormat, antennas: usize) -> Self {
        Self {
            format,
            antennas,
            chunk_samples: CHUNK_BYTES / format.bytes_per_sample() / antennas,
            pace_hz: None,
            live_buffer_bytes: None,
        }
    }

    fn frame_bytes(&self) -> usize {
        self.format.bytes_per_sample() * self.antennas
    }

    /// The same in real time.
    pub(super) fn paced(self, rate_hz: f64) -> Self {
        let chunk_samples = ((rate_hz / PACED_CHUNKS_PER_SECOND) as usize).clamp(1, self.chunk_samples);
        Self { chunk_samples, pace_hz: Some(rate_hz), ..self }
    }
}

pub(super) struct Feed {
    queue: Queue,
    plan: Plan,
    stop: CancellationToken,
    progress: ProgressBar,
    /// What has been handed out.
    pub stats: InputStats,
    pub excerpt: Excerpt,
    /// If there is one, it is shown every sample.
    pub waterfall: Option<Waterfall>,
    /// What ended the source early.
    pub failure: Option<anyhow::Error>,
}

impl Feed {
    /// Starts calling `read` on a thread of its own, until the source ends or `stop` is cancelled.
    pub(super) fn start(
        plan: Plan,
        read: impl FnMut(&mut [u8]) -> anyhow::Result<Event> + Send + 'static,
        stop: CancellationToken,
        progress: ProgressBar,
    ) -> std::io::Result<Self> {
        let (queue, stats, excerpt) = (reader::spawn(plan, read)?, InputStats::default(), Excerpt::default());
        Ok(Self { queue, plan, stop, progress, stats, excerpt, waterfall: None, failure: None })
    }

    fn count(&mut self, chunk: &Chunk) {
        let stats = &mut self.stats;
        let missing = chunk.sample_index - stats.next_sample_index;
        if missing > 0 {
            stats.gaps += 1;
            stats.missing_samples += missing;
            if stats.gaps <= ANNOUNCED_GAPS {
                let more = if stats.gaps == ANNOUNCED_GAPS { "; further gaps are only counted" } else { "" };
                let from = stats.next_sample_index;
                warn_above(
                    &self.progress,
                    &format!("gap: {missing} samples are missing from sample {from} on{more}"),
                );
            }
        }
        stats.next_sample_index =
            chunk.sample_index.saturating_add((chunk.bytes.len() / self.plan.frame_bytes()) as u64);
        stats.samples += stats.next_sample_index - chunk.sample_index;
        self.excerpt.add(&chunk.bytes, self.plan.format);
        self.waterfall.iter_mut().for_each(|it| it.add(chunk.sample_index, &chunk.bytes));
        self.progress.set_position(stats.samples);
    }
}

impl Samples for Feed {
    async fn next(&mut self) -> Option<Chunk> {
        loop {
            let item = tokio::select! {
                biased;
                () = self.stop.cancelled() => {
                    self.queue.close();
                    self.queue.next().await
                }
                item = self.queue.next() => item,
            };
            match item? {
                Item::Chunk(chunk) => {
                    self.count(&chunk);
                    return Some(chunk);
                }
                Item::Warning(text) => warn_above(&self.progress, &text),
                Item::Misread(text) => {
                    warn_above(&self.progress, &text);
                    self.excerpt.note_misread(text);
                }
                Item::Failure(error) => self.failure = Some(error),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CHUNK: usize = 1000;

    /// A feed of 100 chunks, each filled with its number, and a channel that closes once all are read.
    fn counting(live_buffer_bytes: Option<usize>) -> (Feed, std::sync::mpsc::Receiver<()>) {
        let plan = Plan { chunk_samples: CHUNK, live_buffer_bytes, ..Plan::new(SampleFormat::Ru8, 1) };
        let (mut numbers, (reading, done)) = (0..100, std::sync::mpsc::channel());
        let read = move |buffer: &mut [u8]| {
            let _held = &reading;
            let number = numbers.next().inspect(|&number| buffer.fill(number));
            Ok(number.map_or(Event::End, |_| Event::Data(CHUNK)))
        };
        (Feed::start(plan, read, CancellationToken::new(), ProgressBar::hidden()).unwrap(), done)
    }

    async fn drain(feed: &mut Feed) {
        while let Some(chunk) = feed.next().await {
            assert!(chunk.bytes.iter().all(|&byte| u64::from(byte) == chunk.sample_index / CHUNK as u64));
        }
    }

    #[tokio::test]
    async fn a_file_waits_for_its_consumer() {
        let (mut feed, _) = counting(None);
        std::thread::sleep(std::time::Duration::from_millis(20));
        drain(&mut feed).await;
        assert_eq!((feed.stats.samples, feed.stats.gaps), (100_000, 0));
    }

    #[tokio::test]
    async fn a_live_source_fills_its_buffer_then_drops_and_marks_the_gap() {
        let (mut feed, done) = counting(Some(10 * CHUNK));
        done.recv().unwrap_err();
        drain(&mut feed).await;
        assert!((8_000..=10_000).contains(&feed.stats.samples));
        assert_eq!((feed.stats.gaps, feed.stats.samples + feed.stats.missing_samples), (1, 100_000));
    }
}
