//! A quick look at the whole buffer, which spares the search where the user surely is not.
//!
//! The search for a short code is dear because it sees through interference. In white input there is
//! nothing to see through: the matched filter is the best, and a user who can lock stands far out of it.

use std::sync::Arc;

use super::buffer::{Buffer, CONCLUSIVE_SYMBOLS, modulated};
use super::clock::MAX_ERROR;
use super::power_map::PowerMap;
use crate::signal::dsp::correlator::carriers;
use crate::signal::dsp::kernels::{energy, scale};
use crate::signal::dsp::rows::Rows;
use crate::signal::estimate::interference::dense::is_white;
use crate::signal::frontend::Timing;

/// The most that the carriers lie apart, in cycles per symbol. Half of this off, a code loses 0.9 dB.
const SPACING: f64 = 0.5;
/// The nats asked beyond what the number of cells calls for: noise passes about once in a thousand. With
/// ample symbols a user has dozens to spare, so twenty times fewer are let through.
const MARGINS: (f32, f32) = (2.5, 5.5);
/// From this many on it stands out even half a chip off, so one sampling phase will do.
const AMPLE_SYMBOLS: usize = 448;

/// The sampling phases of a prescreen through the front end.
pub(super) fn phases(symbols: usize) -> usize {
    if symbols < AMPLE_SYMBOLS { 2 } else { 1 }
}

/// Whether the input is white, and the code matches it nowhere within `reach` cycles per symbol of `timing`.
pub(super) fn is_surely_absent(buffer: &mut Buffer, timing: Timing, reach: f64) -> bool {
    if buffer.symbols < CONCLUSIVE_SYMBOLS {
        return false;
    }
    let Some(map) = buffer.cache.prescreens.get(buffer.cache_key(timing), || white_spectra(buffer, timing))
    else {
        return false;
    };
    let chips = buffer.geometry.chips;
    let delays = if buffer.user.acquire { chips } else { buffer.geometry.paths.min(chips) };
    let (mut carriers, mut powers) = (carriers(reach, SPACING), map.powers());
    let threshold =
        (carriers.len() as f32).ln() + if buffer.symbols < AMPLE_SYMBOLS { MARGINS.0 } else { MARGINS.1 };
    carriers.all(|carrier| {
        buffer.checkpoint.is_cancelled()
            || powers.significance(&modulated(buffer.code(), carrier), delays, buffer.geometry.paths)
                < threshold
    })
}

/// The spectra of the buffer, if it is white.
fn white_spectra(buffer: &mut Buffer, timing: Timing) -> Option<Arc<PowerMap>> {
    let (length, antennas, periods) = (buffer.geometry.chips, buffer.geometry.antennas, buffer.symbols + 1);
    let per_chip = if buffer.is_filtered() { phases(buffer.symbols) } else { 1 };
    let slack = if buffer.is_filtered() { MAX_ERROR } else { 0.0 };
    let streams = buffer.streams(timing, buffer.symbols, per_chip, |chips| {
        // Every period gets the same power, so that a loud stretch hides nothing.
        for period in chips.chunks_exact_mut(length * antennas) {
            let gain = Some(energy(period).sqrt().recip()).filter(|gain| gain.is_normal()).unwrap_or(0.0);
            scale(period, gain);
        }
        is_white(Rows::new(chips, length * antennas, length * antennas, periods))
    })?;
    Some(Arc::new(PowerMap::new(&streams, antennas, length, 0..buffer.symbols, slack)))
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::settings::C32;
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
