//! What the power over time says about a buffer: impulses to leave out, and bursts to aim at.

use std::ops::Range;

use crate::C32;
use crate::signal::dsp::carrier::BLOCK;
use crate::signal::dsp::kernels::{energy, filter};
use crate::signal::dsp::peak::argmax;
use crate::signal::dsp::rows::Rows;

/// The chips with a few far louder windows zeroed, if there are any. They would rule the covariance.
pub(super) fn without_impulses(windows: Rows) -> Option<Vec<C32>> {
    let energies: Vec<f32> = windows.iter().map(energy).collect();
    let usual = *energies.clone().select_nth_unstable_by(energies.len() * 15 / 16, f32::total_cmp).1;
    let mut loud = (0..energies.len()).filter(|&i| usual > 0.0 && energies[i] > 30.0 * usual).peekable();
    loud.peek()?;
    let mut chips = windows.data().to_vec();
    loud.for_each(|i| chips[i * windows.stride()..][..windows.width()].fill(C32::ZERO));
    Some(chips)
}

/// The mean power of a filter's output in each block of windows.
pub(crate) fn block_powers(windows: Rows, weights: &[C32]) -> Vec<f32> {
    let mut outputs = vec![C32::ZERO; windows.count()];
    filter(windows, weights, &mut outputs);
    outputs.chunks(BLOCK).map(|block| energy(block) / block.len() as f32).collect()
}

/// The symbols around the loudest block, if they stand well above the rest. The run begins a block
/// early, since a burst may start anywhere in one.
pub(super) fn loud_run(powers: &[f32]) -> Option<Range<usize>> {
    let loudest = argmax(powers.iter().copied());
    let quiet = |power: &f32| *power < 0.4 * powers[loudest];
    let start = powers[..loudest].iter().rposition(quiet).map_or(0, |block| block + 1);
    let end = powers[loudest..].iter().position(quiet).map_or(powers.len(), |blocks| loudest + blocks);
    let inside: f32 = powers[start..end].iter().sum();
    let outside = (powers.iter().sum::<f32>() - inside) / (powers.len() - (end - start)) as f32;
    let stands_out =
        end - start >= 2 && end - start < powers.len() && inside / (end - start) as f32 > 2.5 * outside;
    stands_out.then(|| start.saturating_sub(1) * BLOCK..end * BLOCK)
}
