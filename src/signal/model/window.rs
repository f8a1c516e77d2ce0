//! A window that slides along the tape, for receivers whose transmissions bring their own timing.

use std::ops::Range;
use std::sync::Arc;

use super::clock::SampleClock;
use super::residual::Residual;
use super::template::Layout;
use crate::settings::config::{SessionConfig, UserConfig};
use crate::signal::dsp::kernels::scale;
use crate::signal::frontend::{Downconverter, MatchedFilter, Tape, Timing, safe_gain};

/// Relates a window's positions and levels to the input's.
#[derive(Clone, Copy)]
pub(crate) struct WindowClock {
    pub scale: SampleClock,
    /// The tape position of the window's position 0, and the tape samples to the next.
    origin: f64,
    step: f64,
    /// What the tape's samples were multiplied by.
    gain: f32,
}

impl WindowClock {
    pub fn sample_at(&self, position: i64) -> f64 {
        self.scale.sample_at(self.tape_position(position))
    }

    /// The window's position of a tape position.
    pub fn position_of(&self, tape_position: i64) -> i64 {
        ((tape_position as f64 - self.origin) / self.step) as i64
    }

    /// The power in the input of a signal whose symbols have this `energy` in the window.
    pub fn input_power(&self, energy: f32, layout: &Layout) -> f64 {
        let chip: f32 = layout.pulse.iter().map(|p| p * p).sum();
        f64::from(energy / chip / (layout.chips * layout.antennas) as f32) / f64::from(self.gain).powi(2)
    }

    fn tape_position(&self, position: i64) -> f64 {
        self.origin + position as f64 * self.step
    }
}

/// The matched filter's output around one centre frequency, at the layout's samples per chip.
#[derive(Clone)]
pub(crate) struct Window {
    pub residual: Residual,
    pub clock: WindowClock,
    /// In cycles per tape sample.
    centre: f64,
    chips: usize,
    filter: Option<Arc<MatchedFilter>>,
}

impl Window {
    pub fn new(config: &SessionConfig, user: &UserConfig, layout: &Layout) -> Self {
        let filter = config.front_end.map(|front_end| Arc::new(MatchedFilter::new(&front_end)));
        let step = filter.as_ref().map_or(1.0, |it| it.samples_per_chip) / layout.oversampling as f64;
        Self {
            residual: Residual::silence(0..0, layout.antennas),
            clock: WindowClock { scale: SampleClock::new(config), origin: 0.0, step, gain: 1.0 },
            centre: filter.as_ref().map_or(0.0, |filter| filter.centre(user.center_frequency_hz)),
            chips: layout.chips,
            filter,
        }
    }

    /// Whether the `other`'s user could be sought in this one.
    pub fn suits(&self, other: &Self) -> bool {
        (self.chips, self.centre) == (other.chips, other.centre)
    }

    /// Starts at `position` on a tape whose first sample has the index `origin`.
    pub fn start(&mut self, origin: u64, position: i64) {
        (self.clock.scale.origin, self.clock.origin) = (origin, position as f64);
        self.residual = Residual::silence(0..0, self.residual.view().antennas());
    }

    /// The tape samples that the matched filter reads on either side.
    fn reach(&self) -> i64 {
        self.filter.as_ref().map_or(0, |filter| filter.reach() as i64 + 1)
    }

    /// The earliest tape position that is still to be read.
    pub fn needs_from(&self) -> i64 {
        (self.clock.tape_position(self.residual.end()) as i64 - self.reach()).max(self.clock.origin as i64)
    }

    /// How far the tape must reach for the window to slide to `end`.
    pub fn needs_until(&self, end: i64) -> i64 {
        self.clock.tape_position(end) as i64 + self.reach()
    }

    /// Moves on to a `span` that starts no later than the present end. Gives the factor by which the samples that
    /// it kept were rescaled.
    pub fn slide(&mut self, tape: &Tape, span: Range<i64>) -> f32 {
        let (view, from) = (tape.view(self.needs_from()..self.needs_until(span.end)), self.residual.end());
        let (position, frequency) = (self.clock.tape_position(from), self.centre);
        let timing =
            Timing { position, step: self.clock.step, frequency, phase: (position * frequency).fract() };
        let kept = (from - span.start) as usize * view.antennas();
        self.residual.move_to(span);

        let mut downconverter = Downconverter::new(self.filter.clone());
        downconverter.gain = safe_gain(view.samples(), self.clock.gain);
        let change = downconverter.gain / std::mem::replace(&mut self.clock.gain, downconverter.gain);
        if change != 1.0 {
            scale(&mut self.residual.samples[..kept], change);
        }
        downconverter.render(view, timing, &mut self.residual.samples[kept..], None);
        change
    }
}
