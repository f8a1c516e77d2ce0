//! Runs the points of a study over many seeded records and averages them.

use rayon::prelude::*;

use super::figure::{Curve, Panel, Point, Scale};
use super::receiver::{Receiver, Trace};
use super::{Progress, Settings, seed};
use crate::research::sim::{Record, Scenario, bit_error_rate, demodulate};
use crate::settings::C32;
use crate::settings::config::{ConfigError, Modulation};
use crate::signal::dsp::kernels::{dot, energy};

/// The equal parts in which a record is scored.
pub(super) const PARTS: usize = 15;
/// The first part of the last third, over which the settled BER is taken.
const SETTLED: usize = 10;

/// What a panel shows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Measure {
    /// The BER over the last third of a record.
    SettledBer,
    /// The BER over a whole record, divided by the ideal receiver's.
    BerOverIdeal,
    BerOverTime,
    SinrOverTime,
}

/// One receiver in one scenario.
#[derive(Clone, PartialEq)]
pub(super) struct Trial {
    pub scenario: Scenario,
    pub receiver: Receiver,
}

/// A panel before it is measured.
pub(super) struct Plan {
    pub title: String,
    pub scenario: String,
    pub x_label: &'static str,
    pub measure: Measure,
    /// Each curve's name, and its trial at each x. A curve over time has one trial.
    pub curves: Vec<(String, Vec<(f64, Trial)>)>,
}

/// One receiver's result on one record.
struct Score {
    ber: [f64; PARTS],
    sinr: [f64; PARTS],
    branches: f64,
}

/// Measures every plan. Each record is simulated once, and each distinct receiver runs on it once.
pub(super) fn measure(
    plans: &[Plan],
    settings: &Settings,
    progress: &dyn Progress,
) -> Result<Vec<Panel>, ConfigError> {
    let groups = group(plans);
    progress.begin((groups.len() * settings.runs) as u64);
    let mut results = Vec::new();
    for (scenario, receivers) in &groups {
        let run = |run: usize| {
            let seed = seed(settings.seed, run);
            let record = Record::new(&Scenario { seed, ..scenario.clone() }, settings.symbols)?;
            let score = |receiver: &Receiver| {
                let trace = receiver.run(&record, scenario.modulation, settings.terms)?;
                Ok(Score::new(&record, &trace, scenario.modulation))
            };
            let scores = receivers.iter().map(score).collect();
            progress.advance();
            scores
        };
        results.push((0..settings.runs).into_par_iter().map(run).collect::<Result<Vec<Vec<Score>>, _>>()?);
    }
    let scores = |scenario: &Scenario, receiver: &Receiver| -> Vec<&Score> {
        let found = groups.iter().zip(&results).filter(|((of, _), _)| of == scenario);
        let each = found
            .flat_map(|((_, receivers), runs)| runs.iter().flat_map(move |run| receivers.iter().zip(run)));
        each.filter(|(of, _)| *of == receiver).map(|(_, score)| score).collect()
    };
    let panel = |plan: &Plan| {
        let curve = |(name, trials): &(String, Vec<(f64, Trial)>)| {
            let points = trials.iter().flat_map(|(x, Trial { scenario, receiver })| {
                points(
                    plan.measure,
                    *x,
                    &scores(scenario, receiver),
                    &scores(scenario, &Receiver::Ideal),
                    settings.symbols,
                )
            });
            let knowledge = trials.first().and_then(|(_, trial)| trial.receiver.knowledge(settings.terms));
            Curve { name: name.clone(), knowledge, points: points.collect() }
        };
        let (y_label, scale) = match plan.measure {
            Measure::SettledBer => ("BER, last third of the record", Scale::Log),
            Measure::BerOverIdeal => ("BER over the MMSE receiver's", Scale::Log),
            Measure::BerOverTime => ("BER", Scale::Log),
            Measure::SinrOverTime => ("SINR (dB)", Scale::Linear),
        };
        let curves = plan.curves.iter().map(curve).collect();
        Panel {
            title: plan.title.clone(),
            scenario: plan.scenario.clone(),
            x_label: plan.x_label,
            y_label,
            scale,
            curves,
        }
    };
    Ok(plans.iter().map(panel).collect())
}

