//! The filter in fast fading, where it is solved for instead of adapted: a = R⁻¹Ch.
//!
//! The few taps h can be tracked and predicted far faster than the filter's M weights can be learnt. R
//! is the covariance of what the user's own signal leaves, so an error in h does not cancel the user.

use super::interference::Interference;
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::kernels::{
    add_scaled, correlate, correlated, dot, energy, filter, scale, vectorized,
};
use crate::signal::dsp::lanes::BLOCK;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::posterior::soften;
use crate::signal::dsp::rows::Rows;
use crate::signal::model::transmission::SLOT;

/// The share of each error in the taps that is corrected (α): at first, at most, and the least that shows a
/// moving channel. These suit Dopplers of about 10⁻³, 3·10⁻³ and 10⁻⁴ cycles per symbol.
const FIRST_GAIN: f32 = 0.35;
const LARGEST_GAIN: f32 = 0.8;
const MOVING_GAIN: f32 = 0.1;
/// A slower channel shows by this share of the taps' power changing direction within so many symbols.
const WANDERING_SHARE: f32 = 0.02;
const WANDERING_SYMBOLS: usize = 2048;
/// From this α on, the taps lag enough for tracking backwards to gain.
const LAGGING_GAIN: f32 = 0.4;
/// The taps count as this many times as noisy as α makes them, since they also lag.
const TAP_NOISE: f32 = 4.0;
/// How fast α, and the estimates of the noise, follow the errors, per slot.
const GAIN_RATE: f32 = 0.1;
const NOISE_RATE: f32 = 0.1;
/// The share of the taps' common rotation that goes to the carrier loop in each block.
const HAND_OVER: f32 = 0.2;

/// Errors come in fades, so the work is spent there. The urgency is 1 at this SINR for each bit of a symbol,
/// at the first α, and falls with the SINR's square. It looks so many slots ahead.
const URGENT_SINR: f32 = 4.3;
const FORESIGHT: f32 = 6.0;
/// It also falls with α, but only down to this one: the interferers may fade faster than the user.
const CALM_GAIN: f32 = 0.2;
/// R takes in that share of the blocks, but at least this one. A block is filtered again from the second on.
const LEAST_URGENCY: f32 = 0.0625;
const REFINING_URGENCY: f32 = 0.5;
/// R is inverted once this share of it is new: as a rule, and from the `DIRE_URGENCY` on. Interferers soon fade
/// into its quiet directions.
const STALENESS: (f32, f32) = (0.6, 0.3);
const DIRE_URGENCY: f32 = 2.5;

/// Which way in time blocks are taken.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Heading {
    Forward,
    Backward,
}

pub(super) struct FadingFilter {
    modulation: Modulation,
    interference: Interference,
    /// The signature p at the middle of the last slot, and its change per slot. Each starts with its
    /// coordinates t, the taps.
    state: Vec<C32>,
    velocity: Vec<C32>,
    taps: usize,
    gain: f32,
    /// The last error of the prediction, and the running mean of its power.
    innovation: Vec<C32>,
    innovation_power: f32,
    /// The outputs' noise over what R foretells (ν).
    noise: f32,
    /// The signature as it was so many symbols ago, and whether it had wandered by then.
    anchor: (Vec<C32>, usize),
    wanders: bool,
    heading: Heading,
    /// A block is taken into R each time this reaches 1.
    credit: f32,
    /// Each slot's Σ r m*, laid out as the state is.
    sums: Matrix,
    weights: Vec<C32>,
    scratch: Vec<C32>,
}

impl FadingFilter {
    /// Starts after a block of `windows` and their `decisions`. The `covariance` may still hold the user,
    /// and `noise` is the power of an element's noise.
    pub fn new(
        modulation: Modulation,
        delays: &Matrix,
        covariance: &Hermitian,
        noise: f32,
        windows: Rows,
        decisions: &[C32],
    ) -> Self {
        let (taps, mut sum) = (delays.count(), correlated(windows, decisions));
        scale(&mut sum, (windows.count() as f32).recip());
        let interference = Interference::new(delays, covariance, noise, &sum);
        let state = [&interference.filters.projected(&sum), &sum[..]].concat();
        // With the user in R, |t|² is SINR / (1 + SINR).
        let noise = (1.0 - energy(&state[..taps])).clamp(NOISE_RATE, 1.0);
        Self {
            modulation,
            interference,
            velocity: vec![C32::ZERO; state.len()],
            taps,
            gain: FIRST_GAIN,
            innovation_power: noise * taps as f32 / SLOT as f32,
            innovation: vec![C32::ZERO; state.len()],
            noise,
            anchor: (sum.clone(), 0),
            wanders: false,
            heading: Heading::Forward,
            credit: 0.0,
            sums: Matrix::zeros(BLOCK / SLOT, state.len()),
            weights: sum,
            scratch: state.clone(),
            state,
        }
    }

