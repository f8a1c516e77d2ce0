//! Says of each symbol in a block whether the user is there, and in how much noise.
//!
//! It is a hidden Markov model. Four states are PSK, in the usual noise or more, and four are
//! Gaussian noise alone. The forward–backward algorithm gives each symbol's posterior.

use std::array::from_fn;

use crate::settings::config::Modulation;
use crate::signal::dsp::kernels::vectorized;
use crate::signal::dsp::lanes::{BLOCK, Lanes};
use crate::signal::estimate::level::{Level, axes};
use crate::signal::model::decided::Decided;

const PSK: usize = 4;
const STATES: usize = 8;
/// The chance of going to any one other state at a symbol. A change needs 8 nats of evidence.
const HAZARD: f32 = 3e-4;
/// The first PSK states' noise, over the usual. None goes beyond `NOISIEST` of the symbols' power.
const NOISE_STEPS: [f32; 3] = [1.0, 3.0, 10.0];
const NOISIEST: f32 = 0.25;
/// The last PSK state is fitted to this many of the block's last symbols, if they are so clean that
/// noise would hardly be.
const LATEST: usize = 16;
const LATEST_NOISE: f32 = 0.25;
/// Beyond these ratios to the usual amplitude, they may be another signal's, or a sidelobe.
const LATEST_AMPLITUDES: std::ops::Range<f32> = 0.55..1.8;
/// The last Gaussian state's power, over the usual.
const LOUD: f32 = 6.0;
/// A symbol is the user's while the chance of noise alone is under this.
const MOST_ABSENCE: f32 = 0.2;

/// The probability of each state.
#[derive(Clone, Copy, Debug)]
pub(crate) struct StateProbabilities([f32; STATES]);

