//! The flags that make up a [`SessionConfig`].

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail, ensure};

use super::frames::{FrameArgs, SyncWords};
use super::progress::warn;
use crate::tools::source::Info;
use crate::tools::values::{Bits, choice, frequency, rate};
use crate::{
    BranchRule, Code, ConfigError, Decimation, DetectorKind, FilterSharing, FrontEndConfig, Modulation,
    OrderSelection, Pulse, Reception, Recursion, SessionConfig, Target, UserConfig,
};

#[derive(clap::Args)]
#[command(next_help_heading = "Front end")]
pub(super) struct FrontEndArgs {
    /// Chips per second. Turns the front end on; without it, the input is one sample per chip
    #[arg(long, value_name = "HZ", value_parser = rate)]
    chip_rate: Option<f64>,
    /// The sender's chip pulse [default: rrc]
    #[arg(long, value_parser = choice::<Pulse>(), ignore_case = true, requires = "chip_rate")]
    pulse: Option<Pulse>,
    /// The root raised cosine's excess bandwidth [default: 0.35]
    #[arg(long, requires = "chip_rate")]
    rolloff: Option<f64>,
    /// Where the signal's centre lies in the input (its IF); one value, or one for each code [default: 0]
    #[arg(long, value_name = "HZ", value_parser = frequency, allow_hyphen_values = true, value_delimiter = ',', requires = "chip_rate")]
    center_frequency: Vec<f64>,
    /// Do not subtract the input's running mean
    #[arg(long, requires = "chip_rate")]
    keep_dc: bool,
    /// Exchange I and Q, which mirrors the spectrum
    #[arg(long)]
    swap_iq: bool,
}

impl FrontEndArgs {
    /// A validated configuration for these users.
    pub(super) fn session(&self, input: &Info, users: Vec<UserConfig>) -> anyhow::Result<SessionConfig> {
        let &Info { format, antennas, sample_rate_hz, .. } = input;
        let mut config = SessionConfig::new(users);
        config.antennas = antennas;
        (config.format, config.swap_iq) = (format, self.swap_iq);
        if let Some(chip_rate_hz) = self.chip_rate {
            let sample_rate_hz =
                sample_rate_hz.context("--chip-rate needs --sample-rate: the input states no rate")?;
            let front_end = config.front_end.insert(FrontEndConfig::new(sample_rate_hz, chip_rate_hz));
            front_end.pulse = self.pulse.unwrap_or_default();
            front_end.rolloff = self.rolloff.unwrap_or(front_end.rolloff);
            let centres = || self.center_frequency.iter().copied();
            let (lowest, highest) =
                centres().reduce(f64::min).zip(centres().reduce(f64::max)).unwrap_or_default();
            front_end.center_frequency_hz = lowest.midpoint(highest);
            let users = config.users.len();
            for (index, user) in config.users.iter_mut().enumerate() {
                let centre = Place { index, users }.pick("center-frequency", &self.center_frequency)?;
                user.center_frequency_hz = centre.copied().filter(|_| lowest < highest);
            }
            front_end.remove_dc = !self.keep_dc;
        }
        config.validate().map_err(|error| by_flag(&error, config.users.len()))?;
        if config.lacks_intermediate_frequency() && self.center_frequency.is_empty() {
            let warning = "the samples are real, so the signal lies at an IF; give it with --center-frequency, \
                           or give a complex --format if the numbers are I and Q in turn";
            warn(warning);
        }
        for warning in config.warnings() {
            warn(&by_flag(&warning, config.users.len()).to_string());
        }
        Ok(config)
    }
}

/// Restates an error in terms of the flag that set the field.
pub(super) fn by_flag(error: &ConfigError, users: usize) -> anyhow::Error {
    let flag = match error.field.rsplit('.').next().unwrap_or_default() {
        "kind" => "detector".into(),
        "codes" => "code".into(),
        "reception" => "bursts-out".into(),
        field => field.trim_end_matches("_hz").replace('_', "-"),
    };
    let user = error.field.split(['[', ']']).nth(1).and_then(|index| index.parse::<usize>().ok());
    let whose = user.filter(|_| users > 1).map(|index| format!(" of code {} of {users}", index + 1));
    anyhow!("--{flag}{}: {}", whose.unwrap_or_default(), error.problem)
}

