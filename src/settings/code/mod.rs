//! Spreading codes: checked chips, named families and code files.

mod family;
mod file;
mod lfsr;
mod names;
mod notation;
mod parse;
mod scanner;
mod selection;
mod sequences;
mod sheet;
mod table;
#[cfg(test)]
mod tests;
mod words;

use std::ops::RangeInclusive;
use std::sync::Arc;

pub(crate) use file::{CodeFile, bits};
pub(crate) use selection::Selection;

use crate::C32;

/// How many chips a code may have.
pub(crate) const LENGTHS: RangeInclusive<usize> = 4..=32_768;

/// Why chips, a name or a file gave no code, and what would.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CodeError(String);

/// A spreading code of 4 to 32,768 real or complex chips.
#[derive(Clone, Debug, PartialEq)]
pub struct Code(Arc<[C32]>);

impl Code {
    /// Checks the chips and scales them to a mean power of 1.
    pub fn new(mut chips: Vec<C32>) -> Result<Self, CodeError> {
        if !LENGTHS.contains(&chips.len()) {
            let (count, least, most) = (chips.len(), LENGTHS.start(), LENGTHS.end());
            return Err(CodeError(format!("a code has {least} to {most} chips, not {count}")));
        }
        if let Some(at) = chips.iter().position(|chip| !chip.is_finite()) {
            return Err(CodeError(format!("chip {at} is not a finite number")));
        }
        let energy: f64 = chips.iter().map(|c| f64::from(c.re).powi(2) + f64::from(c.im).powi(2)).sum();
        if energy == 0.0 {
            return Err(CodeError("every chip is zero; use chips such as 1 and -1".into()));
        }
        // Scaled chips stay as they are, so that a code crosses the network unchanged.
        let rms = (energy / chips.len() as f64).sqrt();
        if (rms - 1.0).abs() > 1e-6 {
            let scaled = |part: f32| (f64::from(part) / rms) as f32;
            chips.iter_mut().for_each(|chip| *chip = C32::new(scaled(chip.re), scaled(chip.im)));
        }
        Ok(Self(chips.into()))
    }

    /// A code by name: `gold:LENGTH:INDEX`, `kasami:LENGTH:INDEX`, `m-sequence:LENGTH[:INDEX]`,
    /// `walsh:LENGTH:INDEX`, `barker:LENGTH[:1]`, `gps-ca:PRN`, `lfsr:POLYNOMIAL[:SEED[:LENGTH]]`
    /// or `0xDIGITS[:LENGTH]`.
    pub fn named(spec: &str) -> Result<Self, CodeError> {
        spec.parse::<Selection>()?.only()
    }

    /// The one code in a text file's bytes: ±1, 0/1 (0 is +1), hexadecimal, or real or complex numbers.
    pub fn parse(file: &[u8]) -> Result<Self, CodeError> {
        let text = crate::settings::text::decode(file).map_err(|e| CodeError(e.to_string()))?;
        match &CodeFile::parse(&text, None)?.codes[..] {
            [(_, code)] => Ok(code.clone()),
            codes => Err(CodeError(format!("it holds {} codes; keep one in it", codes.len()))),
        }
    }

    /// The chips, with a mean power of 1.
    pub fn chips(&self) -> &[C32] {
        &self.0
    }

    /// A code file that [`Code::parse`] reads back exactly.
    pub(crate) fn to_text(&self) -> String {
        let binary = self.0.iter().all(|chip| chip.im == 0.0 && chip.re.abs() == 1.0);
        let word = |c: &C32| if binary { c.re.to_string() } else { format!("{}{:+}j", c.re, c.im) };
        self.0.iter().map(word).collect::<Vec<_>>().join(" ") + "\n"
    }
}

fn chip_of_bit(bit: bool) -> C32 {
    C32::from(if bit { -1.0 } else { 1.0 })
}
