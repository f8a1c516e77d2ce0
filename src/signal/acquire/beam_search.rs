//! Where a long code's power gathers over the start of a buffer: by carrier, delay and clock.
//!
//! Correlating every cell is dear, so that is done for some of the symbols alone. The strongest lines
//! through those are then followed through the others, and ever fewer are kept (a beam search).

use std::ops::Range;

use super::power_map::PowerMap;
use crate::settings::C32;
use crate::signal::dsp::aligned::Aligned;
use crate::signal::dsp::kernels::dot;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::above;
use crate::signal::dsp::quantile::quantile;
use crate::signal::dsp::tail::gamma_significance;

/// The peaks of the power map that are followed.
const PEAKS: usize = 200;
/// The map's clocks lie this many cells of slip apart. One between them is a quarter of that off at its ends.
const MAP_SLIP: usize = 2;
/// The lines kept fall with this power of the symbols seen, down to so many.
const THINNING: i32 = 5;
const FEWEST_LINES: usize = 8;
/// The given clock may be exact, so another must do this many times better.
const DRIFT_ADVANTAGE: f32 = 1.12;

/// The start of a buffer, ready to be correlated with any code.
pub(super) struct BeamSearch {
    /// A row of chips for each sampling phase and antenna.
    streams: Matrix,
    antennas: usize,
    symbols: usize,
    /// Those of them that are in the `map`.
    mapped: Range<usize>,
    map: PowerMap,
}

/// The cells that a code would pass through on one carrier and clock.
#[derive(Clone, Copy)]
pub(super) struct Line {
    /// Which of the waveforms that were tried.
    pub waveform: usize,
    /// The cell at the buffer's start, and the cells per symbol from there.
    pub start: f64,
    pub drift: f64,
    /// The power along it less the mean power of a cell, in such means for one symbol.
    excess: f32,
}

impl Line {
    /// The same line, so many cells later.
    pub fn after(self, cells: i64) -> Self {
        Self { start: self.start + cells as f64, ..self }
    }

    /// The nearest cell in a symbol. Cells go round, as in the map.
    fn cell(&self, symbol: usize, cells: usize) -> usize {
        let place = self.start + self.drift * (symbol as f64 + 0.5) + 0.5;
        let place = if (0.0..cells as f64).contains(&place) { place } else { place.rem_euclid(cells as f64) };
        (place as u32 as usize).min(cells - 1)
    }

    fn merit(&self) -> f32 {
        if self.drift == 0.0 { self.excess * DRIFT_ADVANTAGE } else { self.excess }
    }
}

/// The strongest line.
pub(super) struct Peak {
    pub line: Line,
    /// In standard deviations above the mean.
    pub score: f32,
    /// The nats by which it speaks against white noise, beyond what the choice of its cell and clock accounts for.
    pub significance: f32,
    /// The mean power along a line.
    pub floor: f32,
}

impl BeamSearch {
    /// `streams` is a symbol longer than `symbols`, of which the `mapped` ones are correlated in every cell.
    /// The clock may be off by the share `slack`.
    pub fn new(
        streams: Matrix,
        antennas: usize,
        length: usize,
        symbols: usize,
        mapped: Range<usize>,
        slack: f64,
    ) -> Self {
        let map = PowerMap::new(&streams, antennas, length, mapped.clone(), slack);
        Self { streams, antennas, symbols, mapped, map }
    }

