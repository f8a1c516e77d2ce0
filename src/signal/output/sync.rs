//! The sync word, which resolves the phase ambiguity of a coherent modulation.

use std::collections::VecDeque;

use crate::settings::config::{Modulation, UserConfig};
use crate::signal::model::symbol::SoftSymbol;

/// Looks for the sync word at every rotation of the constellation.
#[derive(Clone)]
pub(crate) struct SyncSearch {
    /// In quarter turns.
    word: Vec<u8>,
    recent: VecDeque<u8>,
    modulation: Modulation,
}

impl SyncSearch {
    /// `None` if the user has no sync word.
    pub fn new(UserConfig { sync_word, modulation, .. }: &UserConfig) -> Option<Self> {
        let word: Vec<u8> =
            sync_word.chunks(modulation.bits_per_symbol()).map(Modulation::quarter_turns).collect();
        (!word.is_empty()).then(|| Self {
            recent: VecDeque::with_capacity(word.len()),
            word,
            modulation: *modulation,
        })
    }

    /// The word's length in bits.
    pub fn bits(&self) -> usize {
        self.word.len() * self.modulation.bits_per_symbol()
    }

    pub fn clear(&mut self) {
        self.recent.clear();
    }

    /// Takes a symbol. If it is locked and ends the word, gives the quarter turns that put decisions right.
    ///
    /// The first match may have one bit in 24 wrong. Overruling an earlier one takes an exact match of
    /// 32 bits or more, which data is unlikely to produce.
    pub fn push(&mut self, symbol: SoftSymbol, resolved: bool) -> Option<u8> {
        if self.recent.len() == self.word.len() {
            self.recent.pop_front();
        }
        self.recent.push_back(symbol.decision(self.modulation));
        let (per_symbol, bits) = (self.modulation.bits_per_symbol(), self.bits());
        if !symbol.is_locked() || self.recent.len() < self.word.len() || (resolved && bits < 32) {
            return None;
        }
        let allowed = if resolved { 0 } else { bits / 24 };
        let matches = |rotation: &u8| {
            let wrong_bits = self
                .recent
                .iter()
                .zip(&self.word)
                .map(|(got, sent)| [0, 1, per_symbol, 1][usize::from((got + rotation + 4 - sent) % 4)]);
            wrong_bits
                .into_iter()
                .try_fold(0, |sum, wrong| Some(sum + wrong).filter(|&sum| sum <= allowed))
                .is_some()
        };
        (0..4).step_by(4 / self.modulation.order()).find(matches)
    }
}
