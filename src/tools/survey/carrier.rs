//! The carrier of BPSK. Squaring removes its data and a real code, and leaves a line at twice the carrier.

use super::band::Band;
use super::stats::{peak, power_spectrum};

/// The carrier lies within this share of the band's width from its middle.
const REACH: f64 = 0.25;
/// A line has this many times the mean power of the symbol rate around it. QPSK's peaks reach about 12.
const LINE: f32 = 25.0;

/// In cycles for each of the band's samples.
pub(super) fn find(band: &Band, period: f64) -> Option<f64> {
    let size = band.samples.len().next_power_of_two();
    let powers = power_spectrum(band.samples.iter().map(|x| x * x), size);
    let bin = |share: f64| (2.0 * (band.inside.start + share * band.width()) * size as f64) as usize;
    let (line, reach) =
        (peak(&powers, bin(0.5 - REACH)..bin(0.5 + REACH)), (size as f64 / period / 2.0) as usize);
    let around = powers.get(line.checked_sub(reach)?..=line + reach)?;
    let mean = around.iter().sum::<f32>() / around.len() as f32;
    (powers[line] > LINE * mean).then(|| line as f64 / size as f64 / 2.0)
}
