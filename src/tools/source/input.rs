//! A run of bytes: a file, a pipe, a member of an archive, or what one of those inflates to.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::growing::Growing;
use super::peek::{Peek, Stream};

/// The most of a pipe that is copied to a temporary file, and the most if it had to be inflated first.
const MAX_COPY_BYTES: u64 = 32 << 30;
const MAX_INFLATED_COPY_BYTES: u64 = 1 << 30;

/// Opens the bytes anew, from an offset on.
type Opener = dyn Fn(u64) -> io::Result<Stream> + Send + Sync;

/// Bytes that can be read more than once.
#[derive(Clone)]
pub(super) struct Stored {
    opener: Arc<Opener>,
    /// Unknown if they are compressed.
    pub length: Option<u64>,
    /// Opening at an offset does not mean reading up to it.
    seeks: bool,
}

impl Stored {
    /// `length` bytes that `open` gives a handle to.
    pub(super) fn new<R: Read + Seek + Send + 'static>(
        length: u64,
        open: impl Fn() -> io::Result<R> + Send + Sync + 'static,
    ) -> Self {
        let opener = move |offset: u64| {
            let mut handle = open()?;
            handle.seek(SeekFrom::Start(offset.min(length)))?;
            Ok(Box::new(handle) as Stream)
        };
        Self { opener: Arc::new(opener), length: Some(length), seeks: true }
    }

    /// `length` bytes that can only be read from their start.
    pub(super) fn sequential(
        length: Option<u64>,
        open: impl Fn() -> io::Result<Stream> + Send + Sync + 'static,
    ) -> Self {
        let opener = move |offset| {
            let mut stream = Peek::new(open()?);
            stream.skip(offset)?;
            Ok(Box::new(stream) as Stream)
        };
        Self { opener: Arc::new(opener), length, seeks: false }
    }

    /// The same bytes through a decoder.
    pub(super) fn decoded(self, decoder: impl Fn(Stream) -> Stream + Send + Sync + 'static) -> Self {
        Self::sequential(None, move || Ok(decoder(self.open_at(0)?)))
    }

    /// The `bytes` from `start` on, or as many of them as there are.
    pub(super) fn part(&self, start: u64, bytes: u64) -> Self {
        let whole = self.clone();
        let opener = move |offset: u64| {
            let rest = whole.open_at(start.saturating_add(offset))?.take(bytes.saturating_sub(offset));
            Ok(Box::new(rest) as Stream)
        };
        let length = self.length.map_or(bytes, |length| bytes.min(length.saturating_sub(start)));
        Self { opener: Arc::new(opener), length: Some(length), seeks: self.seeks }
    }

    pub(super) fn open_at(&self, offset: u64) -> io::Result<Stream> {
        (self.opener)(offset)
    }

    /// The length, even if it takes reading to the end.
    pub(super) fn measure(&self) -> io::Result<u64> {
        if let Some(length) = self.length {
            return Ok(length);
        }
        let mut stream = Peek::new(self.open_at(0)?);
        // Damage ends the bytes, and is reported when they are read for their samples.
        let _ = stream.skip(u64::MAX);
        Ok(stream.position())
    }

    /// A handle for the readers of archives.
    pub(super) fn cursor(&self) -> io::Result<impl Read + Seek + use<>> {
        Ok(Cursor { stored: self.clone(), start: 0, stream: Peek::new(self.open_at(0)?) })
    }
}

struct Cursor {
    stored: Stored,
    /// Where `stream` was opened.
    start: u64,
    stream: Peek,
}

impl Read for Cursor {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.read(buffer)
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let here = self.start.saturating_add(self.stream.position());
        let target = match to {
            SeekFrom::Start(target) => Some(target),
            SeekFrom::Current(step) => here.checked_add_signed(step),
            SeekFrom::End(step) => self.stored.measure()?.checked_add_signed(step),
        };
        let target = target.ok_or(io::ErrorKind::InvalidInput)?;
        if target == here || target > here && !self.stored.seeks {
            self.stream.skip(target - here)?;
        } else {
            (self.start, self.stream) = (target, Peek::new(self.stored.open_at(target)?));
        }
        Ok(target)
    }
}

/// An input whose kind is yet to be told.
pub(super) struct Input {
    /// Without the extension of any compression that was undone.
    pub name: PathBuf,
    pub stream: Peek,
    /// `None` for a pipe.
    pub stored: Option<Stored>,
    /// It comes out of a decoder, so it may be far larger than what was given.
    pub inflated: bool,
}

impl Input {
    pub(super) fn file(path: &Path) -> Result<Self> {
        let file = File::open(path)?;
        let (about, name) = (file.metadata()?, path.to_owned());
        ensure!(!about.is_dir(), "it is a folder; name a file in it");
        let stored = about.is_file().then(|| Stored::new(about.len(), move || File::open(&name)));
        Ok(Self { stored, ..Self::pipe(path.into(), file) })
    }

    /// A file that reads like a pipe if it is to be followed, until it has not grown for that long.
    pub(super) fn followed(path: &Path, follow: Option<Duration>) -> Result<Self> {
        match follow.filter(|_| path.is_file()) {
            Some(patience) => Ok(Self::pipe(path.into(), Growing::new(File::open(path)?, patience))),
            None => Self::file(path),
        }
    }

    pub(super) fn pipe(name: PathBuf, stream: impl Read + Send + 'static) -> Self {
        Self { name, stream: Peek::new(stream), stored: None, inflated: false }
    }

    pub(super) fn of(name: PathBuf, stored: Stored) -> io::Result<Self> {
        Ok(Self { name, stream: Peek::new(stored.open_at(0)?), stored: Some(stored), inflated: false })
    }

    pub(super) fn length(&self) -> Option<u64> {
        self.stored.as_ref()?.length
    }

    /// For a layout that cannot be read front to back. A pipe goes to a temporary file, so nothing may
    /// have been consumed.
    pub(super) fn into_stored(self) -> Result<Stored> {
        if let Some(stored) = self.stored {
            return Ok(stored);
        }
        let mut copy = tempfile::NamedTempFile::new().context("it needs a temporary file; set TMPDIR")?;
        let most = if self.inflated { MAX_INFLATED_COPY_BYTES } else { MAX_COPY_BYTES };
        let length = io::copy(&mut self.stream.take(most + 1), &mut copy)
            .context("cannot copy it to a temporary file")?;
        ensure!(
            length <= most,
            "it needs a temporary file of over {} GiB; save it to a file, and name that",
            most >> 30
        );
        Ok(Stored::new(length, move || copy.reopen()))
    }
}
