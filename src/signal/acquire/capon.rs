//! The search for a short code's phase and carrier, which sees through stronger users.
//!
//! A user who is present puts a signature Ch into the covariance R, and then hᴴCᴴR⁻¹Ch / hᴴCᴴCh is
//! small whatever the interference. The search minimises that over h for each delay and frequency.

use std::ops::Range;

use super::buffer::{Buffer, Candidate, modulated};
use crate::settings::C32;
use crate::signal::dsp::hermitian::{Hermitian, ROUNDING};
use crate::signal::dsp::kernels::{correlate, dot, filter, scale};
use crate::signal::dsp::matrix::{Matrix, project};
use crate::signal::dsp::peak::argmax;
use crate::signal::estimate::interference::dense::noise_floor;
use crate::signal::frontend::Timing;
use crate::signal::model::geometry::{Geometry, interleaved};

/// The carriers tried, in cycles per symbol. Half of this off, a code loses 5% of its power.
const GRID: f64 = 0.25;
/// The candidates taken from each sampling phase.
const CANDIDATES: usize = 2;
/// In noise floors for each element per symbol.
const LOADING: f32 = 2.0;
/// The power iteration's steps, and what is added to its start so that no tap is zero.
const ITERATIONS: usize = 4;
const NUDGE: f32 = 0.1;
/// Each delay starts from the one before, so this many are run up to a single one.
const RUN_UP: usize = 6;

/// The likeliest delays and carriers within `reach` cycles per symbol of `timing`.
pub(super) fn capon_candidates(buffer: &mut Buffer, timing: Timing, reach: f64) -> Vec<Candidate> {
    let (code, geometry) = (buffer.code(), buffer.geometry);
    let delays = if buffer.user.acquire { code.len() } else { 1 };
    // A window that holds the code at every delay.
    let wide = Geometry { paths: geometry.paths + delays - 1, ..geometry };
    let width = wide.width();
    let phases = if buffer.user.acquire && buffer.is_filtered() { 2 } else { 1 };
    let (mut candidates, mut room) = (Vec::new(), Vec::new());
    for phase in 0..phases {
        let timing = timing.after(0.5 * f64::from(phase));
        let chips = buffer.downconverter.chips(buffer.view, timing, wide.extent(buffer.symbols), &mut room);
        let mut covariance = Hermitian::zeros(width);
        covariance.add_outer(wide.windows(chips, buffer.symbols), 1.0 / buffer.symbols as f32);
        let (noise, least_loading) = noise_floor(&covariance, buffer.symbols);
        let crowding = width as f32 / buffer.symbols as f32;
        let whitener = covariance.whitener(least_loading + LOADING * crowding * noise);
        let powers =
            |frequency: f64, delays| powers(&whitener, &modulated(code, frequency), geometry, delays);

        let steps = (reach / GRID - 0.5).ceil().max(0.0) as i32;
        let best_at = |step: i32| {
            let powers = powers(f64::from(step) * GRID, 0..delays);
            let delay = argmax(powers.iter().copied());
            (powers[delay], delay, f64::from(step) * GRID)
        };
        let mut cells: Vec<_> =
            (-steps..=steps).take_while(|_| !buffer.checkpoint.is_cancelled()).map(best_at).collect();
        cells.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (mut score, delay, mut frequency) in cells.into_iter().take(CANDIDATES) {
            for step in [GRID / 2.0, GRID / 4.0, GRID / 8.0].into_iter().filter(|_| reach > 0.0) {
                for trial in [frequency - step, frequency + step] {
                    let first = delay.saturating_sub(RUN_UP);
                    let power = powers(trial, first..delay + 1)[delay - first];
                    if power > score {
                        (score, frequency) = (power, trial);
                    }
                }
            }
            candidates.push(Candidate {
                score,
                timing: timing.after(delay as f64).retuned(frequency / code.len() as f64),
            });
        }
    }
    candidates
}

/// For each delay, the largest hᴴCᴴCh / hᴴCᴴR⁻¹Ch: the power that a minimum-variance filter passes.
fn powers(whitener: &Matrix, code: &[C32], geometry: Geometry, delays: Range<usize>) -> Vec<f32> {
    let (delayed, taps, chips) = (geometry.delays(code), geometry.taps(), code.len() as f32);
    let (code, shifts) =
        (&interleaved(code, geometry.antennas), (delays.len() - 1) * geometry.antennas + taps);
    let mut whitened = Matrix::zeros(shifts, whitener.count());
    let mut band = Matrix::zeros(shifts, taps);
    // band[s][k] = c[s − k]ᴴ R⁻¹ c[s], for the code c[s] at shift s: all that any delay's CᴴR⁻¹C needs.
    for shift in 0..shifts {
        // Whitening filters before the code's first chip do not see it.
        let first = delays.start * geometry.antennas + shift;
        let rows = whitener.rows().slice(first, whitener.count() - first).columns(first, code.len());
        project(rows, code, &mut whitened.row_mut(shift)[first..]);
        let near = taps.min(shift + 1);
        let neighbours = whitened.rows().slice(shift + 1 - near, near);
        project(neighbours, whitened.row(shift), &mut band.row_mut(shift)[taps - near..]);
    }
    let plain = Matrix::from_fn(taps, taps, |i, j| dot(delayed.row(j), delayed.row(i)) * chips);

    let (mut gram, mut factor) = (Hermitian::zeros(taps), Matrix::zeros(taps, taps));
    let [mut channel, mut image, mut scratch] = [(); 3].map(|()| vec![C32::ZERO; taps]);
    let power_at = |delay: usize| {
        gram.fill(|i, j| band.row(delay * geometry.antennas + j)[taps - 1 - (j - i)]);
        gram.whiten_into(ROUNDING * gram.mean_diagonal(), &mut factor, &mut scratch);
        // h ← (CᴴR⁻¹C)⁻¹ CᴴC h, from the last delay's channel moved along.
        channel.rotate_left(geometry.antennas);
        channel.iter_mut().for_each(|h| *h += NUDGE);
        let mut power = 0.0;
        for _ in 0..ITERATIONS {
            plain.project(&channel, &mut image);
            filter(factor.rows(), &image, &mut scratch);
            let size = dot(&channel, &image).re;
            channel.fill(C32::ZERO);
            correlate(factor.rows(), &scratch, &mut channel);
            power = dot(&channel, &image).re / size;
            let norm = dot(&channel, &channel).re.sqrt();
            scale(&mut channel, if norm.is_normal() { norm.recip() } else { 0.0 });
        }
        power
    };
    (0..delays.len()).map(power_at).collect()
}
