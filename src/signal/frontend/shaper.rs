//! The chipper's adjoint: from one user's chips back to the samples that they leave on the tape.

use super::chipper::Timing;
use super::mixer::Mixer;
use super::planes::pick;
use super::pulse::{MatchedFilter, pulse};
use super::tape::View;
use crate::C32;
use crate::signal::dsp::kernels::{RESAMPLING_SLACK, resample};
use crate::signal::dsp::polyphase::{Polyphase, fixed};

/// Fractions of a chip. Rounding to one of them leaves an error near −53 dB.
const PHASES: usize = 256;
/// Samples shaped in one go, which keeps them in the cache.
const PIECE: usize = 1024;

/// Pulse-shapes chips and puts them on their carrier, so that the chipper reads them back unchanged.
pub(crate) struct Shaper {
    bank: Polyphase,
}

impl Shaper {
    pub fn new(filter: &MatchedFilter) -> Self {
        let reach = (filter.bank.reach() as f64 / filter.samples_per_chip).floor().max(1.0);
        Self {
            bank: Polyphase::new(PHASES, reach, |chips| {
                pulse(&filter.config, filter.samples_per_chip, chips)
            }),
        }
    }

    /// x(t) = e^(2πj φ(t)) Σ c[n] p(t − t[n]), where `samples` start at the position `first`. They and the
    /// chips have so many `antennas` interleaved.
    pub fn write(&self, chips: &[C32], timing: Timing, first: i64, antennas: usize, samples: &mut [C32]) {
        let (bank, reach, mixes_chips) = (&self.bank, self.bank.reach(), timing.has_small_offset());
        let mixer = Mixer::new(-timing.frequency * if mixes_chips { timing.step } else { 1.0 });
        let (mut near, mut plane, mut shaped) = (Vec::new(), Vec::new(), [C32::ZERO; PIECE]);
        for (index, samples) in samples.chunks_mut(PIECE * antennas).enumerate() {
            let shaped = &mut shaped[..samples.len() / antennas];
            let offset = (first + (index * PIECE) as i64) as f64 - timing.position;
            let whole = (offset / timing.step).floor();
            let (start, step) = (fixed(offset / timing.step - whole), fixed(timing.step.recip()));
            let count = ((start + step * shaped.len() as u64) >> 32) as usize + 2 * reach + RESAMPLING_SLACK;
            let earliest = whole + 1.0 - reach as f64;
            near.resize(count * antennas, C32::ZERO);
            View::interleaved(chips, 0, antennas).copy(earliest as i64, &mut near);
            let shape = |chips: &mut [C32], shaped: &mut [C32]| {
                if mixes_chips {
                    mixer.mix(-timing.after(earliest).phase, 1.0, chips);
                }
                resample(chips, bank, start, step, shaped);
                if !mixes_chips {
                    mixer.mix(-(timing.phase + offset * timing.frequency), 1.0, shaped);
                }
            };
            if antennas == 1 {
                shape(&mut near, samples);
                continue;
            }
            for antenna in 0..antennas {
                plane.resize(count, C32::ZERO);
                pick(&near, antennas, antenna, &mut plane);
                shape(&mut plane, shaped);
                samples.chunks_exact_mut(antennas).zip(&*shaped).for_each(|(sample, x)| sample[antenna] = *x);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::FrontEndConfig;
    use crate::signal::dsp::kernels::{add_scaled, energy};
    use crate::signal::frontend::Chipper;

    #[test]
    fn the_chipper_reads_back_what_was_shaped() {
        let chips: Vec<C32> = (0..3000_u32).map(|i| C32::cis((i * i % 1009) as f32)).collect();
        for (rate, rolloff, antennas, frequency) in
            [(2.4, 0.35, 1, 0.013), (2.4, 0.35, 2, -0.0015), (2.0, 0.2, 3, 0.013), (7.3, 1.0, 1, 0.013)]
        {
            let config = FrontEndConfig { rolloff, ..FrontEndConfig::new(rate, 1.0) };
            let timing = Timing { position: 140.3, step: rate * 1.0001, frequency, phase: 0.4 };
            let mut samples = vec![C32::ZERO; (3100.0 * rate) as usize * antennas];
            let filter = MatchedFilter::new(&config);
            Shaper::new(&filter).write(&chips, timing, 50, antennas, &mut samples);
            let mut read = vec![C32::ZERO; chips.len()];
            let mut chipper = Chipper::new(Some(Arc::new(filter)));
            chipper.render(View::interleaved(&samples, 50, antennas), timing, &mut read, None);
            add_scaled(&mut read, -C32::ONE, &chips);
            assert!(energy(&read) < 1e-3 * energy(&chips), "{rate} samples per chip: {}", energy(&read));
        }
    }
}
