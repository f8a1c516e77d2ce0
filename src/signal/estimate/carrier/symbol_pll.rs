//! A first-order phase loop that moves at every symbol, for a carrier whose phase wanders.

use crate::settings::C32;
use crate::signal::dsp::psk::slice;

/// e^(j · angle) for a small angle, of exactly unit modulus.
#[inline(always)]
pub(crate) fn small_turn(angle: f32) -> C32 {
    let half_squared = 0.25 * angle * angle;
    C32::new(1.0 - half_squared, angle) / (1.0 + half_squared)
}

/// At a gain of 1 it remembers one symbol, which is differential detection.
pub(crate) struct SymbolPll {
    quadrature: bool,
    gain: f32,
    /// 1 over the outputs' RMS.
    unit: f32,
    /// e^(−jθ).
    correction: C32,
    /// θ, in radians.
    pub phase: f32,
    last_error: f32,
    /// Σ e[i] e[i − 1] and Σ e[i]².
    sums: (f32, f32),
}

impl SymbolPll {
    pub fn new(quadrature: bool, gain: f32, mean_power: f32) -> Self {
        let unit = mean_power.max(f32::MIN_POSITIVE).sqrt().recip();
        Self { quadrature, gain, unit, correction: C32::ONE, phase: 0.0, last_error: 0.0, sums: (0.0, 0.0) }
    }

    /// u = z e^(−jθ), t = slice(u), θ += gain · Im(u t*). Gives u, whose phase this symbol had no
    /// part in, and t e^(jθ) with the new θ.
    #[inline(always)]
    pub fn step(&mut self, z: C32) -> (C32, C32) {
        let u = z * self.correction;
        let symbol = slice(u, self.quadrature);
        let error = ((u * symbol.conj()).im * self.unit).clamp(-1.0, 1.0);
        self.sums = (self.sums.0 + error * self.last_error, self.sums.1 + error * error);
        (self.phase, self.last_error) = (self.phase + self.gain * error, error);
        self.correction *= small_turn(-self.gain * error);
        (u, symbol * self.correction.conj())
    }

    /// The correlation of successive errors: 0 at the best gain, and positive if it is too low.
    pub fn error_correlation(&self) -> f32 {
        self.sums.0 / self.sums.1.max(f32::MIN_POSITIVE)
    }
}
