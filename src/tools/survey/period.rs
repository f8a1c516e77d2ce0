//! The code period, from the fluctuations of the autocorrelation.
//!
//! Random data makes the autocorrelation at one period average to zero, but over any one symbol it is
//! large. So its power is averaged instead, over blocks about as long as the lags that are tried.

use rustfft::FftDirection;

use super::band::Band;
use super::stats::{peak, quantile, refine};
use crate::signal::dsp::fft::{spectrum, transformed};

/// The shortest period, in cycles of the band's width.
const SHORTEST: f64 = 4.0;
/// The signal must be this many blocks long.
const LEAST_BLOCKS: usize = 8;
/// So many blocks are averaged, or as many as make up so many samples if that is more.
const BLOCKS: usize = 256;
const BLOCKS_SAMPLES: usize = 1 << 18;
/// By how many standard deviations the peaks at one, two and three periods must stand out, as echoes do not.
const THRESHOLD: f32 = 6.0;
/// The peaks at a fraction of a lag must have this share of its own height.
const FRACTION_SHARE: f32 = 0.35;
/// A Gaussian's quantile at one standard deviation. Whole chips are the lags above it if the pulses are sharp.
const ONE_DEVIATION: f32 = 0.84;
/// How far a period that is found may be from the true one, in samples.
const LAG_ERROR: f64 = 0.4;

struct Candidate {
    lag: f64,
    deviations: f32,
    /// By how many standard deviations each lag stands out.
    scores: Vec<f32>,
}

/// In the band's samples.
#[derive(Clone, Copy)]
pub(super) struct Period {
    pub samples: f64,
    /// Of the autocorrelation's peak, at half its power.
    pub peak_width: f64,
}

pub(super) fn find(band: &Band) -> Option<Period> {
    let first = ((2.0 * SHORTEST / band.width()) as usize).next_power_of_two();
    let blocks = std::iter::successors(Some(first), |block| Some(2 * block));
    let blocks = blocks.take_while(|block| LEAST_BLOCKS * block <= band.samples.len());
    let candidates: Vec<_> =
        blocks.map(|block| best(band, block)).filter(|it| it.deviations > THRESHOLD).collect();
    // The strongest may be a multiple of the period, and a weaker one an echo or another user.
    let strongest = candidates.iter().max_by(|a, b| a.deviations.total_cmp(&b.deviations))?.lag;
    let parts = |candidate: &Candidate| (strongest / candidate.lag).round();
    let shortest = candidates.iter().find(|it| (strongest / parts(it) - it.lag).abs() < LAG_ERROR)?;
    let samples = strongest / parts(shortest) / shortest.periods(SHORTEST / band.width()) as f64;
    Some(Period { samples, peak_width: shortest.peak_width() })
}

impl Candidate {
    fn peak_width(&self) -> f64 {
        let top = peak(&self.scores, self.lag as usize..self.lag as usize + 2);
        let half = self.scores[top] / 2.0;
        let reach = |side: &mut dyn Iterator<Item = &f32>| {
            let mut inner = self.scores[top];
            let mut crossings = side.map(|&outer| (std::mem::replace(&mut inner, outer), outer)).enumerate();
            let crossing = crossings.find(|(_, (_, outer))| *outer < half);
            crossing.map_or(f64::INFINITY, |(at, (inner, outer))| {
                at as f64 + f64::from((inner - half) / (inner - outer))
            })
        };
        reach(&mut self.scores[..top].iter().rev()) + reach(&mut self.scores[top + 1..].iter())
    }

    /// How many periods the lag holds. A longer block gains more, so a multiple may show where the period did not.
    fn periods(&self, shortest: f64) -> usize {
        let stands_out = |lag: f64| {
            let at = peak(&self.scores, lag as usize..lag as usize + 2);
            self.scores[at] > FRACTION_SHARE * self.deviations
        };
        let divides = |&count: &usize| (1..count).all(|at| stands_out(self.lag * at as f64 / count as f64));
        (2..=(self.lag / shortest) as usize).rev().find(divides).unwrap_or(1)
    }
}

/// The likeliest period from half a block to a whole one.
fn best(band: &Band, block: usize) -> Candidate {
    let (samples, window) = (&band.samples, 4 * block);
    let count = ((samples.len() - window) / block + 1).min(BLOCKS.max(BLOCKS_SAMPLES / block));
    // ρ(τ) = Σ over blocks of |Σₙ x[n + τ] x*[n]|²
    let mut powers = vec![0.0; 3 * (block + 3)];
    for start in (0..count).map(|at| at * (samples.len() - window) / (count - 1)) {
        let [long, short] = [window, block].map(|length| spectrum(&samples[start..][..length], window));
        let lags = transformed(
            long.iter().zip(short).map(|(long, short)| long * short.conj() / window as f32),
            window,
            FftDirection::Inverse,
        );
        powers.iter_mut().zip(lags).for_each(|(power, lag)| *power += lag.norm_sqr());
    }
    let floor = quantile(&powers[block / 2..], 0.5);
    let deviation =
        (quantile(&powers[block / 2..], ONE_DEVIATION) - floor).max(floor / (count as f32).sqrt());
    let once = peak(&powers, block / 2..block + 2);
    let twice = peak(&powers, 2 * once - 2..2 * once + 3);
    let thrice = peak(&powers, once + twice - 2..once + twice + 3);
    let scores: Vec<_> = powers.iter().map(|power| (power - floor) / deviation).collect();
    Candidate {
        lag: refine(&powers, twice) / 2.0,
        deviations: scores[once].min(scores[twice]).min(scores[thrice]),
        scores,
    }
}
