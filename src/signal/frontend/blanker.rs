//! Impulse blanking: samples far above the level around them become zero before anything adapts.

use crate::settings::C32;
use crate::signal::dsp::kernels::magnitudes;
use crate::signal::dsp::quantile::quantile;

/// An impulse's modulus is this many times the upper quartile. That is 4.1 times the RMS of complex
/// Gaussian noise, which it passes once in 2·10⁷ samples, and as rare in real noise.
const COMPLEX_THRESHOLD: f32 = 3.5;
const REAL_THRESHOLD: f32 = 4.8;
/// The upper quartile of the modulus, over the mean of |I| and |Q|, for complex and for real noise.
const COMPLEX_QUARTILE: f32 = 2.09;
const REAL_QUARTILE: f32 = 2.88;
/// A frame is looked at closely only if I or Q reaches this share of the threshold for the modulus.
const SUSPICION: f32 = 0.8;

/// It works in frames at fixed places, so the result does not depend on how the samples arrive.
/// The level is the highest of a frame's and its two neighbours', so a step in level is spared.
pub(crate) struct Blanker {
    pub frame: usize,
    threshold: f32,
    quartile: f32,
    /// The upper quartile in the frame before.
    last_level: f32,
    /// Whether the last sample was blanked.
    within_impulse: bool,
    /// Runs of blanked samples.
    pub impulses: u64,
    moduli: Vec<f32>,
}

impl Blanker {
    /// What lasts over a quarter of a `frame` is no impulse.
    pub fn new(frame: usize, real: bool) -> Self {
        let (threshold, quartile) =
            if real { (REAL_THRESHOLD, REAL_QUARTILE) } else { (COMPLEX_THRESHOLD, COMPLEX_QUARTILE) };
        Self {
            frame,
            threshold,
            quartile,
            last_level: 0.0,
            within_impulse: false,
            impulses: 0,
            moduli: Vec::new(),
        }
    }

    /// Blanks impulses in place, and says how many of the samples are done. The rest must be given
    /// again, with those that follow. If they are the `last`, all are done.
    pub fn process(&mut self, samples: &mut [C32], last: bool) -> usize {
        let mut done = 0;
        while samples.len() - done >= if last { 1 } else { self.frame } {
            let rest = &mut samples[done..];
            let (frame, after) = rest.split_at_mut(self.frame.min(rest.len()));
            let (sum, peak) = magnitudes(bytemuck::cast_slice(frame));
            let level = self.quartile / (2 * frame.len()) as f32 * sum;
            if peak <= SUSPICION * self.threshold * level.min(self.last_level) {
                (self.last_level, self.within_impulse) = (level, false);
            } else if last || after.len() >= self.frame {
                self.blank(frame, &after[..self.frame.min(after.len())]);
            } else {
                break;
            }
            done += frame.len();
        }
        done
    }

    fn blank(&mut self, frame: &mut [C32], next: &[C32]) {
        let level = self.upper_quartile(frame);
        let limit = self.threshold * level.max(self.last_level).max(self.upper_quartile(next));
        self.last_level = level;
        for x in frame {
            // Among zeros, as from a converter that is hardly driven, nothing can be called an impulse.
            let impulse = limit > 0.0 && modulus(*x) > limit;
            self.impulses += u64::from(impulse && !self.within_impulse);
            self.within_impulse = impulse;
            *x = if impulse { C32::ZERO } else { *x };
        }
    }

    fn upper_quartile(&mut self, samples: &[C32]) -> f32 {
        self.moduli.clear();
        self.moduli.extend(samples.iter().copied().map(modulus));
        quantile(&mut self.moduli, (3, 4))
    }
}

/// |x|, even where its square is out of an f32's range.
fn modulus(x: C32) -> f32 {
    (f64::from(x.re).powi(2) + f64::from(x.im).powi(2)).sqrt() as f32
}

#[cfg(all(test, feature = "sim"))]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};

    use super::*;

    fn noise(count: usize, real: bool) -> Vec<C32> {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut part = || -> f32 { StandardNormal.sample(&mut rng) };
        (0..count).map(|_| C32::new(part(), if real { 0.0 } else { part() })).collect()
    }

    #[test]
    fn pulses_are_blanked_and_counted_at_any_scale() {
        for (gain, real) in [(1.0, false), (1e-30, false), (1e30, true)] {
            let mut expected: Vec<C32> = noise(5000, real).iter().map(|x| x * gain).collect();
            let mut samples = expected.clone();
            for pulse in [3..4, 250..262, 1000..1025, 4900..4902] {
                samples[pulse.clone()].fill(C32::from(20.0 * gain));
                expected[pulse].fill(C32::ZERO);
            }
            let mut blanker = Blanker::new(128, real);
            let done = blanker.process(&mut samples[..1100], false);
            assert_eq!((done, blanker.impulses), (896, 2));
            assert_eq!((blanker.process(&mut samples[done..], true), blanker.impulses), (5000 - done, 4));
            assert_eq!(samples, expected);
        }
    }

    #[test]
    fn noise_steps_and_bursts_pass_untouched() {
        for real in [false, true] {
            let mut samples = noise(200_000, real);
            for loud in [1020..1300, 5000..9000, 20_100..20_400] {
                samples[loud].iter_mut().for_each(|x| *x *= 100.0);
            }
            let mut blanker = Blanker::new(128, real);
            blanker.process(&mut samples, true);
            assert_eq!(blanker.impulses, 0);
        }
    }
}
