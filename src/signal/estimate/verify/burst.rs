//! Whether something that was demodulated is a burst of this code. Three tests, against three rivals.

use rustfft::FftDirection;

use crate::settings::C32;
use crate::signal::dsp::correlator::add_powers;
use crate::signal::dsp::fft::transformed;
use crate::signal::dsp::tail::{beta_significance, eigenvalue_significance};
use crate::signal::estimate::channel::sparse::{Average, Paths, SparseChannel};
use crate::signal::model::symbol::SoftSymbol;
use crate::signal::model::template::Template;

/// Two less than the shortest burst that is promised, which may lose an edge to noise.
pub(crate) const SHORTEST_BURST: usize = 6;
/// In nats: noise passes for a burst at one delay and carrier with a probability below e⁻²².
const AGAINST_NOISE: f32 = 22.0;
/// In nats. A detection that falls further short of that is given up at once.
pub(crate) const HOPELESS: f32 = -25.0;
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
pub(crate) enum Verdict {
    Foreign,
    Doubtful,
    Ours,
}

/// By how many nats the symbols are more likely than noise needs to be ruled out.
///
/// On noise a likelihood ratio exceeds eˣ with a probability below e⁻ˣ. Each tap that was fitted is
/// charged for its delay and for its gain, as a Bayes factor would.
pub(crate) fn margin_over_noise(
    template: &Template,
    paths: &Paths,
    symbols: &[SoftSymbol],
    evidence: f32,
) -> f32 {
    let (delays, antennas) = (paths.explained.len().max(1) as f32, template.layout.antennas as f32);
    let energy: f32 = symbols.iter().map(|it| it.variance().recip()).sum();
    let fitted = delays * ((template.delays() as f32).ln() + antennas * (energy / delays / antennas).ln_1p());
    evidence - fitted - FREE_CHOICES - (template.carrier_bins.len() as f32).ln() - AGAINST_NOISE
}

/// Whether the symbols stand out from what the same filter gives half a symbol away, which has this power.
///
/// Taps can be fitted into the band of strong coloured noise. Its outputs then pass for symbols, and
/// their removal for cleanliness. But it is as strong between the symbols as on them.
pub(crate) fn stands_out(taps: usize, symbols: &[SoftSymbol], power_between: f32) -> bool {
    let power = symbols.iter().map(|it| it.value.norm_sqr()).sum::<f32>() / symbols.len() as f32;
    eigenvalue_significance(symbols.len() as f32, taps as f32, power / power_between) > AGAINST_COLOURED_NOISE
}

/// Judges whether the code explains the symbols' common waveform too well for that to be another signal's.
///
/// Any signal that repeats with the symbol period leaks through the filter as clean symbols. But K
/// delays of our code explain only a share of it, which for a random waveform of D real dimensions
/// is Beta(K/2, (D − K)/2). A narrowband signal has few dimensions, and so can prove nothing.
/// Further antennas and repeats add none, since they repeat another signal's chips as they do ours.
pub(crate) fn judge_code(template: &Template, channel: &SparseChannel, average: &Average) -> Verdict {
    let (layout, chips) = (&template.layout, template.layout.chips / template.layout.repeats);
    let (all, dimensions) =
        (template.dimensions() / layout.antennas as f32, |x: &[C32]| dimensions(x, layout.antennas));
    let (code, signature) =
        (dimensions(&SparseChannel::single_path(template, 0.0, 0).signature), dimensions(&channel.signature));
    if signature < LEAST_FLATNESS * code {
        return Verdict::Foreign;
    }
    let occupied = dimensions(&average.whitened).min(MULTIPATH_ALLOWANCE * signature)
        * (RANDOM_FLATNESS * all / layout.repeats as f32 / code).max(1.0);
    let delays = (template.delays() / layout.oversampling) as f32;
    let mut choices = (chips as f32).ln();
    let verdicts = channel.paths.explained.iter().zip(1..).map(|(&explained, taps)| {
        let taps = taps as f32;
        let dimensions = occupied.min(chips as f32 + taps);
        // Noise is no evidence of another code, but hides as much of it as its own deviation.
        let noise = average.noise * (1.0 - taps / all);
        let unexplained =
            (average.energy - explained - noise).max(average.noise / template.dimensions().sqrt());
        let share = explained / (explained + unexplained);
        let significance = beta_significance(taps / 2.0, (dimensions - taps).max(0.0) / 2.0, share) - choices;
        choices += ((delays - taps).max(1.0) / taps).ln().max(0.0);
        let is_short = chips < SHORT_CODE_CHIPS && 3.0 * taps <= dimensions;
        if significance > AGAINST_OTHER_CODES || (is_short && share > SHORT_CODE_SHARES.0) {
            Verdict::Ours
        } else if significance > WORTH_A_LOOK || (is_short && share > SHORT_CODE_SHARES.1) {
            Verdict::Doubtful
        } else {
            Verdict::Foreign
        }
    });
    verdicts.max().unwrap_or(Verdict::Foreign)
}

/// The dimensions of a random waveform whose spectrum is as flat as this one's.
pub(super) fn dimensions(waveform: &[C32], antennas: usize) -> f32 {
    let length = waveform.len() / antennas;
    let size = (2 * length).next_power_of_two();
    let mut spectrum = vec![0.0; size];
    for antenna in 0..antennas {
        let plane = waveform.iter().skip(antenna).step_by(antennas).copied();
        add_powers(&mut spectrum, &transformed(plane, size, FftDirection::Forward));
    }
    let powers = || spectrum.iter().copied().map(f64::from);
    let flatness = powers().sum::<f64>().powi(2) / powers().map(|p| p * p).sum::<f64>() / size as f64;
    // White noise has a flatness of ½.
    2.0 * flatness as f32 * length as f32
}
