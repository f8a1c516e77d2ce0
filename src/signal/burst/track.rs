//! One burst, as far as it lies in the window. Its symbols, channel and edges are estimated in turn,
//! and the residual always has the present estimate taken out.

use std::ops::Range;

use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::kernels::{add_scaled, energy, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::estimate::carrier::burst::{Decisions, decide};
use crate::signal::estimate::channel::sparse::{Average, Paths, SparseChannel, remove_common};
use crate::signal::estimate::despread::{despread, floor_variances};
use crate::signal::estimate::grid::{on_symbol_edges, retimed};
use crate::signal::estimate::interference::subspace::{Floor, copied, strong_directions_near};
use crate::signal::estimate::presence::edges::{burst_extent, burst_reach};
use crate::signal::estimate::verify::burst::{SHORTEST_BURST, Verdict, judge_code, margin_over_noise};
use crate::signal::model::residual::Residual;
use crate::signal::model::symbol::SoftSymbol;
use crate::signal::model::template::Template;
use crate::signal::model::transmission::{Grid, Transmission};

/// Interference is learnt from the burst and its surroundings: so many symbols in all, and at least
/// so many on either side.
const TRAINING_SYMBOLS: i64 = 160;
const SURROUNDINGS: i64 = 32;
/// Interference below this share of a symbol's energy spoils no decision. It may well be the burst's own
/// distortion, and nulling that would null the burst.
const HARMLESS: f32 = 0.01;

#[derive(Clone)]
pub(super) struct Track {
    /// It has one signature, whose samples are the window's.
    pub transmission: Transmission,
    pub paths: Paths,
    pub symbols: Vec<SoftSymbol>,
    /// ln P(outputs | symbols of this modulation) / P(outputs | noise).
    evidence: f32,
    /// The leading symbols that have been passed on. If there are any, the start is settled.
    pub committed: usize,
    /// Whether it has been passed on to its end, and remains only to be subtracted.
    pub closed: bool,
    /// On the latest fit.
    pub code: Verdict,
    /// The interference's directions on this grid.
    pub basis: Matrix,
}

impl Track {
    /// So many symbols on a `grid`, with nothing decided yet.
    pub fn new(template: &Template, grid: Grid, count: usize, channel: SparseChannel, basis: Matrix) -> Self {
        let transmission = Transmission::undecided(&template.layout, grid, count, &channel.signature);
        let (paths, symbols, code) = (channel.paths, Vec::new(), Verdict::Doubtful);
        Self { transmission, paths, symbols, evidence: 0.0, committed: 0, closed: false, code, basis }
    }

    /// Its symbols in the window.
    pub fn count(&self) -> usize {
        self.transmission.amplitudes.len()
    }

    pub fn grid(&self) -> Grid {
        self.transmission.grid()
    }

    pub fn signature(&self) -> &[C32] {
        self.transmission.signature(0)
    }

    /// The position of the received vector after the last.
    pub fn end(&self) -> i64 {
        self.grid().at(self.count() as i64)
    }

    /// Where the symbols lie on the strongest path.
    pub fn span(&self) -> Range<i64> {
        let delay = self.paths.strongest as i64;
        self.grid().at(0) + delay..self.end() + delay
    }

    pub fn floor(&self, template: &Template) -> Floor {
        Floor { dimensions: template.dimensions(), harmless: HARMLESS * energy(self.signature()) }
    }

    /// The symbols that the interference is learnt from.
    pub fn training(&self, template: &Template, residual: &Residual) -> Range<i64> {
        let count = self.count() as i64;
        let side = ((TRAINING_SYMBOLS - count) / 2).max(SURROUNDINGS);
        let inside = residual.symbols(self.grid(), template.width(), &residual.view().positions());
        inside.start.clamp(-side, 0)..inside.end.clamp(count, count + side)
    }

    pub fn margin(&self, template: &Template) -> f32 {
        margin_over_noise(template, &self.paths, &self.symbols, self.evidence)
    }

    pub fn is_credible(&self, template: &Template) -> bool {
        self.count() >= SHORTEST_BURST && self.code == Verdict::Ours && self.margin(template) > 0.0
    }

    /// Forgets the symbols that begin before the window, and follows paths that have drifted.
    pub fn enter(&mut self, template: &Template, window: &Residual) {
        let drift = self.paths.strongest as isize - template.spread as isize;
        if !self.closed && drift.unsigned_abs() >= template.layout.oversampling {
            let elements = drift * template.layout.antennas as isize;
            shift(self.transmission.signatures.data_mut(), elements);
            (0..self.basis.count()).for_each(|k| shift(self.basis.row_mut(k), elements));
            self.basis.orthonormalize();
            (self.paths.first, self.paths.strongest) =
                (self.paths.first.saturating_add_signed(-drift), template.spread);
            self.transmission.move_to(self.grid().delayed(drift as i64));
        }
        let inside = window.symbols(self.grid(), template.width(), &window.view().positions());
        let gone = inside.start.clamp(0, self.count() as i64) as usize;
        self.transmission.amplitudes.drain(..gone);
        self.symbols.drain(..gone);
        self.transmission.move_to(self.grid().counted_from(gone as i64));
        self.committed = self.committed.saturating_sub(gone);
    }

    /// Fits the clock and the channel anew and detects with them. Says whether that changed any decision.
    pub fn refine(
        &mut self,
        template: &Template,
        residual: &mut Residual,
        room: &Range<i64>,
        aliases: i32,
    ) -> bool {
        if self.count() < SHORTEST_BURST {
            return self.detect(template, residual, room);
        }
        if let Some(grid) = retimed(template, &self.transmission, residual) {
            self.exchange(residual, |burst, _| burst.move_to(grid));
        }
        let (training, floor, amplitudes) =
            (self.training(template, residual), self.floor(template), &self.transmission.amplitudes);
        let (mut rest, first) = (
            copied(residual.vectors(self.grid(), template.width(), &training).rows()),
            -training.start as usize,
        );
        let weights: Vec<f32> = self.symbols.iter().map(|it| it.reliability).collect();
        // What the last fit missed goes with the symbols, and must not be learnt as interference.
        let mut common = remove_common(&mut rest, first, amplitudes, &weights);
        add_scaled(&mut common, C32::ONE, self.signature());
        self.basis = strong_directions_near(rest.rows(), floor, self.basis.count());
        let rest = rest.rows().slice(first, self.count());
        let average = Average::new(&common, rest, (amplitudes, &weights), &self.basis, floor);
        let channel = SparseChannel::fit(template, &average, self.paths.carrier, aliases);
        self.code = judge_code(template, &channel, &average);
        if !channel.paths.explained.is_empty() {
            // Only the change of the signature has to be subtracted.
            let signature = self.transmission.signatures.data_mut();
            add_scaled(signature, -C32::ONE, &channel.signature);
            residual.add(1.0, &self.transmission);
            self.transmission.signatures.data_mut().copy_from_slice(&channel.signature);
            self.paths = channel.paths;
        }
        self.detect(template, residual, room)
    }

    /// Filters all the room, finds the edges and decides. Says whether that changed any decision.
    pub fn detect(&mut self, template: &Template, residual: &mut Residual, room: &Range<i64>) -> bool {
        if template.layout.repeats > 1 && self.committed == 0 {
            self.exchange(residual, |burst, residual| {
                burst.move_to(on_symbol_edges(template, burst, residual))
            });
        }
        let (grid, allowed) = (self.grid(), residual.symbols(self.grid(), template.width(), room));
        let from = if self.committed > 0 { 0 } else { allowed.start.min(0) };
        let vectors = residual.vectors(grid, template.width(), &(from..allowed.end.max(self.count() as i64)));
        let mut outputs = despread(vectors.rows(), self.signature(), &self.basis, self.floor(template));
        let known = -from as usize..-from as usize + self.count();
        outputs[known.clone()].iter_mut().zip(&self.transmission.amplitudes).for_each(|(z, a)| z.value += a);
        floor_variances(&mut outputs, known.clone());
        let found = match self.committed {
            0 => burst_extent(&outputs, known.clone()),
            committed => 0..committed + burst_reach(outputs[committed..].iter()),
        };
        let Decisions { symbols, amplitudes, carrier, level, evidence } = match found.is_empty() {
            true => Decisions::default(),
            false => decide(&outputs[found.clone()], template.modulation, self.paths.carrier),
        };
        self.exchange(residual, |burst, _| {
            burst.move_to(grid.counted_from(from + found.start as i64));
            burst.amplitudes = amplitudes;
            scale(burst.signatures.data_mut(), level);
        });
        let changed = found != known || !same_turns(&self.symbols, &symbols, template.modulation);
        (self.symbols, self.paths.carrier, self.evidence) = (symbols, carrier, evidence);
        changed
    }

    /// Puts the burst back into the `residual`, lets it `change`, and takes it out again.
    fn exchange(&mut self, residual: &mut Residual, change: impl FnOnce(&mut Transmission, &Residual)) {
        residual.add(1.0, &self.transmission);
        change(&mut self.transmission, residual);
        residual.add(-1.0, &self.transmission);
    }
}

/// Whether two runs of decisions differ by no more than a rotation.
fn same_turns(before: &[SoftSymbol], now: &[SoftSymbol], modulation: Modulation) -> bool {
    let mut rotations = before
        .iter()
        .zip(now)
        .map(|(before, now)| (4 + now.decision(modulation) - before.decision(modulation)) % 4);
    let first = rotations.next();
    before.len() == now.len() && rotations.all(|rotation| Some(rotation) == first)
}

/// Moves the samples `by` places towards the start, and fills up with zeros.
fn shift(samples: &mut [C32], by: isize) {
    let old = samples.to_vec();
    for (index, sample) in samples.iter_mut().enumerate() {
        *sample = old.get(index.wrapping_add_signed(by)).copied().unwrap_or_default();
    }
}
