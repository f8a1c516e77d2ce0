//! The lock test's statistics. docs/algorithm.md states the test and its false-alarm rates.

use std::f32::consts::PI;

use super::burst::dimensions;
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::kernels::{add_scaled, dot, energy, filter, scale};
use crate::signal::dsp::matrix::{Matrix, filter_each};
use crate::signal::dsp::peak::largest;
use crate::signal::dsp::psk::significance_per_symbol;
use crate::signal::dsp::rows::Rows;
use crate::signal::dsp::tail::{beta_significance, eigenvalue_significance};
use crate::signal::model::geometry::Geometry;
use crate::signal::model::signature::Signature;

/// −ln of the chance that an attempt locks on Gaussian noise of any colour: 10⁻⁶.
pub(crate) const AGAINST_NOISE: f32 = 13.8;
/// −ln of the chance that it locks on a signal that has nothing to do with the code: 10⁻⁴.
const AGAINST_OTHER_SIGNALS: f32 = 9.2;
/// A signal without symbol timing offers the fit a continuum of signatures, so it must clear more.
const AGAINST_STATIONARY_SIGNALS: f32 = 20.0;
/// Powers count as the same within this ratio, plus the margin over √n for sampling.
const SAME_POWER: f32 = 1.15;
const SAME_POWER_MARGIN: f32 = 5.0;
/// ln of the most fits and starts in one attempt.
const FITS: f32 = 3.4;
/// The nats that each of the filter's parameters still gains on noise, with each symbol left out.
const PER_PARAMETER: f32 = 1.0;
/// The symbols for which the smoothed phase has one parameter.
const SYMBOLS_PER_PHASE: f32 = 40.0;
/// A code that leaves less than this share of a signature unexplained is past what shaping can do.
const NEARLY_ALL: f32 = 0.1;
/// The wrong delays at which the floor is measured.
const WRONG_DELAYS: usize = 8;
/// Symbols are another signal's if the code's span holds under this many times its chance part of the energy
/// that bears them, and under that share of the rest; and if the rest is so many variances from nothing: within
/// these bounds, so many for each symbol, since a short fit cannot show more.
const BORROWED: f32 = 10.0;
const MOST_BORROWED: f32 = 0.5;
const BORROWED_SIGNIFICANCE: (f32, f32) = (8.0, 14.0);
const BORROWED_PER_SYMBOL: f32 = 0.25;

/// The nats by which decisions of this `quality` speak against noise, beyond what fitting a filter
/// with so much `freedom`, a carrier, its drift and its phase can account for.
pub(crate) fn psk_significance(modulation: Modulation, quality: f32, symbols: usize, freedom: f32) -> f32 {
    let symbols = symbols as f32;
    let carrier = 2.0 * symbols.ln() + symbols / SYMBOLS_PER_PHASE;
    (symbols - freedom).max(0.0) * significance_per_symbol(modulation, quality)
        - PER_PARAMETER * freedom
        - carrier
        - FITS
}

/// The power that the matched filter passes, over what it passes at delays where the user surely is
/// not. Stationary noise and interference of any spectrum give 1.
pub(crate) struct Correlation {
    pub ratio: f32,
    /// The nats by which that speaks against noise, allowing for the choice of the channel.
    pub significance: f32,
    /// The power of one output at the wrong delays.
    floor: f32,
}

/// A filter's output energy at the right delay and then at wrong ones, and the symbols that are not silent.
fn energies_by_delay(windows: Rows, geometry: Geometry, weights: &[C32]) -> (Vec<f32>, f32) {
    let (mut outputs, delays) =
        (vec![C32::ZERO; windows.count() - 1], (WRONG_DELAYS + 1).min(geometry.chips));
    let at = |k: usize| {
        let chips = &windows.data()[k * geometry.chips / delays * geometry.antennas..];
        filter(geometry.windows(chips, outputs.len()), weights, &mut outputs);
        energy(&outputs)
    };
    let energies = (0..delays).map(at).collect();
    (energies, outputs.iter().filter(|&&z| z != C32::ZERO).count() as f32)
}

/// Whether the filter passes the same power at every delay. Then what it found has no symbol timing,
/// as FSK, a sweep or a tone has none.
pub(crate) fn is_stationary(windows: Rows, geometry: Geometry, weights: &[C32]) -> bool {
    let (energies, live) = energies_by_delay(windows, geometry, weights);
    let (least, most) =
        energies.iter().fold((f32::MAX, 0.0_f32), |(least, most), &it| (least.min(it), most.max(it)));
    most < least * (SAME_POWER + SAME_POWER_MARGIN / live.sqrt())
}

