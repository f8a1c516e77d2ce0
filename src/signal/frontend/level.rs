//! The input's level: keeping it within an f32's range, and taking out its steps.

use crate::settings::C32;
use crate::signal::dsp::kernels::{energy, scale};
use crate::signal::dsp::peak::largest;
use crate::signal::dsp::quantile::{median, quantile};
use crate::signal::dsp::rows::Rows;

/// Peaks within this range can be raised to the fourth power and summed.
const SAFE_PEAKS: std::ops::Range<f32> = 1e-3..1e3;
const LARGEST_EXPONENT: f32 = 120.0;
/// The parts of a buffer whose peaks are compared.
const PARTS: usize = 8;
/// A symbol's level is a median over about this many chips, which leaves an error near 5% in amplitude.
const LEVEL_CHIPS: usize = 256;
const MOST_NEIGHBOURS: usize = 7;

/// `present` if it suits the samples' level, otherwise the power of two that brings them near 1.
/// The level is a median of peaks, which an impulse does not move.
pub(crate) fn safe_gain(samples: &[C32], present: f32) -> f32 {
    let peaks = samples.chunks(samples.len() / PARTS + 1).map(|part| largest(bytemuck::cast_slice(part)));
    match median(peaks.filter(|&peak| peak != 0.0)) {
        level if level != 0.0 && !SAFE_PEAKS.contains(&(level * present)) => {
            (-level.log2().round()).clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT).exp2()
        }
        _ => present,
    }
}

/// The mean power of the samples times `gain`.
pub(crate) fn mean_power(samples: &[C32], gain: f32) -> f32 {
    let power =
        if gain == 1.0 { energy(samples) } else { samples.iter().map(|x| (x * gain).norm_sqr()).sum() };
    power / samples.len().max(1) as f32
}

/// The input's power during each symbol. A running median smooths it and keeps its steps sharp.
pub(crate) fn symbol_levels(windows: Rows) -> Vec<f32> {
    let chips = windows.stride();
    let powers: Vec<f32> = windows.iter().map(|window| mean_power(&window[..chips], 1.0)).collect();
    let reach = (LEVEL_CHIPS / chips / 2).min(MOST_NEIGHBOURS);
    let level = |centre: usize| {
        // The stretch stays centred, so that a step near an end is not outvoted.
        let reach = reach.min(centre).min(powers.len() - 1 - centre);
        let near = &mut [0.0; 2 * MOST_NEIGHBOURS + 1][..=2 * reach];
        near.copy_from_slice(&powers[centre - reach..=centre + reach]);
        quantile(near, (1, 2))
    };
    (0..powers.len()).map(level).collect()
}

/// The gains that bring symbols at these `levels` to the power `wanted`. Silence keeps the last gain.
pub(crate) fn levelling_gains(levels: &[f32], wanted: f32) -> Vec<f32> {
    let gain = |last: &mut f32, level: &f32| {
        *last = Some((wanted / level).sqrt()).filter(|gain| gain.is_normal()).unwrap_or(*last);
        Some(*last)
    };
    levels.iter().scan(1.0, gain).collect()
}

/// Scales each symbol's `stride` chips by its gain, and the chips after the last symbol by the last.
pub(crate) fn apply_gains(chips: &mut [C32], stride: usize, gains: &[f32]) {
    let gains = gains.iter().chain(gains.last().into_iter().cycle());
    chips.chunks_mut(stride).zip(gains).for_each(|(chips, &gain)| scale(chips, gain));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_is_levelled_at_its_own_symbol_and_one_loud_symbol_is_no_step() {
        let amplitudes = [1.0, 1.0, 1.0, 1.0, 9.0, 1.0, 1.0, 1.0, 1.0, 1.0, 4.0, 4.0, 4.0, 4.0, 4.0];
        let chips: Vec<C32> = amplitudes.iter().flat_map(|&a| [C32::from(a); 32]).collect();
        let gains = levelling_gains(&symbol_levels(Rows::new(&chips, 32, 32, 15)), 1.0);
        assert_eq!(gains, [&[1.0; 10][..], &[0.25; 5]].concat());
    }
}
