//! What the users of one stream would each work out alike, since it does not depend on the code.
//!
//! Each result is kept under all that it depends on, so sharing it changes no user's output.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::beam_search::BeamSearch;
use super::power_map::PowerMap;
use crate::signal::frontend::{Timing, View, mean_power, safe_gain};

/// The blocks whose power is kept: those of an epoch, for all but the shortest codes.
const POWERS: usize = 64;

/// It lasts while the receivers take one turn each on the same tape.
#[derive(Default)]
pub(crate) struct SearchCache {
    powers: Memo<(Range<i64>, f32), f32, POWERS>,
    gains: Memo<(Range<i64>, f32), f32>,
    pub(super) clocks: Memo<CacheKey, Option<Timing>>,
    /// The spectra of a buffer that is white.
    pub(super) prescreens: Memo<CacheKey, Option<Arc<PowerMap>>>,
    /// By the symbols that they map, and with whether there surely is no strong user.
    pub(super) searches: Memo<(CacheKey, Range<usize>), (Arc<BeamSearch>, bool)>,
    /// The short and wide search for a strong user, unless the input is white.
    pub(super) wide_searches: Memo<CacheKey, Option<Arc<BeamSearch>>>,
    /// `searches` with strong users brought down, if there are any.
    pub(super) levelled_searches: Memo<(CacheKey, Range<usize>), Option<Arc<BeamSearch>>>,
}

impl SearchCache {
    /// The mean power of the samples times `gain`.
    pub fn mean_power(&self, view: View, gain: f32) -> f32 {
        self.powers.get((view.positions(), gain), || mean_power(view.samples(), gain))
    }

    /// The `present` gain if it suits the samples' level, otherwise one that does.
    pub fn safe_gain(&self, view: View, present: f32) -> f32 {
        self.gains.get((view.positions(), present), || safe_gain(view.samples(), present))
    }
}

/// All that a buffer's chips depend on, on one tape.
#[derive(Clone, PartialEq)]
pub(super) struct CacheKey {
    pub positions: Range<i64>,
    pub timing: Timing,
    pub chips: usize,
    pub symbols: usize,
    pub gain: f32,
}

/// The values for the last `KEPT` keys.
pub(super) struct Memo<K, V, const KEPT: usize = 1>(Mutex<Vec<(K, Arc<OnceLock<V>>)>>);

impl<K, V, const KEPT: usize> Default for Memo<K, V, KEPT> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: PartialEq, V: Clone, const KEPT: usize> Memo<K, V, KEPT> {
    /// The first to ask makes the value. Others who want the same one wait for it.
    pub fn get(&self, key: K, make: impl FnOnce() -> V) -> V {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let place = kept.iter().rposition(|(other, _)| *other == key).unwrap_or_else(|| {
            if kept.len() == KEPT {
                kept.remove(0);
            }
            kept.push((key, Arc::default()));
            kept.len() - 1
        });
        let cell = kept[place].1.clone();
        drop(kept);
        cell.get_or_init(make).clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_is_made_once_while_its_key_is_among_the_last() {
        let (memo, mut turn) = (Memo::<char, usize, 2>::default(), 0..);
        let values = ['a', 'b', 'a', 'c', 'b', 'a'].map(|key| memo.get(key, || turn.next().unwrap()));
        assert_eq!(values, [0, 1, 0, 2, 1, 3]);
    }
}
