//! Where a burst starts and ends, before its carrier is known: a cumulative sum (CUSUM) of each symbol's log-odds.

use std::f32::consts::TAU;
use std::ops::Range;

use crate::signal::dsp::peak::argmax;
use crate::signal::model::symbol::SoftSymbol;

/// Edges are sought for a symbol this much weaker than its neighbours: a lost symbol spoils a frame,
/// and one too many does not.
const EDGE_AMPLITUDE: f32 = 0.85;
/// In nats: the most that one symbol counts either way, and what each has to earn to be included.
const SYMBOL_LIMIT: f32 = 8.0;
const SYMBOL_COST: f32 = 0.3;
/// In nats. The search for an edge gives up this far below its best, which takes four empty symbols.
const GIVE_UP: f32 = 25.0;
/// The share by which a clear symbol moves the expected amplitude, and the nats that make it clear.
const AMPLITUDE_STEP: f32 = 0.1;
const CLEAR: f32 = 3.0;
/// A burst grows from its best so many symbols in a row.
const ANCHOR: usize = 4;

/// ln P(z | a symbol of this amplitude and any phase) / P(z | none) = ln I₀(2a|z|/v) − a²/v.
fn log_odds(output: &SoftSymbol, amplitude: f32) -> f32 {
    let x = 2.0 * amplitude * output.value.norm_sqr().sqrt() / output.variance();
    let ln_bessel =
        if x < 1.5 { x * x / 4.0 - x.powi(4) / 80.0 } else { x - 0.5 * (TAU * x).ln() + 0.125 / x };
    (ln_bessel - amplitude * amplitude / output.variance()).clamp(-SYMBOL_LIMIT, SYMBOL_LIMIT) - SYMBOL_COST
}

/// How many of the outputs, taken in this order, most likely go on with the burst.
pub(crate) fn burst_reach<'a>(outputs: impl Iterator<Item = &'a SoftSymbol>) -> usize {
    let (mut amplitude, mut sum, mut best) = (1.0, 0.0, (0, 0.0));
    for (count, output) in (1..).zip(outputs) {
        let evidence = log_odds(output, EDGE_AMPLITUDE * amplitude);
        if evidence > CLEAR {
            amplitude += AMPLITUDE_STEP * (output.value.norm_sqr().sqrt().min(2.0 * amplitude) - amplitude);
        }
        sum += evidence;
        if sum > best.1 {
            best = (count, sum);
        } else if sum < best.1 - GIVE_UP {
            break;
        }
    }
    best.0
}

/// The burst that has its best symbols within `known`.
pub(crate) fn burst_extent(outputs: &[SoftSymbol], known: Range<usize>) -> Range<usize> {
    let fits: Vec<f32> = outputs[known.clone()].iter().map(|it| log_odds(it, EDGE_AMPLITUDE)).collect();
    // Among equally clear stretches, the one nearest the middle.
    let off_centre = |first: usize| 1e-3 * (2 * first + ANCHOR).abs_diff(fits.len()) as f32;
    let sums = fits.windows(ANCHOR).enumerate().map(|(first, it)| it.iter().sum::<f32>() - off_centre(first));
    let anchor = (known.start + argmax(sums) + ANCHOR / 2).min(known.end);
    anchor - burst_reach(outputs[..anchor].iter().rev())..anchor + burst_reach(outputs[anchor..].iter())
}
