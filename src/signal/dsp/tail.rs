//! How unlikely a statistic is on noise, in nats: −ln of an upper bound (Chernoff's) on its tail.
//!
//! A test over H hypotheses has a false-alarm rate under α if it asks for ln H − ln α nats.

/// For the mean of `shape` independent exponential variables to be `ratio` times its expectation:
/// k (x − 1 − ln x).
pub(crate) fn gamma_significance(shape: f32, ratio: f32) -> f32 {
    if ratio > 1.0 { shape * (ratio.min(f32::MAX) - 1.0 - ratio.min(f32::MAX).ln()) } else { 0.0 }
}

/// For a Beta(a, b) variable, whose mean is μ, to reach `share`: −a ln(x / μ) − b ln((1 − x) / (1 − μ)).
pub(crate) fn beta_significance(a: f32, b: f32, share: f32) -> f32 {
    let (mean, rest) = (a / (a + b), (1.0 - share).max(f32::EPSILON));
    if share > mean { -a * (share / mean).ln() - b * (rest / (1.0 - mean)).ln() } else { 0.0 }
}

/// For the best unit filter in `dimensions` dimensions to pass `ratio` times the power of white
/// noise over `symbols` vectors. The largest singular value is concentrated: (√(n x) − √n − √d)².
pub(crate) fn eigenvalue_significance(symbols: f32, dimensions: f32, ratio: f32) -> f32 {
    ((symbols * ratio).sqrt() - symbols.sqrt() - dimensions.sqrt()).max(0.0).powi(2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bounds_hold_and_are_near_the_exact_tails() {
        // Gamma(2) has the tail e⁻ˣ (1 + x), and Beta(1, b) has (1 − x)ᵇ.
        for x in [6.0_f32, 20.0, 60.0] {
            let exact = x - (1.0 + x).ln();
            assert!((exact - 5.0..exact).contains(&gamma_significance(2.0, x / 2.0)), "{x}");
            assert!((0.0..exact).contains(&eigenvalue_significance(2.0, 1.0, x / 2.0)), "{x}");
        }
        for (b, x) in [(3.0_f32, 0.9_f32), (30.0, 0.4)] {
            let exact = -b * (1.0 - x).ln();
            assert!((exact - 4.0..exact).contains(&beta_significance(1.0, b, x)), "{b}");
        }
        assert_eq!([gamma_significance(9.0, 0.5), beta_significance(2.0, 2.0, 0.3)], [0.0; 2]);
    }
}
