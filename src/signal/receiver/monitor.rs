//! Watches a detector's decisions and says when they can no longer be trusted.

use crate::Modulation;
use crate::signal::acquire::chance_quality;
use crate::signal::dsp::carrier::Decided;

/// The symbols over which `recent` and `usual` average.
const RECENT: f32 = 112.0;
const USUAL: f32 = 1024.0;

/// Judges by distortion: the share of the output's power that the decisions leave unexplained.
/// It does not depend on the output's scale, and a filter cannot lower it by flattening the modulus.
#[derive(Clone)]
pub(super) struct LockMonitor {
    /// The distortion of pure noise.
    chance: f32,
    recent: f32,
    usual: f32,
    /// The output's usual mean power.
    power: f32,
    good: bool,
}

impl LockMonitor {
    /// Starts from a fit of this quality, whose outputs have this power.
    pub fn new(modulation: Modulation, quality: f32, power: f32) -> Self {
        let distortion = (1.0 - quality).max(1e-4);
        Self {
            chance: 1.0 - chance_quality(modulation),
            recent: distortion,
            usual: distortion,
            power,
            good: true,
        }
    }

    fn distortion(block: &Decided) -> f32 {
        let distortion = 1.0 - block.agreement / block.power * block.agreement / block.live as f32;
        if distortion.is_finite() { distortion.max(1e-4) } else { 1.0 }
    }

    /// Whether this block alone shows that the signal has changed under the filter.
    pub fn is_upset(&self, block: &Decided) -> bool {
        let level = block.power / block.live as f32 / self.power;
        let garbled = Self::distortion(block) > (0.8 * self.chance).max(2.2 * self.recent);
        garbled || !(0.2..3.0).contains(&level)
    }

    /// Whether the block is far louder than the filter is used to.
    pub fn is_swamped(&self, block: &Decided) -> bool {
        block.power > 20.0 * self.power.max(1.0) * block.live as f32
    }

    pub fn observe(&mut self, block: &Decided) {
        let (distortion, share) = (Self::distortion(block), block.live as f32);
        self.recent += (distortion - self.recent) * share / RECENT;
        self.usual += (distortion - self.usual) * share / USUAL;
        self.power += (block.power / share - self.power) * share / RECENT;
        self.good = self.recent < self.chance * if self.good { 0.8 } else { 0.7 };
    }

    /// Whether the recent decisions are clearly better than chance.
    pub fn is_good(&self) -> bool {
        self.good
    }

    /// Whether a new fit is likely to do better. Near the edge of lock, a small rise is enough.
    pub fn wants_refit(&self) -> bool {
        let marginal = self.recent > 0.6 * self.chance;
        !self.good || self.recent > if marginal { 1.15 } else { 1.7 } * self.usual + 0.01
    }

    /// Signal over interference and noise. It reads high below about 6 dB, where decisions err.
    pub fn sinr(&self) -> f32 {
        1.0 / self.recent - 1.0
    }

    /// The factor that turns Re(z t*) into the log-likelihood of symbol t.
    pub fn likelihood_scale(&self) -> f32 {
        2.0 * ((1.0 - self.recent) / self.power).sqrt() / self.recent
    }
}
