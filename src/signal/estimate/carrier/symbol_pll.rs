//! A second-order phase loop that moves at every symbol, for a carrier whose phase wanders.

use crate::settings::C32;
use crate::signal::dsp::psk::slice;

/// e^(j · angle) for a small angle, of exactly unit modulus.
#[inline(always)]
pub(crate) fn small_turn(angle: f32) -> C32 {
    let half_squared = 0.25 * angle * angle;
    C32::new(1.0 - half_squared, angle) / (1.0 + half_squared)
}

/// The frequency's gain, over the phase's gain squared. It is half of critical damping's, since a phase may also walk at random.
const FREQUENCY_GAIN: f32 = 0.12;

/// At a gain of 1 it remembers one symbol's phase, which is differential detection.
pub(crate) struct SymbolPll {
    quadrature: bool,
    gain: f32,
    /// The outputs' RMS.
    level: f32,
    /// e^(−jθ).
    correction: C32,
    /// θ, in radians, and its growth ω per symbol.
    pub phase: f32,
    pub frequency: f32,
    last_error: f32,
    /// Σ e[i] e[i − 1] and Σ e[i]².
    sums: (f32, f32),
}

impl SymbolPll {
    pub fn new(quadrature: bool, gain: f32, mean_power: f32) -> Self {
        Self {
            quadrature,
            gain,
            level: mean_power.sqrt(),
            correction: C32::ONE,
            phase: 0.0,
            frequency: 0.0,
            last_error: 0.0,
            sums: (0.0, 0.0),
        }
    }

    /// u = z e^(−jθ), t = slice(u), e = Im(u t*), ω += k g² e and θ += g e + ω. Gives u, whose phase this symbol had no
    /// part in, and t e^(jθ) with that symbol's own correction.
    #[inline(always)]
    pub fn step(&mut self, z: C32) -> (C32, C32) {
        let u = z * self.correction;
        let symbol = slice(u, self.quadrature);
        // A wide loop takes the symbol's own level, so that it stays wide in a fade.
        let level = self.level + self.gain * (u.norm_sqr().sqrt() - self.level) + f32::MIN_POSITIVE;
        let error = ((u * symbol.conj()).im / level).clamp(-1.0, 1.0);
        self.sums = (self.sums.0 + error * self.last_error, self.sums.1 + error * error);
        let corrected = self.correction * small_turn(-self.gain * error);
        self.frequency += FREQUENCY_GAIN * self.gain * self.gain * error;
        (self.phase, self.last_error) = (self.phase + self.gain * error + self.frequency, error);
        self.correction = corrected * small_turn(-self.frequency);
        (u, symbol * corrected.conj())
    }

    /// The correlation of successive errors: 0 at the best gain, and positive if it is too low.
    pub fn error_correlation(&self) -> f32 {
        self.sums.0 / self.sums.1.max(f32::MIN_POSITIVE)
    }
}
