//! The downconverter's adjoint: from users' chips back to the samples that they leave on the tape.

use std::sync::Arc;

use super::downconverter::Timing;
use super::mixer::Mixer;
use super::pulse::{MatchedFilter, pulse};
use super::spline::{self, Spline};
use super::tape::View;
use crate::settings::C32;
use crate::signal::dsp::aligned::Aligned;
use crate::signal::dsp::kernels::{RESAMPLING_SLACK, add_scaled, resample, scatter};
use crate::signal::dsp::polyphase::{Polyphase, fixed};

/// Fractions of a chip. Rounding to one of them leaves an error near −53 dB.
const PHASES: usize = 256;

/// One user's chips, with the antennas interleaved, and where they lie.
pub(crate) struct ChipTrain {
    pub timing: Timing,
    pub chips: Aligned,
}

impl ChipTrain {
    /// For a tape whose samples are chips.
    pub fn as_samples(&self, antennas: usize) -> View<'_> {
        View::interleaved(&self.chips, self.timing.position as i64, antennas)
    }

    /// The chips' carrier, for a train with a small offset.
    fn chip_mixer(&self) -> Mixer {
        Mixer::new(-self.timing.frequency * self.timing.step)
    }
}

/// Pulse-shapes chips and puts them on their carrier, so that the downconverter reads them back unchanged.
pub(crate) struct Shaper {
    filter: Arc<MatchedFilter>,
    bank: Polyphase,
}

impl Shaper {
    pub fn new(filter: Arc<MatchedFilter>) -> Self {
        let reach = (filter.bank.reach() as f64 / filter.samples_per_chip).floor().max(1.0);
        let bank =
            Polyphase::new(PHASES, reach, |chips| pulse(&filter.config, filter.samples_per_chip, chips));
        Self { filter, bank }
    }

    /// x(t) += e^(2πj φ(t)) Σ c[n] p(t − t[n]) for each train, where `samples` start at the position `first` and
    /// have so many `antennas` interleaved. They should be few enough to stay in the cache.
    pub fn add(&self, trains: &[&ChipTrain], first: i64, antennas: usize, samples: &mut [C32]) {
        let spline = self.filter.spline(antennas);
        let (staged, direct): (Vec<&ChipTrain>, Vec<&ChipTrain>) =
            trains.iter().partition(|train| spline.is_some() && train.timing.has_small_offset());
        if let Some(spline) = spline.filter(|_| !staged.is_empty()) {
            self.add_in_stages(spline, &staged, first, samples);
        }
        direct.iter().for_each(|train| self.add_directly(train, first, antennas, samples));
    }

    /// Each train goes through the spline, and their sum through the fixed stage.
    fn add_in_stages(&self, spline: &Spline, trains: &[&ChipTrain], first: i64, samples: &mut [C32]) {
        // The sum is wider than the fixed stage needs, by all that one chip touches.
        let (needed, border) = (samples.len() + 2 * spline.margin(), 2 * spline::REACH);
        let (mut sum, mut room) = (vec![C32::ZERO; needed + 2 * border], Vec::with_capacity(samples.len()));
        for train in trains {
            // A position in the sum names the first sample that a chip touches.
            let (timing, before) = (train.timing, spline.margin() + border + 1 - spline::REACH);
            let origin = timing.position - (first - before as i64) as f64;
            let chip_at = |position: usize| {
                (((position as f64 - origin) / timing.step).ceil() as usize).min(train.chips.len())
            };
            let (earliest, end) = (chip_at(1), chip_at(needed + border));
            room.clear();
            room.extend_from_slice(&train.chips[earliest..end]);
            let gain = self.filter.samples_per_chip as f32;
            train.chip_mixer().mix(-timing.after(earliest as f64).phase, gain, &mut room);
            let start = fixed(origin + earliest as f64 * timing.step);
            scatter(&room, &spline.bank, start, fixed(timing.step), &mut sum);
        }
        room.resize(samples.len(), C32::ZERO);
        spline.prefilter(&sum[border..][..needed], &mut room);
        add_scaled(samples, C32::ONE, &room);
    }

