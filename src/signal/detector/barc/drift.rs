//! A filter that moves at a steady velocity, as it must while other users' clocks slide past the wanted one's.
//!
//! One filter for a whole acquisition buffer is right only in its middle, and is half a buffer late when
//! tracking takes over. So a line a + v·u is fitted instead, with u the time from that middle.

use super::stage::LEAST_ERROR;
use crate::signal::detector::Start;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{add_scaled, correlated, energy, filtered, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::posterior::{levels, posterior_means};
use crate::signal::dsp::rows::Rows;
use crate::signal::dsp::trend::{from_middle, slope, spread};
use crate::{C32, Modulation};

/// The velocity's loading, over the noise. It is heavy, since only directions that hold signals move, and
/// heavier in proportion for a motion under `CLEAR_MOTION`.
const LOADING: f32 = 3.0;
const CLEAR_MOTION: f32 = 0.7;
/// On noise, a velocity of γ parameters shows a motion of about 0.6 / √γ. It counts from this many 1 / √γ.
const SIGNIFICANCE: f32 = 1.0;
/// The errors' power may differ by up to this ratio between so many parts of the buffer.
const UNEVEN: f32 = 1.6;
const PARTS: usize = 4;
/// The times that velocity, filter and targets are each improved in turn.
const ROUNDS: usize = 4;
/// Targets are softened as if the noise were this many times what the decisions show, since those hide some.
const TEMPERATURE: f32 = 1.4;
/// Even a short buffer's fit keeps half of each output.
const MOST_LEVERAGE: f32 = 0.5;
/// The memory that then suits tracking, in buffers: at a motion of 1, and at least.
const MEMORY: (f32, f32) = (0.2, 0.5);
/// After the buffer, the velocity fades over this share of another.
const VELOCITY_MEMORY: f32 = 0.3;
/// It is dropped once its energy is this share of the filter's, and so has under a thousandth left to move it.
const SPENT_VELOCITY: f32 = 1e-11;

pub(super) struct Drift {
    /// Per symbol.
    velocity: Vec<C32>,
    /// The symbols over which it fades.
    memory: f32,
}

impl Drift {
    /// Moves the `weights` on by so many symbols, which may lie past the buffer. Says whether any velocity is left.
    pub fn advance(&mut self, weights: &mut [C32], symbols: usize, is_past: bool) -> bool {
        add_scaled(weights, C32::from(symbols as f32), &self.velocity);
        if is_past {
            scale(&mut self.velocity, 1.0 - symbols as f32 / self.memory);
        }
        !is_past || energy(&self.velocity) >= SPENT_VELOCITY * energy(weights)
    }
}

pub(super) struct Line {
    /// At the buffer's first symbol.
    pub weights: Vec<C32>,
    pub drift: Drift,
    /// Each symbol's output, had it been left out of the fit.
    pub outputs: Vec<C32>,
    /// In symbols.
    pub memory: f32,
}

/// Gives `None` unless the best filter clearly moves within the buffer, and does so evenly.
pub(super) fn fit_line(start: &Start, modulation: Modulation) -> Option<Line> {
    let (windows, statistics, recovered) = (start.windows, &start.fit.statistics, &start.fit.recovered);
    let (covariance, count) = (statistics.covariance.as_ref()?, windows.count());
    let (mut weights, mut targets) = (start.fit.weights.clone(), recovered.symbols.clone());
    let mut outputs = filtered(windows, &weights);
    let motion = motion(windows, &difference(&targets, &outputs), covariance, LOADING * statistics.noise)?;

    let loading = LOADING * statistics.noise * (CLEAR_MOTION / motion).max(1.0);
    let (whitener, freedom) = loaded(covariance, loading);
    let (mut velocity, mut left_out) = (vec![C32::ZERO; weights.len()], outputs.clone());
    for _ in 0..ROUNDS {
        // v += (R + λ)⁻¹ (slope − λv)
        let mut gradient = slope(windows, &difference(&targets, &outputs));
        add_scaled(&mut gradient, C32::from(-loading), &velocity);
        add_scaled(&mut velocity, C32::ONE, &whitener.apply_outer(&gradient));

        // a = R⁻¹ mean(r (t − u vᴴr)*)
        let mut moved = filtered(windows, &velocity);
        moved.iter_mut().enumerate().for_each(|(i, z)| *z *= from_middle(i, count));
        weights = statistics.whitener.apply_outer(&correlated(windows, &difference(&targets, &moved)));
        scale(&mut weights, (statistics.support as f32).recip());
        outputs = filtered(windows, &weights);
        add_scaled(&mut outputs, C32::ONE, &moved);

        // A fit gives each target back by its leverage, which must not confirm a wrong decision.
        for (i, ((left_out, z), t)) in left_out.iter_mut().zip(&outputs).zip(&targets).enumerate() {
            let by_velocity = freedom * from_middle(i, count).powi(2) / spread(count);
            let leverage = (statistics.freedom / count as f32 + by_velocity).min(MOST_LEVERAGE);
            *left_out = (z - t * leverage) / (1.0 - leverage);
        }
        soften(modulation, &left_out, &recovered.symbols, recovered.quality, &mut targets);
    }
    add_scaled(&mut weights, C32::from(from_middle(0, count)), &velocity);
    let memory = count as f32 * (MEMORY.0 / motion).max(MEMORY.1);
    let drift = Drift { velocity, memory: VELOCITY_MEMORY * count as f32 };
    Some(Line { weights, drift, outputs: left_out, memory })
}

/// The error that a velocity removes beyond what it would from noise, over that. `None` if chance can account
/// for it, or if the errors are uneven: where signals start or stop, the filter jumps instead.
fn motion(windows: Rows, errors: &[C32], covariance: &Hermitian, loading: f32) -> Option<f32> {
    let parts = || errors.chunks_exact(errors.len() / PARTS).map(energy);
    if parts().fold(0.0, f32::max) >= UNEVEN * parts().fold(f32::MAX, f32::min) {
        return None;
    }
    let ((whitener, freedom), noise) = (loaded(covariance, loading), energy(errors) / errors.len() as f32);
    let removed = energy(&whitener.projected(&slope(windows, errors))) * spread(errors.len()) / noise;
    Some(removed / freedom - 1.0)
        .filter(|motion| motion.is_finite() && motion * freedom.sqrt() > SIGNIFICANCE)
}

/// The whitener of R + λ, and the effective number of parameters of a fit with it.
fn loaded(covariance: &Hermitian, loading: f32) -> (Matrix, f32) {
    let whitener = covariance.whitener(loading);
    let freedom = covariance.size() as f32 - loading * energy(whitener.rows().data());
    (whitener, freedom)
}

/// The symbols' posterior means, for `outputs` of this `quality`. `points` carry the carrier.
fn soften(modulation: Modulation, outputs: &[C32], points: &[C32], quality: f32, means: &mut [C32]) {
    let levels = levels(modulation);
    let unbiased: Vec<C32> =
        outputs.iter().zip(points).map(|(z, t)| z * t.conj() * levels / quality).collect();
    posterior_means(levels, &unbiased, quality / (1.0 - quality).max(LEAST_ERROR) / TEMPERATURE, means);
    means.iter_mut().zip(points).for_each(|(mean, point)| *mean *= point * levels.conj());
}

fn difference(a: &[C32], b: &[C32]) -> Vec<C32> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}