/// One of the users that a command names.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub index: usize,
    pub users: usize,
}

impl Place {
    pub(super) const ONLY: Self = Self { index: 0, users: 1 };

    /// This user's value of a flag that is given once for all codes, or once for each.
    pub(super) fn pick<'a, T>(self, flag: &str, values: &'a [T]) -> anyhow::Result<Option<&'a T>> {
        let (given, users) = (values.len(), self.users);
        match values {
            [] | [_] => Ok(values.first()),
            _ if given == users => Ok(values.get(self.index)),
            _ => bail!(
                "--{flag} has {given} values for {users} code(s); give one for all, or one for each code"
            ),
        }
    }
}

/// Copies each flag that was given into the field of the same name.
macro_rules! apply {
    ($args:ident, $place:ident, $config:expr, $($field:ident),+) => {$(
        if let Some(&value) = $place.pick(&stringify!($field).replace('_', "-"), &$args.$field)? {
            $config.$field = value.into();
        }
    )+};
}

#[derive(clap::Args)]
#[command(next_help_heading = "Signal (one value for all codes, or one for each)")]
pub(super) struct SignalArgs {
    /// How bits map to symbols [default: dqpsk]
    #[arg(long, value_parser = choice::<Modulation>(), ignore_case = true, value_delimiter = ',')]
    pub modulation: Vec<Modulation>,
    /// Upper bound on the channel's length in chips [default: 9]
    #[arg(long, value_name = "CHIPS", value_delimiter = ',')]
    pub paths: Vec<usize>,
    /// How far to search for the carrier, either way; an eighth of the symbol rate is always covered
    #[arg(long, value_name = "HZ", value_parser = frequency, value_delimiter = ',')]
    max_carrier_offset: Vec<f64>,
    /// Symbols held back to acquire on [default: from the code's length]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    acquisition_symbols: Vec<usize>,
    /// The periods of the code that one symbol lasts, such as 20 for GPS's navigation bits [default: 1]
    #[arg(long, value_name = "R", value_delimiter = ',')]
    repeats: Vec<usize>,
}

impl SignalArgs {
    /// A user for each code. Without `detector`, each has the default one.
    pub(super) fn users(
        &self,
        codes: Vec<Code>,
        acquire: bool,
        detector: Option<&DetectorArgs>,
    ) -> anyhow::Result<Vec<UserConfig>> {
        let users = codes.len();
        let user = |(index, code)| {
            let place = Place { index, users };
            let mut user = UserConfig { acquire, ..self.user(code, place)? };
            if let Some(detector) = detector {
                detector.apply(&mut user, place)?;
            }
            Ok(user)
        };
        codes.into_iter().enumerate().map(user).collect()
    }

