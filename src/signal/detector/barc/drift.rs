//! A filter that moves at a steady velocity, as it must while other users' clocks slide past the wanted one's.
//!
//! One filter for a whole acquisition buffer is right only in its middle, and is half a buffer late when
//! tracking takes over. So a line a + v·u is fitted instead, with u the time from that middle.

use crate::settings::C32;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{add_scaled, energy, filtered, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::dsp::trend::{from_middle, slope, spread};
use crate::signal::estimate::interference::dense::degrees_of_freedom;

/// The velocity's loading, over the noise. It is heavy, since only directions that hold signals move, and
/// heavier in proportion for a motion under `CLEAR_MOTION`.
const LOADING: f32 = 3.0;
const CLEAR_MOTION: f32 = 0.7;
/// On noise, a velocity of γ parameters shows a motion of about 0.6 / √γ. It counts from this many 1 / √γ.
const SIGNIFICANCE: f32 = 1.0;
/// The memory that then suits tracking, in buffers: at a motion of 1, and at least.
const MEMORY: (f32, f32) = (0.2, 0.5);
/// After the buffer, the velocity fades over this share of another.
const VELOCITY_MEMORY: f32 = 0.3;
/// It is dropped once its energy is this share of the filter's, and so has under a thousandth left to move it.
const SPENT_VELOCITY: f32 = 1e-11;

pub(super) struct FilterDrift {
    /// Per symbol.
    velocity: Vec<C32>,
    /// The symbols over which it fades.
    memory: f32,
}

impl FilterDrift {
    /// Moves the `weights` on by so many symbols, which may lie past the buffer. Says whether any velocity is left.
    pub fn advance(&mut self, weights: &mut [C32], symbols: usize, is_past: bool) -> bool {
        add_scaled(weights, C32::from(symbols as f32), &self.velocity);
        if is_past {
            scale(&mut self.velocity, 1.0 - symbols as f32 / self.memory);
        }
        !is_past || energy(&self.velocity) >= SPENT_VELOCITY * energy(weights)
    }
}

/// A velocity that is being fitted to a buffer.
pub(super) struct VelocityFit {
    velocity: Vec<C32>,
    /// The error that it removes beyond what it would from noise, over that.
    motion: f32,
    loading: f32,
    /// Of R + λ.
    whitener: Matrix,
    /// The effective number of parameters.
    freedom: f32,
}

impl VelocityFit {
    /// For a steady filter's `errors` and their `slope`, in windows with this `covariance` and `noise`. Gives `None`
    /// if chance can account for the slope.
    pub fn new(errors: &[C32], slope: &[C32], covariance: &Hermitian, noise: f32) -> Option<Self> {
        let with = |loading: f32, motion: f32| {
            let whitener = covariance.whitener(loading);
            let freedom = degrees_of_freedom(&whitener, loading);
            Self { velocity: vec![C32::ZERO; slope.len()], motion, loading, whitener, freedom }
        };
        let (fit, error) = (with(LOADING * noise, 0.0), energy(errors) / errors.len() as f32);
        let motion =
            energy(&fit.whitener.projected(slope)) * spread(errors.len()) / error / fit.freedom - 1.0;
        (motion.is_finite() && motion * fit.freedom.sqrt() > SIGNIFICANCE).then(|| {
            match motion < CLEAR_MOTION {
                true => with(fit.loading * CLEAR_MOTION / motion, motion),
                false => Self { motion, ..fit },
            }
        })
    }

    /// v += (R + λ)⁻¹ (slope − λv), for the `errors` that the whole line leaves. Gives each symbol's u vᴴr.
    pub fn improve(&mut self, windows: Rows, errors: &[C32]) -> Vec<C32> {
        let mut gradient = slope(windows, errors);
        add_scaled(&mut gradient, C32::from(-self.loading), &self.velocity);
        add_scaled(&mut self.velocity, C32::ONE, &self.whitener.apply_outer(&gradient));
        let mut moved = filtered(windows, &self.velocity);
        moved.iter_mut().enumerate().for_each(|(i, z)| *z *= from_middle(i, windows.count()));
        moved
    }

    /// The share of its target that the velocity gives back to one of `count` symbols.
    pub fn leverage(&self, index: usize, count: usize) -> f32 {
        self.freedom * from_middle(index, count).powi(2) / spread(count)
    }

    /// Moves the `weights` from the middle of `count` symbols to the first. Also gives the memory that suits tracking.
    pub fn finish(self, weights: &mut [C32], count: usize) -> (FilterDrift, f32) {
        add_scaled(weights, C32::from(from_middle(0, count)), &self.velocity);
        let drift = FilterDrift { velocity: self.velocity, memory: VELOCITY_MEMORY * count as f32 };
        (drift, count as f32 * (MEMORY.0 / self.motion).max(MEMORY.1))
    }
}
