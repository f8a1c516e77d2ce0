//! The lock detector: it watches a filter's decisions, and says which of them can be trusted and how far.

use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::kernels::{energy, vectorized};
use crate::signal::dsp::lanes::BLOCK;
use crate::signal::dsp::psk::{chance_quality, distance_to_nearest};
use crate::signal::estimate::level::{LEAST_DISTORTION, Level, axes};
use crate::signal::estimate::presence::hmm::{PresencePosteriors, StateProbabilities, forward_backward};
use crate::signal::model::decided::Decided;
use crate::signal::model::symbol::SoftSymbol;

/// The symbols over which `recent` and `usual` average, and `local` after a change.
const RECENT: f32 = 112.0;
const USUAL: f32 = 1024.0;
const CHANGING: f32 = 48.0;
/// A block whose distortion is this many times `local`'s, or as many times less, is a change.
const CHANGE: f32 = 1.5;
/// Shares of pure noise's distortion: above the first, lock ends, and below the second it resumes.
const LOST: f32 = 0.8;
const REGAINED: f32 = 0.7;
/// The same for `local`, which is noisier; and where a small rise is worth a new fit.
const LOCALLY_LOST: f32 = 0.85;
const MARGINAL: f32 = 0.6;
/// The rises in distortion that call for a new fit: in one block, lately, and lately when marginal.
const UPSET: f32 = 2.2;
const RISE: f32 = 1.7;
const MARGINAL_RISE: f32 = 1.15;
/// A rise smaller than this costs no bits.
const HARMLESS_RISE: f32 = 0.01;
/// A block's power outside this range of the recent one also calls for a new fit.
const POWER_RANGE: std::ops::Range<f32> = 0.2..3.0;
/// The user counts as gone after this many absent symbols in a row.
const GONE: usize = 6;
/// A signal that vanishes after this many steady blocks did not fade. Nothing is learnt from its
/// absence, for up to `LONGEST_HOLD` symbols.
const STEADY_BLOCKS: u32 = 3;
const LONGEST_HOLD: usize = 128;
/// It is back as it was if its power is within these ratios, and the spread of its modulus, which is
/// half the distortion, under this share of it. Noise has a spread of 0.21.
const SAME_POWER: std::ops::Range<f32> = 0.8..1.25;
const RADIAL: f32 = 0.7;
const MOST_RADIAL: f32 = 0.12;
/// The margins on the distortion that LLRs assume: after `CALM_BLOCKS` steady blocks, and before.
const MARGINS: (f32, f32) = (1.05, 1.2);
const CALM_BLOCKS: u32 = 24;
/// They never take it beyond this share of pure noise's, where the LLRs would vanish.
const LEAST_CREDIT: f32 = 0.93;

/// What is known of the block last assessed.
pub(super) struct Assessment {
    symbols: usize,
    /// `None` if it is just like the ones before.
    detail: Option<Box<PresencePosteriors>>,
}

impl Assessment {
    pub fn steady(symbols: usize) -> Self {
        Self { symbols, detail: None }
    }

    pub fn is_steady(&self) -> bool {
        self.detail.is_none()
    }

    /// Bit i is set if symbol i is the user's.
    pub fn present(&self) -> u32 {
        self.detail.as_ref().map_or(u32::MAX >> (BLOCK - self.symbols), |detail| detail.present)
    }

    pub fn is_whole(&self) -> bool {
        self.present().count_ones() as usize == self.symbols
    }

    /// The symbols up to the last that is the user's.
    fn end(&self) -> usize {
        BLOCK - self.present().leading_zeros() as usize
    }
}

/// Judges by distortion: the share of the output's power that the decisions leave unexplained.
pub(super) struct LockDetector {
    modulation: Modulation,
    /// The distortion of pure noise.
    chance: f32,
    /// The level that symbols are judged against, and a steadier one.
    local: Level,
    recent: Level,
    usual: f32,
    good: bool,
    probabilities: StateProbabilities,
    steady_blocks: u32,
    /// The symbols since the user's last, and those not learnt from since it vanished.
    absent: usize,
    held: usize,
    longest_hold: usize,
}

