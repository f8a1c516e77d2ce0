//! The paper's studies, as seeded Monte Carlo runs that end in a CSV table and an SVG plot.

mod axis;
mod changes;
mod complexity;
mod figure;
mod lineup;
mod readings;
mod receiver;
mod studies;
mod svg;
#[cfg(test)]
mod tests;
mod theory;
mod trial;
mod uplink;

pub(crate) use changes::Changes;
pub(crate) use figure::Figure;
pub(crate) use receiver::Terms;
use strum::{Display, EnumString, IntoStaticStr, VariantArray};

use crate::settings::config::{ConfigError, DetectorKind};

/// The most samples and path gains in one record, which bounds the memory that a run takes.
const MAX_RECORD_SIZE: usize = 1 << 26;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, IntoStaticStr, VariantArray)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub(crate) enum Study {
    Rank,
    Interpolator,
    Decimation,
    Branches,
    Order,
    Snb,
    Ebn0,
    Users,
    Complexity,
    Readings,
    Detectors,
    Theory,
    Joint,
    Antennas,
    Fading,
}

/// How the studies are run.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub runs: usize,
    pub symbols: usize,
    pub seed: u32,
    pub terms: Terms,
    pub changes: Changes,
    /// Replaces the values along a study's x axis.
    pub values: Vec<f64>,
    /// Limits [`Study::Detectors`] to these.
    pub detectors: Vec<DetectorKind>,
}

/// Told how a study is getting on.
pub(crate) trait Progress: Sync {
    fn begin(&self, steps: u64);
    fn advance(&self);
}

impl Study {
    pub fn title(self) -> &'static str {
        match self {
            Self::Rank => "BER against rank",
            Self::Interpolator => "BER against the interpolator's length",
            Self::Decimation => "BER against symbols received, by decimation scheme",
            Self::Branches => "BER against the number of branches",
            Self::Order => "BER against symbols received, by order selection",
            Self::Snb => "SINR against symbols received, with SNB and SNB-S",
            Self::Ebn0 => "BER against Eb/N0",
            Self::Users => "BER against the number of users",
            Self::Complexity => "Operation counts and measured time",
            Self::Readings => "Other readings of the published switch",
            Self::Detectors => "Every detector in a session, against the MMSE receiver",
            Self::Theory => "The simulator against theory",
            Self::Joint => "Joint detection: BER against the number of users",
            Self::Antennas => "BER against the number of antennas",
            Self::Fading => "BER against the Doppler frequency",
        }
    }

    /// Refuses, before any long work, settings that the study cannot run with.
    pub fn check(self, settings: &Settings) -> Result<(), ConfigError> {
        ConfigError::check("runs", settings.runs, 2..=100_000)?;
        ConfigError::check("symbols", settings.symbols, 10 * trial::PARTS..=100_000)?;
        ConfigError::check("training_symbols", settings.terms.training_symbols, 1..=32_768)?;
        let mut groups = trial::group(&studies::plans(self, settings));
        if self == Self::Complexity {
            groups = complexity::trials(settings);
        }
        let uplinks = uplink::scenarios(self, settings);
        if uplinks.is_none() && settings.changes.antennas.is_some_and(|antennas| antennas != 1) {
            return Err(ConfigError::new(
                "antennas",
                "only the joint, antennas and fading studies take several",
            ));
        }
        groups.extend(uplinks.iter().flatten().map(|scenario| (scenario.clone(), Vec::new())));
        for (scenario, receivers) in groups {
            scenario.validate()?;
            let most = MAX_RECORD_SIZE
                / (scenario.chips + scenario.users * scenario.path_powers_db.len())
                / scenario.antennas;
            ConfigError::check("symbols", settings.symbols, 0..=most)?;
            receivers.iter().try_for_each(|receiver| receiver.check(&scenario, settings.terms))?;
        }
        uplinks.iter().flatten().try_for_each(|scenario| uplink::check(scenario, settings))
    }

    pub fn run(self, settings: &Settings, progress: &dyn Progress) -> Result<Figure, ConfigError> {
        self.check(settings)?;
        let Settings { runs, symbols, seed, terms, .. } = settings;
        let mut caption = format!("{runs} runs of {symbols} symbols, seed {seed}, Lp = {}.", terms.paths);
        let panels = match self {
            Self::Complexity => {
                caption = format!("Lp = {}; barc-paper has D = 5, I = 3 and B = 8.", terms.paths);
                complexity::measure(settings, progress)?
            }
            Self::Theory => theory::measure(settings, progress)?,
            Self::Joint | Self::Antennas | Self::Fading => uplink::measure(self, settings, progress)?,
            _ => trial::measure(&studies::plans(self, settings), settings, progress)?,
        };
        Ok(Figure { title: self.title().into(), caption, panels })
    }
}

/// The seed of one run. Different seeds share no run.
fn seed(study_seed: u32, run: usize) -> u64 {
    u64::from(study_seed) << 32 | run as u64
}
