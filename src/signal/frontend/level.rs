//! The input's level.

use crate::C32;
use crate::signal::dsp::kernels::energy;

/// `present` if it suits the samples' level, otherwise the power of two that brings them near 1.
/// The level is a median of peaks, which an impulse does not move.
pub(crate) fn safe_gain(samples: &[C32], present: f32) -> f32 {
    let peak = |part: &[C32]| bytemuck::cast_slice::<C32, f32>(part).iter().map(|x| x.abs().to_bits()).max();
    let mut peaks: Vec<u32> =
        samples.chunks(samples.len() / 8 + 1).filter_map(peak).filter(|&peak| peak > 0).collect();
    peaks.sort_unstable();
    match peaks.get(peaks.len() / 2).map(|&bits| f32::from_bits(bits)) {
        Some(level) if !(1e-3..1e3).contains(&(level * present)) => {
            (-level.log2().round()).clamp(-120.0, 120.0).exp2()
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