impl LockDetector {
    /// Starts from a fit of this quality, whose outputs have this power.
    pub fn new(modulation: Modulation, quality: f32, power: f32) -> Self {
        let level = Level { power, distortion: (1.0 - quality).max(LEAST_DISTORTION) };
        Self {
            modulation,
            chance: 1.0 - chance_quality(modulation),
            local: level,
            recent: level,
            usual: level.distortion,
            good: true,
            probabilities: StateProbabilities::UNKNOWN,
            steady_blocks: STEADY_BLOCKS,
            absent: 0,
            held: 0,
            longest_hold: LONGEST_HOLD,
        }
    }

    /// The outputs' mean power.
    pub fn power(&self) -> f32 {
        self.local.power
    }

    /// Whether a block is just like the ones before, which is nearly always so and quick to see.
    pub fn is_steady(&self, block: &Decided, symbols: usize) -> bool {
        block.live == symbols
            && self.probabilities.is_present()
            && self.local.explains(self.modulation, block, symbols)
    }

    /// Judges each symbol of a block that is not steady.
    pub fn assess(&self, block: &Decided, symbols: usize) -> Assessment {
        Assessment {
            symbols,
            detail: Some(Box::new(forward_backward(
                self.modulation,
                self.local.amplitude_and_noise(self.modulation),
                self.probabilities,
                block,
                symbols,
            ))),
        }
    }

    /// If the user is gone by the block's end, the symbols before it went.
    pub fn gone_after(&self, assessment: &Assessment) -> Option<usize> {
        let end = assessment.end();
        (assessment.symbols - end + if end == 0 { self.absent } else { 0 } >= GONE).then_some(end)
    }

    /// If the user has vanished, the symbols of these `outputs` before two blocks show it back as it was.
    /// The phase is not known that far ahead, so the modulus has to tell.
    pub fn back_after(&self, outputs: &[C32]) -> Option<usize> {
        let is_back = |block: &[C32]| {
            let (power, modulus) = (energy(block), block.iter().map(|z| z.norm_sqr().sqrt()).sum());
            let level = Level::of(block.len(), power, modulus);
            SAME_POWER.contains(&(level.power / self.local.power))
                && level.distortion < (RADIAL * self.local.distortion + HARMLESS_RISE).min(MOST_RADIAL)
        };
        let steady = self.held > 0 || self.steady_blocks >= STEADY_BLOCKS;
        outputs
            .windows(2 * BLOCK)
            .step_by(BLOCK)
            .position(is_back)
            // If it seems to be there already but stays unheard, it is the phase that was lost.
            .filter(|&blocks| steady && (blocks > 0 || self.held < BLOCK))
            .map(|blocks| blocks * BLOCK)
    }

    /// Nothing is learnt from the user's absence for so many more symbols.
    pub fn hold_for(&mut self, symbols: usize) {
        self.longest_hold = self.held + symbols + BLOCK;
    }

    /// Whether this block alone shows that the signal has changed under the filter.
    pub fn is_upset(&self, block: &Decided) -> bool {
        let level = Level::of_block(block);
        let garbled = level.distortion > (LOST * self.chance).max(UPSET * self.recent.distortion);
        garbled || !POWER_RANGE.contains(&(level.power / self.recent.power))
    }

    /// Takes a block in, and says whether the detector may learn from it. It may not if the block
    /// is `spoilt`, or while a signal that vanished may come back as it was, which one that `fades` does not.
    pub fn observe(&mut self, block: &Decided, assessment: &Assessment, spoilt: bool, fades: bool) -> bool {
        let (symbols, end) = (assessment.symbols, assessment.end());
        self.probabilities =
            assessment.detail.as_ref().map_or(StateProbabilities::PRESENT, |detail| detail.probabilities);
        self.absent = symbols - end + if end == 0 { self.absent } else { 0 };
        let vanished =
            !fades && !assessment.is_whole() && (self.held > 0 || self.steady_blocks >= STEADY_BLOCKS);
        self.held = if vanished { self.held + symbols } else { 0 };
        self.longest_hold = if vanished { self.longest_hold } else { LONGEST_HOLD };
        self.steady_blocks = if assessment.is_steady() { self.steady_blocks.saturating_add(1) } else { 0 };
        if spoilt || (1..=self.longest_hold).contains(&self.held) {
            return false;
        }
        let (level, count) = (Level::of_block(block), symbols as f32);
        let changed = !assessment.is_steady()
            || !(CHANGE.recip()..CHANGE).contains(&(level.distortion / self.local.distortion));
        self.local.approach(level, count / if changed { CHANGING } else { RECENT });
        self.recent.approach(level, count / RECENT);
        self.usual += (level.distortion - self.usual) * count / USUAL;
        self.good = self.recent.distortion < self.chance * if self.good { LOST } else { REGAINED };
        true
    }

