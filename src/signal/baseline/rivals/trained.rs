//! A filter that learns from a known sequence and then from its own decisions, as a detector.

use super::structure::{Lesson, Structure};
use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::baseline::adaptive::{Origin, Scaler, finite};
use crate::signal::detector::{Detector, Effort, Feedback};
use crate::signal::dsp::kernels::filter;
use crate::signal::dsp::rows::Rows;
use crate::signal::model::symbol::SoftSymbol;

pub(crate) struct Trained {
    structure: Box<dyn Structure>,
    modulation: Modulation,
    /// The known symbols, in quarter turns.
    training: Vec<u8>,
    /// The index of the next symbol.
    index: u64,
    /// The running sum of the outputs over the known symbols, in the carrier loop's frame.
    agreement: C32,
    /// Turns the structure's output so that the carrier loop decides the known symbols.
    turn: C32,
    scaler: Scaler,
    weights: Vec<C32>,
}

impl Trained {
    pub fn new(
        mut structure: Box<dyn Structure>,
        modulation: Modulation,
        bits: &[u8],
        origin: &Origin,
    ) -> Self {
        let mut scaler = origin.scaler.clone();
        for (window, target) in origin.rehearsal() {
            if let Some(window) = scaler.scaled(window) {
                structure.learn(&Lesson { window, gain: C32::ONE, target, constraint: None });
            }
        }
        let mut trained = Self {
            structure,
            modulation,
            training: quarter_turns(modulation, bits),
            index: origin.first_index,
            agreement: C32::ZERO,
            turn: C32::ONE,
            scaler,
            weights: origin.weights.clone(),
        };
        trained.publish();
        trained
    }

    fn publish(&mut self) {
        self.weights.iter_mut().zip(self.structure.weights()).for_each(|(to, w)| *to = w * self.turn.conj());
        self.scaler.restore(&mut self.weights);
    }

    /// The known symbol `offset` places into the block, with the carrier's phase in it.
    fn known(&self, offset: usize, feedback: &Feedback) -> Option<C32> {
        let sent = self.training.get(usize::try_from(self.index).ok()?.checked_add(offset)?)?;
        let decided = feedback.decided;
        let turns = SoftSymbol::unlocked(decided.soft(self.modulation, offset)).decision(self.modulation);
        Some(decided.symbols[offset] * C32::I.powu(u32::from(4 + sent - turns)))
    }

    /// Resolves the phase ambiguity that blind acquisition leaves.
    fn align(&mut self, feedback: &Feedback) {
        let outputs = feedback.outputs.iter().enumerate();
        let block: C32 = outputs.filter_map(|(i, z)| Some(z * self.known(i, feedback)?.conj())).sum();
        if block != C32::ZERO {
            self.agreement = 0.5 * self.agreement + block;
            let correction = self.modulation.nearest(self.agreement, C32::ONE).conj();
            self.agreement *= correction;
            self.turn *= correction;
        }
    }
}

impl Detector for Trained {
    fn filter(&mut self, windows: Rows, outputs: &mut [C32]) {
        filter(windows, &self.weights, outputs);
        outputs.iter_mut().for_each(|z| *z = finite(*z));
    }

    fn adapt(&mut self, windows: Rows, feedback: &Feedback, refined: &mut [C32]) -> bool {
        self.align(feedback);
        for (i, (window, output)) in windows.iter().zip(refined).enumerate() {
            *output = feedback.outputs[i];
            let Some(z) = self.scaler.scaled(window).map(|window| self.structure.output(window)) else {
                continue;
            };
            *output = finite(z * self.turn);
            let symbol = self
                .known(i, feedback)
                .unwrap_or_else(|| self.modulation.nearest(*output, feedback.decided.symbols[i]));
            let target = symbol * self.turn.conj();
            self.structure.learn(&Lesson {
                window: self.scaler.latest(),
                gain: C32::ONE,
                target,
                constraint: None,
            });
        }
        self.index += windows.count() as u64;
        self.publish();
        true
    }

    fn skip(&mut self, symbols: usize) {
        self.index += symbols as u64;
    }

    fn weights(&self) -> &[C32] {
        &self.weights
    }

    fn effort(&self) -> Effort {
        Effort { rank: self.structure.rank(), ..Effort::default() }
    }
}

/// The symbols that carry `bits`.
fn quarter_turns(modulation: Modulation, bits: &[u8]) -> Vec<u8> {
    let mut last = 0;
    let symbol = |bits: &[u8]| {
        let turns = Modulation::quarter_turns(bits);
        last = if modulation.is_differential() { (last + turns) % 4 } else { turns };
        last
    };
    bits.chunks(modulation.bits_per_symbol()).map(symbol).collect()
}
