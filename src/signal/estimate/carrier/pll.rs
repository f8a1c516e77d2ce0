//! Carrier tracking and symbol decisions, a block at a time.

use std::array::from_fn;
use std::f32::consts::FRAC_PI_4;

use super::symbol_pll::{SymbolPll, small_turn};
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::kernels::vectorized;
use crate::signal::dsp::lanes::{BLOCK, Lanes, sum};
use crate::signal::dsp::psk::slice;
use crate::signal::model::decided::{Decided, PhaseError};
use crate::signal::model::symbol::QUARTER_TURNS;

/// The symbols from which a block's phase estimate counts in full.
const FULL_TRUST: usize = 16;
/// The share of a block's phase error that is corrected: on a steady carrier, and at most. It rises
/// between them by `GAIN_PER_LAG` for each radian of lag.
const GAINS: (f32, f32) = (0.35, 0.9);
const GAIN_PER_LAG: f32 = 4.0;
/// The frequency's and the drift's gains, over the phase's gain squared and cubed: near critical damping.
const FREQUENCY_GAIN: f32 = 0.3;
const DRIFT_GAIN: f32 = 0.02;
/// The share of the drift forgotten in each block, so that noise cannot run it up.
const DRIFT_LEAK: f32 = 0.002;
/// The weight of the latest block in the running means.
const SMOOTHING: f32 = 0.25;
/// Radians per symbol by which the ramp may be stale: under 2° over a block.
const RAMP_TOLERANCE: f32 = 1e-3;
/// Below this many radians, `small_turn` is as good as `cis`.
const SMALL_ANGLE: f32 = 0.2;
/// Correlations of successive phase errors that show a wandering phase, in one block and in the
/// running mean. Each is about four standard deviations on a steady carrier.
const SUDDEN_CORRELATION: f32 = 0.65;
const LASTING_CORRELATION: f32 = 0.28;
/// The gains with which following each symbol begins in those two cases.
const SUDDEN_GAIN: f32 = 0.4;
const LASTING_GAIN: f32 = 0.15;
/// Below the first of these gains, the block's loop does as well. The second is differential detection.
const SYMBOL_GAINS: (f32, f32) = (0.05, 1.0);
/// A block is decided again with each of these gains if its error across the decisions is this many times that along
/// them, which noise seldom is. One is taken if it leaves under that share of the error.
const RETRY_GAINS: [f32; 2] = [0.5, 1.0];
const PHASE_EXCESS: f32 = 4.0;
const CLEARLY_LESS: f32 = 0.7;
/// How much a block's error correlation changes that gain, as a share of it.
const GAIN_STEP: f32 = 0.6;
/// Phase errors under this mean square, in radians², cost no bits whatever their correlation: (4°)².
const HARMLESS_ERROR: f32 = 5e-3;

/// A decision-directed third-order phase loop. It widens when it lags, and if the phase wanders
/// within a block it follows each symbol, as closely as makes its errors white.
#[derive(Clone, Debug)]
pub(crate) struct Pll {
    quadrature: bool,
    /// Turns the next block's first output into the slicer's frame.
    phasor: C32,
    /// Radians per symbol.
    frequency: f32,
    /// The frequency's growth per symbol.
    drift: f32,
    /// e^(−j · ramp_frequency · i), rebuilt only when the frequency has moved.
    ramp: (Lanes, Lanes),
    ramp_frequency: f32,
    /// The running means of the phase error, and of its correlation from symbol to symbol.
    lag: f32,
    correlation: f32,
    /// The gain for following each symbol; 0 while whole blocks do.
    symbol_gain: f32,
}

impl Pll {
    /// The next symbol has the carrier at `phase`, which grows by `frequency` radians per symbol.
    pub fn new(modulation: Modulation, phase: f32, frequency: f32) -> Self {
        let quadrature = modulation.order() == 4;
        Self {
            quadrature,
            phasor: C32::cis(if quadrature { FRAC_PI_4 - phase } else { -phase }),
            frequency,
            drift: 0.0,
            ramp: ramp(frequency),
            ramp_frequency: frequency,
            lag: 0.0,
            correlation: 0.0,
            symbol_gain: 0.0,
        }
    }

    /// The same loop, expecting the frequency to grow by `drift` per symbol.
    pub fn drifting(mut self, drift: f32) -> Self {
        self.drift = drift;
        self.hand_over(-drift * BLOCK as f32 / 2.0);
        self
    }

    /// The same loop, following each symbol with this gain unless it is 0.
    pub fn wandering(self, symbol_gain: f32) -> Self {
        Self { symbol_gain, ..self }
    }

