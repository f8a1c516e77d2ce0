//! The joint stage's soft symbols, and selection combining between them and the first stage's.

use super::posterior::Posterior;
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::kernels::{dot, energy, vectorized};
use crate::signal::dsp::psk::{distance_to_nearest, levels, slice};
use crate::signal::dsp::runs::best_runs;
use crate::signal::estimate::level::Level;
use crate::signal::estimate::presence::hmm::{StateProbabilities, forward_backward};
use crate::signal::model::decided::Decided;
use crate::signal::model::symbol::{SoftSymbol, Symbols};
use crate::signal::model::transmission::SLOT;

/// The least SINR for a lock, for each bit of a symbol: about one wrong decision in twelve.
const LOCK_SINR_PER_BIT: f32 = 1.0;
/// A symbol is less reliable once its squared error is this many times the noise.
const TOLERATED_ERROR: f32 = 2.5;
/// A squared error over this many times the noise is an outlier. Each one beyond chance stands for about
/// so many symbols that are no better than noise.
const OUTLIER: f32 = 5.0;
const DOUBT_PER_OUTLIER: f32 = 1.0;
/// A symbol votes between −1 and 1 for the stage with the smaller error. This is the bias towards the
/// stage that is locked, or else the joint one, and the votes that a change of stage costs.
const STAGE_BIAS: f32 = 0.15;
const STAGE_CHANGE: f32 = 6.0;
/// Only the first stage follows the phase from symbol to symbol. The bias goes to it where the joint stage's
/// phase errors have this correlation over so many symbols, which is three standard deviations.
const WANDER_BIAS: f32 = 0.3;
const WANDER_CORRELATION: f32 = 0.19;
const WANDER_SYMBOLS: usize = 256;
/// The first stage overrules the joint one on a change of phase that it is surer of than this many nats.
const OVERRULING: f32 = 10.0;

/// The joint stage's symbols. Each is locked if the user is `vouched` for, is strong enough there,
/// and is present by the same hidden Markov model as in tracking.
pub(super) fn judged(
    first_index: i64,
    posterior: &Posterior,
    modulation: Modulation,
    vouched: bool,
) -> Symbols {
    let mut sinrs = vec![0.0; posterior.outputs.len()];
    sinrs.chunks_mut(SLOT).zip(&posterior.sinrs).for_each(|(slot, &sinr)| slot.fill(sinr));
    let outputs = || posterior.outputs.iter().zip(&sinrs);
    let errors: Vec<f32> =
        outputs().map(|(&z, sinr)| sinr * distance_to_nearest(posterior.levels, z)).collect();
    let (present, least) =
        (presence(posterior, modulation), LOCK_SINR_PER_BIT * modulation.bits_per_symbol() as f32);
    // Users that hold each other's wrong decisions in place look sure, but leave large errors around them.
    let kept = || errors.iter().zip(&present).filter(|(_, kept)| **kept);
    let (count, outliers) =
        (kept().count() as f32, kept().filter(|(error, _)| **error > OUTLIER).count() as f32);
    let expected = count * (-OUTLIER).exp();
    let absence = DOUBT_PER_OUTLIER * (outliers - expected - expected.sqrt()).max(0.0) / count.max(1.0);
    let values = outputs().enumerate().map(|(i, (z, &sinr))| {
        let locked = vouched && sinr >= least && present[i];
        let value = z * posterior.levels.conj() * (sinr / (1.0 + sinr));
        let reliability = 2.0 * (1.0 + sinr) * (TOLERATED_ERROR / errors[i]).min(1.0);
        if locked { SoftSymbol { value, reliability, absence } } else { SoftSymbol::unlocked(value) }
    });
    Symbols { first_index, values: values.collect() }
}

/// Whether each symbol holds the user. A slot whose errors match its noise does so as a whole.
fn presence(posterior: &Posterior, modulation: Modulation) -> Vec<bool> {
    let (mut present, mut block) = (Vec::with_capacity(posterior.outputs.len()), Decided::default());
    let mut probabilities = StateProbabilities::UNKNOWN;
    for (outputs, sinr) in posterior.outputs.chunks(SLOT).zip(&posterior.sinrs) {
        outputs.iter().enumerate().for_each(|(i, z)| (block.re[i], block.im[i]) = (z.re, z.im));
        let level = Level { power: 1.0 + sinr.recip(), distortion: (1.0 + sinr).recip() };
        let judged = (!probabilities.is_present() || !level.explains(modulation, &block, outputs.len()))
            .then(|| forward_backward(modulation, (1.0, sinr.recip()), probabilities, &block, outputs.len()));
        probabilities = judged.as_ref().map_or(StateProbabilities::PRESENT, |it| it.probabilities);
        present.extend((0..outputs.len()).map(|i| judged.as_ref().is_none_or(|it| it.present >> i & 1 == 1)));
    }
    present
}

