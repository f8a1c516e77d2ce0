//! A closer fit to the acquisition buffer than acquisition's own, now that the user is known to be there: to
//! soft symbols, with the code's help, and with a velocity if the best filter moves.

use super::drift::VelocityFit;
use super::stage::LEAST_ERROR;
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::detector::interface::Start;
use crate::signal::dsp::kernels::{add_scaled, correlated, energy, filtered, scale};
use crate::signal::dsp::posterior::soften;

/// The errors' power may differ by up to this ratio between so many parts of the buffer.
const UNEVEN: f32 = 1.6;
const PARTS: usize = 4;
/// Above this quality (13 dB), a steady filter has no errors left to save.
const FLAWLESS: f32 = 0.95;
/// The times that velocity, filter and targets are each improved in turn.
const ROUNDS: usize = 4;
/// Targets are softened as if the noise were this many times what the decisions show, since those hide some.
const TEMPERATURE: f32 = 1.4;
/// Even a short buffer's fit keeps half of each output.
const MOST_LEVERAGE: f32 = 0.5;

pub(super) struct Refit {
    /// At the buffer's middle.
    pub weights: Vec<C32>,
    pub velocity: Option<VelocityFit>,
    /// Each symbol's output, had it been left out of the fit.
    pub outputs: Vec<C32>,
}

/// From the `errors` of acquisition's filter, and their `slope`. Gives `None` if there is nothing to gain, or if
/// the errors are uneven: where signals start or stop, no one filter fits. Nor does a steady one while the
/// channel `is_moving`.
pub(super) fn refit(
    start: &Start,
    modulation: Modulation,
    mut errors: Vec<C32>,
    slope: &[C32],
    is_moving: bool,
) -> Option<Refit> {
    let (windows, fit, count) = (start.windows, start.fit, start.windows.count());
    let (statistics, points, quality) = (&fit.statistics, &fit.recovered.symbols, fit.recovered.quality);
    let parts = || errors.chunks_exact(count / PARTS).map(energy);
    if parts().fold(0.0, f32::max) >= UNEVEN * parts().fold(f32::MAX, f32::min) {
        return None;
    }
    let mut velocity = VelocityFit::new(&errors, slope, statistics.covariance.as_ref()?, statistics.noise);
    if velocity.is_none() && (is_moving || quality > FLAWLESS || !fit.locked) {
        return None;
    }
    // With the user taken out of R, the filter for the signature Ch is R⁻¹ (q p + (1 − q) Ch).
    let (by_code, sinr) = (1.0 - quality, quality / (1.0 - quality).max(LEAST_ERROR) / TEMPERATURE);
    let leverage =
        (statistics.freedom - by_code * (statistics.freedom - fit.channel.len() as f32)) / count as f32;
    let (mut targets, mut weights, mut left_out) = (points.clone(), Vec::new(), errors.clone());
    for _ in 0..ROUNDS {
        let moved =
            velocity.as_mut().map_or_else(|| vec![C32::ZERO; count], |it| it.improve(windows, &errors));
        // p = Σ r (t − u vᴴr)*
        let mut correlation = correlated(windows, &difference(&targets, &moved));
        let signature = start.signature.constraints.combine(&fit.channel_estimator.projected(&correlation));
        scale(&mut correlation, 1.0 - by_code);
        add_scaled(&mut correlation, by_code.into(), &signature);
        weights = statistics.whitener.apply_outer(&correlation);
        scale(&mut weights, (statistics.support as f32).recip());
        let mut outputs = filtered(windows, &weights);
        add_scaled(&mut outputs, C32::ONE, &moved);

        // A fit gives each target back by its leverage, which must not confirm a wrong decision.
        for (i, ((left_out, z), t)) in left_out.iter_mut().zip(&outputs).zip(&targets).enumerate() {
            let leverage =
                (leverage + velocity.as_ref().map_or(0.0, |it| it.leverage(i, count))).min(MOST_LEVERAGE);
            *left_out = (z - t * leverage) / (1.0 - leverage);
        }
        soften(modulation, &left_out, points, quality, sinr, &mut targets);
        errors = difference(&targets, &outputs);
    }
    Some(Refit { weights, velocity, outputs: left_out })
}

fn difference(a: &[C32], b: &[C32]) -> Vec<C32> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}
