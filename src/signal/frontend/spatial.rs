//! Whitening across antennas, which evens out their gains and brings a jammer down to the noise.
//!
//! It loses nothing, since the detectors find their own mix of the antennas. But their blind start
//! would take the strongest direction for the user's.

use super::level::safe_gain;
use crate::C32;
use crate::signal::dsp::hermitian::Hermitian;
use crate::signal::dsp::kernels::{add_scaled, energy, scale};
use crate::signal::dsp::matrix::Matrix;
use crate::signal::dsp::rows::Rows;

/// The samples that share a whitener. Their covariance is good to a few percent.
pub(super) const FRAME: usize = 512;
/// The whitener changes only once the output's powers lie this far apart (12 dB), since to the
/// receivers a change is a jump of every channel.
const MOST_SPREAD: f32 = 16.0;

pub(super) struct SpatialWhitener {
    /// One filter across the antennas for each output; zero for a dead antenna, or one that repeats others.
    filters: Matrix,
    /// Keeps squares within an f32's range.
    gain: f32,
    plane: Vec<C32>,
}

impl SpatialWhitener {
    pub fn new(antennas: usize) -> Self {
        Self {
            filters: Matrix::from_fn(antennas, antennas, |i, j| f32::from(i == j).into()),
            gain: 1.0,
            plane: Vec::new(),
        }
    }

    /// Takes each antenna's samples in turn in `planes`, and writes them interleaved.
    pub fn whiten(&mut self, planes: &mut [C32], out: &mut [C32]) {
        let (antennas, gain) = (self.filters.count(), safe_gain(planes, self.gain));
        let count = planes.len() / antennas;
        scale(planes, gain);
        let planes = Rows::new(planes, count, count, antennas);
        if count == FRAME {
            self.follow(planes);
        }
        self.gain = gain;
        self.plane.resize(count, C32::ZERO);
        // y[k] = w[k]ᴴ x
        for (output, weights) in self.filters.rows().iter().enumerate() {
            self.plane.fill(C32::ZERO);
            for (weight, plane) in
                weights.iter().zip(planes.iter()).filter(|(weight, _)| **weight != C32::ZERO)
            {
                add_scaled(&mut self.plane, weight.conj(), plane);
            }
            let finite = |y: C32| if y.is_finite() { y } else { C32::ZERO };
            out.chunks_exact_mut(antennas)
                .zip(&self.plane)
                .for_each(|(sample, &y)| sample[output] = finite(y));
        }
    }

    /// Takes the frame's own whitener if the present one no longer suits it.
    fn follow(&mut self, planes: Rows) {
        let (gram, antennas) = (Hermitian::gram(planes), planes.count());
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
        if most > MOST_SPREAD * least {
            self.filters = fresh;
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
            let (mut whitener, mut out) = (SpatialWhitener::new(3), vec![C32::ZERO; 3 * FRAME]);
            let mut filters = Vec::new();
            for frame in 0..3 {
                let mut planes: Vec<C32> =
                    (0..3 * FRAME).map(|k| heard(k / FRAME, frame * FRAME + k % FRAME)).collect();
                whitener.whiten(&mut planes, &mut out);
                filters.push(whitener.filters.clone());
            }
            assert!(
                filters[0] == filters[2]
                    && (filters[0] == SpatialWhitener::new(3).filters) == (gains[1] == 1.5)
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
