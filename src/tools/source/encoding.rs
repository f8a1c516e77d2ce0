//! How a recording stores its samples, and their conversion to the nearest [`SampleFormat`].

use crate::SampleFormat;

/// The type of one stored number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Number {
    U8,
    I8,
    U16,
    I16,
    I24,
    U32,
    I32,
    F32,
    F64,
}

impl Number {
    pub(super) fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::I8 => 1,
            Self::U16 | Self::I16 => 2,
            Self::I24 => 3,
            Self::U32 | Self::I32 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }
}

/// The layout of a frame: one sample of each channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Encoding {
    pub number: Number,
    pub big_endian: bool,
    pub complex: bool,
    /// At least 1.
    pub channels: usize,
    /// The one to read.
    pub channel: usize,
}

impl From<SampleFormat> for Encoding {
    fn from(format: SampleFormat) -> Self {
        let number = match format {
            SampleFormat::Cf32 | SampleFormat::Rf32 => Number::F32,
            SampleFormat::Cs16 | SampleFormat::Rs16 => Number::I16,
            SampleFormat::Cs8 | SampleFormat::Rs8 => Number::I8,
            SampleFormat::Cu8 | SampleFormat::Ru8 => Number::U8,
        };
        Self { number, big_endian: false, complex: !format.is_real(), channels: 1, channel: 0 }
    }
}

impl Encoding {
    fn sample_bytes(&self) -> usize {
        self.number.bytes() * if self.complex { 2 } else { 1 }
    }

    pub(super) fn frame_bytes(&self) -> usize {
        self.sample_bytes() * self.channels
    }

    /// The format after conversion. Numbers wider than 16 bits become floats.
    pub(super) fn format(&self) -> SampleFormat {
        let (real, complex) = match self.number {
            Number::U8 => (SampleFormat::Ru8, SampleFormat::Cu8),
            Number::I8 => (SampleFormat::Rs8, SampleFormat::Cs8),
            Number::U16 | Number::I16 => (SampleFormat::Rs16, SampleFormat::Cs16),
            _ => (SampleFormat::Rf32, SampleFormat::Cf32),
        };
        if self.complex { complex } else { real }
    }

    /// Whether the stored bytes need no conversion.
    pub(super) fn is_native(&self) -> bool {
        *self == self.format().into()
    }

    /// Writes the chosen channel of `frames` to the start of `out`.
    pub(super) fn convert(&self, frames: &[u8], out: &mut [u8]) {
        let scaled = |value: i32| (value as f32 / 2f32.powi(31)).to_le_bytes();
        match self.number {
            Number::U8 | Number::I8 => self.map(frames, out, |same: [u8; 1]| same),
            Number::I16 => self.map(frames, out, |same: [u8; 2]| same),
            Number::F32 => self.map(frames, out, |same: [u8; 4]| same),
            Number::U16 => self.map(frames, out, |[low, high]| [low, high ^ 0x80]),
            Number::I24 => self.map(frames, out, |[a, b, c]| scaled(i32::from_le_bytes([0, a, b, c]))),
            Number::I32 => self.map(frames, out, |bytes| scaled(i32::from_le_bytes(bytes))),
            Number::U32 => self.map(frames, out, |bytes| scaled(i32::from_le_bytes(bytes) ^ i32::MIN)),
            Number::F64 => self.map(frames, out, |bytes| (f64::from_le_bytes(bytes) as f32).to_le_bytes()),
        }
    }

    /// Applies `convert` to the little-endian bytes of each number of the chosen channel.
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
        if self.channels == 1 {
            numbers.iter().zip(out).for_each(write);
        } else {
            let samples = numbers.chunks_exact(self.sample_bytes() / FROM);
            samples.skip(self.channel).step_by(self.channels).flatten().zip(out).for_each(write);
        }
    }
}
