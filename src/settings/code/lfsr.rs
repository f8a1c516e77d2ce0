//! A code from a linear-feedback shift register: `lfsr:POLYNOMIAL[:SEED[:LENGTH]]`.
//!
//! x⁵ + x² + 1 stands for s[n + 5] = s[n + 2] ⊕ s[n], and the seed is the first outputs in order.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::sequences::states_from;
use super::{Code, CodeError, LENGTHS, chip_of_bit};

const DEGREES: RangeInclusive<u32> = 2..=32;

pub(super) struct Lfsr {
    /// Bit k is the coefficient of xᵏ.
    polynomial: u64,
    /// Bit k is output k.
    seed: u32,
    /// One period unless given.
    length: Option<usize>,
}

impl Lfsr {
    fn degree(&self) -> u32 {
        self.polynomial.ilog2()
    }

    pub(super) fn code(&self) -> Result<Code, CodeError> {
        let states = || states_from(self.seed, self.degree(), self.polynomial as u32);
        let period = || states().skip(1).take(*LENGTHS.end()).position(|it| it == self.seed).map(|at| at + 1);
        let length = self.length.or_else(period).ok_or_else(|| {
            let most = LENGTHS.end();
            CodeError(format!(
                "its period is over {most} chips; give a length, as in lfsr:POLYNOMIAL:SEED:{most}"
            ))
        })?;
        Code::new(states().take(length).map(|state| chip_of_bit(state & 1 == 1)).collect())
    }
}

/// A name that reads back as the same code.
impl fmt::Display for Lfsr {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "lfsr:{:#x}", self.polynomial)?;
        if self.length.is_some() || self.seed.count_ones() < self.degree() {
            write!(
                f,
                ":{}",
                String::from_iter((0..self.degree()).map(|k| (self.seed >> k & 1).to_string()))
            )?;
        }
        self.length.map_or(Ok(()), |length| write!(f, ":{length}"))
    }
}

impl FromStr for Lfsr {
    type Err = CodeError;

    /// Takes what follows `lfsr:`, in lower case.
    fn from_str(spec: &str) -> Result<Self, CodeError> {
        let spec: String = spec.split_whitespace().collect();
        let mut parts = spec.splitn(3, ':');
        let polynomial = parts.next().and_then(polynomial).ok_or_else(|| {
            let (least, most) = DEGREES.into_inner();
            CodeError(format!(
                "write a polynomial of degree {least} to {most} that ends in 1, as in lfsr:x^5+x^2+1, \
                 lfsr:5,2,0 or lfsr:0x25"
            ))
        })?;
        let degree = polynomial.ilog2();
        let seed = seed(parts.next().unwrap_or_default(), degree).ok_or_else(|| {
            CodeError(format!("the seed is the first {degree} chips, as bits or after 0x, and not all 0"))
        })?;
        let length = parts.next().map(|length| {
            length.parse().ok().filter(|length| LENGTHS.contains(length)).ok_or_else(|| {
                CodeError(format!("the length must be {} to {} chips", LENGTHS.start(), LENGTHS.end()))
            })
        });
        Ok(Self { polynomial, seed, length: length.transpose()? })
    }
}

/// Reads `x^5+x^2+1`, the exponents `5,2,0` or `5,2`, or the coefficients as `0x25`, `0o45` or `0b100101`.
fn polynomial(text: &str) -> Option<u64> {
    let radix = [("0x", 16), ("0o", 8), ("0b", 2)].into_iter().find(|(prefix, _)| text.starts_with(prefix));
    let term = |term: &str| match term.strip_prefix(['x', 'z', 'd']) {
        Some("") => Some(1),
        Some(power) => power.trim_start_matches(['^', '*']).parse().ok(),
        None => (term == "1").then_some(0),
    };
    let add =
        |sum: u64, power: Option<u32>| Some(sum | 1u64.checked_shl(power?).filter(|bit| sum & bit == 0)?);
    let coefficients = match radix {
        Some((prefix, radix)) => u64::from_str_radix(&text[prefix.len()..], radix).ok()?,
        None if text.contains('+') => text.split('+').map(term).try_fold(0, add)?,
        None if text.contains(',') => {
            text.trim_matches(['[', ']']).split(',').map(|power| power.parse().ok()).try_fold(0, add)? | 1
        }
        None => return None,
    };
    (coefficients & 1 == 1 && DEGREES.contains(&coefficients.ilog2())).then_some(coefficients)
}

/// All ones if empty.
fn seed(text: &str, degree: u32) -> Option<u32> {
    let ones = u32::MAX >> (u32::BITS - degree);
    let written = match text.strip_prefix("0x") {
        _ if text.is_empty() => ones,
        Some(digits) => u32::from_str_radix(digits, 16).ok()?,
        None => u32::from_str_radix(text, 2).ok().filter(|_| text.len() == degree as usize)?,
    };
    (1..=ones).contains(&written).then(|| written.reverse_bits() >> (u32::BITS - degree))
}

#[cfg(test)]
mod tests {
    use super::super::Selection;
    use super::*;

    #[test]
    fn the_documented_examples_hold() {
        assert_eq!(Code::named("lfsr:x^3+x+1:100"), Code::parse(b"1001011"));
        for spec in
            ["lfsr:x^5+x^2+1", "LFSR: 1 + X2 + X5", "lfsr:5,2", "lfsr:[5,2,0]:11111", "lfsr:0o45:0x1f:31"]
        {
            assert_eq!(Code::named(spec), Code::named("m-sequence:31"), "{spec}");
        }
        let glonass = Code::named("lfsr:9,4,0:111111100").unwrap();
        assert_eq!(glonass.chips().len(), 511);
        assert_eq!(&glonass.chips()[..24], Code::parse(b"111111100000111101111100").unwrap().chips());
    }

    #[test]
    fn a_name_reads_back() {
        for spec in ["lfsr:15,1", "lfsr:32,22,2,1:0x80000001:32768", "lfsr:4,2:0001", "lfsr:5,2::40"] {
            let (name, code) = spec.parse::<Selection>().unwrap().codes().next().unwrap();
            assert_eq!(Code::named(&name), Ok(code), "{name}");
        }
    }

    #[test]
    fn a_mistake_is_told_what_would_work() {
        for (spec, hint) in [
            ("lfsr", "x^5+x^2+1"),
            ("lfsr:x^5+x^2", "ends in 1"),
            ("lfsr:33,1", "2 to 32"),
            ("lfsr:5,2:00000", "not all 0"),
            ("lfsr:5,2:111", "first 5 chips"),
            ("lfsr:17,3", "give a length"),
            ("lfsr:17,3::32769", "4 to 32768"),
        ] {
            let problem = Code::named(spec).unwrap_err().0;
            assert!(problem.contains(hint), "{spec}: {problem}");
        }
    }
}