/// Each distinct scenario with its distinct receivers.
pub(super) fn group(plans: &[Plan]) -> Vec<(Scenario, Vec<Receiver>)> {
    let mut groups: Vec<(Scenario, Vec<Receiver>)> = Vec::new();
    for (_, trial) in plans.iter().flat_map(|plan| &plan.curves).flat_map(|(_, trials)| trials) {
        match groups.iter_mut().find(|(scenario, _)| *scenario == trial.scenario) {
            Some((_, receivers)) if receivers.contains(&trial.receiver) => {}
            Some((_, receivers)) => receivers.push(trial.receiver.clone()),
            None => groups.push((trial.scenario.clone(), vec![trial.receiver.clone()])),
        }
    }
    groups
}

fn points(measure: Measure, x: f64, scores: &[&Score], ideal: &[&Score], symbols: usize) -> Vec<Point> {
    let each = |value: &dyn Fn(&Score) -> f64| scores.iter().map(|score| value(score)).collect::<Vec<_>>();
    let over_time = |point: &dyn Fn(f64, usize) -> Point| {
        (0..PARTS).map(|part| point((part as f64 + 0.5) * symbols as f64 / PARTS as f64, part)).collect()
    };
    let mut points: Vec<Point> = match measure {
        Measure::SettledBer => {
            vec![Point::mean(x, &each(&|score| mean(&score.ber[SETTLED..]))).at_least(0.0)]
        }
        Measure::BerOverIdeal => {
            let ideal: Vec<f64> = ideal.iter().map(|score| mean(&score.ber)).collect();
            Point::ratio(x, &each(&|score| mean(&score.ber)), &ideal).into_iter().collect()
        }
        Measure::BerOverTime => {
            over_time(&|x, part| Point::mean(x, &each(&|score| score.ber[part])).at_least(0.0))
        }
        Measure::SinrOverTime => {
            over_time(&|x, part| Point::mean(x, &each(&|score| score.sinr[part])).in_decibels())
        }
    };
    let branches = Some(mean(&each(&|score| score.branches))).filter(|&branches| branches > 0.0);
    points.iter_mut().for_each(|point| point.branches = branches);
    points
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

impl Score {
    fn new(record: &Record, trace: &Trace, modulation: Modulation) -> Self {
        let (symbols, width) = (record.symbols.len(), modulation.bits_per_symbol());
        let mut score = Self { ber: [0.0; PARTS], sinr: [0.0; PARTS], branches: trace.branches };
        for part in 0..PARTS {
            let range = part * symbols / PARTS..(part + 1) * symbols / PARTS;
            let (sent, soft) = (&record.symbols[range.clone()], &trace.soft[range.clone()]);
            let (bits, overlap) = (&record.bits[0][range.start * width..range.end * width], dot(sent, soft));
            score.ber[part] = if modulation.is_differential() {
                bit_error_rate(bits, trace.bits.get(range.start * width..).unwrap_or_default())
            } else {
                // As in the paper, the truth removes a blind receiver's phase ambiguity.
                let step = std::f32::consts::TAU / modulation.order() as f32;
                let back = C32::cis(-step * (overlap.arg() / step).round());
                bit_error_rate(
                    bits,
                    &demodulate(modulation, &soft.iter().map(|z| z * back).collect::<Vec<_>>()),
                )
            };
            // The outputs' power along the symbols sent over the rest, without the bias of a short fit.
            let count = sent.len() as f64;
            let signal = f64::from(overlap.norm_sqr()) / count;
            let rest = (f64::from(energy(soft)) - signal).max(1e-7 * signal + 1e-30);
            score.sinr[part] = (signal / rest * (count - 2.0) - 1.0) / count;
        }
        score
    }
}
