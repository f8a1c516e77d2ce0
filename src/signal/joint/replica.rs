//! A user's signal as rebuilt from its estimates, and the residual from which it is subtracted.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::profile::SLOT;
use crate::C32;
use crate::signal::dsp::aligned::Aligned;
use crate::signal::dsp::geometry::Geometry;
use crate::signal::dsp::kernels::{add_scaled, dot, energy, scale, spread};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::frontend::{Chipper, MatchedFilter, Shaper, Tape, Timing, View, safe_gain};

/// Two waveforms are compared on this many elements, which leaves unrelated ones a likeness under 1%.
const EXCERPT: usize = 4096;
/// The elements that stay in the first-level cache while several waveforms are added to them.
const PIECE: usize = 2048;

/// Symbol i leaves `amplitudes[i]` times its slot's signature.
pub(super) struct Replica {
    pub timing: Timing,
    /// One row for each slot, or a single one for all.
    pub signatures: Matrix,
    /// The soft symbols, on the carrier that `timing` leaves.
    pub amplitudes: Vec<C32>,
}

impl Replica {
    pub fn signature(&self, slot: usize) -> &[C32] {
        self.signatures.row(slot.min(self.signatures.count() - 1))
    }
}

/// A replica and its sign.
type Term<'a> = (&'a Replica, f32);

/// chips = Σ sign · a[i] s[i], each symbol at its own place. Gives their power. It goes a slot at a time, so that
/// each chip is fetched once.
fn synthesize(terms: &[Term], geometry: Geometry, chips: &mut Aligned) -> f32 {
    let (symbols, stride, mut total) = (terms[0].0.amplitudes.len(), geometry.chips * geometry.antennas, 0.0);
    let mut cleared = 0;
    chips.resize(geometry.elements(symbols));
    for first in (0..symbols).step_by(SLOT) {
        let slot = first..symbols.min(first + SLOT);
        chips[cleared..geometry.elements(slot.end)].fill(C32::ZERO);
        cleared = geometry.elements(slot.end);
        let chips = &mut chips[first * stride..];
        for (replica, sign) in terms {
            spread(replica.signature(first / SLOT), &replica.amplitudes[slot.clone()], *sign, stride, chips);
        }
        total += energy(&chips[..slot.len() * stride]);
    }
    total / chips.len() as f32
}

/// A stretch of samples: the residual, or a change to it.
#[derive(Clone, Default)]
pub(super) struct Waveform {
    first: i64,
    antennas: usize,
    samples: Aligned,
}

impl Waveform {
    /// Takes the tape's samples within `range`, at a level that is safe to square.
    pub fn load(&mut self, tape: &Tape, range: Range<i64>) {
        let view = tape.view(range.clone());
        (self.first, self.antennas) = (range.start, view.antennas());
        self.samples.resize((range.end - range.start) as usize * self.antennas);
        view.copy(self.first, &mut self.samples);
        let gain = safe_gain(&self.samples, 1.0);
        if gain != 1.0 {
            scale(&mut self.samples, gain);
        }
    }

    /// The elements of this waveform and of the `other` that lie at the same positions.
    fn overlap(&self, other: &Self) -> (Range<usize>, Range<usize>) {
        let start = |of: &Self, from: &Self| {
            ((from.first - of.first).max(0) as usize * of.antennas).min(of.samples.len())
        };
        let (own, others) = (start(self, other), start(other, self));
        let count = (self.samples.len() - own).min(other.samples.len() - others);
        (own..own + count, others..others + count)
    }

    pub fn view(&self) -> View<'_> {
        View::interleaved(&self.samples, self.first, self.antennas)
    }

    /// Adds the `others` in their order, a piece at a time on each core.
    pub fn add(&mut self, others: &[&Self]) {
        let overlaps: Vec<_> = others.iter().map(|other| self.overlap(other)).collect();
        self.samples.par_chunks_mut(PIECE).enumerate().for_each(|(index, piece)| {
            let first = index * PIECE;
            for (other, (own, theirs)) in others.iter().zip(&overlaps) {
                let (start, end) = (own.start.max(first), own.end.min(first + piece.len()));
                if start < end {
                    let terms = &other.samples[theirs.start + start - own.start..][..end - start];
                    add_scaled(&mut piece[start - first..end - first], C32::ONE, terms);
                }
            }
        });
    }

    pub fn power(&self) -> f32 {
        energy(&self.samples) / self.samples.len() as f32
    }

    /// The share of either waveform that the other explains.
    pub fn likeness(&self, other: &Self) -> f32 {
        let (own, others) = self.overlap(other);
        let skipped = own.len().saturating_sub(EXCERPT) / 2;
        let excerpt = |range: Range<usize>| range.start + skipped..range.end - skipped;
        let (own, others) = (&self.samples[excerpt(own)], &other.samples[excerpt(others)]);
        (dot(own, others) / energy(own).sqrt()).norm_sqr() / energy(others)
    }
}

/// What one thread needs to work on one user at a time.
pub(super) struct Workspace {
    pub chipper: Chipper,
    pub chips: Vec<C32>,
    /// A replica's chips, before they are shaped.
    spread: Aligned,
    pub slopes: Vec<C32>,
    /// What has to be added to the residual.
    pub change: Waveform,
    /// None if the tape's samples are chips.
    shaper: Option<Arc<Shaper>>,
}

impl Workspace {
    pub fn new(filter: Option<Arc<MatchedFilter>>, shaper: Option<Arc<Shaper>>) -> Self {
        let (chips, spread, slopes, change) = Default::default();
        Self { chipper: Chipper::new(filter), chips, spread, slopes, change, shaper }
    }

    /// Sets `change` to what puts the `old` replica back into the `residual` and takes the `new` one out, and gives
    /// its power.
    pub fn exchange(
        &mut self,
        residual: View,
        geometry: Geometry,
        old: Option<&Replica>,
        new: Option<&Replica>,
    ) -> f32 {
        let terms: Vec<Term> =
            [(old, 1.0), (new, -1.0)].into_iter().filter_map(|(it, sign)| Some((it?, sign))).collect();
        let (change, mut timings) = (&mut self.change, terms.chunk_by(|a, b| a.0.timing == b.0.timing));
        (change.first, change.antennas) = (residual.positions().start, residual.antennas());
        let Some(first) = timings.next() else {
            change.samples.resize(0);
            return 0.0;
        };
        let Some(shaper) = &self.shaper else {
            // Chips are samples here, and the timing is never steered.
            change.first = first[0].0.timing.position as i64;
            return synthesize(&terms, geometry, &mut change.samples);
        };
        let mut shape = |terms: &[Term], out: &mut Waveform| {
            let power = synthesize(terms, geometry, &mut self.spread);
            out.samples.resize(residual.samples().len());
            shaper.write(&self.spread, terms[0].0.timing, out.first, out.antennas, &mut out.samples);
            power
        };
        let power = shape(first, change);
        let Some(second) = timings.next() else { return power };
        let mut rest = Waveform { samples: Aligned::default(), ..*change };
        shape(second, &mut rest);
        change.add(&[&rest]);
        change.power()
    }
}
