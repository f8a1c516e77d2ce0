//! How a recording stores its samples, and their conversion to the nearest [`SampleFormat`].

use std::fmt;
use std::str::FromStr;

use super::packed::Packing;
use crate::SampleFormat;

/// The type of one stored number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Number {
    /// Several share a byte. They are unpacked to [`Self::I8`] before anything is converted.
    Packed(Packing),
    U8,
    I8,
    /// I and Q share three bytes.
    I12,
    U16,
    I16,
    I24,
    /// 24 bits at the low end of 32.
    I24In32,
    U32,
    I32,
    F32,
    F64,
}

/// The names of numbers in `--format`.
const NAMES: [(&str, Number); 10] = [
    ("u8", Number::U8),
    ("s8", Number::I8),
    ("s12", Number::I12),
    ("u16", Number::U16),
    ("s16", Number::I16),
    ("s24", Number::I24),
    ("u32", Number::U32),
    ("s32", Number::I32),
    ("f32", Number::F32),
    ("f64", Number::F64),
];

impl Number {
    pub(super) fn bits(self) -> usize {
        match self {
            Self::Packed(packing) => packing.bits.into(),
            Self::U8 | Self::I8 => 8,
            Self::I12 => 12,
            Self::U16 | Self::I16 => 16,
            Self::I24 => 24,
            Self::I24In32 | Self::U32 | Self::I32 | Self::F32 => 32,
            Self::F64 => 64,
        }
    }
}

/// The layout of a frame: one sample of each channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Encoding {
    pub number: Number,
    pub big_endian: bool,
    pub complex: bool,
    /// Q is stored before I.
    pub q_first: bool,
    /// At least 1.
    pub channels: usize,
    /// The first to read.
    pub channel: usize,
    /// How many to read.
    pub antennas: usize,
}

impl From<SampleFormat> for Encoding {
    fn from(format: SampleFormat) -> Self {
        let number = match format {
            SampleFormat::Cf32 | SampleFormat::Rf32 => Number::F32,
            SampleFormat::Cs16 | SampleFormat::Rs16 => Number::I16,
            SampleFormat::Cs8 | SampleFormat::Rs8 => Number::I8,
            SampleFormat::Cu8 | SampleFormat::Ru8 => Number::U8,
        };
        Self::new(number, !format.is_real())
    }
}

/// The name that `--format` takes.
impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let kind = if self.complex { 'c' } else { 'r' };
        if let Number::Packed(packing) = self.number {
            return write!(f, "{kind}{packing}");
        }
        let name = NAMES.iter().find(|(_, number)| *number == self.number).map_or("s32", |(name, _)| name);
        let order = if self.big_endian { "_be" } else { "" };
        write!(f, "{kind}{name}{order}")
    }
}

impl FromStr for Encoding {
    type Err = String;

    /// Also takes SigMF's `ci16_le`, UHD's `sc16` and NumPy's `complex64`.
    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_ascii_lowercase();
        let (name, big_endian) = match text.strip_suffix("be") {
            Some(name) => (name, true),
            None => (text.strip_suffix("le").unwrap_or(&text), false),
        };
        let name = match name.trim_end_matches(['_', '-']) {
            "complex64" => "cf32".into(),
            "complex128" => "cf64".into(),
            name if name.get(1..2) == Some("c") => format!("c{}{}", &name[..1], &name[2..]),
            name => name.replacen('i', "s", 1),
        };
        let complex = name.starts_with('c');
        if let Some(packing) = name.strip_prefix(['c', 'r']).and_then(Packing::named) {
            let order = if text.ends_with("le") { Packing::named(&format!("{packing}_lsb")) } else { None };
            return Ok(Self::new(Number::Packed(order.unwrap_or(packing)), complex));
        }
        let known = NAMES.iter().find(|(known, _)| name.strip_prefix(['c', 'r']) == Some(known));
        let &(_, number) =
            known.filter(|(_, number)| complex || *number != Number::I12).ok_or_else(|| {
                let names = NAMES.map(|(name, _)| format!("c{name}")).join(", ");
                format!("use {names}, or the packed cs1, cs2, cs4, cu2, cu4 or cm2; start with r for real samples, and end \
                     with _be for big-endian, or with _lsb for packed numbers that start at the lowest bit")
            })?;
        Ok(Self::new(number, complex).with_order(big_endian))
    }
}

impl Encoding {
    /// One little-endian channel.
    pub(super) const fn new(number: Number, complex: bool) -> Self {
        Self { number, big_endian: false, complex, q_first: false, channels: 1, channel: 0, antennas: 1 }
    }

    /// So many channels, all of them read.
    pub(super) fn with_antennas(self, antennas: usize) -> Self {
        Self { channels: antennas, channel: 0, antennas, ..self }
    }

    pub(super) fn with_order(self, big_endian: bool) -> Self {
        Self { big_endian: big_endian && self.number.bits() > 8, ..self }
    }

