//! Recursions that make wᴴx follow a target, if need be subject to wᴴp = 1.

use crate::settings::C32;
use crate::settings::config::Recursion;
use crate::signal::dsp::kernels::{add_scaled, correlate, dot, energy, filter, vectorized};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;

/// RLS renews the diagonal loading of one element in this many updates.
pub(crate) const LOADING_PERIOD: usize = 4;
/// The updates over which SG averages its input's energy.
const ENERGY_MEMORY: f32 = 64.0;

/// How a filter adapts.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    pub recursion: Recursion,
    /// μ, relative to the input's energy.
    pub step_size: f32,
    /// α.
    pub forgetting_factor: f32,
    /// The symbols that the initial filter is worth (δ).
    pub prior_symbols: f32,
    /// The lasting diagonal loading, in symbols' worth of input power.
    pub loading_symbols: f32,
}

/// A filter with its SG or RLS state.
#[derive(Clone, Debug)]
pub(crate) struct Solver {
    pub weights: Vec<C32>,
    tuning: Tuning,
    /// The expected power of one element of x.
    power: f32,
    least_squares: Option<LeastSquares>,
}

impl Solver {
    pub fn new(weights: Vec<C32>, power: f32, tuning: Tuning) -> Self {
        let least_squares = (tuning.recursion == Recursion::Rls)
            .then(|| LeastSquares::new(&weights, power * tuning.prior_symbols));
        Self { weights, tuning, power, least_squares }
    }

    /// Learns that `x` should give `target`.
    pub fn update(&mut self, x: &[C32], target: C32, constraint: Option<&[C32]>) {
        let (size, tuning) = (x.len() as f32, &self.tuning);
        let Some(state) = &mut self.least_squares else {
            // w += μ e* x; restoring the constraint then equals projecting that step.
            let (input, error) = (energy(x), target - dot(&self.weights, x));
            let step = tuning.step_size / (size * self.power + tuning.step_size * input);
            add_scaled(&mut self.weights, error.conj() * step, x);
            self.power += (input / size + 1e-12 - self.power) / ENERGY_MEMORY;
            if let Some(p) = constraint {
                constrain(&mut self.weights, p, p);
            }
            return;
        };
        state.absorb(x, target, tuning.forgetting_factor);
        state.load(self.power * tuning.loading_symbols * (1.0 - tuning.forgetting_factor));
        self.weights.copy_from_slice(&state.solution);
        if let Some(p) = constraint {
            state.apply_inverse(p);
            constrain(&mut self.weights, p, &state.product);
        }
    }
}

/// Moves w along `direction` until wᴴp = 1, unless that direction has no effect on it.
pub(crate) fn constrain(weights: &mut [C32], p: &[C32], direction: &[C32]) {
    let reach = dot(p, direction).re;
    if reach > 1e-20 {
        let shortfall = 1.0 - dot(p, weights);
        add_scaled(weights, shortfall / reach, direction);
    }
}

/// R⁻¹d, with R⁻¹ kept as a square root (Potter's form), which rounding cannot make indefinite.
#[derive(Clone, Debug)]
struct LeastSquares {
    solution: Vec<C32>,
    /// R⁻¹ = Σ row rowᴴ.
    root: Matrix,
    /// xᴴrow for the latest x.
    overlaps: Vec<C32>,
    /// R⁻¹x for the latest x.
    product: Vec<C32>,
    probe: Vec<C32>,
    updates: usize,
}

impl LeastSquares {
    fn new(weights: &[C32], prior: f32) -> Self {
        let (size, zeros) = (weights.len(), vec![C32::ZERO; weights.len()]);
        let root = Matrix::from_fn(size, size, |i, j| (f32::from(i == j) / prior.sqrt()).into());
        let solution = weights.to_vec();
        Self { solution, root, overlaps: zeros.clone(), product: zeros.clone(), probe: zeros, updates: 0 }
    }

    fn apply_inverse(&mut self, x: &[C32]) {
        let root: Rows = self.root.rows();
        filter(root, x, &mut self.overlaps);
        self.product.fill(C32::ZERO);
        correlate(root, &self.overlaps, &mut self.product);
    }

    /// R ← αR + x xᴴ and d ← αd + x t*.
    fn absorb(&mut self, x: &[C32], target: C32, alpha: f32) {
        self.apply_inverse(x);
        let spread = alpha + energy(&self.overlaps);
        let error = target - dot(&self.solution, x);
        add_scaled(&mut self.solution, error.conj() / spread, &self.product);
        let growth = alpha.sqrt().recip();
        let shrink = growth / (spread + (alpha * spread).sqrt());
        let Self { root, overlaps, product, .. } = self;
        vectorized(
            #[inline(always)]
            || {
                for (row, overlap) in root.data_mut().chunks_exact_mut(x.len()).zip(&*overlaps) {
                    let share = overlap * shrink;
                    row.iter_mut().zip(&*product).for_each(|(s, g)| *s = *s * growth - g * share);
                }
            },
        );
    }

    /// Adds `loading` per update to R's diagonal, an element at a time. Without it R⁻¹ grows
    /// without bound in any direction that the input lacks.
    fn load(&mut self, loading: f32) {
        let cycle = LOADING_PERIOD * self.probe.len();
        self.updates = (self.updates + 1) % cycle;
        if self.updates.is_multiple_of(LOADING_PERIOD) {
            let mut probe = std::mem::take(&mut self.probe);
            probe.fill(C32::ZERO);
            probe[self.updates / LOADING_PERIOD] = (loading * cycle as f32).sqrt().into();
            self.absorb(&probe, C32::ZERO, 1.0);
            self.probe = probe;
        }
    }
}
