//! The level and the noise of a detector's outputs, as its decisions show them.

use crate::settings::config::Modulation;
use crate::signal::dsp::kernels::vectorized;
use crate::signal::dsp::lanes::{BLOCK, Lanes, sum};
use crate::signal::dsp::psk::noise_share;
use crate::signal::model::decided::Decided;

/// No output counts as cleaner than this: an SINR of 40 dB.
pub(crate) const LEAST_DISTORTION: f32 = 1e-4;
/// Symbols are checked in groups of this many. A steady signal passes the two limits on their
/// mean error, and on the block's, in 99 blocks of 100.
const GROUP: usize = 4;
const GROUP_LIMIT: f32 = 3.4;
const BLOCK_LIMIT: f32 = 1.7;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Level {
    /// The mean |z|².
    pub power: f32,
    /// The share of it that the decisions leave unexplained.
    pub distortion: f32,
}

impl Level {
    /// Of `symbols` outputs with this Σ |z|² and Σ Re(z t*).
    pub fn of(symbols: usize, power: f32, agreement: f32) -> Self {
        let distortion = 1.0 - agreement / power * agreement / symbols as f32;
        let distortion = if distortion.is_finite() { distortion.max(LEAST_DISTORTION) } else { 1.0 };
        Self { power: power / symbols.max(1) as f32, distortion }
    }

    pub fn of_block(block: &Decided) -> Self {
        Self::of(block.live, block.power, block.agreement)
    }

    /// Moves this `share` of the way to `other`.
    pub fn approach(&mut self, other: Self, share: f32) {
        self.power += share * (other.power - self.power);
        self.distortion += share * (other.distortion - self.distortion);
    }

    /// The symbols' amplitude a and the noise's variance σ², allowing for wrong decisions.
    pub fn amplitude_and_noise(self, modulation: Modulation) -> (f32, f32) {
        let noise = noise_share(modulation, self.distortion);
        ((self.power * (1.0 - noise)).sqrt(), self.power * noise)
    }

    /// Whether the errors |z − a t|² of a block's first `symbols` are as small as this level's.
    pub fn explains(self, modulation: Modulation, block: &Decided, symbols: usize) -> bool {
        let (amplitude, noise) =
            ((self.power * (1.0 - self.distortion)).sqrt(), self.power * self.distortion);
        let (re, im) = axes(modulation, amplitude);
        vectorized(
            #[inline(always)]
            || {
                let mut errors: Lanes = [0.0; BLOCK];
                for (i, error) in errors.iter_mut().enumerate() {
                    let (x, y) = (block.re[i].abs() - re, block.im[i].abs() - im);
                    *error = if i < symbols { x * x + y * y } else { 0.0 };
                }
                let fits = |group: &[f32; GROUP]| {
                    (group[0] + group[1]) + (group[2] + group[3]) < GROUP_LIMIT * GROUP as f32 * noise
                };
                let groups = errors.as_chunks().0.iter().fold(true, |all, group| all & fits(group));
                groups && sum(&errors) < BLOCK_LIMIT * symbols.max(GROUP) as f32 * noise
            },
        )
    }
}

/// The I and Q of a symbol of this amplitude in the slicer's frame, without their signs.
pub(crate) fn axes(modulation: Modulation, amplitude: f32) -> (f32, f32) {
    let diagonal = amplitude * std::f32::consts::FRAC_1_SQRT_2;
    if modulation.order() == 4 { (diagonal, diagonal) } else { (amplitude, 0.0) }
}

/// Signal over interference and noise, for decisions with this distortion.
pub(crate) fn sinr(modulation: Modulation, distortion: f32) -> f32 {
    (noise_share(modulation, distortion).recip() - 1.0).max(LEAST_DISTORTION)
}
