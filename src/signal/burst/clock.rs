//! A burst's own symbol rate, where its chips slip noticeably against the samples.

use super::residual::{Grid, Residual};
use crate::C32;
use crate::signal::dsp::kernels::{energy, filtered};

/// In samples over the burst. Less is better left to the channel, since a grid moves by whole samples.
const LEAST_SLIP: f64 = 0.5;
/// In standard deviations, how sure a change of rate has to be.
const SIGNIFICANCE: f64 = 3.0;
const LARGEST_OFFSET: f64 = 500e-6;

/// A better grid for a burst that has been subtracted on this one, if there is one.
///
/// A symbol that is τ late leaves τ · a · p′ in the residual, where p′ is the signature's derivative by
/// delay. The slope of those τ over the symbols is the error in the period.
pub(super) fn retimed(
    grid: Grid,
    nominal: usize,
    amplitudes: &[C32],
    signature: &[C32],
    residual: &Residual,
) -> Option<Grid> {
    let (count, nominal) = (amplitudes.len() as f64, nominal as f64);
    if count * nominal * LARGEST_OFFSET < LEAST_SLIP {
        return None;
    }
    let at = |index: usize| signature.get(index).copied().unwrap_or_default();
    let slope: Vec<C32> = (0..signature.len()).map(|t| (at(t.wrapping_sub(1)) - at(t + 1)) / 2.0).collect();
    let outputs = filtered(residual.vectors(grid, slope.len(), &(0..count as i64)).rows(), &slope);
    let scale = f64::from(energy(&slope) * energy(amplitudes)) / count;
    let late = |(symbol, (output, amplitude)): (i64, (&C32, &C32))| {
        f64::from((output * amplitude.conj()).re) / scale + grid.at(symbol) as f64 - grid.exactly(symbol)
    };
    let delays: Vec<f64> = (0..).zip(outputs.iter().zip(amplitudes)).map(late).collect();

    let (middle, mean) = ((count - 1.0) / 2.0, delays.iter().sum::<f64>() / count);
    let leverage = count * (count * count - 1.0) / 12.0;
    let change = (0..).zip(&delays).map(|(i, delay)| (f64::from(i) - middle) * delay).sum::<f64>() / leverage;
    let scatter = delays.iter().map(|delay| (delay - mean).powi(2)).sum::<f64>() - change * change * leverage;
    let is_sure = change * change * leverage > SIGNIFICANCE.powi(2) * scatter / (count - 2.0);
    let period =
        (grid.period + change).clamp(nominal * (1.0 - LARGEST_OFFSET), nominal * (1.0 + LARGEST_OFFSET));
    (is_sure && (period - nominal).abs() * count > LEAST_SLIP)
        .then(|| Grid { origin: grid.exactly(0) + (grid.period - period) * middle, period })
}
