//! One path's gain over time.

use std::f64::consts::TAU;

use num_complex::Complex64;
use rand::{Rng, RngExt};

use crate::settings::C32;

const RAYS: usize = 16;

/// Clarke's model: equal rays from random directions, each with its own Doppler shift.
#[derive(Clone, Debug)]
pub(super) struct Fading {
    /// Each ray's present value and its turn per symbol.
    rays: Vec<(Complex64, Complex64)>,
}

impl Fading {
    /// A gain of mean `power`. `doppler` and the carrier `offset` are in cycles per symbol.
    pub fn new(rng: &mut impl Rng, power: f64, doppler: f64, offset: f64) -> Self {
        let count = if doppler > 0.0 { RAYS } else { 1 };
        let ray = |_| {
            let (phase, direction) = (TAU * rng.random::<f64>(), TAU * rng.random::<f64>());
            let turn = Complex64::cis(TAU * (offset + doppler * direction.cos()));
            (Complex64::from_polar((power / count as f64).sqrt(), phase), turn)
        };
        Self { rays: (0..count).map(ray).collect() }
    }

    /// The gain for the next symbol.
    pub fn advance(&mut self) -> C32 {
        let mut sum = Complex64::ZERO;
        for (value, turn) in &mut self.rays {
            sum += *value;
            *value *= *turn;
        }
        C32::new(sum.re as f32, sum.im as f32)
    }
}
