//! One user's turn in a round: fit its channel to its soft symbols, and detect them again.
//!
//! With the residual e and the user's own replica a·s, the user sees y = e + a·s.

use super::posterior::{Posterior, SINR_RANGE};
use super::profile::Profile;
use crate::settings::C32;
use crate::signal::dsp::kernels::{add_scaled, correlate, dot, energy, filter, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::argmax;
use crate::signal::dsp::rows::Rows;
use crate::signal::dsp::tone::tone;
use crate::signal::estimate::channel::blind::blind_filter;
use crate::signal::estimate::channel::slips::{bridge_fades, mend_slips};
use crate::signal::estimate::channel::smoother::{remove_carrier, smooth_channel};
use crate::signal::estimate::channel::tap_space::TapSpace;
use crate::signal::estimate::interference::dense::Whitening;
use crate::signal::model::transmission::{SLOT, Transmission};

/// What follows the symbols outside the code's span is summed over this many slots at a time.
const FOREIGN_SLOTS: usize = 8;
/// The symbols are some other signal's if that is more than this share of the signature's energy, beyond
/// so many times what noise gives. A user's own has a tenth, and a stranger about three times as much.
const FOREIGN_SHARE: f32 = 0.7;
const FOREIGN_NOISE: f32 = 1.3;

/// The residual as one user sees it.
pub(super) struct Observation<'a> {
    profile: &'a Profile,
    pub windows: Rows<'a>,
    whitening: &'a Whitening,
    /// The code at each delay, on the carrier.
    delays: Matrix,
    pub space: TapSpace,
}

/// A user's channel through the window. Its matrices have one row for each slot, or a single one for all.
pub(super) struct SlotChannel {
    pub signatures: Matrix,
    /// Of unit gain.
    filters: Matrix,
    sinrs: Vec<f32>,
    /// The carrier that the timing leaves, in radians per symbol.
    pub frequency: f32,
    /// The last slot's taps h.
    pub taps: Vec<C32>,
    /// The complex parameters that went into its changes; 0 if it holds still.
    pub motion: f32,
    /// The turn by which each slot's symbols had slipped.
    pub slips: Vec<C32>,
    /// Whether the symbols belong to a signal that the code does not explain.
    pub is_foreign: bool,
}

impl SlotChannel {
    pub fn filter(&self, slot: usize) -> &[C32] {
        self.filters.row(slot.min(self.filters.count() - 1))
    }

    /// That of the slot in which the user is strongest. In a fade, real or made up, a filter says nothing.
    pub fn best_filter(&self) -> &[C32] {
        self.filters.row(argmax(self.sinrs.iter().copied()))
    }

    pub fn sinr(&self, slot: usize) -> f32 {
        self.sinrs[slot.min(self.sinrs.len() - 1)]
    }
}

impl<'a> Observation<'a> {
    /// The carrier turns by `frequency` radians per symbol, also within a symbol.
    pub fn new(profile: &'a Profile, windows: Rows<'a>, whitening: &'a Whitening, frequency: f32) -> Self {
        let (geometry, mut delays) = (profile.geometry, profile.signature.constraints.clone());
        let turns = tone(frequency / geometry.chips as f32, geometry.extent(1));
        let chips = delays.data_mut().chunks_mut(geometry.antennas).zip(turns.iter().cycle());
        chips.for_each(|(chip, turn)| chip.iter_mut().for_each(|element| *element *= turn));
        Self { profile, windows, whitening, space: TapSpace::new(&whitening.whitener, &delays), delays }
    }

    /// A first filter, while the user is still part of R.
    pub fn blind_filter(&self) -> Option<Vec<C32>> {
        let mut basis = self.delays.clone();
        basis.orthonormalize();
        blind_filter(&self.whitening.whitener, &basis, self.profile.geometry.antennas)
    }

