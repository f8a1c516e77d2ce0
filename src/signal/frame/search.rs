//! The search for sync words, with a constant false-alarm rate (CFAR).
//!
//! Correlating the word at every delay, start and carrier would cost far more than receiving. But a frame is much
//! longer than its sync word, so its despread power shows the delay first. The word is then sought only there.

use std::ops::Range;

use crate::settings::C32;
use crate::signal::checkpoint::Checkpoint;
use crate::signal::dsp::correlator::{Correlator, add_powers};
use crate::signal::dsp::fft::spectrum;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::quantile::median;
use crate::signal::dsp::tail::{beta_significance, gamma_significance};
use crate::signal::estimate::interference::subspace::{Floor, strong_directions};
use crate::signal::estimate::presence::scan::CodeScan;
use crate::signal::model::residual::Residual;
use crate::signal::model::template::{Layout, Template};
use crate::signal::model::transmission::Grid;

use super::demodulator::TRAINING_SYMBOLS;

/// The most delays that are looked at in one scan, and the most starts that are tried in one hop.
const MOST_DELAYS: usize = 6;
const MOST_STARTS: usize = 6;
/// In nats, what a delay and a sync word together need beyond the number of their rivals. A try at a frame costs as much as
/// searching several hops, so noise must seldom cause one.
const AGAINST_NOISE: f32 = 2.0;
/// Noise that fills only the code's band gives twice the power of white noise. A median above this is the code's own doing.
const HIGHEST_FLOOR: f32 = 2.5;
/// The most directions that one sender takes up. Beside more, a delay's power proves nothing unless they are nulled.
const OWN_DIRECTIONS: usize = 4;
/// In nats, what a sync word needs however sure its delay is. Data matches it that well about once in 300 tries.
const LEAST_MATCH: f32 = 3.0;
/// It also has to explain this part of the power that its delay has above the noise, which spares most tries at data.
const LEAST_PART: f32 = 0.4;
/// The carriers tried for each turn that one of them makes over the sync word. Between two, it loses 0.9 dB.
const CARRIERS_PER_TURN: usize = 2;

/// Where a frame may start, or an endless sender's symbols may lie.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    /// Of the first symbol on one path.
    pub position: i64,
    /// In cycles per symbol.
    pub carrier: f32,
    /// The despread power over the noise's: all of a delay's, or what a sync word explains of it.
    pub power: f32,
}

impl Candidate {
    /// Of the received vectors, which have that path in their middle.
    pub fn grid(self, template: &Template) -> Grid {
        Grid::new(self.position - template.spread as i64, template.layout.period)
    }
}

/// Two hops of a window, ready to be searched for any code.
pub(super) struct Search {
    start: i64,
    hop: usize,
    /// With the interference nulled, and without, since what came before may be the very sender that is wanted.
    scans: Vec<CodeScan>,
    /// Whether the second holds other senders.
    is_crowded: bool,
}

impl Search {
    /// The symbol periods that it reads from its start on.
    pub fn symbols(hop: usize) -> usize {
        2 * hop + 2
    }

    pub fn new(window: &Residual, layout: &Layout, start: i64, hop: usize) -> Self {
        let periods =
            |range: Range<i64>| window.vectors(Grid::new(start, layout.period), layout.period, &range);
        let (before, searched) =
            (periods(-(TRAINING_SYMBOLS as i64)..0), periods(0..Self::symbols(hop) as i64));
        let is_live = |period: &[C32]| period.iter().any(|x| *x != C32::ZERO);
        if !is_live(searched.rows().data()) {
            return Self { start, hop, scans: Vec::new(), is_crowded: false };
        }
        let has_past = 2 * before.rows().iter().filter(|it| is_live(it)).count() >= TRAINING_SYMBOLS;
        let floor = Floor { dimensions: layout.dimensions(), harmless: 0.0 };
        let basis = strong_directions(if has_past { before.rows() } else { searched.rows() }, floor);
        let is_crowded = basis.count() > OWN_DIRECTIONS;
        let plain = (basis.count() > 0).then(|| Matrix::zeros(0, basis.width()));
        let scans =
            [basis].into_iter().chain(plain).map(|basis| CodeScan::new(searched.rows(), &basis, layout));
        Self { start, hop, scans: scans.collect(), is_crowded }
    }

    /// The likeliest starts of this `sync` word within the first hop, strongest first. Frames have at least the `shortest` length.
    pub fn sync_words(
        &self,
        template: &Template,
        sync: &[C32],
        shortest: usize,
        checkpoint: &Checkpoint,
    ) -> Vec<Candidate> {
        // A frame of two hops fills the second wherever it starts, so the first need not be scanned.
        let (hops, mut found) = (if shortest >= 2 * self.hop { 1 } else { 2 }, Vec::new());
        for (scan, is_doubtful) in self.scans.iter().zip([false, self.is_crowded]) {
            for delay in self.delays(scan, hops, template, checkpoint) {
                let margin = if is_doubtful {
                    -((MOST_DELAYS as f32).ln())
                } else {
                    self.margin(delay.power, template)
                };
                found.extend(self.correlate(
                    &self.outputs(scan, template, delay),
                    template,
                    sync,
                    delay,
                    margin,
                ));
            }
        }
        best_apart(found, template.layout.span(1), MOST_STARTS)
    }

    /// The likeliest delays of the code, each with its despread symbols on each antenna.
    pub fn signals(&self, template: &Template, checkpoint: &Checkpoint) -> Vec<(Candidate, Vec<Vec<C32>>)> {
        let best = |scan| {
            let delay = *self.delays(scan, 2, template, checkpoint).first()?;
            Some((delay, self.outputs(scan, template, delay)))
        };
        self.scans.iter().filter_map(best).collect()
    }

