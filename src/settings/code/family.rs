//! Codes by name: `FAMILY[:LENGTH][:INDICES]`.

use std::ops::RangeInclusive;
use std::str::FromStr;

use strum::{Display, EnumString, VariantArray};

use super::{Code, CodeError, chip_of_bit, sequences};

/// The PRNs of GPS itself. Later ones are spare, or belong to SBAS and QZSS.
const GPS_SATELLITES: RangeInclusive<usize> = 1..=32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
enum Family {
    Gold,
    Kasami,
    #[strum(to_string = "m-sequence", serialize = "mseq")]
    MSequence,
    Walsh,
    Barker,
    GpsCa,
}

impl Family {
    fn lengths(self) -> &'static [usize] {
        match self {
            Self::Gold => &[7, 31, 63, 127, 511, 1023, 2047],
            Self::Kasami => &[15, 63, 255, 1023, 4095],
            Self::MSequence => &[7, 15, 31, 63, 127, 255, 511, 1023, 2047, 4095],
            Self::Walsh => &[4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096],
            Self::Barker => &[4, 5, 7, 11, 13],
            Self::GpsCa => &[1023],
        }
    }

    fn indices(self, length: usize) -> RangeInclusive<usize> {
        match self {
            Self::Gold => 0..=length + 1,
            Self::Kasami => 0..=sequences::kasami_count(length) - 1,
            Self::MSequence => 0..=sequences::m_sequence_count(length) - 1,
            Self::Walsh => 0..=length - 1,
            Self::Barker => 0..=1,
            Self::GpsCa => 1..=sequences::GPS_G2_DELAYS.len(),
        }
    }

    /// What the family's name alone stands for.
    fn usual_indices(self, length: usize) -> RangeInclusive<usize> {
        match self {
            Self::Barker => 0..=0,
            Self::GpsCa => GPS_SATELLITES,
            _ => self.indices(length),
        }
    }

    fn bits(self, length: usize, index: usize) -> Vec<bool> {
        match self {
            Self::Gold => sequences::gold(length, index),
            Self::Kasami => sequences::kasami(length, index),
            Self::MSequence => sequences::m_sequence(length, index),
            Self::Walsh => sequences::walsh(length, index),
            Self::Barker => sequences::barker(length, index == 1),
            Self::GpsCa => sequences::gps_ca(index),
        }
    }
}

/// Some of a family's codes, such as `gps-ca:26`, `gold:31:0-3,7`, or `kasami:63` for all.
#[derive(Clone, Debug)]
pub(crate) struct Members {
    family: Family,
    length: usize,
    indices: Option<Vec<usize>>,
}

impl Members {
    /// Each selected code with its full name; the whole family if no index was given.
    pub(super) fn codes(&self) -> impl ExactSizeIterator<Item = (String, Code)> {
        let indices =
            self.indices.clone().unwrap_or_else(|| self.family.usual_indices(self.length).collect());
        indices.into_iter().map(|index| (self.name(index), self.code(index)))
    }

    /// The same, but an index must be given unless there is a customary first one.
    pub(super) fn explicit(mut self) -> Result<Self, CodeError> {
        if self.indices.is_none() {
            if !matches!(self.family, Family::MSequence | Family::Barker) {
                let (first, last) = self.family.indices(self.length).into_inner();
                let (first, last) = (self.name(first), self.name(last));
                return Err(CodeError(format!("that is a whole family; pick from {first} to {last}")));
            }
            self.indices = Some(vec![0]);
        }
        Ok(self)
    }

    /// Whether the family's senders are on all the time, as satellites are.
    pub(super) fn never_bursts(&self) -> bool {
        self.family == Family::GpsCa
    }

    fn name(&self, index: usize) -> String {
        match self.family {
            Family::GpsCa => format!("{}:{index}", self.family),
            Family::Barker if index == 0 => format!("{}:{}", self.family, self.length),
            _ => format!("{}:{}:{index}", self.family, self.length),
        }
    }

