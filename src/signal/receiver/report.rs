//! A receiver's statistics.

use std::f64::consts::TAU;

use super::Receiver;
use super::bearing::Bearing;
use super::monitor::sinr;
use super::output::UserStats;
use crate::C32;
use crate::signal::dsp::kernels::{dot, energy};
use crate::signal::dsp::peak::argmax;

impl Receiver {
    pub fn stats(&self) -> UserStats {
        let mut stats = self.emitter.stats();
        self.state.report(&mut stats);
        let ratio = |distortion: f32| sinr(self.user.modulation, distortion);
        let measured = self.integrator.as_ref().and_then(|it| it.distortion()).map_or(f32::MAX, ratio);
        let summed = self.distortion.map(|it| (ratio(it) * self.plan.repeats as f32).min(measured));
        stats.sinr_db = summed.map(|sinr| 10.0 * f64::from(sinr).log10());
        stats.obstacle = self.obstacle;
        if let Some(tracker) = self.state.tracker().filter(|_| self.state.has_ever_tracked()) {
            self.describe(
                &tracker.channel.taps,
                self.state.is_tracking().then(|| self.bearing()),
                &mut stats,
            );
        }
        stats
    }

    /// Sets the statistics that follow from the user's channel and, if known, its timing and carrier.
    pub fn describe(&self, taps: &[C32], bearing: Option<Bearing>, stats: &mut UserStats) {
        let length = self.plan.geometry.chips as f64;
        // Relative to the largest tap first, so that no square overflows.
        let largest = taps.iter().map(C32::l1_norm).fold(f32::MIN_POSITIVE, f32::max);
        let relative: Vec<C32> = taps.iter().map(|tap| tap / largest).collect();
        // Several antennas are combined as suits the strongest path.
        let geometry = self.plan.geometry;
        let paths = || relative.chunks(geometry.antennas);
        let steering = paths().nth(argmax(geometry.path_powers(&relative))).filter(|_| geometry.antennas > 1);
        let relative: Vec<C32> = paths().map(|path| steering.map_or(path[0], |it| dot(it, path))).collect();
        let norm = energy(&relative).sqrt().max(1.0 / 2.0);
        stats.channel = relative.iter().map(|tap| tap / norm).collect();
        let Some(Bearing { timing, frequency, .. }) = bearing else { return };
        let scale = &self.cursor.scale;
        let period = length * timing.step * scale.decimation;
        let strongest = timing.after(argmax(relative.iter().map(C32::norm_sqr)) as f64);
        stats.code_phase_chips =
            Some((scale.sample_at(strongest.position) / scale.samples_per_chip).rem_euclid(length));
        let centre = self.chipper.filter().map_or(0.0, |filter| filter.centre(self.user.center_frequency_hz));
        let cycles = f64::from(frequency) / TAU + (timing.frequency - centre) * timing.step * length;
        stats.carrier_offset_cycles_per_symbol = Some(cycles * self.plan.repeats as f64);
        if let Some(rate) = scale.sample_rate_hz {
            stats.carrier_offset_hz = Some(cycles * rate / period);
            stats.clock_offset_ppm = Some(1e6 * (scale.samples_per_chip * length / period - 1.0));
        }
    }
}
