//! A user's signal as rebuilt from its estimates, and the residual from which it is subtracted.

use std::ops::Range;
use std::sync::Arc;

use super::profile::SLOT;
use crate::C32;
use crate::signal::dsp::geometry::Geometry;
use crate::signal::dsp::kernels::{add_scaled, dot, energy, scale, vectorized};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::frontend::{Chipper, MatchedFilter, Shaper, Tape, Timing, View, safe_gain};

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
    samples: Vec<C32>,
}

impl Waveform {
    /// Takes the tape's samples within `range`, at a level that is safe to square.
    pub fn load(&mut self, tape: &Tape, range: Range<i64>) {
        self.first = range.start;
        self.samples.resize((range.end - range.start) as usize, C32::ZERO);
        tape.view(range).copy(self.first, &mut self.samples);
        let gain = safe_gain(&self.samples, 1.0);
        if gain != 1.0 {
            scale(&mut self.samples, gain);
        }
    }

    /// Becomes silence over the same stretch as `other`.
    fn clear_like(&mut self, other: &Self) {
        self.first = other.first;
        self.samples.clear();
        self.samples.resize(other.samples.len(), C32::ZERO);
    }

    pub fn view(&self) -> View<'_> {
        View::new(&self.samples, self.first)
    }

    pub fn add(&mut self, other: &Self) {
        add_scaled(&mut self.samples, C32::ONE, &other.samples);
    }

    pub fn power(&self) -> f32 {
        energy(&self.samples) / self.samples.len() as f32
    }

    /// The share of either waveform that the other explains.
    pub fn likeness(&self, other: &Self) -> f32 {
        (dot(&self.samples, &other.samples) / energy(&self.samples).sqrt()).norm_sqr()
            / energy(&other.samples)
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
        self.change.clear_like(residual);
        let terms: Vec<_> =
            [(old, 1.0), (new, -1.0)].into_iter().filter_map(|(it, sign)| Some((it?, sign))).collect();
        for terms in terms.chunk_by(|a, b| a.0.timing == b.0.timing) {
            let Replica { timing, amplitudes, .. } = terms[0].0;
            self.chips.clear();
            self.chips.resize(geometry.extent(amplitudes.len()) * geometry.antennas, C32::ZERO);
            terms.iter().for_each(|(replica, sign)| replica.spread(geometry, *sign, &mut self.chips));
            self.shaper.add(&self.chips, *timing, self.change.first, &mut self.change.samples);
        }
    }
}
