//! The constant false-alarm rate (CFAR) detector, which runs all the time. It slides every code over every delay and
//! carrier, and points out stretches with more despread power than noise would give.

use std::ops::Range;

use rayon::prelude::*;

use crate::settings::C32;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::dsp::correlator::Correlator;
use crate::signal::dsp::kernels::vectorized;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::{argmax, largest};
use crate::signal::dsp::tail::gamma_significance;
use crate::signal::estimate::interference::subspace::{Floor, strong_directions};
use crate::signal::estimate::presence::scan::CodeScan;
use crate::signal::model::residual::Residual;
use crate::signal::model::template::Template;
use crate::signal::model::transmission::Grid;

/// Power is summed over groups of this many symbols, and stretches begin at a group.
const GROUP: usize = 4;
/// The stretches' lengths in groups: one for the shortest bursts and one for the weakest.
const STRETCHES: [usize; 2] = [2, 8];
/// The evidence asked beyond what the number of stretches calls for, in nats. With it, noise leads to
/// a closer look in about one window of a hundred.
const MARGIN: f32 = 2.0;
/// At the stream's start, interference is learnt from so many symbols at either end of the search.
const FIRST_TRAINING: usize = 64;

/// A stretch that may be part of a burst.
#[derive(Clone, Debug)]
pub(super) struct Detection {
    /// Where its first symbol starts on the strongest path.
    pub position: i64,
    pub symbols: usize,
    /// In cycles per symbol.
    pub carrier: f32,
    /// In nats.
    pub evidence: f32,
    /// The samples whose interference had to be nulled for it to show; empty if none.
    pub training: Range<i64>,
    /// Whether there was interference, and it was not nulled.
    pub may_be_leakage: bool,
}

/// Each template's detections. They are sought with and without nulling, since what the window had
/// before may be the very burst that is wanted.
pub(super) fn detect_stretches(
    window: &Residual,
    templates: &[&Template],
    checkpoint: &Checkpoint,
) -> Vec<Vec<Detection>> {
    let mut detections = vec![Vec::new(); templates.len()];
    let Some(Template { layout, .. }) = templates.first() else { return detections };
    let (start, end) = (window.first + layout.span(layout.hop), window.end());
    let grid = Grid::new(start, layout.period);
    let symbols =
        |span: &Range<i64>| window.vectors(grid, layout.period, &window.symbols(grid, layout.period, span));
    let searched = symbols(&(start..end));
    if searched.rows().data().iter().all(|x| *x == C32::ZERO) {
        return detections;
    }
    let before = window.first..start;
    let training = layout.span(FIRST_TRAINING.min(layout.hop));
    let trainings =
        match symbols(&before).rows().iter().filter(|row| row.iter().any(|x| *x != C32::ZERO)).count() {
            live if 2 * live < layout.hop => vec![start..start + training, end - training..end],
            _ => vec![before],
        };
    let floor = Floor { dimensions: layout.dimensions(), harmless: 0.0 };
    let nulling = trainings.into_iter().map(|span| (strong_directions(symbols(&span).rows(), floor), span));
    let nulling: Vec<_> = nulling.filter(|(basis, _)| basis.count() > 0).collect();
    let has_interference = !nulling.is_empty();
    let plain = (Matrix::zeros(0, layout.period * layout.antennas), start..start);
    for (basis, training) in nulling.into_iter().chain([plain]) {
        let may_be_leakage = has_interference && training.is_empty();
        let pass = Pass {
            scan: CodeScan::new(searched.rows(), &basis, layout),
            start,
            training,
            may_be_leakage,
            checkpoint,
        };
        match &mut detections[..] {
            [detections] => pass.search(templates[0], detections),
            all => all.par_iter_mut().zip(templates).for_each(|(detections, it)| pass.search(it, detections)),
        }
    }
    detections
}

struct Pass<'a> {
    scan: CodeScan,
    start: i64,
    training: Range<i64>,
    may_be_leakage: bool,
    checkpoint: &'a Checkpoint,
}

impl Pass<'_> {
    /// Adds the best delay and carrier of each stretch, if noise is unlikely to have made them.
    fn search(&self, template: &Template, detections: &mut Vec<Detection>) {
        let layout = &template.layout;
        let (period, groups) = (layout.period, layout.searched() / GROUP);
        let (mut correlator, mut powers) = (Correlator::new(layout.transform), vec![0.0; groups * period]);
        let threshold = ((layout.chips * groups * template.carrier_bins.len()) as f32).ln() + MARGIN;
        let least = STRETCHES.map(|length| least_power((length * GROUP * layout.antennas) as f32, threshold));
        let mut best = [0, 1].map(|k| vec![(least[k], 0, 0); groups + 1 - STRETCHES[k]]);
        let mut sums = vec![0.0; period];
        for (done, &bin) in template.carrier_bins.iter().enumerate() {
            if done > 0 && self.checkpoint.is_cancelled() {
                return;
            }
            self.scan.powers(template, bin, (0, GROUP), &mut correlator, &mut powers);
            for (length, best) in STRETCHES.into_iter().zip(&mut best) {
                vectorized(
                    #[inline(always)]
                    || keep_peaks(&powers, length, bin, &mut sums, best),
                );
            }
        }
        for ((length, least), best) in STRETCHES.into_iter().zip(least).zip(best) {
            let symbols = length * GROUP;
            for (group, (power, delay, bin)) in best.into_iter().enumerate().filter(|it| it.1.0 > least) {
                detections.push(Detection {
                    position: self.start + layout.span(group * GROUP) + delay as i64,
                    symbols,
                    carrier: layout.carrier_of(bin),
                    evidence: evidence((symbols * layout.antennas) as f32, power),
                    training: self.training.clone(),
                    may_be_leakage: self.may_be_leakage,
                });
            }
        }
    }
}

/// On noise a sum of L powers is Gamma(L).
fn evidence(symbols: f32, power: f32) -> f32 {
    gamma_significance(symbols, power / symbols)
}

/// The sum that gives this evidence, by Newton's method from above.
fn least_power(symbols: f32, wanted: f32) -> f32 {
    let step = |power: f32, _| power - (evidence(symbols, power) - wanted) / (1.0 - symbols / power);
    (0..4).fold(2.0 * (symbols + wanted), step)
}

/// Slides a sum over `length` groups along the powers, and keeps each stretch's (power, delay, bin).
#[inline(always)]
fn keep_peaks(powers: &[f32], length: usize, bin: isize, sums: &mut [f32], best: &mut [(f32, usize, isize)]) {
    let period = sums.len();
    let group = |index: usize| &powers[index * period..][..period];
    sums.fill(0.0);
    for index in 0..length - 1 {
        sums.iter_mut().zip(group(index)).for_each(|(sum, power)| *sum += power);
    }
    for (first, best) in best.iter_mut().enumerate() {
        sums.iter_mut().zip(group(first + length - 1)).for_each(|(sum, power)| *sum += power);
        let peak = largest(sums);
        if peak > best.0 {
            *best = (peak, argmax(sums.iter().copied()), bin);
        }
        sums.iter_mut().zip(group(first)).for_each(|(sum, power)| *sum -= power);
    }
}
