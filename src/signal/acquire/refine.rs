//! Turns a candidate into an exact timing: once a fit gives decisions, they steer the window, the
//! carrier, the sampling phase and the clock.

use std::f32::consts::TAU;

use super::buffer::{Buffer, Found, modulated};
use super::clock::MAX_ERROR;
use super::fit::{FEWEST_SYMBOLS, Fit};
use super::long_code;
use crate::settings::C32;
use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::kernels::{add_scaled, correlated, dot, energy, filtered};
use crate::signal::dsp::peak::argmax;
use crate::signal::dsp::psk::quality_beyond_chance;
use crate::signal::dsp::rows::Rows;
use crate::signal::dsp::trend::slope;
use crate::signal::estimate::carrier::feedforward::carrier_aliases;
use crate::signal::estimate::interference::dense::DENSE_LIMIT;
use crate::signal::estimate::timing::{MAX_CLOCK_ERROR, TimingLine};
use crate::signal::estimate::verify::filter::explained_share;
use crate::signal::frontend::Timing;

/// The most times that the timing is corrected, and in how many of them the sampling phase is searched.
const ROUNDS: usize = 5;
const PHASE_ROUNDS: usize = 2;
/// Decisions that are no further than this from chance to perfect point nowhere. They get one correction while
/// attempts are eager, and later none.
const HOPELESS: f32 = 0.12;
/// A correction under this many chips is not worth a new fit. A long code's fit is dear, and the timing
/// loop soon takes up more.
const NEGLIGIBLE: f64 = 0.04;
const NEGLIGIBLE_IF_LONG: f64 = 0.15;
/// The same for the carrier, in cycles per symbol.
const NEGLIGIBLE_CARRIER: f64 = 0.01;
/// Chips of slip over the buffer, beyond which one filter no longer fits all of it.
const FAR_SLIP: f64 = 0.3;
/// The quality that a correction may cost. The user's own clock is worth more, since a stronger user's
/// clock may give better quality for now.
const TOLERANCE: f32 = 0.01;
const TOLERANCE_FOR_CLOCK: f32 = 0.05;
/// The loading when sampling phases are compared, in noise floors.
const PHASE_LOADING: f32 = 0.1;
/// The least curvature of the channel's fit in its delay, which keeps the step short when little shows.
const LEAST_CURVATURE: f32 = 0.1;
/// A path counts from this share of the channel's power.
const LEAST_PATH: f32 = 0.04;

/// Fits at `timing` and, if that finds the user, improves the timing and fits again.
pub(super) fn fit_and_refine(buffer: &mut Buffer, timing: Timing, hint: Option<&[C32]>) -> Option<Found> {
    let growing = buffer.is_costly();
    // A long code's clock is only known well enough for a few more symbols than the search took.
    let mut span = if growing {
        buffer.symbols.min((long_code::symbols(buffer.geometry) * 4 / 3).max(FEWEST_SYMBOLS))
    } else {
        buffer.symbols
    };
    let mut found = buffer.fit_at(timing, span, hint)?;
    while span < buffer.symbols {
        let stops = found.fit.presence.as_ref().is_some_and(|it| it.abrupt && it.symbols.end + 1 < span);
        if stops || !found.fit.own {
            return Some(found);
        }
        let timing = corrected(buffer, &found, span, false);
        span = buffer.symbols.min(2 * span);
        found = buffer.fit_at(timing, span, Some(&found.fit.weights))?;
    }
    for round in 0..ROUNDS {
        if !found.fit.own || (round > 0 || !buffer.is_eager()) && is_hopeless(buffer, &found.fit) {
            break;
        }
        let mut timing = corrected(buffer, &found, span, !growing && round < PHASE_ROUNDS);
        let shift = if buffer.user.acquire {
            off_centre(&buffer.geometry.path_powers(&found.fit.channel))
        } else {
            0
        };
        timing = timing.after(f64::from(shift));
        let moved = |chips: f64| (timing.after(chips).position - found.timing.after(chips).position).abs();
        let retuned =
            (timing.frequency - found.timing.frequency).abs() * timing.step * buffer.geometry.chips as f64;
        let negligible = timing.step * if growing { NEGLIGIBLE_IF_LONG } else { NEGLIGIBLE };
        if moved(0.0).max(moved((span * buffer.geometry.chips) as f64)) < negligible
            && retuned < NEGLIGIBLE_CARRIER
        {
            break;
        }
        let slip = (timing.step / found.timing.step - 1.0).abs() * (span * buffer.geometry.chips) as f64;
        let least =
            found.fit.recovered.quality - if slip > FAR_SLIP { TOLERANCE_FOR_CLOCK } else { TOLERANCE };
        let hint = (shift == 0).then_some(&found.fit.weights[..]);
        match buffer.fit_at(timing, span, hint) {
            Some(next) if next.fit.own && next.fit.recovered.quality > least => {
                found = next;
            }
            _ => break,
        }
    }
    Some(found)
}

fn is_hopeless(buffer: &Buffer, fit: &Fit) -> bool {
    let least = quality_beyond_chance(buffer.user.modulation, HOPELESS);
    !fit.locked && fit.presence.is_none() && fit.recovered.quality < least
}

