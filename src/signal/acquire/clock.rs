//! The chip clock, from the ripple that pulse shaping leaves in the signal's power (Oerder and Meyr).

use std::f32::consts::TAU;

use super::buffer::Buffer;
use crate::settings::C32;
use crate::signal::dsp::kernels::energy;
use crate::signal::dsp::peak::{argmax, vertex};
use crate::signal::frontend::Timing;

/// The largest clock error searched for, with a margin over the 100 ppm promised.
pub(super) const MAX_ERROR: f64 = 125e-6;
/// Chips per measurement of the ripple: the phase moves under 0.07 of a chip within them.
const GROUP: usize = 512;
const MOST_GROUPS: usize = 128;
const FEWEST_GROUPS: usize = 8;
/// Neighbouring clocks on the grid slip by this many chips over all the groups.
const GRID_SLIP: f64 = 0.2;
/// The line's power over the noise's. Noise passes it on one clock in 20,000.
const SIGNIFICANCE: f32 = 10.0;

/// `timing` moved and stretched on to the strongest chip clock, if one stands out. That is the
/// wanted user's clock when the error is the receiver's own.
pub(super) fn common_clock(buffer: &mut Buffer, timing: Timing) -> Option<Timing> {
    let groups = (buffer.symbols * buffer.geometry.chips / GROUP).min(MOST_GROUPS);
    if groups < FEWEST_GROUPS {
        return None;
    }
    let elements = GROUP * buffer.geometry.antennas;
    let (mut ripple, mut chips) = (vec![C32::ZERO; groups], vec![C32::ZERO; groups * elements]);
    // ripple[k] = Σ P[k](τ) e^(2πjτ), over the sampling phases τ
    for third in [0.0, 1.0 / 3.0, 2.0 / 3.0] {
        buffer.downconverter.render(buffer.view, timing.after(third), &mut chips, None);
        for (ripple, group) in ripple.iter_mut().zip(chips.chunks(elements)) {
            *ripple += C32::from_polar(energy(group), TAU * third as f32);
        }
    }
    let spacing = GRID_SLIP / (groups * GROUP) as f64;
    let steps = (MAX_ERROR / spacing).ceil() as usize + 1;
    let error = |index: f64| (index - steps as f64) * spacing;
    // line(ε) = Σ ripple[k] e^(−2πjε t[k]), with t[k] the middle of group k in chips
    let line = |error: f64| -> C32 {
        let turn = -TAU * (error * GROUP as f64) as f32;
        ripple.iter().enumerate().map(|(k, x)| x * C32::cis(turn * (k as f32 + 0.5))).sum()
    };
    let lines: Vec<f32> = (0..=2 * steps).map(|index| line(error(index as f64)).norm()).collect();
    let best = 1 + argmax(lines[1..2 * steps].iter().copied());
    let error = error(best as f64 + f64::from(vertex(lines[best - 1], lines[best], lines[best + 1])));
    let (line, total) = (line(error), energy(&ripple));
    let noise = (total - line.norm_sqr() / groups as f32).max(0.0);
    (line.norm_sqr() > SIGNIFICANCE * noise)
        .then(|| timing.after(f64::from(line.arg() / TAU)).stretched(error))
}
