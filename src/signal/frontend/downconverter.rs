//! One user's chips, read off the tape.

use std::sync::Arc;

use super::mixer::Mixer;
use super::pulse::MatchedFilter;
use super::tape::View;
use crate::settings::C32;
use crate::signal::dsp::kernels::{resample, scale, scale_into};
use crate::signal::dsp::polyphase::{Polyphase, fixed};

/// Chips filtered in one go, which keeps their samples in the cache.
const PIECE: usize = 1152;
/// A carrier under this many cycles per chip is taken out after the filter, where there are fewer samples.
/// The filter's being off centre then leaves an error near −40 dB. An extreme gain has to come first.
const SMALL_OFFSET: f64 = 0.005;
const MILD_GAINS: std::ops::Range<f32> = 1e-9..1e9;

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

    /// Whether the carrier may be mixed with the chips instead of the samples.
    pub(super) fn has_small_offset(self) -> bool {
        (self.frequency * self.step).abs() < SMALL_OFFSET
    }

    /// With chips longer by this share.
    pub fn stretched(self, share: f64) -> Self {
        Self { step: self.step * (1.0 + share), ..self }
    }
}

/// Mixes, filters and resamples; or, without a filter, hands the tape's samples on as chips.
pub(crate) struct Downconverter {
    filter: Option<Arc<MatchedFilter>>,
    /// Keeps extreme inputs within an f32's range when squared, and undoes steps in the radio's gain.
    pub gain: f32,
    mixer: Mixer,
    mixed: Vec<C32>,
    prefiltered: Vec<C32>,
    /// One antenna's chips, before they are interleaved.
    plane: Vec<C32>,
}

impl Downconverter {
    pub fn new(filter: Option<Arc<MatchedFilter>>) -> Self {
        Self {
            filter,
            gain: 1.0,
            mixer: Mixer::new(0.0),
            mixed: Vec::new(),
            prefiltered: Vec::new(),
            plane: Vec::new(),
        }
    }

    pub fn filter(&self) -> Option<&MatchedFilter> {
        self.filter.as_deref()
    }

    /// Whether the tape's samples are the chips already.
    pub fn is_transparent(&self) -> bool {
        self.filter.is_none() && self.gain == 1.0
    }

    /// Whether the carrier is taken out after the filter, so that the filter's input is the same for all users.
    pub fn mixes_chips(&self, timing: Timing) -> bool {
        self.filter.is_some() && timing.has_small_offset() && MILD_GAINS.contains(&self.gain)
    }

    /// `count` chips: in place on the tape if possible, otherwise in `buffer`.
    pub fn chips<'a>(
        &mut self,
        view: View<'a>,
        timing: Timing,
        count: usize,
        buffer: &'a mut Vec<C32>,
    ) -> &'a [C32] {
        if let Some(chips) = view.get(timing.position as i64, count).filter(|_| self.is_transparent()) {
            return chips;
        }
        buffer.resize(count * view.antennas(), C32::ZERO);
        self.render(view, timing, buffer, None);
        buffer
    }

    /// Writes chips, with the antennas interleaved, and, with a filter, their derivatives with respect to time.
    pub fn render(&mut self, view: View, timing: Timing, chips: &mut [C32], mut slopes: Option<&mut [C32]>) {
        let Some(filter) = &self.filter else {
            if let Some(samples) = view.get(timing.position as i64, chips.len() / view.antennas()) {
                return scale_into(samples, self.gain, chips);
            }
            view.copy(timing.position as i64, chips);
            return scale(chips, self.gain);
        };
        let mixes_chips = self.mixes_chips(timing);
        // The nominal step keeps the mixer's table while the clock is steered. Bursts are read twice per chip.
        let nominal_step = filter.samples_per_chip / (filter.samples_per_chip / timing.step).round();
        let frequency = timing.frequency * if mixes_chips { nominal_step } else { 1.0 };
        let spline = filter.spline(view.antennas()).filter(|_| mixes_chips);
        let (bank, slope_bank) =
            spline.map_or((&filter.bank, &filter.slope_bank), |it| (&it.bank, &it.slope_bank));
        if self.mixer.frequency() != frequency {
            self.mixer = Mixer::new(frequency);
        }
        let antennas = view.antennas();
        for (index, chips) in chips.chunks_mut(PIECE * antennas).enumerate() {
            let (at, length) = (timing.after((index * PIECE) as f64), chips.len());
            let whole = at.position.floor();
            let (start, step) = (fixed(at.position - whole), fixed(at.step));
            let first = whole as i64 + 1 - bank.reach() as i64;
            let count = ((start + step * (length / antennas) as u64) >> 32) as usize + 2 * bank.reach();
            let view =
                spline.map_or(view, |spline| view.prefiltered(spline, first, count, &mut self.prefiltered));
            for antenna in 0..antennas {
                let samples =
                    view.get(first, count).filter(|_| mixes_chips && antennas == 1).unwrap_or_else(|| {
                        self.mixed.resize(count, C32::ZERO);
                        view.copy_antenna(antenna, first, &mut self.mixed);
                        if !mixes_chips {
                            let phase = at.phase + (first as f64 - at.position) * at.frequency;
                            self.mixer.mix(phase, self.gain, &mut self.mixed);
                        }
                        &self.mixed
                    });
                let mut write = |bank: &Polyphase, out: &mut [C32]| {
                    self.plane.resize(if antennas == 1 { 0 } else { length / antennas }, C32::ZERO);
                    let plane = if antennas == 1 { &mut *out } else { &mut self.plane };
                    resample(samples, bank, start, step, plane);
                    if mixes_chips {
                        self.mixer.mix(at.phase, self.gain, plane);
                    }
                    out.chunks_exact_mut(antennas)
                        .zip(&self.plane)
                        .for_each(|(chip, &value)| chip[antenna] = value);
                };
                write(bank, chips);
                if let Some(slopes) = &mut slopes {
                    write(slope_bank, &mut slopes[index * PIECE * antennas..][..length]);
                }
            }
        }
    }
}
