//! Carrier tracking and symbol decisions, a block at a time.

use std::array::from_fn;
use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_4};

use super::kernels::vectorized;
use crate::{C32, Modulation};

/// The most symbols in a block (T).
pub(crate) const BLOCK: usize = 32;

/// The symbols from which a block's phase estimate counts in full.
const FULL_TRUST: usize = 16;

type Lanes = [f32; BLOCK];

/// A block's decisions. Elements past the block's length, and silent symbols, are zero.
#[derive(Clone, Debug, Default)]
pub(crate) struct Decided {
    /// The outputs with the carrier removed, in the slicer's frame; see [`Carrier::soft`].
    re: Lanes,
    im: Lanes,
    /// Each decision, in quarter turns.
    pub turns: [u8; BLOCK],
    /// The decided symbols, turned back to the phase of the outputs.
    pub symbols: [C32; BLOCK],
    /// Σ |z|².
    pub power: f32,
    /// Σ Re(z t*), with t the decided symbol.
    pub agreement: f32,
    /// Σ (|z|² − 1)².
    pub cm_error: f32,
    /// The symbols whose output is not exactly zero.
    pub live: usize,
    /// How far the block's phase was ahead of the loop's, in radians.
    phase_error: f32,
}

impl Decided {
    pub fn is_silent(&self, index: usize) -> bool {
        self.re[index] == 0.0 && self.im[index] == 0.0
    }
}

/// A decision-directed third-order phase loop, which widens when it lags.
#[derive(Clone, Debug)]
pub(crate) struct Carrier {
    quadrature: bool,
    /// Turns the next block's first output into the slicer's frame. For QPSK that frame has the
    /// symbols on the diagonals, so that the two signs decide.
    phasor: C32,
    /// Radians per symbol.
    frequency: f32,
    /// The frequency's growth per symbol.
    drift: f32,
    /// e^(−j · ramp_frequency · i), rebuilt only when the frequency has moved.
    ramp: (Lanes, Lanes),
    ramp_frequency: f32,
    /// The running mean of the phase error.
    lag: f32,
}

impl Carrier {
    /// The next symbol has the carrier at `phase`, which grows by `frequency` radians per symbol.
    pub fn new(modulation: Modulation, phase: f32, frequency: f32) -> Self {
        let quadrature = modulation.order() == 4;
        let phasor = C32::cis(if quadrature { FRAC_PI_4 - phase } else { -phase });
        Self {
            quadrature,
            phasor,
            frequency,
            drift: 0.0,
            ramp: ramp(frequency),
            ramp_frequency: frequency,
            lag: 0.0,
        }
    }

    /// The same loop, expecting the frequency to grow by `drift` per symbol.
    pub fn drifting(mut self, drift: f32) -> Self {
        self.drift = drift;
        self.hand_over(-drift * BLOCK as f32 / 2.0);
        self
    }

    /// Radians per symbol.
    pub fn frequency(&self) -> f32 {
        self.frequency
    }

    /// Tells the loop that `removed` radians per symbol are taken out upstream from now on.
    pub fn hand_over(&mut self, removed: f32) {
        self.frequency -= removed;
        self.refresh_ramp();
    }

    /// A decided block's symbol with the carrier removed: near 1, j, −1 or −j.
    pub fn soft(&self, decided: &Decided, index: usize) -> C32 {
        let symbol = C32::new(decided.re[index], decided.im[index]);
        if self.quadrature { symbol * C32::new(FRAC_1_SQRT_2, -FRAC_1_SQRT_2) } else { symbol }
    }

    /// The share of a block's phase error that is corrected.
    fn gain(&self) -> f32 {
        (0.35 + 4.0 * self.lag.abs()).min(0.9)
    }

    /// Decides up to [`BLOCK`] outputs, using their own phase too. The loop moves on in `advance`.
    pub fn decide(&self, outputs: &[C32], decided: &mut Decided) {
        let mut z = [C32::ZERO; BLOCK];
        z[..outputs.len()].copy_from_slice(outputs);
        vectorized(
            #[inline(always)]
            || self.decide_block(&z, decided),
        );
    }

