//! The carrier, from the signal's square.
//!
//! Squaring removes a real code. At twice the carrier, BPSK then leaves a line, and QPSK a lobe as wide as
//! the symbol rate.

use super::band::Band;
use super::stats::{Transform, peak, quantile};

/// The carrier lies within this share of the band's width from its middle.
const REACH: f64 = 0.25;
/// A line has this many times the mean power of the symbol rate around it. A lobe's peaks reach about 12.
const LINE: f32 = 25.0;
/// A lobe has this many times the usual power in one symbol rate.
const LOBE: f32 = 6.0;

#[derive(Clone, Copy)]
pub(super) struct Carrier {
    /// In cycles for each of the band's samples.
    pub frequency: f64,
    pub binary: bool,
}

pub(super) fn find(band: &Band, period: f64) -> Option<Carrier> {
    let size = band.samples.len().next_power_of_two();
    let powers = Transform::forward(size).power(band.samples.iter().map(|x| x * x));
    let bin = |share: f64| (2.0 * (band.inside.start + share * band.width()) * size as f64) as usize;
    let (first, lobe) = (bin(0.5 - REACH), (size as f64 / period) as usize);
    let powers = powers.get(first..bin(0.5 + REACH)).filter(|powers| powers.len() > 2 * lobe)?;
    let running = |sum: &mut f64, power: &f32| Some(std::mem::replace(sum, *sum + f64::from(*power)));
    let sums: Vec<f64> = powers.iter().scan(0.0, running).collect();
    let means: Vec<_> =
        sums.iter().zip(&sums[lobe..]).map(|(start, end)| ((end - start) / lobe as f64) as f32).collect();

    let (line, hump) = (peak(powers, 0..powers.len()), peak(&means, 0..means.len()));
    let binary = powers[line] > LINE * means[line.saturating_sub(lobe / 2).min(means.len() - 1)];
    let at = if binary {
        Some(line)
    } else {
        (means[hump] > LOBE * quantile(&means, 0.5)).then_some(hump + lobe / 2)
    };
    at.map(|at| Carrier { frequency: (first + at) as f64 / size as f64 / 2.0, binary })
}
