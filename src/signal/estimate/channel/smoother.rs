//! A user's channel over time, from one noisy estimate for each slot.

use rustfft::FftDirection;

use crate::settings::C32;
use crate::signal::dsp::fft::Transform;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{add_scaled, dot};
use crate::signal::dsp::matrix::Matrix;

/// Each further lag at which the carrier is measured is this many times the last.
const LAG_GROWTH: usize = 4;
/// A lag says nothing of the carrier once the channel keeps less than this share of its correlation.
const COHERENT: f32 = 0.6;
/// The bandwidths tried are this far apart.
const BANDWIDTH_STEP: f32 = 1.4;
/// The cost of a parameter, in noise powers. Unbiased risk has 2; more keeps chance from picking a width.
const PARAMETER_COST: f32 = 2.6;
/// The same for all directions together, which only has to tell whether any of them moves.
const POOLED_COST: f32 = 2.0;

/// Takes the carrier out of the `slots`' estimates, and gives it in radians per slot. The phase at the
/// start of the first slot stays.
pub(crate) fn remove_carrier(slots: &mut Matrix, longest_lag: usize) -> f32 {
    let (count, width, mut frequency, mut lag) = (slots.count(), slots.width(), 0.0, 1);
    let mut first = None;
    while lag <= longest_lag.min(count * 2 / 3) {
        let data = slots.rows().data();
        let beat = dot(&data[..(count - lag) * width], &data[lag * width..]) / (count - lag) as f32;
        if !beat.norm().is_normal() || beat.norm() < COHERENT * *first.get_or_insert(beat.norm()) {
            break;
        }
        frequency += (beat * C32::cis(-frequency * lag as f32)).arg() / lag as f32;
        lag = if lag < count / 2 { (lag * LAG_GROWTH).min(count * 2 / 3) } else { count };
    }
    let (step, mut turn) = (C32::cis(-frequency), C32::cis(-frequency / 2.0));
    for slot in 0..count {
        slots.row_mut(slot).iter_mut().for_each(|tap| *tap *= turn);
        turn *= step;
    }
    frequency
}

/// A smoothed channel: one row for each slot, or a single one if it holds still.
pub(crate) struct SmoothedChannel {
    pub slots: Matrix,
    /// The complex parameters that went into its changes.
    pub motion: f32,
}

/// Low-passes the `slots`, whose elements have white noise of the power `noise`, looking both ways in
/// time. A few paths move in a few directions, so each direction gets the bandwidth that suits it.
pub(crate) fn smooth_channel(slots: &Matrix, noise: f32) -> SmoothedChannel {
    let (count, taps) = (slots.count(), slots.width());
    let mean = slots.combine(&vec![C32::from(1.0 / count as f32); count]);
    // Mirrored, the series has no jump at its ends. Bin k then holds a cosine of k half periods.
    let mut spectra = Matrix::zeros(taps, 2 * count);
    for (tap, mean) in mean.iter().enumerate() {
        let (series, mirror) = spectra.row_mut(tap).split_at_mut(count);
        for ((x, y), slot) in
            series.iter_mut().zip(mirror.iter_mut().rev()).zip(slots.rows().data().chunks_exact(taps))
        {
            (*x, *y) = (slot[tap] - mean, slot[tap] - mean);
        }
    }
    Transform::new(2 * count, FftDirection::Forward).run(spectra.data_mut());
    let noise = 2.0 * count as f32 * noise;
    let mut powers = vec![0.0; count];
    for spectrum in spectra.rows().iter() {
        powers.iter_mut().zip(spectrum).for_each(|(power, bin)| *power += bin.norm_sqr());
    }
    let low_passes = low_passes(count);
    let Some(common) = best_low_pass(&low_passes, &powers, noise * taps as f32, POOLED_COST) else {
        return SmoothedChannel { slots: Matrix::from_fn(1, taps, |_, tap| mean[tap]), motion: 0.0 };
    };

    let mut covariance = Hermitian::zeros(taps);
    covariance.add_outer(Matrix::from_fn(count, taps, |k, tap| spectra.row(tap)[k] * common[k]).rows(), 1.0);
    let (mut smoothed, mut motion) = (Matrix::from_fn(count, taps, |_, tap| mean[tap]), 0.0);
    let mut inverse = Transform::new(2 * count, FftDirection::Inverse);
    for (_, direction) in covariance.eigenpairs().iter().rev() {
        let mut series = spectra.combine(&direction.iter().map(C32::conj).collect::<Vec<_>>());
        powers.iter_mut().zip(&series).for_each(|(power, bin)| *power = bin.norm_sqr());
        let Some(gains) = best_low_pass(&low_passes, &powers, noise, PARAMETER_COST) else { break };
        for (k, bin) in series.iter_mut().enumerate() {
            *bin *= gains.get(k.min(2 * count - k)).unwrap_or(&0.0) / (2 * count) as f32;
        }
        inverse.run(&mut series);
        (0..count).for_each(|slot| add_scaled(smoothed.row_mut(slot), series[slot], direction));
        motion += gains.iter().sum::<f32>();
    }
    SmoothedChannel { slots: smoothed, motion }
}

/// Butterworth responses of order 3, run both ways, from the narrowest to one that passes nearly all.
fn low_passes(bins: usize) -> Vec<Vec<f32>> {
    let widths = std::iter::successors(Some(1.0), |width| Some(width * BANDWIDTH_STEP));
    let response = |width: f32| {
        (0..bins).map(|k| if k == 0 { 0.0 } else { (1.0 + (k as f32 / width).powi(6)).recip() }).collect()
    };
    widths.take_while(|&width| width < BANDWIDTH_STEP * bins as f32).map(response).collect()
}

/// The gains g with the least risk Σ (1 − g)² power + cost · noise · g (Stein's estimate), unless
/// passing nothing has less.
fn best_low_pass<'a>(low_passes: &'a [Vec<f32>], powers: &[f32], noise: f32, cost: f32) -> Option<&'a [f32]> {
    let risk = |gains: &[f32]| -> f32 {
        gains.iter().zip(powers).map(|(g, power)| g * ((g - 2.0) * power + cost * noise)).sum()
    };
    let risks = low_passes.iter().map(|gains| (risk(gains), &gains[..]));
    risks.filter(|(risk, _)| *risk < 0.0).min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, gains)| gains)
}
