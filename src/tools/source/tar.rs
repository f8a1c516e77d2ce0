//! The files in a tar archive.
//!
//! The `tar` crate reads each header. Its walk through an archive is not used, since that holds names of
//! any size and takes a sparse file of the POSIX format for a whole one.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use tar::{EntryType, GnuExtSparseHeader, GnuSparseHeader, Header, PaxExtensions};

use super::archive::{MAX_MEMBERS, Member, is_hidden};
use super::input::Stored;
use super::peek::Stream;

const BLOCK_BYTES: u64 = 512;
/// Linux opens no longer path.
const MAX_NAME_BYTES: usize = 4096;
/// The most of names, attributes and maps of holes, in all.
const MAX_INDEX_BYTES: u64 = 16 << 20;
/// More zeros than these end the archive. Fewer may lie between two that were joined.
const MAX_PADDING_BYTES: u64 = 4 << 20;

pub(super) fn is_tar(start: &[u8]) -> bool {
    start.get(257..262) == Some(b"ustar")
}

/// The regular files, as far as the archive goes.
pub(super) fn members(stored: &Stored) -> Result<Vec<Member>> {
    let mut walk = Walk { input: stored.cursor()?, position: 0, room: MAX_INDEX_BYTES };
    let (mut members, mut next) = (Vec::new(), Attributes::default());
    for count in 0.. {
        let Some(header) = walk.header()? else {
            ensure!(count > 0, "it is not a tar archive, or it is damaged");
            break;
        };
        ensure!(count < 2 * MAX_MEMBERS, "it holds over {MAX_MEMBERS} files; unpack the one to read");
        let mut bytes = header.entry_size()?;
        match header.entry_type() {
            EntryType::GNULongName => next.name = Some(walk.index(bytes)?),
            EntryType::XHeader => next.add(&walk.index(bytes)?)?,
            EntryType::GNULongLink | EntryType::XGlobalHeader => drop(walk.index(bytes)?),
            kind => {
                let mut attributes = std::mem::take(&mut next);
                bytes = attributes.bytes.unwrap_or(bytes);
                if kind.is_gnu_sparse() {
                    walk.gnu_map(&header, &mut attributes)?;
                }
                let end = walk.position.saturating_add(bytes);
                if attributes.map_in_data {
                    attributes.map = walk.posix_map()?;
                }
                let path = attributes.path(&header)?;
                if (kind.is_file() || kind.is_gnu_sparse() || kind.is_contiguous()) && !is_hidden(&path) {
                    let bytes = end.saturating_sub(walk.position);
                    let part = stored.part(walk.position, bytes);
                    let missing_bytes = bytes - part.length.unwrap_or(bytes);
                    members.push(Member { path, stored: attributes.with_holes(part)?, missing_bytes });
                }
                if stored.length.is_some_and(|length| end >= length) || walk.skip_to(end).is_err() {
                    break;
                }
            }
        }
    }
    Ok(members)
}

struct Walk<R> {
    input: R,
    position: u64,
    /// What is left of [`MAX_INDEX_BYTES`].
    room: u64,
}

impl<R: Read + Seek> Walk<R> {
    fn skip_to(&mut self, end: u64) -> io::Result<()> {
        let block = end.checked_next_multiple_of(BLOCK_BYTES).ok_or(io::ErrorKind::InvalidData)?;
        self.input.seek(SeekFrom::Start(block)).map(|position| self.position = position)
    }

    /// `None` at the end, or at damage after the first.
    fn header(&mut self) -> Result<Option<Header>> {
        let mut header = Header::new_old();
        for _ in 0..MAX_PADDING_BYTES / BLOCK_BYTES {
            if self.input.read_exact(header.as_mut_bytes()).is_err() {
                break;
            }
            self.position += BLOCK_BYTES;
            if header.as_bytes().iter().any(|&byte| byte != 0) {
                let mut summed = header.clone();
                summed.set_cksum();
                // Old programs summed signed bytes, which differs by 256 for each that is not ASCII.
                let excess = summed.cksum()?.checked_sub(header.cksum().unwrap_or(u32::MAX));
                return Ok(excess.is_some_and(|it| it.is_multiple_of(256)).then_some(header));
            }
        }
        Ok(None)
    }

    /// Reads so many bytes that describe a file, and the rest of their block.
    fn index(&mut self, bytes: u64) -> Result<Vec<u8>> {
        self.room = self.room.checked_sub(bytes).with_context(|| {
            format!("its names and attributes take over {} MiB; unpack it first", MAX_INDEX_BYTES >> 20)
        })?;
        let mut content = vec![0; bytes as usize];
        self.input.read_exact(&mut content).context("it is truncated inside a header")?;
        self.skip_to(self.position + bytes)?;
        Ok(content)
    }

