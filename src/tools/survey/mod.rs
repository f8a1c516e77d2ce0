//! What can be told of a signal without its code: its level, its band, its code period and its chip rate.
//!
//! Frequencies are in cycles per sample, and times in samples.

mod band;
mod carrier;
mod chip_rate;
mod level;
mod period;
mod spectrogram;
mod stats;
#[cfg(test)]
mod tests;

use std::ops::Range;

use band::Band;
pub(crate) use level::Level;
pub(crate) use spectrogram::Spectrogram;

use crate::C32;

/// The most samples that [`Findings::of`] makes use of.
pub(crate) const STRETCH_SAMPLES: usize = 1 << 21;
/// Fewer show nothing.
const LEAST_SAMPLES: usize = 2048;

/// Each is `None` unless the signal plainly shows it.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    /// Where 99% of the power above the noise floor lies, apart from tones.
    pub occupied: Option<Range<f64>>,
    /// After how long the signal repeats, but for its data.
    pub period: Option<f64>,
    pub chips: Option<Chips>,
}

#[derive(Debug)]
pub(crate) struct Chips {
    pub rate: f64,
    /// How far the true rate may be from that.
    pub rate_error: f64,
    /// In one period.
    pub count: usize,
    /// The rate has harmonics, as it does with rectangular pulses.
    pub rectangular: bool,
    /// It shows only if the data has two phases and not four.
    pub bpsk_carrier: Option<f64>,
}

impl Findings {
    /// The samples must be finite.
    pub(crate) fn of(samples: &[C32], real: bool) -> Self {
        let band = (samples.len() >= LEAST_SAMPLES).then(|| Band::of(samples, real)).flatten();
        let Some(band) = band else { return Self::default() };
        let period = period::find(&band);
        let chips = period.and_then(|period| {
            let line = chip_rate::find(&band, period)?;
            let carrier = carrier::find(&band, period.samples);
            Some(Chips {
                rate: line.rate * band.rate,
                rate_error: 0.5 * band.rate / band.samples.len() as f64,
                count: (line.rate * period.samples).round() as usize,
                rectangular: line.has_harmonics,
                bpsk_carrier: carrier.map(|it| band.start + it * band.rate),
            })
        });
        Self { period: period.map(|period| period.samples / band.rate), occupied: band.occupied, chips }
    }
}
