//! One user's turn in a round: fit its channel to its soft symbols, and detect them again.
//!
//! With the residual e and the user's own replica a·s, the user sees y = e + a·s.

use super::belief::{Belief, SINR_RANGE};
use super::profile::{Profile, SLOT};
use super::replica::Replica;
use super::smoother::{mend_slips, remove_carrier, smooth};
use super::whitening::{TapSpace, Whitening};
use crate::C32;
use crate::signal::dsp::kernels::{add_scaled, correlate, dot, energy, filter, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::phase::tone;
use crate::signal::dsp::rows::Rows;

/// What follows the symbols outside the code's span is summed over this many slots at a time.
const FOREIGN_SLOTS: usize = 8;
/// The symbols are some other signal's if that is more than this share of the signature's energy, beyond
/// so many times what noise gives. A user's own has a tenth, and a stranger about three times as much.
const FOREIGN_SHARE: f32 = 0.7;
const FOREIGN_NOISE: f32 = 1.3;

/// The residual as one user sees it.
pub(super) struct Sight<'a> {
    pub profile: &'a Profile,
    pub windows: Rows<'a>,
    pub whitening: &'a Whitening,
    pub space: TapSpace,
}

/// A user's channel through the window. Its matrices have one row for each slot, or a single one for all.
pub(super) struct Channel {
    pub signatures: Matrix,
    /// Of unit gain.
    filters: Matrix,
    sinrs: Vec<f32>,
    /// The carrier that the timing leaves, in radians per symbol.
    pub frequency: f32,
    /// The last slot's taps h.
    pub taps: Vec<C32>,
    /// The complex parameters that were fitted.
    pub freedom: f32,
    /// The turn by which each slot's symbols had slipped.
    pub slips: Vec<C32>,
    /// Whether the symbols belong to a signal that the code does not explain.
    pub is_foreign: bool,
}

impl Channel {
    pub fn filter(&self, slot: usize) -> &[C32] {
        self.filters.row(slot.min(self.filters.count() - 1))
    }

    fn sinr(&self, slot: usize) -> f32 {
        self.sinrs[slot.min(self.sinrs.len() - 1)]
    }
}

impl Sight<'_> {
    /// t = Fᴴ mean(y m*) in each slot, and then smoothed over the slots.
    pub fn fit_channel(&self, belief: &Belief, frequency: f32, replica: Option<&Replica>) -> Channel {
        let (symbols, width) = (self.windows.count(), self.windows.width());
        let mut means = tone(frequency, symbols);
        means.iter_mut().zip(&belief.means).for_each(|(turn, mean)| *turn *= mean);
        let mut raw = Matrix::zeros(symbols.div_ceil(SLOT), self.space.filters.count());
        let (mut sum, mut leftover, mut foreign) = (vec![C32::ZERO; width], vec![C32::ZERO; width], 0.0);
        for (slot, means) in means.chunks(SLOT).enumerate() {
            sum.fill(C32::ZERO);
            correlate(self.windows.slice(slot * SLOT, means.len()), means, &mut sum);
            if let Some(replica) = replica {
                add_scaled(&mut leftover, C32::ONE, &sum);
                if (slot + 1) % FOREIGN_SLOTS == 0 {
                    foreign += energy(&leftover);
                    leftover.fill(C32::ZERO);
                }
                let own = dot(means, &replica.amplitudes[slot * SLOT..][..means.len()]);
                add_scaled(&mut sum, own, replica.signature(slot));
            }
            let (before, taps) = raw.split_at_row(slot);
            self.space.filters.project(&sum, taps);
            scale(taps, (SLOT as f32).recip());
            if means.len() < SLOT && slot > 0 {
                add_scaled(taps, C32::from(1.0 - means.len() as f32 / SLOT as f32), before.row(slot - 1));
            }
        }
        let sureness = energy(&means) / symbols as f32;
        let noise = sureness / SLOT as f32;
        let rough = remove_carrier(&mut raw, 1);
        let slips = mend_slips(&mut raw, self.profile.user.modulation, noise);
        let frequency = frequency + (rough + remove_carrier(&mut raw, usize::MAX)) / SLOT as f32;
        let smoothed = smooth(&raw, noise);

        let coordinates = smoothed.slots.rows();
        let signatures = self.space.signatures.combine_each(coordinates);
        let mut filters = self.space.filters.combine_each(coordinates);
        let sinrs: Vec<f32> = coordinates.iter().map(|t| energy(t).max(SINR_RANGE.0)).collect();
        sinrs.iter().enumerate().for_each(|(slot, sinr)| scale(filters.row_mut(slot), sinr.recip()));

        let stretch = (FOREIGN_SLOTS * SLOT) as f32;
        let foreign = foreign / (symbols as f32 * stretch)
            - FOREIGN_NOISE * sureness * self.whitening.power * width as f32 / stretch;
        let is_foreign =
            foreign > FOREIGN_SHARE * energy(signatures.rows().data()) / signatures.count() as f32;
        let taps = self.space.taps.combine(coordinates.row(coordinates.count() - 1));
        Channel { signatures, filters, sinrs, frequency, taps, freedom: smoothed.freedom, slips, is_foreign }
    }

    /// z = wᴴy with w = R⁻¹s / sᴴR⁻¹s, as if each window had been left out of R.
    pub fn detect(&self, channel: &Channel, replica: &Replica) -> Belief {
        let mut outputs = filter_slots(self.windows, channel);
        let (carrier, gain) =
            (tone(-channel.frequency, outputs.len()), (1.0 - self.whitening.leverage).recip());
        let slots = outputs.chunks_mut(SLOT).zip(replica.amplitudes.chunks(SLOT)).zip(carrier.chunks(SLOT));
        for (slot, ((outputs, amplitudes), carrier)) in slots.enumerate() {
            let own = dot(channel.filter(slot), replica.signature(slot));
            for ((z, a), turn) in outputs.iter_mut().zip(amplitudes).zip(carrier) {
                *z = (*z * gain + a * own) * turn;
            }
        }
        let sinrs = (0..outputs.len().div_ceil(SLOT)).map(|slot| channel.sinr(slot)).collect();
        Belief::new(self.profile.user.modulation, outputs, sinrs)
    }
}

