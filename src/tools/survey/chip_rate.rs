//! The chip rate, from the spectrum of the signal times its delayed self.
//!
//! A code that repeats gives that spectrum a line at every multiple of the symbol rate, whatever the delay.
//! Only the line at the chip rate is much stronger for delays within a chip than for longer ones.

use super::band::Band;
use super::period::Period;
use super::stats::{mean, peak, power_spectrum, quantile, refine};
use crate::settings::code::LENGTHS;

/// The chip rate lies between these multiples of the band's width. Rectangular pulses have wide side lobes.
const RATES_PER_WIDTH: std::ops::Range<f64> = 1.0 / 12.0..1.3;
/// The delays within a chip that are tried, in samples. Half a chip suits rectangular pulses best.
const NEAR_DELAYS: [usize; 8] = [0, 1, 2, 3, 5, 8, 14, 24];
/// A delay of up to this many chips is near.
const NEAR_CHIPS: f64 = 0.8;
const FAR_DELAYS: usize = 12;
/// The far delays start after this many cycles of the band's width, and end at this share of the period.
const FAR_CYCLES: f64 = 3.0;
const FAR_SHARE: f64 = 0.6;
/// The noise under the lines is a median over so many bins.
const FLOOR_BINS: usize = 256;
/// The ratio of near to far power that marks the chip rate. Other lines reach about 20.
const THRESHOLD: f32 = 30.0;
/// The same, for a line whose place is known because it is a fraction or a multiple of the strongest.
const RELATED_THRESHOLD: f32 = 14.0;
/// The chip rate's ratio must be this many times that of any unrelated line.
const LEAD: f32 = 1.6;
/// How far from a whole number the chips in a period may come out.
const COUNT_ERROR: f64 = 0.06;
const MAX_HARMONIC: usize = 8;
/// A line at a fraction of the strongest, with a share of its ratio in this range, leaves the chip rate in doubt.
const DOUBTFUL_FRACTION: std::ops::Range<f32> = 0.25..0.5;
/// A band of this many chip rates has room for side lobes.
const SIDE_LOBES: f64 = 2.2;
/// The period's peak is up to 0.6 chips wide for rectangular pulses, and 0.9 for raised cosines. These are the
/// bounds in a band with side lobes, and where no band stands out.
const WIDEST_SHARP_PEAK: f64 = 0.75;
const WIDEST_PEAK: f64 = 1.05;

pub(super) struct Line {
    /// In cycles for each of the band's samples.
    pub rate: f64,
    pub has_harmonics: bool,
}

pub(super) fn find(band: &Band, Period { samples: period, peak_width }: Period) -> Option<Line> {
    let (samples, size) = (&band.samples, band.samples.len().next_power_of_two());
    // P(α, d) = |Σₙ x[n + d] x*[n] exp(−2πjαn)|²
    let spectrum = |delay: usize| {
        let products = samples[delay..].iter().zip(samples).map(|(late, early)| late * early.conj());
        let offset = mean(products.clone());
        power_spectrum(products.map(|product| product - offset), size)
    };
    let bins = (size as f64 * (RATES_PER_WIDTH.end * band.width()).min(0.5)) as usize;
    let (mut near, mut far) = (vec![0f32; bins], vec![0f32; bins]);
    let slowest = RATES_PER_WIDTH.start * band.width();
    for delay in
        NEAR_DELAYS.into_iter().filter(|&delay| delay as f64 <= (NEAR_CHIPS / slowest).min(period / 4.0))
    {
        let within_a_chip = (NEAR_CHIPS * size as f64 / delay as f64) as usize;
        near.iter_mut()
            .zip(spectrum(delay))
            .take(within_a_chip)
            .for_each(|(best, power)| *best = best.max(power));
    }
    let (first, last) = ((FAR_CYCLES / band.width()).min(period / 4.0), FAR_SHARE * period);
    for step in 0..FAR_DELAYS {
        let delay = first + (last - first) * step as f64 / (FAR_DELAYS - 1) as f64;
        far.iter_mut()
            .zip(spectrum(delay as usize))
            .for_each(|(mean, power)| *mean += power / FAR_DELAYS as f32);
    }
    for part in far.chunks_mut(FLOOR_BINS) {
        let floor = quantile(part, 0.5);
        part.iter_mut().for_each(|power| *power = power.max(floor));
    }

    // The strongest bin at `count` chips to a period, and its ratio.
    let line = |count: usize| {
        let bin = |chips: f64| (chips / period * size as f64).round() as usize;
        let at = peak(
            &near,
            bin(count as f64 - COUNT_ERROR).saturating_sub(1)..bin(count as f64 + COUNT_ERROR) + 2,
        );
        (at, near.get(at).map_or(0.0, |near| near / far[at]))
    };
    let counts = ((slowest * period) as usize).max(*LENGTHS.start())
        ..(bins as f64 / size as f64 * period) as usize + 1;
    let ratios: Vec<_> =
        (0..counts.end).map(|count| if counts.contains(&count) { line(count).1 } else { 0.0 }).collect();
    let strongest = peak(&ratios, counts.clone());
    let best = *ratios.get(strongest).filter(|&&ratio| ratio > THRESHOLD)?;
    // The strongest line may be a harmonic. Then every multiple of the chip rate shows, up to it and past it.
    let shows = |count: usize| ratios.get(count).is_none_or(|&ratio| ratio > RELATED_THRESHOLD);
    let mut fractions =
        (2..=MAX_HARMONIC).rev().filter(|&it| strongest.is_multiple_of(it)).map(|it| strongest / it);
    let count = match fractions.find(|&count| (count..strongest).step_by(count).all(shows)) {
        Some(count) if shows(strongest + count) || ratios[count] > DOUBTFUL_FRACTION.end * best => count,
        Some(count) if ratios[count] > DOUBTFUL_FRACTION.start * best => return None,
        _ => strongest,
    };
    let leads = counts.filter(|other| !other.is_multiple_of(count)).all(|other| LEAD * ratios[other] < best);
    // Beside side lobes, the line may be of a faster signal than the one that repeats, or its only harmonic left.
    let rate = count as f64 / period;
    let widest = if band.occupied.is_some() { WIDEST_SHARP_PEAK } else { WIDEST_PEAK };
    let fits = band.width() < SIDE_LOBES * rate || peak_width * rate < widest;
    (leads && fits).then(|| Line {
        rate: refine(&near, line(count).0) / size as f64,
        has_harmonics: ratios.get(2 * count).is_some_and(|&ratio| ratio > RELATED_THRESHOLD),
    })
}
