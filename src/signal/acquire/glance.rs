//! A quick look at the whole buffer, which spares the search where the user surely is not.
//!
//! The search for a short code is dear because it sees through interference. In white input there is
//! nothing to see through: the matched filter is the best, and a user who can lock stands far out of it.

use std::sync::Arc;

use super::buffer::{Buffer, modulated};
use super::clock::MAX_ERROR;
use super::power_map::PowerMap;
use crate::signal::dsp::correlator::carriers;
use crate::signal::dsp::kernels::{dot, energy, scale};
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::Timing;

/// The most that the carriers lie apart, in cycles per symbol. Half of this off, a code loses 0.9 dB.
const SPACING: f64 = 0.5;
/// The nats asked beyond what the number of cells calls for: noise passes about once in a thousand. With
/// ample symbols a user has dozens to spare, so twenty times fewer are let through.
const MARGINS: (f32, f32) = (2.5, 5.5);
/// With fewer symbols a user at the edge of lock may not stand out, and the search is cheap anyway.
pub(super) const FEWEST_SYMBOLS: usize = 128;
/// From this many on it stands out even half a chip off, so one sampling phase will do.
const AMPLE_SYMBOLS: usize = 448;
/// Input is white while its eigenvalues' variance is under this share of their squared mean, plus
/// `WHITE_MARGIN` standard errors. Nulling could then gain about a decibel. A radio's own filters
/// give noise half that spread.
const WHITE_SPREAD: f32 = 0.3;
const WHITE_MARGIN: f32 = 3.5;
/// Each period is compared with this many after it.
const LAGS: usize = 2;

/// The sampling phases of a glance through the front end.
pub(super) fn phases(symbols: usize) -> usize {
    if symbols < AMPLE_SYMBOLS { 2 } else { 1 }
}

impl Buffer<'_> {
    /// Whether the input is white, and the code matches it nowhere within `reach` cycles per symbol of `timing`.
    pub(super) fn is_surely_absent(&mut self, timing: Timing, reach: f64) -> bool {
        if self.symbols < FEWEST_SYMBOLS {
            return false;
        }
        let Some(map) = self.commons.glances.get(self.sight(timing), || self.glance(timing)) else {
            return false;
        };
        let chips = self.geometry.chips;
        let delays = if self.user.acquire { chips } else { self.geometry.paths.min(chips) };
        let (mut carriers, mut powers) = (carriers(reach, SPACING), map.powers());
        let threshold =
            (carriers.len() as f32).ln() + if self.symbols < AMPLE_SYMBOLS { MARGINS.0 } else { MARGINS.1 };
        carriers.all(|carrier| {
            self.checkpoint.is_cancelled()
                || powers.surprise(&modulated(self.code(), carrier), delays, self.geometry.paths) < threshold
        })
    }

    /// The spectra of the buffer, if it is white.
    fn glance(&mut self, timing: Timing) -> Option<Arc<PowerMap>> {
        let (length, antennas, periods) = (self.geometry.chips, self.geometry.antennas, self.symbols + 1);
        let per_chip = if self.is_filtered() { phases(self.symbols) } else { 1 };
        let slack = if self.is_filtered() { MAX_ERROR } else { 0.0 };
        let streams = self.streams(timing, self.symbols, per_chip, |chips| {
            // Every period gets the same power, so that a loud stretch hides nothing.
            for period in chips.chunks_exact_mut(length * antennas) {
                let gain = Some(energy(period).sqrt().recip()).filter(|gain| gain.is_normal()).unwrap_or(0.0);
                scale(period, gain);
            }
            is_white(Rows::new(chips, length * antennas, length * antennas, periods))
        })?;
        Some(Arc::new(PowerMap::new(&streams, antennas, length, 0..self.symbols, slack)))
    }
}

/// Whether the covariance of these vectors is too near a multiple of I for any filter to gain from it.
pub(super) fn is_white(vectors: Rows) -> bool {
    let energies: Vec<f32> = vectors.iter().map(energy).collect();
    let pairs = (1..=LAGS).flat_map(|lag| (lag..vectors.count()).map(move |i| (i - lag, i)));
    // 1 + var(λ) / mean(λ)² = M tr(R²) / tr(R)² = M mean |r[i]ᴴ r[j]|² / (‖r[i]‖² ‖r[j]‖²), for i ≠ j
    let likenesses =
        pairs.map(|(i, j)| dot(vectors.row(i), vectors.row(j)).norm_sqr() / energies[i] / energies[j]);
    let likenesses = likenesses.filter(|likeness| !likeness.is_nan());
    let (sum, count) =
        likenesses.fold((0.0, 0.0_f32), |(sum, count), likeness| (sum + likeness, count + 1.0));
    vectors.width() as f32 * sum / count - 1.0 < WHITE_SPREAD + WHITE_MARGIN / count.sqrt()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::C32;
    use crate::signal::dsp::matrix::Matrix;

    #[test]
    fn noise_is_white_and_what_a_filter_could_null_is_not() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let mut random = move || C32::cis(rng.random_range(0.0..std::f32::consts::TAU));
        for (interferers, amplitude, white) in
            [(0, 0.0, true), (1, 0.1, true), (1, 1.0, false), (60, 3.0, false)]
        {
            let signatures = Matrix::from_fn(interferers, 64, |_, _| random());
            let symbols = Matrix::from_fn(300, interferers, |_, _| amplitude * random());
            let mut vectors = signatures.combine_each(symbols.rows());
            vectors.data_mut().iter_mut().for_each(|x| *x += random());
            assert_eq!(is_white(vectors.rows()), white, "{interferers} at {amplitude}");
        }
    }
}
