//! One user's chips, read off the tape.

use std::sync::Arc;

use super::{MatchedFilter, Mixer, View};
use crate::C32;
use crate::signal::dsp::kernels::{resample, scale};

/// Chips filtered in one go, which keeps their samples in the cache.
const PIECE: usize = 1152;

/// Where a user's chips lie on the tape, and on what carrier.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Timing {
    /// The tape position of the next window's first chip.
    pub position: f64,
    /// Tape samples per chip.
    pub step: f64,
    /// The carrier in cycles per tape sample.
    pub frequency: f64,
    /// The carrier's phase at `position`, in cycles.
    pub phase: f64,
}

impl Timing {
    /// The same signal, `chips` later.
    pub fn after(self, chips: f64) -> Self {
        let samples = chips * self.step;
        let phase =
            if self.frequency == 0.0 { self.phase } else { (self.phase + samples * self.frequency).fract() };
        Self { position: self.position + samples, phase, ..self }
    }

    /// With `cycles` per chip more carrier taken out.
    pub fn retuned(self, cycles: f64) -> Self {
        Self { frequency: self.frequency + cycles / self.step, ..self }
    }

    /// With chips longer by this share.
    pub fn stretched(self, share: f64) -> Self {
        Self { step: self.step * (1.0 + share), ..self }
    }
}

/// Mixes, filters and resamples; or, without a filter, hands the tape's samples on as chips.
pub(crate) struct Chipper {
    filter: Option<Arc<MatchedFilter>>,
    /// A power of two that keeps extreme inputs within an f32's range when squared.
    pub gain: f32,
    mixer: Mixer,
    mixed: Vec<C32>,
}

impl Chipper {
    pub fn new(filter: Option<Arc<MatchedFilter>>) -> Self {
        Self { filter, gain: 1.0, mixer: Mixer::new(0.0), mixed: Vec::new() }
    }

    pub fn filter(&self) -> Option<&MatchedFilter> {
        self.filter.as_deref()
    }

    /// `count` chips, if the tape's samples are those chips already.
    pub fn in_place<'a>(&self, view: View<'a>, timing: Timing, count: usize) -> Option<&'a [C32]> {
        view.get(timing.position as i64, count).filter(|_| self.filter.is_none() && self.gain == 1.0)
    }

    /// `count` chips: in place on the tape if possible, otherwise in `buffer`.
    pub fn chips<'a>(
        &mut self,
        view: View<'a>,
        timing: Timing,
        count: usize,
        buffer: &'a mut Vec<C32>,
    ) -> &'a [C32] {
        if let Some(chips) = self.in_place(view, timing, count) {
            return chips;
        }
        buffer.resize(count, C32::ZERO);
        self.render(view, timing, buffer, None);
        buffer
    }

    /// Writes chips and, with a filter, their derivatives with respect to time.
    pub fn render(&mut self, view: View, timing: Timing, chips: &mut [C32], mut slopes: Option<&mut [C32]>) {
        let Some(filter) = &self.filter else {
            view.copy(timing.position as i64, chips);
            return scale(chips, self.gain);
        };
        if self.mixer.frequency() != timing.frequency {
            self.mixer = Mixer::new(timing.frequency);
        }
        let fixed = |samples: f64| (samples * (1u64 << 32) as f64) as u64;
        for (index, chips) in chips.chunks_mut(PIECE).enumerate() {
            let at = timing.after((index * PIECE) as f64);
            let whole = at.position.floor();
            let (start, step) = (fixed(at.position - whole), fixed(at.step));
            let first = whole as i64 + 1 - filter.reach() as i64;
            let count = ((start + step * chips.len() as u64) >> 32) as usize + 2 * filter.reach();
            self.mixed.resize(count, C32::ZERO);
            match view.get(first, count) {
                Some(samples) => self.mixed.copy_from_slice(samples),
                None => view.copy(first, &mut self.mixed),
            }
            self.mixer.mix(
                at.phase + (first as f64 - at.position) * at.frequency,
                self.gain,
                &mut self.mixed,
            );
            resample(&self.mixed, filter.bank.rows(), start, step, chips);
            if let Some(slopes) = &mut slopes {
                let slopes = &mut slopes[index * PIECE..][..chips.len()];
                resample(&self.mixed, filter.slope_bank.rows(), start, step, slopes);
            }
        }
    }
}
