//! One step of the filter within a few directions, and the memory that such steps use.

use crate::settings::C32;
use crate::signal::dsp::kernels::{correlate, filter, vectorized};
use crate::signal::dsp::rows::Rows;

/// The symbols over which a stage judges how far it lags.
const LAG_MEMORY: f32 = 96.0;
/// The least squared error, so that a noiseless input divides nothing by zero.
pub(super) const LEAST_ERROR: f32 = 1e-6;
/// The shortest memory is this many symbols, and so many more per parameter: a misadjustment of a quarter.
const SHORTEST_MEMORY: f32 = 16.0;
const SHORTEST_PER_PARAMETER: f32 = 2.0;
/// A measured lag under this, times the root of the parameters, may be its own noise.
const LAG_NOISE: f32 = 0.003;
/// A lag as large as the misadjustment shrinks the memory by this share per symbol, and none by over twice that.
const SHRINK_RATE: f32 = 0.007;
/// Without lag the memory grows by a factor of e in this many symbols, and by at most one per symbol.
const GROWTH_SYMBOLS: f32 = 3000.0;

/// The running sum of r e* over all symbols. A stage that sits out some blocks loses nothing: it
/// takes the difference from the sum that it last saw.
pub(super) struct Gradient {
    pub sum: Vec<C32>,
    /// The symbols in the sum.
    pub symbols: u32,
    /// The running mean of |e|², the floor against which lag is judged.
    pub error: f32,
    difference: Vec<C32>,
    steps: Vec<C32>,
}

impl Gradient {
    pub fn new(width: usize, error: f32) -> Self {
        let zeros = vec![C32::ZERO; width];
        Self { sum: zeros.clone(), symbols: 0, error, difference: zeros.clone(), steps: zeros }
    }

    /// Restarts the sum from zero, before it outgrows an f32's precision.
    pub fn rebase<'a>(&mut self, stages: impl Iterator<Item = &'a mut Stage>) {
        for stage in stages {
            stage.seen.iter_mut().zip(&self.sum).for_each(|(seen, sum)| *seen -= sum);
        }
        self.sum.fill(C32::ZERO);
    }
}

/// A reduced-rank filter's share of the adaptation.
pub(super) struct Stage {
    seen: Vec<C32>,
    seen_symbols: u32,
    /// Each direction's running mean gradient.
    trend: Vec<C32>,
    /// The error that each direction could still remove, as a share of the floor: how well the
    /// trend predicts the next gradient.
    pub lags: Vec<f32>,
    /// Their sum.
    pub lag: f32,
}

impl Stage {
    pub fn new(rank: usize, width: usize) -> Self {
        let (seen, trend) = (vec![C32::ZERO; width], vec![C32::ZERO; rank]);
        Self { seen, seen_symbols: 0, trend, lags: vec![0.0; rank], lag: 0.0 }
    }

    /// The symbols since this stage last stepped.
    pub fn waiting(&self, gradient: &Gradient) -> f32 {
        gradient.symbols.wrapping_sub(self.seen_symbols) as f32
    }

    /// a += U Uᴴ Σ r e* / memory, over the first `order` of the `directions` U.
    ///
    /// With directions whose outputs are white this is the RLS update for that memory.
    pub fn step(
        &mut self,
        directions: Rows,
        order: usize,
        adaptation: &AdaptationRate,
        gradient: &mut Gradient,
        weights: &mut [C32],
    ) {
        let waiting = self.waiting(gradient);
        self.seen_symbols = gradient.symbols;
        let Gradient { sum, difference, steps, error, .. } = gradient;
        vectorized(
            #[inline(always)]
            || {
                for ((difference, seen), sum) in difference.iter_mut().zip(&mut self.seen).zip(&*sum) {
                    (*difference, *seen) = (sum - *seen, *sum);
                }
            },
        );
        let steps = &mut steps[..directions.count()];
        filter(directions, difference, steps);

        let rate = waiting / (LAG_MEMORY + waiting);
        let (to_mean, to_share, to_step) =
            (waiting.recip(), error.recip(), adaptation.gain / (adaptation.memory + waiting));
        self.lag = 0.0;
        for ((step, trend), lag) in steps.iter_mut().zip(&mut self.trend).zip(&mut self.lags) {
            let mean = *step * to_mean;
            *lag += rate * ((trend.re * mean.re + trend.im * mean.im) * to_share - *lag);
            *trend += (mean - *trend) * rate;
            *step *= to_step;
            self.lag += *lag;
        }
        let order = order.min(steps.len());
        correlate(directions.slice(0, order), &steps[..order], weights);
    }
}

/// How fast a set of directions adapts. The memory grows while the channel holds still, and shrinks
/// when lagging behind it costs more than the noise of adapting.
#[derive(Clone, Copy)]
pub(super) struct AdaptationRate {
    /// In symbols: 1 / (1 − α).
    pub memory: f32,
    /// μ.
    pub gain: f32,
    /// The effective number of parameters.
    pub directions: f32,
    fixed: bool,
}

impl AdaptationRate {
    /// The misadjustment is then a quarter of a percent at M = 40.
    const LONGEST: f32 = 8192.0;

    /// `forgetting_factor` fixes the memory.
    pub fn new(directions: f32, memory: f32, gain: f32, forgetting_factor: Option<f32>) -> Self {
        let memory = forgetting_factor.map_or(memory, |factor| (1.0 - factor).recip().min(1e9));
        Self { memory, gain, directions, fixed: forgetting_factor.is_some() }
    }

    /// The error that adapting itself adds (the misadjustment), as a share of the floor.
    pub fn noise(&self) -> f32 {
        self.gain * self.directions / (2.0 * self.memory)
    }

    /// Whether it has grown this `memory`, for lack of any lag.
    pub fn has_grown(&self, memory: f32) -> bool {
        !self.fixed && self.memory > memory
    }

    fn shortest(&self) -> f32 {
        SHORTEST_MEMORY + SHORTEST_PER_PARAMETER * self.directions
    }

    /// Sets the memory that suits a filter whose best value moves by `speed` per symbol, in units
    /// whose square is a share of the error floor.
    pub fn match_speed(&mut self, speed_squared: f32) {
        if speed_squared > 0.0 {
            self.limit((self.directions / (4.0 * speed_squared)).cbrt());
        }
    }

    /// Shortens the memory to this, unless it is fixed.
    pub fn limit(&mut self, memory: f32) {
        if !self.fixed {
            self.memory = self.memory.min(memory.max(self.shortest()));
        }
    }

    /// Takes in the `lag` measured after so many more `symbols`.
    pub fn follow(&mut self, lag: f32, symbols: usize) {
        if self.fixed {
            return;
        }
        let noise = self.noise();
        let bearable = LAG_NOISE * self.directions.sqrt();
        let memory = if lag > bearable {
            self.memory * (1.0 - SHRINK_RATE * symbols as f32 * (lag / (bearable + noise)).min(2.0))
        } else {
            self.memory + symbols as f32 * (self.memory / GROWTH_SYMBOLS).min(1.0)
        };
        self.memory = memory.min(Self::LONGEST).max(self.shortest());
    }
}

/// Auto-Rank: the truncation of an extended filter that removes the most error.
pub(super) fn best_order(lags: impl Iterator<Item = f32>) -> usize {
    let removed = lags.scan(0.0, |sum, lag| {
        *sum += lag;
        Some(*sum)
    });
    1 + crate::signal::dsp::peak::argmax(removed)
}
