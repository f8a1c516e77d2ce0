//! What a pulse shape and a cheap SDR do to a chip-rate signal.

use std::f64::consts::TAU;

use crate::settings::C32;
use crate::settings::config::{ConfigError, Pulse, SampleFormat};
use crate::signal::dsp::kernels::dot;
use crate::signal::dsp::matrix::Matrix;
use crate::signal::frontend::root_raised_cosine;

/// The root raised cosine's length in chips.
const TAPS: usize = 24;
/// Tabulated delays per chip.
const PHASES: usize = 1024;
const MAX_SAMPLES_PER_CHIP: f64 = 65_536.0;

/// A sender's pulse and a receiver's faults.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RadioSettings {
    /// Samples per second.
    pub sample_rate_hz: f64,
    /// Nominal chips per second.
    pub chip_rate_hz: f64,
    /// A root raised cosine peaks at its chip's time; a rectangle starts there.
    pub pulse: Pulse,
    /// The root raised cosine's excess bandwidth.
    pub rolloff: f64,
    /// How far into the signal the recording begins, in chips. Before the signal there is silence.
    pub start_chips: f64,
    /// How much faster than nominal the chips arrive.
    pub clock_ppm: f64,
    /// The carrier's offset; for a real format, the IF.
    pub carrier_hz: f64,
    /// Added to every sample, on the chips' scale.
    pub dc: f32,
}

impl RadioSettings {
    /// A faultless radio and a root raised cosine of roll-off 0.35.
    pub fn new(sample_rate_hz: f64, chip_rate_hz: f64) -> Self {
        let (pulse, rolloff) = (Pulse::Rrc, 0.35);
        let (start_chips, clock_ppm, carrier_hz, dc) = (0.0, 0.0, 0.0, 0.0);
        Self { sample_rate_hz, chip_rate_hz, pulse, rolloff, start_chips, clock_ppm, carrier_hz, dc }
    }

    fn validate(&self) -> Result<(), ConfigError> {
        ConfigError::check("chip_rate_hz", self.chip_rate_hz, 1e-3..=1e12)?;
        ConfigError::check(
            "sample_rate_hz",
            self.sample_rate_hz,
            self.chip_rate_hz..=MAX_SAMPLES_PER_CHIP * self.chip_rate_hz,
        )?;
        ConfigError::check("rolloff", self.rolloff, 0.05..=1.0)?;
        ConfigError::check("start_chips", self.start_chips, -1e5..=1e5)?;
        ConfigError::check("clock_ppm", self.clock_ppm, -1e4..=1e4)?;
        ConfigError::check(
            "carrier_hz",
            self.carrier_hz,
            -self.sample_rate_hz / 2.0..=self.sample_rate_hz / 2.0,
        )?;
        ConfigError::check("dc", self.dc, -1e6..=1e6)
    }
}

/// Turns chips into samples of the same mean power, in constant memory.
#[derive(Clone, Debug)]
pub struct Radio {
    settings: RadioSettings,
    /// The pulse at each tabulated delay.
    taps: Matrix,
    chips: Vec<C32>,
    /// The index of `chips[0]`.
    first_chip: i64,
    next_sample: u64,
}

impl Radio {
    /// Checks the settings.
    pub fn new(settings: RadioSettings) -> Result<Self, ConfigError> {
        settings.validate()?;
        let taps = Matrix::from_fn(PHASES, TAPS, |phase, tap| {
            let time = (phase as f64 + 0.5) / PHASES as f64 + (TAPS / 2 - 1) as f64 - tap as f64;
            match settings.pulse {
                Pulse::Rrc => (root_raised_cosine(time, settings.rolloff) as f32).into(),
                Pulse::Rect => f32::from((0.0..1.0).contains(&time)).into(),
            }
        });
        let silence = TAPS + (-settings.start_chips).max(0.0).ceil() as usize;
        Ok(Self {
            settings,
            taps,
            chips: vec![C32::ZERO; silence],
            first_chip: -(silence as i64),
            next_sample: 0,
        })
    }

