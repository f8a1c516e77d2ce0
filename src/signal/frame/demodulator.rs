//! Coherent demodulation of a block whose first symbols are known, by expectation maximisation (EM): the carrier, the
//! clock and the channel are fitted to the symbols' expected values, and give better symbols in turn.

use crate::settings::C32;
use crate::signal::dsp::kernels::{add_scaled, energy, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::estimate::carrier::aided::Carrier;
use crate::signal::estimate::channel::fingers::Fingers;
use crate::signal::estimate::channel::sparse::{
    Average, Paths, SparseChannel, common_waveform, remove_common,
};
use crate::signal::estimate::despread::{despread_slots, floor_variances};
use crate::signal::estimate::grid::{best_rate, on_symbol_edges, retimed};
use crate::signal::estimate::interference::subspace::{Floor, copied, strong_directions_near};
use crate::signal::estimate::verify::burst::{Verdict, judge_code, margin_over_noise};
use crate::signal::model::residual::Residual;
use crate::signal::model::symbol::SoftSymbol;
use crate::signal::model::template::Template;
use crate::signal::model::transmission::{Grid, SLOT, Transmission};

/// Interference is learnt from at least so many symbols. A shorter block takes the rest from before it.
pub(super) const TRAINING_SYMBOLS: usize = 256;
/// Diagonal loading, as a share of a symbol's energy. Until all symbols are known and the channel is followed, the
/// block itself passes for interference, and with less loading a strong one would null itself.
const LOADING: f32 = 0.15;
/// In samples over a block, the first step of the search for its clock: before anything is known of it, and after.
const FIRST_SLIP: f64 = 8.0;
const LATER_SLIP: f64 = 2.0;

/// What a fit takes the channel to do.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Channel {
    /// It holds still, so that paths which drift are the clock's doing.
    Still,
    /// The same, on a carrier that may be off by steps of the constellation, as after a start without known symbols.
    Aliased,
    /// It changes as far as the samples show.
    Moving,
}

#[derive(Clone)]
pub(super) struct Demodulator<'a> {
    template: &'a Template,
    window: &'a Residual,
    pub transmission: Transmission,
    pub paths: Paths,
    /// The carrier's phase at the first symbol.
    phase: f32,
    /// The most energy per symbol that a fit has found. One that averages over a fading channel finds too little.
    level: f32,
    /// The interference's directions.
    basis: Matrix,
    fingers: Option<Fingers>,
    /// The observations, of unit gain and without the carrier.
    pub symbols: Vec<SoftSymbol>,
    /// For each of them, the inverse of the loaded noise, at a gain that is the same for all.
    weights: Vec<f32>,
    pub code: Verdict,
}

impl<'a> Demodulator<'a> {
    /// Observes `count` symbols on a `grid` through the channel of the first ones, which are `known` but for a
    /// `carrier` of so many cycles per symbol. `None` if the window is silent there.
    pub fn new(
        template: &'a Template,
        window: &'a Residual,
        (grid, count): (Grid, usize),
        carrier: f32,
        known: &[C32],
    ) -> Option<Self> {
        let signature = vec![C32::ZERO; template.elements()];
        let mut demodulator = Self {
            template,
            window,
            transmission: Transmission::undecided(&template.layout, grid, count, &signature),
            paths: Paths { carrier, ..Paths::default() },
            phase: 0.0,
            level: 0.0,
            basis: Matrix::zeros(0, template.elements()),
            fingers: None,
            symbols: Vec::new(),
            weights: vec![1.0; count],
            code: Verdict::Doubtful,
        };
        demodulator.fit(known, Channel::Still);
        demodulator.fingers.is_some().then_some(demodulator)
    }

    pub fn count(&self) -> usize {
        self.transmission.amplitudes.len()
    }

    /// Each symbol's expected value, of which the first are `known`.
    pub fn means(&self, known: &[C32]) -> Vec<C32> {
        let rest = self.symbols[known.len()..].iter().map(|it| it.mean(self.template.modulation));
        known.iter().copied().chain(rest).collect()
    }

    /// The energy of one symbol.
    pub fn energy(&self) -> f32 {
        let signatures = self.transmission.signatures.rows();
        energy(signatures.data()) / signatures.count() as f32
    }

    /// The mean over the symbols.
    pub fn sinr(&self) -> f32 {
        self.symbols.iter().map(|it| it.variance().recip()).sum::<f32>() / self.count() as f32
    }