    /// GNU's format has a sparse file's map in its header, and in blocks after that.
    fn gnu_map(&mut self, header: &Header, attributes: &mut Attributes) -> Result<()> {
        let gnu = header.as_gnu().context(DAMAGED_MAP)?;
        attributes.whole_bytes = Some(gnu.real_size()?);
        let mut add = |runs: &[GnuSparseHeader]| {
            runs.iter().filter(|run| !run.is_empty()).try_for_each(|run| {
                attributes.map.extend([run.offset()?, run.length()?]);
                io::Result::Ok(())
            })
        };
        add(&gnu.sparse)?;
        let (mut block, mut extended) = (GnuExtSparseHeader::new(), gnu.is_extended());
        while extended {
            block.as_mut_bytes().copy_from_slice(&self.index(BLOCK_BYTES)?);
            add(block.sparse())?;
            extended = block.is_extended();
        }
        Ok(())
    }

    /// The POSIX format has it before the data, as lines: the count of runs, then each one's offset and length.
    fn posix_map(&mut self) -> Result<Vec<u64>> {
        let (mut numbers, mut digits) = (Vec::<u64>::new(), Vec::new());
        loop {
            for byte in self.index(BLOCK_BYTES)? {
                if byte != b'\n' {
                    digits.push(byte);
                    continue;
                }
                numbers.push(number(&std::mem::take(&mut digits))?);
                if numbers.len() as u64 > numbers[0].saturating_mul(2) {
                    return Ok(numbers.split_off(1));
                }
            }
        }
    }
}

const DAMAGED_MAP: &str = "the map of a sparse file in it is damaged";

fn number(digits: &[u8]) -> Result<u64> {
    str::from_utf8(digits).ok().and_then(|it| it.parse().ok()).context("a size in it is damaged")
}

/// What extended headers say of the file that follows them.
#[derive(Default)]
struct Attributes {
    name: Option<Vec<u8>>,
    sparse_name: Option<Vec<u8>>,
    bytes: Option<u64>,
    /// A sparse file's size with its holes.
    whole_bytes: Option<u64>,
    /// The offset and the length of each run of its data, in turn.
    map: Vec<u64>,
    map_in_data: bool,
}

impl Attributes {
    fn add(&mut self, records: &[u8]) -> Result<()> {
        for record in PaxExtensions::new(records).flatten() {
            let value = record.value_bytes();
            match record.key_bytes() {
                b"path" => self.name = Some(value.into()),
                b"size" => self.bytes = Some(number(value)?),
                b"GNU.sparse.name" => self.sparse_name = Some(value.into()),
                b"GNU.sparse.size" | b"GNU.sparse.realsize" => self.whole_bytes = Some(number(value)?),
                b"GNU.sparse.major" => self.map_in_data = value != b"0",
                b"GNU.sparse.offset" | b"GNU.sparse.numbytes" | b"GNU.sparse.map" => {
                    for digits in value.split(|&byte| byte == b',') {
                        self.map.push(number(digits)?);
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn path(&self, header: &Header) -> Result<PathBuf> {
        let short = header.path_bytes();
        let name = self.sparse_name.as_deref().or(self.name.as_deref()).unwrap_or(&short);
        ensure!(
            name.len() <= MAX_NAME_BYTES,
            "a file's name in it has {} bytes; unpack it first",
            name.len()
        );
        Ok(String::from_utf8_lossy(name).trim_end_matches('\0').into())
    }

    fn with_holes(self, data: Stored) -> Result<Stored> {
        let Some(whole_bytes) = self.whole_bytes else { return Ok(data) };
        let (mut runs, mut end) = (Vec::new(), 0);
        for &[offset, length] in self.map.as_chunks().0.iter().chain([&[whole_bytes, 0]]) {
            let (Some(zeros), Some(next)) = (offset.checked_sub(end), offset.checked_add(length)) else {
                bail!(DAMAGED_MAP)
            };
            runs.push([zeros, length]);
            end = next;
        }
        let runs: Arc<[_]> = runs.into();
        Ok(Stored::sequential(Some(whole_bytes), move || {
            Ok(Box::new(Sparse { data: data.open_at(0)?, runs: runs.clone(), next: 0, left: [0; 2] }))
        }))
    }
}

/// A sparse file with zeros in its holes.
struct Sparse {
    data: Stream,
    /// So many zeros, and then so many bytes of data.
    runs: Arc<[[u64; 2]]>,
    next: usize,
    left: [u64; 2],
}

impl Read for Sparse {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.left == [0; 2] {
            let Some(&run) = self.runs.get(self.next) else { return Ok(0) };
            (self.left, self.next) = (run, self.next + 1);
        }
        let (left, from): (_, &mut dyn Read) = match &mut self.left {
            [0, data] => (data, &mut self.data),
            [zeros, _] => (zeros, &mut io::repeat(0)),
        };
        from.take(*left).read(buffer).inspect(|&bytes| *left -= bytes as u64)
    }
}
