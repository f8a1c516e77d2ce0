//! The chip rate, from the spectrum of the signal times its delayed self.
//!
//! A code that repeats gives that spectrum a line at every multiple of the symbol rate, whatever the delay.
//! Only the line at the chip rate is much stronger for delays within a chip than for longer ones.

use super::band::Band;
use super::stats::{Transform, mean, peak, quantile, refine};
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
/// In a band of this many times a line's frequency, the line may be a harmonic whose fundamental has faded.
const SIDE_LOBES: f64 = 1.5;
/// It counts as one if it keeps this share of its power at delays beyond its own cycle.
const LASTING: f32 = 0.25;

pub(super) struct Line {
    /// In cycles for each of the band's samples.
    pub rate: f64,
    pub has_harmonics: bool,
}

pub(super) fn find(band: &Band, period: f64) -> Option<Line> {
    let (samples, size) = (&band.samples, band.samples.len().next_power_of_two());
    let transform = Transform::forward(size);
    // P(α, d) = |Σₙ x[n + d] x*[n] exp(−2πjαn)|²
    let spectrum = |delay: usize| {
        let products = samples[delay..].iter().zip(samples).map(|(late, early)| late * early.conj());
        let offset = mean(products.clone());
        transform.power(products.map(|product| product - offset))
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
    let mut fractions =
        (1..=MAX_HARMONIC).rev().filter(|&it| strongest.is_multiple_of(it)).map(|it| strongest / it);
    let count = fractions.find(|&count| ratios[count] > RELATED_THRESHOLD)?;
    let leads =
        counts.clone().filter(|other| !other.is_multiple_of(count)).all(|other| LEAD * ratios[other] < best);
    // A harmonic's line lasts for delays up to a true chip, which is several of its own cycles.
    let (at, _) = line(count);
    let may_be_harmonic = |order: usize| {
        let delay = (order as f64 - 0.5) * period / count as f64;
        count.is_multiple_of(order)
            && count / order >= counts.start
            && spectrum(delay.round() as usize)[at] > LASTING * near[at]
    };
    let has_side_lobes = band.width() > SIDE_LOBES * count as f64 / period;
    (leads && !(has_side_lobes && [2, 3].into_iter().any(may_be_harmonic))).then(|| Line {
        rate: refine(&near, at) / size as f64,
        has_harmonics: ratios.get(2 * count).is_some_and(|&ratio| ratio > RELATED_THRESHOLD),
    })
}