    /// Whether the taps still change fast enough to need this filter.
    pub fn is_needed(&self) -> bool {
        self.gain > MOVING_GAIN || self.wanders
    }

    /// Whether they change so slowly that it hardly lags.
    pub fn keeps_up(&self) -> bool {
        self.gain < LAGGING_GAIN
    }

    /// The filter for the slot last filtered.
    pub fn weights(&self) -> &[C32] {
        &self.weights
    }

    /// Turns the taps by a phasor, unless it is zero.
    pub fn rotate(&mut self, phasor: C32) {
        if phasor != C32::ZERO {
            self.state.iter_mut().for_each(|tap| *tap *= phasor);
        }
    }

    /// Moves the taps past symbols that teach nothing, and trusts their velocity less after that.
    pub fn skip(&mut self, symbols: usize) {
        add_scaled(&mut self.state, C32::from(symbols as f32 / SLOT as f32), &self.velocity);
        scale(&mut self.velocity, 1.0 - self.gain * symbols as f32 / BLOCK as f32);
    }

    /// Turns round in time: the next block is the last one again.
    pub fn turn(&mut self, heading: Heading) {
        if heading != self.heading {
            add_scaled(&mut self.state, C32::ONE, &self.velocity);
            scale(&mut self.velocity, -1.0);
            self.heading = heading;
        }
    }

    /// Each slot's symbols, in the order in which they are met.
    fn slots(&self, symbols: usize) -> impl Iterator<Item = std::ops::Range<usize>> + use<> {
        let (count, heading) = (symbols.div_ceil(SLOT), self.heading);
        let slots = (0..count).map(move |k| if heading == Heading::Forward { k } else { count - 1 - k });
        slots.map(move |slot| slot * SLOT..symbols.min((slot + 1) * SLOT))
    }

    /// |t|² so many slots after the last.
    fn strength(&self, slots: f32) -> f32 {
        self.state[..self.taps].iter().zip(&self.velocity).map(|(t, v)| (t + v * slots).norm_sqr()).sum()
    }

    /// Filters the next block with the predicted taps.
    pub fn predict(&mut self, windows: Rows, outputs: &mut [C32]) {
        self.filter_from(1.0, windows, outputs);
    }

    /// Filters each slot. The first lies so many `slots` after the last update.
    fn filter_from(&mut self, slots: f32, windows: Rows, outputs: &mut [C32]) {
        for (k, slot) in self.slots(windows.count()).enumerate() {
            self.filter_slot(slots + k as f32, windows.slice(slot.start, slot.len()), &mut outputs[slot]);
        }
    }

    /// a = Ft / (ν + |t|²), the MMSE filter so many `slots` after the last update.
    fn filter_slot(&mut self, slots: f32, windows: Rows, outputs: &mut [C32]) {
        let (gain, taps) = ((self.noise + self.strength(slots)).recip(), &mut self.scratch[..self.taps]);
        taps.iter_mut()
            .zip(&self.state)
            .zip(&self.velocity)
            .for_each(|((c, t), v)| *c = (t + v * slots) * gain);
        self.interference.filters.combine_into(taps, &mut self.weights);
        filter(windows, &self.weights, outputs);
    }

    /// How much the next block's errors gain from work.
    pub fn urgency(&self) -> f32 {
        let sinr = self.strength(FORESIGHT).min(self.strength(0.0)) / self.noise;
        let shortfall = URGENT_SINR * self.modulation.bits_per_symbol() as f32 / sinr;
        (shortfall * shortfall * self.gain.max(CALM_GAIN) / FIRST_GAIN).max(LEAST_URGENCY)
    }

    pub fn is_in_fade(&self) -> bool {
        self.urgency() >= REFINING_URGENCY
    }

    /// Learns from the block just predicted, and says whether it replaced the `outputs` with better ones. `points`
    /// holds any one point of each symbol's constellation, which carries the carrier.
    pub fn update(&mut self, windows: Rows, points: &[C32], urgency: f32, outputs: &mut [C32]) -> bool {
        let (count, means, refines) = (windows.count(), &mut [C32::ZERO; SLOT], urgency >= REFINING_URGENCY);
        let strengths = [1.0, 2.0].map(|slots| self.strength(slots));
        for (k, slot) in self.slots(count).enumerate() {
            let (rows, outputs) = (windows.slice(slot.start, slot.len()), &mut outputs[slot.clone()]);
            let mut strength = strengths[k];
            if refines && k > 0 {
                self.filter_slot(1.0, rows, outputs);
                strength = self.strength(1.0);
            }
            let means = &mut means[..slot.len()];
            self.soften(outputs, &points[slot], strength, means);
            self.sums.row_mut(k).fill(C32::ZERO);
            let (taps, sum) = self.sums.row_mut(k).split_at_mut(self.taps);
            correlate(rows, means, sum);
            self.interference.filters.project(sum, taps);
            self.track_taps(k, means.len());
        }
        self.watch_wandering(count);
        self.credit += urgency.min(1.0);
        if self.credit >= 1.0 && count.is_multiple_of(SLOT) {
            self.credit = (self.credit - 1.0).min(1.0);
            self.track_interference(windows, urgency);
        }
        if refines {
            self.filter_from(1.0 - count.div_ceil(SLOT) as f32, windows, outputs);
        }
        refines
    }