impl Correlation {
    pub fn new(windows: Rows, signature: &Signature, channel: &[C32]) -> Self {
        let geometry = signature.geometry;
        let (energies, live) = energies_by_delay(windows, geometry, &signature.constraints.combine(channel));
        let (power, wrong) = (energies[0], energies.len() - 1);
        let floor = energies[1..].iter().sum::<f32>() / wrong as f32;
        let ratio = Some(power / floor).filter(|ratio| !ratio.is_nan()).unwrap_or(0.0);
        // The floor is an estimate too. Delays closer than the channel is long share their noise.
        let independent = (geometry.chips as f32 / geometry.paths as f32).clamp(1.0, wrong as f32);
        let known_floor = eigenvalue_significance(live, channel.len() as f32, ratio.min(f32::MAX));
        let estimated_floor = beta_significance(live, live * independent, 1.0 / (1.0 + independent / ratio));
        Self { ratio, significance: known_floor.min(estimated_floor), floor: floor / live }
    }

    /// Whether the minimum-variance (Capon) filter for the matched `signature` s passes more than the floor too:
    /// ‖s‖⁴ / sᴴR⁻¹s. It nulls what only leaks in from other codes. A `covariance` of n `symbols` makes that
    /// power too low, by the factor 1 − M/n.
    pub fn survives_nulling(&self, covariance: &Hermitian, symbols: usize, signature: &[C32]) -> bool {
        let whitener = covariance.whitener(ROUNDING * covariance.mean_diagonal());
        let bias = 1.0 - signature.len() as f32 / symbols as f32;
        energy(signature).powi(2) > bias * self.floor * energy(&whitener.projected(signature))
    }
}

/// Whether the `symbols` are borrowed from a stronger signal of another code. One that keeps changing its
/// timing, as bursts do, has no lasting signature to give it away. But it bears them from each symbol to the next.
pub(crate) fn is_borrowed(windows: Rows, signature: &Signature, symbols: &[C32]) -> bool {
    if symbols.len() < 2 {
        return false;
    }
    let inside = signature.basis.projected_each(windows);
    let beat = |rows: Rows, i: usize| dot(rows.row(i - 1), rows.row(i));
    // A tone, or a signal with slower data, follows the mean change but not the changes themselves.
    let centred = |values: Vec<C32>| {
        let mean = values.iter().sum::<C32>() / values.len() as f32;
        values.into_iter().map(|value| value - mean).collect::<Vec<_>>()
    };
    let changes = centred(symbols.windows(2).map(|pair| pair[0].conj() * pair[1]).collect());
    let within = centred((1..symbols.len()).map(|i| beat(inside.rows(), i)).collect());
    let outside = centred((1..symbols.len()).map(|i| beat(windows, i) - beat(inside.rows(), i)).collect());
    // The energy that bears the symbols is in proportion to Σ (t[i − 1]* t[i])* r[i − 1]ᴴ r[i].
    let own = dot(&changes, &within).norm();
    // The other signal's symbols straddle the windows, so they may come one early or late.
    let (mut foreign, mut significance) = (0.0, 0.0);
    for (early, late) in [(1, 0), (0, 0), (0, 1)] {
        let terms =
            || changes[early..].iter().zip(&outside[late..]).map(|(change, beat)| change.conj() * beat);
        let sum = terms().sum::<C32>().norm().max(f32::MIN_POSITIVE);
        foreign += sum;
        significance += terms().map(|term| (term / sum).norm_sqr()).sum::<f32>().recip();
    }
    let chance = inside.width() as f32 / windows.width() as f32;
    let needed =
        (BORROWED_PER_SYMBOL * symbols.len() as f32).clamp(BORROWED_SIGNIFICANCE.0, BORROWED_SIGNIFICANCE.1);
    own < foreign * (BORROWED * chance).min(MOST_BORROWED) && significance > needed
}

/// The nats that [`code_significance`] must reach after a `search` of so many nats: for a signal that has
/// symbol timing, and for one that has none. A random code of a few chips is too often the wanted one
/// for the full rates to be had, so no more is asked than such a code can show.
pub(crate) fn code_thresholds(chips: usize, search: f32) -> (f32, f32) {
    let most = chips as f32;
    ((AGAINST_OTHER_SIGNALS + search).min(most), (AGAINST_STATIONARY_SIGNALS + search).min(1.5 * most))
}

