//! What a receiver reports of its channel and of its detector's work.

use std::f64::consts::TAU;

use super::cursor::Cursor;
use crate::settings::C32;
use crate::signal::detector::Effort;
use crate::signal::dsp::kernels::{dot, energy};
use crate::signal::dsp::peak::argmax;
use crate::signal::frontend::Timing;
use crate::signal::model::transmission::Alignment;
use crate::signal::output::{RECENT_SYMBOLS, RunningMean, UserStats};

/// The branch count, as SNB chose it. Symbols on which no branch worked stay out of it.
#[derive(Default)]
pub(super) struct BranchMeter {
    branches: RunningMean,
    /// The symbols since a branch last worked on a locked one.
    idle: u64,
    /// On the latest locked block.
    effort: Effort,
}

impl BranchMeter {
    /// Takes a block of so many `symbols`, some of them `locked`.
    pub fn count(&mut self, symbols: usize, locked: usize, effort: Effort) {
        self.effort = if locked > 0 { effort } else { self.effort };
        if locked > 0 && effort.branches > 0.0 {
            self.branches.add(locked, locked as f32 * effort.branches);
            self.idle = 0;
        } else {
            self.idle += symbols as u64;
        }
        if self.idle >= RECENT_SYMBOLS {
            self.branches.forget_recent();
        }
    }

    pub fn report(&self, stats: &mut UserStats) {
        (stats.avg_branches, stats.recent_branches) = (self.branches.overall(), self.branches.recent);
        (stats.rank, stats.interpolator_taps) = (self.effort.rank, self.effort.interpolator_taps);
        stats.branch_symbols = self.branches.symbols;
    }
}

/// Sets the statistics that follow from the user's channel and, if known, its `timing`.
pub(super) fn describe(cursor: &Cursor, taps: &[C32], timing: Option<Timing>, stats: &mut UserStats) {
    let length = cursor.geometry.chips as f64;
    // Relative to the largest tap first, so that no square overflows.
    let largest = taps.iter().map(C32::l1_norm).fold(f32::MIN_POSITIVE, f32::max);
    let relative: Vec<C32> = taps.iter().map(|tap| tap / largest).collect();
    // Several antennas are combined as suits the strongest path.
    let geometry = cursor.geometry;
    let paths = || relative.chunks(geometry.antennas);
    let steering = paths().nth(argmax(geometry.path_powers(&relative))).filter(|_| geometry.antennas > 1);
    let relative: Vec<C32> = paths().map(|path| steering.map_or(path[0], |it| dot(it, path))).collect();
    let norm = energy(&relative).sqrt().max(1.0 / 2.0);
    stats.channel = relative.iter().map(|tap| tap / norm).collect();
    let Some(timing) = timing else { return };
    let (scale, strongest) = (&cursor.scale, timing.after(argmax(relative.iter().map(C32::norm_sqr)) as f64));
    stats.code_phase_chips =
        Some((scale.sample_at(strongest.position) / scale.samples_per_chip).rem_euclid(length));
}

/// A user's carrier and clock.
#[derive(Clone, Copy)]
pub(super) struct Offsets {
    pub alignment: Alignment,
    /// The mean samples per chip, where a loop steers the timing.
    pub mean_step: Option<f64>,
}

impl Offsets {
    pub fn report(self, cursor: &Cursor, stats: &mut UserStats) {
        let (Alignment { timing, frequency, .. }, scale) = (self.alignment, &cursor.scale);
        let period = cursor.geometry.chips as f64 * timing.step;
        let cycles = f64::from(frequency) / TAU + (timing.frequency - cursor.centre) * period;
        stats.carrier_offset_cycles_per_symbol = Some(cycles);
        if let Some(rate) = scale.sample_rate_hz {
            stats.carrier_offset_hz = Some(cycles * rate / (period * scale.decimation));
            let step = self.mean_step.unwrap_or(timing.step) * scale.decimation;
            stats.clock_offset_ppm = Some(1e6 * (scale.samples_per_chip / step - 1.0));
        }
    }
}
