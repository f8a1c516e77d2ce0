//! The part of a buffer in which a user is on the air, from the power at its filter's output.

use std::ops::Range;

use crate::signal::dsp::runs::best_runs;
use crate::signal::dsp::tail::gamma_significance;

/// The symbols averaged for a first guess at the two levels, and on either side of an edge.
const STRETCH: usize = 16;
/// The power where the user is present, over that where it is not: an SINR of 0 dB.
const CONTRAST: f32 = 2.0;
/// A clean user's absence shows more. Its power does dip where others send the same word as it does.
const CLEAN_CONTRAST: f32 = 4.0;
/// Fewer absent symbols than this make no difference to a fit: at an end, and between two runs.
const FEWEST_ABSENT: usize = 5;
const SHORTEST_GAP: usize = 24;
/// The nats by which the run must stand above the rest, and the rest below it, so that chance
/// seldom shows either.
const SIGNIFICANCE: f32 = 13.0;
/// No symbol counts for more than this many times the user's power.
const CEILING: f32 = 1.5;
/// What an edge costs, in steps between the two levels: without noise, and more for each share of it.
const EDGE_COST: (f32, f32) = (1.5, 10.0);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Presence {
    pub symbols: Range<usize>,
    /// Whether it starts or stops within a few symbols, unlike a fade.
    pub abrupt: bool,
}

/// The first run of symbols that stands well above the rest, if there is one.
pub(crate) fn presence(powers: &[f32], is_clean: bool) -> Option<Presence> {
    let means = || powers.windows(STRETCH).step_by(STRETCH / 4).filter_map(mean);
    let (mut high, mut low) = (means().reduce(f32::max)?, means().reduce(f32::min)?);
    let mut present = Vec::new();
    let part = |present: &[bool], wanted: bool| -> Vec<f32> {
        powers
            .iter()
            .zip(present)
            .filter(|&(&power, &is)| is == wanted && power > 0.0)
            .map(|(&power, _)| power)
            .collect()
    };
    for _ in 0..3 {
        // The likelihood's threshold lies nearer the low level, whose symbols scatter less.
        let threshold = (high.sqrt() + low.sqrt()).powi(2) / 4.0;
        let score = |&power: &f32| {
            if power > 0.0 { (power.min(CEILING * high) - threshold) / (high - low) } else { 0.0 }
        };
        present = best_runs(powers.iter().map(score), EDGE_COST.0 + EDGE_COST.1 * low / high);
        (high, low) = (mean(&part(&present, true))?, mean(&part(&present, false))?);
    }
    let start = present.iter().position(|&is| is)?;
    let is_gap = |&end: &usize| present[end..].iter().take(SHORTEST_GAP).all(|&is| !is);
    let run = start..(start..=powers.len()).find(is_gap)?;
    let (inside, outside) = (part(&present, true), part(&present, false));
    let variance = inside.iter().map(|power| (power / high - 1.0).powi(2)).sum::<f32>() / inside.len() as f32;
    let stands_out = high > low * if is_clean { CLEAN_CONTRAST } else { CONTRAST }
        && gamma_significance(run.len() as f32, high / low) > SIGNIFICANCE
        && outside.len() as f32 * (1.0 - low / high).powi(2) > 2.0 * variance.min(1.0) * SIGNIFICANCE;
    let around = |edge: usize| {
        let (before, after) = (edge.saturating_sub(STRETCH)..edge, edge..powers.len().min(edge + STRETCH));
        mean(&powers[before])
            .zip(mean(&powers[after]))
            .filter(|_| edge.min(powers.len() - edge) >= FEWEST_ABSENT)
    };
    let abrupt = around(run.start).is_some_and(|(before, after)| after > CONTRAST * before)
        || around(run.end).is_some_and(|(before, after)| before > CONTRAST * after);
    (stands_out && powers.len() - run.len() >= FEWEST_ABSENT).then_some(Presence { symbols: run, abrupt })
}

/// Silent symbols do not count: they say nothing about the user.
fn mean<'a>(powers: impl IntoIterator<Item = &'a f32>) -> Option<f32> {
    let live = powers.into_iter().filter(|&&power| power > 0.0);
    let (sum, count) = live.fold((0.0, 0.0), |(sum, count), power| (sum + power, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(power: impl Fn(usize) -> f32) -> Option<Presence> {
        presence(&(0..200).map(|i| power(i) * [0.7, 1.3, 1.0][i % 3]).collect::<Vec<_>>(), false)
    }

    #[test]
    fn edges_are_found_to_the_symbol_and_told_from_a_fade() {
        for symbols in [0..44, 61..200, 90..120] {
            let found = of(|i| if symbols.contains(&i) { 1.0 } else { 0.1 });
            assert_eq!(found, Some(Presence { symbols, abrupt: true }));
        }
        assert!(!of(|i| (1.0 - i as f32 / 220.0).powi(2)).unwrap().abrupt);
        assert_eq!(of(|i| if i % 100 < 60 { 1.0 } else { 0.1 }).unwrap().symbols, 0..60);
        assert_eq!(of(|i| if (90..100).contains(&i) { 0.1 } else { 1.0 }), None);
        assert_eq!(of(|_| 1.0), None);
        assert_eq!(of(|i| if i < 80 { 0.0 } else { 1.0 }), None);
    }
}
