//! One continuous user's way from soft symbols to batches, whichever stage detected them.

use super::batcher::Batcher;
use super::integrator::Integrator;
use super::values::{SymbolBatch, UserStats};
use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::model::clock::End;
use crate::signal::model::symbol::{Segment, SymbolSink};

pub(crate) struct OutputStage {
    /// Comes first, if a symbol lasts several periods of the code.
    integrator: Option<Integrator>,
    batcher: Batcher,
    chips_per_symbol: usize,
}

impl OutputStage {
    /// For the user with this `id`.
    pub fn new(config: &SessionConfig, user: &UserConfig, id: usize) -> Self {
        Self {
            integrator: (user.repeats > 1).then(|| Integrator::new(user)),
            batcher: Batcher::new(config, user, id),
            chips_per_symbol: user.code.chips().len() * user.repeats,
        }
    }

    /// Says that so many chips are about to arrive, so that a batch's room is made at once.
    pub fn expect(&mut self, chips: usize) {
        self.batcher.expected = chips / self.chips_per_symbol;
    }

    /// Emits what it holds back, since no more symbols will follow on.
    pub fn flush(&mut self, end: End) {
        self.integrator.iter_mut().for_each(|integrator| integrator.flush(end, &mut self.batcher));
    }

    /// Notes that symbols were passed over.
    pub fn interrupt(&mut self) {
        self.batcher.interrupt();
    }

    /// The symbols emitted since the last call.
    pub fn batches(&mut self) -> impl Iterator<Item = SymbolBatch> {
        self.batcher.batches.drain(..)
    }

    /// Completes a detector's `stats`, which count each period of the code as a symbol.
    pub fn report(&self, stats: &mut UserStats) {
        self.batcher.report(stats);
        self.integrator.iter().for_each(|integrator| integrator.report(stats));
    }
}

impl SymbolSink for OutputStage {
    fn push(&mut self, segment: Segment) {
        match &mut self.integrator {
            Some(integrator) => integrator.push(segment, &mut self.batcher),
            None => self.batcher.push(segment),
        }
    }
}
