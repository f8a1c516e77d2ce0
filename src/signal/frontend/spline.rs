//! The matched filter in two stages: a fixed one at the tape's rate, which users can share, and a cubic
//! B-spline that reads each user's chips off that with four taps.

use crate::settings::C32;
use crate::signal::dsp::kernels::convolve;
use crate::signal::dsp::polyphase::Polyphase;

/// The spline's images stay near −48 dB while the signal's band ends within so many cycles per sample.
const WIDEST_BAND: f64 = 0.35;
/// With more samples per chip, the fixed stage costs a lone user more than the spline saves.
const MOST_SAMPLES_PER_CHIP: f64 = 3.0;
/// Fractions of a sample. Rounding to one of them leaves an error near −55 dB.
const PHASES: usize = 128;
/// The samples that the spline reads on either side.
pub(super) const REACH: usize = 2;
/// Each halves the error in the fixed stage's taps.
const ITERATIONS: usize = 24;

pub(crate) struct Spline {
    taps: Vec<f32>,
    pub(super) bank: Polyphase,
    /// The derivative of the output with respect to the sampling time, per chip.
    pub(super) slope_bank: Polyphase,
}

impl Spline {
    /// For a filter with this `response` at whole samples, up to `reach` either way, whose band ends at so many
    /// cycles per chip. Gives `None` where one stage is better.
    pub(super) fn new(
        response: impl Fn(f64) -> f64,
        reach: usize,
        band: f64,
        samples_per_chip: f64,
    ) -> Option<Self> {
        if band / samples_per_chip > WIDEST_BAND || samples_per_chip > MOST_SAMPLES_PER_CHIP {
            return None;
        }
        // (c[n − 1] + 4 c[n] + c[n + 1]) / 6 = p[n], by Jacobi's iteration
        let wanted: Vec<f64> = (1..2 * reach).map(|n| response(n as f64 - reach as f64)).collect();
        let mut taps = wanted.clone();
        for _ in 0..ITERATIONS {
            let padded = [&[0.0], &taps[..], &[0.0]].concat();
            taps = padded.windows(3).zip(&wanted).map(|(c, p)| (6.0 * p - c[0] - c[2]) / 4.0).collect();
        }
        // B(t) = ((2 − |t|)₊³ − 4 (1 − |t|)₊³) / 6
        let terms = |t: f64, power: i32| {
            (2.0 - t.abs()).max(0.0).powi(power) - 4.0 * (1.0 - t.abs()).max(0.0).powi(power)
        };
        Some(Self {
            taps: taps.into_iter().map(|tap| tap as f32).collect(),
            bank: Polyphase::new(PHASES, REACH as f64, |t| terms(t, 3) / 6.0),
            slope_bank: Polyphase::new(PHASES, REACH as f64, |t| {
                t.signum() * terms(t, 2) / 2.0 * samples_per_chip
            }),
        })
    }

    /// The samples that the fixed stage reads on either side.
    pub(super) fn margin(&self) -> usize {
        self.taps.len() / 2
    }

    /// The same for both stages.
    pub(super) fn reach(&self) -> usize {
        self.margin() + REACH
    }

    /// The fixed stage. The `samples` have its margin on either side.
    pub(super) fn prefilter(&self, samples: &[C32], out: &mut [C32]) {
        convolve(samples, &self.taps, out);
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::settings::config::FrontEndConfig;
    use crate::signal::dsp::aligned::Aligned;
    use crate::signal::dsp::kernels::{add_scaled, energy};
    use crate::signal::frontend::{Downconverter, MatchedFilter, Tape, Timing, View};

    /// Chips and slopes. A gain this small has to come before the filter, which rules the spline out.
    fn read(filter: &Arc<MatchedFilter>, view: View, directly: bool) -> [Vec<C32>; 2] {
        let (mut downconverter, mut chips, mut slopes) =
            (Downconverter::new(Some(filter.clone())), vec![C32::ZERO; 1500], vec![C32::ZERO; 1500]);
        downconverter.gain = if directly { 1e-10 } else { 1.0 };
        let timing =
            Timing { position: 140.3, step: filter.samples_per_chip * 1.001, frequency: 0.0, phase: 0.0 };
        downconverter.render(view, timing, &mut chips, Some(&mut slopes));
        [chips, slopes].map(|values| values.iter().map(|x| x / downconverter.gain).collect())
    }

    #[test]
    fn two_stages_give_the_chips_of_one_and_sharing_changes_nothing() {
        for (rate, rolloff) in [(2.0, 0.35), (2.4, 0.35), (2.048, 0.22), (3.0, 1.0)] {
            let filter =
                Arc::new(MatchedFilter::new(&FrontEndConfig { rolloff, ..FrontEndConfig::new(rate, 1.0) }));
            let mut tape = Tape::default();
            tape.extend(5000)
                .iter_mut()
                .zip(0_u64..)
                .for_each(|(x, i)| *x = C32::cis((i * i * i % 10_007) as f32));
            let (view, mut room) = (tape.view(0..5000), Aligned::default());
            let (own, direct) = (read(&filter, view, false), read(&filter, view, true));
            assert_ne!(own, direct);
            assert_eq!(read(&filter, view.with_prefilter(&filter, &mut room), false), own);
            tape.share_prefilter(&filter, Some(100));
            assert_eq!(read(&filter, tape.view(0..5000), false), own);
            // The direct slope is a difference over half a chip, and so a little flatter.
            for ((mut got, wanted), limit) in own.into_iter().zip(direct).zip([3e-4, 4e-2]) {
                add_scaled(&mut got, -C32::ONE, &wanted);
                assert!(energy(&got) < limit * energy(&wanted), "{rate}: {}", energy(&got) / energy(&wanted));
            }
        }
    }
}
