//! Mends slips: stretches in which a user's decisions are all turned by a step of the constellation.

use std::f32::consts::{FRAC_PI_2, FRAC_PI_4, PI};

use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{add_scaled, dot, energy, scale};
use crate::signal::dsp::matrix::Matrix;

/// The weight that the slots before have in the channel which a slot is compared with.
const SLIP_MEMORY: f32 = 0.5;
/// A slip is mended if that brings a slot nearer to them by this many deviations of the noise.
const SLIP_SIGNIFICANCE: f32 = 2.0;
/// A fade is where the SINR is under this, and under that share of its mean.
const FADED_SINR: f32 = 5.0;
const FADED_SHARE: f32 = 0.4;
/// The channel is taken as a polynomial with this many terms across a fade and its sides.
const BRIDGE_TERMS: usize = 3;

/// Decisions that slip by a step of the constellation make the estimates jump, which no channel does.
/// Undoes that, and gives the turn by which each slot's estimate was multiplied.
pub(crate) fn mend_slips(slots: &mut Matrix, modulation: Modulation, noise: f32) -> Vec<C32> {
    let (step, limit) = if modulation.order() == 4 { (FRAC_PI_2, FRAC_PI_4) } else { (PI, FRAC_PI_2) };
    let (mut before, mut turn, cosine) = (vec![C32::ZERO; slots.width()], C32::ONE, limit.cos());
    let count = slots.count();
    let mend = |slot: usize| {
        let taps = slots.row_mut(slot);
        let overlap = dot(&before, taps) * turn;
        if overlap.re < cosine * overlap.norm_sqr().sqrt() {
            let back = C32::cis(-(overlap.arg() / step).round() * step);
            if (overlap * back).re - overlap.re > SLIP_SIGNIFICANCE * (noise * energy(&before)).sqrt() {
                turn *= C32::new(back.re.round(), back.im.round());
            }
        }
        taps.iter_mut().for_each(|tap| *tap *= turn);
        scale(&mut before, SLIP_MEMORY);
        add_scaled(&mut before, C32::ONE, taps);
        turn
    };
    (0..count).map(mend).collect()
}

/// In a deep fade the decisions can slip unseen, and the estimates there then agree with the slip. So each
/// fade is bridged by a polynomial through the `slots` on both sides, for each turn of the later side. If a
/// turn fits better than none, it is made, and the bridge replaces the fade. Says whether that happened.
pub(crate) fn bridge_fades(
    slots: &mut Matrix,
    smoothed: &Matrix,
    modulation: Modulation,
    noise: f32,
) -> bool {
    let (count, sinrs) = (smoothed.count(), smoothed.rows().iter().map(energy).collect::<Vec<_>>());
    let limit = FADED_SINR.min(FADED_SHARE * sinrs.iter().sum::<f32>() / count as f32);
    let (mut end, mut changed) = (0, false);
    for run in sinrs.chunk_by(|a, b| (*a < limit) == (*b < limit)) {
        let fade = end..end + run.len();
        end = fade.end;
        let side = (run.len() + BRIDGE_TERMS).min(fade.start).min(count - end);
        if run[0] >= limit || side < BRIDGE_TERMS {
            continue;
        }
        let span = fade.start - side..end + side;
        let time = |i: usize| (2 * i + 1) as f32 / span.len() as f32 - 1.0;
        let power = |term: usize, i: usize| C32::from(time(i).powi(term as i32));
        let terms = Matrix::from_fn(BRIDGE_TERMS, span.len(), power);
        let sides = Matrix::from_fn(terms.count(), span.len(), |term, i| {
            power(term, i) * f32::from(!fade.contains(&(span.start + i)))
        });
        // These polynomials are orthonormal over the two sides.
        let basis = terms.combine_each(Hermitian::gram(sides.rows()).whitener(0.0).rows());
        let coefficients = |first: usize| {
            let near = Matrix::from_fn(side, slots.width(), |i, tap| slots.row(span.start + first + i)[tap]);
            near.combine_each(basis.rows().columns(first, side))
        };
        let (mut left, right) = (coefficients(0), coefficients(side + run.len()));
        let overlap = dot(right.rows().data(), left.rows().data());
        let turn = modulation.nearest(overlap, C32::ONE);
        if (overlap * turn.conj()).re - overlap.re <= SLIP_SIGNIFICANCE * noise {
            continue;
        }
        add_scaled(left.data_mut(), turn, right.rows().data());
        let width = slots.width();
        slots.data_mut()[end * width..].iter_mut().for_each(|tap| *tap *= turn);
        for slot in fade {
            let weights: Vec<C32> = basis.rows().iter().map(|term| term[slot - span.start]).collect();
            left.combine_into(&weights, slots.row_mut(slot));
        }
        changed = true;
    }
    changed
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two taps that pass close by zero at slot 20, as seen through decisions that slip at `slip`.
    fn passing(slip: usize) -> Matrix {
        let tap =
            |slot: usize, tap: usize| [C32::new(0.4 * (slot as f32 - 20.0), 0.3), C32::new(0.5, 0.0)][tap];
        Matrix::from_fn(40, 2, |slot, k| tap(slot, k) * if slot >= slip { C32::I } else { C32::ONE })
    }

    fn distance(mut a: Matrix, b: &Matrix) -> f32 {
        add_scaled(a.data_mut(), -C32::ONE, b.rows().data());
        energy(a.rows().data())
    }

    #[test]
    fn a_slip_is_undone_in_the_open_and_inside_a_fade() {
        let truth = passing(usize::MAX);
        let mut open = passing(33);
        assert_eq!(mend_slips(&mut open, Modulation::Qpsk, 0.06)[33..], [-C32::I; 7]);
        assert!(distance(open, &truth) < 1e-6);
        let (mut hidden, mut sound) = (passing(20), truth.clone());
        assert!(bridge_fades(&mut hidden, &truth, Modulation::Qpsk, 0.06));
        assert!(distance(hidden, &truth) < 1e-3);
        assert!(!bridge_fades(&mut sound, &truth, Modulation::Qpsk, 0.06));
    }
}
