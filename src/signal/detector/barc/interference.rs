//! What the fading filter sees its user through: the covariance R of all else, and the taps' usual powers.

use crate::settings::C32;
use crate::signal::dsp::cholesky::solve;
use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::kernels::energy;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::channel::tap_space::tap_whitener;

/// R averages this many symbols for each element of the window. More would lag behind the interferers' fading.
const SYMBOLS_PER_ELEMENT: f32 = 2.0;
const SHORTEST_MEMORY: f32 = 80.0;
/// With the new symbols, R takes in this share of its own long-term mean, which holds the directions that the
/// interferers may fade into. That mean remembers this many times as long.
const USUAL_SHARE: f32 = 0.1;
const USUAL_MEMORIES: f32 = 10.0;
/// Its loading, as a share of the noise.
const LOADING: f32 = 0.45;
/// While the user is still in R, this share of its energy is added, so that flaws in h do not cancel it.
const OWN_LOADING: f32 = 0.1;
/// At each inversion a tap's usual power moves this share of the way to its present one: up, and down.
const POWER_RATES: (f32, f32) = (0.5, 0.1);
/// However weak a tap has been, D is at most this many times its own element of CᴴR⁻¹C.
const MOST_PENALTY: f32 = 30.0;

pub(super) struct Interference {
    delays: Matrix,
    covariance: Hermitian,
    /// Its long-term mean.
    usual: Hermitian,
    loading: f32,
    /// The user's energy that R still holds from the start.
    own: f32,
    /// The share of R's memory that is newer than its inverse.
    pub staleness: f32,
    /// Each tap's usual |h|².
    powers: Vec<f32>,
    /// F, one row for each coordinate t = Fᴴp of a noisy signature p. Ft is R⁻¹Ch for the likeliest taps h,
    /// and |t|² its SINR.
    pub filters: Matrix,
}

impl Interference {
    /// The `covariance` may still hold the user, whose `signature` is roughly known. `noise` is the power of
    /// an element's noise.
    pub fn new(delays: &Matrix, covariance: &Hermitian, noise: f32, signature: &[C32]) -> Self {
        let mut interference = Self {
            delays: delays.clone(),
            covariance: covariance.clone(),
            usual: covariance.clone(),
            loading: LOADING * noise,
            own: energy(signature),
            staleness: 0.0,
            powers: vec![0.0; delays.count()],
            filters: Matrix::default(),
        };
        interference.invert(signature, 0.0);
        interference
    }

    /// R += Σ r rᴴ − c cᴴ / n for each of the `sums` c = Σ r m* over n symbols, which takes the user out.
    pub fn take(&mut self, windows: Rows, sums: Rows) {
        let (count, n) = (windows.count() as f32, (windows.count() / sums.count()) as f32);
        let memory = (SYMBOLS_PER_ELEMENT * windows.width() as f32).max(SHORTEST_MEMORY);
        let (weight, share) = (n / (n - 1.0) / memory, count / memory);
        // The mean starts once R has forgotten the user.
        let rate = (share / USUAL_MEMORIES).max(self.own / (self.own + self.loading));
        let pull = USUAL_SHARE * share;
        self.covariance.mix(&mut self.usual, [[1.0 - share - pull, pull], [rate, 1.0 - rate]]);
        self.covariance.add_outer(windows, weight);
        self.covariance.add_outer(sums, -weight / n);
        (self.staleness, self.own) = (self.staleness + share, self.own * (1.0 - share));
    }

    /// h = (CᴴR⁻¹C + D)⁻¹ CᴴR⁻¹p, where D is the `variance` of each coordinate of the `signature` p over the
    /// taps' usual powers. A tap that holds no path then adds little of its noise.
    pub fn invert(&mut self, signature: &[C32], variance: f32) {
        let loading = self.loading + OWN_LOADING * self.own + ROUNDING * self.covariance.mean_diagonal();
        let (solved, mut gram) = solve(&self.covariance, loading, &self.delays);
        let penalty =
            |(k, power): (usize, &f32)| variance / (power + variance / (MOST_PENALTY * gram.get(k, k).re));
        let penalties: Vec<f32> = self.powers.iter().enumerate().map(penalty).map(|it| it.max(0.0)).collect();
        gram.add_to_diagonal(penalties.iter().copied());
        let mixes = tap_whitener(&gram);
        (self.filters, self.staleness) = (solved.combine_each(mixes.rows()), 0.0);
        let taps = mixes.combine(&self.filters.projected(signature));
        for (k, (power, penalty)) in self.powers.iter_mut().zip(penalties).enumerate() {
            // D leaves this share of a tap, which is undone so that a new path can grow.
            let share = 1.0 - penalty * mixes.rows().iter().map(|mix| mix[k].norm_sqr()).sum::<f32>();
            let present = (taps[k] / share.max(ROUNDING)).norm_sqr();
            *power += (present - *power) * if present > *power { POWER_RATES.0 } else { POWER_RATES.1 };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::signal::dsp::kernels::add_scaled;

    #[test]
    fn an_empty_tap_is_left_out_until_a_path_appears_there() {
        let code: Vec<C32> = (0..32_u32).map(|i| C32::cis((i * i * i % 101) as f32)).collect();
        let (delays, mut white) = (Matrix::shifts(&code, 4), Hermitian::zeros(35));
        white.add_diagonal(0.01);
        let mut signature = delays.row(0).to_vec();
        let mut interference = Interference::new(&delays, &white, 0.0, &signature);
        let mut passed = |signature: &[C32]| {
            (0..4).for_each(|_| interference.invert(signature, 0.1));
            [0, 2].map(|tap| energy(&interference.filters.projected(delays.row(tap))))
        };
        let [path, empty] = passed(&signature);
        assert!(empty < 0.2 * path, "{empty} beside {path}");
        add_scaled(&mut signature, C32::ONE, delays.row(2));
        let [path, new] = passed(&signature);
        assert!(new > 0.9 * path, "{new} beside {path}");
    }
}