/// The nats by which the code explains the signature p = mean(r t*) better than a random code would.
///
/// With Q = R − ppᴴ and v = Q⁻¹p, the code explains the share vᴴC (CᴴQ⁻¹C)⁻¹ Cᴴv / pᴴv. For random
/// chips that is near a Beta variable, whose mean and variance follow from v alone. A narrow-band v
/// gives it a long tail, since a few paths can shape any code into a tone.
///
/// `whitener` whitens R. It, `p` and `delays` (C) may be in the coordinates of a `basis`.
pub(crate) fn code_significance(
    whitener: &Matrix,
    p: &[C32],
    delays: &Matrix,
    basis: Option<&Matrix>,
    signature: &Signature,
) -> f32 {
    let (x, mut delays) = (whitener.projected(p), whitener.projected_each(delays.rows()));
    let length = energy(&x);
    let rest = (1.0 - length).max(1e-3);
    // Q's whitener is R's, stretched along x.
    for row in 0..delays.count() {
        let along = dot(&x, delays.row(row)) / length;
        add_scaled(delays.row_mut(row), along * (rest.sqrt().recip() - 1.0), &x);
    }
    let gram = Hermitian::gram(delays.rows());
    let factor = gram.whitener(ROUNDING * gram.mean_diagonal());
    let share = energy(&factor.projected(&delays.projected(&x))) / length;

    let mut v = whitener.combine(&x);
    scale(&mut v, (length * rest).sqrt().recip());
    let v = basis.map_or(v.clone(), |basis| basis.combine(&v));
    // Chip n adds v[n .. n + Lp] / √N to Cᴴv. The parts are that, whitened by the mean CᴴQ⁻¹C of random
    // codes. With a basis the code is long, and its own is near enough.
    let (geometry, taps) = (signature.geometry, delays.count());
    let by_chip = |vector| Rows::new(vector, geometry.antennas, taps, geometry.chips);
    let (chips, unit) = (by_chip(&v), (geometry.chips as f32).recip());
    let factor = basis.map(|_| factor).unwrap_or_else(|| {
        let mut usual = Hermitian::zeros(taps);
        whitener.rows().iter().for_each(|w| usual.add_outer(by_chip(w), unit));
        usual.add_outer(chips, length * unit);
        usual.whitener(ROUNDING * usual.mean_diagonal())
    });
    let mut parts = filter_each(chips, factor.rows());
    scale(parts.data_mut(), unit.sqrt());
    let mean = energy(parts.rows().data());
    // Real chips spread the share further, by the part of the covariance that is not circular.
    let realness = signature.chips().map(|chip| chip * chip).sum::<C32>().norm_sqr();
    let mirrored = Matrix::from_fn(taps, chips.count(), |tap, chip| parts.row(tap)[chip].conj());
    let spread = |other: &Matrix| energy(parts.projected_each(other.rows()).rows().data());
    let (circular, mirror) = (spread(&parts), realness * spread(&mirrored));
    let a = mean * mean / (circular + mirror);
    let mean = mean.min(signature.geometry.paths as f32 / (signature.geometry.paths + 1) as f32);
    let b = a * (1.0 - mean) / mean;
    // Very near 1 the law falls faster: every dimension that the paths cannot reach must then be empty.
    let unreachable = taps as f32 * (1.0 - mean) / mean * circular / (circular + mirror);
    let steeper = (unreachable - b).max(0.0) * (NEARLY_ALL / (1.0 - share).max(f32::EPSILON)).ln().max(0.0);
    Some(beta_significance(a, b, share) + steeper).filter(|nats| nats.is_finite()).unwrap_or(0.0)
}

/// The share of `signature` that lies in the span of `constraints`, after whitening.
pub(crate) fn explained_share(whitener: &Matrix, constraints: &Matrix, signature: &[C32]) -> f32 {
    let (mut span, signature) = (whitener.projected_each(constraints.rows()), whitener.projected(signature));
    span.orthonormalize();
    energy(&span.projected(&signature)) / energy(&signature)
}

/// The nats by which the code's strongest single path explains the signature `p` better than a random code would. Its share of
/// a waveform with D real dimensions is Beta(½, (D − 1)/2).
///
/// Unlike [`code_significance`] it does not whiten. So it sees less through other users, but it does not blow up what a strong
/// user's own signature has outside the code's span: late echoes, reverberation, or neighbours that bear the same data.
pub(crate) fn path_significance(p: &[C32], signature: &Signature) -> f32 {
    let geometry = signature.geometry;
    let share = largest(&geometry.path_powers(&signature.constraints.projected(p))) / energy(p);
    let dimensions = dimensions(p, geometry.antennas).min(geometry.chips as f32 + 1.0);
    // Its tail at x is under (1 − x)ᵇ / √(πbx).
    let b = (dimensions - 1.0) / 2.0;
    let nats = -b * (1.0 - share).max(f32::EPSILON).ln() + 0.5 * (PI * b * share).ln();
    if nats.is_finite() { nats } else { 0.0 }
}
