//! A file that a recorder is still writing.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::PathBuf;
use std::time::{Duration, Instant};

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Waits at the file's end, until it has not grown for as long as `patience`.
pub(super) struct Growing {
    file: File,
    patience: Duration,
}

impl Growing {
    pub(super) fn new(file: File, patience: Duration) -> Self {
        Self { file, patience }
    }
}

impl Read for Growing {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let started = Instant::now();
        loop {
            let bytes = self.file.read(buffer)?;
            if bytes > 0 || buffer.is_empty() {
                return Ok(bytes);
            }
            if self.file.metadata()?.len() < self.file.stream_position()? {
                return Err(io::Error::other("it shrank, as when its recorder starts again; open it anew"));
            }
            if started.elapsed() >= self.patience {
                // Whoever asks again need not wait again.
                self.patience = Duration::ZERO;
                return Ok(0);
            }
            std::thread::sleep(POLL_INTERVAL);
        }
    }
}

/// The present size of the regular files among these.
pub(super) fn bytes(files: &[PathBuf]) -> u64 {
    files.iter().filter_map(|path| path.metadata().ok()).filter(|it| it.is_file()).map(|it| it.len()).sum()
}
