//! What `--code` and [`Code::named`] take: members of a family, a shift register or hexadecimal.

use std::str::FromStr;

use super::family::Members;
use super::lfsr::Lfsr;
use super::{Code, CodeError, CodeFile};

/// So much of a code in hexadecimal serves as its name.
const NAME_CHARACTERS: usize = 18;

/// One code or several.
#[derive(Clone, Debug)]
pub(crate) enum Selection {
    Family(Members),
    One(String, Code),
}

impl Selection {
    /// Each selected code with its name; the whole family if no index was given.
    pub(crate) fn codes(&self) -> impl Iterator<Item = (String, Code)> {
        let (family, one) = match self {
            Self::Family(members) => (Some(members.codes()), None),
            Self::One(name, code) => (None, Some((name.clone(), code.clone()))),
        };
        family.into_iter().flatten().chain(one)
    }

    /// The same, but an index must be given unless there is a customary first one.
    pub(crate) fn explicit(self) -> Result<Self, CodeError> {
        match self {
            Self::Family(members) => members.explicit().map(Self::Family),
            one => Ok(one),
        }
    }

    /// Whether these codes' senders are known to be on all the time.
    pub(crate) fn never_bursts(&self) -> bool {
        matches!(self, Self::Family(members) if members.never_bursts())
    }

    pub(super) fn only(self) -> Result<Code, CodeError> {
        match &self.explicit()?.codes().take(2).collect::<Vec<_>>()[..] {
            [(_, code)] => Ok(code.clone()),
            _ => Err(CodeError("that names several codes; give one index".into())),
        }
    }
}

impl FromStr for Selection {
    type Err = CodeError;

    fn from_str(spec: &str) -> Result<Self, CodeError> {
        let spec = spec.trim().to_ascii_lowercase();
        let (first, rest) = spec.split_once(':').unwrap_or((&spec, ""));
        if first.trim() == "lfsr" {
            let register: Lfsr = rest.parse()?;
            return Ok(Self::One(register.to_string(), register.code()?));
        }
        let Some(digits) = first.strip_prefix("0x") else { return spec.parse().map(Self::Family) };
        let length = Some(rest).filter(|rest| !rest.is_empty()).map(str::parse).transpose().ok();
        let length = length
            .filter(|_| digits.chars().all(|c| c.is_ascii_hexdigit() || c == '_'))
            .ok_or_else(|| CodeError("write hexadecimal like 0x1ACF, or 0xE24:11 for 11 chips".into()))?;
        let (_, code) = CodeFile::parse(first, length)?.codes.swap_remove(0);
        Ok(Self::One(first.chars().take(NAME_CHARACTERS).collect(), code))
    }
}