impl StateProbabilities {
    pub const PRESENT: Self = Self([1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    pub const UNKNOWN: Self = Self([0.9, 0.0, 0.0, 0.0, 0.025, 0.025, 0.025, 0.025]);

    /// The chance of noise alone.
    pub fn absence(&self) -> f32 {
        self.0[PSK..].iter().sum()
    }

    pub fn is_present(&self) -> bool {
        self.absence() < MOST_ABSENCE
    }

    /// One symbol on: b ← (1 − Sh) b + h Σ b. The chain is symmetric, so this serves both ways in time.
    fn spread(self) -> Self {
        Self(self.0.map(|p| (1.0 - STATES as f32 * HAZARD) * p + HAZARD))
    }

    fn times(self, other: &[f32; STATES]) -> Self {
        let product: [f32; STATES] = from_fn(|k| self.0[k] * other[k]);
        let halves: [f32; 4] = from_fn(|k| product[k] + product[k + 4]);
        let scale = ((halves[0] + halves[2]) + (halves[1] + halves[3])).recip();
        Self(product.map(|p| p * scale))
    }
}

/// A block's posteriors.
pub(crate) struct PresencePosteriors {
    /// Bit i is set if symbol i is the user's.
    pub present: u32,
    /// 2a / σ², which turns Re(z t*) into the log-likelihood of symbol t.
    pub reliabilities: Lanes,
    /// The chance that each symbol is noise alone.
    pub absences: Lanes,
    /// After the last symbol.
    pub probabilities: StateProbabilities,
}

/// Judges a block's first `symbols`, which follow on a `probabilities`, against the usual amplitude and noise.
pub(crate) fn forward_backward(
    modulation: Modulation,
    usual: (f32, f32),
    probabilities: StateProbabilities,
    block: &Decided,
    symbols: usize,
) -> PresencePosteriors {
    let states = states(modulation, usual, block, symbols);
    let likelihoods = vectorized(
        #[inline(always)]
        || likelihoods(modulation, &states, block),
    );
    let (mut forward, mut probabilities) = ([probabilities; BLOCK], probabilities);
    // α[i] ∝ spread(α[i − 1]) · p(z[i] | state)
    for i in 0..symbols {
        probabilities = probabilities.spread().times(&likelihoods[i]);
        forward[i] = probabilities;
    }
    let mut smoothed =
        PresencePosteriors { present: 0, reliabilities: [0.0; BLOCK], absences: [1.0; BLOCK], probabilities };
    let mut backward = StateProbabilities([1.0; STATES]);
    // posterior[i] ∝ α[i] · β[i],  β[i − 1] ∝ spread(β[i] · p(z[i] | state))
    for i in (0..symbols).rev() {
        let posterior = forward[i].times(&backward.0);
        if posterior.is_present() && !block.is_silent(i) {
            let spread: f32 = (0..PSK).map(|k| posterior.0[k] * states[k].1 / states[k].0).sum();
            smoothed.present |= 1 << i;
            (smoothed.reliabilities[i], smoothed.absences[i]) =
                (2.0 * (1.0 - posterior.absence()) / spread, posterior.absence());
        }
        backward = backward.times(&likelihoods[i]).spread();
    }
    smoothed
}

/// Each state's amplitude and variance.
fn states(
    modulation: Modulation,
    (amplitude, noise): (f32, f32),
    block: &Decided,
    symbols: usize,
) -> [(f32, f32); STATES] {
    let usual_power = amplitude * amplitude + noise;
    let amplitude = amplitude.max(f32::MIN_POSITIVE.sqrt());
    let [usual, worse, worst] =
        NOISE_STEPS.map(|step| (amplitude, (step * noise).min(noise.max(NOISIEST * amplitude * amplitude))));
    let (re, im) = axes(modulation, 1.0);
    let last = symbols.saturating_sub(LATEST)..symbols;
    let power = last.clone().map(|i| block.re[i].powi(2) + block.im[i].powi(2)).sum();
    let agreement = last.map(|i| re * block.re[i].abs() + im * block.im[i].abs()).sum();
    let latest = Level::of(symbols.min(LATEST), power, agreement);
    let (fitted, spread) = latest.amplitude_and_noise(modulation);
    let clean = symbols >= LATEST
        && LATEST_AMPLITUDES.contains(&(fitted / amplitude))
        && spread < LATEST_NOISE * fitted * fitted;
    let variances = [
        (noise * usual_power).sqrt(),
        latest.power.max(noise).min(usual_power),
        usual_power,
        LOUD * usual_power,
    ];
    let [quiet, middling, level, loud] = variances.map(|variance| (0.0, variance));
    [usual, worse, worst, if clean { (fitted, spread) } else { usual }, quiet, middling, level, loud]
}

/// p(z | state) for each symbol z = ±x ± jy, up to a factor. An axis that carries ±A has the density
/// e^(−(x − A)² / σ²) (1 + e^(−4Ax / σ²)) / 2. Silence says nothing.
#[inline(always)]
fn likelihoods(
    modulation: Modulation,
    states: &[(f32, f32); STATES],
    block: &Decided,
) -> [[f32; STATES]; BLOCK] {
    let ([mut exponents, mut values], mut most) = ([[[0.0; BLOCK]; STATES]; 2], [f32::MIN; BLOCK]);
    for (k, &(amplitude, variance)) in states.iter().enumerate() {
        let ((re, im), precision, offset) = (axes(modulation, amplitude), variance.recip(), -variance.ln());
        for i in 0..BLOCK {
            let (x, y) = (block.re[i].abs(), block.im[i].abs());
            exponents[k][i] = offset - ((x - re).powi(2) + (y - im).powi(2)) * precision;
            values[k][i] = (1.0 + decay(4.0 * re * x * precision)) * (1.0 + decay(4.0 * im * y * precision));
            most[i] = most[i].max(exponents[k][i]);
        }
    }
    for (values, exponents) in values.iter_mut().zip(&exponents) {
        for i in 0..BLOCK {
            values[i] = if block.is_silent(i) { 1.0 } else { values[i] * decay(most[i] - exponents[i]) };
        }
    }
    from_fn(|i| from_fn(|k| values[k][i]))
}

/// e⁻ˣ for x ≥ 0, to within 2% while it is over 10⁻⁴, and never 0. It vectorises.
#[inline(always)]
fn decay(x: f32) -> f32 {
    const HALVINGS: usize = 4;
    const LARGEST: f32 = 60.0;
    let part = x.min(LARGEST) / (1 << HALVINGS) as f32;
    let mut power = (1.0 + part * (1.0 + part * (1.0 / 2.0 + part * (1.0 / 6.0 + part / 24.0)))).recip();
    (0..HALVINGS).for_each(|_| power *= power);
    power
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::C32;
    use crate::signal::estimate::carrier::pll::Pll;

    #[test]
    fn absent_symbols_are_marked_and_noisier_ones_get_a_lower_scale() {
        let output = |i: usize| {
            let (symbol, noise) = (C32::I.powu((i * i / 3) as u32), C32::cis(2.4 * i as f32));
            match i {
                6..11 => 0.2 * noise,
                20.. => symbol + 0.3 * noise,
                _ => symbol + 0.1 * noise,
            }
        };
        let (level, mut block) = (Level { power: 1.01, distortion: 0.01 }, Decided::default());
        Pll::new(Modulation::Qpsk, 0.0, 0.0).decide(&from_fn::<_, BLOCK, _>(output), &mut block);
        assert!(
            !level.explains(Modulation::Qpsk, &block, BLOCK) && level.explains(Modulation::Qpsk, &block, 6)
        );
        let smoothed = forward_backward(
            Modulation::Qpsk,
            level.amplitude_and_noise(Modulation::Qpsk),
            StateProbabilities::PRESENT,
            &block,
            BLOCK,
        );
        assert_eq!(smoothed.present, !(0b11111 << 6));
        assert!(
            (smoothed.reliabilities[2] / 200.0 - 1.0).abs() < 0.2
                && (smoothed.reliabilities[28] / 22.0 - 1.0).abs() < 0.4,
            "{:?}",
            smoothed.reliabilities
        );
    }
}