    /// By how many nats the block is more likely than noise needs to be ruled out.
    pub fn margin_over_noise(&self) -> f32 {
        let evidence = self.symbols.iter().map(|it| it.evidence(self.template.modulation)).sum();
        margin_over_noise(self.template, &self.paths, &self.symbols, evidence)
    }

    /// Observes so many symbols, through the channel of the present ones.
    pub fn extend(&mut self, count: usize) {
        let known = self.count();
        self.transmission.amplitudes.resize(count, C32::ZERO);
        self.observe();
        self.search_clock(known, LATER_SLIP);
    }

    /// Finds the clock's rate roughly, while the channel has been fitted to only so many `known` symbols.
    pub fn acquire_clock(&mut self, known: usize) {
        self.search_clock(known, FIRST_SLIP);
    }

    /// Fits the channel to all symbols before their carrier is known, by taking those that are not `known` for Gaussian.
    pub fn fit_blindly(&mut self, known: &[C32]) {
        // m = z / (1 + σ²). A strong signal that is not subtracted yet partly nulls itself, so its power is restored.
        let rest = &self.symbols[known.len()..];
        let mut means: Vec<C32> = rest.iter().map(|it| it.value / (1.0 + it.variance())).collect();
        let gain = (rest.iter().map(|it| (1.0 + it.variance()).recip()).sum::<f32>() / energy(&means)).sqrt();
        scale(&mut means, if gain.is_finite() { gain.max(1.0) } else { 1.0 });
        self.fit(&[known, &means].concat(), Channel::Still);
    }

    /// The steady carriers that may be left in the symbols, of which the first are `known`. The likeliest comes first.
    pub fn carriers(&self, known: &[C32]) -> Vec<Carrier> {
        Carrier::of_partly_known(&self.symbols, known, self.template.modulation)
    }

    /// Decides the symbols after the `known` ones on such a `carrier`, and fits the `channel` to them all.
    pub fn acquire_on(&mut self, carrier: Carrier, known: &[C32], channel: Channel) {
        self.retune(carrier);
        self.fit(&self.means(known), channel);
    }

    /// The same on the likeliest.
    pub fn acquire(&mut self, known: &[C32], channel: Channel) {
        self.acquire_on(self.carriers(known).first().copied().unwrap_or_default(), known, channel);
    }

    /// The same with a tracker, for a channel or a carrier that moves too far for that.
    pub fn track(&mut self, known: &[C32]) {
        if let Some(fingers) = &self.fingers {
            self.fit(&fingers.track(known, self.template.modulation), Channel::Moving);
        }
    }

    /// One round of EM, from the expected values of all symbols.
    pub fn refine(&mut self, means: &[C32]) {
        self.retune(Carrier::of_known(&self.symbols, means));
        self.fit(means, Channel::Moving);
    }

    /// Takes over a `carrier` that is left in the symbols.
    fn retune(&mut self, carrier: Carrier) {
        let turns = carrier.turns(self.count());
        self.symbols.iter_mut().zip(turns).for_each(|(symbol, turn)| symbol.value *= turn.conj());
        (self.paths.carrier, self.phase) = (self.paths.carrier + carrier.cycles, self.phase + carrier.phase);
    }

    fn turns(&self) -> Vec<C32> {
        Carrier { cycles: self.paths.carrier, phase: self.phase }.turns(self.count())
    }

    /// The first symbol that interference is learnt from.
    fn training_start(&self) -> i64 {
        (self.count() as i64 - TRAINING_SYMBOLS as i64).min(0)
    }

    /// The samples around the block, less the present estimate of it.
    fn residual(&self) -> Residual {
        let grid = self.transmission.grid();
        let end = grid.at(self.count() as i64) + self.template.width() as i64;
        let mut residual = self.window.excerpt(grid.at(self.training_start())..end);
        residual.add(-1.0, &self.transmission);
        residual
    }

    fn floor(&self, level: f32) -> Floor {
        Floor { dimensions: self.template.dimensions(), harmless: LOADING * level }
    }

