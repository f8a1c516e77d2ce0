//! The alternating CCM design: switch, interpolator and reduced-rank filter in turn, on a batch.

use super::bank::Bank;
use super::pair::{Order, interpolator_input, reduced_input};
use super::switch::modulus_cost;
use crate::settings::C32;
use crate::signal::baseline::adaptive::blind::modulus_gain;
use crate::signal::baseline::adaptive::moments::Normal;
use crate::signal::dsp::kernels::{correlate, dot};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::peak::argmax;

/// The symbols in a batch. Each batch's design detects the next batch.
pub(super) const SYMBOLS: usize = 256;
const ROUNDS: usize = 3;
/// Diagonal loading, as a share of the mean diagonal.
pub(super) const LOADING: f32 = 1e-3;

#[derive(Clone, Debug)]
pub(super) struct Batch {
    windows: Matrix,
    filled: usize,
    /// Each symbol's branch.
    choices: Vec<usize>,
    uses: Vec<f32>,
    interpolator: Design,
    reduced: Design,
}

impl Batch {
    pub fn new(width: usize, order: Order, branches: usize) -> Self {
        Self {
            windows: Matrix::zeros(SYMBOLS, width),
            filled: 0,
            choices: vec![0; SYMBOLS],
            uses: vec![0.0; branches],
            interpolator: Design::new(order.taps, interpolator_input),
            reduced: Design::new(order.rank, reduced_input),
        }
    }

    /// Stores a window, and designs the bank's filters anew once the batch is full.
    pub fn push(&mut self, bank: &mut Bank, window: &[C32], signature: &[C32]) {
        self.windows.row_mut(self.filled).copy_from_slice(window);
        self.filled = (self.filled + 1) % SYMBOLS;
        if self.filled == 0 {
            (0..ROUNDS).for_each(|_| self.alternate(bank, signature));
        }
    }

    fn alternate(&mut self, bank: &mut Bank, signature: &[C32]) {
        for index in 0..bank.pairs.len() {
            let held = if bank.is_shared() {
                self.switch(bank, signature)
            } else {
                self.choices.fill(index);
                index
            };
            let (pair, patterns) = (&mut bank.pairs[index], &bank.patterns);
            let symbols = || self.windows.rows().iter().zip(self.choices.iter().map(|&b| patterns.get(b)));
            let (v, w) = (&mut pair.interpolator.weights, &mut pair.reduced.weights);
            self.interpolator.solve(symbols(), (signature, patterns.get(held)), w, v);
            self.reduced.solve(symbols(), (signature, patterns.get(held)), v, w);
            pair.normalize();
        }
    }

    /// Picks each symbol's branch. Returns the commonest, for which the constraint will hold.
    fn switch(&mut self, bank: &mut Bank, signature: &[C32]) -> usize {
        self.uses.fill(0.0);
        for (window, choice) in self.windows.rows().iter().zip(&mut self.choices) {
            bank.load(window, signature);
            *choice =
                argmax((0..bank.branches()).map(|b| modulus_cost(bank.output(b, window, signature)).recip()));
            self.uses[*choice] += 1.0;
        }
        argmax(self.uses.iter().copied())
    }
}

/// Writes what one filter of a pair sees of a vector, given the other filter and a pattern.
type Regressor = fn(&[C32], &[C32], &[usize], &mut [C32]);

/// The closed-form design of one filter, with the other held still.
#[derive(Clone, Debug)]
pub(super) struct Design {
    view: Regressor,
    /// z* times what the filter sees of each symbol.
    inputs: Matrix,
    correlation: Vec<C32>,
    constraint: Vec<C32>,
    normal: Normal,
}

impl Design {
    pub fn new(size: usize, view: Regressor) -> Self {
        let (correlation, constraint) = (vec![C32::ZERO; size], vec![C32::ZERO; size]);
        Self {
            view,
            inputs: Matrix::zeros(SYMBOLS, size),
            correlation,
            constraint,
            normal: Normal::new(size),
        }
    }

    /// w = R⁻¹(d − λp), with R = Σ |z|² x xᴴ and d = Σ z* x.
    pub fn solve<'a>(
        &mut self,
        symbols: impl Iterator<Item = (&'a [C32], &'a [usize])>,
        (signature, held): (&[C32], &[usize]),
        other: &[C32],
        weights: &mut [C32],
    ) {
        for (i, (window, pattern)) in symbols.enumerate() {
            let input = self.inputs.row_mut(i);
            (self.view)(other, window, pattern, input);
            let gain = modulus_gain(dot(weights, input));
            input.iter_mut().for_each(|x| *x *= gain);
        }
        (self.view)(other, signature, held, &mut self.constraint);
        self.correlation.fill(C32::ZERO);
        correlate(self.inputs.rows(), &[C32::ONE; SYMBOLS], &mut self.correlation);
        self.normal.matrix.fill(|_, _| C32::ZERO);
        self.normal.matrix.add_outer(self.inputs.rows(), 1.0);
        let power = self.normal.matrix.mean_diagonal();
        if power.is_normal() {
            self.normal.factor(LOADING * power);
            self.normal.solve(&self.correlation, Some(&self.constraint), weights);
        }
    }
}
