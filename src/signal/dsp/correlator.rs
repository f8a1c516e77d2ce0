//! Correlation at every delay by FFT, for searches that try many patterns on the same spectra.

use rustfft::FftDirection;

use super::aligned::Aligned;
use super::fft::Transform;
use super::kernels::{multiply, vectorized};
use crate::settings::C32;

/// The conjugate spectrum of a `waveform`, for transforms of this `size`. Correlations come out times `gain`.
pub(crate) fn pattern(waveform: &[C32], size: usize, gain: f32) -> Aligned {
    let mut pattern = Aligned::zeros(size);
    Correlator::new(size).make_pattern(waveform, gain, &mut pattern);
    pattern
}

/// The fewest carriers at most `spacing` apart that cover ±`reach`, each in the middle of its share.
pub(crate) fn carriers(reach: f64, spacing: f64) -> impl ExactSizeIterator<Item = f64> {
    let count = (2.0 * reach / spacing).ceil().max(1.0);
    (0..count as usize).map(move |k| ((2 * k + 1) as f64 / count - 1.0) * reach)
}

pub(crate) struct Correlator {
    inverse: Transform,
    product: Aligned,
    output: Aligned,
}

impl Correlator {
    pub fn new(size: usize) -> Self {
        let zeros = Aligned::zeros(size);
        Self { inverse: Transform::new(size, FftDirection::Inverse), product: zeros.clone(), output: zeros }
    }

    /// `pattern`, in place. The conjugate's inverse transform is the conjugate of the forward one.
    pub fn make_pattern(&mut self, waveform: &[C32], gain: f32, pattern: &mut [C32]) {
        let (head, rest) = self.product.split_at_mut(waveform.len());
        let gain = gain / pattern.len() as f32;
        head.iter_mut().zip(waveform).for_each(|(to, x)| *to = x.conj() * gain);
        rest.fill(C32::ZERO);
        self.inverse.run_into(&mut self.product, pattern);
    }

    /// y = IFFT(X[k + bin] · pattern[k]): the correlation at each delay, on a carrier of so many bins.
    /// The last delays wrap round, as many as the pattern's waveform is long.
    pub fn run(&mut self, spectrum: &[C32], bin: isize, pattern: &[C32]) -> &[C32] {
        let (head, tail) = spectrum.split_at(bin.rem_euclid(spectrum.len() as isize) as usize);
        let (front, back) = self.product.split_at_mut(tail.len());
        multiply(tail, &pattern[..tail.len()], front);
        multiply(head, &pattern[tail.len()..], back);
        self.inverse.run_into(&mut self.product, &mut self.output);
        &self.output
    }
}

/// sums[i] += |values[i]|².
pub(crate) fn add_powers(sums: &mut [f32], values: &[C32]) {
    vectorized(
        #[inline(always)]
        || sums.iter_mut().zip(values).for_each(|(sum, y)| *sum += y.norm_sqr()),
    );
}

#[cfg(test)]
mod tests {
    use super::super::fft::spectrum;
    use super::*;

    #[test]
    fn each_delay_has_the_plain_sum_on_the_carrier() {
        let value = |i: usize| C32::cis((i * i % 101) as f32);
        let (samples, waveform): (Vec<_>, Vec<_>) =
            ((0..32).map(value).collect(), (40..47).map(value).collect());
        let spectrum = spectrum(&samples, 32);
        for bin in [0, 3, -5] {
            let mixed =
                |i: usize| samples[i] * C32::cis(-std::f32::consts::TAU * bin as f32 * i as f32 / 32.0);
            let mut correlator = Correlator::new(32);
            let got = correlator.run(&spectrum, bin, &pattern(&waveform, 32, 2.0));
            for (delay, got) in got[..26].iter().enumerate() {
                let wanted: C32 = waveform.iter().enumerate().map(|(i, w)| w.conj() * mixed(delay + i)).sum();
                assert!((got - 2.0 * wanted).norm() < 1e-3, "bin {bin}, delay {delay}");
            }
        }
    }
}
