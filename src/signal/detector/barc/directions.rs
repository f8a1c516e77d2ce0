//! The directions in which the filter may move, kept in step with the interference.

use crate::settings::C32;
use crate::settings::config::Recursion;
use crate::signal::detector::interface::Start;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{correlate, energy, filter, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;
use crate::signal::dsp::tone::tone;
use crate::signal::model::signature::Signature;

/// The SG step, over the largest eigenvalue. At 2 it would diverge.
const GRADIENT_STEP: f32 = 1.5;
/// Enough for that eigenvalue to within a few percent.
const POWER_ITERATIONS: usize = 6;
/// The covariance remembers this many symbols for each element, which loses a few tenths of a decibel.
/// After a still stretch, what it holds counts for only `STALE_SYMBOLS_PER_ELEMENT`.
const SYMBOLS_PER_ELEMENT: f32 = 5.0;
const STALE_SYMBOLS_PER_ELEMENT: f32 = 2.0;
const SHORTEST_MEMORY: f32 = 128.0;
/// It takes in this share of its memory's worth of symbols for each memory of the filter.
const TURNOVER: f32 = 0.8;
/// Its loading outside the code's span, over the noise, which keeps steps short where it knows little.
const LOADING: f32 = 2.0;

pub(super) struct Directions {
    /// Every direction; the branches decimate these. For RLS their outputs are white.
    pub all: Matrix,
    /// The same for the span of F = R⁻¹C, which recombines the wanted user's paths.
    pub paths: Matrix,
    running: Option<RunningCovariance>,
}

/// The covariance, followed while the channel moves.
struct RunningCovariance {
    signature: Signature,
    covariance: Hermitian,
    loaded: Hermitian,
    noise: f32,
    scratch: Vec<C32>,
    /// The symbols that the covariance counts for.
    support: f32,
    /// A block is taken in each time this reaches 1.
    credit: f32,
    unused_symbols: usize,
}

impl Directions {
    pub fn new(recursion: Recursion, start: &Start) -> Self {
        let (signature, statistics) = (start.signature, &start.fit.statistics);
        let mut all = statistics.whitener.clone();
        if recursion == Recursion::Sg {
            // One scale stands in for the whole covariance. Its strongest direction bounds a stable step.
            all.orthonormalize();
            scale(all.data_mut(), (GRADIENT_STEP / largest_eigenvalue(start.windows)).sqrt());
        }
        let running =
            statistics.covariance.as_ref().filter(|_| recursion == Recursion::Rls).map(|covariance| {
                RunningCovariance {
                    signature: signature.clone(),
                    covariance: covariance.clone(),
                    loaded: covariance.clone(),
                    noise: statistics.noise,
                    scratch: vec![C32::ZERO; covariance.size()],
                    support: statistics.support as f32,
                    credit: 0.0,
                    unused_symbols: 0,
                }
            });
        Self { paths: path_directions(&all, signature), all, running }
    }

    /// The code, the covariance and the noise's power, if the covariance is kept.
    pub fn statistics(&self) -> Option<(&Signature, &Hermitian, f32)> {
        self.running.as_ref().map(|running| (&running.signature, &running.covariance, running.noise))
    }

    /// Notes that a block was left out of the covariance.
    pub fn skip(&mut self) {
        if let Some(running) = &mut self.running {
            running.support =
                running.support.min(STALE_SYMBOLS_PER_ELEMENT * running.covariance.size() as f32);
            running.unused_symbols = usize::MAX;
        }
    }

    /// Takes a block into the covariance, and whitens it anew twice per `filter_memory`. Any less
    /// often, and interference that has grown in a once quiet direction makes the steps overshoot.
    pub fn follow(&mut self, windows: Rows, filter_memory: f32) {
        let Some(running) = &mut self.running else { return };
        let (width, count) = (windows.width(), windows.count());
        let memory = (SYMBOLS_PER_ELEMENT * width as f32).max(SHORTEST_MEMORY);
        running.unused_symbols = running.unused_symbols.saturating_add(count);
        let due = running.unused_symbols >= width.max((filter_memory / 2.0) as usize);
        // A filter that remembers longer than the covariance needs only a share of the blocks.
        running.credit += (TURNOVER * memory / filter_memory).min(1.0);
        if running.credit >= 1.0 || due {
            running.credit = (running.credit - 1.0).max(0.0);
            running.support = (running.support + count as f32).min(memory);
            running.covariance.scale(1.0 - count as f32 / running.support);
            running.covariance.add_outer(windows, running.support.recip());
        }
        if due {
            running.unused_symbols = 0;
            running.loaded.copy_from(&running.covariance);
            running.signature.load(&mut running.loaded, LOADING * running.noise);
            running.loaded.whiten_into(0.0, &mut self.all, &mut running.scratch);
            self.paths = path_directions(&self.all, &running.signature);
        }
    }
}

/// Of the windows' covariance, by power iteration.
fn largest_eigenvalue(windows: Rows) -> f32 {
    let (mut vector, mut outputs) = (vec![C32::ZERO; windows.width()], tone(1.0, windows.count()));
    for _ in 0..POWER_ITERATIONS {
        vector.fill(C32::ZERO);
        correlate(windows, &outputs, &mut vector);
        let norm = energy(&vector).sqrt();
        scale(&mut vector, norm.recip());
        filter(windows, &vector, &mut outputs);
    }
    energy(&outputs) / windows.count() as f32
}

fn path_directions(all: &Matrix, signature: &Signature) -> Matrix {
    let mut mixes = all.projected_each(signature.basis.rows());
    mixes.orthonormalize();
    all.combine_each(mixes.rows())
}
