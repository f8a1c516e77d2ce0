//! The sequence that is added to each frame: `ccsds`, `pn9` or `lfsr:POLYNOMIAL[:SEED[:LENGTH]]`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use crate::Code;
use crate::settings::code::LENGTHS;

/// The randomiser of CCSDS 131.0-B, which starts FF 48 0E C0.
const CCSDS: &str = "lfsr:x^8+x^7+x^5+x^3+1";
/// Packed into bytes from the low bit up, as Texas Instruments' radios do, it starts FF E1 1D 9A.
const PN9: &str = "lfsr:x^9+x^5+1";

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Whitening {
    name: String,
    bits: Arc<[u8]>,
    /// Whether the bits are a whole period, or only the start of one.
    periodic: bool,
}

impl Whitening {
    /// The sequence from its start.
    pub(crate) fn bits(&self) -> impl Iterator<Item = u8> {
        self.bits.iter().copied().cycle()
    }

    /// How many of those are right, if not all.
    pub(super) fn limit(&self) -> Option<usize> {
        (!self.periodic).then_some(self.bits.len())
    }
}

fn sequence(lfsr: &str) -> Result<Vec<u8>, String> {
    let code = Code::named(lfsr).map_err(|error| error.to_string())?;
    Ok(code.chips().iter().map(|chip| u8::from(chip.re < 0.0)).collect())
}

impl FromStr for Whitening {
    type Err = String;

    /// Takes lower case without spaces.
    fn from_str(name: &str) -> Result<Self, String> {
        let (bits, periodic) = match name {
            "ccsds" => (sequence(CCSDS)?, true),
            "pn9" => {
                let mut bits = sequence(PN9)?.repeat(8);
                bits.chunks_mut(8).for_each(<[u8]>::reverse);
                (bits, true)
            }
            _ if name.starts_with("lfsr:") => match sequence(name) {
                Ok(bits) => (bits, true),
                Err(error) => {
                    let seed = if name.matches(':').count() == 1 { ":" } else { "" };
                    (sequence(&format!("{name}{seed}:{}", LENGTHS.end())).or(Err(error))?, false)
                }
            },
            _ => {
                return Err(format!("{name:?} is no sequence; use none, ccsds, pn9 or lfsr:POLYNOMIAL:SEED"));
            }
        };
        Ok(Self { name: name.into(), bits: bits.into(), periodic })
    }
}

impl fmt::Display for Whitening {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.name)
    }
}

impl fmt::Debug for Whitening {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