    fn add_directly(&self, train: &ChipTrain, first: i64, antennas: usize, samples: &mut [C32]) {
        let (timing, reach, length) = (train.timing, self.bank.reach(), samples.len() / antennas);
        let mixes_chips = timing.has_small_offset();
        let mixer = if mixes_chips { train.chip_mixer() } else { Mixer::new(-timing.frequency) };
        let offset = first as f64 - timing.position;
        let whole = (offset / timing.step).floor();
        let (start, step) = (fixed(offset / timing.step - whole), fixed(timing.step.recip()));
        let count = ((start + step * length as u64) >> 32) as usize + 2 * reach + RESAMPLING_SLACK;
        let earliest = whole + 1.0 - reach as f64;
        let (mut chips, mut shaped) = (vec![C32::ZERO; count], vec![C32::ZERO; length]);
        for antenna in 0..antennas {
            View::interleaved(&train.chips, 0, antennas).copy_antenna(antenna, earliest as i64, &mut chips);
            if mixes_chips {
                mixer.mix(-timing.after(earliest).phase, 1.0, &mut chips);
            }
            resample(&chips, &self.bank, start, step, &mut shaped);
            if !mixes_chips {
                mixer.mix(-(timing.phase + offset * timing.frequency), 1.0, &mut shaped);
            }
            if antennas == 1 {
                return add_scaled(samples, C32::ONE, &shaped);
            }
            samples.chunks_exact_mut(antennas).zip(&shaped).for_each(|(sample, x)| sample[antenna] += x);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::config::FrontEndConfig;
    use crate::signal::dsp::kernels::energy;
    use crate::signal::frontend::Downconverter;

    fn train(position: f64, rate: f64, frequency: f64) -> ChipTrain {
        let chips: Vec<C32> = (0..3000_u32).map(|i| C32::cis((i * i % 1009) as f32)).collect();
        ChipTrain {
            timing: Timing { position, step: rate * 1.0001, frequency, phase: 0.4 },
            chips: chips[..].into(),
        }
    }

    fn filter(rate: f64, rolloff: f64) -> Arc<MatchedFilter> {
        Arc::new(MatchedFilter::new(&FrontEndConfig { rolloff, ..FrontEndConfig::new(rate, 1.0) }))
    }

    #[test]
    fn the_chipper_reads_back_what_was_shaped() {
        for (rate, rolloff, antennas, frequency) in [
            (2.4, 0.35, 1, 0.013),
            (2.4, 0.35, 1, 0.0015),
            (2.4, 0.35, 2, -0.0015),
            (2.0, 0.2, 3, 0.013),
            (7.3, 1.0, 1, 0.013),
        ] {
            let (train, filter) = (train(140.3, rate, frequency), filter(rate, rolloff));
            let mut samples = vec![C32::ZERO; (3100.0 * rate) as usize * antennas];
            Shaper::new(filter.clone()).add(&[&train], 50, antennas, &mut samples);
            let (mut read, view) = (vec![C32::ZERO; 3000], View::interleaved(&samples, 50, antennas));
            Downconverter::new(Some(filter)).render(view, train.timing, &mut read, None);
            add_scaled(&mut read, -C32::ONE, &train.chips);
            assert!(
                energy(&read) < 1e-3 * energy(&train.chips),
                "{rate} samples per chip: {}",
                energy(&read)
            );
        }
    }

    #[test]
    fn two_stages_in_pieces_give_what_one_does_at_once() {
        for (rate, rolloff) in [(2.4, 0.35), (2.0, 0.35), (1.8, 0.2), (3.0, 1.0)] {
            let trains = [train(140.3, rate, 0.001), train(-700.9, rate, -0.0005), train(9000.0, rate, 0.0)];
            let (shaper, length) = (Shaper::new(filter(rate, rolloff)), (3100.0 * rate) as usize);
            assert!(shaper.filter.spline(1).is_some());
            let [mut pieces, mut whole, mut direct] = [(); 3].map(|()| vec![C32::ZERO; length]);
            for (first, piece) in (50..).step_by(37).zip(pieces.chunks_mut(37)) {
                shaper.add(&trains.each_ref(), first, 1, piece);
            }
            trains.iter().for_each(|train| shaper.add_directly(train, 50, 1, &mut direct));
            shaper.add(&trains.each_ref(), 50, 1, &mut whole);
            let [cut, staged] = [pieces, direct].map(|mut other| {
                add_scaled(&mut other, -C32::ONE, &whole);
                energy(&other) / energy(&whole)
            });
            // The two ways drop the pulse's tails at different places, and those hold about 3·10⁻⁴ of its energy.
            assert!(cut < 1e-7 && staged < 3e-4, "{rate} samples per chip: {cut}, {staged}");
        }
    }
}
