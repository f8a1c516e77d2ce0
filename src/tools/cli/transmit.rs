//! `transmit`: payloads as samples for a radio, a frame at a time.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};

use super::codes::CodeArgs;
use super::files::Files;
use super::frames::{FrameArgs, SyncWords, require_format};
use super::payloads::Payloads;
use super::progress::warn;
use super::recording::{Recording, RecordingArgs};
use super::settings::{Place, by_flag};
use crate::research::sim::{Radio, RadioSettings, pack};
use crate::signal::frame::{Modulator, spread};
use crate::tools::values::{choice, frequency, rate};
use crate::{C32, ConfigError, Modulation, Pulse, SampleFormat, SessionConfig, UserConfig};

/// An integer format's largest sample, as a share of full scale. It then does not look clipped.
const INTEGER_PEAK: f32 = 0.9;
/// About so many samples are held at a time.
const BLOCK_SAMPLES: f64 = 16_384.0;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    recording: RecordingArgs,
    /// The payloads, each a line of hexadecimal digits; - is standard input
    #[arg(long, value_name = "FILE")]
    payloads: PathBuf,
    /// Silence after each frame, in symbols
    #[arg(long, value_name = "N", default_value_t = 0)]
    gap_symbols: u32,
    /// The level, over the highest at which no sample can clip
    #[arg(long, value_name = "DB", default_value_t = 0.0, allow_negative_numbers = true)]
    gain_db: f32,
    /// How bits map to symbols
    #[arg(long, value_parser = choice::<Modulation>(), ignore_case = true, default_value_t = Modulation::default())]
    modulation: Modulation,
    /// The periods of the code that one symbol lasts
    #[arg(long, value_name = "R", default_value_t = 1)]
    repeats: usize,
    /// The bits that start each frame: 0110... or 0x1ACFFC1D
    #[arg(long, value_name = "BITS")]
    sync_word: Option<SyncWords>,
    #[command(flatten)]
    codes: CodeArgs,
    #[command(flatten)]
    frame: FrameArgs,
    #[command(flatten)]
    shaping: ShapingArgs,
    /// Where the signal's centre goes (its IF)
    #[arg(long, value_name = "HZ", value_parser = frequency, default_value_t = 0.0, allow_hyphen_values = true, requires = "chip_rate")]
    center_frequency: f64,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Radio (without it, one sample per chip)")]
pub(super) struct ShapingArgs {
    /// Samples per second
    #[arg(long, value_name = "HZ", value_parser = rate, requires = "chip_rate")]
    pub sample_rate: Option<f64>,
    /// Chips per second
    #[arg(long, value_name = "HZ", value_parser = rate, requires = "sample_rate")]
    chip_rate: Option<f64>,
    /// The chip pulse
    #[arg(long, value_parser = choice::<Pulse>(), ignore_case = true, default_value = "rrc", requires = "chip_rate")]
    pulse: Pulse,
    /// The root raised cosine's excess bandwidth
    #[arg(long, default_value_t = 0.35, requires = "chip_rate")]
    rolloff: f64,
}

impl ShapingArgs {
    /// Those of a faultless radio.
    pub(super) fn settings(&self) -> Option<RadioSettings> {
        let &Self { pulse, rolloff, .. } = self;
        Some(RadioSettings { pulse, rolloff, ..RadioSettings::new(self.sample_rate?, self.chip_rate?) })
    }
}

/// Turns chips into a recording.
struct Sink {
    radio: Option<Radio>,
    block_chips: usize,
    format: SampleFormat,
    gain: f32,
    recording: Recording,
}

impl Sink {
    fn send(&mut self, chips: impl Iterator<Item = C32>) -> anyhow::Result<()> {
        let mut chips = chips.peekable();
        while chips.peek().is_some() {
            let block = Vec::from_iter(chips.by_ref().take(self.block_chips));
            let shaped = self.radio.as_mut().map(|radio| radio.push(&block));
            self.recording.write(&pack(shaped.as_ref().unwrap_or(&block), self.format, self.gain))?;
        }
        self.recording.flush()
    }
}

fn silence(chips: usize) -> impl Iterator<Item = C32> {
    std::iter::repeat_n(C32::ZERO, chips)
}

impl Args {
    /// The sender, as a receiver would be told of it.
    fn user(&self) -> anyhow::Result<UserConfig> {
        let Ok([(_, code)]) = <[_; 1]>::try_from(self.codes.load()?) else {
            bail!("a transmitter has one code; name one, such as --code gold:31:0");
        };
        let frame = self.frame.format(self.sync_word.as_ref(), Place::ONLY)?;
        require_format(frame.is_some(), "transmit")?;
        ensure!(
            self.gap_symbols == 0 || !frame.as_ref().is_some_and(|format| format.is_endless()),
            "--gap-symbols: this format's code never ends, so its frames have no gaps; leave it out"
        );
        let user =
            UserConfig { modulation: self.modulation, repeats: self.repeats, frame, ..UserConfig::new(code) };
        SessionConfig::new(vec![user.clone()]).check_ranges().map_err(|error| by_flag(&error, 1))?;
        ConfigError::check("gain_db", self.gain_db, -120.0..=0.0).map_err(|error| by_flag(&error, 1))?;
        Ok(user)
    }

