//! From a seed to a track that has proved to be a burst.

use std::ops::Range;

use super::channel::{Average, Channel, remove_common};
use super::despread::despread;
use super::layout::Template;
use super::residual::{Grid, Residual};
use super::screen::Seed;
use super::subspace::{Floor, copied, strong_directions};
use super::symbols::Decisions;
use super::track::Track;
use super::verdict::{FEWEST_SYMBOLS, Verdict, judge_code, stands_out};
use crate::C32;

/// Rounds of the power method that lead from a seed's one path to its channel.
const SEED_ROUNDS: usize = 2;
/// A seed's carrier is off by at most so many steps of the constellation.
const SEED_ALIASES: i32 = 2;
/// Rounds in which a new burst has to prove itself.
const TRIAL_ROUNDS: usize = 3;
/// In nats. A seed that falls further short of ruling out noise is given up at once.
const HOPELESS: f32 = -25.0;

/// The main direction of the seed's symbols among the code's delays, with nothing decided yet. `None` if
/// less than half of the seed lies within `room`.
pub(super) fn guess(
    seed: &Seed,
    template: &Template,
    residual: &Residual,
    room: &Range<i64>,
) -> Option<Track> {
    let (grid, width) =
        (Grid::new(seed.position - template.spread as i64, template.layout.period), template.width());
    let allowed = residual.symbols(grid, width, room);
    let symbols = allowed.start.max(0)..allowed.end.min(seed.symbols as i64);
    if 2 * (symbols.end - symbols.start) < seed.symbols as i64 {
        return None;
    }
    let floor = Floor { dimensions: template.dimensions(), harmless: 0.0 };
    let training = residual.vectors(grid, width, &residual.symbols(grid, width, &seed.training));
    let (vectors, basis) =
        (residual.vectors(grid, width, &symbols), strong_directions(training.rows(), floor));
    let rows = vectors.rows();
    let (mut channel, weights) = (Channel::single_path(template, seed.carrier), vec![1.0; rows.count()]);
    let mut code = Verdict::Doubtful;
    for round in 1..=SEED_ROUNDS {
        let outputs = despread(rows, &channel.signature, &basis, floor);
        // Weighing each power by itself leaves out the symbols that the burst does not fill.
        let powers = || outputs.iter().map(|it| f64::from(it.value.norm_sqr()));
        let level = (powers().map(|power| power * power).sum::<f64>() / powers().sum::<f64>()).sqrt() as f32;
        let amplitudes: Vec<C32> = outputs.iter().map(|it| it.value / level).collect();
        let mut rest = copied(rows);
        let common = remove_common(&mut rest, 0, &amplitudes, &weights);
        let average = Average::new(&common, rest.rows(), (&amplitudes, &weights), &basis, floor);
        channel = Channel::fit(template, &average, seed.carrier, 0);
        if seed.may_be_leakage && round == SEED_ROUNDS {
            code = judge_code(template, &channel, &average).min(Verdict::Doubtful);
        }
    }
    let decisions = Decisions { amplitudes: vec![C32::ZERO; rows.count()], ..Decisions::default() };
    let (grid, found) = (grid.counted_from(symbols.start), !channel.explained.is_empty());
    found.then_some(Track { grid, channel, decisions, committed: 0, closed: false, code, basis })
}

/// Grows a guess into a burst within `room`, and subtracts it. Failing that, gives the positions tried.
pub(super) fn prove(
    mut track: Track,
    template: &Template,
    residual: &mut Residual,
    room: &Range<i64>,
) -> Result<Track, Range<i64>> {
    let stretch = track.span();
    if track.code == Verdict::Foreign {
        return Err(stretch);
    }
    track.detect(template, residual, room);
    for round in 0..TRIAL_ROUNDS {
        if track.symbols() < FEWEST_SYMBOLS
            || track.code == Verdict::Foreign
            || track.margin(template) < HOPELESS
        {
            break;
        }
        track.refine(template, residual, room, SEED_ALIASES);
        if round > 0 && track.is_credible(template) && is_above_interference(&track, template, residual) {
            return Ok(track);
        }
    }
    track.rebuild(1.0, residual);
    Err(stretch.start.min(track.span().start)..stretch.end.max(track.span().end))
}

fn is_above_interference(track: &Track, template: &Template, residual: &Residual) -> bool {
    if track.basis.count() == 0 {
        return true;
    }
    let (grid, width, floor) =
        (track.grid.delayed(template.layout.span(1) / 2), template.width(), track.floor(template));
    let basis =
        strong_directions(residual.vectors(grid, width, &track.training(template, residual)).rows(), floor);
    let between = residual.vectors(grid, width, &(0..track.symbols() as i64 - 1));
    let outputs = despread(between.rows(), &track.channel.signature, &basis, floor);
    let power = outputs.iter().map(|it| it.value.norm_sqr()).sum::<f32>() / outputs.len() as f32;
    stands_out(&track.channel, &track.decisions, power)
}