    /// What to read if the user says `given`, of which the format after conversion says nothing new.
    /// Real channels pair up as I and Q, and I and Q part into two channels.
    pub(super) fn overridden(self, given: Option<Self>) -> Self {
        let Some(given) = given else { return self };
        let same_numbers = Self { complex: given.complex, ..self };
        let agrees = given == same_numbers.format().into() && !self.is_packed() && self.number != Number::I12
            || given == self.format().into() && !self.is_packed()
            || given.to_string() == same_numbers.to_string();
        let given = if agrees { same_numbers } else { given };
        let channels = match (self.complex, given.complex) {
            (false, true) => self.channels.div_ceil(2),
            (true, false) => 2 * self.channels,
            _ => self.channels,
        };
        Self { channels, ..given }
    }

    pub(super) fn is_packed(&self) -> bool {
        matches!(self.number, Number::Packed(_))
    }

    fn sample_bytes(&self) -> usize {
        self.number.bits() * if self.complex { 2 } else { 1 } / 8
    }

    /// What readers count in. For packed numbers that is a byte, whatever it holds.
    pub(super) fn frame_bytes(&self) -> usize {
        if self.is_packed() { 1 } else { self.sample_bytes() * self.channels }
    }

    /// How many of what readers count in come with each sample of every channel.
    pub(super) fn counts_per_frame(&self) -> f64 {
        let numbers = self.channels * (1 + usize::from(self.complex));
        if self.is_packed() { (numbers * self.number.bits()) as f64 / 8.0 } else { 1.0 }
    }

    /// The format after conversion. Numbers wider than 16 bits become floats.
    pub(super) fn format(&self) -> SampleFormat {
        let (real, complex) = match self.number {
            Number::U8 => (SampleFormat::Ru8, SampleFormat::Cu8),
            Number::Packed(_) | Number::I8 => (SampleFormat::Rs8, SampleFormat::Cs8),
            Number::I12 | Number::U16 | Number::I16 => (SampleFormat::Rs16, SampleFormat::Cs16),
            _ => (SampleFormat::Rf32, SampleFormat::Cf32),
        };
        if self.complex { complex } else { real }
    }

    /// Whether the stored bytes need no conversion.
    pub(super) fn is_native(&self) -> bool {
        *self == Self::from(self.format()).with_antennas(self.antennas)
    }

    /// Writes the chosen channels of `frames` to the start of `out`.
    pub(super) fn convert(&self, frames: &[u8], out: &mut [u8]) {
        let scaled = |value: i32| (value as f32 / 2f32.powi(31)).to_le_bytes();
        match self.number {
            Number::Packed(_) | Number::U8 | Number::I8 => self.map(frames, out, |same: [u8; 1]| same),
            Number::I16 => self.map(frames, out, |same: [u8; 2]| same),
            Number::F32 => self.map(frames, out, |same: [u8; 4]| same),
            Number::I12 => self.map(frames, out, |[a, b, c]| {
                let (low, high) = ([a << 4, b << 4 | a >> 4], [b & 0xF0, c]);
                let [i, q] = if self.big_endian { [high, low] } else { [low, high] };
                [i[0], i[1], q[0], q[1]]
            }),
            Number::U16 => self.map(frames, out, |[low, high]| [low, high ^ 0x80]),
            Number::I24 => self.map(frames, out, |[a, b, c]| scaled(i32::from_le_bytes([0, a, b, c]))),
            Number::I24In32 => {
                self.map(frames, out, |bytes| {
                    (i32::from_le_bytes(bytes) as f32 / 2f32.powi(23)).to_le_bytes()
                });
            }
            Number::I32 => self.map(frames, out, |bytes| scaled(i32::from_le_bytes(bytes))),
            Number::U32 => self.map(frames, out, |bytes| scaled(i32::from_le_bytes(bytes) ^ i32::MIN)),
            Number::F64 => self.map(frames, out, |bytes| (f64::from_le_bytes(bytes) as f32).to_le_bytes()),
        }
        if self.q_first && self.complex {
            let (size, count) = (self.format().bytes_per_sample(), frames.len() / self.frame_bytes());
            out.chunks_exact_mut(size).take(count * self.antennas).for_each(|it| it.rotate_left(size / 2));
        }
    }

    /// Applies `convert` to the little-endian bytes of each number of the chosen channels.
    fn map<const FROM: usize, const TO: usize>(
        &self,
        frames: &[u8],
        out: &mut [u8],
        convert: impl Fn([u8; FROM]) -> [u8; TO],
    ) {
        let write = |(&stored, out): (&[u8; FROM], &mut [u8; TO])| {
            let mut number = stored;
            if self.big_endian {
                number.reverse();
            }
            *out = convert(number);
        };
        let (numbers, out) = (frames.as_chunks::<FROM>().0, out.as_chunks_mut::<TO>().0);
        if self.channels == self.antennas {
            numbers.iter().zip(out).for_each(write);
        } else {
            let per_sample = self.sample_bytes() / FROM;
            let chosen = self.channel * per_sample..(self.channel + self.antennas) * per_sample;
            let frames = numbers.chunks_exact(self.channels * per_sample);
            frames.flat_map(|frame| &frame[chosen.clone()]).zip(out).for_each(write);
        }
    }
}
