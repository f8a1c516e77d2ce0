//! `generate`: a simulated recording, with its code and true bits.

use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};

use super::bursts::digits;
use super::files::{Files, OutputFile, for_user};
use super::progress;
use super::scenario::ScenarioArgs;
use super::settings::by_flag;
use super::traffic::{self, BurstArgs};
use crate::research::sim::{RadioArray, RadioSettings, Scenario, pack};
use crate::settings::config::MAX_SYNC_BITS;
use crate::settings::text::printable;
use crate::tools::source::SigmfWriter;
use crate::tools::values::{Bits, choice, frequency, quoted, rate};
use crate::{Pulse, SampleFormat};

/// The signal's root mean square, as a share of an integer format's full scale.
const LEVEL: f32 = 0.25;
const BLOCK_CHIPS: usize = 8192;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The recording: raw samples (signal.cf32), SigMF (signal.sigmf-meta), or - for standard output
    output: PathBuf,
    /// How the samples are packed [default: from the extension, or cf32]
    #[arg(long, value_parser = choice::<SampleFormat>(), ignore_case = true)]
    format: Option<SampleFormat>,
    /// The recording's length
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..))]
    symbols: u64,
    /// Where the first user's code goes; with {user} in the name, every user's [default: NAME.code.txt]
    #[arg(long, value_name = "FILE")]
    code_out: Option<PathBuf>,
    /// Where the first user's bits go; with {user} in the name, every user's [default: NAME.bits]
    #[arg(long, value_name = "FILE")]
    bits_out: Option<PathBuf>,
    /// Bits that every user sends once in 256 symbols, or at the start of each burst
    #[arg(long, value_name = "BITS")]
    sync_word: Option<Bits>,
    /// The periods of the code that one symbol lasts
    #[arg(long, value_name = "R", default_value_t = 1)]
    repeats: usize,
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    bursts: BurstArgs,
    #[command(flatten)]
    radio: RadioArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Simulated radio (without it, one sample per chip)")]
struct RadioArgs {
    /// Samples per second
    #[arg(long, value_name = "HZ", value_parser = rate, requires = "chip_rate")]
    sample_rate: Option<f64>,
    /// Chips per second
    #[arg(long, value_name = "HZ", value_parser = rate, requires = "sample_rate")]
    chip_rate: Option<f64>,
    /// The chip pulse
    #[arg(long, value_parser = choice::<Pulse>(), ignore_case = true, default_value = "rrc", requires = "chip_rate")]
    pulse: Pulse,
    /// The root raised cosine's excess bandwidth
    #[arg(long, default_value_t = 0.35, requires = "chip_rate")]
    rolloff: f64,
    /// The carrier's offset; for a real format, the IF
    #[arg(long, value_name = "HZ", value_parser = frequency, default_value_t = 0.0, allow_hyphen_values = true, requires = "chip_rate")]
    carrier: f64,
    /// How much faster than nominal the chips arrive
    #[arg(
        long,
        value_name = "PPM",
        default_value_t = 0.0,
        allow_negative_numbers = true,
        requires = "chip_rate"
    )]
    clock_ppm: f64,
    /// How far into the first symbol the recording begins
    #[arg(
        long,
        value_name = "CHIPS",
        default_value_t = 0.0,
        allow_negative_numbers = true,
        requires = "chip_rate"
    )]
    start_chips: f64,
    /// A DC offset, relative to the signal's root mean square
    #[arg(
        long,
        value_name = "RATIO",
        default_value_t = 0.0,
        allow_negative_numbers = true,
        requires = "chip_rate"
    )]
    dc: f32,
}

impl RadioArgs {
    fn settings(&self, rms: f32) -> Option<RadioSettings> {
        let &Self { pulse, rolloff, carrier: carrier_hz, clock_ppm, start_chips, dc, .. } = self;
        let (sample_rate_hz, chip_rate_hz, dc) = (self.sample_rate?, self.chip_rate?, dc * rms);
        Some(RadioSettings {
            sample_rate_hz,
            chip_rate_hz,
            pulse,
            rolloff,
            start_chips,
            clock_ppm,
            carrier_hz,
            dc,
        })
    }
}

enum Recording {
    Raw(OutputFile),
    Sigmf(SigmfWriter),
}

impl Recording {
    fn write(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        match self {
            Self::Raw(file) => file.write(bytes),
            Self::Sigmf(writer) => Ok(writer.write(bytes)?),
        }
    }

    fn finish(self) -> anyhow::Result<()> {
        match self {
            Self::Raw(mut file) => file.flush(),
            Self::Sigmf(writer) => Ok(writer.finish()?),
        }
    }
}

impl Args {
    fn extension(&self) -> String {
        self.output.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase()
    }

    fn format(&self) -> anyhow::Result<SampleFormat> {
        ensure!(
            self.extension() != "wav",
            "generate writes raw samples or SigMF; end the name with .cf32 or .sigmf-meta"
        );
        let named = self.extension().parse().ok();
        let format = self.format.or(named).unwrap_or_default();
        ensure!(
            named.is_none_or(|named| named == format),
            "--format {format} contradicts the file's extension"
        );
        let shifted = self.radio.carrier != 0.0;
        ensure!(
            shifted || !format.is_real(),
            "{format} is real, so it needs an IF; give --carrier and the rates"
        );
        Ok(format)
    }

