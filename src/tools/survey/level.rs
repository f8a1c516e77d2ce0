//! The level of a stream of samples.

use num_complex::Complex;

use crate::C32;

/// Running sums. Full scale is 1.
#[derive(Default)]
pub(crate) struct Level {
    count: u64,
    sum: Complex<f64>,
    energy: f64,
    /// The largest I or Q.
    pub peak: f32,
}

impl Level {
    pub(crate) fn add(&mut self, samples: &[C32]) {
        self.count += samples.len() as u64;
        for x in samples {
            let wide = Complex::new(f64::from(x.re), f64::from(x.im));
            (self.sum, self.energy) = (self.sum + wide, self.energy + wide.norm_sqr());
            self.peak = self.peak.max(x.re.abs()).max(x.im.abs());
        }
    }

    pub(crate) fn dc(&self) -> Complex<f64> {
        self.sum / self.count.max(1) as f64
    }

    /// The mean power, without the DC.
    pub(crate) fn power(&self) -> f64 {
        (self.energy / self.count.max(1) as f64 - self.dc().norm_sqr()).max(0.0)
    }
}
