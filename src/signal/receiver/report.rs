//! A receiver's statistics.

use std::f64::consts::TAU;

use super::Receiver;
use super::output::UserStats;
use crate::C32;
use crate::signal::dsp::kernels::energy;
use crate::signal::dsp::peak::argmax;

impl Receiver {
    pub fn stats(&self) -> UserStats {
        let mut stats = self.emitter.stats();
        self.state.report(&mut stats);
        stats.sinr_db = self.sinr.map(|sinr| 10.0 * f64::from(sinr).log10());
        let Some(tracker) = self.state.tracker().filter(|_| self.state.has_ever_tracked()) else {
            return stats;
        };
        let (taps, length) = (&tracker.channel.taps, self.plan.geometry.chips as f64);
        // Relative to the largest tap first, so that no square overflows.
        let largest = taps.iter().map(C32::l1_norm).fold(f32::MIN_POSITIVE, f32::max);
        let relative: Vec<C32> = taps.iter().map(|tap| tap / largest).collect();
        let norm = energy(&relative).sqrt().max(1.0 / 2.0);
        stats.channel = relative.iter().map(|tap| tap / norm).collect();
        if !self.state.is_tracking() {
            return stats;
        }
        let (timing, scale, period) = (self.cursor.timing, &self.cursor.scale, self.cursor.period());
        let strongest = timing.after(argmax(relative.iter().map(C32::norm_sqr)) as f64);
        stats.code_phase_chips =
            Some((scale.sample_at(strongest.position) / scale.samples_per_chip).rem_euclid(length));
        let cycles = f64::from(tracker.demodulator.carrier.frequency()) / TAU
            + timing.frequency * timing.step * length;
        stats.carrier_offset_cycles_per_symbol = Some(cycles);
        if let Some(rate) = scale.sample_rate_hz {
            stats.carrier_offset_hz = Some(cycles * rate / period);
            stats.clock_offset_ppm = Some(1e6 * (scale.samples_per_chip * length / period - 1.0));
        }
        stats
    }
}
