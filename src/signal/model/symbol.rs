//! Soft symbols: what every detector gives, and what the output stage and the cancellers take.

use std::borrow::Cow;
use std::ops::Range;

use crate::settings::C32;
use crate::settings::config::Modulation;
use crate::signal::dsp::posterior::{log_likelihood, posterior_means};
use crate::signal::dsp::psk::{distance_to_nearest, levels, quadrant};

/// e^(jπk/2) for each quarter turn k.
pub(crate) const QUARTER_TURNS: [C32; 4] = [C32::ONE, C32::I, C32::new(-1.0, 0.0), C32::new(0.0, -1.0)];

/// An observation z = a·t + n of a symbol t, which is 1, j, −1 or −j, in noise of the variance σ².
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct SoftSymbol {
    /// z.
    pub value: C32,
    /// The channel reliability 2a / σ², which turns Re(z t*) into the log-likelihood of t.
    pub reliability: f32,
    /// The probability that z is noise alone, however sure it looks. It is 1 unless the symbol is locked.
    pub absence: f32,
}

impl SoftSymbol {
    /// Where nothing was received.
    pub const MISSING: Self = Self::unlocked(C32::ZERO);

    pub const fn unlocked(value: C32) -> Self {
        Self { value, reliability: 0.0, absence: 1.0 }
    }

    /// With a = 1, and surely the user's.
    pub fn unbiased(value: C32, variance: f32) -> Self {
        Self { value, reliability: 2.0 / variance, absence: 0.0 }
    }

    /// σ², if a = 1.
    pub fn variance(self) -> f32 {
        2.0 / self.reliability
    }

    /// Whether it is the user's, and its reliability holds.
    #[inline(always)]
    pub fn is_locked(self) -> bool {
        self.absence < 1.0
    }

    /// The likeliest t in quarter turns; 0 for a zero of either sign.
    #[inline(always)]
    pub fn decision(self, modulation: Modulation) -> u8 {
        quadrant(self.value * levels(modulation) + C32::ZERO, modulation.order() == 4)
    }

    /// |z − t|² for that t.
    #[inline(always)]
    pub fn error(self, modulation: Modulation) -> f32 {
        distance_to_nearest(levels(modulation), self.value * levels(modulation))
    }

    /// The expected value of t, if a = 1.
    pub fn mean(self, modulation: Modulation) -> C32 {
        let (frame, mut mean) = (levels(modulation), [C32::ZERO]);
        posterior_means::<1>(frame, &[self.value * frame], [self.variance().recip()].into_iter(), &mut mean);
        mean[0] * frame.conj()
    }

    /// ln p(z | a symbol of this modulation) / p(z | noise), if a = 1.
    pub fn evidence(self, modulation: Modulation) -> f32 {
        let (frame, sinr) = (levels(modulation), self.variance().recip());
        let (z, mean) = ([self.value * frame], [self.mean(modulation) * frame]);
        sinr * self.value.norm_sqr() + log_likelihood(frame, &z, &mean, sinr)
    }

    pub fn turned(self, quarter_turns: u8) -> Self {
        Self { value: self.value * QUARTER_TURNS[usize::from(quarter_turns % 4)], ..self }
    }
}

/// Where symbols go on from another filter. A blind filter has an arbitrary phase, so its symbols are turned to
/// agree with the last ones that were given.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Splice {
    /// The quarter turns that make them agree.
    pub turns: u8,
    /// The last symbol given, as the new filter sees it after those turns.
    pub before: SoftSymbol,
    /// Whether the two were locked on any symbol in common. Otherwise the turns are a guess.
    pub keeps_phase: bool,
}

impl Splice {
    /// From the last symbols that were `given`, and the `same` ones as the new filter sees them. Both end together.
    pub fn new(modulation: Modulation, given: &[SoftSymbol], same: &[SoftSymbol]) -> Self {
        let pairs = || given.iter().rev().zip(same.iter().rev());
        // arg Σ t z*, for the decisions t that were given
        let agreement =
            pairs().map(|(old, new)| QUARTER_TURNS[usize::from(old.decision(modulation))] * new.value.conj());
        let turns = SoftSymbol::unlocked(agreement.sum()).decision(modulation);
        Self {
            turns,
            before: same.last().map_or(SoftSymbol::MISSING, |last| last.turned(turns)),
            keeps_phase: pairs().any(|(old, new)| old.is_locked() && new.is_locked()),
        }
    }
}

/// Consecutive symbols of one user, with their place in the stream.
#[derive(Clone, Copy)]
pub(crate) struct Segment<'a> {
    pub first_index: i64,
    pub symbols: &'a [SoftSymbol],
    /// The input sample at which the first one starts, and the samples per symbol.
    pub start: f64,
    pub period: f64,
    /// `Some` if they come from another filter than the last segment. They have been turned already.
    pub splice: Option<Splice>,
}

/// What takes a user's symbols next: the output stage, or a stage before it.
pub(crate) trait SymbolSink {
    fn push(&mut self, segment: Segment);
}

/// A sliding stretch of one user's symbols.
#[derive(Clone, Debug, Default)]
pub(crate) struct Symbols {
    pub first_index: i64,
    pub values: Vec<SoftSymbol>,
}

impl Symbols {
    pub fn end(&self) -> i64 {
        self.first_index + self.values.len() as i64
    }

    /// The symbols with these indices, which are missing where it has none.
    pub fn within(&self, indices: Range<i64>) -> Cow<'_, [SoftSymbol]> {
        let place = |index: i64| usize::try_from(index - self.first_index).ok();
        let get =
            |index: i64| *place(index).and_then(|at| self.values.get(at)).unwrap_or(&SoftSymbol::MISSING);
        let whole =
            place(indices.start).zip(place(indices.end)).and_then(|(start, end)| self.values.get(start..end));
        whole.map_or_else(|| indices.map(get).collect(), Cow::from)
    }

    pub fn forget_before(&mut self, index: i64) {
        let count = index.saturating_sub(self.first_index).clamp(0, self.values.len() as i64);
        self.values.drain(..count as usize);
        self.first_index += count;
    }

    /// Adds symbols from this index on. If they do not follow the others, those are dropped.
    pub fn append(&mut self, first_index: i64, symbols: &[SoftSymbol]) {
        if first_index != self.end() {
            self.values.clear();
            self.first_index = first_index;
        }
        self.values.extend_from_slice(symbols);
    }
}

impl SymbolSink for Symbols {
    fn push(&mut self, segment: Segment) {
        // The next symbol's differential bits would rest on a phase that is only a guess.
        if let Some(last) =
            self.values.last_mut().filter(|_| segment.splice.is_some_and(|it| !it.keeps_phase))
        {
            *last = SoftSymbol::unlocked(last.value);
        }
        self.append(segment.first_index, segment.symbols);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_splice_undoes_any_turn_and_knows_when_it_only_guesses() {
        let given = [0, 3, 1].map(|turns| SoftSymbol::unbiased(C32::new(0.9, 0.2), 0.1).turned(turns));
        for turns in 0..4 {
            let splice = Splice::new(Modulation::Qpsk, &given, &given.map(|it| it.turned(4 - turns))[1..]);
            assert_eq!((splice.turns, splice.before, splice.keeps_phase), (turns, given[2], true));
        }
        assert!(!Splice::new(Modulation::Qpsk, &given, &[SoftSymbol::unlocked(C32::ONE)]).keeps_phase);
        assert!(!Splice::new(Modulation::Qpsk, &[], &given).keeps_phase);
    }
}