    fn outputs(&self, scan: &CodeScan, template: &Template, delay: Candidate) -> Vec<Vec<C32>> {
        scan.outputs(template, (delay.position - self.start) as usize, delay.carrier)
    }

    /// The delays and carriers with more despread power in any of the last `hops` than noise is likely to give any of them.
    fn delays(
        &self,
        scan: &CodeScan,
        hops: usize,
        template: &Template,
        checkpoint: &Checkpoint,
    ) -> Vec<Candidate> {
        let (layout, mut found) = (&template.layout, Vec::new());
        let (mut correlator, mut powers) =
            (Correlator::new(layout.transform), vec![0.0; hops * layout.period]);
        for &bin in template.carrier_bins.iter().take_while(|_| !checkpoint.is_cancelled()) {
            scan.powers(template, bin, ((2 - hops) * self.hop, self.hop), &mut correlator, &mut powers);
            powers.chunks_mut(layout.period).for_each(|hop| self.normalise(hop, layout));
            let candidate = |delay: usize| Candidate {
                position: self.start + delay as i64,
                carrier: layout.carrier_of(bin),
                power: powers[delay].max(powers[(hops - 1) * layout.period + delay]),
            };
            found
                .extend((0..layout.period).map(candidate).filter(|it| self.margin(it.power, template) > 0.0));
            found = best_apart(found, layout.oversampling as i64, MOST_DELAYS);
        }
        found
    }

    /// Divides a hop's `powers` by their median (ordered-statistic CFAR), since noise need not be white. Each sampling
    /// phase has its own, since other users' chips give each another power.
    fn normalise(&self, powers: &mut [f32], layout: &Layout) {
        let white = (self.hop * layout.antennas) as f32;
        for phase in 0..layout.oversampling {
            let floor = median(powers[phase..].iter().step_by(layout.oversampling).copied());
            let floor = floor.clamp(white, HIGHEST_FLOOR * white);
            powers[phase..].iter_mut().step_by(layout.oversampling).for_each(|power| *power /= floor);
        }
    }

    /// In nats, what a delay's `power` has beyond the number of its rivals. On noise it is a mean of exponential terms.
    fn margin(&self, power: f32, Template { layout, carrier_bins, .. }: &Template) -> f32 {
        gamma_significance((self.hop * layout.antennas) as f32, power)
            - ((layout.chips * carrier_bins.len()) as f32).ln()
    }

    /// The starts at which the `sync` word explains too much of one `delay`'s `outputs` y for chance, given the
    /// `margin` in nats that speaks for that delay already.
    ///
    /// On a carrier f it explains the share |Σ y s* e^(−j2πfi)|² / (L Σ |y|²), which on noise is Beta(1, L − 1).
    fn correlate(
        &self,
        outputs: &[Vec<C32>],
        template: &Template,
        sync: &[C32],
        delay: Candidate,
        margin: f32,
    ) -> Vec<Candidate> {
        let (length, size) = (sync.len(), (2 * self.hop).next_power_of_two());
        let (mut correlator, mut pattern) = (Correlator::new(size), vec![C32::ZERO; size]);
        correlator.make_pattern(sync, 1.0, &mut pattern);
        let spectra: Vec<_> = outputs.iter().map(|it| spectrum(it, size)).collect();
        let (reach, in_bins) =
            (template.reach_of_bin(), |cycles: f32| (cycles * size as f32).round() as isize);
        let step = size / (CARRIERS_PER_TURN * length);
        let (mut best, mut powers) = (vec![(0.0, 0); self.hop], vec![0.0; self.hop]);
        for bin in
            (in_bins(delay.carrier - reach)..in_bins(delay.carrier + reach) + step as isize).step_by(step)
        {
            powers.fill(0.0);
            spectra.iter().for_each(|it| add_powers(&mut powers, correlator.run(it, bin, &pattern)));
            best.iter_mut()
                .zip(&powers)
                .filter(|(best, power)| **power > best.0)
                .for_each(|it| *it.0 = (*it.1, bin));
        }
        let mut energies = vec![0.0; self.hop + length];
        outputs.iter().for_each(|it| add_powers(&mut energies, it));
        let (antennas, hypotheses) =
            (outputs.len() as f32, self.hop as f32 * (2.0 * reach * length as f32).max(1.0));
        let least_share = LEAST_PART * (1.0 - delay.power.recip());
        let least_match = LEAST_MATCH.max(hypotheses.ln() + AGAINST_NOISE - margin);
        let candidate = |(start, (power, bin)): (usize, (f32, isize))| {
            let share = power / length as f32 / energies[start..start + length].iter().sum::<f32>();
            let share = Some(share).filter(|&it| it.is_finite() && it > least_share)?;
            let significance = beta_significance(antennas, antennas * (length - 1) as f32, share);
            let (position, carrier) =
                (delay.position + template.layout.span(start), bin as f32 / size as f32);
            (significance > least_match).then_some(Candidate {
                position,
                carrier,
                power: share * delay.power,
            })
        };
        best.into_iter().enumerate().filter_map(candidate).collect()
    }
}

/// Up to `most` of the `candidates`, strongest first, no two of which are less than this `distance` apart.
fn best_apart(mut candidates: Vec<Candidate>, distance: i64, most: usize) -> Vec<Candidate> {
    candidates.sort_by(|a, b| b.power.total_cmp(&a.power));
    let mut kept: Vec<Candidate> = Vec::new();
    for candidate in candidates {
        if kept.len() < most && kept.iter().all(|it| (it.position - candidate.position).abs() >= distance) {
            kept.push(candidate);
        }
    }
    kept
}
