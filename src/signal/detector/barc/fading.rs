//! The filter in fast fading, where it is solved for instead of adapted: a = R⁻¹Ch.
//!
//! The few taps h can be tracked and predicted far faster than the filter's M weights can be learnt. R
//! is the covariance of what the user's own signal leaves, so an error in h does not cancel the user.

use crate::signal::dsp::carrier::BLOCK;
use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::kernels::{add_scaled, correlate, correlated, dot, energy, filter, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::posterior::{levels, mean_error, posterior_means};
use crate::signal::dsp::rows::Rows;
use crate::signal::dsp::tap_space::TapSpace;
use crate::{C32, Modulation};

/// The symbols that give one estimate of the taps.
const SLOT: usize = BLOCK / 2;
/// R averages this many symbols for each element of the window, which loses a few tenths of a decibel.
const SYMBOLS_PER_ELEMENT: f32 = 4.0;
const SHORTEST_MEMORY: f32 = 128.0;
/// It is inverted this many times per memory. Any less often, and interferers fade into its quiet directions.
const INVERSIONS: f32 = 2.5;
/// Its loading, as a share of the noise.
const LOADING: f32 = 0.3;
/// While the user is still in R, this share of its energy is added, so that flaws in h do not cancel it.
const OWN_LOADING: f32 = 0.1;
/// The share of each error in the taps that is corrected (α): at first, at most, and the least that is
/// worth this cost. These suit Dopplers of about 10⁻³, 3·10⁻³ and 10⁻⁴ cycles per symbol.
const FIRST_GAIN: f32 = 0.35;
const LARGEST_GAIN: f32 = 0.6;
const LEAST_GAIN: f32 = 0.1;
/// β is this share of what suits a steady velocity, since a fading path's velocity does not last.
const DAMPING: f32 = 0.7;
/// Symbols are softened as if the noise were this many times as strong, since they come from predicted taps.
const TEMPERATURE: f32 = 1.2;
/// How fast that gain, and the estimates of the noise, follow the errors, per slot.
const GAIN_RATE: f32 = 0.1;
const NOISE_RATE: f32 = 0.1;
/// The share of the taps' common rotation that goes to the carrier loop in each block.
const HAND_OVER: f32 = 0.2;

/// Which way in time blocks are taken.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Heading {
    Forward,
    Backward,
}