    pub(super) fn user(&self, code: Code, place: Place) -> anyhow::Result<UserConfig> {
        let mut user = UserConfig::new(code);
        apply!(self, place, user, modulation, paths, acquisition_symbols, repeats);
        user.max_carrier_offset_hz =
            *place.pick("max-carrier-offset", &self.max_carrier_offset)?.unwrap_or(&0.0);
        Ok(user)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Detector (one value for all codes, or one for each)")]
pub(super) struct DetectorArgs {
    /// Which detector [default: barc]
    #[arg(long, value_name = "NAME", value_parser = choice::<DetectorKind>(), ignore_case = true, value_delimiter = ',')]
    detector: Vec<DetectorKind>,
    /// How the filters adapt [default: rls]
    #[arg(long, value_parser = choice::<Recursion>(), ignore_case = true, value_delimiter = ',')]
    recursion: Vec<Recursion>,
    /// What barc steers its output towards [default: decision]
    #[arg(long, value_parser = choice::<Target>(), ignore_case = true, value_delimiter = ',')]
    target: Vec<Target>,
    /// How many branches are used [default: snb]
    #[arg(long, value_name = "RULE", value_parser = choice::<BranchRule>(), ignore_case = true, value_delimiter = ',')]
    branch_rule: Vec<BranchRule>,
    /// SNB stops once the error is at most this many times its floor
    #[arg(long, value_name = "RATIO", value_delimiter = ',')]
    snb_threshold: Vec<f32>,
    /// The most branches (B)
    #[arg(long, value_name = "N", value_delimiter = ',')]
    max_branches: Vec<usize>,
    /// The reduced rank (D); with order selection, its upper bound
    #[arg(long, value_name = "N", value_delimiter = ',')]
    rank: Vec<usize>,
    /// The interpolator's length (I); with order selection, its upper bound
    #[arg(long, value_name = "N", value_delimiter = ',')]
    interpolator_taps: Vec<usize>,
    /// How D and I are chosen [default: fixed]
    #[arg(long, value_name = "METHOD", value_parser = choice::<OrderSelection>(), ignore_case = true, value_delimiter = ',')]
    order_selection: Vec<OrderSelection>,
    /// barc-paper's decimation patterns [default: pre-stored]
    #[arg(long, value_parser = choice::<Decimation>(), ignore_case = true, value_delimiter = ',')]
    decimation: Vec<Decimation>,
    /// Whether barc-paper's branches share one filter pair [default: shared]
    #[arg(long, value_name = "HOW", value_parser = choice::<FilterSharing>(), ignore_case = true, value_delimiter = ',')]
    filter_sharing: Vec<FilterSharing>,
    /// The normalised step size
    #[arg(long, value_name = "MU", value_delimiter = ',')]
    step_size: Vec<f32>,
    /// The forgetting factor per symbol
    #[arg(long, value_name = "ALPHA", value_delimiter = ',')]
    forgetting_factor: Vec<f32>,
    /// Bits that start each frame, or that the sender repeats to resolve a coherent modulation's phase: 0110... or 0x1ACFFC1D
    #[arg(long, value_name = "BITS", value_delimiter = ',')]
    sync_word: Vec<SyncWords>,
    /// For trained detectors: a file of the bits sent from symbol 0 on, as text or as --bits-out writes them
    #[arg(long, value_name = "FILE")]
    pub training_bits: Vec<PathBuf>,
    /// Train on only the first N symbols of that file
    #[arg(long, value_name = "N", value_delimiter = ',', requires = "training_bits")]
    training_symbols: Vec<usize>,
    #[command(flatten)]
    frame: FrameArgs,
}

impl DetectorArgs {
    /// A user with a frame format gets only frames, until an output asks for more.
    pub(super) fn apply(&self, user: &mut UserConfig, place: Place) -> anyhow::Result<()> {
        let detector = &mut user.detector;
        detector.kind = place.pick("detector", &self.detector)?.copied().unwrap_or_default();
        apply!(self, place, detector, recursion, target, branch_rule, snb_threshold, max_branches, rank);
        apply!(self, place, detector, interpolator_taps, order_selection, decimation, filter_sharing);
        apply!(self, place, detector, step_size, forgetting_factor);
        if let Some(path) = place.pick("training-bits", &self.training_bits)? {
            let Bits(mut bits) =
                Bits::read(path).with_context(|| format!("--training-bits {}", path.display()))?;
            if let Some(&symbols) = place.pick("training-symbols", &self.training_symbols)? {
                let held = bits.len() / user.modulation.bits_per_symbol();
                ensure!(symbols <= held, "--training-symbols: {} holds only {held}", path.display());
                bits.truncate(symbols * user.modulation.bits_per_symbol());
            }
            detector.training_bits = bits;
        }
        let sync_words = place.pick("sync-word", &self.sync_word)?;
        user.frame = self.frame.format(sync_words, place)?;
        if user.frame.is_some() {
            user.reception = Reception::Frames;
        }
        // A frame's sync word resolves the phase of symbols and bursts too, if it is sent as it is.
        let resolves =
            user.frame.as_ref().is_none_or(|it| !it.is_endless() && !user.modulation.is_differential());
        if let Some(words) = sync_words.filter(|_| resolves) {
            user.sync_word = words.only()?;
        }
        Ok(())
    }
}
