//! The sizes of the window in which bursts and frames are sought, and what one symbol of a code looks like in it.

use std::f64::consts::PI;

use super::geometry::interleaved;
use crate::settings::C32;
use crate::settings::config::{FrontEndConfig, Modulation, Pulse, SessionConfig, UserConfig};
use crate::signal::dsp::aligned::Aligned;
use crate::signal::dsp::correlator::{carriers, pattern};
use crate::signal::dsp::kernels::{energy, scale};
use crate::signal::frontend::Mixer;

/// The symbols that the window advances by, and as many again that it keeps from before.
const HOP: usize = 128;
/// Longer codes take a quarter of that hop, to bound the window's memory.
const WHOLE_HOP_CHIPS: usize = 2048;
/// A burst is over once the window has this many symbols after its end.
pub(crate) const LOOKAHEAD: usize = 48;
/// In cycles per symbol, the carrier offset that is covered without being asked for.
const LEAST_REACH: f64 = 0.125;
/// In cycles per symbol. Half way between two carriers of the search, a burst loses 1.7 dB.
const CARRIER_SPACING: f64 = 0.67;
/// A transform spans at least this many symbols, so that little of it is overlap.
const TRANSFORM_SYMBOLS: usize = 6;
const SHORTEST_TRANSFORM: usize = 512;

/// What listening for one user in such a window takes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Needs {
    /// The most chips that wait on the tape.
    pub tape_chips: usize,
    /// The most chips by which the output's progress lags the input.
    pub held_chips: usize,
    pub bytes: usize,
}

impl Needs {
    /// For listening in two ways at once.
    pub fn and(self, other: Self) -> Self {
        Self {
            tape_chips: self.tape_chips.max(other.tape_chips),
            held_chips: self.held_chips.max(other.held_chips),
            bytes: self.bytes + other.bytes,
        }
    }
}

/// What the codes of one length have in common.
#[derive(Clone)]
pub(crate) struct Layout {
    /// Chips per symbol, with all its repeats.
    pub chips: usize,
    pub repeats: usize,
    pub antennas: usize,
    /// Samples per chip: two after the front end, since a burst brings its own timing.
    pub oversampling: usize,
    /// Samples per symbol.
    pub period: usize,
    pub hop: usize,
    /// One chip after the matched filter.
    pub pulse: Vec<f32>,
    /// Samples per independent dimension of the noise.
    pub redundancy: f32,
    /// The length of the search's transforms.
    pub transform: usize,
}

impl Layout {
    pub fn new(config: &SessionConfig, user: &UserConfig) -> Self {
        let chips = user.code.chips().len() * user.repeats;
        let pulse = config.front_end.as_ref().map_or(vec![1.0], half_chip_pulse);
        let oversampling = if config.front_end.is_some() { 2 } else { 1 };
        // The filtered noise has the pulse for its autocorrelation.
        let at = |lag: isize| pulse.get((pulse.len() / 2).wrapping_add_signed(lag)).unwrap_or(&0.0);
        let taps = || (0..).zip(&pulse);
        let noise: f32 = taps().flat_map(|(i, p)| taps().map(move |(j, q)| p * q * at(i - j))).sum();
        Self {
            chips,
            repeats: user.repeats,
            antennas: config.antennas,
            oversampling,
            period: chips * oversampling,
            hop: if chips > WHOLE_HOP_CHIPS { HOP / 4 } else { HOP },
            redundancy: noise / pulse.iter().map(|p| p * p).sum::<f32>(),
            transform: (TRANSFORM_SYMBOLS * chips * oversampling).next_power_of_two().max(SHORTEST_TRANSFORM),
            pulse,
        }
    }

    /// The symbols at the window's end that are searched.
    pub fn searched(&self) -> usize {
        self.hop + LOOKAHEAD
    }

    /// The symbols in the window.
    pub fn window(&self) -> usize {
        self.hop + self.searched()
    }

    /// The samples of so many symbols.
    pub fn span(&self, symbols: usize) -> i64 {
        (symbols * self.period) as i64
    }

    /// The independent dimensions of noise in one symbol period.
    pub fn dimensions(&self) -> f32 {
        (self.period * self.antennas) as f32 / self.redundancy
    }

    /// The carrier of a `bin` of the search's transforms, in cycles per symbol.
    pub fn carrier_of(&self, bin: isize) -> f32 {
        (bin * self.period as isize) as f32 / self.transform as f32
    }

    /// The samples of one period of the code.
    pub fn code_period(&self) -> usize {
        self.period / self.repeats
    }

