//! The numeric variables of a MAT-file, found without reading their numbers.

use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bytes::Buf;

use crate::tools::source::archive::MAX_MEMBERS;
use crate::tools::source::compression;
use crate::tools::source::input::Stored;
use crate::tools::source::peek::Peek;

pub(super) const HEADER_BYTES: u64 = 128;
const TAG_BYTES: u64 = 8;
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;
const STRUCT_CLASS: u8 = 2;
const NUMERIC_CLASSES: std::ops::RangeInclusive<u8> = 6..=15;
const COMPLEX: u32 = 0x800;
/// The most of dimensions or of the names of fields, and the longest name.
const MAX_LIST_BYTES: u64 = 1 << 16;
const MAX_NAME_BYTES: usize = 64;
/// How deep structs are searched.
const MAX_DEPTH: usize = 4;
const DAMAGED: &str = "it is a truncated or damaged MAT-file";

/// An array of numbers.
pub(super) struct Variable {
    /// A struct's field is `STRUCT/FIELD`.
    pub name: PathBuf,
    /// The first is stored fastest.
    pub sides: Vec<u64>,
    pub class: u8,
    pub complex: bool,
    /// Its real parts and then any imaginary ones, each after a tag.
    pub data: Stored,
    /// If it is one real number.
    pub value: Option<f64>,
}

impl Variable {
    pub(super) fn len(&self) -> u64 {
        self.sides.iter().fold(1, |all, &side| all.saturating_mul(side))
    }
}

/// What stands before each element.
pub(super) struct Tag {
    pub kind: u32,
    pub bytes: u64,
    /// The bytes up to the next element.
    pub padded_bytes: u64,
}

#[derive(Clone, Copy)]
pub(super) struct Order {
    pub big_endian: bool,
}

impl Order {
    fn word(self, mut bytes: &[u8]) -> Result<u32> {
        if self.big_endian { bytes.try_get_u32() } else { bytes.try_get_u32_le() }.context(DAMAGED)
    }

    pub(super) fn tag(self, stream: &mut Peek) -> Result<Tag> {
        let mut word = || {
            let mut bytes = [0; 4];
            stream.read_exact(&mut bytes).context(DAMAGED).and_then(|()| self.word(&bytes))
        };
        let first = word()?;
        // Up to four bytes share their tag's eight.
        Ok(match first >> 16 {
            0 => word().map(u64::from).map(|bytes| Tag {
                kind: first,
                bytes,
                padded_bytes: bytes.next_multiple_of(8),
            })?,
            bytes => Tag { kind: first & 0xFFFF, bytes: bytes.min(4).into(), padded_bytes: 4 },
        })
    }

    /// The content of a short element.
    fn list(self, stream: &mut Peek) -> Result<Vec<u8>> {
        let Tag { bytes, padded_bytes, .. } = self.tag(stream)?;
        ensure!(bytes <= MAX_LIST_BYTES, DAMAGED);
        let content = stream.peek(bytes as usize)?.to_vec();
        stream.skip(padded_bytes)?;
        Ok(content)
    }

    /// The size of an element of this kind of number, and its value. MATLAB stores whole doubles as the
    /// narrowest integers that hold them.
    pub(super) fn number(self, kind: u32) -> Option<(usize, impl Fn(&[u8]) -> f64 + use<>)> {
        let size =
            *[0, 1, 1, 2, 2, 4, 4, 4, 0, 8, 0, 0, 8, 8].get(kind as usize).filter(|&&size| size > 0)?;
        Some((size, move |mut bytes: &[u8]| {
            let bits = if self.big_endian { bytes.get_uint(size) } else { bytes.get_uint_le(size) };
            match kind {
                7 => f32::from_bits(bits as u32).into(),
                9 => f64::from_bits(bits),
                1 | 3 | 5 | 12 => ((bits << (64 - 8 * size)).cast_signed() >> (64 - 8 * size)) as f64,
                _ => bits as f64,
            }
        }))
    }
}

pub(super) fn find(file: &Stored, order: Order) -> Result<Vec<Variable>> {
    let (mut search, length) = (Search { order, found: Vec::new(), seen: 0 }, file.measure()?);
    let (mut tags, mut start) = (file.cursor()?, HEADER_BYTES);
    while start + TAG_BYTES <= length {
        let mut tag = [0; TAG_BYTES as usize];
        tags.seek(SeekFrom::Start(start))?;
        tags.read_exact(&mut tag).context(DAMAGED)?;
        let (kind, bytes) = (order.word(&tag)?, u64::from(order.word(&tag[4..])?));
        let element = match kind {
            COMPRESSED => file.part(start + TAG_BYTES, bytes).decoded(compression::zlib),
            MATRIX => file.part(start, TAG_BYTES + bytes),
            _ if search.found.is_empty() => bail!(DAMAGED),
            _ => break,
        };
        search.matrix(&element, &mut Peek::new(element.open_at(0)?), Path::new(""), 0)?;
        start += TAG_BYTES + bytes;
    }
    Ok(search.found)
}

struct Search {
    order: Order,
    found: Vec<Variable>,
    seen: usize,
}

impl Search {
    /// Looks into the matrix at which `stream` stands in `element`, and gives the position of its end.
    fn matrix(&mut self, element: &Stored, stream: &mut Peek, field: &Path, depth: usize) -> Result<u64> {
        self.seen += 1;
        ensure!(self.seen <= MAX_MEMBERS, "it holds over {MAX_MEMBERS} variables; save the samples alone");
        let (order, tag) = (self.order, self.order.tag(stream)?);
        let end = stream.position() + tag.padded_bytes;
        let flags = if tag.kind == MATRIX && tag.bytes > 0 { order.word(&order.list(stream)?)? } else { 0 };
        let class = flags as u8;
        if !NUMERIC_CLASSES.contains(&class) && class != STRUCT_CLASS {
            return Ok(end);
        }
        let sides = order
            .list(stream)?
            .chunks(4)
            .map(|it| order.word(it).map(u64::from))
            .collect::<Result<Vec<_>>>()?;
        let own_name = name(&order.list(stream)?);
        let name = if depth == 0 { own_name.into() } else { field.to_owned() };
        let sides: Vec<_> = sides.into_iter().filter(|&side| side != 1).take(3).collect();
        if class != STRUCT_CLASS {
            let data = element.part(stream.position(), u64::MAX);
            let complex = flags & COMPLEX != 0;
            let mut value = None;
            if sides.is_empty()
                && !complex
                && let Some((size, read)) = order.number(order.tag(stream)?.kind)
            {
                value = Some(stream.peek(size)?).filter(|bytes| bytes.len() == size).map(read);
            }
            self.found.push(Variable { name, sides, class, complex, data, value });
        } else if sides.is_empty() && depth < MAX_DEPTH {
            let width = order.word(&order.list(stream)?)?.max(1);
            for field in order.list(stream)?.chunks(width as usize) {
                let end = self.matrix(element, stream, &name.join(self::name(field)), depth + 1)?;
                // A field that is cut short is still read as far as it goes.
                if stream.skip(end.saturating_sub(stream.position())).is_err() || stream.position() < end {
                    break;
                }
            }
        }
        Ok(end)
    }
}

fn name(bytes: &[u8]) -> String {
    let letters = bytes.iter().take_while(|&&byte| byte != 0).take(MAX_NAME_BYTES);
    letters.map(|&byte| if byte.is_ascii_alphanumeric() { char::from(byte) } else { '_' }).collect()
}
