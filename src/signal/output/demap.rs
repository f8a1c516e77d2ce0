//! From soft symbols to lock flags, bits and log-likelihood ratios (LLRs), for every mode.

use super::values::SymbolBatch;
use crate::settings::config::{GRAY, Modulation, SessionConfig, UserConfig};
use crate::signal::dsp::kernels::vectorized;
use crate::signal::dsp::lanes::{BLOCK, sum};
use crate::signal::model::symbol::SoftSymbol;

#[derive(Clone, Copy)]
pub(crate) struct Demapper {
    pub modulation: Modulation,
    soft_symbols: bool,
    llrs: bool,
}

/// The locked symbols among those demapped, and their Σ (|z|² − 1)².
#[derive(Clone, Copy, Default)]
pub(crate) struct Locked {
    pub symbols: usize,
    pub cm_error: f32,
}

impl Demapper {
    pub fn new(config: &SessionConfig, user: &UserConfig) -> Self {
        Self { modulation: user.modulation, soft_symbols: config.soft_symbols, llrs: config.llrs }
    }

    /// For a decoder, whatever the session's output asks for.
    pub fn with_llrs(modulation: Modulation) -> Self {
        Self { modulation, soft_symbols: false, llrs: true }
    }

    /// Appends the `symbols` to the `batch`, each after so many quarter turns of `rotation`. Differential bits are
    /// relative to the symbol `before`. Without one, the first symbol is the reference and its bits are zeros.
    pub fn demap(
        &self,
        before: Option<SoftSymbol>,
        symbols: &[SoftSymbol],
        rotation: u8,
        batch: &mut SymbolBatch,
    ) -> Locked {
        let (mut total, first_flag) = (Locked::default(), batch.locked.len());
        let Some(&first) = symbols.first() else { return total };
        let mut previous = before.unwrap_or(SoftSymbol { reliability: 0.0, ..first });
        let mut last = previous;
        for block in symbols.chunks(BLOCK) {
            let locked = vectorized(
                #[inline(always)]
                || self.decide(last, block, rotation, batch),
            );
            (total.symbols, total.cm_error) =
                (total.symbols + locked.symbols, total.cm_error + locked.cm_error);
            last = block[block.len() - 1];
        }
        if self.soft_symbols {
            batch.soft.extend(symbols.iter().map(|symbol| symbol.turned(rotation).value));
        }
        for (&symbol, &locked) in symbols.iter().zip(&batch.locked[first_flag..]).filter(|_| self.llrs) {
            let llrs =
                if locked { self.llrs(previous.turned(rotation), symbol.turned(rotation)) } else { [0.0; 2] };
            batch.llrs.extend(&llrs[..self.modulation.bits_per_symbol()]);
            previous = symbol;
        }
        total
    }

    /// Appends the flags and the Gray-coded bits of up to a block. A differential symbol is locked only if the one
    /// before it is too.
    #[inline(always)]
    fn decide(
        &self,
        before: SoftSymbol,
        symbols: &[SoftSymbol],
        rotation: u8,
        batch: &mut SymbolBatch,
    ) -> Locked {
        let (modulation, count, mut padded) = (self.modulation, symbols.len(), None);
        let block: &[SoftSymbol; BLOCK] = symbols.as_array().unwrap_or_else(|| {
            let block = padded.insert([SoftSymbol::MISSING; BLOCK]);
            block[..count].copy_from_slice(symbols);
            &*block
        });
        let (mut turns, mut locked, mut errors) = ([0; BLOCK], [false; BLOCK], [0.0; BLOCK]);
        for (i, symbol) in block.iter().enumerate() {
            (turns[i], locked[i]) = (symbol.decision(modulation), symbol.is_locked());
            errors[i] = (symbol.value.norm_sqr() - 1.0).powi(2);
        }
        let (mut references, mut were_locked) = ([4 - rotation; BLOCK], [true; BLOCK]);
        if modulation.is_differential() {
            (references[0], were_locked[0]) = (before.decision(modulation), before.is_locked());
            references[1..].copy_from_slice(&turns[..BLOCK - 1]);
            were_locked[1..].copy_from_slice(&locked[..BLOCK - 1]);
        }
        let (mut highs, mut pairs) = ([0; BLOCK], [0_u16; BLOCK]);
        for i in 0..BLOCK {
            let turn = turns[i].wrapping_sub(references[i]);
            highs[i] = turn >> 1 & 1;
            pairs[i] = u16::from_ne_bytes([highs[i], (turn ^ turn >> 1) & 1]);
            locked[i] &= were_locked[i];
            errors[i] = if locked[i] { errors[i] } else { 0.0 };
        }
        batch.bits.extend_from_slice(if modulation.order() == 4 {
            bytemuck::cast_slice(&pairs[..count])
        } else {
            &highs[..count]
        });
        batch.locked.extend_from_slice(&locked[..count]);
        Locked { symbols: locked.iter().map(|&it| u8::from(it)).sum::<u8>().into(), cm_error: sum(&errors) }
    }

    /// ln(P(0)/P(1)) for a symbol's bits, by the max-log rule. One that is noise with the probability p is wrong
    /// half of that time, which bounds them by ln(2/p − 1).
    fn llrs(&self, before: SoftSymbol, symbol: SoftSymbol) -> [f32; 2] {
        let modulation = self.modulation;
        let fits = |SoftSymbol { value: z, reliability, .. }| {
            [z.re, z.im, -z.re, -z.im].map(|fit| fit * reliability)
        };
        let (earlier, now) = (fits(before), fits(symbol));
        let phases = || (0..4).step_by(4 / modulation.order());
        let likelihood = |turn: usize| match modulation.is_differential() {
            true => phases().map(|from| earlier[from] + now[(from + turn) % 4]).fold(f32::MIN, f32::max),
            false => now[turn],
        };
        let best = |bit: usize, value: u8| {
            phases().filter(|&t| GRAY[t][bit] == value).map(likelihood).fold(f32::MIN, f32::max)
        };
        let absence = symbol.absence + if modulation.is_differential() { before.absence } else { 0.0 };
        let ceiling = if absence > 0.0 { (2.0 / absence.min(1.0) - 1.0).ln() } else { f32::MAX };
        [0, 1].map(|bit| (best(bit, 0) - best(bit, 1)).clamp(-ceiling, ceiling))
    }
}

/// The SINR of unbiased `symbols`. Their errors hide some noise where decisions are wrong, and their variances miss
/// distortion, so the larger counts.
pub(crate) fn measured_sinr_db(symbols: &[SoftSymbol], modulation: Modulation) -> f64 {
    let sum = |of: &dyn Fn(&SoftSymbol) -> f32| symbols.iter().map(|it| f64::from(of(it))).sum::<f64>();
    let noise = sum(&|it| it.error(modulation)).max(sum(&|it| it.variance()));
    -10.0 * (noise / symbols.len() as f64).log10()
}
