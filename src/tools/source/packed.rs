//! Numbers of 1, 2 or 4 bits, several to a byte, as GNSS front ends write them.

use std::collections::VecDeque;
use std::fmt;
use std::io::Read;

use anyhow::Result;

use super::encoding::{Encoding, Number};
use super::sequence::cut_frames;
use super::{Event, Opened, Reader};

/// The most by which the shares of each value differ, in sum, between places that hold like numbers.
const ALIKE: f64 = 0.12;
/// The least by which they differ from equal shares, if they are to tell anything.
const UNEVEN: f64 = 0.15;
const LEAST_JUDGED_BYTES: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Coding {
    TwosComplement,
    OffsetBinary,
    SignMagnitude,
}

/// Their letters in `--format`.
const CODINGS: [(char, Coding); 3] =
    [('s', Coding::TwosComplement), ('u', Coding::OffsetBinary), ('m', Coding::SignMagnitude)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Packing {
    pub bits: u8,
    coding: Coding,
    /// The first number is in a byte's lowest bits.
    low_first: bool,
}

impl fmt::Display for Packing {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let letter =
            CODINGS.iter().find(|(_, coding)| *coding == self.coding).map_or('s', |&(letter, _)| letter);
        write!(f, "{letter}{}{}", self.bits, if self.low_first { "_lsb" } else { "" })
    }
}

impl Packing {
    /// A name such as `s2` or `m2_lsb`.
    pub(super) fn named(name: &str) -> Option<Self> {
        let short = name.strip_suffix("_lsb").or(name.strip_suffix("_msb")).unwrap_or(name);
        let &[letter, digit @ (b'1' | b'2' | b'4')] = short.as_bytes() else { return None };
        let &(_, coding) = CODINGS.iter().find(|(known, _)| *known == char::from(letter))?;
        Some(Self { bits: digit - b'0', coding, low_first: name.ends_with("_lsb") })
    }

    fn per_byte(self) -> usize {
        usize::from(8 / self.bits)
    }

    /// The bits of the number at this place in a byte.
    fn field(self, byte: u8, place: usize) -> u8 {
        let shift = if self.low_first { place } else { self.per_byte() - 1 - place } as u8 * self.bits;
        byte >> shift & ((1 << self.bits) - 1)
    }

    /// The quantiser has no level at zero, so the levels are ±1, ±3 and so on.
    fn level(self, field: u8) -> i8 {
        let half = 1 << (self.bits - 1);
        let (top, rest) = (field >= half, (field % half).cast_signed());
        match (self.coding, top) {
            (Coding::SignMagnitude, true) => -2 * rest - 1,
            (Coding::TwosComplement, true) | (Coding::OffsetBinary, false) => {
                2 * (rest - half.cast_signed()) + 1
            }
            _ => 2 * rest + 1,
        }
    }

    /// The packing that the bytes show. Every place in them then holds the same uneven mix of values, whereas
    /// wider numbers have even low bits and uneven high ones. One bit shows nothing, and nor does the order.
    pub(super) fn of(bytes: &[u8]) -> Option<Self> {
        // The high bytes of small numbers are 0x00 and 0xFF.
        let doubled = bytes.iter().filter(|&&byte| byte >> 4 == byte & 15).count();
        if bytes.len() < LEAST_JUDGED_BYTES || 2 * doubled > bytes.len() {
            return None;
        }
        [2, 4].into_iter().find_map(|bits| {
            let packing = Self { bits, coding: Coding::TwosComplement, low_first: false };
            let values = 1 << bits;
            let shares_at = |first, step, place| {
                let (mut shares, fields) = (vec![0.0; values], bytes[first..].iter().step_by(step));
                let share = 1.0 / fields.len() as f64;
                fields.for_each(|&byte| shares[usize::from(packing.field(byte, place))] += share);
                shares
            };
            let shares = shares_at(0, 1, 0);
            let distance = |other: &[f64]| shares.iter().zip(other).map(|(a, b)| (a - b).abs()).sum::<f64>();
            // Wider samples repeat after three bytes or after four.
            let mut places = [3, 4].into_iter().flat_map(|step| (0..step).map(move |first| (first, step)));
            let alike = places.all(|(first, step)| {
                (0..packing.per_byte()).all(|place| distance(&shares_at(first, step, place)) < ALIKE)
            });
            let power = |it: &Self| -> f64 {
                (0..).zip(&shares).map(|(field, share)| share * f64::from(it.level(field)).powi(2)).sum()
            };
            // Without noise, a signal in any format may have few values.
            let spread = shares.iter().filter(|&&share| share > 0.0).count() > values / 2;
            let codings = CODINGS.map(|(_, coding)| Self { coding, ..packing });
            (spread && alike && distance(&vec![1.0 / values as f64; values]) > UNEVEN)
                .then(|| codings.into_iter().min_by(|a, b| power(a).total_cmp(&power(b))))?
        })
    }
}

/// Gives each packed number a byte of its own.
pub(super) fn unpack(opened: Opened) -> Opened {
    let Number::Packed(packing) = opened.encoding.number else { return opened };
    let encoding = Encoding { number: Number::I8, ..opened.encoding };
    let byte =
        |(byte, place)| (packing.level(packing.field(byte, place)) << (7 - packing.bits)).cast_unsigned();
    let table = (0..=u8::MAX).flat_map(|it| (0..packing.per_byte()).map(move |place| (it, place))).map(byte);
    let reader = Unpacker {
        packed: opened.reader,
        table: table.collect(),
        per_byte: packing.per_byte(),
        frame: encoding.frame_bytes() as u64,
        phase: 0,
        skip: 0,
        ready: VecDeque::new(),
    };
    Opened {
        reader: Box::new(reader),
        encoding,
        converted: true,
        stored_format: Some(opened.encoding.to_string()),
        stored_bytes: opened.stored_bytes.map(|bytes| bytes.saturating_mul(packing.per_byte() as u64)),
        ..opened
    }
}

struct Unpacker {
    /// Its gaps count bytes.
    packed: Box<dyn Reader>,
    /// The numbers in each value of a byte.
    table: Vec<u8>,
    per_byte: usize,
    /// The numbers in a frame, how far into one the input is, and how many are left of one that a gap cut.
    frame: u64,
    phase: u64,
    skip: usize,
    ready: VecDeque<u8>,
}

impl Reader for Unpacker {
    fn read(&mut self, buffer: &mut [u8]) -> Result<Event> {
        while self.ready.is_empty() {
            let room = buffer.len().div_ceil(self.per_byte);
            match self.packed.read(&mut buffer[..room])? {
                Event::Data(bytes) => {
                    let numbers =
                        |&byte: &u8| &self.table[usize::from(byte) * self.per_byte..][..self.per_byte];
                    self.ready.extend(buffer[..bytes].iter().flat_map(numbers));
                    let skipped = self.skip.min(self.ready.len());
                    self.ready.drain(..skipped);
                    self.skip -= skipped;
                    self.phase = (self.phase + self.ready.len() as u64) % self.frame;
                }
                Event::Gap(bytes) => {
                    let lost = bytes.saturating_mul(self.per_byte as u64).saturating_add(self.phase);
                    let (frames, skip) = cut_frames(lost, self.skip as u64, self.frame);
                    (self.phase, self.skip) = (0, skip as usize);
                    return Ok(Event::Gap(frames));
                }
                other => return Ok(other),
            }
        }
        Ok(Event::Data(self.ready.read(buffer)?))
    }
}