    /// The strongest line of any of these `waveforms`, among the first so many `delays`.
    pub fn peak(&self, waveforms: impl Iterator<Item = Vec<C32>>, delays: usize) -> Option<Peak> {
        let (mut peaks, mut least, mut tried) = (Vec::new(), 0.0, Vec::new());
        let mut powers = self.map.powers();
        let mut profile = vec![0.0; delays * self.streams.count() / self.antennas];
        for (waveform, code) in waveforms.enumerate() {
            let mean = powers.correlate(&code);
            let floor = mean / self.mapped.len() as f32;
            for drift in self.map.drifts(self.coarse_symbols()).filter(|_| floor.is_normal()) {
                powers.sum_along(drift, &mut profile);
                let start = |cell: usize| cell as f64 - drift * self.mapped.start as f64;
                let line = |(cell, power): (usize, f32)| Line {
                    waveform,
                    start: start(cell),
                    drift,
                    excess: (power - mean) / floor,
                };
                peaks.extend(above(&profile, mean + least * floor).map(line));
                if peaks.len() > 2 * PEAKS {
                    least = keep_best(&mut peaks, PEAKS) / DRIFT_ADVANTAGE;
                }
            }
            tried.push((Aligned::from(&code[..]), floor));
        }
        keep_best(&mut peaks, PEAKS);
        let lines = self.pursue(peaks.iter().flat_map(|peak| self.fan(*peak)).collect(), &tried);
        let line = lines.into_iter().max_by(|a, b| a.merit().total_cmp(&b.merit()))?;
        let (terms, excess) = ((self.symbols * self.antennas) as f32, line.excess / self.symbols as f32);
        Some(Peak {
            line,
            score: excess * terms.sqrt(),
            significance: gamma_significance(terms, 1.0 + excess) - self.map.choice(delays, self.symbols),
            floor: tried[line.waveform].1 * self.symbols as f32,
        })
    }

    /// Σ |cᴴr|² along a line, over the symbols and antennas.
    pub fn power_along(&self, line: Line, code: &[C32]) -> f32 {
        (0..self.symbols).map(|symbol| self.power(symbol, line.cell(symbol, self.map.cells()), code)).sum()
    }

    /// The symbols over which neighbouring clocks of the map slip by one cell.
    fn coarse_symbols(&self) -> usize {
        self.mapped.len().div_ceil(MAP_SLIP)
    }

    /// The lines through the middle of this one's mapped symbols, on the finer clocks that its own stands for.
    fn fan(&self, line: Line) -> impl Iterator<Item = Line> {
        let (middle, reach) =
            ((self.mapped.start + self.mapped.end) as f64 / 2.0, 0.5 / self.coarse_symbols() as f64);
        let turned =
            move |drift: f64| Line { start: line.start + (line.drift - drift) * middle, drift, ..line };
        self.map.drifts(self.mapped.end).filter(move |drift| (drift - line.drift).abs() <= reach).map(turned)
    }

    /// Adds the symbols that are not mapped, and gives the lines that stay among the best.
    fn pursue(&self, mut lines: Vec<Line>, tried: &[(Aligned, f32)]) -> Vec<Line> {
        let first = lines.len() as f32;
        let mut others: Vec<usize> = (0..self.mapped.start).chain(self.mapped.end..self.symbols).collect();
        // The nearest first, where a fan is still narrow.
        others.sort_by_key(|symbol| (2 * symbol + 1).abs_diff(self.mapped.start + self.mapped.end));
        for (seen, symbol) in (self.mapped.len() + 1..).zip(others) {
            let (mut last, mut excess) = (None, 0.0);
            for line in &mut lines {
                let cell = line.cell(symbol, self.map.cells());
                // Neighbours in a fan often share their cell.
                if last.replace((line.waveform, cell)) != last {
                    let (code, floor) = &tried[line.waveform];
                    excess = self.power(symbol, cell, code) / floor - 1.0;
                }
                line.excess += excess;
            }
            let share = (self.mapped.len() as f32 / seen as f32).powi(THINNING);
            keep_best(&mut lines, ((first * share) as usize).max(FEWEST_LINES));
        }
        lines
    }

    /// Σ |cᴴr|² over the antennas, for one symbol in one cell.
    fn power(&self, symbol: usize, cell: usize, code: &[C32]) -> f32 {
        let (length, per_chip) = (code.len(), self.streams.count() / self.antennas);
        let stream = |antenna: usize| self.streams.row(cell % per_chip * self.antennas + antenna);
        let window = |antenna: usize| &stream(antenna)[symbol * length + cell / per_chip..][..length];
        (0..self.antennas).map(|antenna| dot(code, window(antenna)).norm_sqr()).sum()
    }
}

