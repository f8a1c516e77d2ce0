//! Whitening across antennas, which evens out their gains and brings a jammer down to the noise.
//!
//! It loses nothing, since the detectors find their own mix of the antennas. But their blind start
//! would take the strongest direction for the user's.

use super::level::safe_gain;
use super::planes::interleave;
use crate::settings::C32;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{correlate, energy, scale};
use crate::signal::dsp::matrix::Matrix;

/// The samples that share a whitener. Their covariance is good to a few percent.
pub(super) const FRAME: usize = 512;
/// The whitener changes only once the output's powers lie this far apart (12 dB), since to the
/// receivers a change is a jump of every channel.
const MOST_SPREAD: f32 = 16.0;
/// The covariance is looked at once in this many frames, and whenever the power in a frame's last `TAIL`
/// samples leaves this range of what it was then.
const LOOK_PERIOD: usize = 16;
const TAIL: usize = 64;
const SAME_POWER: std::ops::Range<f32> = 0.5..2.0;

pub(super) struct SpatialWhitener {
    /// One filter across the antennas for each output; zero for a dead antenna, or one that repeats others.
    filters: Matrix,
    /// Whether they still are the identity.
    untouched: bool,
    /// The frames for which they must have been unfit before they change, and for which they have been. They start
    /// out overdue.
    patience: usize,
    unfit: usize,
    /// Keeps squares within an f32's range.
    gain: f32,
    /// The frames since the last look, and each antenna's energy in that one's tail.
    age: usize,
    energies: Vec<f32>,
    inputs: Matrix,
    outputs: Matrix,
}

impl SpatialWhitener {
    /// A signal that lasts fewer samples than the `patience` is left as it is.
    pub fn new(antennas: usize, patience: usize) -> Self {
        Self {
            patience: patience / FRAME,
            unfit: usize::MAX,
            filters: Matrix::from_fn(antennas, antennas, |i, j| f32::from(i == j).into()),
            untouched: true,
            gain: 1.0,
            age: LOOK_PERIOD,
            energies: vec![0.0; antennas],
            inputs: Matrix::zeros(antennas, FRAME),
            outputs: Matrix::zeros(antennas, FRAME),
        }
    }

    /// Takes up to a frame of each antenna's samples, and writes them interleaved.
    pub fn whiten(&mut self, planes: &[&[C32]], out: &mut [C32]) {
        let count = planes[0].len();
        let tails = planes.iter().map(|plane| energy(&plane[count.saturating_sub(TAIL)..]));
        let is_same = |(now, then): (f32, &f32)| now == *then || SAME_POWER.contains(&(now / then));
        let looks =
            self.age >= LOOK_PERIOD || self.gain != 1.0 || !tails.clone().zip(&self.energies).all(is_same);
        let waited = self.age;
        self.age = if looks { 1 } else { self.age + 1 };
        if !looks && self.untouched {
            return interleave(planes, out);
        }
        planes
            .iter()
            .enumerate()
            .for_each(|(k, plane)| self.inputs.row_mut(k)[..count].copy_from_slice(plane));
        if looks {
            self.energies = tails.collect();
            (0..planes.len()).for_each(|k| self.inputs.row_mut(k)[count..].fill(C32::ZERO));
            self.gain = safe_gain(self.inputs.rows().data(), self.gain);
            scale(self.inputs.data_mut(), self.gain);
            if count == FRAME {
                self.follow(waited);
            }
        }
        // y[k] = w[k]ᴴ x, where w[k] ends at antenna k
        self.outputs.data_mut().fill(C32::ZERO);
        for (k, weights) in self.filters.rows().iter().enumerate() {
            correlate(self.inputs.rows().slice(0, k + 1), &weights[..=k], self.outputs.row_mut(k));
        }
        if !energy(self.outputs.rows().data()).is_finite() {
            self.outputs.data_mut().iter_mut().filter(|y| !y.is_finite()).for_each(|y| *y = C32::ZERO);
        }
        interleave(&self.outputs.rows().iter().map(|plane| &plane[..count]).collect::<Vec<_>>(), out);
    }

    /// Takes the frame's own whitener if the present one no longer suits it. The last look was so many `frames` ago.
    fn follow(&mut self, frames: usize) {
        let (gram, antennas) = (Hermitian::gram(self.inputs.rows()), self.inputs.count());
        let mut covariance = Hermitian::zeros(antennas);
        covariance.fill(|i, j| gram.get(i, j).conj() / FRAME as f32);
        if !covariance.mean_diagonal().is_normal() {
            return;
        }
        let fresh = covariance.whitener(0.0);
        // The fresh whitener's outputs v have unit power, and the present outputs are W R V times them.
        let image = |v: &[C32]| -> Vec<C32> {
            (0..antennas).map(|i| (0..antennas).map(|j| covariance.get(i, j) * v[j]).sum()).collect()
        };
        let live = fresh.rows().iter().enumerate().filter(|(_, v)| energy(v) > 0.0);
        let parts = live.map(|(k, v)| {
            let outputs = self.filters.projected(&image(v));
            (outputs[k].norm_sqr(), energy(&outputs))
        });
        let (least, most) =
            parts.fold((f32::MAX, 0.0_f32), |(least, most), (own, all)| (least.min(own), most.max(all)));
        self.unfit = if most > MOST_SPREAD * least { self.unfit.saturating_add(frames) } else { 0 };
        if self.unfit > self.patience {
            (self.filters, self.untouched, self.unfit) = (fresh, false, 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_jammer_is_whitened_once_and_balanced_antennas_are_left_alone() {
        let noise = |seed: usize, i: usize| C32::cis(((i + 1) * (i + 7) * (seed + 2) % 1013) as f32);
        for (jammer, gains) in [(0.0, [1.0, 1.5, 0.0]), (100.0, [1.0, 1.0, 0.0]), (0.0, [1.0, 1e-3, 1e3])] {
            let heard = |antenna: usize, i: usize| {
                (noise(antenna, i) + jammer * C32::cis(antenna as f32) * noise(9, i)) * gains[antenna]
            };
            let (mut whitener, mut out) = (SpatialWhitener::new(3, 0), vec![C32::ZERO; 3 * FRAME]);
            let mut filters = Vec::new();
            for frame in 0..3 {
                let planes: Vec<C32> =
                    (0..3 * FRAME).map(|k| heard(k / FRAME, frame * FRAME + k % FRAME)).collect();
                whitener.whiten(&planes.chunks(FRAME).collect::<Vec<_>>(), &mut out);
                filters.push(whitener.filters.clone());
            }
            assert!(
                filters[0] == filters[2]
                    && (filters[0] == SpatialWhitener::new(3, 0).filters) == (gains[1] == 1.5)
            );
            let power = |antenna: usize| {
                out.iter().skip(antenna).step_by(3).map(C32::norm_sqr).sum::<f32>() / FRAME as f32
            };
            assert!(
                (0.7..2.5).contains(&power(0)) && (0.7..2.5).contains(&power(1)) && power(2) < 1.5,
                "{gains:?}"
            );
        }
    }
}
