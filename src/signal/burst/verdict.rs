//! Whether something that was demodulated is a burst of this code. Two tests, against two rivals.

use rustfft::FftDirection;

use super::channel::{Average, Channel};
use super::layout::Template;
use super::symbols::Decisions;
use crate::C32;
use crate::signal::dsp::fft::Transform;
use crate::signal::dsp::tail::beta_surprise;

/// Two less than the shortest burst that is promised, which may lose an edge to noise.
pub(super) const FEWEST_SYMBOLS: usize = 6;
/// In nats: noise passes for a burst at one delay and carrier with a probability below e⁻²².
const AGAINST_NOISE: f32 = 22.0;
/// In nats, what the choice of the burst's length, phase and exact carrier can gain.
const FREE_CHOICES: f32 = 6.0;
/// In nats: a burst of some other code passes for ours with a probability below e⁻¹⁰.
const AGAINST_OTHER_CODES: f32 = 10.0;
/// A code of a dozen chips can never be that sure. It is enough for it to explain this share, with
/// at most a third as many taps as there are dimensions.
const CONVINCING_SHARE: f32 = 0.92;

/// By how many nats the symbols are more likely than noise needs to be ruled out.
///
/// On noise a likelihood ratio exceeds eˣ with a probability below e⁻ˣ. Each tap that was fitted is
/// charged for its delay and for its gain, as a Bayes factor would.
pub(super) fn margin_over_noise(template: &Template, channel: &Channel, decisions: &Decisions) -> f32 {
    let taps = channel.explained.len().max(1) as f32;
    let energy: f32 = decisions.symbols.iter().map(|it| it.variance.recip()).sum();
    let fitted = taps * ((template.delays() as f32).ln() + (energy / taps).ln_1p());
    decisions.evidence - fitted - FREE_CHOICES - (template.carrier_bins.len() as f32).ln() - AGAINST_NOISE
}

/// Whether the code explains the symbols' common waveform too well for that to be another signal's.
///
/// Any signal that repeats with the symbol period leaks through the filter as clean symbols. But K
/// delays of our code explain only a share of it, which for a random waveform of D real dimensions
/// is Beta(K/2, (D − K)/2). A narrowband signal has few dimensions, and so can prove nothing.
pub(super) fn is_this_code(template: &Template, channel: &Channel, average: &Average) -> bool {
    let (layout, all) = (&template.layout, template.dimensions());
    let occupied = dimensions(&average.whitened);
    let delays = (template.delays() / layout.oversampling) as f32;
    let mut choices = (layout.chips as f32).ln();
    channel.explained.iter().zip(1..).any(|(&explained, taps)| {
        let taps = taps as f32;
        let dimensions = occupied.min(layout.chips as f32 + taps);
        // Noise is no evidence of another code, but hides as much of it as its own deviation.
        let noise = average.noise * (1.0 - taps / all);
        let unexplained = (average.energy - explained - noise).max(average.noise / all.sqrt());
        let share = explained / (explained + unexplained);
        let surprise = beta_surprise(taps / 2.0, (dimensions - taps) / 2.0, share);
        let unlikely = taps < dimensions && surprise > AGAINST_OTHER_CODES + choices;
        choices += ((delays - taps).max(1.0) / taps).ln().max(0.0);
        unlikely || (share > CONVINCING_SHARE && 3.0 * taps <= dimensions)
    })
}

/// The dimensions of a random waveform whose spectrum is as flat as this one's.
fn dimensions(waveform: &[C32]) -> f32 {
    let size = (2 * waveform.len()).next_power_of_two();
    let mut spectrum = waveform.to_vec();
    spectrum.resize(size, C32::ZERO);
    Transform::new(size, FftDirection::Forward).run(&mut spectrum);
    let powers = || spectrum.iter().map(|x| f64::from(x.norm_sqr()));
    let flatness = powers().sum::<f64>().powi(2) / powers().map(|p| p * p).sum::<f64>() / size as f64;
    // White noise has a flatness of ½.
    2.0 * flatness as f32 * waveform.len() as f32
}
