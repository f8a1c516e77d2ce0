//! The inner code: `none`, `conv:TAPS[:PUNCTURING]` or `ldpc:N,K`.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use labrador_ldpc::LDPCCode;

pub(crate) const MAX_BRANCHES: usize = 4;
const CONSTRAINT_LENGTHS: RangeInclusive<u32> = 2..=9;
const MAX_PUNCTURING_PERIOD: usize = 8;
/// The short codes of CCSDS 231.0-B.
const LDPC_CODES: [LDPCCode; 3] = [LDPCCode::TC128, LDPCCode::TC256, LDPCCode::TC512];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Fec {
    /// No code at all is the one with a single branch and no memory.
    Convolutional(Convolutional),
    Ldpc(LDPCCode),
}

impl Fec {
    pub(super) fn none() -> Self {
        Self::Convolutional(Convolutional { taps: vec![1], memory: 0, inverted: 0, sent: vec![1] })
    }
}

/// A feed-forward convolutional code. In a mask, bit j stands for branch j.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Convolutional {
    /// In the order sent. Bit k taps the input of k steps ago, which is the reverse of their spelling.
    taps: Vec<u16>,
    /// K − 1.
    pub memory: usize,
    /// The mask of the inverted branches.
    pub inverted: u8,
    /// For each step of the puncturing period, the mask of the branches that are sent.
    pub sent: Vec<u8>,
}

impl Convolutional {
    pub(crate) fn branches(&self) -> usize {
        self.taps.len()
    }

    /// The mask of the branches that are 1, before inversion. The register's lowest bit is the newest.
    pub(crate) fn outputs(&self, register: usize) -> u8 {
        let parity = |tap: &u16| (usize::from(*tap) & register).count_ones() as u8 & 1;
        self.taps.iter().rev().fold(0, |mask, tap| mask << 1 | parity(tap))
    }

    /// The channel bits of the first `steps` input bits.
    pub(crate) fn channel_bits(&self, steps: u64) -> u64 {
        let count = |masks: &[u8]| masks.iter().map(|mask| u64::from(mask.count_ones())).sum::<u64>();
        let period = self.sent.len() as u64;
        steps / period * count(&self.sent) + count(&self.sent[..(steps % period) as usize])
    }

    pub(crate) fn is_punctured(&self) -> bool {
        self.sent.iter().any(|&mask| mask != self.all_branches())
    }

    /// Whether inverting the input inverts the output.
    pub(crate) fn is_transparent(&self) -> bool {
        self.outputs(usize::MAX) == self.all_branches()
    }

    pub(crate) fn all_branches(&self) -> u8 {
        (1 << self.branches()) - 1
    }

    /// Whether an input with endless ones can send only zeros: a silent cycle in the state diagram.
    fn is_catastrophic(&self) -> bool {
        let (states, period) = (1 << self.memory, self.sent.len());
        // The most ones on a silent path into each state. Without such a cycle they stop growing.
        let mut ones = vec![Some(0); states];
        for _ in 0..=states * period {
            let before = ones.clone();
            for mask in &self.sent {
                let silent = |register: usize| {
                    let ones = ones[register >> 1].filter(|_| self.outputs(register) & mask == 0);
                    ones.map(|ones| ones + (register & 1))
                };
                ones = (0..states).map(|state| silent(state).max(silent(state + states))).collect();
            }
            if ones == before {
                return false;
            }
            if ones.iter().flatten().any(|&ones| ones > states * period) {
                break;
            }
        }
        true
    }