/// For each of the `joint` stage's symbols, whether it is to be preferred to the `first` stage's.
/// That one adapts faster, so it wins where the window's model fails, as around a jump in the timing.
pub(super) fn beats(joint: &Symbols, first: &Symbols, modulation: Modulation) -> Vec<bool> {
    let levels = levels(modulation);
    let error = |symbol: &SoftSymbol| symbol.error(modulation);
    let others = first.within(joint.first_index..joint.end());
    let errors = each(&joint.values, error).into_iter().zip(each(&others, error));
    let mut votes: Vec<f32> =
        errors.map(|(own, other)| (other - own) / (other + own + f32::MIN_POSITIVE)).collect();
    let runs = joint.values.chunks(WANDER_SYMBOLS).zip(others.chunks(WANDER_SYMBOLS));
    for (votes, (run, others)) in votes.chunks_mut(WANDER_SYMBOLS).zip(runs) {
        let biases = if wanders(modulation, run) { [-WANDER_BIAS; 2] } else { [-STAGE_BIAS, STAGE_BIAS] };
        for ((vote, joint), first) in votes.iter_mut().zip(run).zip(others) {
            *vote = if first.is_locked() {
                *vote + biases[usize::from(joint.is_locked())]
            } else {
                vote.max(0.0) + STAGE_BIAS
            };
        }
    }
    let mut beats = best_runs(votes.into_iter(), STAGE_CHANGE);
    // A slip leaves no large error, so it shows only as a lasting turn between the two stages' decisions.
    let pairs = decisions(modulation, &others).into_iter().zip(decisions(modulation, &joint.values));
    let turns: Vec<u8> = pairs.map(|(other, own)| (other + 4 - own) % 4).collect();
    let is_step = |run: &[u8]| run[1] != run[2] && run[0] == run[1] && run[2] == run[3];
    for (at, _) in (1_usize..).zip(turns.windows(4)).filter(|(_, run)| is_step(run)) {
        let (index, before, now) = (joint.first_index + at as i64, others[at], others[at + 1]);
        if !(before.is_locked() && now.is_locked()) {
            continue;
        }
        let around = index - SLOT as i64..index + SLOT as i64;
        let noise = first.within(around).iter().map(error).sum::<f32>() / (2 * SLOT) as f32;
        if margin(levels, before).min(margin(levels, now)) > OVERRULING * noise {
            beats[at.saturating_sub(SLOT)..joint.values.len().min(at + SLOT)].fill(false);
        }
    }
    beats
}

/// A figure for each symbol.
#[inline(always)]
fn each<T: Copy + Default>(symbols: &[SoftSymbol], figure: impl Fn(&SoftSymbol) -> T) -> Vec<T> {
    let mut figures = vec![T::default(); symbols.len()];
    vectorized(
        #[inline(always)]
        || figures.iter_mut().zip(symbols).for_each(|(to, symbol)| *to = figure(symbol)),
    );
    figures
}

fn decisions(modulation: Modulation, symbols: &[SoftSymbol]) -> Vec<u8> {
    each(symbols, |symbol| symbol.decision(modulation))
}

/// Whether the carrier's phase moves faster than the slots follow it: successive phase errors then agree.
fn wanders(modulation: Modulation, symbols: &[SoftSymbol]) -> bool {
    let error = |symbol: &SoftSymbol| {
        let z = symbol.value * levels(modulation);
        (z * slice(z, modulation.order() == 4).conj()).im
    };
    let errors = each(symbols, |symbol| C32::from(error(symbol)));
    dot(&errors[1..], &errors[..errors.len() - 1]).re > WANDER_CORRELATION * energy(&errors)
}

/// How much larger a symbol's squared distance to the second nearest point is than that to the nearest.
fn margin(levels: C32, symbol: SoftSymbol) -> f32 {
    let z = symbol.value * levels;
    4.0 * levels.re * if levels.im > 0.0 { z.re.abs().min(z.im.abs()) } else { z.re.abs() }
}
