//! A second-order delay-locked loop (DLL), whose bandwidth follows the signal's strength and its motion.

use super::steered;
use crate::settings::C32;
use crate::signal::dsp::kernels::{correlated, dot};
use crate::signal::dsp::lanes::BLOCK;
use crate::signal::dsp::peak::argmax;
use crate::signal::dsp::rows::Rows;
use crate::signal::frontend::{Timing, mean_power};
use crate::signal::model::signature::Signature;

/// The shares of a block's timing error that go into the timing and into its drift per block. The loop is narrow, unless the
/// error is that of a strong path and so has little noise.
const NARROW_GAINS: (f64, f64) = (0.3, 0.02);
const WIDE_GAINS: (f64, f64) = (0.9, 0.4);
/// Once the error's running mean has stayed under `SETTLED` chips for so many blocks, the timing is
/// steered only once in `STEERING_PERIOD`. Its slopes cost as much as the chips themselves.
const SETTLED: f64 = 0.04;
const SETTLING_BLOCKS: u32 = 48;
const STEERING_PERIOD: u32 = 4;
/// The weight of the latest block in that mean.
const LATENESS_RATE: f64 = 0.25;
/// A path is strong if its correlator has this many times the input's power per chip (7 dB), and alone if no delay beyond
/// its neighbours has that share of their power.
const STRONG_PATH: f32 = 5.0;
const OTHER_PATH: f32 = 0.2;
/// A path is not taken up while the filter has this many times the correlator's SINR. It is then nulling other signals, which
/// a wide loop would move out of its nulls.
const NULLING_GAIN: f32 = 3.0;
/// About how sharply a chip's matched output falls off its peak, per chip squared.
pub(crate) const PEAK_CURVATURE: f32 = 3.3;
/// The most that one block's error counts for, in chips: by the filter's discriminator, and by a strong path's.
const MAX_ERRORS: (f32, f32) = (0.25, 1.0);
/// The loop halves its blocks, down to so many symbols, when a strong path is this many chips off. It doubles them again after
/// so many blocks in which it was not.
const SHORTEST_BLOCK: usize = 8;
const FAR_OFF: f32 = 0.12;
const CALM_BLOCKS: u32 = 48;
/// A timing that was fitted to few symbols starts with this many blocks in as long.
const BLOCKS_PER_FIT: usize = 8;
/// The clock that is reported is a mean over this many symbols.
const CLOCK_MEMORY: usize = 1024;

pub(crate) struct Dll {
    /// The error's running mean in chips, and the blocks steered since it was last large.
    lateness: f64,
    settled: u32,
    /// The most symbols from one step to the next, and the steps since that last changed or a path was far off.
    pub block: usize,
    calm: u32,
    /// The delay at which a strong path is held, while there is one.
    path: Option<usize>,
    /// The samples that the timing has advanced per chip, and the symbols in that mean. A wide loop's own rate is too noisy to report.
    pub mean_step: Option<f64>,
    averaged: usize,
}

impl Dll {
    /// For a timing that was fitted to so many `symbols`.
    pub fn new(symbols: usize) -> Self {
        let block = (symbols / BLOCKS_PER_FIT).next_power_of_two().clamp(SHORTEST_BLOCK, BLOCK);
        Self { lateness: 0.0, settled: 0, block, calm: 0, path: None, mean_step: None, averaged: symbols }
    }

    /// The blocks from one step to the next.
    pub fn period(&self) -> u32 {
        if self.settled >= SETTLING_BLOCKS && self.block == BLOCK { STEERING_PERIOD } else { 1 }
    }

    /// How many chips late the user's path is, by a plain correlator's discriminator, if it has one strong path. The block has
    /// these `windows`, their derivatives (`slopes`) and their decided `symbols`, from a filter with this `sinr`.
    ///
    /// An adaptive filter follows a path that slides, and so hides that from its own discriminator until the path has left its window.
    pub fn path_lateness(
        &mut self,
        signature: &Signature,
        windows: Rows,
        slopes: Rows,
        symbols: &[C32],
        sinr: f32,
    ) -> Option<f32> {
        let fingers = |rows: Rows| signature.constraints.projected(&correlated(rows, symbols));
        let (geometry, taps, held) = (signature.geometry, fingers(windows), self.path.take());
        let powers = geometry.path_powers(&taps);
        let peak = argmax(powers.iter().copied());
        let by_distance = |near: bool| {
            (0..).zip(&powers).filter(move |it| (peak.abs_diff(it.0) <= 1) == near).map(|it| *it.1)
        };
        let (power, other) = (by_distance(true).sum::<f32>(), by_distance(false).fold(0.0, f32::max));
        let floor = mean_power(windows.data(), 1.0) * (symbols.len().pow(2) * geometry.antennas) as f32;
        let is_nulling =
            held.is_none() && sinr * (floor - power / geometry.chips as f32) > NULLING_GAIN * power;
        (other < OTHER_PATH * power && power > STRONG_PATH * floor && !is_nulling).then(|| {
            // e = Re(hᴴḣ) / (k ‖h‖²) from the peak, which may have moved to the next delay.
            let (own, path) = (
                peak * geometry.antennas..(peak + 1) * geometry.antennas,
                held.filter(|held| held.abs_diff(peak) <= 1),
            );
            let late = dot(&taps[own.clone()], &fingers(slopes)[own]).re / (PEAK_CURVATURE * powers[peak]);
            late + peak as f32 - *self.path.insert(path.unwrap_or(peak)) as f32
        })
    }

    /// τ += k₁e and τ̇ += k₂e / T, for a block of so many `symbols` of `length` chips that was `late` by e: the strong path,
    /// if there is one.
    pub fn step(
        &mut self,
        timing: Timing,
        late: f32,
        symbols: usize,
        length: usize,
        nominal_step: f64,
    ) -> Timing {
        let (gains, most) =
            if self.path.is_some() { (WIDE_GAINS, MAX_ERRORS.1) } else { (NARROW_GAINS, MAX_ERRORS.0) };
        let symbols = symbols * self.period() as usize;
        let chips = (symbols * length) as f64;
        (self.block, self.calm) = match self.path.is_some() && late.abs() > FAR_OFF {
            true => ((self.block / 2).max(SHORTEST_BLOCK), 0),
            false if self.calm >= CALM_BLOCKS => ((self.block * 2).min(BLOCK), 0),
            false => (self.block, self.calm + 1),
        };
        let late = f64::from(late.clamp(-most, most));
        self.lateness += LATENESS_RATE * (late - self.lateness);
        self.settled = if self.lateness.abs() < SETTLED { self.settled.saturating_add(1) } else { 0 };
        self.averaged = (self.averaged + symbols).min(CLOCK_MEMORY);
        let mean = self.mean_step.get_or_insert(timing.step);
        *mean +=
            (timing.step * (1.0 + gains.0 * late / chips) - *mean) * symbols as f64 / self.averaged as f64;
        steered(timing, gains.0 * late, gains.1 * late / chips, nominal_step)
    }
}