    fn radio(&self) -> anyhow::Result<Option<(Radio, f64)>> {
        let Some(settings) = self.shaping.settings() else { return Ok(None) };
        let RadioSettings { sample_rate_hz, chip_rate_hz, pulse, rolloff, .. } = settings;
        let (carrier_hz, start_chips) = (self.center_frequency, -Radio::lead_chips(pulse));
        let radio = Radio::new(RadioSettings { carrier_hz, start_chips, ..settings }).map_err(|error| {
            by_flag(&ConfigError::new(error.field.replace("carrier", "center_frequency"), error.problem), 1)
        })?;
        let needed_hz = 2.0 * carrier_hz.abs() + (1.0 + rolloff) * chip_rate_hz;
        if pulse == Pulse::Rrc && sample_rate_hz < needed_hz {
            warn(&format!(
                "the signal's band folds over; it needs a --sample-rate of {needed_hz:.0} or more"
            ));
        }
        Ok(Some((radio, sample_rate_hz / chip_rate_hz)))
    }

    /// Gives `send` each frame's symbols, then the tail of a code that never ends.
    fn frames(
        &self,
        user: &UserConfig,
        mut send: impl FnMut(&[C32]) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let name = || format!("--payloads {}", self.payloads.display());
        let input: Box<dyn Read> = match self.payloads == Path::new("-") {
            true => Box::new(std::io::stdin()),
            false => Box::new(File::open(&self.payloads).with_context(name)?),
        };
        let mut payloads = Payloads::new(input).with_context(name)?;
        let mut modulator =
            Modulator::new(user.frame.as_ref().expect("a sender has a format"), user.modulation);
        let mut count = 0u64;
        let read = loop {
            let symbols = payloads.read().and_then(|payload| {
                let symbols = payload.map(|payload| modulator.symbols(&payload)).transpose();
                symbols.map_err(|error| anyhow!("{error}; check --payload-bytes and --length-field"))
            });
            match symbols {
                Ok(Some(symbols)) => send(&symbols)?,
                end => break end,
            }
            count += 1;
        };
        // The frames before a faulty line stay whole.
        Some(modulator.finish()).filter(|tail| !tail.is_empty()).map(|tail| send(&tail)).transpose()?;
        read.with_context(|| format!("{}, line {}", name(), payloads.line))?;
        ensure!(count > 0, "{}: there is none; write each as a line of hexadecimal digits", name());
        Ok(())
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let (user, format) = (args.user()?, args.recording.format("center-frequency", args.center_frequency)?);
    let (radio, samples_per_chip) = args.radio()?.unzip();
    // A file can be read twice, so nothing goes on the air if it has a faulty line.
    if args.payloads != Path::new("-") && args.payloads.is_file() {
        args.frames(&user, |_| Ok(()))?;
    }
    let mut files = Files::protecting(args.codes.files().chain([args.payloads.clone()]));
    let chips = user.code.chips();
    let description = format!("DS-CDMA frames: {} chips per symbol, {}", chips.len(), user.modulation);
    let recording = args.recording.open(&mut files, format, args.shaping.sample_rate, 1, &description)?;

    let peak =
        chips.iter().map(|chip| chip.norm()).fold(0.0, f32::max) * radio.as_ref().map_or(1.0, Radio::peak);
    let full_scale =
        if matches!(format, SampleFormat::Cf32 | SampleFormat::Rf32) { 1.0 } else { INTEGER_PEAK };
    let gain = full_scale / peak * 10f32.powf(args.gain_db / 20.0);
    let block_chips = (BLOCK_SAMPLES / samples_per_chip.unwrap_or(1.0)).ceil() as usize;
    let (mut sink, mut has_sent) = (Sink { radio, block_chips, format, gain, recording }, false);
    let gap_chips = (args.gap_symbols as usize).saturating_mul(chips.len() * user.repeats);
    let sent = args.frames(&user, |symbols| {
        has_sent = true;
        sink.send(spread(symbols, &user).chain(silence(gap_chips)))
    });
    if !has_sent {
        return sent;
    }
    // The last pulses reach the filter's middle, and then ring out.
    let tail =
        args.shaping.settings().map_or(0.0, |it| Radio::lead_chips(Pulse::Rrc) + Radio::lead_chips(it.pulse));
    let finished = sink.send(silence(tail as usize)).and_then(|()| sink.recording.finish());
    sent.and(finished)
}
