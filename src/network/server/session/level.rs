//! The input's level, which tells a quiet band from a dead radio.

use crate::settings::C32;
use crate::settings::config::SessionConfig;
use crate::signal::frontend::unpack;

/// The level of an input that does not vary at all.
const FLAT_DBFS: f64 = -300.0;
/// Each reading covers a second of samples, or this many where their rate is unknown.
const WINDOW_SAMPLES: f64 = 65_536.0;
/// Only the first samples of every stride are looked at, so that metering costs next to nothing.
const PROBE_SAMPLES: usize = 64;
const STRIDE_SAMPLES: usize = 4096;

/// The variance of the samples, averaged over the antennas. It leaves out DC, which a dead radio has too.
#[derive(Default)]
pub(super) struct LevelMeter {
    antennas: Vec<Moments>,
    /// The samples that have passed in this window.
    passed: usize,
    /// The last whole window's.
    dbfs: Option<f64>,
}

/// Sums of the samples' distances from the first, so that a constant gives exactly zero.
#[derive(Clone, Copy, Default)]
struct Moments {
    first: Option<C32>,
    count: f64,
    sum: num_complex::Complex<f64>,
    energy: f64,
}

impl LevelMeter {
    /// Takes packed samples, the first of which is missing `skipped` bytes.
    pub fn add(&mut self, config: &SessionConfig, skipped: usize, bytes: &[u8]) {
        let size = config.frame_bytes();
        let bytes = bytes.get((size - skipped) % size..).unwrap_or_default();
        self.antennas.resize(config.antennas, Moments::default());
        let mut probe = vec![C32::ZERO; PROBE_SAMPLES * config.antennas];
        for stride in bytes.chunks(STRIDE_SAMPLES * size) {
            let samples = (stride.len() / size).min(PROBE_SAMPLES);
            let probe = &mut probe[..samples * config.antennas];
            unpack(config.format, false, &stride[..samples * size], probe);
            for frame in probe.chunks(config.antennas) {
                self.antennas.iter_mut().zip(frame).for_each(|(moments, &sample)| moments.add(sample));
            }
        }
        self.passed += bytes.len() / size;
        let window = config.front_end.map_or(WINDOW_SAMPLES, |front_end| front_end.sample_rate_hz);
        if self.passed as f64 >= window.max(PROBE_SAMPLES as f64) {
            *self = Self { dbfs: self.so_far(), ..Self::default() };
        }
    }

    /// Of the last whole window, or of what there is of the first. 0 dBFS is a power of 1.
    pub fn dbfs(&self) -> Option<f64> {
        self.dbfs.or_else(|| self.so_far())
    }

    fn so_far(&self) -> Option<f64> {
        self.antennas.first().filter(|moments| moments.count >= PROBE_SAMPLES as f64)?;
        // σ² = Σ|x|²/n − |Σx/n|²
        let variances = self.antennas.iter().map(|it| it.energy / it.count - (it.sum / it.count).norm_sqr());
        Some((10.0 * (variances.sum::<f64>() / self.antennas.len() as f64).log10()).max(FLAT_DBFS))
    }
}

impl Moments {
    fn add(&mut self, sample: C32) {
        let widen = |x: C32| num_complex::Complex::new(f64::from(x.re), f64::from(x.im));
        let distance = widen(sample) - widen(*self.first.get_or_insert(sample));
        self.count += 1.0;
        self.sum += distance;
        self.energy += distance.norm_sqr();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::config::SampleFormat;

    #[test]
    fn the_level_is_the_power_without_dc_and_follows_the_input() {
        let config =
            SessionConfig { format: SampleFormat::Cs8, antennas: 2, ..SessionConfig::new(Vec::new()) };
        let mut meter = LevelMeter::default();
        assert_eq!(meter.dbfs(), None);
        // An eighth of full scale either way, around a different offset on each antenna.
        meter.add(&config, 1, &[56, 0, 0, 46, 24, 0, 0, 14].repeat(WINDOW_SAMPLES as usize)[1..]);
        assert!((meter.dbfs().unwrap() - 20.0 * 0.125f64.log10()).abs() < 1e-6);
        meter.add(&config, 0, &[7, 3, 90, 1].repeat(WINDOW_SAMPLES as usize));
        assert_eq!(meter.dbfs(), Some(FLAT_DBFS));
    }
}