    /// Whether the recent decisions are clearly better than chance.
    pub fn is_good(&self) -> bool {
        self.good && self.local.distortion < LOCALLY_LOST * self.chance
    }

    /// Whether a new fit is likely to do better. Near the edge of lock, a small rise is enough. Only there
    /// can it beat a filter that follows the user's `fades`, and nowhere one that `keeps_up` with them.
    pub fn wants_refit(&self, fades: bool, keeps_up: bool) -> bool {
        let rise = if self.recent.distortion > MARGINAL * self.chance { MARGINAL_RISE } else { RISE };
        let least = if fades { MARGINAL * self.chance } else { 0.0 };
        !self.good || !keeps_up && self.recent.distortion > (rise * self.usual + HARMLESS_RISE).max(least)
    }

    /// The recent distortion, from which the SINR follows.
    pub fn distortion(&self) -> f32 {
        self.recent.distortion
    }

    /// Gives a block's soft symbols, of which those with their bit set in `present` are locked.
    pub fn judge(
        &self,
        block: &Decided,
        assessment: &Assessment,
        present: u32,
        symbols: &mut [SoftSymbol; BLOCK],
    ) {
        let (most, modulation) = (self.reliability(), self.modulation);
        // The block's own level is in `local` by now, but was not when its symbols were judged.
        let (reliabilities, absences) =
            assessment.detail.as_ref().map_or(([most; BLOCK], [0.0; BLOCK]), |detail| {
                (detail.reliabilities.map(|it| (it / MARGINS.1).min(most)), detail.absences)
            });
        vectorized(
            #[inline(always)]
            || {
                for (i, symbol) in symbols.iter_mut().enumerate() {
                    let locked = present >> i & 1 == 1;
                    *symbol = SoftSymbol {
                        value: block.soft(modulation, i),
                        reliability: if locked { reliabilities[i] } else { 0.0 },
                        absence: if locked { absences[i] } else { 1.0 },
                    };
                }
            },
        );
    }

    /// The only symbol of a `block`, which is locked if it is nearer to a symbol than to nothing, or within the noise.
    pub fn judge_one(&self, block: &Decided) -> SoftSymbol {
        let (amplitude, noise) = self.local.amplitude_and_noise(self.modulation);
        let ((re, im), value) = (axes(self.modulation, amplitude), block.soft(self.modulation, 0));
        let error = distance_to_nearest(C32::new(re, im), C32::new(block.re[0], block.im[0]));
        match block.live == 1 && error < value.norm_sqr().min(amplitude * amplitude).max(noise) {
            true => SoftSymbol { value, reliability: self.reliability(), absence: 0.0 },
            false => SoftSymbol::unlocked(value),
        }
    }

    /// 2a / σ².
    fn reliability(&self) -> f32 {
        let (amplitude, noise) = self.cautious().amplitude_and_noise(self.modulation);
        2.0 * amplitude / noise
    }

    /// The local level with a margin for its own uncertainty, since a worse SINR adds more errors than
    /// a better one saves.
    fn cautious(&self) -> Level {
        let margin = if self.steady_blocks >= CALM_BLOCKS { MARGINS.0 } else { MARGINS.1 };
        Level { distortion: (margin * self.local.distortion).min(LEAST_CREDIT * self.chance), ..self.local }
    }
}
