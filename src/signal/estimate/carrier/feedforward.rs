//! Carrier recovery on a whole buffer of detector outputs, looking both ways in time.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_4, TAU};

use super::pll::Pll;
use super::symbol_pll::SymbolPll;
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::fft::strongest_tone;
use crate::signal::dsp::kernels::{energy, multiply, vectorized};
use crate::signal::dsp::psk::slice;
use crate::signal::dsp::tone::tone;

/// Symbols that share one phase estimate.
const GROUP: usize = 16;
/// Groups on either side that a phase estimate draws on.
const REACH: usize = 4;
/// The gains tried for following each symbol.
const SYMBOL_GAINS: [f32; 3] = [0.12, 0.35, 0.75];
/// They are tried if the distortion is this many times what the modulus alone accounts for, and one
/// is taken if it leaves under `CLEARLY_LESS` of the distortion.
const PHASE_EXCESS: f32 = 1.3;
const CLEARLY_LESS: f32 = 0.85;
/// A distortion that costs no bits.
const HARMLESS: f32 = 0.01;
/// The carrier's transform has this many bins for each symbol.
const PADDING: usize = 2;
/// A tone that holds this share of the values' energy needs no drift.
const STEADY_SHARE: f32 = 0.4;
/// A sweep must be this many times as strong as the best tone, and reach `SWEEP_SIGNIFICANCE` times the
/// energy; noise alone reaches about 9.
const SWEEP_ADVANTAGE: f32 = 1.15;
const SWEEP_SIGNIFICANCE: f32 = 20.0;

/// A buffer's carrier and decisions.
#[derive(Clone, Debug)]
pub(crate) struct CarrierFit {
    /// Radians per symbol at the first symbol, within about ±π / order.
    pub frequency: f32,
    /// The frequency's growth per symbol.
    pub drift: f32,
    /// The phase at the first symbol.
    pub phase: f32,
    /// The decided symbols, with the carrier still in them; zero where the output is.
    pub symbols: Vec<C32>,
    /// The share of the outputs' power that the decisions explain.
    pub quality: f32,
    /// The gain with which the phase was followed symbol by symbol; 0 if it is smooth.
    pub symbol_gain: f32,
}

impl CarrierFit {
    /// Finds the carrier in the outputs' second or fourth power and refines it from decisions.
    pub fn new(outputs: &[C32], modulation: Modulation) -> Self {
        let order = modulation.order();
        let powers: Vec<C32> = outputs.iter().map(|&z| strip_modulation(z, order)).collect();
        let (frequency, drift) = strongest_sweep(&powers);
        let stripped_ramp = sweep(-frequency, -drift, outputs.len());
        let (frequency, drift) = (frequency / order as f32, drift / order as f32);
        let ramp = sweep(frequency, drift, outputs.len());
        let mut phases = Vec::new();
        let mut last = C32::ONE;
        for mean in smoothed(product(&powers, &stripped_ramp)) {
            phases.push(phases.last().unwrap_or(&0.0) + (mean * last.conj()).arg() / order as f32);
            last = if mean == C32::ZERO { last } else { mean };
        }
        let mut recovered =
            Self { frequency, drift, phase: 0.0, symbols: Vec::new(), quality: 0.0, symbol_gain: 0.0 };
        recovered.decide(outputs, &ramp, &phases, order);
        let residuals = smoothed(outputs.iter().zip(&recovered.symbols).map(|(z, t)| z * t.conj()).collect());
        phases.iter_mut().zip(residuals).for_each(|(phase, residual)| *phase += residual.arg());
        recovered.decide(outputs, &ramp, &phases, order);
        if recovered.has_phase_noise(outputs, order) {
            // The turn from one symbol to the next still holds the frequency.
            let turn =
                powers.windows(2).map(|pair| pair[1] * pair[0].conj()).sum::<C32>().arg() / order as f32;
            let trials = SYMBOL_GAINS
                .map(|gain| Self::followed(outputs, order, powers[0].arg() / order as f32, turn, gain));
            let best = trials.into_iter().max_by(|a, b| a.quality.total_cmp(&b.quality));
            let limit = CLEARLY_LESS * (1.0 - recovered.quality);
            return best.filter(|best| 1.0 - best.quality < limit).unwrap_or(recovered);
        }
        recovered
    }

