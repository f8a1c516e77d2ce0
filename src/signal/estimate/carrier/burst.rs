//! Carrier recovery and decisions over a whole burst at once, looking both ways.

use std::f32::consts::TAU;

use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::fft::strongest_tone;
use crate::signal::model::symbol::SoftSymbol;

/// The phase reference averages enough symbols, either side, to reach about this signal to noise ratio.
const REFERENCE_SNR: f32 = 250.0;
const REFERENCE_SYMBOLS: (usize, usize) = (4, 16);
/// No output counts for more than this amplitude when the carrier is sought.
const LOUDEST: f32 = 1.5;
/// The carrier's transform has this many bins for each symbol.
const PADDING: usize = 4;

/// A burst's symbols.
#[derive(Default)]
pub(crate) struct Decisions {
    pub symbols: Vec<SoftSymbol>,
    /// Each symbol's expected value, with its carrier and level, as it has to be subtracted.
    pub amplitudes: Vec<C32>,
    /// In cycles per symbol.
    pub carrier: f32,
    /// The mean amplitude of the outputs, by which `amplitudes` have been divided.
    pub level: f32,
    /// ln P(outputs | symbols of this modulation) / P(outputs | noise).
    pub evidence: f32,
}

/// Decides outputs whose carrier lies within half a step of the constellation from `carrier`.
pub(crate) fn decide(outputs: &[SoftSymbol], modulation: Modulation, carrier: f32) -> Decisions {
    let (count, order) = (outputs.len(), modulation.order() as i32);
    let typical = outputs.iter().map(|it| it.variance().recip()).sum::<f32>().recip() * count as f32;
    let weights: Vec<f32> = outputs.iter().map(|it| (it.variance() + typical).recip()).collect();
    let turn = |cycles: f32, index: usize| C32::cis(TAU * (cycles * index as f32).fract());

    // The power of the constellation's order leaves only the carrier (Viterbi and Viterbi).
    let strip = |(index, (output, weight)): (usize, (&SoftSymbol, &f32))| {
        let norm = output.value.norm_sqr().sqrt().max(f32::MIN_POSITIVE);
        (output.value / norm * turn(-carrier, index)).powi(order) * norm.min(LOUDEST).powi(2) * weight
    };
    let mut stripped: Vec<C32> = outputs.iter().zip(&weights).enumerate().map(strip).collect();
    let (offset, _) = strongest_tone(&stripped, PADDING);
    stripped.iter_mut().enumerate().for_each(|(index, x)| *x *= turn(-offset, index));
    let carrier = carrier + offset / order as f32;
    let turns: Vec<C32> = (0..count).map(|index| turn(carrier, index)).collect();
    let values: Vec<C32> = outputs.iter().zip(&turns).map(|(it, turn)| it.value * turn.conj()).collect();

    let side = ((REFERENCE_SNR * typical) as usize).clamp(REFERENCE_SYMBOLS.0, REFERENCE_SYMBOLS.1);
    let around = |index: usize| index.saturating_sub(side)..count.min(index + side + 1);
    let (mut point, mut fits) = (C32::ONE, Vec::with_capacity(count));
    for (index, (value, weight)) in values.iter().zip(&weights).enumerate() {
        let phase = stripped[around(index)].iter().sum::<C32>().arg() / order as f32;
        point = modulation.nearest(point, C32::cis(phase));
        let sent = modulation.nearest(*value, point) * point.conj();
        fits.push(value * sent.conj() * weight);
    }

    // Each symbol's gain comes from its neighbours alone, so that it cannot vouch for itself.
    let gain = |index: usize| {
        let weight = weights[around(index)].iter().sum::<f32>() - weights[index];
        let gain = (fits[around(index)].iter().sum::<C32>() - fits[index]) / weight;
        if gain.norm_sqr().is_normal() { gain } else { C32::ONE }
    };
    let gains: Vec<C32> = (0..count).map(gain).collect();
    let symbol =
        |i: usize| SoftSymbol::unbiased(values[i] / gains[i], outputs[i].variance() / gains[i].norm_sqr());
    let mut symbols: Vec<SoftSymbol> = (0..count).map(symbol).collect();
    // What the filter leaves of interference and distortion shows only in the decisions' errors.
    let excess =
        (symbols.iter().map(|it| it.error(modulation) / it.variance()).sum::<f32>() / count as f32).max(1.0);
    symbols.iter_mut().for_each(|it| it.reliability /= excess);

    let level = gains.iter().map(|gain| gain.norm_sqr().sqrt()).sum::<f32>() / count as f32;
    let amplitudes = (0..count).map(|i| symbols[i].mean(modulation) * gains[i] * turns[i] / level).collect();
    let evidence = symbols.iter().map(|it| it.evidence(modulation)).sum();
    Decisions { symbols, amplitudes, carrier, level, evidence }
}