/// The timing that the fit's decisions point to.
pub(super) fn corrected(buffer: &mut Buffer, found: &Found, span: usize, try_phases: bool) -> Timing {
    if !buffer.is_filtered() {
        return found.timing;
    }
    let (length, width) = (buffer.geometry.chips, found.fit.weights.len());
    let mut chips = vec![C32::ZERO; buffer.geometry.elements(span)];
    let mut slopes = chips.clone();
    buffer.downconverter.render(buffer.view, found.timing, &mut chips, Some(&mut slopes));
    let [windows, slopes] = [&chips, &slopes].map(|chips| buffer.geometry.windows(chips, span));
    let (mut offset, climb) = descend(&found.fit, windows, slopes);
    let drift = channel_drift(&found.fit, windows, slopes);
    // The SINR follows the other users' clocks too, which serves the buffer and not what comes after it.
    let is_far = buffer.is_long() || (drift * span as f64).abs() > FAR_SLIP;
    let slope = if is_far { drift } else { drift.midpoint(climb) };
    let error = buffer.clock_error(found.timing);
    // Doubtful decisions may not lead the clock much further than it was searched.
    let most = if found.fit.locked && !buffer.is_costly() || error.abs() > 2.1 * MAX_ERROR {
        MAX_CLOCK_ERROR
    } else {
        2.0 * MAX_ERROR
    };
    let stretch = (error + slope / length as f64).clamp(-most, most) - error;
    if try_phases && buffer.user.acquire && width <= DENSE_LIMIT {
        offset = best_phase(buffer, found, span);
    }
    let carrier = resolve_alias(buffer, found, windows);
    if !(offset + stretch + carrier).is_finite() {
        return found.timing;
    }
    let start = offset - stretch * (length * (span - 1)) as f64 / 2.0;
    found.timing.after(start).stretched(stretch).retuned(carrier / length as f64)
}

/// The carrier in cycles per symbol. The outputs give it only up to a quarter (or half) of the
/// symbol rate; the turn of the signature within a symbol says which.
fn resolve_alias(buffer: &Buffer, found: &Found, windows: Rows) -> f64 {
    let signature = correlated(windows, &found.fit.recovered.symbols);
    let whitener = found.fit.statistics.covariance.as_ref().map(|r| r.whitener(found.fit.statistics.noise));
    let aliases = carrier_aliases(buffer.user.modulation, found.fit.recovered.frequency / TAU, 1);
    let aliases: Vec<f64> = aliases.map(f64::from).collect();
    let share = |frequency: f64| {
        let mut delays = buffer.geometry.delays(&modulated(buffer.code(), frequency));
        if let Some(whitener) = &whitener {
            return explained_share(whitener, &delays, &signature);
        }
        delays.orthonormalize();
        energy(&delays.projected(&signature))
    };
    aliases[argmax(aliases.iter().copied().map(share))]
}

/// The sampling phase, in chips from the present one, at which a filter does best. The error is
/// periodic in the phase, so three trials give it.
fn best_phase(buffer: &mut Buffer, found: &Found, span: usize) -> f64 {
    let mut room = Vec::new();
    // pᴴR⁻¹p, the quality of the best filter, as a phasor at the phase
    let trial = |phase: f32| {
        let windows = buffer.windows(found.timing.after(phase.into()), span, &mut room);
        let mut covariance = Hermitian::zeros(windows.width());
        covariance.add_outer(windows, 1.0 / span as f32);
        let signature = correlated(windows, &found.fit.recovered.symbols);
        let whitener = covariance
            .whitener(PHASE_LOADING * found.fit.statistics.noise + ROUNDING * covariance.mean_diagonal());
        C32::from_polar(energy(&whitener.projected(&signature)), TAU * phase)
    };
    f64::from([-1.0 / 3.0, 0.0, 1.0 / 3.0].map(trial).iter().sum::<C32>().arg() / TAU)
}

/// One Gauss–Newton step on the sampling time towards the filter's best SINR: chips at the buffer's
/// middle, and chips per symbol.
fn descend(fit: &Fit, windows: Rows, slopes: Rows) -> (f64, f64) {
    let targets = &fit.recovered.symbols;
    let [outputs, changes] = [windows, slopes].map(|rows| filtered(rows, &fit.weights));
    let level = energy(&outputs) / dot(targets, &outputs).re;
    // Re(ż* e) for the errors e, with the weight |ż|²
    let pull = |((z, t), change): ((&C32, &C32), &C32)| (change.conj() * (t * level - z)).re;
    let line = TimingLine::fit(outputs.iter().zip(targets).zip(&changes).map(pull), energy(&changes));
    (line.offset.clamp(-0.5, 0.5).into(), line.slope.into())
}

/// The chips per symbol by which the channel slides through the buffer. Once it slides far, a
/// filter fitted to all of it no longer points the way.
fn channel_drift(fit: &Fit, windows: Rows, slopes: Rows) -> f64 {
    let (span, targets) = (windows.count(), &fit.recovered.symbols);
    let trend = fit.channel_estimator.projected(&slope(windows, targets));
    let mut derivative = fit.channel_estimator.projected(&correlated(slopes, targets));
    // A change of gain or phase is no change of delay.
    let along = dot(&fit.channel, &derivative) / energy(&fit.channel);
    add_scaled(&mut derivative, -along, &fit.channel);
    let stiffness = energy(&derivative) + LEAST_CURVATURE * energy(&fit.channel) * (span * span) as f32;
    -f64::from(dot(&derivative, &trend).re / stiffness) * span as f64
}

/// How many chips the middle of the significant paths lies after the middle of the window.
fn off_centre(powers: &[f32]) -> i32 {
    let significant = |&power: &f32| power > LEAST_PATH * powers.iter().sum::<f32>();
    match (powers.iter().position(significant), powers.iter().rposition(significant)) {
        (Some(first), Some(last)) => (first as i32 + last as i32 + 1 - powers.len() as i32) / 2,
        _ => 0,
    }
}