    /// Noise spreads z as much along the circle as across it, where the spread is 1 − (E|z|)² / E|z|².
    /// For BPSK at low SINR it is up to one and a half times that.
    fn has_phase_noise(&self, outputs: &[C32], order: usize) -> bool {
        let live = self.symbols.iter().filter(|&&t| t != C32::ZERO).count() as f32;
        let modulus: f32 = outputs.iter().map(|z| z.norm_sqr().sqrt()).sum();
        let radial = 1.0 - modulus / energy(outputs) * modulus / live;
        let expected = if order == 4 { 2.0 * radial } else { (2.0 + 5.0 * radial) * radial };
        1.0 - self.quality > (PHASE_EXCESS * expected).max(HARMLESS)
    }

    /// Decisions by a loop that moves at every symbol. Each is judged before the loop has seen it.
    fn followed(outputs: &[C32], order: usize, phase: f32, frequency: f32, symbol_gain: f32) -> Self {
        let (power, quadrature) = (energy(outputs), order == 4);
        let live = outputs.iter().filter(|&&z| z != C32::ZERO).count() as f32;
        let frame = C32::cis(if quadrature { phase - FRAC_PI_4 } else { phase });
        let (mut pll, mut agreement) = (SymbolPll::new(quadrature, symbol_gain, power / live), 0.0);
        let decide = |(z, turn): (&C32, C32)| {
            let (u, symbol) = pll.step(z * (turn * frame).conj());
            agreement += (u * slice(u, quadrature).conj()).re;
            if *z == C32::ZERO { *z } else { symbol * turn * frame }
        };
        let symbols = outputs.iter().zip(tone(frequency, outputs.len())).map(decide).collect();
        Self {
            frequency,
            drift: 0.0,
            phase,
            symbols,
            quality: agreement / power * agreement / live,
            symbol_gain,
        }
    }

    fn decide(&mut self, outputs: &[C32], ramp: &[C32], phases: &[f32], order: usize) {
        let (frame, re, im) =
            if order == 4 { (FRAC_PI_4, FRAC_1_SQRT_2, FRAC_1_SQRT_2) } else { (0.0, 1.0, 0.0) };
        let (mut live, mut power, mut agreement) = ([0.0; GROUP], [0.0; GROUP], [0.0; GROUP]);
        self.symbols.resize(outputs.len(), C32::ZERO);
        let frames: Vec<C32> = phases.iter().map(|phase| C32::cis(phase - frame)).collect();
        let groups = self.symbols.chunks_mut(GROUP).zip(outputs.chunks(GROUP)).zip(ramp.chunks(GROUP));
        vectorized(
            #[inline(always)]
            || {
                for (((symbols, outputs), ramp), group) in groups.zip(frames) {
                    let ([outputs, ramp], mut decided) =
                        ([padded(outputs), padded(ramp)], [C32::ZERO; GROUP]);
                    for (k, z) in outputs.iter().enumerate() {
                        let present = if z.norm_sqr() == 0.0 { 0.0 } else { 1.0 };
                        let turn = ramp[k] * group * present;
                        let u = z * turn.conj();
                        decided[k] = turn * C32::new(re.copysign(u.re), im.copysign(u.im));
                        live[k] += present;
                        power[k] += z.norm_sqr();
                        agreement[k] += re * u.re.abs() + im * u.im.abs();
                    }
                    symbols.copy_from_slice(&decided[..symbols.len()]);
                }
            },
        );
        let [live, power, agreement] = [live, power, agreement].map(|sums| sums.iter().sum::<f32>());
        self.phase = phases.first().copied().unwrap_or(0.0);
        let quality = agreement / power * agreement / live;
        self.quality = if quality.is_finite() { quality } else { 0.0 };
    }

    /// A loop that starts at the buffer's first symbol.
    pub fn carrier(&self, modulation: Modulation) -> Pll {
        Pll::new(modulation, self.phase, self.frequency).drifting(self.drift).wandering(self.symbol_gain)
    }
}

