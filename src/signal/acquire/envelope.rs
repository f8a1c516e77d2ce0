//! What the input's power over time asks of a fit: windows to leave out, and steps to level.

use crate::settings::C32;
use crate::signal::dsp::kernels::energy;
use crate::signal::dsp::quantile::quantile;
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::{levelling_gains, symbol_levels};

/// Up to one window in this many is left out, if it has over `LOUD` times the others' energy.
const RARE: usize = 16;
const LOUD: f32 = 30.0;
/// The level is compared between stretches of at least this many chips, where noise moves it by 4%.
const STRETCH_CHIPS: usize = 512;
/// A smaller ratio of powers costs a fit less than a second fit would.
const STEP: f32 = 2.0;

/// The chips with a few far louder windows zeroed, if there are any. They would rule the covariance.
pub(super) fn without_loud_windows(windows: Rows) -> Option<Vec<C32>> {
    let energies: Vec<f32> = windows.iter().map(energy).collect();
    let usual = quantile(&mut energies.clone(), (RARE - 1, RARE));
    let mut loud = (0..energies.len()).filter(|&i| usual > 0.0 && energies[i] > LOUD * usual).peekable();
    loud.peek()?;
    let mut chips = windows.data().to_vec();
    loud.for_each(|i| chips[i * windows.stride()..][..windows.width()].fill(C32::ZERO));
    Some(chips)
}

/// If the input's level changes much, each symbol's gain that brings it to the level at the start.
pub(super) fn gains_against_steps(windows: Rows) -> Option<Vec<f32>> {
    let stretches = windows.data().chunks_exact(STRETCH_CHIPS.max(windows.stride()));
    let energies: Vec<f32> = stretches.map(energy).filter(|energy| energy.is_normal()).collect();
    let (least, most) =
        (energies.iter().copied().reduce(f32::min)?, energies.iter().copied().reduce(f32::max)?);
    let first = energies[0] / STRETCH_CHIPS.max(windows.stride()) as f32;
    (most > STEP * least).then(|| levelling_gains(&symbol_levels(windows), first))
}
