//! Whether a converter was driven past its range.

use super::encoding::{Encoding, Number};
use crate::SampleFormat;

/// The share of values at full scale from which an input counts as clipped.
pub(crate) const CLIPPED: f64 = 0.05;

/// The share of integer values at the top or the bottom of their range, if they pile up there.
///
/// Quiet samples read in the wrong format gather at the ends too, but not in both I and Q, or not
/// more than at the levels next to the ends.
pub(crate) fn clipped_share(bytes: &[u8], format: SampleFormat) -> f64 {
    share(bytes, format.into())
}

/// The same, for samples as they are stored.
pub(super) fn share(bytes: &[u8], encoding: Encoding) -> f64 {
    let Some(mut values) = integer_values(bytes, encoding) else { return 0.0 };
    // In steps of the lowest bit in use.
    let unused = values.iter().fold(0, |all, value| all | value).trailing_zeros().min(24);
    values.iter_mut().for_each(|value| *value >>= unused);
    let (low, high) = values.iter().fold((0, 0), |(low, high), &value| (value.min(low), value.max(high)));
    let count =
        |lane: usize, level: i32| values.iter().skip(lane).step_by(2).filter(|&&it| it == level).count();
    let piled =
        |lane| count(lane, low).min(count(lane, high)) > 4 * count(lane, low + 1).max(count(lane, high - 1));
    let full_scale = high >= 127 && (low + high).abs() <= 16;
    if !(full_scale && piled(0) && piled(1)) {
        return 0.0;
    }
    values.iter().filter(|&&value| value == low || value == high).count() as f64 / values.len() as f64
}

/// Each number at the top of 32 bits, or `None` for floats.
pub(super) fn integer_values(bytes: &[u8], encoding: Encoding) -> Option<Vec<i32>> {
    let top = |stored: &[u8]| {
        let add = |all: u32, byte: &u8| all << 8 | u32::from(*byte);
        let value =
            if encoding.big_endian { stored.iter().fold(0, add) } else { stored.iter().rev().fold(0, add) };
        (value << (32 - 8 * stored.len())).cast_signed()
    };
    let numbers = bytes.chunks_exact(encoding.number.bits().div_ceil(8));
    Some(match encoding.number {
        Number::F32 | Number::F64 => return None,
        Number::I12 => {
            bytes.chunks_exact(3).map(top).flat_map(|pair| [pair << 12, pair & !0xF_FFFF]).collect()
        }
        Number::U8 | Number::U16 | Number::U32 => numbers.map(|it| top(it) ^ i32::MIN).collect(),
        _ => numbers.map(top).collect(),
    })
}
