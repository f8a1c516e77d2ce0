//! A steady carrier by maximum likelihood, from a block whose first symbols are known.
//!
//! It works below 0 dB per symbol, where a phase reference needs the whole block.

use std::f32::consts::{FRAC_1_SQRT_2, LN_2, TAU};

use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::fft::{spectrum, strongest_tone};
use crate::signal::dsp::kernels::dot;
use crate::signal::dsp::peak::vertex;
use crate::signal::dsp::tone::tone;
use crate::signal::model::symbol::{QUARTER_TURNS, SoftSymbol};

/// The transforms have at least this many bins for each symbol.
const PADDING: usize = 4;
/// In nats. A carrier that is less likely than the best by more than this is no rival to it.
const RIVAL_LOSS: f32 = 8.0;

/// e^(j(φ + 2πfi)) at symbol i.
#[derive(Clone, Copy, Default)]
pub(crate) struct Carrier {
    /// f, in cycles per symbol.
    pub cycles: f32,
    /// φ, in radians.
    pub phase: f32,
}

impl Carrier {
    /// The likeliest for `symbols` that all have these expected values.
    pub fn of_known(symbols: &[SoftSymbol], means: &[C32]) -> Self {
        let fits = fits(symbols, means);
        let (cycles, _) = strongest_tone(&fits, PADDING);
        Self { cycles, phase: dot(&tone(TAU * cycles, fits.len()), &fits).arg() }
    }

    /// The likeliest for `symbols` of which the first are `known`, and then its rivals. All lie within half a step of
    /// the constellation from 0.
    ///
    /// With θ = φ + 2πfi, a known symbol t adds ρ Re(z t* e^(−jθ)) to the log-likelihood. An unknown one adds
    /// about β cos M(arg z − θ), for a constellation of M points.
    pub fn of_partly_known(symbols: &[SoftSymbol], known: &[C32], modulation: Modulation) -> Vec<Self> {
        let (order, size) = (modulation.order(), (PADDING * symbols.len()).next_power_of_two());
        let strip = |(index, symbol): (usize, &SoftSymbol)| match symbol.value.norm_sqr().sqrt() {
            norm if index < known.len() || !norm.is_normal() => C32::ZERO,
            norm => (symbol.value / norm).powu(order as u32) * ripple(symbol.reliability * norm, modulation),
        };
        let unknown = spectrum(&symbols.iter().enumerate().map(strip).collect::<Vec<_>>(), size);
        let known = spectrum(&fits(symbols, known), order * size);
        // The unknown symbols fix φ up to a step of the constellation, and the known ones pick the step.
        let best_phase = |bin: isize| {
            let at = |spectrum: &[C32]| spectrum[bin.rem_euclid(spectrum.len() as isize) as usize];
            let root = (0..order / 2).fold(at(&unknown), |x, _| half_angle(x));
            let points = QUARTER_TURNS.iter().step_by(4 / order).map(|turn| turn * root);
            let likelihoods =
                points.map(|it| (at(&unknown).norm_sqr().sqrt() + (at(&known) * it.conj()).re, it));
            likelihoods.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
        };
        let (half, spacing) = (size as isize / 2, ((order * size) as f32).recip());
        let curve: Vec<(f32, C32)> = (-half - 1..=half).map(best_phase).collect();
        let least = curve.iter().map(|it| it.0).fold(f32::MIN, f32::max) - RIVAL_LOSS;
        let peak = |(bin, &[before, (at, point), after]): (isize, &[(f32, C32); 3])| {
            (at > least && at > before.0 && at >= after.0).then(|| {
                let offset = vertex(before.0, at, after.0);
                // Between two bins, the phase in the block's middle stays.
                let phase = point.arg() - TAU * offset * spacing * symbols.len() as f32 / 2.0;
                (at, Self { cycles: (bin as f32 + offset) * spacing, phase })
            })
        };
        let mut peaks: Vec<_> = (-half..).zip(curve.array_windows()).filter_map(peak).collect();
        peaks.sort_by(|a, b| b.0.total_cmp(&a.0));
        peaks.into_iter().map(|(_, carrier)| carrier).collect()
    }

    /// Its value at each of so many symbols.
    pub fn turns(self, count: usize) -> Vec<C32> {
        let first = C32::cis(self.phase);
        tone(TAU * self.cycles, count).into_iter().map(|turn| turn * first).collect()
    }
}

/// ρ z t*, for each symbol's reliability ρ.
fn fits(symbols: &[SoftSymbol], means: &[C32]) -> Vec<C32> {
    symbols.iter().zip(means).map(|(symbol, mean)| symbol.value * mean.conj() * symbol.reliability).collect()
}

/// β: half of what an unknown symbol with ρ|z| = `x` is likelier by on a point than between two.
fn ripple(x: f32, modulation: Modulation) -> f32 {
    let ln_cosh = |x: f32| x + (-2.0 * x).exp().ln_1p() - LN_2;
    if modulation.order() == 4 {
        ln_cosh(x / 2.0) - ln_cosh(x * FRAC_1_SQRT_2) / 2.0
    } else {
        ln_cosh(x) / 2.0
    }
}

/// e^(j arg(x) / 2).
fn half_angle(x: C32) -> C32 {
    let bisector = x + x.norm_sqr().sqrt();
    Some(bisector / bisector.norm_sqr().sqrt()).filter(|it| it.is_finite()).unwrap_or(C32::I)
}