    /// The chips by which a pulse begins before its chip's time.
    pub(crate) fn lead_chips(pulse: Pulse) -> f64 {
        match pulse {
            Pulse::Rrc => (TAPS / 2) as f64,
            Pulse::Rect => 0.0,
        }
    }

    /// The largest magnitude that chips of magnitude 1 can give a sample.
    pub(crate) fn peak(&self) -> f32 {
        self.taps.rows().iter().map(|taps| taps.iter().map(|tap| tap.norm()).sum()).fold(0.0, f32::max)
    }

    /// Takes the next chips and returns the samples that they complete.
    pub fn push(&mut self, chips: &[C32]) -> Vec<C32> {
        let RadioSettings { sample_rate_hz, chip_rate_hz, start_chips, clock_ppm, carrier_hz, dc, .. } =
            self.settings;
        let step = chip_rate_hz / sample_rate_hz * (1.0 + 1e-6 * clock_ppm);
        self.chips.extend_from_slice(chips);
        let mut samples = Vec::with_capacity((chips.len() as f64 / step) as usize + 1);
        loop {
            let time = start_chips + step * self.next_sample as f64;
            let first = (time.floor() as i64 - self.first_chip) as usize - (TAPS / 2 - 1);
            let Some(window) = self.chips.get(first..first + TAPS) else {
                let spent = first.min(self.chips.len());
                self.chips.drain(..spent);
                self.first_chip += spent as i64;
                return samples;
            };
            let phase = (((time - time.floor()) * PHASES as f64) as usize).min(PHASES - 1);
            let cycles = (carrier_hz / sample_rate_hz * self.next_sample as f64).fract();
            samples.push(dot(self.taps.row(phase), window) * C32::cis((TAU * cycles) as f32) + dc);
            self.next_sample += 1;
        }
    }

    /// The samples that the last chips still need.
    pub fn finish(mut self) -> Vec<C32> {
        self.push(&[C32::ZERO; TAPS / 2])
    }
}

/// One radio for each antenna, on a common clock and oscillator. Chips and samples are interleaved.
#[derive(Clone, Debug)]
pub struct RadioArray(Vec<Radio>);

impl RadioArray {
    /// Checks the settings.
    pub fn new(settings: RadioSettings, antennas: usize) -> Result<Self, ConfigError> {
        Ok(Self(vec![Radio::new(settings)?; antennas]))
    }

    /// Takes the next chips and returns the samples that they complete.
    pub fn push(&mut self, chips: &[C32]) -> Vec<C32> {
        let antennas = self.0.len();
        let own = |antenna: usize| chips.iter().skip(antenna).step_by(antennas).copied().collect::<Vec<_>>();
        let planes: Vec<_> =
            self.0.iter_mut().enumerate().map(|(antenna, radio)| radio.push(&own(antenna))).collect();
        (0..planes[0].len() * antennas).map(|i| planes[i % antennas][i / antennas]).collect()
    }

    /// The samples that the last chips still need.
    pub fn finish(mut self) -> Vec<C32> {
        self.push(&vec![C32::ZERO; TAPS / 2 * self.0.len()])
    }
}

/// The bytes of `samples` times `gain`. Integers clip at ±1, and real formats drop Q.
pub fn pack(samples: &[C32], format: SampleFormat, gain: f32) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(samples.len() * format.bytes_per_sample());
    let parts: &[f32] = bytemuck::cast_slice(samples);
    for part in parts.iter().step_by(if format.is_real() { 2 } else { 1 }).map(|part| part * gain) {
        match format {
            SampleFormat::Cf32 | SampleFormat::Rf32 => bytes.extend(part.to_le_bytes()),
            SampleFormat::Cs16 | SampleFormat::Rs16 => {
                bytes.extend(((part * 32768.0).round() as i16).to_le_bytes())
            }
            SampleFormat::Cs8 | SampleFormat::Rs8 => {
                bytes.extend(((part * 128.0).round() as i8).to_le_bytes())
            }
            SampleFormat::Cu8 | SampleFormat::Ru8 => bytes.push((part * 128.0 + 128.0) as u8),
        }
    }
    bytes
}
