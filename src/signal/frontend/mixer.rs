//! Frequency shifting.

use std::f64::consts::TAU;

use num_complex::Complex64;
use pulp::{Simd, WithSimd};

use crate::settings::C32;
use crate::signal::dsp::kernels::with_simd;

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
        let phasor = Complex64::from_polar(gain.into(), -TAU * phase.fract());
        with_simd(Mixing { mixer: self, phasor, samples });
    }
}

struct Mixing<'a> {
    mixer: &'a Mixer,
    /// For the first sample.
    phasor: Complex64,
    samples: &'a mut [C32],
}

impl WithSimd for Mixing<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let Mixer { ramp, stride, .. } = self.mixer;
        for span in self.samples.chunks_mut(SPAN) {
            let (turn, length) = (narrow(self.phasor), span.len());
            let ((vectors, rest), turns) = (S::as_mut_simd_c32s(span), simd.splat_c32s(turn));
            for (x, &ramp) in vectors.iter_mut().zip(S::as_simd_c32s(ramp).0) {
                *x = simd.mul_e_c32s(*x, simd.mul_e_c32s(ramp, turns));
            }
            let ramp = &ramp[length - rest.len()..];
            rest.iter_mut().zip(ramp).for_each(|(x, ramp)| *x *= ramp * turn);
            self.phasor *= stride;
        }
    }
}

#[inline(always)]
fn narrow(x: Complex64) -> C32 {
    C32::new(x.re as f32, x.im as f32)
}