/// Keeps at most `count` lines, in their order, and gives the merit that they reach.
fn keep_best(lines: &mut Vec<Line>, count: usize) -> f32 {
    let mut merits: Vec<f32> = lines.iter().map(Line::merit).collect();
    let least = quantile(&mut merits, (lines.len().saturating_sub(count), lines.len().max(1)));
    let mut ties = count - merits.iter().filter(|&&merit| merit > least).count();
    let mut has_room = || ties.checked_sub(1).map(|left| ties = left).is_some();
    lines.retain(|line| line.merit() > least || line.merit() == least && has_room());
    least
}

#[cfg(all(test, feature = "sim"))]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal};

    use super::*;
    use crate::settings::code::Code;
    use crate::signal::dsp::kernels::add_scaled;

    const LENGTH: usize = 511;
    const SYMBOLS: usize = 96;
    const START: f64 = 1010.0;

    /// The peak among two codes, in noise with the second of them at this `snr` from the cell `START` on.
    fn peak(seed: u64, snr: f32, drift: f64, mapped: Range<usize>) -> Peak {
        let codes = ["gold:511:0", "gold:511:1"].map(|name| Code::named(name).unwrap().chips().to_vec());
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let mut part = || Normal::new(0.0, 0.5_f32.sqrt()).unwrap().sample(&mut rng);
        let mut streams = Matrix::from_fn(2, (SYMBOLS + 2) * LENGTH, |_, _| C32::new(part(), part()));
        for symbol in 0..SYMBOLS {
            let amplitude = C32::from_polar((snr / LENGTH as f32).sqrt(), 10.0 * part());
            for phase in 0..2 {
                // A triangular pulse, between two chips.
                let chip = (START + drift * (symbol as f64 + 0.5) - phase as f64) / 2.0;
                for (later, share) in [(0, 1.0 - chip.fract()), (1, chip.fract())] {
                    let chips = &mut streams.row_mut(phase)[symbol * LENGTH + chip as usize + later..];
                    add_scaled(&mut chips[..LENGTH], amplitude * share as f32, &codes[1]);
                }
            }
        }
        BeamSearch::new(streams, 1, LENGTH, SYMBOLS, mapped, 2.5e-4).peak(codes.into_iter(), LENGTH).unwrap()
    }

    #[test]
    fn a_weak_code_is_followed_along_its_clock() {
        // At 0.2 cells per symbol it goes round the end of the period.
        for (seed, drift) in (0..).zip([0.0, 0.2, -0.11, -0.24]) {
            for mapped in [0..48, 36..48] {
                let Peak { line, significance, .. } = peak(seed, 3.0, drift, mapped);
                let error = |symbol: f64| {
                    let (error, cells) =
                        (line.start - START + (line.drift - drift) * symbol, 2.0 * LENGTH as f64);
                    (error - cells * (error / cells).round()).abs()
                };
                assert!(line.waveform == 1 && significance > 10.0, "{drift}: {significance}");
                assert!(error(0.0).max(error(SYMBOLS as f64)) < 1.5, "{drift}: {}", line.drift);
            }
        }
    }

    #[test]
    fn noise_gives_little_significance() {
        assert!((0..8).all(|seed| peak(seed, 0.0, 0.0, 36..48).significance < 4.0));
    }

    #[test]
    fn the_best_lines_stay_in_order_and_ties_do_not_swell_them() {
        let line = |(waveform, excess)| Line { waveform, start: 0.0, drift: 0.1, excess };
        for (count, wanted) in [(1, &[3][..]), (3, &[1, 2, 3]), (9, &[0, 1, 2, 3, 4])] {
            let mut lines = [1.0, 2.0, 2.0, 3.0, 2.0].into_iter().enumerate().map(line).collect();
            keep_best(&mut lines, count);
            assert_eq!(lines.iter().map(|line| line.waveform).collect::<Vec<_>>(), wanted);
        }
    }
}