/// A tone whose frequency grows by `drift` per element.
fn sweep(frequency: f32, drift: f32, count: usize) -> Vec<C32> {
    if drift == 0.0 {
        return tone(frequency, count);
    }
    // x[i + G] = x[i] e^(jG (ω + ω̇ G / 2)) e^(jG ω̇ i)
    let turn = |i: f32| C32::cis(i * (frequency + drift * i / 2.0));
    let (mut sweep, leap) = (tone(GROUP as f32 * drift, count), turn(GROUP as f32));
    let mut next: [C32; GROUP] = std::array::from_fn(|i| turn(i as f32));
    for group in sweep.chunks_mut(GROUP) {
        group.iter_mut().zip(&mut next).for_each(|(x, next)| (*x, *next) = (*next, *next * (leap * *x)));
    }
    sweep
}

fn product(a: &[C32], b: &[C32]) -> Vec<C32> {
    let mut product = vec![C32::ZERO; a.len()];
    multiply(a, b, &mut product);
    product
}

/// A group, with zeros after a short one.
#[inline(always)]
fn padded(values: &[C32]) -> [C32; GROUP] {
    values.try_into().unwrap_or_else(|_| std::array::from_fn(|k| values.get(k).copied().unwrap_or_default()))
}

/// The frequency at the first element and its drift; no drift unless one explains clearly more.
fn strongest_sweep(values: &[C32]) -> (f32, f32) {
    let (frequency, strength) = strongest_turn(values);
    let lag = values.len() / 3;
    if lag < GROUP || strength.powi(2) > STEADY_SHARE * energy(values) * values.len() as f32 {
        return (frequency, 0.0);
    }
    // A sweep times its own conjugate from earlier is a steady tone.
    let beats: Vec<C32> = values[lag..].iter().zip(values).map(|(late, early)| late * early.conj()).collect();
    let drift = strongest_turn(&beats).0 / lag as f32;
    let (start, swept_strength) = strongest_turn(&product(values, &sweep(0.0, -drift, values.len())));
    let real = swept_strength > SWEEP_ADVANTAGE * strength
        && swept_strength.powi(2) > SWEEP_SIGNIFICANCE * energy(values);
    if real { (start, drift) } else { (frequency, 0.0) }
}

/// z's phase times `order`, at the modulus |z|², which weighs symbols well at low SINR.
pub(crate) fn strip_modulation(z: C32, order: usize) -> C32 {
    let square = z * z;
    if order == 2 { square } else { square * (square / (z.norm_sqr() + f32::MIN_POSITIVE)) }
}

/// Its radians per element, within ±π, and its magnitude.
fn strongest_turn(values: &[C32]) -> (f32, f32) {
    let (cycles, magnitude) = strongest_tone(values, PADDING);
    (TAU * cycles, magnitude)
}

/// For each group, the sum of the values around it under a triangular window.
fn smoothed(values: Vec<C32>) -> Vec<C32> {
    let sums: Vec<C32> = values.chunks(GROUP).map(|group| group.iter().sum()).collect();
    let around = |centre: usize| {
        let near = centre.saturating_sub(REACH)..sums.len().min(centre + REACH + 1);
        near.map(|k| sums[k] * (REACH + 1 - k.abs_diff(centre)) as f32).sum()
    };
    (0..sums.len()).map(around).collect()
}

/// The carriers, in cycles per symbol, that give the same decisions as this one: it, and so many `steps` of the
/// constellation on either side. Only the turn of the signature within a symbol tells them apart.
pub(crate) fn carrier_aliases(modulation: Modulation, carrier: f32, steps: i32) -> impl Iterator<Item = f32> {
    (-steps..=steps).map(move |step| carrier + step as f32 / modulation.order() as f32)
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;

    use super::*;

    #[test]
    fn a_sweep_keeps_its_phase_to_the_end() {
        for (frequency, drift, count) in
            [(0.3, 0.0, 0), (0.3, 0.0, 1000), (-1.1, 2e-4, 7), (0.02, -3e-3, 1030)]
        {
            let sweep = sweep(frequency, drift, count);
            let wanted = |i: f64| Complex64::cis(i * (f64::from(frequency) + f64::from(drift) * i / 2.0));
            let error =
                |(x, i): (&C32, u32)| (Complex64::new(x.re.into(), x.im.into()) - wanted(i.into())).norm();
            assert!(sweep.len() == count && sweep.iter().zip(0..).map(error).all(|it| it < 1e-3), "{count}");
        }
    }
}
