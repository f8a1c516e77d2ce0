//! A filter that moves at a steady velocity, as it must while other users' clocks slide past the wanted one's.
//!
//! One filter for a whole acquisition buffer is right only in its middle, and is half a buffer late when
//! tracking takes over. So a line a + v·u is fitted instead, with u the time from that middle.

use super::stage::LEAST_ERROR;
use crate::signal::detector::Start;
use crate::signal::dsp::kernels::{add_scaled, correlate, energy, filter};
use crate::signal::dsp::posterior::{levels, posterior_means};
use crate::signal::dsp::rows::Rows;
use crate::{C32, Modulation};

/// The velocity's loading, over the noise. It is heavy, since only directions that hold signals move.
const LOADING: f32 = 3.0;
/// On noise, a velocity of γ parameters removes γ units of error, give or take 0.6 √γ. It counts from
/// this many √γ more.
const SIGNIFICANCE: f32 = 0.8;
/// The times that velocity, filter and targets are each improved in turn.
const ROUNDS: usize = 4;
/// Targets are softened as if the noise were this many times what the decisions show, since those hide some.
const TEMPERATURE: f32 = 1.4;
const MOST_LEVERAGE: f32 = 0.5;
/// The memory that then suits tracking, in buffers: where motion removes as much error as noise does, and at least.
const MEMORY: (f32, f32) = (0.2, 0.5);

pub(super) struct Line {
    /// At the buffer's first symbol.
    pub weights: Vec<C32>,
    /// Per symbol.
    pub velocity: Vec<C32>,
    /// Each symbol's output, had it been left out of the fit.
    pub outputs: Vec<C32>,
    /// In symbols.
    pub memory: f32,
}

/// Gives `None` unless the best filter clearly moves within the buffer.
pub(super) fn fit_line(start: &Start, modulation: Modulation) -> Option<Line> {
    let (windows, statistics, recovered) = (start.windows, &start.fit.statistics, &start.fit.recovered);
    let (count, loading) = (windows.count() as f32, LOADING * statistics.noise);
    let whitener = statistics.covariance.as_ref()?.whitener(loading);
    let freedom = windows.width() as f32 - loading * energy(whitener.rows().data());
    let (time, spread) = (|i: usize| i as f32 - (count - 1.0) / 2.0, count.powi(3) / 12.0);
    let (mut weights, mut targets) = (start.fit.weights.clone(), recovered.symbols.clone());
    let (mut velocity, mut outputs) = (vec![C32::ZERO; weights.len()], filtered(windows, &weights));
    let (mut left_out, mut excess) = (outputs.clone(), 0.0);
    for round in 0..ROUNDS {
        // v += (R + λ)⁻¹ (Σ u r e* / Σ u² − λv)
        let errors: Vec<C32> = targets.iter().zip(&outputs).map(|(t, z)| t - z).collect();
        let mut slope = correlated(windows, errors.iter().enumerate().map(|(i, e)| e * time(i) / spread));
        add_scaled(&mut slope, C32::from(-loading), &velocity);
        let step = whitener.projected(&slope);
        if round == 0 {
            let removed = energy(&step) * spread * count / energy(&errors);
            excess =
                Some(removed - freedom).filter(|&it| it.is_finite() && it > SIGNIFICANCE * freedom.sqrt())?;
        }
        add_scaled(&mut velocity, C32::ONE, &whitener.combine(&step));

        // a = R⁻¹ mean(r (t − u vᴴr)*)
        let mut moved = filtered(windows, &velocity);
        moved.iter_mut().enumerate().for_each(|(i, z)| *z *= time(i));
        let rest = targets.iter().zip(&moved).map(|(t, z)| (t - z) / statistics.support as f32);
        weights = statistics.whitener.apply_outer(&correlated(windows, rest));
        outputs = filtered(windows, &weights);
        add_scaled(&mut outputs, C32::ONE, &moved);

        // A fit gives each target back by its leverage, which must not confirm a wrong decision.
        for (i, ((left_out, z), t)) in left_out.iter_mut().zip(&outputs).zip(&targets).enumerate() {
            let leverage =
                (statistics.freedom / count + freedom * time(i).powi(2) / spread).min(MOST_LEVERAGE);
            *left_out = (z - t * leverage) / (1.0 - leverage);
        }
        soften(modulation, &left_out, &recovered.symbols, recovered.quality, &mut targets);
    }
    add_scaled(&mut weights, C32::from(time(0)), &velocity);
    let memory = count * (MEMORY.0 * freedom / excess).max(MEMORY.1);
    Some(Line { weights, velocity, outputs: left_out, memory })
}

/// The symbols' posterior means, for `outputs` of this `quality`. `points` carry the carrier.
fn soften(modulation: Modulation, outputs: &[C32], points: &[C32], quality: f32, means: &mut [C32]) {
    let levels = levels(modulation);
    let unbiased: Vec<C32> =
        outputs.iter().zip(points).map(|(z, t)| z * t.conj() * levels / quality).collect();
    posterior_means(levels, &unbiased, quality / (1.0 - quality).max(LEAST_ERROR) / TEMPERATURE, means);
    means.iter_mut().zip(points).for_each(|(mean, point)| *mean *= point * levels.conj());
}

fn filtered(windows: Rows, weights: &[C32]) -> Vec<C32> {
    let mut outputs = vec![C32::ZERO; windows.count()];
    filter(windows, weights, &mut outputs);
    outputs
}

/// Σ r c*.
fn correlated(windows: Rows, coefficients: impl Iterator<Item = C32>) -> Vec<C32> {
    let mut sum = vec![C32::ZERO; windows.width()];
    correlate(windows, &coefficients.collect::<Vec<_>>(), &mut sum);
    sum
}
