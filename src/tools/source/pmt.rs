//! GNU Radio's serialised values (PMTs): a type byte and big-endian content, with no length.

use bytes::Buf;

use super::clock::Time;

const NULL: u8 = 6;
const PAIR: u8 = 7;
const DICT: u8 = 9;

/// The kinds of value that tags and headers use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Value<'a> {
    Bool(bool),
    Symbol(&'a [u8]),
    Number(f64),
    /// A tuple of whole and fractional seconds.
    Time(Time),
    Other,
}

/// Takes one value from the front.
pub(super) fn value<'a>(rest: &mut &'a [u8]) -> Option<Value<'a>> {
    let after = skip(rest)?;
    let mut bytes = std::mem::replace(rest, after);
    Some(match bytes.get_u8() {
        kind @ (0 | 1) => Value::Bool(kind == 0),
        2 => Value::Symbol(&bytes[2..bytes.len() - after.len()]),
        3 => Value::Number(bytes.get_i32().into()),
        4 => Value::Number(bytes.get_f64()),
        11 => Value::Number(bytes.get_u64() as f64),
        13 => Value::Number(bytes.get_i64() as f64),
        // A tuple of two numbers, so that this goes no deeper.
        12 if matches!(bytes, [0, 0, 0, 2, 3 | 11 | 13, ..]) => {
            bytes.advance(4);
            match (value(&mut bytes)?, bytes.try_get_u8(), bytes.try_get_f64()) {
                (Value::Number(seconds), Ok(4), Ok(fraction)) => Value::Time(Time { seconds, fraction }),
                _ => Value::Other,
            }
        }
        _ => Value::Other,
    })
}

/// Takes a dictionary from the front, which is a list of pairs.
pub(super) fn dictionary<'a>(rest: &mut &'a [u8]) -> Option<Vec<(&'a [u8], Value<'a>)>> {
    let mut entries = Vec::new();
    while let PAIR | DICT = rest.first().copied()? {
        *rest = rest[1..].strip_prefix(&[PAIR])?;
        let Value::Symbol(key) = value(rest)? else { return None };
        entries.push((key, value(rest)?));
    }
    (rest.get_u8() == NULL).then_some(entries)
}

/// What follows one value. It counts instead of recursing, so depth costs nothing.
fn skip(mut rest: &[u8]) -> Option<&[u8]> {
    let mut count = 1u64;
    while count > 0 {
        let (bytes, children): (u64, u64) = match rest.try_get_u8().ok()? {
            0 | 1 | NULL => (0, 0),                    // true, false
            2 => (rest.try_get_u16().ok()?.into(), 0), // symbol
            3 => (4, 0),                               // i32
            4 | 11 | 13 => (8, 0),                     // f64, u64, i64
            5 => (16, 0),                              // complex
            PAIR | DICT => (0, 2),
            8 | 12 => (0, rest.try_get_u32().ok()?.into()), // vector, tuple
            10 => (uniform_vector_bytes(&mut rest)?, 0),
            _ => return None,
        };
        rest = rest.get(usize::try_from(bytes).ok()?..)?;
        count = (count - 1).checked_add(children)?;
    }
    Some(rest)
}

/// Reads a uniform vector's header and gives the size of the rest.
fn uniform_vector_bytes(rest: &mut &[u8]) -> Option<u64> {
    // u8, i8, u16, i16, u32, i32, u64, i64, f32, f64, and complex of each float.
    const ELEMENT_BYTES: [u64; 12] = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16];
    let element = ELEMENT_BYTES.get(usize::from(rest.try_get_u8().ok()?))?;
    let (count, padding) = (rest.try_get_u32().ok()?, rest.try_get_u8().ok()?);
    Some(u64::from(count) * element + u64::from(padding))
}
