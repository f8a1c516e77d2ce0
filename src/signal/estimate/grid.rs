//! A burst's or a frame's symbol timing: its rate, where its chips slip against the samples, and its edges among repeats.

use crate::settings::C32;
use crate::signal::dsp::kernels::{energy, filtered};
use crate::signal::dsp::peak::argmax;
use crate::signal::estimate::timing::TimingLine;
use crate::signal::model::residual::Residual;
use crate::signal::model::template::{Layout, Template};
use crate::signal::model::transmission::{Grid, Transmission};

/// In samples over the burst. Less is better left to the channel, since a grid moves by whole samples.
const LEAST_SLIP: f64 = 0.5;
/// In standard deviations, how sure a change of rate has to be.
const SIGNIFICANCE: f32 = 3.0;
const LARGEST_OFFSET: f64 = 500e-6;

/// A better grid for a `burst` that has been subtracted, if there is one.
///
/// A symbol that is τ late leaves τ · a · p′ in the residual, where p′ is the signature's derivative by
/// delay. The slope of those τ over the symbols is the error in the period.
pub(crate) fn retimed(template: &Template, burst: &Transmission, residual: &Residual) -> Option<Grid> {
    let (grid, signature, symbols) = (burst.grid(), burst.signature(0), burst.amplitudes.len());
    let (count, nominal, antennas) =
        (symbols as f64, template.layout.period as f64, template.layout.antennas);
    if template.layout.oversampling == 1 || count * nominal * LARGEST_OFFSET < LEAST_SLIP {
        return None;
    }
    let at = |index: usize| signature.get(index).copied().unwrap_or_default();
    let slope: Vec<C32> =
        (0..signature.len()).map(|t| (at(t.wrapping_sub(antennas)) - at(t + antennas)) / 2.0).collect();
    let outputs = filtered(residual.vectors(grid, template.width(), &(0..symbols as i64)).rows(), &slope);
    let scale = energy(&slope) * energy(&burst.amplitudes) / symbols as f32;
    let late = |(symbol, (output, amplitude)): (usize, (&C32, &C32))| {
        (output * amplitude.conj()).re / scale
            + (grid.at(symbol as i64) as f64 - grid.exactly(symbol as i64)) as f32
    };
    let line = TimingLine::fit(outputs.iter().zip(&burst.amplitudes).enumerate().map(late), symbols as f32);
    let period = (grid.period + f64::from(line.slope))
        .clamp(nominal * (1.0 - LARGEST_OFFSET), nominal * (1.0 + LARGEST_OFFSET));
    (line.slope.abs() > SIGNIFICANCE * line.slope_deviation && (period - nominal).abs() * count > LEAST_SLIP)
        .then(|| Grid { origin: grid.origin + (grid.period - period) * (count - 1.0) / 2.0, period })
}

/// The grid with the best `score`, among those that agree with this one at the symbol `anchor` and slip by less than
/// twice `first_step` samples over the block's `count` symbols. The line fit sees no slip of over a sample.
pub(crate) fn best_rate(
    layout: &Layout,
    (grid, count): (Grid, usize),
    anchor: f64,
    first_step: f64,
    mut score: impl FnMut(Grid) -> f32,
) -> Grid {
    let (nominal, reach) = (layout.period as f64, count as f64 - anchor);
    let with_period = |period: f64| Grid { origin: grid.origin + (grid.period - period) * anchor, period };
    let mut best = (grid, score(grid));
    for step in std::iter::successors(Some(first_step), |step| Some(step / 2.0))
        .take_while(|&it| it >= 2.0 * LEAST_SLIP)
    {
        let periods = [-step, step].map(|slip| best.0.period + slip / reach);
        for trial in
            periods.into_iter().filter(|it| (it / nominal - 1.0).abs() <= LARGEST_OFFSET).map(with_period)
        {
            best = std::cmp::max_by((trial, score(trial)), best, |a, b| a.1.total_cmp(&b.1));
        }
    }
    best.0
}

/// The grid, moved by whole periods of the code, on which the matched filter passes the most of a `burst` that has not
/// been subtracted. A symbol of many repeats still matches when it is a few periods off, so the search may have been.
pub(crate) fn on_symbol_edges(template: &Template, burst: &Transmission, residual: &Residual) -> Grid {
    let (layout, symbols) = (&template.layout, -1..burst.amplitudes.len() as i64 + 1);
    let power = |grid: Grid| {
        energy(&filtered(residual.vectors(grid, template.width(), &symbols).rows(), burst.signature(0)))
    };
    let (mut best, mut periods) = (burst.grid(), layout.repeats);
    while periods > 1 {
        periods = periods.div_ceil(2);
        let trials = [0, -1, 1].map(|way| best.delayed(way * (periods * layout.code_period()) as i64));
        best = trials[argmax(trials.map(power))];
    }
    best
}
