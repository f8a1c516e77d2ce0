//! An interpolator v and a reduced-rank filter w̄, with z = w̄ᴴ D ℜ v*.

use crate::settings::C32;
use crate::signal::baseline::adaptive::blind::modulus_gain;
use crate::signal::baseline::adaptive::solver::{Solver, Tuning, constrain};
use crate::signal::dsp::kernels::{energy, scale};

/// A rank D and an interpolator length I.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Order {
    pub rank: usize,
    pub taps: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Pair {
    /// v.
    pub interpolator: Solver,
    /// w̄.
    pub reduced: Solver,
    input: Vec<C32>,
    constraint: Vec<C32>,
}

impl Pair {
    /// Starts from v = (1, 0, …) and the w̄ matched to the signature through `pattern`.
    pub fn new(taps: usize, pattern: &[usize], signature: &[C32], tuning: Tuning) -> Self {
        let rank = pattern.len();
        let seen: Vec<C32> = pattern.iter().map(|&at| signature[at] + 1e-3).collect();
        let mut reduced = vec![C32::ZERO; rank];
        constrain(&mut reduced, &seen, &seen);
        let power = energy(&reduced).clamp(1e-2, 1e2);
        let scratch = vec![C32::ZERO; rank.max(taps)];
        Self {
            interpolator: Solver::new((0..taps).map(|n| f32::from(n == 0).into()).collect(), power, tuning),
            reduced: Solver::new(reduced, 1.0, tuning),
            input: scratch.clone(),
            constraint: scratch,
        }
    }

    pub fn order(&self) -> Order {
        Order { rank: self.reduced.weights.len(), taps: self.interpolator.weights.len() }
    }

    /// Element `at` of r_I = Vᴴx, for v cut to `taps`.
    #[inline(always)]
    pub fn interpolate(&self, x: &[C32], at: usize, taps: usize) -> C32 {
        interpolate(&self.interpolator.weights[..taps], x, at)
    }

    /// The output for `x`, from the filters cut to `order`.
    pub fn output(&self, x: &[C32], pattern: &[usize], order: Order) -> C32 {
        let terms = self.reduced.weights[..order.rank].iter().zip(pattern);
        terms.map(|(w, &at)| w.conj() * self.interpolate(x, at, order.taps)).sum()
    }

    /// One step of v and then one of w̄. The constraint holds for `pattern` after each.
    pub fn adapt(&mut self, window: &[C32], signature: &[C32], pattern: &[usize]) {
        let gain = modulus_gain(self.output(window, pattern, self.order()));
        self.adapt_interpolator(window, signature, pattern, gain);
        self.normalize();
        self.adapt_reduced(window, signature, pattern, gain);
    }

    /// Gives v unit norm and w̄ the scale. Only the product matters, and under a switching
    /// constraint one would otherwise grow without bound as the other shrinks.
    pub fn normalize(&mut self) {
        let length = energy(&self.interpolator.weights).sqrt();
        if length.is_normal() {
            scale(&mut self.interpolator.weights, length.recip());
            scale(&mut self.reduced.weights, length);
        }
    }

    pub fn adapt_interpolator(&mut self, window: &[C32], signature: &[C32], pattern: &[usize], gain: C32) {
        let taps = self.order().taps;
        let (input, constraint) = (&mut self.input[..taps], &mut self.constraint[..taps]);
        interpolator_input(&self.reduced.weights, window, pattern, input);
        interpolator_input(&self.reduced.weights, signature, pattern, constraint);
        input.iter_mut().for_each(|u| *u *= gain);
        self.interpolator.update(input, C32::ONE, Some(constraint));
    }

    pub fn adapt_reduced(&mut self, window: &[C32], signature: &[C32], pattern: &[usize], gain: C32) {
        let (input, constraint) = (&mut self.input[..pattern.len()], &mut self.constraint[..pattern.len()]);
        reduced_input(&self.interpolator.weights, window, pattern, input);
        reduced_input(&self.interpolator.weights, signature, pattern, constraint);
        input.iter_mut().for_each(|r| *r *= gain);
        self.reduced.update(input, C32::ONE, Some(constraint));
    }

    /// Writes the full-length filter V Dᵀ w̄, cut to `order`, whose output is multiplied by `gain`.
    pub fn spread(&self, pattern: &[usize], order: Order, gain: C32, weights: &mut [C32]) {
        weights.fill(C32::ZERO);
        for (w, &at) in self.reduced.weights[..order.rank].iter().zip(pattern) {
            let taps = &self.interpolator.weights[..order.taps];
            weights[at..].iter_mut().zip(taps).for_each(|(a, v)| *a += w * v * gain.conj());
        }
    }
}

#[inline(always)]
fn interpolate(interpolator: &[C32], x: &[C32], at: usize) -> C32 {
    interpolator.iter().zip(&x[at..]).map(|(v, x)| v.conj() * x).sum()
}

/// D Vᴴx: r̄ for a received vector, p̄ for the signature.
pub(super) fn reduced_input(interpolator: &[C32], x: &[C32], pattern: &[usize], out: &mut [C32]) {
    out.iter_mut().zip(pattern).for_each(|(to, &at)| *to = interpolate(interpolator, x, at));
}

/// (D ℜ)ᵀ w̄*: u for a received vector, p_w for the signature.
pub(super) fn interpolator_input(reduced: &[C32], x: &[C32], pattern: &[usize], out: &mut [C32]) {
    out.fill(C32::ZERO);
    for (w, &at) in reduced.iter().zip(pattern) {
        out.iter_mut().zip(&x[at..]).for_each(|(u, x)| *u += w.conj() * x);
    }
}