fn filter_slots(rows: Rows, channel: &Channel) -> Vec<C32> {
    let mut outputs = vec![C32::ZERO; rows.count()];
    for (slot, outputs) in outputs.chunks_mut(SLOT).enumerate() {
        filter(rows.slice(slot * SLOT, outputs.len()), channel.filter(slot), outputs);
    }
    outputs
}

/// How sharply a chip's matched output falls off its peak, per chip squared.
const PEAK_CURVATURE: f32 = 3.6;
/// The taps take up about half of a timing error, so the steps are made longer by these factors.
const OFFSET_GAIN: f32 = 1.7;
const DRIFT_GAIN: f32 = 1.2;
/// A step is made only if it is this many times its own standard error, and is at most so many chips.
const TIMING_SIGNIFICANCE: f32 = 2.0;
const LONGEST_STEP: f32 = 0.4;

/// How many chips later the user is than its replica, at the first symbol and at the last: a Newton step
/// on the residual's power, from the derivatives (`slopes`) of the residual's chips.
pub(super) fn timing_error(slopes: Rows, channel: &Channel, replica: &Replica) -> (f64, f64) {
    let (changes, count) = (filter_slots(slopes, channel), slopes.count() as f32);
    let (mut offset, mut drift, mut scatter, mut stiffness) = (0.0, 0.0, 0.0, 0.0);
    for (i, (change, a)) in changes.iter().zip(&replica.amplitudes).enumerate() {
        let sinr = channel.sinr(i / SLOT);
        let pull = sinr * (change * a.conj()).re;
        (offset, drift) = (offset + pull, drift + pull * ((2 * i + 1) as f32 / count - 1.0));
        (scatter, stiffness) = (scatter + pull * pull, stiffness + PEAK_CURVATURE * sinr);
    }
    // Time runs from −1 to 1, so its mean square is a third.
    let step = |pull: f32, weight: f32, gain: f32| match pull.abs()
        > TIMING_SIGNIFICANCE * (scatter * weight).sqrt()
    {
        true => f64::from((gain * pull / (stiffness * weight)).clamp(-LONGEST_STEP, LONGEST_STEP)),
        false => 0.0,
    };
    let (offset, drift) = (step(offset, 1.0, OFFSET_GAIN), step(drift, 1.0 / 3.0, DRIFT_GAIN));
    (offset - drift, offset + drift)
}
