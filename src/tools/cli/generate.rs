//! `generate`: a simulated recording, with its code and true bits.

use std::path::{Path, PathBuf};

use anyhow::ensure;

use super::bursts::digits;
use super::files::{Files, OutputFile, for_user};
use super::frames::{self, FrameArgs, SyncWords};
use super::progress;
use super::recording::RecordingArgs;
use super::scenario::ScenarioArgs;
use super::settings::{Place, by_flag};
use super::traffic::{self, TrafficArgs};
use super::transmit::ShapingArgs;
use crate::research::sim::{RadioArray, RadioSettings, Scenario, pack};
use crate::settings::config::MAX_SYNC_BITS;
use crate::settings::text::printable;
use crate::tools::values::{frequency, quoted};
use crate::{FrameFormat, SampleFormat};

/// The signal's root mean square, as a share of an integer format's full scale.
const LEVEL: f32 = 0.25;
const BLOCK_CHIPS: usize = 8192;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    recording: RecordingArgs,
    /// The recording's length
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(1..))]
    symbols: u64,
    /// Where the first user's code goes; with {user} in the name, every user's [default: NAME.code.txt]
    #[arg(long, value_name = "FILE")]
    code_out: Option<PathBuf>,
    /// Where the first user's bits go; with {user} in the name, every user's [default: NAME.bits]
    #[arg(long, value_name = "FILE")]
    bits_out: Option<PathBuf>,
    /// Bits that every user sends once in 256 symbols, or at the start of each burst or frame
    #[arg(long, value_name = "BITS")]
    sync_word: Option<SyncWords>,
    /// The periods of the code that one symbol lasts
    #[arg(long, value_name = "R", default_value_t = 1)]
    repeats: usize,
    #[command(flatten)]
    scenario: ScenarioArgs,
    #[command(flatten)]
    traffic: TrafficArgs,
    #[command(flatten)]
    frame: FrameArgs,
    #[command(flatten)]
    radio: RadioArgs,
}

#[derive(clap::Args)]
struct RadioArgs {
    #[command(flatten)]
    shaping: ShapingArgs,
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
        let &Self { carrier: carrier_hz, clock_ppm, start_chips, dc, .. } = self;
        Some(RadioSettings { start_chips, clock_ppm, carrier_hz, dc: dc * rms, ..self.shaping.settings()? })
    }
}

impl Args {
    /// The files for each user's code or bits, from the first user on.
    fn side_files(&self, given: Option<&Path>, extension: &str, users: usize) -> Vec<PathBuf> {
        match given {
            Some(path) if for_user(path, "").is_some() => {
                (0..users).filter_map(|user| for_user(path, &user.to_string())).collect()
            }
            Some(path) => vec![path.into()],
            None if self.recording.output == Path::new("-") => Vec::new(),
            None => vec![self.recording.output.with_extension(extension)],
        }
    }

    /// The command that receives the users whose `codes` were written; several of them together.
    fn decode_command(
        &self,
        scenario: &Scenario,
        format: SampleFormat,
        frame: Option<&FrameFormat>,
        codes: &[PathBuf],
    ) -> String {
        // A name that starts with a dash would be read as a flag.
        let word = |path: &Path| match path.to_string_lossy() {
            name if name.starts_with('-') && name != "-" => quoted(&format!("./{name}")),
            name => quoted(&name),
        };
        let (input, modulation) = (word(&self.recording.output), scenario.modulation);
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
        if self.traffic.has_bursts() {
            command += " --bursts-out -";
        }
        command.extend(frame.map(|frame| format!(" {} --frames-out -", frames::as_flags(frame))));
        printable(&command)
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<()> {
    let (mut scenario, format) =
        (args.scenario.scenario()?, args.recording.format("carrier", args.radio.carrier)?);
    let frame = args.frame.format(args.sync_word.as_ref(), Place::ONLY)?;
    if let (None, Some(words)) = (&frame, &args.sync_word) {
        scenario.sync_word = words.only()?;
    }
    ensure!(scenario.sync_word.len() <= MAX_SYNC_BITS, "--sync-word: use at most {MAX_SYNC_BITS} bits");
    scenario.repeats = args.repeats;
    scenario.validate().map_err(|error| by_flag(&error, 1))?;
    let mut simulator = args.traffic.signal(&scenario, frame.as_ref(), args.symbols)?;
    let radio = args.radio.settings(simulator.rms());
    let radio = radio.map(|settings| RadioArray::new(settings, scenario.antennas)).transpose();
    let mut radio = radio.map_err(|error| by_flag(&error, 1))?;

    let mut files = Files::default();
    let mut open =
        |paths: &[PathBuf]| paths.iter().map(|path| files.open(path)).collect::<Result<Vec<_>, _>>();
    let code_paths = args.side_files(args.code_out.as_deref(), "code.txt", scenario.users);
    let mut code_files = open(&code_paths)?;
    let mut bit_paths = args.side_files(args.bits_out.as_deref(), "bits", scenario.users);
    bit_paths.retain(|_| args.bits_out.is_some() || !args.traffic.has_bursts() && frame.is_none());
    let mut bit_files = open(&bit_paths)?;
    let truth = args.traffic.file(&args.recording.output, frame.is_some());
    let (mut truth_file, labels) = (open(truth.as_slice())?, args.scenario.labels());
    let (users, chips, modulation) = (scenario.users, scenario.chips(), scenario.modulation);
    let description = format!("Simulated DS-CDMA: {users} users, {chips} chips per symbol, {modulation}");
    let sample_rate = args.radio.shaping.sample_rate;
    let mut recording =
        args.recording.open(&mut files, format, sample_rate, scenario.antennas, &description)?;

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
        truth_file.iter_mut().try_for_each(|file| lines.try_for_each(|line| file.write(line.as_bytes())))?;
        let samples = radio.as_mut().map(|radio| radio.push(&block.samples));
        recording.write(&pack(samples.as_ref().unwrap_or(&block.samples), format, gain))?;
        bit_files.iter_mut().zip(&block.bits).try_for_each(|(file, bits)| file.write(bits))?;
        progress.inc(symbols);
    }
    recording.write(&pack(&radio.map(RadioArray::finish).unwrap_or_default(), format, gain))?;
    recording.finish()?;
    bit_files.iter_mut().chain(&mut truth_file).try_for_each(OutputFile::flush)?;
    progress.finish_and_clear();
    if !code_paths.is_empty() && !files.uses_stdout() {
        let whom = if code_paths.len() > 1 { "every user" } else { "the first user" };
        eprintln!(
            "To receive {whom}:\n  {}",
            args.decode_command(&scenario, format, frame.as_ref(), &code_paths)
        );
    }
    Ok(())
}
