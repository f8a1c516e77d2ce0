//! The front end's shared part: DC removal, the shift from IF, and decimation of very high rates.

use super::mixer::Mixer;
use crate::settings::C32;
use crate::settings::config::FrontEndConfig;
use crate::signal::dsp::kernels::{correlate, vectorized};
use crate::signal::dsp::rows::Rows;

/// Samples are conditioned in frames at fixed positions, so the result does not depend on chunking.
pub(super) const FRAME: usize = 256;
/// Above this, halving the rate first is cheaper than a longer matched filter.
const MOST_SAMPLES_PER_CHIP: f64 = 8.0;
/// A half-band low-pass's taps at distances 1, 3, 5 and 7 from its centre tap of ½: a sinc under a
/// Kaiser window (β = 5).
const HALF_BAND: [f32; 4] = [0.307_497, -0.076_748, 0.024_309, -0.005_172];
const HALF_BAND_REACH: usize = 7;
/// It is flat to this share of its output's rate, either way.
const PASSBAND: f64 = 0.3;
/// The DC estimate averages over at least this many symbols and frames.
const DC_SYMBOLS: f64 = 64.0;
const DC_FRAMES: f64 = 256.0;

/// The input samples per sample on the tape, a power of two.
pub(crate) fn decimation(config: &FrontEndConfig) -> usize {
    let wanted = ((config.samples_per_chip() / MOST_SAMPLES_PER_CHIP).ceil() as usize).next_power_of_two();
    let allowed =
        (config.sample_rate_hz * PASSBAND / (config.widest_offset_hz + config.chip_rate_hz)) as usize;
    wanted.min(1 << allowed.max(1).ilog2())
}

pub(super) struct Conditioner {
    dc: Option<DcTracker>,
    mixer: Option<Mixer>,
    /// The IF carrier's phase at the frame's start, in cycles.
    phase: f64,
    /// The samples waiting at each halving.
    stages: Vec<Vec<C32>>,
}

impl Conditioner {
    /// The DC estimate averages over many periods of the longest code, so that it spares the signal.
    pub fn new(config: &FrontEndConfig, longest_code: usize) -> Self {
        let memory = (DC_SYMBOLS * longest_code as f64 * config.samples_per_chip() / FRAME as f64)
            .max(DC_FRAMES) as f32;
        let shift = config.center_frequency_hz / config.sample_rate_hz;
        Self {
            dc: config.remove_dc.then_some(DcTracker { mean: C32::ZERO, frames: 0.0, memory }),
            mixer: (shift != 0.0).then(|| Mixer::new(shift)),
            phase: 0.0,
            stages: vec![vec![C32::ZERO; HALF_BAND_REACH]; decimation(config).ilog2() as usize],
        }
    }

    /// The input that comes out as zero.
    pub fn silence(&self) -> C32 {
        self.dc.as_ref().map_or(C32::ZERO, |dc| dc.mean)
    }

    /// Conditions whole frames in place; a partial one only at the end of the stream. Says how many
    /// samples that leaves, at the front.
    pub fn condition(&mut self, samples: &mut [C32]) -> usize {
        for frame in samples.chunks_mut(FRAME) {
            if let Some(dc) = &mut self.dc {
                dc.remove(frame);
            }
            if let Some(mixer) = &self.mixer {
                mixer.mix(self.phase, 1.0, frame);
                self.phase = (self.phase + mixer.frequency() * FRAME as f64).fract();
            }
        }
        let mut count = samples.len();
        for waiting in &mut self.stages {
            waiting.extend_from_slice(&samples[..count]);
            count = halve(waiting, samples);
        }
        count
    }
}

/// Low-pass filters and keeps every other sample, without delay.
fn halve(waiting: &mut Vec<C32>, out: &mut [C32]) -> usize {
    const CENTRE: usize = HALF_BAND_REACH;
    let windows = waiting.windows(2 * CENTRE + 1).step_by(2);
    let count = windows.len();
    for (out, x) in out.iter_mut().zip(windows) {
        let sides = HALF_BAND
            .iter()
            .enumerate()
            .map(|(k, tap)| (x[CENTRE - 1 - 2 * k] + x[CENTRE + 1 + 2 * k]) * tap);
        *out = x[CENTRE] * 0.5 + sides.sum::<C32>();
    }
    waiting.drain(..2 * count);
    count
}

struct DcTracker {
    mean: C32,
    /// The frames in the mean, up to `memory`.
    frames: f32,
    memory: f32,
}

impl DcTracker {
    fn remove(&mut self, frame: &mut [C32]) {
        if frame.len() == FRAME && frame.iter().any(|x| *x != self.mean) {
            const WIDTH: usize = 16;
            let mut sums = [C32::ZERO; WIDTH];
            let shares = [C32::from(1.0 / FRAME as f32); FRAME / WIDTH];
            correlate(Rows::new(frame, WIDTH, WIDTH, FRAME / WIDTH), &shares, &mut sums);
            // A mean far above every sample is left over from a spike or a much louder signal.
            let floor = 1e-2 * self.mean.l1_norm();
            let stale = !frame.iter().any(|x| x.l1_norm() > floor);
            self.frames = if stale { 1.0 } else { (self.frames + 1.0).min(self.memory) };
            self.mean = self.mean * (1.0 - self.frames.recip()) + sums.iter().sum::<C32>() / self.frames;
        }
        let mean = self.mean;
        vectorized(
            #[inline(always)]
            || frame.iter_mut().for_each(|x| *x -= mean),
        );
    }
}
