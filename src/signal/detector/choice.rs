//! From a user's configuration to one detector's own settings, and on to the detector.

use super::adaptive::Origin;
use super::adaptive::blind::Blind;
use super::rivals::{self, Criterion, Form};
use super::{Detector, Start, barc, paper, rake};
use crate::settings::config::Setting;
use crate::signal::dsp::geometry::Geometry;
use crate::{ConfigError, DetectorKind, UserConfig};

/// A detector with its checked settings, defaults filled in.
#[derive(Clone, Debug)]
pub(crate) enum Choice {
    Barc(barc::Settings),
    Rake(rake::Settings),
    Paper(paper::Settings),
    Rival(rivals::Settings),
}

/// The code behind a kind of detector.
enum Family {
    Barc,
    Rake,
    Paper,
    Rival(Form, Criterion),
}

fn family(kind: DetectorKind) -> Family {
    match kind {
        DetectorKind::Barc => Family::Barc,
        DetectorKind::Rake => Family::Rake,
        DetectorKind::BarcPaper => Family::Paper,
        DetectorKind::Ccm => Family::Rival(Form::FullRank, Criterion::Modulus),
        DetectorKind::Cmv => Family::Rival(Form::FullRank, Criterion::Variance),
        DetectorKind::Mswf => Family::Rival(Form::Krylov, Criterion::Modulus),
        DetectorKind::Jio => Family::Rival(Form::Joint, Criterion::Modulus),
        DetectorKind::Eig => Family::Rival(Form::Eigenvectors, Criterion::Modulus),
        DetectorKind::Avf => Family::Rival(Form::Auxiliary, Criterion::Training),
        DetectorKind::Lms | DetectorKind::Rls => Family::Rival(Form::FullRank, Criterion::Training),
        DetectorKind::MswfTrained => Family::Rival(Form::Krylov, Criterion::Training),
    }
}

/// Whether the detector needs to be told the first symbols.
pub(crate) fn is_trained(kind: DetectorKind) -> bool {
    matches!(family(kind), Family::Rival(_, Criterion::Training))
}

impl Choice {
    /// Refuses settings that the chosen detector cannot follow.
    pub fn new(user: &UserConfig, geometry: Geometry) -> Result<Self, ConfigError> {
        let (config, window) = (&user.detector, geometry.width());
        Ok(match family(config.kind) {
            Family::Barc => Self::Barc(barc::Settings::new(config, user.modulation)?),
            Family::Rake => Self::Rake(rake::Settings::new(config)),
            Family::Paper => Self::Paper(paper::Settings::new(config, window).checked(config, window)?),
            Family::Rival(form, criterion) => {
                Self::Rival(rivals::Settings::new(form, criterion, user, window)?)
            }
        })
    }

    /// The settings that the detector accepts but does not read.
    pub fn ignored(&self) -> &'static [Setting] {
        match self {
            Self::Barc(_) => barc::Settings::IGNORED,
            Self::Rake(_) => rake::Settings::IGNORED,
            Self::Paper(_) => paper::Settings::IGNORED,
            Self::Rival(_) => rivals::Settings::IGNORED,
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

fn build_paper(settings: &paper::Settings, origin: &Origin) -> Box<dyn Detector> {
    Box::new(Blind::new(paper::Paper::new(settings, &origin.signature), origin))
}