    /// The samples that one symbol covers on a single path.
    pub fn symbol_width(&self) -> usize {
        self.period - self.oversampling + self.pulse.len()
    }
}

/// The matched filter's response to one chip, every half chip.
fn half_chip_pulse(front_end: &FrontEndConfig) -> Vec<f32> {
    if front_end.pulse == Pulse::Rect {
        return vec![0.5, 1.0, 0.5];
    }
    let sinc = |x: f64| if x == 0.0 { 1.0 } else { (PI * x).sin() / (PI * x) };
    let raised_cosine = |t: f64| {
        let edge = front_end.rolloff * t;
        sinc(t) * PI / 4.0 * (sinc(edge + 0.5) + sinc(edge - 0.5))
    };
    (-3..=3).map(|half_chips| raised_cosine(f64::from(half_chips) / 2.0) as f32).collect()
}

/// One user's symbol on a single path, and the channels and carriers that it may come with.
#[derive(Clone)]
pub(crate) struct Template {
    pub layout: Layout,
    pub modulation: Modulation,
    /// Of unit norm.
    waveform: Vec<C32>,
    /// The waveform's conjugate spectrum, scaled so that noise of unit power correlates to unit power.
    pub pattern: Aligned,
    /// How many samples a path may lie before or after the strongest.
    pub spread: usize,
    /// In cycles per symbol, either way.
    pub carrier_reach: f32,
    /// The carriers that are searched, in bins of the transform.
    pub carrier_bins: Vec<isize>,
}

impl Template {
    pub fn new(config: &SessionConfig, user: &UserConfig) -> Self {
        let layout = Layout::new(config, user);
        let mut waveform = vec![C32::ZERO; layout.symbol_width()];
        for (index, chip) in user.code.chips().iter().cycle().take(layout.chips).enumerate() {
            let samples = waveform[index * layout.oversampling..].iter_mut();
            samples.zip(&layout.pulse).for_each(|(sample, pulse)| *sample += chip * pulse);
        }
        let norm = energy(&waveform).sqrt();
        scale(&mut waveform, norm.recip());

        let symbol_rate = config.front_end.map_or(1.0, |it| it.chip_rate_hz / layout.chips as f64);
        let reach = (user.max_carrier_offset_hz / symbol_rate).max(LEAST_REACH);
        let bins_per_cycle = layout.transform as f64 / layout.period as f64;
        let bin = |cycles: f64| (cycles * bins_per_cycle).round() as isize;
        Self {
            modulation: user.modulation,
            pattern: pattern(&waveform, layout.transform, layout.redundancy.sqrt().recip()),
            waveform,
            spread: delay_spread(&layout, user.paths),
            carrier_reach: reach as f32,
            carrier_bins: carriers(reach, CARRIER_SPACING).map(bin).collect(),
            layout,
        }
    }

    /// In cycles per symbol, how far either way from one of the `carrier_bins` a carrier may lie that is nearest to it.
    pub fn reach_of_bin(&self) -> f32 {
        let rounding = if self.carrier_bins.len() > 1 { self.layout.carrier_of(1) / 2.0 } else { 0.0 };
        self.carrier_reach / self.carrier_bins.len() as f32 + rounding
    }

    /// The delays that a channel can have a tap at.
    pub fn delays(&self) -> usize {
        2 * self.spread + 1
    }

    /// The samples that one symbol covers on all of them (M).
    pub fn width(&self) -> usize {
        self.waveform.len() + 2 * self.spread
    }

    /// The same on all antennas: the elements of a received vector.
    pub fn elements(&self) -> usize {
        self.width() * self.layout.antennas
    }

    /// The independent dimensions of noise in one.
    pub fn dimensions(&self) -> f32 {
        self.elements() as f32 / self.layout.redundancy
    }

    /// The waveform on a carrier of so many cycles per symbol, as one antenna hears it, with zeros in the others' places.
    pub fn on_carrier(&self, cycles: f32) -> Vec<C32> {
        let mut waveform = self.waveform.clone();
        Mixer::new(-f64::from(cycles) / self.layout.period as f64).mix(0.0, 1.0, &mut waveform);
        interleaved(&waveform, self.layout.antennas)
    }
}

/// Paths half a period or more apart could not be told from paths of the neighbouring period. A path
/// between two samples needs a tap on either side.
pub(crate) fn delay_spread(layout: &Layout, paths: usize) -> usize {
    ((paths - 1) * layout.oversampling + layout.oversampling - 1).min((layout.code_period() - 1) / 2)
}
