//! From a user's configuration to one detector's own settings, and on to the detector.

use crate::settings::config::{ConfigError, DetectorKind, Setting, UserConfig};
use crate::signal::baseline::adaptive::Origin;
use crate::signal::baseline::adaptive::blind::Blind;
use crate::signal::baseline::paper;
use crate::signal::baseline::paper::PaperSettings;
use crate::signal::baseline::rivals::{Criterion, Form, RivalSettings};
use crate::signal::detector::barc::BarcSettings;
use crate::signal::detector::rake::RakeSettings;
use crate::signal::detector::{Detector, Start, barc, rake};
use crate::signal::model::geometry::Geometry;

/// A detector with its checked settings, defaults filled in.
#[derive(Clone, Debug)]
pub(crate) enum Choice {
    Barc(BarcSettings),
    Rake(RakeSettings),
    Paper(PaperSettings),
    Rival(RivalSettings),
}

/// The code behind a kind of detector.
enum Implementation {
    Barc,
    Rake,
    Paper,
    Rival(Form, Criterion),
}

fn implementation(kind: DetectorKind) -> Implementation {
    match kind {
        DetectorKind::Barc => Implementation::Barc,
        DetectorKind::Rake => Implementation::Rake,
        DetectorKind::BarcPaper => Implementation::Paper,
        DetectorKind::Ccm => Implementation::Rival(Form::FullRank, Criterion::Modulus),
        DetectorKind::Cmv => Implementation::Rival(Form::FullRank, Criterion::Variance),
        DetectorKind::Mswf => Implementation::Rival(Form::Krylov, Criterion::Modulus),
        DetectorKind::Jio => Implementation::Rival(Form::JointlyOptimised, Criterion::Modulus),
        DetectorKind::Eig => Implementation::Rival(Form::Eigenvectors, Criterion::Modulus),
        DetectorKind::Avf => Implementation::Rival(Form::Auxiliary, Criterion::Training),
        DetectorKind::Lms | DetectorKind::Rls => Implementation::Rival(Form::FullRank, Criterion::Training),
        DetectorKind::MswfTrained => Implementation::Rival(Form::Krylov, Criterion::Training),
    }
}

/// Whether the detector needs to be told the first symbols.
pub(crate) fn is_trained(kind: DetectorKind) -> bool {
    matches!(implementation(kind), Implementation::Rival(_, Criterion::Training))
}

impl Choice {
    /// Refuses settings that the chosen detector cannot follow.
    pub fn new(user: &UserConfig, geometry: Geometry) -> Result<Self, ConfigError> {
        let (config, window) = (&user.detector, geometry.width());
        Ok(match implementation(config.kind) {
            Implementation::Barc => Self::Barc(BarcSettings::new(config, user.modulation)?),
            Implementation::Rake => Self::Rake(RakeSettings::new(config)),
            Implementation::Paper => Self::Paper(PaperSettings::new(config, window).checked(config, window)?),
            Implementation::Rival(form, criterion) => {
                Self::Rival(RivalSettings::new(form, criterion, user, window)?)
            }
        })
    }

    /// The settings that the detector accepts but does not read.
    pub fn ignored(&self) -> &'static [Setting] {
        match self {
            Self::Barc(_) => BarcSettings::IGNORED,
            Self::Rake(_) => RakeSettings::IGNORED,
            Self::Paper(_) => PaperSettings::IGNORED,
            Self::Rival(_) => RivalSettings::IGNORED,
        }
    }

    /// The detector, ready for the first symbol of `start`.
    pub fn build(&self, start: &Start) -> Box<dyn Detector> {
        match self {
            Self::Barc(settings) => Box::new(barc::Barc::new(settings, start)),
            Self::Rake(settings) => Box::new(rake::Rake::new(settings, start)),
            Self::Paper(settings) => build_paper(settings, &Origin::acquired(start)),
            Self::Rival(settings) => settings.build(&Origin::acquired(start)),
        }
    }

    /// The detector without an acquisition, if it can start that way.
    pub fn build_cold(&self, origin: &Origin) -> Option<Box<dyn Detector>> {
        match self {
            Self::Barc(_) | Self::Rake(_) => None,
            Self::Paper(settings) => Some(build_paper(settings, origin)),
            Self::Rival(settings) => Some(settings.build(origin)),
        }
    }

    /// An upper bound on the bytes that the detector holds.
    pub fn memory_bytes(&self, geometry: Geometry) -> usize {
        match self {
            Self::Barc(settings) => settings.memory_bytes(geometry),
            Self::Rake(_) => rake::memory_bytes(geometry),
            Self::Paper(settings) => settings.memory_bytes(geometry),
            Self::Rival(settings) => settings.memory_bytes(geometry),
        }
    }
}

fn build_paper(settings: &PaperSettings, origin: &Origin) -> Box<dyn Detector> {
    Box::new(Blind::new(paper::Paper::new(settings, &origin.signature), origin))
}