pub(super) struct FadingFilter {
    modulation: Modulation,
    delays: Matrix,
    covariance: Hermitian,
    loading: f32,
    /// The user's energy that R still holds from the start.
    own: f32,
    /// The symbols since R was inverted.
    age: usize,
    space: TapSpace,
    /// In `space`, at the middle of the last slot, and their change per slot.
    taps: Vec<C32>,
    velocity: Vec<C32>,
    gain: f32,
    /// The last error of the prediction, and the running mean of its power.
    innovation: Vec<C32>,
    innovation_power: f32,
    /// The outputs' noise over what R foretells (ν).
    noise: f32,
    heading: Heading,
    /// Each slot's Σ r m*.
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
        let (width, loading) = (windows.width(), LOADING * noise);
        let mut sum = correlated(windows, decisions);
        scale(&mut sum, (windows.count() as f32).recip());
        let own = energy(&sum);
        let space = tap_space(covariance, loading, own, delays);
        let taps = space.filters.projected(&sum);
        // With the user in R, |t|² is SINR / (1 + SINR).
        let noise = (1.0 - energy(&taps)).clamp(NOISE_RATE, 1.0);
        let zeros = vec![C32::ZERO; taps.len()];
        Self {
            modulation,
            delays: delays.clone(),
            covariance: covariance.clone(),
            loading,
            own,
            age: 0,
            space,
            taps,
            velocity: zeros.clone(),
            gain: FIRST_GAIN,
            innovation_power: noise * zeros.len() as f32 / SLOT as f32,
            innovation: zeros,
            noise,
            heading: Heading::Forward,
            sums: Matrix::zeros(BLOCK / SLOT, width),
            weights: sum.clone(),
            scratch: sum,
        }
    }

    /// Whether the taps still change fast enough to need this filter.
    pub fn is_needed(&self) -> bool {
        self.gain > LEAST_GAIN
    }

    /// The filter for the slot last filtered.
    pub fn weights(&self) -> &[C32] {
        &self.weights
    }

    /// Turns the taps by a phasor, unless it is zero.
    pub fn rotate(&mut self, phasor: C32) {
        if phasor != C32::ZERO {
            self.taps.iter_mut().for_each(|tap| *tap *= phasor);
        }
    }

    /// Moves the taps past symbols that teach nothing, and trusts their velocity less after that.
    pub fn skip(&mut self, symbols: usize) {
        add_scaled(&mut self.taps, C32::from(symbols as f32 / SLOT as f32), &self.velocity);
        scale(&mut self.velocity, 1.0 - self.gain * symbols as f32 / BLOCK as f32);
    }

    /// Turns round in time: the next block is the last one again.
    pub fn turn(&mut self, heading: Heading) {
        if heading != self.heading {
            add_scaled(&mut self.taps, C32::ONE, &self.velocity);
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
        self.taps.iter().zip(&self.velocity).map(|(t, v)| (t + v * slots).norm_sqr()).sum()
    }

    /// Filters the next block with the predicted taps.
    pub fn predict(&mut self, windows: Rows, outputs: &mut [C32]) {
        self.filter_from(1.0, windows, outputs);
    }

    /// a = Ft / (ν + |t|²), the MMSE filter, for each slot. The first lies so many `slots` after the last update.
    fn filter_from(&mut self, slots: f32, windows: Rows, outputs: &mut [C32]) {
        for (k, slot) in self.slots(windows.count()).enumerate() {
            let (ahead, taps) = (slots + k as f32, self.taps.len());
            let gain = (self.noise + self.strength(ahead)).recip();
            let coefficients = &mut self.scratch[..taps];
            coefficients
                .iter_mut()
                .zip(&self.taps)
                .zip(&self.velocity)
                .for_each(|((c, t), v)| *c = (t + v * ahead) * gain);
            self.space.filters.combine_into(coefficients, &mut self.weights);
            filter(windows.slice(slot.start, slot.len()), &self.weights, &mut outputs[slot]);
        }
    }

    /// Learns from the block just predicted, and filters it again. `points` holds any one point of each
    /// symbol's constellation, which carries the carrier.
    pub fn update(&mut self, windows: Rows, points: &[C32], outputs: &[C32], refined: &mut [C32]) {
        let (count, mut means) = (windows.count(), [C32::ZERO; BLOCK]);
        for (k, slot) in self.slots(count).enumerate() {
            let strength = self.strength(1.0 + k as f32);
            self.soften(&outputs[slot.clone()], &points[slot.clone()], strength, &mut means[slot]);
        }
        for (k, slot) in self.slots(count).enumerate() {
            self.sums.row_mut(k).fill(C32::ZERO);
            correlate(windows.slice(slot.start, slot.len()), &means[slot.clone()], self.sums.row_mut(k));
            self.track_taps(k, slot.len());
        }
        self.track_interference(windows);
        self.filter_from(1.0 - count.div_ceil(SLOT) as f32, windows, refined);
    }

    /// The symbols' posterior means m. In a fade they are near zero, where wrong decisions would mislead.
    fn soften(&mut self, outputs: &[C32], points: &[C32], strength: f32, means: &mut [C32]) {
        let (levels, unbiased) = (levels(self.modulation), &mut [C32::ZERO; SLOT][..outputs.len()]);
        let turn = levels * (1.0 + self.noise / strength.max(ROUNDING * self.noise));
        unbiased.iter_mut().zip(outputs).zip(points).for_each(|((u, z), point)| *u = z * point.conj() * turn);
        posterior_means(levels, unbiased, strength / self.noise / TEMPERATURE, means);
        let noise = strength * mean_error(unbiased, means);
        if noise.is_normal() {
            self.noise += NOISE_RATE * (noise - self.noise);
        }
        means.iter_mut().zip(points).for_each(|(mean, point)| *mean *= point * levels.conj());
    }

    /// An α-β filter on e = Fᴴ mean(r m*) − t: t += αe and v += βe, near Benedict and Bordner's
    /// β = α² / (2 − α). α grows while successive errors agree, and shrinks while they alternate.
    fn track_taps(&mut self, slot: usize, symbols: usize) {
        let errors = &mut self.scratch[..self.taps.len()];
        self.space.filters.project(self.sums.row(slot), errors);
        let share = symbols as f32 / SLOT as f32;
        let (alpha, beta) = (self.gain, DAMPING * self.gain * self.gain / (2.0 - self.gain));
        for ((error, tap), velocity) in errors.iter_mut().zip(&mut self.taps).zip(&mut self.velocity) {
            *tap += *velocity * share;
            *error = *error / SLOT as f32 - *tap * share;
            *tap += *error * alpha;
            *velocity += *error * beta;
        }
        self.innovation_power += NOISE_RATE * (energy(errors) - self.innovation_power);
        let agreement = dot(&self.innovation, errors).re / self.innovation_power;
        if agreement.is_finite() {
            self.gain = (self.gain * (1.0 + GAIN_RATE * agreement.clamp(-1.0, 1.0))).min(LARGEST_GAIN);
        }
        self.innovation.copy_from_slice(errors);
    }

    /// Takes a share of the taps' common rotation out of their velocity, and gives it in radians per symbol.
    /// The carrier loop must turn that much faster. Left alone, the two would turn against each other.
    pub fn take_rotation(&mut self) -> f32 {
        let rotation = HAND_OVER * dot(&self.taps, &self.velocity).im / (self.noise + energy(&self.taps));
        if !rotation.is_finite() {
            return 0.0;
        }
        add_scaled(&mut self.velocity, C32::new(0.0, -rotation), &self.taps);
        // The taps stand half a slot before the block's end, where the change begins.
        self.rotate(C32::cis(rotation / 2.0));
        rotation / SLOT as f32
    }

    /// R += Σ r rᴴ − c cᴴ / n for each slot's c = Σ r m*, which takes the user out.
    fn track_interference(&mut self, windows: Rows) {
        let (count, memory) =
            (windows.count(), (SYMBOLS_PER_ELEMENT * windows.width() as f32).max(SHORTEST_MEMORY));
        if !count.is_multiple_of(SLOT) {
            return;
        }
        let weight = SLOT as f32 / (SLOT - 1) as f32 / memory;
        self.covariance.scale(1.0 - count as f32 / memory);
        self.covariance.add_outer(windows, weight);
        self.covariance.add_outer(self.sums.rows().slice(0, count / SLOT), -weight / SLOT as f32);
        (self.age, self.own) = (self.age + count, self.own * (1.0 - count as f32 / memory));
        if self.age as f32 * INVERSIONS < memory {
            return;
        }
        let space = tap_space(&self.covariance, self.loading, self.own, &self.delays);
        for state in [&mut self.taps, &mut self.velocity, &mut self.innovation] {
            self.space.signatures.combine_into(state, &mut self.scratch);
            space.filters.project(&self.scratch, state);
        }
        (self.space, self.age) = (space, 0);
    }
}

/// For an R that still holds so much of the user's `own` energy.
fn tap_space(covariance: &Hermitian, loading: f32, own: f32, delays: &Matrix) -> TapSpace {
    TapSpace::solved(covariance, loading + OWN_LOADING * own + ROUNDING * covariance.mean_diagonal(), delays)
}