    /// The symbols' posterior means m. In a fade they are near zero, where wrong decisions would mislead.
    fn soften(&mut self, outputs: &[C32], points: &[C32], strength: f32, means: &mut [C32]) {
        let gain = (1.0 + self.noise / strength.max(ROUNDING * self.noise)).recip();
        let noise = strength * soften(self.modulation, outputs, points, gain, strength / self.noise, means);
        if noise.is_normal() {
            self.noise += NOISE_RATE * (noise - self.noise);
        }
    }

    /// An α-β filter on e = mean(r m*) − p: p += αe and v += βe, with Benedict and Bordner's
    /// β = α² / (2 − α). α grows while the taps' successive errors agree, and shrinks while they alternate.
    fn track_taps(&mut self, slot: usize, symbols: usize) {
        let share = symbols as f32 / SLOT as f32;
        let (alpha, beta) = (self.gain, self.gain * self.gain / (2.0 - self.gain));
        let [errors, state, velocity]: [&mut [f32]; 3] =
            [&mut self.scratch[..], &mut self.state, &mut self.velocity].map(bytemuck::cast_slice_mut);
        let sums: &[f32] = bytemuck::cast_slice(self.sums.row(slot));
        vectorized(
            #[inline(always)]
            || {
                for (((error, p), v), sum) in errors.iter_mut().zip(state).zip(velocity).zip(sums) {
                    let predicted = *p + *v * share;
                    *error = sum / SLOT as f32 - predicted * share;
                    (*p, *v) = (predicted + *error * alpha, *v + *error * beta);
                }
            },
        );
        let errors = &self.scratch[..self.taps];
        self.innovation_power += NOISE_RATE * (energy(errors) - self.innovation_power);
        let agreement = dot(&self.innovation[..self.taps], errors).re / self.innovation_power;
        if agreement.is_finite() {
            self.gain = (self.gain * (1.0 + GAIN_RATE * agreement.clamp(-1.0, 1.0))).min(LARGEST_GAIN);
        }
        std::mem::swap(&mut self.innovation, &mut self.scratch);
    }

    /// The taps wander if |t|² − |aᴴt|² / |a|² is more than noise, for the anchor's taps a.
    fn watch_wandering(&mut self, symbols: usize) {
        self.anchor.1 += symbols;
        if self.anchor.1 >= WANDERING_SYMBOLS {
            let (taps, signature) = self.state.split_at(self.taps);
            let before = self.interference.filters.projected(&self.anchor.0);
            let moved = energy(taps) - dot(&before, taps).norm_sqr() / energy(&before);
            self.wanders =
                moved > WANDERING_SHARE * energy(taps) + self.taps as f32 * self.tap_variance() / 2.0;
            self.anchor = (signature.to_vec(), 0);
        }
    }

    fn tap_variance(&self) -> f32 {
        TAP_NOISE * self.gain * self.noise / SLOT as f32
    }

    /// Takes a share of the taps' common rotation out of their velocity, and gives it in radians per symbol.
    /// The carrier loop must turn that much faster. Left alone, the two would turn against each other.
    pub fn take_rotation(&mut self) -> f32 {
        let (taps, velocity) = (&self.state[..self.taps], &self.velocity[..self.taps]);
        let rotation = HAND_OVER * dot(taps, velocity).im / (self.noise + energy(taps));
        if !rotation.is_finite() {
            return 0.0;
        }
        add_scaled(&mut self.velocity, C32::new(0.0, -rotation), &self.state);
        // The taps stand half a slot before the block's end, where the change begins.
        self.rotate(C32::cis(rotation / 2.0));
        rotation / SLOT as f32
    }

    fn track_interference(&mut self, windows: Rows, urgency: f32) {
        let sums = self.sums.rows().slice(0, windows.count() / SLOT).columns(self.taps, windows.width());
        self.interference.take(windows, sums);
        if self.interference.staleness < if urgency < DIRE_URGENCY { STALENESS.0 } else { STALENESS.1 } {
            return;
        }
        self.interference.invert(&self.state[self.taps..], self.tap_variance());
        for state in [&mut self.state, &mut self.velocity, &mut self.innovation] {
            let (taps, signature) = state.split_at_mut(self.taps);
            self.interference.filters.project(signature, taps);
        }
    }
}