    /// t = Fᴴ mean(y m*) in each slot, and then smoothed over the slots.
    pub fn fit_channel(
        &self,
        posterior: &Posterior,
        frequency: f32,
        replica: Option<&Transmission>,
    ) -> SlotChannel {
        let (symbols, width) = (self.windows.count(), self.windows.width());
        let mut means = tone(frequency, symbols);
        means.iter_mut().zip(&posterior.means).for_each(|(turn, mean)| *turn *= mean);
        let mut raw = Matrix::zeros(symbols.div_ceil(SLOT), self.space.filters.count());
        let (mut sum, mut stretch_sum, mut foreign) = (vec![C32::ZERO; width], vec![C32::ZERO; width], 0.0);
        for (slot, means) in means.chunks(SLOT).enumerate() {
            sum.fill(C32::ZERO);
            correlate(self.windows.slice(slot * SLOT, means.len()), means, &mut sum);
            if let Some(replica) = replica {
                let own = dot(means, &replica.amplitudes[slot * SLOT..][..means.len()]);
                add_scaled(&mut sum, own, replica.signature(slot));
                add_scaled(&mut stretch_sum, C32::ONE, &sum);
                if (slot + 1) % FOREIGN_SLOTS == 0 {
                    foreign +=
                        energy(&stretch_sum) - energy(&self.profile.signature.basis.projected(&stretch_sum));
                    stretch_sum.fill(C32::ZERO);
                }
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
        // Doubtful symbols agree with whatever channel they came from, so they tell less than their noise says.
        let mut smoothed = smooth_channel(&raw, (SLOT as f32).recip());
        if replica.is_some() && bridge_fades(&mut raw, &smoothed.slots, self.profile.user.modulation, noise) {
            smoothed = smooth_channel(&raw, (SLOT as f32).recip());
        }

        let coordinates = smoothed.slots.rows();
        let signatures = self.space.signatures.combine_each(coordinates);
        let mut filters = self.space.filters.combine_each(coordinates);
        let sinrs: Vec<f32> = coordinates.iter().map(|t| energy(t).max(SINR_RANGE.0)).collect();
        sinrs.iter().enumerate().for_each(|(slot, sinr)| scale(filters.row_mut(slot), sinr.recip()));

        let stretch = (FOREIGN_SLOTS * SLOT) as f32;
        let foreign = foreign / (symbols as f32 * stretch)
            - FOREIGN_NOISE * sureness * self.whitening.power * (width - raw.width()) as f32 / stretch;
        let is_foreign =
            foreign > FOREIGN_SHARE * energy(signatures.rows().data()) / signatures.count() as f32;
        let taps = self.space.taps.combine(coordinates.row(coordinates.count() - 1));
        SlotChannel {
            signatures,
            filters,
            sinrs,
            frequency,
            taps,
            motion: smoothed.motion,
            slips,
            is_foreign,
        }
    }

    /// z = wᴴy with w = R⁻¹s / sᴴR⁻¹s. The outputs tell the channel's gain better than the symbols that
    /// it was fitted to, so this corrects it.
    pub fn detect(&self, channel: &mut SlotChannel, replica: &Transmission, before: &Posterior) -> Posterior {
        let mut outputs = self.outputs(|slot| channel.filter(slot), replica);
        let carrier = tone(-channel.frequency, outputs.len());
        outputs.iter_mut().zip(carrier).for_each(|(z, turn)| *z *= turn);
        let sinrs = (0..outputs.len().div_ceil(SLOT)).map(|slot| channel.sinr(slot)).collect();
        // R holds what cancelling leaves of the user itself, so |t|² reads low for a weak one.
        let (posterior, gain) = Posterior::new(self.profile.user.modulation, outputs, sinrs, before.sinr());
        scale(channel.signatures.data_mut(), gain);
        posterior
    }

    /// wᴴy for each slot's filter w, as if each window had been left out of R.
    pub fn outputs<'w>(&self, filters: impl Fn(usize) -> &'w [C32], replica: &Transmission) -> Vec<C32> {
        let (mut outputs, gain) =
            (filter_slots(self.windows, &filters), (1.0 - self.whitening.leverage).recip());
        for (slot, (outputs, amplitudes)) in
            outputs.chunks_mut(SLOT).zip(replica.amplitudes.chunks(SLOT)).enumerate()
        {
            let own = dot(filters(slot), replica.signature(slot));
            outputs.iter_mut().zip(amplitudes).for_each(|(z, a)| *z = *z * gain + a * own);
        }
        outputs
    }
}

pub(super) fn filter_slots<'w>(rows: Rows, filters: impl Fn(usize) -> &'w [C32]) -> Vec<C32> {
    let mut outputs = vec![C32::ZERO; rows.count()];
    for (slot, outputs) in outputs.chunks_mut(SLOT).enumerate() {
        filter(rows.slice(slot * SLOT, outputs.len()), filters(slot), outputs);
    }
    outputs
}
