//! Keeping a network source going through stalls and restarts.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::{Event, Reader};
use crate::tools::values::seconds;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// How long to wait for a network source.
#[derive(Clone, Copy, Debug, clap::Args)]
pub(super) struct Patience {
    /// Connect again when a network source has sent nothing for this long
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds)]
    pub stall_timeout: Duration,
    /// End the input when a network source has sent nothing for this long [default: never]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub source_timeout: Option<Duration>,
}

/// A protocol that carries samples. Any error means that the connection is of no more use.
pub(super) trait Link: Send {
    /// Drops the connection, if any, and makes a new one.
    fn connect(&mut self, timeout: Duration) -> Result<()>;

    /// The next event other than `End`, or `None` if the time ran out.
    fn receive(&mut self, buffer: &mut [u8], timeout: Duration) -> Result<Option<Event>>;

    /// How many samples an outage of this length lost, if time can tell.
    fn lost_in(&self, outage: Duration) -> Option<u64>;
}

/// Reads a link, and connects again with back-off whenever it breaks or stalls.
pub(super) struct Reconnecting<L> {
    link: L,
    patience: Patience,
    connected: bool,
    started: Instant,
    last_data: Option<Instant>,
    /// The least time from one attempt to the next, during an outage.
    pause: Option<Duration>,
    /// The first bytes after an outage, which wait until its gap has been reported.
    held: Vec<u8>,
}

impl<L: Link> Reconnecting<L> {
    pub(super) fn new(link: L, connected: bool, patience: Patience) -> Self {
        let (started, held) = (Instant::now(), Vec::new());
        Self { link, patience, connected, started, last_data: None, pause: None, held }
    }

    /// The time left until the source is given up.
    fn time_left(&self) -> Duration {
        let silent = self.last_data.unwrap_or(self.started).elapsed();
        self.patience.source_timeout.map_or(Duration::MAX, |limit| limit.saturating_sub(silent))
    }

    fn attempt(&mut self, buffer: &mut [u8]) -> Result<Option<Event>> {
        // Never zero, and long enough to collect what arrived while the caller was busy.
        let timeout = self.patience.stall_timeout.min(self.time_left().max(FIRST_PAUSE));
        if !self.connected {
            self.link.connect(timeout)?;
            self.connected = true;
        }
        self.link.receive(buffer, timeout)
    }

    fn deliver(&mut self, data: &[u8]) -> Event {
        let previous = self.last_data.replace(Instant::now());
        match self.pause.take().and(previous).and_then(|since| self.link.lost_in(since.elapsed())) {
            Some(lost) => {
                self.held = data.into();
                Event::Gap(lost)
            }
            None => Event::Data(data.len()),
        }
    }
}

impl<L: Link> Reader for Reconnecting<L> {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        if !self.held.is_empty() {
            let bytes = self.held.len().min(buffer.len());
            buffer[..bytes].copy_from_slice(self.held.drain(..bytes).as_slice());
            return Ok(Event::Data(bytes));
        }
        loop {
            let began = Instant::now();
            let problem = match self.attempt(buffer) {
                Ok(Some(Event::Data(bytes))) => return Ok(self.deliver(&buffer[..bytes])),
                Ok(Some(event)) => return Ok(event),
                Ok(None) => "it is connected but sends nothing".into(),
                Err(error) => format!("{error:#}"),
            };
            self.connected = false;
            match (self.time_left().is_zero(), self.last_data, self.pause) {
                (true, None, _) => bail!("no sample came within --source-timeout: {problem}"),
                (true, Some(_), _) => return Ok(Event::End),
                (false, _, None) => {
                    self.pause = Some(FIRST_PAUSE);
                    return Ok(Event::Warning(format!("{problem}; trying again")));
                }
                (false, _, Some(pause)) => {
                    // Time spent listening counts, so a sender that works in bursts is not missed.
                    thread::sleep(pause.saturating_sub(began.elapsed()).min(self.time_left()));
                    self.pause = Some(LONGEST_PAUSE.min(pause * 2));
                }
            }
        }
    }
}
