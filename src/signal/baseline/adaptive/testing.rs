//! Dense double-precision statements of the equations, for tests to compare with.

use nalgebra::{DMatrix, DVector};
use num_complex::Complex64;

use super::solver::Tuning;
use crate::research::sim::{Record, Scenario};
use crate::settings::C32;
use crate::settings::config::Recursion;

pub(crate) type Dense = DMatrix<Complex64>;
pub(crate) type Vector = DVector<Complex64>;

pub(crate) const ALPHA: f64 = 0.98;
pub(crate) const PRIOR: f64 = 3.0;
pub(crate) const STEP: f64 = 0.2;

/// Without loading, which the equations do not have.
pub(crate) fn plain(recursion: Recursion) -> Tuning {
    let (step_size, forgetting_factor, prior_symbols) = (STEP as f32, ALPHA as f32, PRIOR as f32);
    Tuning { recursion, step_size, forgetting_factor, prior_symbols, loading_symbols: 0.0 }
}

/// Three users and a window of 12 chips, with `windows(5)`.
pub(crate) fn small_record(symbols: usize) -> Record {
    Record::new(&Scenario { users: 3, chips: 8, ..Scenario::default() }, symbols).unwrap()
}

pub(crate) fn wide(z: C32) -> Complex64 {
    Complex64::new(z.re.into(), z.im.into())
}

pub(crate) fn real(x: f64) -> Complex64 {
    x.into()
}

pub(crate) fn vector(x: &[C32]) -> Vector {
    Vector::from_iterator(x.len(), x.iter().copied().map(wide))
}

#[track_caller]
pub(crate) fn assert_close(got: &[C32], wanted: &Vector) {
    let error = (vector(got) - wanted).norm() / wanted.norm();
    assert!(error < 2e-3, "off by {error}: {got:?} against {wanted}");
}

#[track_caller]
pub(crate) fn assert_constrained(weights: &[C32], p: &Vector) {
    let response = vector(weights).dotc(p);
    assert!((response - 1.0).norm() < 1e-4, "wᴴp is {response}");
}

/// R = Σ αⁿ x xᴴ and d = Σ αⁿ x t*.
pub(crate) struct Sums {
    pub covariance: Dense,
    pub correlation: Vector,
}

impl Sums {
    pub fn new(weights: &[C32], prior: f64) -> Self {
        let covariance = Dense::identity(weights.len(), weights.len()) * real(prior);
        Self { covariance, correlation: vector(weights) * real(prior) }
    }

    pub fn add(&mut self, alpha: f64, x: &Vector, target: Complex64) {
        self.covariance = &self.covariance * real(alpha) + x * x.adjoint();
        self.correlation = &self.correlation * real(alpha) + x * target.conj();
    }

    /// R⁻¹(d − p (pᴴR⁻¹p)⁻¹ (pᴴR⁻¹d − 1)), or R⁻¹d without a constraint.
    pub fn solution(&self, constraint: Option<&Vector>) -> Vector {
        let (inverse, d) = (self.covariance.clone().try_inverse().unwrap(), &self.correlation);
        let Some(p) = constraint else { return inverse * d };
        &inverse * (d - p * ((p.dotc(&(&inverse * d)) - 1.0) / p.dotc(&(&inverse * p))))
    }

    /// The solution among the mixes of `basis`'s columns.
    pub fn solution_within(&self, basis: &Dense, constraint: Option<&Vector>) -> Vector {
        let (covariance, correlation) =
            (basis.adjoint() * &self.covariance * basis, basis.adjoint() * &self.correlation);
        basis * Self { covariance, correlation }.solution(constraint.map(|p| basis.adjoint() * p).as_ref())
    }
}

/// w + μ e* (I − p pᴴ / pᴴp) x, with μ normalised for inputs whose elements have this `power`.
pub(crate) fn gradient_step(w: &Vector, x: &Vector, target: Complex64, p: &Vector, power: f64) -> Vector {
    let step = STEP / (power * x.len() as f64 + STEP * x.norm_squared());
    let projector = Dense::identity(x.len(), x.len()) - p * p.adjoint() / p.dotc(p);
    w + projector * x * ((target - w.dotc(x)).conj() * step)
}
