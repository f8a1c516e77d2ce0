//! A user's signal as rebuilt from its estimates, and the residual from which it is subtracted.

use std::ops::Range;
use std::sync::Arc;

use super::profile::SLOT;
use crate::C32;
use crate::signal::dsp::geometry::Geometry;
use crate::signal::dsp::kernels::{dot, energy, scale, vectorized};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::frontend::{Chipper, MatchedFilter, Shaper, Tape, Timing, View, safe_gain};

/// Two waveforms are compared on this many elements, which leaves unrelated ones a likeness under 1%.
const EXCERPT: usize = 4096;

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

    /// chips += sign · Σ a[i] s[i], each symbol at its own place.
    fn spread(&self, geometry: Geometry, sign: f32, chips: &mut [C32]) {
        let (stride, mut turned) = (geometry.chips * geometry.antennas, Vec::new());
        vectorized(
            #[inline(always)]
            || {
                for (slot, amplitudes) in self.amplitudes.chunks(SLOT).enumerate() {
                    if slot < self.signatures.count() {
                        turned.clear();
                        turned.extend(self.signature(slot).iter().map(|s| C32::new(-s.im, s.re)));
                    }
                    // a s = Re(a) s + Im(a) js, which takes real arithmetic alone.
                    let [plain, turned]: [&[f32]; 2] =
                        [self.signature(slot), &turned].map(bytemuck::cast_slice);
                    for (i, amplitude) in amplitudes.iter().enumerate() {
                        let window = &mut chips[(slot * SLOT + i) * stride..][..plain.len() / 2];
                        let (window, a): (&mut [f32], _) =
                            (bytemuck::cast_slice_mut(window), amplitude * sign);
                        for ((x, s), js) in window.iter_mut().zip(plain).zip(turned) {
                            *x += a.re * s + a.im * js;
                        }
                    }
                }
            },
        );
    }
}

/// A stretch of samples: the residual, or a change to it.
#[derive(Clone, Default)]
pub(super) struct Waveform {
    first: i64,
    antennas: usize,
    samples: Vec<C32>,
}

impl Waveform {
    /// Takes the tape's samples within `range`, at a level that is safe to square.
    pub fn load(&mut self, tape: &Tape, range: Range<i64>) {
        let view = tape.view(range.clone());
        (self.first, self.antennas) = (range.start, view.antennas());
        self.samples.resize((range.end - range.start) as usize * self.antennas, C32::ZERO);
        view.copy(self.first, &mut self.samples);
        let gain = safe_gain(&self.samples, 1.0);
        if gain != 1.0 {
            scale(&mut self.samples, gain);
        }
    }

    /// Becomes so many `elements` of silence from the position `first` on.
    fn clear(&mut self, first: i64, antennas: usize, elements: usize) {
        (self.first, self.antennas) = (first, antennas);
        self.samples.clear();
        self.samples.resize(elements, C32::ZERO);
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

    pub fn add(&mut self, other: &Self) {
        let (own, others) = self.overlap(other);
        let (sums, terms) = (&mut self.samples[own], &other.samples[others]);
        vectorized(
            #[inline(always)]
            || sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term),
        );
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
    pub slopes: Vec<C32>,
    /// What has to be added to the residual.
    pub change: Waveform,
    shaper: Arc<Shaper>,
}

impl Workspace {
    pub fn new(filter: Option<Arc<MatchedFilter>>, shaper: Arc<Shaper>) -> Self {
        let (chips, slopes, change) = Default::default();
        Self { chipper: Chipper::new(filter), chips, slopes, change, shaper }
    }

    /// Sets `change` to what puts the `old` replica back into the `residual` and takes the `new` one out.
    pub fn exchange(
        &mut self,
        residual: &Waveform,
        geometry: Geometry,
        old: Option<&Replica>,
        new: Option<&Replica>,
    ) {
        let terms: Vec<_> =
            [(old, 1.0), (new, -1.0)].into_iter().filter_map(|(it, sign)| Some((it?, sign))).collect();
        if let Some((replica, _)) = terms.first().filter(|_| self.chipper.filter().is_none()) {
            // Chips are samples here, and the timing is never steered.
            let (first, elements) =
                (replica.timing.position as i64, geometry.elements(replica.amplitudes.len()));
            self.change.clear(first, geometry.antennas, elements);
            return terms
                .iter()
                .for_each(|(replica, sign)| replica.spread(geometry, *sign, &mut self.change.samples));
        }
        self.change.clear(residual.first, residual.antennas, residual.samples.len());
        for terms in terms.chunk_by(|a, b| a.0.timing == b.0.timing) {
            let Replica { timing, amplitudes, .. } = terms[0].0;
            self.chips.clear();
            self.chips.resize(geometry.elements(amplitudes.len()), C32::ZERO);
            terms.iter().for_each(|(replica, sign)| replica.spread(geometry, *sign, &mut self.chips));
            self.shaper.add(
                &self.chips,
                *timing,
                self.change.first,
                geometry.antennas,
                &mut self.change.samples,
            );
        }
    }
}
