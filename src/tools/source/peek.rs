//! Looking ahead in an input that cannot seek.

use std::io::{self, BufRead, Read};

const BUFFER_BYTES: usize = 32 << 10;

pub(super) type Stream = Box<dyn Read + Send>;

/// A reader that shows bytes before they are consumed, and counts the consumed ones.
pub(super) struct Peek {
    inner: Stream,
    ahead: io::Cursor<Vec<u8>>,
    /// What ended the look ahead. It comes after the bytes that were read before it.
    failure: Option<io::Error>,
    position: u64,
}

impl Peek {
    pub(super) fn new(inner: impl Read + Send + 'static) -> Self {
        Self { inner: Box::new(inner), ahead: io::Cursor::default(), failure: None, position: 0 }
    }

    fn ahead(&self) -> &[u8] {
        &self.ahead.get_ref()[self.ahead.position() as usize..]
    }

    /// The next `count` bytes, or fewer at the end.
    pub(super) fn peek(&mut self, count: usize) -> io::Result<&[u8]> {
        let missing = count.saturating_sub(self.ahead().len());
        if missing > 0 && self.failure.is_none() {
            self.ahead = io::Cursor::new(self.ahead().into());
            self.failure = self.inner.by_ref().take(missing as u64).read_to_end(self.ahead.get_mut()).err();
        }
        let available = self.ahead().len();
        self.failure.take_if(|_| available == 0).map_or(Ok(&self.ahead()[..count.min(available)]), Err)
    }

    /// Discards `count` bytes, or fewer at the end.
    pub(super) fn skip(&mut self, count: u64) -> io::Result<()> {
        io::copy(&mut self.take(count), &mut io::sink()).map(drop)
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }
}

impl Read for Peek {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = if !self.ahead().is_empty() {
            self.ahead.read(buffer)?
        } else if let Some(failure) = self.failure.take() {
            return Err(failure);
        } else {
            loop {
                match self.inner.read(buffer) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    result => break result?,
                }
            }
        };
        self.position += count as u64;
        Ok(count)
    }
}

impl BufRead for Peek {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.ahead().is_empty() {
            let mut bytes = vec![0; BUFFER_BYTES];
            let count = self.read(&mut bytes)?;
            bytes.truncate(count);
            (self.ahead, self.position) = (io::Cursor::new(bytes), self.position - count as u64);
        }
        Ok(self.ahead())
    }

    fn consume(&mut self, count: usize) {
        self.ahead.consume(count);
        self.position += count as u64;
    }
}