    /// Turns all later decisions by so many quarter turns.
    pub fn turn(&mut self, quarter_turns: u8) {
        self.phasor *= QUARTER_TURNS[usize::from(quarter_turns)];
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

    /// The share of a block's phase error that is corrected.
    fn gain(&self) -> f32 {
        (GAINS.0 + GAIN_PER_LAG * self.lag.abs()).min(GAINS.1)
    }

    /// Decides up to [`BLOCK`] outputs, using their own phase too. The loop moves on in `advance`.
    pub fn decide(&self, outputs: &[C32], decided: &mut Decided) {
        let mut z = [C32::ZERO; BLOCK];
        z[..outputs.len()].copy_from_slice(outputs);
        vectorized(
            #[inline(always)]
            || {
                let live = self.measure(&z, decided);
                let measured = (decided.phase.excess > PHASE_EXCESS && decided.live >= FULL_TRUST / 2)
                    .then(|| decided.clone());
                if self.symbol_gain > 0.0 {
                    self.decide_each(self.symbol_gain, &live[..outputs.len()], decided);
                } else if decided.phase.correlation > SUDDEN_CORRELATION && decided.live >= FULL_TRUST {
                    self.decide_each(SUDDEN_GAIN, &live[..outputs.len()], decided);
                } else {
                    self.decide_together(&live, decided);
                }
                if let Some(measured) = measured {
                    self.retry(&measured, &live[..outputs.len()], decided);
                }
            },
        );
    }

    /// Widens the loop at once, as far as differential detection, if that clearly does better on the `measured` block.
    fn retry(&self, measured: &Decided, live: &[f32], decided: &mut Decided) {
        let across = |u: C32| (u * slice(u, self.quadrature).conj()).im.powi(2);
        let error =
            |it: &Decided| it.re.iter().zip(it.im).map(|(&re, im)| across(C32::new(re, im))).sum::<f32>();
        let mut least = CLEARLY_LESS * error(decided);
        for gain in RETRY_GAINS {
            let mut trial = measured.clone();
            self.decide_each(gain, live, &mut trial);
            if error(&trial) < least {
                (least, *decided) = (error(&trial), trial);
            }
        }
    }

    /// u[i] = z[i] e^(−j(θ + ωi)), and the phase error Σ Im(u t*) / Σ Re(u t*). Gives 1 for each symbol
    /// that is not silent.
    #[inline(always)]
    fn measure(&self, z: &[C32; BLOCK], out: &mut Decided) -> Lanes {
        let [mut along, mut across, mut power, mut live] = [[0.0; BLOCK]; 4];
        for i in 0..BLOCK {
            let u = z[i] * C32::new(self.ramp.0[i], self.ramp.1[i]) * self.phasor;
            let agreed = u * slice(u, self.quadrature).conj();
            (out.re[i], out.im[i], along[i], across[i]) = (u.re, u.im, agreed.re, agreed.im);
            power[i] = u.norm_sqr();
            live[i] = if power[i] == 0.0 { 0.0 } else { 1.0 };
        }
        (out.power, out.live) = (sum(&power), sum(&live) as usize);
        let [mut lagged, mut squared] = [[0.0; BLOCK]; 2];
        lagged[1..].copy_from_slice(&across[..BLOCK - 1]);
        for i in 0..BLOCK {
            (lagged[i], squared[i]) = (lagged[i] * across[i], across[i] * across[i]);
        }
        let (agreement, spread) = (sum(&along), sum(&squared));
        // From symbol to symbol, so that a level that swings does not count as noise.
        let mut steps = [0.0; BLOCK];
        (1..BLOCK).for_each(|i| steps[i] = (along[i] - along[i - 1]).powi(2) * live[i] * live[i - 1]);
        let (error, radial) = (sum(&across) / agreement, sum(&steps) / 2.0);
        let is_harmful = spread > HARMLESS_ERROR * out.power;
        // A few symbols say little about the phase, so they count for less.
        let trust = (out.live as f32 / FULL_TRUST as f32).min(1.0);
        out.phase = PhaseError {
            radians: if error.is_finite() { error.clamp(-1.0, 1.0) * trust } else { 0.0 },
            correlation: if is_harmful { sum(&lagged) / spread } else { 0.0 },
            excess: if is_harmful { spread / radial } else { 0.0 },
            ..PhaseError::default()
        };
        live
    }

    /// t[i] = slice(u[i] e^(−j · gain · error)).
    #[inline(always)]
    fn decide_together(&self, live: &Lanes, out: &mut Decided) {
        let correction = small_turn(-self.gain() * out.phase.radians);
        let (back, mut along) = ((self.phasor * correction).conj(), [0.0; BLOCK]);
        for i in 0..BLOCK {
            let u = C32::new(out.re[i], out.im[i]) * correction;
            let symbol = slice(u, self.quadrature);
            let back = back * C32::new(self.ramp.0[i], -self.ramp.1[i]) * live[i];
            (out.re[i], out.im[i], along[i]) = (u.re, u.im, u.re * symbol.re + u.im * symbol.im);
            out.symbols[i] = symbol * back;
        }
        out.agreement = sum(&along);
    }

    fn decide_each(&self, symbol_gain: f32, live: &[f32], out: &mut Decided) {
        let mut pll = SymbolPll::new(self.quadrature, symbol_gain, out.power / out.live.max(1) as f32);
        out.agreement = 0.0;
        out.symbols[live.len()..].fill(C32::ZERO);
        for (i, live) in live.iter().enumerate() {
            let (u, symbol) = pll.step(C32::new(out.re[i], out.im[i]));
            (out.re[i], out.im[i]) = (u.re, u.im);
            out.agreement += (u * slice(u, self.quadrature).conj()).re;
            out.symbols[i] = symbol * (self.phasor * C32::new(self.ramp.0[i], self.ramp.1[i])).conj() * live;
        }
        out.phase = PhaseError {
            radians: pll.phase,
            correlation: pll.error_correlation(),
            frequency: pll.frequency,
            symbol_gain,
            ..out.phase
        };
    }

    /// Moves past a block of `symbols`, learning from its decisions.
    pub fn advance(&mut self, symbols: usize, decided: &Decided) {
        let PhaseError { radians: error, correlation, symbol_gain, frequency, .. } = decided.phase;
        let (count, span) = (symbols as f32, symbols.max(FULL_TRUST) as f32);
        let gain = if symbol_gain > 0.0 { 1.0 } else { self.gain() };
        // θ += ωT + g e
        let turn = self.frequency * count + gain * error;
        self.phasor *= if turn.abs() < SMALL_ANGLE { small_turn(-turn) } else { C32::cis(-turn) };
        // One Newton step back to the unit circle.
        self.phasor *= 1.5 - 0.5 * self.phasor.norm_sqr();
        self.frequency += self.drift * count;
        self.drift -= DRIFT_LEAK * self.drift;
        if symbol_gain > 0.0 {
            self.frequency += frequency;
            // The gain leans down, so that a phase that has calmed goes back to whole blocks.
            let next =
                symbol_gain * (1.0 + GAIN_STEP * (correlation - SYMBOL_GAINS.0) * count / BLOCK as f32);
            self.symbol_gain = if next > SYMBOL_GAINS.0 { next.min(SYMBOL_GAINS.1) } else { 0.0 };
            (self.lag, self.correlation) = (0.0, 0.0);
        } else {
            // ω += k₂ g² e / T,  ω̇ += k₃ g³ e / T²
            self.frequency += FREQUENCY_GAIN * gain * gain * error / span;
            self.drift += DRIFT_GAIN * gain.powi(3) * error / (span * span);
            self.lag += SMOOTHING * (error - self.lag);
            self.correlation += SMOOTHING * count / BLOCK as f32 * (correlation - self.correlation);
            self.symbol_gain = if self.correlation > LASTING_CORRELATION { LASTING_GAIN } else { 0.0 };
        }
        self.refresh_ramp();
    }

    /// Moves past `symbols` that say nothing about the carrier.
    pub fn freewheel(&mut self, symbols: usize) {
        self.phasor *= C32::cis(-self.frequency * symbols as f32);
        self.hand_over(-self.drift * symbols as f32);
    }

    fn refresh_ramp(&mut self) {
        if (self.frequency - self.ramp_frequency).abs() > RAMP_TOLERANCE {
            (self.ramp, self.ramp_frequency) = (ramp(self.frequency), self.frequency);
        }
    }
}

fn ramp(frequency: f32) -> (Lanes, Lanes) {
    let (step, mut turns) = (C32::cis(-frequency), [C32::ONE; BLOCK]);
    (1..BLOCK).for_each(|i| turns[i] = turns[i - 1] * step);
    (from_fn(|i| turns[i].re), from_fn(|i| turns[i].im))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::signal::model::symbol::SoftSymbol;

    #[test]
    fn a_drifting_carrier_is_followed() {
        for (modulation, stride) in [(Modulation::Qpsk, 1), (Modulation::Bpsk, 2)] {
            let mut carrier = Pll::new(modulation, 0.3, 0.1);
            let mut decided = Decided::default();
            for block in 0..200 {
                let index = |i: usize| (block * BLOCK + i) as f64;
                let sent: [u8; BLOCK] = from_fn(|i| ((i * i + block) / 3 * stride % 4) as u8);
                let outputs: [C32; BLOCK] = from_fn(|i| {
                    let phase = 0.3 + 0.1 * index(i) + 1e-5 * index(i).powi(2);
                    C32::cis((phase % std::f64::consts::TAU) as f32) * C32::I.powu(sent[i].into())
                });
                carrier.decide(&outputs, &mut decided);
                let turns =
                    from_fn(|i| SoftSymbol::unlocked(decided.soft(modulation, i)).decision(modulation));
                assert_eq!(turns, sent, "{modulation}, block {block}");
                carrier.advance(BLOCK, &decided);
            }
            assert!((carrier.frequency() - (0.1 + 2e-5 * 6400.0)).abs() < 5e-3);
        }
    }
}