    /// The files for each user's code or bits, from the first user on.
    fn side_files(&self, given: Option<&Path>, extension: &str, users: usize) -> Vec<PathBuf> {
        match given {
            Some(path) if for_user(path, "").is_some() => {
                (0..users).filter_map(|user| for_user(path, &user.to_string())).collect()
            }
            Some(path) => vec![path.into()],
            None if self.output == Path::new("-") => Vec::new(),
            None => vec![self.output.with_extension(extension)],
        }
    }

    /// The command that receives the users whose `codes` were written; several of them together.
    fn decode_command(&self, scenario: &Scenario, format: SampleFormat, codes: &[PathBuf]) -> String {
        let word = |path: &Path| quoted(&path.to_string_lossy());
        let (input, modulation) = (word(&self.output), scenario.modulation);
        let files: Vec<_> = codes.iter().map(|code| format!("--code-file {}", word(code))).collect();
        let mut command =
            format!("barc decode {input} --format {format} {} --modulation {modulation}", files.join(" "));
        if codes.len() > 1 {
            command += " --joint";
        }
        if !scenario.sync_word.is_empty() {
            command += &format!(" --sync-word {}", digits(&scenario.sync_word));
        }
        if scenario.repeats > 1 {
            command += &format!(" --repeats {}", scenario.repeats);
        }
        if scenario.antennas > 1 {
            command += &format!(" --antennas {}", scenario.antennas);
        }
        if let Some(radio) = self.radio.settings(1.0) {
            let RadioSettings { sample_rate_hz, chip_rate_hz, pulse, rolloff, carrier_hz, .. } = radio;
            command += &format!(" --sample-rate {sample_rate_hz} --chip-rate {chip_rate_hz} --pulse {pulse}");
            command += &format!(" --rolloff {rolloff} --center-frequency {carrier_hz} --acquire");
        }
        if self.bursts.is_on() {
            command += " --bursts-out -";
        }
        printable(&command)
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let (mut scenario, format) = (args.scenario.scenario()?, args.format()?);
    scenario.sync_word = args.sync_word.clone().map(|Bits(word)| word).unwrap_or_default();
    ensure!(scenario.sync_word.len() <= MAX_SYNC_BITS, "--sync-word: use at most {MAX_SYNC_BITS} bits");
    scenario.repeats = args.repeats;
    scenario.validate().map_err(|error| by_flag(&error, 1))?;
    let mut simulator = args.bursts.signal(&scenario, args.symbols)?;
    let radio = args.radio.settings(simulator.rms());
    let radio = radio.map(|settings| RadioArray::new(settings, scenario.antennas)).transpose();
    let mut radio = radio.map_err(|error| by_flag(&error, 1))?;

    let mut files = Files::default();
    let mut open =
        |paths: &[PathBuf]| paths.iter().map(|path| files.open(path)).collect::<Result<Vec<_>, _>>();
    let code_paths = args.side_files(args.code_out.as_deref(), "code.txt", scenario.users);
    let mut code_files = open(&code_paths)?;
    let mut bit_paths = args.side_files(args.bits_out.as_deref(), "bits", scenario.users);
    bit_paths.retain(|_| args.bits_out.is_some() || !args.bursts.is_on());
    let mut bit_files = open(&bit_paths)?;
    let (mut burst_file, labels) = (open(args.bursts.file(&args.output).as_slice())?, args.scenario.labels());
    let mut recording = if args.extension().starts_with("sigmf") {
        drop(open(&SigmfWriter::paths(&args.output))?);
        let (users, chips, modulation) = (scenario.users, scenario.chips(), scenario.modulation);
        let description = format!("Simulated DS-CDMA: {users} users, {chips} chips per symbol, {modulation}");
        let writer = SigmfWriter::create(&args.output, format, args.radio.sample_rate, &description)?;
        Recording::Sigmf(writer.with_channels(scenario.antennas))
    } else {
        Recording::Raw(files.open(&args.output).context("the recording")?)
    };

    for (file, code) in code_files.iter_mut().zip(simulator.codes()) {
        file.write(code.to_text().as_bytes())?;
        file.flush()?;
    }
    let (gain, progress) = (LEVEL / simulator.rms(), progress::bar(Some(args.symbols), "symbols"));
    let block_symbols = (BLOCK_CHIPS / scenario.chips()).max(1) as u64;
    while progress.position() < args.symbols {
        let symbols = block_symbols.min(args.symbols - progress.position());
        let (block, bursts) = simulator.block(symbols as usize);
        let mut lines = bursts.iter().map(|burst| traffic::line(burst, &labels, args.radio.settings(1.0)));
        burst_file.iter_mut().try_for_each(|file| lines.try_for_each(|line| file.write(line.as_bytes())))?;
        let samples = radio.as_mut().map(|radio| radio.push(&block.samples));
        recording.write(&pack(samples.as_ref().unwrap_or(&block.samples), format, gain))?;
        bit_files.iter_mut().zip(&block.bits).try_for_each(|(file, bits)| file.write(bits))?;
        progress.inc(symbols);
    }
    recording.write(&pack(&radio.map(RadioArray::finish).unwrap_or_default(), format, gain))?;
    recording.finish()?;
    bit_files.iter_mut().chain(&mut burst_file).try_for_each(OutputFile::flush)?;
    progress.finish_and_clear();
    if !code_paths.is_empty() && !files.uses_stdout() {
        let whom = if code_paths.len() > 1 { "every user" } else { "the first user" };
        eprintln!("To receive {whom}:\n  {}", args.decode_command(&scenario, format, &code_paths));
    }
    Ok(())
}
