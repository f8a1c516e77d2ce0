//! Frequency shifting.

use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::C32;
use crate::signal::dsp::kernels::vectorized;

const SPAN: usize = 64;

/// Moves one frequency to zero.
#[derive(Clone)]
pub(crate) struct Mixer {
    /// Cycles per sample.
    frequency: f64,
    ramp: [C32; SPAN],
    /// The turn over one span, precise enough not to drift.
    stride: Complex64,
}

impl Mixer {
    pub fn new(frequency: f64) -> Self {
        let (step, mut stride) = (Complex64::cis(-TAU * frequency), Complex64::ONE);
        let ramp = std::array::from_fn(|_| {
            let turn = narrow(stride);
            stride *= step;
            turn
        });
        Self { frequency, ramp, stride }
    }

    pub fn frequency(&self) -> f64 {
        self.frequency
    }

    /// Shifts and scales `samples`, whose first has the carrier at `phase` cycles.
    pub fn mix(&self, phase: f64, gain: f32, samples: &mut [C32]) {
        let mut phasor = Complex64::from_polar(gain.into(), -TAU * phase.fract());
        vectorized(
            #[inline(always)]
            || {
                for span in samples.chunks_mut(SPAN) {
                    let turn = narrow(phasor);
                    for (x, ramp) in span.iter_mut().zip(&self.ramp) {
                        *x *= ramp * turn;
                    }
                    phasor *= self.stride;
                }
            },
        );
    }
}

#[inline(always)]
fn narrow(x: Complex64) -> C32 {
    C32::new(x.re as f32, x.im as f32)
}
