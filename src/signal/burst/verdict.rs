//! Whether something that was demodulated is a burst of this code. Three tests, against three rivals.

use super::channel::{Average, Channel};
use super::layout::Template;
use super::symbols::Decisions;
use crate::C32;
use crate::signal::dsp::fft::spectrum;
use crate::signal::dsp::tail::{beta_surprise, eigenvalue_surprise};

/// Two less than the shortest burst that is promised, which may lose an edge to noise.
pub(super) const FEWEST_SYMBOLS: usize = 6;
/// In nats: noise passes for a burst at one delay and carrier with a probability below e⁻²².
const AGAINST_NOISE: f32 = 22.0;
/// In nats, what the choice of the burst's length, phase and exact carrier can gain.
const FREE_CHOICES: f32 = 6.0;
/// In nats, the same for interference that is alike at all delays, given that it was the best delay.
const AGAINST_COLOURED_NOISE: f32 = 14.0;
/// In nats: a burst of some other code passes for ours with a probability below e⁻¹⁰.
const AGAINST_OTHER_CODES: f32 = 10.0;
/// In nats. With less than this, better decisions will not make it ours.
const WORTH_A_LOOK: f32 = 3.0;
/// A code shorter than this can never be that sure. It has to explain the first of these shares with at
/// most a third as many taps as there are dimensions, and the second to be worth a look.
const SHORT_CODE_CHIPS: usize = 24;
const SHORT_CODE_SHARES: (f32, f32) = (0.92, 0.7);
/// Multipath leaves a spectrum about half as flat as the code's. Taps that leave less than this are
/// a filter that fits a narrowband signal.
const LEAST_FLATNESS: f32 = 0.25;
/// So a signature's dimensions count this much more than they seem.
const MULTIPATH_ALLOWANCE: f32 = 1.5;
/// A random code is flatter than this. One that is not, such as a Walsh code, cannot be asked to be.
const RANDOM_FLATNESS: f32 = 0.7;

/// Whose code a waveform has.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    Foreign,
    Doubtful,
    Ours,
}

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

/// Whether the symbols stand out from what the same filter gives half a symbol away, which has this power.
///
/// Taps can be fitted into the band of strong coloured noise. Its outputs then pass for symbols, and
/// their removal for cleanliness. But it is as strong between the symbols as on them.
pub(super) fn stands_out(channel: &Channel, decisions: &Decisions, power_between: f32) -> bool {
    let (symbols, taps) = (decisions.symbols.len() as f32, channel.explained.len() as f32);
    let power = decisions.symbols.iter().map(|it| it.soft.norm_sqr()).sum::<f32>() / symbols;
    eigenvalue_surprise(symbols, taps, power / power_between) > AGAINST_COLOURED_NOISE
}

/// Judges whether the code explains the symbols' common waveform too well for that to be another signal's.
///
/// Any signal that repeats with the symbol period leaks through the filter as clean symbols. But K
/// delays of our code explain only a share of it, which for a random waveform of D real dimensions
/// is Beta(K/2, (D − K)/2). A narrowband signal has few dimensions, and so can prove nothing.
pub(super) fn judge_code(template: &Template, channel: &Channel, average: &Average) -> Verdict {
    let (layout, all) = (&template.layout, template.dimensions());
    let (code, signature) =
        (dimensions(&Channel::single_path(template, 0.0).signature), dimensions(&channel.signature));
    if signature < LEAST_FLATNESS * code {
        return Verdict::Foreign;
    }
    let occupied = dimensions(&average.whitened).min(MULTIPATH_ALLOWANCE * signature)
        * (RANDOM_FLATNESS * all / code).max(1.0);
    let delays = (template.delays() / layout.oversampling) as f32;
    let mut choices = (layout.chips as f32).ln();
    let verdicts = channel.explained.iter().zip(1..).map(|(&explained, taps)| {
        let taps = taps as f32;
        let dimensions = occupied.min(layout.chips as f32 + taps);
        // Noise is no evidence of another code, but hides as much of it as its own deviation.
        let noise = average.noise * (1.0 - taps / all);
        let unexplained = (average.energy - explained - noise).max(average.noise / all.sqrt());
        let share = explained / (explained + unexplained);
        let surprise = beta_surprise(taps / 2.0, (dimensions - taps).max(0.0) / 2.0, share) - choices;
        choices += ((delays - taps).max(1.0) / taps).ln().max(0.0);
        let is_short = layout.chips < SHORT_CODE_CHIPS && 3.0 * taps <= dimensions;
        if surprise > AGAINST_OTHER_CODES || (is_short && share > SHORT_CODE_SHARES.0) {
            Verdict::Ours
        } else if surprise > WORTH_A_LOOK || (is_short && share > SHORT_CODE_SHARES.1) {
            Verdict::Doubtful
        } else {
            Verdict::Foreign
        }
    });
    verdicts.max().unwrap_or(Verdict::Foreign)
}

/// The dimensions of a random waveform whose spectrum is as flat as this one's.
fn dimensions(waveform: &[C32]) -> f32 {
    let size = (2 * waveform.len()).next_power_of_two();
    let spectrum = spectrum(waveform, size);
    let powers = || spectrum.iter().map(|x| f64::from(x.norm_sqr()));
    let flatness = powers().sum::<f64>().powi(2) / powers().map(|p| p * p).sum::<f64>() / size as f64;
    // White noise has a flatness of ½.
    2.0 * flatness as f32 * waveform.len() as f32
}