    fn code(&self, index: usize) -> Code {
        Code(self.family.bits(self.length, index).into_iter().map(chip_of_bit).collect())
    }
}

impl FromStr for Members {
    type Err = CodeError;

    fn from_str(spec: &str) -> Result<Self, CodeError> {
        let mut parts = spec.split(':').map(str::trim);
        let family: Family = parts.next().unwrap_or_default().parse().map_err(|_| {
            CodeError(format!(
                "unknown code family; use {} or lfsr, as in gold:31:0",
                listed(Family::VARIANTS)
            ))
        })?;
        let length = match family.lengths() {
            &[only] => only,
            lengths => parts
                .next()
                .and_then(|length| length.parse().ok())
                .filter(|length| lengths.contains(length))
                .ok_or_else(|| CodeError(format!("{family}:LENGTH needs a length of {}", listed(lengths))))?,
        };
        let valid = family.indices(length);
        let out_of_range = || {
            let (first, last) = (valid.start(), valid.end());
            CodeError(format!("{family} codes of {length} chips are numbered {first} to {last}, once each"))
        };
        let indices = parts.next().map(|list| indices(list, &valid).ok_or_else(out_of_range)).transpose()?;
        if parts.next().is_some() {
            return Err(CodeError("too many parts; write it like gold:31:0 or gps-ca:26".into()));
        }
        Ok(Self { family, length, indices })
    }
}

/// Reads a list such as `0-3,7` whose entries are distinct and `valid`.
fn indices(list: &str, valid: &RangeInclusive<usize>) -> Option<Vec<usize>> {
    let (mut all, mut seen) = (Vec::new(), vec![false; valid.end() + 1]);
    let number = |word: &str| word.trim().parse().ok().filter(|index| valid.contains(index));
    for entry in list.split(',') {
        let (first, last) = entry.split_once('-').unwrap_or((entry, entry));
        let range = number(first)?..=number(last)?;
        if range.is_empty() || range.clone().any(|index: usize| std::mem::replace(&mut seen[index], true)) {
            return None;
        }
        all.extend(range);
    }
    Some(all)
}

fn listed(items: &[impl ToString]) -> String {
    items.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(spec: &str) -> Vec<String> {
        spec.parse::<Members>().unwrap().codes().map(|(name, _)| name).collect()
    }

    #[test]
    fn lists_ranges_and_families_expand() {
        assert_eq!(names("GPS-CA:26,3-4"), ["gps-ca:26", "gps-ca:3", "gps-ca:4"]);
        assert_eq!(names("barker:13"), ["barker:13"]);
        assert_eq!(names("barker:11:0-1"), ["barker:11", "barker:11:1"]);
        assert_eq!(Code::named("barker:11:1"), Code::parse(b"+-++-+++---"));
        for (family, count) in [("gps-ca", 32), ("gold:31", 33), ("kasami:63", 8), ("mseq:31", 6)] {
            let codes: Vec<_> = family.parse::<Members>().unwrap().codes().collect();
            assert_eq!(codes.len(), count);
            for (at, (name, code)) in codes.iter().enumerate() {
                assert_eq!(&Code::named(name).unwrap(), code);
                assert!(codes[..at].iter().all(|(_, other)| other != code), "{name} repeats");
            }
        }
    }

    #[test]
    fn a_bad_name_is_told_what_would_work() {
        for (spec, hint) in [
            ("golf:31:0", "gold, kasami"),
            ("gold:32:0", "7, 31, 63"),
            ("gold:31:33", "0 to 32"),
            ("gold:31", "gold:31:0 to gold:31:32"),
            ("gps-ca:211", "1 to 210"),
            ("gps-ca:1,1", "once each"),
            ("gps-ca:1-2", "several"),
            ("walsh:8:1:2", "too many"),
        ] {
            let problem = Code::named(spec).unwrap_err().0;
            assert!(problem.contains(hint), "{spec}: {problem}");
        }
    }
}