    fn parse(text: &str) -> Result<Self, String> {
        let (taps, pattern) = text.split_once(':').map_or((text, None), |(a, b)| (a, Some(b)));
        let (mut spelled, mut inverted) = (Vec::new(), 0);
        if !(2..=MAX_BRANCHES).contains(&taps.split(',').count()) {
            return Err(format!("give the taps of 2 to {MAX_BRANCHES} branches, as in conv:171,133"));
        }
        for (branch, tap) in taps.split(',').enumerate() {
            let digits = tap.strip_prefix('-').inspect(|_| inverted |= 1 << branch).unwrap_or(tap);
            let value = u32::from_str_radix(digits.trim_start_matches("0o"), 8).ok().filter(|&it| it > 0);
            spelled.push(value.ok_or(format!("{tap:?} is no tap; write it in octal, as in conv:171,133"))?);
        }
        let length = spelled.iter().fold(0, |most, tap| most.max(tap.ilog2() + 1));
        if !CONSTRAINT_LENGTHS.contains(&length) {
            let (least, most) = CONSTRAINT_LENGTHS.into_inner();
            return Err(format!("the constraint length is {length}; use {least} to {most}"));
        }
        let taps = spelled.iter().map(|tap| (tap.reverse_bits() >> (u32::BITS - length)) as u16).collect();
        let mut code = Self { taps, memory: length as usize - 1, inverted, sent: Vec::new() };
        code.sent = match pattern {
            None => vec![code.all_branches()],
            Some(pattern) => puncturing(pattern, code.branches())?,
        };
        if !code.is_punctured() {
            code.sent.truncate(1);
        }
        if code.is_catastrophic() {
            return Err(format!(
                "conv:{text} is catastrophic: a few channel errors can cause endless wrong bits; check that \
                 the taps are octal and that any puncturing is theirs"
            ));
        }
        Ok(code)
    }
}

/// Reads one row of ones and zeros for each branch.
fn puncturing(pattern: &str, branches: usize) -> Result<Vec<u8>, String> {
    let rows = Vec::from_iter(pattern.split(',').map(str::as_bytes));
    let period = rows[0].len();
    let fits = |row: &&[u8]| row.len() == period && row.iter().all(|digit| b"01".contains(digit));
    if rows.len() != branches || !(1..=MAX_PUNCTURING_PERIOD).contains(&period) || !rows.iter().all(fits) {
        return Err(format!(
            "puncturing is a row of up to {MAX_PUNCTURING_PERIOD} ones and zeros for each branch, all of one \
             length, as in conv:171,133:101,110"
        ));
    }
    let column = |step| rows.iter().rev().fold(0u8, |mask, row: &&[u8]| mask << 1 | row[step] & 1);
    let sent = Vec::from_iter((0..period).map(column));
    if sent.contains(&0) || sent.iter().all(|mask| mask.count_ones() == 1) {
        return Err("the puncturing leaves too little; send a bit at every step, and two at some".into());
    }
    Ok(sent)
}

impl FromStr for Fec {
    type Err = String;

    /// Takes lower case without spaces.
    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once(':').unwrap_or((text, "")) {
            ("none", "") => Ok(Self::none()),
            ("conv", code) => Convolutional::parse(code).map(Self::Convolutional),
            ("ldpc", _) => (LDPC_CODES.into_iter().map(Self::Ldpc).find(|code| code.to_string() == text))
                .ok_or("use ldpc:128,64, ldpc:256,128 or ldpc:512,256".into()),
            _ => Err(format!("{text:?} is no code; use none, conv:171,133 or ldpc:512,256, for example")),
        }
    }
}

impl fmt::Display for Fec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let code = match self {
            Self::Ldpc(code) => return write!(f, "ldpc:{},{}", code.n(), code.k()),
            Self::Convolutional(code) if code.memory == 0 => return write!(f, "none"),
            Self::Convolutional(code) => code,
        };
        let each =
            |spell: &dyn Fn(usize) -> String| Vec::from_iter((0..code.branches()).map(spell)).join(",");
        let tap = |j: usize| {
            let sign = if code.inverted >> j & 1 == 1 { "-" } else { "" };
            format!("{sign}{:o}", code.taps[j].reverse_bits() >> (u16::BITS as usize - 1 - code.memory))
        };
        write!(f, "conv:{}", each(&tap))?;
        if code.is_punctured() {
            write!(f, ":{}", each(&|j| code.sent.iter().map(|mask| (mask >> j & 1).to_string()).collect()))?;
        }
        Ok(())
    }
}