    /// Fits the clock, the interference and the channel to the first symbols' expected values, and observes again.
    fn fit(&mut self, means: &[C32], channel: Channel) {
        let (template, count, turns) = (self.template, self.count(), self.turns());
        for (index, amplitude) in self.transmission.amplitudes.iter_mut().enumerate() {
            *amplitude = means.get(index).map_or(C32::ZERO, |mean| mean * turns[index]);
        }
        if channel != Channel::Moving && self.fingers.is_some() {
            self.fit_clock();
        }
        let (grid, training) = (self.transmission.grid(), self.training_start()..count as i64);
        let mut rest = copied(self.residual().vectors(grid, template.width(), &training).rows());
        // Each symbol's own vector, free of what its neighbours spill into it.
        let first = -training.start as usize;
        let mut own = copied(rest.rows().slice(first, count));
        for (index, &amplitude) in self.transmission.amplitudes.iter().enumerate() {
            add_scaled(own.row_mut(index), amplitude, self.transmission.signature(index / SLOT));
        }
        let (amplitudes, weights) =
            (&self.transmission.amplitudes[..means.len()], &self.weights[..means.len()]);
        let common = common_waveform(own.rows().slice(0, means.len()), amplitudes, weights);
        let floor = self.floor(if self.fingers.is_some() { self.level } else { energy(&common) });
        // What the last fit missed goes with the symbols, and must not be learnt as interference.
        remove_common(&mut rest, first, amplitudes, weights);
        self.basis = strong_directions_near(rest.rows(), floor, self.basis.count());

        let rest = rest.rows().slice(first, means.len());
        let average = Average::new(&common, rest, (amplitudes, weights), &self.basis, floor);
        let aliases = if channel == Channel::Aliased { template.modulation.order() as i32 / 2 } else { 0 };
        let sparse = SparseChannel::fit(template, &average, self.paths.carrier, aliases);
        if sparse.paths.taps.is_empty() {
            return;
        }
        self.code = judge_code(template, &sparse, &average);
        let fingers = Fingers::new(average.tap_space(template, &sparse.paths), own.rows(), &turns);
        let noise = average.noise / template.dimensions() * energy(amplitudes);
        self.transmission.signatures = match channel {
            Channel::Moving => fingers.moving_signatures(means, weights, noise),
            _ => fingers.still_signature(means, weights),
        };
        (self.paths, self.fingers) = (sparse.paths, Some(fingers));
        self.level = self.level.max(self.energy());
        self.observe();
    }

    /// Maximises Σ |z|² / σ², which needs neither the symbols nor the carrier.
    fn search_clock(&mut self, known: usize, first_step: f64) {
        let (layout, block) = (&self.template.layout, (self.transmission.grid(), self.count()));
        let mut observe_on = |grid| {
            self.transmission.move_to(grid);
            self.observe();
            self.symbols.iter().map(|it| it.value.norm_sqr() * it.reliability).sum()
        };
        if layout.oversampling > 1 {
            let best = best_rate(layout, block, known as f64 / 2.0, first_step, &mut observe_on);
            observe_on(best);
        }
    }

    fn fit_clock(&mut self) {
        let template = self.template;
        if template.layout.repeats > 1 {
            self.transmission.move_to(on_symbol_edges(template, &self.transmission, self.window));
        }
        if template.layout.oversampling > 1
            && let Some(grid) = retimed(template, &self.transmission, &self.residual())
        {
            self.transmission.move_to(grid);
        }
    }

    fn observe(&mut self) {
        let (residual, count, signatures) =
            (self.residual(), self.count(), self.transmission.signatures.rows());
        let vectors = residual.vectors(self.transmission.grid(), self.template.width(), &(0..count as i64));
        let mut symbols = despread_slots(vectors.rows(), signatures, &self.basis, self.floor(self.level));
        // The noise has a floor, which a fade must not be mistaken for.
        let mean = self.energy();
        let gains: Vec<f32> = signatures.iter().map(|it| (energy(it) / mean).max(f32::EPSILON)).collect();
        let gain = |index: usize| gains[(index / SLOT).min(gains.len() - 1)];
        symbols.iter_mut().enumerate().for_each(|(index, it)| it.reliability /= gain(index));
        floor_variances(&mut symbols, 0..count);
        self.weights =
            symbols.iter().map(|it| (it.variance() + LOADING * self.level / mean).recip()).collect();
        for (index, (symbol, turn)) in symbols.iter_mut().zip(self.turns()).enumerate() {
            symbol.value = (symbol.value + self.transmission.amplitudes[index]) * turn.conj();
            symbol.reliability *= gain(index);
        }
        self.symbols = symbols;
    }
}
