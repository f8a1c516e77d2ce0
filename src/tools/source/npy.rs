//! NumPy's `.npy` arrays.

use std::io::{self, BufReader, Read};

use anyhow::{Context, Result, bail, ensure};
use npyz::{DType, Endianness, NpyHeader, Order, TypeChar};

use super::Opened;
use super::encoding::{Encoding, Number};
use super::input::Input;
use super::peek::{Peek, Stream};
use super::reader::Counted;
use crate::settings::text::{Part, names_phase, names_time, part_named};

pub(super) const SIGNATURE: &[u8] = b"\x93NUMPY";
/// An array of samples needs far less. The crate's parser is slow on deep brackets.
const MAX_HEADER_BYTES: usize = 4096;
const MAX_BRACKETS: usize = 8;
/// A shorter side than this counts channels, and a longer one blocks of one stream.
pub(super) const MAX_CHANNELS: u64 = 16;

pub(super) fn open(mut input: Input) -> Result<Opened> {
    let (header, start) =
        header(&mut input.stream).context("its NumPy header is damaged or describes no samples")?;
    let mut encoding = element(&header.dtype()).with_context(|| {
        format!("its NumPy type is {}; save it with astype(numpy.complex64)", header.dtype().descr())
    })?;
    let element_bytes = encoding.frame_bytes();
    let bytes = header.len().saturating_mul(element_bytes as u64);
    // From the axis that is stored slowest to the fastest.
    let mut axes: Vec<_> = header.shape().iter().copied().filter(|&length| length != 1).collect();
    if header.order() == Order::Fortran {
        axes.reverse();
    }
    let mut warnings = Vec::new();
    let (width, planar) = match axes[..] {
        _ if bytes == 0 => (1, false),
        [] | [_] => (1, false),
        [rows, columns] if columns <= rows.min(MAX_CHANNELS) => (columns, false),
        [rows, _] if rows <= MAX_CHANNELS => (rows, true),
        [rows, columns] if header.order() == Order::C => {
            warnings.push(format!("its {rows} rows of {columns} samples are read one after another"));
            (1, false)
        }
        [_, channels @ ..=MAX_CHANNELS, 2] if header.order() == Order::C && !encoding.complex => {
            encoding.complex = true;
            (channels, false)
        }
        _ => bail!("its NumPy array has the shape {:?}; save one row of complex samples", header.shape()),
    };
    if width == 2 && !encoding.complex {
        encoding.complex = true;
    } else {
        encoding.channels = width as usize;
    }
    let stream = if planar {
        let (stored, plane_bytes) = (input.into_stored()?, bytes / width);
        let plane = |at: u64| {
            stored.part((at * plane_bytes).saturating_add(start), plane_bytes).open_at(0).map(BufReader::new)
        };
        let planes = (0..width).map(plane).collect::<io::Result<_>>()?;
        Peek::new(Planes { planes, element_bytes, position: 0 })
    } else {
        input.stream.skip(start)?;
        input.stream
    };
    let opened = Opened::new("NumPy array", Counted::new(stream, bytes, b""), encoding);
    Ok(Opened { stored_bytes: Some(bytes), warnings, ..opened })
}

/// The header and its size, without consuming it.
fn header(stream: &mut Peek) -> Result<(NpyHeader, u64)> {
    let (start, size) = match *stream.peek(12)?.get(SIGNATURE.len()..).unwrap_or_default() {
        [1, _, a, b, ..] => (10, u16::from_le_bytes([a, b]).into()),
        [_, _, a, b, c, d] => (12, u32::from_le_bytes([a, b, c, d]) as usize),
        _ => bail!("it is cut short"),
    };
    ensure!(size <= MAX_HEADER_BYTES, "it has {size} bytes");
    let bytes = stream.peek(start + size)?;
    let text = String::from_utf8_lossy(bytes.get(start..).unwrap_or_default());
    ensure!(text.matches(['(', '[', '{']).count() <= MAX_BRACKETS, "it has too many fields");
    // The crate multiplies the sides without a check.
    let numbers = text
        .split(|c: char| !c.is_ascii_alphanumeric() && c != '_')
        .filter(|it| it.starts_with(char::is_numeric));
    let mut sides = numbers.map(|digits| digits.trim_end_matches('L').parse::<u64>().ok());
    ensure!(
        sides.try_fold(1u64, |all, side| all.checked_mul(side?.max(1))).is_some(),
        "its shape is too large"
    );
    Ok((NpyHeader::from_reader(bytes)?, (start + size) as u64))
}

/// A number, a complex number, or a record of I and Q.
fn element(dtype: &DType) -> Option<Encoding> {
    let plain = match dtype {
        DType::Plain(plain) => plain,
        DType::Record(fields) => {
            let [i, q] = &fields[..] else { return None };
            let part = element(&i.dtype).filter(|part| i.dtype == q.dtype && !part.complex)?;
            let parts = [i, q].map(|field| part_named(&field.name));
            let is_other = |name: &str| part_named(name).is_none() && (names_phase(name) || names_time(name));
            let q_first = parts[0] == Some(Part::Imaginary) || parts[1] == Some(Part::Real);
            return (!is_other(&i.name)
                && !is_other(&q.name)
                && (parts[0] != parts[1] || parts[0].is_none()))
            .then_some(Encoding { complex: true, q_first, ..part });
        }
        DType::Array(..) => return None,
    };
    let number = match (plain.type_char(), plain.size_field()) {
        (TypeChar::Uint, 1) => Number::U8,
        (TypeChar::Int, 1) => Number::I8,
        (TypeChar::Uint, 2) => Number::U16,
        (TypeChar::Int, 2) => Number::I16,
        (TypeChar::Uint, 4) => Number::U32,
        (TypeChar::Int, 4) => Number::I32,
        (TypeChar::Float, 4) | (TypeChar::Complex, 8) => Number::F32,
        (TypeChar::Float, 8) | (TypeChar::Complex, 16) => Number::F64,
        _ => return None,
    };
    Some(
        Encoding::new(number, plain.type_char() == TypeChar::Complex)
            .with_order(plain.endianness() == Endianness::Big),
    )
}

/// Interleaves rows that are stored one after another.
struct Planes {
    planes: Vec<BufReader<Stream>>,
    element_bytes: usize,
    /// Within a frame.
    position: usize,
}

impl Read for Planes {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            let wanted = (self.element_bytes - self.position % self.element_bytes).min(buffer.len() - filled);
            match self.planes[self.position / self.element_bytes].read(&mut buffer[filled..][..wanted])? {
                0 => break,
                bytes => {
                    filled += bytes;
                    self.position = (self.position + bytes) % (self.planes.len() * self.element_bytes);
                }
            }
        }
        Ok(filled)
    }
}