    #[inline(always)]
    fn decide_block(&self, z: &[C32; BLOCK], out: &mut Decided) {
        let (level_re, level_im) = if self.quadrature { (FRAC_1_SQRT_2, FRAC_1_SQRT_2) } else { (1.0, 0.0) };
        let (mut along, mut across, mut power, mut cm_error, mut live) =
            ([0.0; BLOCK], [0.0; BLOCK], [0.0; BLOCK], [0.0; BLOCK], [0.0; BLOCK]);
        for i in 0..BLOCK {
            let u = z[i] * C32::new(self.ramp.0[i], self.ramp.1[i]) * self.phasor;
            let agreed = u * C32::new(level_re.copysign(u.re), -level_im.copysign(u.im));
            (out.re[i], out.im[i], along[i], across[i]) = (u.re, u.im, agreed.re, agreed.im);
            power[i] = u.norm_sqr();
            live[i] = if power[i] == 0.0 { 0.0 } else { 1.0 };
            cm_error[i] = (power[i] - live[i]) * (power[i] - live[i]);
        }
        (out.power, out.cm_error, out.live) = (sum(&power), sum(&cm_error), sum(&live) as usize);
        let error = sum(&across) / sum(&along);
        // A few symbols say little about the phase, so they count for less.
        let trust = (out.live as f32 / FULL_TRUST as f32).min(1.0);
        out.phase_error = if error.is_finite() { error.clamp(-1.0, 1.0) * trust } else { 0.0 };

        let correction = small_turn(-self.gain() * out.phase_error);
        let back = (self.phasor * correction).conj();
        for i in 0..BLOCK {
            let u = C32::new(out.re[i], out.im[i]) * correction;
            let symbol = C32::new(level_re.copysign(u.re), level_im.copysign(u.im));
            let back = back * C32::new(self.ramp.0[i], -self.ramp.1[i]) * live[i];
            (out.re[i], out.im[i], along[i]) = (u.re, u.im, u.re * symbol.re + u.im * symbol.im);
            out.symbols[i] = symbol * back;
        }
        out.agreement = sum(&along);
        let quadrature = u32::from(self.quadrature);
        for i in 0..BLOCK {
            let left = out.re[i].to_bits() >> 31;
            let below = if quadrature == 1 { out.im[i].to_bits() >> 31 } else { left };
            out.turns[i] = (2 * below + (left ^ below)) as u8;
        }
    }

    /// Moves past a block of `symbols`, learning from its decisions.
    pub fn advance(&mut self, symbols: usize, decided: &Decided) {
        let (gain, error) = (self.gain(), decided.phase_error);
        self.lag += 0.25 * (error - self.lag);
        let turn = self.frequency * symbols as f32 + gain * error;
        self.phasor *= if turn.abs() < 0.2 { small_turn(-turn) } else { C32::cis(-turn) };
        self.phasor *= 1.5 - 0.5 * self.phasor.norm_sqr();
        let span = symbols.max(FULL_TRUST) as f32;
        self.frequency += 0.3 * gain * gain * error / span + self.drift * symbols as f32;
        self.drift += 0.02 * gain.powi(3) * error / (span * span) - 0.002 * self.drift;
        if (self.frequency - self.ramp_frequency).abs() > 1e-3 {
            self.refresh_ramp();
        }
    }

    fn refresh_ramp(&mut self) {
        (self.ramp, self.ramp_frequency) = (ramp(self.frequency), self.frequency);
    }
}

fn ramp(frequency: f32) -> (Lanes, Lanes) {
    let (step, mut turns) = (C32::cis(-frequency), [C32::ONE; BLOCK]);
    (1..BLOCK).for_each(|i| turns[i] = turns[i - 1] * step);
    (from_fn(|i| turns[i].re), from_fn(|i| turns[i].im))
}

/// e^(j · angle) for a small angle, of exactly unit modulus.
#[inline(always)]
fn small_turn(angle: f32) -> C32 {
    let half_squared = 0.25 * angle * angle;
    C32::new(1.0 - half_squared, angle) / (1.0 + half_squared)
}

/// A sum in an order that vectorises.
#[inline(always)]
fn sum(x: &Lanes) -> f32 {
    let mut s = [0.0; 8];
    for k in 0..8 {
        s[k] = (x[k] + x[k + 8]) + (x[k + 16] + x[k + 24]);
    }
    ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drifting_carrier_is_followed() {
        for (modulation, stride) in [(Modulation::Qpsk, 1), (Modulation::Bpsk, 2)] {
            let mut carrier = Carrier::new(modulation, 0.3, 0.1);
            let mut decided = Decided::default();
            for block in 0..200 {
                let index = |i: usize| (block * BLOCK + i) as f64;
                let sent: [u8; BLOCK] = from_fn(|i| ((i * i + block) / 3 * stride % 4) as u8);
                let outputs: [C32; BLOCK] = from_fn(|i| {
                    let phase = 0.3 + 0.1 * index(i) + 1e-5 * index(i).powi(2);
                    C32::cis((phase % std::f64::consts::TAU) as f32) * C32::I.powu(sent[i].into())
                });
                carrier.decide(&outputs, &mut decided);
                assert_eq!(decided.turns, sent, "{modulation}, block {block}");
                carrier.advance(BLOCK, &decided);
            }
            assert!((carrier.frequency() - (0.1 + 2e-5 * 6400.0)).abs() < 5e-3);
        }
    }
}
