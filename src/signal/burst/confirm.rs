//! From a detection to a track that has proved to be a burst.

use std::ops::Range;

use super::cfar::Detection;
use super::track::Track;
use crate::settings::C32;
use crate::signal::dsp::kernels::{energy, filtered};
use crate::signal::estimate::channel::sparse::{Average, SparseChannel, remove_common};
use crate::signal::estimate::despread::despread;
use crate::signal::estimate::interference::subspace::{Floor, copied, strong_directions};
use crate::signal::estimate::verify::burst::{HOPELESS, SHORTEST_BURST, Verdict, judge_code, stands_out};
use crate::signal::model::residual::Residual;
use crate::signal::model::template::Template;
use crate::signal::model::transmission::Grid;

/// Rounds of the power method that lead from a detection's one path to its channel.
const FIRST_ROUNDS: usize = 2;
/// A detection's carrier is off by at most so many steps of the constellation.
const FIRST_ALIASES: i32 = 2;
/// Rounds in which a new burst has to prove itself.
const TRIAL_ROUNDS: usize = 3;

/// The main direction of the detection's symbols among the code's delays, with nothing decided yet. `None` if
/// less than half of the detection lies within `room`.
pub(super) fn initial_track(
    detection: &Detection,
    template: &Template,
    residual: &Residual,
    room: &Range<i64>,
) -> Option<Track> {
    let (grid, width) =
        (Grid::new(detection.position - template.spread as i64, template.layout.period), template.width());
    let allowed = residual.symbols(grid, width, room);
    let symbols = allowed.start.max(0)..allowed.end.min(detection.symbols as i64);
    if 2 * (symbols.end - symbols.start) < detection.symbols as i64 {
        return None;
    }
    let floor = Floor { dimensions: template.dimensions(), harmless: 0.0 };
    let training = residual.vectors(grid, width, &residual.symbols(grid, width, &detection.training));
    let (vectors, basis) =
        (residual.vectors(grid, width, &symbols), strong_directions(training.rows(), floor));
    let rows = vectors.rows();
    let paths = (0..template.layout.antennas)
        .map(|antenna| SparseChannel::single_path(template, detection.carrier, antenna));
    let passed = |channel: &SparseChannel| energy(&filtered(rows, &channel.signature));
    let (mut channel, weights) =
        (paths.max_by(|a, b| passed(a).total_cmp(&passed(b)))?, vec![1.0; rows.count()]);
    let mut code = Verdict::Doubtful;
    for round in 1..=FIRST_ROUNDS {
        let outputs = despread(rows, &channel.signature, &basis, floor);
        // Weighing each power by itself leaves out the symbols that the burst does not fill.
        let powers = || outputs.iter().map(|it| f64::from(it.value.norm_sqr()));
        let level = (powers().map(|power| power * power).sum::<f64>() / powers().sum::<f64>()).sqrt() as f32;
        let amplitudes: Vec<C32> = outputs.iter().map(|it| it.value / level).collect();
        let mut rest = copied(rows);
        let common = remove_common(&mut rest, 0, &amplitudes, &weights);
        let average = Average::new(&common, rest.rows(), (&amplitudes, &weights), &basis, floor);
        channel = SparseChannel::fit(template, &average, detection.carrier, 0);
        if detection.may_be_leakage && round == FIRST_ROUNDS {
            code = judge_code(template, &channel, &average).min(Verdict::Doubtful);
        }
    }
    let mut track = Track::new(template, grid.counted_from(symbols.start), rows.count(), channel, basis);
    track.code = code;
    (!track.paths.explained.is_empty()).then_some(track)
}

/// Grows a initial_track into a burst within `room`, and subtracts it. Failing that, gives the positions tried.
pub(super) fn confirm(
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
        if track.count() < SHORTEST_BURST
            || track.code == Verdict::Foreign
            || track.margin(template) < HOPELESS
        {
            break;
        }
        track.refine(template, residual, room, FIRST_ALIASES);
        if round > 0 && track.is_credible(template) && is_above_interference(&track, template, residual) {
            return Ok(track);
        }
    }
    residual.add(1.0, &track.transmission);
    Err(stretch.start.min(track.span().start)..stretch.end.max(track.span().end))
}

fn is_above_interference(track: &Track, template: &Template, residual: &Residual) -> bool {
    if track.basis.count() == 0 {
        return true;
    }
    let (grid, width, floor) = (
        track.grid().delayed(template.layout.code_period() as i64 / 2),
        template.width(),
        track.floor(template),
    );
    let basis =
        strong_directions(residual.vectors(grid, width, &track.training(template, residual)).rows(), floor);
    let between = residual.vectors(grid, width, &(0..track.count() as i64 - 1));
    let outputs = despread(between.rows(), track.signature(), &basis, floor);
    let power = outputs.iter().map(|it| it.value.norm_sqr()).sum::<f32>() / outputs.len() as f32;
    stands_out(track.paths.explained.len() * template.layout.antennas, &track.symbols, power)
}
